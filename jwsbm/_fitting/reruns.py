"""Independent searches of a finished fit's model, to see how far its groups repeat."""

from dataclasses import fields, replace
from typing import Any

import numpy as np

from jwsbm._fitting.fit import Request, fit_network
from jwsbm._fitting.options import Options
from jwsbm._fitting.rebuild import known_in
from jwsbm._results.fit import FitData, changed, covariates_in
from jwsbm.analysis.checks import generator, require_whole

_STREAM = 1  # of the seed's random numbers, so that no rerun has the fit's own seed


def with_reruns(fit: FitData, runs: int, seed: Any) -> FitData:
    """Return the fit with the groups and the communities of so many searches from scratch."""
    require_whole("runs", runs, 1)
    options, request, found = _options(fit), _request(fit), []
    for own in generator(seed, _STREAM).integers(2**31, size=runs).tolist():
        other = fit_network(fit.network, replace(options, seed=own), request)
        if other.stopped == "interrupted":
            raise KeyboardInterrupt
        found.append([other.labels, other.communities()])
    return changed(fit, reruns=np.array(found, np.int32))


def _options(fit: FitData) -> Options:
    """Return the options as they were given, with the corrections that the fit went without off."""
    names = {field.name for field in fields(Options)}
    given = {"priors": "fixed"} | {key: x for key, x in fit.options.items() if key in names}
    ties = given.get("ties")
    settled: dict[str, Any] = {
        "alpha": fit.alpha,
        "degree_corrected": fit.degree_corrected,
        "restarts": given.get("restarts")
        or None,  # A search from a start alone is not independent.
        "ties": tuple(map(tuple, ties)) if isinstance(ties, list) else ties,
    }
    settled |= {
        name: False for name in ("strength_corrected", "reciprocal") if not getattr(fit, name)
    }
    return Options(**given | settled)  # type: ignore[arg-type]


def _request(fit: FitData) -> Request:
    k, weights = fit.options.get("k"), fit.options.get("weights")
    if fit.factors is not None:
        weights = "correlation"
    elif weights != "auto":  # The record has only the families' names.
        weights = {
            f"{layer.name}/{name}": model.posterior.family
            for layer in fit.layers
            for model in (*layer.weights, *([layer.joint] if layer.joint else []))
            for name in model.columns or [model.name]
        }
    return Request(
        tuple(k) if fit.network.bipartite and isinstance(k, list) and len(k) == 2 else k,
        weights,
        {one.column.name: one.column for one in fit.attributes} or None,
        {one.column.name: one.posterior.family for one in fit.attributes},
        known_in(fit, "Repeating the search"),
        None,
        fit.options.get("precision", "auto"),
        None,
        False,
        covariates=covariates_in(fit),
    )
