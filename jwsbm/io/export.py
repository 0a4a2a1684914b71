"""A network with its groups, as GraphML or GEXF.

The text is streamed, since a graph of Python objects would need many times the network's memory.
"""

import gzip
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jwsbm._data.layer import Column
from jwsbm._results.extensions import share_columns
from jwsbm._results.fit import FitData
from jwsbm.errors import InputError, InputWarning
from jwsbm.io import atomic
from jwsbm.io.atomic import Location
from jwsbm.io.shown import attributes_of

FORMATS = ("graphml", "gexf")

_ROWS = 1 << 14
_DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>\n'
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
# A parser turns a literal tab or line break in an attribute into a space.
_ENTITIES = {ord(c): f"&#{ord(c)};" for c in "\t\n\r"} | {
    ord(c): f"&{name};" for c, name in zip('&<>"', ("amp", "lt", "gt", "quot"), strict=True)
}
# Titles to which networkx, igraph, Gephi or Cytoscape give a meaning of their own.
_OF_BOTH = ("id", "name", "label", "shared name", "selected", "suid", "r", "g", "b", "color")
_OF_VERTICES = (
    *_OF_BOTH,
    *["x", "y", "z", "size", "pid", "viz", "parents", "spells", "node_for_adding"],
)
_OF_EDGES = (
    *_OF_BOTH,
    *["key", "source", "target", "type", "kind", "interaction", "u_of_edge", "v_of_edge"],
)
# GraphML's ids are XML's name tokens. Every edition of XML allows these letters in them.
_TOKEN = re.compile(r"[-.:\wÀ-ÖØ-öø-ÿΑ-ΡΣ-ώА-я一-龥]+", re.ASCII)


class _Field(NamedTuple):
    """An attribute. NaN is a gap; with `texts`, which are escaped, the values are their codes."""

    title: str
    values: np.ndarray
    texts: Sequence[str] | None = None

    @classmethod
    def of(cls, column: Column) -> "_Field":
        texts = None if column.categories is None else [_escaped(c) for c in column.categories]
        return cls(column.name, column.values, texts)

    @property
    def kind(self) -> str:
        if self.texts is not None:
            return "string"
        return "double" if self.values.dtype.kind == "f" else "int"

    def cells(self, rows: slice, before: str, after: str) -> list[str]:
        """Return each row's value between two pieces of markup, and nothing for a gap."""
        values, texts = self.values[rows].tolist(), self.texts
        return [
            f"{before}{x if texts is None else texts[int(x)]}{after}" if x == x else ""
            for x in values
        ]


class _Graph(NamedTuple):
    """What both formats hold. `edges` has each layer's fields, and all text is escaped."""

    fit: FitData
    ids: np.ndarray
    names: list[str]
    vertices: list[_Field]
    edges: list[list[_Field]]

    @property
    def direction(self) -> str:
        return "directed" if self.fit.network.directed else "undirected"

    @property
    def edge_kinds(self) -> dict[str, str]:
        return {field.title: field.kind for fields in self.edges for field in fields}


def write_graph(
    fit: FitData, path: Location, format: str | None = None, *, attributes: Any = None
) -> None:
    """Write the network with each vertex's community, and its group and probability at each level.

    Args:
        fit: The fit.
        path: The file. One that ends in .gz is compressed.
        format: "graphml" or "gexf". By default the path's ending says which.
        attributes: More to write of the vertices, in the forms that `jwsbm.fit` takes.

    >>> import tempfile, networkx, jwsbm
    >>> fit = jwsbm.fit([[0, 2, 1], [2, 0, 5], [1, 5, 0]], k=1, weights="normal")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_graph(fit, f"{folder}/groups.gexf")
    ...     networkx.read_gexf(f"{folder}/groups.gexf").nodes["2"]
    {'group': 0, 'probability': 1.0, 'community': 0, 'label': '2'}
    """
    write = _graphml if _format_of(path, format) == "graphml" else _gexf
    names = [_escaped(name) for name in fit.names]
    usable = len(set(names)) == len(names) and all(
        map(_TOKEN.fullmatch, names) if write is _graphml else names
    )
    ids = np.array(names if usable else [f"n{at}" for at in range(len(names))], object)
    fields = _vertex_fields(fit, attributes_of(fit, attributes))
    graph = _Graph(fit, ids, names, fields, _edge_fields(fit))
    opener: Any = gzip.open if str(path).lower().endswith(".gz") else open
    with atomic.replacing(path) as staged, opener(staged, "wt", encoding="utf-8") as stream:
        stream.writelines(write(graph))
    for loss in _losses(graph, write is _graphml):
        warnings.warn(f"{path}: {loss}", InputWarning, stacklevel=2)


