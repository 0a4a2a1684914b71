"""From a table of subjects to the variables of a regression, with every exclusion named."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jwsbm._data.columns import is_labels
from jwsbm._data.layer import Guess
from jwsbm.analysis.checks import require
from jwsbm.analysis.cohorts.matching import matched, named, text_of
from jwsbm.analysis.cohorts.regression import LEAST_FREEDOM
from jwsbm.errors import InputError

_MOST_CODES = 10  # whole numbers; more are seldom the codes of sites or diagnoses


class Variable(NamedTuple):
    """A value for each subject: a number, or the place of a group among `levels`."""

    name: str
    values: np.ndarray
    levels: tuple[str, ...] = ()

    def columns(self) -> np.ndarray:
        """Return its centred columns in a regression. The first level has none."""
        own = self.values[:, None]
        own = 1.0 * (own == np.arange(1, len(self.levels))) if self.levels else own
        return own - own.mean(0)


@dataclass(frozen=True, eq=False)
class Design:
    """The subjects that are tested, the layers of each, and their variables."""

    subjects: list[str]
    scans: list[list[int]]
    test: Variable
    adjust: tuple[Variable, ...]
    notes: tuple[str, ...]

    def nuisance(self) -> np.ndarray:
        """Return the constant and the columns that are adjusted for, each of length 1."""
        own = np.column_stack([np.ones(len(self.subjects)), *(v.columns() for v in self.adjust)])
        return own / np.linalg.norm(own, axis=0)


def design_of(
    layers: Sequence[str],
    subjects: Any,
    test: str,
    adjust: Any = (),
    categorical: Any = (),
    reference: Any = None,
    repeated: str = "refuse",
    incomplete: str = "refuse",
) -> Design:
    """Match a table to the layers, and check that it allows the test. See `analysis.cohort`."""
    import pandas as pd

    require(repeated in ("refuse", "mean"), "repeated", repeated, "'refuse' or 'mean'")
    require(incomplete in ("refuse", "drop"), "incomplete", incomplete, "'refuse' or 'drop'")
    frame = pd.DataFrame(subjects) if isinstance(subjects, Mapping) else subjects
    if not isinstance(frame, pd.DataFrame) or frame.empty or frame.columns.has_duplicates:
        raise InputError(
            "subjects must be a frame with a row for each layer, and no two columns of one title. "
            "Read a file with pandas.read_csv."
        )
    titles, categorical = [test, *dict.fromkeys(_listed(adjust))], _listed(categorical)
    for title in (*titles, *categorical):
        if title not in list(frame.columns):
            raise InputError(
                f"The subjects have no column {title!r}. Use one of {named(frame.columns)}."
            )
    if test in titles[1:]:
        raise InputError(f"{test!r} is both tested and adjusted for. Leave it out of adjust.")

    match = matched(layers, frame)
    scans, rows, notes = _places(match.of_layers), _places(match.of_rows), match.notes
    cells = {title: list(map(text_of, frame[title].tolist())) for title in titles}
    faults = {
        "No row in the table for": [name for name in scans if name not in rows],
        "No network for": [name for name in rows if name not in scans],
    } | {
        f"No {title!r} for": [n for n in scans if any(own[row] is None for row in rows.get(n, ()))]
        for title, own in cells.items()
    }
    if said := " ".join(f"{fault} {named(own)}." for fault, own in faults.items() if own):
        if incomplete == "refuse":
            raise InputError(
                f"{said} Complete the data, or leave them out with --incomplete drop (incomplete=)."
            )
        notes.append(Guess(f"Left out: {said}"))
    dropped = {name for own in faults.values() for name in own}
    kept = [name for name in scans if name not in dropped]
    if twice := [name for name in kept if len(scans[name]) > 1 or len(rows[name]) > 1]:
        if repeated == "refuse":
            raise InputError(
                f"Several scans or rows for {named(twice)}, which are not independent. Keep one, "
                "or average each subject's scans with --repeated mean (repeated=)."
            )
        notes.append(f"Repeated scans were averaged, for {len(twice):,} of the subjects.")
        if uneven := [name for name in twice if len(rows[name]) not in (1, len(scans[name]))]:
            notes.append(Guess(f"The numbers of rows and of scans differ for {named(uneven)}."))

    variables = []
    for title in titles:
        own = {name: [cells[title][row] or "" for row in rows[name]] for name in kept}
        order = _order(frame[title], title in categorical)
        variables.append(_variable(str(title), own, order, title == test, notes))
    tested = _from_reference(variables[0], reference)
    design = Design(kept, [scans[n] for n in kept], tested, tuple(variables[1:]), tuple(notes))
    _check_rank(design)
    return design


def _listed(titles: Any) -> list[Any]:
    return [] if titles is None else [titles] if np.isscalar(titles) else list(titles)


def _places(names: list[str]) -> dict[str, list[int]]:
    places: dict[str, list[int]] = {}
    for at, name in enumerate(names):
        places.setdefault(name, []).append(at)
    return places


def _order(series: Any, categorical: bool) -> list[Any] | None:
    """Return a column's own order of groups, [] if it has none, or None if it may be numbers."""
    if hasattr(series, "cat"):
        return list(map(text_of, series.cat.categories.tolist()))
    return [] if categorical else None


