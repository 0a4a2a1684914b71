"""A design tested on every bundle."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jwsbm._data.layer import Guess
from jwsbm._results.fit import FitData
from jwsbm.analysis.checks import generator, require_share, require_whole
from jwsbm.analysis.cohorts.design import Design, Variable
from jwsbm.analysis.cohorts.matching import named
from jwsbm.analysis.cohorts.permutation import adjusted_p_values
from jwsbm.analysis.cohorts.regression import regress
from jwsbm.analysis.cohorts.values import bundle_values, group_names, ratio
from jwsbm.errors import InputError

_TELLING = 5  # distinct values, all of which two subjects seldom share by chance


@dataclass(frozen=True)
class Settings:
    """How to test. `analysis.cohort` describes these."""

    scale: str = "plain"
    permutations: int = 9999
    probability: float = 0.95
    seed: int = 0
    from_reference: bool = False

    def check(self) -> None:
        """Refuse values that mean nothing."""
        require_whole("permutations", self.permutations, 1)
        require_share("probability", self.probability)
        require_whole("seed", self.seed, 0)


@dataclass(frozen=True, eq=False)
class Study:
    """The table of tests, with the subjects × tests `values` behind it, and how it was made."""

    fit: FitData
    design: Design
    settings: Settings
    tests: dict[str, np.ndarray]
    values: np.ndarray
    notes: tuple[str, ...]

    def adjusted(self, test: int) -> np.ndarray:
        """Return a test's values as if every subject had the mean of the nuisance variables."""
        y, nuisance = self.values[:, test], self.design.nuisance()
        columns, known = np.c_[nuisance, self.design.test.columns()], ~np.isnan(y)
        slopes = np.linalg.lstsq(columns[known], y[known])[0]
        return y - nuisance[:, 1:] @ slopes[1 : nuisance.shape[1]]


def run(fit: FitData, network: Any, design: Design, settings: Settings) -> Study:
    """Test every bundle and measure that varies among the subjects."""
    settings.check()
    values = bundle_values(fit, network, settings.scale)
    table = np.array([_mean(values.table[scans]) for scans in design.scans])
    tested, nuisance = design.test.columns(), design.nuisance()
    fitted = regress(table, tested, nuisance)
    if fitted is None:
        raise InputError(
            "No bundle's density or weight varies among enough subjects to be tested. Check that "
            "the subjects' networks are not copies of one."
        )
    contrast, words = _contrasts(design.test, fitted.slopes, settings.from_reference)
    effect, low, high = fitted.interval(contrast, settings.probability)
    p, rng = fitted.p_values(), generator(settings.seed)
    corrected = adjusted_p_values(fitted, tested, nuisance, settings.permutations, rng)
    tests = {name: own[fitted.kept] for name, own in values.columns.items()}
    tests |= {"effect": effect, "low": low, "high": high, "p": p}
    tests |= {"p_adjusted": np.maximum(corrected, p), "contrast": words}
    tests["subjects"] = fitted.present.sum(1).astype(int)[fitted.pattern]
    if fit.group_names:
        names = np.array(group_names(fit), object)
        tests |= {f"{end}_name": names[tests[f"{end}_group"]] for end in ("source", "target")}
    order = np.argsort(fitted.kept)
    notes = (*design.notes, *_copies(design.subjects, table))
    notes += _untested(values.columns["measure"], fitted.kept)
    tests = {name: own[order] for name, own in tests.items()}
    return Study(fit, design, settings, tests, table[:, fitted.kept[order]], notes)


def _mean(rows: np.ndarray) -> np.ndarray:
    return ratio(np.nansum(rows, 0), (~np.isnan(rows)).sum(0))


def _contrasts(test: Variable, slopes: np.ndarray, from_reference: bool) -> tuple[np.ndarray, ...]:
    """Return the contrast that each effect is, as weights on the slopes and in words."""
    if not test.levels:
        return np.ones_like(slopes), np.full(len(slopes), f"per unit of {test.name}", object)
    means = np.c_[np.zeros(len(slopes)), slopes]
    if from_reference or len(test.levels) == 2:
        high, low = 1 + np.abs(slopes).argmax(1), np.zeros(len(slopes), int)
    else:
        high, low = means.argmax(1), means.argmin(1)
    levels, each = np.array(test.levels, object), np.eye(len(test.levels))[:, 1:]
    return each[high] - each[low], levels[high] + " - " + levels[low]


def _copies(subjects: list[str], table: np.ndarray) -> list[str]:
    alike: dict[bytes, list[str]] = {}
    for subject, row in zip(subjects, table, strict=True):
        if len(np.unique(row)) >= _TELLING:
            alike.setdefault(row.tobytes(), []).append(subject)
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
