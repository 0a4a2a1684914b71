"""MATLAB files: versions 4 to 7 through SciPy, and version 7.3 through HDF5."""

import io
import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from jwsbm.io import files
from jwsbm.io.formats.arrays import Variable, array_network, choose, valid_sparse
from jwsbm.io.options import Options
from jwsbm.network import Network, check_size

_DEPTH = 6
# Version 5's types of element, and its classes of array.
_NUMBERS, _MATRIX, _COMPRESSED = (1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18), 14, 15
_CONTAINERS, _SPARSE = (1, 2, 3, 16, 17), 5
Found = Iterator[tuple[str, Variable]]


def read_mat(data: bytes, options: Options) -> Network:
    """Read a dense or sparse matrix or a stack, also from inside a struct or a cell array."""
    with files.parsing("a MATLAB file"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if data.startswith((b"MATLAB 7.3", b"\x89HDF")):
            import h5py

            with h5py.File(io.BytesIO(data), "r") as file:
                variables = dict(_members(file, "", 0))
                array, names = choose(variables, options, "MATLAB")
        else:
            array, names = choose(dict(_classic(data, options)), options, "MATLAB")
    return array_network(array, options, names, layers_last=True)


def _classic(data: bytes, options: Options) -> Found:
    from scipy.io import loadmat, whosmat

    if 0 not in data[:4]:
        order = "<" if data[126:128] == b"IM" else ">"
        _check_elements(memoryview(data)[128:], order, [files.allowance(data)])
    for name, shape, kind in whosmat(io.BytesIO(data)):
        if kind == "sparse" or (kind == "logical" and len(shape) == 2):
            check_size(max(shape))
        elif options.variable in (None, name):
            files.refuse_cells(shape)
    for name, value in loadmat(io.BytesIO(data)).items():
        if not name.startswith("__"):
            yield from _values(name, value, 0)


def _check_elements(
    data: memoryview, order: str, allowance: list[int]
) -> list[tuple[int, memoryview]]:
    """Walk a version 5 file's tags. SciPy trusts them, and a wrong one crashes the interpreter."""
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
            unpacked = zlib.decompressobj().decompress(content, allowance[0] + 1)
            if len(unpacked) > allowance[0]:
                raise files.too_large(allowance[0])
            allowance[0] -= len(unpacked)
            _check_elements(memoryview(unpacked), order, allowance)
        elif kind == _MATRIX and size:
            _check_array(_check_elements(content, order, allowance), order)
        elements.append((kind, content))
    return elements


def _check_array(parts: list[tuple[int, memoryview]], order: str) -> None:
    flags, _ = struct.unpack(f"{order}II", parts[0][1])
    kind, imaginary = flags & 0xFF, bool(flags & 0x800)
    if kind in _CONTAINERS:
        # SciPy allocates a cell or struct array before it reads the items.
        shape = np.frombuffer(parts[1][1], f"{order}i4").tolist() if kind <= 3 else []
        whole = math.prod(shape) <= max(len(parts), 1 << 16)
    else:
        # Flags, shape, name and values; a sparse matrix also has its two arrays of indices.
        count = 4 + imaginary + 2 * (kind == _SPARSE)
        whole = len(parts) == count and all(part in _NUMBERS for part, _ in parts)
        whole = whole and len(parts[1][1]) >= 8
    if not whole:
        raise ValueError("an array lacks some of its parts")


def _values(name: str, value: Any, depth: int) -> Found:
    if hasattr(value, "tocoo"):
        yield name, Variable(value.shape, partial(valid_sparse, value))
    elif not isinstance(value, np.ndarray) or depth > _DEPTH:
        return
    elif value.dtype.names:
        for at, record in enumerate(value.ravel("F"), 1):
            prefix = name if value.size == 1 else f"{name}({at})"
            for field in value.dtype.names:
                yield from _values(f"{prefix}.{field}", record[field], depth + 1)
    elif value.dtype.kind == "O":
        items = enumerate(value.ravel("F"), 1)
        yield from _cell(name, [dict(_values(f"{name}{{{i}}}", x, depth + 1)) for i, x in items])
    else:
        yield name, Variable(value.shape, lambda: value, value.dtype.kind == "U")


def _cell(name: str, items: list[dict[str, Variable]]) -> Found:
    """Yield a cell array as a list of names, as a stack, or else item by item."""
    found = {key: variable for item in items for key, variable in item.items()}
    variables = list(found.values())
    kinds = {(variable.shape, variable.text) for variable in variables}
    if len(kinds) == 1 and len(variables) > 1 and all(key.endswith("}") for key in found):
        ((shape, text),) = kinds
        if text and shape == (1,):
            yield name, Variable((len(found),), lambda: [v.load()[0] for v in variables], True)
            return
        if not text and len(shape) == 2 and min(shape) > 1:
            yield name, Variable((*shape, len(found)), partial(_stack, variables))
    yield from found.items()


def _stack(variables: list[Variable]) -> np.ndarray:
    files.refuse_cells((*variables[0].shape, len(variables)))
    loaded = [variable.load() for variable in variables]
    return np.stack([x.toarray() if hasattr(x, "toarray") else x for x in loaded], axis=2)


def _members(group: Any, prefix: str, depth: int) -> Found:
    import h5py

    for key in group:
        # Any other kind of link can lead to another file.
        if not key.startswith("#") and isinstance(group.get(key, getlink=True), h5py.HardLink):
            yield from _node(prefix + key, group[key], depth)


def _node(name: str, node: Any, depth: int) -> Found:
    if depth > _DEPTH:
        return
    if "MATLAB_sparse" in node.attrs:
        parts = dict(_members(node, "", depth))
        shape = (int(node.attrs["MATLAB_sparse"]), max(parts["jc"].shape) - 1)
        yield name, Variable(shape, partial(_sparse, parts, shape))
    elif hasattr(node, "keys"):
        yield from _members(node, f"{name}.", depth + 1)
    elif node.external or node.is_virtual or node.attrs.get("MATLAB_empty"):
        return
    elif node.dtype.kind == "O":
        items = enumerate(_dense(node).ravel("F"), 1)
        cell = [dict(_node(f"{name}{{{i}}}", node.file[ref], depth + 1)) for i, ref in items]
        yield from _cell(name, cell)
    elif node.attrs.get("MATLAB_class") in (b"char", "char"):
        rows = partial(_characters, node)
        yield name, Variable(node.shape[-1:], rows, True)
    else:
        yield name, Variable(node.shape[::-1], partial(_dense, node))


def _dense(node: Any) -> np.ndarray:
    files.refuse_cells(node.shape[::-1])
    # HDF5 holds MATLAB's axes in reverse order.
    values = node[()].T
    return values["real"] + 1j * values["imag"] if values.dtype.names else values


def _characters(node: Any) -> list[str]:
    return [row.astype("<u2").tobytes().decode("utf-16-le") for row in _dense(node)]


def _sparse(parts: dict[str, Variable], shape: tuple[int, int]) -> Any:
    from scipy import sparse

    check_size(max(shape))
    data, rows, starts = (
        parts[key].load().ravel() if key in parts else np.zeros(0) for key in ("data", "ir", "jc")
    )
    indices = rows.astype(np.int64), starts.astype(np.int64)
    return valid_sparse(sparse.csc_array((data, *indices), shape=shape))
