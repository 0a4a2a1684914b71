"""A rectangle of text cells, found among the rows of a text file or a sheet."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import pairwise
from typing import Any, NamedTuple

from jwsbm.errors import InputError
from jwsbm.io.options import Options, quoted
from jwsbm.io.tables import headers
from jwsbm.io.tables.cells import Cells, as_list, is_gap, is_number, mostly_numbers, name
from jwsbm.io.tables.profile import Profile

SAMPLE = 200
Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Table:
    """Columns of text. A header, if there is one, is still the first row.

    Attributes:
        place: Says where a row is in the file, as "line 17".
        titled: Whether the format guarantees a header.
        comments: The comment lines above the table.
        counts: The numbers on a line of their own above the table.
        layout: "edges" where a comment has given the columns the titles of an edge list.
        texts: The columns that the format declares not to be numbers.
        lent: In one host's part, the first rows, which are another's and only show the layout.
        elsewhere: How many more rows the whole table has.
        margin: How many empty columns stood to its left.
    """

    columns: list[Cells]
    place: Callable[[int], str]
    titled: bool = False
    comments: list[str] = field(default_factory=list)
    counts: tuple[int, ...] = ()
    layout: str | None = None
    texts: frozenset[int] = frozenset()
    lent: int = 0
    elsewhere: int = 0
    margin: int = 0

    @property
    def height(self) -> int:
        """The number of rows."""
        return len(self.columns[0])

    @property
    def width(self) -> int:
        """The number of columns."""
        return len(self.columns)

    @cached_property
    def head(self) -> list[list[str]]:
        """The first rows: enough to tell what kind of table this is."""
        rows = max(5, min(SAMPLE, 20_000 // self.width))
        columns = [map(name, as_list(cells[:rows])) for cells in self.columns]
        return [list(row) for row in zip(*columns, strict=True)]

    def rows(self, start: int, stop: int | None = None) -> "Table":
        """Return a range of the rows."""
        columns = [cells[start:stop] for cells in self.columns]
        lent = max(self.lent - start, 0)
        return replace(self, columns=columns, place=lambda row: self.place(row + start), lent=lent)

    def taken(self, rows: Any) -> "Table":
        """Return the rows with these numbers."""
        columns = [
            [cells[row] for row in rows] if isinstance(cells, list) else cells.take(rows)
            for cells in self.columns
        ]
        return replace(self, columns=columns, place=lambda row: self.place(int(rows[row])))

    def profiles(self, titles: Sequence[str] | None) -> list[Profile]:
        """Return the evidence on each column of a table whose header has been taken off."""

        def fetch(at: int, rows: slice) -> list[str]:
            return as_list(self.columns[at][rows])

        return [
            Profile(at, title, self.height, partial(fetch, at), at in self.texts)
            for at, title in enumerate(titles or [None] * self.width)
        ]


class Frame(NamedTuple):
    """Where the table lies: its first row, what that row holds, and its columns."""

    start: int
    top: list[str]
    left: int
    right: int
    counts: tuple[int, ...]


def locate(sample: Sequence[Row], options: Options, unit: str) -> Frame:
    """Find the table in the first rows, below any titles or a line of counts."""
    if not sample:
        raise InputError("It has no rows of data. Save or download it again.")
    rows = [cells for _, cells in sample]
    usual = Counter(map(len, reversed(rows))).most_common(1)[0][0]
    right = max(_extent(row) for row in rows if len(row) == usual)
    named = [at for at, row in enumerate(rows[:20]) if headers.is_header(row, options)]
    counts: tuple[int, ...] = ()
    if named and options.header is not False and not _has_data(rows[: named[0]], right):
        start = named[0]
        right = max(right, _extent(rows[start]))
    elif max(map(_extent, rows)) == 1 and not any(map(is_number, rows[0][:1])):
        start = 0  # The title of a single column is no heading.
    else:
        full = [row for row in rows if len(_filled(row)) > 1]
        start = _below_titles(rows, min(map(_margin, full or rows)), right)
        start = max(start, _below_gap(sample, usual))
        first = _filled(rows[start])
        short = len(rows[start]) < usual and len(first) <= 3 and start + 1 < len(rows)
        if short and all(cell.isdecimal() and len(cell) < 30 for cell in first):
            counts, start = tuple(map(int, first)), start + 1
        elif _is_counts_with_settings(rows[start:], usual):
            counts, start = tuple(map(int, first[:2])), start + 1
    if titles := start - bool(counts):
        options.guess(
            f"Skipped {titles} {unit}{'s' * (titles > 1)} above the table, starting with "
            f"{quoted(_filled(rows[0])[0])}."
        )
    top, body = rows[start], rows[start + 1 :]
    if len(top) == right - 1 and _has_row_names(top, body, options):
        top = ["", *top]
    return Frame(start, top, min(map(_margin, [top, *body])), right, counts)


def _is_counts_with_settings(rows: Sequence[list[str]], usual: int) -> bool:
    """Whether the first row is `n m` and further numbers, above narrower rows of edges."""
    first = _filled(rows[0])
    sizes = all(cell.isdecimal() and len(cell) < 30 for cell in first[:2])
    narrow = usual in (2, 3, 4) and all(len(row) == usual for row in rows[1:])
    return len(first) > usual and sizes and all(map(is_number, first)) and narrow


def gather(rows: Iterable[Row], frame: Frame, unit: str) -> Table:
    """Return the table of `rows`, the first of which is the frame's top."""
    lines: list[int] = []
    cells: list[str] = []
    left, right = frame.left, frame.right
    for line, row in rows:
        row = row if lines else frame.top
        if len(row) != right or left:
            if len(row) < right or _filled(row[right:] + row[:left]):
                raise InputError(_ragged(f"{unit} {line}", row, right))
            row = row[left:right]
        lines.append(line)
        cells += row
    columns = [cells[at :: right - left] for at in range(right - left)]
    return Table(columns, lambda row: f"{unit} {lines[row]}", counts=frame.counts, margin=left)


