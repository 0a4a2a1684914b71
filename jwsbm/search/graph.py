"""A model laid out for work on labels: its cells, and each vertex's neighbours in chunks."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import wraps
from math import gcd
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.sharding import Mesh, PartitionSpec
from jaxtyping import Array, Float, Int

from jwsbm._blocks import IN_RANGE, added, by_blocks, pick, rows_from, with_rows
from jwsbm._model.terms import Model, Table, block_of, groups_of, place, places, rows_of, static

Labels = Int[Array, " n"]

SMALL = 512  # vertices, up to which one vertex can be much of a bundle, and n × K is little work
CHUNK = 8  # neighbours that are summed before one scatter, which is far slower than a sum
VERTICES_AT_ONCE, CHUNKS_AT_ONCE = 32, 128  # in the loops over a small network
_TALLIED, _TALLIED_IF_SMALL = 8192, 512  # cells that are added to their bundles at once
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
        model: The model, with its fixed priors and without its ties. Padding vertices count 0 in
            every column.
        ends, values: The pairs that have a cell, with every channel that has one off the diagonal.
        row: Whose each chunk is: the vertex, times the number of directions, plus 1 for incoming.
        other, seen: The neighbours in each chunk, and the cells' values. Padding repeats one. The
            chunks lie along the long axis, so that a chunk's sum is a few passes with no reduction.
        first, slots: Where each vertex's neighbours lie, counted chunk by chunk, and how many.
        linked: Where non-edges have cells too, the edges' ends alone, for `first` and `slots`.
        used: The numbers of vertices, cells and chunks that are not padding, on any device.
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
    linked: Int[Array, " ends"] | None
    used: Used
    mesh: Mesh | None = static(default=None)

    @property
    def ways(self) -> int:
        """The number of directions."""
        return 2 if self.model.directed else 1

    @property
    def is_small(self) -> bool:
        """Whether its moves are scored exactly. Its arrays may then be mostly padding."""
        return self.model.n <= SMALL

    @property
    def real(self) -> Array:
        """Which vertices are not padding."""
        return self.model.columns[:, 0] > 0

    @property
    def cells_at_once(self) -> int:
        """The size of a block of cells. A wider copy of its values stays in the cache."""
        return gcd(len(self.values), _TALLIED_IF_SMALL if self.is_small else _TALLIED)

    def summed(self, share: Array) -> Array:
        """Return the sum of what each device found in its share, within a `sharded` function."""
        return share if self.mesh is None else jax.lax.psum(share, self.mesh.axis_names)

    def place(self, group: Any, other: Any, way: Any = 0) -> Any:
        """Return the row of the bundle from `group` to `other`, or with `way` 1 the reverse."""
        return place_of(self.model, group, other, way)


def place_of(model: Model, group: Any, other: Any, way: Any = 0) -> Any:
    """`Graph.place`, for a model alone."""
    if not model.directed:
        return place(group, other, False)
    turn = way * (other - group)
    return place(group + turn, other - turn, True)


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


def tally(graph: Graph, labels: Labels, sides: Int[Array, " room"]) -> Table:
    """Return the sums at these labels. `sides` has each group's side, and −1 beyond the last."""
    model, room, cells = graph.model, len(sides), graph.cells_at_once
    left, right = model.factors(model.columns.T)
    columns = jnp.concatenate([model.columns, (left * right).T], 1)
    sums = jax.ops.segment_sum(columns, labels, room, mode=IN_RANGE)
    groups, loops = jnp.split(sums, [model.columns.shape[1]], 1)
    lefts, rights = (factor.T for factor in model.factors(groups.T))
    used, size = places((sides >= 0).sum(dtype=jnp.int32), model.directed), block_of(room)

    def add_cells(bundles: Array, first: Any) -> Array:
        rows = graph.place(*pick(labels, rows_from(graph.ends, first, cells, 1)))
        values = rows_from(graph.values, first, cells).astype(sums.dtype)
        return added(bundles, rows, jnp.pad(values, ((0, 0), (0, model.channels - len(values.T)))))

    def add_pairs(bundles: Array, first: Any) -> Array:
        rows = first + jnp.arange(size, dtype=jnp.int32)
        r, s = groups_of(jnp.minimum(rows, used - 1), model.directed)
        back = 0 if model.directed else pick(lefts, s) * pick(rights, r)
        pairs = pick(lefts, r) * pick(rights, s) + jnp.where(
            (r == s)[:, None], -pick(loops, r), back
        )
        pairs = jnp.pad(pairs * (rows < used)[:, None], ((0, 0), (model.channels - model.outer, 0)))
        return with_rows(bundles, rows_from(bundles, first, size) + pairs, first)

    bundles = jnp.zeros((rows_of(room, model.directed), model.channels), sums.dtype)
    bundles = graph.summed(by_blocks(add_cells, bundles, cells, graph.used.cells))
    if model.outer:
        bundles = by_blocks(add_pairs, bundles, size, used)
    diagonal = graph.place(*[jnp.arange(room)] * 2)
    return Table(bundles, jnp.zeros(len(bundles), bool).at[diagonal].set(True), used, groups)
