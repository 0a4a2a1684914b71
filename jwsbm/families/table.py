"""A distribution known only by its density, tabulated for its cdf, quantiles and mean.

The knots are mode + width · sinh(t) for even steps of t, on the log or logit scale where the
support has an end. They resolve a peak of any width and still reach a heavy tail.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit

from jwsbm.families.encoding import Extent
from jwsbm.families.support import Support

LogDensity = Callable[[np.ndarray], np.ndarray]

_KNOTS = 1024
_ZOOM = 64


class Table(NamedTuple):
    """The cdf at increasing knots, and the total mass that was found before normalising."""

    knots: np.ndarray
    below: np.ndarray
    total: float
    discrete: bool

    def cdf(self, x: np.ndarray) -> np.ndarray:
        """Return P(X ≤ x)."""
        return np.interp(np.floor(x) if self.discrete else x, self.knots, self.below)

    def quantile(self, q: np.ndarray) -> np.ndarray:
        """Return the least x whose cdf reaches q."""
        upper = np.clip(np.searchsorted(self.below, q), 1, len(self.knots) - 1)
        low, high = self.knots[upper - 1], self.knots[upper]
        mass = np.maximum(self.below[upper] - self.below[upper - 1], 1e-300)
        step = np.clip((q - self.below[upper - 1]) / mass, 0, 1) * (high - low)
        return low + (np.maximum(np.ceil(step), 1) if self.discrete else step)

    def mean(self, low: Any = -np.inf, high: Any = np.inf) -> float:
        """Return the mean of X clipped to [low, high]."""
        middles = (self.knots[1:] + self.knots[:-1] + self.discrete) / 2
        return float(np.diff(self.below) @ np.clip(middles, low, high))

    def direction(self) -> float:
        """Return the mean of X as an angle."""
        middles = (self.knots[1:] + self.knots[:-1]) / 2
        return float(np.angle(np.diff(self.below) @ np.exp(1j * middles)))


def tabulate(log_density: LogDensity, support: Support, extent: Extent) -> Table:
    """Tabulate a density with one peak, which lies within reach of the weights' extent."""
    with np.errstate(all="ignore"):
        method = _integers if support.discrete else _angles if support.periodic else _reals
        knots, mass = method(log_density, support, extent)
        below = np.r_[0, np.nan_to_num(mass).cumsum()]
        return Table(knots, below / below[-1], float(below[-1]), support.discrete)


def _reals(log_density: LogDensity, support: Support, extent: Extent) -> tuple[Any, Any]:
    least, greatest, spread = extent
    ends = np.array([least, greatest])
    span = support.high - support.low
    if support.high < np.inf:
        limits, ends = (-200.0, 36.0), logit((ends - support.low) / span)
    elif support.low > -np.inf:
        limits, ends = (-200.0, 200.0), np.log((ends - support.low) / spread)
    else:
        limits, ends = (-1e9, 1e9), (ends - least) / spread

    def at(v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if support.high < np.inf:
            x = support.low + span * expit(v)
            log_slope = np.log(span) - np.logaddexp(0, v) - np.logaddexp(0, -v)
        elif support.low > -np.inf:
            x, log_slope = support.low + spread * np.exp(v), v + np.log(spread)
        else:
            x, log_slope = least + spread * v, np.log(spread)
        return x, np.nan_to_num(log_density(x) + log_slope, nan=-np.inf)

    low, high = np.clip([min(ends[0], 0) - 10, max(ends[1], 0) + 10], *limits)
    mode, width = _peak(lambda v: at(v)[1], low, high)
    first, last = np.arcsinh((np.array(limits) - mode) / width)
    t, step = np.linspace(first, last, _KNOTS, retstep=True)
    x, log_height = at(mode + width * np.sinh(t))
    height = np.exp(log_height) * width * np.cosh(t)
    return x, (height[1:] + height[:-1]) * step / 2


def _angles(log_density: LogDensity, support: Support, extent: Extent) -> tuple[Any, Any]:
    x, step = np.linspace(support.low, support.high, 4 * _KNOTS, retstep=True)
    height = np.exp(log_density(x))
    return x, (height[1:] + height[:-1]) * step / 2


def _integers(log_density: LogDensity, support: Support, extent: Extent) -> tuple[Any, Any]:
    low, high = support.low, support.high
    if high - low <= 4 * _KNOTS:
        x = np.arange(low, high + 1)
    else:
        top = np.log1p(min(high, 10 * extent.greatest + 10) - low)
        peak, _ = _peak(lambda v: log_density(low + np.round(np.expm1(v))), 0, top, zooms=4)
        away = np.round(40 * np.sinh(np.linspace(0, 20, _KNOTS)))
        mode = low + np.round(np.expm1(peak))
        x = np.unique(np.clip(np.r_[mode - away, mode + away, low + away[:256]], low, high))
    p = np.exp(log_density(x))
    # The sum of a linear interpolant over (x₋₁, x], which is exact for neighbouring integers.
    between = (np.diff(x) * (p[1:] + p[:-1]) + np.diff(p)) / 2
    return np.r_[low - 1, x], np.r_[p[0], between]


def _peak(height: LogDensity, low: float, high: float, zooms: int = 0) -> tuple[float, float]:
    """Zoom in on the maximum, `zooms` times or until resolved. Return it and the last spacing."""
    for _ in range(zooms or 10):
        v, step = np.linspace(low, high, _ZOOM, retstep=True)
        values = height(v)
        best = int(values.argmax())
        if not zooms and values[best] - values[max(best - 1, 0) : best + 2].min() < 0.5:
            break
        low, high = max(v[best] - step, low), min(v[best] + step, high)
    return v[best], float(step)
