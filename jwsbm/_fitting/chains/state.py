"""One chain's labels with their sums, and the exact change in the evidence when a vertex moves.

A move changes the bundles of two groups. So that it writes only their two rows, a bundle's sums are
kept in two halves: that from r to s is `halves[r, 0, s] + halves[s, -1, r]`.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jwsbm._blocks import pick
from jwsbm._compiling import padded_size
from jwsbm._model.assembly import Assembly
from jwsbm._model.objective import of_attributes, of_bundles
from jwsbm._model.terms import FORBIDDEN, Model, static
from jwsbm.families.special import gammaln
from jwsbm.search.layout import cells_of

_WINDOWS = 16, 256  # neighbours read at once: enough for most vertices, within these bounds


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Space:
    """A model laid out for moving one vertex at a time. Arrays are padded with zeros.

    Attributes:
        model: With `directed` false where the two directions share their bundles.
        ends, values: The pairs that have a cell, and the cells by channel.
        first: Where each vertex's cells begin in `other`, `way` and `seen`. Way 1 is incoming.
        peers: For each vertex, the number of others on its side.
        by_count: For each side and number of groups, what that number adds to log p(groups).
        room: The most groups that the tables hold.
    """

    model: Model
    ends: Int[Array, "2 cells"]
    values: Float[Array, "cells channels"]
    first: Int[Array, " n+1"]
    other: Int[Array, " slots"]
    way: Int[Array, " slots"]
    seen: Float[Array, "slots channels"]
    peers: Float[Array, " n"]
    by_count: Float[Array, "2 counts"]
    window: int = static()
    room: int = static()

    @property
    def ways(self) -> int:
        """The number of directions."""
        return 2 if self.model.directed else 1


class State(NamedTuple):
    """Labels with their sums. `counts` are the filled groups of each side."""

    labels: Int[Array, " n"]
    halves: Float[Array, "room ways room channels"]
    groups: Float[Array, "room columns"]
    counts: Int[Array, " 2"]


def space_of(assembly: Assembly, by_count: np.ndarray, room: int) -> Space:
    """Lay a model out on the default device, in double precision."""
    model, (ends, values) = assembly.model, cells_of(assembly, float)
    n, directed = padded_size(model.n, least=16), model.directed and model.ties is None
    owner, order = ends.ravel(), np.argsort(ends.ravel(), kind="stable")
    degrees = np.bincount(owner, minlength=n)
    window = min(padded_size(int(np.quantile(degrees[: model.n], 0.8)), _WINDOWS[0]), _WINDOWS[1])
    way, cell = np.divmod(order, max(len(values), 1))

    def padded(array: np.ndarray, size: int) -> np.ndarray:
        return np.pad(array, [(0, size - len(array))] + [(0, 0)] * (array.ndim - 1))

    cells, slots = padded_size(len(values), least=32), padded_size(len(order) + window, least=64)
    own = ("columns", "sides", "log_prior")
    vertices: dict[str, Any] = {name: padded(getattr(model, name), n) for name in own}
    values = np.pad(values, ((0, 0), (0, model.channels - values.shape[1])))
    arrays: dict[str, Any] = {
        "ends": padded(ends.T, cells).T.astype(np.int32),
        "values": padded(values, cells),
        "first": np.r_[0, degrees.cumsum()].astype(np.int32),
        "other": padded(ends[::-1].ravel()[order], slots).astype(np.int32),
        "way": padded(way * directed, slots).astype(np.int32),
        "seen": padded(values[cell], slots),
        "peers": padded(np.bincount(model.sides)[model.sides] - 1.0, n),
        "by_count": padded(by_count.T, n + 2).T,
    }
    model = replace(model, ties=None, directed=directed, **vertices)
    return jax.device_put(Space(model, **arrays, window=window, room=room))


def state_of(space: Space, labels: Array) -> State:
    """Return labels with their sums."""
    model, room = space.model, space.room
    left, right = model.factors(model.columns.T)
    columns = jnp.column_stack([model.columns, (left * right).T, model.sides])
    sums = jax.ops.segment_sum(columns, labels, room)
    groups, loops, second = jnp.split(sums, [model.columns.shape[1], columns.shape[1] - 1], 1)
    r, s = pick(labels, space.ends)
    out = jax.ops.segment_sum(space.values, r * room + s, room * room).reshape(room, room, -1)
    left, right = (part.T for part in model.factors(groups.T))
    pairs = left[:, None] * right - jnp.eye(room)[..., None] * loops
    out += jnp.pad(pairs, ((0, 0), (0, 0), (model.channels - model.outer, 0)))
    halves = jnp.pad(out[:, None], ((0, 0), (0, space.ways - 1), (0, 0), (0, 0)))
    filled, second = (groups[:, 0] > 0.5).sum(), (second > 0.5).sum()
    return State(labels, halves, groups, jnp.stack([filled - second, second]))


def profiles(space: Space, states: State, vertices: Array) -> Float[Array, "chains ways room c"]:
    """Return, in each chain, one vertex's sums to each group, itself left out."""
    model, room, chains = space.model, space.room, len(vertices)
    first, last = pick(space.first, vertices), pick(space.first, vertices + 1)
    offset = jnp.arange(chains, dtype=jnp.int32)[:, None]

    def add_window(at: Any, total: Array) -> Array:
        slots = first[:, None] + at * space.window + jnp.arange(space.window, dtype=jnp.int32)
        # The last slot is padding, and holds zeros.
        slots = jnp.where(slots < last[:, None], slots, len(space.other) - 1)
        group = pick(states.labels.ravel(), offset * model.n + pick(space.other, slots))
        rows = (offset * space.ways + pick(space.way, slots)) * room + group
        return total.at[rows].add(pick(space.seen, slots), mode="promise_in_bounds")

    own = pick(model.columns, vertices)[:, None]
    inside = jax.vmap(pick)(states.labels, vertices)[:, None] == jnp.arange(room)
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


