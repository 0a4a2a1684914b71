"""A finished search turned into a `Fit`."""

from dataclasses import replace
from typing import Any

import numpy as np

from jwsbm._data.thin import regrouped
from jwsbm._fitting import notes
from jwsbm._fitting.baseline import evidence_without_groups
from jwsbm._fitting.estimates import attribute_models, layer_models
from jwsbm._fitting.hierarchy.nested import in_order, nested_run, with_levels
from jwsbm._fitting.layers import as_given
from jwsbm._fitting.runs import Run, of_sums
from jwsbm._fitting.stages import Stage
from jwsbm._fitting.targets import Shape, shape_of
from jwsbm._fitting.task import Task
from jwsbm._results.fit import FitData, K
from jwsbm._version import __version__
from jwsbm.families.laplace import Laplace


def outcome(
    stage: Stage, scores: dict[str, dict[str, float]], interrupted: bool, record: dict[str, Any]
) -> FitData:
    """Return the fit of a stage's best run. `scores` are those of a `Contest`."""
    stage = _by_quadrature(stage)
    task, search = stage.task, stage.search
    flat, bipartite = search.leader(), task.network.bipartite
    run, nested = (
        nested_run(stage, flat) if task.options.nested and not interrupted else (flat, None)
    )
    shape = search.goal if run.shape == flat.shape else run.shape
    empty = np.repeat([0, 1], np.maximum(np.subtract(shape, run.shape), 0))
    sides = np.r_[run.sides, empty]
    order = _stable_order(run, sides, search.named, task.positions)
    mu = regrouped(run.mu, order)

    def key(shape: Shape) -> K:
        return shape if bipartite else shape[0]

    tried = sorted({*search.best, *search.tried, *(task.targets.listed or ())} - {shape})
    evidence = {
        other: max(search.evidence(one, other) for one in search.below(other))
        for other in tried
        if search.below(other)
    }
    log_evidence, none = search.evidence(flat, search.goal), (1, int(bipartite))
    evidence = {other: log_evidence - lead for other, lead in stage.leads.items()} | evidence
    if none not in evidence and shape != none:
        evidence = {none: evidence_without_groups(stage, shape)} | evidence
    by_k = {other: value for other, value in evidence.items() if other in task.targets}
    starts = search.starts.get(run.shape, [])
    kept = [start.labels for start in starts if start.labels is not None]
    if not kept and task.options.restarts != 0:
        kept = [mu.argmax(1)]
    ending = "converged" if run.converged else "out of iterations"
    layers = layer_models(stage, run, mu, order, nested and in_order(nested.levels, order))
    fit = FitData(
        network=(task.sparse or task.whole or task).network,
        mu=mu,
        group_sides=sides[order],
        group_names=task.known.names if task.known else (),
        known=task.known.log_prior if task.known else None,
        log_evidence=log_evidence,
        evidence_by_k={key(s): v for s, v in sorted((by_k | {shape: log_evidence}).items())},
        log_bayes_factors={key(other): log_evidence - value for other, value in evidence.items()},
        layers=as_given(stage, layers, mu, sides[order]),
        attributes=attribute_models(stage, mu),
        method=search.runner.method,
        alpha=None if task.options.alpha is None else float(task.options.alpha),
        degree_corrected=bool(task.options.degree_corrected),
        stopped="interrupted" if interrupted else ending,
        iterations=run.iterations,
        starts=len(starts),
        starts_agreeing=search.agreeing(run.shape),
        restart_labels=np.array(kept, np.int32).reshape(len(kept), len(mu)),
        comparisons=scores,
        notes=(),
        options=record,
        version=__version__,
    )
    if nested is not None:
        fit = with_levels(fit, nested, order)
    return notes.with_notes(fit, stage)


def _by_quadrature(stage: Stage) -> Stage:
    """Return the stage with the exact bound of each run, where the search had Laplace's log Z."""
    if not any(isinstance(terms.log_partition, Laplace) for terms in stage.assembly.model.terms):
        return stage
    task = replace(stage.task, rough=False)
    assembly = task.assembly()
    for run in stage.search.best.values():
        run.bound += of_sums(assembly, run) - of_sums(stage.assembly, run)
    return stage._replace(task=task, assembly=assembly)


def group_order(mu: np.ndarray, sides: np.ndarray, task: Task) -> tuple[np.ndarray, np.ndarray]:
    """Return a result's sides and its order of groups, with any empty ones that `k` asks for."""
    shape = shape_of(sides)
    empty = np.repeat([0, 1], np.subtract(task.targets.holding(shape) or shape, shape))
    sides, labels = np.r_[sides, empty], mu.argmax(1)
    first = np.full(len(sides), len(labels))
    np.minimum.at(first, labels, task.positions)
    named = np.minimum(np.arange(len(sides)), len(task.known.names) if task.known else 0)
    order = np.lexsort((first, -np.bincount(labels, minlength=len(sides)), sides, named))
    return sides[order], order


def by_k(
    evidence: dict[Shape, float],
    shape: Shape,
    bound: float,
    sides: np.ndarray,
    mu: np.ndarray,
    task: Task,
) -> dict[str, Any]:
    """Return the fields of a fit that tell of its search, for one without dense starts."""

    def key(own: Shape) -> K:
        return own if own[1] else own[0]

    own = shape_of(sides)
    others = dict(sorted((s, nats) for s, nats in evidence.items() if s not in (shape, own)))
    wanted = {s: nats for s, nats in others.items() if s in task.targets} | {own: bound}
    return {
        "log_evidence": bound,
        "evidence_by_k": {key(s): nats for s, nats in sorted(wanted.items())},
        "log_bayes_factors": {key(s): bound - nats for s, nats in others.items() if nats > -np.inf},
        "method": "vb",
        "starts": 0,
        "starts_agreeing": 0,
        "restart_labels": mu.argmax(1)[None].astype(np.int32),
    }


def _stable_order(run: Run, sides: np.ndarray, named: int, positions: np.ndarray) -> np.ndarray:
    """Order groups by side, then size, then their edge sums, so that renaming changes nothing."""
    k, labels = len(sides), run.labels
    sums = np.pad(
        (run.sums.bundles + run.sums.bundles.swapaxes(1, 2)).sum(2),
        ((0, 0), (0, k - len(run.sides))),
    )
    first = np.full(k, len(labels))
    np.minimum.at(first, labels, positions)
    fixed = np.minimum(np.arange(k), named)
    return np.lexsort(
        (first, *-sums[1::-1].round(1), -np.bincount(labels, minlength=k), sides, fixed)
    )
