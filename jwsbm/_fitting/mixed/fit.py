"""`mixed=True`: from a fit with one group for each vertex to shares."""

from dataclasses import replace

import numpy as np

from jwsbm._fitting.baseline import evidence_without_groups
from jwsbm._fitting.constants import DISSOLUTIONS
from jwsbm._fitting.contest import on_simple_graphs
from jwsbm._fitting.estimates import Bundles, attribute_models, observed_pairs
from jwsbm._fitting.mixed.search import ShareSearch, SharesRun
from jwsbm._fitting.outcome import by_k, group_order
from jwsbm._fitting.progress import Progress
from jwsbm._fitting.stages import Stage
from jwsbm._fitting.task import Task
from jwsbm._fitting.variable import Variable
from jwsbm._model.parts import DEALS, PARTS
from jwsbm._model.propensities import Propensities
from jwsbm._model.terms import bundle_ids
from jwsbm._results.fit import FitData


def with_shares(hard: FitData, task: Task, progress: Progress, free: FitData | None) -> FitData:
    """Return the mixed fit that starts from `hard`, with its families and degree correction.

    Where K is given, it also starts from a fit with K `free`, whose further groups may be overlaps.
    """
    network, options = task.network, task.options
    task = task if task.odds else task.corrected(True)
    if task.propensities is not None and not hard.degree_corrected:
        equal = Propensities(np.ones_like(task.propensities.means), 0.0, 0.0)
        task = replace(task, propensities=equal)
    rng, assembly = np.random.default_rng(options.seed), task.assembly()
    search = ShareSearch(
        assembly, task.placement, task.targets, options.max_iterations, rng, progress
    )
    starts = [hard, *([free] if free and np.greater(free.k, hard.k).any() else [])]
    try:
        for start in starts:
            filled = np.union1d(start.labels, np.arange(assembly.model.named))
            labels = np.searchsorted(filled, start.labels)
            first = search.from_labels(labels, start.group_sides[filled])
            search.descend(first, round(DISSOLUTIONS * options.effort))
        run = search.settled(search.leader(), options.max_iterations)
        stopped = "converged" if run.converged else "out of iterations"
    except KeyboardInterrupt:
        if not search.best:
            raise
        run, stopped = search.leader(), "interrupted"

    parts, ends = DEALS[run.parts.deal] / PARTS, run.state.ends.astype(float)
    # A vertex without edges has the shares that it was dealt.
    shares, mu = run.spread(ends + 1e-9 * parts), run.spread(run.state.mu.astype(float))
    sides, order = group_order(mu, run.sides, task)
    extra = (0, 0), (0, len(sides) - len(run.sides))
    shares, mu, dealt = (np.pad(x, extra)[:, order] for x in (shares, mu, run.spread(parts)))
    stage = Stage.unsearched(task, assembly)
    between, within = run.parts.activity[:, (parts > 0).sum(1)].astype(float)
    layers = tuple(
        one
        if one.propensities is None or one.effects is not None
        else replace(one, propensities=one.propensities * within, between=between / within)
        for one in _OfShares(stage, run, dealt, sides, order).layers()
    )
    evidence = {shape: own.bound for shape, own in search.best.items()}
    none = 1, int(network.bipartite)
    evidence[none] = evidence_without_groups(stage, run.shape)
    fit = replace(
        hard,
        mu=mu / mu.sum(1, keepdims=True),
        shares=shares / shares.sum(1, keepdims=True),
        group_sides=sides,
        layers=layers,
        attributes=attribute_models(stage, dealt),
        stopped=stopped,
        iterations=run.iterations,
        notes=(),
        **by_k(evidence, run.shape, run.bound, sides, mu, task),
    )
    scores = {"False": on_simple_graphs(hard), "True": on_simple_graphs(fit)}
    return replace(fit, comparisons={"mixed": scores})


class _OfShares(Bundles):
    """The bundles, in which an edge counts by its own beliefs. `order` maps the run's groups."""

    def __init__(
        self, stage: Stage, run: SharesRun, parts: np.ndarray, sides: np.ndarray, order: np.ndarray
    ) -> None:
        self._run, self._parts, extra = run, parts, (0, len(sides) - len(run.sides))
        self._groups = np.argsort(order)[run.parts.groups]
        sums = np.pad(run.parts.bundles, ((0, 0), extra, extra))[:, order][:, :, order]
        ids = bundle_ids(len(sides), stage.assembly.model.directed, None)
        super().__init__(stage, sides > 0, ids, sums.astype(float), run.priors)

    def of(self, layer: int, variable: Variable, values: np.ndarray) -> np.ndarray:
        layers, k = self.stage.task.network.layers, len(self.sides)
        rows = np.arange(len(values)) if variable.rows is None else variable.rows
        beliefs = self._run.state.beliefs[sum(len(one.source) for one in layers[:layer]) + rows]
        source, target = (self._groups[end] for end in variable.ends)
        cells, each = source[:, :, None] * k + target[:, None], beliefs * values[:, None, None]
        return np.bincount(cells.ravel(), each.ravel(), k * k).reshape(k, k)

    def pairs(self, layer: int) -> np.ndarray:
        network = self.stage.task.network
        return observed_pairs(network, network.layers[layer], self._parts)
