"""From a table of subjects to the units and variables of a regression.

A *unit* is what gives one value: a subject, one of its scans, or a whole block of subjects.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jwsbm._data.layer import Guess
from jwsbm.analysis.cohorts.entries import Question, as_list, checked_table, entries_of, places_of
from jwsbm.analysis.cohorts.matching import named, text_of
from jwsbm.analysis.cohorts.regression import LEAST_FREEDOM, ROUNDING, Terms, centred
from jwsbm.analysis.cohorts.values import ratio
from jwsbm.analysis.cohorts.variables import Variable, variable_of
from jwsbm.errors import InputError

# Pooling the variance is safe while every group has about the same say in the effect. This is the
# ratio of leverages that two groups have when one is 1.3 times the size of the other.
_UNEVEN = 1.7


@dataclass(frozen=True, eq=False)
class Design:
    """The units that are tested, the layers of each, and their variables.

    Attributes:
        units, scans: The name of each unit, and its layers.
        owners: The subject of each layer that is used.
        blocks: Units are exchanged only within these: subjects, sites or families.
        paired: Whether the units are scans, and the blocks their subjects.
        change: Where a unit's value is its change, what it changes with, for all its scans in turn.
    """

    units: list[str]
    scans: list[list[int]]
    owners: dict[int, str]
    test: Variable
    adjust: tuple[Variable, ...]
    notes: tuple[str, ...]
    blocks: Variable | None = None
    paired: bool = False
    change: Variable | None = None

    @property
    def subjects(self) -> list[str]:
        """The subjects' names."""
        return list(dict.fromkeys(self.owners.values()))

    @property
    def owners_of_units(self) -> list[str]:
        """Each unit's subject, or its own name if it is no scan."""
        return [self.owners[own[0]] for own in self.scans] if self.paired else self.units

    def of_units(self, table: np.ndarray) -> np.ndarray:
        """Return a row for each unit, from one for each layer."""
        if self.change is None:
            return np.array([_mean(table[scans]) for scans in self.scans])
        times = np.split(self.change.values, np.cumsum([len(own) for own in self.scans])[:-1])
        return np.array([_slope(table[own], x) for own, x in zip(self.scans, times, strict=True)])

    def terms(self, variance: str = "equal") -> Terms:
        """Return the regression's columns. Those that are adjusted for have length 1."""
        blocks = np.zeros(len(self.units), int) if self.blocks is None else self.blocks.values
        columns = np.hstack([np.zeros((len(blocks), 0)), *(one.columns() for one in self.adjust)])
        terms = Terms(self.test.columns(), columns / np.linalg.norm(columns, axis=0), blocks)
        if variance == "unequal" or (variance == "auto" and self._is_uneven(terms)):
            return terms._replace(classes=self.test.values if self.test.levels else 0 * blocks)
        return terms

    def _is_uneven(self, terms: Terms) -> bool:
        if self.paired or not self.test.levels:
            return False
        classes = [one for one in self.adjust if one.levels]
        columns = centred(
            np.hstack([*(one.columns() for one in classes), terms.tested]), terms.blocks
        )
        leverage = (np.linalg.qr(columns)[0][:, -terms.tested.shape[1] :] ** 2).sum(1)
        for one in filter(None, (self.test, self.blocks, *classes)):
            means = np.bincount(one.values, leverage) / np.bincount(one.values).clip(1)
            if means.max() > _UNEVEN * means[means > ROUNDING].min():
                return True
        return False


def design_of(layers: Sequence[str], subjects: Any, question: Question) -> Design:
    """Match a table to the layers, and check that it allows the test. See `analysis.cohort`."""
    frame, titles = checked_table(subjects, question)
    entries, notes = entries_of(layers, frame, titles, question)
    rows = [row for entry in entries for row in entry.rows]
    owners = [entry.subject for entry in entries for _ in entry.rows]
    of_classes = [*as_list(question.categorical), question.blocks]
    variables = {
        title: variable_of(frame[title], rows, owners, title in of_classes, notes)
        for title in titles
        if title != question.within
    }
    test, by, blocks = (
        variables.pop(title, None) for title in (titles[0], question.by, question.blocks)
    )
    assert test is not None
    adjust = tuple(variables.values())
    if blocks is not None and blocks.name in as_list(question.adjust):
        adjust += (blocks,)
    # At first the units are the table's rows. A subject's layers go with its first row.
    scans = [[] if at else entry.layers for entry in entries for at in range(len(entry.rows))]
    of_layers = {layer: entry.subject for entry in entries for layer in entry.layers}
    design = Design(owners, scans, of_layers, test, adjust, tuple(notes), blocks)
    if question.within is not None and test.changes_in(places_of(owners)):
        design = (
            _paired(design, layers, question) if by is None else _of_changes(design, by, question)
        )
    elif by is not None:
        raise InputError(
            f"{test.name!r} changes within no subject, so there is no change to compare. Give "
            "what changes as --test, and the subjects' groups as --by."
        )
    else:
        design = _of_subjects(replace(design, test=test.counted_from(question.reference)))
    return _full_rank(_with_blocks(design))


def _merged(design: Design, units: dict[str, list[int]], cure: str) -> Design:
    """Return the design whose units are these sets of its present ones."""
    return replace(
        design,
        units=list(units),
        scans=[[layer for at in own for layer in design.scans[at]] for own in units.values()],
        test=design.test.merged(units, cure, exact=True),
        adjust=tuple(one.merged(units, cure) for one in design.adjust),
        blocks=design.blocks and design.blocks.merged(units, cure),
    )


