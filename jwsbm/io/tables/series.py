"""A table with a series in each column, and a sample in each row."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from jwsbm._data.network import Network
from jwsbm.errors import InputError
from jwsbm.io.assemble import with_gaps
from jwsbm.io.options import Options, quoted
from jwsbm.io.tables import cells, filters, headers
from jwsbm.io.tables.table import Table

_INDEXES = {"", "time", "t", "tr", "frame", "volume", "sample", "index", "date", "timepoint", "id"}
_FOR_EDGES = (
    "source",
    "target",
    "weight",
    "layer",
    "window",
    "layout",
    "zeros",
    "repeats",
    "keep",
    "drop",
    "triangle",
)
_FOR_NETWORKS = "directed", "symmetrise", "bipartite", "unweighted"


def series_network(table: Table, options: Options) -> Network:
    """Return the correlations between a table's columns, but for one that labels the rows."""
    top, titled = table.head[0], options.header
    if titled is None:
        titled = table.titled or _are_titles(top, table.head[1:], options)
    body = table.rows(int(titled))
    names, columns = top if titled else None, body.columns
    first = [row[0] for row in body.head] if body.height else []
    if (titled and headers.simple(top[0]) in _INDEXES) or not cells.mostly_numbers(first):
        options.notes.append("The first column labels the samples.")
        names, columns = names and names[1:], columns[1:]
    columns = [filters.without_codes(column, options) for column in columns]
    values = cells.numbers(columns, body.place, options.decimal)
    return from_samples(values, options, names)


def from_samples(values: Any, options: Options, names: list[Any] | None = None) -> Network:
    """Return the correlations between an array's columns, with the reader's notes."""
    options.refuse((*_FOR_EDGES, *_FOR_NETWORKS), "--series")
    for name, count in Counter(names or ()).most_common(1):
        if count > 1:
            raise InputError(f"Two series are named {quoted(name)}. Rename one.")
    values = with_gaps(values, options)
    network = Network.from_series(values, names=names)
    steps = np.diff(np.asarray(values, float)[:, 0])
    if steps[0] > 0 and np.allclose(steps, steps[0], 1e-3, 0):
        options.guess(
            "The first column rises by equal steps, but is kept as a series. If it is the time, "
            "title it 'time' or remove it."
        )
    return replace(network, notes=(*options.notes, *network.notes))


def _are_titles(top: list[str], below: list[list[str]], options: Options) -> bool:
    """Return whether the first row is text, or whole numbers that rise, as an atlas's labels do."""
    if not all(cells.is_number(cell) or cells.is_gap(cell) for cell in top):
        return True
    numbers = [int(cell) for cell in top if cell.isdecimal()]
    if len(numbers) < len(top) - (top[0] == "") or (np.diff(numbers) <= 0).any():
        return False
    if all(cell.lstrip("-").isdecimal() for row in below for cell in row):
        options.guess("The first row is taken for titles. If it is a sample, pass --no-header.")
    return True
