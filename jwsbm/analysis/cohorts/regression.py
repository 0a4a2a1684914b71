"""Least squares for every column of a table, each on the rows that have a value in it.

Every block of rows has its own constant, which is taken out by subtracting the block's mean.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

LEAST_FREEDOM = 2  # with one degree of freedom left, a variance is hardly an estimate
# A column needs this many values, or one for half the rows. A handful of small counts often fit
# perfectly by luck, and every other test would pay for that in the correction.
_ENOUGH = 20
ROUNDING = 1e-9  # relative; a smaller spread or singular value is what rounding leaves of none
FLOOR = 1e-6  # of the mean squared residual, added to each: a group's values may all be equal
_FALSE_ALARMS = 0.05  # the share of columns with normal errors in which any row stands out


class Terms(NamedTuple):
    """What the columns are regressed on.

    Attributes:
        tested, nuisance: Rows × their columns.
        blocks: Each row's block.
        classes: For Welch's test, each row's tested group; 0 for a number. None pools the variance.
    """

    tested: np.ndarray
    nuisance: np.ndarray
    blocks: np.ndarray
    classes: np.ndarray | None = None


class Regression(NamedTuple):
    """The columns that can be tested. Those with the same gaps share a *pattern*.

    Attributes:
        kept: Their places in the table.
        pattern: The pattern of each.
        present: Patterns × rows: 1 where there is a value.
        basis: Patterns × rows × nuisance: orthonormal columns, 0 at the gaps.
        residuals: Columns × rows: what the nuisance leaves, of length 1, and 0 at the gaps.
        slopes: Columns × q: the coefficients of the q tested columns.
        covariance: Columns × q × q: theirs.
        p: From the F test, which for q = 1 is the two-sided t test.
        freedom: The residual degrees of freedom.
        effective_freedom: Those of the test, which are Welch's where the variances may differ.
        suspect: The row that sways the fit most, if it is an outlier, and otherwise −1.
    """

    kept: np.ndarray
    pattern: np.ndarray
    present: np.ndarray
    basis: np.ndarray
    residuals: np.ndarray
    slopes: np.ndarray
    covariance: np.ndarray
    p: np.ndarray
    freedom: np.ndarray
    effective_freedom: np.ndarray
    suspect: np.ndarray

    def interval(self, contrast: np.ndarray, probability: float) -> tuple[np.ndarray, ...]:
        """Return each column's contrast of its slopes, and the ends of Scheffé's interval.

        It holds for all contrasts at once, so the data may pick one. For q = 1 it is Student's.
        """
        q, effect = self.slopes.shape[1], (contrast * self.slopes).sum(1)
        variance = np.einsum("ci,cij,cj->c", contrast, self.covariance, contrast)
        reach = np.sqrt(q * special.fdtri(q, self.effective_freedom, probability) * variance)
        return effect, effect - reach, effect + reach


def centred(
    columns: np.ndarray, blocks: np.ndarray, present: np.ndarray | None = None
) -> np.ndarray:
    """Return columns less their blocks' means over the present rows, and 0 in the others."""
    present = np.ones(len(blocks), bool) if present is None else present
    counts = np.bincount(blocks, present)
    sums = np.zeros((len(counts), columns.shape[1]))
    np.add.at(sums, blocks[present], columns[present])
    return np.where(present[:, None], columns - (sums / counts.clip(1)[:, None])[blocks], 0)


def regress(table: np.ndarray, terms: Terms) -> Regression | None:
    """Fit each column, or return None if none varies and has values enough."""
    alike: dict[bytes, list[int]] = {}
    for at, column in enumerate(~np.isnan(table.T)):
        alike.setdefault(column.tobytes(), []).append(at)
    parts: list[Regression] = []
    for columns in alike.values():
        if (part := _of_pattern(table, np.array(columns), terms)) is not None:
            parts.append(part._replace(pattern=part.pattern + len(parts)))
    if not parts:
        return None
    return Regression(*map(np.concatenate, zip(*parts, strict=True)))


