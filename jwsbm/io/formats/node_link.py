"""Node-link JSON, as networkx, D3 and Cytoscape write it."""

import json
from typing import Any

from jwsbm._data.network import Network
from jwsbm.errors import InputError
from jwsbm.io import files
from jwsbm.io.graph import Graph, graph_network, is_directed
from jwsbm.io.options import Options, quoted
from jwsbm.io.tables import headers

_NOT_NODE_LINK = (
    "This kind of JSON is not read: it needs a list 'links' or 'edges' of objects with a source "
    "and a target. Save it as node-link JSON, CSV or GraphML."
)
# Cytoscape, graphology and JSON Graph Format keep the attributes one level down.
_INNER = ("data", "attributes", "metadata")


def read_json(data: bytes, options: Options) -> Network:
    """Read a list of nodes and a list of links, which name them by id or by position."""
    text = files.utf8(data, options)
    with files.parsing("JSON"):
        outer = json.loads(text)
    if not isinstance(outer, dict):
        raise InputError(_NOT_NODE_LINK)
    parts = [
        part for part in (outer, outer.get("elements"), outer.get("graph")) if _has_links(part)
    ]
    if not parts:
        raise InputError(_NOT_NODE_LINK)
    top: Any = parts[0]
    if top.get("links") and top.get("edges"):
        raise InputError("It has both 'links' and 'edges'. Keep one of the two lists.")
    stated = top.get("directed", outer.get("directed"))
    if stated is None and isinstance(settings := outer.get("options"), dict) and "type" in settings:
        # In graphology's mixed graph, as Gephi writes it, an edge is directed unless it says not.
        stated = "directed" if settings["type"] == "mixed" else settings["type"]
    graph = Graph(None if stated is None else is_directed(stated))
    nodes = top.get("nodes") or []
    if isinstance(nodes, dict):
        nodes = [_flat(own) | {"id": key} for key, own in nodes.items()]
    links = top.get("links") or top.get("edges") or []
    if not isinstance(nodes, list) or not isinstance(links, list):
        raise InputError(_NOT_NODE_LINK)
    nodes, links = list(map(_flat, nodes)), list(map(_flat, links))
    ends = [_ends(link) for link in links]
    ids = _ids(nodes, [end for pair in ends for end in pair])
    for key, node in zip(ids, nodes, strict=True):
        graph.add_vertex(key, node)
    known = all(_key(end) in graph.vertices for pair in ends for end in pair)
    by_position = not known and all(type(end) is int for pair in ends for end in pair)
    if by_position and any(key.isdecimal() for key in ids):
        options.guess("Some links name no node's id, so all are taken as positions from 0.")
    place = dict(enumerate(ids)) if by_position else {}
    for pair, link in zip(ends, links, strict=True):
        source, target = (place.get(end, f"{end}") if place else _key(end) for end in pair)
        if not nodes:
            graph.vertices |= {source: {}, target: {}}
        own = link.pop("directed", None)
        if isinstance(link.get("undirected"), bool):
            own = not link.pop("undirected")
            graph.directed = True if graph.directed is None else graph.directed
        if own is not None and graph.directed is None:
            graph.directed = is_directed(own)
        graph.edges.append(
            (source, target, is_directed(graph.directed if own is None else own), link)
        )
    options.notes.append("Read as node-link JSON.")
    graph.find_texts()
    return graph_network(graph, options)


def _has_links(part: Any) -> bool:
    return isinstance(part, dict) and ("links" in part or "edges" in part)


def _flat(item: Any) -> dict[str, Any]:
    if not isinstance(item, dict):
        return {"id": item}
    flat = {key: value for key, value in item.items() if key not in _INNER}
    for key in _INNER:
        flat |= item[key] if isinstance(item.get(key), dict) else {}
    return flat


def _ends(link: dict[str, Any]) -> tuple[Any, Any]:
    """Take the two ends out of a link. A D3 layout has put the nodes themselves there."""
    keys = ["source", "target"]
    if not link.keys() >= set(keys):
        keys = [list(link)[at] for at in headers.ends(list(link)) or ()]
    ends = [link.pop(key) for key in keys]
    ends = [x.get("id", x.get("name", x.get("index"))) if isinstance(x, dict) else x for x in ends]
    if not ends or None in ends:
        raise InputError(f"The link {quoted(link)} has no source or no target. Give it both.")
    return ends[0], ends[1]


def _ids(nodes: list[dict[str, Any]], ends: list[Any]) -> list[str]:
    """Return the attribute by which the links name the nodes, or else the nodes' positions."""
    titles = [t for t in ("id", "key", "name", "label") if all(x.get(t) is not None for x in nodes)]
    if "id" not in titles and all(type(end) is int for end in ends):
        titles = [title for title in titles if title == "key"]
    choices = [[_key(node[title]) for node in nodes] for title in titles]
    wanted = set(map(_key, ends))
    usual = choices[0] if choices else [str(at) for at in range(len(nodes))]
    return next((ids for ids in choices if wanted <= set(ids)), usual)


def _key(value: Any) -> str:
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)
