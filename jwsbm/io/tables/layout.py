"""Whether a table is an edge list or a matrix, and where a matrix has its labels."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import takewhile
from typing import Any

from jwsbm.errors import InputError
from jwsbm.io.options import Options, listed, quoted
from jwsbm.io.tables import cells, headers
from jwsbm.io.tables.cells import mostly_numbers
from jwsbm.io.tables.shapes import layer_pair
from jwsbm.io.tables.table import Table

_KINDS = ("sym ", "asym ", "bip ", "directed graph", "undirected graph", "nodes:")
_MOST_LINES = 5  # of labels, above or beside a matrix
DASHES = ("-", "--", "–", "—", "x", "X", "*", ".")


def with_one_line_of_labels(table: Table, options: Options) -> Table:
    """Keep only the names of a matrix that has further lines of labels, or headings of groups.

    The names are the longest list of distinct words with which both a row and a column end.
    """
    if abs(table.height - table.width) >= _MOST_LINES:
        return table
    found = []
    for at in range(min(_MOST_LINES, table.width)):
        down = [cells.name(cell) for cell in cells.as_list(table.columns[at])]
        for line, across in enumerate(table.head[:_MOST_LINES]):
            ends = zip(down[:line:-1], across[:at:-1], strict=False)
            names = [a for a, _ in takewhile(lambda pair: pair[0] == pair[1], ends)][::-1]
            words = not any(map(cells.is_gap, names)) and not mostly_numbers(names)
            if words and len(set(names)) == len(names) > 1:
                found.append((len(names), line, at, names))
    if not found:
        return table
    n, line, at, names = max(found)
    top, left = table.height - n, table.width - n
    # Numbers after the names are the weights of a vertex whose label differs, and are no labels.
    beside = [cells.as_list(column[top:]) for column in table.columns[at + 1 : left]]
    lines = [*(row[left:] for row in table.head[line + 1 : top]), *beside]
    if top == left == 1 or max(top, left) > _MOST_LINES or any(map(mostly_numbers, lines)):
        return table
    options.notes.append(f"Of {top} rows of labels, number {line + 1} is used.")
    body = zip(names, table.columns[left:], strict=True)
    columns = [["", *names], *([name, *cells.as_list(column[top:])] for name, column in body)]
    return replace(table, columns=columns, place=table.rows(top - 1).place)


def with_labels_first(table: Table, options: Options) -> Table:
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


def find_layout(table: Table, options: Options) -> str:
    """Return the layout that the options, titles or comments state, or that the shape shows."""
    top, height, width = table.head[0], table.height, table.width
    rows = table.head[1:] or [top]
    if options.triangle:
        return "matrix"
    if options.names_columns or table.layout == "edges":
        return "edges"
    if height == width > 2 and not cells.is_number(top[0]) and _labels_agree(table):
        return "matrix"
    stated = any(comment.lstrip("#% ").lower().startswith(_KINDS) for comment in table.comments)
    if headers.is_header(top, options) or stated or width < 2 or len(table.counts) > 1:
        return "matrix" if table.counts == (height, width) and height == width else "edges"
    if not all(_holds_numbers([row[at] for row in rows]) for at in range(1, min(width, 4))):
        return "edges"
    if any(map(headers.is_weight, top[2:])) and width < 8:
        return "edges"
    if _has_titles_of_edges(table) or _has_layers(table, options):
        return "edges"
    is_matrix = _has_shape_of_matrix(table, options)
    if is_matrix is None:
        raise InputError(
            f"With {height:,} rows and {width:,} columns, it could be a matrix or an edge list. "
            "Say which with --layout matrix or --layout edges (layout=)."
        )
    return "matrix" if is_matrix else "edges"


def _has_titles_of_edges(table: Table) -> bool:
    """Whether a table of numbers is too long for its titles, like t, i and j, to be vertices."""
    top = table.head[0]
    titled = headers.qualified(top) or headers.twins(top)
    known = any(headers.meaning(title) for title in top) or all(top)
    return bool(titled) and known and table.height > table.width + 1 and table.width < 8


def _has_layers(table: Table, options: Options) -> bool:
    """Whether rows of five numbers are a vertex, its layer, another of each, and a weight."""
    if table.width != 5 or table.height <= 5 or options.bipartite:
        return False
    found = layer_pair(table.profiles(None))
    return found is not None and all(column.whole for column in found[0])


def _has_shape_of_matrix(table: Table, options: Options) -> bool | None:
    """Whether a table of numbers is a matrix, or None where it could be either layout."""
    titled, side = find_labels(table, options)
    top, rows = table.head[0], table.head[titled:]
    height, width = table.height - titled, table.width
    square = height == width - side
    # Many zeros are usual in a matrix, and rare among both the names and the weights of edges.
    zeros = [sum(row[at] == "0" for row in rows) / len(rows) for at in range(side, width) if rows]
    holes = height > 2 and width > 2 and min(zeros) >= 0.25
    # Unlabelled, narrow and with no empty cell, it may as well be edges with times or layers.
    full = not any(cell in ("0", "") for row in rows for cell in row[1:])
    if options.bipartite and full and 4 < width < 8 and height > 2 * width and not side:
        return None
    if titled and not top[0]:
        names = [row[0] for row in rows]
        # R keeps the numbers of the rows that pass a filter.
        numbered = is_count(names) or all(map(str.isdecimal, names))
        if numbered and width <= 4 and headers.twins(top):
            return square
        return square or options.bipartite or width > 4 or not numbered
    if side:
        if len({row[0] for row in rows}) < len(rows):
            return False
        if width > 3 and (square or bool(titled) or width > 4):
            if options.bipartite and titled and width < 8 and height > 2 * width:
                _doubt_row_labels(top[0], options)
            return True
        return None if holes and options.bipartite else False
    ends = [cell for row in rows for cell in row[:2]]
    if not all(map(_is_whole, ends)) and (square or options.bipartite or width > 3):
        return None if full and width <= 4 < height else True
    if square and width <= 3:
        if table.counts == (width,):
            return True
        looped = width == 2 and any(ends[at] not in ("0", "") for at in (0, 3))
        return False if looped or (titled and (headers.twins(top) or is_count(top))) else None
    if square or (width > 3 and height < width and not titled):
        return True
    if width > 4:
        return options.bipartite or not titled or height <= 2 * width
    return None if holes else False


def _doubt_row_labels(title: str, options: Options) -> None:
    """Warn where a long table's first column is titled as something that each edge could have."""
    if (what := headers.meaning(title)) not in (None, "a label"):
        options.guess(
            f"It is taken as a matrix with a vertex for each {quoted(title)}, though that is "
            f"{what}. If each row is an edge, pass --layout edges; if not, --layout matrix."
        )


