"""A rectangle of text cells, found among the rows of a text file or a sheet."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

from jwsbm.errors import InputError
from jwsbm.io.options import Options, quoted
from jwsbm.io.tables import headers
from jwsbm.io.tables.cells import Cells, as_list, is_gap, is_number, name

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
    """

    columns: list[Cells]
    place: Callable[[int], str]
    titled: bool = False
    comments: list[str] = field(default_factory=list)
    counts: tuple[int, ...] = ()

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
        return replace(self, columns=columns, place=lambda row: self.place(row + start))


class Frame(NamedTuple):
    """Where the table lies: its first row, what that row holds, and its columns."""

    start: int
    top: list[str]
    left: int
    right: int
    counts: tuple[int, ...]


def mostly_numbers(cells: Iterable[str]) -> bool:
    """Whether most of the cells that are not gaps are numbers."""
    found = [is_number(cell) for cell in cells if not is_gap(cell)]
    return 2 * sum(found) > len(found)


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
    else:
        full = [row for row in rows if len(_filled(row)) > 1]
        start = _below_titles(rows, min(map(_margin, full or rows)), right)
        start = max(start, _below_gap(sample, usual))
        first = _filled(rows[start])
        short = len(rows[start]) < usual and len(first) <= 3 and start + 1 < len(rows)
        if short and all(cell.isdecimal() and len(cell) < 30 for cell in first):
            counts, start = tuple(map(int, first)), start + 1
    if titles := start - bool(counts):
        options.notes.append(
            f"Skipped {titles} {unit}{'s' * (titles > 1)} above the table, starting with "
            f"{quoted(_filled(rows[0])[0])}."
        )
    top, body = rows[start], rows[start + 1 :]
    if len(top) == right - 1 and _has_row_names(top, body, options):
        top = ["", *top]
    return Frame(start, top, min(map(_margin, [top, *body])), right, counts)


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
    return Table(columns, lambda row: f"{unit} {lines[row]}", counts=frame.counts)


def _ragged(place: str, row: list[str], width: int) -> str:
    cure = (
        "Complete it: the file may be cut short"
        if len(row) < width
        else "Put quotes round any name or number that holds the delimiter"
    )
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
    if headers.is_header(top, options):
        return names == [str(i + 1) for i in range(len(names))]
    values = [cell for row in body[:5] for cell in row[1:]]
    return len(set(names)) == len(names) and mostly_numbers(values)
