"""A column of the table as a variable of a regression: numbers, or groups."""

from collections import Counter
from typing import Any, NamedTuple
from unicodedata import normalize

import numpy as np

from jwsbm._data.columns import is_labels, missing_codes
from jwsbm._data.layer import Guess
from jwsbm.analysis.checks import require
from jwsbm.analysis.cohorts.matching import named, text_of
from jwsbm.errors import InputError

_MOST_CODES = 10  # whole numbers; more are seldom the codes of sites or diagnoses


class Variable(NamedTuple):
    """A value for each row: a number, or the place of a group among `levels`."""

    name: str
    values: np.ndarray
    levels: tuple[str, ...] = ()

    def columns(self) -> np.ndarray:
        """Return its centred columns in a regression. The first level has none."""
        own = self.values[:, None]
        own = 1.0 * (own == np.arange(1, len(self.levels))) if self.levels else own
        return own - own.mean(0)

    def merged(self, units: dict[str, list[int]], cure: str, exact: bool = False) -> "Variable":
        """Return one value for each unit of rows: their group, or the mean of their numbers."""
        changing = [name for name, rows in units.items() if np.ptp(self.values[rows])]
        if changing and (exact or self.levels):
            raise InputError(
                f"{self.name!r} changes between the scans of {named(changing)}. {cure}"
            )
        means = np.array([self.values[rows].mean() for rows in units.values()])
        return self._replace(values=means.astype(self.values.dtype))

    def changes_in(self, units: dict[str, list[int]]) -> bool:
        """Return whether it differs between the rows of any unit."""
        return any(np.ptp(self.values[rows]) for rows in units.values())

    def counted_from(self, reference: Any) -> "Variable":
        """Return the variable with the reference as its first level."""
        if reference is None:
            return self
        first, levels = text_of(reference), self.levels
        wanted = f"one of {named(levels)}" if levels else f"none, as {self.name!r} is a number"
        require(first in levels, "reference", reference, wanted)
        order = sorted(range(len(levels)), key=lambda at: levels[at] != first)
        return Variable(self.name, np.argsort(order)[self.values], (*(levels[i] for i in order),))


def variable_of(
    series: Any, rows: list[int], owners: list[str], categorical: bool, notes: list[str]
) -> Variable:
    """Return some rows of a column, which belong to these subjects and have no gap."""
    name, cells = str(series.name), [text_of(x) or "" for x in series.iloc[rows].tolist()]
    counts = Counter(cells)
    if len(counts) < 2:
        raise InputError(
            f"{name!r} does not vary among the {len(set(owners)):,} subjects. Leave it out."
        )
    texts, ordered = list(counts), hasattr(series, "cat")
    words = np.isnan([_number(text) for text in texts])
    if not (ordered or categorical or words.any()):
        return _of_numbers(name, np.array([float(text) for text in cells]), owners, notes)
    times = np.array(list(counts.values()))
    if not (ordered or categorical or is_labels(texts, times, words, np.zeros_like(words))):
        word = texts[words.argmax()]
        raise InputError(
            f"{name!r} of {owners[cells.index(word)]!r} is {word!r}, which is not a plain number. "
            "Correct it, or make the column groups with --categorical (categorical=)."
        )
    order = map(text_of, series.cat.categories.tolist()) if ordered else sorted(texts)
    levels = [text for text in order if text is not None and text in counts]
    plain = {"".join(normalize("NFKC", x).casefold().split()).rstrip(".") for x in levels}
    if len(plain) < len(levels):
        notes.append(
            Guess(f"{name!r} has groups that differ only in case or spelling: {named(levels)}.")
        )
    _note_codes(name, np.array([_number(text) for text in cells]), owners, notes)
    place = {level: at for at, level in enumerate(levels)}
    return Variable(name, np.array([place[text] for text in cells]), (*levels,))


def _of_numbers(name: str, values: np.ndarray, owners: list[str], notes: list[str]) -> Variable:
    count = len(np.unique(values))
    if 2 < count <= min(_MOST_CODES, len(values) / 3) and (values % 1 == 0).all():
        notes.append(
            Guess(
                f"{name!r} is taken as a number. If its {count} values are codes, pass "
                "--categorical (categorical=)."
            )
        )
    _note_codes(name, values, owners, notes)
    return Variable(name, values)


def _note_codes(name: str, values: np.ndarray, owners: list[str], notes: list[str]) -> None:
    for code in missing_codes(values):
        whose = named(owners[at] for at in np.flatnonzero(values == code))
        notes.append(
            Guess(
                f"{name!r} is {code:g} for {whose}, and was taken at its word. If that stands for "
                f"a missing value, pass --missing={code:g}, or make it NaN."
            )
        )


def _number(text: str) -> float:
    try:
        return np.nan if "_" in text or not np.isfinite(float(text)) else float(text)
    except ValueError:
        return np.nan
