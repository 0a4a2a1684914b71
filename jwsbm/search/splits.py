"""Every group cut in two at once, by the sign of one vector."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jwsbm.search.constants import OUTLIER
from jwsbm.search.graph import IN_RANGE, Graph, Labels, added, over_channels, pick, sharded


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
    vertex, way = jnp.divmod(graph.row, ways)
    own, across = pick(labels, vertex), graph.other * ways + (ways - 1 - way)

    def signal_of(slot: tuple[Array, Array]) -> Array:
        theirs, seen = pick(labels, slot[0]), slot[1]
        counts = seen.at[:, cut.counter].get(mode=IN_RANGE, wrap_negative_indices=False)
        scores = (seen - pick(cut.means, graph.place(own, theirs, way)) * counts) / cut.spread
        signal = over_channels(jnp.clip(scores, -OUTLIER, OUTLIER) * cut.blend)
        # Two sides have no edges inside a group. Following those across cuts both sides alike.
        return signal * (cut.roles | (own == theirs) | graph.model.sides.any())

    signal = jax.lax.map(signal_of, (graph.other, graph.seen))

    def by_row(cells: Iterable[Array]) -> Array:
        sums = jax.ops.segment_sum(
            sum(cells), graph.row, n * ways, indices_are_sorted=True, mode=IN_RANGE
        )
        return graph.summed(sums).reshape(n, ways)

    def group_means(weight: Array, *values: Array) -> Array:
        columns = jnp.stack([weight, *(weight * own for own in values)], 1)
        sums = added(jnp.zeros((graph.room, len(values) + 1), weight.dtype), labels, columns)
        return sums[:, 1:] / (sums[:, :1] + 1e-30)

    real = graph.model.columns[:, 0].astype(signal.dtype)
    sizes = by_row(map(abs, signal))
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
        y = by_row(s * pick(x.ravel(), to) for s, to in zip(signal, across, strict=True))
        # Half of the last vector is kept, so that the largest eigenvalue wins, not the lowest.
        new = standard(over_channels(y) / mass + jnp.where(cut.roles, 0, x[:, 0] / 2))[:, None]
        return jnp.where(cut.roles & (at % 2 == 0), y / (sizes + slack[:, None]), new)

    first = standard(jnp.where(cut.steps == 0, over_channels(by_row(signal)), start))
    return jax.lax.fori_loop(0, cut.steps, power_step, jnp.stack([first] * ways, 1))[:, 0]
