"""Matrix Market.

The entries are parsed by NumPy, since SciPy's reader takes `2x` for 2 and drops further columns.
"""

import io
import re
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from jwsbm._data.layer import pair_keys
from jwsbm._data.network import Network
from jwsbm.errors import InputError
from jwsbm.io import files, limits
from jwsbm.io.options import Options, quoted
from jwsbm.io.tables.arrays import array_network

_BANNER = re.compile(
    r"%+ ?matrixmarket\s+matrix\s+(coordinate|array)\s+(real|double|\S*integer|pattern|complex)"
    r"\s+(general|symmetric|skew-symmetric|hermitian)\s*"
)
_DAMAGED = (
    "It cannot be read as Matrix Market ({}). It may be cut short: save or download it again."
)


def read_mtx(data: bytes, options: Options) -> Network:
    """Read a Matrix Market file, in coordinate or array form."""
    lines = files.lines(data, options)
    banner = _BANNER.fullmatch(next(lines, (0, ""))[1].lower())
    if banner is None or banner.group(1, 2) == ("array", "pattern"):
        raise InputError(_DAMAGED.format("its first line is not the banner of a matrix"))
    form, field, symmetry = banner.groups()
    if field == "complex":
        raise InputError("The matrix is complex. Give its real part or its magnitude.")
    start, line = next((pair for pair in lines if pair[1][0] != "%"), (0, ""))
    if not re.fullmatch(r"\s+".join([r"\d{1,30}"] * (2 if form == "array" else 3)), line):
        raise InputError(_DAMAGED.format("it has no line of sizes"))
    rows, others, *count = map(int, line.split())
    if symmetry != "general" and rows != others:
        raise InputError(_DAMAGED.format(f"it is {symmetry} but not square"))
    sign = {"general": 0, "skew-symmetric": -1}.get(symmetry, 1)
    if form == "array":
        limits.check_cells((rows, others))
        matrix = _dense(_entries(data, start, 1, options)[:, 0], rows, others, sign)
    else:
        width = len(next((text for _, text in lines if text[0] != "%"), "").split())
        if field == "pattern" and width > 2 and not options.unweighted:
            raise InputError(
                "Its banner says pattern, yet its entries have values. Change pattern to real to "
                "use them, or pass --unweighted."
            )
        entries = _entries(data, start, max(width, 2) if field == "pattern" else 3, options)
        if len(entries) != count[0]:
            raise InputError(_DAMAGED.format(f"it lists {len(entries):,} of {count[0]:,} entries"))
        limits.check_vertices(max(rows, others), len(entries))
        matrix = _sparse(entries, (rows, others), sign, field == "pattern", options)
    options.notes.append(f"Read as Matrix Market ({form}, {symmetry}).")
    if options.directed is None and options.symmetrise is None and sign and not options.bipartite:
        options = replace(options, directed=sign < 0)
    return array_network(matrix, replace(options, layout=options.layout or "matrix"))


def _entries(data: bytes, start: int, width: int, options: Options) -> np.ndarray:
    """Return the numbers below line `start`, as rows of `width`."""
    text = io.TextIOWrapper(io.BytesIO(files.utf8(data, replace(options, notes=[]))), "utf-8")
    try:
        with warnings.catch_warnings(action="ignore"):
            entries = np.loadtxt(text, comments="%", skiprows=start, ndmin=2)
        if entries.shape[1] == width or not entries.size:
            return entries.reshape(-1, width)
    except ValueError:
        pass
    for number, line in files.lines(data, options):
        words = line.partition("%")[0].split() if number > start else []
        for word in words:
            if not re.fullmatch(
                r"(?ai)[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|nan|inf|infinity)", word
            ):
                raise InputError(f"line {number}: {quoted(word)} is not a number. Correct it.")
        if words and len(words) != width:
            raise InputError(
                f"line {number}: it has {len(words)} numbers where the banner asks for {width}. "
                "Correct one of the two: the file may be cut short."
            )
    raise InputError(_DAMAGED.format("its entries are not plain numbers"))


def _dense(values: np.ndarray, rows: int, others: int, sign: int) -> np.ndarray:
    expected = rows * (rows + sign) // 2 if sign else rows * others
    if len(values) != expected or not expected:
        raise InputError(_DAMAGED.format(f"it should hold {expected:,} values"))
    if not sign:
        return values.reshape(others, rows).T
    matrix, (columns, below) = np.zeros((rows, rows)), np.triu_indices(rows, sign < 0)
    matrix[columns, below], matrix[below, columns] = sign * values, values
    return matrix


def _sparse(
    entries: np.ndarray, shape: tuple[int, int], sign: int, pattern: bool, options: Options
) -> Any:
    from scipy import sparse

    places = entries[:, :2]
    for bad in places[~((places >= 1) & (places <= shape) & (places == np.rint(places))).all(1)][
        :1
    ]:
        raise InputError(_DAMAGED.format(f"it has no cell {bad[0]:.15g}, {bad[1]:.15g}"))
    row, column = places.T.astype(np.int32) - 1
    values = np.ones(len(row)) if pattern else entries[:, 2]
    if sign and (row < column).any() and (row > column).any():
        keys = pair_keys(row, column, shape[0])
        if not pattern and np.isin(keys ^ 1, keys).any():
            raise InputError(
                "Its banner says that one triangle stands for both, yet it lists a pair both ways. "
                "Change the banner's symmetry to general."
            )
    if pattern and options.repeats in ("sum", "mean"):
        options.refuse(["repeats"], "a pattern, which has no weights (--repeats count counts)")
    if pattern and options.repeats is None:
        _, kept = np.unique(pair_keys(row, column, max(shape), not sign), return_index=True)
        if repeats := len(row) - len(kept):
            options.guess(f"Repeated cells: {repeats:,}, counted once (--repeats count counts).")
            row, column, values = row[kept], column[kept], values[kept]
    if sign:
        off = row != column
        row, column = np.r_[row, column[off]], np.r_[column, row[off]]
        values = np.r_[values, sign * values[off]]
    return sparse.coo_array((values, (row, column)), shape)
