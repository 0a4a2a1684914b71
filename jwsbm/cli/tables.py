"""Tables of vertices, matched by name to a network's."""

import re
import sys
from collections.abc import Container
from typing import Any

from jwsbm._data.network import Network
from jwsbm.errors import InputError

Columns = dict[str, list[str | None]]  # a value, or None, for each vertex


def vertex_columns(path: str, network: Network) -> Columns:
    """Read a table, leaving out the rows of vertices that are not in the network."""
    from jwsbm.io.vertices import read_vertex_table

    numbers: dict[Any, list[int]] = {}
    for vertex, (name, side) in enumerate(zip(network.names, network.sides.tolist(), strict=True)):
        for key in (str(name), (str(name), side))[: 1 + network.bipartite]:
            numbers.setdefault(key, []).append(vertex)
    names, found, others = set(map(str, network.names)), {}, set()
    for title, column in read_vertex_table(path, sides=network.bipartite).items():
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
    if not any(any(values) for values in found.values()):
        raise InputError(
            f"{path} names no vertex of the network, whose names look like {network.names[0]!r}. "
            "Put the vertices' names in its first column."
        )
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
