"""What is asked of a table of subjects, and which of its rows and the layers can answer it."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jwsbm._data.layer import Guess
from jwsbm.analysis.checks import require
from jwsbm.analysis.cohorts.matching import matched, measures_in, named, rows_of_scans, text_of
from jwsbm.errors import InputError


class Question(NamedTuple):
    """The arguments of `analysis.cohort` that say what is tested."""

    test: str
    adjust: Any = ()
    categorical: Any = ()
    reference: Any = None
    repeated: str = "refuse"
    incomplete: str = "refuse"
    within: str | None = None
    by: str | None = None
    blocks: str | None = None


class Entry(NamedTuple):
    """The layers and rows that belong together: a subject's, or with `within` a scan's."""

    subject: str
    layers: list[int]
    rows: list[int]


def checked_table(subjects: Any, question: Question) -> tuple[Any, list[Any]]:
    """Return the table, and the titles of the columns that are used, the tested one first."""
    import pandas as pd

    test, adjust, categorical, _, repeated, incomplete, within, by, blocks = question
    require(repeated in ("refuse", "mean"), "repeated", repeated, "'refuse' or 'mean'")
    require(incomplete in ("refuse", "drop"), "incomplete", incomplete, "'refuse' or 'drop'")
    frame = pd.DataFrame(subjects) if isinstance(subjects, Mapping) else subjects
    if not isinstance(frame, pd.DataFrame) or frame.empty or frame.columns.has_duplicates:
        raise InputError(
            "subjects must be a frame with a row for each layer, and no two columns of one title. "
            "Read a file with pandas.read_csv."
        )
    if by is not None and within is None:
        raise InputError("--by (by=) compares changes within subjects. Name them with --within.")
    if within in frame.index.names and within is not None and within not in frame.columns:
        frame = frame.reset_index(within)
    roles = [title for title in (test, within, by, blocks) if title is not None]
    titles = list(dict.fromkeys([*roles, *as_list(adjust)]))
    for title in (*titles, *as_list(categorical)):
        if title not in list(frame.columns):
            raise InputError(
                f"The subjects have no column {title!r}. Use one of {named(frame.columns)}."
            )
    for title in (test, by):
        if title in as_list(adjust):
            raise InputError(f"{title!r} is both tested and adjusted for. Leave it out of adjust.")
    if len(set(roles)) < len(roles):
        raise InputError("test, within, by and blocks must be different columns. Leave one out.")
    return frame, titles


def entries_of(
    layers: Sequence[str], frame: Any, titles: list[Any], question: Question
) -> tuple[list[Entry], list[str]]:
    """Return what is complete, and the notes on how it was matched and what was left out."""
    if question.within is None:
        of_layers, of_rows, notes = matched(layers, frame)
        subjects = of_rows
    else:
        of_layers, of_rows, notes = rows_of_scans(layers, frame, question.within)
        subjects = [text_of(x) or "" for x in frame[question.within].tolist()]
    scans, rows = places_of(of_layers), places_of(of_rows)
    gaps = {title: [text_of(x) is None for x in frame[title].tolist()] for title in titles}
    faults = {
        "No row in the table for": [name for name in scans if name not in rows],
        "No network for": [name for name in rows if name not in scans],
    } | {
        f"No {title!r} for": [n for n in scans if any(own[row] for row in rows.get(n, ()))]
        for title, own in gaps.items()
    }
    if said := " ".join(f"{fault} {named(own)}." for fault, own in faults.items() if own):
        if question.incomplete == "refuse":
            raise InputError(
                f"{said} Complete the data, or leave them out with --incomplete drop (incomplete=)."
            )
        notes.append(Guess(f"Left out: {said}"))
    dropped = {name for own in faults.values() for name in own}
    entries = [Entry(subjects[rows[n][0]], scans[n], rows[n]) for n in scans if n not in dropped]
    if twice := [one for one in entries if len(one.layers) > 1 or len(one.rows) > 1]:
        if kinds := measures_in([[layers[at] for at in one.layers] for one in twice]):
            mixed = (
                f"The subjects have several kinds of network: {named(kinds)}. If those are "
                f"measures, pick one with a pattern such as 'FOLDER/**/*{kinds[0]}*'. If they are "
                "conditions, give each a row of the table, and pass --within."
            )
            if question.repeated == "refuse":
                raise InputError(mixed)
            notes.append(Guess(f"{mixed} They were averaged."))
        if question.repeated == "refuse":
            raise InputError(
                f"Several scans or rows for {named(one.subject for one in twice)}, which are not "
                "independent. To test a change, name the column of subjects with --within "
                "(within=). Or average each subject's scans with --repeated mean (repeated=)."
            )
        if uneven := [one.subject for one in twice if len(one.rows) not in (1, len(one.layers))]:
            notes.append(Guess(f"The numbers of rows and of scans differ for {named(uneven)}."))
    return entries, notes


def as_list(titles: Any) -> list[Any]:
    """Return no title, one or several as a list."""
    return [] if titles is None else [titles] if np.isscalar(titles) else list(titles)


def places_of(names: list[str]) -> dict[str, list[int]]:
    """Return where each name stands."""
    places: dict[str, list[int]] = {}
    for at, name in enumerate(names):
        places.setdefault(name, []).append(at)
    return places
