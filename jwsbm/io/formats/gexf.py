"""GEXF."""

from typing import Any

from jwsbm._data.network import Network
from jwsbm.io.formats._xml import NUMBERS, document
from jwsbm.io.graph import Graph, graph_network, is_directed, only
from jwsbm.io.options import Options


def read_gexf(data: bytes, options: Options) -> Network:
    """Read GEXF of any version. Times are ignored, so a weight must not change."""
    top = only(document(data, "GEXF", options).findall("graph"))
    graph = Graph(is_directed(top.get("defaultedgetype", "undirected")))
    titles: dict[tuple[str, str], str] = {}
    defaults: dict[str, dict[str, Any]] = {"edge": graph.defaults, "node": {}}
    for group in top.findall("attributes"):
        owner = group.get("class")
        for item in group.findall("attribute"):
            title = titles[owner, item.get("id")] = item.get("title") or item.get("id")
            if owner in defaults and (default := item.findtext("default", "").strip()):
                defaults[owner][title] = default
            if owner == "edge" and item.get("type", "double").lower() not in NUMBERS:
                graph.texts.add(title)

    def attributes(element: Any, own: tuple[str, ...]) -> dict[str, Any]:
        found = {key: element.get(key) for key in own if element.get(key) is not None}
        values = [
            (x.get("for", x.get("id")), x.get("value")) for x in element.findall("*/attvalue")
        ]
        named = [(titles.get((element.tag, key), str(key)), value) for key, value in values]
        return found | (graph.single(named) if element.tag == "edge" else dict(named))

    for node in top.iter("node"):
        graph.add_vertex(node.get("id"), defaults["node"] | attributes(node, ("label",)))
    for edge in top.iter("edge"):
        directed = is_directed(edge.get("type", graph.directed))
        found = attributes(edge, ("weight", "label", "kind"))
        graph.edges.append((edge.get("source"), edge.get("target"), directed, found))
    if top.get("mode") == "dynamic":
        options.guess("Its times are ignored: the edges of all periods are in one network.")
    return graph_network(graph, options)
