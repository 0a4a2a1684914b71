"""Other choices of a given few groups, where the data support more: merge two, and cut one.

Such groups are cuts through a continuum. VB follows its ridges, on which sweeps stall.
"""

from collections.abc import Callable, Iterator
from itertools import cycle, islice, product

import numpy as np

from jwsbm.search.constants import CUTS_AT_ONCE, IDLE_CUTS, OTHERS_CUT
from jwsbm.search.explore import Search
from jwsbm.search.merges import similar
from jwsbm.search.mover import Mover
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


def exchanges(mover: Mover, partition: Partition) -> Iterator[list[Partition]]:
    """Yield, for each pair and kind of split in random order, the pair merged and a group cut.

    The group is their union, and then some others. The sums are stale. A cut starts from a random
    vector, so when all have had their turn they begin again.
    """
    group, moves = np.arange(partition.k), list(product(similar(partition), mover.kinds))
    for (union, other), kind in cycle(moves[at] for at in mover.rng.permutation(len(moves))):
        fewer = partition.joined(np.where(group == other, union, group))
        leaving, able = mover.halves(fewer, kind)
        chosen = np.r_[able[able == union], able[able != union][:OTHERS_CUT]]
        yield [fewer.divided(leaving, one) for one in chosen[:, None]]
