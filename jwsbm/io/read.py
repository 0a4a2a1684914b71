"""Read a network from a file of any supported format."""

import os
import sys
from collections.abc import Mapping, Sequence
from dataclasses import replace
from importlib import import_module
from typing import Any

from jwsbm._data.network import Network
from jwsbm.errors import InputError
from jwsbm.io import files, folder, guesses
from jwsbm.io.options import FORMATS, Options, checked
from jwsbm.io.tables.matrix import table_network
from jwsbm.io.tables.series import series_network
from jwsbm.io.tables.table import Table

_TABLES = ("text", "excel", "parquet")
_MODULES = {"npy": "numpy", "npz": "numpy", "mat": "matlab", "json": "node_link"}
# The options that say how a file is written, and the formats that each applies to.
_BINARY = ("parquet", "mat", "hdf5", "npy", "npz")
_APPLIES = {
    "sheet": {"excel"},
    "variable": {"mat", "hdf5", "npz"},
    "delimiter": {"text"},
    "header": {"text", "excel"},
    "window": set(_TABLES),
    "series": {*_TABLES, *_BINARY},
    "triangle": {*_TABLES, *_BINARY},
    "blanks": {"text", "excel"},
    "keep": set(_TABLES),
    "drop": set(_TABLES),
    "encoding": set(FORMATS) - {*_BINARY, "excel"},
    "decimal": set(FORMATS) - {*_BINARY, "mtx", "json", "sif"},
}


def read(
    path: str | os.PathLike[str],
    directed: bool | None = None,
    *,
    format: str | None = None,
    layout: str | None = None,
    source: str | int | Sequence[str | int] | None = None,
    target: str | int | Sequence[str | int] | None = None,
    weight: str | int | Sequence[str | int] | None = None,
    unweighted: bool = False,
    layer: str | int | None = None,
    sheet: str | int | None = None,
    variable: str | None = None,
    zeros: str | None = None,
    repeats: str | None = None,
    symmetrise: str | None = None,
    bipartite: bool = False,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header: bool | None = None,
    window: float | str | None = None,
    series: bool = False,
    blanks: str | None = None,
    triangle: str | None = None,
    keep: Mapping[str, Any] | None = None,
    drop: Mapping[str, Any] | None = None,
    missing: Any = None,
) -> Network:
    """Read a network. `network.notes` says how it was read and what was assumed.

    An option left as None is found from the file. Columns and sheets are given by title, or by
    position counted from 1. A guess that could change the result is also an `InputWarning`.

    Args:
        path: The file, which may be compressed with gzip, bzip2, xz or zip. A folder, or a pattern
            such as `study/*.csv`, gives a layer for each file, named after it.
        directed: Overrides what the file says or suggests.
        format: "text", "excel", "parquet", "mtx", "mat", "hdf5", "npy", "npz", "graphml", "gexf",
            "gml", "pajek", "dl", "json", "sif", "lgl" or "netzschleuder".
        layout: "edges" or "matrix".
        source, target: The columns of an edge's two ends. An end may take a list of columns.
        weight: The column or attribute of the weight, or a list for several weights on an edge.
        unweighted: Ignores any weights.
        layer: The column or attribute that names each edge's layer.
        sheet: The sheet of a workbook.
        variable: The array in a .mat, .h5 or .npz file, such as "A" or "study.subjects{2}".
        zeros: "absent" makes a 0 no edge, as is usual in a matrix. "edge" makes it an edge of
            weight 0, as is usual in a list.
        repeats: "sum" (the default) or "mean", for the weights of a pair that is listed more than
            once; or "count", to make the number of its rows the weight.
        symmetrise: "mean", "sum", "max" or "min", to make two directions one undirected edge.
        bipartite: Sources and targets, or rows and columns, are two separate sides.
        delimiter: One character, "tab", or "space" for any run of white space.
        decimal: The decimal mark, "." or ",".
        encoding: The text's encoding, such as "cp1251".
        header: Whether the first row holds titles.
        window: Cuts an edge list into a layer for each stretch of time of this length: a number
            in the column's own unit, or text such as "30min", "1h" or "7d". The column is `layer`,
            or the one titled as a time.
        series: The file is a table of samples, with a column for each vertex. The network is that
            of their correlations, as from `Network.from_series`.
        blanks: An empty cell of a matrix is "missing" (the default), or "absent" like a 0.
        triangle: Each row lists, row by row, the "lower" or the "upper" triangle of one symmetric
            matrix, which becomes a layer. With the diagonal, "lower-diagonal" or "upper-diagonal".
        keep, drop: The rows of an edge list to keep or to leave out, by a value or a list of them
            for each column, as in `drop={"partner": "World"}`.
        missing: A code for a missing weight, such as −9999, or a list of them.

    Raises:
        InputError: If the file is damaged or ambiguous. The message gives the cause and the cure.

    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "trips.csv")
    ...     _ = path.write_text("from;to;weight\\nBern;Basel;2,5\\nBasel;Bern;4\\n")
    ...     network = read(path)
    >>> network, network.weight.tolist()
    (<Network: 2 vertices, 2 edges, directed>, [2.5, 4.0])
    """
    options = checked(**{name: value for name, value in locals().items() if name != "path"})
    if folder.is_many(path):
        return read_many([path], options)
    return guesses.announced(_read_file(path, options), os.fspath(path))


def read_many(
    paths: Sequence[str | os.PathLike[str]], options: Options, others: Sequence[str] = ()
) -> Network:
    """Read files, folders and patterns as layers, leaving out the files in `others`."""
    with files.blamed(paths[0]):
        found, notes = folder.files_of(paths, others)
    network = folder.joined(found, lambda file: _read_file(file, replace(options, notes=[])), notes)
    return guesses.announced(network, os.fspath(paths[0]) if len(paths) == 1 else "")


def _read_file(path: str | os.PathLike[str], options: Options) -> Network:
    with files.blamed(path):
        data, kind = files.load(path, options)
        if kind not in _TABLES:
            return _reader(kind, f"read_{kind}", options)(data, options)
        table = load_table(data, kind, options)
        del data
        network = (series_network if options.series else table_network)(table, options)
        del table
        release_cells()
        return network


def release_cells() -> None:
    """Give the system back the memory of a large table's text, which Arrow would keep."""
    if arrow := sys.modules.get("pyarrow"):
        arrow.default_memory_pool().release_unused()


def load_table(data: bytes, kind: str, options: Options) -> Table:
    """Return the cells of a text, Excel or Parquet file, or of an AnnData's `obs`."""
    if kind not in (*_TABLES, "hdf5"):
        raise InputError(f"Its format ({kind}) is not a table. Save it as CSV, Excel or Parquet.")
    return _reader(kind, f"{kind}_table", options)(data, options)


def refuse_unfit(kind: str, options: Options) -> None:
    """Refuse the options that say nothing about a file of this format."""
    unfit = [name for name, kinds in _APPLIES.items() if kind not in kinds]
    options.refuse(unfit, f"this format ({kind})")


def _reader(kind: str, function: str, options: Options) -> Any:
    """Return a function of a format's module, which is imported only when a file needs it."""
    refuse_unfit(kind, options)
    return getattr(import_module(f"jwsbm.io.formats.{_MODULES.get(kind, kind)}"), function)
