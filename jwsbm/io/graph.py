"""Graphs that declare their vertices and give their edges attributes."""

import re
from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jwsbm.errors import InputError
from jwsbm.io.assemble import Listing, from_listing
from jwsbm.io.options import Options, quoted
from jwsbm.io.tables import cells, headers
from jwsbm.io.tables.table import SAMPLE, mostly_numbers
from jwsbm.layer import Column
from jwsbm.network import Network


@dataclass
class Graph:
    """A graph as a file or another library holds it.

    Attributes:
        vertices: Each vertex's attributes, by its id.
        edges: Each edge's source id, target id, whether it is directed, and attributes.
        defaults: The values of the edge attributes where an edge has none.
        lines: The line of each edge, where the format has lines.
    """

    directed: bool | None
    vertices: dict[Hashable, dict[str, Any]] = field(default_factory=dict)
    edges: list[tuple[Any, Any, bool, dict[str, Any]]] = field(default_factory=list)
    defaults: dict[str, Any] = field(default_factory=dict)
    lines: list[int] = field(default_factory=list)

    def add_vertex(self, key: Hashable, attributes: dict[str, Any]) -> None:
        """Declare a vertex, once."""
        if key is None:
            raise InputError(f"Vertex number {len(self.vertices) + 1} has no id. Give it one.")
        if key in self.vertices:
            raise InputError(f"Two vertices have the id {quoted(key)}. Give each its own.")
        self.vertices[key] = attributes

    def place(self, edge: int) -> str:
        """Say where an edge is."""
        source, target, *_ = self.edges[edge]
        return (
            f"line {self.lines[edge]}" if self.lines else f"edge {edge + 1} ({source} → {target})"
        )


def graph_network(graph: Graph, options: Options, names: list[Any] | None = None) -> Network:
    """Return a graph as a network. Without `names`, they come from its labels or ids."""
    options.refuse(("source", "target", "layout"), "a graph")
    index = {key: at for at, key in enumerate(graph.vertices)}
    source = np.array([index.get(edge[0], -1) for edge in graph.edges], np.int64)
    target = np.array([index.get(edge[1], -1) for edge in graph.edges], np.int64)
    for edge in np.flatnonzero((source < 0) | (target < 0))[:1]:
        absent = graph.edges[edge][0 if source[edge] < 0 else 1]
        raise InputError(
            f"{graph.place(edge)}: the vertex {quoted(absent)} is not declared. Declare it, or "
            "remove the edge."
        )
    titles = list(dict.fromkeys([*(key for e in graph.edges for key in e[3]), *graph.defaults]))
    free, layers = list(range(len(titles))), None
    if options.layer is not None:
        title = titles[free.pop(headers.find(options.layer, titles, "layer"))]
        labels, (codes,) = cells.factorise(_texts(graph, title, ""))
        layers = labels, codes

    def numeric(at: int) -> bool:
        values = [str(edge[3][titles[at]]) for edge in graph.edges if titles[at] in edge[3]]
        return mostly_numbers(values[:SAMPLE])

    chosen = headers.weight_columns(titles, free, numeric, options)
    weights = tuple(_weight(graph, titles[at], options) for at in chosen)
    arrows = np.array([edge[2] for edge in graph.edges], bool)
    if options.symmetrise is None and graph.directed is not None:
        # An undirected edge has no first end, so a–b beside b–a is a repeat, not a disagreement.
        turned = ~arrows & (source > target)
        source, target = np.where(turned, target, source), np.where(turned, source, target)
    directed = arrows if len(arrows) and graph.directed is not None else graph.directed
    if not options.bipartite:
        names = _names(graph, np.zeros(len(index), bool), options) if names is None else names
        return from_listing(
            Listing(names, source, target, weights, directed, None, layers), options
        )

    second = _sides(graph, source, target)
    names = _names(graph, second, options) if names is None else names
    order = np.argsort(second, kind="stable")
    ends = np.sort(np.argsort(order)[np.array([source, target])], axis=0)
    names, rows = [names[at] for at in order], int((~second).sum())
    return from_listing(Listing(names, ends[0], ends[1], weights, False, rows, layers), options)


def _texts(graph: Graph, title: str, absent: str) -> list[str]:
    default = graph.defaults.get(title, absent)
    values = (edge[3].get(title, default) for edge in graph.edges)
    return ["" if value is None else str(value) for value in values]


def _weight(graph: Graph, title: str, options: Options) -> Column:
    absent = "1" if headers.simple(title) in ("weight", "value") else ""
    column = cells.column(str(title), _texts(graph, title, absent), graph.place, options.decimal)
    lacking = sum(title not in edge[3] for edge in graph.edges)
    if lacking and absent and title not in graph.defaults:
        if column.categories is not None:
            return cells.column(str(title), _texts(graph, title, ""), graph.place, None)
        options.notes.append(f"Edges with no {quoted(title)} count 1: there are {lacking:,}.")
    return column


def _names(graph: Graph, sides: np.ndarray, options: Options) -> list[Any]:
    """Return the vertices' labels where the ids are only a numbering, and otherwise the ids."""
    ids = [str(key) for key in graph.vertices]
    if not all(re.fullmatch(r"n?-?\d+(\.0)?", key) for key in ids):
        return ids
    for title in ("name", "label", "id"):
        labels = [
            next((cells.name(str(v)) for k, v in own.items() if k.lower() == title), "")
            for own in graph.vertices.values()
        ]
        # Labels that many vertices share are classes, not names.
        if 2 * len(set(labels) - {""}) <= sum(map(bool, labels)) or not any(labels):
            continue
        sided = list(
            zip([x or key for x, key in zip(labels, ids, strict=True)], sides, strict=True)
        )
        counts = Counter(sided)
        names = [
            one[0] if counts[one] == 1 else f"{one[0]} ({key})"
            for one, key in zip(sided, ids, strict=True)
        ]
        if len(set(zip(names, sides, strict=True))) == len(ids):
            if len(counts) < len(ids):
                options.notes.append("Vertices that share a label have their id added to it.")
            return names
    return ids


def _sides(graph: Graph, source: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Return which vertices are on the second side."""
    for title in ("bipartite", "type", "side", "mode"):
        marks = [str(own.get(title)) for own in graph.vertices.values()]
        if len(set(marks)) == 2 and all(title in own for own in graph.vertices.values()):
            second = np.array(marks) == max(marks)
            break
    else:
        second = np.zeros(len(graph.vertices), bool)
        index = {key: at for at, key in enumerate(graph.vertices)}
        second[[index[edge[1]] for edge in graph.edges]] = True
    for edge in np.flatnonzero(second[source] == second[target])[:1]:
        raise InputError(
            f"{graph.place(edge)}: it joins two vertices of one side. Give every vertex the "
            "attribute 'bipartite' (0 or 1), or read the network without --bipartite."
        )
    return second
