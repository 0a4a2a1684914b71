"""`weights="correlation"`: from a matrix of correlations to groups that each follow one signal."""

from dataclasses import replace
from typing import Any

import jax
import numpy as np

from jwsbm._compiling import compiled
from jwsbm._data import correlations
from jwsbm._data.correlations import Look
from jwsbm._data.layer import Guess, Layer
from jwsbm._data.network import Network
from jwsbm._fitting import journal
from jwsbm._fitting.estimates import attribute_models, layer_models
from jwsbm._fitting.outcome import by_k, group_order
from jwsbm._fitting.progress import Progress
from jwsbm._fitting.runs import Start, evaluated
from jwsbm._fitting.stages import Stage
from jwsbm._fitting.targets import Shape
from jwsbm._fitting.task import Task
from jwsbm._fitting.variables import weight_variables
from jwsbm._model.factors import Correlations, Factors
from jwsbm._model.terms import FORBIDDEN, padded_sides, room_for
from jwsbm._results.fit import FitData
from jwsbm._results.parameters import FactorModel, LayerModel
from jwsbm._version import __version__
from jwsbm.errors import InputError
from jwsbm.search import factor_moves, rounds, series
from jwsbm.search.partition import Partition
from jwsbm.search.rounds import Scored

_RECORDED = series.State, rounds.State, rounds.Plan, Scored, Partition, Factors
_PATIENCE = len(factor_moves.KINDS) + 1  # idle rounds: one of each kind, and a varied one


def as_correlations(
    network: Network, asked: bool, obstacle: str | None
) -> tuple[Network, Look | None, tuple[str, ...]]:
    """Decide whether the weights are correlations. Return the network to fit, and any warnings.

    The `obstacle` is an option in use that the model cannot be combined with.
    """
    look = correlations.look_of(network)
    if asked:
        return _checked(network, look)
    if look.sure and obstacle is None:
        return correlations.as_undirected(network) or network, look, ()
    cure = f"Leave out {obstacle}, and pass" if obstacle else "If they are, pass"
    warning = Guess(
        "The weights look like correlations, but are fitted as independent of each other, which "
        f"finds groups even in noise. {cure} weights='correlation' (--weights correlation)."
    )
    return network, None, (warning,) if look.perhaps else ()


def _checked(network: Network, look: Look) -> tuple[Network, Look, tuple[str, ...]]:
    folded = correlations.as_undirected(network) if correlations.is_possible(network) else None
    if folded is None or not all(len(layer.source) for layer in folded.layers):
        raise InputError(
            "Correlations are one number for each pair of three or more vertices, the same in both "
            f"directions, and this network ({network.describe()}) is not like that. Give a "
            "symmetric matrix, or the samples themselves with --series, or leave out --weights."
        )
    largest = max(abs(layer.weights[0].values).max() for layer in folded.layers)
    diagonal = np.concatenate([correlations.diagonal_of(layer) for layer in folded.layers])
    varies = len(diagonal) and np.ptp(diagonal) > 0.01 * abs(diagonal).max()
    if not look.sure and (largest > correlations.LARGEST_Z or (varies and diagonal.min() < 5)):
        raise InputError(
            f"These weights are neither correlations nor Fisher's z: they reach {largest:g}, or "
            "their diagonal varies. Divide covariances by both standard deviations, or give the "
            "samples themselves with --series."
        )
    look = look._replace(fisher=bool(look.fisher or largest > 1 + 1e-6))
    least, slack = correlations.least_eigenvalue(
        _pooled(folded, look, correlations.MOST_TESTED), False
    )
    warning = Guess(
        f"No series could have these correlations: the matrix has the eigenvalue {least:.2g}. Was "
        "it thresholded, or made absolute? The groups may then be artefacts. Give the whole matrix."
    )
    return folded, look, (warning,) if least < -slack else ()


def mean_of(network: Network) -> Network:
    """Return the layers' mean correlations as one layer, which gives the same groups as they do."""
    network, look, warnings = _checked(network, correlations.look_of(network))
    mean = _pooled(network, look).astype(float)
    np.fill_diagonal(mean, 1)
    layers = Network.from_matrix(mean, directed=False, zeros="edge").layers
    note = f"The weights are mean correlations over {len(network.layers):,} layers."
    return replace(network, layers=layers, notes=(*network.notes, *warnings, note))


def _pooled(network: Network, look: Look, most: int | None = None) -> np.ndarray:
    """Return the layers' mean correlations, which is all that shared parameters read of them."""
    total: Any = 0
    count: Any = 0
    for layer in network.layers:
        matrix = correlations.matrix_of(layer, network.n, most)
        count = count + ~np.isnan(matrix)
        total = total + np.nan_to_num(np.tanh(matrix) if look.fisher else matrix, copy=False)
    with np.errstate(invalid="ignore"):
        return np.divide(total, count, dtype=np.float32)


