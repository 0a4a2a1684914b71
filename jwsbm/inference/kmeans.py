"""k-means, by greedy k-means++ and Lloyd's iterations, with a number of clusters that is traced."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jwsbm._dice import dice_of
from jwsbm.inference.operators import product

Centres = Float[Array, "width d"]

_OFFERS = 6  # points drawn for each centre, of which the one that helps most is taken
_LLOYD_STEPS = 15  # the run that follows moves the rest


def centres_of(
    points: Float[Array, "n d"],
    real: Bool[Array, " n"],
    wanted: Bool[Array, " width"],
    seed: Array,
    tries: Any,
) -> Centres:
    """Return the best of some `tries` at the first few centres, which `wanted` marks."""

    def one_try(number: Any, best: tuple[Array, Array]) -> tuple[Array, Array]:
        seeds = _seeds(points, real, wanted, seed + jnp.uint32(number))
        found = _lloyd(points, real, wanted, seeds)
        return jax.tree.map(lambda new, old: jnp.where(found[1] < best[1], new, old), found, best)

    nothing = jnp.zeros((len(wanted), points.shape[1]), points.dtype), points.dtype.type(np.inf)
    return jax.lax.fori_loop(0, tries, one_try, nothing)[0]


def distances(points: Any, centres: Any) -> Any:
    """Return the squared distances, points × centres, less each point's squared length."""
    return (centres**2).sum(1) - 2 * points @ centres.T


def _seeds(points: Array, real: Array, wanted: Array, seed: Array) -> Centres:
    norms, dice = (points**2).sum(1), dice_of(seed, (len(wanted), _OFFERS))

    def add_centre(number: Any, state: tuple[Array, Array]) -> tuple[Array, Array]:
        centres, nearest = state
        total = jnp.cumsum(real * jnp.where(number > 0, nearest + 1e-12, 1))
        offers = points[(total < dice[number][:, None] * total[-1]).sum(1)]
        options = jnp.minimum(distances(points, offers).T + norms, nearest).clip(0)
        best = jnp.where(number > 0, (options * real).sum(1).argmin(), 0)
        return centres.at[number].set(offers[best]), options[best]

    start = jnp.zeros((len(wanted), points.shape[1]), points.dtype), norms + jnp.inf
    return jax.lax.fori_loop(0, wanted.sum(), add_centre, start)[0]


def _lloyd(points: Array, real: Array, wanted: Array, centres: Centres) -> tuple[Centres, Array]:
    """Return the centres after some iterations, and the sum of `distances` to the nearest."""

    def move(_: Any, state: tuple[Array, Array]) -> tuple[Array, Array]:
        each = jnp.where(wanted, distances(points, state[0]), jnp.inf)
        members = jax.nn.one_hot(each.argmin(1), len(wanted), dtype=points.dtype) * real[:, None]
        sizes = members.sum(0)[:, None]
        moved = jnp.where(sizes > 0, product(members.T, points) / jnp.maximum(sizes, 1), state[0])
        return moved, (each.min(1) * real).sum()

    return jax.lax.fori_loop(0, _LLOYD_STEPS, move, (centres, points.dtype.type(0)))
