"""UCINET's data language: matrices, their halves, edge lists and node lists."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import count, filterfalse, islice

import numpy as np

from jwsbm._data.network import Network, vertex_names
from jwsbm.errors import InputError
from jwsbm.io import files, limits
from jwsbm.io.assemble import from_listing
from jwsbm.io.graph import Graph, graph_listing, matrix_edges
from jwsbm.io.options import Options, listed, quoted
from jwsbm.io.tables import cells

Line = tuple[int, list[str]]

_WORD = re.compile(r'"([^"]*)"|([^\s,]+)')
_SIDE = r"(?:(row|col|column|matrix|level)\s+)?labels?"
_PHRASE = re.compile(
    rf"(?i)[\s,]*(?:(n|nr|nc|nm)\s*[=,\s]\s*(\d{{1,30}})\b|(format|diagonal)\s*[=:]?\s*(\w+)"
    rf"|{_SIDE}\s*=?\s*(?:(embedded)\b\s*:?|:))"
)
_NEXT = re.compile(rf"(?i)(?<![^\s,])({_SIDE}\s*(:|embedded\b)|(format|diagonal|n[rcm]?)\s*=)")
_SHORT = {"fm": "fullmatrix", "uh": "upperhalf", "lh": "lowerhalf"}
_SHORT |= {
    f"{a}{mode}": f"{b}{mode}" for a, b in (("el", "edgelist"), ("nl", "nodelist")) for mode in "12"
}


@dataclass
class _Side:
    """The rows or the columns: how many there are, and the labels known so far.

    As in UCINET, case does not count. A vertex is named as it was first spelled.
    """

    size: int = 0
    labels: dict[str, int] = field(default_factory=dict)
    embedded: bool = False
    spellings: dict[str, str] = field(default_factory=dict)

    def find(self, word: str, line: int) -> int:
        word = word if word in self.labels else self.spellings.setdefault(word.casefold(), word)
        if self.embedded or not (word.isdecimal() and len(word) < 30):
            at = (
                self.labels.setdefault(word, len(self.labels))
                if self.embedded
                else self.labels.get(word, -1)
            )
        else:
            at = int(word) - 1
        if not 0 <= at < self.size:
            cure = "" if self.embedded else ", or say 'labels embedded' if the data has names"
            raise InputError(
                f"line {line}: {quoted(word)} is not one of its {self.size:,} vertices. Correct it "
                f"or the size{cure}."
            )
        return at

    def names(self, first: int = 1) -> list[str]:
        """Return the labels, and then numbers for the vertices that have none."""
        spare = filterfalse(self.labels.__contains__, map(str, count(first + len(self.labels))))
        return [*self.labels, *islice(spare, self.size - len(self.labels))]


@dataclass
class _Header:
    rows: _Side
    columns: _Side
    layers: list[str]
    form: str
    diagonal: bool
    two_mode: bool


def read_dl(data: bytes, options: Options) -> Network:
    """Read a DL file. Several matrices are layers, and separate rows and columns are two sides."""
    text = files.utf8(data, options).decode().replace("\r\n", "\n").replace("\r", "\n")
    parts = re.match(r"(?is)\s*dl\b(.*?)(?<![^\s,])data\s*:", text)
    if parts is None:
        raise InputError("A DL file starts with dl, and has data: above its values. Correct it.")
    numbered = enumerate(text[parts.end() :].split("\n"), 1 + parts[0].count("\n"))
    lines = [(number, words) for number, line in numbered if (words := _words(line))]
    header = _header(parts[1], [word for _, words in lines for word in words], options)
    rows, columns, graph = header.rows, header.columns, Graph(None)
    is_list = "list" in header.form
    found = _listed(header, lines) if is_list else _cells(header, lines, options)
    for line, layer, source, target, weight in found:
        own = {} if weight is None else {"weight": weight}
        own |= {"layer": header.layers[layer]} if header.layers[1:] else {}
        graph.edges.append((source, target + rows.size * header.two_mode, True, own))
        graph.lines.append(line)
    options.notes.append(f"Read as UCINET DL ({header.form}).")
    if header.layers[1:] and options.layer is None:
        options = replace(options, layer="layer")
    if "half" in header.form:
        graph.directed = False
        graph.edges = [(source, target, False, own) for source, target, _, own in graph.edges]
    ends = np.array([edge[:2] for edge in graph.edges], np.int64).reshape(-1, 2).T
    names = rows.names() + (columns.names(rows.size + 1) if header.two_mode else [])
    # A list stands for the cells of a matrix too, but --undirected need not find each pair twice.
    as_cells = not is_list or (options.directed is None and options.symmetrise is None)
    listing = replace(graph_listing(graph, ends[0], ends[1], options), names=names, cells=as_cells)
    return from_listing(replace(listing, rows=rows.size if header.two_mode else None), options)


def _words(text: str) -> list[str]:
    return [cells.name(a or b) for a, b in _WORD.findall(text)]


def _header(text: str, entries: list[str], options: Options) -> _Header:
    said: dict[str, str] = {}
    labels: dict[str, list[str]] = {}
    embedded: set[str] = set()
    at, text = 0, text.rstrip(", \t\n")
    while at < len(text):
        if (phrase := _PHRASE.match(text, at)) is None:
            raise InputError(f"{quoted(text[at:].strip())} is not understood as DL. Correct it.")
        at, side = phrase.end(), (phrase[5] or "").lower()[:3].replace("lev", "mat")
        if phrase[1] or phrase[3]:
            said[(phrase[1] or phrase[3]).lower()] = (phrase[2] or phrase[4]).lower()
        elif phrase[6]:
            embedded.add(side)
        else:
            end = following.start() if (following := _NEXT.search(text, at)) else len(text)
            labels[side], at = _words(text[at:end]), end
    form = _SHORT.get(said.get("format", "fm"), said.get("format", ""))
    if form not in _SHORT.values():
        raise InputError(f"DL's format {quoted(form)} is not read. Use {listed(_SHORT.values())}.")
    sides = []
    for side, key in (("row", "nr"), ("col", "nc")):
        size, own = int(said.get(key, said.get("n", 0))), labels.get(side, labels.get("", []))
        limits.check_vertices(size, len(entries) + len(own))
        if not size or len(own) not in (0, size):
            raise InputError(
                f"It has {key}={size} and {len(own)} labels. Give n=, and a label each."
            )
        places = {name: i for i, name in enumerate(vertex_names(own, len(own)))}
        spellings = {name.casefold(): name for name in places}
        sides.append(_Side(size, places, bool(embedded & {side, ""}), spellings))
    rows, columns = sides
    labelled = rows.labels and columns.labels
    down, across = list(rows.spellings), list(columns.spellings)
    differ = rows.size != columns.size or (labelled and set(down) != set(across))
    if "nr" in said and form == "fullmatrix" and rows.embedded and columns.embedded:
        # The columns' labels come first, and each row then starts with its own.
        size, words = columns.size, [word.casefold() for word in entries]
        differ = differ or set(words[:size]).isdisjoint(words[size : size * (size + 2) : size + 1])
    two_mode = bool(options.bipartite or form.endswith("2") or differ)
    if "nr" in said and not two_mode and not labelled:
        options.guess(
            "Its rows and columns are taken as the same vertices. --bipartite parts them."
        )
    if two_mode and "half" in form:
        raise InputError("Half of a matrix cannot have two sides. Save the full matrix.")
    if not two_mode:
        if labelled and down != across:
            raise InputError(
                "Its rows and columns have their labels in two orders. Sort them alike."
            )
        rows.labels = columns.labels = rows.labels or columns.labels
        rows.spellings = columns.spellings = rows.spellings or columns.spellings
    limits.check_stack(matrices := max(int(said.get("nm", 1)), 1))
    layers = labels.get("mat") or [str(i + 1) for i in range(matrices)]
    if len(set(layers)) != matrices or len(layers) != matrices:
        raise InputError(
            f"It has nm={matrices} and {len(layers)} matrix labels. Give one for each."
        )
    diagonal = two_mode or not said.get("diagonal", "").startswith(("a", "no"))
    return _Header(rows, columns, layers, form, diagonal, two_mode)


def _listed(header: _Header, lines: list[Line]) -> Iterator[tuple[int, int, int, int, str | None]]:
    """Yield each edge's line, layer, source, target and weight. A line `!` ends a layer."""
    layer, is_edges = 0, header.form.startswith("edge")
    for line, words in lines:
        if words == ["!"]:
            layer += 1
            continue
        if layer >= len(header.layers) or (is_edges and len(words) > 3):
            raise InputError(f"line {line}: it has more than the DL header declares. Correct one.")
        if is_edges and len(words) == 1 and not header.rows.embedded:
            raise InputError(f"line {line}: an edge needs two vertices. The file may be cut short.")
        source = header.rows.find(words[0], line)
        for word in words[1:2] if is_edges else words[1:]:
            weight = words[2] if is_edges and words[2:] else None
            yield line, layer, source, header.columns.find(word, line), weight
    if layer + 1 < len(header.layers):
        raise InputError(
            f"It has {layer + 1} of {len(header.layers)} matrices. It may be cut short."
        )


