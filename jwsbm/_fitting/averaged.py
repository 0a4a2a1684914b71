"""Many like layers: groups from their average, then each layer's parameters given those groups.

A search over all the layers at once holds a column for each, and costs their number in every step.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from jwsbm._data.average import Pool, can_be_ranked
from jwsbm._data.network import Network
from jwsbm._fitting.baseline import evidence_without_groups
from jwsbm._fitting.estimates import layer_models
from jwsbm._fitting.options import Options, plain
from jwsbm._fitting.stages import Stage
from jwsbm._fitting.task import Task
from jwsbm._fitting.variables import Variable, weight_variables
from jwsbm._results.fit import FitData, K
from jwsbm._results.parameters import LayerModel
from jwsbm.errors import InputError
from jwsbm.search.constants import LARGE
from jwsbm.search.progress import Progress
from jwsbm.search.runs import Start, evaluated, of_sums
from jwsbm.search.targets import shape_of

MANY_LAYERS = 16  # more are nearly always subjects or times, and seldom kinds of tie
ALIKE = 0.1  # the mean correlation of two layers; below it, their structures may cancel out


def average_to_search(network: Network, options: Options, weights: Any) -> Network | None:
    """Return the layers' average, if they are many, large and alike, and no option parts them."""
    layers = network.layers
    usual = options.priors == "learned" and options.alpha is None
    # The average has an edge nearly everywhere, so it cannot obey a request to correct for degrees.
    usual &= options.degree_corrected in ("auto", False)
    if len(layers) < MANY_LAYERS or network.m < LARGE or not usual or isinstance(weights, Mapping):
        return None
    if not all(map(can_be_ranked, layers)):
        return None
    pool = Pool(layers, network.n, network.pairs)
    return replace(network, layers=(pool.mean(),)) if pool.agreement() >= ALIKE else None


def with_layers(found: FitData, task: Task, weights: Any, progress: Progress) -> FitData:
    """Return the fit of an average as a fit of the task's network, taking one layer at a time."""
    network, start = task.network, Start(found.mu, found.group_sides)
    models: list[LayerModel] = []
    evidence = without = 0.0
    chosen: Variable | None = None
    for at, layer in enumerate(network.layers):
        progress(f"Estimating layer {at + 1:,} of {len(network.layers):,}")
        # The groups' prior and entropy count once, with the first layer.
        own = replace(task, known=None) if at else task
        own = replace(own, network=replace(network, layers=(layer,)))
        own = replace(own, weights=_variables(own, weights, chosen))
        own, _ = own.corrected(found.degree_corrected, found.labels).revised(found.labels)
        chosen = chosen or next(iter(own.weights[0]), None)
        stage = Stage.unsearched(own)
        run = evaluated(stage.assembly, start)
        evidence += of_sums(stage.assembly, run.sums, run.priors) if at else run.bound
        without += evidence_without_groups(stage, shape_of(start.sides))
        models += layer_models(stage, run, found.mu, np.arange(len(start.sides)))
    none: K = (1, 1) if network.bipartite else 1
    note = (
        f"The groups and their number are those of the average of the {len(models):,} layers, "
        "in which each counts alike. The parameters and the evidence are the layers' own."
    )
    return replace(
        found,
        network=network,
        layers=tuple(models),
        log_evidence=evidence,
        evidence_by_k={found.k: evidence},
        log_bayes_factors={} if found.k == none else {none: evidence - without},
        comparisons={},
        notes=(note, *found.notes),
        options=found.options | {"weights": plain(weights)},
    )


def _variables(task: Task, weights: Any, chosen: Variable | None) -> list[list[Variable]]:
    """Return a layer's weights under the family chosen for the first, if that holds them."""
    if not task.network.layers[0].weights:
        return [[]]
    if chosen is not None and len(chosen.families) > 1:
        same = [one for one in chosen.families if one.name == chosen.encoding.family.name]
        try:
            options = replace(task.options, dequantise=chosen.dequantise)
            return weight_variables(task.network, same, options)
        except InputError:
            pass
    try:
        return weight_variables(task.network, weights, task.options)
    except InputError as error:
        raise InputError(f"Layer {task.network.layers[0].name}: {error}") from None
