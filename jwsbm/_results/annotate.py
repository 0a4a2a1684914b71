"""Groups written back on the graph that they came from."""

from typing import Any

from jwsbm._results.fit import FitData
from jwsbm.errors import InputError


def annotate(fit: FitData, graph: Any, name: str) -> Any:
    """Set two vertex attributes on a networkx or igraph graph, and return the graph."""
    if hasattr(graph, "vs"):
        named = "name" in graph.vs.attributes()
        vertices = dict(zip(graph.vs["name"] if named else graph.vs.indices, graph.vs, strict=True))
    elif hasattr(graph, "nodes"):
        vertices = dict(graph.nodes.items())
    else:
        raise InputError("annotate takes a networkx or igraph graph. For a table, use to_frame().")
    for vertex in fit.names:
        if vertex not in vertices:
            raise InputError(f"The graph has no vertex {vertex!r}. Pass the graph that was fitted.")
    rows = zip(fit.names, fit.labels.tolist(), fit.probabilities.tolist(), strict=True)
    for vertex, group, probability in rows:
        vertices[vertex][name], vertices[vertex][f"{name}_probability"] = group, probability
    return graph
