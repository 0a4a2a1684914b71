"""The state of a search on one model: the best run so far at each number of groups."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from math import lgamma, log
from typing import NamedTuple

import numpy as np

from jwsbm._fitting.constants import (
    CLEAR,
    FINAL_TOLERANCE,
    REFUND,
    SAME_OPTIMUM,
    TRIAL_ITERATIONS,
)
from jwsbm._fitting.dense.lanes import Runner
from jwsbm._fitting.runs import Run, Start, relearned, under
from jwsbm._fitting.targets import Shape, Targets, shape_of, within
from jwsbm._model import priors as prior_tools
from jwsbm.errors import InputError
from jwsbm.search.graph import SMALL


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
        starts: The results of the portfolio's starts, the best first.
        tried: Shapes that were run, though their runs may have left groups empty.
    """

    runner: Runner
    targets: Targets
    effort: float
    max_iterations: int
    arrange: Callable[[Start], Start]
    named: int
    best: dict[Shape, Run] = field(default_factory=dict)
    starts: dict[Shape, list[Reached]] = field(default_factory=dict)
    tried: set[Shape] = field(default_factory=set)
    _finished: Run | None = None

    @property
    def margin(self) -> float:
        """The difference in nats below which two runs count as the same.

        Where memberships are uncertain, one optimum is a broad and slightly rough hilltop.
        """
        return float(np.dot(SAME_OPTIMUM, [1, len(self.leader().mu), self.leader().entropy]))

    @property
    def goal(self) -> Shape:
        """The number of groups that would be returned: the leader's, or the next that is wanted."""
        return self.targets.holding(self.leader().shape) or self.targets.smallest

    @property
    def doubt(self) -> float:
        """The mean chance of a wrong label, or 1 where the evidence is for no groups.

        A fixed K can be filled with sure but idle groups, so the run with most evidence counts too.
        """
        runs = self.leader(), max(self.best.values(), key=lambda run: run.bound)
        return max(1.0 if max(run.shape) == 1 else 1 - float(run.mu.max(1).mean()) for run in runs)

    def below(self, goal: Shape) -> list[Run]:
        """Return the runs with no more groups than `goal`."""
        return [run for shape, run in self.best.items() if within(shape, goal)]

    def evidence(self, run: Run, shape: Shape) -> float:
        """Return a run's evidence among more groups, of which it leaves the others empty."""
        total, model = run.bound, self.runner.assembly.model
        equal = model.equal_sizes
        for n, own, k in zip(
            np.bincount(model.sides, minlength=2).tolist(), run.shape, shape, strict=True
        ):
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
        if shape not in self.best:
            return 0
        least, labels = self.best[shape].bound - self.margin, self.best[shape].labels
        # The same groups can score a little less, since starts run under the fixed priors.
        return sum(
            bound > least
            or (own is not None and len(np.unique(own * len(own) + labels)) == sum(shape))
            for bound, own in self.starts.get(shape, [])
        )

    def keep(self, run: Run) -> None:
        """Remember a run, if it is the best of its shape."""
        if run.finite and run.bound > self._to_beat(run.shape):
            self.best[run.shape] = run

    def inherit(self, before: "Search") -> None:
        """Take over the record of an earlier search's starts, as distances behind the leader."""
        shift = self.leader().bound - before.leader().bound
        for shape, starts in before.starts.items():
            self.starts[shape] = [start._replace(bound=start.bound + shift) for start in starts]

    def attempt(self, starts: Iterable[Start]) -> list[Run]:
        """Run starts, and keep each result that is the best of its shape.

        A run is cut short once it cannot hope to match that or, where K is free, the leader. One
        that empties some groups runs again without them.
        """
        assembly, waiting, ended = self.runner.assembly, list(map(self.arrange, starts)), []
        learning = self._learning_gain() if waiting else 0.0
        floor = (
            -np.inf if self.targets.listed or not self.best else self.leader().bound - self.margin
        )
        # Fewer groups than are given matter only if they might lead, unless runs cost little.
        only_leading = self.targets.fixed and assembly.model.n > SMALL

        def worth(run: Run, shape: Shape | None = None) -> float:
            # A run under the fixed priors has yet to gain from learning its own.
            allowance = 0 if run.priors.price else learning * len(run.sides) ** 2
            return max(self._to_beat(shape or run.shape) - 1, floor) - allowance

        while waiting:
            runs = self.runner.race(waiting, worth, min(self.max_iterations, TRIAL_ITERATIONS))
            waiting = []
            for run in (run for run in runs if run.finite):
                filled, run.memory = _filled(run, self.named), None
                if filled.all():
                    ended.append(relearned(assembly, run))
                    self.keep(ended[-1])
                else:
                    smaller = Start(run.mu[:, filled], run.sides[filled], run.priors)
                    refund = (~filled).sum() * REFUND * np.log(len(run.mu))
                    rival = self.targets.smallest if only_leading else shape_of(smaller.sides)
                    if run.bound + refund > worth(run, rival):
                        waiting.append(smaller)
        return ended

    def finish(self) -> None:
        """Converge the leader closely."""
        run = self.leader()
        if max(run.shape) > 1:
            (run,) = self.runner.race(
                [run.start], lambda _: -np.inf, self.max_iterations, FINAL_TOLERANCE
            )
        if run.finite:
            self.best[run.shape] = self._finished = relearned(
                self.runner.assembly, run, prior_tools.FINAL
            )

    def _learning_gain(self) -> float:
        """Return the most that learning the priors has added to a run, for each of its bundles."""
        assembly = self.runner.assembly
        fixed = prior_tools.fixed(assembly.model)
        gains = [
            (run.bound - under(assembly, run, fixed).bound) / len(run.sides) ** 2
            for run in self.best.values()
            if run.priors.price
        ]
        return max(gains, default=0.0)

    def _to_beat(self, shape: Shape) -> float:
        return self.best[shape].bound if shape in self.best else -np.inf


def _filled(run: Run, named: int) -> np.ndarray:
    """Return which groups are the clear first choice of some vertex.

    Two copies of one group share every vertex about evenly, so neither is clear; the larger stays.
    """
    labels, top = run.mu.argmax(1), run.mu.max(1)
    filled = np.bincount(labels[top > CLEAR], minlength=len(run.sides)) > 0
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
