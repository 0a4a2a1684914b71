"""From a model's cells to its `Graph`: on the host for any size, or under a trace.

On several devices each has a run of the vertices with all their neighbours, in the order that one
device would have them. So each vertex's sums are the same, however many share the work.
"""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import jax.numpy as jnp
import numpy as np

from jwsbm._compiling import padded_size
from jwsbm._data.layer import key_pairs, pair_keys
from jwsbm._data.sorting import even_runs, in_blocks, sort_rows
from jwsbm._model.assembly import Assembly
from jwsbm._model.terms import Channel, Model
from jwsbm.inference.layout import Placement
from jwsbm.inference.problem import Cells
from jwsbm.inference.rows import row_order, zeros
from jwsbm.search.graph import CHUNK, CHUNKS_AT_ONCE, SMALL, SPLIT, VERTICES_AT_ONCE, Graph, Used

_LEAST_CELLS = 1024  # to pad to: a smaller loop saves less than compiling costs
_SMALL_CELLS = 1 << 15  # the room that every small network gets, so that one program serves all
_MANY_CHANNELS = 64  # beyond which that room would take over 25 MB, and is not given


def traced_graph(model: Model, cells: Cells) -> Graph:
    """Lay a model out in JAX, with room for any degrees. A cell of zeros is padding."""
    n, ways = model.n + -model.n % VERTICES_AT_ONCE, 2 if model.directed else 1
    extra = 0, -len(cells.values) % _LEAST_CELLS or _LEAST_CELLS * (not len(cells.values))
    ends, values = jnp.pad(cells.ends, ((0, 0), extra)), jnp.pad(cells.values, (extra, (0, 0)))
    # Each end of each cell belongs to a row. Padding goes to one beyond the last, and is dropped.
    rows = jnp.where(
        values.any(1), ends * ways + np.array([[0], [ways - 1]], np.int32), n * ways
    ).ravel()
    order, degrees = jnp.argsort(rows), jnp.bincount(rows, length=n * ways).astype(jnp.int32)
    chunks, starts = -(-degrees // CHUNK), degrees.cumsum() - degrees
    before, size = chunks.cumsum() - chunks, len(rows) // CHUNK + n * ways
    chunk = jnp.arange(size + -size % CHUNKS_AT_ONCE, dtype=jnp.int32)
    row = jnp.repeat(jnp.arange(n * ways, dtype=jnp.int32), chunks, total_repeat_length=len(chunk))
    slot = (chunk - before[row]) * CHUNK + jnp.arange(CHUNK, dtype=jnp.int32)[:, None]
    end = order[jnp.minimum(starts[row] + slot % jnp.maximum(degrees[row], 1), len(rows) - 1)]
    other, seen = ends[::-1].ravel()[end], values[end % len(values)]
    seen *= (slot < degrees[row])[..., None]
    first, slots = CHUNK * before[::ways], CHUNK * chunks.reshape(n, ways).sum(1)
    used = Used(np.int32(model.n), np.int32(len(values)), np.int32(len(chunk)))
    first, slots = first.astype(jnp.int32), slots.astype(jnp.int32)
    return Graph(model.padded(n), ends, values, row, other, seen, first, slots, None, used)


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


def for_labels(assembly: Assembly, placement: Placement) -> Placement:
    """Return where the work on labels is done. Under covariates the host reads all the cells."""
    return placement._replace(mesh=None) if assembly.lists_non_edges else placement


def graph_of(assembly: Assembly, placement: Placement) -> Graph:
    """Lay a model out on the host, with little memory beyond that of the result."""
    model, (ends, values) = assembly.model, cells_of(assembly, placement.narrow)
    n, count = padded_size(model.n, SMALL), placement.hosts.largest(len(values))
    arrays, chunks = _neighbours(ends, values, n, model.directed, placement)
    arrays["linked"] = None
    if assembly.lists_non_edges:
        edges = ends[:, values[:, [layer.edges for layer in assembly.layers]].any(1)]
        slots = np.bincount(edges.ravel(), minlength=n).astype(np.int32)
        linked = edges[::-1].ravel()[np.argsort(edges.ravel(), kind="stable")]
        arrays |= {"first": slots.cumsum(dtype=np.int32) - slots, "slots": slots}
        arrays["linked"] = np.pad(linked, (0, padded_size(len(linked), _LEAST_CELLS) - len(linked)))
    size = padded_size(-(-count // placement.shares), _least_cells(n, values))
    arrays["ends"] = zeros((2, placement.shares * size), np.int32)
    arrays["values"] = zeros((placement.shares * size, values.shape[1]), values.dtype)
    arrays["ends"][:, : len(values)], arrays["values"][: len(values)] = ends, values
    placed = {name: placement.put(arrays.pop(name), SPLIT.get(name)) for name in list(arrays)}
    used = placement.put(Used(*np.array([model.n, min(count, size), chunks], np.int32)))
    untied = placement.put(placement.widened(replace(model.padded(n), ties=None)))
    return Graph(untied, **placed, used=used, mesh=placement.mesh)


def _least_cells(n: int, values: np.ndarray) -> int:
    return _SMALL_CELLS if n == SMALL and values.shape[1] <= _MANY_CHANNELS else _LEAST_CELLS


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
