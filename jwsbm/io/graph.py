"""Graphs that declare their vertices and give their edges attributes."""

import re
from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from jwsbm._data.layer import Column
from jwsbm._data.network import Network
from jwsbm.errors import InputError
from jwsbm.io.assemble import Listing, from_listing
from jwsbm.io.options import Options, quoted
from jwsbm.io.tables import cells, headers
from jwsbm.io.tables.profile import Profile
from jwsbm.io.tables.weights import weight_columns


@dataclass
class Graph:
    """A graph as a file or another library holds it.

    Attributes:
        vertices: Each vertex's attributes, by its id.
        edges: Each edge's source id, target id, whether it is directed, and attributes.
        defaults: The values of the edge attributes where an edge has none.
        lines: The line of each edge, where the format has lines.
        texts: The edge attributes that the format declares not to be numbers.
        changing: The edge attributes of which some edge has several values.
    """

    directed: bool | None
    vertices: dict[Hashable, dict[str, Any]] = field(default_factory=dict)
    edges: list[tuple[Any, Any, bool, dict[str, Any]]] = field(default_factory=list)
    defaults: dict[str, Any] = field(default_factory=dict)
    lines: list[int] = field(default_factory=list)
    texts: set[str] = field(default_factory=set)
    changing: set[str] = field(default_factory=set)

    def add_vertex(self, key: Hashable, attributes: dict[str, Any]) -> None:
        """Declare a vertex, once."""
        if key is None:
            raise InputError(f"Vertex number {len(self.vertices) + 1} has no id. Give it one.")
        if key in self.vertices:
            raise InputError(f"Two vertices have the id {quoted(key)}. Give each its own.")
        self.vertices[key] = attributes

    def single(self, values: list[tuple[str, Any]]) -> dict[str, Any]:
        """Return one edge's attributes by title, noting any that has several values."""
        found = dict(values)
        self.changing.update(title for title, value in values if found[title] != value)
        return found

    def find_texts(self, kind: type = str) -> None:
        """Note the edge attributes whose values are all of a type of text."""
        values = [item for *_, own in self.edges for item in own.items() if item[1] is not None]
        others = {title for title, value in values if not isinstance(value, kind)}
        self.texts = {title for title, _ in values} - others

    def place(self, edge: int) -> str:
        """Say where an edge is."""
        if self.lines or not self.edges:
            return f"line {self.lines[edge]}" if self.lines else f"edge {edge + 1}"
        source, target, *_ = self.edges[edge]
        return f"edge {edge + 1} ({source} → {target})"


def only(graphs: list[Any]) -> Any:
    """Return a file's one graph."""
    if len(graphs) != 1:
        raise InputError(f"It holds {len(graphs)} graphs. Save exactly one graph in the file.")
    return graphs[0]


def is_directed(stated: Any) -> bool:
    """Return the direction that a file states, in any format's words for it."""
    word = str(stated).strip().lower()
    if word not in ("directed", "true", "1", "undirected", "mutual", "false", "0", "none"):
        raise InputError(f"{quoted(stated)} does not say whether edges are directed. Correct it.")
    return word in ("directed", "true", "1")


def matrix_edges(values: np.ndarray, options: Options) -> tuple[list[int], bool]:
    """Return which cells of a matrix in a graph file are edges, and whether they have weights."""
    if options.zeros == "edge":
        return list(range(len(values))), True
    return np.flatnonzero(values).tolist(), not ((values == 0) | (values == 1)).all()


def graph_network(graph: Graph, options: Options, names: list[Any] | None = None) -> Network:
    """Return a graph as a network. Without `names`, they come from its labels or ids."""
    index = {key: at for at, key in enumerate(graph.vertices)}
    source = np.array([index.get(edge[0], -1) for edge in graph.edges], np.int64)
    target = np.array([index.get(edge[1], -1) for edge in graph.edges], np.int64)
    for edge in np.flatnonzero((source < 0) | (target < 0))[:1]:
        absent = graph.edges[edge][0 if source[edge] < 0 else 1]
        raise InputError(
            f"{graph.place(edge)}: the vertex {quoted(absent)} is not declared. Declare it, or "
            "remove the edge."
        )
    return declared_network(graph, graph_listing(graph, source, target, options), options, names)


