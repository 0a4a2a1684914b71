"""One model fitted in two stages: a sketch from the search on labels, and its completion."""

from collections.abc import Callable, Iterable
from functools import cached_property, partial
from typing import NamedTuple, cast

import numpy as np

from jwsbm._data.thin import Thin
from jwsbm._fitting.rules import Rules
from jwsbm._fitting.task import Task
from jwsbm._model.assembly import Assembly
from jwsbm._model.terms import FORBIDDEN
from jwsbm.search.constants import FAINT, FEW, LATER_KINDS, REFIT_GAIN, REVISIONS
from jwsbm.search.exchanges import exchange, recut
from jwsbm.search.explore import Search
from jwsbm.search.lanes import Runner
from jwsbm.search.memory import Memory
from jwsbm.search.mover import Mover
from jwsbm.search.narrow import shortlisted
from jwsbm.search.partition import Partition
from jwsbm.search.progress import Progress
from jwsbm.search.rounds import Rounds
from jwsbm.search.runs import Start, evaluated, from_labels
from jwsbm.search.starts import arrange
from jwsbm.search.starts.signals import Signals
from jwsbm.search.starts.spectral import Portfolio
from jwsbm.search.starts.starting import ladder, start_at
from jwsbm.search.targets import Shape, shape_of


class Stage(NamedTuple):
    """A search, with the task and the model that it searches.

    `leads` holds, where there are many groups, how far the labels lead those of other shapes.
    """

    task: Task
    assembly: Assembly
    search: Search
    leads: dict[Shape, float]

    @classmethod
    def unsearched(cls, task: Task, assembly: Assembly | None = None) -> "Stage":
        """Return a stage for estimates at given groups. Only those under BP read the search."""
        return cls(task, assembly or task.assembly(), cast(Search, None), {})


