"""A table with one edge in each row."""

import re
import unicodedata
from dataclasses import replace

import numpy as np

from jwsbm.errors import InputError
from jwsbm.io.assemble import Listing, from_listing
from jwsbm.io.options import Options, flag, quoted
from jwsbm.io.tables import cells, headers
from jwsbm.io.tables.table import Table, mostly_numbers
from jwsbm.layer import Column
from jwsbm.network import Network, check_size

TOTALS = ("total", "totals", "grandtotal", "sum", "all")


def edge_network(table: Table, options: Options) -> Network:
    """Return the network of an edge list."""
    kind, declared = _declarations(table.comments)
    table, titles, ends, titled = split_header(table, options)
    options.notes.append(
        f"It is an edge list, from {quoted(titles[ends[0]])} to {quoted(titles[ends[1]])}."
    )
    table = _without_total(table, ends, options)
    lone = not titled and table.height == 1 and table.width > 2 and options.header is None
    if not table.height or (
        lone
        and not all(map(cells.is_gap, table.head[0][2:]))
        and not cells.is_number(table.head[0][2])
    ):
        raise InputError("It has a header but no edges. Check that it was saved whole.")
    if not titled and not table.counts and options.header is None:
        table = _without_count_row(table)
    size = _declared_size(table, declared, options)

    free = [at for at in range(table.width) if at not in ends]
    layers = None
    if options.layer is not None:
        at = headers.find(options.layer, titles, "layer")
        labels, (codes,) = named(table, [at], "layer")
        layers, free = (labels, codes), [other for other in free if other != at]
    directed: bool | np.ndarray | None = {"directed": True, "undirected": False}.get(kind)
    for at in [at for at in free if headers.simple(titles[at]) in ("type", "direction")]:
        labels, (codes,) = cells.factorise(table.columns[at])
        if {label.lower() for label in labels} <= {"directed", "undirected", "mutual"}:
            directed = np.array([label.lower() == "directed" for label in labels])[codes]
            free.remove(at)

    rows = None
    if options.bipartite or kind == "bipartite":
        (names, (source,)), (others, (target,)) = (named(table, [at], "vertex") for at in ends)
        rows, names, target = len(names), names + others, target + len(names)
    else:
        names, (source, target) = named(table, list(ends), "vertex")
        names = _with_isolated(names, size)
        _note_lookalikes(names, options)
    if titled and headers.ends(titles):
        _refuse_second_header(table, [titles[at] for at in ends], names, source, target)
    weights = _weights(table, titles, free, titled, options)
    for column in weights:
        infinite = np.flatnonzero(np.isinf(column.values))
        for row in infinite[source[infinite] != target[infinite]][:1]:
            raise InputError(
                f"{table.place(row)}: weight {column.values[row]} ({names[source[row]]} → "
                f"{names[target[row]]}) is infinite, which no family fits. Give a finite weight "
                "(the normal family takes any), or leave it empty to mark a missing pair."
            )
    return from_listing(Listing(names, source, target, weights, directed, rows, layers), options)


def split_header(table: Table, options: Options) -> tuple[Table, list[str], tuple[int, int], bool]:
    """Return the rows of data, the titles, the two ends' columns, and whether it had a header."""
    titled = options.header
    if titled is None:
        titled = table.titled or _has_header(table, options)
        if not titled and not any(map(cells.is_number, table.head[0])):
            options.notes.append("The first row is taken as data. --header makes it a header.")
    titles = table.head[0] if titled else [f"column {at + 1}" for at in range(table.width)]
    # A first column with no title is the row numbers of pandas or R.
    ends = headers.end_columns(titles, options, skip=int(not titles[0] and table.width > 2))
    return table.rows(int(titled)), titles, ends, titled


def named(table: Table, columns: list[int], what: str) -> tuple[list[str], list[np.ndarray]]:
    """Return the names in the columns and their codes, refusing an empty cell."""
    names, codes = cells.factorise(*(table.columns[at] for at in columns))
    if "" in names:
        row = int(np.any(np.array(codes) == names.index(""), axis=0).argmax())
        raise InputError(
            f"{table.place(row)}: a {what} has no name, as its cell is empty. Fill it in or "
            "remove the row."
        )
    return names, codes


def _refuse_second_header(
    table: Table, titles: list[str], names: list[str], source: np.ndarray, target: np.ndarray
) -> None:
    if all(title in names for title in titles):
        again = (source == names.index(titles[0])) & (target == names.index(titles[1]))
        for row in np.flatnonzero(again)[:1]:
            raise InputError(f"{table.place(row)}: the header is repeated. Remove this row.")


def _has_header(table: Table, options: Options) -> bool:
    top, body = table.head[0], table.head[1:]
    if headers.is_header(top, options):
        return True
    wanted = [headers.simple(title) for title in (*options.weights, options.layer or "")]
    if any(t and not t.isdigit() and t in map(headers.simple, top) for t in wanted):
        return True
    if top == [str(at) for at in range(table.width)] or top == ["", *"012"[: table.width - 1]]:
        # pandas titles unnamed columns 0, 1, 2. Among names that are words, those are no edge.
        return not top[0] or (bool(body) and not any(map(cells.is_number, (r[0] for r in body))))
    if any(map(cells.is_number, top)):
        return False
    if not top[0] or any(map(headers.is_weight, top[2:])):
        return True
    names = {name for row in body for name in row[:2]}
    if names & set(top[:2]):
        return False
    if headers.are_roles(top[:2]):
        return True
    for at, title in enumerate(top):
        below = [row[at] for row in body]
        categories = at > 1 and title not in below and 0 < 5 * len(set(below)) <= len(below)
        if not cells.is_gap(title) and (categories or mostly_numbers(below)):
            return True
    # node1,node2 is a header unless the vertices too are called node3 or x.
    stem = headers.simple(top[0])[:-1]
    alike = any(re.fullmatch(rf"{stem}(\d+|.)", headers.simple(name)) for name in names)
    return bool(body) and headers.twins(top) is not None and not alike