def find_labels(table: Table, options: Options) -> tuple[int, int]:
    """Return whether the first row, and the first column, of a matrix hold labels."""
    top, body = table.head[0], table.head[1:]
    height, width = table.height, table.width
    first = [row[0] for row in body]
    side = bool(body) and not _holds_numbers(first)
    if options.header is not None or table.titled:
        titled = table.titled or bool(options.header)
    elif not top[0]:
        # A bare matrix with an empty diagonal also starts with an empty cell.
        diagonal = [row[at] for at, row in enumerate(table.head[:width])]
        distinct = all(top[1:]) and len(set(top)) == width and all(first)
        labels = is_count(top[1:]) and is_count(first)
        titled = side or not _holds_numbers(top) or (distinct and (any(diagonal) or labels))
        if not titled and distinct and top[1 : len(first) + 1] == first and _is_rising(first):
            raise InputError(
                "The first row and column could be labels or weights. Pass --header (header=True) "
                "for labels, or --no-header for weights."
            )
    elif not _holds_numbers(top[side:]):
        titled = True
    elif not cells.is_number(top[0]) and not cells.is_gap(top[0]) and top[0] not in DASHES:
        titled = not side or height == width
    else:
        # An atlas's numbers are distinct, and the square below them has one value on its diagonal.
        codes = all(map(str.isdecimal, top)) and len(set(top)) == width
        marked = codes and len({row[at] for at, row in enumerate(body[:width])}) == 1
        titled = height == width + 1 and width > 3 and (is_count(top) or marked)
    if titled and not side:
        corner = headers.simple(top[0]) in ("", "id", "name", "node", "vertex", "unnamed0")
        side = corner or (height == width and not options.bipartite and _labels_agree(table))
    return int(titled), int(side)


def _labels_agree(table: Table) -> bool:
    down = [as_r_name(cells.name(cell)) for cell in cells.as_list(table.columns[0][1:])]
    return sorted(down) == sorted(map(as_r_name, table.head[0][1:])) and len(set(down)) > 1


def _holds_numbers(texts: Sequence[str]) -> bool:
    texts = [text for text in texts if not cells.is_gap(text) and text not in DASHES]
    return not texts or mostly_numbers(texts)


def _is_whole(cell: str) -> bool:
    try:
        return float(cell) % 1 == 0 and float(cell) >= 0
    except ValueError:
        return not (cells.is_number(cell) or cell in ("", *DASHES))


def _is_rising(texts: Sequence[str]) -> bool:
    numbers = [int(text) for text in texts if text.isdecimal() and len(text) < 30]
    return len(numbers) == len(texts) and numbers == sorted(numbers)


def as_r_name(label: Any) -> str:
    """Return a label as it compares once R has turned `1 a` into `X1.a`."""
    plain = headers.simple(label)
    return plain[1:] if plain[:1] == "x" and plain[1:2].isdigit() else plain


def is_count(labels: Sequence[Any]) -> bool:
    """Whether the labels are only a program's numbering: 0, 1, 2… or V1, V2, V3…"""
    plain = [str(label).lstrip("VX") for label in labels]
    return any(plain == [str(i + start) for i in range(len(plain))] for start in (0, 1))
