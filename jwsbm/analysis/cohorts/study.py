"""A design tested on every bundle."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from jwsbm._data.layer import Guess
from jwsbm._results.fit import FitData
from jwsbm.analysis.checks import generator, require, require_share, require_whole
from jwsbm.analysis.cohorts.design import Design
from jwsbm.analysis.cohorts.matching import named
from jwsbm.analysis.cohorts.permutation import p_values
from jwsbm.analysis.cohorts.regression import Regression, Terms, centred, regress
from jwsbm.analysis.cohorts.values import bundle_values, group_names
from jwsbm.errors import InputError

VARIANCES = ("auto", "equal", "unequal")
_TELLING = 5  # distinct values, all of which two subjects seldom share by chance
_MOST_NAMED = 3  # tests in a note


@dataclass(frozen=True)
class Settings:
    """How to test. `analysis.cohort` describes these."""

    scale: str = "plain"
    permutations: int = 9999
    probability: float = 0.95
    seed: int = 0
    from_reference: bool = False
    variance: str = "auto"

    @property
    def level(self) -> float:
        """The corrected p-value up to which a test is a finding."""
        return round(1 - self.probability, 12)

    def check(self) -> None:
        """Refuse values that mean nothing."""
        require_whole("permutations", self.permutations, 1)
        require_share("probability", self.probability)
        require_whole("seed", self.seed, 0)
        wanted = "'auto', 'equal' or 'unequal'"
        require(self.variance in VARIANCES, "variance", self.variance, wanted)


@dataclass(frozen=True, eq=False)
class Study:
    """The table of tests, with the `values` (units × tests) and the `slopes` behind it."""

    fit: FitData
    design: Design
    terms: Terms
    settings: Settings
    tests: dict[str, np.ndarray]
    values: np.ndarray
    slopes: np.ndarray
    notes: tuple[str, ...]

    def adjusted(self, test: int) -> np.ndarray:
        """Return a test's values as if every unit had the mean of the nuisance variables."""
        y, (tested, nuisance, blocks, _) = self.values[:, test], self.terms
        columns = centred(np.c_[nuisance, tested], blocks, ~np.isnan(y))
        slopes = np.linalg.lstsq(columns, np.nan_to_num(y))[0]
        return y - nuisance @ slopes[: nuisance.shape[1]]


def run(fit: FitData, network: Any, design: Design, settings: Settings) -> Study:
    """Test every bundle and measure that varies among the subjects."""
    settings.check()
    values, terms = bundle_values(fit, network, settings.scale), design.terms(settings.variance)
    table = design.of_units(values.table)
    fitted = regress(table, terms)
    if fitted is None:
        raise InputError(
            "No bundle's density or weight varies among enough subjects to be tested. Check that "
            "the subjects' networks are not copies of one."
        )
    contrast, words = contrasts(design, fitted.slopes, settings.from_reference)
    effect, low, high = fitted.interval(contrast, settings.probability)
    tests = {name: own[fitted.kept] for name, own in values.columns.items()}
    tests |= {"effect": effect, "low": low, "high": high, "p": fitted.p}
    tests |= {"p_adjusted": _corrected(fitted, terms, settings), "contrast": words}
    tests["subjects"] = _counted(design, fitted)[fitted.pattern]
    if fit.group_names:
        names = np.array(group_names(fit), object)
        tests |= {f"{end}_name": names[tests[f"{end}_group"]] for end in ("source", "target")}
    if settings.scale == "log":
        tests["ratio"] = np.exp(np.where(tests["measure"] == "density", np.nan, effect))
    tests |= _without_suspects(table, fitted, tests["p_adjusted"], design, terms, settings)
    order = np.argsort(fitted.kept)
    tests = {name: own[order] for name, own in tests.items()}
    notes = (*design.notes, *values.notes, *_copies(design.units, table))
    notes += (*_resting(tests, settings), *_untested(values.columns["measure"], fitted.kept))
    behind = table[:, fitted.kept[order]], fitted.slopes[order]
    return Study(fit, design, terms, settings, tests, *behind, notes)


