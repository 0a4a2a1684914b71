"""Columns of text as names, numbers or labels.

A column is a list of strings, or for a large file an Arrow array of them. Both give one result.
"""

import json
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import chain, count
from typing import Any

import numpy as np

from jwsbm._data.columns import GAPS, categorical, is_labels
from jwsbm._data.hosts import Hosts
from jwsbm._data.layer import Column
from jwsbm.errors import InputError
from jwsbm.io.options import flag, quoted

Cells = Any
Place = Callable[[int], str]

_EXPONENT = r"([eE][-+]?\d+)?"
_STYLES = {
    ".": re.compile(rf"[-+]?(([1-9]\d{{0,2}}([, ']\d{{3}})+|\d+)(\.\d*)?|\.\d+){_EXPONENT}"),
    ",": re.compile(rf"[-+]?(([1-9]\d{{0,2}}([. ']\d{{3}})+|\d+)(,\d*)?|,\d+){_EXPONENT}"),
}
_WORDS = {"true": 1.0, "false": 0.0}
_WORDS |= {s + w: float(s + w) for s in ("", "+", "-") for w in ("inf", "infinity", "nan")}
_SIGNS = str.maketrans("−’", "-'")


def is_gap(cell: str) -> bool:
    """Whether the cell marks a missing value."""
    return cell.strip().lower() in GAPS


def is_number(cell: str) -> bool:
    """Whether the cell is a number, with either decimal mark."""
    text = _plain(cell)
    return text in _WORDS or any(style.fullmatch(text) for style in _STYLES.values())


def mostly_numbers(cells: Iterable[str]) -> bool:
    """Whether most of the cells that are not gaps are numbers."""
    found = [is_number(cell) for cell in cells if not is_gap(cell)]
    return 2 * sum(found) > len(found)


def are_words(counts: Mapping[str, int]) -> bool:
    """Whether cells, given with how often each stands, would be categories as a weight."""
    labels = list(counts)
    if floats(labels) is not None:
        return False
    return is_labels(labels, np.array(list(counts.values())), *_words_and_gaps(labels))


def _words_and_gaps(labels: list[str]) -> tuple[np.ndarray, np.ndarray]:
    gap = np.array([is_gap(label) for label in labels], bool)
    return np.array([not is_number(label) for label in labels], bool) & ~gap, gap


def as_list(cells: Cells) -> list[str]:
    """Return the cells as a list."""
    return cells if isinstance(cells, list) else cells.to_pylist()


def name(cell: str) -> str:
    """Return a name without its padding, and with its accents in one Unicode form."""
    return unicodedata.normalize("NFC", cell.strip())


def factorise(*columns: Cells) -> tuple[list[str], list[np.ndarray]]:
    """Return the distinct names, in order of appearance row by row, and each column's codes."""
    if isinstance(columns[0], list):
        seen = dict.fromkeys(chain.from_iterable(zip(*columns, strict=True)))
        labels, index = list(seen), dict(zip(seen, range(len(seen)), strict=True))
        codes = [np.fromiter(map(index.__getitem__, c), np.int32, len(c)) for c in columns]
    else:
        from jwsbm.io.tables import arrow

        labels, codes = arrow.factorise(columns)
    names = list(map(str.strip if "".join(labels).isascii() else name, labels))
    if names == labels:
        return labels, codes
    return merged(names, codes)


def merged(names: list[str], codes: list[np.ndarray]) -> tuple[list[str], list[np.ndarray]]:
    """Return the names once each, and the codes renumbered to match."""
    index: dict[str, int] = {}
    new = np.array([index.setdefault(one, len(index)) for one in names], np.int32)
    return list(index), [new[code] for code in codes]


def united(
    names: list[str], codes: list[np.ndarray], hosts: Hosts
) -> tuple[list[str], list[np.ndarray]]:
    """Return the names of all the hosts, in order of appearance, and the codes to match."""
    if hosts.count == 1:
        return names, codes
    index: dict[str, int] = {}
    for host in range(hosts.count):
        unseen = [one for one in names if one not in index] if host == hosts.index else []
        text = hosts.each(np.frombuffer(json.dumps(unseen).encode(), np.uint8))[host]
        index.update(zip(json.loads(text.tobytes()), count(len(index)), strict=False))
    new = np.fromiter(map(index.__getitem__, names), np.int32, len(names))
    return list(index), [new[code] for code in codes]


def numbers(columns: Sequence[Cells], place: Place, decimal: str | None) -> np.ndarray:
    """Return the columns as rows × columns floats, with one decimal mark throughout."""
    plain = [floats(cells) for cells in columns] if decimal != "," else [None]
    if all(values is not None for values in plain):
        return np.array(plain).T
    labels, codes = factorise(*columns)
    return _parse(labels, np.array(codes).T, place, decimal)


def column(title: str, cells: Cells, place: Place, decimal: str | None) -> Column:
    """Return a weight as numbers, or as categories where it is text."""
    if decimal != "," and (values := floats(cells)) is not None:
        return Column(title, values)
    labels, (codes,) = factorise(cells)
    words, gap = _words_and_gaps(labels)
    if not is_labels(labels, np.bincount(codes), words, gap):
        return Column(title, _parse(labels, codes[:, None], place, decimal)[:, 0])
    return categorical(title, labels, codes, gap)


def have_comma(cells: Cells) -> bool:
    """Whether any of the cells has a comma."""
    if isinstance(cells, list):
        return "," in "".join(cells)
    import pyarrow.compute as pc

    return bool(pc.any(pc.match_substring(cells, ",")).as_py())


def floats(cells: Cells) -> np.ndarray | None:
    """Return plain numbers as floats, or None if there is anything else."""
    if not isinstance(cells, list):
        from jwsbm.io.tables import arrow

        return arrow.floats(cells)
    try:
        # Python would read 1_2 as twelve.
        return None if "_" in "".join(cells) else np.array(cells, float)
    except ValueError:
        return None


def _plain(cell: str) -> str:
    cell = cell if cell.isascii() else unicodedata.normalize("NFKC", cell).translate(_SIGNS)
    return cell.strip().lower()


def _parse(labels: list[str], codes: np.ndarray, place: Place, decimal: str | None) -> np.ndarray:
    def where(label: int) -> str:
        return f"{place(int((codes == label).any(axis=1).argmax()))}: {quoted(labels[label])}"

    texts = [_plain(label) for label in labels]
    values = np.array([_WORDS.get(text, np.nan) for text in texts])
    digits = [i for i, text in enumerate(texts) if text not in _WORDS and text not in GAPS]
    misfits = {
        mark: [i for i in digits if not _STYLES[mark].fullmatch(texts[i])]
        for mark in (decimal or ".,")
    }
    mark = min(misfits, key=lambda mark: len(misfits[mark]))
    for i in misfits[mark][:1]:
        if is_number(labels[i]):
            raise InputError(
                f"{where(i)} is not a number with {mark!r} as the decimal mark. Use one mark "
                f"throughout, and name it with {flag('decimal')}."
            )
        raise InputError(
            f"{where(i)} is not a number. Correct it, or leave it empty to mark a missing pair."
        )
    if decimal is None and not any(misfits.values()):
        for i in [i for i in digits if "," in texts[i]][:1]:
            raise InputError(
                f"{where(i)} is ambiguous: its comma may mark decimals or thousands. Pass "
                "--decimal , (decimal=',') for decimals, or --decimal . for thousands."
            )
    grouping = str.maketrans(mark, ".", " '" + ("," if mark == "." else "."))
    values[digits] = [float(texts[i].translate(grouping)) for i in digits]
    return values[codes]
