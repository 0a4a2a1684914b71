"""What a study found, in sentences and rows."""

from typing import Any

import numpy as np

from jwsbm.analysis.cohorts.study import Study
from jwsbm.report.cohort.results import Results

_MOST_LISTED = 6  # classes of subjects in the headline
_WEIGHTS = {"plain": "mean weight", "log": "geometric mean weight", "relative": "relative weight"}


def findings(study: Study) -> np.ndarray:
    """Return the places of the findings among the tests, the clearest first."""
    return _passing(study.tests, study.settings.level)


def moving(results: Results) -> np.ndarray:
    """Return the vertices whose group differs with the tested variable, the clearest first."""
    return _passing(results.vertices, results.study.settings.level)


def headline(study: Study) -> str:
    """Return how many findings there are."""
    found, design = len(findings(study)), study.design
    levels, count = design.test.levels, len(study.tests["p"])
    what = design.test.name + (f" on the change with {design.change.name}" if design.change else "")
    return (
        f"{f'{found:,}' if found else 'None'} of {count:,} test{'s' * (count > 1)} "
        f"{'show' if found > 1 else 'shows'} an effect of {what} "
        f"{'within' if design.paired else 'in'} {len(design.subjects):,} subjects"
        + f" ({', '.join(levels)})"
        * (0 < len(levels) <= _MOST_LISTED)
    )


def of_regions(results: Results) -> str:
    """Return how many vertices change group."""
    found, n = len(moving(results)), results.study.fit.network.n
    return (
        f"{f'{found:,}' if found else 'None'} of the {n:,} vertices "
        f"{'change their' if found > 1 else 'changes its'} vertex group with the subjects' "
        f"{results.study.design.test.name}."
    )


def bundle(results: Results, test: int) -> str:
    """Return a test's two groups."""
    study = results.study
    names = (results.group_names[study.tests[f"{end}_group"][test]] for end in ("source", "target"))
    return (" → " if study.fit.network.directed else " – ").join(names)


def is_ratio(study: Study, test: int) -> bool:
    """Return whether a test is of logarithms, so that its effect is shown as a ratio."""
    return study.settings.scale == "log" and study.tests["measure"][test] != "density"


def measure(study: Study, test: int) -> str:
    """Return what a test's values are."""
    name, change = study.tests["measure"][test], study.design.change
    name = name.replace("weight", _WEIGHTS[study.settings.scale], 1)
    return (
        name if change is None else f"{'ratio of' if is_ratio(study, test) else 'change in'} {name}"
    )


def contrast(study: Study, test: int) -> str:
    """Return what a test's effect compares."""
    said: str = study.tests["contrast"][test]
    return said.replace(" - ", " / ") if is_ratio(study, test) else said


def finding(study: Study, test: int) -> str:
    """Return a test's effect, with its interval and its corrected p-value."""
    effect, low, high = _effect(study, test)
    p = number(study.tests["p_adjusted"][test])
    return f"{contrast(study, test)}: {effect} ({low} to {high}); corrected p = {p}."


def number(value: float) -> str:
    """Return a figure to three digits, or whole if it is large."""
    if np.isnan(value):
        return "–"
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e7 else f"{value:.3g}"


def finding_rows(results: Results, tests: Any) -> list[list[str]]:
    """Return a header, and a row for each of the tests."""
    study, table = results.study, results.study.tests
    rests = ["rests on"] * any(table["rests_on"][tests])
    rows = [["bundle", "measure", "contrast", "effect", "low", "high", "p", "corrected p", *rests]]
    for at in tests:
        measured = table["measure"][at] + " ratio" * is_ratio(study, at)
        rows.append([bundle(results, at), measured, contrast(study, at), *_effect(study, at)])
        rows[-1] += [number(table[name][at]) for name in ("p", "p_adjusted")]
        rows[-1] += [table["rests_on"][at]] * len(rests)
    return rows


def _effect(study: Study, test: int) -> list[str]:
    ends = np.array([study.tests[name][test] for name in ("effect", "low", "high")])
    return list(map(number, np.exp(ends) if is_ratio(study, test) else ends))


def _passing(tests: dict[str, np.ndarray], level: float) -> np.ndarray:
    order = np.lexsort((tests["p"], tests["p_adjusted"]))
    return order[tests["p_adjusted"][order] <= level]
