"""The vertex attributes that a report or an export shows. No model sees the added ones."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from jwsbm._data.columns import GAPS, categorical
from jwsbm._data.layer import Column
from jwsbm._fitting.vertex_data import per_vertex
from jwsbm._results.fit import FitData
from jwsbm.errors import InputError

# Not 007, nor an identifier of more digits than a float holds: as numbers they would change.
_NUMBER = re.compile(
    r"[-+]?((0|[1-9][0-9]{0,14})(\.[0-9]*)?|\.[0-9]+)(e-[0-9]+|e\+?[0-9]{1,2})?", re.I
)


def attributes_of(fit: FitData, more: Any) -> list[Column]:
    """Return the added attributes, from a frame or a dict, and then the fit's of other names."""
    more = {} if more is None else more
    if not isinstance(more, Mapping) and not hasattr(more, "columns"):
        raise InputError("attributes must be a frame, or a dict such as {'age': values}.")
    added = {
        str(name): _column(
            str(name), per_vertex(more[name], fit.network, f"The attribute {name!r}")
        )
        for name in more
    }
    return [
        *added.values(),
        *(one.column for one in fit.attributes if one.column.name not in added),
    ]


def _column(name: str, values: list[Any]) -> Column:
    """Return numbers if every value is one or marks a gap, and otherwise the text as it is."""
    index: dict[str, int] = {}
    codes = [index.setdefault("" if one is None else str(one), len(index)) for one in values]
    labels = list(index)
    gaps = [label.strip().lower() in GAPS for label in labels]
    if all(
        gap or _NUMBER.fullmatch(label.strip()) for label, gap in zip(labels, gaps, strict=True)
    ):
        numbers = [np.nan if gap else float(label) for label, gap in zip(labels, gaps, strict=True)]
        return Column(name, np.array(numbers)[codes])
    return categorical(name, labels, np.array(codes), np.array([not label for label in labels]))
