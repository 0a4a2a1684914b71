"""The search for groups that change: VB on paths, with splits and merges of whole groups."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from scipy import sparse

from jwsbm._compiling import kept, padded_size
from jwsbm._fitting import constants as c
from jwsbm._fitting.climbing import Climber, climbed
from jwsbm._fitting.dense.signals import Signals, blended
from jwsbm._fitting.hierarchy.agglomerate import Groups, candidates, disjoint
from jwsbm._fitting.targets import Shape, shape_of
from jwsbm._model import priors as prior_tools
from jwsbm._model.objective import by_ids
from jwsbm._model.priors import Priors
from jwsbm._model.terms import Sums, are_within, bundle_ids, padded_sides, places
from jwsbm.inference import layout
from jwsbm.inference.loop import solve
from jwsbm.inference.timeline import Paths, Timeline, stays_and_leaves
from jwsbm.search.rounds import LEAST_GAIN
from jwsbm.search.splits import ON_WEIGHTS, POWER_STEPS


class TimeRun(NamedTuple):
    """Every vertex's way through the groups, and the model that it is under.

    With `shared`, all times have the same bundles' parameters. The fields from `mu` on are set once
    VB has run.
    """

    paths: Paths
    sides: np.ndarray
    priors: Priors
    shared: bool
    mu: np.ndarray = np.zeros(0)
    bundles: np.ndarray = np.zeros(0)
    stay: float = 1.0
    bound: float = -np.inf
    iterations: int = 0
    converged: bool = False

    @property
    def shape(self) -> Shape:
        """The number of groups on each side."""
        return shape_of(self.sides)

    def table(self, directed: bool) -> tuple[np.ndarray, np.ndarray]:
        """Return a row of sums for each set of parameters, and whether it lies within groups."""
        ids = ids_over_time(len(self.mu), len(self.sides), directed, self.shared)
        return by_ids(ids, self.bundles), are_within(ids)


def ids_over_time(times: int, k: int, directed: bool, shared: bool) -> np.ndarray:
    """Number the bundles of all times, times × K × K."""
    era = np.arange(times)[:, None, None] * (not shared)
    return era * places(k, directed) + bundle_ids(k, directed, None)


@dataclass
class PathSearch(Climber):
    """Searches one model, whose vertices are those of each time in turn. `present` is times × n."""

    present: np.ndarray
    alpha: float | None

    def from_labels(self, labels: np.ndarray, sides: np.ndarray, shared: bool = True) -> TimeRun:
        """Run from labels that the vertices lean towards: one each, or one for each time."""
        leaning = np.broadcast_to(labels, self.present.shape)[..., None] == np.arange(len(sides))
        stickiness = np.log(c.FIRST_STAY / (1 - c.FIRST_STAY) * np.maximum(shape_of(sides), 2) / 2)
        paths, fixed = (
            Paths(c.LEANING * leaning, stickiness),
            prior_tools.fixed(self.assembly.model),
        )
        return self.settled(TimeRun(paths, sides, fixed, shared))

    def settled(self, run: TimeRun, tolerance: float = c.SEARCH_TOLERANCE) -> TimeRun:
        """Run, drop the groups that are left empty, learn the priors, and remember the result."""
        most = self.max_iterations
        most = min(most, c.TRIAL_ITERATIONS) if tolerance == c.SEARCH_TOLERANCE else most
        for _ in range(1 + c.REVISIONS):
            ran = self._run(run, most, tolerance)
            if not np.isfinite(ran.bound):
                return ran._replace(bound=-np.inf)
            run = self._relearned(ran)
            filled = np.isin(np.arange(len(ran.sides)), ran.mu.argmax(2)[self.present])
            filled[: self.assembly.model.named] = True
            filled |= ~np.isin(ran.sides, ran.sides[filled])
            if not filled.all():
                paths = run.paths._replace(field=run.paths.field[..., filled])
                return self.settled(run._replace(paths=paths, sides=ran.sides[filled]), tolerance)
            if run.bound - ran.bound < self._margin:
                break
        self.keep(run)
        return run

    def climb(self, start: TimeRun, patience: int) -> None:
        """Merge while that gains, and split and merge until `patience` rounds in a row are idle."""

        def rounds(run: TimeRun) -> Iterator[TimeRun]:
            for idle in range(patience if np.isfinite(run.bound) else 0):
                yield self._merged(self._split(run, roles=idle % 2 == 1))

        climbed(self._merged(start), rounds, partial(self.is_better, margin=self._margin))

    @property
    def _margin(self) -> float:
        return LEAST_GAIN * self.present.sum()

    @cached_property
    def _problem(self) -> layout.Problem:
        return layout.for_vb(self.assembly.model, self.assembly.channels, self.placement, False)

    def _run(self, run: TimeRun, most: int, tolerance: float) -> TimeRun:
        (times, n, k), wide = run.paths.field.shape, self.placement.wide
        self.report(f"Following the groups in time, K = {k}")
        extra = padded_size(k, *c.PATHS_ROOM) - k
        field = np.pad(run.paths.field, ((0, 0), (0, 0), (0, extra))).astype(wide)
        paths = Paths(field, np.asarray(run.paths.stickiness, wide))
        sides = padded_sides(run.sides, k + extra)
        priors = self.placement.widened(run.priors.tau)
        problem = replace(self._problem, model=self._problem.model.with_priors(priors))
        timeline = Timeline(problem, jnp.asarray(np.arange(times) * (not run.shared), np.int32))
        state, iterations, converged, _ = kept(solve, vectorised=True)(
            timeline, np.zeros((times * n, 0)), sides, np.int32(most), tolerance, paths
        )
        vertices = self.assembly.model.sides[:n]
        stayed, left, _ = stays_and_leaves(np.asarray(state.stays), vertices, times, run.sides)
        return run._replace(
            paths=Paths(np.asarray(state.paths.field)[..., :k], np.asarray(state.paths.stickiness)),
            mu=np.asarray(state.mu)[..., :k],
            bundles=np.asarray(state.bundles, float).swapaxes(0, 1)[..., :k, :k],
            stay=float((stayed + 1) / (stayed + left.sum() + 2)) if max(run.shape) > 1 else 1.0,
            bound=float(state.bound - run.priors.price),
            iterations=int(iterations),
            converged=bool(converged),
        )

    def _relearned(self, run: TimeRun) -> TimeRun:
        """Return the run under the priors, and the sharing between times, that suit its sums."""
        model = self.assembly.model
        rest = run.bound - prior_tools.evidence(model, run.priors, *run.table(model.directed))

        def under(shared: bool) -> TimeRun:
            table = run._replace(shared=shared).table(model.directed)
            priors = prior_tools.learned(model, *table)
            bound = rest + prior_tools.evidence(model, priors, *table)
            return run._replace(priors=priors, shared=shared, bound=bound)

        return max(under(True), under(False), key=lambda one: one.bound + c.STRONG * one.shared)

    def _merged(self, start: TimeRun) -> TimeRun:
        """Merge the pairs that promise a gain or, failing that, the best one, while it gains."""

        def merges(run: TimeRun) -> Iterator[TimeRun]:
            return (self.settled(_joined(run, pairs)) for pairs in self._merges(run))

        return climbed(start, merges, self.is_better) if np.isfinite(start.bound) else start

    def _merges(self, run: TimeRun) -> list[list[tuple[int, int]]]:
        """Return sets of disjoint pairs to try, ranked on the sums of all times together."""
        model, (times, _, k) = self.assembly.model, run.mu.shape
        columns = model.columns.T @ run.mu.reshape(-1, k)
        # Paths cost far less than a label for each time would.
        columns[0] *= 1 / times + 1 - run.stay
        groups = Groups.of_sums(model, Sums(run.bundles.sum(1), columns), run.sides, run.priors)
        pairs, spare = candidates(groups, run.sides), np.subtract(run.shape, self.targets.bounds[0])
        pairs = pairs[(pairs[:, 1] >= model.named) & (spare[run.sides[pairs[:, 0]]] > 0)]
        if not len(pairs):
            return []
        gains = groups.gains(pairs)
        ranked = pairs[np.argsort(-gains, kind="stable")]
        most = spare[np.unique(run.sides[pairs])].min()
        many = list(disjoint(ranked[: np.count_nonzero(gains > 0)]))[:most]
        best = list(disjoint(ranked[:1]))
        return [many, best] if len(many) > 1 else [best]

    def _split(self, run: TimeRun, roles: bool) -> TimeRun:
        """Cut every group by the sign of a vector that follows the edges and is smooth in time."""
        labels, k = run.mu.argmax(2).ravel(), len(run.sides)
        matrix = self._signal
        if not roles and not run.sides.any():
            matrix = matrix.tocoo()
            inside = matrix.data * (labels[matrix.row] == labels[matrix.col])
            matrix = sparse.csr_array((inside, (matrix.row, matrix.col)), matrix.shape)

        def smoothed(x: np.ndarray) -> np.ndarray:
            x = x.reshape(self.present.shape)
            ways = np.stack([x, x[::-1]], 1)
            for before, now in pairwise(ways):
                now += c.FIRST_STAY * before
            return (ways[:, 0] + ways[::-1, 1] - x).ravel()

        mass = smoothed(abs(matrix).sum(1))
        mass += mass.mean() / 2 + 1e-9

        def standard(x: np.ndarray) -> np.ndarray:
            total = np.bincount(labels, mass, k) + 1e-30
            x = x - (np.bincount(labels, mass * x, k) / total)[labels]
            return x / np.sqrt(np.bincount(labels, mass * x * x, k) / total + 1e-30)[labels]

        x = np.tile(self.rng.normal(size=self.present.shape[1]), len(self.present))
        for _ in range(POWER_STEPS):
            x = standard(standard(smoothed(matrix @ x) / mass) + (not roles) * x / 2)
        halves = (labels + k * (x > 0)).reshape(self.present.shape)
        return self.from_labels(halves, np.tile(run.sides, 2), run.shared)

    @cached_property
    def _signal(self) -> sparse.csr_array:
        """The edges and the weights' first statistics, as one symmetric matrix."""
        n, signals = self.assembly.model.n, Signals(self.assembly, self.alpha, False).all
        first = [signal for signal in signals if signal.rank < 2]
        if not first:
            return sparse.csr_array((n, n))
        factors = [signal.emphasis * ON_WEIGHTS**signal.rank for signal in first]
        cells = blended([signal.cells for signal in first], factors)
        matrix = sparse.csr_array((cells.values, cells[:2]), (n, n))
        return matrix + matrix.T


def _joined(run: TimeRun, pairs: list[tuple[int, int]]) -> TimeRun:
    """Return the start of a run in which the second group of each pair has joined the first."""
    (a, b), field = np.transpose(pairs), run.paths.field.copy()
    field[..., a] = np.maximum(field[..., a], field[..., b])
    paths = run.paths._replace(field=np.delete(field, b, 2))
    return run._replace(paths=paths, sides=np.delete(run.sides, b))