def _ragged(place: str, row: list[str], width: int) -> str:
    cure = (
        "Complete it: the file may be cut short"
        if len(row) < width
        else "Put quotes round any name or number that holds the delimiter"
    )
    if {len(row), width} == {2, 3}:
        cure += ", or give every row a weight"
    return (
        f"{place}: it has {len(row)} cell{'s' * (len(row) != 1)} where other rows have {width} "
        f"(it starts {quoted(row[0])}). {cure}, or check --delimiter."
    )


def _filled(row: Sequence[str]) -> list[str]:
    return [text for cell in row if (text := cell.strip())]


def _margin(row: Sequence[str]) -> int:
    return next(at for at, cell in enumerate(row) if cell.strip())


def _extent(row: Sequence[str]) -> int:
    return next(at for at in range(len(row), 0, -1) if row[at - 1].strip())


def _has_data(rows: Sequence[list[str]], width: int) -> bool:
    """Whether rows above a supposed header are the table itself, with vertices called "to"."""
    full = [row for row in rows if len(_filled(row)) == width]
    return len(full) > 1 + 3 * (width == 2) or any(is_number(row[-1]) for row in full)


def _below_titles(rows: Sequence[list[str]], left: int, right: int) -> int:
    start, width = 0, right - left
    for at, (row, below) in enumerate(pairwise(rows[:21])):
        filled = _filled(row)
        cornered = len(filled) == width - 1 and _margin(row) == left + 1
        if len(filled) >= max(width - (width > 3), 2) or (cornered and width > 2):
            break
        lone_text = len(filled) == 1 and not (is_number(filled[0]) or is_gap(filled[0]))
        words = not any(is_number(cell) or is_gap(cell) for cell in below[left:right])
        heads = len(_filled(below)) >= width - 1 and (words or _margin(below) > left)
        if (lone_text and start == at) or (heads and not all(map(is_number, filled))):
            start = at + 1
    return start


def _below_gap(sample: Sequence[Row], usual: int) -> int:
    """Return the row below a heading of another width, which an empty line sets apart."""
    for at, ((line, row), (following, _)) in enumerate(pairwise(sample[:10])):
        below = {cell.strip() for _, other in sample[at + 1 :] for cell in other[:2]}
        if len(row) == usual or all(map(is_number, _filled(row))) or below & set(_filled(row)):
            break
        if following > line + 1:
            return at + 1
    return 0


def _has_row_names(top: list[str], body: Sequence[list[str]], options: Options) -> bool:
    """Whether the header is one short because, as R writes it, the row names have no title."""
    names = [row[0].strip() for row in body]
    if len(set(names)) < len(names) or any(len(row) <= len(top) for row in body[:1]):
        return False
    numbered = all(re.fullmatch(r"\d+(\.\d+)?", name) for name in names)
    if headers.is_header(top, options):
        # A last column with no title would leave the header one short as well.
        ends = {cell.strip() for row in body for cell in row[1:3]}
        if numbered:
            rising = all(float(a) < float(b) for a, b in pairwise(names))
            return rising or not all(map(str.isdecimal, ends)) or len(top) > 2
        return len(top) > 2 and not ends & set(names) and not is_number(body[0][2])
    if numbered and not any(map(is_number, top)):
        return True
    return mostly_numbers(cell for row in body[:5] for cell in row[1:])
