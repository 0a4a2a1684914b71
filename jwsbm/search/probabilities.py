"""From labels to probabilities: VB over the few groups that sweeps found likely for each vertex."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jwsbm._blocks import added, by_blocks, pick, rows_from
from jwsbm._compiling import kept
from jwsbm._model.terms import FORBIDDEN, Model
from jwsbm.inference.loop import Solution, solve
from jwsbm.inference.problem import Cells
from jwsbm.inference.shortlist import Shortlists
from jwsbm.search import sweeps
from jwsbm.search.graph import Graph, sharded
from jwsbm.search.rounds import Loop, Scored

SHORTLIST = 4  # groups for each vertex; a cell has a link for every two entries of its ends
IN_PLAY = 8.0  # nats behind the vertex's own group; beyond, a probability is below 0.0004
_LOOKS = 6  # draws of nearby groups, which then seldom miss one that holds a third of the edges
_LINKS_A_CELL, _LEAST_LINKS = 4, 1 << 15  # the room for links: two entries for every vertex


class Likely(NamedTuple):
    """Each vertex's own group and its best others, with what it would gain by moving to each."""

    groups: Int[Array, "n shortlist"]
    gains: Float[Array, "n shortlist"]


class _Looking(NamedTuple):
    likely: Likely
    seed: Any
    going: Any
    looks: Any


def likely_of(graph: Graph, scored: Scored, seed: Any, loop: Loop) -> Likely:
    """Score moves without making them, and keep the best for each vertex."""
    n, looks = len(scored.partition.labels), np.int32(1 if graph.is_small else _LOOKS)

    def look(at: _Looking) -> _Looking:
        still = sweeps.Schedule(at.seed, np.int32(0), np.int32(1), np.float32(0))
        seen = kept(sweeps.sweep)(graph, scored.priors.tau, scored.partition, still)
        return kept(_with_offers)(at, seen.candidates, seen.gains)

    nothing = np.zeros((n, SHORTLIST), np.int32), np.full((n, SHORTLIST), -np.inf, np.float32)
    start = _Looking(Likely._make(nothing), seed, np.True_, looks)
    return loop(lambda at: at.going, look, start).likely


def _with_offers(at: _Looking, candidates: Array, offers: Array) -> _Looking:
    groups = jnp.hstack([at.likely.groups, candidates])
    gains = jnp.hstack([at.likely.gains, offers.astype(jnp.float32)])
    chosen, best = [candidates[:, 0]], [jnp.zeros_like(gains[:, 0])]
    for _ in range(SHORTLIST - 1):
        gains = jnp.where(groups == chosen[-1][:, None], -jnp.inf, gains)
        chosen.append(jnp.take_along_axis(groups, gains.argmax(1)[:, None], 1)[:, 0])
        best.append(gains.max(1))
    likely = Likely(jnp.stack(chosen, 1), jnp.stack(best, 1))
    return _Looking(likely, at.seed + 1, at.looks > 1, at.looks - 1)


@sharded
def run_vb(
    graph: Graph, model: Model, likely: Likely, shares: Array, sides: Array, *limits: Any
) -> Solution:
    """Run VB on the shortlists from these shares, under a model that may have ties.

    The `limits` are the most iterations and the tolerance.
    """
    problem = _shortlists_of(graph, model, likely, len(sides))
    return solve(problem, shares.astype(model.columns.dtype), sides, *limits)


def _shortlists_of(graph: Graph, model: Model, likely: Likely, k: int) -> Shortlists:
    """Give each cell a link for every two entries of its ends, as far as there is room."""
    room, wide = max(_LINKS_A_CELL * len(graph.values), _LEAST_LINKS), model.columns.dtype
    present, size = graph.values.any(1), graph.cells_at_once

    def entries_within(nats: Any) -> Array:
        return 1 + (likely.gains[:, 1:] > -nats).sum(1, dtype=jnp.int32)

    def links_of(entries: Array) -> Array:
        links = pick(entries, graph.ends[0]) * pick(entries, graph.ends[1])
        return jnp.where(present & (links > 1), links, 0)

    def too_many(nats: Any) -> Array:
        links = links_of(entries_within(nats)).sum(dtype=wide)
        return graph.summed(1 * (links > room)) > 0

    # Where many vertices are in doubt, their least likely groups are left out.
    nats = jax.lax.while_loop(too_many, lambda nats: nats - 1, np.float32(IN_PLAY))
    entries = entries_within(nats)
    links = links_of(entries)
    starts = links.cumsum(dtype=jnp.int32) - links
    # Each link takes the number of the last cell that starts at or before it.
    marks = jnp.zeros(room, jnp.int32).at[starts].add(1, mode="drop", indices_are_sorted=True)
    cell = marks.cumsum(dtype=jnp.int32) - 1
    turn = jnp.arange(room, dtype=jnp.int32) - pick(starts, cell)
    first, second = jnp.divmod(turn, pick(entries, pick(graph.ends[1], cell)))
    slots = (jnp.minimum(first, SHORTLIST - 1) * SHORTLIST + second).astype(jnp.uint8)

    def add_settled(sums: Array, first: Any) -> Array:
        r, s = pick(likely.groups[:, 0], rows_from(graph.ends, first, size, 1))
        values = (
            rows_from(graph.values, first, size) * (rows_from(links, first, size) == 0)[:, None]
        )
        return added(sums, r * k + s, values.astype(wide))

    nothing = jnp.zeros((k * k, len(graph.values.T)), wide)
    settled = graph.summed(by_blocks(add_settled, nothing, size, graph.used.cells))
    known = model.log_prior_at(likely.groups)
    log_prior = jnp.where(jnp.arange(SHORTLIST) < entries[:, None], known, FORBIDDEN).astype(wide)
    arrays = Cells(graph.ends, graph.values), cell, slots, links.sum(dtype=jnp.int32), settled
    devices = () if graph.mesh is None else tuple(graph.mesh.axis_names)
    return Shortlists(model, likely.groups, log_prior, *arrays, devices=devices)
