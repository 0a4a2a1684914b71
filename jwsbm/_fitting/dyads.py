"""Returned edges: the pair as the unit of a directed network. See docs/everyday.md.

Each layer becomes two, for the one engine to fit like any others. The first has the edges that go
one way, among the pairs that are not linked both ways. The second has the pairs that are, and is
mirrored: it lists each in both directions, and counts each listing half. Its weights enter twice,
once alone and once given the reverse weight, so that both orders of the chain rule

    p(x_ij, x_ji) = p(x_ij) p(x_ji | x_ij)

count half too.
"""

from dataclasses import replace

import numpy as np

from jwsbm._data.layer import Layer
from jwsbm._data.returns import MISSING, reverses
from jwsbm._fitting.curves import design_of_curve
from jwsbm._fitting.task import Task
from jwsbm._fitting.variable import Variable
from jwsbm.analysis.residuals import chance_of_return, echo_gain, returns_gain


def dyads_gain(task: Task, labels: np.ndarray) -> float:
    """Return about how many nats the pair as the unit would gain, given these groups."""
    alpha, total = task.options.alpha, 0.0
    on_edges, on_weights = (1, 1) if alpha is None else (alpha, 1 - alpha)
    for layer, variables in zip(task.network.layers, task.weights, strict=True):
        reverse = reverses(layer, task.network.n)
        total += on_edges * returns_gain(reverse, chance_of_return(layer, labels))
        for variable in (
            one for one in variables if one.movable and one.encoding.family.domain != "circle"
        ):
            left = np.zeros(len(reverse))
            left[_rows(variable)] = variable.residuals(labels, task.options)
            total += on_weights * echo_gain(left, reverse)
    return total


def whole_pairs(task: Task) -> Task:
    """Return the task without the pairs of which only one direction was observed."""
    layers, weights = [], []
    for layer, variables in zip(task.network.layers, task.weights, strict=True):
        reverse = reverses(layer, task.network.n)
        kept = reverse != MISSING
        for gaps in (np.isnan(column.values) for column in layer.weights):
            kept &= (reverse < 0) | (gaps == gaps[reverse])
        lost = np.hstack([layer.missing, (layer.source[~kept], layer.target[~kept])])
        source, target = np.unique(np.hstack([lost, lost[::-1]]), axis=1)
        layers.append(_part(layer, kept, (source, target)))
        weights.append([part for one in variables if (part := _taken(one, kept))])
    if all(map(_is_as_large, layers, task.network.layers)):
        return task
    return _on(task, layers, weights)


def as_dyads(task: Task) -> Task:
    """Return the task with two layers for each of its own. Strengths are to be chosen anew."""
    paired, layers, weights = whole_pairs(task), [], []
    for layer, variables in zip(paired.network.layers, paired.weights, strict=True):
        reverse = reverses(layer, task.network.n)
        both, variables = reverse >= 0, [replace(one, levels=None) for one in variables]
        source, target = np.hstack([layer.missing, (layer.source[both], layer.target[both])])
        layers += [_part(layer, ~both, (source, target)), _part(layer, both, layer.missing)]
        weights.append([part for one in variables if (part := _taken(one, ~both))])
        alone = [replace(part, share=0.5) for one in variables if (part := _taken(one, both))]
        back = (both.cumsum() - 1)[reverse[both]]
        weights.append([*alone, *(_given_reverse(one, back) for one in alone)])
    return _on(replace(task, whole=task), layers, weights)


def _on(task: Task, layers: list[Layer], weights: list[list[Variable]]) -> Task:
    moved = replace(task, network=replace(task.network, layers=tuple(layers)), weights=weights)
    return moved if task.propensities is None else moved.corrected(True)


def _is_as_large(layer: Layer, other: Layer) -> bool:
    return len(layer.missing[0]) == len(other.missing[0])


def _part(layer: Layer, kept: np.ndarray, missing: tuple[np.ndarray, np.ndarray]) -> Layer:
    weights = tuple(column.take(kept) for column in layer.weights)
    return Layer(layer.source[kept], layer.target[kept], weights, missing, layer.name)


def _rows(variable: Variable) -> np.ndarray | slice:
    return slice(None) if variable.rows is None else variable.rows


def _taken(variable: Variable, kept: np.ndarray) -> Variable | None:
    """Return the variable on some of its layer's edges, unless they have no value."""
    own, column = kept[_rows(variable)], variable.column.take(kept)
    if not own.any():
        return None
    rows = None if variable.rows is None else np.flatnonzero(~np.isnan(column.values))
    ends = tuple(end[own] for end in variable.ends)
    # Categories stay those of the whole column. Any other family is chosen for these weights.
    families = tuple(one for one in variable.families if one.specialise is None)
    if variable.encoding.family.specialise is not None:
        families = (variable.encoding.family,)
    given = {"rows": rows, "x": variable.x[own], "ends": ends, "families": families}
    return replace(variable, column=column, evidence={}, **given)  # type: ignore[arg-type]


def _given_reverse(variable: Variable, back: np.ndarray) -> Variable:
    return variable.with_slopes(design_of_curve(variable.column.values[back][_rows(variable)]))
