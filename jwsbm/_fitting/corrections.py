"""Strengths, a free shape and returned edges: which are worth fitting, given the groups without."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from jwsbm._fitting.dyads import as_dyads, dyads_gain
from jwsbm._fitting.task import Task
from jwsbm._fitting.variable import Variable
from jwsbm._fitting.zeros import with_zeros

_WORTH_FITTING = 5.0  # nats of rough gain, which chance gives about once in a thousand times
_RIVALLING = 0.5  # of what the groups explain; strengths that explain as much may be what they are

# Given a task, its labels and what they explain in nats, the tasks to try in its place
Proposal = Callable[[Task, np.ndarray, float], list[Task]]


def _propose_strengths(task: Task, labels: np.ndarray, explained: float) -> list[Task]:
    """Propose strengths, both for counts on all pairs and for the weights alone."""
    corrected = task
    if task.options.strength_corrected == "auto":
        corrected = _with_strengths(task, labels, explained)
    filled = with_zeros(corrected, labels)
    return [one for one, before in ((filled, corrected), (corrected, task)) if one is not before]


def _propose_shape(task: Task, labels: np.ndarray, _: float) -> list[Task]:
    """Propose a free shape. Groups that gather the outliers can hide how much it would gain."""
    free = _each_weight(task, lambda variable: variable.with_free_shape(labels, task.options))
    return [] if free is task else [free]


def _propose_dyads(task: Task, labels: np.ndarray, _: float) -> list[Task]:
    """Propose the pair as the unit, if its directions agree more than the groups account for."""
    is_open = task.options.reciprocal == "auto" and task.network.directed
    if not is_open or dyads_gain(task, labels) < _WORTH_FITTING:
        return []
    return [in_dyads(task, labels)]


PROPOSALS: dict[str, Proposal] = {
    "strength_corrected": _propose_strengths,
    "free_shape": _propose_shape,
    "reciprocal": _propose_dyads,
}


def in_dyads(task: Task, labels: np.ndarray) -> Task:
    """Return the task with the pair as the unit, and families and strengths for these labels."""
    paired = as_dyads(task)
    if any(one.levels is not None for layer in task.weights for one in layer):
        paired = _with_strengths(paired, labels, 0.0)
    return paired.revised(labels)[0]


def _with_strengths(task: Task, labels: np.ndarray, explained: float) -> Task:
    """Give strengths to the weights that may gain from them.

    Groups can be mere classes of strength, and then leave little. So it is also enough that in one
    group strengths would gain a fair part of what the groups have `explained`.
    """
    options, together = task.options, task.network.sides

    def corrected(variable: Variable) -> Variable:
        if variable.strengths_gain(labels, options) < _WORTH_FITTING:
            least = max(_RIVALLING * explained, _WORTH_FITTING)
            if variable.strengths_gain(together, options) < least:
                return variable
        return variable.with_strengths()

    return task if options.alpha == 1 else _each_weight(task, corrected)


def _each_weight(task: Task, change: Callable[[Variable], Variable]) -> Task:
    """Return the task with its weights changed, or the task itself if none is."""
    weights = [list(map(change, layer)) for layer in task.weights]
    return task if weights == task.weights else replace(task, weights=weights)
