"""A model laid out for work on labels: its cells, and each vertex's neighbours in chunks."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int
from scipy import sparse

from jwsbm._compiling import padded_size
from jwsbm._data.layer import key_pairs, pair_keys
from jwsbm._model.assembly import Assembly
from jwsbm._model.terms import Model, groups_of_places, place, static
from jwsbm.families.arrays import namespace
from jwsbm.inference.layout import Placement
from jwsbm.search.constants import (
    BLOCK,
    CHUNK,
    LEAST_CELLS,
    LEAST_ROOM,
    LEAST_VERTICES,
    SMALL,
    UNROLLED,
)

Labels = Int[Array, " n"]
IN_RANGE = "promise_in_bounds"


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Graph:
    """Every array is padded with zeros to a common size, so that like networks compile once.

    Attributes:
        model: The model, without its ties. Padding vertices count 0 in every column.
        ends, values: The pairs that have a cell, with every channel that has one off the diagonal.
        row: Whose each chunk is: the vertex, times the number of directions, plus 1 for incoming.
        other, seen: The neighbours in each chunk, and the cells' values. Padding repeats one. The
            chunks lie along the long axis, so that a chunk's sum is a few passes with no reduction.
        first, slots: Where each vertex's neighbours lie, counted chunk by chunk, and how many.
        linked: Where non-edges have cells too, the edges' ends alone, for `first` and `slots`.
        bundles: The two groups of each row of a table of bundles.
        room: The most groups that a table holds.
    """

    model: Model
    ends: Int[Array, "2 cells"]
    values: Float[Array, "cells listed"]
    row: Int[Array, " chunks"]
    other: Int[Array, "chunk chunks"]
    seen: Float[Array, "chunk chunks listed"]
    first: Int[Array, " n"]
    slots: Int[Array, " n"]
    bundles: Int[Array, "2 rows"]
    linked: Int[Array, " ends"] | None
    room: int = static()

    @property
    def ways(self) -> int:
        """The number of directions."""
        return 2 if self.model.directed else 1

    def place(self, own: Any, other: Any, way: Any = 0) -> Any:
        """Return the row of the bundle from `own` to `other`, or with `way` 1 the reverse."""
        if not self.model.directed:
            return place(own, other, False)
        turn = way * (other - own)
        return place(own + turn, other - turn, True)

    def with_room(self, room: int) -> "Graph":
        """Return the graph with tables for this many groups."""
        bundles = groups_of_places(room, self.model.directed)
        bundles = np.pad(bundles, ((0, 0), (0, -bundles.shape[1] % block_of(room))), mode="edge")
        return replace(self, bundles=jax.device_put(bundles), room=room)


def block_of(room: int) -> int:
    """Return how many bundles are evaluated at once: enough that a large table has few blocks."""
    return max(BLOCK, 4 * padded_size(room, 1))


def pick(table: Array, rows: Array) -> Array:
    """Return `table[rows]`, for rows known to be in range. Checking them triples the time."""
    return table.at[rows].get(mode=IN_RANGE, wrap_negative_indices=False)


def along_channels(table: Array, rows: Array, values: Array) -> Array:
    """Return Σ_c table[rows, c] values[..., c]. Without a short last axis, it is all one loop."""
    count = table.shape[1]
    if count > UNROLLED:
        return (pick(table, rows) * values).sum(-1)
    return jnp.asarray(
        sum(pick(table.ravel(), count * rows + c) * values[..., c] for c in range(count))
    )


def cells_of(assembly: Assembly, dtype: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct pairs that have a cell, 2 × cells, and each one's values by channel."""
    model, channels = assembly.model, assembly.channels
    listed = model.channels - model.outer
    # The first n cells of a count of pairs are the loops, which are summed with the vertices.
    missing = [type(cells)(*(part[model.n :] for part in cells)) for cells in channels[listed:]]
    channels = channels[:listed] + (missing if any(len(c.values) for c in missing) else [])
    if len({id(cells.source) for cells in channels}) == 1:
        return np.stack(channels[0][:2]), np.stack([c.values for c in channels], 1, dtype=dtype)
    own = {id(c.source): pair_keys(c.source, c.target, model.n, model.directed) for c in channels}
    keys = np.unique(np.concatenate(list(own.values())))
    rows = {name: np.searchsorted(keys, part) for name, part in own.items()}
    values = np.zeros((len(keys), len(channels)), dtype)
    for at, cells in enumerate(channels):
        values[rows[id(cells.source)], at] = cells.values
    return np.stack(key_pairs(keys, model.n)), values


