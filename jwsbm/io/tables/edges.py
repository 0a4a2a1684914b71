"""A table with one edge in each row."""

import re
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jwsbm._data.hosts import ALONE, Hosts
from jwsbm._data.network import Network
from jwsbm.errors import InputError
from jwsbm.io.assemble import Listing, from_listing
from jwsbm.io.options import Options, quoted
from jwsbm.io.tables import cells, compound, counts, filters, headers, windows
from jwsbm.io.tables.cells import mostly_numbers
from jwsbm.io.tables.ends import end_columns
from jwsbm.io.tables.profile import Profile
from jwsbm.io.tables.table import Table
from jwsbm.io.tables.weights import weight_columns

TOTALS = ("total", "totals", "grandtotal", "rowtotal", "columntotal", "sum", "all")
_SUMS = "World", "WORLD", "WLD", "Total", "TOTAL", "All"
_AS_MUCH = 0.3  # of the weight: a total has half, or a third beside one in the other column
_R_EXPONENT = re.compile(r"[1-9](\.\d{1,14})?e\+[01]\d")


class Rows(NamedTuple):
    """An edge list without its header: the rows, what each column holds, and the ends' columns."""

    table: Table
    columns: list[Profile]
    ends: tuple[int, int]
    spent: tuple[int, ...] = ()  # columns that went into the ends' names


def edge_network(table: Table, options: Options) -> Network:
    """Return the network of an edge list."""
    return from_listing(edge_listing(table, options), options)


def edge_listing(table: Table, options: Options, hosts: Hosts = ALONE) -> Listing:
    """Return the edges as the table lists them."""
    options.refuse(["blanks", "triangle"], "an edge list")
    kind, declared = counts.declarations(table.comments)
    table, columns, ends, spent = split_header(table, options)
    titles, titled = [column.name for column in columns], columns[0].title is not None
    options.notes.append(
        f"It is an edge list, from {quoted(titles[ends[0]])} to {quoted(titles[ends[1]])}."
    )
    lone = not titled and table.height == 1 and table.width > 2 and options.header is None
    if not table.height or (
        lone
        and not all(map(cells.is_gap, table.head[0][2:]))
        and not cells.is_number(table.head[0][2])
    ):
        raise InputError("It has a header but no edges. Check that it was saved whole.")
    size = None if options.keep or options.drop else counts.declared_size(table, declared, options)

    used, layers = list(spent), None
    if options.window is not None:
        used.append(at := windows.time_column(titles, options))
        layers = windows.windows(table.columns[at], titles[at], table.place, options)
    elif options.layer is not None:
        used.append(at := headers.find(options.layer, titles, "layer"))
        labels, (codes,) = named(table, [at], "layer")
        layers = labels, codes
    directed: bool | np.ndarray | None = {"directed": True, "undirected": False}.get(kind)
    for at in sorted(set(range(table.width)) - {*used, *ends}):
        if (arrows := directions(titles[at], table.columns[at])) is not None:
            directed, used = arrows[table.lent :], [*used, at]

    table, rows = table.rows(table.lent), None
    if options.bipartite or kind == "bipartite":
        sides = (_vertices(table, [at], options, hosts) for at in ends)
        (names, (source,)), (others, (target,)) = sides
        rows, names, target = len(names), names + others, target + len(names)
    else:
        names, (source, target) = _vertices(table, list(ends), options, hosts)
        names = counts.with_isolated(names, size, options)
    if titled and headers.ends(titles):
        _refuse_second_header(table, [titles[at] for at in ends], names, source, target)
    chosen = weight_columns(columns, used, options, ends)
    texts = {at: filters.without_codes(table.columns[at], options) for at in chosen}
    for at in chosen if hosts.count > 1 and options.decimal is None else ():
        # A mark that each host guessed for itself could differ from part to part.
        if cells.have_comma(table.columns[at]):
            raise InputError(
                f"{quoted(titles[at])} has commas, whose meaning a part of the file cannot show. "
                "Pass --decimal , (decimal=',') for decimals, or --decimal . for thousands."
            )
    weights = tuple(
        cells.column(titles[at], texts[at], table.place, options.decimal) for at in chosen
    )
    for column in weights:
        infinite = np.flatnonzero(np.isinf(column.values))
        for row in infinite[source[infinite] != target[infinite]][:1]:
            raise InputError(
                f"{table.place(row)}: weight {column.values[row]} ({names[source[row]]} → "
                f"{names[target[row]]}) is infinite, which no family fits. Give a finite weight "
                "(the normal family takes any), or leave it empty to mark a missing pair."
            )
    if hosts.count == 1:
        _note_totals(names, (source, target), weights, [titles[at] for at in ends], options)
    return Listing(names, source, target, weights, directed, rows, layers)


def _note_totals(
    names: list[str], ends: Any, weights: Any, titles: list[str], options: Options
) -> None:
    """Warn of a vertex such as World, whose edges weigh about as much as all the others."""
    for vertex in [names.index(name) for name in _SUMS if name in names] if weights else ():
        sizes = np.nan_to_num(abs(weights[0].values))
        for title, end in zip(titles, ends, strict=True):
            if sizes[end == vertex].sum() > _AS_MUCH * sizes.sum():
                options.guess(
                    f"{quoted(names[vertex])} is kept as a vertex, but seems to hold totals. To "
                    f"leave it out, pass --drop {quoted(f'{title}={names[vertex]}')}."
                )


