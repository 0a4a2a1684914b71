"""Wedges, which are two neighbours of one vertex, and whether a third edge closes them."""

import numpy as np
from numpy.random import Generator

from jwsbm._data.layer import Layer, key_pairs, pair_keys
from jwsbm._data.network import Network
from jwsbm.analysis.pairs import find, sorted_set

_WEDGES = 10_000  # tell the closed share to within half a percent
_MOST_ENDS = 400_000  # of edges to sort; beyond them, only some vertices are centres


def wedges(
    rng: Generator, network: Network, layer: Layer, missing: tuple[np.ndarray, np.ndarray]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Draw wedges, whatever the edges' directions. Return their two ends, and which are closed.

    The centres are drawn by degree and not by its square, so that a few hubs do not decide.
    """
    n, stride = network.n, 2 * len(layer.source) // _MOST_ENDS + 1
    keys = sorted_set(pair_keys(layer.source, layer.target, n, False))
    low, high = key_pairs(keys, n)
    halves = [np.stack(ends)[:, ends[0] % stride == 0] for ends in ((low, high), (high, low))]
    centre, other = np.hstack(halves)
    if not len(centre):
        return centre, other, np.zeros(0, bool)
    other, degree = other[np.argsort(centre, kind="stable")], np.bincount(centre)
    chosen = centre[rng.integers(len(centre), size=_WEDGES)]
    places = (degree.cumsum() - degree)[chosen] + rng.integers(degree[chosen], size=(2, _WEDGES))
    first, second = other[places]
    wanted = pair_keys(first, second, n, False)
    kept = (first != second) & (find(np.sort(pair_keys(*missing, n, False)), wanted) < 0)
    return first[kept], second[kept], find(keys, wanted[kept]) >= 0
