"""The covariates of some pairs, standardised, and slopes on that scale as effects."""

from typing import NamedTuple

import numpy as np

from jwsbm._data.covariates import Covariates
from jwsbm._results.parameters import Effects

SLOPE_SD = 10.0  # the prior on the effect of a standard deviation: wide, but it keeps slopes finite
_MOVED = 1.0  # standard errors; a smaller change of a slope moves no vertex


class Design(NamedTuple):
    """`x` has a column for each covariate that is `used`, less its `centre`, over its `spread`.

    For a curve in one number, `knots` holds some of its values and the rows of `x` at them.
    """

    covariates: Covariates
    x: np.ndarray
    used: np.ndarray
    centre: np.ndarray
    spread: np.ndarray
    knots: tuple[np.ndarray, np.ndarray] | None = None

    def effects(
        self, slopes: np.ndarray, covariance: np.ndarray, unit: float = 1.0
    ) -> tuple[Effects, float]:
        """Return the effects of a normal posterior, and its Occam factor as a price in nats."""
        estimate, error = np.full((2, len(self.used)), np.nan)
        estimate[self.used] = unit * slopes / self.spread
        error[self.used] = unit * np.sqrt(covariance.diagonal()) / self.spread
        price = slopes @ slopes / SLOPE_SD**2 - np.linalg.slogdet(covariance / SLOPE_SD**2)[1]
        return Effects(self.covariates, estimate, error, self.centre, unit), float(price / 2)


def design_of(
    covariates: Covariates,
    source: np.ndarray,
    target: np.ndarray,
    usable: np.ndarray | bool = True,
    is_edge: np.ndarray | slice = slice(None),
) -> Design:
    """Return the usable covariates that vary among these pairs, centred on the edges' means."""
    x = covariates.of(source, target)
    used = usable & (np.ptp(x, axis=0) > 1e-12 * abs(x).max(0))
    centre, spread = x[is_edge].mean(0), x[:, used].std(0)
    return Design(covariates, (x - centre)[:, used] / spread, used, centre, spread)


def has_moved(old: Effects, new: Effects) -> bool:
    """Return whether slopes differ by enough to be worth another search."""
    return bool((abs(new.estimate - old.estimate) > _MOVED * new.error).any())
