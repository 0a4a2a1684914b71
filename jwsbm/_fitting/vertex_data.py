"""What a user knows about the vertices: attributes, labels and a start."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from jwsbm._data import columns
from jwsbm._data.layer import Column
from jwsbm._data.network import Network
from jwsbm._fitting.runs import Start
from jwsbm._fitting.targets import Known
from jwsbm._model.terms import FORBIDDEN
from jwsbm.errors import InputError


def per_vertex(values: Any, network: Network, what: str) -> list[Any]:
    """Return a value, or None, for each vertex, from a mapping by name or a sequence in order."""
    if hasattr(values, "index") and hasattr(values, "to_dict"):
        values = _series(values, network, what)
    if isinstance(values, Mapping):
        found: list[Any] = [None] * network.n
        for vertex, value in zip(network.index(list(values)), values.values(), strict=True):
            found[vertex] = value
    else:
        found = columns.vector(values, what).tolist()
    if len(found) != network.n:
        raise InputError(
            f"{what} has {len(found)} values for {network.n} vertices. Give one for each vertex, "
            "in the order of network.names, or a dict from names to values."
        )
    return [None if _is_gap(value) else value for value in found]


def _series(series: Any, network: Network, what: str) -> Any:
    if list(series.index) == network.names:
        return series.tolist()
    n, is_numbered = network.n, series.index.dtype.kind in "iu"
    if (
        is_numbered
        and network.names == list(range(n))
        and sorted(series.index) == [*range(1, n + 1)]
    ):
        return series.sort_index().tolist()
    if series.index.has_duplicates:
        twice = series.index[series.index.duplicated()][0]
        raise InputError(f"{what} lists the vertex {twice!r} twice. Keep one row for each vertex.")
    if is_numbered and isinstance(network.names[0], str):
        as_text = series.set_axis(series.index.astype(str))
        if not set(as_text.index) <= set(network.names):
            raise InputError(
                f"{what} is indexed by numbers that are not the vertices' names. Index it by name, "
                "as with set_index, or pass its values in the order of network.names."
            )
        return as_text.to_dict()
    return series.to_dict()


def _is_gap(value: Any) -> bool:
    if isinstance(value, str):
        return not value.strip()
    return value is None or str(value) in ("nan", "<NA>", "NaT")


def attribute_columns(attributes: Any, network: Network) -> tuple[Column, ...]:
    """Return the columns of a frame, or of a mapping from each attribute's name to its values."""
    if attributes is None:
        return ()
    if not isinstance(attributes, Mapping) and not hasattr(attributes, "columns"):
        raise InputError("attributes must be a frame, or a dict such as {'age': values}.")
    found = []
    for name in attributes:
        if isinstance(attributes[name], Column):  # that of an earlier fit
            found.append(attributes[name])
            continue
        values = per_vertex(attributes[name], network, f"The attribute {name!r}")
        column = columns.column(str(name), [np.nan if value is None else value for value in values])
        if np.isnan(column.values).all() or np.isinf(column.values).any():
            raise InputError(
                f"The attribute {name!r} has no values, or an infinite one. Give finite numbers or "
                "text, or leave it out."
            )
        found.append(column)
    return tuple(found)