def _cells(
    header: _Header, lines: list[Line], options: Options
) -> Iterator[tuple[int, int, int, int, str | None]]:
    """Yield the cells that are edges, as `_listed` does. A row may run over several lines."""
    rows, columns, gap = header.rows, header.columns, not header.diagonal
    words = [(line, word) for line, own in lines if own != ["!"] for word in own]
    full = rows.size * (columns.size - gap)
    size = rows.size * (rows.size + 1 - 2 * gap) // 2 if "half" in header.form else full
    size += rows.size * rows.embedded + columns.size * columns.embedded
    if len(words) != size * len(header.layers):
        raise InputError(
            f"Its header asks for {size * len(header.layers):,} values and labels, but it has "
            f"{len(words):,}. The file may be cut short: save it again."
        )
    stream, found = iter(words), []

    def place(side: _Side, at: int) -> int:
        line, word = next(stream) if side.embedded else (0, "")
        return side.find(word, line) if side.embedded else at

    for layer in range(len(header.layers)):
        across = [place(columns, j) for j in range(columns.size)]
        for i in range(rows.size):
            source = place(rows, i)
            start, stop = i * (header.form == "upperhalf"), columns.size
            for j in range(start, i + 1 if header.form == "lowerhalf" else stop):
                if not gap or i != j:
                    found.append((layer, source, across[j], *next(stream)))
    values = cells.numbers(
        [[x[4] for x in found]], lambda at: f"line {found[at][3]}", options.decimal
    )
    kept, weighted = matrix_edges(values[:, 0], options)
    for layer, source, target, line, word in map(found.__getitem__, kept):
        if source != target or header.two_mode or word.strip("0.,"):
            yield line, layer, source, target, word if weighted else None
