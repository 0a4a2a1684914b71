"""GraphML."""

from collections.abc import Iterator
from typing import Any

from jwsbm._data.network import Network
from jwsbm.errors import InputError
from jwsbm.io.formats._xml import NUMBERS, document
from jwsbm.io.graph import Graph, graph_network, is_directed, only
from jwsbm.io.options import Options


def read_graphml(data: bytes, options: Options) -> Network:
    """Read GraphML. Nested graphs are flattened."""
    root = document(data, "GraphML", options)
    top = only(root.findall("graph"))
    if root.find(".//hyperedge") is not None:
        raise InputError("It has hyperedges, which are not modelled. Replace them with edges.")
    if root.find(".//locator") is not None:
        raise InputError("A part of it is in another file (a locator). Save it as one file.")
    graph = Graph(is_directed(top.get("edgedefault", "directed")))
    titles, usual, numeric = {}, {}, set[str]()
    for key in root.findall("key"):
        if key.get("yfiles.type") is not None:
            continue
        title = titles[key.get("id")] = key.get("attr.name") or key.get("id")
        default, scope = key.findtext("default", "").strip(), key.get("for", "all")
        if scope in ("edge", "all"):
            (numeric if key.get("attr.type", "double") in NUMBERS else graph.texts).add(title)
            graph.defaults |= {title: default} if default else {}
        if scope in ("node", "all") and default:
            usual[title] = default
    # networkx declares an attribute once for each type that it has.
    graph.texts -= numeric

    def attributes(element: Any) -> dict[str, Any]:
        found = [(item.get("key"), item) for item in element.findall("data")]
        return {titles.get(key, str(key)): item.text or "" for key, item in found if not len(item)}

    for element, directed in _contents(top, bool(graph.directed)):
        if element.tag == "node":
            drawn = {"label": text} if (text := element.findtext("data//NodeLabel")) else {}
            graph.add_vertex(element.get("id"), usual | drawn | attributes(element))
        else:
            directed = is_directed(element.get("directed", directed))
            ends = element.get("source"), element.get("target")
            graph.edges.append((*ends, directed, attributes(element)))
    return graph_network(graph, options)


def _contents(top: Any, directed: bool) -> Iterator[tuple[Any, bool]]:
    """Yield the nodes and edges in order, each with the default direction of its own graph."""
    stack = [(top, directed)]
    while stack:
        element, directed = stack.pop()
        if element.tag == "graph":
            directed = is_directed(element.get("edgedefault", directed))
        else:
            yield element, directed
        stack += [(x, directed) for x in reversed(element) if x.tag in ("graph", "node", "edge")]