def _weights(
    table: Table, titles: list[str], free: list[int], titled: bool, options: Options
) -> tuple[Column, ...]:
    def numeric(at: int) -> bool:
        return mostly_numbers(row[at] for row in table.head)

    guessed = not (titled or options.weights or options.unweighted)
    chosen = free[:1] if guessed else headers.weight_columns(titles, free, numeric, options)
    if guessed and free[1:]:
        options.notes.append(f"The columns after {titles[free[0]]} are not used.")
    weights = tuple(
        cells.column(titles[at], table.columns[at], table.place, options.decimal) for at in chosen
    )
    for at, column in zip(chosen, weights, strict=True) if guessed else ():
        first = column.values[:1000]
        seconds = ((first == np.rint(first)) & (first > 6e8) & (first < 2.2e9)).all()
        if seconds or re.match(r"\d+[-/:]\d+[-/:]\d", table.head[0][at]):
            raise InputError(
                f"{table.place(0)}: {quoted(table.head[0][at])} looks like a time, not a weight. "
                f"Pass --unweighted, or name the weight's position with {flag('weight')}."
            )
        if column.categories and 2 * len(column.categories) > table.height:
            raise InputError(
                f"There is no header, and {titles[at]} holds text such as "
                f"{quoted(column.categories[0])}. Pass --header if the first row is titles, "
                f"--unweighted to ignore it, or --weight-column {at + 1} to use it as categories."
            )
    return weights


def _declarations(comments: list[str]) -> tuple[str, tuple[int | None, int] | None]:
    """Return the kind of network and its (vertices, edges), as KONECT and SNAP comments say."""
    size: tuple[int | None, int] | None = None
    kind, konect = "", False
    for comment in comments:
        if found := re.match(r"%\s*(sym|asym|bip)\b", comment):
            kind = {"sym": "undirected", "asym": "directed", "bip": "bipartite"}[found[1]]
            konect = True
        elif found := re.match(r"(?i)#\s*((un)?directed) (\w+ )?(graph|network)", comment):
            kind = found[1].lower()
        elif konect and (found := re.fullmatch(r"%\s*(\d+)\s+(\d+)\s+(\d+)", comment)):
            size = int(found[2]), int(found[1])
        elif found := re.match(r"#\s*Nodes: (\d+),? Edges: (\d+)", comment):
            size = None, int(found[2])
    return kind, size


def _declared_size(
    table: Table, declared: tuple[int | None, int] | None, options: Options
) -> int | None:
    """Return the declared number of vertices, having checked the declared number of edges."""
    counts, m = table.counts, table.height
    if counts:
        options.notes.append(f"The line {quoted(' '.join(map(str, counts)))} is taken as counts.")
        if len(counts) == 1:
            declared = None if counts[0] == m else counts[0], m
        else:
            swapped = counts[0] == m != counts[-1]
            declared = (counts[-1], counts[0]) if swapped else (counts[0], counts[-1])
    if declared is None:
        return None
    check_size(declared[0] or 0)
    if declared[1] > m or (counts and declared[1] not in (m, m / 2)):
        raise InputError(
            f"It declares {declared[1]:,} edges but lists {m:,}, so it may be cut short. Fetch it "
            "again, or remove the line of counts."
        )
    return declared[0]


def _without_count_row(table: Table) -> Table:
    """Set apart a first row `n m` or `n n m`, which is as wide as the edges below it."""
    top, m = table.head[0], table.height - 1
    counts = tuple(int(cell) for cell in top if cell.isdecimal() and len(cell) < 30)
    if len(counts) != table.width or len(counts) > 3 or counts[-1] != m or len(set(top[:-1])) > 1:
        return table
    rest = table.rows(1)
    names, _ = cells.factorise(*rest.columns[:2])
    numbers = [int(name) for name in names if name.isdecimal() and len(name) < 30]
    largest = max(numbers, default=-1)
    if counts[0] != len(names) and (len(numbers) < len(names) or counts[0] < largest or not m):
        return table
    if max(counts[:2]) <= largest:
        raise InputError(
            f"{table.place(0)}: {quoted(' '.join(top))} may be an edge, or the numbers of vertices "
            "and edges. Pass --no-header (header=False) for an edge, or --header to skip it."
        )
    return replace(rest, counts=counts)


def _with_isolated(names: list[str], size: int | None) -> list[str]:
    if size is None or size <= len(names):
        return names
    if not all(re.fullmatch(r"0|[1-9]\d{0,17}", name) for name in names):
        return names
    present = set(map(int, names))
    start = int(0 not in present)
    if max(present) >= start + size:
        return names
    return names + [str(i) for i in range(start, start + size) if i not in present]


def _without_total(table: Table, ends: tuple[int, int], options: Options) -> Table:
    last = table.rows(max(table.height - 1, 0)).head
    if last and sorted(headers.simple(last[0][at]) for at in ends) in [["", t] for t in TOTALS]:
        options.notes.append("Skipped the last row, which holds totals.")
        return table.rows(0, table.height - 1)
    return table


def _note_lookalikes(names: list[str], options: Options) -> None:
    seen: dict[str, str] = {}
    for name in names[:5_000]:
        plain = unicodedata.normalize("NFKC", name).casefold().removesuffix(".0").rstrip(".")
        first = seen.setdefault(plain, name)
        if first != name:
            options.notes.append(
                f"{quoted(first)} and {quoted(name)} differ only in letter case, width or a final "
                "point, and are kept as two vertices. If they are one, spell them alike."
            )
            return
