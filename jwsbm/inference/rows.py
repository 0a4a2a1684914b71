"""Cells sorted into rows on the host, with little memory beyond that of the result."""

from collections.abc import Sequence
from functools import partial
from itertools import groupby
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy import sparse

from jwsbm._compiling import padded_size
from jwsbm._data.hosts import ALONE, Hosts
from jwsbm._data.sorting import in_blocks
from jwsbm.inference.operators import Compressed, Listed, has_sparse_kernel

_ALIGNMENT = 64  # bytes; XLA on a CPU uses such an array where it lies, and copies any other


class Piece(NamedTuple):
    """Cells that each lie in the row `offset` of their vertex's rows, and count `factor` times."""

    vertex: np.ndarray
    offset: int
    column: np.ndarray
    values: np.ndarray
    factor: float = 1.0


def zeros(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """Return an array to fill, and then to put on a device."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + _ALIGNMENT, np.uint8)
    return raw[-raw.ctypes.data % _ALIGNMENT :][:size].view(dtype).reshape(shape)


def row_order(rows: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the stable order of some row numbers below `count`, and where each row starts in it.

    >>> [part.tolist() for part in row_order(np.array([2, 0, 2]), 3)]
    [[1, 0, 2], [0, 1, 1, 3]]
    """
    # A sparse matrix is made by a counting sort, several times faster than any other here.
    cells = np.ones(len(rows), bool), (rows, np.arange(len(rows), dtype=np.int32))
    matrix = sparse.csr_array(cells, (count, len(rows) + 1))
    return matrix.indices, matrix.indptr


def by_rows(
    shares: Sequence[Sequence[Piece]], n: int, width: int, dtype: Any, hosts: Hosts = ALONE
) -> Listed | Compressed:
    """Return a sparse matrix of n × `width` rows for each share, padded to one size and stacked."""
    size = padded_size(hosts.largest(max(sum(len(p.values) for p in own) for own in shares)))
    values, column = zeros((len(shares), size), dtype), zeros((len(shares), size), np.int32)
    starts = zeros((len(shares), n * width + 1), np.int32)
    for at, pieces in enumerate(shares):
        runs = [list(alike) for _, alike in groupby(pieces, _vertices_of)]
        counts = starts[at, 1:].reshape(n, width)
        for alike in runs:
            each = np.bincount(alike[0].vertex, minlength=n)
            for piece in alike:
                counts[:, piece.offset] += each
        free = np.cumsum(starts[at], out=starts[at])[:-1].reshape(n, width).copy()
        for alike in runs:
            _fill(alike, free, values[at], column[at])
    if jax.default_backend() == "cpu" and has_sparse_kernel():
        return Compressed(values, column, starts)  # type: ignore[arg-type]
    row = np.stack([np.searchsorted(one, np.arange(size), "right") - 1 for one in starts])
    return Listed(values, row.astype(np.int32), column, n * width)  # type: ignore[arg-type]


def _vertices_of(piece: Piece) -> Any:
    """Return a key that is the same for views of one array, which needs sorting only once."""
    return np.asarray(piece.vertex).__array_interface__


def _fill(alike: list[Piece], free: np.ndarray, values: np.ndarray, column: np.ndarray) -> None:
    """Write pieces with the same vertices at each row's first `free` place, and move those on."""
    order, first = row_order(alike[0].vertex, len(free))

    def write(piece: Piece, places: np.ndarray, block: slice) -> None:
        cells, to = order[block], places[block] + np.arange(block.start, block.stop)
        values[to], column[to] = piece.values[cells] * piece.factor, piece.column[cells]

    for piece in alike:
        places = np.repeat(free[:, piece.offset] - first[:-1], np.diff(first))
        in_blocks(partial(write, piece, places), len(order))
        free[:, piece.offset] += np.diff(first)
