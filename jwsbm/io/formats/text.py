"""Delimited text as a table."""

import ast
import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from jwsbm.errors import InputError
from jwsbm.io import files
from jwsbm.io.options import Options, flag
from jwsbm.io.tables import headers
from jwsbm.io.tables.cells import is_number
from jwsbm.io.tables.table import SAMPLE, Frame, Row, Table, gather, locate

# Below this size, importing Arrow takes longer than the standard library's parser.
LARGE = 1 << 20
_DELIMITERS = {"\t": "tab", ";": "semicolon", ",": "comma", "|": "bar", " ": "space"}
_WORD = re.compile(r'"((?:[^"]|"")*)"(?!\S)|(\S+)')
_GROUPED = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")
_MARKED = ("#", "%", "```")


def text_table(data: bytes, options: Options) -> Table:
    """Return the table in a text file, whatever its encoding, delimiter and comments."""
    data = files.utf8(data, options)
    delimiter = _named_delimiter(options.delimiter)
    if stated := re.match(rb'"?sep=([ -~\t])"?[,;\t]*(?=[\r\n])', data):
        delimiter, data = delimiter or stated[1].decode(), data[stated.end() :]
    opening = _opening(data)
    plain = [line for line in opening if not line.lstrip().startswith(_MARKED)]
    if plain and all(re.fullmatch(r"\S+ \S+ \{.*\}", line) for line in plain):
        options.refuse(["header"] if delimiter in (None, " ") else ["delimiter"], "networkx's list")
        options.notes.append("Read as the edge list that networkx writes.")
        return _attribute_table(data)
    delimiter = delimiter or _sniff(plain or opening)
    options.notes.append(f"Read as {_DELIMITERS.get(delimiter, repr(delimiter))}-separated text.")
    is_comment = _comment_rule(plain, delimiter)
    comments: list[str] = []

    def rows(seen: list[str]) -> Iterator[Row]:
        return _rows(data, delimiter, is_comment, seen)

    sample = list(islice(rows(comments), max(21, min(SAMPLE, len(opening)))))
    frame = locate(sample, options, "line")
    table = None
    if len(data) > LARGE and len(sample) > frame.start + 1:
        table = _large(data, delimiter, sample, frame, is_comment, lambda: rows([]))
    if table is None:
        try:
            table = gather(islice(rows([]), frame.start, None), frame, "line")
        except InputError:
            if delimiter not in " \t" or not (table := _link_list(list(rows([])), options)):
                raise
    dotted = [cell for row in table.head for cell in row if "." in cell and is_number(cell)]
    if (
        delimiter == ";"
        and options.decimal is None
        and dotted
        and all(map(_GROUPED.fullmatch, dotted))
    ):
        options.guess(f"If the point in {dotted[0]} marks thousands, pass --decimal , instead.")
    return _with_commented_header(replace(table, comments=comments), delimiter, options)


def _link_list(rows: list[Row], options: Options) -> Table | None:
    """Return numbered edges of which some leave out a weight of 1, as Infomap allows."""
    short = [at for at, (_, row) in enumerate(rows) if len(row) == 2]
    numbered = all(len(row) in (2, 3) and (row[0] + row[1]).isdecimal() for _, row in rows)
    # A short last line may be cut, and a short first one may be the counts.
    if not numbered or short in ([], [len(rows) - 1]) or options.layout == "matrix":
        return None
    n, m = rows[0][1][:2]
    if short[0] == 0 and m == str(len(rows) - 1) and all(float(x[0]) <= float(n) for _, x in rows):
        return None
    if options.needs_weights:
        options.guess(f"Edges with no weight count 1: there are {len(short):,}.")
    columns = [[(*row, "1")[at] for _, row in rows] for at in range(3)]
    return Table(columns, lambda row: f"line {rows[row][0]}", layout="edges")


def _lines(data: bytes) -> Iterator[str]:
    return io.TextIOWrapper(io.BytesIO(data), "utf-8", newline="")


def _opening(data: bytes) -> list[str]:
    """Return the first lines that are not blank, with enough that are not comments."""
    lines, plain, size = [], 0, 0
    for line in filter(str.strip, islice(_lines(data), 50 * SAMPLE)):
        lines.append(line.rstrip("\r\n"))
        plain, size = plain + (not line.startswith(_MARKED)), size + len(line)
        if plain >= SAMPLE or (plain >= 10 and size > 1 << 17):
            break
    return lines


