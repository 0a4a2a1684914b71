"""Exactly what was run, as a paragraph for a paper."""

import numpy as np

from jwsbm._results.fit import FitData
from jwsbm.analysis.cohorts.design import Design
from jwsbm.analysis.cohorts.study import Study
from jwsbm.analysis.cohorts.variables import Variable
from jwsbm.report.cohort.results import Results

_WEIGHTS = {
    "plain": "the mean weight of its edges",
    "log": "the mean natural logarithm of its edges' weights",
    "relative": "the mean weight of its edges over the network's mean absolute weight",
}


def methods(results: Results) -> str:
    """Return the paragraph."""
    study = results.study
    fit, design, outliers = study.fit, study.design, int(results.fits["outlier"].sum())
    wording = {
        "density": "its density (the share of its observed pairs that are edges)",
        "weight": _WEIGHTS[study.settings.scale],
    }
    measures = " and ".join(text for x, text in wording.items() if x in study.tests["measure"])
    given = f"The {np.count_nonzero(fit.sizes):,} vertex groups were given in advance."
    sentences = [
        f"We analysed {len(design.owners):,} networks of {fit.network.n:,} vertices from "
        f"{len(design.subjects):,} subjects with jwsbm {fit.version}.",
        *([given] if results.given else _partition(fit)),
        f"For each network and bundle (pair of vertex groups) we took {measures}.",
        *_regression(study),
        "Each network's own vertex groups were then fitted, drawn towards the cohort's by an "
        "amount learned from the data. Whether a vertex lay in each group was tested by the same "
        "design, and corrected over all vertices.",
        f"Networks flagged as outliers: {outliers:,}, which were kept."
        if outliers
        else "No network was flagged as an outlier.",
        *(note for note in study.notes if note.startswith(("Left out", "Without"))),
    ]
    return " ".join(filter(None, sentences))


def _regression(study: Study) -> list[str]:
    design, settings, tests = study.design, study.settings, study.tests
    adjusted, percent = ", ".join(map(_variable, design.adjust)), f"{100 * settings.probability:g}%"
    whose, errors = "the", ""
    if study.terms.classes is not None:
        whose, errors = "Welch's", ", which allows unequal variances (HC2 standard errors)"
    compared = "from the reference" if settings.from_reference else "between two of the classes"
    tested = f"P-values and {percent} intervals are from {whose} two-sided t test{errors}."
    if len(design.test.levels) > 2:
        tested = (
            f"P-values are from {whose} F test{errors}, and effects are the largest difference "
            f"{compared}, with {percent} Scheffé intervals."
        )
    return [
        _units(design),
        f"Each of the {len(tests['p']):,} measures that could be tested was regressed on "
        f"{_variable(design.test)} by least squares"
        + (f", with a constant for each {design.blocks.name}" if design.blocks else "")
        + (f", adjusting for {adjusted}." if adjusted else "."),
        "A network with no value in a bundle was left out of that test alone."
        * bool(np.isnan(study.values).any()),
        tested,
        f"The family-wise error over all tests was held at {settings.level:g} by the step-down "
        f"maximum statistic of Westfall and Young, in {settings.permutations:,} permutations (seed "
        f"{settings.seed}) of the tested variable"
        + (f" within each {design.blocks.name}" if design.blocks else "")
        + ", after the adjusted variables were regressed out of it" * bool(adjusted)
        + ", and by the Holm–Šidák correction for the effective number of tests" * bool(errors)
        + ". The intervals are not corrected for the number of tests.",
    ]


def _units(design: Design) -> str:
    if design.paired:
        return "The unit was the scan."
    if design.change is not None:
        return f"The unit was the subject, and its value its change with {design.change.name}."
    unit = "subject" if len(design.units) == len(design.subjects) else "block of subjects"
    averaged = len(design.owners) > len(design.units)
    return f"The unit was the {unit}{', whose values were averaged' * averaged}."


def _variable(variable: Variable) -> str:
    if not variable.levels:
        return f"{variable.name} (as a number)"
    counts = zip(variable.levels, np.bincount(variable.values), strict=True)
    return f"{variable.name} ({', '.join(f'{name}: {count:,}' for name, count in counts)})"


def _partition(fit: FitData) -> list[str]:
    options = fit.options
    ties, on_edges = options.get("ties"), fit.factors is None
    model = [
        on_edges and f"{fit.family} weights",
        on_edges and f"{options['priors']} priors",
        on_edges and f"{'' if fit.degree_corrected else 'no '}degree correction",
        fit.strength_corrected and "strength correction",
        fit.reciprocal and "returned edges",
        options.get("nested") and "groups nested in a hierarchy",
        fit.alpha is not None and f"α = {fit.alpha:g}",
        ties is not None and f"shared parameters ({ties if isinstance(ties, str) else 'custom'})",
        options["group_sizes"] == "equal" and "groups of equal expected size",
        *(f"the vertex attribute {one.column.name}" for one in fit.attributes),
        options["known"] and "some labels given",
        "belief propagation" if fit.method == "bp" else "variational Bayes",
        f"seed {options['seed']}",
    ]
    first = (
        "Pairs of vertices were ranked by weight within each network, and the ranks were averaged. "
        "A weighted stochastic block model (Aicher, Jacobs and Clauset, 2015)"
        if on_edges
        else "The correlations were averaged. A model with one factor for each vertex group"
    )
    chosen = "chosen by the evidence" if len(fit.evidence_by_k) > 1 else "set in advance"
    return [
        f"{first} was fitted to that average, without any variable of the subjects "
        f"({', '.join(x for x in model if x)}).",
        f"Each vertex was put in its likeliest group, which gave {np.count_nonzero(fit.sizes):,} "
        f"vertex groups. The model's number of groups was {chosen}.",
    ]
