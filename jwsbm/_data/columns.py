"""Users' arrays as vertex numbers, columns of values and cells of matrices."""

import re
from collections.abc import Hashable, Mapping, Sequence
from itertools import chain
from typing import Any

import numpy as np

from jwsbm._data.layer import Column, Layer
from jwsbm.errors import TRACED, InputError

GAPS = frozenset({"", "na", "nan", "n/a", "#n/a", "<na>", "null"})
CODE = re.compile(r"-?(9{2,}8?(\.9+)?|7{3,}|8{3,})|-9|-32768|32767|65535")  # usual marks for a gap
_QUANTITY = re.compile(r"[$€£<>~]? ?[-+]?[\d.,]*\d( ?[%€]| \w+)?")


def refuse_traced(values: Any) -> None:
    """Refuse an array that JAX is tracing. Its class is told by name, to import nothing."""
    if any(kind.__name__ == "Tracer" for kind in type(values).__mro__):
        raise InputError(TRACED)


def vector(values: Any, what: str) -> np.ndarray:
    """Return a one-dimensional array, keeping mixed or tuple-valued names as they are."""
    if not hasattr(values, "__array__"):
        try:
            items = [values] if isinstance(values, str) else list(values)
        except TypeError:
            raise InputError(f"{what} must be a list or an array, not {values!r}.") from None
        kinds = set(map(type, items))
        if not all(issubclass(kind, (int, float, np.number, np.bool_)) for kind in kinds):
            return np.fromiter(items, object, len(items))
        values = items
    if isinstance(values, np.ma.MaskedArray) and values.mask.any():
        values = np.ma.filled(values.astype(float), np.nan)
    refuse_traced(values)
    array = np.asarray(values)
    if array.ndim != 1:
        raise InputError(f"{what} must have one dimension, but has the shape {array.shape}.")
    return array


def column(name: str, values: Any) -> Column:
    """Return numbers as floats, and text as codes of its sorted labels."""
    if isinstance(values, Column):
        return values
    array = vector(values, name)
    if array.dtype.kind in "biuf":
        return Column(name, array.astype(float, copy=False))
    if array.dtype.kind not in "OUST":
        raise InputError(f"{name} has the type {array.dtype}. Give real numbers or text labels.")
    index: dict[str, int] = {}
    texts = ("" if item is None else str(item).strip() for item in array.tolist())
    codes = np.array([index.setdefault(text, len(index)) for text in texts], np.int64)
    labels = list(index)
    gap = np.array([label.lower() in GAPS for label in labels], bool)
    numbers = [np.nan if blank else _number(text) for text, blank in zip(labels, gap, strict=True)]
    words = np.array([number is None for number in numbers], bool)
    if not words.any():
        return Column(name, np.array(numbers, float)[codes])
    if not is_labels(labels, np.bincount(codes), words, gap):
        raise InputError(
            f"{name} should be all numbers or all labels, but has {labels[words.argmax()]!r} at "
            f"position {words[codes].argmax()}. Correct it, or leave it empty to mark it missing."
        )
    return categorical(name, labels, codes, gap)


def missing_codes(values: np.ndarray) -> list[float]:
    """Return the values that look like codes for a gap: −9, 999 or the like, far from the others.

    >>> missing_codes(np.array([31, 45, 99, 62, 70, -9999])), missing_codes(np.array([20, 31, 999]))
    ([-9999.0], [999.0])
    """
    distinct = np.unique(values[~np.isnan(values)])
    coded = np.array([bool(CODE.fullmatch(f"{x:.12g}")) for x in distinct], bool)
    if len(others := distinct[~coded]) < 2:
        return []
    beyond = np.maximum(others[0] - distinct, distinct - others[-1]) > np.ptp(others)
    return (1.0 * distinct[coded & (beyond | ((distinct < 0) & (others[0] >= 0)))]).tolist()


def is_labels(
    labels: Sequence[str], counts: np.ndarray, words: np.ndarray, gap: np.ndarray
) -> bool:
    """Whether text is categories, as opposed to numbers with slips or units among them."""
    words = words & np.array([not _QUANTITY.fullmatch(label) for label in labels], bool)
    numbers = ~words & ~gap
    return bool(counts[words].sum() > counts[numbers].sum() and words.sum() > numbers.sum())


def categorical(name: str, labels: Sequence[str], codes: np.ndarray, gap: np.ndarray) -> Column:
    """Return the column of `labels[codes]`, coded by its sorted categories."""
    categories = sorted(label for label, blank in zip(labels, gap, strict=True) if not blank)
    index = {label: i for i, label in enumerate(categories)}
    values = np.array([index.get(label, np.nan) for label in labels], float)
    return Column(name, values[codes], tuple(categories))


def weight_columns(weight: Any) -> tuple[Column, ...]:
    """Return the columns of None, an array, an m × w array, a mapping or a frame."""
    if weight is None:
        return ()
    if isinstance(weight, Mapping) or hasattr(weight, "columns"):
        return tuple(column(str(name), weight[name]) for name in weight)
    if getattr(weight, "ndim", 1) == 2:
        return tuple(column(f"weight{i + 1}", w) for i, w in enumerate(np.asarray(weight).T))
    return (column("weight", weight),)