def _losses(graph: _Graph, is_graphml: bool) -> Iterator[str]:
    """Yield what the file holds rightly, but Gephi will not read so."""
    weights = (
        field.values for fields in graph.edges for field in fields if field.title == "weight"
    )
    if zeros := sum(np.count_nonzero(values == 0) for values in weights):
        yield f"Gephi leaves out edges of weight 0, of which there are {zeros:,}."
    if is_graphml and len(graph.edges) > 1:
        yield "Gephi adds up the layers of a GraphML file. In GEXF it keeps them apart."


def _format_of(path: Location, format: str | None) -> str:
    """Return the format that was asked for, or else the one that the path's ending names."""
    ending = Path(str(path).lower().removesuffix(".gz")).suffix[1:]
    if format is not None and format not in FORMATS:
        raise InputError(f"format={format!r} is not known. Give 'graphml' or 'gexf'.")
    if format is None and ending not in FORMATS:
        raise InputError(
            f"{path} does not say which format to write. End it in .graphml or .gexf, or give "
            "format=."
        )
    return format or ending


def _escaped(value: Any) -> str:
    """Return text for XML. The characters that XML cannot hold are spelled out, as \\x00."""
    return _NOT_XML.sub(lambda found: ascii(found[0])[1:-1], str(value)).translate(_ENTITIES)


def _free(title: str, taken: set[str]) -> str:
    """Return the title, lengthened if need be, and mark it taken. Gephi ignores case."""
    title = _escaped(title) or "_"
    while title.lower() in taken:
        title += "_"
    taken.add(title.lower())
    return title


def _vertex_fields(fit: FitData, attributes: Iterable[Column]) -> list[_Field]:
    fields = [_Field("group", fit.labels), _Field("probability", fit.probabilities)]
    fields.append(_Field("community", fit.communities()))
    for level, labels in enumerate(fit.hierarchy[1:], 1):
        chances = _chances(fit, labels)
        fields += [_Field(f"level_{level}", labels), _Field(f"level_{level}_probability", chances)]
    if fit.shares is not None:
        fields += (_Field(*own) for own in share_columns(fit.shares).items())
    for layer, labels in zip(
        fit.layers, () if fit.stay is None else fit.labels_by_time, strict=False
    ):
        fields.append(_Field(f"group_at_{layer.name}", labels))
    if fit.network.bipartite:
        fields.append(_Field("side", fit.network.sides))
    if fit.group_names:
        known = np.where(fit.labels < len(fit.group_names), fit.labels, np.nan)
        fields.append(_Field("group_name", known, [_escaped(name) for name in fit.group_names]))
    fields += map(_Field.of, attributes)
    taken = set(_OF_VERTICES)
    return [field._replace(title=_free(field.title, taken)) for field in fields]


def _chances(fit: FitData, labels: np.ndarray) -> np.ndarray:
    """Return each vertex's probability of its group at a coarser level."""
    parent = np.full(len(fit.group_sides), -1)
    parent[fit.labels] = labels
    blocks = (slice(start, start + _ROWS) for start in range(0, len(labels), _ROWS))
    sums = [fit.mu[rows].sum(1, where=parent == labels[rows, None]) for rows in blocks]
    return np.minimum(np.concatenate(sums), 1.0)


def _edge_fields(fit: FitData) -> list[list[_Field]]:
    layers, titles = fit.network.layers, dict[tuple[str, str], str]()
    taken, found = {*_OF_EDGES, "layer", "weight"}, []
    for layer in layers:
        own = [_Field.of(column) for column in layer.weights]
        numeric = [field for field in own if field.texts is None]
        # Other programs look for `weight`, so the first number stands there as well.
        main = next((field for field in numeric if field.title.lower() == "weight"), None)
        fields = [field._replace(title="weight") for field in ([main] if main else numeric[:1])]
        for field in own:
            if field is not main:
                key = field.title, field.kind
                titles[key] = titles.get(key) or _free(field.title, taken)
                fields.append(field._replace(title=titles[key]))
        if len(layers) > 1:
            fields.append(_Field("layer", np.zeros(len(layer.source), int), [_escaped(layer.name)]))
        found.append(fields)
    return found


def _rows(count: int) -> Iterator[slice]:
    return (slice(start, min(start + _ROWS, count)) for start in range(0, count, _ROWS))


