"""The model of a finished fit, built again from what the fit stores."""

from dataclasses import replace
from typing import Any

import jax
import numpy as np

from jwsbm._compiling import widest
from jwsbm._data.layer import Column
from jwsbm._data.network import Network
from jwsbm._data.thin import regrouped
from jwsbm._fitting.corrections import in_dyads
from jwsbm._fitting.estimates import attribute_models, layer_models
from jwsbm._fitting.layers import as_given
from jwsbm._fitting.loops import loop_variables
from jwsbm._fitting.options import Options, placement_of
from jwsbm._fitting.runs import evaluated, from_labels, group_sides
from jwsbm._fitting.stages import Stage
from jwsbm._fitting.strength import Levels, fit_levels, smooth
from jwsbm._fitting.targets import Known, targets_of
from jwsbm._fitting.task import Task
from jwsbm._fitting.variable import Variable
from jwsbm._fitting.vectors import together
from jwsbm._fitting.zeros import filled_in
from jwsbm._model.propensities import Propensities
from jwsbm._model.terms import bundle_ids
from jwsbm._results.fit import FitData, covariates_in
from jwsbm._results.parameters import WeightModel
from jwsbm.analysis.residuals import Ends
from jwsbm.errors import InputError
from jwsbm.families import Posterior


def known_in(fit: FitData, purpose: str) -> Known | None:
    """Return the labels that a fit was given."""
    if not fit.group_names:
        return None
    if fit.known is None:
        raise InputError(
            f"{purpose} needs the known labels, which this fit from jwsbm {fit.version} does not "
            "hold. Fit again."
        )
    return Known(fit.group_names, fit.group_sides[: len(fit.group_names)], fit.known)


def task_of(fit: FitData, known: Known | None = None) -> Task:
    """Return the fit's families, propensities and strengths as a task, with any `known` labels.

    What the propensities and the levels cost is not stored, so with either of them the evidence of
    every partition is off by one constant. Covariates' slopes and the models of dyads, zeros and
    loops are found again, given the labels.
    """
    network, given = fit.network, fit.options
    ties = given.get("ties")
    options = Options(
        alpha=fit.alpha,
        degree_corrected=fit.degree_corrected,
        strength_corrected=fit.strength_corrected,
        method="vb",
        restarts=None,
        seed=0,
        effort=1.0,
        max_iterations=1,
        ties=tuple(map(tuple, ties)) if isinstance(ties, list) else ties,
        group_sizes=given.get("group_sizes", "learned"),
        dequantise=given.get("dequantise"),
        priors=given.get("priors", "fixed"),
    )
    weights = []
    for layer, model in zip(network.layers, fit.layers, strict=True):
        columns = {column.name: column for column in layer.weights}
        own = (one for one in model.weights if one.name in columns and len(layer.source))
        ends = layer.source, layer.target
        weights.append([_weight(fit, options, ends, columns[one.name], one) for one in own])
        if (joint := model.joint) is not None:
            apart = [one for one in weights[-1] if one.column.name in joint.columns]
            vectors = together(joint.posterior.family, apart, layer, network)
            weights[-1] = [*(one for one in weights[-1] if one not in apart), vectors]
    vertices = np.arange(network.n)
    means = [layer.propensities for layer in fit.layers if layer.propensities is not None]
    task = Task(
        network,
        options,
        targets_of(given.get("k"), network, known, options.ties),
        weights,
        [_variable(network, one.column, (vertices,), one.posterior) for one in fit.attributes],
        known,
        [],
        placement_of("single" if jax.default_backend() == "tpu" else "double", None),
        vertices,
        Propensities(np.array(means), 0.0, 0.0) if means else None,
    )
    plain, task = task, filled_in(task, [layer.with_zeros is not None for layer in fit.layers])
    if any(layer.loops for layer in fit.layers):
        families = {
            f"{layer.name}/{one.column.name}": one.posterior.family
            for layer in fit.layers
            for one in (layer.loops.weights if layer.loops else ())
        }
        task = replace(task, loops=loop_variables(network, families, options))
    if (covariates := covariates_in(fit)) is not None:
        task = replace(task, propensities=None).with_covariates(covariates)
    if fit.reciprocal:
        return in_dyads(task, fit.labels)
    return task if task is plain else task.revised(fit.labels)[0]


def fits_at(fit: FitData, partitions: np.ndarray) -> list[FitData]:
    """Return the fit with each row of labels in place of its own, and the bundles that follow.

    Their evidence is off by a constant, as in `task_of`.
    """
    found = []
    with widest():
        task = task_of(fit, known_in(fit, "A draw"))
        stage = Stage.unsearched(task)
        for labels in partitions:
            sides = group_sides(labels, fit.network.sides, fit.group_sides[: len(fit.group_names)])
            run = evaluated(stage.assembly, from_labels(labels, sides))
            own = replace(
                fit,
                mu=(mu := regrouped(run.mu, np.arange(len(sides)))),
                group_sides=sides,
                log_evidence=run.bound,
                evidence_by_k={},
                log_bayes_factors={},
                layers=as_given(
                    stage, layer_models(stage, run, mu, np.arange(len(sides))), mu, sides
                ),
                attributes=attribute_models(stage, mu),
                options=fit.options | {"priors": task.options.priors, "nested": False},
                comparisons={},
                notes=("These labels are one draw from the posterior.",),
                hierarchy=(),
                reruns=None,
            )
            found.append(own)
    return found


def _variable(
    network: Network, column: Column, ends: tuple[np.ndarray, ...], posterior: Posterior
) -> Variable:
    encoding, step, rows = posterior.encoding, posterior.step, ~np.isnan(column.values)
    x = column.values[rows] if step == 1 else np.rint(column.values[rows] / step)
    own, ends = None if rows.all() else np.flatnonzero(rows), tuple(end[rows] for end in ends)
    return Variable(
        column,
        own,
        x,
        ends,
        network.n,
        network.directed,
        (encoding.family,),
        encoding.dequantised,
        encoding,
        step,
    )


def _weight(
    fit: FitData, options: Options, ends: Any, column: Column, model: WeightModel
) -> Variable:
    variable, network = _variable(fit.network, column, ends, model.posterior), fit.network
    if model.levels is None:
        return variable
    # Only the levels' means are stored. Their variances follow from the groups.
    source, target = variable.ends
    ids = bundle_ids(len(fit.sizes), network.directed, options.ties)
    bundle, start = ids[fit.labels[source], fit.labels[target]], model.levels
    found = fit_levels(
        smooth(variable.encoding, variable.x),
        variable.x,
        Ends(source, target, network.n, network.directed),
        bundle,
        Levels(start, np.full_like(start, start.var()), 0.0),
        0.0 if model.effects is None else model.effects.offset(source, target),
    )
    return replace(variable, levels=Levels(start, found.variance, 0.0))
