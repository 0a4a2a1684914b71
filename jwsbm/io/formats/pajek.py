"""Pajek: arcs, edges, their lists, matrices, two modes, relations and Infomap's sections."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jwsbm._data.network import Network
from jwsbm.errors import InputError
from jwsbm.io import files, limits
from jwsbm.io.assemble import from_listing
from jwsbm.io.graph import Graph, graph_listing, labelled, matrix_edges, two_sided
from jwsbm.io.options import Options, quoted
from jwsbm.io.tables import cells

_WORD = re.compile(r'"((?:[^"\\]|\\.)*)"(?!\S)|"([^"]*)"|(\S+)')
# Whether the edges of each section are directed. Infomap's sections and a matrix do not say.
_LINKS = {"arcs": True, "arcslist": True, "edges": False, "edgeslist": False}
_UNSTATED = ("matrix", "links", "bipartite", "intra", "inter", "multilayer", "multiplex")
_OTHERS = ("network", "partition", "vector", "permutation", "cluster", "hierarchy")


class _Section(NamedTuple):
    line: int
    kind: str
    arguments: list[str]
    rows: list[tuple[int, list[str]]]


def read_pajek(data: bytes, options: Options) -> Network:
    """Read a .net file, or the one network of a .paj project."""
    vertices, *links = _sections(data, options)
    if not links:
        raise InputError("It has no *Arcs, *Edges or *Matrix, so it is cut short. Save it again.")
    *others, last = [len(words) for _, words in links[-1].rows] or [0]
    plain = links[-1].kind in ("arcs", "edges", "links")
    if plain and data[-1:] not in b"\r\n" and last < min(others, default=0):
        raise InputError(
            f"line {links[-1].rows[-1][0]}: it ends early, so the file may be cut short. Save it "
            "again, or end the line."
        )
    sizes = [_integer(word, vertices.line) for word in vertices.arguments[:2]]
    rows = sizes[1] if sizes[1:] and 0 < sizes[1] < sizes[0] else 0
    labels = _labels(vertices)
    stated = [_LINKS[one.kind] for one in links if one.rows and one.kind in _LINKS]
    graph = Graph(any(stated) if stated else None)
    relations = {
        x.arguments[0][1:]: x.arguments[-1] for x in links if _relation(x) and x.arguments[1:]
    }
    for section in links:
        first = len(graph.edges)
        if section.kind == "matrix":
            _add_matrix(graph, section, sizes[0] if sizes else len(labels), rows, options)
        else:
            _add_links(graph, section, options)
        for *_, own in graph.edges[first:]:
            if (relation := own.get("relation", _relation(section))) is not None:
                own["relation"] = relations.get(relation, relation)
    options.notes.append("Read as Pajek.")
    if options.layer is None and len({edge[3].get("relation") for edge in graph.edges}) > 1:
        options.notes.append("Each relation is a layer.")
        options = replace(options, layer="relation")
    elif options.layer is None:
        for edge in graph.edges:
            edge[3].pop("relation", None)

    ends = np.array([edge[:2] for edge in graph.edges], np.int64).reshape(-1, 2).T
    numbers = _numbers(vertices, sizes, labels, ends, graph)
    source, target = np.searchsorted(numbers, ends)
    listing = graph_listing(graph, source, target, options)
    listing = replace(listing, cells=all(one.kind == "matrix" for one in links if one.rows))
    starts = [_integer("".join(x.arguments[:1]), x.line) for x in links if x.kind == "bipartite"]
    second = np.zeros(len(numbers), bool)
    if rows or starts:
        second = numbers >= (starts[0] if starts else rows + 1)
    elif options.bipartite:
        second[target] = True
    places = np.searchsorted(numbers, list(labels)).tolist()
    ids, named = list(map(str, numbers.tolist())), dict(zip(places, labels.values(), strict=True))
    listing = replace(listing, names=labelled(ids, named, second, options) or ids)
    is_sided = rows or starts or options.bipartite
    return from_listing(two_sided(listing, second, graph) if is_sided else listing, options)


def _sections(data: bytes, options: Options) -> list[_Section]:
    """Return the network's sections, of which the first is its vertices, if only an empty one."""
    sections: list[_Section] = []
    wanted = other = False
    for number, line in files.lines(data, options):
        if line.startswith(("%", "#")):
            continue
        words = line.split()
        if '"' in line:
            words = [a.replace('\\"', '"') or b or c for a, b, c in _WORD.findall(line)]
        if not line.startswith("*"):
            if wanted:
                sections[-1].rows.append((number, words))
            elif not other and len(words) > 1 and all(map(str.isdecimal, words[:2])):
                raise InputError(
                    f"line {number}: it is in no section. Put *Edges or *Arcs above it."
                )
            continue
        kind = words[0][1:].lower()
        if kind in _OTHERS:
            # A project's partitions and vectors have *Vertices sections of their own.
            wanted, other = False, kind != "network"
        elif kind not in ("vertices", *_LINKS, *_UNSTATED):
            raise InputError(f"line {number}: {quoted(words[0])} is no Pajek section. Correct it.")
        elif wanted := not other or kind != "vertices":
            if kind == "vertices" and sections:
                raise InputError(
                    f"line {number}: a Pajek network has one *Vertices section, which comes first. "
                    "Save one network in the file."
                )
            if kind != "vertices" and not sections:
                sections.append(_Section(number, "vertices", [], []))
            sections.append(_Section(number, kind, words[1:], []))
    if not sections:
        raise InputError("It has no *Vertices line, so it is not Pajek. Check --format.")
    return sections


