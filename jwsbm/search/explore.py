"""The search on one model: starts at each K, then rounds of moves from the best run."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from jwsbm.errors import InputError
from jwsbm.search.lanes import FINAL_TOLERANCE, Run, Runner, Shape, Start, shape_of
from jwsbm.search.moves import Moves
from jwsbm.search.signals import Signals
from jwsbm.search.spectral import Portfolio, from_labels
from jwsbm.search.targets import Targets

STARTS_SECONDS, MOVES_SECONDS = 3.0, 15.0  # the budgets at effort 1, as `Cost` estimates time


@dataclass
class Search:
    """The best run found for each number of groups, and the ways to find better ones."""

    runner: Runner
    signals: Signals
    portfolio: Portfolio
    targets: Targets
    rng: np.random.Generator
    effort: float
    max_iterations: int
    arrange: Callable[[Start], Start]
    named: int  # the first groups, which have a fixed place and are never dropped
    announce: Callable[[str, float], None]
    best: dict[Shape, Run] = field(default_factory=dict)
    start_bounds: dict[Shape, list[float]] = field(default_factory=dict)
    start_labels: dict[Shape, list[tuple[float, np.ndarray]]] = field(default_factory=dict)
    exhausted: bool = False  # the moves ran out of budget while they were still gaining
    _chosen: Run | None = None
    _moves: dict[Shape, Moves] = field(default_factory=dict)

    @property
    def margin(self) -> float:
        """The difference in nats below which two runs count as the same.

        Where memberships are uncertain, one optimum is a broad and slightly rough hilltop.
        """
        return 0.1 + 1e-4 * self.signals.n + 0.01 * self.leader().entropy

    def leader(self) -> Run:
        """Return the best run with a wanted number of groups; failing that, the best with fewer."""
        if self._chosen is not None:
            return self._chosen
        wanted = [run for shape, run in self.best.items() if shape in self.targets]
        if not self.best:
            raise InputError(
                "The evidence is not finite in any run. Rescale extreme weights, choose another "
                "family, or test your own with jwsbm.check_family."
            )
        return max(wanted or self._below_goal(), key=lambda run: run.bound)

    def goal(self) -> Shape:
        """Return the smallest number of groups that is wanted."""
        return min(self.targets.listed or [self.targets.least], key=sum)

    def _below_goal(self) -> list[Run]:
        below = [run for shape, run in self.best.items() if np.less_equal(shape, self.goal()).all()]
        return below or list(self.best.values())

    def restart_labels(self) -> np.ndarray:
        """Return the labels that the best starts at the leader's K reached, one row each."""
        rows = [labels for _, labels in self.start_labels.get(self.leader().shape, [])]
        return np.array(rows, np.int32).reshape(len(rows), self.signals.n)

    def inherit(self, before: "Search") -> None:
        """Take over the record of an earlier search's starts, as distances behind the leader."""
        shift = self.leader().bound - before.leader().bound
        self.start_bounds = {s: [b + shift for b in own] for s, own in before.start_bounds.items()}
        self.start_labels = before.start_labels

    def agreement(self) -> tuple[int, int]:
        """Return how many of the starts at the leader's K reached it, and how many there were."""
        leader = self.leader()
        bounds = np.array(self.start_bounds.get(leader.shape, []))
        return int((bounds > leader.bound - self.margin).sum()), len(bounds)

    def attempt(self, starts: Iterable[Start | None], floor: float = -np.inf) -> list[Run]:
        """Run starts, and keep each result that is the best of its shape.

        A run is cut short once it cannot hope to be that, or to reach `floor`.
        """
        waiting, finished = [self.arrange(s) for s in starts if s is not None], []
        limit = min(self.max_iterations, 150)
        while waiting:
            runs, waiting = (
                self.runner.race(waiting, lambda s: max(self._to_beat(s), floor), limit),
                [],
            )
            for run in runs:
                if not run.finite:
                    continue
                filled = _filled(run, self.named)
                if filled.all():
                    finished.append(run)
                    if run.bound > self._to_beat(run.shape):
                        self.best[run.shape], run.memory = run, None
                else:
                    smaller = Start(run.mu[:, filled], run.sides[filled])
                    refund = (~filled).sum() * 3 * np.log(self.signals.n)
                    if run.bound + refund > max(self._to_beat(shape_of(smaller.sides)), floor):
                        waiting.append(smaller)
        return finished

    def begin(
        self, given: list[Start], restarts: int | None, shapes: list[Shape] | None = None
    ) -> None:
        """Run the given starts, then the portfolio at each K until larger ones stop helping."""
        sides = np.unique(self.signals.sides)
        if shapes and shapes[0] not in self.targets:
            shapes = [self.goal()]
        rungs, behind = [s for s in shapes or self.targets.rungs() if sum(s) > len(sides)], 0
        self._announce("Starting", max(map(sum, self.targets.listed or rungs[:4] or [sides])), 100)
        self.attempt([from_labels(self.signals.sides, sides), *given])
        for shape in rungs if restarts != 0 else ():
            if not self.runner.cost.fits(sum(shape)) or (behind == 2 and not self.targets.listed):
                break
            if not self.targets.listed and sum(shape) < len(self.leader().sides):
                continue
            before = self.leader().bound
            self._start_at(shape, restarts, 1 if len(rungs) == 1 else 1 / 4)
            # Many weak groups can be invisible to a fit with few.
            unseen = len(self.leader().sides) == len(sides) and self.portfolio.stands_out(
                sum(shape)
            )
            behind = 0 if unseen or self.leader().bound > before + self.margin else behind + 1

    def _start_at(self, shape: Shape, restarts: int | None, share: float) -> None:
        runner, width = self.runner, self.runner.width_for(sum(shape))
        bounds = self.start_bounds.setdefault(shape, [])
        count = restarts or max(len(self.portfolio) + 1, round(16 * self.effort * share**0.5))
        budget, lanes = runner.work + STARTS_SECONDS * self.effort * share, runner.cost.lanes(width)
        size = count if runner.cost.seconds(width) < 1e-3 else max(lanes, 2)
        for first in range(0, count, size):
            numbers = range(first, min(first + size, count))
            floor = -np.inf if self.targets.listed else self.leader().bound - self.margin
            runs = self.attempt((self.portfolio.start(shape, number) for number in numbers), floor)
            found = [run.bound for run in runs if run.shape == shape]
            kept = self.start_labels.setdefault(shape, [])
            kept += [
                (run.bound, run.mu.argmax(1).astype(np.int32)) for run in runs if run.shape == shape
            ]
            kept[:] = sorted(kept, key=lambda start: -start[0])[
                : min(20, 2_000_000 // self.signals.n + 1)
            ]
            bounds += found + [-np.inf] * (len(numbers) - len(found))
            agreed = (np.array(bounds) > max(bounds) - self.margin).sum()
            spent = runner.work > budget and numbers.stop >= len(self.portfolio) * share**0.5
            if restarts is None and (spent or agreed >= 2 * self.effort):
                break

    def improve(self, share: float = 1.0) -> None:
        """Try rounds of moves until several in a row gain nothing, or the budget is spent."""
        runner, effort = self.runner, self.effort * share
        budget = runner.work + effort * max(MOVES_SECONDS, 2 * runner.work)
        if effort and self.targets.listed and not self.targets.fixed:
            self._sweep(budget)
        agreed, gains, idle = self.agreement()[0], 0, 0
        while True:
            leader = self.leader()
            k = len(leader.sides)
            seconds = runner.cost.seconds(runner.width_for(k))
            # A rugged landscape shows in starts that disagree, and in moves that gain.
            if agreed > 1 and not gains:
                spare = not (self.targets.fixed and runner.cost.is_large(k))
                patience = 3 if seconds < 1e-3 else 1 if spare else 0.5
            else:
                patience = min(4 + gains, 12) if seconds < 1e-3 else min(2 + gains, 6)
            last = idle + 1 == round(patience * effort)
            if idle >= round(patience * effort):
                return
            if runner.work > budget:
                self.exhausted = idle == 0
                return
            self.announce(f"Splitting and merging, K = {k}", budget - runner.work)
            proposals = list(self._proposals(leader, int(np.clip(0.05 / seconds, 4, 24))))
            if last and leader.shape in self.targets:
                proposals += self._every_split(leader, int(np.clip(0.1 / seconds, 2, 2 * k)))
            self.attempt(proposals)
            new = self.leader()
            reached = new.shape in self.targets and leader.shape not in self.targets
            gained = reached or new.bound > leader.bound + self.margin
            gains, idle = gains + gained, 0 if gained else idle + 1

    def confirm(self, restarts: int | None) -> None:
        """Where moves led to a K at which nothing started, see whether starts there agree."""
        shape = self.leader().shape
        affordable = self.runner.cost.seconds(sum(shape)) < 5e-3
        if self.start_bounds and shape not in self.start_bounds and max(shape) > 1 and affordable:
            self._start_at(shape, restarts, 1 / 4)

    def finish(self) -> None:
        """Fit the neighbouring K where that is affordable, and converge the leader closely."""
        leader = self.leader()
        self._announce("Finishing", len(leader.sides), 60)
        if self.effort and not (
            self.targets.fixed and self.runner.cost.is_large(len(leader.sides))
        ):
            lacking = [shape for shape in self._neighbours(leader.shape) if shape not in self.best]
            self.attempt(self._towards(leader, shape) for shape in lacking for _ in range(2))
        leader = self.leader()
        start = Start(leader.mu, leader.sides)
        (run,) = self.runner.race([start], lambda _: -np.inf, self.max_iterations, FINAL_TOLERANCE)
        if run.finite:
            self.best[run.shape] = self._chosen = run

    def _announce(self, text: str, k: int, iterations: int) -> None:
        method = self.runner.method.upper()
        self.announce(f"{text} {method}", iterations * self.runner.cost.seconds(max(k, 1)))

    def _to_beat(self, shape: Shape) -> float:
        return self.best[shape].bound if shape in self.best else -np.inf

    def _sweep(self, budget: float) -> None:
        """Pass good partitions down and up through the listed K."""
        shapes = list(self.targets.rungs())
        for order, step in ((shapes[::-1], 1), (shapes, -1)):
            for shape in order:
                others = [other for other in self._neighbours(shape) if other in self.best]
                sources = [self.best[other] for other in others if sum(other) - sum(shape) == step]
                if self.runner.work < budget:
                    self.attempt(self._towards(run, shape) for run in sources for _ in range(8))

    def _neighbours(self, shape: Shape) -> list[Shape]:
        a, b = shape
        around = ((a + 1, b), (a - 1, b), (a, b + 1), (a, b - 1))
        return [s for s in around if self.targets.possible(s) and self.runner.cost.fits(sum(s))]

    def _proposals(self, leader: Run, count: int) -> Iterator[Start | None]:
        """Yield starts near the leader: by way of its neighbours in K, and at its own K."""
        rng, shape, k = self.rng, leader.shape, len(leader.sides)
        if shape not in self.targets and self.targets.listed:
            goal, fullest = self.goal(), max(self._below_goal(), key=lambda run: len(run.sides))
            yield from (self._towards((leader, fullest)[at % 2], goal) for at in range(count))
            return
        width = self.runner.width_for(k)
        neighbours = [
            s
            for s in self._neighbours(shape)
            if s in self.targets or self.runner.width_for(sum(s)) <= width
        ]
        known = [self.best[s] for s in neighbours if s in self.best]
        for _ in range(count):
            kind = rng.random()
            if kind < 0.3 and neighbours:
                goal = neighbours[rng.integers(len(neighbours))]
                # Where K is free and large, it moves by several at once.
                leap = np.add(shape, np.subtract(goal, shape) * rng.integers(1, k // 4 + 2))
                far = (int(leap[0]), int(leap[1]))
                free = far in self.targets and self.runner.cost.fits(sum(far))
                yield self._towards(leader, far if free else goal)
            elif kind < 0.5 and known:
                yield self._towards(known[rng.integers(len(known))], shape)
            elif kind < 0.85 and k > 1:
                sides = rng.choice(leader.sides, 1 + (rng.random() < 0.3)).tolist()
                yield (
                    self._moves_of(leader).changed(sides, sides) or self._moves_of(leader).shaken()
                )
            elif k > 1:
                yield self._moves_of(leader).shaken()
            elif neighbours:
                yield self._towards(leader, neighbours[0])

    def _every_split(self, leader: Run, count: int) -> Iterator[Start | None]:
        """Yield two splits of each group, the largest first, so that chance overlooks none."""
        moves = Moves(leader, self.signals, self.rng)
        for group in np.repeat(np.argsort(-leader.mu.sum(0)), 2)[:count]:
            side = [int(leader.sides[group])]
            larger = shape_of(np.r_[leader.sides, side])
            free = larger in self.targets and larger in self._neighbours(leader.shape)
            yield moves.changed([] if free else side, side, group)

    def _towards(self, run: Run, shape: Shape) -> Start | None:
        change = np.subtract(shape, run.shape)
        change = np.minimum(change, run.shape)
        removals, additions = (
            np.repeat([0, 1], np.maximum(c, 0)).tolist() for c in (-change, change)
        )
        return self._moves_of(run).changed(removals, additions)

    def _moves_of(self, run: Run) -> Moves:
        if run.shape not in self._moves or self._moves[run.shape].run is not run:
            near = {s: m for s, m in self._moves.items() if abs(sum(s) - len(run.sides)) <= 2}
            self._moves = near | {run.shape: Moves(run, self.signals, self.rng)}
        return self._moves[run.shape]


def _filled(run: Run, named: int) -> np.ndarray:
    """Return which groups are the clear first choice of some vertex.

    Two copies of one group share every vertex about evenly, so neither is clear; the larger stays.
    """
    labels, top = run.mu.argmax(1), run.mu.max(1)
    others = run.mu.copy()
    others[np.arange(len(top)), labels] = 0
    filled = np.bincount(labels, top > 2 * others.max(1), len(run.sides)) > 0
    filled[:named] = True
    mass = run.mu.sum(0)
    for side in np.unique(run.sides):
        own = np.flatnonzero(run.sides == side)
        vague = own[~filled[own] & np.isin(own, labels)]
        if len(vague) > 1 or not filled[own].any():
            # Copies go one at a time, since the rest may then be clear.
            filled[vague[np.argsort(mass[vague])[len(vague) > 1 :]]] = True
    return filled
