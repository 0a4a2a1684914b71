"""One model fitted in two stages: a sketch from the search on labels, and its completion."""

from collections.abc import Iterable
from functools import cached_property, partial
from typing import NamedTuple, cast

import numpy as np

from jwsbm._data.thin import Thin
from jwsbm._fitting.constants import FAINT, LATER_KINDS, LONG_PATIENCE, REFIT_GAIN, REVISIONS
from jwsbm._fitting.covariates.regions import aligned
from jwsbm._fitting.dense import arrange
from jwsbm._fitting.dense.exchanges import exchange, recut
from jwsbm._fitting.dense.explore import Search
from jwsbm._fitting.dense.lanes import Runner
from jwsbm._fitting.dense.portfolio import Portfolio
from jwsbm._fitting.dense.signals import Signals
from jwsbm._fitting.dense.starting import ladder, start_at
from jwsbm._fitting.labels import Labelling, LabelSearch
from jwsbm._fitting.memory import Memory
from jwsbm._fitting.progress import Progress
from jwsbm._fitting.rules import Rules
from jwsbm._fitting.runs import Start, evaluated, from_labels
from jwsbm._fitting.targets import Shape, shape_of
from jwsbm._fitting.task import Task
from jwsbm._model.assembly import Assembly
from jwsbm._model.priors import SEARCHING
from jwsbm._model.terms import FORBIDDEN
from jwsbm.search.merges import FEW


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
    """Runs a task whose α and degree correction are settled. See docs/search.md.

    It holds the search on labels, and the record of the runs of VB or BP that start from it.
    """

    def __init__(self, task: Task, progress: Progress) -> None:
        self.task, self._progress, self._assembly = task, progress, task.assembly()
        self._rng, self._rules = np.random.default_rng(task.options.seed), Rules(task)
        self._one_group = from_labels(task.network.sides, np.unique(task.network.sides))
        self._labels, self._search = self._new_labels(), self._new_search("vb")
        self._latest: Start | None = None  # the best labels under a model that has been replaced
        least = sum(task.targets.smallest)
        self._few_given = task.targets.fixed and least <= FEW and self._is_dense(least)
        most = max(map(sum, task.targets.listed or (task.targets.least,)))
        for method in {"vb", task.options.method} - {"auto"}:
            Memory(self._assembly, task.placement, method).require(most, self._is_dense(most))

    def sketch(self, start: Start | None = None, to_beat: float = -np.inf) -> Stage:
        """Find groups and rough probabilities, at little cost.

        Given another model's `start`, begin there, and stop once `to_beat` is out of reach.
        """
        rules, starts = self._rules, self.task.starts if start is None else [start]
        if not rules.on_labels or (self._few_given and rules.restarts != 0):
            self._run(starts or [self._one_group] * (not self._search.best))
            if rules.restarts != 0:
                ladder(self._search, self._portfolio, rules.restarts)
            leader = self._search.leader()
            if not rules.on_labels or rules.starts_suffice(self._search):
                rules.on_labels = False
                if self._refit_propensities(leader.start):
                    self._again("vb")
                return self._stage()
            starts = [leader.start] * (max(leader.shape) > 1)
        # Another model's groups are start enough. The user's or the dense solver's may not be.
        if not starts or (rules.restarts != 0 and start is None and not self._search.starts):
            starts = [*starts, self._one_group]
        self._climb(starts, rules.patience(self._labels.kinds), to_beat)
        if self._labels.leader().k > FEW and start is None:
            again = [self._one_group] * ((rules.restarts or 1) - 1)
            self._climb(again, rules.patience(self._labels.kinds))
        for _ in range(REVISIONS):
            if not self._refit_propensities(best := self._labels.leader().start):
                break
            self._search = self._new_search("vb")
            self._climb([best], rules.patience(self._labels.kinds / 2))
        self._score_roughly(self._labels.leader())
        return self._stage()

    def complete(self) -> Stage:
        """Choose the families, add dense starts and BP where they are called for, and converge."""
        if self._rules.on_labels:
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
            self._labels.release()
            self._search.finish()
        shape = self._search.leader().shape
        if shape in self._labels.best and not self._rules.has_neighbours(self._search, sum(shape)):
            return self._stage(self._labels.leads(shape))
        return self._stage()

    def best_so_far(self) -> Stage | None:
        """Return what there is to show after an interruption, if anything."""
        latest = self._labels.leader().start if self._labels.best else self._latest
        shapes = [*self._search.best, *([shape_of(latest.sides)] if latest else [])]
        if not any(max(shape) > 1 for shape in shapes):
            return None
        if self._search.runner.assembly is not self._assembly:
            self._search = self._new_search("vb")
        if latest is not None and self._search.runner.method == "vb":
            start = self._arranged(latest._replace(priors=None))
            if self.task.targets.holding(shape_of(start.sides)):
                self._search.keep(evaluated(self._assembly, start))
        return self._stage() if self._search.best else None

    def _stage(self, leads: dict[Shape, float] | None = None) -> Stage:
        return Stage(self.task, self._assembly, self._search, leads or {})

    def _score_roughly(self, found: Labelling) -> None:
        """Record the bound at some labels, and at a guess of their probabilities."""
        starts = [found.start] * (max(found.shape) > 1)
        # Among many groups of a large network, doubt adds too little to decide between models.
        if starts and not (self._rules.large and found.k > FEW):
            starts.append(Start(self._labels.likely(found), found.sides, found.priors))
        for start in starts:
            self._search.keep(evaluated(self._assembly, self._arranged(start), SEARCHING))
        if not self._search.best:
            self._run([found.start])

    def _settle_labels(self) -> None:
        """Choose the families given the labels, and give the best labels their probabilities."""
        # Strengths and slopes move with the groups. A family is checked again at the end anyway.
        levelled = any(one.levels is not None for layer in self.task.weights for one in layer)
        alternates = levelled or self.task.covariates is not None
        for _ in range(REVISIONS if alternates else 1):
            found = self._labels.leader()
            if not self._revise(found.labels):
                break
            self._climb(
                [found.start._replace(priors=None)], self._rules.patience(self._labels.kinds / 2)
            )
        # Where rounds cost very little, the model that is chosen gets many more.
        labels, idle = self._labels, self._labels.kinds
        if self._rules.small and self._rules.is_cheap(self._assembly):
            idle = LONG_PATIENCE
            labels.climb(labels.leader(), self._rules.patience(idle), idle=labels.kinds)
        before, self._search = self._search, self._new_search("vb")
        self._finish(labels.at_each(self._rules.patience(idle / 4)))
        self._run([start for start in self.task.starts if self._is_dense(len(start.sides))])
        if before.starts:
            self._run([before.leader().start._replace(priors=None)])
            self._search.inherit(before)

    def _is_dense(self, k: int) -> bool:
        return self._rules.is_dense(self._search, k)

    def _start(self) -> None:
        """Add dense starts, where they are the better tool or are asked for."""
        search, rules, before = self._search, self._rules, self._search.leader()
        lacks_memory = sum(search.goal) <= FEW and not self._is_dense(sum(search.goal))
        if rules.restarts == 0 or lacks_memory or (rules.on_labels and len(before.sides) > FEW):
            return
        self._labels.release()
        faint = search.doubt > FAINT
        if not rules.on_labels or faint or self.task.options.ties is not None:
            ladder(search, self._portfolio, rules.restarts)
        if rules.restarts or faint:
            start_at(search, self._portfolio, [search.goal], rules.restarts)
        better = search.leader().bound > before.bound + search.margin
        if better and rules.on_labels and search.runner.method == "vb":
            self._climb([search.leader().start], rules.patience(self._labels.kinds / 2))
            self._finish([self._labels.leader()])

    def _exchange(self) -> None:
        """Try other choices of the leader's groups, where the starts may have missed the best."""
        search, k = self._search, len(self._search.leader().sides)
        if not self._rules.on_labels or max(search.leader().shape) == 1:
            return
        if search.runner.method == "vb":
            if self._few_given and self._rules.is_cheap(self._assembly):
                exchange(search, self._labels, self._hardened)
        elif search.starts and search.doubt > FAINT and not self._portfolio.stands_out(k):
            recut(search, self._labels, self._hardened)

    def _visit_neighbours(self) -> None:
        """Fit one group more and one fewer than the leader, and follow any that does better."""
        search, rules, around = self._search, self._rules, self.task.targets.around
        if not rules.on_labels and rules.small and self.task.options.effort and rules.restarts != 0:
            start_at(search, self._portfolio, around(search.goal), LATER_KINDS)
        while rules.on_labels and rules.has_neighbours(search, len(search.leader().sides)):
            leader = search.leader()
            if not (
                shapes := [shape for shape in around(leader.shape) if shape not in search.tried]
            ):
                return
            search.tried.update(shapes)
            found = self._hardened(leader.start)
            self._finish(self._labels.reshaped(found, shape) for shape in shapes)
            if search.runner.method == "bp" and search.doubt > FAINT and rules.restarts != 0:
                start_at(search, self._portfolio, shapes, rules.restarts)

    def _climb(self, starts: list[Start], patience: int, to_beat: float = -np.inf) -> None:
        for start in starts:
            self._labels.climb(self._hardened(start), patience, to_beat=to_beat)

    def _finish(self, labellings: Iterable[Labelling]) -> None:
        """Give labels their probabilities."""
        dense = []
        for found in labellings:
            if self._is_dense(found.k):
                dense.append(found.start)
            else:
                self._search.keep(self._labels.run(found, self.task.options.max_iterations))
        self._attempt(dense)

    def _run(self, starts: list[Start]) -> None:
        """Run starts: over all groups, or else on the shortlists of their labels."""
        many = (start for start in starts if not self._is_dense(len(start.sides)))
        self._finish(self._labels.tried(self._hardened(start)) for start in many)
        self._attempt([start for start in starts if self._is_dense(len(start.sides))])

    def _attempt(self, starts: list[Start]) -> None:
        """Run starts over all groups. The record has one group already, unless groups are named."""
        if starts:
            self._labels.release()  # The estimate for dense runs leaves its memory out.
        named = self._search.named
        self._search.attempt(start for start in starts if named or max(shape_of(start.sides)) > 1)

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
            self._search, self._latest = before, leader.start
            raise
        if method == before.runner.method and max(leader.shape) > 1:
            self._search.inherit(before)

    def _revise(self, labels: np.ndarray) -> bool:
        """Choose the families and levels given these groups, and say whether the model changed."""
        self._progress("Comparing families")
        self.task, changed = self.task.revised(labels)
        if changed:
            self._replace_model(self.task.assembly())
        return changed

    def _refit_propensities(self, start: Start) -> bool:
        """Find the propensities given these groups, if that explains the degrees clearly better.

        Those of one group would pay again for differences of degree that the groups account for.
        """
        if self.task.propensities is None or max(shape_of(start.sides)) == 1:
            return False
        task = self.task.corrected(True, start.mu.argmax(1))
        assembly, start = task.assembly(), self._arranged(start)
        new, old = (evaluated(model, start, None).bound for model in (assembly, self._assembly))
        if not new - old > REFIT_GAIN * task.network.n:
            return False
        self.task = task
        self._replace_model(assembly)
        return True

    def _replace_model(self, assembly: Assembly) -> None:
        self._latest = self._labels.leader().start if self._labels.best else self._latest
        self._assembly = assembly
        self._labels = self._new_labels()

    def _new_labels(self) -> LabelSearch:
        task, odds = self.task, self.task.odds
        first = odds[0] if odds and all(odds) else None
        mend = None if first is None else partial(aligned, self._assembly, first, self._rng)
        given = self._assembly, task.placement, task.targets, self._rng, self._progress
        return LabelSearch(*given, mend)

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

    def _hardened(self, start: Start) -> Labelling:
        """Return a start's likeliest labels that obey the sides and the known labels."""
        known, sides = self.task.known, self.task.network.sides
        mu, groups, _ = start if known is None else arrange.to_known(known, start)
        if known is not None:
            columns = np.minimum(np.arange(len(groups)), len(known.names))
            mu = (mu + 1e-6) * np.exp(known.log_prior)[:, columns]
        if not isinstance(mu, Thin):  # Those come from labels, which obey the sides already.
            mu = np.where(sides[:, None] == groups, mu, np.float32(FORBIDDEN))
        return Labelling(mu.argmax(1), groups)

    @cached_property
    def _signals(self) -> Signals:
        return Signals(self._assembly, self.task.options.alpha, self.task.options.degree_corrected)

    @cached_property
    def _portfolio(self) -> Portfolio:
        return Portfolio(self._signals, self.task.placement, self._rng)
