"""Groups that only the nested prior can afford, by splitting those of the flat search."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from jwsbm._fitting.climbing import climbed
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
    nesting: Nesting
    evidence: float
    tried: list[Levels] | None = None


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
    start = _trial(scored, _groups(labels, scored), nesting)

    def is_better(trial: _Trial, best: _Trial) -> bool:
        return trial.evidence > best.evidence + LEAST_GAIN * len(found.labels)

    def rounds(best: _Trial) -> Iterator[_Trial]:
        for idle in range(max(round(effort * labels.kinds), 1)):
            report(f"Splitting under the nested prior, K = {best.found.k}")
            rough = _round(labels, best, idle % labels.kinds)
            if rough is not None and is_better(rough, best):
                groups = rough.groups
                nesting, tried = best_levels(groups, _scorer(groups), report, rough.nesting.levels)
                if len(nesting.levels) > 1:
                    yield _trial(rough.found, groups, nesting)._replace(tried=tried)

    best = climbed(start, rounds, is_better)
    return None if best.tried is None else (best.found, best.nesting, best.tried)


def _groups(labels: LabelSearch, found: Labelling) -> Groups:
    return Groups.of_labels(labels.assembly, found.labels, found.sides)


def _scorer(groups: Groups) -> Scorer:
    return Scorer(groups.model, *groups.table, groups.sides)


def _trial(found: Labelling, groups: Groups, nesting: Nesting) -> _Trial:
    flat = prior_tools.evidence(groups.model, found.priors or groups.priors, *groups.table)
    return _Trial(found, groups, nesting, found.evidence - flat + nesting.evidence)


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
        above = [level[homes] for level in best.nesting.levels]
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