def _number(text: str) -> float:
    try:
        return np.nan if "_" in text or not np.isfinite(float(text)) else float(text)
    except ValueError:
        return np.nan


def _variable(
    name: str, cells: dict[str, list[str]], order: list[Any] | None, tested: bool, notes: list[str]
) -> Variable:
    """Return a column as numbers or as groups, with one value for each subject."""
    counts = Counter(text for own in cells.values() for text in own)
    if len(counts) < 2:
        raise InputError(f"{name!r} does not vary among the {len(cells):,} subjects. Leave it out.")
    texts = list(counts)
    words = np.isnan([_number(text) for text in texts])
    numeric = order is None and not words.any()
    labels = is_labels(texts, np.array(list(counts.values())), words, np.zeros_like(words))
    if order is None and not numeric and not labels:
        subject = next(one for one, own in cells.items() if texts[words.argmax()] in own)
        raise InputError(
            f"{name!r} of {subject!r} is {texts[words.argmax()]!r}, which is not a plain number. "
            "Correct it, or make the column groups with --categorical (categorical=)."
        )
    changing = [subject for subject, own in cells.items() if len(set(own)) > 1]
    if changing and (tested or not numeric):
        raise InputError(
            f"{name!r} changes between the scans of {named(changing)}. Only differences between "
            "subjects are tested: keep one scan of each."
        )
    if numeric:
        values = np.array([np.mean([float(text) for text in own]) for own in cells.values()])
        if 2 < len(texts) <= min(_MOST_CODES, len(cells) / 3) and (values % 1 == 0).all():
            notes.append(
                Guess(
                    f"{name!r} is taken as a number. If its {len(texts)} values are codes, pass "
                    "--categorical (categorical=)."
                )
            )
        return Variable(name, values)
    levels = [text for text in order or () if text in counts] or sorted(texts)
    if len({level.casefold() for level in levels}) < len(levels):
        notes.append(Guess(f"{name!r} has groups that differ only in case: {named(levels)}."))
    return Variable(name, np.array([levels.index(own[0]) for own in cells.values()]), (*levels,))


def _from_reference(variable: Variable, reference: Any) -> Variable:
    """Return the variable with the reference as its first level."""
    if reference is None:
        return variable
    first, levels = text_of(reference), variable.levels
    wanted = f"one of {named(levels)}" if levels else f"none, as {variable.name!r} is a number"
    require(first in levels, "reference", reference, wanted)
    order = sorted(range(len(levels)), key=lambda at: levels[at] != first)
    return Variable(
        variable.name, np.argsort(order)[variable.values], (*(levels[i] for i in order),)
    )


def _check_rank(design: Design) -> None:
    columns = np.ones((len(design.subjects), 1))
    for variable in (*design.adjust, design.test):
        own = variable.columns()
        columns = np.c_[columns, own / np.maximum(np.linalg.norm(own, axis=0), 1e-300)]
        if len(columns) < columns.shape[1] + LEAST_FREEDOM:
            groups = f" and its {len(variable.levels):,} groups" if variable.levels else ""
            raise InputError(
                f"{len(columns):,} subjects are too few for {variable.name!r}{groups}. Use more "
                "subjects, or fewer variables or groups."
            )
        if np.linalg.matrix_rank(columns) < columns.shape[1]:
            others = named(one.name for one in design.adjust if one is not variable)
            raise InputError(
                f"{variable.name!r} cannot be told apart from {others or 'a constant'}. Leave one "
                "of them out."
            )
