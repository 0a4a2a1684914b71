"""Which subject each layer, and each row of the table, belongs to."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import takewhile
from typing import Any, NamedTuple

from jwsbm._data.columns import GAPS
from jwsbm._data.layer import Guess
from jwsbm.errors import InputError

_SUBJECT = re.compile(
    r"(participant|subject|subj|sub)[ _.-]?(id|name)?|(patient|person|animal)[ _.-]?id", re.I
)
_NAME = re.compile(r"(scan|file|layer)[ _.-]?(id|name)?|id|name", re.IGNORECASE)
_BIDS = re.compile(r"(?<![a-zA-Z0-9])sub-[a-zA-Z0-9+]+")
_SCAN = re.compile(r"(sub-[a-zA-Z0-9+]+)(_.*)?_(ses|run)-")
_REPEAT = re.compile(r"(?<![a-zA-Z0-9])(ses|run)-[a-zA-Z0-9+]+")
_FIGURE = re.compile(r"[-+.,0-9e]*")
_WORD = re.compile(r"\d[\d+]*|[^\W\d_]+")
_SEPARATOR = re.compile(r"((?:[^\w+]|_)+)")


class Match(NamedTuple):
    """The subject of each layer and of each row. A layer that has no row keeps its own name."""

    of_layers: list[str]
    of_rows: list[str]
    notes: list[str]


def matched(layers: Sequence[str], frame: Any) -> Match:
    """Match by name where both have names, and otherwise in order."""
    match = _matched(layers, frame)
    # Names such as sub-01_ses-1 and sub-01_ses-2 are those of scans, whatever their column's title.
    owners = {name: found[1] for name in match.of_rows if (found := _SCAN.match(name))}
    if len(set(owners.values())) == len(owners):
        return match
    of_layers, of_rows = ([owners.get(name, name) for name in own] for own in match[:2])
    return Match(of_layers, of_rows, match.notes)


def rows_of_scans(layers: Sequence[str], frame: Any, within: str) -> Match:
    """Match each layer to a row of its own. Here the names that are returned are those of scans.

    A row is named by one column, or by its subject together with another, such as the session.
    """
    columns = {str(title): [text_of(x) or "" for x in frame[title].tolist()] for title in frame}
    subjects = columns.pop(str(within))
    in_order = Match(
        list(layers), list(layers), ["Layers were matched to the table's rows in order."]
    )
    if list(layers) == [str(at) for at in range(len(layers))]:
        if len(frame) == len(layers):
            return in_order
        raise InputError(
            f"There are {len(layers):,} layers but {len(frame):,} rows, and no names to match them "
            "by. Give one row for each scan, or names to both."
        )
    keys = dict(columns)
    if frame.index.dtype.kind not in "iu":
        keys["index"] = list(map(str, frame.index))
    for title, own in columns.items():
        keys[f"{within} and {title}"] = list(map("{}_{}".format, subjects, own))
        keys[f"{title} and {within}"] = list(map("{1}_{0}".format, subjects, own))
    found, words = [], _telling_words(layers)
    for title, key in keys.items():
        rows = {own: row for row, own in enumerate(_telling_words(key))}
        if len(rows) == len(key) and len(set(words)) == len(words):
            found.append((title, [rows.get(own) for own in words]))
    title, matches = min(found, key=lambda one: one[1].count(None), default=("", []))
    if 2 * matches.count(None) >= len(matches):
        raise InputError(
            f"The layers, named like {layers[0]!r}, cannot be matched to the table's rows. Add a "
            "column 'scan' with each row's layer."
        )
    of_rows = keys[title]
    for name, row in zip(layers, matches, strict=True):
        if row is not None:
            of_rows[row] = name
    return Match(list(layers), of_rows, [f"Layers were matched to scans by name ({title})."])


def measures_in(layers_by_subject: list[list[str]]) -> list[str]:
    """Return what tells one subject's layers apart, unless it is a session, a run or a number."""
    names = [_REPEAT.sub("", name) for name in max(layers_by_subject, key=len)]
    parts = [re.split(r"[_/]", name) for name in names]
    common = set(parts[0]).intersection(*parts)
    kinds = list(dict.fromkeys("_".join(x for x in own if x not in common) for own in parts))
    numbered = len({re.sub(r"\d+$", "", kind) for kind in kinds}) == 1 and "-" not in kinds[0]
    return [] if len(kinds) < 2 or numbered else sorted(kinds, key=lambda kind: not kind)


def _telling_words(names: Sequence[str]) -> list[tuple[str, ...]]:
    """Return each name's words and numbers, without those that every name has."""
    words = [[_loosely(x) for x in _WORD.findall(name)] for name in names]
    common = set(words[0]).intersection(*words)
    return [tuple(word for word in own if word not in common) for own in words]


def _matched(layers: Sequence[str], frame: Any) -> Match:
    numbered = list(layers) == [str(at) for at in range(len(layers))]
    keys = _keys(frame, [] if numbered else layers)
    subject = next((own for title, own in keys.items() if _SUBJECT.fullmatch(title)), None)
    # Positions are no names, unless a column of names holds exactly those.
    usable = {t: own for t, own in keys.items() if not numbered or set(own) == set(layers)}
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
            f"There are {len(layers):,} layers but {len(frame):,} rows of subjects, and no names "
            "to match them by. Give one row for each layer, or names to both."
        )
    owners = subject or next(iter(keys.values()), list(layers))
    note = "Layers were matched to the table's rows in order"
    if numbered and not keys and frame.index.is_monotonic_increasing:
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


def _keys(frame: Any, layers: Sequence[str]) -> dict[str, list[str]]:
    """Return the columns that name the rows, as their titles or the layers' names show."""
    columns, index = {str(title): frame[title] for title in frame.columns}, frame.index
    levels = {
        str(title or "index"): index.get_level_values(at) for at, title in enumerate(index.names)
    }
    if index.names != [None] or index.tolist() != list(range(len(index))):
        columns = levels | columns
    texts = {title: [text_of(x) or "" for x in own.tolist()] for title, own in columns.items()}
    keys = {t: own for kind in (_SUBJECT, _NAME) for t, own in texts.items() if kind.fullmatch(t)}
    distinct = {title: own for title, own in texts.items() if len(set(own)) == len(own)}
    if layers and distinct and not keys:
        title, rows = _best(layers, distinct)
        keys = {title: texts[title]} if 2 * rows.count(None) < len(rows) else {}
    # An index of words names the rows, and so does a first column of distinct ones.
    for title in ("index", *(() if keys else (*levels, str(frame.columns[0])))):
        own = (texts if title == "index" else distinct).get(title, [])
        if not all(map(_FIGURE.fullmatch, own)):
            keys[title] = own
    for title, own in keys.items():
        if "" in own and (len(keys) == 1 or _SUBJECT.fullmatch(title)):
            raise InputError(
                f"Row {own.index('') + 1} of the subjects has nothing under {title!r}. Name the "
                "subject, or remove the row."
            )
    return keys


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
    words = [_SEPARATOR.split(name) for name in layers]
    sides = (zip(*(own[::way] for own in words), strict=False) for way in (1, -1))
    start, end = (len(list(takewhile(lambda at: len(set(at)) == 1, side))) for side in sides)
    for first in range(0, start + 1, 2):
        for last in range(0, end + 1, 2):
            yield ["".join(own[first : len(own) - last]) for own in words]


def _loosely(name: str) -> str:
    """Return a name without case, BIDS's prefix, or the zeros that a spreadsheet would drop."""
    name = re.sub(r"^sub(ject|j)?[-_ ]?", "", name.casefold())
    return str(int(name)) if name.isdecimal() else name
