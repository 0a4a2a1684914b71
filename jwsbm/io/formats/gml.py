"""GML."""

import html
import re
from collections.abc import Iterator
from itertools import count
from typing import Any

from jwsbm._data.network import Network
from jwsbm.errors import InputError
from jwsbm.io import files
from jwsbm.io.graph import Graph, graph_network, is_directed, only
from jwsbm.io.options import Options, quoted

_TOKEN = re.compile(r'"[^"]*"|#[^\r\n]*|[\[\]"]|[^\s\[\]"]+')
Pairs = list[tuple[str, Any]]


class _Quoted(str):
    """A value in quotes, which GML makes a string whatever it spells."""


def read_gml(data: bytes, options: Options) -> Network:
    """Read GML."""
    document = _gml(files.utf8(data, options).decode())
    top = only([value for key, value in document if key == "graph" and isinstance(value, list)])
    graph = Graph(is_directed(dict(top).get("directed", False)))
    parts = [
        (kind, [(key, value) for key, value in pairs if isinstance(value, str)])
        for kind, pairs in top
        if kind in ("node", "edge") and isinstance(pairs, list)
    ]
    used = {value for _, own in parts for key, value in own if key in ("id", "source", "target")}
    # A node that no edge refers to need not have an id.
    spare = (str(number) for number in count(len(used)) if str(number) not in used)
    for kind, own in parts:
        if kind == "node":
            found = dict(own)
            graph.add_vertex(found.pop("id") if "id" in found else next(spare), found)
        else:
            found = graph.single(own)
            directed = is_directed(found.pop("directed", graph.directed))
            ends = found.pop("source", None), found.pop("target", None)
            graph.edges.append((*ends, directed, found))
    if graph.changing & {"source", "target"}:
        raise InputError("An edge has two sources or two targets. Give each edge one of each.")
    graph.find_texts(_Quoted)
    options.notes.append("Read as GML.")
    return graph_network(graph, options)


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
            stack[-1].append((key, _Quoted(_unescaped(value[1:-1])) if value[0] == '"' else value))
    if len(stack) > 1:
        raise fail(len(text), "a bracket is not closed")
    return stack[0]


def _unescaped(text: str) -> str:
    # Only whole entities: HTML's own rule would turn "R&regional" into "R®ional".
    return (
        re.sub(r"&#?\w+;", lambda entity: html.unescape(entity[0]), text) if "&" in text else text
    )
