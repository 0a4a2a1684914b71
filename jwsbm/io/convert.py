"""Other libraries' graphs, arrays and frames as a network."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from jwsbm._data.network import Network, vertex_names
from jwsbm.errors import InputError
from jwsbm.io import folder, guesses
from jwsbm.io.formats.variables import layers_are_last
from jwsbm.io.graph import Graph, graph_network
from jwsbm.io.options import Options, checked
from jwsbm.io.read import read
from jwsbm.io.tables import headers
from jwsbm.io.tables.arrays import array_network, columns_network
from jwsbm.io.tables.matrix import labelled_network


def as_network(data: Any, **options: Any) -> Network:
    """Return the data as a network, keeping the vertices' names.

    Args:
        data: A network; a path; a networkx or igraph graph; a dense or sparse matrix of NumPy,
            SciPy or JAX, or a stack of them; or a frame that is an edge list or a labelled matrix.
            A dict from names to networks, graphs, matrices or frames gives a layer for each, as
            does a list of networks or of graphs.
        options: As in `jwsbm.read`.

    >>> as_network([[0, 2, 0], [2, 0, 5], [0, 5, 0]])
    <Network: 3 vertices, 2 edges, undirected>
    """
    given = checked(**options)
    if isinstance(data, Network):
        unchanged = [Options(zeros=z, repeats=r) for z in (None, "absent") for r in (None, "sum")]
        changed = replace(given, directed=None, bipartite=False) not in unchanged
        if (
            changed
            or given.directed not in (None, data.directed)
            or given.bipartite > data.bipartite
        ):
            raise InputError(
                f"A Network is already made, so {', '.join(options)} cannot change it. Pass the "
                "options where it is read or made."
            )
        return data
    if isinstance(data, (str, os.PathLike)):
        return read(data, **options)
    written = ("format", "sheet", "variable", "delimiter", "encoding", "header", "blanks")
    given.refuse(written, "data in memory")
    return guesses.announced(_converted(data, given))


def _converted(data: Any, given: Options) -> Network:
    # Classes are told by name, so that no library is imported only to rule it out.
    kinds = {(kind.__module__.partition(".")[0], kind.__name__) for kind in type(data).__mro__}
    if ("pandas", "DataFrame") not in kinds:
        given.refuse(["window"], "anything but a file or a frame of edges")
    if kinds & {("jax", "BCOO"), ("jax", "BCSR")}:
        return array_network(_scipy_matrix(data), given)
    if ("networkx", "Graph") in kinds:
        return _networkx(data, given)
    if ("igraph", "Graph") in kinds:
        return _igraph(data, given)
    layers = dict(enumerate(data)) if isinstance(data, (list, tuple)) else data
    whole = isinstance(layers, Mapping) and set(map(_is_whole, layers.values())) == {True}
    if whole and not _subjects(data):
        return Network.from_layers(_each(layers, given))
    if subjects := _subjects(data):
        return folder.stacked(
            (str(name), _converted(one, replace(given, notes=[]))) for name, one in subjects.items()
        )
    given.refuse(["decimal"], "a frame or an array")
    if ("pandas", "DataFrame") in kinds:
        return _frame(data, given)
    if hasattr(data, "tocoo") or isinstance(data, np.ma.MaskedArray):
        return array_network(data, given)
    if hasattr(data, "__array__") or isinstance(data, (list, tuple)):
        try:
            dense = (
                [x.toarray() if hasattr(x, "toarray") else x for x in data]
                if isinstance(data, (list, tuple))
                else data
            )
            array = np.asarray(dense)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"The matrix must hold numbers in rows of one length: {error}"
            ) from None
        last = not isinstance(data, (list, tuple)) and layers_are_last(array, False)
        return array_network(array, given, layers_last=last)
    raise InputError(
        f"A {type(data).__name__} is not a network. Give a path, a graph, a matrix or a frame, or "
        "use Network.from_edges."
    )


def _scipy_matrix(data: Any) -> Any:
    """Return a sparse matrix of JAX as one of SciPy, without its padding."""
    from scipy import sparse

    if data.ndim != 2 or data.n_batch or data.n_dense:
        raise InputError(
            f"The sparse array has the shape {data.shape}, or batch or dense axes. Give one plain "
            "matrix, or a list of them for several layers."
        )
    cells = data.to_bcoo() if hasattr(data, "to_bcoo") else data
    ends, values = np.asarray(cells.indices), np.asarray(cells.data, float)
    real = (ends < data.shape).all(1)
    return sparse.csr_array((values[real], ends[real].T), shape=data.shape)


def _is_whole(data: Any) -> bool:
    return isinstance(data, Network) or hasattr(data, "is_directed") or hasattr(data, "nse")


def _each(layers: Mapping[Any, Any], given: Options) -> dict[Any, Network]:
    return {
        name: one if isinstance(one, Network) else _converted(one, replace(given, notes=[]))
        for name, one in layers.items()
    }


def _subjects(data: Any) -> Mapping[Any, Any]:
    """Return matrices that cannot just be stacked: those with names, labels or unequal sizes."""
    if isinstance(data, Mapping):
        whole = (getattr(x, "ndim", 0) == 2 or hasattr(x, "is_directed") for x in data.values())
        return data if all(whole) else {}
    if not isinstance(data, (list, tuple)) or any(getattr(x, "ndim", 0) != 2 for x in data):
        return {}
    labels = {(*x.index, *x.columns) if hasattr(x, "columns") else x.shape for x in data}
    return dict(enumerate(data)) if len(labels) > 1 else {}


def _networkx(data: Any, options: Options) -> Network:
    directed = data.is_directed()
    edges = [(source, target, directed, own) for source, target, own in data.edges(data=True)]
    graph = Graph(directed, dict(data.nodes(data=True)), edges)
    graph.find_texts()
    return graph_network(graph, options, list(data))


def _igraph(data: Any, options: Options) -> Network:
    directed = data.is_directed()
    vertices = {vertex.index: vertex.attributes() for vertex in data.vs}
    edges = [(edge.source, edge.target, directed, edge.attributes()) for edge in data.es]
    names = data.vs["name"] if "name" in data.vs.attributes() else list(vertices)
    if not options.bipartite:
        names = vertex_names(names, len(vertices))
    graph = Graph(directed, vertices, edges)
    graph.find_texts()
    return graph_network(graph, options, names)


def _frame(frame: Any, options: Options) -> Network:
    down, across = frame.index.tolist(), frame.columns.tolist()
    if (options.layout or _frame_layout(frame, options)) == "edges":
        arrays = [_values(frame.iloc[:, at]) for at in range(len(across))]
        if across == list(range(len(across))) and not options.names_columns:
            return columns_network(None, arrays, options)
        return columns_network(across, arrays, options)
    if frame.size and (_labels_first(frame) or isinstance(frame.iloc[0, 0], str)):
        frame, down, across = frame.iloc[:, 1:], frame.iloc[:, 0].tolist(), across[1:]
    try:
        values = frame.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(
            f"A matrix holds only numbers ({error}). Move its labels to the index with set_index."
        ) from None
    return labelled_network(values, down, across, options)


def _frame_layout(frame: Any, options: Options) -> str:
    down, across = frame.index.tolist(), frame.columns.tolist()
    if options.triangle or options.names_columns:
        return "matrix" if options.triangle else "edges"
    words = frame.size and any(isinstance(cell, str) for cell in frame.iloc[0])
    if _labels_first(frame) or (not words and sorted(map(str, down)) == sorted(map(str, across))):
        return "matrix"
    if (
        words
        or headers.ends(across)
        or ((headers.twins(across) or headers.qualified(across)) and frame.index.dtype.kind == "i")
    ):
        return "edges"
    if frame.index.dtype.kind not in "iu" or (len(across) > 3 and len(across) >= len(down)):
        return "matrix"
    if any(map(headers.is_weight, across)):
        return "edges"
    if len(across) > 3 or len(across) == len(down) or options.bipartite:
        raise InputError(
            "The frame of numbers could be a matrix or an edge list. Say which with "
            "layout='matrix' or layout='edges'."
        )
    return "edges"


def _labels_first(frame: Any) -> bool:
    """Whether the first column holds the labels of the other columns."""
    rows, columns = frame.shape
    return columns == rows + 1 > 2 and set(map(str, frame.iloc[:, 0])) == set(
        map(str, frame.columns[1:])
    )


def _values(series: Any) -> np.ndarray:
    if series.dtype.kind in "biuf" and series.hasnans:
        return series.to_numpy(dtype=float, na_value=np.nan)
    return series.to_numpy()
