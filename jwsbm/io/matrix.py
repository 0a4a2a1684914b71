"""Whether a table is an edge list or a matrix, and the network of a matrix."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jwsbm.errors import InputError
from jwsbm.io import cells, headers
from jwsbm.io.assemble import from_cells
from jwsbm.io.edges import TOTALS, edge_network
from jwsbm.io.options import Options, listed, quoted
from jwsbm.io.table import Table, mostly_numbers
from jwsbm.network import Network

_DASHES = ("-", "--", "–", "—", "x", "X", "*", ".")


def table_network(table: Table, options: Options) -> Network:
    """Return the network in a table of either layout."""
    if options.layout != "edges":
        table = _with_labels_first(table, options)
    if (options.layout or _layout(table, options)) == "edges":
        return edge_network(table, options)
    top, side = _labelled(table, options)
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
    if body.head[0][side] in _DASHES and not options.bipartite:
        columns = [list(cells.as_list(column)) for column in columns]
        for at, column in enumerate(columns[: body.height]):
            column[at] = "" if column[at].strip() in _DASHES else column[at]
    values = cells.numbers(columns, body.place, options.decimal)
    values, down, across = _without_totals(values, down, across, options)
    labels = {2: "labelled rows and columns", 1: f"labelled {'columns' if top else 'rows'}"}
    options.notes.append(f"It is a matrix with {labels.get(top + side, 'no labels')}.")
    return labelled_network(values, down, across, options)


def labelled_network(
    values: np.ndarray, down: list[Any] | None, across: list[Any] | None, options: Options
) -> Network:
    """Return the network of a matrix, with its columns matched to its rows by their labels."""
    if options.bipartite:
        return from_cells(values, options, down, across)
    if values.shape[0] != values.shape[1]:
        raise InputError(
            f"The matrix has {values.shape[0]:,} rows and {values.shape[1]:,} columns, so it may "
            "be cut short. If its rows and columns are two kinds of vertex, pass --bipartite; if "
            "each row is an edge, pass --layout edges."
        )
    if down is None or across is None:
        return from_cells(values, options, down or across)
    for same in (str, _as_r_name):
        place = {same(label): at for at, label in enumerate(across)}
        order = [place.get(same(label), -1) for label in down]
        if sorted(order) == list(range(len(down))):
            in_order = order == sorted(order)
            return from_cells(values if in_order else values[:, order], options, down)
    for labels in (down, across):
        for label, count in Counter(labels).most_common(1):
            if count > 1:
                raise InputError(f"Two vertices are named {quoted(label)}. Rename one.")
    if _is_count(across) or _is_count(down):
        return from_cells(values, options, down if _is_count(across) else across)
    row = next(label for label in down if str(label) not in map(str, across))
    raise InputError(
        f"The matrix has a row {quoted(row)} but no such column. Give rows and columns the same "
        "labels, or pass --bipartite if they are two kinds of vertex."
    )


def _with_labels_first(table: Table, options: Options) -> Table:
    """Rearrange a matrix whose row labels are not first, or that has further columns."""
    top = table.head[0]
    if not 3 <= table.height <= table.width or headers.ends(top):
        return table
    place = {title: at for at, title in enumerate(top)}
    for at in range(table.width) if len(place) == table.width else ():
        if not all(row[at] in place for row in table.head[1:]):
            continue
        labels = [cells.name(cell) for cell in cells.as_list(table.columns[at][1:])]
        kept = [at, *(place.get(label, at) for label in labels)]
        others = sorted(set(range(table.width)) - set(kept))
        # A further column of numbers may be a vertex whose row was lost.
        numeric = any(mostly_numbers(row[other] for row in table.head[1:]) for other in others)
        if len(set(kept)) == len(kept) and not numeric and not cells.is_number(top[at]):
            if others:
                options.notes.append(f"Not used: {listed(top[other] for other in others)}.")
            if at or others:
                return replace(table, columns=[table.columns[i] for i in kept])
    return table


def _layout(table: Table, options: Options) -> str:
    top, body = table.head[0], table.head[1:]
    height, width = table.height, table.width
    if options.weights or any(
        x is not None for x in (options.source, options.target, options.layer)
    ):
        return "edges"
    if height == width > 2 and not cells.is_number(top[0]) and _labels_agree(table):
        return "matrix"
    stated = any(c.lstrip("#% ").lower().startswith(_KINDS) for c in table.comments)
    if headers.is_header(top, options) or stated or width < 2 or len(table.counts) > 1:
        square = table.counts == (height, width) and height == width
        return "matrix" if square else "edges"
    rows = body or [top]
    if not all(_holds_numbers([row[at] for row in rows]) for at in range(1, min(width, 4))):
        return "edges"
    if any(map(headers.is_weight, top[2:])) and width < 8:
        return "edges"
    has_top, has_side = _labelled(table, options)
    square = height - has_top == width - has_side
    if has_top and not top[0]:
        indexed = _is_count([row[0] for row in body]) and width <= 4
        return "edges" if indexed and not square and not options.bipartite else "matrix"
    if has_side:
        distinct = len({row[0] for row in rows}) == len(rows)
        return "matrix" if distinct and width > 3 and (square or has_top or width > 4) else "edges"
    ends = [cell for row in table.head[has_top:] for cell in row[:2]]
    if not all(map(_is_whole, ends)) and (square or options.bipartite or width > 3):
        return "matrix"
    if square and width == 2 and any(ends[at] not in ("0", "") for at in (0, 3)):
        return "edges"
    if square and width <= 3:
        if table.counts == (width,) or (options.header is None and headers.twins(top)):
            return "matrix" if table.counts else "edges"
        raise InputError(
            f"With {width} rows and {width} columns of numbers, it could be a matrix or an edge "
            "list. Say which with --layout matrix or --layout edges (layout=)."
        )
    if square or (width > 3 and height < width and not has_top):
        return "matrix"
    # The first two columns of a matrix repeat a few small values, where edges are mostly distinct.
    repeating = 2 * len({tuple(row[:2]) for row in rows}) <= len(rows)
    if options.bipartite and width > 2 and repeating and "0" in ends:
        return "matrix"
    return (
        "matrix"
        if width > 4 and not (has_top and height > 2 * width > 0 and not options.bipartite)
        else "edges"
    )


_KINDS = ("sym ", "asym ", "bip ", "directed graph", "undirected graph", "nodes:")


def _labelled(table: Table, options: Options) -> tuple[int, int]:
    """Return whether the first row, and the first column, of a matrix hold labels."""
    top, body = table.head[0], table.head[1:]
    height, width = table.height, table.width
    first = [row[0] for row in body]
    side = bool(body) and not _holds_numbers(first)
    if options.header is not None or table.titled:
        titled = table.titled or bool(options.header)
    elif cells.is_gap(top[0]) and not top[0]:
        # A bare matrix with an empty diagonal also starts with an empty cell.
        diagonal = [row[at] for at, row in enumerate(table.head[:width])]
        distinct = all(top[1:]) and len(set(top)) == width and all(first)
        labels = _is_count(top[1:]) and _is_count(first)
        titled = side or not _holds_numbers(top) or (distinct and (any(diagonal) or labels))
        if not titled and distinct and top[1 : len(first) + 1] == first and _is_rising(first):
            raise InputError(
                "The first row and column could be labels or weights. Pass --header (header=True) "
                "for labels, or --no-header for weights."
            )
    elif not _holds_numbers(top[side:]):
        titled = True
    elif not cells.is_number(top[0]) and not cells.is_gap(top[0]) and top[0] not in _DASHES:
        titled = not side or height == width
    else:
        titled = height == width + 1 and width > 3 and _is_count(top)
    if titled and not side:
        corner = headers.simple(top[0]) in ("", "id", "name", "node", "vertex", "unnamed0")
        side = corner or (height == width and not options.bipartite and _labels_agree(table))
    return int(titled), int(side)


def _labels_agree(table: Table) -> bool:
    down = [_as_r_name(cells.name(cell)) for cell in cells.as_list(table.columns[0][1:])]
    return sorted(down) == sorted(map(_as_r_name, table.head[0][1:])) and len(set(down)) > 1


def _holds_numbers(texts: Sequence[str]) -> bool:
    texts = [text for text in texts if not cells.is_gap(text) and text not in _DASHES]
    return not texts or mostly_numbers(texts)


def _is_whole(cell: str) -> bool:
    try:
        return float(cell) % 1 == 0 and float(cell) >= 0
    except ValueError:
        return not (cells.is_number(cell) or cell in ("", *_DASHES))


def _is_rising(texts: Sequence[str]) -> bool:
    numbers = [int(text) for text in texts if text.isdecimal() and len(text) < 30]
    return len(numbers) == len(texts) and numbers == sorted(numbers)


def _as_r_name(label: Any) -> str:
    """Return a label as it compares once R has turned `1 a` into `X1.a`."""
    plain = headers.simple(label)
    return plain[1:] if plain[:1] == "x" and plain[1:2].isdigit() else plain


def _is_count(labels: Sequence[Any]) -> bool:
    """Whether the labels are only a program's numbering: 0, 1, 2… or V1, V2, V3…"""
    plain = [str(label).lstrip("VX") for label in labels]
    return any(plain == [str(i + start) for i in range(len(plain))] for start in (0, 1))


def _without_totals(
    values: np.ndarray, down: list[str] | None, across: list[str] | None, options: Options
) -> tuple[np.ndarray, list[str] | None, list[str] | None]:
    def totals(labels: list[str] | None, rows: np.ndarray) -> bool:
        if not labels or headers.simple(labels[-1]) not in TOTALS:
            return False
        shown = ~np.isnan(rows[-1])
        return np.allclose(np.nansum(rows[:-1], axis=0)[shown], rows[-1][shown], rtol=1e-3)

    if down and totals(down, values):
        values, down = values[:-1], down[:-1]
        options.notes.append("Skipped the last row, which holds totals.")
    if across and totals(across, values.T):
        values, across = values[:, :-1], across[:-1]
        options.notes.append("Skipped the last column, which holds totals.")
    return values, down, across
