"""Groups that only the nested prior can afford, by splitting those of the flat search."""

from collections.abc import Callable
from itertools import cycle
from typing import NamedTuple

import numpy as np

from jwsbm.search.agglomerate import joinings, likelihood_gains
from jwsbm.search.constants import DEEP, DEEP_SIZE, LEAST_GAIN
from jwsbm.search.levels import ROUGH, Levels, Nesting, Scorer, best_cut, best_levels
from jwsbm.search.mover import Kind, Mover
from jwsbm.search.partition import Partition

_MOST_DOUBLINGS = 3  # in one round; two halves can both be mixed, and only their parts be groups


class _Trial(NamedTuple):
    partition: Partition
    levels: Levels
    evidence: float


def deepened(
    mover: Mover, partition: Partition, found: Nesting, effort: float, report: Callable[[str], None]
) -> tuple[Partition, Nesting, dict[int, float]] | None:
    """Return finer groups with what `best_levels` makes of them, if they have more evidence.

    A round splits every group several times over, and merges back as far as the evidence likes.
    """
    best, result = _trial(partition, found), None
    idle, patience = 0, max(round(effort * len(mover.kinds)), 1)
    for kind in cycle(mover.kinds):
        if idle == patience:
            break
        report(f"Splitting under the nested prior, K = {best.partition.k}")
        idle, needed = idle + 1, best.evidence + LEAST_GAIN * len(partition.labels)
        trial = _round(mover, best, kind)
        if trial is not None and trial.evidence > needed:
            nesting, leads = best_levels(trial.partition, report, trial.levels)
            trial = _trial(trial.partition, nesting)
            if len(nesting.levels) > 1 and trial.evidence > needed:
                best, result, idle = trial, (trial.partition, nesting, leads), 0
    return result


def _trial(partition: Partition, nesting: Nesting) -> _Trial:
    flat = partition.by_bundle.sum() - partition.priors.price
    return _Trial(partition, nesting.levels, partition.evidence - flat + nesting.evidence)


def _round(mover: Mover, best: _Trial, kind: Kind) -> _Trial | None:
    old = fine = best.partition
    for _ in range(_MOST_DOUBLINGS):
        if fine.k < min(DEEP, len(old.labels) // DEEP_SIZE):
            fine = mover.swept(mover.split(fine, kind), hot=True)
    if fine.k <= old.k:
        return None
    # The last cut has the old K, with groups that may be better ones.
    path = [np.arange(fine.k), *joinings(fine, fine.sides, likelihood_gains)][: fine.k - old.k + 1]

    def cut(steps: int) -> _Trial:
        own = mover.swept(fine.joined(path[steps]))
        overlaps = np.bincount(own.labels * old.k + old.labels, minlength=own.k * old.k)
        homes = overlaps.reshape(own.k, old.k).argmax(1)
        score = Scorer(own.assembly, own.bundles, own.sides)
        # The old groups become a level, or give way to the new.
        above = [level[homes] for level in best.levels]
        each = (score(_distinct(own, levels), ROUGH) for levels in (above, above[1:]))
        return _trial(own, max(each, key=lambda nesting: nesting.evidence))

    return best_cut(len(path), cut)


def _distinct(partition: Partition, above: list[np.ndarray]) -> Levels:
    """Return the finest level, and those above it that join some groups but not all."""
    levels = [np.arange(partition.k)]
    for level in above:
        codes = np.unique(level, return_inverse=True)[1]
        if partition.sides.max() < codes.max() < levels[-1].max():
            levels.append(codes)
    return tuple(levels)