def graph_listing(
    graph: Graph, source: np.ndarray, target: np.ndarray, options: Options
) -> Listing:
    """Return the graph's edges, between the given positions and as yet without names."""
    options.refuse(("source", "target", "layout", "keep", "drop", "triangle"), "a graph")
    titles = list(dict.fromkeys([*(key for e in graph.edges for key in e[3]), *graph.defaults]))
    columns = [
        Profile(
            at, str(title), len(source), partial(_texts, graph, title, ""), title in graph.texts
        )
        for at, title in enumerate(titles)
    ]
    used, layers = [], None
    if options.layer is not None:
        used.append(headers.find(options.layer, titles, "layer"))
        labels, (codes,) = cells.factorise(_texts(graph, titles[used[0]], ""))
        layers = labels, codes
    chosen = weight_columns(columns, used, options)
    for title in graph.changing.intersection(titles[at] for at in (*used, *chosen)):
        raise InputError(
            f"An edge's {quoted(title)} changes over time, or has several values. Export one "
            "period, or an edge list with the period as --layer-column, or pass --unweighted."
        )
    weights = tuple(_weight(graph, titles[at], options) for at in chosen)
    arrows = np.array([edge[2] for edge in graph.edges], bool)
    if options.symmetrise is None and graph.directed is not None and not options.bipartite:
        # An undirected edge has no first end, so a–b beside b–a is a repeat, not a disagreement.
        turned = ~arrows & (source > target)
        source, target = np.where(turned, target, source), np.where(turned, source, target)
    directed = arrows if len(arrows) and graph.directed is not None else graph.directed
    return Listing([], source, target, weights, directed, None, layers)


def declared_network(
    graph: Graph, listing: Listing, options: Options, names: list[Any] | None = None
) -> Network:
    """Return the network of edges between the graph's vertices, with their names and sides."""
    second = _sides(graph, listing) if options.bipartite else np.zeros(len(graph.vertices), bool)
    listing = replace(listing, names=_names(graph, second, options) if names is None else names)
    return from_listing(
        two_sided(listing, second, graph) if options.bipartite else listing, options
    )


def two_sided(listing: Listing, second: np.ndarray, graph: Graph) -> Listing:
    """Return the listing with the vertices of the first side first, and as the sources."""
    for edge in np.flatnonzero(second[listing.source] == second[listing.target])[:1]:
        raise InputError(
            f"{graph.place(edge)}: it joins two vertices of one side. Give every vertex the "
            "attribute 'bipartite' (0 or 1), or read the network without --bipartite."
        )
    order = np.argsort(second, kind="stable")
    source, target = np.sort(np.argsort(order)[np.array([listing.source, listing.target])], axis=0)
    names, rows = [listing.names[at] for at in order.tolist()], int((~second).sum())
    return replace(listing, names=names, source=source, target=target, directed=False, rows=rows)


def _texts(graph: Graph, title: str, absent: str, rows: slice = slice(None)) -> list[str]:
    default = graph.defaults.get(title, absent)
    values = (edge[3].get(title, default) for edge in graph.edges[rows])
    return ["" if value is None else str(value) for value in values]


def _weight(graph: Graph, title: str, options: Options) -> Column:
    absent = "1" if headers.simple(title) in ("weight", "value") else ""
    column = cells.column(str(title), _texts(graph, title, absent), graph.place, options.decimal)
    lacking = sum(title not in edge[3] for edge in graph.edges)
    if lacking and absent and title not in graph.defaults:
        if column.categories is not None:
            return cells.column(str(title), _texts(graph, title, ""), graph.place, None)
        options.guess(f"Edges with no {quoted(title)} count 1: there are {lacking:,}.")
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
        if names := labelled(ids, dict(enumerate(labels)), sides, options):
            return names
    return ids


def labelled(
    ids: list[str], labels: dict[int, str], sides: np.ndarray, options: Options
) -> list[str] | None:
    """Return the ids with labels in the given places, or None if the labels are not names."""
    labels = {at: label for at, label in labels.items() if label}
    # Labels that many vertices share are classes, not names.
    if 2 * len(set(labels.values())) <= len(labels):
        return None
    names = list(ids)
    for at, label in labels.items():
        names[at] = label
    given = set(labels.values())
    if len(given) == len(labels) == sum(map(given.__contains__, names)):
        return names
    counts = Counter(sided := list(zip(names, sides.tolist(), strict=True)))
    names = [
        x[0] if counts[x] == 1 else f"{x[0]} ({key})" for x, key in zip(sided, ids, strict=True)
    ]
    if len(set(zip(names, sides.tolist(), strict=True))) < len(ids):
        return None
    if len(counts) < len(ids):
        options.guess("Vertices that share a label are kept apart, with their id added to it.")
    return names


def _sides(graph: Graph, listing: Listing) -> np.ndarray:
    """Return which vertices are on the second side."""
    for title in ("bipartite", "type", "side", "mode"):
        marks = [str(own.get(title)) for own in graph.vertices.values()]
        if len(set(marks)) == 2 and all(title in own for own in graph.vertices.values()):
            return np.array(marks) == max(marks)
    second = np.zeros(len(graph.vertices), bool)
    second[listing.target] = True
    return second