def directions(title: str, column: cells.Cells) -> np.ndarray | None:
    """Return which edges are directed, if the column says so as Gephi's `Type` does."""
    if not headers.is_direction(title):
        return None
    labels, (codes,) = cells.factorise(column)
    if not {label.lower() for label in labels} <= {"directed", "undirected", "mutual"}:
        return None
    return np.array([label.lower() == "directed" for label in labels], bool)[codes]


def split_header(table: Table, options: Options, in_order: bool = False) -> Rows:
    """Set apart the header and any row of counts or totals, and find the ends.

    With `in_order`, the ends are the first two columns unless their titles say otherwise.
    """
    titled = options.header
    if titled is None:
        titled = table.titled or _has_header(table, options)
        if not titled and not any(map(cells.is_number, table.head[0])):
            options.guess("The first row is taken as data. --header makes it a header.")
    titles = table.head[0] if titled else None
    table = _without_total(table.rows(int(titled)), options)
    if titles is not None:
        table, titles = _with_ends_from_names(table, titles, options)
    elif not table.counts and options.header is None:
        table = counts.without_count_row(table)
    shown = titles or [f"column {at + 1}" for at in range(table.width)]
    if (kept := filters.kept_rows(shown, table.columns.__getitem__, options)) is not None:
        table = table.taken(kept)
    columns = table.profiles(titles)
    if parts := compound.parts_of(columns, options):
        texts = list(table.columns)
        for own in parts:
            texts[own[0]] = compound.joined([cells.as_list(texts[at]) for at in own])
        table, (source, *others), (target, *more) = replace(table, columns=texts), *parts
        return Rows(table, table.profiles(titles), (source, target), (*others, *more))
    stated = in_order or (not titled and bool(counts.declarations(table.comments)[0]))
    return Rows(table, columns, end_columns(columns, options, stated))


def _with_ends_from_names(
    table: Table, titles: list[str], options: Options
) -> tuple[Table, list[str]]:
    """Add the ends to Cytoscape's table of edges, which has only names like `a (binds) b`."""
    plain = [headers.simple(title) for title in titles]
    at = next((plain.index(title) for title in ("name", "sharedname") if title in plain), None)
    if at is None or headers.ends(titles) or (options.source, options.target) != (None, None):
        return table, titles
    if not table.height or not all(re.search(r"\S \(.*\) \S", row[at]) for row in table.head):
        return table, titles
    names = cells.as_list(table.columns[at])
    has_kinds = "interaction" in plain
    kinds = cells.as_list(table.columns[plain.index("interaction")]) if has_kinds else names
    ends = []
    for row, (name, kind) in enumerate(zip(names, kinds, strict=True)):
        ends.append(name.split(f" ({kind}) ") if has_kinds else [])
        if len(ends[-1]) != 2:
            ends[-1] = re.split(r"(?<= )\([^()]*\)(?= )", name)
        if len(ends[-1]) != 2:
            raise InputError(
                f"{table.place(row)}: {quoted(name)} does not split into a source and a target. "
                "Export the network as GraphML, or add the two columns."
            )
    options.guess(f"The source and the target are taken from the names in {quoted(titles[at])}.")
    columns = [*table.columns, *map(list, zip(*ends, strict=True))]
    return replace(table, columns=columns), [*titles, "source", "target"]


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


def _vertices(
    table: Table, columns: list[int], options: Options, hosts: Hosts
) -> tuple[list[str], list[np.ndarray]]:
    """Return names and codes, joining the two ways in which R writes one number."""
    names, codes = cells.united(*named(table, columns, "vertex"), hosts)
    if "e+" not in "".join(names):
        return names, codes
    plain = {name: f"{float(name):.0f}" for name in names if _R_EXPONENT.fullmatch(name)}
    present = set(names)
    plain = {a: b for a, b in plain.items() if b in present and float(a) == float(b)}
    if not plain or not all(name.isdecimal() or _R_EXPONENT.fullmatch(name) for name in names):
        return names, codes
    one, other = next(iter(plain.items()))
    options.guess(f"{quoted(one)} and {quoted(other)} are taken as one vertex, as R writes them.")
    return cells.merged([plain.get(name, name) for name in names], codes)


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
    if headers.is_key(top[0]) and any(map(headers.is_attribute, top[1:])):
        return True
    if all(map(headers.is_role, top[:2])) or headers.qualified(top):
        return True
    for at, title in enumerate(top):
        below = [row[at] for row in body]
        categories = at > 1 and title not in below and 0 < 5 * len(set(below)) <= len(below)
        if not cells.is_gap(title) and (categories or mostly_numbers(below)):
            return True
    # node1,node2 is a header unless the vertices too are called node3 or x.
    stem = headers.simple(top[0])[:-1]
    alike = any(re.fullmatch(rf"{stem}(\d+|.)", headers.simple(name)) for name in names)
    return bool(body) and bool(headers.twins(top)) and not alike


def _without_total(table: Table, options: Options) -> Table:
    """Drop a last row that says Total in one end's column, and nothing in the other's."""
    last = table.rows(table.height - 1).head[0] if table.height > 1 else []
    words = [headers.simple(cell) for cell in last if cell and not cells.is_number(cell)]
    if len(words) != 1 or words[0] not in TOTALS or "" not in last:
        return table
    above = table.rows(0, table.height - 1)
    # The ends are among the columns that are always filled above.
    filled = [at for at in range(table.width) if all(row[at] for row in above.head)]
    ends = [at for at in filled if not cells.is_number(last[at])]
    if len(ends) < 2 or (words == ["all"] and any(map(cells.is_number, last[:2]))):
        return table
    options.guess("Skipped the last row, which holds totals.")
    return above