def graph_of(assembly: Assembly, placement: Placement) -> Graph:
    """Lay a model out on the default device."""
    model, (ends, values) = assembly.model, cells_of(assembly, placement.narrow)
    ways, m = 2 if model.directed else 1, len(values)
    n = padded_size(model.n, least=LEAST_VERTICES)
    rows = np.r_[ends[0] * ways, ends[1] * ways + ways - 1]
    # A sparse matrix is made by a counting sort, several times faster than any other here.
    cells = np.arange(2 * m, dtype=np.int32)
    by_row = sparse.csr_array((np.ones(2 * m, bool), (rows, cells)), (n * ways, 2 * m + 1))
    order, first_cell, degrees = by_row.indices, by_row.indptr[:-1], np.diff(by_row.indptr)
    del rows, cells, by_row
    chunks = -(-degrees // CHUNK)
    row = np.repeat(np.arange(n * ways, dtype=np.int32), chunks)
    first_chunk, few = np.cumsum(chunks) - chunks, 2 * LEAST_CELLS // CHUNK
    other = np.zeros((CHUNK, padded_size(len(row), few)), np.int32)
    seen = np.zeros((*other.shape, values.shape[1]), values.dtype)
    start, degree, cell = (
        (np.arange(len(row)) - first_chunk[row]) * CHUNK,
        degrees[row],
        first_cell[row],
    )
    for slot in range(CHUNK):
        turned, half = np.divmod(order[cell + (start + slot) % degree], max(m, 1))
        other[slot, : len(row)] = ends[1 - turned, half]
        seen[slot, : len(row)] = values.take(half, 0) * (start + slot < degree)[:, None]

    def padded(array: np.ndarray, least: int = LEAST_CELLS, **how: Any) -> np.ndarray:
        extra = padded_size(len(array), least) - len(array)
        return np.pad(array, [(0, extra)] + [(0, 0)] * (array.ndim - 1), **how)

    cast = jax.tree.map(lambda x: x.astype(placement.wide) if x.dtype.kind == "f" else x, model)
    arrays: dict[str, Any] = {
        "ends": padded(ends.T).T,
        "values": padded(values),
        "row": padded(row, few, constant_values=n * ways - 1),
        "other": other,
        "seen": seen,
        "first": (CHUNK * first_chunk[::ways]).astype(np.int32),
        "slots": (CHUNK * chunks.reshape(n, ways).sum(1)).astype(np.int32),
        "bundles": None,
        "linked": None,
    }
    if any(layer.existence and layer.existence.reweighted for layer in assembly.layers):
        edges = ends[:, values[:, [layer.edges for layer in assembly.layers]].any(1)]
        slots = np.bincount(edges.ravel(), minlength=n).astype(np.int32)
        linked = edges[::-1].ravel()[np.argsort(edges.ravel(), kind="stable")]
        arrays |= {"first": slots.cumsum(dtype=np.int32) - slots, "slots": slots}
        arrays["linked"] = padded(linked)
    graph = Graph(replace(cast.padded(n), ties=None), **arrays, room=0)
    # A table with about as many rows as there are cells adds little to a sweep.
    room = max(min(n // 2, LEAST_ROOM), 0 if n <= SMALL else 2 ** int(np.log2(2 * m + 1) / 2))
    return jax.device_put(graph).with_room(min(room, n))


class Tally(NamedTuple):
    """The sums at some labels: of each bundle's cells, and of each group's columns and loops."""

    listed: Float[Array, "rows listed"]
    groups: Float[Array, "room columns"]
    loops: Float[Array, "room outer"]


def tally(graph: Graph, labels: Labels) -> Tally:
    """Return the sums at these labels."""
    model = graph.model
    left, right = model.factors(model.columns.T)
    columns = jnp.concatenate([model.columns, (left * right).T], 1)
    sums = jax.ops.segment_sum(columns, labels, graph.room, mode=IN_RANGE)
    rows = graph.place(pick(labels, graph.ends[0]), pick(labels, graph.ends[1]))
    listed = jax.ops.segment_sum(graph.values.astype(sums.dtype), rows, graph.bundles.shape[1])
    return Tally(listed, *jnp.split(sums, [model.columns.shape[1]], 1))


def bundle_sums(model: Model, own: Tally, r: Any, s: Any) -> Any:
    """Return every channel's sums, on the host or the device, where `own` lists these bundles."""
    xp, (left, right) = namespace(own.listed), (part.T for part in model.factors(own.groups.T))
    back = 0 if model.directed else left[s] * right[r]
    pairs = left[r] * right[s] + xp.where((r == s)[:, None], -own.loops[r], back)
    first = model.channels - model.outer
    missing = own.listed[:, first:] if own.listed.shape[1] > first else 0
    return xp.concatenate([own.listed[:, :first], pairs + missing], 1)
