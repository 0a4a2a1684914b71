"""`dynamic=True`: from the groups of the pooled times to each vertex's path."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from jwsbm._data.network import Network
from jwsbm._fitting.degrees import on_simple_graphs
from jwsbm._fitting.dynamic import times
from jwsbm._fitting.estimates import Bundles, observed_pairs
from jwsbm._fitting.outcome import by_k, group_order
from jwsbm._fitting.stages import Stage
from jwsbm._fitting.task import Task
from jwsbm._fitting.variables import Variable, weight_variables
from jwsbm._model.assembly import Assembly, Edges, assemble
from jwsbm._model.terms import Channel
from jwsbm._results.fit import FitData
from jwsbm._results.parameters import LayerModel
from jwsbm.search.changes import Changes, Course, ids_over_time
from jwsbm.search.constants import FINAL_TOLERANCE, IDLE_SPLITS
from jwsbm.search.progress import Progress
from jwsbm.search.targets import Shape

_FAMILIES = {"times": "geometric", "text": "categorical", "score": "normal"}  # of `times.pooled`


def fit_dynamic(
    task: Task, weights: Any, fit_plain: Callable[[Network, Any], FitData], progress: Progress
) -> FitData:
    """Return the best fit. `fit_plain` fits a network of one layer, given its families."""
    network, options = task.network, task.options
    whole, presence = times.side_by_side(network), times.presence_of(network)
    own = replace(task, network=whole, weights=weight_variables(whole, weights, options))
    pool = times.pooled(network, whole.layers[0])
    families = {c.name: _FAMILIES[c.name.split()[0]] for c in pool.layers[0].weights}
    first = fit_plain(pool, families)

    models = [_Model(network, own, presence, progress)]
    if options.degree_corrected and times.existence_in_time(network, whole.layers[0], presence):
        found = times.propensities_in_time(network, whole.layers[0], presence)
        corrected = replace(models[0], task=replace(own, propensities=found))
        if options.degree_corrected != "auto":
            models = [corrected]
        elif found.gain > 0:
            models.insert(0, corrected)
    fits: list[FitData] = []
    for model in models:
        start = fits[0] if fits else first
        labels = start.labels_by_time if fits else start.labels
        fits.append(model.fitted(first, labels, start.group_sides))
        if fits[-1].stopped == "interrupted":
            return fits[0]
    scores = {str(one.degree_corrected): on_simple_graphs(one) for one in fits}
    best = max(fits, key=lambda one: scores[str(one.degree_corrected)])
    return replace(best, comparisons={"degree_corrected": scores} if fits[1:] else {})


@dataclass
class _Model:
    """The model with or without propensities. `task` is on the times side by side."""

    network: Network
    task: Task
    presence: np.ndarray
    progress: Progress

    def fitted(self, first: FitData, labels: np.ndarray, sides: np.ndarray) -> FitData:
        """Search from these labels. What the search does not concern is kept from `first`."""
        search, options = self._search(), self.task.options
        sides_alone = self.network.sides, np.unique(self.network.sides)
        search.from_labels(*sides_alone)
        behind: dict[Shape, float] = {}
        try:
            # Times that differ can hide the groups from parameters that they share.
            starts = (search.from_labels(labels, sides, shared) for shared in (True, False))
            search.climb(max(starts, key=search.rank), round(IDLE_SPLITS * options.effort))
            leader = search.leader()
            task, changed = self.task.revised(leader.mu.argmax(2).ravel())
            if changed:
                # The other K are taken to be as far behind as under the family before.
                behind = {shape: leader.bound - own.bound for shape, own in search.best.items()}
                again = replace(self, task=task)._search()
                again.climb(
                    again.settled(leader._replace(priors=again.from_labels(*sides_alone).priors)), 0
                )
                search = again
            self.task = task
            leader = search.settled(search.leader(), FINAL_TOLERANCE)
        except KeyboardInterrupt:
            return replace(self._result(first, search, search.leader(), {}), stopped="interrupted")
        return self._result(first, search, leader, behind)

    def _assembly(self) -> Assembly:
        task, options, (layer,) = self.task, self.task.options, self.task.network.layers
        learn = options.priors == "learned"
        weights = [variable.observed(learn) for variable in task.weights[0]]
        existence = times.existence_in_time(self.network, layer, self.presence)
        return assemble(
            np,
            [Edges(layer.source, layer.target, layer.missing, weights, existence or False)],
            np.tile(self.network.sides, len(self.presence)),
            self.network.directed,
            alpha=options.alpha,
            degree_corrected=task.propensities or False,
            equal_sizes=options.group_sizes == "equal",
            learn=learn,
        )

    def _search(self) -> Changes:
        task, options = self.task, self.task.options
        return Changes(
            self._assembly(),
            task.placement,
            self.presence == 1,
            task.targets,
            options.alpha,
            options.max_iterations,
            np.random.default_rng(options.seed),
            self.progress,
        )

    def _result(
        self, first: FitData, search: Changes, course: Course, behind: dict[Shape, float]
    ) -> FitData:
        counted = self.presence[..., None] + 1e-9
        mean = (counted * course.mu).sum(0) / counted.sum(0)
        sides, order = group_order(mean, course.sides, self.task)
        mean, mu = (
            np.pad(x, [(0, 0)] * (x.ndim - 1) + [(0, len(sides) - len(course.sides))])[..., order]
            for x in (mean, course.mu)
        )
        stage = Stage.unsearched(self.task, search.assembly)
        (whole,) = _InTime(stage, self, course, mu, sides).layers()
        evidence = {shape: course.bound - lead for shape, lead in behind.items()}
        evidence |= {shape: own.bound for shape, own in search.best.items()}
        sharing = "the same at all times" if course.shared else "each time's own"
        return replace(
            first,
            network=self.network,
            mu=mean,
            mu_by_time=mu,
            stay=course.stay,
            group_sides=sides,
            layers=tuple(self._at(whole, time) for time in range(len(mu))),
            degree_corrected=self.task.propensities is not None,
            stopped="converged" if course.converged else "out of iterations",
            iterations=course.iterations,
            notes=(f"By the evidence, the bundles' parameters are {sharing}.",),
            **by_k(evidence, course.shape, course.bound, sides, mean, self.task),
        )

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
        own = None
        if self.task.propensities is not None and whole.propensities is not None:
            own = self.task.propensities.means[0, :, : len(presence)]
        return LayerModel(
            self.network.layers[time].name,
            whole.edges[time],
            whole.pairs[time],
            whole.rate[time],
            None if whole.rate_posterior is None else whole.rate_posterior[time],
            own,
            weights,
            presence=presence,
        )


class _InTime(Bundles):
    """The bundles of every time."""

    def __init__(
        self, stage: Stage, model: _Model, course: Course, mu: np.ndarray, sides: np.ndarray
    ) -> None:
        self._model, self._mu, own = model, mu, stage.assembly.model
        sums = np.array([self._of_cells(cells) for cells in stage.assembly.channels])
        groups = np.einsum("tnc,tnk->ctk", own.columns.reshape(*mu.shape[:2], -1), mu)
        left, right = own.factors(groups)
        sums[own.channels - own.outer :] += left[..., None] * right[:, :, None]
        ids = ids_over_time(len(mu), len(sides), own.directed, course.shared)
        super().__init__(stage, sides > 0, ids, sums, course.priors)

    def of(self, layer: int, variable: Variable, values: np.ndarray) -> np.ndarray:
        return self._of_cells(Channel(variable.ends[0], variable.ends[1], values))

    def pairs(self, layer: int) -> np.ndarray:
        network, there = self._model.network, self._mu * self._model.presence[..., None]
        return np.array(
            [observed_pairs(network, *own) for own in zip(network.layers, there, strict=True)]
        )

    def _of_cells(self, cells: Channel) -> np.ndarray:
        flat = self._mu.reshape(-1, self._mu.shape[2])
        products = sparse.coo_array((cells.values, cells[:2]), (len(flat),) * 2) @ flat
        return self._mu.swapaxes(1, 2) @ products.reshape(self._mu.shape)