def _once(space: Space, pair: Array) -> Float[Array, "2 ways room"]:
    """Return the factors that leave each of two groups' bundles once. Zeros have no evidence."""
    group, way = jnp.arange(space.room), jnp.arange(space.ways)[:, None]
    own = (group == pair[:, None])[:, None]
    again = (own & (way > 0)) | ((group == pair[0]) & (jnp.arange(2) == 1)[:, None, None])
    return jnp.where(again, 0.0, jnp.where(own & (space.ways == 1), 0.5, 1.0))


def _of_strips(space: Space, strips: Array, pair: Array) -> Float[Array, "2 ways room"]:
    sums = (_once(space, pair)[..., None] * strips).reshape(-1, strips.shape[-1])
    within = jnp.broadcast_to((jnp.arange(space.room) == pair[:, None])[:, None], strips.shape[:-1])
    return of_bundles(space.model, sums, within.ravel()).reshape(within.shape)


def _of_groups(space: Space, groups: Array, counts: Array) -> Float[Array, ""]:
    own = of_attributes(space.model, groups)
    if not space.model.equal_sizes:
        own += gammaln(groups[:, 0] + 1)
    return own.sum() + space.by_count[np.arange(2), counts].sum()


def of_pair(space: Space, state: State, pair: Array) -> Float[Array, ""]:
    """Return the part of the evidence that changes when two groups trade vertices."""
    bundles = _of_strips(space, _crossed(state.halves, pair), pair)
    return bundles.sum() + _of_groups(space, state.groups[pair], state.counts)


def ledger_of(space: Space, state: State) -> Float[Array, "room ways room"]:
    """Return every bundle's evidence, in halves. Single moves keep it, which halves their cost."""
    out, room = state.halves[:, 0], space.room
    r, s = (
        np.indices((room, room)).reshape(2, -1) if space.model.directed else np.triu_indices(room)
    )
    sums = out[r, s] if space.model.directed else out[r, s] + (r != s)[:, None] * out[s, r]
    return (
        jnp.zeros((room, space.ways, room)).at[r, 0, s].set(of_bundles(space.model, sums, r == s))
    )


class Move(NamedTuple):
    """A vertex's move from `pair[0]` to `pair[1]`.

    It adds `rows` and `groups` to their sums. After it, `counts` groups are filled, the two groups'
    bundles have the evidence `bundles`, and `of_pair` is `value`.
    """

    vertex: Array
    pair: Array
    rows: Array
    groups: Array
    counts: Array
    bundles: Array
    value: Array


def proposed(space: Space, state: State, profile: Array, vertex: Array, target: Array) -> Move:
    """Return the move of a vertex to another group."""
    model, sign = space.model, np.array([-1.0, 1.0])
    pair, rows = (
        jnp.stack([pick(state.labels, vertex), target]),
        sign[:, None, None, None] * profile,
    )
    # The two rows cross the two columns in the bundles among the two groups.
    signs = (jnp.arange(space.room) == pair[1]) * 1.0 - (jnp.arange(space.room) == pair[0])
    crossing = profile[::-1, pair].swapaxes(0, 1)[:, :, None] * signs[:, None]
    bundles = _of_strips(space, _crossed(state.halves, pair) + rows + crossing, pair)
    groups, change = pick(state.groups, pair), sign[:, None] * pick(model.columns, vertex)
    filled = (groups[1, 0] < 0.5) * 1 - (groups[0, 0] < 1.5)
    counts = state.counts + filled * (jnp.arange(2) == pick(model.sides, vertex))
    value = bundles.sum() + _of_groups(space, groups + change, counts)
    value = jnp.where(jnp.isfinite(value), value, FORBIDDEN)
    return Move(vertex, pair, rows, change, counts, bundles, value)


def against(space: Space, state: State, ledger: Array, move: Move) -> tuple[Array, Array]:
    """Return what a move would gain, and what it would add to two rows of the ledger."""
    before = _once(space, move.pair) * _crossed(ledger, move.pair)
    groups = _of_groups(space, pick(state.groups, move.pair), state.counts)
    return move.value - before.sum() - groups, move.bundles - before


def made(state: State, move: Move, accepted: Array) -> State:
    """Return the state after a move, if it is accepted."""
    how: Any = {"mode": "promise_in_bounds"}
    return State(
        state.labels.at[move.vertex].add(accepted * (move.pair[1] - move.pair[0]), **how),
        state.halves.at[move.pair].add(accepted * move.rows, **how),
        state.groups.at[move.pair].add(accepted * move.groups, **how),
        jnp.where(accepted, move.counts, state.counts),
    )
