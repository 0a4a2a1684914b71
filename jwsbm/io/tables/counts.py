"""What an edge list declares of its kind and size, in comments or in a line of counts."""

import re
from dataclasses import replace

import numpy as np

from jwsbm.errors import InputError
from jwsbm.io import limits
from jwsbm.io.options import Options, quoted
from jwsbm.io.tables import cells
from jwsbm.io.tables.table import Table

Size = tuple[int | None, int]


def declarations(comments: list[str]) -> tuple[str, Size | None]:
    """Return the kind of network and its (vertices, edges), as KONECT and SNAP comments say."""
    size: Size | None = None
    kind, konect = "", False
    for comment in comments:
        if found := re.match(r"%\s*(sym|asym|bip)\b", comment):
            kind = {"sym": "undirected", "asym": "directed", "bip": "bipartite"}[found[1]]
            konect = True
        elif found := re.match(r"(?i)#\s*((un)?directed) (\w+ )?(graph|network)", comment):
            kind = found[1].lower()
        elif konect and (found := re.fullmatch(r"%\s*(\d{1,30})\s+(\d{1,30})\s+\d+", comment)):
            size = int(found[2]), int(found[1])
        elif found := re.match(r"#\s*Nodes: (\d+),? Edges: (\d{1,30})", comment):
            size = None, int(found[2])
    return kind, size


def declared_size(table: Table, declared: Size | None, options: Options) -> int | None:
    """Return the declared number of vertices, having checked the declared number of edges."""
    counts, m = table.counts, table.height + table.elsewhere
    if counts:
        options.guess(f"The first line's {quoted(' '.join(map(str, counts)))} is taken as counts.")
        if len(counts) == 1:
            declared = None if counts[0] == m else counts[0], m
        else:
            swapped = counts[0] == m != counts[-1]
            declared = (counts[-1], counts[0]) if swapped else (counts[0], counts[-1])
    if declared is None:
        return None
    limits.check_vertices(declared[0] or 0, m)
    if declared[1] > m or (counts and declared[1] not in (m, m / 2)):
        edge = " If that line is an edge, give it a weight like the others." * bool(counts)
        raise InputError(
            f"It declares {declared[1]:,} edges but lists {m:,}, so it may be cut short. Fetch it "
            f"again, or remove the line of counts.{edge}"
        )
    return declared[0]


def without_count_row(table: Table) -> Table:
    """Set apart a first row `n m` or `n n m`, which is as wide as the edges below it."""
    top, m = table.head[0], table.height + table.elsewhere - 1
    counts = tuple(int(cell) for cell in top if cell.isdecimal() and len(cell) < 30)
    if len(counts) != table.width or m not in counts[1:3]:
        return table
    rest = table.rows(1)
    names, _ = cells.factorise(*rest.columns[:2])
    numbers = [int(name) for name in names if name.isdecimal() and len(name) < 30]
    largest = max(numbers, default=-1)
    plain = len(counts) <= 3 and counts[-1] == m and len(set(counts[:-1])) == 1
    fits = counts[0] == len(names) or (len(numbers) == len(names) and counts[0] >= largest and m)
    if not (fits if plain else counts[1] == m and counts[0] == len(names) < m):
        return table
    if not plain and top[1] not in names:
        return replace(rest, counts=counts[:2])
    if not plain or max(counts[:2]) <= largest:
        raise InputError(
            f"{table.place(0)}: {quoted(' '.join(top))} may be an edge, or the numbers of vertices "
            "and edges. Pass --no-header (header=False) for an edge, or --header to skip it."
        )
    return replace(rest, counts=counts)


def with_isolated(names: list[str], size: int | None, options: Options) -> list[str]:
    """Return the names, and then the numbers up to the declared size that no edge has."""
    if size is None or size <= len(names):
        return names
    if all(re.fullmatch(r"0|[1-9][0-9]{0,17}", name) for name in names):
        present = np.array(names, np.int64)
        start = int(present.min() > 0)
        if present.max() < start + size:
            absent = np.ones(start + size, bool)
            absent[present] = absent[:start] = False
            return names + list(map(str, np.flatnonzero(absent).tolist()))
    options.guess(
        f"It declares {size:,} vertices, but only the {len(names):,} with edges are kept."
    )
    return names
