"""What a reader should be told about a fit."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.special import xlogy

from jwsbm._data.covariates import Covariates
from jwsbm._fitting.stages import Stage
from jwsbm._results.extensions import effect_columns
from jwsbm._results.fit import FitData, changed, covariates_in, held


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


def without_shares(fit: FitData) -> FitData:
    """Return the plain fit from which a mixed one was to start, and say so."""
    note = "The fit was stopped before it came to the overlaps, so it has no shares."
    return changed(fit, notes=(*fit.notes, note))


def _partly_filled(filled: Any, asked: int) -> str:
    return f"The data fill only {filled} of the {asked} groups; the others are empty."


def _of_comparisons(fit: FitData) -> Iterator[str]:
    for name, what in (("degree_corrected", "degree correction"), ("mixed", "mixed membership")):
        if scores := fit.comparisons.get(name):
            lead = scores["True"] - scores["False"]
            word = "with" if (lead > 0 if name == "mixed" else fit.degree_corrected) else "without"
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
        yield f"The {family} family has no level to move, so its weights have no slopes."


def _notes(fit: FitData, stage: Stage) -> Iterator[str]:
    filled, asked = np.count_nonzero(fit.sizes), len(fit.sizes)
    better = {k: factor for k, factor in fit.log_bayes_factors.items() if factor < -1}
    finished = fit.stopped != "interrupted"
    if filled < asked and finished:
        yield _partly_filled(filled, asked)
    elif better and finished and stage.task.targets.listed and not fit.group_names:
        best = min(better, key=lambda k: better[k])
        yield f"The evidence is higher at K = {best}. Leave k out to let the data choose."
    if not fit.has_structure and not stage.search.runner.memory.fits(2):
        yield "There was not the memory to look for faint groups. A larger machine may find some."
    yield from _of_comparisons(fit)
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
