"""A model laid out for work on labels: its cells, and each vertex's neighbours in chunks."""

from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jwsbm._compiling import padded_size
from jwsbm._data.layer import key_pairs, pair_keys
from jwsbm._model.assembly import Assembly
from jwsbm._model.terms import Model, groups_of_places, place, static
from jwsbm.inference.layout import Placement
from jwsbm.search.constants import BLOCK, CHUNK, LEAST_CELLS, LEAST_ROOM, LEAST_VERTICES, SMALL

Labels = Int[Array, " n"]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Graph:
    """Every array is padded with zeros to a common size, so that like networks compile once.

    Attributes:
        model: The model, without its ties. Padding vertices count 0 in every column.
        ends, values: The pairs that have a cell, with every channel that has one off the diagonal.
        row: Whose each chunk is: the vertex, times the number of directions, plus 1 for incoming.
        other, seen: The neighbours in each chunk, and the cells' values. Padding repeats one.
        first, slots: Where each vertex's neighbours lie in the flattened `other`, and how many.
        linked: Where non-edges have cells too, the edges' ends alone, for `first` and `slots`.
        bundles: The two groups of each row of a table of bundles.
        room: The most groups that a table holds.
    """

    model: Model
    ends: Int[Array, "2 cells"]
    values: Float[Array, "cells listed"]
    row: Int[Array, " chunks"]
    other: Int[Array, "chunks chunk"]
    seen: Float[Array, "chunks chunk listed"]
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
        bundles = np.pad(bundles, ((0, 0), (0, -bundles.shape[1] % BLOCK)), mode="edge")
        return replace(self, bundles=jax.device_put(bundles), room=room)


def pick(table: Array, rows: Array) -> Array:
    """Return `table[rows]`, for rows known to be in range. Checking them triples the time."""
    return table.at[rows].get(mode="promise_in_bounds", wrap_negative_indices=False)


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
    order, degrees = np.argsort(rows, kind="stable"), np.bincount(rows, minlength=n * ways)
    chunks = -(-degrees // CHUNK)
    row = np.repeat(np.arange(n * ways, dtype=np.int32), chunks)
    first_chunk, first_cell = np.cumsum(chunks) - chunks, np.cumsum(degrees) - degrees
    within = (np.arange(len(row)) - first_chunk[row])[:, None] * CHUNK + np.arange(CHUNK)
    half = order[first_cell[row, None] + within % degrees[row, None]]
    seen = values[half % max(m, 1)]
    seen[within >= degrees[row, None]] = 0

    def padded(array: np.ndarray, least: int = LEAST_CELLS, **how: Any) -> np.ndarray:
        extra = padded_size(len(array), least) - len(array)
        return np.pad(array, [(0, extra)] + [(0, 0)] * (array.ndim - 1), **how)

    few = 2 * LEAST_CELLS // CHUNK
    cast = jax.tree.map(lambda x: x.astype(placement.wide) if x.dtype.kind == "f" else x, model)
    arrays: dict[str, Any] = {
        "ends": padded(ends.T).T,
        "values": padded(values),
        "row": padded(row, few, constant_values=n * ways - 1),
        "other": padded(ends[::-1].ravel()[half], few),
        "seen": padded(seen, few),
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


def tally(graph: Graph, labels: Labels) -> tuple[Array, Array]:
    """Return the sums of every bundle, rows × channels, and of every group, room × columns."""
    model, (r, s) = graph.model, graph.bundles
    left, right = model.factors(model.columns.T)
    columns = jnp.concatenate([model.columns, (left * right).T], 1)
    groups, loops = jnp.split(
        jax.ops.segment_sum(columns, labels, graph.room), [model.columns.shape[1]], 1
    )
    rows = graph.place(*pick(labels, graph.ends))
    table = jax.ops.segment_sum(graph.values.astype(groups.dtype), rows, len(r))
    left, right = (part.T for part in model.factors(groups.T))
    back = 0 if model.directed else left[s] * right[r]
    pairs = left[r] * right[s] + jnp.where((r == s)[:, None], -loops[r], back)
    table = jnp.pad(table, ((0, 0), (0, model.channels - table.shape[1])))
    return table + jnp.pad(pairs, ((0, 0), (model.channels - model.outer, 0))), groups
