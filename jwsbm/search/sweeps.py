"""Sweeps on labels: most vertices move at once, each to the best of a few groups."""

from collections.abc import Iterable
from dataclasses import replace
from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jwsbm._dice import dice_of
from jwsbm._model.terms import FORBIDDEN, Table
from jwsbm.search import exact_moves, table_moves
from jwsbm.search.graph import CHUNK, Graph, sharded, tally
from jwsbm.search.partition import Partition
from jwsbm.search.tables import slopes_of

MOVING = 0.8  # the share of vertices that move at once; with all, neighbours swap for ever
SETTLED = 1e-3  # nats a vertex on offer, below which sweeps stop
_NEARBY = 4  # groups on offer to a vertex of a large network, its own among them


class Schedule(NamedTuple):
    """How to sweep: `hot` times with noise that falls from 1 nat, and at `most` in all.

    Only the share `moving` of the vertices may move in each.
    """

    seed: Any
    hot: Any
    most: Any
    moving: Any


class State(NamedTuple):
    """Labels and their sums, and what the sweep that led to them saw.

    Attributes:
        candidates, gains: The groups that were scored, the vertex's own first, and what it stood
            to gain by moving to each.
        offered: What all the vertices stood to gain, in nats.
    """

    partition: Partition
    table: Table
    candidates: Int[Array, "n offers"]
    gains: Float[Array, "n offers"]
    offered: Float[Array, ""]


def init(graph: Graph, partition: Partition) -> State:
    """Start from these labels."""
    count = exact_moves.CANDIDATES if graph.is_small else _NEARBY
    candidates = jnp.stack([partition.labels] * count, 1)
    gains, table = (
        jnp.zeros(candidates.shape, graph.seen.dtype),
        tally(graph, partition.labels, partition.sides),
    )
    return State(partition, table, candidates, gains, gains[0, 0] + jnp.inf)


def step(graph: Graph, seed: Array, heat: Any, moving: Any, state: State) -> State:
    """Make one sweep."""
    partition, table = state.partition, state.table
    labels, sides = partition.labels, partition.sides
    dice = dice_of(seed, (4 + _NEARBY, len(labels))).astype(state.gains.dtype)
    slopes = slopes_of(graph, labels, table)
    if graph.is_small:
        candidates, scores = exact_moves.scored(graph, partition, table, slopes)
    else:
        candidates = _nearby(graph, partition, dice)
        scores = table_moves.scored(graph, partition, table, slopes, candidates)
    scores += table_moves.of_vertices(graph.model, partition, table, candidates, scores.dtype)
    # A group counts once, however often it was drawn; padding vertices stay where they are.
    groups, gains, idle = list(candidates.T), [], ~graph.real
    for at, group in enumerate(groups):
        barred = reduce(jnp.logical_or, (group == other for other in groups[:at]), idle & (at > 0))
        gains.append(jnp.where(barred, FORBIDDEN, scores[:, at] - scores[:, 0]).astype(dice.dtype))

    def best(among: Iterable[Array]) -> tuple[Array, Array]:
        """Return the highest score and its group, column by column: a short axis reduces slowly."""
        return reduce(
            lambda a, b: (jnp.maximum(a[0], b[0]), jnp.where(b[0] > a[0], b[1], a[1])),
            zip(among, groups, strict=True),
        )

    noisy = (
        gain - heat * jnp.log(-jnp.log(roll)) for gain, roll in zip(gains, dice[4:], strict=False)
    )
    moved = jnp.where(dice[3] < moving, best(noisy)[1], labels)
    top, second = best(
        jnp.where(g == moved, FORBIDDEN, x) for g, x in zip(groups, gains, strict=True)
    )
    second = jnp.where(top > FORBIDDEN / 2, second, moved)
    table, offered = tally(graph, moved, sides), best(gains)[0].sum()
    return State(Partition(moved, second, sides), table, candidates, jnp.stack(gains, 1), offered)


@sharded
def sweep(graph: Graph, priors: Any, partition: Partition, schedule: Schedule) -> State:
    """Sweep under these priors, in one `lax.while_loop`, until the labels settle."""
    graph = replace(graph, model=graph.model.with_priors(priors))
    seed, hot, most, moving = schedule

    def advance(at: tuple[Any, State]) -> tuple[Any, State]:
        done, state = at
        heat = (jnp.maximum(hot - done, 0) / jnp.maximum(hot, 1)).astype(state.gains.dtype)
        return done + 1, step(graph, seed + done.astype(seed.dtype), heat, moving, state)

    def going(at: tuple[Any, State]) -> Any:
        done, state = at
        return (done < most) & ((done <= hot) | (state.offered > SETTLED * graph.real.sum()))

    return jax.lax.while_loop(going, advance, (0 * most, init(graph, partition)))[1]


def _nearby(graph: Graph, partition: Partition, dice: Array) -> Array:
    """Return each vertex's own and second groups, and those one and two random steps away."""
    n = graph.used.vertices.astype(dice.dtype)

    def neighbour(vertex: Array, roll: Array) -> Array:
        slots = graph.slots[vertex]
        slot = graph.first[vertex] + (roll * slots).astype(jnp.int32)
        near = (
            graph.other[slot % CHUNK, slot // CHUNK] if graph.linked is None else graph.linked[slot]
        )
        near = graph.summed(jnp.where(slots > 0, near + 1, 0))
        return jnp.where(near > 0, near - 1, (roll * n).astype(jnp.int32))

    def step_from(vertex: Array, rolls: Array) -> Array:
        for roll in rolls:
            vertex = neighbour(vertex, roll)
        return partition.labels[vertex]

    everyone = jnp.arange(len(partition.labels), dtype=jnp.int32)
    near, far = step_from(everyone, dice[:1]), step_from(everyone, dice[1:3])
    return jnp.stack([partition.labels, partition.second, near, far], 1)
