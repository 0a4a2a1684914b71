"""Netzschleuder's zip of edges.csv, nodes.csv and gprops.csv, as graph-tool writes them."""

import csv
import io
import re
from dataclasses import replace
from pathlib import PurePosixPath
from zipfile import ZipFile

import numpy as np

from jwsbm._data.layer import Guess
from jwsbm._data.network import Network
from jwsbm.errors import InputError
from jwsbm.io import files
from jwsbm.io.formats.text import text_table
from jwsbm.io.graph import Graph, declared_network, is_directed
from jwsbm.io.options import Options, listed, quoted
from jwsbm.io.tables.edges import edge_listing


def read_netzschleuder(data: bytes, options: Options) -> Network:
    """Read the edges, with the names and the isolated vertices of the table of nodes."""
    options.refuse(["layout"], "a graph")
    with files.parsing("a zip archive"):
        archive = files.archive(data)
        edges, nodes, properties = (
            _member(archive, name) for name in ("edges.csv", "nodes.csv", "gprops.csv")
        )
        graph = _vertices(files.utf8(nodes, options).decode())
    options.notes.append("Read as Netzschleuder's archive.")
    # graph-tool puts a backslash before a quote, where CSV doubles it.
    edges = re.sub(rb'\\([\\"])', lambda x: b'""' if x[1] == b'"' else x[1], edges)
    try:
        table = text_table(edges, replace(options, delimiter=","))
        listing = edge_listing(table, replace(options, bipartite=False))
    except InputError as error:
        raise InputError(f"In edges.csv, {error}") from None
    index = {key: at for at, key in enumerate(graph.vertices)}
    for absent in [name for name in listing.names if name not in index][:1]:
        raise InputError(f"edges.csv has the vertex {quoted(absent)}, but nodes.csv not. Add it.")
    places = np.array([index[name] for name in listing.names])
    listing = replace(listing, source=places[listing.source], target=places[listing.target])
    if stated := re.search(rb"(?m)^(?:is_)?directed, *(\w+)", properties):
        listing = replace(listing, directed=is_directed(stated[1].decode()))
    network = declared_network(graph, listing, options)
    if stated or options.directed is not None or options.symmetrise or network.bipartite:
        return network
    note = Guess(
        "The archive does not say whether it is directed, and was taken as "
        f"{'directed' if network.directed else 'undirected'}. Its page does: pass --directed or "
        "--undirected."
    )
    return replace(
        network, notes=(*(x for x in network.notes if not x.startswith("Assumed")), note)
    )


def _member(archive: ZipFile, name: str) -> bytes:
    found = [one for one in archive.namelist() if PurePosixPath(one).name == name]
    if found[1:]:
        raise InputError(f"The archive holds {listed(found)}. Unpack the one to read.")
    return files.member(archive, found[0]) if found else b""


def _vertices(text: str) -> Graph:
    rows = csv.reader(io.StringIO(text, newline=""), escapechar="\\", skipinitialspace=True)
    titles = [title.strip("# ").lower() for title in next(rows, [""])]
    key = next((title for title in ("index", "id") if title in titles), None)
    if key is None:
        raise InputError("Its nodes.csv has no column 'index'. Unpack edges.csv, and read that.")
    graph = Graph(None)
    for row in filter(None, rows):
        own = dict(zip(titles, map(str.strip, row), strict=False))
        graph.add_vertex(own.pop(key, None), own)
    return graph
