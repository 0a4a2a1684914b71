"""A study in sentences: what was found, and exactly what was run."""

from typing import Any

import numpy as np

from jwsbm.analysis.cohorts.design import Variable
from jwsbm.analysis.cohorts.study import Study
from jwsbm.analysis.cohorts.values import group_names

_WEIGHTS = {
    "plain": "the mean weight of its edges",
    "log": "the mean natural logarithm of its edges' weights",
    "relative": "the mean weight of its edges over the subject's mean absolute weight",
}


def level(study: Study) -> float:
    """Return the corrected p-value up to which a test is a finding."""
    return round(1 - study.settings.probability, 12)


def findings(study: Study) -> np.ndarray:
    """Return the places of the findings among the tests, the clearest first."""
    order = np.lexsort((study.tests["p"], study.tests["p_adjusted"]))
    return order[study.tests["p_adjusted"][order] <= level(study)]


def headline(study: Study) -> str:
    """Return how many findings there are."""
    found, design = len(findings(study)), study.design
    return (
        f"{f'{found:,}' if found else 'None'} of {len(study.tests['p']):,} tests "
        f"{'show' if found > 1 else 'shows'} an effect of {design.test.name} in "
        f"{len(design.subjects):,} subjects"
    )


def bundle(study: Study, test: int) -> str:
    """Return a test's two groups."""
    names, joint = group_names(study.fit), " → " if study.fit.network.directed else " – "
    return joint.join(names[study.tests[f"{end}_group"][test]] for end in ("source", "target"))


def number(value: float) -> str:
    """Return a figure to three digits, or whole if it is large."""
    if np.isnan(value):
        return "–"
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e7 else f"{value:.3g}"


def finding_rows(study: Study, tests: Any) -> list[list[str]]:
    """Return a header, and a row for each of the tests."""
    figures = ("effect", "low", "high", "p", "p_adjusted")
    return [["bundle", "measure", "contrast", *figures]] + [
        [bundle(study, at), study.tests["measure"][at], study.tests["contrast"][at]]
        + [number(study.tests[name][at]) for name in figures]
        for at in tests
    ]


def methods(study: Study, given: bool, outliers: int) -> str:
    """Return the paragraph for a paper. The fit is of the average; its groups may be `given`."""
    design, settings, tests = study.design, study.settings, study.tests
    scans = sum(map(len, design.scans))
    wording = {
        "density": "its density (the share of its observed pairs that are edges)",
        "weight": _WEIGHTS[settings.scale],
    }
    measures = " and ".join(text for name, text in wording.items() if name in tests["measure"])
    adjusted = ", ".join(map(_variable, design.adjust))
    several, percent = len(design.test.levels) > 2, f"{100 * settings.probability:g}%"
    compared = "from the reference" if settings.from_reference else "between two groups"
    sentences = [
        f"We analysed networks of {study.fit.network.n:,} vertices from {len(design.subjects):,} "
        f"subjects with jwsbm {study.fit.version}.",
        *_partition(study, given),
        f"For each subject and bundle (pair of groups) we took {measures}.",
        scans > len(design.subjects)
        and f"There were {scans:,} scans; the values of each subject's scans were averaged.",
        f"Each of the {len(tests['p']):,} measures that could be tested was regressed on "
        f"{_variable(design.test)} by ordinary least squares, with the subject as the unit"
        + (f", adjusting for {adjusted}." if adjusted else "."),
        (tests["subjects"] < len(design.subjects)).any()
        and "A subject with no value in a bundle was left out of that test alone.",
        f"P-values are from the F test, and effects are the largest difference {compared}, with "
        f"{percent} Scheffé intervals."
        if several
        else f"P-values and {percent} intervals are from the two-sided t test.",
        f"The family-wise error over all tests was held at {level(study):g} by the step-down "
        f"maximum statistic of Westfall and Young, in {settings.permutations:,} permutations (seed "
        f"{settings.seed}) of the tested variable"
        + (", after the adjusted variables were regressed out of it" if adjusted else "")
        + "; the intervals are not corrected for the number of tests.",
        f"Networks flagged as outliers: {outliers:,}, which were kept."
        if outliers
        else "No network was flagged as an outlier.",
        *(note for note in study.notes if note.startswith("Left out")),
    ]
    return " ".join(sentence for sentence in sentences if sentence)


def _variable(variable: Variable) -> str:
    if not variable.levels:
        return f"{variable.name} (as a number)"
    counts = zip(variable.levels, np.bincount(variable.values), strict=True)
    return f"{variable.name} ({', '.join(f'{name}: {count:,}' for name, count in counts)})"


def _partition(study: Study, given: bool) -> list[str]:
    fit, options = study.fit, study.fit.options
    k = np.count_nonzero(fit.sizes)
    if given:
        return [f"The {k:,} groups of vertices were given in advance."]
    ties = options.get("ties")
    model = [
        f"{fit.family} weights",
        f"{options['priors']} priors",
        "degree correction" if fit.degree_corrected else "no degree correction",
        fit.strength_corrected and "strength correction",
        fit.reciprocal and "returned edges",
        options.get("nested") and "groups nested in a hierarchy",
        fit.alpha is not None and f"α = {fit.alpha:g}",
        ties is not None and f"{ties if isinstance(ties, str) else 'custom'} ties",
        options["group_sizes"] == "equal" and "groups of equal expected size",
        *(f"the vertex attribute {one.column.name}" for one in fit.attributes),
        options["known"] and "some labels given",
        "belief propagation" if fit.method == "bp" else "variational Bayes",
        f"seed {options['seed']}",
    ]
    chosen = "chosen by the evidence" if len(fit.evidence_by_k) > 1 else "set in advance"
    return [
        "Pairs of vertices were ranked by weight within each network, and the ranks were averaged.",
        "A weighted stochastic block model (Aicher, Jacobs and Clauset, 2015) was fitted to that "
        f"average, without any variable of the subjects ({', '.join(x for x in model if x)}).",
        f"Each vertex was put in its likeliest group, which gave {k:,}; the model's number of "
        f"groups was {chosen}.",
    ]
