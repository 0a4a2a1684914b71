"""Tables of numbers that are not square: flattened triangles, or else a fault to explain."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from jwsbm.errors import InputError
from jwsbm.io import limits
from jwsbm.io.options import Options, flag, quoted

_LEAST = 4  # vertices, from which a symmetric block or a triangle's length is no accident
_CHANCE = 0.01  # of a diagonal that is all one value, below which it is taken for one


def unflattened(rows: np.ndarray, options: Options) -> np.ndarray:
    """Return a symmetric matrix for each row, which lists one triangle of it row by row."""
    half, _, diagonal = (options.triangle or "").partition("-")
    rows = np.atleast_2d(rows)
    if rows.ndim != 2 or not (n := _side_of(rows.shape[1])):
        raise InputError(
            f"{flag('triangle')} needs a row of n(n − 1)/2 numbers for each network, but the shape "
            f"is {rows.shape}. Remove any further columns, or put each network in a row."
        )
    n, skipped = n - bool(diagonal), int(not diagonal)
    limits.check_cells((len(rows), n, n))
    i, j = np.triu_indices(n, skipped) if half == "upper" else np.tril_indices(n, -skipped)
    stack = np.zeros((len(rows), n, n))
    stack[:, i, j] = stack[:, j, i] = rows
    options.notes.append(f"Each row is the {half} triangle of a matrix of {n:,} vertices.")
    return stack


def not_square(values: Any, down: Sequence[Any] | None, across: Sequence[Any] | None) -> InputError:
    """Return what is likely wrong with a matrix. Two sides are advised only if nothing else is."""
    rows, columns = values.shape
    size = f"The matrix has {rows:,} rows and {columns:,} columns"
    if down is not None and across is not None and (odd := unmatched(down, across)):
        return odd
    if not hasattr(values, "tocoo") and values.dtype.kind in "biuf":
        side = min(rows, columns)
        if rows == columns + 1 and _is_adjacency(values[1:]):
            return InputError(f"{size}. If the first row holds labels, pass --header.")
        if _is_adjacency(values[:side, :side]) or _is_adjacency(values[-side:, -side:]):
            return InputError(
                f"{size}, though part of it is a square matrix. It may be cut short, or have "
                "further lines such as labels or sums. Complete it, or remove those."
            )
        if (n := _side_of(columns)) >= _LEAST and _may_be_pairs(values, n):
            return InputError(
                f"{size}, as if each row held one triangle of a matrix of {n:,} vertices. Say in "
                f"which order with {flag('triangle')}: lower for nilearn's vectorize and MATLAB's "
                "triu, or upper for NumPy's triu_indices and SciPy's squareform. Add -diagonal, as "
                "in lower-diagonal, if the diagonal is among the values."
            )
        if (values < 0).any() and (values % 1 > 0).any():
            return InputError(
                f"{size} of signed measurements. If each row is a sample, pass --series. Only if "
                "each cell is an edge between two kinds of vertex, pass --bipartite."
            )
    return InputError(
        f"{size}, so it may be cut short. If its rows and columns are two kinds of vertex, pass "
        "--bipartite; if each row is an edge, pass --layout edges, with --source-column and "
        "--target-column. A table of vertices and their values is no network."
    )


def _may_be_pairs(values: np.ndarray, n: int) -> bool:
    """Return whether a table is more like flattened matrices than like counts between two sides."""
    return bool((values % 1 > 0).any()) or n > 5 * _LEAST


def unmatched(down: Sequence[Any], across: Sequence[Any]) -> InputError | None:
    """Name a label that only the rows or the columns have, if they have most in common."""
    rows, columns = (dict.fromkeys(map(str, labels)) for labels in (down, across))
    # Numbers from 1 may well stand on both of two sides.
    common = [label for label in rows if label in columns and not label.isdecimal()]
    if 2 * len(common) <= max(len(rows), len(columns)) or rows.keys() == columns.keys():
        return None
    label = next(label for label in rows | columns if (label in rows) != (label in columns))
    has, lacks = ("row", "column") if label in rows else ("column", "row")
    short = f" With {len(down):,} rows and {len(across):,} columns, it may be cut short."
    short *= len(down) != len(across)
    return InputError(
        f"The matrix has a {has} {quoted(label)} but no such {lacks}.{short} "
        f"Give rows and columns the same labels, or remove that {has} if it is no vertex."
    )


def _side_of(pairs: int) -> int:
    """Return the n that has so many pairs, or 0."""
    n = (1 + math.isqrt(1 + 8 * pairs)) // 2
    return n if n * (n - 1) == 2 * pairs else 0


def _is_adjacency(block: np.ndarray) -> bool:
    if len(block) < _LEAST:
        return False
    block, off = np.nan_to_num(1.0 * block), ~np.eye(len(block), dtype=bool)
    same = block == block[0, 0]
    marked = same.diagonal().all() and same[off].mean() ** len(block) < _CHANCE
    return bool(marked or (np.ptp(block[off]) and np.allclose(block, block.T, 1e-3, 0)))
