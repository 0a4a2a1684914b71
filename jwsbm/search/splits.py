"""Every group cut in two at once, by the sign of one vector.

Each cell has a *signal*: 1 for an edge, plus its weight's score within its bundle. The vector is
the leading one of that signal within each group, found by the power method for all groups at once.
"""

from collections.abc import Callable
from functools import reduce
from operator import add
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jwsbm._blocks import IN_RANGE, added, by_blocks, over_channels, pick, rows_from, with_rows
from jwsbm._dice import dice_of
from jwsbm._model.terms import FORBIDDEN, Model, Table
from jwsbm.search.graph import CHUNKS_AT_ONCE, Graph, tally
from jwsbm.search.partition import Partition

# The kinds of split. The first follows the edges inside a group. The second follows A Aᵀ, which
# joins vertices with like neighbours, and the last does so with one statistic of the weights alone.
COMMUNITIES, ROLES, TOTALS, WEIGHTS = range(4)

POWER_STEPS = 24  # sweeps mend a rough cut for less than an exact eigenvector costs
ON_WEIGHTS = 0.5  # an edge's signal is 1 + this × its weight's score, and so seldom negative
_PRIORITIES = 1 << 14  # times the room, they still fit in 32 bits
_OUTLIER = 3.0  # standard deviations at which a weight is clipped, so that one cannot lead a cut


class _Signal(NamedTuple):
    """A cell's signal is a blend of its channels, each less its bundle's mean.

    Attributes:
        blend, spread: Each channel's coefficient and standard deviation.
        counter: For each channel, the channel that counts its cells.
        means: Each bundle's mean of each channel; 0 for one that counts.
    """

    blend: Float[Array, " listed"]
    spread: Float[Array, " listed"]
    counter: Int[Array, " listed"]
    means: Float[Array, "rows listed"]


def kinds_of(model: Model) -> int:
    """Return how many kinds of split can see anything in a model."""
    return WEIGHTS + any(terms.over == "edges" for terms in model.terms)


def split(
    graph: Graph, partition: Partition, seed: Array, kind: Any, most: Any, first: Any
) -> Partition:
    """Cut at `most` so many groups in two, as far as there is room.

    They are chosen at random, but the group `first` comes before the others.
    """
    labels = partition.labels
    (start,), (_, roll) = dice_of(seed, (1, len(labels))), dice_of(seed + 1, (2, 1))
    signal = _signal_of(graph, tally(graph, labels, partition.sides), kind, roll[0])
    steps = jnp.where((kind == TOTALS) | (most == 0), 0, POWER_STEPS)
    vector = _leading_vector(graph, partition, signal, start, kind != COMMUNITIES, steps)
    return cut(graph.model, partition, vector > 0, seed, most, first)


def cut(
    model: Model, partition: Partition, leaving: Array, seed: Array, most: Any, first: Any
) -> Partition:
    """Move the `leaving` vertices of the groups that `split` chooses to new groups."""
    labels, room, real = partition.labels, len(partition.sides), model.columns[:, 0] > 0
    leaving, (priority,) = leaving & real & _are_free(model), dice_of(seed + 1, (1, room))
    counts = jnp.stack([leaving, real & ~leaving], 1).astype(jnp.int32)
    able = (added(jnp.zeros((room, 2), jnp.int32), labels, counts) > 0).all(1)
    group = jnp.arange(room, dtype=jnp.int32)
    # The random priorities differ in their last digits, which hold the groups' numbers.
    priority = jnp.where(group == first, _PRIORITIES, priority * _PRIORITIES).astype(jnp.int32)
    priority = priority * room + group
    rank = ((priority > priority[:, None]) & able).sum(1, dtype=jnp.int32)
    is_cut = able & (rank < jnp.minimum(most, room - partition.k))
    new = jnp.where(is_cut, partition.k + rank, group)
    halves, sides = pick(new, labels), partition.sides.at[new].max(partition.sides)
    return Partition(jnp.where(leaving, halves, labels), jnp.where(leaving, labels, halves), sides)


def dissolved(model: Model, partition: Partition, group: Any) -> Partition:
    """Send a group's vertices to their second groups."""
    moving = (partition.labels == group) & (model.log_prior > FORBIDDEN).all(1)
    return partition._replace(labels=jnp.where(moving, partition.second, partition.labels))


def _are_free(model: Model) -> Array:
    """Return which vertices may be in a group that has no known label."""
    return model.log_prior[:, -1] > FORBIDDEN


