"""A table with one vertex in each row and column."""

import re
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from jwsbm._data.layer import Guess, has_edges
from jwsbm._data.network import Network
from jwsbm.errors import InputError
from jwsbm.io.assemble import from_cells
from jwsbm.io.options import Options, quoted
from jwsbm.io.tables import cells, filters, headers, oblong
from jwsbm.io.tables.edges import TOTALS, edge_network
from jwsbm.io.tables.layout import (
    DASHES,
    as_r_name,
    find_labels,
    find_layout,
    is_count,
    with_labels_first,
    with_one_line_of_labels,
)
from jwsbm.io.tables.table import Table

# Web of Life's matrices give each species' numbers in a row or a column of their own.
_CENSUS = re.compile(r"abundances?|(number|num|no)of\w+|frequencyofoccurrences?")
_MANY_GAPS = 0.1  # of the pairs; fewer may well have been lost one by one
_LEAST_SUMS = 3  # in a margin whose title does not say that it is one


def table_network(table: Table, options: Options) -> Network:
    """Return the network in a table of either layout."""
    if options.layout != "edges" and not options.triangle:
        table = with_labels_first(with_one_line_of_labels(table, options), options)
    if (options.layout or find_layout(table, options)) == "edges":
        return edge_network(table, options)
    top, side = find_labels(table, options)
    body = table.rows(top)
    if not body.height or table.width == side:
        raise InputError("It has labels but no cells. Check that it was saved whole.")
    across: list[Any] | None = table.head[0][side:] if top else None
    down = [cells.name(cell) for cell in cells.as_list(body.columns[0])] if side else None
    if down is not None and "" in down and any(down):
        raise InputError(
            f"{body.place(down.index(''))}: the row has no label. Fill it in or remove the row."
        )
    columns = body.columns[side:]
    if body.head[0][side] in DASHES and not options.bipartite:
        columns = [list(cells.as_list(column)) for column in columns]
        for at, column in enumerate(columns[: body.height]):
            column[at] = "" if column[at].strip() in DASHES else column[at]
    if options.blanks == "absent":
        columns = [[cell.strip() or "0" for cell in cells.as_list(own)] for own in columns]
    columns = [filters.without_codes(column, options) for column in columns]
    values = cells.numbers(columns, body.place, options.decimal)
    if table.margin and not (top or side):
        options.guess(
            f"Left out {table.margin} empty column{'s' * (table.margin > 1)} and any empty rows. "
            "If those are vertices, write NaN in their cells."
        )
    if not (top or side or options.bipartite) and _lost_its_diagonal(values):
        raise InputError(
            "It is one triangle of a matrix, and may lack its diagonal. Label its rows and "
            "columns, or put 0 on the diagonal."
        )
    labels = {2: "labelled rows and columns", 1: f"labelled {'columns' if top else 'rows'}"}
    options.notes.append(f"It is a matrix with {labels.get(top + side, 'no labels')}.")
    network = labelled_network(values, down, across, options)
    has_blanks = any("" in row[side:] for row in body.head)
    if options.blanks is None and has_blanks and _has_gaps_for_zeros(network):
        note = Guess(
            "Its empty cells are missing pairs, and no pair is without an edge. If empty means no "
            "edge, pass --blanks absent."
        )
        return replace(network, notes=(*network.notes, note))
    return network


def _has_gaps_for_zeros(network: Network) -> bool:
    """Whether every pair is an edge or missing, and some are missing between linked vertices."""
    (layer, *_), (linked,) = network.layers, has_edges(network.layers[:1], network.n)
    scattered = np.count_nonzero(linked[layer.missing[0]] & linked[layer.missing[1]])
    return bool(
        scattered > _MANY_GAPS * network.pairs
        and network.m + len(layer.missing[0]) == network.pairs
    )


def labelled_network(
    values: np.ndarray, down: list[Any] | None, across: list[Any] | None, options: Options
) -> Network:
    """Return the network of a matrix, with its columns matched to its rows by their labels."""
    if options.triangle:
        network = from_cells(oblong.unflattened(values, options), options)
        names = zip(network.layers, down or range(len(values)), strict=True)
        return replace(network, layers=tuple(replace(one, name=str(name)) for one, name in names))
    values, rows = _without_margins(values, down, across, "row", options)
    values, across = _without_margins(values.T, across, down, "column", options)
    values, down = values.T, rows
    if options.bipartite:
        return from_cells(values, options, down, across)
    if values.shape[0] != values.shape[1]:
        raise oblong.not_square(values, down, across)
    if down is None or across is None:
        return from_cells(values, options, down or across)
    for same in (str, as_r_name):
        place = {same(label): at for at, label in enumerate(across)}
        order = [place.get(same(label), -1) for label in down]
        if sorted(order) == list(range(len(down))):
            in_order = order == sorted(order)
            return from_cells(values if in_order else values[:, order], options, down)
    for labels in (down, across):
        for label, count in Counter(labels).most_common(1):
            if count > 1:
                raise InputError(f"Two vertices are named {quoted(label)}. Rename one.")
    if is_count(across) or is_count(down):
        return from_cells(values, options, down if is_count(across) else across)
    row = next(label for label in down if str(label) not in map(str, across))
    raise oblong.unmatched(down, across) or InputError(
        f"The matrix has a row {quoted(row)} but no such column. Give rows and columns the same "
        "labels, or pass --bipartite if they are two kinds of vertex."
    )


def _lost_its_diagonal(values: np.ndarray) -> bool:
    if values.shape[0] != values.shape[1] or len(np.unique(values.diagonal())) < 2:
        return False
    filled = ~np.isnan(values)
    return not (np.triu(filled, 1).any() and np.tril(filled, -1).any())


def _without_margins(
    values: np.ndarray,
    labels: list[Any] | None,
    others: list[Any] | None,
    line: str,
    options: Options,
) -> tuple[np.ndarray, list[Any] | None]:
    """Drop the first and last rows while they hold totals, or a census of the columns."""
    for at in (-1, -1, 0, 0):
        if labels is None or len(labels) < 2:
            break
        label, rest = labels[at], slice(1, None) if at == 0 else slice(-1)
        is_total = headers.simple(label) in TOTALS or _sums_several(values[at], values[rest])
        is_census = _CENSUS.fullmatch(headers.simple(label)) and (
            options.bipartite or label not in (others or labels)
        )
        if is_census or (is_total and _adds_up(values[at], values[rest])):
            options.guess(f"Skipped the {line} {quoted(label)}, which holds totals, not a vertex.")
            values, labels = values[rest], labels[rest]
    for label in dict.fromkeys(labels or ()):
        if headers.simple(label) in TOTALS:
            options.guess(f"The {line} {quoted(label)} is kept as a vertex. If not one, remove it.")
    return values, labels


def _sums_several(total: np.ndarray, rows: np.ndarray) -> bool:
    """Whether a line exceeds every other so often that, if it is their sum, that is no accident."""
    return bool(np.count_nonzero(total > np.fmax.reduce(rows)) >= _LEAST_SUMS)


def _adds_up(total: np.ndarray, rows: np.ndarray) -> bool:
    shown = ~np.isnan(total)
    with np.errstate(over="ignore", invalid="ignore"):
        return np.allclose(np.nansum(rows, axis=0)[shown], total[shown], rtol=1e-3, atol=0)
