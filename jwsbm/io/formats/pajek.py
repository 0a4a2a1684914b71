"""Pajek networks: arcs, edges, their lists, matrices, two modes and relations."""

import re
from dataclasses import replace
from typing import NamedTuple

from jwsbm.errors import InputError
from jwsbm.io import files
from jwsbm.io.graph import Graph, graph_network
from jwsbm.io.options import Options, quoted
from jwsbm.io.tables import cells
from jwsbm.network import Network, check_size

_WORD = re.compile(r'"((?:[^"\\]|\\.)*)"(?!\S)|"([^"]*)"|(\S+)')
_LINKS = ("arcs", "edges", "arcslist", "edgeslist", "matrix")


class _Section(NamedTuple):
    line: int
    kind: str
    arguments: list[str]
    rows: list[tuple[int, list[str]]]


def read_pajek(data: bytes, options: Options) -> Network:
    """Read a .net file, or the one network of a .paj project."""
    vertices, *links = _sections(files.utf8(data, options).decode())
    sizes = [_integer(word, vertices.line) for word in vertices.arguments[:2]] or [0]
    n, rows = sizes[0], sizes[1] if sizes[1:] and 0 < sizes[1] < sizes[0] else 0
    check_size(n)
    if not links:
        raise InputError("It has no *Arcs, *Edges or *Matrix, so it is cut short. Save it again.")
    *others, last = [len(words) for _, words in links[-1].rows] or [0]
    if (
        links[-1].kind in ("arcs", "edges")
        and data[-1:] not in b"\r\n"
        and last < min(others, default=0)
    ):
        raise InputError(
            f"line {links[-1].rows[-1][0]}: it ends early, so the file may be cut short. Save it "
            "again, or end the line."
        )
    # A matrix does not say whether it is directed.
    stated = any(section.kind != "matrix" for section in links if section.rows)
    graph = Graph(any(s.kind != "edges" for s in links) if stated else None)
    labels = {_vertex(row[0], line, n): row[1] for line, row in vertices.rows if len(row) > 1}
    for i in range(1, n + 1):
        side = {"bipartite": int(i > rows)} if rows else {}
        graph.vertices[i] = side | ({"label": labels[i]} if i in labels else {})
    for section in links:
        first = len(graph.edges)
        if section.kind == "matrix":
            _add_matrix(graph, section, n, rows, options)
        else:
            _add_links(graph, section, n)
        if section.arguments[:1] and section.arguments[0].startswith(":"):
            for edge in graph.edges[first:]:
                edge[3]["relation"] = section.arguments[-1].lstrip(":")
    options.notes.append("Read as Pajek.")
    if options.layer is None and len({edge[3].get("relation") for edge in graph.edges}) > 1:
        options.notes.append("Each relation is a layer.")
        options = replace(options, layer="relation")
    elif options.layer is None:
        for edge in graph.edges:
            edge[3].pop("relation", None)
    return graph_network(graph, replace(options, bipartite=options.bipartite or bool(rows)))


def _sections(text: str) -> list[_Section]:
    sections: list[_Section] = []
    wanted = other = False
    for number, line in enumerate(re.split(r"\r\n?|\n", text), 1):
        if not (line := line.strip()) or line.startswith(("%", "#")):
            continue
        words = line.split()
        if '"' in line:
            words = [a.replace('\\"', '"') or b or c for a, b, c in _WORD.findall(line)]
        if not line.startswith("*"):
            if wanted:
                sections[-1].rows.append((number, words))
            continue
        kind = words[0][1:].lower()
        if kind not in ("vertices", *_LINKS):
            if kind not in (
                "network",
                "partition",
                "vector",
                "permutation",
                "cluster",
                "hierarchy",
            ):
                raise InputError(
                    f"line {number}: {quoted(words[0])} is no Pajek section. Correct it."
                )
            # A project's partitions and vectors have *Vertices sections of their own.
            wanted, other = False, kind != "network"
        elif wanted := not other:
            if (kind == "vertices") == bool(sections):
                raise InputError(
                    f"line {number}: a Pajek network has one *Vertices section, which comes first. "
                    "Save one network in the file."
                )
            sections.append(_Section(number, kind, words[1:], []))
    if not sections:
        raise InputError("It has no *Vertices line, so it is not Pajek. Check --format.")
    return sections


def _add_links(graph: Graph, section: _Section, n: int) -> None:
    directed = section.kind.startswith("arcs")
    for line, words in section.rows:
        attributes = {}
        if words[0].endswith(":"):
            attributes["relation"], words = words[0][:-1], words[1:]
        if section.kind.endswith("list"):
            ends = [word.lstrip("-") for word in words]
        elif len(words) < 2:
            raise InputError(f"line {line}: an edge needs two vertices. The file may be cut short.")
        else:
            ends = words[:2]
            # Drawing options, such as `c Blue`, and times in brackets may follow the vertices.
            if words[2:] and (
                cells.is_number(words[2]) or not re.fullmatch(r"[a-z]{1,3}\d?|\[.*", words[2])
            ):
                attributes["weight"] = words[2]
        for end in ends[1:]:
            pair = _vertex(ends[0], line, n), _vertex(end, line, n)
            graph.edges.append((*pair, directed, dict(attributes)))
            graph.lines.append(line)


def _add_matrix(graph: Graph, section: _Section, n: int, rows: int, options: Options) -> None:
    words = [word for _, row in section.rows for word in row]
    lines = [line for line, row in section.rows for _ in row]
    height, width = rows or n, n - rows
    if len(words) != height * width:
        raise InputError(
            f"line {section.line}: the matrix should have {height:,} × {width:,} cells, but has "
            f"{len(words):,}. The file may be cut short: save it again."
        )
    values = cells.numbers([words], lambda at: f"line {lines[at]}", options.decimal)[:, 0]
    binary = options.zeros == "absent" and ((values == 0) | (values == 1)).all()
    for at in ((values != 0) | (options.zeros == "edge")).nonzero()[0].tolist():
        i, j = at // width + 1, at % width + rows + 1
        if i != j or values[at]:
            graph.edges.append((i, j, True, {} if binary else {"weight": words[at]}))
            graph.lines.append(lines[at])


def _integer(word: str, line: int) -> int:
    if not word.isdecimal() or len(word) > 30:
        raise InputError(f"line {line}: {quoted(word)} should be a whole number. Correct it.")
    return int(word)


def _vertex(word: str, line: int, n: int) -> int:
    if not 1 <= (number := _integer(word, line)) <= n:
        raise InputError(
            f"line {line}: vertex {number} is not one of 1…{n}. Correct it, or the *Vertices line."
        )
    return number
