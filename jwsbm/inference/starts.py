"""Starts that are pure functions of a key, for use under jit and vmap."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jwsbm._model.terms import PADDING
from jwsbm.inference.kmeans import centres_of, distances
from jwsbm.inference.loop import method_of
from jwsbm.inference.operators import Listed
from jwsbm.inference.problem import Problem
from jwsbm.inference.spectrum import spectrum, width_for

CLIPPED = 4.0  # standard deviations; without it, the vectors of a sparse network sit on a few edges
CLUSTERINGS = 4  # each costs far less than the run that two merged clusters waste


def random_start(key: Array, n: int, k: Any, width: int | None = None) -> Float[Array, "n width"]:
    """Return memberships that put each vertex mostly in one of k groups, at random.

    >>> random_start(jax.random.key(0), 5, 2).shape
    (5, 2)
    """
    return _softened(jax.random.randint(key, (n,), 0, k), k, k if width is None else width)


def spectral_start(
    problem: Problem, key: Array, k: Any, width: int | None = None
) -> Float[Array, "n width"]:
    """Return memberships from the leading eigenvectors of a blend of the statistics.

    Several blends are tried, and the one with the highest bound is kept: the edges and the first
    statistic of the weights, alone, added and subtracted, and one of all statistics at random.

    >>> from jwsbm import core
    >>> problem = core.from_edges([0, 0, 1, 3, 3, 4], [1, 2, 2, 4, 5, 5], None, n=6, directed=False)
    >>> spectral_start(problem, jax.random.key(0), 2).shape
    (6, 2)
    """
    problem, width = jax.lax.stop_gradient(problem), k if width is None else width
    (block_key, blend_key, seed_key), model = jax.random.split(key, 3), problem.model
    assert problem.cells is not None
    ends, signals = (
        problem.cells.ends,
        _signals(problem.cells.values[:, : model.channels - model.outer]),
    )
    block = jax.random.normal(block_key, (model.n, width_for(width)), problem.dtype)
    used, real = jnp.arange(width) < k, model.columns[:, 0] > 0

    def start_from(blend: Array) -> tuple[Array, Array]:
        matrix = Listed(jnp.tile(signals @ blend, 2), ends.ravel(), ends[::-1].ravel(), model.n)
        points = spectrum(matrix, block, k, False, True).vectors[:, :width] * used
        # A point's length mostly tells how many edges its vertex has.
        points /= jnp.linalg.norm(points, axis=1, keepdims=True) + 1e-12
        centres = centres_of(
            points, real, used, jax.random.bits(seed_key, (), "uint32"), CLUSTERINGS
        )
        mu = _softened(jnp.where(used, distances(points, centres), jnp.inf).argmin(1), k, width)
        return mu, method_of(problem).init(problem, mu, jnp.where(used, 0, PADDING)).bound

    blends, listed = jnp.ones((1, 1)), signals.shape[1]
    if listed > 1:
        fixed = jnp.pad(jnp.array([[1.0, 1], [1, -1], [1, 0], [0, 1]]), ((0, 0), (0, listed - 2)))
        blends = jnp.vstack([fixed, jax.random.normal(blend_key, (listed,))])
    starts, bounds = jax.lax.map(start_from, blends.astype(problem.dtype))
    return starts[jnp.argmax(jnp.nan_to_num(bounds, nan=-jnp.inf))]


def _signals(values: Float[Array, "cells channels"]) -> Float[Array, "cells channels"]:
    """Standardise every channel over the edges, but for the first, which counts them."""
    counts, total = values[:, :1], jnp.maximum(values[:, 0].sum(), 1)
    centred = values[:, 1:] - counts * values[:, 1:].sum(0) / total
    spread = jnp.sqrt((centred**2).sum(0) / total) + 1e-6
    return jnp.hstack([counts, (centred / spread).clip(-CLIPPED, CLIPPED)])


def _softened(labels: Array, k: Any, width: int) -> Array:
    return 0.9 * jax.nn.one_hot(labels, width) + 0.1 * (jnp.arange(width) < k) / k
