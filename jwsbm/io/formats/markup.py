"""GraphML, GEXF and GML.

These are parsed here, as networkx refuses files that other programs write every day: mixed
directions, repeated edges and repeated labels.
"""

import html
import re
from collections.abc import Iterator
from typing import Any

from jwsbm.errors import InputError
from jwsbm.io import files
from jwsbm.io.graph import Graph, graph_network
from jwsbm.io.options import Options, quoted
from jwsbm.network import Network

_TOKEN = re.compile(r'"[^"]*"|#[^\r\n]*|[\[\]"]|[^\s\[\]"]+')
Pairs = list[tuple[str, Any]]


def read_graphml(data: bytes, options: Options) -> Network:
    """Read GraphML. Nested graphs are flattened."""
    root = _xml(data, "GraphML", options)
    top = _only(root.findall("graph"))
    if root.find(".//hyperedge") is not None:
        raise InputError("It has hyperedges, which are not modelled. Replace them with edges.")
    graph = Graph(top.get("edgedefault", "directed").lower() == "directed")
    titles = {}
    for key in root.findall("key"):
        if key.get("yfiles.type") is None:
            title = titles[key.get("id")] = key.get("attr.name") or key.get("id")
            if key.get("for", "all") in ("edge", "all") and key.findtext("default", "").strip():
                graph.defaults[title] = key.findtext("default")

    def attributes(element: Any) -> dict[str, Any]:
        found = [(item.get("key"), item) for item in element.findall("data")]
        return {titles.get(key, str(key)): item.text or "" for key, item in found if not len(item)}

    for node in top.iter("node"):
        drawn = {"label": text} if (text := node.findtext("data//NodeLabel")) else {}
        graph.add_vertex(node.get("id"), drawn | attributes(node))
    for edge in top.iter("edge"):
        directed = edge.get("directed", str(graph.directed)).lower() in ("true", "1")
        graph.edges.append((edge.get("source"), edge.get("target"), directed, attributes(edge)))
    return graph_network(graph, options)


def read_gexf(data: bytes, options: Options) -> Network:
    """Read GEXF of any version. Times are ignored."""
    top = _only(_xml(data, "GEXF", options).findall("graph"))
    default = top.get("defaultedgetype", "undirected").lower()
    graph = Graph(default == "directed")
    titles: dict[tuple[str, str], str] = {}
    for group in top.findall("attributes"):
        for item in group.findall("attribute"):
            title = titles[group.get("class"), item.get("id")] = item.get("title") or item.get("id")
            if group.get("class") == "edge" and item.findtext("default"):
                graph.defaults[title] = item.findtext("default")

    def attributes(element: Any, own: tuple[str, ...]) -> dict[str, Any]:
        found = {key: element.get(key) for key in own if element.get(key) is not None}
        values = [
            (v.get("for", v.get("id")), v.get("value")) for v in element.findall("*/attvalue")
        ]
        named = [(titles.get((element.tag, key), str(key)), value) for key, value in values]
        if element.tag == "edge" and [title.lower() for title, _ in named].count("weight") > 1:
            raise InputError(
                f"The weight of {element.get('source')} → {element.get('target')} changes over "
                "time. Export one period, or an edge list with the period as --layer-column."
            )
        return found | dict(named)

    for node in top.iter("node"):
        graph.add_vertex(node.get("id"), attributes(node, ("label",)))
    for edge in top.iter("edge"):
        directed = edge.get("type", default).lower() == "directed"
        found = attributes(edge, ("weight", "label", "kind"))
        graph.edges.append((edge.get("source"), edge.get("target"), directed, found))
    return graph_network(graph, options)


def read_gml(data: bytes, options: Options) -> Network:
    """Read GML."""
    document = _gml(files.utf8(data, options).decode())
    top = _only([value for key, value in document if key == "graph" and isinstance(value, list)])
    graph = Graph(dict(top).get("directed", "0") in ("1", "true", "True"))
    for kind, pairs in top:
        if kind in ("node", "edge") and isinstance(pairs, list):
            found = {key: value for key, value in pairs if isinstance(value, str)}
            if kind == "node":
                graph.add_vertex(found.pop("id", None), found)
            else:
                directed = found.pop("directed", str(int(bool(graph.directed)))) == "1"
                ends = found.pop("source", None), found.pop("target", None)
                graph.edges.append((*ends, directed, found))
    options.notes.append("Read as GML.")
    return graph_network(graph, options)


def _xml(data: bytes, kind: str, options: Options) -> Any:
    from defusedxml import DefusedXmlException, ElementTree

    text = data if options.encoding is None else files.utf8(data, options).decode()
    with files.parsing(kind):
        try:
            root = ElementTree.fromstring(text.lstrip() if text[:1].isspace() else text)
        except DefusedXmlException:
            raise InputError(
                "It declares XML entities, which are never expanded. Remove its DOCTYPE."
            ) from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    options.notes.append(f"Read as {kind}.")
    return root


def _only(graphs: list[Any]) -> Any:
    if len(graphs) != 1:
        raise InputError(f"It holds {len(graphs)} graphs. Save exactly one graph in the file.")
    return graphs[0]


def _gml(text: str) -> Pairs:
    def fail(at: int, cause: str) -> InputError:
        line = text.count("\n", 0, at) + 1
        return InputError(f"line {line}: {cause}. The GML is cut short or damaged: save it again.")

    stack: list[Pairs] = [[]]
    tokens: Iterator[re.Match[str]] = (t for t in _TOKEN.finditer(text) if t[0][0] != "#")
    for token in tokens:
        key = token[0]
        if key == "]" and len(stack) > 1:
            stack.pop()
            continue
        if not (key[0].isalpha() or key[0] == "_"):
            raise fail(token.start(), f"{quoted(key)} stands where a key should")
        following = next(tokens, None)
        value = "]" if following is None else following[0]
        if value in ("]", '"'):
            raise fail(token.start(), f"{quoted(key)} has no value")
        if value == "[":
            stack.append([])
            stack[-2].append((key, stack[-1]))
        else:
            stack[-1].append((key, _unescaped(value.strip('"'))))
    if len(stack) > 1:
        raise fail(len(text), "a bracket is not closed")
    return stack[0]


def _unescaped(text: str) -> str:
    # Only whole entities: HTML's own rule would turn "R&regional" into "R®ional".
    return (
        re.sub(r"&#?\w+;", lambda entity: html.unescape(entity[0]), text) if "&" in text else text
    )
