"""The Large Graph Layout's format."""

from jwsbm._data.network import Network
from jwsbm.errors import InputError
from jwsbm.io import files
from jwsbm.io.graph import Graph, graph_network
from jwsbm.io.options import Options
from jwsbm.io.tables import cells


def read_lgl(data: bytes, options: Options) -> Network:
    """Read `# source` lines, each above its neighbours and any weights. LGL is undirected."""
    graph, source = Graph(None if options.directed else False), None
    for number, line in files.lines(data, options):
        heading = line.startswith("#")
        words = cells.name(line.removeprefix("#")).split()
        if len(words) not in ((1,) if heading else (1, 2)) or not (heading or source):
            raise InputError(
                f"line {number}: LGL has # and a vertex, then a neighbour and any weight on each "
                "line. Correct it, or pass --format text for a plain edge list."
            )
        graph.vertices.setdefault(words[0], {})
        if heading:
            source = words[0]
        else:
            weight = {"weight": words[1]} if words[1:] else {}
            graph.edges.append((source, words[0], False, weight))
            graph.lines.append(number)
    options.notes.append("Read as LGL.")
    return graph_network(graph, options, list(graph.vertices))
