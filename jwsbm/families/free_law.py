"""The predictive of the family of free shape: Student's t on the scores, mapped back to weights.

Each function takes τ with bundles on its last axis. A level, log `exposure`, shifts the scores.
"""

from typing import Any

import numpy as np
from scipy import special

from jwsbm.families.arrays import detached, namespace
from jwsbm.families.free import Scores, special_of

_NODES = np.linspace(-5, 5, 401)  # standard scores, close enough to follow the steps of heaps
_SHARES = special.softmax(-(_NODES**2) / 2)
_GRID = 96, 24  # means and spreads of the scores, between which many means are interpolated
_NEARLY_NORMAL = 100.0  # degrees of freedom
_NARROW = 1e-3  # standard scores, below which a difference of two probabilities loses digits


def student(tau: Any, exposure: Any = 1.0) -> tuple[Any, Any, Any]:
    """Return the degrees of freedom, the centre and the scale of a new weight's score."""
    xp, (total, squares, count) = namespace(tau), tau
    scatter = xp.maximum(squares - total**2 / count, 1e-7 * squares)
    return count + 1, total / count + xp.log(exposure), xp.sqrt(scatter / count)


def log_density(tau: Any, x: Any, exposure: Any = 1.0, **constants: Any) -> Any:
    """Return the log density. That of a heap is its probability over the weights' resolution."""
    xp, g, (freedom, centre, scale) = namespace(tau), Scores(**constants), student(tau, exposure)
    (score, log_slope), (below, above) = g.of(x), ((end - centre) / scale for end in g.interval(x))
    log_t = -(freedom + 1) / 2 * xp.log1p(((score - centre) / scale) ** 2 / freedom)
    log_t -= special_of(xp).betaln(freedom / 2, 0.5) + xp.log(freedom) / 2
    turn = xp.where(below > 0, -1, 1)
    mass = abs(_below(freedom, turn * above) - _below(freedom, turn * below))
    of_interval = xp.log(xp.maximum(mass, np.finfo(mass.dtype).tiny) / g.width)
    return xp.where(above - below > _NARROW, of_interval, log_t - xp.log(scale) + log_slope)


def _below(freedom: Any, t: Any) -> Any:
    """Return Student's cdf, which JAX has only as a beta integral."""
    if (xp := namespace(freedom, t)) is np:
        return special.stdtr(freedom, t)
    # That integral loses digits where the law is all but normal, and Wallace's formula does not.
    t = t.clip(-1e6, 1e6)
    z = xp.sqrt(freedom * xp.log1p(t**2 / freedom) + 1e-30) * (8 * freedom + 1) / (8 * freedom + 3)
    few = detached(xp.minimum(freedom, _NEARLY_NORMAL))
    tail = special_of(xp).betainc(few / 2, 0.5, few / (few + t**2)) / 2
    tail = xp.where(freedom < _NEARLY_NORMAL, tail, special_of(xp).ndtr(-z))
    return xp.where(t < 0, tail, 1 - tail)


def cdf(tau: Any, x: Any, exposure: Any = 1.0, **constants: Any) -> Any:
    """Return the probability of a weight of at most x."""
    g, (freedom, centre, scale) = Scores(**constants), student(tau, exposure)
    score = np.where(np.isin(x, g.values), g.interval(x)[1], g.of(x)[0])
    outside = [x >= g.ends[1], (x < g.ends[0]) | ((x <= 0) & (g.positive > 0))]
    return np.select(outside, [1.0, 0.0], special.stdtr(freedom, (score - centre) / scale))


def quantile(tau: Any, q: Any, exposure: Any = 1.0, **constants: Any) -> Any:
    """Return the least weight whose `cdf` reaches q."""
    freedom, centre, scale = student(tau, exposure)
    t = np.where(q > 0, special.stdtrit(freedom, q), -np.inf)
    return Scores(**constants).weight_at(centre + scale * t)


def mean(tau: Any, exposure: Any = 1.0, **constants: Any) -> Any:
    """Return the mean weight at the posterior's parameters."""
    return mean_of_scores(*student(tau, exposure)[1:], Scores(**constants))


def mean_of_scores(centre: Any, spread: Any, g: Scores) -> Any:
    """Return the mean weight of normal scores, within the data's range: a tail may have none."""
    from scipy.ndimage import map_coordinates

    def exactly(centre: np.ndarray, spread: np.ndarray) -> np.ndarray:
        scores = centre[..., None] + spread[..., None] * _NODES
        return g.weight_at(scores.clip(g.scores[0], g.scores[-1])) @ _SHARES

    centre, spread = (xp := namespace(centre, spread)).broadcast_arrays(centre, spread)
    if xp is not np or centre.size <= np.prod(_GRID):
        return exactly(centre, spread)
    # Beyond these, all weights are the least or the greatest, or are those two alone.
    both = centre.clip(2 * g.scores[0], 2 * g.scores[-1]), np.log(spread.clip(1e-3, 30))
    axes = [np.linspace(x.min(), x.max() + 1e-9, size) for x, size in zip(both, _GRID, strict=True)]
    table = exactly(*np.meshgrid(axes[0], np.exp(axes[1]), indexing="ij"))
    places = [(x - axis[0]) / (axis[1] - axis[0]) for x, axis in zip(both, axes, strict=True)]
    return map_coordinates(table, places, order=1, mode="nearest")
