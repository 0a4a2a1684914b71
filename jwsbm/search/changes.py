"""The search for groups that change: VB on paths, with splits and merges of whole groups."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from scipy import sparse

from jwsbm._compiling import kept, padded_size
from jwsbm._model import priors as prior_tools
from jwsbm._model import sums as host
from jwsbm._model.assembly import Assembly
from jwsbm._model.priors import Priors
from jwsbm._model.terms import PADDING, bundle_ids, places
from jwsbm.inference import layout
from jwsbm.inference.loop import solve
from jwsbm.inference.timeline import Paths, Timeline, stays_and_leaves
from jwsbm.search import constants as c
from jwsbm.search.agglomerate import by_place
from jwsbm.search.merges import gains, matched, similar
from jwsbm.search.partition import Partition
from jwsbm.search.starts.signals import Signals
from jwsbm.search.targets import Shape, Targets, shape_of


class Course(NamedTuple):
    """Every vertex's way through the groups, and the model that it is under.

    With `shared`, all times have the same bundles' parameters. The fields from `mu` on are those of
    the run that ended here.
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


def ids_over_time(times: int, k: int, directed: bool, shared: bool) -> np.ndarray:
    """Number the bundles of all times, times × K × K."""
    era = np.arange(times)[:, None, None] * (not shared)
    return era * places(k, directed) + bundle_ids(k, directed, None)


