"""A family of free shape: the weights' normal scores are normal in each bundle.

The score z = g(x) is the normal quantile of a weight's rank among all the weights. It is smoothed
by keeping the ranks at a few knots only, and the evidence pays for each knot. So one group has the
pooled distribution whatever its shape, and a bundle can only lean towards a part of it:

    p(x) = Normal(g(x); mean, sd) g′(x).

A value that many weights share, such as 0 or a cap, is a *heap*, and has a whole interval of
scores. Its statistics are their moments, which bounds its probability by Jensen's inequality.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import jax.scipy.special
import numpy as np
import scipy.special

from jwsbm.families.arrays import detached, magnitude, namespace
from jwsbm.families.base import Family
from jwsbm.families.continuous import normal
from jwsbm.families.support import Support

_SLOTS = 64  # for knots; those that are not needed repeat the last, so one program serves all
_KNOTS_A_ROOT = 1.5  # times the cube root of the weights, as for the bins of a histogram
_LEAST_HEAP, _HEAP_SHARE = 4, 0.005  # fewer equal weights are mirrored pairs, or chance
_NARROW = 0.01  # an interval of scores over which the normal density is as good as straight
_USUAL_RANGE = 6.0  # of the scores of some hundreds of weights
_FAR = 8.0  # a score with no probability beyond it
_ROOT_TWO_PI = np.sqrt(2 * np.pi)


class Scores(NamedTuple):
    """The map g. It is straight between knots in a coordinate that is logarithmic far out.

    Attributes:
        values: The weights at which the ranks are kept.
        knots, scores: For each value, the two edges of its heap or else itself twice, and their
            scores.
        centre, scale, positive: The coordinate: log(x / scale) for positive weights, and otherwise
            asinh((x − centre) / scale).
        width: The resolution of the weights. Each stands for an interval of this width.
        closed: Whether the least and the greatest weight are heaps, with nothing beyond them.
        price: What the knots cost, in nats.
    """

    values: Any
    knots: Any
    scores: Any
    centre: Any
    scale: Any
    positive: Any
    width: Any
    closed: Any
    price: Any

    @property
    def ends(self) -> Any:
        """The least and the greatest possible weight, which may be infinite."""
        extremes = self.values[np.array([0, -1])]
        return namespace(extremes).where(self.closed > 0, extremes, np.array([-np.inf, np.inf]))

    def of(self, x: Any) -> tuple[Any, Any]:
        """Return g(x), and the logarithm of its slope."""
        xp, places = namespace(x, self.knots), self._coordinate(self.knots)[0]
        place, log_slope = self._coordinate(x)
        stretch = xp.searchsorted(places, place, side="right")
        start, slope = xp.maximum(stretch - 1, 0), self._slopes(places)[stretch]
        return self.scores[start] + slope * (place - places[start]), xp.log(slope) + log_slope

    def interval(self, x: Any) -> tuple[Any, Any]:
        """Return the least and the greatest score of each weight."""
        xp, half = namespace(x, self.knots), _half_width(x, self.width)
        below, above = self.of(x - half)[0], self.of(x + half)[0]
        low, high = self.ends
        return xp.where(x <= low, -np.inf, below), xp.where(x >= high, np.inf, above)

    def weight_at(self, score: Any) -> Any:
        """Invert g. All the scores of a heap give its value."""
        xp, places = namespace(score, self.knots), self._coordinate(self.knots)[0]
        stretch = xp.searchsorted(self.scores, score, side="right")
        start = xp.maximum(stretch - 1, 0)
        place = places[start] + (score - self.scores[start]) / self._slopes(places)[stretch]
        far = np.log(np.finfo(place.dtype).max) / 2
        place = place.clip(-far, far)
        x = self.centre + self.scale * xp.where(self.positive > 0, xp.exp(place), xp.sinh(place))
        in_heap = stretch % 2 == 1
        return xp.where(in_heap, self.values[start // 2], x).clip(*self.ends)

    def _coordinate(self, x: Any) -> tuple[Any, Any]:
        xp, scaled = namespace(x, self.knots), (x - self.centre) / self.scale
        above = xp.where(self.positive > 0, xp.maximum(scaled, np.finfo(np.float32).tiny), 1)
        place = xp.where(self.positive > 0, xp.log(above), xp.arcsinh(scaled))
        return place, -xp.log(self.scale * xp.where(self.positive > 0, above, xp.hypot(1, scaled)))

    def _slopes(self, places: Any) -> Any:
        """Return the slope before each knot, and after the last.

        Beyond the knots it is about the mean slope, as a few extremes say little about a tail.
        """
        xp = namespace(places)
        rises, runs = (xp.diff(x) for x in (self.scores, places))
        span = xp.where(places[-1] > places[0], places[-1] - places[0], 1)
        tail = (_USUAL_RANGE / span)[None]
        inner = xp.maximum(rises, 1e-9) / xp.where(runs > 0, runs, 1)
        return xp.concatenate([tail, inner, tail])


def special_of(xp: Any) -> Any:
    """Return the special functions that go with NumPy or with JAX."""
    return scipy.special if xp is np else jax.scipy.special


def _half_width(x: Any, width: Any) -> Any:
    """Return half the resolution, or what the number type can still tell from x."""
    return namespace(x, width).maximum(width / 2, 4 * np.finfo(x.dtype).eps * abs(x))


def _constants(x: Any, where: Any = True, width: Any = None) -> dict[str, Any]:
    """Place the knots at even steps of the score, from the least weight to the greatest."""
    xp, special = namespace(x), special_of(namespace(x))
    where = xp.broadcast_to(where, x.shape)
    x, count = xp.sort(xp.where(where, detached(x), np.inf)), xp.maximum(where.sum(), 1)
    if width is None:
        gaps = xp.diff(xp.minimum(x, x[count - 1]))
        width = xp.where(gaps > 0, gaps, np.inf).min(initial=np.inf)
        width = xp.where(width < np.inf, width, magnitude(x[0]))
    steps = xp.clip(xp.round(_KNOTS_A_ROOT * count ** (1 / 3)), 2, _SLOTS - 1)
    wanted = special.ndtri(0.5 / count) * (1 - 2 * xp.minimum(np.arange(_SLOTS) / steps, 1))
    values = x[xp.minimum((special.ndtr(wanted) * count).astype(int), count - 1)]

    before, through = (xp.searchsorted(x, values, side=side) for side in ("left", "right"))
    is_heap = through - before >= xp.maximum(_LEAST_HEAP, _HEAP_SHARE * count)
    is_heap |= (values == 0) & (before == 0)
    half, middle = is_heap * _half_width(values, width), (before + through) / 2
    ranks = xp.stack([xp.where(is_heap, edge, middle) for edge in (before, through)], 1)
    knots, shares = xp.stack([values - half, values + half], 1), (ranks / count).astype(x.dtype)
    # A value that was met before is moved to the upper edge that it had then.
    is_new = (xp.diff(before, prepend=-1) > 0)[:, None]
    knots, shares = (xp.where(is_new, pair, pair[:, 1:]).ravel() for pair in (knots, shares))

    positive, signed = (x[0] > 0) & ~is_heap[0], x[0] < 0
    lower, median, upper = (x[(count * quarter) // 4] for quarter in (1, 2, 3))
    nearest = xp.where(values > values[0], values - values[0], np.inf).min()
    scale = xp.where(signed & (upper > lower), upper - lower, nearest)
    return Scores(
        values,
        knots,
        xp.clip(special.ndtri(shares), -_FAR, _FAR),
        xp.where(signed, median, xp.where(positive, 0, x[0])),
        xp.where(scale < np.inf, scale, magnitude(x[0])),
        positive.astype(x.dtype),
        xp.asarray(width, x.dtype),
        is_heap[np.array([0, -1])].astype(x.dtype),
        # Schwarz's price of each stretch's share of the weights, and a nat for placing it
        ((xp.diff(shares) > 0) * (xp.log1p(count * xp.diff(shares)) / 2 + 1)).sum(),
    )._asdict()


def _moments(x: Any, **constants: Any) -> tuple[Any, Any, Any]:
    """Return the mean and the variance of each weight's scores, and log h."""
    xp, g = namespace(x), Scores(**constants)
    (score, log_slope), (below, above) = g.of(x), (end.clip(-_FAR, _FAR) for end in g.interval(x))
    wide = above - below > _NARROW
    # The lower tail of the normal distribution has the more digits, so intervals are turned to it.
    sign = xp.where(below + above > 0, -1, 1)
    a, b = xp.minimum(sign * below, sign * above), xp.maximum(sign * below, sign * above)
    mass = xp.where(wide, special_of(xp).ndtr(b) - special_of(xp).ndtr(a), 1)
    at_a, at_b = (xp.exp(-(end**2) / 2) / (_ROOT_TWO_PI * mass) for end in (a, b))
    mean, square = sign * (at_a - at_b), 1 + a * at_a - b * at_b
    of_interval = xp.log(mass / (2 * _half_width(x, g.width))) + square / 2
    return (
        xp.where(wide, mean, score),
        xp.where(wide, xp.maximum(square - mean**2, 0), 0),
        xp.where(wide, of_interval, log_slope - np.log(_ROOT_TWO_PI)),
    )


def _statistics(x: Any, exposure: Any = 1.0, **constants: Any) -> tuple[Any, ...]:
    mean, variance, _ = _moments(x, **constants)
    shifted = mean - namespace(x, exposure).log(exposure)
    return shifted, shifted**2 + variance, 1


def _bounds(**constants: Any) -> Support:
    g = Scores(**constants)
    low, high = g.ends
    return Support(namespace(low).where(g.positive > 0, np.finfo(low.dtype).tiny, low), high)


free_shape = Family(
    "free_shape",
    normal.log_partition,
    statistics=_statistics,
    log_base=lambda x, exposure=1.0, **constants: _moments(x, **constants)[2],
    support="real",
    constants=_constants,
    built_in=True,
    bounds=_bounds,
    exposed=True,
    free=True,
)

# For flows. A level multiplies the weight, and the shape is that of what the levels leave.
free_scaled = replace(free_shape, name="free_scaled", support="positive", exposed=False)
