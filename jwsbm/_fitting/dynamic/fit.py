"""`dynamic=True`: from the groups of the pooled times to each vertex's path."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from jwsbm._data.network import Network
from jwsbm._fitting.baseline import evidence_without_groups
from jwsbm._fitting.constants import FINAL_TOLERANCE, IDLE_SPLITS, REVISIONS
from jwsbm._fitting.contest import on_simple_graphs
from jwsbm._fitting.dynamic import times
from jwsbm._fitting.dynamic.search import PathSearch, TimeRun, ids_over_time
from jwsbm._fitting.estimates import Bundles, attribute_models, observed_pairs
from jwsbm._fitting.hierarchy.agglomerate import Groups
from jwsbm._fitting.hierarchy.levels import best_levels
from jwsbm._fitting.hierarchy.nested import Nested, compared, in_order, with_levels
from jwsbm._fitting.hierarchy.scorer import Levels, Scorer
from jwsbm._fitting.outcome import by_k, group_order
from jwsbm._fitting.progress import Progress
from jwsbm._fitting.stages import Stage
from jwsbm._fitting.task import Task
from jwsbm._fitting.variable import Variable
from jwsbm._fitting.variables import weight_variables
from jwsbm._model import priors as prior_tools
from jwsbm._model.assembly import Assembly
from jwsbm._model.terms import Channel, Sums
from jwsbm._results.fit import FitData
from jwsbm._results.parameters import LayerModel

_FAMILIES = {"times": "geometric", "text": "categorical", "score": "normal"}  # of `times.pooled`


def fit_dynamic(
    task: Task, weights: Any, fit_plain: Callable[[Network, Any], FitData], progress: Progress
) -> FitData:
    """Return the best fit. `fit_plain` fits a network of one layer, given its families."""
    network, options = task.network, task.options
    copies, presence = times.side_by_side(task), times.presence_of(network)
    whole = copies.network
    copies = replace(copies, weights=weight_variables(whole, weights, options, times=copies.times))
    pool = times.pooled(network, whole.layers[0])
    families = {c.name: _FAMILIES[c.name.split()[0]] for c in pool.layers[0].weights}
    first = fit_plain(pool, families)
    if options.strength_corrected == "auto" and first.strength_corrected:
        weights = [one.with_strengths() if one.movable else one for one in copies.weights[0]]
        copies = replace(copies, weights=[weights])

    tasks = [copies]
    if task.covariates is not None:  # Its propensities are chosen with the slopes.
        progress("Fitting the covariates")
        tasks = [times.with_covariates(copies, task, presence)]
    elif options.degree_corrected and times.existence_in_time(network, whole.layers[0], presence):
        found = times.propensities_in_time(network, whole.layers[0], presence)
        if options.degree_corrected != "auto":
            tasks = [replace(copies, propensities=found)]
        elif found.gain > 0:
            tasks.insert(0, replace(copies, propensities=found))
    fits: list[FitData] = []
    for one in tasks:
        start = fits[0] if fits else first
        labels = start.labels_by_time if fits else start.labels
        fits.append(
            _Model(network, one, presence, progress).fitted(first, labels, start.group_sides)
        )
        if fits[-1].stopped == "interrupted":
            return fits[0]
    scores = {str(one.degree_corrected): on_simple_graphs(one) for one in fits}
    best = max(fits, key=lambda one: scores[str(one.degree_corrected)])
    compared_too = {"degree_corrected": scores} if fits[1:] else {}
    return replace(best, comparisons=best.comparisons | compared_too)


@dataclass
class _Model:
    """The model with or without propensities. `task` is on the times side by side."""

    network: Network
    task: Task
    presence: np.ndarray
    progress: Progress

    def fitted(self, first: FitData, labels: np.ndarray, sides: np.ndarray) -> FitData:
        """Search from these labels. What the search does not concern is kept from `first`."""
        options = self.task.options
        if any(one.levels for one in self.task.weights[0]) or self.task.covariates is not None:
            # Strengths and slopes that were fitted without groups would hide some of them.
            self.task = self.task.revised(np.broadcast_to(labels, self.presence.shape).ravel())[0]
        search = self._search(self.task)
        try:
            # Times that differ can hide the groups from parameters that they share.
            shared, apart = (search.from_labels(labels, sides, share) for share in (True, False))
            start = apart if search.is_better(apart, shared) else shared
            search.climb(start, round(IDLE_SPLITS * options.effort))
            for _ in range(REVISIONS):
                task, changed = self.task.revised(search.leader().mu.argmax(2).ravel())
                search, self.task = self._again(search, task) if changed else search, task
                if not changed:
                    break
            leader = search.settled(search.leader(), FINAL_TOLERANCE)
            nested = self._nested(search.assembly, leader) if options.nested else None
        except KeyboardInterrupt:
            if not search.best:
                raise
            return replace(self._result(first, search, search.leader()), stopped="interrupted")
        return self._result(first, search, leader, nested)

    def _again(self, before: PathSearch, task: Task) -> PathSearch:
        """Run a changed model from the best paths of the one before, at each K that is reported."""
        search, leader = self._search(task), before.leader()
        fixed = prior_tools.fixed(search.assembly.model)
        for shape, run in before.best.items():
            near = abs(len(run.sides) - len(leader.sides)) <= 1
            if near or shape in (task.targets.listed or ()):
                search.settled(run._replace(priors=fixed))
        search.climb(search.leader(), 0)
        return search

    def _search(self, task: Task) -> PathSearch:
        options, (layer,) = task.options, task.network.layers
        existence = times.existence_in_time(self.network, layer, self.presence)
        assembly = task.assembly(np.tile(self.network.sides, task.times), existence or False)
        rng = np.random.default_rng(options.seed)
        given = assembly, task.placement, task.targets, options.max_iterations, rng, self.progress
        search = PathSearch(*given, self.presence == 1, options.alpha)
        if task.known is None:
            search.from_labels(self.network.sides, np.unique(self.network.sides))
        return search

    def _nested(self, assembly: Assembly, run: TimeRun) -> Nested:
        """Find the levels above a run's groups. The paths stay those of the flat model."""
        model = assembly.model
        pooled = Sums(run.bundles.sum(1), model.columns.T @ run.mu.reshape(model.n, -1))
        score = Scorer(model, *run.table(model.directed), run.sides)
        best, tried = best_levels(Groups.of_sums(model, pooled, run.sides), score, self.progress)
        nested = compared(score, run.priors, run.bound, run.bound, tried)
        return nested if len(best.levels) > 1 else nested._replace(levels=best.levels)

    def _result(
        self, first: FitData, search: PathSearch, run: TimeRun, nested: Nested | None = None
    ) -> FitData:
        task, counted = self.task, self.presence[..., None] + 1e-9
        mean = (counted * run.mu).sum(0) / counted.sum(0)
        sides, order = group_order(mean, run.sides, task)
        mean, mu = (
            np.pad(x, [(0, 0)] * (x.ndim - 1) + [(0, len(sides) - len(run.sides))])[..., order]
            for x in (mean, run.mu)
        )
        stage = Stage.unsearched(task, search.assembly)
        levels = nested and in_order(nested.levels, order)
        (whole,) = _InTime(stage, self, run, mu, sides, levels).layers()
        evidence = {shape: other.bound for shape, other in search.best.items()}
        if task.known is not None:
            evidence[1, int(self.network.bipartite)] = evidence_without_groups(stage, run.shape)
        sharing = "the same at all times" if run.shared else "each time's own"
        fit = replace(
            first,
            network=self.network,
            mu=mean,
            mu_by_time=mu,
            stay=run.stay,
            group_sides=sides,
            layers=tuple(self._at(whole, time) for time in range(len(mu))),
            attributes=attribute_models(stage, mu.reshape(-1, len(sides))),
            degree_corrected=whole.propensities is not None,
            stopped="converged" if run.converged else "out of iterations",
            iterations=run.iterations,
            notes=(f"By the evidence, the bundles' parameters are {sharing}.",),
            **by_k(evidence, run.shape, run.bound, sides, mean, task),
        )
        return fit if nested is None else with_levels(fit, nested, order)

    def _at(self, whole: LayerModel, time: int) -> LayerModel:
        """Return one time's part of a model whose arrays have an axis of times."""
        size, presence = whole.rate[time].size, self.presence[time]
        weights = tuple(
            replace(
                one,
                posterior=one.posterior.at(slice(time * size, (time + 1) * size)),
                count=one.count[time],
                mean=one.mean[time],
                smoothed=one.smoothed[time],
            )
            for one in whole.weights
        )
        propensities = whole.propensities
        if self.task.propensities is not None:
            propensities = self.task.propensities.means[0]
        return LayerModel(
            self.network.layers[time].name,
            whole.edges[time],
            whole.pairs[time],
            whole.rate[time],
            None if whole.rate_posterior is None else whole.rate_posterior[time],
            None if propensities is None else propensities[:, : len(presence)],
            weights,
            whole.effects,
            presence=presence,
        )


