"""From a model's channels, on the host, to its `Graph` on the devices.

On several devices each has a run of the vertices with all their neighbours, in the order that one
device would have them. So each vertex's sums are the same, however many share the work.
"""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import jax
import numpy as np

from jwsbm._compiling import padded_size
from jwsbm._data.layer import key_pairs, pair_keys
from jwsbm._data.sorting import even_runs, in_blocks, sort_rows
from jwsbm._model.assembly import Assembly
from jwsbm._model.terms import Channel
from jwsbm.inference.layout import Placement
from jwsbm.inference.rows import row_order, zeros
from jwsbm.search.constants import (
    AMPLE_ROOM,
    CHUNK,
    LEAST_CELLS,
    LEAST_ROOM,
    MANY_CHANNELS,
    SMALL,
    SMALL_CELLS,
)
from jwsbm.search.graph import SPLIT, Graph, Used


def cells_of(assembly: Assembly, dtype: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return this host's pairs that have a cell, 2 × cells, and their values by channel."""
    model, channels = assembly.model, assembly.channels
    listed = model.channels - model.outer
    # The first n cells of a count of pairs are the loops, which are summed with the vertices.
    missing = [Channel(*(part[model.n :] for part in cells)) for cells in channels[listed:]]
    channels = channels[:listed]
    if any(len(cells.values) for cells in missing):
        channels += [cells.rows(assembly.hosts.share(len(cells.values))) for cells in missing]
    if len({id(cells.source) for cells in channels}) == 1:
        return np.stack(channels[0][:2]), np.stack([c.values for c in channels], 1, dtype=dtype)
    own = {id(c.source): pair_keys(c.source, c.target, model.n, model.directed) for c in channels}
    keys = np.unique(np.concatenate(list(own.values())))
    rows = {name: np.searchsorted(keys, part) for name, part in own.items()}
    values = np.zeros((len(keys), len(channels)), dtype)
    for at, cells in enumerate(channels):
        values[rows[id(cells.source)], at] = cells.values
    return np.stack(key_pairs(keys, model.n)), values


def placed_cells(
    ends: np.ndarray, values: np.ndarray, placement: Placement, least: int = LEAST_CELLS
) -> dict[str, Any]:
    """Return cells on the devices, in even shares that are padded with zeros."""
    shares = placement.shares
    size = padded_size(placement.hosts.largest(-(-len(values) // shares)), least)
    arrays = {
        "ends": zeros((2, shares * size), np.int32),
        "values": zeros((shares * size, values.shape[1]), values.dtype),
    }
    arrays["ends"][:, : len(values)], arrays["values"][: len(values)] = ends, values
    return {name: placement.put(arrays.pop(name), SPLIT[name]) for name in list(arrays)}


def for_labels(assembly: Assembly, placement: Placement) -> Placement:
    """Return where the work on labels is done. Under covariates the host reads all the cells."""
    return placement._replace(mesh=None) if _lists_non_edges(assembly) else placement


def graph_of(assembly: Assembly, placement: Placement, most: int) -> Graph:
    """Lay a model out for work on labels, with about `most` groups at most."""
    model, (ends, values) = assembly.model, cells_of(assembly, placement.narrow)
    n, m = padded_size(model.n, SMALL), assembly.hosts.total(len(values))
    arrays, chunks = _neighbours(ends, values, n, model.directed, placement)
    if _lists_non_edges(assembly):
        edges = ends[:, values[:, [layer.edges for layer in assembly.layers]].any(1)]
        slots = np.bincount(edges.ravel(), minlength=n).astype(np.int32)
        linked = edges[::-1].ravel()[np.argsort(edges.ravel(), kind="stable")]
        arrays |= {"first": slots.cumsum(dtype=np.int32) - slots, "slots": slots}
        arrays["linked"] = np.pad(linked, (0, padded_size(len(linked), LEAST_CELLS) - len(linked)))
    placed = {name: placement.put(arrays.pop(name), SPLIT.get(name)) for name in list(arrays)}
    placed |= placed_cells(ends, values, placement, _least_cells(n, values))
    cells = min(placement.hosts.largest(len(values)), len(placed["values"]) // placement.devices)
    placed["used"] = placement.put(Used(*np.array([model.n, cells, chunks], np.int32)))
    cast = jax.tree.map(lambda x: x.astype(placement.wide) if x.dtype.kind == "f" else x, model)
    bare = placement.put(replace(cast.padded(n), ties=None))
    placed = {"bundles": None, "linked": None} | placed
    graph = Graph(bare, **placed, room=0, mesh=placement.mesh)
    # A table with about as many rows as there are cells adds little to a sweep.
    ample = min(2 ** int(np.log2(2 * m + 1) / 2), padded_size(min(4 * most, AMPLE_ROOM), 1))
    room = max(LEAST_ROOM, 0 if n <= SMALL else ample)
    return graph.with_room(min(room, n))


def _least_cells(n: int, values: np.ndarray) -> int:
    return SMALL_CELLS if n == SMALL and values.shape[1] <= MANY_CHANNELS else LEAST_CELLS


def _lists_non_edges(assembly: Assembly) -> bool:
    return any(layer.existence and layer.existence.reweighted for layer in assembly.layers)


def _neighbours(
    ends: np.ndarray, values: np.ndarray, n: int, directed: bool, placement: Placement
) -> tuple[dict[str, Any], int]:
    """Return this host's arrays of `Graph` for the neighbours, and the most chunks on a device."""
    hosts, shares, ways = placement.hosts, placement.shares, 2 if directed else 1
    cuts = np.array([0, n])
    if placement.devices > 1:
        degrees = hosts.total(sum(np.bincount(end, minlength=n) for end in ends))
        device = even_runs(degrees + CHUNK // 2 * (degrees > 0), placement.devices)
        cuts = np.searchsorted(device, hosts.index * shares + np.arange(shares + 1))
    if hosts.count > 1:
        ends, values = _with_their_ends(ends, values, device // shares, directed, placement)
    order, starts = row_order(np.r_[ends[0] * ways, ends[1] * ways + ways - 1], n * ways)
    chunks = -(-np.diff(starts) // CHUNK)
    most = max(int(chunks[a * ways : b * ways].sum()) for a, b in pairwise(cuts))
    most, least = hosts.largest(most), _least_cells(n, values)
    size = padded_size(most, 2 * least // CHUNK)
    row = np.full((shares, size), n * ways - 1, np.int32)
    other = zeros((CHUNK, shares, size), np.int32)
    seen = zeros((*other.shape, values.shape[1]), values.dtype)
    first, slots = np.zeros((2, shares, n), np.int32)
    for at, (low, high) in enumerate(pairwise(cuts)):
        own = chunks[low * ways : high * ways]
        before, count = np.cumsum(own) - own, int(own.sum())
        row[at, :count] = np.repeat(np.arange(low * ways, high * ways, dtype=np.int32), own)
        first[at, low:high] = CHUNK * before[::ways]
        slots[at, low:high] = CHUNK * own.reshape(-1, ways).sum(1)

        def fill(block: slice, at: int = at, low: int = low, before: Any = before) -> None:
            rows = row[at, block]
            start = (np.arange(block.start, block.stop) - before[rows - low * ways]) * CHUNK
            cell, degree = starts[rows], starts[rows + 1] - starts[rows]
            for slot in range(CHUNK):
                turned, half = np.divmod(order[cell + (start + slot) % degree], len(values))
                other[slot, at, block] = ends[1 - turned, half]
                seen[slot, at, block] = values.take(half, 0) * (start + slot < degree)[:, None]

        in_blocks(fill, count)
    return {
        "seen": seen.reshape(CHUNK, shares * size, -1),
        "other": other.reshape(CHUNK, -1),
        "row": row.ravel(),
        "first": first.ravel(),
        "slots": slots.ravel(),
    }, most


def _with_their_ends(
    ends: np.ndarray, values: np.ndarray, homes: np.ndarray, directed: bool, placement: Placement
) -> tuple[np.ndarray, np.ndarray]:
    """Return every cell that touches this host's vertices, in the order of their pairs."""
    keys = pair_keys(ends[0], ends[1], n := len(homes), directed)
    keys, values = placement.hosts.dealt([keys, values], *homes[ends])
    if (keys[1:] < keys[:-1]).any():
        keys, (rows,) = sort_rows(keys, [np.arange(len(keys))])
        values = values[rows]
    return np.stack(key_pairs(keys, n)), values