def fit_correlations(task: Task, look: Look, record: dict[str, Any], progress: Progress) -> FitData:
    """Return the best fit of a task whose weights are correlations."""
    search, stopped = _Search(task, look, progress), "converged"
    try:
        search.run()
    except KeyboardInterrupt:
        if not search.best:
            raise
        stopped = "interrupted"
    task, best = search.task, search.leader()
    mu, covariance = map(np.asarray, compiled(series.probabilities)(search.data, best))
    k = int(best.partition.k)
    sides, order = group_order(mu[:, :k], np.zeros(k, np.int32), task)
    mu = np.pad(mu[:, :k], ((0, 0), (0, len(sides) - k)))[:, order]
    factors = _factor_model(best, covariance, order, look, task.options.samples is None)
    stage, layers = _described(task, factors, mu, sides)
    evidence = {shape: float(found.evidence) for shape, found in search.best.items()}
    return FitData(
        network=task.network,
        mu=mu,
        group_sides=sides,
        group_names=task.known.names if task.known else (),
        known=task.known.log_prior if task.known else None,
        layers=layers,
        attributes=attribute_models(stage, mu),
        alpha=None,
        degree_corrected=False,
        stopped=stopped,
        iterations=search.rounds,
        comparisons={},
        notes=(),
        options=record,
        version=__version__,
        **by_k(evidence, (k, 0), float(best.evidence), sides, mu, task),
    )


class _Search:
    """Drives the rounds from the host, and keeps the `best` labels of each shape at the last T."""

    def __init__(self, task: Task, look: Look, progress: Progress) -> None:
        self.task, self._progress, self.rounds = task, progress, 0
        self._rng = np.random.default_rng(task.options.seed)
        self.best: dict[Shape, Scored] = {}
        matrix = _pooled(task.network, look)
        numbers = (~np.isnan(matrix)).sum(), task.options.samples or 0
        filled = correlations.completed(matrix)[0].astype(task.placement.narrow)
        given = self._model(), filled, *np.array(numbers, task.placement.wide)
        self.data: Correlations = jax.device_put(Correlations(*given))  # type: ignore[arg-type]

    def run(self) -> None:
        """Climb from each start, choose the attributes' families, and visit the other K."""
        task, bounds = self.task, self.task.targets.bounds
        given = [self._allowed(start.mu.argmax(1)) for start in task.starts]
        for labels in given:
            self._climb(labels, bounds, cuts=False)
        complete = task.known is not None and task.known.complete
        for _ in range(
            1 if task.options.restarts is None else max(task.options.restarts, not given)
        ):
            self._climb(self._allowed(task.network.sides), bounds, cuts=not complete)
        self.task, changed = task.revised(self.leader().partition.labels)
        if changed:
            labels, self.best = self.leader().partition.labels, {}
            self.data = replace(self.data, model=self._model())
            self._climb(labels, bounds, cuts=False)
        seen: set[Shape] = set()
        while others := sorted(self._wanted() - seen):
            seen.add(others[0])
            self._visit(others[0])

    def leader(self) -> Scored:
        """Return the best labels of a wanted shape, or else of one that fits into such a shape."""
        targets = self.task.targets
        return max(
            self.best.items(),
            key=lambda one: (one[0] in targets, bool(targets.holding(one[0])), one[1].evidence),
        )[1]

    def _wanted(self) -> set[Shape]:
        targets, shape = self.task.targets, (int(self.leader().partition.k), 0)
        one_group = [(1, 0)] * targets.possible((1, 0))
        return {*(targets.listed or targets.around(shape)), *one_group} - {shape}

    def _visit(self, shape: Shape) -> None:
        """Cut or merge the nearest labels to this shape, at the present T."""
        near = min(self.best, key=lambda met: (abs(met[0] - shape[0]), -self.best[met].evidence))
        start = self._with_room(self.best[near], shape[0])
        state = compiled(series.at_k)(start, rounds.plan_of(self._seed()), np.int32(shape[0]))
        self._step(state, patience=len(factor_moves.KINDS))

    def _climb(self, labels: np.ndarray, bounds: tuple[Shape, Shape], cuts: bool) -> None:
        k = max(labels.max() + 1, self.task.targets.least[0])
        sides = padded_sides(np.zeros(k, np.int32), room_for(2 * max(k, bounds[0][0])))
        plan, labels = rounds.plan_of(self._seed(), *bounds), labels.astype(np.int32)
        state = compiled(series.init)(
            self.data, Partition(labels, labels, sides), plan, np.bool_(cuts)
        )
        while state.climb.going:
            state = self._step(state, max(round(self.task.options.effort * _PATIENCE), 1))
            best = self._with_room(state.climb.best, int(state.climb.best.partition.k))
            state = state._replace(climb=state.climb._replace(best=best))
        # Further starts are compared at the T that this one ended with.
        self.data = replace(self.data, samples=state.climb.best.priors.samples)

    def _step(self, state: series.State, patience: int) -> series.State:
        counts = np.array([patience, len(factor_moves.KINDS), self.task.network.n], np.int32)
        arguments = self.data, rounds.Goal(*counts), jax.tree.map(np.asarray, state)
        step = journal.remembered(lambda: compiled(series.step)(*arguments), *_RECORDED)
        state, trial = jax.tree.map(np.asarray, step)
        shape, self.rounds = (int(trial.partition.k), 0), self.rounds + 1
        if any(found.priors.samples != trial.priors.samples for found in self.best.values()):
            self.best = {}
        if shape not in self.best or trial.evidence > self.best[shape].evidence:
            self.best[shape] = trial
        self._progress(f"Splitting and merging, K = {shape[0]}")
        return state

    def _with_room(self, found: Scored, k: int) -> Scored:
        sides = found.partition.sides
        sides = padded_sides(sides, max(len(sides), room_for(2 * k)))
        return found._replace(partition=found.partition._replace(sides=sides))

    def _allowed(self, labels: np.ndarray) -> np.ndarray:
        """Return the labels with the known ones first, and each vertex where it may be."""
        if (known := self.task.known) is None:
            return np.unique(labels, return_inverse=True)[1]
        free = (known.log_prior > FORBIDDEN).all(1) & (
            len(known.names) < self.task.targets.bounds[1][0]
        )
        others = np.minimum(len(known.names) + labels, self.task.targets.bounds[1][0] - 1)
        return np.where(free, others, known.log_prior[:, :-1].argmax(1))

    def _model(self) -> Any:
        """Return the model of the groups, the known labels and the attributes alone."""
        alone = replace(self.task, network=replace(self.task.network, layers=()), weights=[])
        return self.task.placement.widened(alone.assembly().model)

    def _seed(self) -> np.uint32:
        return self._rng.integers(2**32, dtype=np.uint32)


