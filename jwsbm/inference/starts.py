"""Starts that are pure functions of a key, for use under jit and vmap."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jwsbm._model.terms import PADDING
from jwsbm.inference.loop import method_of
from jwsbm.inference.operators import own_part, product
from jwsbm.inference.problem import Problem, ways

_POWER_STEPS, _LLOYD_STEPS = 40, 10  # rough ones serve, as VB or BP mends the rest
_SEEDINGS = 4  # of k-means; about one in five puts two centres in one group
_REIN = 2.0  # standard deviations; without it, the vectors of a sparse network sit on a few edges
_FLAT = 1e-3  # of the edges' channel: one with less spread is constant but for rounding


def random_start(key: Array, n: int, k: Any, width: int | None = None) -> Float[Array, "n width"]:
    """Return memberships that put each vertex mostly in one of k groups, at random."""
    return _softened(jax.random.randint(key, (n,), 0, k), k, k if width is None else width)


def spectral_start(
    problem: Problem, key: Array, k: Any, width: int | None = None
) -> Float[Array, "n width"]:
    """Return memberships from the leading eigenvectors of a blend of the statistics.

    Several blends are tried, and the one with the highest bound is kept: the edges and the first
    statistic of the weights, alone, added and subtracted, and one of all statistics at random.
    """
    problem, width = jax.lax.stop_gradient(problem), k if width is None else width
    block_key, blend_key, seed_key = jax.random.split(key, 3)
    n, used = problem.model.n, jnp.arange(width) < k
    totals = _both_ways(problem, jnp.ones((n, 1), problem.dtype))
    degrees, listed = totals[:, 0], totals.shape[1]
    scale = (degrees + degrees.mean() + 1e-6) ** -0.5
    even = 1 / scale / jnp.linalg.norm(1 / scale)  # the eigenvector that only reflects degrees
    # Channel 0 counts edges. The others lose their mean over the edges.
    means = (totals.sum(0) / (degrees.sum() + 1e-6)).at[0].set(0)

    def centred(x: Array) -> Array:
        sums = _both_ways(problem, scale * x)
        return scale[:, None] * (sums - means * sums[:, :1])

    block = jax.random.normal(block_key, (n, width), problem.dtype)
    sizes = jnp.sqrt((centred(block) ** 2).mean((0, 2)))

    def start_from(blend: Array) -> tuple[Array, Array]:
        def power_step(_: Any, x: Array) -> Array:
            x = (centred(x) * blend[:, None]).sum(1)
            x = jnp.tanh(x / (_REIN * x.std(0) + 1e-30))
            return jnp.linalg.qr(x - even * product(even.T, x))[0]

        points = jax.lax.fori_loop(0, _POWER_STEPS, power_step, block) * (jnp.arange(width) < k - 1)
        mu = _softened(_kmeans(points, seed_key, k), k, width)
        return mu, method_of(problem).init(problem, mu, jnp.where(used, 0, PADDING)).bound

    blends = jnp.ones((1, 1))
    if listed > 1:
        fixed = jnp.pad(jnp.array([[1.0, 1], [1, -1], [1, 0], [0, 1]]), ((0, 0), (0, listed - 2)))
        blends = jnp.vstack([fixed, jax.random.normal(blend_key, (listed,))])
    blends = (blends / (sizes + _FLAT * sizes[0] + 1e-12)).astype(problem.dtype)
    starts, bounds = jax.lax.map(start_from, blends)
    return starts[jnp.argmax(jnp.nan_to_num(bounds, nan=-jnp.inf))]


def _both_ways(problem: Problem, x: Array) -> Float[Array, "n channels width"]:
    """Sum x over each vertex's neighbours, in and out, weighted by each channel of the edges."""
    model, links = problem.model, problem.links
    listed = model.channels - model.outer
    if links is None:
        sums = problem.operator(x).reshape(model.n, ways(model), -1, x.shape[1])
        return sums[:, :, :listed].sum(1)
    values = links.values.reshape(len(links.ends), ways(model), model.channels, -1).sum(1)
    sent = values[:, None, :listed].swapaxes(2, 3)[..., None] * x[links.ends[:, ::-1]][..., None, :]
    sums = own_part(links.gather)(sent.reshape(-1, listed * x.shape[1]))
    return sums.reshape(model.n, listed, -1)


def _kmeans(points: Array, key: Array, k: Any) -> Array:
    keys = jax.random.split(key, _SEEDINGS)
    labels, spreads = jax.lax.map(lambda own: _clustered(points, own, k), keys)
    return labels[spreads.argmin()]


def _clustered(points: Array, key: Array, k: Any) -> tuple[Array, Array]:
    """Return the labels from one seeding, and their sum of squares."""
    width = points.shape[1]

    def distances(centres: Array, count: Any) -> Array:
        squares = ((points[:, None] - centres) ** 2).sum(2)
        return jnp.where(jnp.arange(width) < count, squares, jnp.inf)

    def seed(at: Any, centres: Array) -> Array:
        far = jnp.where(at > 0, distances(centres, at).min(1), 1)
        chosen = jax.random.categorical(jax.random.fold_in(key, at), jnp.log(far + 1e-30))
        return centres.at[at].set(points[chosen])

    def move(_: Any, centres: Array) -> Array:
        members = jax.nn.one_hot(distances(centres, k).argmin(1), width, dtype=points.dtype)
        return product(members.T, points) / jnp.maximum(members.sum(0), 1)[:, None]

    centres = jax.lax.fori_loop(0, width, seed, jnp.zeros((width, width), points.dtype))
    squares = distances(jax.lax.fori_loop(0, _LLOYD_STEPS, move, centres), k)
    return squares.argmin(1), squares.min(1).sum()


def _softened(labels: Array, k: Any, width: int) -> Array:
    return 0.9 * jax.nn.one_hot(labels, width) + 0.1 * (jnp.arange(width) < k) / k
