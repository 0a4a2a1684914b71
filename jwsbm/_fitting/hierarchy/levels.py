"""The levels above given groups, and their number, by the evidence of the nested prior."""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

import numpy as np

from jwsbm._fitting.hierarchy.agglomerate import Groups, joinings, likelihood_gains
from jwsbm._fitting.hierarchy.scorer import ROUGH, Levels, Nesting, Scorer

Cut = TypeVar("Cut", bound=Any)  # whatever has an `evidence`


def best_levels(
    groups: Groups, score: Scorer, report: Callable[[str], None], start: Levels | None = None
) -> tuple[Nesting, list[Levels]]:
    """Insert levels while the evidence rises, and then drop or cut again the earlier ones.

    Also return the best levels of each number above one that was tried.
    """
    best, tried = score.flat, []
    # A hierarchy has to beat the same kind of prior with no level, as well as the flat one.
    alone = score(best.levels).evidence
    best = best._replace(evidence=max(best.evidence, alone))
    if start is not None and len(start) > 1:
        tried.append(score(start))
        best = max(best, tried[-1], key=lambda one: one.evidence)
    gaps = list(best.levels)  # the levels above which another may fit
    undercut = list(best.levels[1:])  # those that were cut before a level came in below them
    while gaps:
        below = gaps.pop()
        at = [level is below for level in best.levels].index(True) + 1
        report(f"Looking for a level above {below.max() + 1} groups")
        if (trial := _inserted(groups, score, best.levels, at)) is not None:
            tried.append(trial)
            if trial.evidence > best.evidence:
                best = trial
                gaps += [below, best.levels[at]]
                undercut += best.levels[at + 1 : at + 2]
    for at in range(len(best.levels) - 1, 0, -1):
        if len(best.levels) > 2:
            without = best.levels[:at] + best.levels[at + 1 :]
            trials = [score(without)]
            if any(best.levels[at] is level for level in undercut):
                trials += filter(None, [_inserted(groups, score, without, at)])
            tried += trials
            best = max(best, *trials, key=lambda one: one.evidence)
    by_count = {len(one.levels): one.levels for one in sorted(tried, key=lambda one: one.evidence)}
    return best if len(best.levels) > 1 else score.flat, list(by_count.values())


def _inserted(groups: Groups, score: Scorer, levels: Levels, at: int) -> Nesting | None:
    """Return the best levels with one more at this place, cut from one sequence of merges."""
    below, above = levels[at - 1], (*levels, groups.sides)[at]
    quotient = groups.joined(below)
    # What happens within a group says nothing about its relatives.
    quotient = quotient.with_bundles(quotient.sums.bundles * ~np.eye(quotient.k, dtype=bool))
    path = list(joinings(quotient, above[np.unique(below, True)[1]], likelihood_gains))[:-1]
    if not path:
        return None

    def cut(steps: int) -> Nesting:
        level = np.unique(path[steps], return_inverse=True)[1][below]
        return score((*levels[:at], level, *levels[at:]), ROUGH)

    return score(best_cut(len(path), cut).levels)


def best_cut(count: int, cut: Callable[[int], Cut]) -> Cut:
    """Return the cut with the most evidence, of a few among `count` that get ever coarser."""
    found = cache(cut)

    def evidence(steps: int) -> float:
        return found(steps).evidence

    # The first cuts are 1, 2, 4, … merges from the end. The best of them is then moved.
    best = max((count - (1 << power) for power in range(count.bit_length())), key=evidence)
    stride = max((count - best) // 2, 1)
    while stride:
        near = (steps for steps in (best, best - stride, best + stride) if 0 <= steps < count)
        best, before = max(near, key=evidence), best
        stride //= 2 if best == before else 1
    return found(best)