def _signal_of(graph: Graph, table: Table, kind: Any, roll: Array) -> _Signal:
    """Blend the edges with the weights' first statistics, or for `WEIGHTS` take any statistic."""
    listed, narrow = graph.seen.shape[-1], graph.seen.dtype
    channel = jnp.arange(listed, dtype=jnp.int32)
    blend, counter, is_weight = jnp.zeros(listed, narrow), channel, jnp.zeros(listed, bool)
    for terms in graph.model.bundle_terms:
        if terms.over == "pairs":
            # Covariates list the non-edges. The cut then follows what they leave unexplained.
            rows, share = terms.index[:, 0], kind != WEIGHTS
            counted_by = jnp.where(rows == terms.counter, rows, terms.index[:, 1])
        else:
            varies = terms.index != terms.counter[:, None]
            wanted = jnp.where(kind == WEIGHTS, jnp.ceil(roll * varies.sum(1)), 1)
            column = (varies.cumsum(1) == wanted[:, None]).argmax(1)
            rows = jnp.take_along_axis(terms.index, column[:, None], 1)[:, 0]
            share, counted_by = ON_WEIGHTS * varies.any(1), terms.counter
        is_row = rows[:, None] == channel
        blend += ((share * jnp.sqrt(terms.coefficient))[:, None] * is_row).sum(0).astype(narrow)
        counter += ((counted_by - rows)[:, None] * is_row).sum(0, dtype=jnp.int32)
        is_weight |= is_row.any(0) & (terms.over == "edges")

    def add_block(moments: Array, first: Any) -> Array:
        values = rows_from(graph.values, first, graph.cells_at_once).astype(moments.dtype)
        return moments + jnp.stack([values, values**2]).sum(1)

    nothing = jnp.zeros((2, listed), table.bundles.dtype)
    moments = graph.summed(by_blocks(add_block, nothing, graph.cells_at_once, graph.used.cells))
    mean, square = moments / jnp.maximum(moments[0, counter], 1)
    spread = jnp.where(is_weight & (square > mean**2), jnp.sqrt(square - mean**2), 1)
    counts = table.bundles.at[:, counter].get(mode=IN_RANGE)
    means = (counter != channel) * table.bundles[:, :listed] / jnp.maximum(counts, 1e-9)
    return _Signal(blend, spread.astype(narrow), counter, means.astype(narrow))


def _leading_vector(
    graph: Graph, partition: Partition, cut: _Signal, start: Array, roles: Any, steps: Any
) -> Float[Array, " n"]:
    """Return a number for each vertex, whose sign is its half. With no step it is its total."""
    labels, ways = partition.labels, graph.ways
    size = CHUNKS_AT_ONCE if graph.is_small else len(graph.row)

    def over_chunks(work: Callable[[Array, Any], Array], total: Array) -> Array:
        return by_blocks(work, total, size, graph.used.chunks) if graph.is_small else work(total, 0)

    def add_signal(signal: Array, first: Any) -> Array:
        vertex, way = jnp.divmod(rows_from(graph.row, first, size), ways)
        group = pick(labels, vertex)

        def of_slot(slot: tuple[Array, Array]) -> Array:
            other, seen = pick(labels, slot[0]), slot[1]
            counts = seen.at[:, cut.counter].get(mode=IN_RANGE, wrap_negative_indices=False)
            scores = (seen - pick(cut.means, graph.place(group, other, way)) * counts) / cut.spread
            blended = over_channels(jnp.clip(scores, -_OUTLIER, _OUTLIER) * cut.blend)
            # Two sides have no edges inside a group. Following those across cuts both sides alike.
            return blended * (roles | (group == other) | graph.model.sides.any())

        slots = rows_from(graph.other, first, size, 1), rows_from(graph.seen, first, size, 1)
        return with_rows(signal, jax.lax.map(of_slot, slots), first, 1)

    signal = over_chunks(add_signal, jnp.zeros(graph.other.shape, graph.seen.dtype))

    def by_row(term: Callable[[Array, Array], Array]) -> Array:
        """Sum a function of each cell's signal and of the row at its other end."""

        def add_block(sums: Array, first: Any) -> Array:
            row = rows_from(graph.row, first, size)
            back = ~row & (ways - 1)  # the other direction, if there are two
            slots = zip(*(rows_from(x, first, size, 1) for x in (signal, graph.other)), strict=True)
            terms = (term(value, other * ways + back) for value, other in slots)
            return added(sums, row, reduce(add, terms))

        sums = over_chunks(add_block, jnp.zeros(len(labels) * ways, signal.dtype))
        return graph.summed(sums).reshape(-1, ways)

    def group_means(weight: Array, *values: Array) -> Array:
        columns = jnp.stack([weight, *(weight * value for value in values)], 1)
        nothing = jnp.zeros((len(partition.sides), len(values) + 1), weight.dtype)
        sums = added(nothing, labels, columns)
        return sums[:, 1:] / (sums[:, :1] + 1e-30)

    real, sizes = graph.real.astype(signal.dtype), by_row(lambda value, _: abs(value))
    # Adding the group's mean to each degree keeps the vector off dangling twigs.
    slack = pick(group_means(real, over_channels(sizes))[:, 0], labels) / 2 + 1e-6
    mass = over_channels(sizes) + slack

    def standard(x: Array) -> Array:
        mean, square = group_means(mass * real, x, x * x).T
        # A variance that is lost in the rounding of the square counts as that rounding.
        scale = jax.lax.rsqrt(jnp.maximum(square - mean**2, 1e-6 * square) + 1e-30)
        shift, factor = pick(jnp.stack([mean, scale], 1), labels).T
        return (x - shift) * factor

    def power_step(step: Any, x: Array) -> Array:
        y = by_row(lambda value, across: value * pick(x.ravel(), across))
        # Half of the last vector is kept, so that the largest eigenvalue wins, not the lowest.
        new = over_channels(y) / mass + jnp.where(roles, 0, x[:, 0] / 2)
        # The first step only standardises the start. With no other to follow, it takes the totals.
        new = jnp.where(step > 0, new, jnp.where(steps > 0, start, over_channels(y)))
        return jnp.where(
            roles & (step % 2 == 1), y / (sizes + slack[:, None]), standard(new)[:, None]
        )

    ones = jnp.ones((len(labels), ways), signal.dtype)
    return jax.lax.fori_loop(np.int32(0), jnp.int32(steps + 1), power_step, ones)[:, 0]
