"""Groups that only the nested prior can afford, by splitting those of the flat search."""

from collections.abc import Callable
from itertools import cycle
from typing import NamedTuple

import numpy as np

from jwsbm._fitting.hierarchy.agglomerate import Groups, joinings, likelihood_gains
from jwsbm._fitting.hierarchy.levels import best_cut, best_levels
from jwsbm._fitting.hierarchy.scorer import ROUGH, Levels, Nesting, Scorer
from jwsbm._fitting.labels import Labelling, LabelSearch
from jwsbm._model import priors as prior_tools
from jwsbm.search.rounds import DEEP, DEEP_SIZE, LEAST_GAIN, SWEEPS

_MOST_DOUBLINGS = 3  # in one round; two halves can both be mixed, and only their parts be groups


class _Trial(NamedTuple):
    """Labels with levels above them, and their evidence under the nested prior."""

    found: Labelling
    groups: Groups
    levels: Levels
    evidence: float


def deepened(
    labels: LabelSearch,
    found: Labelling,
    nesting: Nesting,
    effort: float,
    report: Callable[[str], None],
) -> tuple[Labelling, Nesting, list[Levels]] | None:
    """Return finer groups with what `best_levels` makes of them, if they have more evidence.

    A round splits every group several times over, and merges back as far as the evidence likes.
    """
    if (scored := labels.tried(found)).k < found.k:
        return None
    best, result = _trial(scored, _groups(labels, scored), nesting), None
    idle, patience = 0, max(round(effort * labels.kinds), 1)
    for kind in cycle(range(labels.kinds)):
        if idle == patience:
            break
        report(f"Splitting under the nested prior, K = {best.found.k}")
        idle, needed = idle + 1, best.evidence + LEAST_GAIN * len(found.labels)
        trial = _round(labels, best, kind)
        if trial is not None and trial.evidence > needed:
            nesting, tried = best_levels(trial.groups, _scorer(trial.groups), report, trial.levels)
            trial = _trial(trial.found, trial.groups, nesting)
            if len(nesting.levels) > 1 and trial.evidence > needed:
                best, result, idle = trial, (trial.found, nesting, tried), 0
    return result


def _groups(labels: LabelSearch, found: Labelling) -> Groups:
    return Groups.of_labels(labels.assembly, found.labels, found.sides)


def _scorer(groups: Groups) -> Scorer:
    return Scorer(groups.model, *groups.table, groups.sides)


def _trial(found: Labelling, groups: Groups, nesting: Nesting) -> _Trial:
    flat = prior_tools.evidence(groups.model, found.priors or groups.priors, *groups.table)
    return _Trial(found, groups, nesting.levels, found.evidence - flat + nesting.evidence)


def _round(labels: LabelSearch, best: _Trial, kind: int) -> _Trial | None:
    old = fine = best.found
    for _ in range(_MOST_DOUBLINGS):
        if fine.k < min(DEEP, len(old.labels) // DEEP_SIZE):
            fine = labels.tried(fine, splits=1, kind=kind, sweeps=SWEEPS)
    if fine.k <= old.k:
        return None
    # The last cut has the old K, with groups that may be better ones.
    merged = joinings(_groups(labels, fine), fine.sides, likelihood_gains)
    path = [np.arange(fine.k), *merged][: fine.k - old.k + 1]

    def cut(steps: int) -> _Trial:
        found = labels.tried(fine.joined(path[steps]), sweeps=SWEEPS)
        overlaps = np.bincount(found.labels * old.k + old.labels, minlength=found.k * old.k)
        homes = overlaps.reshape(found.k, old.k).argmax(1)
        score = _scorer(groups := _groups(labels, found))
        # The old groups become a level, or give way to the new.
        above = [level[homes] for level in best.levels]
        each = (score(_distinct(found, levels), ROUGH) for levels in (above, above[1:]))
        return _trial(found, groups, max(each, key=lambda nesting: nesting.evidence))

    return best_cut(len(path), cut)


def _distinct(found: Labelling, above: list[np.ndarray]) -> Levels:
    """Return the finest level, and those above it that join some groups but not all."""
    levels = [np.arange(found.k)]
    for level in above:
        codes = np.unique(level, return_inverse=True)[1]
        if found.sides.max() < codes.max() < levels[-1].max():
            levels.append(codes)
    return tuple(levels)