def contrasts(design: Design, slopes: np.ndarray, from_reference: bool) -> tuple[np.ndarray, ...]:
    """Return the contrast that each effect is, as weights on the slopes and in words."""
    test, change = design.test, design.change
    where = ""
    if change is not None:
        where = f", in {' - '.join(change.levels[::-1]) or f'the slope on {change.name}'}"
    if not test.levels:
        return np.ones_like(slopes), np.full(len(slopes), f"per unit of {test.name}{where}", object)
    means = np.c_[np.zeros(len(slopes)), slopes]
    if from_reference or len(test.levels) == 2:
        high, low = 1 + np.abs(slopes).argmax(1), np.zeros(len(slopes), int)
    else:
        high, low = means.argmax(1), means.argmin(1)
    levels, each = np.array(test.levels, object), np.eye(len(test.levels))[:, 1:]
    return each[high] - each[low], levels[high] + " - " + levels[low] + where


def _corrected(fitted: Regression, terms: Terms, settings: Settings) -> np.ndarray:
    """Return the corrected p-values, which are never less than the plain ones.

    Permuting mixes groups of unequal variance, and so thins the statistic's tails. Welch's own
    p-values, under the step-down correction of Holm and Šidák, therefore bound them too.
    """
    permuted = p_values(fitted, terms, settings.permutations, generator(settings.seed))
    least, order = fitted.p.copy(), np.argsort(fitted.p)
    if terms.classes is not None:
        left = np.maximum(permuted.worth * (1 - np.arange(len(order)) / len(order)), 1)
        least[order] = np.maximum.accumulate(1 - (1 - least[order]) ** left)
    return np.maximum(permuted.corrected, least)


def _counted(design: Design, fitted: Regression) -> np.ndarray:
    """Return the number of subjects that have a value in each pattern."""
    owners = [{design.owners[layer] for layer in own} for own in design.scans]
    present = (np.flatnonzero(row) for row in fitted.present)
    return np.array([len(set().union(*(owners[at] for at in own))) for own in present])


def _without_suspects(
    table: np.ndarray,
    fitted: Regression,
    corrected: np.ndarray,
    design: Design,
    terms: Terms,
    settings: Settings,
) -> dict[str, np.ndarray]:
    """Test again without each column's outlier, and name it where the verdict then differs."""
    suspected, without = fitted.suspect >= 0, np.full(table.shape[1], np.nan)
    cleaned = table.copy()
    cleaned[fitted.suspect[suspected], fitted.kept[suspected]] = np.nan
    if suspected.any() and (again := regress(cleaned, terms)) is not None:
        # No verdict can differ unless a suspected test is a finding in one table or the other.
        near = again.p[np.isin(again.kept, fitted.kept[suspected])], corrected[suspected]
        if (np.concatenate(near) <= settings.level).any():
            without[again.kept] = _corrected(again, terms, settings)
    without = without[fitted.kept]
    differs = suspected & ((without <= settings.level) != (corrected <= settings.level))
    return {
        "rests_on": np.where(differs, np.array(design.owners_of_units, object)[fitted.suspect], ""),
        "p_without": np.where(differs, without, np.nan),
    }


def _resting(tests: dict[str, np.ndarray], settings: Settings) -> Iterator[str]:
    """Yield a warning on the findings that one outlier hides, and one on those that one makes."""
    found = tests["p_adjusted"] <= settings.level
    titles = "measure", "source_group", "target_group", "rests_on"
    for among, fate in ((~found, "would be a finding"), (found, "would be no finding")):
        if len(rows := np.flatnonzero(among & (tests["rests_on"] != ""))):
            first = (tests[title][rows[:_MOST_NAMED]] for title in titles)
            listed = "; ".join(map("the {} of {} – {}, without {!r}".format, *first))
            more = f"; and {len(rows) - _MOST_NAMED:,} more" * (len(rows) > _MOST_NAMED)
            yield Guess(f"Without one outlying subject, there {fate} in {listed}{more}.")


def _copies(units: list[str], table: np.ndarray) -> list[str]:
    alike: dict[bytes, list[str]] = {}
    for unit, row in zip(units, table, strict=True):
        if len(np.unique(row)) >= _TELLING:
            alike.setdefault(row.tobytes(), []).append(unit)
    return [
        Guess(f"{named(own)} have the same values in every bundle. Is one a copy?")
        for own in alike.values()
        if len(own) > 1
    ]


def _untested(measures: np.ndarray, kept: np.ndarray) -> tuple[str, ...]:
    names, counts = np.unique(np.delete(measures, kept), return_counts=True)
    return tuple(
        f"The {name} of {count:,} of the {np.sum(measures == name):,} bundles was not tested: it "
        "does not vary, or too few subjects have one."
        for name, count in zip(names, counts, strict=True)
    )
