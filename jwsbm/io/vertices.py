"""Tables that go with a network: values for its vertices, and lists of pairs."""

import os
from typing import Any

from jwsbm.errors import InputError
from jwsbm.io import files, guesses
from jwsbm.io.options import Options, checked, listed, quoted
from jwsbm.io.read import load_table
from jwsbm.io.tables import cells, edges, headers
from jwsbm.io.tables.table import Table

__all__ = ["read_pairs", "read_vertex_table"]

_VERTEX = ("vertex", "node", "id", "name", "vertexid", "nodeid")
_WRITTEN = ("format", "sheet", "delimiter", "encoding", "decimal")
_COLUMNS = ("header", "source", "target", "weight", "layer", "bipartite")


def read_vertex_table(
    path: str | os.PathLike[str], *, sides: bool = False, **options: Any
) -> dict[str, dict[Any, str]]:
    """Return each column of a table with a header, as text by vertex name.

    The vertex is the column called vertex, node, id or name, or else the first. Empty cells are
    left out. The options are `format`, `sheet`, `delimiter` and `encoding`, as in `jwsbm.read`.
    With `sides`, a column 'side' of 0 and 1 makes the keys (name, side), so a name can stand twice.

    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "people.csv")
    ...     _ = path.write_text("id,age\\n007,41\\nNA,\\n")
    ...     read_vertex_table(path)
    {'age': {'007': '41'}}
    """
    with files.blamed(path):
        given = _only(options, _WRITTEN, "a table of vertices")
        table = _table(path, given)
        titles, body = table.head[0], table.rows(1)
        plain = [headers.simple(title) for title in titles]
        key = next((plain.index(title) for title in _VERTEX if title in plain), 0)
        if table.width < 2 or not body.height:
            raise InputError(
                "A vertex table needs a header, then a vertex and its values in each row, but it "
                f"has {body.height} rows under {listed(titles)}. Complete it."
            )
        names, (codes,) = edges.named(body, [key], "vertex")
        vertices: list[Any] = [names[code] for code in codes.tolist()]
        side = plain.index("side") if sides and "side" in plain else key
        marks = list(map(cells.name, cells.as_list(body.columns[side])))
        if side != key and set(marks) <= {"0", "1"}:
            vertices = list(zip(vertices, map(int, marks), strict=True))
        else:
            side = key
        first: dict[Any, int] = {}
        for row, vertex in enumerate(vertices):
            if first.setdefault(vertex, row) != row:
                raise InputError(
                    f"{body.place(row)}: the vertex {quoted(names[codes[row]])} is listed again. "
                    "Keep one row for each vertex."
                )
        found: dict[str, dict[Any, str]] = {}
        for at, title in enumerate(titles):
            if title in found:
                raise InputError(f"Two columns are called {quoted(title)}. Rename one.")
            if at not in (key, side) and (title or at):
                values = zip(
                    vertices, map(cells.name, cells.as_list(body.columns[at])), strict=True
                )
                found[title or f"column {at + 1}"] = {name: text for name, text in values if text}
    guesses.warn(given.notes, os.fspath(path))
    return found


def read_pairs(path: str | os.PathLike[str], **options: Any) -> tuple[list[str], list[str]]:
    """Return the names of the sources and the targets in a table of pairs, row by row.

    The options are those of `jwsbm.read` that find a table and its two columns.

    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "pairs.csv")
    ...     _ = path.write_text("to,from\\na,b\\na,c\\n")
    ...     read_pairs(path)
    (['b', 'c'], ['a', 'a'])
    """
    with files.blamed(path):
        given = _only(options, (*_WRITTEN, *_COLUMNS), "a table of pairs")
        table = _table(path, given)
        # Pairs to predict need not share a vertex, as the ends of a network's edges do.
        rows = edges.split_header(table, given, in_order=table.width == 2)
        names, (source, target) = edges.named(rows.table, list(rows.ends), "vertex")
    guesses.warn(given.notes, os.fspath(path))
    return [names[at] for at in source.tolist()], [names[at] for at in target.tolist()]


def _only(options: dict[str, Any], usable: tuple[str, ...], kind: str) -> Options:
    given = checked(**options)
    given.refuse([name for name in options if name not in usable], kind)
    return given


def _table(path: str | os.PathLike[str], options: Options) -> Table:
    return load_table(*files.load(path, options), options)