def _named_delimiter(given: str | None) -> str | None:
    names = {name: mark for mark, name in _DELIMITERS.items()} | {"\\t": "\t", "whitespace": " "}
    if given is not None and given not in names and (len(given) != 1 or given in '"\r\n'):
        raise InputError(f"{flag('delimiter')} is one character, 'tab' or 'space', not {given!r}.")
    return None if given is None else names.get(given, given)


def _sniff(lines: list[str]) -> str:
    bare = [re.sub(r'"[^"]*"', "q", line) for line in lines]
    bare = [line for line in bare if '"' not in line] or bare or [""]
    # Titles come first, so the later lines show the table itself.
    later = bare[len(bare) // 2 :]
    marks = [mark for mark in "\t;,|" if 2 * sum(mark in line for line in later) >= len(later)]
    if "\t" in marks and all(re.search("[,;]\t", line) for line in later):
        marks.remove("\t")
    if not marks:
        return " "
    best = max(marks, key=lambda mark: sum(mark in line for line in bare))
    words = [line.split() for line in later]
    if len(set(map(len, words))) == 1 and len(words[0]) > 1:
        mixed = best == "\t" and all(
            len(line.strip().split("\t")) < len(words[0]) for line in later
        )
        if mixed and all(is_number(word) for row in words for word in row):
            return " "
        decimals = [word for line in bare for word in line.split() if "," in word]
        if best == "," and len(words[0]) > 2 and all(map(_is_decimal, decimals)):
            return " "
    return best


def _is_decimal(word: str) -> bool:
    return is_number(word) and not word.startswith(",") and not word.endswith(",")


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter != " ":
        return next(csv.reader([line[:100_000].strip("\r\n")], delimiter=delimiter), [])
    if '"' not in line:
        return line.partition(" # ")[0].split()
    return [word or inner.replace('""', '"') for inner, word in _WORD.findall(line)]


def _comment_rule(plain: list[str], delimiter: str) -> Callable[[str], bool]:
    """Return a test that tells a comment from a row whose first vertex is a #hashtag."""
    whole = [line for line in plain if line.count('"') % 2 == 0]
    rows = [row for line in whole[len(whole) // 2 :] if (row := _split(line, delimiter))]
    width = Counter(map(len, rows)).most_common(1)[0][0] if rows else None
    numbered = bool(rows) and all(is_number(row[0]) for row in rows)
    weighted = bool(rows) and all(is_number(row[-1]) for row in rows)

    def is_comment(line: str) -> bool:
        if numbered or not re.match(r"\s*[#%]\w", line):
            return True
        row = _split(line, delimiter)
        if f'{delimiter}"' in line and line.count('"') % 2 and delimiter != " ":
            return False
        if len(row) != (width or len(row)) or len(row) < 2:
            return True
        return delimiter == " " and weighted and not is_number(row[-1])

    return is_comment


def _rows(
    data: bytes, delimiter: str, is_comment: Callable[[str], bool], comments: list[str]
) -> Iterator[Row]:
    """Yield each row that is not blank or a comment, with the line on which it starts."""
    start = 0

    def lines() -> Iterator[str]:
        nonlocal start
        for number, line in enumerate(_lines(data), 1):
            if not start and line.isspace():
                continue
            if not start and line.lstrip().startswith(_MARKED) and is_comment(line):
                comments.append(line.strip())
            else:
                start = start or number
                yield line

    if delimiter == " ":
        rows: Iterator[list[str]] = (_split(line, " ") for line in lines())
    else:
        # The strict parser finds an unclosed quote, but objects to padding after a closed one.
        mark = re.escape(delimiter)
        padded = re.compile(rf'((?:^|{mark}) *"(?:[^"]|"")*") +(?={mark}|\r?$)')
        source = (padded.sub(r"\1", line) if '" ' in line else line for line in lines())
        rows = csv.reader(source, delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        for row in rows:
            if row and (row[0].strip() or "".join(row).strip()):
                yield start, row
            start = 0
    except csv.Error as error:
        raise InputError(
            f"line {start}: a quote is not closed, or is out of place ({error}). Close it, and "
            'write a quote inside a name as "".'
        ) from None


def _large(
    data: bytes,
    delimiter: str,
    sample: list[Row],
    frame: Frame,
    is_comment: Callable[[str], bool],
    rows: Callable[[], Iterator[Row]],
) -> Table | None:
    """Return the table through Arrow, or None where only the careful parser will do."""
    from jwsbm.io.tables import arrow

    line, second = sample[frame.start + 1]
    offset = sum(len(text.encode()) for text in islice(_lines(data), line - 1))
    body: bytes | memoryview = memoryview(data)[offset:]
    quotes = data.find(b'"', offset) >= 0
    if len(frame.top) < frame.right or len(second) < frame.right or not delimiter.isascii():
        return None
    if quotes and (delimiter == " " or data.count(b'"', offset) % 2 or not _neat(data, delimiter)):
        return None
    if any(data.find(mark, offset) >= 0 for mark in (b"#", b"%", b"`")):
        marked = re.finditer(rb"\n([ \t]*(?:[#%]|```)[^\r\n]*)", body)
        cuts = [at for match in marked if is_comment(match[1].decode()) for at in match.span(1)]
        if (cuts and quotes) or re.search(rb"\r[ \t]*[#%`]", body):
            return None
        if cuts:
            bounds = [0, *cuts, len(body)]
            body = b"".join(body[a:b] for a, b in zip(bounds[::2], bounds[1::2], strict=True))
    tabs = delimiter == " " and data.find(b"\t", offset) >= 0
    columns = None if tabs else arrow.split(body, delimiter, len(second), quotes)
    if columns is None and delimiter == " ":
        body = b"\n".join(b" ".join(text.split()) for text in io.BytesIO(body))
        columns = arrow.split(body, " ", len(second), False)
    if columns is None:
        return None
    outside = columns[: frame.left] + columns[frame.right :]
    columns = columns[frame.left : frame.right]
    if not all(arrow.empty(cells).all() for cells in outside):
        return None
    if delimiter == " " and any(arrow.empty(cells).any() for cells in columns):
        return None
    if arrow.empty(columns[0]).any():
        blank = np.logical_and.reduce([arrow.empty(cells) for cells in columns])
        columns = [cells.filter(~blank) for cells in columns]
    top = frame.top[frame.left : frame.right]
    return Table(
        [arrow.prepend(cell, cells) for cell, cells in zip(top, columns, strict=True)],
        lambda row: f"line {next(islice(rows(), frame.start + row, None))[0]}",
        counts=frame.counts,
    )


def _neat(data: bytes, delimiter: str) -> bool:
    """Whether no quoted cell is padded, which Arrow would read with its quotes."""
    return not any(f'{before} "'.encode() in data for before in (delimiter, " ", "\n"))


def _with_commented_header(table: Table, delimiter: str, options: Options) -> Table:
    first, place = table.head[0], table.place
    if options.header is False or headers.is_header(first, options):
        return table
    has_titles = not any(map(is_number, first)) and headers.describes_edges(first)
    for comment in reversed(table.comments):
        for mark in (delimiter, ",", " "):
            top = _split(re.sub(r"(?i)^[#%\s]*((columns|fields|format):)?", "", comment), mark)
            if len(top) != table.width:
                continue
            loose = not (has_titles or options.header) and len(top) < 8
            if headers.is_header(top, options) or (loose and headers.describes_edges(top)):
                if isinstance(table.columns[0], list):
                    columns = [[t, *cells] for t, cells in zip(top, table.columns, strict=True)]
                else:
                    from jwsbm.io.tables import arrow

                    columns = list(map(arrow.prepend, top, table.columns))
                table = replace(table, columns=columns, titled=True, layout="edges")
                return replace(table, place=lambda row: place(row - 1))
    return table


def _attribute_table(data: bytes) -> Table:
    """Read lines such as `a b {'weight': 3}`."""
    lines, edges = [0], []
    for number, line in enumerate(_lines(data), 1):
        if line.strip() and not line.startswith("#"):
            try:
                source, target, rest = line.split(None, 2)
                rest = re.sub(r"np\.\w+\(([^()]*)\)", r"\1", rest)
                rest = re.sub(r": nan(?=[,}])", ": 'nan'", rest)
                edges.append({**ast.literal_eval(rest), "source": source, "target": target})
            except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
                raise InputError(
                    f"line {number}: it is not two vertices and a dictionary of plain values. "
                    "Correct it, or save the graph as GraphML."
                ) from None
            lines.append(number)
    titles = dict.fromkeys(key for edge in edges for key in edge)
    columns = [
        [str(key), *(str(edge.get(key, "1" if key == "weight" else "")) for edge in edges)]
        for key in titles
    ]
    texts = [at for at, key in enumerate(titles) if all(type(e.get(key, "")) is str for e in edges)]
    return Table(columns, lambda row: f"line {lines[row]}", titled=True, texts=frozenset(texts))