def _labels(vertices: _Section) -> dict[int, str]:
    labels: dict[int, str] = {}
    for line, words in vertices.rows:
        if (number := _integer(words[0], line)) in labels:
            raise InputError(f"line {line}: vertex {number} is listed again. Keep one line for it.")
        labels[number] = cells.name("".join(words[1:2]))
    return labels


def _numbers(
    vertices: _Section, sizes: list[int], labels: dict[int, str], ends: np.ndarray, graph: Graph
) -> np.ndarray:
    """Return the vertices' numbers in order: 1…n, or those that Infomap lists or uses."""
    listed = np.array(sorted(labels), np.int64)
    if not sizes and not labels:
        return np.unique(ends)
    if not sizes or len(labels) == sizes[0]:
        numbers, known = listed, "listed"
    else:
        limits.check_vertices(sizes[0], len(labels) + len(graph.edges))
        numbers, known = np.arange(1, sizes[0] + 1), f"one of 1…{sizes[0]}"
    lines = [line for line, _ in vertices.rows]
    for used, places in ((np.array([list(labels)], np.int64), lines), (ends, graph.lines)):
        for at, end in np.argwhere(~np.isin(used, numbers).T)[:1]:
            raise InputError(
                f"line {places[at]}: vertex {used[end, at]} is not {known}. Correct it, or the "
                "*Vertices section."
            )
    return numbers


def _relation(section: _Section) -> str | None:
    first = "".join(section.arguments[:1])
    return first[1:] if first.startswith(":") else None


def _add_links(graph: Graph, section: _Section, options: Options) -> None:
    kind, between = section.kind, 0
    count = "".join(section.arguments[:1]) if kind in ("arcs", "edges", "links") else ""
    if count.isdecimal() and _integer(count, section.line) > len(section.rows):
        options.guess(f"It declares {count} edges but lists {len(section.rows)}: is it cut short?")
    for line, words in section.rows:
        own = {}
        if kind == "inter" or (kind.startswith("multi") and words[2:] and words[0] != words[2]):
            between += 1
            continue
        if kind.startswith("multi"):
            own["relation"], words = words[0], words[1:2] + words[3:]
        elif kind == "intra" or words[0].endswith(":"):
            own["relation"], words = words[0].removesuffix(":"), words[1:]
        if len(words) < 2 - kind.endswith("list"):
            raise InputError(f"line {line}: an edge needs two vertices. The file may be cut short.")
        ends = [word.lstrip("-") for word in words] if kind.endswith("list") else words[:2]
        if not kind.endswith("list") and _has_weight(words[2:]):
            own["weight"] = words[2]
        source, *targets = (_integer(end, line) for end in ends)
        for target in targets:
            graph.edges.append((source, target, _LINKS.get(kind, True), dict(own)))
            graph.lines.append(line)
    if between:
        options.guess(f"Links between layers are not modelled: {between:,} left out.")


def _has_weight(words: list[str]) -> bool:
    """Whether a weight follows the ends, and not a time in brackets or an option like `c Blue`."""
    if not words or cells.is_number(words[0]) or cells.is_gap(words[0]):
        return bool(words)
    return not (words[0][0] == "[" or (words[0][0].isalpha() and (words[1:] or len(words[0]) < 4)))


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
    kept, weighted = matrix_edges(values, options)
    for at in kept:
        i, j = at // width + 1, at % width + rows + 1
        if i != j or values[at]:
            graph.edges.append((i, j, True, {"weight": words[at]} if weighted else {}))
            graph.lines.append(lines[at])


def _integer(word: str, line: int) -> int:
    if not word.isdecimal() or len(word) > 18:
        raise InputError(f"line {line}: {quoted(word)} should be a whole number. Correct it.")
    return int(word)
