"""The fast path for large tables, through Arrow. Small files never import it."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from jwsbm._data.columns import GAPS
from jwsbm._data.sorting import THREADS, in_blocks, in_threads, sort_rows


def split(data: memoryview | bytes, delimiter: str, width: int, quotes: bool) -> list | None:
    """Return the columns of regular rows as text, or None if some row is irregular."""
    names = [str(i) for i in range(width)]
    try:
        table = csv.read_csv(
            pa.BufferReader(pa.py_buffer(data)),
            csv.ReadOptions(column_names=names, block_size=max(1 << 22, width << 12)),
            csv.ParseOptions(delimiter=delimiter, newlines_in_values=quotes),
            csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
        )
    except pa.ArrowInvalid:
        return None
    return table.columns


def prepend(cell: str, column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Return the column with one more cell on top."""
    text = cell.encode()
    offsets = pa.py_buffer(np.array([0, len(text)], np.int32))
    top = pa.StringArray.from_buffers(1, offsets, pa.py_buffer(text))
    return pa.chunked_array([top, *column.chunks])


def empty(column: pa.ChunkedArray) -> np.ndarray:
    """Return which cells have no text."""
    return _numpy(pc.binary_length(column), np.int32) == 0


def floats(column: pa.ChunkedArray) -> np.ndarray | None:
    """Return plain numbers and gaps as floats, or None if there is anything else."""
    try:
        return _cast(column, np.float64)
    except pa.ArrowInvalid:
        column = pc.utf8_trim_whitespace(column)
    try:
        gaps = pc.is_in(pc.ascii_lower(column), pa.array(sorted(GAPS)))
        return _cast(pc.if_else(gaps, "nan", column), np.float64)
    except pa.ArrowInvalid:
        return None


def factorise(columns: Sequence[pa.ChunkedArray]) -> tuple[list[str], list[np.ndarray]]:
    """Return the distinct cells, in order of appearance row by row, and each column's codes."""
    rows, count = len(columns[0]), len(columns)
    if not rows:
        return [], [np.zeros(0, np.int32)] * count
    with ThreadPoolExecutor(THREADS) as pool:
        codes = [code for code in pool.map(_small_integers, columns) if code is not None]
        labels = None
        if len(codes) < count:
            own, codes = map(list, zip(*pool.map(_encode, columns), strict=True))
            labels, joint = _encode(pa.chunked_array(own))
            parts = np.split(joint, np.cumsum([len(one) for one in own])[:-1])
            codes = list(pool.map(np.take, parts, codes))
        never = rows * count
        size, position = max(int(code.max()) for code in codes) + 1, np.min_scalar_type(never)
        first = np.full(size, never, position)
        for at, code in enumerate(codes):
            np.minimum.at(first, code, np.arange(at, never, count, dtype=position))
        order = np.flatnonzero(first < never)
        _, (order,) = sort_rows(first[order].astype(np.int64), [order])
        new = np.empty(size, np.int32)
        new[order] = np.arange(len(order), dtype=np.int32)
    for code in codes:
        in_blocks(partial(_renumber, code, new), rows)
    taken = pa.Array.from_buffers(pa.int64(), len(order), [None, pa.py_buffer(order)])
    return (taken.cast(pa.string()) if labels is None else labels.take(taken)).to_pylist(), codes


def _renumber(codes: np.ndarray, new: np.ndarray, block: slice) -> None:
    codes[block] = new.take(codes[block])


def _encode(column: pa.ChunkedArray) -> tuple[pa.Array, np.ndarray]:
    chunks = column.dictionary_encode().chunks
    return chunks[-1].dictionary, _numpy(pa.chunked_array([c.indices for c in chunks]), np.int32)


def _cast(column: pa.ChunkedArray, dtype: type) -> np.ndarray:
    kind = pa.from_numpy_dtype(dtype)
    if column.nbytes < 1 << 22:
        return _numpy(column.cast(kind), dtype)
    values: np.ndarray = np.empty(len(column), dtype)

    def fill(chunk: pa.Array, end: int) -> None:
        values[end - len(chunk) : end] = _view(chunk.cast(kind), dtype)

    chunks = [chunk for chunk in column.chunks if len(chunk)]
    ends = np.cumsum([len(chunk) for chunk in chunks])
    in_threads(lambda at: fill(chunks[at], ends[at]), range(len(chunks)), True)
    return values


def _small_integers(column: pa.ChunkedArray) -> np.ndarray | None:
    """Return names that can index a table, which is far quicker than hashing their text."""
    try:
        column[:100].cast(pa.uint32())
        values = _cast(column, np.uint32)
    except pa.ArrowInvalid:
        return None
    largest = int(values.max())
    if largest > min(8 * len(values), 2**31 - 1):
        return None
    # 007 and 0x7 are names of their own, so only a lone 0 may start with one.
    zeros = values == 0
    if pc.sum(pc.starts_with(column, "0")).as_py() != np.count_nonzero(zeros):
        return None
    if zeros.any() and _numpy(pc.binary_length(column), np.int32)[zeros].max() > 1:
        return None
    return values.view(np.int32)


def _numpy(column: pa.ChunkedArray, dtype: type) -> np.ndarray:
    parts = [_view(chunk, dtype) for chunk in column.chunks if len(chunk)]
    return np.concatenate(parts) if parts else np.zeros(0, dtype)


def _view(chunk: pa.Array, dtype: type) -> np.ndarray:
    # Arrow's own to_numpy imports pandas.
    offset = chunk.offset * np.dtype(dtype).itemsize
    return np.frombuffer(chunk.buffers()[1], dtype, len(chunk), offset)
