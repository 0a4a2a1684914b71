"""Sweeps on labels: most vertices move at once, each to the best of a few groups."""

from collections.abc import Iterable
from dataclasses import replace
from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jwsbm._model.terms import FORBIDDEN
from jwsbm.search import closely
from jwsbm.search import scores as scoring
from jwsbm.search.constants import CHUNK, SETTLED
from jwsbm.search.graph import Graph, Labels, Tally, sharded, tally
from jwsbm.search.tables import tables_of


class Schedule(NamedTuple):
    """How to sweep: `hot` times with noise that falls from 1 nat, and at `most` in all.

    Only the share `moving` of the vertices may move in each.
    """

    hot: Any
    most: Any
    moving: Any


class State(NamedTuple):
    """Labels and their sums, and what the sweep that led to them saw.

    Attributes:
        second: Each vertex's best other group, or its own if it has none. It is scored again.
        candidates, scores: The groups that were scored, the vertex's own first.
        offered: What all the vertices stood to gain by moving, in nats.
    """

    labels: Labels
    second: Labels
    sums: Tally
    candidates: Int[Array, "n 4"]
    scores: Float[Array, "n 4"]
    offered: Float[Array, ""]


def init(graph: Graph, labels: Labels, second: Labels) -> State:
    """Start from these labels."""
    candidates = jnp.stack([labels] * (closely.CANDIDATES if graph.is_small else 4), 1)
    scores = jnp.zeros(candidates.shape, graph.seen.dtype)
    return State(labels, second, tally(graph, labels), candidates, scores, scores[0, 0] + jnp.inf)


def step(graph: Graph, sides: Array, seed: Array, heat: Any, moving: Any, state: State) -> State:
    """Make one sweep. `sides` has each group's side, and −1 beyond the last group."""
    model, labels, k = graph.model, state.labels, jnp.sum(sides >= 0)
    dice = dice_of(seed, (8, len(labels))).astype(state.scores.dtype)
    tables = tables_of(graph, k, labels, state.sums)
    if graph.is_small:
        candidates, scores = closely.scored(graph, sides, tables, labels)
    else:
        candidates = _nearby(graph, state, dice)
        scores = scoring.by_table(graph, k, tables, labels, candidates)
    scores += scoring.of_vertices(model, tables.groups, sides, labels, candidates, scores.dtype)
    # A group counts once, however often it was drawn; padding vertices stay where they are.
    groups, gains, idle = list(candidates.T), [], model.columns[:, 0] == 0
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
    sums = jax.lax.cond(moving > 0, lambda: tally(graph, moved), lambda: state.sums)
    return State(moved, second, sums, candidates, jnp.stack(gains, 1), best(gains)[0].sum())


@sharded
def sweep(
    graph: Graph,
    priors: Any,
    sides: Array,
    labels: Labels,
    second: Labels,
    seed: Any,
    plan: Schedule,
) -> State:
    """Sweep under these priors, in one `lax.while_loop`, until the labels settle."""
    graph = replace(graph, model=graph.model.with_priors(priors))
    settled = SETTLED * graph.model.columns[:, 0].sum()

    def advance(at: tuple[Any, State]) -> tuple[Any, State]:
        done, state = at
        heat = jnp.maximum(plan.hot - done, 0) / jnp.maximum(plan.hot, 1)
        return done + 1, step(
            graph, sides, seed + done, heat.astype(state.scores.dtype), plan.moving, state
        )

    def going(at: tuple[Any, State]) -> Any:
        return (at[0] < plan.most) & ((at[0] <= plan.hot) | (at[1].offered > settled))

    return jax.lax.while_loop(going, advance, (0 * seed, init(graph, labels, second)))[1]


def dice_of(seed: Array, shape: tuple[int, int]) -> Array:
    """Return numbers that are uniform strictly between 0 and 1, by hashing a counter.

    The hash is MurmurHash3's last step. JAX's generators would take a fifth of a sweep on a CPU.
    """

    def mixed(x: Array) -> Array:
        x = (x ^ x >> 16) * np.uint32(0x85EBCA6B)
        x = (x ^ x >> 13) * np.uint32(0xC2B2AE35)
        return x ^ x >> 16

    row, column = (jax.lax.broadcasted_iota(jnp.uint32, shape, axis) for axis in (0, 1))
    keys = mixed(mixed(seed.astype(jnp.uint32)) + row[:, :1])
    return ((mixed(mixed(column) ^ keys) >> 9).astype(jnp.float32) + 0.5) / (1 << 23)


def _nearby(graph: Graph, state: State, dice: Array) -> Array:
    """Return each vertex's own and second groups, and those one and two random steps away."""
    n = graph.model.columns[:, 0].sum().astype(dice.dtype)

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
        return state.labels[vertex]

    everyone = jnp.arange(len(state.labels), dtype=jnp.int32)
    near, far = step_from(everyone, dice[:1]), step_from(everyone, dice[1:3])
    return jnp.stack([state.labels, state.second, near, far], 1)