def _joined(rows: slice, columns: Iterable[list[str]]) -> list[str]:
    return list(map("".join, zip([""] * (rows.stop - rows.start), *columns, strict=True)))


def _graphml(graph: _Graph) -> Iterator[str]:
    ids = graph.ids
    # Cytoscape shows a vertex's name, and Gephi its label.
    named = [_Field(title, np.arange(len(ids)), graph.names) for title in ("name", "label")]
    fields = [*named, *graph.vertices]
    declared = [("node", field.title, field.kind) for field in fields]
    declared += [("edge", title, kind) for title, kind in graph.edge_kinds.items()]
    keys = {(owner, title): f"d{at}" for at, (owner, title, _) in enumerate(declared)}

    def data(owner: str, own: list[_Field], rows: slice) -> list[str]:
        cells = (
            one.cells(rows, f'<data key="{keys[owner, one.title]}">', "</data>") for one in own
        )
        return _joined(rows, cells)

    yield f'{_DECLARATION}<graphml xmlns="http://graphml.graphdrawing.org/xmlns">\n'
    for (owner, title, kind), key in zip(declared, keys.values(), strict=True):
        yield f'<key id="{key}" for="{owner}" attr.name="{title}" attr.type="{kind}"/>\n'
    yield f'<graph edgedefault="{graph.direction}">\n'
    for rows in _rows(len(ids)):
        parts = zip(ids[rows], data("node", fields, rows), strict=True)
        yield "".join(f'<node id="{key}">{values}</node>\n' for key, values in parts)
    for layer, own in zip(graph.fit.network.layers, graph.edges, strict=True):
        for rows in _rows(len(layer.source)):
            ends = ids[layer.source[rows]], ids[layer.target[rows]]
            edges = zip(*ends, data("edge", own, rows), strict=True)
            yield "".join(f'<edge source="{a}" target="{b}">{x}</edge>\n' for a, b, x in edges)
    yield "</graph>\n</graphml>\n"


def _gexf(graph: _Graph) -> Iterator[str]:
    ids, layers = graph.ids, graph.fit.network.layers
    declared = {
        "node": {field.title: field.kind for field in graph.vertices},
        "edge": {title: kind for title, kind in graph.edge_kinds.items() if title != "weight"},
    }
    keys = {(o, title): f"{o}{at}" for o, own in declared.items() for at, title in enumerate(own)}

    def values(owner: str, own: list[_Field], rows: slice) -> list[str]:
        cells = (
            field.cells(rows, f'<attvalue for="{keys[owner, field.title]}" value="', '"/>')
            for field in own
            if (owner, field.title) in keys
        )
        return [text and f"<attvalues>{text}</attvalues>" for text in _joined(rows, cells)]

    # More programs read 1.2, but only 1.3 has kinds of edge.
    space, version = ("gexf.net/1.3", 1.3) if len(layers) > 1 else ("www.gexf.net/1.2draft", 1.2)
    yield f'{_DECLARATION}<gexf xmlns="http://{space}" version="{version}">\n'
    yield f'<graph defaultedgetype="{graph.direction}" mode="static">\n'
    for owner, own in declared.items():
        lines = "".join(
            f'<attribute id="{keys[owner, title]}" title="{title}" '
            f'type="{"integer" if kind == "int" else kind}"/>\n'
            for title, kind in own.items()
        )
        yield lines and f'<attributes class="{owner}">\n{lines}</attributes>\n'
    yield "<nodes>\n"
    for rows in _rows(len(ids)):
        parts = zip(ids[rows], graph.names[rows], values("node", graph.vertices, rows), strict=True)
        yield "".join(f'<node id="{key}" label="{name}">{x}</node>\n' for key, name, x in parts)
    yield "</nodes>\n<edges>\n"
    first = 0
    for layer, fields in zip(layers, graph.edges, strict=True):
        # Gephi merges parallel edges unless their kinds differ.
        kind = f' kind="{_escaped(layer.name)}"' * (len(layers) > 1)
        for rows in _rows(len(layer.source)):
            weights = (one.cells(rows, ' weight="', '"') for one in fields if one.title == "weight")
            ends = ids[layer.source[rows]], ids[layer.target[rows]]
            edges = zip(*ends, _joined(rows, weights), values("edge", fields, rows), strict=True)
            yield "".join(
                f'<edge id="{at}" source="{a}" target="{b}"{kind}{weight}>{x}</edge>\n'
                for at, (a, b, weight, x) in enumerate(edges, first + rows.start)
            )
        first += len(layer.source)
    yield "</edges>\n</graph>\n</gexf>\n"
