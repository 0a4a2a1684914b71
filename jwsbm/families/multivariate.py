"""Several weights on an edge that are modelled together."""

import math
from itertools import combinations, combinations_with_replacement
from typing import Any

import numpy as np

from jwsbm.families.arrays import at_least, deviation, gammaln, log, magnitude, namespace
from jwsbm.families.base import ANY_LENGTH, Family


def _length_of(tau: Any) -> int:
    """Return d, given that there are d sums, d(d + 1)/2 sums of products and a count."""
    return (math.isqrt(8 * len(tau) + 1) - 3) // 2


def _products(d: int) -> list[tuple[int, int]]:
    return list(combinations_with_replacement(range(d), 2))


def _statistics(x: Any, centre: Any, scale: Any) -> tuple[Any, ...]:
    z = ((x - centre) / scale).T
    return *z, *(z[i] * z[j] for i, j in _products(len(z))), 1


def _normal_inverse_wishart(tau: Any) -> Any:
    d, count = _length_of(tau), tau[-1]
    squares = dict(zip(_products(d), tau[d:-1], strict=True))
    scatter = {(i, j): value - tau[i] * tau[j] / count for (i, j), value in squares.items()}
    total = -d * log(count) / 2
    # The determinant is the product of the pivots. For so few columns that beats a call of LAPACK.
    for at in range(d):
        pivot = at_least(scatter[at, at], 1e-6 * squares[at, at] + 1e-30)
        total += gammaln((count + d - at) / 2) - (count + d) / 2 * log(pivot / 2)
        for i, j in combinations_with_replacement(range(at + 1, d), 2):
            scatter[i, j] = scatter[i, j] - scatter[at, i] * scatter[at, j] / pivot
    return total


def _constants(x: Any) -> dict[str, Any]:
    spreads = [deviation(column, magnitude(column.max())) for column in x.T]
    return {"centre": x.mean(0), "scale": namespace(x).stack(spreads)}


def _matrix(entries: np.ndarray, d: int) -> np.ndarray:
    """Return upper triangles, whose entries are on the first axis, with their matrix axes last."""
    matrix = np.zeros((*entries.shape[1:], d, d))
    matrix[..., *np.triu_indices(d)] = np.moveaxis(entries, 0, -1)
    return matrix


def _correlations(eta: np.ndarray) -> dict[str, np.ndarray]:
    upper = _matrix(eta[(d := _length_of(eta)) : -1], d)
    covariance = np.linalg.pinv(-upper - upper.swapaxes(-1, -2))
    spread = np.sqrt(abs(covariance.diagonal(0, -2, -1)))
    r = (covariance / spread[..., None] / spread[..., None, :]).clip(-1, 1)
    return {f"correlation_{i + 1}_{j + 1}": r[..., i, j] for i, j in combinations(range(d), 2)}


def student(tau: Any) -> tuple[Any, Any, Any]:
    """Return the degrees of freedom, centre and scale matrix of a new weight's standard scores.

    τ has the bundles on its first axis.
    """
    xp, d, count = namespace(tau), _length_of(tau.T), tau[:, -1]
    place = np.zeros((d, d), int)
    place[np.triu_indices(d)] = d + np.arange(len(_products(d)))
    centre, squares = tau[:, :d] / count[:, None], tau[:, np.maximum(place, place.T)]
    scale = squares / count[:, None, None] - centre[:, :, None] * centre[:, None]
    return count + 1, centre, scale + 1e-6 * xp.eye(d)


multivariate_normal = Family(
    "multivariate_normal",
    _normal_inverse_wishart,
    statistics=_statistics,
    log_base=lambda x, centre, scale: -log(scale * math.sqrt(2 * math.pi)).sum(),
    support="real",
    constants=_constants,
    cost=3.0,
    built_in=True,
    event_shape=(ANY_LENGTH,),
    parameters=_correlations,
)