class Stages:
    """Runs a task whose α and degree correction are settled. See docs/search.md."""

    def __init__(self, task: Task, progress: Progress) -> None:
        self.task, self._progress, self._assembly = task, progress, task.assembly()
        self._rng, self._rules = np.random.default_rng(task.options.seed), Rules(task)
        self._small, self._restarts = self._rules.small, self._rules.restarts
        self._one_group = from_labels(task.network.sides, np.unique(task.network.sides))
        self._rounds, self._search = self._new_rounds(), self._new_search("vb")
        self._latest: Callable[[], Start] | None = None
        least = sum(task.targets.smallest)
        self._few_given = task.targets.fixed and least <= FEW and self._is_dense(least)
        most = max(map(sum, task.targets.listed or (task.targets.least,)))
        for method in {"vb", task.options.method} - {"auto"}:
            Memory(self._assembly, task.placement, method).require(most, self._is_dense(most))

    def sketch(
        self, start: Start | None = None, to_beat: Callable[[Partition], float] | None = None
    ) -> Stage:
        """Find groups and rough probabilities, at little cost.

        Given another model's `start`, begin there, and stop once `to_beat` is out of reach.
        """
        starts = self.task.starts if start is None else [start]
        if self._rounds is None or (self._few_given and self._restarts != 0):
            self._run(starts or [self._one_group] * (not self._search.best))
            if self._restarts != 0:
                ladder(self._search, self._portfolio, self._restarts)
            leader = self._search.leader()
            if self._rounds is None or self._rules.starts_suffice(self._search):
                self._rounds, self._rules.on_labels = None, False
                if self._refit_propensities(leader.start):
                    self._again("vb")
                return self._stage()
            starts = [leader.start] * (max(leader.shape) > 1)
        # A small network's two models can want quite different groups, and rounds cost little.
        fresh = self._restarts != 0 and (start is None or self._small or len(start.sides) == 1)
        fresh &= not (self._small and self._search.starts)
        self._climb([*starts, *[self._one_group] * fresh] or [self._one_group], 1, to_beat)
        if self._rounds.leader().k > FEW and start is None:
            self._climb([self._one_group] * ((self._restarts or 1) - 1))
        for _ in range(REVISIONS):
            if not self._refit_propensities(own := self._rounds.leader().start):
                break
            self._search = self._new_search("vb")
            self._climb([own], 0.5)
        partition = self._rounds.leader()
        starts = [partition.start] * (max(partition.shape) > 1)
        # Among many groups of a large network, doubt adds too little to decide between models.
        if starts and not (self._rounds.mover.is_large and partition.k > FEW):
            starts.append(Start(self._rounds.mover.likely(partition), partition.sides))
        for own in starts:
            self._search.keep(evaluated(self._assembly, self._arranged(own)))
        if not self._search.best:
            self._run([partition.start])
        return self._stage()

    def complete(self) -> Stage:
        """Choose the families, add dense starts and BP where they are called for, and converge."""
        if self._rounds is not None:
            self._settle_labels()
        elif self._revise(self._search.leader().labels):
            self._again("vb")
        if self._rules.wants_bp(self._search):
            self._again("bp")
        self._start()
        self._exchange()
        for _ in range(REVISIONS):
            leader = self._search.leader()
            if not self._revise(leader.labels):
                break
            self._again(self._search.runner.method)
            if max(leader.shape) == 1:
                self._start()
        self._visit_neighbours()
        if self._is_dense(len(self._search.leader().sides)):
            self._make_room()
            self._search.finish()
        return self._stage()

    def best_so_far(self) -> Stage | None:
        """Return what there is to show after an interruption, if anything."""
        if self._latest is None and not any(max(shape) > 1 for shape in self._search.best):
            return None
        if self._search.runner.assembly is not self._assembly:
            self._search = self._new_search("vb")
        if self._latest is not None and self._search.runner.method == "vb":
            start = self._arranged(self._latest()._replace(priors=None))
            if self.task.targets.holding(shape_of(start.sides)):
                self._search.keep(evaluated(self._assembly, start))
        return Stage(self.task, self._assembly, self._search, {}) if self._search.best else None

    def _stage(self) -> Stage:
        shape, rounds = self._search.leader().shape, self._rounds
        many = rounds and not self._rules.has_neighbours(self._search, sum(shape))
        leads = rounds.leads(shape) if rounds and many and shape in rounds.best else {}
        return Stage(self.task, self._assembly, self._search, leads)

    def _settle_labels(self) -> None:
        """Choose the families given the labels, and give the best labels their probabilities."""
        for _ in range(REVISIONS):
            assert self._rounds is not None
            partition = self._rounds.leader()
            if not self._revise(partition.labels):
                break
            self._climb([partition.start], 0.5)
        assert self._rounds is not None
        rounds = self._rounds
        # Where rounds cost very little, the model that is chosen gets many more.
        lingers = self._small and self._rules.is_cheap(self._assembly)
        patience = partial(self._rules.patience, len(rounds.mover.kinds))
        if lingers:
            rounds.climb(rounds.leader(), patience(1, long=True), idle=patience(1))
        before, self._search = self._search, self._new_search("vb")
        self._finish(rounds.at_each(patience(0.25, lingers)))
        self._run([start for start in self.task.starts if self._is_dense(len(start.sides))])
        if before.starts:
            self._run([before.leader().start._replace(priors=None)])
            self._search.inherit(before)

    def _is_dense(self, k: int) -> bool:
        return self._rules.is_dense(self._search, k)

    def _start(self) -> None:
        """Add dense starts, where they are the better tool."""
        search, before, faint = self._search, self._search.leader(), self._search.doubt > FAINT
        lacks_memory = sum(search.goal) <= FEW and not self._is_dense(sum(search.goal))
        if (
            self._restarts == 0
            or (self._rules.on_labels and len(before.sides) > FEW)
            or lacks_memory
        ):
            return
        self._make_room()
        if not self._rules.on_labels or faint or self.task.options.ties is not None:
            ladder(search, self._portfolio, self._restarts)
        if self._small or self._restarts or faint:
            start_at(search, self._portfolio, [search.goal], self._restarts)
        better = search.leader().bound > before.bound + search.margin
        if better and self._rounds is not None and search.runner.method == "vb":
            self._climb([search.leader().start], 0.5)
            self._finish([self._rounds.leader()])

    def _exchange(self) -> None:
        """Try other choices of the leader's groups, where the starts may have missed the best."""
        search, rounds, k = self._search, self._rounds, len(self._search.leader().sides)
        if rounds is None or max(search.leader().shape) == 1:
            return
        if search.runner.method == "vb":
            if self._few_given and self._rules.is_cheap(self._assembly):
                exchange(search, rounds, self._partition)
        elif search.starts and search.doubt > FAINT and not self._portfolio.stands_out(k):
            recut(search, rounds.mover, self._partition)

    def _visit_neighbours(self) -> None:
        """Fit one group more and one fewer than the leader, and follow any that does better."""
        search, rounds = self._search, self._rounds
        if rounds is None and self._small and self.task.options.effort and self._restarts != 0:
            start_at(search, self._portfolio, self.task.targets.around(search.goal), LATER_KINDS)
        while rounds is not None and self._rules.has_neighbours(search, len(search.leader().sides)):
            leader = search.leader()
            shapes = [s for s in self.task.targets.around(leader.shape) if s not in search.tried]
            search.tried.update(shapes)
            if not shapes:
                return
            own = self._partition(leader.start)
            self._finish(rounds.reshaped(own, shape) for shape in shapes)
            if search.runner.method == "bp" and search.doubt > FAINT and self._restarts != 0:
                start_at(search, self._portfolio, shapes, self._restarts)

    def _climb(
        self,
        starts: list[Start],
        share: float = 1.0,
        to_beat: Callable[[Partition], float] | None = None,
    ) -> None:
        assert self._rounds is not None
        patience = self._rules.patience(len(self._rounds.mover.kinds), share)
        for start in starts:
            self._rounds.climb(self._partition(start), patience, to_beat=to_beat)

    def _finish(self, partitions: Iterable[Partition]) -> None:
        """Give partitions their probabilities."""
        assert self._rounds is not None
        dense, most = [], self.task.options.max_iterations
        for partition in partitions:
            if self._is_dense(partition.k):
                dense.append(partition.start)
            else:
                self._progress(f"Running VB on shortlists, K = {partition.k}")
                self._search.keep(shortlisted(self._rounds.mover, partition, most))
        self._run(dense)

    def _run(self, starts: list[Start]) -> None:
        """Run starts. One that leaves every vertex no choice is only evaluated."""
        for start in starts:
            if not self._is_dense(len(start.sides)):
                self._finish([self._partition(start)])
        free = self.task.known is None and not isinstance(self.task.options.ties, tuple)
        dense = [start for start in starts if self._is_dense(len(start.sides))]
        if dense:
            self._make_room()
        self._search.attempt(s for s in dense if not (free and max(shape_of(s.sides)) == 1))

    def _make_room(self) -> None:
        """Free what the rounds hold, which the estimate for dense runs leaves out."""
        if self._rounds is not None:
            self._rounds.mover.release()

    def _again(self, method: str) -> None:
        """Search a changed model or method, from the best runs of the search before."""
        before, leader = self._search, self._search.leader()
        near = [
            run.start if before.runner.assembly is self._assembly else Start(run.mu, run.sides)
            for run in sorted(before.best.values(), key=lambda run: run is not leader)
            if self.task.targets.listed or abs(len(run.sides) - len(leader.sides)) <= 1
        ]
        self._search = self._new_search(method)
        try:
            self._run(near[:1])
            self._run(near[1:])
        except KeyboardInterrupt:
            self._search, self._latest = before, lambda: leader.start
            raise
        if method == before.runner.method and max(leader.shape) > 1:
            self._search.inherit(before)

    def _revise(self, labels: np.ndarray) -> bool:
        """Choose the families and levels given these groups, and say whether the model changed."""
        self._progress("Comparing families")
        self.task, changed = self.task.revised(labels)
        if changed:
            self._assembly = self.task.assembly()
            self._rounds = self._new_rounds()
        return changed

    def _refit_propensities(self, start: Start) -> bool:
        """Find the propensities given these groups, if that explains the degrees clearly better.

        Those of one group would pay again for differences of degree that the groups account for.
        """
        if self.task.propensities is None or max(shape_of(start.sides)) == 1:
            return False
        task = self.task.corrected(True, start.mu.argmax(1))
        assembly, start = task.assembly(), self._arranged(start)
        new, old = (evaluated(own, start, learn=False).bound for own in (assembly, self._assembly))
        if not new - old > REFIT_GAIN * task.network.n:
            return False
        self.task, self._assembly = task, assembly
        self._rounds = self._new_rounds()
        return True

    def _new_rounds(self) -> Rounds | None:
        if not self._rules.on_labels:
            return None

        def report(k: int) -> None:
            self._latest = lambda: rounds.leader().start
            self._progress(f"Splitting and merging, K = {k}")

        most, odds = sum(self.task.targets.bounds[1]), self.task.odds
        mover = Mover(self._assembly, self.task.placement, self._rng, most)
        regions = partial(odds[0].regions, self._rng) if odds and odds[0] and all(odds) else None
        rounds = Rounds(mover, self.task.targets, report, regions)
        return rounds

    def _new_search(self, method: str) -> Search:
        task, options, ties = self.task, self.task.options, self.task.options.ties
        runner = Runner(
            Memory(self._assembly, task.placement, method), task.targets, self._progress
        )
        named = len(ties) if isinstance(ties, tuple) else len(task.known.names) if task.known else 0
        search = Search(
            runner, task.targets, options.effort, options.max_iterations, self._arranged, named
        )
        if not named:
            search.keep(evaluated(self._assembly, self._one_group))
        return search

    def _arranged(self, start: Start) -> Start:
        """Put a start's groups in order, where they are not interchangeable."""
        task, ties = self.task, self.task.options.ties
        if isinstance(ties, tuple):
            sides = np.repeat([0, 1], task.targets.least)
            start = arrange.to_ties(np.array(ties), sides, self._signals, start)
        return start if task.known is None else arrange.to_known(task.known, start)

    def _partition(self, start: Start) -> Partition:
        """Return a start's likeliest labels that obey the sides and the known labels."""
        assert self._rounds is not None
        known, sides = self.task.known, self.task.network.sides
        mu, own, _ = start if known is None else arrange.to_known(known, start)
        if known is not None:
            columns = np.minimum(np.arange(len(own)), len(known.names))
            mu = (mu + 1e-6) * np.exp(known.log_prior)[:, columns]
        if not isinstance(mu, Thin):  # Those come from labels, which obey the sides already.
            mu = np.where(sides[:, None] == own, mu, np.float32(FORBIDDEN))
        return self._rounds.mover.partition(mu.argmax(1), own)

    @cached_property
    def _signals(self) -> Signals:
        return Signals(self._assembly, self.task.options.alpha, self.task.options.degree_corrected)

    @cached_property
    def _portfolio(self) -> Portfolio:
        return Portfolio(self._signals, self._rng)
