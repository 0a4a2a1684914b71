"""Tables that go with a network: values for its vertices, and lists of pairs."""

import os
import re
from dataclasses import replace
from typing import Any

from jwsbm.errors import InputError
from jwsbm.io import files, guesses
from jwsbm.io.options import Options, checked, listed, quoted
from jwsbm.io.read import load_table
from jwsbm.io.tables import cells, edges, headers
from jwsbm.io.tables.filters import without_codes
from jwsbm.io.tables.table import SAMPLE, Table

__all__ = ["read_pairs", "read_vertex_table"]

_VERTEX = ("vertex", "node", "id", "name", "vertexid", "nodeid")
_WRITTEN = ("format", "sheet", "delimiter", "encoding", "decimal")
_COLUMNS = ("header", "source", "target", "weight", "layer", "bipartite")


def read_vertex_table(
    path: str | os.PathLike[str], *, sides: bool = False, **options: Any
) -> dict[str, dict[Any, str]]:
    """Return each column of a table with a header, as text by vertex name.

    The vertex is the column called vertex, node, id or name, or else the first. Empty cells are
    left out. The options are `format`, `sheet`, `delimiter`, `encoding` and `missing`, as in
    `jwsbm.read`. With `sides`, a column 'side' of 0 and 1 makes the keys (name, side),
    so a name can stand twice.

    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "people.csv")
    ...     _ = path.write_text("id,age\\n007,41\\nNA,\\n")
    ...     read_vertex_table(path)
    {'age': {'007': '41'}}
    """
    with files.blamed(path):
        given = _only(options, (*_WRITTEN, "missing"), "a table of vertices")
        table = side_table(path, given)
        titles, body = table.head[0], table.rows(1)
        plain = [headers.simple(title) for title in titles]
        key = _key_of(titles)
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
                values = zip(vertices, _texts(body, at, given), strict=True)
                found[title or f"column {at + 1}"] = {name: text for name, text in values if text}
    guesses.warn(given.notes, os.fspath(path))
    return found


def read_in_order(
    path: str | os.PathLike[str], n: int, missing: Any = None
) -> tuple[list[str] | None, dict[str, list[str | None]]] | None:
    """Return a table's names, if any, and its columns, for n vertices that are only positions.

    Numbers from 1 to n give the order, and otherwise the rows do. The result is None unless there
    is a row for each vertex, or if the table counts from 0 as the vertices do.
    """
    with files.blamed(path):
        table = side_table(path, options := Options(missing=missing))
    titles, body, key = table.head[0], table.rows(1), _key_of(table.head[0])
    if body.height != n or len(set(titles)) < len(titles):
        return None
    names, order = _texts(body, key, Options()), list(range(n))
    profile, numbers = body.profiles(titles)[key], [name.removesuffix(".0") for name in names]
    measured = headers.is_attribute(titles[key]) and not headers.is_key(titles[key])
    keyed = len(set(names)) == n and all(names) and not (profile.fractional or measured)
    keyed = keyed and table.width > 1
    if keyed and set(numbers) == set(map(str, order)):
        return None
    if keyed and set(numbers) == {str(at + 1) for at in order}:
        order.sort(key=lambda row: int(numbers[row]))
    columns = {
        title: _texts(body, at, options)
        for at, title in enumerate(titles)
        if at != key or not keyed
    }
    by_vertex = {title: [own[row] or None for row in order] for title, own in columns.items()}
    return [names[row] for row in order] if keyed else None, by_vertex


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
        table = load_table(*files.load(path, given), given)
        # Pairs to predict need not share a vertex, as the ends of a network's edges do.
        rows = edges.split_header(table, given, in_order=table.width == 2)
        names, (source, target) = edges.named(rows.table, list(rows.ends), "vertex")
    guesses.warn(given.notes, os.fspath(path))
    return [names[at] for at in source.tolist()], [names[at] for at in target.tolist()]


def _only(options: dict[str, Any], usable: tuple[str, ...], kind: str) -> Options:
    given = checked(**options)
    given.refuse([name for name in options if name not in usable], kind)
    return given


def side_table(path: str | os.PathLike[str], options: Options) -> Table:
    """Return a table with a header. It may have one column, whose values may hold spaces."""
    data, kind = files.load(path, options)
    if kind == "text" and options.delimiter is None and _is_one_column(files.utf8(data, options)):
        options = replace(options, delimiter="tab")
    return load_table(data, kind, options)


def _is_one_column(text: bytes) -> bool:
    """Whether the lines have no delimiter: spaces are none unless they are in every line alike."""
    lines = [line for line in text.splitlines()[:SAMPLE] if line.strip() and line[:1] not in b"#`"]
    words = [len(line.split()) for line in lines]
    if not lines or re.search(rb'[\t;|]|" +"', b"".join(lines)) or b"," in lines[0]:
        return False
    # Under a single title, commas are decimal marks unless all the rows have one.
    commas = [b"," in line for line in lines[1:]]
    return not all(commas) and (words[0] == 1 or (len(set(words)) > 1 and not any(commas)))


def _key_of(titles: list[str]) -> int:
    plain = [headers.simple(title) for title in titles]
    return next((plain.index(title) for title in _VERTEX if title in plain), 0)


def _texts(body: Table, at: int, options: Options) -> list[str]:
    return list(map(cells.name, cells.as_list(without_codes(body.columns[at], options))))
