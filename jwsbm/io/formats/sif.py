"""Cytoscape's simple interaction format."""

from jwsbm._data.network import Network
from jwsbm.errors import InputError
from jwsbm.io import files
from jwsbm.io.graph import Graph, graph_network
from jwsbm.io.options import Options
from jwsbm.io.tables import cells


def read_sif(data: bytes, options: Options) -> Network:
    """Read lines of a source, a relation and any number of targets, or of one lone vertex."""
    lines = list(files.lines(data, options))
    # One tab anywhere makes tabs the separator, so that names can hold spaces.
    mark = "\t" if any("\t" in line for _, line in lines) else None
    graph = Graph(None)
    for number, line in lines:
        source, *rest = (cells.name(word) for word in line.split(mark) if word.strip())
        if len(rest) == 1:
            raise InputError(
                f"line {number}: it has two items, but SIF has a source, a relation and a target. "
                "Complete it, or pass --format text for a plain edge list."
            )
        graph.vertices.setdefault(source, {})
        for target in rest[1:]:
            graph.vertices.setdefault(target, {})
            graph.edges.append((source, target, True, {"interaction": rest[0]}))
            graph.lines.append(number)
    options.notes.append("Read as SIF.")
    return graph_network(graph, options, list(graph.vertices))
