"""Which subject each layer, and each row of the table, belongs to."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from os.path import commonprefix
from typing import Any, NamedTuple

from jwsbm._data.columns import GAPS
from jwsbm._data.layer import Guess
from jwsbm.errors import InputError

_SUBJECT = re.compile(r"(participant|subject|subj|sub)[ _.-]?(id|name)?", re.IGNORECASE)
_NAME = re.compile(r"(scan|file|layer)[ _.-]?(id|name)?|id|name", re.IGNORECASE)
_BIDS = re.compile(r"(?<![a-zA-Z0-9])sub-[a-zA-Z0-9]+")
_SEPARATOR = re.compile(r"([\W_]+)")


class Match(NamedTuple):
    """The subject of each layer and of each row. A layer that has no row keeps its own name."""

    of_layers: list[str]
    of_rows: list[str]
    notes: list[str]


def matched(layers: Sequence[str], frame: Any) -> Match:
    """Match by name where both have names, and otherwise in order."""
    keys = _keys(frame)
    subject = next((own for title, own in keys.items() if _SUBJECT.fullmatch(title)), None)
    numbered = list(layers) == [str(at) for at in range(len(layers))]
    if numbered:
        # Positions are no names, unless a column of names holds exactly those.
        usable = {t: own for t, own in keys.items() if t != "index" and set(own) == set(layers)}
    else:
        usable = keys
    if usable:
        title, rows = _best(layers, usable)
        owners = usable[title] if subject is None else subject
        if not any(row is not None for row in rows):
            raise InputError(
                f"No layer matches a subject: layers are named like {layers[0]!r}, and subjects "
                f"like {owners[0]!r}. Name them alike, in a column titled participant_id."
            )
        of_layers = [
            name if row is None else owners[row] for name, row in zip(layers, rows, strict=True)
        ]
        return Match(of_layers, owners, [f"Layers were matched to subjects by name ({title})."])

    if len(frame) != len(layers):
        raise InputError(
            f"There are {len(layers):,} layers but {len(frame):,} rows of subjects, and no names to "
            "match them by. Give one row for each layer, or names to both."
        )
    owners = subject or next((own for title, own in keys.items() if title != "index"), None)
    owners = owners or (keys["index"] if frame.index.dtype.kind not in "iu" else list(layers))
    note = "Layers were matched to the table's rows in order"
    if numbered and not keys:
        return Match(owners, owners, [f"{note}."])
    whose = "layers have" if numbered else "table has"
    return Match(owners, owners, [Guess(f"{note}, as the {whose} no names of subjects.")])


def text_of(value: Any) -> str | None:
    """Return a cell as text, with 7.0 as 7, or None for a gap."""
    whole = isinstance(value, float) and value.is_integer()
    text = str(int(value) if whole else value).strip()
    return None if value is None or text.lower() in GAPS or text == "NaT" else text


def named(subjects: Iterable[str]) -> str:
    """Return every one of the names, for a message."""
    return ", ".join(map(repr, dict.fromkeys(subjects)))


def _keys(frame: Any) -> dict[str, list[str]]:
    """Return the columns, and the index, that name the rows."""
    columns = {str(title): frame[title].tolist() for title in frame.columns}
    keys = {t: own for t, own in columns.items() if _SUBJECT.fullmatch(t) or _NAME.fullmatch(t)}
    index = frame.index
    for level, title in enumerate(index.names):
        if title is not None or index.tolist() != list(range(len(index))):
            own = index.get_level_values(level).tolist()
            keys.setdefault("index" if title is None else str(title), own)
    if not keys and columns:
        title, own = next(iter(columns.items()))
        if all(isinstance(cell, str) for cell in own) and len(set(own)) == len(own):
            keys[title] = own
    texts = {title: [text_of(cell) or "" for cell in own] for title, own in keys.items()}
    for title, own in texts.items():
        if "" in own and (len(texts) == 1 or _SUBJECT.fullmatch(title)):
            raise InputError(
                f"Row {own.index('') + 1} of the subjects has nothing under {title!r}. Name the "
                "subject, or remove the row."
            )
    return texts


def _best(layers: Sequence[str], keys: dict[str, list[str]]) -> tuple[str, list[int | None]]:
    """Return the column that matches most layers under one way of reading names, and their rows."""
    found = []
    spellings: tuple[Callable[[str], str], ...] = (str, _loosely)
    for spelled in spellings:
        for names in _readings(layers):
            own = list(map(spelled, names))
            for title, key in keys.items():
                rows = {spelled(name): row for row, name in enumerate(key) if name}
                # A spelling that makes two names one would match a wrong subject.
                if len(rows) == len(set(key) - {""}) and len(set(own)) == len(set(names)):
                    found.append((title, [rows.get(name) for name in own]))
    return max(found, key=lambda one: sum(row is not None for row in one[1]))


def _readings(layers: Sequence[str]) -> Iterator[list[str]]:
    """Yield the names whole, as BIDS's subjects, and without words that all begin or end with."""
    yield list(layers)
    yield [found[0] if (found := _BIDS.search(name)) else name for name in layers]
    words: list[Any] = [_SEPARATOR.split(name) for name in layers]
    start, end = (len(commonprefix([own[::way] for own in words])) for way in (1, -1))
    for first in range(0, start + 1, 2):
        for last in range(0, end + 1, 2):
            yield ["".join(own[first : len(own) - last]) for own in words]


def _loosely(name: str) -> str:
    """Return a name without case, BIDS's prefix, or the zeros that a spreadsheet would drop."""
    name = re.sub(r"^sub(ject|j)?[-_ ]?", "", name.casefold())
    return str(int(name)) if name.isdecimal() else name
