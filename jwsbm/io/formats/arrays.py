"""Files of arrays: NumPy, SciPy sparse and Matrix Market."""

import io
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from jwsbm import columns
from jwsbm.errors import InputError
from jwsbm.io import files
from jwsbm.io.assemble import Listing, from_cells, from_listing
from jwsbm.io.options import Options, flag, listed, quoted
from jwsbm.io.tables import headers
from jwsbm.network import Network, check_size


class Variable(NamedTuple):
    """An array in a file, not yet loaded. A text variable may hold the vertices' names."""

    shape: tuple[int, ...]
    load: Callable[[], Any]
    text: bool = False


def read_npy(data: bytes, options: Options) -> Network:
    """Read one NumPy array."""
    options.refuse(["variable"], "a .npy file")
    with files.parsing("a NumPy array"):
        variable = _npy(lambda: io.BytesIO(data))
        array = variable.load()
    options.notes.append("Read as a NumPy array.")
    return array_network(array, options)


def read_npz(data: bytes, options: Options) -> Network:
    """Read a SciPy sparse matrix, or one of several NumPy arrays."""
    with files.parsing("a NumPy archive"):
        archive = files.archive(data)
        variables = {
            member.removesuffix(".npy"): _npy(partial(archive.open, member))
            for member in archive.namelist()
            if member.endswith(".npy")
        }
        if {"format", "shape", "data"} <= variables.keys() and options.variable is None:
            from scipy import sparse

            check_size(int(variables["shape"].load().max()))
            for variable in variables.values():
                files.refuse_cells(variable.shape)
            options.notes.append("Read as a SciPy sparse matrix.")
            array, names = valid_sparse(sparse.load_npz(io.BytesIO(data))), None
        else:
            array, names = choose(variables, options, "NumPy")
    return array_network(array, options, names)


def read_mtx(data: bytes, options: Options) -> Network:
    """Read a Matrix Market file, in coordinate or array form."""
    from scipy.io import mminfo, mmread

    banner, _, rest = files.utf8(data, options).lstrip().partition(b"\n")
    # Integers are read as reals, since the parser would cut a stray 1.5 down to 1.
    banner = re.sub(rb"(unsigned-)?integer", b"real", banner.lower())
    data = re.sub(rb"^%+ ?matrixmarket", b"%%MatrixMarket", banner) + b"\n" + rest.rstrip() + b"\n"
    # The parser would also read 1,5 as 1 and 2x as 2.
    entries = re.match(rb"(?:[ \t\r]*(?:%.*)?\n)*", data)
    start = entries.end() if entries else 0
    if odd := data[start:].translate(None, b"0123456789+-.eE \t\r\n"):
        for bad in re.finditer(rb"\S*[^-+.\deE\s]\S*", data[start:]) if odd else ():
            if bad[0].lower().lstrip(b"+-") not in (b"nan", b"inf", b"infinity"):
                line = data.count(b"\n", 0, start + bad.start()) + 1
                raise InputError(
                    f"line {line}: {quoted(bad[0].decode())} is not a number. Correct it."
                )
    with files.parsing("Matrix Market"):
        rows, others, count, form, _, symmetry = mminfo(io.BytesIO(data))
        check_size(max(rows, others))
        if form == "array":
            files.refuse_cells((rows, others))
        if count > 2 * len(data):
            raise InputError(
                f"It declares {count:,} entries, more than its {len(data):,} bytes can hold, so "
                "it is cut short. Save or download it again."
            )
        if form == "array" and symmetry != "general":
            expected = rows * (rows + (-1 if symmetry == "skew-symmetric" else 1)) // 2
            if len(data[start:].split()) != expected + 2:
                raise ValueError(f"it should hold {expected} values")
        matrix = mmread(io.BytesIO(data)) if rows and others else np.zeros((rows, others))
    options.notes.append(f"Read as Matrix Market ({form}, {symmetry}).")
    if options.directed is None and options.symmetrise is None and symmetry != "general":
        options = replace(options, directed=symmetry == "skew-symmetric")
    return array_network(matrix, replace(options, layout=options.layout or "matrix"))


def valid_sparse(matrix: Any) -> Any:
    """Return a sparse matrix from a file, once its indices are known to lie inside it."""
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)
    return matrix


