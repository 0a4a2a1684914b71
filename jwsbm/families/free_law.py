"""The predictive of the family of free shape: Student's t on the scores, mapped back to weights.

Each function takes τ with bundles on its last axis. A level, log `exposure`, shifts the scores.
"""

from typing import Any

import numpy as np
from scipy import special

from jwsbm.families.free import Scores

_NODES = np.linspace(-5, 5, 401)  # standard scores, close enough to follow the steps of heaps
_SHARES = special.softmax(-(_NODES**2) / 2)
_GRID = 96, 24  # means and spreads of the scores, between which many means are interpolated
_NARROW = 1e-3  # standard scores, below which a difference of two probabilities loses digits


def student(tau: Any, exposure: Any = 1.0) -> tuple[Any, Any, Any]:
    """Return the degrees of freedom, the centre and the scale of a new weight's score."""
    total, squares, count = tau
    scatter = np.maximum(squares - total**2 / count, 1e-7 * squares)
    return count + 1, total / count + np.log(exposure), np.sqrt(scatter / count)


def log_density(tau: Any, x: Any, exposure: Any = 1.0, **constants: Any) -> Any:
    """Return the log density. That of a heap is its probability over the weights' resolution."""
    g, (freedom, centre, scale) = Scores(**constants), student(tau, exposure)
    (score, log_slope), (below, above) = g.of(x), ((end - centre) / scale for end in g.interval(x))
    log_t = -(freedom + 1) / 2 * np.log1p(((score - centre) / scale) ** 2 / freedom)
    log_t -= special.betaln(freedom / 2, 0.5) + np.log(freedom) / 2
    turn = np.where(below > 0, -1, 1)
    mass = abs(special.stdtr(freedom, turn * above) - special.stdtr(freedom, turn * below))
    of_interval = np.log(np.maximum(mass, 1e-300) / g.width)
    return np.where(above - below > _NARROW, of_interval, log_t - np.log(scale) + log_slope)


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

    centre, spread = np.broadcast_arrays(centre, spread)
    if centre.size <= np.prod(_GRID):
        return exactly(centre, spread)
    # Beyond these, all weights are the least or the greatest, or are those two alone.
    both = centre.clip(2 * g.scores[0], 2 * g.scores[-1]), np.log(spread.clip(1e-3, 30))
    axes = [np.linspace(x.min(), x.max() + 1e-9, size) for x, size in zip(both, _GRID, strict=True)]
    table = exactly(*np.meshgrid(axes[0], np.exp(axes[1]), indexing="ij"))
    places = [(x - axis[0]) / (axis[1] - axis[0]) for x, axis in zip(both, axes, strict=True)]
    return map_coordinates(table, places, order=1, mode="nearest")
