"""Read a network from a file of any supported format."""

import os
from collections.abc import Sequence
from importlib import import_module

from jwsbm.errors import InputError
from jwsbm.io import files
from jwsbm.io.formats.text import text_table
from jwsbm.io.options import Options, checked
from jwsbm.io.tables.matrix import table_network
from jwsbm.io.tables.table import Table
from jwsbm.network import Network

_MODULES = {
    **dict.fromkeys(("mtx", "npy", "npz"), "arrays"),
    **dict.fromkeys(("graphml", "gexf", "gml"), "markup"),
    "mat": "matlab",
    "pajek": "pajek",
}


def read(
    path: str | os.PathLike[str],
    directed: bool | None = None,
    *,
    format: str | None = None,
    layout: str | None = None,
    source: str | int | None = None,
    target: str | int | None = None,
    weight: str | int | Sequence[str | int] | None = None,
    unweighted: bool = False,
    layer: str | int | None = None,
    sheet: str | int | None = None,
    variable: str | None = None,
    zeros: str = "absent",
    repeats: str = "sum",
    symmetrise: str | None = None,
    bipartite: bool = False,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header: bool | None = None,
) -> Network:
    """Read a network. `network.notes` says how it was read and what was assumed.

    An option left as None is found from the file. Columns and sheets are given by title, or by
    position counted from 1.

    Args:
        path: The file, which may be compressed with gzip, bzip2, xz or zip.
        directed: Overrides what the file says or suggests.
        format: "text", "excel", "parquet", "mtx", "mat", "npy", "npz", "graphml", "gexf", "gml"
            or "pajek".
        layout: "edges" or "matrix".
        source, target: The columns of an edge's two ends.
        weight: The column or attribute of the weight, or a list for several weights on an edge.
        unweighted: Ignores any weights.
        layer: The column or attribute that names each edge's layer.
        sheet: The sheet of a workbook.
        variable: The array in a .mat or .npz file, such as "A" or "study.subjects{2}".
        zeros: "absent", or "edge" to make a 0 in a matrix an edge of weight 0.
        repeats: "sum" or "mean", for a pair that is listed more than once.
        symmetrise: "mean", "sum", "max" or "min", to make two directions one undirected edge.
        bipartite: Sources and targets, or rows and columns, are two separate sides.
        delimiter: One character, "tab", or "space" for any run of white space.
        decimal: The decimal mark, "." or ",".
        encoding: The text's encoding, such as "cp1251".
        header: Whether the first row holds titles.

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
    with files.blamed(path):
        data, kind = files.load(path, options)
        if kind not in ("mat", "npz"):
            options.refuse(["variable"], f"this format ({kind})")
        if kind not in _MODULES:
            table = load_table(data, kind, options)
            del data
            return table_network(table, options)
        options.refuse(("sheet", "delimiter", "header"), f"this format ({kind})")
        return getattr(import_module(f"jwsbm.io.formats.{_MODULES[kind]}"), f"read_{kind}")(
            data, options
        )


def load_table(data: bytes, kind: str, options: Options) -> Table:
    """Return the cells of a text, Excel or Parquet file."""
    if kind in _MODULES:
        raise InputError(f"Its format ({kind}) is not a table. Save it as CSV, Excel or Parquet.")
    if kind != "excel":
        options.refuse(["sheet"], f"this format ({kind})")
    if kind == "text":
        return text_table(data, options)
    from jwsbm.io.formats import sheets

    return (sheets.excel_table if kind == "excel" else sheets.parquet_table)(data, options)
