"""The search on labels. A round is split, sweep, merge, sweep, and is kept if the evidence rose."""

from collections.abc import Callable
from dataclasses import replace
from itertools import cycle

import numpy as np

from jwsbm.search.constants import (
    CATCHING_UP,
    CLEAR,
    DEEP,
    DEEP_SIZE,
    FEW,
    HASTY_SWEEPS,
    HUGE,
    LEAST_GAIN,
    PROGRESS,
    RETURN,
    SMALL,
    VARIANTS,
)
from jwsbm.search.merges import merged
from jwsbm.search.mover import Kind, Mover
from jwsbm.search.partition import Partition
from jwsbm.search.regions import aligned
from jwsbm.search.targets import Shape, Targets


def _distance(shape: Shape, least: Shape, most: Shape) -> int:
    """Count the groups that a shape lacks, or has too many."""
    return int(np.maximum(np.subtract(least, shape), np.subtract(shape, most)).clip(0).sum())


class Rounds:
    """Searches one model, and remembers the best partition of each shape that it met.

    Under covariates, `regions` draws a division of the vertices into small, close-knit sets.
    """

    def __init__(
        self,
        mover: Mover,
        targets: Targets,
        report: Callable[[int], None],
        regions: Callable[[], np.ndarray] | None = None,
    ) -> None:
        self._regions = regions
        self.mover, self._targets, self._report = mover, targets, report
        self._kinds = cycle(mover.kinds)
        self._kind = next(self._kinds)
        self.best: dict[Shape, Partition] = {}

    def climb(
        self,
        current: Partition,
        patience: int,
        shape: Shape | None = None,
        to_beat: Callable[[Partition], float] | None = None,
        idle: int = 0,
    ) -> None:
        """Make rounds, at any wanted K or at one `shape`, until `patience` in a row are idle.

        While the evidence is short of `to_beat`, only a fair part of the way there is progress,
        and each kind of split gets one try. `idle` counts the rounds that have failed already.
        """
        bounds = self._targets.bounds if shape is None else (shape, shape)
        none, kinds, returns, behind = current.without_groups, len(self.mover.kinds), 0, 0.0
        self._keep(current)
        while idle + returns < (kinds if behind > 0 else patience) + self._goes_deep(current):
            # With few groups, a split that failed may need every sweep to show what it can gain.
            hasty = self.mover.is_large and idle < kinds and (not idle or current.k > FEW)
            trial = (
                self._hasty(current, idle, *bounds)
                if hasty
                else self._settled(self._proposal(current, idle), *bounds)
            )
            trial = self._aligned(trial, *bounds)
            self._keep(trial)
            gain = trial.evidence - current.evidence
            nearer = _distance(current.shape, *bounds) - _distance(trial.shape, *bounds)
            if nearer > 0 or (nearer == 0 and gain > 0):
                current = trial
            behind = 0.0 if to_beat is None else to_beat(current) - current.evidence
            explained = current.evidence - none
            margin = max(
                LEAST_GAIN * len(current.labels), PROGRESS * explained, CATCHING_UP * behind
            )
            idle = 0 if nearer > 0 or (nearer == 0 and gain > margin) else idle + 1
            # Varied rounds that come back to the same optimum show a smooth landscape.
            returns = returns + RETURN * (abs(gain) < margin) if idle > kinds else 0
            if idle:
                self._kind = next(self._kinds)
            self._report(current.k)
        # The last sweeps may have left a merge that gains.
        while (fewer := merged(current, *bounds)) is not current:
            self._keep(current := fewer.relearned())

    def leader(self) -> Partition:
        """Return the best partition that is not too large; at a fixed K, one that fills it."""
        targets = self._targets
        return (
            self.best.get(targets.smallest, self._natural()) if targets.fixed else self._natural()
        )

    def at_each(self, patience: int) -> list[Partition]:
        """Search each listed shape, outwards from the leader's, and return the best of each."""
        targets, first = self._targets, self.leader()
        listed = sorted(targets.listed or (), key=lambda s: _distance(s, first.shape, first.shape))
        for shape in () if targets.fixed else listed:
            nearest = min(self.best, key=lambda own: _distance(own, shape, shape))
            self.climb(self.best[nearest], patience, shape)
        found = [self.leader(), self._natural(), *(self.best[s] for s in listed if s in self.best)]
        return list(dict.fromkeys(found))

    def reshaped(self, partition: Partition, shape: Shape) -> Partition:
        """Return a partition near this one with that shape, or as near to it as the data allow."""
        if np.greater(shape, partition.shape).any():
            partition = self.mover.swept(self.mover.split(partition, self.mover.kinds[0]), most=1)
        return merged(partition, shape, shape)

    def supports_more(self, partition: Partition) -> bool:
        """Return whether some kind of split leads to more groups with more evidence."""
        mover, any_more = self.mover, (len(partition.labels),) * 2
        splits = (mover.swept(mover.split(partition, kind), hot=True) for kind in mover.kinds)
        trials = (self._settled(split, partition.shape, any_more) for split in splits)
        return any(own.k > partition.k and own.evidence > partition.evidence for own in trials)

    def leads(self, shape: Shape) -> dict[Shape, float]:
        """Return how far the best partition of a shape leads the others, its best merges too."""
        own = self.best[shape]
        for fewer in (other for other in self._targets.around(shape) if sum(other) < own.k):
            self._keep(merged(own, fewer, fewer))
        others = sorted(self.best.keys() - {shape})
        return {other: own.evidence - self.best[other].evidence for other in others}

    def _goes_deep(self, partition: Partition) -> bool:
        """Return whether one more round looks for small groups. It costs as much as several."""
        filled = self._targets.fixed and partition.shape in self._targets
        return partition.k <= FEW and not (filled and len(partition.labels) > HUGE)

    def _natural(self) -> Partition:
        wanted = [own for shape, own in self.best.items() if self._targets.holding(shape)]
        return max(wanted or self.best.values(), key=lambda own: own.evidence)

    def _keep(self, partition: Partition) -> None:
        rival = self.best.get(partition.shape)
        if rival is None or partition.evidence > rival.evidence:
            self.best[partition.shape] = partition

    def _proposal(self, partition: Partition, idle: int) -> Partition:
        """Return the partition split and swept. Once every kind of split has failed, vary how."""
        mover, again = self.mover, idle - len(self.mover.kinds)
        if again < 0:
            return self._split(partition, self._kind)
        cycles, turn = divmod(again, VARIANTS)
        if turn == 1 or (turn == 0 and partition.k > FEW):
            # Disturbing a few groups can gain where disturbing all of them loses more elsewhere.
            some = int(partition.k ** mover.rng.random())
            return self._split(partition, self._kind, some)
        if turn:
            # A merge that loses at first can gain once the vertices have moved.
            return self._split(mover.swept(mover.dissolved(partition)), self._kind)
        # Small groups can be clear although no union of them is worth a group.
        kind, wanted = mover.kinds[cycles % 2], min(DEEP, len(partition.labels) // DEEP_SIZE)
        for _ in range(max(int(np.log2(max(wanted, 1) / partition.k)), 2)):
            partition = self._split(partition, kind)
        return partition

    def _split(self, partition: Partition, kind: Kind, some: int | None = None) -> Partition:
        # At a fixed K the halves need not prove their worth, and a small network has many rounds.
        brief = self._targets.fixed and len(partition.labels) <= SMALL
        halves = self.mover.split(partition, kind, some)
        return self.mover.swept(halves, hot=True, most=HASTY_SWEEPS if brief else None)

    def _hasty(self, current: Partition, idle: int, least: Shape, most: Shape) -> Partition:
        """Make a round with few sweeps, and none after the merges unless they changed something."""
        mover = self.mover
        proposal = mover.swept(mover.split(current, self._kind), hot=True, most=HASTY_SWEEPS)
        fewer = merged(proposal, least, most)
        if fewer is proposal and proposal.k > current.k:
            return proposal  # Every split stands, and the next round's sweeps serve for both.
        if idle and fewer.k == current.k:
            shared = np.bincount(fewer.labels * fewer.k + current.labels, None, fewer.k**2)
            if (shared.reshape(fewer.k, -1).max(1) > CLEAR * fewer.groups[:, 0]).all():
                return current
        return self._settled(fewer, least, most, merging=False)

    def _aligned(self, partition: Partition, least: Shape, most: Shape) -> Partition:
        """Give the groups the same numbers in all regions, if that gains."""
        if self._regions is None or not 1 < partition.k <= FEW or partition.named:
            return partition
        labels = aligned(self.mover.graph, partition, self._regions())
        if len(np.unique(labels * partition.k + partition.labels)) == partition.k:
            return partition
        trial = self.mover.swept(replace(partition, labels=labels), hot=True)
        return max(partition, self._settled(trial, least, most), key=lambda own: own.evidence)

    def _settled(
        self, partition: Partition, least: Shape, most: Shape, merging: bool = True
    ) -> Partition:
        mover = self.mover
        partition = mover.swept(merged(partition, least, most) if merging else partition)
        # Sweeps can leave a remnant of a group, and new priors can make other merges worthwhile.
        fewer = merged(partition, least, most)
        return partition if fewer is partition else mover.swept(fewer)
