"""A layer in which some vertices were not observed."""

from dataclasses import replace

import numpy as np

from jwsbm._data.layer import Layer, key_pairs, pair_keys
from jwsbm._data.network import Network


def unobserved(network: Network, layer: Layer, absent: np.ndarray) -> Layer:
    """Return the layer with every pair of the `absent` vertices missing. They have no edge."""
    n, sides = network.n, network.sides
    own, other = (x.ravel() for x in np.meshgrid(np.flatnonzero(absent), np.arange(n)))
    is_pair = sides[own] != sides[other] if network.bipartite else own != other
    own, other = own[is_pair], other[is_pair]
    ends = np.r_[layer.missing[0], own, other], np.r_[layer.missing[1], other, own]
    return replace(layer, missing=key_pairs(np.unique(pair_keys(*ends, n, network.directed)), n))
