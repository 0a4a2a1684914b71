"""Every group cut in two at once, by the sign of one vector."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jwsbm.search.constants import OUTLIER
from jwsbm.search.graph import IN_RANGE, Graph, Labels, pick, sharded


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
        expected = pick(cut.means, graph.place(own, theirs, way)) * seen[:, cut.counter]
        signal = (jnp.clip((seen - expected) / cut.spread, -OUTLIER, OUTLIER) * cut.blend).sum(1)
        # Two sides have no edges inside a group. Following those across cuts both sides alike.
        return signal * (cut.roles | (own == theirs) | graph.model.sides.any())

    signal = jax.lax.map(signal_of, (graph.other, graph.seen))

    def by_row(cells: Iterable[Array]) -> Array:
        sums = jax.ops.segment_sum(
            sum(cells), graph.row, n * ways, indices_are_sorted=True, mode=IN_RANGE
        )
        return graph.summed(sums).reshape(n, ways)

    def group_mean(values: Array, mass: Array) -> Array:
        sums = jax.ops.segment_sum(
            jnp.stack([values * mass, mass], 1), labels, graph.room, mode=IN_RANGE
        )
        return pick(sums[:, 0] / (sums[:, 1] + 1e-30), labels)

    real = graph.model.columns[:, 0].astype(signal.dtype)
    sizes = by_row(map(abs, signal))
    # Adding the group's mean to each degree keeps the vector off dangling twigs.
    slack = group_mean(sizes.sum(1), real) / 2 + 1e-6
    mass = sizes.sum(1) + slack

    def standard(x: Array) -> Array:
        x -= group_mean(x, mass * real)
        return x * jax.lax.rsqrt(group_mean(x * x, mass * real) + 1e-30)

    def power_step(at: Any, x: Array) -> Array:
        y = by_row(s * pick(x.ravel(), to) for s, to in zip(signal, across, strict=True))
        # Half of the last vector is kept, so that the largest eigenvalue wins, not the lowest.
        new = standard(y.sum(1) / mass + jnp.where(cut.roles, 0, x[:, 0] / 2))[:, None]
        return jnp.where(cut.roles & (at % 2 == 0), y / (sizes + slack[:, None]), new)

    first = standard(jnp.where(cut.steps == 0, by_row(signal).sum(1), start))
    return jax.lax.fori_loop(0, cut.steps, power_step, jnp.stack([first] * ways, 1))[:, 0]
