"""What a reader should be told about a fit."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.special import xlogy

from jwsbm._data.covariates import Covariates
from jwsbm._fitting.stages import Stage
from jwsbm._results.extensions import effect_columns
from jwsbm._results.fit import FitData, changed, covariates_in, held
from jwsbm._results.summary import listed

_CLEARLY = 4.0  # standard errors, which chance gives to none of many thousand series
_COMPARED = {
    "degree_corrected": "degree correction",
    "strength_corrected": "strength correction",
    "reciprocal": "the two directions of a pair modelled together",
    "mixed": "mixed membership",
}


def with_notes(fit: FitData, stage: Stage) -> FitData:
    """Return the fit with its notes."""
    return changed(fit, notes=tuple(_notes(fit, stage)))


def with_extension_notes(fit: FitData) -> FitData:
    """Return a mixed or dynamic fit with the notes that follow from its own fields."""
    found = [*fit.notes, *_of_comparisons(fit)]
    used = (
        fit.shares.max(0) > 0 if fit.shares is not None else np.bincount(fit.labels_by_time.ravel())
    )
    if (filled := np.count_nonzero(used)) < len(fit.sizes):
        found.append(_partly_filled(filled, len(fit.sizes)))
    return changed(fit, notes=tuple(found))


def with_factor_notes(fit: FitData) -> FitData:
    """Return a fit of correlations with its notes."""
    assert fit.factors is not None
    found, loadings = list(_of_the_search(fit, fit.options["k"] is not None)), fit.factors.loadings
    # A loading's standard error is about 1 / √T.
    against = np.flatnonzero(loadings * np.sqrt(fit.factors.samples) < -_CLEARLY).tolist()
    if len(against):
        found.append(
            f"Series that run against their group: {listed(map(fit.network.spell, against))}. "
            "They are kept in it, with a negative loading."
        )
    if len(absent := np.flatnonzero(~fit.present.any(0)).tolist()):
        found.append(
            f"Series without any correlation: {listed(map(fit.network.spell, absent))}. "
            "Their groups are only guesses from the groups' sizes."
        )
    return changed(fit, notes=tuple(found))


def without_shares(fit: FitData) -> FitData:
    """Return the plain fit from which a mixed one was to start, and say so."""
    note = "The fit was stopped before it came to the overlaps, so it has no shares."
    return changed(fit, notes=(*fit.notes, note))


def _partly_filled(filled: Any, asked: int) -> str:
    return f"The data fill only {filled} of the {asked} groups; the others are empty."


def _of_comparisons(fit: FitData) -> Iterator[str]:
    for name, what in _COMPARED.items():
        if scores := fit.comparisons.get(name):
            lead = scores["True"] - scores["False"]
            word = (
                "with"
                if (fit.degree_corrected if name == "degree_corrected" else lead > 0)
                else "without"
            )
            yield f"The evidence is {abs(lead):,.1f} nats higher {word} {what}."


def _of_covariates(fit: FitData, covariates: Covariates) -> Iterator[str]:
    used = effect_columns(fit)["covariate"] if covariates_in(fit) else []
    for name in covariates.names:
        if name not in used:
            yield f"{name!r} has no effect to fit: no edges or weights here could vary with it."
        elif name in covariates.on_edges:
            yield f"Only the edges have {name!r}, so it enters the weights alone."
    weights = (weight for layer in fit.layers for weight in layer.weights)
    for family in dict.fromkeys(w.family for w in weights if not w.posterior.family.has_level):
        yield f"The {family} family has no offset to move, so its weights have no slopes."


def _of_the_search(fit: FitData, k_is_given: bool) -> Iterator[str]:
    filled, asked = np.count_nonzero(fit.sizes), len(fit.sizes)
    better = {k: factor for k, factor in fit.log_bayes_factors.items() if factor < -1}
    finished = fit.stopped != "interrupted"
    if filled < asked and finished:
        yield _partly_filled(filled, asked)
    elif better and finished and k_is_given and not fit.group_names:
        best = min(better, key=lambda k: better[k])
        yield f"The evidence is higher at K = {best}. Leave k out to let the data choose."


def _notes(fit: FitData, stage: Stage) -> Iterator[str]:
    yield from _of_the_search(fit, bool(stage.task.targets.listed))
    if not fit.has_structure and not stage.search.runner.memory.fits(2):
        yield "There was not the memory to look for faint groups. A larger machine may find some."
    yield from _of_comparisons(fit)
    if left_out := stage.task.whole.network.m - stage.task.network.m if stage.task.whole else 0:
        yield (
            f"{left_out:,} pairs whose reverse is missing had no part in the groups or the "
            "evidence. To use them, pass reciprocal=False (--reciprocal no)."
        )
    if stage.task.sparse is not None:
        yield "A pair without an edge is modelled as a count of 0."
    if stage.task.covariates is not None:
        yield from _of_covariates(fit, stage.task.covariates)
    elif "degree_corrected" not in fit.comparisons and only_degree_classes(fit):
        yield (
            "These groups are little more than degree classes: they differ in how many edges their "
            "vertices have, not in whom they link to. Try degree_corrected=True "
            "(--degree-corrected)."
        )
    extents = [variable.encoding.extent for layer in stage.task.weights for variable in layer]
    if extents and all(extent.least == extent.greatest for extent in extents):
        yield "All the weights are equal, so they say nothing about the groups."
    if fit.degree_corrected and all(layer.propensities is None for layer in fit.layers):
        yield (
            "Degree correction does nothing here, since every observed pair is an edge or none is."
        )


def only_degree_classes(fit: FitData) -> bool:
    """Return whether degrees alone explain most of what the groups explain about the edges."""
    layer = fit.layers[0]
    if (
        fit.degree_corrected
        or fit.alpha == 0
        or layer.rate_posterior is None
        or not fit.has_structure
    ):
        return False
    edges, sizes = layer.edges, held(fit).sum(0) + 1e-9
    if fit.network.bipartite:
        first = fit.group_sides == 0
        edges, margins = edges[first][:, ~first], (sizes[first], sizes[~first])
    else:
        edges = edges if fit.network.directed else (edges + np.diag(np.diag(edges))) / 2
        margins = (sizes, sizes)
    shares = np.maximum(edges, 0) / edges.sum()
    ends = shares.sum(1), shares.sum(0)
    by_degree = sum(
        xlogy(p, p * size.sum() / size).sum() for p, size in zip(ends, margins, strict=True)
    )
    by_mixing = xlogy(shares, shares).sum() - sum(xlogy(p, p).sum() for p in ends)
    return bool(by_degree > max(9 * by_mixing, 0.05))
