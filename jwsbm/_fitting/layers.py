"""The models of the user's layers, from those of the form in which they were fitted."""

from dataclasses import replace
from typing import Any

import numpy as np

from jwsbm._fitting.estimates import layer_models, loop_models
from jwsbm._fitting.runs import Start, evaluated
from jwsbm._fitting.stages import Stage
from jwsbm._fitting.task import Task
from jwsbm._fitting.variable import Variable
from jwsbm._fitting.vectors import VectorVariable
from jwsbm._results.parameters import Dyads, LayerModel


def as_given(
    stage: Stage, layers: tuple[LayerModel, ...], mu: Any, sides: np.ndarray
) -> tuple[LayerModel, ...]:
    """Return one model for each layer of the user's network, with its dyads, zeros and loops."""
    task = stage.task
    if any(isinstance(one, VectorVariable) for layer in task.weights for one in layer):
        apart = [[part for one in layer for part in _columns_of(one)] for layer in task.weights]
        plain = _described(replace(task, weights=apart), task, mu, sides)
        layers = tuple(map(_with_joint, layers, plain, task.weights))
    if task.whole is not None:
        parts = zip(_described(task.whole, task, mu, sides), layers[::2], layers[1::2], strict=True)
        layers = tuple(replace(layer, dyads=Dyads(*halves)) for layer, *halves in parts)
    if task.sparse is not None:
        layers = tuple(map(_with_zeros, _described(task.sparse, task, mu, sides), layers))
    if task.loops:
        pairs = zip(layers, loop_models(stage, mu), strict=True)
        layers = tuple(replace(layer, loops=loops) for layer, loops in pairs)
    return layers


def _described(task: Task, fitted: Task, mu: Any, sides: np.ndarray) -> tuple[LayerModel, ...]:
    """Return the layers of a task at the groups that were `fitted` to another form of its data."""
    labels, order = mu.argmax(1), np.arange(len(sides))
    task = task.corrected(bool(fitted.options.degree_corrected), labels)
    if task.sparse is fitted.sparse:  # Of the task without its zeros, only the totals are used.
        task = task.revised(labels)[0]
    stage = Stage.unsearched(task)
    return layer_models(stage, evaluated(stage.assembly, Start(mu, sides)), mu, order)


def _columns_of(variable: Variable) -> tuple[Variable, ...]:
    return variable.apart if isinstance(variable, VectorVariable) else (variable,)


def _with_joint(layer: LayerModel, apart: LayerModel, variables: list[Variable]) -> LayerModel:
    """Return the layer with a model for each column, beside that of the columns together."""
    if not variables or not isinstance(variables[-1], VectorVariable):
        return layer
    *others, joint = layer.weights
    columns = apart.weights[len(others) :]
    joint = replace(joint, columns=tuple(one.name for one in columns))
    return replace(layer, weights=(*others, *columns), joint=joint)


def _with_zeros(layer: LayerModel, filled: LayerModel) -> LayerModel:
    """Return the edges' numbers and mean weights, with the model of the counts on all pairs."""
    if filled.edges.sum() < layer.edges.sum() + 0.5:
        return filled
    (seen,), (counts,) = layer.weights, filled.weights
    weight = replace(counts, count=seen.count, mean=seen.mean, smoothed=seen.smoothed)
    return replace(layer, weights=(weight,), with_zeros=filled)
