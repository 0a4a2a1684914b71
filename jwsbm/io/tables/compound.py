"""Ends that take two columns, as a county takes its state's number and its own."""

from collections.abc import Sequence
from typing import Any

from jwsbm.errors import InputError
from jwsbm.io.options import Options, listed
from jwsbm.io.tables import headers
from jwsbm.io.tables.profile import Profile

Parts = tuple[list[int], list[int]]  # the columns of the source, and those of the target
JOINT = "_"  # unlike - and /, it makes no spreadsheet see a date


def parts_of(columns: Sequence[Profile], options: Options) -> Parts | None:
    """Return the ends' columns if each has several: as they were named, or as the rows show."""
    titles = [column.name for column in columns]
    source, target = (_named(getattr(options, end), titles, end) for end in ("source", "target"))
    if len(source) > 1 or len(target) > 1:
        if not (source and target) or set(source) & set(target):
            raise InputError(
                "Ends of several columns need both --source-column and --target-column, with "
                "different columns."
            )
        return source, target
    if source or target or options.layer is not None:
        return None
    pairs = [
        (columns[a], columns[b])
        for a, b in headers.counterparts([column.title or "" for column in columns])
        if not any(
            c.fractional or c.meaning not in (None, "an id", "a label")
            for c in (columns[a], columns[b])
        )
    ]
    if len(pairs) != 2 or any(str(c.title) in options.weights for pair in pairs for c in pair):
        return None
    sides = [list(zip(a.sample, b.sample, strict=True)) for a, b in zip(*pairs, strict=True)]
    alone = max(pairs, key=lambda pair: len({*pair[0].sample, *pair[1].sample}))
    vertices = len({*alone[0].sample, *alone[1].sample})
    # A further column that describes the vertex, as its name or its class, adds no vertex.
    if len({*sides[0], *sides[1]}) == vertices:
        return None
    parts = [pair[0].at for pair in pairs], [pair[1].at for pair in pairs]
    said = " and ".join(listed(titles[at] for at in own).replace(", ", " with ") for own in parts)
    flags = " ".join(
        f"--{end}-column {'+'.join(str(at + 1) for at in own)}"
        for end, own in zip(("source", "target"), parts, strict=True)
    )
    rows, ends = list(zip(*sides, strict=True)), zip(alone[0].sample, alone[1].sample, strict=True)
    if len(set(rows)) == len(rows) > len(set(ends)) and not headers.ends(titles):
        options.guess(
            f"Each end takes two columns: {said}. --source-column and --target-column name others."
        )
        return parts
    if not headers.ends(titles):
        options.guess(f"If each end takes two columns, {said}, pass {flags}.")
    return None


def joined(parts: Sequence[Sequence[str]]) -> list[str]:
    """Return each row's name from its parts, or none if they are all empty."""
    rows = ([part.strip() for part in row] for row in zip(*parts, strict=True))
    return [JOINT.join(row) if any(row) else "" for row in rows]


def _named(wanted: Any, titles: list[str], option: str) -> list[int]:
    if wanted is None:
        return []
    if isinstance(wanted, str) and headers.simple(wanted) not in map(headers.simple, titles):
        wanted = wanted.split("+")
    several = [wanted] if isinstance(wanted, (str, int)) else wanted
    return [headers.find(one, titles, option) for one in several]
