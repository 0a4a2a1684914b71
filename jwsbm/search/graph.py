"""A model laid out for work on labels: its cells, and each vertex's neighbours in chunks."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce, wraps
from math import gcd
from operator import add
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, PartitionSpec
from jaxtyping import Array, Float, Int

from jwsbm._compiling import padded_size
from jwsbm._model.terms import Model, groups_of_places, place, static
from jwsbm.families.arrays import namespace
from jwsbm.inference.layout import Placement
from jwsbm.search.constants import BLOCK, SMALL, TALLIED, UNROLLED

Labels = Int[Array, " n"]
IN_RANGE = "promise_in_bounds"
# The arrays of which each device has a share, and the axis along which those are joined.
SPLIT = {"ends": 1, "values": 0, "row": 0, "other": 1, "seen": 1, "first": 0, "slots": 0}


class Used(NamedTuple):
    """How far a graph's arrays are filled."""

    vertices: Any
    cells: Any
    chunks: Any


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
        used: The numbers of vertices, cells and chunks that are not padding, on any device.
        room: The most groups that a table holds.
        mesh: The devices that share the cells. A vertex has `slots` on only one of them.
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
    used: Used
    room: int = static()
    mesh: Mesh | None = static(default=None)

    @property
    def ways(self) -> int:
        """The number of directions."""
        return 2 if self.model.directed else 1

    @property
    def is_small(self) -> bool:
        """Whether it has the arrays that all small networks share, which may be mostly padding."""
        return self.model.n <= SMALL

    def summed(self, own: Array) -> Array:
        """Return the sum of what each device found in its share, within a `sharded` function."""
        return own if self.mesh is None else jax.lax.psum(own, self.mesh.axis_names)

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
        return replace(self, bundles=Placement(mesh=self.mesh).put(bundles), room=room)


def block_of(room: int) -> int:
    """Return how many bundles are evaluated at once: enough that a large table has few blocks."""
    return max(BLOCK, 4 * padded_size(room, 1))


def pick(table: Array, rows: Array) -> Array:
    """Return `table[rows]`, for rows known to be in range. Checking them triples the time."""
    return table.at[rows].get(mode=IN_RANGE, wrap_negative_indices=False)


def by_blocks(
    add: Callable[[Any, Any], Any], total: Any, size: int, stop: Any, start: Any = 0
) -> Any:
    """Fold `add(total, first)` over the blocks of this size that hold the rows up to `stop`."""
    return jax.lax.fori_loop(
        start // size, -(-stop // size), lambda at, x: add(x, at * size), total
    )


def rows_from(array: Array, first: Any, size: int, axis: int = 0) -> Array:
    """Return a block of an array."""
    return jax.lax.dynamic_slice_in_dim(array, first, size, axis, allow_negative_indices=False)


def added(table: Array, rows: Array, values: Array) -> Array:
    """Return the table with the values added to their rows, which are known to be in range."""
    return table.at[rows].add(values, mode=IN_RANGE, wrap_negative_indices=False)


def along_channels(table: Array, rows: Array, values: Array) -> Array:
    """Return Σ_c table[rows, c] values[..., c]."""
    return over_channels(pick(table, rows) * values)


def over_channels(values: Array) -> Array:
    """Sum along a short last axis. Written out, the sum joins the loop that makes its terms."""
    count = values.shape[-1]
    return values.sum(-1) if count > UNROLLED else reduce(add, jnp.unstack(values, axis=-1))


def sharded(work: Callable[..., Any]) -> Callable[..., Any]:
    """Make a function of a graph run on each of its devices. All must return the same."""

    @wraps(work)
    def on_each(graph: Graph, *others: Any) -> Any:
        if graph.mesh is None:
            return work(graph, *others)
        whole, names = PartitionSpec(), graph.mesh.axis_names
        split: Any = {name: PartitionSpec(*[None] * axis, names) for name, axis in SPLIT.items()}
        specs = replace(jax.tree.map(lambda _: whole, graph), **split), *[whole] * len(others)
        mapped = jax.shard_map(
            work, mesh=graph.mesh, in_specs=specs, out_specs=whole, check_vma=False
        )
        return mapped(graph, *others)

    return on_each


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
    size = gcd(len(graph.values), TALLIED[graph.is_small])

    # A block at a time, so that the wider copy of the values stays in the cache.
    def add_block(listed: Array, first: Any) -> Array:
        rows = graph.place(*pick(labels, rows_from(graph.ends, first, size, 1)))
        return added(listed, rows, rows_from(graph.values, first, size).astype(sums.dtype))

    nothing = jnp.zeros((graph.bundles.shape[1], graph.values.shape[1]), sums.dtype)
    listed = by_blocks(add_block, nothing, size, graph.used.cells)
    return Tally(graph.summed(listed), *jnp.split(sums, [model.columns.shape[1]], 1))


def bundle_sums(model: Model, own: Tally, r: Any, s: Any) -> Any:
    """Return every channel's sums, on the host or the device, where `own` lists these bundles."""
    xp, (left, right) = namespace(own.listed), (part.T for part in model.factors(own.groups.T))
    back = 0 if model.directed else left[s] * right[r]
    pairs = left[r] * right[s] + xp.where((r == s)[:, None], -own.loops[r], back)
    first = model.channels - model.outer
    missing = own.listed[:, first:] if own.listed.shape[1] > first else 0
    return xp.concatenate([own.listed[:, :first], pairs + missing], 1)