def _factor_model(
    found: Scored, covariance: np.ndarray, order: np.ndarray, look: Look, estimated: bool
) -> FactorModel:
    """Return the factors with variances of 1, the shared one uncorrelated with the others."""
    (labels, _, _), factors, _ = found
    own, shared = np.asarray(factors.mean, float).T
    unit = np.sqrt(covariance[-1, -1]) * bool(factors.has_shared)
    lean = covariance[order, -1] / unit if unit else np.zeros(len(order))
    left = covariance[np.ix_(order, order)] - np.outer(lean, lean)
    labels = np.argsort(order)[labels]
    # A factor's sign is free, and is taken so that its series mostly follow it.
    units = np.sqrt(left.diagonal().clip(1e-12))
    units *= np.where(np.bincount(labels, own, len(order)) < 0, -1, 1)
    between = (left / np.outer(units, units)).clip(-1, 1)
    np.fill_diagonal(between, 1)
    shared = unit * shared + lean[labels] * own
    shared = np.copysign(1, shared.sum()) * shared if unit else None
    given = float(factors.samples), estimated, look.fisher
    return FactorModel(labels, own * units[labels], shared, between, *given)


def _described(
    task: Task, factors: FactorModel, mu: np.ndarray, sides: np.ndarray
) -> tuple[Stage, tuple[LayerModel, ...]]:
    """Return each bundle's mean, and the spread of its weights about what the factors expect."""

    def left_of(layer: Layer) -> Layer:
        (column,), offset = layer.weights, factors.offset(layer.source, layer.target)
        return replace(layer, weights=(replace(column, values=column.values - offset),))

    network = replace(task.network, layers=tuple(map(left_of, task.network.layers)))
    options = replace(task.options, priors="fixed", degree_corrected=False, dequantise=False)
    weights = weight_variables(network, "normal", options)
    stage = Stage.unsearched(replace(task, network=network, options=options, weights=weights))
    run = evaluated(stage.assembly, Start(mu, sides), None)
    layers = layer_models(stage, run, mu, np.arange(len(sides)))
    return stage, tuple(
        replace(layer, weights=(replace(layer.weights[0], factors=factors),)) for layer in layers
    )
