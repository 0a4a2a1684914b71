"""How much a file may claim. Each check comes before the memory that it guards is taken."""

import math
from collections.abc import Sequence
from typing import Any

from jwsbm._data.network import check_size
from jwsbm.errors import InputError

MAX_BYTES = 8 << 30
MAX_CELLS = 1_000_000_000
# Edge lists compress up to about 20 times.
MAX_EXPANSION = 100
# A matrix of mostly zeros compresses far more. As an array it is quick to scan at this size.
ARRAY_BYTES = 256 << 20
# As text it is slow to parse, so it must shrink less than one repeated line does, or be small.
TEXT_EXPANSION = 300
TEXT_BYTES = 16 << 20
# A vertex that nothing mentions costs the file no bytes. This many are made in a moment.
FREE_VERTICES = 1_000_000
VERTICES_PER_ENTRY = 20
CELLS_PER_ENTRY = 1_000
# Only constant data packs tighter than this many values to a byte.
VALUES_PER_BYTE = 100
FREE_VALUES = 5_000_000
# Every layer is built on its own, however empty it is.
MAX_STACK = 10_000


def check_file(size: int) -> None:
    """Refuse a file of too many bytes."""
    if size > MAX_BYTES:
        raise InputError(
            f"Its {size / 2**30:,.1f} GiB are more than the limit of {MAX_BYTES >> 30} GiB. Load "
            "the edges in Python and pass them to Network.from_edges."
        )


def check_unpacked(unpacked: int, packed: int, arrays: bool = False) -> None:
    """Refuse `packed` bytes that would grow past their allowance."""
    free = ARRAY_BYTES if arrays else max(TEXT_BYTES, min(ARRAY_BYTES, TEXT_EXPANSION * packed))
    limit = min(MAX_BYTES, max(free, MAX_EXPANSION * packed))
    if unpacked > limit:
        raise InputError(
            f"It unpacks to more than {limit >> 20:,} MiB, the limit for a file of its size. If "
            "that is right, save it without compression."
        )


def check_cells(shape: Sequence[int]) -> None:
    """Refuse a dense array of too many cells."""
    if math.prod(map(int, shape)) > MAX_CELLS:
        raise InputError(
            f"It declares a dense array of {' × '.join(f'{size:,}' for size in shape)} cells, more "
            f"than the limit of {MAX_CELLS:,}. Save it as a sparse matrix or an edge list."
        )


def check_values(count: int, packed: int) -> None:
    """Refuse more edges or cells of a table than `packed` bytes could hold of real data."""
    limit = min(MAX_CELLS, max(FREE_VALUES, VALUES_PER_BYTE * packed))
    if count > limit:
        raise InputError(
            f"It holds more than {limit:,} values, the limit for a file of its size. If that is "
            "right, save it as CSV or without compression."
        )


def check_vertices(n: int, entries: int) -> None:
    """Refuse a declared number of vertices that the file's edges and labels cannot account for."""
    check_size(n)
    limit = FREE_VERTICES + VERTICES_PER_ENTRY * entries
    if n > limit:
        raise InputError(
            f"It declares {n:,} vertices, more than the limit of {limit:,} for a file that lists "
            f"so little, as nearly all would have no edge. Correct the size, or give an edge list "
            "without one."
        )


def check_sparse(matrix: Any) -> None:
    """Refuse a sparse matrix whose shape is past the limit, or whose indices lie outside it."""
    check_vertices(max(matrix.shape), matrix.nnz)
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)


def check_filling(shape: Sequence[int], stored: int) -> None:
    """Refuse to make a dense array of sparse matrices that store too few values to warrant it."""
    if math.prod(shape) > max(ARRAY_BYTES // 8, CELLS_PER_ENTRY * stored):
        raise InputError(
            f"Its sparse matrices would fill {math.prod(shape):,} cells, past the limit for so few "
            "edges. Pick one with --variable, or save an edge list with a --layer-column."
        )


def check_stack(layers: int) -> None:
    """Refuse a stack of too many matrices."""
    if layers > MAX_STACK:
        raise InputError(
            f"It is a stack of {layers:,} matrices, more than the limit of {MAX_STACK:,}. Save an "
            "edge list, and name its layers with --layer-column."
        )