class _InTime(Bundles):
    """The bundles of every time."""

    def __init__(
        self,
        stage: Stage,
        fitted: _Model,
        run: TimeRun,
        mu: np.ndarray,
        sides: np.ndarray,
        levels: Levels | None,
    ) -> None:
        self._model, self._mu, model = fitted, mu, stage.assembly.model
        sums = np.array([self._of_cells(cells) for cells in stage.assembly.channels])
        groups = np.einsum("tnc,tnk->ctk", model.columns.reshape(*mu.shape[:2], -1), mu)
        left, right = model.factors(groups)
        sums[model.channels - model.outer :] += left[..., None] * right[:, :, None]
        ids = ids_over_time(len(mu), len(sides), model.directed, run.shared)
        super().__init__(stage, sides > 0, ids, sums, run.priors, levels)

    def of(self, layer: int, variable: Variable, values: np.ndarray) -> np.ndarray:
        return self._of_cells(Channel(variable.ends[0], variable.ends[1], values))

    def pairs(self, layer: int) -> np.ndarray:
        network, there = self._model.network, self._mu * self._model.presence[..., None]
        return np.array(
            [observed_pairs(network, *time) for time in zip(network.layers, there, strict=True)]
        )

    def _of_cells(self, cells: Channel) -> np.ndarray:
        flat = self._mu.reshape(-1, self._mu.shape[2])
        products = sparse.coo_array((cells.values, cells[:2]), (len(flat),) * 2) @ flat
        return self._mu.swapaxes(1, 2) @ products.reshape(self._mu.shape)