@dataclass
class Changes:
    """Searches one model, whose vertices are those of each time in turn. `present` is times × n."""

    assembly: Assembly
    placement: layout.Placement
    present: np.ndarray
    targets: Targets
    alpha: float | None
    max_iterations: int
    rng: np.random.Generator
    report: Callable[[str], None]

    def __post_init__(self) -> None:
        self.best: dict[Shape, Course] = {}

    def leader(self) -> Course:
        """Return the best course for a wanted K. At a fixed K, one that fills it comes first."""
        if self.targets.fixed and self.targets.smallest in self.best:
            return self.best[self.targets.smallest]
        wanted = [own for shape, own in self.best.items() if self.targets.holding(shape)]
        return max(wanted or self.best.values(), key=lambda own: own.bound)

    def from_labels(self, labels: np.ndarray, sides: np.ndarray, shared: bool = True) -> Course:
        """Run from labels that the vertices lean towards: one each, or one for each time."""
        leaning = np.broadcast_to(labels, self.present.shape)[..., None] == np.arange(len(sides))
        stickiness = np.log(c.FIRST_STAY / (1 - c.FIRST_STAY) * np.maximum(shape_of(sides), 2) / 2)
        paths, fixed = (
            Paths(c.LEANING * leaning, stickiness),
            prior_tools.fixed(self.assembly.terms),
        )
        return self.settled(Course(paths, sides, fixed, shared))

    def settled(self, course: Course, tolerance: float = c.SEARCH_TOLERANCE) -> Course:
        """Run, drop the groups that are left empty, learn the priors, and remember the result."""
        most = self.max_iterations
        most = min(most, c.TRIAL_ITERATIONS) if tolerance == c.SEARCH_TOLERANCE else most
        for _ in range(1 + c.REVISIONS):
            ran = self._run(course, most, tolerance)
            if not np.isfinite(ran.bound):
                return ran._replace(bound=-np.inf)
            course = self._relearned(ran)
            filled = np.isin(np.arange(len(ran.sides)), ran.mu.argmax(2)[self.present])
            filled |= ~np.isin(ran.sides, ran.sides[filled])
            if not filled.all():
                paths = course.paths._replace(field=course.paths.field[..., filled])
                return self.settled(
                    course._replace(paths=paths, sides=ran.sides[filled]), tolerance
                )
            if course.bound - ran.bound < self._margin:
                break
        if course.shape not in self.best or course.bound > self.best[course.shape].bound:
            self.best[course.shape] = course
        return course

    def climb(self, current: Course, patience: int) -> None:
        """Merge while that gains, and split and merge until `patience` rounds in a row are idle."""
        current, idle = self._merged(current), 0
        while idle < patience:
            trial = self._merged(self._split(current, roles=bool(idle % 2)))
            rank, before = self.rank(trial), self.rank(current)
            idle = 0 if rank > (before[0], before[1] + self._margin) else idle + 1
            current = trial if rank > before else current

    def rank(self, course: Course) -> tuple[int, float]:
        """Put first the courses that are nearest to a wanted K, and then by their evidence."""
        least, most = self.targets.bounds
        away = np.maximum(np.subtract(least, course.shape), np.subtract(course.shape, most))
        return -int(away.clip(0).sum()), course.bound

    @property
    def _margin(self) -> float:
        return c.LEAST_GAIN * self.present.sum()

    @cached_property
    def _problem(self) -> layout.Problem:
        return layout.for_vb(self.assembly.model, self.assembly.channels, self.placement, False)

    def _run(self, course: Course, most: int, tolerance: float) -> Course:
        (times, n, k), wide = course.paths.field.shape, self.placement.wide
        self.report(f"Following the groups in time, K = {k}")
        extra = padded_size(k, *c.PATHS_ROOM) - k
        field = np.pad(course.paths.field, ((0, 0), (0, 0), (0, extra))).astype(wide)
        paths = Paths(field, np.asarray(course.paths.stickiness, wide))
        sides = np.pad(course.sides, (0, extra), constant_values=PADDING).astype(np.int32)
        priors = tuple(own.astype(wide) for own in self.assembly.stacked(course.priors.tau))
        problem = replace(self._problem, model=self._problem.model.with_priors(priors))
        timeline = Timeline(problem, jnp.asarray(np.arange(times) * (not course.shared), np.int32))
        state, iterations, converged, _ = kept(solve)(
            timeline, np.zeros((times * n, 0)), sides, np.int32(most), tolerance, paths
        )
        vertices = self.assembly.model.sides[:n]
        stayed, left, _ = stays_and_leaves(np.asarray(state.stays), vertices, times, course.sides)
        return course._replace(
            paths=Paths(np.asarray(state.paths.field)[..., :k], np.asarray(state.paths.stickiness)),
            mu=np.asarray(state.mu)[..., :k],
            bundles=np.asarray(state.bundles, float).swapaxes(0, 1)[..., :k, :k],
            stay=float((stayed + 1) / (stayed + left.sum() + 2)) if max(course.shape) > 1 else 1.0,
            bound=float(state.bound) - course.priors.price,
            iterations=int(iterations),
            converged=bool(converged),
        )

    def _relearned(self, course: Course) -> Course:
        """Return the course under the priors, and the sharing between times, that suit its sums."""
        terms, (times, _, k) = self.assembly.terms, course.mu.shape

        def table(shared: bool) -> tuple[np.ndarray, np.ndarray]:
            ids = ids_over_time(times, k, self.assembly.model.directed, shared)
            return host.by_ids(ids, course.bundles)

        def under(shared: bool) -> Course:
            priors = prior_tools.learned(terms, *table(shared))
            bound = rest + prior_tools.evidence(terms, priors, *table(shared))
            return course._replace(priors=priors, shared=shared, bound=bound)

        rest = course.bound - prior_tools.evidence(terms, course.priors, *table(course.shared))
        return max(under(True), under(False), key=lambda own: own.bound + c.STRONG * own.shared)

    def _merged(self, course: Course) -> Course:
        """Merge the pairs that promise a gain or, failing that, the best one, while it gains."""
        least, most = self.targets.bounds
        while np.isfinite(course.bound) and len(pairs := similar(own := self._pooled(course))):
            gain, k = gains(own, pairs), len(course.sides)
            best = np.where(gain == gain.max(), 1.0, np.minimum(gain, -1))
            options = [matched(own, pairs, scores, least, most) for scores in (gain, best)]
            options = [into for into in options if (into != np.arange(k)).any()]
            for into in dict.fromkeys(map(tuple, options)):
                kept_groups, field = np.unique(into), course.paths.field
                joined = np.stack([field[..., np.equal(into, r)].max(2) for r in kept_groups], 2)
                paths = course.paths._replace(field=joined)
                trial = self.settled(course._replace(paths=paths, sides=course.sides[kept_groups]))
                if self.rank(trial) > self.rank(course):
                    course = trial
                    break
            else:
                break
        return course

    def _pooled(self, course: Course) -> Partition:
        """Return the course with its times pooled, which serves to rank merges."""
        model, (times, _, k) = self.assembly.model, course.mu.shape
        mu, groups = course.mu.reshape(-1, k), course.mu.reshape(-1, k).T @ model.columns
        labels = mu.argmax(1)
        second = np.where(labels[:, None] == np.arange(k), -1, mu).argmax(1)
        table = by_place(course.bundles.sum(1), model.directed)
        # Paths cost far less than a label for each time would.
        groups[:, 0] *= 1 / times + 1 - course.stay
        return Partition(self.assembly, course.priors, labels, second, course.sides, table, groups)

    def _split(self, course: Course, roles: bool) -> Course:
        """Cut every group by the sign of a vector that follows the edges and is smooth in time."""
        labels, k = course.mu.argmax(2).ravel(), len(course.sides)
        matrix = self._signal
        if not roles and not course.sides.any():
            matrix = matrix.tocoo()
            inside = matrix.data * (labels[matrix.row] == labels[matrix.col])
            matrix = sparse.csr_array((inside, (matrix.row, matrix.col)), matrix.shape)

        def smoothed(x: np.ndarray) -> np.ndarray:
            x = x.reshape(self.present.shape)
            ways = np.stack([x, x[::-1]], 1)
            for before, own in pairwise(ways):
                own += c.FIRST_STAY * before
            return (ways[:, 0] + ways[::-1, 1] - x).ravel()

        mass = smoothed(abs(matrix).sum(1))
        mass += mass.mean() / 2 + 1e-9

        def standard(x: np.ndarray) -> np.ndarray:
            total = np.bincount(labels, mass, k) + 1e-30
            x = x - (np.bincount(labels, mass * x, k) / total)[labels]
            return x / np.sqrt(np.bincount(labels, mass * x * x, k) / total + 1e-30)[labels]

        x = np.tile(self.rng.normal(size=self.present.shape[1]), len(self.present))
        for _ in range(c.POWER_STEPS):
            x = standard(standard(smoothed(matrix @ x) / mass) + (not roles) * x / 2)
        halves = (labels + k * (x > 0)).reshape(self.present.shape)
        return self.from_labels(halves, np.tile(course.sides, 2), course.shared)

    @cached_property
    def _signal(self) -> sparse.csr_array:
        """The edges and the weights' first statistics, as one symmetric matrix."""
        n, signals = self.assembly.model.n, Signals(self.assembly, self.alpha, False).all
        parts = (
            sparse.csr_array(one.matrix) * one.emphasis * c.ON_WEIGHTS**one.rank
            for one in signals
            if one.rank < 2
        )
        matrix = sum(parts, sparse.csr_array((n, n)))
        return matrix + matrix.T
