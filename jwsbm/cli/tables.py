"""Tables of vertices, matched by name to a network's."""

import re
import sys
import warnings
from collections.abc import Container
from typing import Any

import numpy as np

from jwsbm._data.columns import missing_codes
from jwsbm._data.network import Network
from jwsbm.errors import InputError, InputWarning

Columns = dict[str, list[str | None]]  # a value, or None, for each vertex
_NUMBER = re.compile(r"-?\d+(\.\d*)?")


class Tables:
    """Reads the tables of a network. `names` are the first that any gives to its positions."""

    def __init__(self, network: Network, missing: Any = None) -> None:
        self.network, self._missing = network, missing
        self.names: list[str] | None = None

    def __call__(self, path: str) -> Columns:
        """Return a table's columns, in the order of the vertices."""
        from jwsbm.io.vertices import read_in_order

        n = self.network.n
        unnamed = self.network.names == list(range(n))
        if unnamed and (found := read_in_order(path, n, self._missing)):
            names, columns = found
            if self.names and names and names != self.names and set(names) == set(self.names):
                raise InputError(
                    f"{path} lists the vertices in another order than an earlier table. Sort both "
                    "as the matrix is."
                )
            called = f", {names[0]!r} first" if names else ""
            _warn(
                path,
                f"The matrix has no labels, so the rows are its vertices in order{called}.",
            )
            self.names = self.names or names
        else:
            columns = _by_name(path, self.network, self._missing, unnamed)
        for title, column in columns.items():
            numbers = [float(text) for text in set(column) if text and _NUMBER.fullmatch(text)]
            for code in missing_codes(np.array(numbers)):
                _warn(
                    path,
                    f"{title!r} holds {code:g}. If that stands for a missing value, pass "
                    f"--missing={code:g}.",
                )
        return columns


def _warn(path: str, note: str) -> None:
    warnings.warn(f"{path}: {note}", InputWarning, stacklevel=2)


def _by_name(path: str, network: Network, missing: Any, unnamed: bool) -> Columns:
    """Read a table, leaving out the rows of vertices that are not in the network."""
    from jwsbm.io.vertices import read_vertex_table

    numbers: dict[Any, list[int]] = {}
    for vertex, (name, side) in enumerate(zip(network.names, network.sides.tolist(), strict=True)):
        for key in (str(name), (str(name), side))[: 1 + network.bipartite]:
            numbers.setdefault(key, []).append(vertex)
    names, found, others = set(map(str, network.names)), {}, set()
    for title, column in read_vertex_table(path, sides=network.bipartite, missing=missing).items():
        values: list[str | None] = [None] * network.n
        for key, value in column.items():
            name = unguarded(key if isinstance(key, str) else key[0], names)
            vertices = numbers.get(name if isinstance(key, str) else (name, key[1]), [])
            if len(vertices) > 1:
                raise InputError(
                    f"{path}: both sides have a vertex named {name!r}. Add a column 'side', with 0 "
                    "for the first side and 1 for the second."
                )
            if vertices:
                values[vertices[0]] = value
            else:
                others.add(name)
        found[title] = values
    if unnamed and str(network.n) in others:
        raise InputError(
            f"{path} has a vertex {network.n}, but the matrix has no labels, and its vertices are "
            f"0 to {network.n - 1}. Number the table from 0, or give it exactly one row for each."
        )
    if not any(any(values) for values in found.values()):
        raise InputError(
            f"{path} names no vertex of the network, whose names look like {network.names[0]!r}. "
            "Put the vertices' names in its first column."
        )
    if unnamed and not any(values[0] for values in found.values()):
        _warn(path, "The matrix has no labels, so these numbers are taken to count from 0, not 1.")
    if others:
        what = f"{len(others):,} vertices that are not in the network, such as {min(others)!r}"
        print(f"{path}: left out {what}.", file=sys.stderr)
    return found


def unguarded(name: str, names: Container[str]) -> str:
    """Take off the apostrophe that our own tables put before a name that looks like a formula."""
    return name[1:] if name[:1] == "'" and name not in names and name[1:] in names else name


def column_of(table: Columns, name: str, path: str, flag: str) -> list[str | None]:
    """Return a column by its title."""
    if name not in table:
        raise InputError(f"{path} has no column {name!r}. Give {flag} one of {', '.join(table)}.")
    return table[name]


def labels_of(table: Columns, name: str | None, path: str) -> list[Any]:
    """Return a column of labels, as numbers if they all are. NA and −1 mark gaps."""
    usual = [title for title in table if title.lower() in ("group", "label")]
    if name is None and not usual and len(table) > 1:
        raise InputError(
            f"{path} has several columns: {', '.join(table)}. Title one 'group', or give "
            "--known-column."
        )
    column = column_of(table, name or (usual or list(table))[0], path, "--known-column")
    labels = [None if label in ("NA", "NaN", "nan", "-1", "-1.0") else label for label in column]
    if all(re.fullmatch(r"(0|[1-9][0-9]*)(\.0)?", label) for label in labels if label):
        return [label and int(label.removesuffix(".0")) for label in labels]
    return labels