def choose(
    variables: Mapping[str, Variable], options: Options, kind: str
) -> tuple[Any, list[str] | None]:
    """Load the variable that was named or the only one that fits, with any list of names."""
    arrays = {name: v for name, v in variables.items() if not v.text and _could_be_network(v.shape)}
    found = list(arrays)
    if options.variable is not None:
        found = [name for name in found if name == options.variable]
    elif not options.bipartite and options.layout != "edges":
        found = [name for name in found if _has_square(arrays[name].shape)] or found
    if options.variable is None:
        # The items of a cell array that is itself a stack are not candidates of their own.
        stacks = {name for name in found if len(arrays[name].shape) == 3}
        found = [name for name in found if name.rpartition("{")[0] not in stacks]
    if len(found) != 1:
        shapes = {name: "×".join(map(str, v.shape)) for name, v in variables.items()}
        shown = listed((f"{name} ({shapes[name]})" for name in found or arrays or variables), 30)
        if found:
            raise InputError(
                f"It holds several matrices: {shown}. Pick one with {flag('variable')}."
            )
        wanted = "" if options.variable is None else f" called {quoted(options.variable)}"
        raise InputError(
            f"It has no matrix{wanted}. It holds {shown or 'no plain arrays'}: name a matrix with "
            f"{flag('variable')}, or save one."
        )
    options.notes.append(f"Read the {kind} variable {quoted(found[0])}.")
    shape = arrays[found[0]].shape
    n = shape[1] if _has_square(shape) and not options.bipartite else None
    lists = [name for name, v in variables.items() if v.text and v.shape == (n,)]
    names = [str(x).strip() for x in variables[lists[0]].load()] if len(lists) == 1 else []
    if len(set(names)) == n:
        options.notes.append(f"The vertices' names are from {quoted(lists[0])}.")
    return arrays[found[0]].load(), names if len(set(names)) == n else None


def array_network(
    array: Any, options: Options, names: list[str] | None = None, layers_last: bool = False
) -> Network:
    """Return the network of a matrix, a stack of matrices, or an array with one edge a row."""
    shape = tuple(array.shape)
    if len(shape) == 3:
        square = (shape[0] == shape[1], shape[1] == shape[2])
        if layers_last if options.bipartite or square[0] == square[1] else square[0]:
            array = np.moveaxis(array, 2, 0)
        options.notes.append(f"The array of shape {shape} is taken as {len(array)} layers.")
    narrow = len(shape) == 2 and shape[1] in (2, 3) and shape[0] > 3 and not options.bipartite
    if options.layout == "edges" or (
        options.layout is None
        and narrow
        and isinstance(array, np.ndarray)
        and array.dtype.kind in "iuf"
        and (array[:, :2] % 1 == 0).all()
        and array[:, :2].max() > 1
    ):
        if len(shape) != 2 or not isinstance(array, np.ndarray):
            raise InputError(f"An edge list is a dense m × 2 or m × 3 array, but this is {shape}.")
        options.notes.append("Each row is an edge. For an incidence matrix, pass --bipartite.")
        titles = [f"column {at + 1}" for at in range(shape[1])]
        return columns_network(titles, list(array.T), options, titled=False)
    return from_cells(array, options, names)


def columns_network(
    titles: list[Any], arrays: list[np.ndarray], options: Options, titled: bool = True
) -> Network:
    """Return the network of an edge list whose columns have types, which its names keep."""
    ends = headers.end_columns(titles, options)
    free = [at for at in range(len(titles)) if at not in ends]
    layers = rows = None
    if options.layer is not None:
        at = headers.find(options.layer, titles, "layer")
        labels, (codes,) = columns.number_vertices([arrays[at]])
        layers, free = (labels, codes), [other for other in free if other != at]
    if titled or options.weights or options.unweighted:
        chosen = headers.weight_columns(
            titles, free, lambda i: arrays[i].dtype.kind in "iuf", options
        )
    else:
        chosen = free[:1]
    if options.bipartite:
        (names, (source,)), (others, (target,)) = (
            columns.number_vertices([arrays[at]]) for at in ends
        )
        rows, names, target = len(names), names + others, target + len(names)
    else:
        names, (source, target) = columns.number_vertices([arrays[at] for at in ends])
    weights = tuple(columns.column(str(titles[at]), arrays[at]) for at in chosen)
    return from_listing(Listing(names, source, target, weights, None, rows, layers), options)


def _npy(opened: Callable[[], Any]) -> Variable:
    stream, npy = opened(), np.lib.format
    old = npy.read_magic(stream) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(stream)

    def load() -> np.ndarray:
        if dtype.hasobject:
            raise InputError(
                "It holds pickled Python objects, which could run code. Save an array of numbers, "
                "or a sparse matrix with scipy.sparse.save_npz."
            )
        files.refuse_cells(shape)
        return npy.read_array(opened(), allow_pickle=False)

    return Variable(shape, load, dtype.kind == "U")


def _could_be_network(shape: tuple[int, ...]) -> bool:
    return len(shape) in (2, 3) and sum(size > 1 for size in shape) > 1


def _has_square(shape: tuple[int, ...]) -> bool:
    return shape[1] in (shape[0], *shape[2:])