def known_labels(known: Any, network: Network, k: Any) -> Known | None:
    """Return labels, or probabilities of labels, as each vertex's prior."""
    if known is None or isinstance(known, Known):  # that of an earlier fit
        return known
    if hasattr(known, "columns") and len(known.columns) == 1:
        known = known[known.columns[0]]
    elif hasattr(known, "columns"):
        table = {name: per_vertex(known[name], network, "known") for name in known}
        rows = ({name: own[i] for name, own in table.items()} for i in range(network.n))
        known = [{name: p for name, p in row.items() if p is not None} or None for row in rows]
    elif getattr(known, "ndim", 1) == 2:
        known = [
            None if np.isnan(row).all() else dict(enumerate(row))
            for row in np.asarray(known, float)
        ]
    entries = [_probabilities(entry) for entry in per_vertex(known, network, "known")]
    labels = _ordered(
        {label for entry in entries for label in entry}, None if network.bipartite else k
    )
    if not labels:
        raise InputError("known gives no vertex a label. Give at least one, or leave it out.")
    column = {label: at for at, label in enumerate(labels)}
    prior = np.ones((network.n, len(labels) + 1))
    for vertex, entry in enumerate(entries):
        if entry:
            prior[vertex] = 0
            prior[vertex, [column[label] for label in entry]] = list(entry.values())
            rest = 1 - prior[vertex].sum()
            if not (prior[vertex] >= 0).all() or not -1e-4 < rest < 1:
                raise InputError(
                    f"The probabilities known for {network.names[vertex]!r} are {entry}. They must "
                    "be 0 or more, not all 0, and sum to at most 1."
                )
            others = prior[vertex] == 0
            others[[column[label] for label in entry]] = False
            prior[vertex, others] = rest / max(others.sum() - 1, 1) if rest > 1e-4 else 0
    given = np.array([bool(entry) for entry in entries])
    sides = _sides(
        prior[given, :-1] == prior[given].max(1, keepdims=True), network.sides[given], labels
    )
    log_prior = np.where(prior > 0, np.log(np.maximum(prior, 1e-300)), FORBIDDEN)
    return Known(tuple(map(str, labels)), sides, log_prior)


def start_of(start: Any, network: Network) -> list[Start]:
    """Return the user's own labels as a start. A vertex without one may begin anywhere."""
    if start is None:
        return []
    if hasattr(start, "mu"):
        start = (
            start.labels
            if start.names == network.names
            else dict(zip(start.names, start.labels, strict=True))
        )
    given = [_label(value) for value in per_vertex(start, network, "start")]
    keys = [
        None if v is None else (side, str(v))
        for side, v in zip(network.sides.tolist(), given, strict=True)
    ]
    groups = sorted({key for key in keys if key is not None})
    if {side for side, _ in groups} != set(network.sides.tolist()):
        raise InputError("start must label some vertices, on both sides of a bipartite network.")
    number = {key: at for at, key in enumerate(groups)}
    labels = np.array([-1 if key is None else number[key] for key in keys])
    mu = (labels[:, None] == np.arange(len(groups))) | (labels[:, None] < 0)
    return [Start(mu.astype(np.float32), np.array([side for side, _ in groups]))]


def _label(value: Any) -> Any:
    """Return 2.0 as 2, and −1, which marks a gap among numbers, as None."""
    if isinstance(value, (int, float, np.number)) and float(value).is_integer():
        return None if value == -1 else int(value)
    return value


def _probabilities(entry: Any) -> dict[Any, float]:
    if isinstance(entry, Mapping):
        if not all(isinstance(p, Real) for p in entry.values()):
            raise InputError(
                f"known has {dict(entry)} for a vertex, which are not probabilities. Give one "
                "column of labels, or a column of probabilities for each label."
            )
        return {_label(label): float(p) for label, p in entry.items()}
    return {} if _label(entry) is None else {_label(entry): 1.0}


def _ordered(labels: set[Any], k: Any) -> list[Any]:
    """Sort the labels. Numbers that are all below a fixed k are the groups' own numbers."""
    if not labels or not all(isinstance(label, int) for label in labels):
        return sorted(labels, key=str)
    own_numbers = isinstance(k, (int, np.integer)) and min(labels) >= 0 and max(labels) < k
    return list(range(max(labels) + 1)) if own_numbers else sorted(labels)


def _sides(holds: np.ndarray, sides: np.ndarray, labels: list[Any]) -> np.ndarray:
    first, second = (holds[sides == side].any(0) for side in (0, 1))
    for at in np.flatnonzero(first & second)[:1]:
        raise InputError(
            f"The known label {labels[at]!r} is on both sides of a bipartite network, and no group "
            "mixes the sides. Give each side its own labels."
        )
    return second.astype(int)
