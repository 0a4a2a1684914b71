"""Least squares for every column of a table, each on the subjects that have a value in it."""

from typing import NamedTuple

import numpy as np
from scipy import special

LEAST_FREEDOM = 2  # with one degree of freedom left, a variance is hardly an estimate
# A column needs this many values, or one for half the subjects. A handful of small counts often fit
# perfectly by luck, and every other test would pay for that in the correction.
_ENOUGH = 20
_ROUNDING = 1e-9  # relative; a smaller spread or singular value is what rounding leaves of none


class Regression(NamedTuple):
    """The columns that can be tested. Those with the same gaps share a *pattern*.

    Attributes:
        kept: Their places in the table.
        pattern: The pattern of each.
        present: Patterns × subjects: 1 where there is a value.
        basis: Patterns × subjects × nuisance: orthonormal columns, 0 at the gaps.
        residuals: Columns × subjects: what the nuisance leaves, of length 1, and 0 at the gaps.
        slopes: Columns × q: the coefficients of the q tested columns.
        covariance: Columns × q × q: theirs.
        unexplained: The share of `residuals` that the tested columns leave.
        freedom: The residual degrees of freedom.
    """

    kept: np.ndarray
    pattern: np.ndarray
    present: np.ndarray
    basis: np.ndarray
    residuals: np.ndarray
    slopes: np.ndarray
    covariance: np.ndarray
    unexplained: np.ndarray
    freedom: np.ndarray

    def p_values(self) -> np.ndarray:
        """Return those of the F test, which for q = 1 is the two-sided t test."""
        return special.betainc(self.freedom / 2, self.slopes.shape[1] / 2, self.unexplained)

    def interval(self, contrast: np.ndarray, probability: float) -> tuple[np.ndarray, ...]:
        """Return each column's contrast of its slopes, and the ends of Scheffé's interval.

        It holds for all contrasts at once, so the data may pick one. For q = 1 it is Student's.
        """
        q, effect = self.slopes.shape[1], (contrast * self.slopes).sum(1)
        variance = np.einsum("ci,cij,cj->c", contrast, self.covariance, contrast)
        reach = np.sqrt(q * special.fdtri(q, self.freedom, probability) * variance)
        return effect, effect - reach, effect + reach


def regress(table: np.ndarray, tested: np.ndarray, nuisance: np.ndarray) -> Regression | None:
    """Fit each column, or return None if none varies and has values enough."""
    alike: dict[bytes, list[int]] = {}
    for at, column in enumerate(~np.isnan(table.T)):
        alike.setdefault(column.tobytes(), []).append(at)
    parts: list[Regression] = []
    for columns in alike.values():
        if (part := _of_pattern(table, np.array(columns), tested, nuisance)) is not None:
            parts.append(part._replace(pattern=part.pattern + len(parts)))
    if not parts:
        return None
    return Regression(*map(np.concatenate, zip(*parts, strict=True)))


def _of_pattern(
    table: np.ndarray, columns: np.ndarray, tested: np.ndarray, nuisance: np.ndarray
) -> Regression | None:
    present = ~np.isnan(table[:, columns[:1]])
    if present.sum() < min(_ENOUGH, len(table) / 2):
        return None
    left, sizes, _ = np.linalg.svd(nuisance * present, full_matrices=False)
    spanned = sizes > _ROUNDING * sizes[0]
    basis, freedom = left * spanned, present.sum() - spanned.sum() - tested.shape[1]
    raw = np.nan_to_num(table[:, columns])
    x, y = (own - basis @ (basis.T @ own) for own in (tested * present, raw))
    lengths = np.linalg.norm(y, axis=0)
    varies = lengths > _ROUNDING * np.linalg.norm(raw, axis=0)
    rank = np.linalg.matrix_rank(x / np.linalg.norm(tested, axis=0), _ROUNDING)
    if freedom < LEAST_FREEDOM or rank < tested.shape[1] or not varies.any():
        return None
    y, lengths, inverse = y[:, varies], lengths[varies], np.linalg.inv(x.T @ x)
    slopes = inverse @ (x.T @ y)
    squares = ((y - x @ slopes) ** 2).sum(0)
    return Regression(
        columns[varies],
        np.zeros(len(lengths), int),
        1.0 * present.T,
        basis[None],
        (y / lengths).T,
        slopes.T,
        inverse * (squares / freedom)[:, None, None],
        np.minimum(squares / lengths**2, 1),
        np.full(len(lengths), freedom),
    )
