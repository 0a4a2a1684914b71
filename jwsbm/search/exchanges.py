"""Other choices of a few groups, each tried by a dense run: merge two, and cut one.

Where the data support more groups than are given, those are cuts through a continuum. VB follows
its ridges, on which sweeps stall. Where groups are faint, hard labels misjudge every move.
"""

from collections.abc import Callable, Iterator
from itertools import cycle, islice, product

import numpy as np

from jwsbm.search.constants import CUTS_AT_ONCE, IDLE_CUTS, OTHERS_CUT
from jwsbm.search.explore import Search
from jwsbm.search.merges import similar
from jwsbm.search.mover import Kind, Mover
from jwsbm.search.partition import Partition
from jwsbm.search.rounds import Rounds
from jwsbm.search.runs import Start


def exchange(search: Search, rounds: Rounds, hardened: Callable[[Start], Partition]) -> None:
    """Run from exchanges of the leader's groups, until many in a row have failed."""
    leader, idle = search.leader(), 0
    if not rounds.supports_more(own := hardened(leader.start)):
        return
    moves = exchanges(rounds.mover, own)
    while idle < search.effort * IDLE_CUTS and (cuts := list(islice(moves, CUTS_AT_ONCE))):
        search.attempt(trial.start for cut in cuts for trial in cut if trial.shape == own.shape)
        idle += len(cuts)
        if search.leader().bound > leader.bound + search.margin:
            leader, idle = search.leader(), 0
            moves = exchanges(rounds.mover, own := hardened(leader.start))


def recut(search: Search, mover: Mover, hardened: Callable[[Start], Partition]) -> None:
    """Cut faint groups that a start has left as one, for as long as that gains.

    Without one group's eigenvector, a run ends with too few groups, or with two that are cut by
    noise. So the largest group is cut, and the two that share most vertices are exchanged.
    """
    while True:
        leader = search.leader()
        own, shared = hardened(leader.start), leader.mu.T @ leader.mu
        if own.shape != leader.shape or not len(pairs := similar(own)):
            return
        (a, b), communities = pairs.T, mover.kinds[0]
        pair = pairs[(shared[a, b] ** 2 / (shared[a, a] * shared[b, b])).argmax()]
        trials = _exchanged(mover, own, pair, communities)
        trials.append(own.divided(mover.halves(own, communities)[0], own.groups[:, :1].argmax(0)))
        search.attempt(trial.start for trial in trials if trial.shape in search.targets)
        if search.leader().bound <= leader.bound + search.margin:
            return


def exchanges(mover: Mover, partition: Partition) -> Iterator[list[Partition]]:
    """Yield the exchanges of each pair and kind of split, in random order.

    A cut starts from a random vector, so when all have had their turn they begin again.
    """
    moves = list(product(similar(partition), mover.kinds))
    for pair, kind in cycle(moves[at] for at in mover.rng.permutation(len(moves))):
        yield _exchanged(mover, partition, pair, kind)


def _exchanged(mover: Mover, partition: Partition, pair: np.ndarray, kind: Kind) -> list[Partition]:
    """Merge a pair and cut a group: their union, and then some others. The sums are stale."""
    group, (union, other) = np.arange(partition.k), pair
    fewer = partition.joined(np.where(group == other, union, group))
    leaving, able = mover.halves(fewer, kind)
    chosen = np.r_[able[able == union], able[able != union][:OTHERS_CUT]]
    return [fewer.divided(leaving, one) for one in chosen[:, None]]