def _of_pattern(table: np.ndarray, columns: np.ndarray, terms: Terms) -> Regression | None:
    present, q = ~np.isnan(table[:, columns[0]]), terms.tested.shape[1]
    if present.sum() < min(_ENOUGH, len(table) / 2):
        return None
    raw, members = np.nan_to_num(table[:, columns]), np.bincount(terms.blocks, present)
    x, y, nuisance = (
        centred(own, terms.blocks, present) for own in (terms.tested, raw, terms.nuisance)
    )
    left, sizes, _ = np.linalg.svd(nuisance, full_matrices=False)
    basis = left * (sizes > ROUNDING)
    freedom = present.sum() - np.count_nonzero(members) - np.count_nonzero(sizes > ROUNDING) - q
    x, y = (own - basis @ (basis.T @ own) for own in (x, y))
    lengths = np.linalg.norm(y, axis=0)
    varies = lengths > ROUNDING * np.linalg.norm(raw, axis=0)
    rank = np.linalg.matrix_rank(x / np.linalg.norm(terms.tested, axis=0), ROUNDING)
    if freedom < LEAST_FREEDOM or rank < q or not varies.any():
        return None

    y, lengths, inverse = y[:, varies], lengths[varies], np.linalg.inv(x.T @ x)
    weights = x @ inverse
    slopes = y.T @ weights
    errors = y - x @ slopes.T
    pull = (x * weights).sum(1)
    spare = 1 - present / members[terms.blocks].clip(1) - (basis**2).sum(1) - pull
    # Each of these estimates its row's variance (MacKinnon and White's HC2).
    squares = errors**2 / spare.clip(ROUNDING)[:, None]
    pooled = np.maximum((errors**2).sum(0), (ROUNDING * lengths) ** 2) / freedom
    covariance, effective = inverse * pooled[:, None, None], np.full(len(slopes), freedom)
    shrink, variances, freedoms = np.ones(len(slopes)), pooled, np.full(len(x), freedom)
    if (groups := terms.classes) is not None:
        floored = squares + FLOOR * pooled
        covariance = np.einsum("ri,rj,rc->cij", weights, weights, floored, optimize=True)
    if groups is not None and groups.any():
        member = (groups == np.arange(q + 1)[:, None]) & present
        sizes = member.sum(1).clip(1)
        by_group = member @ squares / sizes[:, None] + FLOOR * pooled
        effective, shrink = _welch(by_group, sizes[:, None])
        variances, freedoms = by_group[groups], sizes[groups] - 1
    wald = (slopes * np.linalg.solve(covariance, slopes[..., None])[..., 0]).sum(1)
    effective = np.minimum(effective, freedom)
    return Regression(
        columns[varies],
        np.zeros(len(lengths), int),
        1.0 * present[None],
        basis[None],
        (y / lengths).T,
        slopes,
        covariance,
        special.fdtrc(q, effective, wald / q / shrink),
        np.full(len(lengths), freedom),
        effective,
        _suspects(squares / variances, pull / spare.clip(ROUNDING) / q, freedoms),
    )


def _welch(variances: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return Welch's (1951) degrees of freedom, and the divisor of his F."""
    count, precision = len(sizes), sizes / variances
    doubt = ((1 - precision / precision.sum(0)) ** 2 / (sizes - 1).clip(1)).sum(0) / (count**2 - 1)
    return 1 / (3 * doubt), 1 + 2 * (count - 2) * doubt


def _suspects(squares: np.ndarray, pull: np.ndarray, freedoms: np.ndarray) -> np.ndarray:
    """Return each column's row with the greatest Cook's distance, where that row stands out.

    It does with a distance above 1, or if its studentised residual fails Bonferroni's test.
    """
    distances = squares * pull[:, None]
    row, column = distances.argmax(0), np.arange(squares.shape[1])
    freedom = freedoms[row].clip(LEAST_FREEDOM)
    bar = special.betaincinv(0.5, (freedom - 1) / 2, 1 - _FALSE_ALARMS / len(squares)) * freedom
    return np.where((squares[row, column] > bar) | (distances[row, column] > 1), row, -1)
