"""Starts that are pure functions of a key, for use under jit and vmap."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jwsbm.inference.operators import product
from jwsbm.inference.problem import Problem, ways

_POWER_STEPS, _LLOYD_STEPS = 40, 10


def random_start(key: Array, n: int, k: Any, width: int | None = None) -> Float[Array, "n width"]:
    """Return memberships that put each vertex mostly in one of k groups, at random."""
    return _softened(jax.random.randint(key, (n,), 0, k), k, k if width is None else width)


def spectral_start(
    problem: Problem, key: Array, k: Any, width: int | None = None
) -> Float[Array, "n width"]:
    """Return memberships from the leading eigenvectors of a random blend of the statistics.

    The problem must be for VB. Keys differ in the blend, so several of them make a portfolio.
    """
    if problem.links is not None:
        raise ValueError("Make a spectral start from a problem for VB. It serves BP too.")
    problem = jax.lax.stop_gradient(problem)
    model, width = problem.model, k if width is None else width
    listed, (block_key, blend_key, seed_key) = (
        model.channels - model.outer,
        jax.random.split(key, 3),
    )

    def channels(x: Array) -> Array:
        return (
            problem.operator(x).reshape(model.n, ways(model), -1, x.shape[1])[:, :, :listed].sum(1)
        )

    totals = channels(jnp.ones((model.n, 1), problem.dtype))
    degrees = totals[:, 0]
    scale = (degrees + degrees.mean() + 1e-6) ** -0.5
    # Channel 0 counts edges. The others lose their mean over the edges.
    means = (totals.sum(0) / (degrees.sum() + 1e-6)).at[0].set(0)

    def centred(x: Array) -> Array:
        sums = channels(scale * x)
        return scale[:, None] * (sums - means * sums[:, :1])

    block = jax.random.normal(block_key, (model.n, width), problem.dtype)
    sizes = jnp.sqrt((centred(block) ** 2).mean((0, 2)))
    blend = jax.random.normal(blend_key, (listed,), problem.dtype) / (
        sizes + 1e-3 * sizes[0] + 1e-12
    )
    even = 1 / scale / jnp.linalg.norm(1 / scale)  # the eigenvector that only reflects degrees

    def power_step(_: Any, x: Array) -> Array:
        x = (centred(x) * blend[:, None]).sum(1)
        return jnp.linalg.qr(x - even * product(even.T, x))[0]

    points = jax.lax.fori_loop(0, _POWER_STEPS, power_step, block) * (jnp.arange(width) < k - 1)
    return _softened(_kmeans(points, seed_key, k), k, width)


def _kmeans(points: Array, key: Array, k: Any) -> Array:
    width = points.shape[1]

    def distances(centres: Array, count: Any) -> Array:
        squares = ((points[:, None] - centres) ** 2).sum(2)
        return jnp.where(jnp.arange(width) < count, squares, jnp.inf)

    def seed(at: Any, centres: Array) -> Array:
        far = jnp.where(at > 0, distances(centres, at).min(1), 1)
        chosen = jax.random.categorical(jax.random.fold_in(key, at), 2 * jnp.log(far + 1e-30))
        return centres.at[at].set(points[chosen])

    def move(_: Any, centres: Array) -> Array:
        members = jax.nn.one_hot(distances(centres, k).argmin(1), width, dtype=points.dtype)
        return product(members.T, points) / jnp.maximum(members.sum(0), 1)[:, None]

    centres = jax.lax.fori_loop(0, width, seed, jnp.zeros((width, width), points.dtype))
    return distances(jax.lax.fori_loop(0, _LLOYD_STEPS, move, centres), k).argmin(1)


def _softened(labels: Array, k: Any, width: int) -> Array:
    return 0.9 * jax.nn.one_hot(labels, width) + 0.1 * (jnp.arange(width) < k) / k
