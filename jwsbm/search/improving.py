"""The second part of a search: rounds of splits and merges from the best runs."""

from collections.abc import Iterator

import numpy as np

from jwsbm.search.explore import Search
from jwsbm.search.lanes import Run, Shape, Start, shape_of
from jwsbm.search.moves import Moves

_SECONDS = 15.0  # the budget at effort 1, as `Cost` estimates time
_ITERATIONS = 7_000  # and, at a fixed K, in iterations of one lane


def improve(search: Search, share: float = 1.0) -> None:
    """Try rounds of moves until several in a row gain nothing, or the budget is spent."""
    runner, targets, proposer = search.runner, search.targets, _Proposer(search)
    effort = search.effort * share
    budget = runner.work + effort * max(_SECONDS, runner.work)
    if targets.fixed:
        longest = _ITERATIONS * runner.cost.seconds(runner.width_for(sum(search.goal)))
        budget = min(budget, runner.work + effort * longest)
    if effort and targets.listed and not targets.fixed:
        for starts in proposer.sweeps():
            if runner.work < budget:
                search.attempt(starts)
    agreed, gains, idle = search.agreeing(search.leader().shape) > 1, 0, 0
    while True:
        leader = search.leader()
        k = len(leader.sides)
        patience = round(effort * _patience(search, k, agreed, gains))
        if idle >= patience or runner.work > budget:
            search.exhausted = idle == 0 < patience
            return
        search.announce(f"Splitting and merging, K = {k}", budget - runner.work)
        seconds = runner.cost.seconds(runner.width_for(k))
        starts = list(proposer.near(leader, int(np.clip(0.05 / seconds, 4, 24))))
        if idle + 1 == patience and leader.shape in targets:
            starts += proposer.every_split(leader, int(np.clip(0.1 / seconds, 2, 2 * k)))
        search.attempt(starts, lead=search.margin)
        new = search.leader()
        arrived = new.shape in targets and leader.shape not in targets
        gained = arrived or new.bound > leader.bound + search.margin
        gains, idle = gains + gained, 0 if gained else idle + 1


def fit_neighbours(search: Search) -> None:
    """Fit one group more and one fewer than the leader, where that is affordable."""
    leader, proposer = search.leader(), _Proposer(search)
    if search.effort and not (
        search.targets.fixed and search.runner.cost.is_large(len(leader.sides))
    ):
        lacking = [shape for shape in proposer.neighbours(leader.shape) if shape not in search.best]
        search.attempt(proposer.towards(leader, shape) for shape in lacking for _ in range(2))


def _patience(search: Search, k: int, agreed: bool, gains: int) -> float:
    """Return how many idle rounds end the search at effort 1.

    A rugged landscape shows in starts that disagree and in moves that gain, and earns more.
    """
    cost = search.runner.cost
    small = cost.is_small(search.runner.width_for(k))
    if gains or not agreed:
        return min(4 + gains, 8) if small else min(1 + gains, 4)
    return 3 if small else 0.5 if search.targets.fixed and cost.is_large(k) else 1


class _Proposer:
    """Chooses which moves to try."""

    def __init__(self, search: Search) -> None:
        self._search = search
        self._moves: dict[Shape, Moves] = {}

    def neighbours(self, shape: Shape) -> list[Shape]:
        """Return the shapes with one group more or fewer that the model and the memory allow."""
        (a, b), search = shape, self._search
        around = ((a + 1, b), (a - 1, b), (a, b + 1), (a, b - 1))
        return [s for s in around if search.targets.possible(s) and search.runner.cost.fits(sum(s))]

    def sweeps(self) -> Iterator[list[Start | None]]:
        """Yield starts that pass good partitions down, then up, through the listed K."""
        best, shapes = self._search.best, list(self._search.targets.rungs())
        for order, step in ((shapes[::-1], 1), (shapes, -1)):
            for shape in order:
                others = [
                    s for s in self.neighbours(shape) if s in best and sum(s) - sum(shape) == step
                ]
                tries = self._search.runner.cost.lanes(self._search.runner.width_for(sum(shape)))
                yield [self.towards(best[other], shape) for other in others for _ in range(tries)]

    def near(self, leader: Run, count: int) -> Iterator[Start | None]:
        """Yield starts near the leader: by way of its neighbours in K, and at its own K."""
        search, shape, k = self._search, leader.shape, len(leader.sides)
        rng, targets, runner = search.rng, search.targets, search.runner
        if shape not in targets:
            fullest = max(search.below(search.goal), key=lambda run: len(run.sides))
            yield from (self.towards((leader, fullest)[at % 2], search.goal) for at in range(count))
            return
        width = runner.width_for(k)
        around = [
            s for s in self.neighbours(shape) if s in targets or runner.width_for(sum(s)) <= width
        ]
        fitted = [search.best[s] for s in around if s in search.best]
        for _ in range(count):
            kind = rng.random()
            if around and (kind < 0.3 or max(shape) == 1):
                goal = around[rng.integers(len(around))]
                # Where K is free and large, it moves by several at once.
                a, b = (shape + np.subtract(goal, shape) * rng.integers(1, k // 4 + 2)).tolist()
                yield self.towards(
                    leader, (a, b) if (a, b) in targets and runner.cost.fits(a + b) else goal
                )
            elif fitted and kind < 0.5:
                yield self.towards(fitted[rng.integers(len(fitted))], shape)
            elif k > 1:
                moves, sides = (
                    self._of(leader),
                    rng.choice(leader.sides, rng.choice([1, 1, 2])).tolist(),
                )
                yield (moves.changed(sides, sides) if kind < 0.85 else None) or moves.shaken()

    def every_split(self, leader: Run, count: int) -> Iterator[Start | None]:
        """Yield two splits of each group, the largest first, so that chance overlooks none."""
        moves = Moves(leader, self._search.signals, self._search.rng)
        for group in np.repeat(np.argsort(-leader.mu.sum(0)), 2)[:count]:
            side = [int(leader.sides[group])]
            larger = shape_of(np.r_[leader.sides, side])
            free = larger in self._search.targets and larger in self.neighbours(leader.shape)
            yield moves.changed([] if free else side, side, group)

    def towards(self, run: Run, shape: Shape) -> Start | None:
        """Return a start of this shape from the run."""
        return self._of(run).towards(shape)

    def _of(self, run: Run) -> Moves:
        if run.shape not in self._moves or self._moves[run.shape].run is not run:
            near = {
                s: moves for s, moves in self._moves.items() if abs(sum(s) - len(run.sides)) <= 2
            }
            self._moves = near | {run.shape: Moves(run, self._search.signals, self._search.rng)}
        return self._moves[run.shape]
