"""Whether belief propagation's assumption holds."""

import numpy as np
from scipy import sparse

from jwsbm._data.network import Network
from jwsbm._fitting.constants import SAMPLED_CELLS, SAMPLED_EDGES, SPARSE


def is_tree_like(network: Network) -> bool:
    """Return whether the network is sparse, and an edge's ends share less than one neighbour."""
    source, target = (
        np.concatenate([getattr(one, end) for one in network.layers])
        for end in ("source", "target")
    )
    if not 0 < len(source) < SPARSE * network.pairs:
        return False
    cells = np.ones(2 * len(source), bool), (np.r_[source, target], np.r_[target, source])
    linked = sparse.csr_array(cells, (network.n, network.n))
    sample = slice(None, None, len(source) // SAMPLED_EDGES + 1)
    # Hubs make long rows, so the sample is cut to a bounded number of cells.
    degrees = np.diff(linked.indptr).astype(np.int64)
    kept = np.cumsum(degrees[source[sample]] + degrees[target[sample]]) < SAMPLED_CELLS
    kept[0] = True
    return bool((linked[source[sample][kept]] * linked[target[sample][kept]]).sum() < kept.sum())
