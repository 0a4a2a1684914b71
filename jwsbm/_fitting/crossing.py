"""A finished fit as a problem and a result of the core."""

from dataclasses import replace
from typing import Any

import jax
import numpy as np

from jwsbm._compiling import widest
from jwsbm._data.layer import Layer
from jwsbm._fitting.rebuild import task_of
from jwsbm._fitting.runs import Start, evaluated
from jwsbm._model import chances
from jwsbm._results.fit import FitData, held, refuse_extended
from jwsbm._results.parameters import WeightModel
from jwsbm.analysis.laws import named
from jwsbm.analysis.pairs import position
from jwsbm.analysis.rates import Edges
from jwsbm.errors import InputError
from jwsbm.families.encoding import moved
from jwsbm.families.traced import Predictive
from jwsbm.inference import layout
from jwsbm.inference.problem import Cells, Problem
from jwsbm.predictive.bundles import POOL, Bundles, Dyads, Weights
from jwsbm.search.layout import cells_of
from jwsbm.search.whole import Result


def to_core(fit: FitData, layer: Any, weight: Any) -> tuple[Problem, Result]:
    """See `Fit.to_core`."""
    refuse_extended(fit, "Crossing to the core")
    with widest():
        task = task_of(fit)
        assembly = task.assembly()
        run = evaluated(assembly, Start(held(fit), fit.group_sides))
    # A fit does not store what its propensities, levels and the like cost, but its evidence has
    # paid for them. Under BP or a nested prior that evidence is of another objective.
    parts = (fit.degree_corrected, fit.strength_corrected, fit.reciprocal, task.loops)
    is_bound = fit.method == "vb" and not fit.options.get("nested")
    unpaid = fit.log_evidence - run.bound if any(parts) and is_bound else 0.0
    model = assembly.model.with_priors(run.priors.tau)
    log_base: Any = np.asarray(model.log_base - run.priors.price + unpaid)
    kept = tuple(replace(terms, parts=None) for terms in model.terms)
    assembly = assembly._replace(model=replace(model, terms=kept, log_base=log_base))

    real = jax.dtypes.canonicalize_dtype(float)
    placement = layout.Placement(real, real)
    problem = layout.for_vb(assembly.model, assembly.channels, placement)
    problem = replace(problem, cells=placement.put(Cells(*cells_of(assembly, real))))
    numbers = len(fit.sizes), fit.mu, run.bound + unpaid, False, fit.converged, 0
    result = Result(fit.labels, *numbers, fit.group_sides, None, _bundles(fit, layer, weight))  # type: ignore[arg-type]
    return problem, placement.put(placement.widened(jax.tree.map(np.asarray, result)))


def _bundles(fit: FitData, layer: Any, weight: Any) -> Bundles:
    at = position(fit.layers, layer, "layer")
    outer, data = Edges(fit, fit.layers[at]), fit.network.layers[at]
    term, models = outer.with_zeros or outer, fit.layers[at].weights
    name = models[position(models, weight, "weight")].name if models else ""

    def weights_of(part: Edges) -> list[Weights]:
        own = [part.layer.joint] if part.layer.joint and weight is None else named(part.layer, name)
        return [_weights(fit, data, model) for model in own]

    def of_part(part: Edges) -> Bundles:
        own, on_edges = part.layer.propensities, 1.0 if fit.alpha is None else fit.alpha
        rate: Any = part.rate if own is None else part.intensity
        return Bundles(rate, own, next(iter(weights_of(part)), None), on_edges)  # type: ignore[arg-type]

    bundles = replace(of_part(term), counts_zeros=term is not outer)
    if not term.dyads:
        return bundles
    given = next(iter(weights_of(term.dyads[1])[1:]), None)
    one_way, returned = map(of_part, term.dyads)
    return replace(
        bundles, dyads=Dyads(one_way, returned, given, *_seen(data, name, fit.network.n))
    )


def _weights(fit: FitData, data: Layer, model: WeightModel) -> Weights:
    posterior, values = model.posterior, {one.name: one.values for one in data.weights}
    x = np.stack([values[name] for name in model.columns or [model.name]], 1) / posterior.step
    rows = np.flatnonzero(~np.isnan(x).any(1))
    rows = rows[:: len(rows) // POOL + 1]
    pool, level = (
        x[rows] if model.columns else x[rows, 0],
        model.level(data.source[rows], data.target[rows]),
    )
    if level is not None and not posterior.family.exposed:
        pool = moved(posterior.encoding, pool, -level)
    if model.columns:
        (layer,) = (one for one in fit.layers if one.joint is model)
        mean = np.stack([named(layer, name)[0].smoothed.ravel() for name in model.columns], 1)
    else:
        mean = model.smoothed.ravel() if level is None and model.curve is None else posterior.mean()
    count = (model.count if fit.network.directed else np.triu(model.count)).ravel()
    step = None if posterior.step == 1 else posterior.step
    arrays: Any = posterior.tau, mean, pool, count / count.sum()
    return Weights(Predictive(posterior.encoding, *arrays, step), model.levels, model.curve)  # type: ignore[call-arg]


def _seen(data: Layer, name: str, n: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the keys of the edges and missing pairs in order, what was seen, and the weights."""
    if n * n > np.iinfo(whole := jax.dtypes.canonicalize_dtype(np.uint64)).max:
        raise InputError(
            f"Returned edges among {n:,} vertices need 64-bit integers. Call to_core under "
            "jax.enable_x64(True)."
        )
    x = next((one.values for one in data.weights if one.name == name), np.zeros(len(data.source)))
    source, target = np.hstack([(data.source, data.target), data.missing]).astype(whole)
    lost = np.full(len(data.missing[0]), chances.UNKNOWN)
    seen = np.r_[np.where(np.isnan(x), chances.UNWEIGHED, chances.WEIGHED), lost]
    order = np.argsort(keys := source * whole.type(n) + target)
    return keys[order], seen[order], np.r_[np.nan_to_num(x), 0 * lost][order]
