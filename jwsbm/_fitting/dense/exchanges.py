"""Other choices of a few groups, each tried by a dense run: merge two, and cut one.

Where the data support more groups than are given, those are cuts through a continuum. VB follows
its ridges, on which sweeps stall. Where groups are faint, hard labels misjudge every move.
"""

from collections.abc import Callable, Iterator
from itertools import cycle, islice, product

import numpy as np

from jwsbm._fitting.dense.explore import Search
from jwsbm._fitting.labels import Labelling, LabelSearch
from jwsbm._fitting.runs import Start
from jwsbm.search.rounds import SWEEPS
from jwsbm.search.splits import COMMUNITIES

_OTHERS_CUT = 2  # groups beside a merged pair whose cut is tried too; the cut itself is at hand
_MERGES_AT_ONCE = 6  # whose cuts are enough to keep the lanes full
_IDLE_MERGES = 30  # in a row, after which the exchanges end


def exchange(search: Search, labels: LabelSearch, hardened: Callable[[Start], Labelling]) -> None:
    """Run from exchanges of the leader's groups, until many in a row have failed."""
    leader, idle = search.leader(), 0
    if not supports_more(labels, found := labels.tried(hardened(leader.start))):
        return
    moves = exchanges(labels, found)
    while idle < search.effort * _IDLE_MERGES and (cuts := list(islice(moves, _MERGES_AT_ONCE))):
        search.attempt(trial.start for cut in cuts for trial in cut if trial.shape == found.shape)
        idle += len(cuts)
        if search.leader().bound > leader.bound + search.margin:
            leader, idle = search.leader(), 0
            moves = exchanges(labels, found := labels.tried(hardened(leader.start)))


def recut(search: Search, labels: LabelSearch, hardened: Callable[[Start], Labelling]) -> None:
    """Cut faint groups that a start has left as one, for as long as that gains.

    Without one group's eigenvector, a run ends with too few groups, or with two that are cut by
    noise. So the largest group is cut, and the two that share most vertices are exchanged.
    """
    while True:
        leader = search.leader()
        found, shared = labels.tried(hardened(leader.start)), leader.mu.T @ leader.mu
        if found.shape != leader.shape or not len(pairs := _pairs(labels, found)):
            return
        a, b = pairs.T
        pair = pairs[(shared[a, b] ** 2 / (shared[a, a] * shared[b, b])).argmax()]
        largest = int(np.bincount(found.labels).argmax())
        trials = _exchanged(labels, found, pair, COMMUNITIES)
        trials += _cuts(labels, found, COMMUNITIES, largest, 1)
        search.attempt(trial.start for trial in trials if trial.shape in search.targets)
        if search.leader().bound <= leader.bound + search.margin:
            return


def supports_more(labels: LabelSearch, found: Labelling) -> bool:
    """Return whether some kind of split leads to more groups with more evidence."""
    kinds = range(labels.kinds)
    trials = (labels.tried(found, found.shape, splits=1, kind=k, sweeps=SWEEPS) for k in kinds)
    return any(trial.k > found.k and trial.evidence > found.evidence for trial in trials)


def exchanges(labels: LabelSearch, found: Labelling) -> Iterator[list[Labelling]]:
    """Yield the exchanges of each pair and kind of split, in random order.

    A cut starts from a random vector, so when all have had their turn they begin again.
    """
    moves = list(product(_pairs(labels, found), range(labels.kinds)))
    for pair, kind in cycle(moves[at] for at in labels.rng.permutation(len(moves))):
        yield _exchanged(labels, found, pair, kind)


def _pairs(labels: LabelSearch, found: Labelling) -> np.ndarray:
    """Return the pairs of groups that may be merged."""
    unnamed = np.arange(found.k) >= labels.assembly.model.named
    return np.argwhere(np.triu((found.sides[:, None] == found.sides) & unnamed, 1))


def _exchanged(
    labels: LabelSearch, found: Labelling, pair: np.ndarray, kind: int
) -> list[Labelling]:
    """Merge a pair and cut a group: their union, and then some others."""
    group, (union, other) = np.arange(found.k), pair
    fewer = found.joined(np.where(group == other, union, group))
    return _cuts(labels, fewer, kind, union, 1 + _OTHERS_CUT)


def _cuts(
    labels: LabelSearch, found: Labelling, kind: int, first: int, count: int
) -> list[Labelling]:
    """Return the labels with one group cut, for `first` and then for random ones."""
    halves = labels.tried(found, splits=1, kind=kind, cuts=count, first=first)
    return [
        Labelling(
            np.where(halves.labels == new, found.k, found.labels),
            np.r_[found.sides, halves.sides[new]],
            priors=found.priors,
        )
        for new in range(found.k, halves.k)
    ]
