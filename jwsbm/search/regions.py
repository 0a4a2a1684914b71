"""Where edges are short, the same groups can be numbered one way here and another way there.

No vertex gains by moving across such a wall, and no split sees it. So the small regions are visited
outwards from one, and each renumbers its groups to agree with the regions before it.
"""

import numpy as np
from scipy import sparse

from jwsbm.search.graph import Graph
from jwsbm.search.partition import Partition

_NUDGE = 1e-4  # of an edge, for ⟨η⟩ as a difference


def aligned(graph: Graph, partition: Partition, region: np.ndarray) -> np.ndarray:
    """Return the labels with each region's renumbered. All the model's pairs must be listed."""
    from scipy.optimize import linear_sum_assignment

    k, used = partition.k, slice(int(graph.used.cells))
    ends, values = np.asarray(graph.ends)[:, used], np.asarray(graph.values)[used]
    labels, sums, count = partition.labels.copy(), partition.bundles, int(region.max()) + 1
    nudged = (sums + _NUDGE * own for own in np.eye(values.shape[1], sums.shape[1]))
    eta = np.array([partition.of_bundles(own, partition.within) for own in nudged])
    eta = ((eta - partition.by_bundle) / _NUDGE)[:, partition.rows]
    eta = np.stack([eta, eta.swapaxes(1, 2)])  # as a source, and as a target

    shared = sparse.csr_array((np.ones(len(values)), tuple(region[ends])), (count, count))
    turns = _outwards(shared + shared.T, region[0])[region]
    first, second = turns[ends]
    way, later = (second > first) * 1, np.where(first == second, 0, np.maximum(first, second))
    by_turn = (
        np.split(np.argsort(own), np.bincount(own, None, count + 1).cumsum())
        for own in (later, turns)
    )
    barred = np.where(partition.sides[:, None] == partition.sides, 0, -np.inf)
    for cells, members in list(zip(*by_turn, strict=True))[1:count]:
        own, other = (labels[ends[at, cells]] for at in (way[cells], 1 - way[cells]))
        rows = (way[cells] * k + own) * k + other
        added = np.array([np.bincount(rows, x, 2 * k * k) for x in values[cells].T])
        scores = np.einsum("cwrs,wcqs->rq", added.reshape(-1, 2, k, k), eta)
        # A group with nothing to go by keeps its number.
        becomes = linear_sum_assignment(scores + barred + _NUDGE * np.eye(k), maximize=True)[1]
        labels[members] = becomes[labels[members]]
    return labels


def _outwards(shared: sparse.csr_array, region: int) -> np.ndarray:
    """Return each region's turn. Next is that with most pairs to all before it.

    Several neighbours then outvote one that a wall runs through.
    """
    pull, turn = np.zeros(shared.shape[0]), np.empty(shared.shape[0], int)
    for at in range(len(turn)):
        row = slice(*shared.indptr[region : region + 2])
        pull[shared.indices[row]] += shared.data[row]
        turn[region], pull[region] = at, -np.inf
        region = int(pull.argmax())
    return turn
