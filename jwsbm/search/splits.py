"""Every group cut in two at once, by the sign of one vector."""

from collections.abc import Callable
from functools import reduce
from operator import add
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jwsbm.search.constants import CHUNKS_AT_ONCE, OUTLIER
from jwsbm.search.graph import (
    IN_RANGE,
    Graph,
    Labels,
    added,
    by_blocks,
    over_channels,
    pick,
    rows_from,
    sharded,
)


class Cut(NamedTuple):
    """What to cut by. A cell's signal is a blend of its channels, each less its bundle's mean.

    Attributes:
        blend, spread: Each channel's coefficient and standard deviation.
        counter: For each channel, the channel that counts its cells.
        means: Each bundle's mean of each channel; 0 for one that counts.
        roles: Follow A Aᵀ, which joins vertices with like neighbours, and not the edges inside
            the groups, which join communities.
        steps: Of the power method. With 0, the cut is by the vertices' total signal.
    """

    blend: Float[Array, " listed"]
    spread: Float[Array, " listed"]
    counter: Int[Array, " listed"]
    means: Float[Array, "rows listed"]
    roles: Any
    steps: Any


@sharded
def cut_vector(graph: Graph, labels: Labels, start: Float[Array, " n"], cut: Cut) -> Array:
    """Return a number for each vertex, whose sign is its half of its group."""
    n, ways = len(labels), graph.ways
    size = CHUNKS_AT_ONCE if graph.is_small else len(graph.row)

    def over_chunks(work: Callable[[Array, Any], Array], total: Array) -> Array:
        return by_blocks(work, total, size, graph.used.chunks) if graph.is_small else work(total, 0)

    def add_signal(signal: Array, first: Any) -> Array:
        vertex, way = jnp.divmod(rows_from(graph.row, first, size), ways)
        own = pick(labels, vertex)

        def of_slot(slot: tuple[Array, Array]) -> Array:
            theirs, seen = pick(labels, slot[0]), slot[1]
            counts = seen.at[:, cut.counter].get(mode=IN_RANGE, wrap_negative_indices=False)
            scores = (seen - pick(cut.means, graph.place(own, theirs, way)) * counts) / cut.spread
            blended = over_channels(jnp.clip(scores, -OUTLIER, OUTLIER) * cut.blend)
            # Two sides have no edges inside a group. Following those across cuts both sides alike.
            return blended * (cut.roles | (own == theirs) | graph.model.sides.any())

        slots = rows_from(graph.other, first, size, 1), rows_from(graph.seen, first, size, 1)
        return jax.lax.dynamic_update_slice_in_dim(signal, jax.lax.map(of_slot, slots), first, 1)

    signal = over_chunks(add_signal, jnp.zeros(graph.other.shape, graph.seen.dtype))

    def by_row(term: Callable[[Array, Array], Array]) -> Array:
        """Sum a function of each cell's signal and of the row at its other end."""

        def add_block(sums: Array, first: Any) -> Array:
            row = rows_from(graph.row, first, size)
            back = ~row & (ways - 1)  # the other direction, if there are two
            slots = zip(*(rows_from(x, first, size, 1) for x in (signal, graph.other)), strict=True)
            terms = (term(own, other * ways + back) for own, other in slots)
            return added(sums, row, reduce(add, terms))

        sums = over_chunks(add_block, jnp.zeros(n * ways, signal.dtype))
        return graph.summed(sums).reshape(n, ways)

    def group_means(weight: Array, *values: Array) -> Array:
        columns = jnp.stack([weight, *(weight * own for own in values)], 1)
        sums = added(jnp.zeros((graph.room, len(values) + 1), weight.dtype), labels, columns)
        return sums[:, 1:] / (sums[:, :1] + 1e-30)

    real = graph.model.columns[:, 0].astype(signal.dtype)
    sizes = by_row(lambda own, _: abs(own))
    # Adding the group's mean to each degree keeps the vector off dangling twigs.
    slack = pick(group_means(real, over_channels(sizes))[:, 0], labels) / 2 + 1e-6
    mass = over_channels(sizes) + slack

    def standard(x: Array) -> Array:
        mean, square = group_means(mass * real, x, x * x).T
        # A variance that is lost in the rounding of the square counts as that rounding.
        scale = jax.lax.rsqrt(jnp.maximum(square - mean**2, 1e-6 * square) + 1e-30)
        own = pick(jnp.stack([mean, scale], 1), labels)
        return (x - own[:, 0]) * own[:, 1]

    def power_step(at: Any, x: Array) -> Array:
        y = by_row(lambda own, across: own * pick(x.ravel(), across))
        # Half of the last vector is kept, so that the largest eigenvalue wins, not the lowest.
        new = standard(over_channels(y) / mass + jnp.where(cut.roles, 0, x[:, 0] / 2))[:, None]
        return jnp.where(cut.roles & (at % 2 == 0), y / (sizes + slack[:, None]), new)

    first = standard(jnp.where(cut.steps == 0, over_channels(by_row(lambda own, _: own)), start))
    return jax.lax.fori_loop(0, cut.steps, power_step, jnp.stack([first] * ways, 1))[:, 0]
