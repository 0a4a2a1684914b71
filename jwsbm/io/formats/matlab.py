"""MATLAB files: versions 4 to 7 through SciPy, and version 7.3 through HDF5."""

import io
import math
import struct
import warnings
import zlib
from functools import partial
from typing import Any

import numpy as np

from jwsbm._data.network import Network
from jwsbm.io import files, limits
from jwsbm.io.formats.hdf5 import read_hdf5
from jwsbm.io.formats.variables import DEPTH, Found, Variable, as_lines, cell_array, network_of
from jwsbm.io.options import Options

# Version 5's types of element, and its classes of array.
_NUMBERS, _MATRIX, _COMPRESSED = (1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18), 14, 15
_CONTAINERS, _SPARSE = (1, 2, 3, 16, 17), 5
# An array may have this many items that take no bytes, such as the records of an empty struct.
_FREE_ITEMS = 1 << 16


def read_mat(data: bytes, options: Options) -> Network:
    """Read a dense or sparse matrix or a stack, also from inside a struct or a cell array."""
    if data.startswith((b"MATLAB 7.3", b"\x89HDF")):
        return read_hdf5(data, options)
    from scipy.io import loadmat, whosmat

    with files.parsing("a MATLAB file"), warnings.catch_warnings(action="ignore"):
        if 0 in data[:4]:
            for _, shape, kind in whosmat(io.BytesIO(data)):
                if kind == "sparse":
                    limits.check_vertices(max(shape), len(data))
                elif math.prod(shape) > len(data):
                    raise ValueError("an array is larger than the file")
        else:
            order = "<" if data[126:128] == b"IM" else ">"
            _check_elements(memoryview(data)[128:], order, [0, len(data)])
        stored = {k: v for k, v in loadmat(io.BytesIO(data)).items() if not k.startswith("__")}
        variables = dict(x for name, value in stored.items() for x in _values(name, value, 0))
        if any(map(_is_object, stored.values())):
            options.guess(
                "Its strings, tables and other MATLAB objects cannot be read. Save names with "
                "cellstr, and a graph as its adjacency matrix."
            )
        return network_of(variables, options, "MATLAB", len(data))


def _check_elements(data: memoryview, order: str, sizes: list[int]) -> list[tuple[int, memoryview]]:
    """Walk a version 5 file's tags. SciPy trusts them, and a wrong one crashes the interpreter.

    `sizes` holds the bytes that have been unpacked so far, and the bytes of the file.
    """
    elements, at = [], 0
    while at < len(data):
        kind, size = struct.unpack_from(f"{order}II", data, at)
        if kind >> 16:
            kind, size, start, at = kind & 0xFFFF, kind >> 16, at + 4, at + 8
        else:
            start, at = at + 8, at + 8 + size + (0 if kind == _COMPRESSED else -size % 8)
        content = data[start : min(start + size, at)]
        if len(content) < size or kind not in (*_NUMBERS, _MATRIX, _COMPRESSED):
            raise ValueError("an element has a wrong type or length")
        if kind == _COMPRESSED:
            _, stated = struct.unpack(f"{order}II", zlib.decompressobj().decompress(content, 8))
            sizes[0] += stated
            limits.check_unpacked(sizes[0], sizes[1], arrays=True)
            unpacked = zlib.decompressobj().decompress(content, stated + 8)
            _check_elements(memoryview(unpacked), order, sizes)
        elif kind == _MATRIX and size:
            _check_array(_check_elements(content, order, sizes), order)
        elements.append((kind, content))
    return elements


def _check_array(parts: list[tuple[int, memoryview]], order: str) -> None:
    flags, _ = struct.unpack(f"{order}II", parts[0][1])
    kind, imaginary = flags & 0xFF, bool(flags & 0x800)
    if kind in _CONTAINERS:
        # SciPy allocates a cell or struct array before it reads the items.
        shape = np.frombuffer(parts[1][1], f"{order}i4").tolist() if kind <= 3 else []
        whole = math.prod(shape) <= max(len(parts), _FREE_ITEMS)
    else:
        # Flags, shape, name and values; a sparse matrix also has its two arrays of indices.
        count = 4 + imaginary + 2 * (kind == _SPARSE)
        whole = len(parts) == count and all(part in _NUMBERS for part, _ in parts)
        whole = whole and len(parts[1][1]) >= 8
        if whole and kind != _SPARSE:
            # SciPy fills a text that has a shape but no bytes with spaces.
            size = math.prod(np.frombuffer(parts[1][1], f"{order}i4").tolist())
            whole = size <= max(len(parts[3][1]), _FREE_ITEMS)
    if not whole:
        raise ValueError("an array lacks some of its parts")


def _values(name: str, value: Any, depth: int) -> Found:
    if hasattr(value, "tocoo"):
        yield name, Variable(value.shape, partial(_sparse, value))
    elif not isinstance(value, np.ndarray) or depth > DEPTH or _is_object(value):
        return
    elif value.dtype.names:
        for at, record in enumerate(value.ravel("F"), 1):
            prefix = name if value.size == 1 else f"{name}({at})"
            for field in value.dtype.names:
                yield from _values(f"{prefix}.{field}", record[field], depth + 1)
    elif value.dtype.kind == "O":
        items = enumerate(value.ravel("F"), 1)
        yield from cell_array(
            name, [dict(_values(f"{name}{{{i}}}", x, depth + 1)) for i, x in items]
        )
    else:
        plain = Variable(value.shape, lambda: value, value.dtype.kind == "U")
        yield name, as_lines(value) or plain


def _is_object(value: Any) -> bool:
    return type(value).__name__ in ("MatlabOpaque", "MatlabFunction")


def _sparse(matrix: Any) -> Any:
    limits.check_sparse(matrix)
    return matrix
