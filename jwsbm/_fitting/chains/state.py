"""One chain's labels with their sums, and the exact change in the evidence when a mover moves.

The sums are the search's `tally`, and their evidence is the objective's. A move changes the bundles
of two groups. So that it writes only their two rows, a bundle's sums are kept in two halves: that
from r to s is `halves[r, 0, s] + halves[s, -1, r]`.

Every group has a *parent*: its group at the next level of a nested fit, and otherwise its side.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jwsbm._blocks import pick
from jwsbm._compiling import padded_size
from jwsbm._fitting.chains.movers import Movers
from jwsbm._model.assembly import Assembly
from jwsbm._model.objective import of_attributes, of_bundles
from jwsbm._model.terms import FORBIDDEN, Numbers, static
from jwsbm.families.special import gammaln
from jwsbm.search.graph import Graph, Used, tally
from jwsbm.search.layout import cells_of

_CELLS = 512  # to whole blocks of which the cells are padded


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Space:
    """A model laid out for one move at a time.

    Attributes:
        graph: The cells, and the model with the priors that the moves hold. Under a nested fit,
            each pair of parents has two kinds of bundle: between groups, and within one.
        parent_sides: The side of each parent.
        by_count: For each side and number of groups, what that number adds to log p(groups).
        window: How many neighbours are read at once.
        nested: Whether the parents are a level.
    """

    graph: Graph
    movers: Movers
    parent_sides: Int[Numbers, " parents"]
    by_count: Float[Numbers, "2 counts"]
    window: int = static()
    nested: bool = static()

    def holding(self, priors: tuple[Any, ...]) -> "Space":
        """Return the space with other priors."""
        return replace(self, graph=replace(self.graph, model=self.graph.model.with_priors(priors)))


class State(NamedTuple):
    """Labels with their sums. `counts` are the groups of each parent."""

    labels: Int[Array, " n"]
    parents: Int[Array, " room"]
    halves: Float[Array, "room ways room channels"]
    groups: Float[Array, "room columns"]
    counts: Int[Array, " parents"]


def cells_graph(assembly: Assembly) -> Graph:
    """Return a model's graph on the host, in double precision, with only what `tally` reads."""
    model, (ends, values) = assembly.model, cells_of(assembly, float)
    used = Used(*np.array([model.n, len(values), 0], np.int32))
    extra = 0, _CELLS * padded_size(-(-len(values) // _CELLS), least=1) - len(values)
    directed = model.directed and model.ties is None
    model = replace(model.padded(padded_size(model.n, least=16)), ties=None, directed=directed)
    arrays: Any = dict.fromkeys(("row", "other", "seen", "first", "slots", "linked"))
    arrays["ends"] = np.pad(ends, ((0, 0), extra)).astype(np.int32)
    arrays["values"] = np.pad(values, (extra, (0, 0)))
    return Graph(model, **arrays, used=used)


def are_open(space: Space, sizes: Array, groups: Any) -> Array:
    """Return which groups count: those with a vertex, and those of known labels."""
    return (sizes > 0.5) | (groups < space.graph.model.named)


def state_of(space: Space, labels: Array, parents: Array) -> State:
    """Return labels with their sums."""
    graph, group = space.graph, jnp.arange(len(parents), dtype=jnp.int32)
    table = tally(graph, labels, 0 * group)
    out = pick(table.bundles, graph.place(group[:, None], group))
    if graph.ways == 1:
        out *= (group[:, None] >= group)[..., None]
    halves = jnp.pad(out[:, None], ((0, 0), (0, graph.ways - 1), (0, 0), (0, 0)))
    counted = are_open(space, table.groups[:, 0], group).astype(jnp.int32)
    counts = jax.ops.segment_sum(counted, parents, len(space.parent_sides))
    return State(labels, parents, halves, table.groups, counts)


def profiles(space: Space, states: State, movers: Array) -> Float[Array, "chains ways room c"]:
    """Return, in each chain, one mover's sums to each group, itself left out."""
    model, each, (chains, room) = space.graph.model, space.movers, states.parents.shape
    first, last = pick(each.first, movers), pick(each.first, movers + 1)
    offset = jnp.arange(chains, dtype=jnp.int32)[:, None]

    def add_window(at: Any, total: Array) -> Array:
        slots = first[:, None] + at * space.window + jnp.arange(space.window, dtype=jnp.int32)
        slots = jnp.where(slots < last[:, None], slots, len(each.other) - 1)
        group = pick(states.labels.ravel(), offset * model.n + pick(each.other, slots))
        rows = (offset * space.graph.ways + pick(each.way, slots)) * room + group
        return total.at[rows].add(pick(each.seen, slots), mode="promise_in_bounds")

    own = pick(each.columns, movers)[:, None]
    inside = jax.vmap(pick)(states.labels, pick(each.members, movers)[:, :1]) == jnp.arange(room)
    (left, right), (lefts, rights) = (
        [jnp.moveaxis(part, 0, -1) for part in model.factors(jnp.moveaxis(sums, -1, 0))]
        for sums in (own, states.groups - inside[..., None] * own)
    )
    out, back = left * rights, right * lefts
    pairs = jnp.stack([out, back], 1) if model.directed else (out + back)[:, None]
    pairs = jnp.pad(pairs, ((0, 0), (0, 0), (0, 0), (model.channels - model.outer, 0)))
    windows = -(-(last - first).max() // space.window)
    total = jax.lax.fori_loop(0, windows, add_window, pairs.reshape(-1, model.channels))
    return total.reshape(pairs.shape)


def _crossed(halves: Array, pair: Array) -> Array:
    """Return the two halves of two groups' bundles, added."""
    columns = halves.at[:, :, pair].get(mode="promise_in_bounds")
    return pick(halves, pair) + columns[:, ::-1].swapaxes(0, 2)


def _once(pair: Array, ways: int, room: int) -> Float[Array, "2 ways room"]:
    """Return the factors that leave each of two groups' bundles once. Zeros have no evidence."""
    group, way = jnp.arange(room), jnp.arange(ways)[:, None]
    own = (group == pair[:, None])[:, None]
    again = (own & (way > 0)) | ((group == pair[0]) & (jnp.arange(2) == 1)[:, None, None])
    return jnp.where(again, 0.0, jnp.where(own & (ways == 1), 0.5, 1.0))


def _of_bundles(space: Space, parents: Array, sums: Array, r: Any, s: Any) -> Array:
    """Return the evidence of the bundles from the groups r to the groups s."""
    model, (r, s) = space.graph.model, (x.ravel() for x in jnp.broadcast_arrays(r, s))
    if space.nested:
        kinds = 2 * space.graph.place(pick(parents, r), pick(parents, s)) + (r == s)
        own = (t.prior if t.over == "vertices" else t.prior[:, kinds] for t in model.terms)
        model = model.with_priors(tuple(own))
    return of_bundles(model, sums.reshape(len(r), -1), r == s).reshape(sums.shape[:-1])


def _of_strips(
    space: Space, parents: Array, strips: Array, pair: Array
) -> Float[Array, "2 ways room"]:
    _, ways, room, _ = strips.shape
    own, other, back = pair[:, None, None], jnp.arange(room), np.arange(ways)[:, None] > 0
    sums = _once(pair, ways, room)[..., None] * strips
    ends = jnp.where(back, other, own), jnp.where(back, own, other)
    return _of_bundles(space, parents, sums, *ends)


def _of_groups(space: Space, groups: Array, counts: Array) -> Float[Array, ""]:
    model, side = space.graph.model, np.arange(2)
    own = of_attributes(model, groups)
    if not model.equal_sizes:
        own += gammaln(groups[:, 0] + 1)
    by_side = (counts * (space.parent_sides == side[:, None])).sum(1)
    total = own.sum() + space.by_count[side, by_side].sum()
    return total + gammaln(counts + 1.0).sum() if space.nested else total


def of_pair(space: Space, state: State, pair: Array) -> Float[Array, ""]:
    """Return what changes when two groups trade vertices, but for the known labels' factors."""
    bundles = _of_strips(space, state.parents, _crossed(state.halves, pair), pair)
    return bundles.sum() + _of_groups(space, state.groups[pair], state.counts)


def ledger_of(space: Space, state: State) -> Float[Array, "room ways room"]:
    """Return every bundle's evidence, in halves. Single moves keep it, which halves their cost."""
    out, room, ways = state.halves[:, 0], len(state.parents), space.graph.ways
    r, s = np.indices((room, room)).reshape(2, -1) if ways == 2 else np.tril_indices(room)
    evidence = _of_bundles(space, state.parents, out[r, s], r, s)
    return jnp.zeros((room, ways, room)).at[r, 0, s].set(evidence)


def evidence_of(space: Space, labels: Array, parents: Array) -> Float[Array, ""]:
    """Return the evidence of some labels, but for a constant."""
    state, known = state_of(space, labels, parents), space.graph.model.log_prior_at(labels[:, None])
    return (
        ledger_of(space, state).sum() + _of_groups(space, state.groups, state.counts) + known.sum()
    )


class Move(NamedTuple):
    """A move of some `members` from `pair[0]` to `pair[1]`.

    It adds `rows` and `groups` to their sums, and `known` to the known labels' factors. After it,
    the two groups' bundles have the evidence `bundles`, and `of_pair` is `value`.
    """

    members: Array
    pair: Array
    rows: Array
    groups: Array
    known: Array
    counts: Array
    bundles: Array
    value: Array


def proposed(space: Space, state: State, profile: Array, mover: Array, target: Array) -> Move:
    """Return the move to another group of a mover whose vertices are in one."""
    sign, (ways, room, _) = np.array([-1.0, 1.0]), profile.shape
    members, columns, known, inner = (pick(array, mover) for array in space.movers[:4])
    pair = jnp.stack([pick(state.labels, members[0]), target])
    own = jnp.arange(room) == pair[:, None]
    within = (own[:, None] & (np.arange(ways) == 0)[:, None])[..., None]
    rows = sign[:, None, None, None] * (profile + within * inner)
    # The two rows cross the two columns in the bundles among the two groups.
    crossing = rows[:, ::-1, pair].swapaxes(0, 2)
    crossing = sum(crossing[:, :, at, None] * own[at, :, None] for at in (0, 1))
    strips = _crossed(state.halves, pair) + rows + crossing
    bundles = _of_strips(space, state.parents, strips, pair)
    groups, change = pick(state.groups, pair), sign[:, None] * columns
    opened = 1 * are_open(space, (groups + change)[:, 0], pair) - are_open(
        space, groups[:, 0], pair
    )
    under = pick(state.parents, pair) == jnp.arange(len(state.counts))[:, None]
    counts = state.counts + (under * opened).sum(1, jnp.int32)
    value = bundles.sum() + _of_groups(space, groups + change, counts)
    value = jnp.where(jnp.isfinite(value), value, FORBIDDEN)
    before, after = pick(known, jnp.minimum(pair, len(known) - 1))
    return Move(members, pair, rows, change, after - before, counts, bundles, value)


def against(space: Space, state: State, ledger: Array, move: Move) -> tuple[Array, Array]:
    """Return what a move would gain, and what it would add to two rows of the ledger."""
    before = _once(move.pair, *ledger.shape[1:]) * _crossed(ledger, move.pair)
    groups = _of_groups(space, pick(state.groups, move.pair), state.counts)
    return move.value - before.sum() - groups + move.known, move.bundles - before


def made(state: State, move: Move, accepted: Array) -> State:
    """Return the state after a move, if it is accepted."""
    how: Any = {"mode": "promise_in_bounds"}
    moving = jnp.where(accepted, move.members, len(state.labels))
    return state._replace(
        labels=state.labels.at[moving].set(move.pair[1], mode="drop", wrap_negative_indices=False),
        halves=state.halves.at[move.pair].add(accepted * move.rows, **how),
        groups=state.groups.at[move.pair].add(accepted * move.groups, **how),
        counts=jnp.where(accepted, move.counts, state.counts),
    )
