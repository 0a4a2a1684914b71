"""When belief propagation is worth its cost."""

import numpy as np
from scipy import sparse

from jwsbm.network import Network
from jwsbm.search.lanes import Run

_DOUBT = 0.01  # the mean probability of a wrong label, above which the methods differ
_SAMPLE = 2_000


def needs_bp(network: Network, leader: Run) -> bool:
    """Return whether VB is unsure or found nothing, on a network where BP's assumption holds."""
    found_nothing = max(leader.shape) == 1
    return bool(found_nothing or 1 - leader.mu.max(1).mean() > _DOUBT) and is_tree_like(network)


def is_tree_like(network: Network) -> bool:
    """Return whether the network is sparse, and an edge's ends share less than one neighbour."""
    source, target = (
        np.concatenate([getattr(one, end) for one in network.layers])
        for end in ("source", "target")
    )
    if not 0 < len(source) < 0.1 * network.pairs:
        return False
    cells = np.ones(2 * len(source), bool), (np.r_[source, target], np.r_[target, source])
    linked = sparse.csr_array(cells, (network.n, network.n))
    sample = slice(None, None, len(source) // _SAMPLE + 1)
    # Hubs make long rows, so the sample is cut to a bounded number of cells.
    degrees = np.diff(linked.indptr).astype(np.int64)
    kept = np.cumsum(degrees[source[sample]] + degrees[target[sample]]) < 2e7
    kept[0] = True
    return bool((linked[source[sample][kept]] * linked[target[sample][kept]]).sum() < kept.sum())
