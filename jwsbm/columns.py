"""Users' arrays as vertex numbers and columns of values."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from jwsbm.errors import InputError
from jwsbm.layer import Column

GAPS = frozenset({"", "na", "nan", "n/a", "#n/a", "<na>", "null"})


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
    text = np.array(["" if item is None else str(item).strip() for item in array.tolist()], object)
    labels, codes = np.unique(text, return_inverse=True)
    gap = np.array([label.lower() in GAPS for label in labels], bool)
    numbers = [None if blank else _number(label) for label, blank in zip(labels, gap, strict=True)]
    words = [
        label for label, x in zip(labels[~gap], np.array(numbers)[~gap], strict=True) if x is None
    ]
    if not words:
        return Column(name, np.array(numbers, float)[codes])
    if 2 * len(words) <= (~gap).sum():
        raise InputError(
            f"{name} mixes numbers with text such as {words[0]!r}. Correct it, or leave it empty "
            "to mark it as missing."
        )
    return Column(name, np.where(gap, np.nan, np.cumsum(~gap) - 1)[codes], tuple(labels[~gap]))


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
    if all(end.dtype.kind in "iuf" for end in ends):
        joined = np.concatenate([end for end in ends if len(end)] or [np.zeros(0, int)])
        distinct, codes = np.unique(_whole(joined), return_inverse=True)
        return distinct.tolist(), np.split(codes, np.cumsum([len(end) for end in ends])[:-1])
    lists = [end.tolist() for end in ends]
    names: dict[Hashable, None] = {}
    for start in range(0, len(lists), 2):
        for row in zip(*lists[start : start + 2], strict=False):
            names.update(dict.fromkeys(row))
    for items in lists:
        names.update(dict.fromkeys(items))
    if any(name is None or (str(name) != name and str(name) in ("nan", "<NA>")) for name in names):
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
    return end


_NAMELESS = "A vertex has no name (NaN or None). Give every edge both of its ends."


def _whole(values: np.ndarray) -> np.ndarray:
    if values.dtype.kind != "f":
        return values
    if not np.isfinite(values).all():
        raise InputError(_NAMELESS)
    return values.astype(np.int64) if (values % 1 == 0).all() else values


def _number(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None
