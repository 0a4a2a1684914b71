"""The state of a search on one model: the best run so far at each number of groups."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from math import lgamma, log
from typing import NamedTuple

import numpy as np

from jwsbm.errors import InputError
from jwsbm.search.lanes import FINAL_TOLERANCE, Run, Runner, Shape, Start, shape_of
from jwsbm.search.signals import Signals
from jwsbm.search.targets import Targets, within

_TRIAL_ITERATIONS = 150  # only the last run may be longer


class Reached(NamedTuple):
    """Where a start ended. Only the best few keep their labels."""

    bound: float
    labels: np.ndarray | None


@dataclass
class Search:
    """Runs whatever starts it is given, and remembers the best.

    Attributes:
        arrange: Puts a start's groups in order, where they are not interchangeable.
        named: How many of the first groups have a fixed place, and are never dropped.
        announce: Takes the name of a stage and an estimate of the work left.
        starts: The results of the portfolio's starts, the best first.
        exhausted: Whether the moves were still gaining when their budget ran out.
    """

    runner: Runner
    signals: Signals
    targets: Targets
    rng: np.random.Generator
    effort: float
    max_iterations: int
    arrange: Callable[[Start], Start]
    named: int
    announce: Callable[[str, float], None]
    best: dict[Shape, Run] = field(default_factory=dict)
    starts: dict[Shape, list[Reached]] = field(default_factory=dict)
    exhausted: bool = False
    _finished: Run | None = None

    @property
    def margin(self) -> float:
        """The difference in nats below which two runs count as the same.

        Where memberships are uncertain, one optimum is a broad and slightly rough hilltop.
        """
        return 0.1 + 1e-4 * self.signals.n + 0.01 * self.leader().entropy

    @property
    def goal(self) -> Shape:
        """The number of groups that would be returned: the leader's, or the next that is wanted."""
        return self.targets.holding(self.leader().shape) or self.targets.smallest

    def below(self, goal: Shape) -> list[Run]:
        """Return the runs with no more groups than `goal`."""
        return [run for shape, run in self.best.items() if within(shape, goal)]

    def evidence(self, run: Run, shape: Shape) -> float:
        """Return a run's evidence among more groups, of which it leaves the others empty."""
        total, equal = run.bound, self.runner.problem.model.equal_sizes
        for n, own, k in zip(self.signals.side_sizes, run.shape, shape, strict=True):
            if k != own and equal:
                total += n * log(own / k)
            elif k != own:
                total += lgamma(k) - lgamma(n + k) - lgamma(own) + lgamma(n + own)
        return total

    def leader(self) -> Run:
        """Return the best run for a wanted K. At a fixed K, one that fills it comes first."""
        if self._finished is not None:
            return self._finished
        if self.targets.fixed and self.targets.smallest in self.best:
            return self.best[self.targets.smallest]
        goals = [(run, self.targets.holding(shape)) for shape, run in self.best.items()]
        scores = {run: self.evidence(run, goal) for run, goal in goals if goal is not None}
        if not scores:
            raise InputError(
                "The evidence is not finite in any run. Rescale extreme weights, choose another "
                "family, or test your own with jwsbm.check_family."
            )
        return max(scores, key=lambda run: scores[run])

    def agreeing(self, shape: Shape) -> int:
        """Return how many starts reached the best run of a shape."""
        least = self._to_beat(shape) - self.margin
        return sum(start.bound > least for start in self.starts.get(shape, []))

    def inherit(self, before: "Search") -> None:
        """Take over the record of an earlier search's starts, as distances behind the leader."""
        shift = self.leader().bound - before.leader().bound
        for shape, starts in before.starts.items():
            self.starts[shape] = [start._replace(bound=start.bound + shift) for start in starts]

    def attempt(
        self, starts: Iterable[Start | None], floor: float = -np.inf, lead: float = -1.0
    ) -> list[Run]:
        """Run starts, and keep each result that is the best of its shape.

        A run is cut short once it cannot hope to lead that by `lead` nats, or to reach `floor`.
        One that empties some groups runs again without them.
        """

        def worth(shape: Shape) -> float:
            return max(self._to_beat(shape) + lead, floor)

        waiting, ended = [self.arrange(start) for start in starts if start is not None], []
        while waiting:
            runs = self.runner.race(waiting, worth, min(self.max_iterations, _TRIAL_ITERATIONS))
            waiting = []
            for run in (run for run in runs if run.finite):
                filled, run.memory = _filled(run, self.named), None
                if filled.all():
                    ended.append(run)
                    if run.bound > self._to_beat(run.shape):
                        self.best[run.shape] = run
                else:
                    smaller = Start(run.mu[:, filled], run.sides[filled])
                    refund = (~filled).sum() * 3 * np.log(self.signals.n)
                    if run.bound + refund > worth(shape_of(smaller.sides)):
                        waiting.append(smaller)
        return ended

    def finish(self) -> None:
        """Converge the leader closely."""
        leader = self.leader()
        self.announce("Finishing", 30 * self.runner.cost.seconds(len(leader.sides)))
        start = Start(leader.mu, leader.sides)
        (run,) = self.runner.race([start], lambda _: -np.inf, self.max_iterations, FINAL_TOLERANCE)
        if run.finite:
            self.best[run.shape] = self._finished = run

    def _to_beat(self, shape: Shape) -> float:
        return self.best[shape].bound if shape in self.best else -np.inf


def _filled(run: Run, named: int) -> np.ndarray:
    """Return which groups are the clear first choice of some vertex.

    Two copies of one group share every vertex about evenly, so neither is clear; the larger stays.
    """
    labels, top = run.mu.argmax(1), run.mu.max(1)
    filled = np.bincount(labels[top > 2 / 3], minlength=len(run.sides)) > 0
    filled[:named] = True
    if filled.all():
        return filled
    others = run.mu.copy()
    others[np.arange(len(top)), labels] = 0
    filled[labels[top > 2 * others.max(1)]] = True
    mass, used = run.mu.sum(0), np.bincount(labels, minlength=len(filled)) > 0
    for side in np.unique(run.sides):
        own = np.flatnonzero(run.sides == side)
        vague = own[~filled[own] & used[own]]
        if len(vague) > 1 or not filled[own].any():
            # Copies go one at a time, since the rest may then be clear.
            filled[vague[np.argsort(mass[vague])[int(len(vague) > 1) :]]] = True
    return filled