def _of_subjects(design: Design) -> Design:
    cure = "Test a change with --within (within=), or keep one scan of each."
    design = _merged(design, places_of(design.units), cure)
    several = sum(len(own) > 1 for own in design.scans)
    note = f"Repeated scans were averaged, for {several:,} of the subjects."
    return replace(design, notes=design.notes + (note,) * bool(several))


def _paired(design: Design, layers: Sequence[str], question: Question) -> Design:
    subjects = places_of(design.units)
    place = {name: at for at, name in enumerate(subjects)}
    blocks = Variable(
        str(question.within), np.array([place[x] for x in design.units]), (*subjects,)
    )
    still = [name for name, rows in subjects.items() if not np.ptp(design.test.values[rows])]
    note = Guess(
        f"{design.test.name!r} does not change for {named(still)}, who show no effect of it."
    )
    return replace(
        design,
        units=[layers[layer] for (layer,) in design.scans],
        test=design.test.counted_from(question.reference),
        notes=design.notes + (note,) * bool(still),
        blocks=blocks,
        paired=True,
    )


def _of_changes(design: Design, by: Variable, question: Question) -> Design:
    """Return the design that tests each subject's change against `by`."""
    change, reference = design.test, question.reference
    if len(change.levels) > 2:
        raise InputError(
            f"--by (by=) compares one change, but {change.name!r} has {named(change.levels)}. Keep "
            "two of them, or give numbers."
        )
    if text_of(reference) in change.levels:
        change = change.counted_from(reference)
    else:
        by = by.counted_from(reference)
    subjects = places_of(design.units)
    units = {name: rows for name, rows in subjects.items() if np.ptp(change.values[rows])}
    notes = design.notes
    if still := [name for name in subjects if name not in units]:
        notes += (Guess(f"Left out: {named(still)}, for whom {change.name!r} does not change."),)
    # A number that changes too, such as the motion in a scanner, is adjusted for by its change.
    moving = [one for one in design.adjust if not one.levels and one.changes_in(units)]
    slopes = [
        Variable(
            f"the change in {one.name}",
            np.concatenate(
                [_slope(one.values[own, None], change.values[own]) for own in units.values()]
            ),
        )
        for one in moving
    ]
    fixed = tuple(one for one in design.adjust if not any(one is other for other in moving))
    cure = "It must stay the same for each subject."
    design = _merged(replace(design, test=by, adjust=fixed, notes=notes), units, cure)
    return replace(
        design,
        owners={layer: design.owners[layer] for own in design.scans for layer in own},
        adjust=(*design.adjust, *slopes),
        change=change._replace(values=change.values[np.concatenate(list(units.values()))]),
    )


def _with_blocks(design: Design) -> Design:
    """Where every block is all of one group, as a family may be, whole blocks are the units."""
    if design.blocks is None or design.paired:
        return design
    name, codes, levels = design.blocks
    units = places_of([levels[code] for code in codes])
    if design.test.changes_in(units):
        return design
    if design.change is not None:
        raise InputError(
            f"No {name!r} holds more than one {design.test.name!r}. Leave out --blocks."
        )
    note = (
        f"{design.test.name!r} is the same within each {name!r}, so the means of those were tested."
    )
    adjust = tuple(one for one in design.adjust if one.name != name)
    design = replace(design, adjust=adjust, blocks=None, notes=(*design.notes, note))
    return _merged(design, units, f"Leave it out of adjust: each {name!r} is one unit.")


def _full_rank(design: Design) -> Design:
    """Leave out what the blocks account for, and refuse what cannot be told from the rest."""
    blocks = design.terms().blocks
    columns, count = np.zeros((len(blocks), 0)), len(np.unique(blocks))
    adjust = tuple(
        one
        for one in design.adjust
        if abs(centred(one.columns(), blocks)).max() > ROUNDING * abs(one.values).max()
    )
    for variable in (*adjust, design.test):
        own = centred(variable.columns(), blocks)
        columns = np.c_[columns, own / np.maximum(np.linalg.norm(own, axis=0), 1e-300)]
        if len(columns) < count + columns.shape[1] + LEAST_FREEDOM:
            groups = f" and its {len(variable.levels):,} groups" if variable.levels else ""
            raise InputError(
                f"{len(design.subjects):,} subjects are too few for {variable.name!r}{groups}. Use "
                "more subjects, or fewer variables or groups."
            )
        if np.linalg.matrix_rank(columns) < columns.shape[1]:
            others = named(
                one.name for one in (*adjust, design.blocks) if one and one is not variable
            )
            raise InputError(
                f"{variable.name!r} cannot be told apart from {others or 'a constant'}. Leave one "
                "of them out."
            )
    notes = design.notes
    if design.blocks and len(adjust) < len(design.adjust):
        fixed = named(one.name for one in design.adjust if not any(one is x for x in adjust))
        notes += (f"Comparing within each {design.blocks.name!r} already adjusts for {fixed}.",)
    return replace(design, adjust=adjust, notes=notes)


def _mean(rows: np.ndarray) -> np.ndarray:
    return ratio(np.nansum(rows, 0), (~np.isnan(rows)).sum(0))


def _slope(rows: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Return each column's slope in x, over its values that are not NaN."""
    x = np.where(np.isnan(rows), np.nan, x[:, None] - x[0])
    x = x - _mean(x)
    spread = np.nansum(x**2, 0)
    return ratio(np.nansum(x * rows, 0), spread * (spread > ROUNDING * spread.max()))
