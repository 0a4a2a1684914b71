"""Flows: a pair without an edge as a count of 0.

Where counts follow the strengths of their ends, small places lack edges for the same reason that
their counts are small. A term for the edges and another for the weights cannot say that, and make
classes of size instead. So such a layer is also tried with an edge of weight 0 on each other pair.
"""

from dataclasses import replace

import numpy as np

from jwsbm._data.layer import Layer, key_pairs, pair_keys
from jwsbm._data.network import Network
from jwsbm._fitting.task import Task
from jwsbm._fitting.variable import Variable, scouted
from jwsbm.analysis.pairs import all_pairs, edge_keys, find, missing_keys, random_keys
from jwsbm.families import candidates, free_shape, poisson

_FEW_PAIRS, _PAIRS_AN_EDGE = 500_000, 4  # Every pair is listed, so a large network must be dense.
_PAIRS_TRIED = 20_000  # enough to tell the density that counts would give to within a few percent
_TOO_FULL = 1.25  # times the edges; real counts that are so much emptier have zeros of their own


def with_zeros(task: Task, labels: np.ndarray) -> Task:
    """Return the task with the non-edges as counts, in the layers that could be flows."""
    network, options = task.network, task.options
    if options.alpha is not None or options.mixed or task.covariates or task.whole:
        return task
    chosen = [
        _are_flows(network, layer, variables) and _explain_zeros(network, layer, labels)
        for layer, variables in zip(network.layers, task.weights, strict=True)
    ]
    return filled_in(task, chosen)


def filled_in(task: Task, chosen: list[bool]) -> Task:
    """Return the task with the non-edges of the chosen layers as counts."""
    if not any(chosen):
        return task
    network, layers, weights = task.network, list(task.network.layers), list(task.weights)
    for at in np.flatnonzero(chosen):
        layers[at] = _filled(network, layers[at])
        weights[at] = [_on_all_pairs(weights[at][0], layers[at])]
    filled = replace(task, network=replace(network, layers=tuple(layers)), weights=weights)
    corrected = task.propensities is not None and filled.has_non_edges
    return replace(filled.corrected(corrected), sparse=task)


def _are_flows(network: Network, layer: Layer, variables: list[Variable]) -> bool:
    pairs, edges = network.pairs - len(layer.missing[0]), len(layer.source)
    if len(variables) != 1 or not edges < pairs <= max(_FEW_PAIRS, _PAIRS_AN_EDGE * edges):
        return False
    (own,) = variables
    counts = any(family.discrete and family.has_level for family in own.families)
    return counts and own.levels is not None and own.rows is None and own.x.min() > 0


def _explain_zeros(network: Network, layer: Layer, labels: np.ndarray) -> bool:
    """Return whether Poisson counts with these totals would leave about as many pairs empty."""
    source, target, x = layer.source, layer.target, layer.weights[0].values
    if not network.directed:
        source, target, x = np.r_[source, target], np.r_[target, source], np.r_[x, x]
    k, x = int(labels.max()) + 1, x / np.unique(x)[0]
    flow = np.bincount(labels[source] * k + labels[target], x, k * k).reshape(k, k)
    out, into = (
        np.bincount(end, x, network.n) / np.maximum(total[labels], 1)
        for end, total in ((source, flow.sum(1)), (target, flow.sum(0)))
    )
    size = min(network.pairs, _PAIRS_TRIED)
    keys = random_keys(np.random.default_rng(0), network, size, network.directed)
    i, j = key_pairs(keys, network.n)
    density = -np.expm1(-out[i] * flow[labels[i], labels[j]] * into[j]).mean()
    return bool(density * network.pairs < _TOO_FULL * len(layer.source))


def _filled(network: Network, layer: Layer) -> Layer:
    keys = pair_keys(*all_pairs(network), network.n, network.directed)
    keys = keys[find(np.sort(missing_keys(network, layer)), keys) < 0]
    values = np.zeros(len(keys))
    values[find(keys, edge_keys(network, layer))] = layer.weights[0].values
    source, target = key_pairs(keys, network.n)
    column = replace(layer.weights[0], values=values)
    return replace(layer, source=source, target=target, weights=(column,))


def _on_all_pairs(variable: Variable, layer: Layer) -> Variable:
    """Return the variable for the filled layer, in the families that give 0 a probability."""
    x = np.rint(layer.weights[0].values / variable.step)
    possible = {*candidates(x), poisson}
    families = tuple(
        one for one in variable.families if one in possible and (one.discrete or one is free_shape)
    )
    encoding = scouted(families[-1:], x, True)
    return replace(
        variable,
        column=layer.weights[0],
        x=x,
        ends=(layer.source, layer.target),
        families=families,
        dequantise=True,
        encoding=encoding,
        evidence={},
    ).with_strengths()