def number_vertices(ends: Sequence[np.ndarray]) -> tuple[list[Hashable], list[np.ndarray]]:
    """Return the distinct names in `ends`, and each array as positions among them.

    Integers are sorted. Other names keep their order of appearance.
    """
    kinds = {end.dtype for end in ends if len(end)}
    # NumPy would join signed and 64-bit unsigned integers as floats, which merges large names.
    if all(kind.kind in "iuf" for kind in kinds) and (
        len(kinds) < 2 or np.uint64 not in list(kinds)
    ):
        # Floats become integers first, or a float column would round the other's large names.
        joined = np.concatenate([_whole(end) for end in ends if len(end)] or [np.zeros(0, int)])
        distinct, codes = _distinct(joined)
        return distinct.tolist(), np.split(codes, np.cumsum([len(end) for end in ends])[:-1])
    lists = [end.tolist() for end in ends]
    by_row = [
        chain.from_iterable(zip(*lists[at : at + 2], strict=False))
        for at in range(0, len(lists), 2)
    ]
    try:
        names = dict.fromkeys(chain(*by_row, *lists))
    except TypeError as error:
        raise InputError(f"A vertex's name must be text, a number or a tuple: {error}.") from None
    unnamed = ("None", "nan", "<NA>", "NaT")
    if any(not isinstance(name, str) and str(name) in unnamed for name in names):
        raise InputError(_NAMELESS)
    index = {name: i for i, name in enumerate(names)}
    return list(names), [np.array([index[item] for item in items], np.int64) for items in lists]


def positions(end: np.ndarray, n: int) -> np.ndarray:
    """Return vertex numbers, checked to be whole and below n."""
    if len(end) and end.dtype.kind not in "iuf":
        raise InputError(
            f"With n given, vertices are the integers 0…{n - 1}, but one is {end[0]!r}. "
            "Leave n out to use names."
        )
    end = _whole(end) if len(end) else end.astype(np.int32)
    if len(end) and (end.dtype.kind == "f" or end.min() < 0 or end.max() >= n):
        bad = end[(end < 0) | (end >= n) | (end % 1 != 0)][0]
        raise InputError(
            f"Vertex {bad} is not one of 0…{n - 1}. Raise n, or leave it out to use the numbers "
            "as names."
        )
    return end.astype(np.int64) if end.dtype.kind == "u" else end


def matrix(matrix: Any) -> Any:
    """Return a sparse matrix as it is, and anything else as an array of numbers."""
    refuse_traced(matrix)
    if hasattr(matrix, "tocoo"):
        return matrix
    try:
        if hasattr(matrix, "loc"):
            return matrix.to_numpy(dtype=float, na_value=np.nan)
        if isinstance(matrix, np.ma.MaskedArray):
            return np.ma.filled(matrix.astype(float), np.nan)
        array = np.asarray(matrix)
        return array if array.dtype.kind in "biufc" else array.astype(float)
    except (TypeError, ValueError) as error:
        raise InputError(f"The matrix must hold numbers in rows of one length: {error}.") from None


def matrix_cells(matrix: Any, zeros: str, offset: int = 0) -> Layer:
    """Return the cells that are edges or missing, with `offset` added to their columns."""
    if zeros not in ("absent", "edge"):
        raise InputError(f"zeros={zeros!r} is not known. Use 'absent' or 'edge'.")
    if matrix.dtype.kind == "c":
        raise InputError("The matrix is complex. Give its real part or its magnitude.")
    if hasattr(matrix, "tocoo"):
        cells = matrix.tocoo()
        source, target, values = cells.row, cells.col, cells.data
    else:
        source, target = np.nonzero(matrix if zeros == "absent" else np.ones(matrix.shape, bool))
        values = matrix[source, target]
    target = target.astype(np.int64) + offset
    kept = (values != 0) | ((zeros == "edge") & (source != target))
    source, target, values = source[kept], target[kept], values[kept].astype(float)
    blank = np.isnan(values)
    binary = zeros == "absent" and ((values == 1) | blank).all()
    # Ones stored twice in a sparse matrix add up to a count.
    if binary and (not hasattr(matrix, "tocoo") or cells.tocsr().nnz == cells.nnz):
        return Layer(source[~blank], target[~blank], (), (source[blank], target[blank]))
    return Layer(source, target, (Column("weight", values),))


_NAMELESS = "A vertex has no name (NaN or None). Give every edge both of its ends."


def _distinct(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if (
        values.dtype.kind == "f"
        or not len(values)
        or values.min() < 0
        or values.max() > 4 * len(values)
    ):
        return np.unique(values, return_inverse=True)
    present = np.zeros(int(values.max()) + 1, bool)
    present[values] = True
    return np.flatnonzero(present), (np.cumsum(present) - 1)[values]


def _whole(values: np.ndarray) -> np.ndarray:
    if values.dtype.kind != "f":
        return values
    if not np.isfinite(values).all():
        raise InputError(_NAMELESS)
    return (
        values.astype(np.int64)
        if ((values % 1 == 0) & (np.abs(values) < 2.0**63)).all()
        else values
    )


def _number(text: str) -> float | None:
    try:
        return None if "_" in text else float(text)
    except ValueError:
        return None
