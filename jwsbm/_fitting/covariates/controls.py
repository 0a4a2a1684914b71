"""The non-edges that stand for all of them, drawn so that their number follows the edges'.

Every edge is kept, and each non-edge with a known chance. Among the kept pairs, the odds of an edge
are the true odds over that chance, so a logistic model of them is exact (Fithian and Hastie, 2014).
"""

from typing import NamedTuple

import numpy as np

from jwsbm._data.layer import Layer, key_pairs, pair_keys
from jwsbm._data.network import Network
from jwsbm.analysis.pairs import (
    are_pairs,
    edge_keys,
    find,
    missing_keys,
    random_keys,
    sorted_set,
)

CONTROLS = 8  # non-edges for each edge, which keep 8 / 9 of what all of them say
_FEW_PAIRS = 50_000  # up to which all are kept, since fewer would save no time
_CANDIDATES = 3 * CONTROLS  # drawn before the slopes are known, so that most of the best are there
_LISTED_PAIRS = 1 << 20  # up to which every pair is a candidate
_ORDERS = 4  # a near pair that one order parts is seldom parted by all
_SATURATED = 1.5  # draws of one pair in one order; all orders then miss it once in 400 times


class Pairs(NamedTuple):
    """A layer's edges and then some non-edges, with the chance that each is kept if a non-edge."""

    source: np.ndarray
    target: np.ndarray
    is_edge: np.ndarray
    chance: np.ndarray


def candidates(
    network: Network,
    layer: Layer,
    points: np.ndarray | None,
    rng: np.random.Generator,
    share: float = 1.0,
) -> Pairs:
    """Draw non-edges evenly and, given positions, at the distances at which the edges lie.

    `share` is this layer's part of those that are fitted together.
    """
    from scipy.spatial import KDTree

    n, m, directed = network.n, len(layer.source), network.directed
    budget = max(_CANDIDATES * m, int(share * _LISTED_PAIRS))
    even = min(budget, network.pairs) if points is None or network.pairs <= budget else m
    keys, scales = [random_keys(rng, network, even, directed)], []
    for _ in range(_ORDERS if points is not None and even == m else 0):
        assert points is not None
        turned = points @ np.linalg.qr(rng.normal(size=(points.shape[1],) * 2))[0]
        order = KDTree(turned, leafsize=2).indices  # in which neighbours are near in space
        rank = np.argsort(order)
        edges = np.bincount(_band(rank, layer.source, layer.target), minlength=n.bit_length())
        pairs = n * (1 + directed) << np.arange(len(edges))
        rate = np.minimum(_CANDIDATES / _ORDERS * edges / pairs, _SATURATED)
        least = np.repeat(1 << np.arange(len(edges)), rng.poisson(rate * pairs))
        first = rng.integers(n, size=len(least))
        ends = np.stack([first, first + least + rng.integers(least)])
        ends = order[rng.permuted(ends[:, ends[1] < n], axis=0)]
        source, target = ends[:, are_pairs(network, *ends)]
        keys.append(pair_keys(source, target, n, directed))
        scales.append((rank, rate))
    drawn = sorted_set(np.concatenate(keys))
    taken = np.sort(np.r_[edge_keys(network, layer), missing_keys(network, layer)])
    others = key_pairs(drawn[find(taken, drawn) < 0], n)
    source, target = np.r_[layer.source, others[0]], np.r_[layer.target, others[1]]
    draws = sum((rate[_band(rank, source, target)] for rank, rate in scales), np.zeros(len(source)))
    evenly = even / network.pairs
    chance = evenly - (1 - evenly) * np.expm1(-draws)
    return Pairs(source, target, np.arange(len(source)) < m, chance)


def thinned(pairs: Pairs, log_odds: np.ndarray, rng: np.random.Generator) -> Pairs:
    """Keep the non-edges in proportion to these true odds of an edge."""
    if len(log_odds) <= _FEW_PAIRS:
        return pairs
    controls = max(CONTROLS, _FEW_PAIRS / pairs.is_edge.sum())
    chance = np.minimum(pairs.chance, controls * np.exp(log_odds.clip(-300, 0)))
    kept = pairs.is_edge | (rng.random(len(chance)) * pairs.chance < chance)
    return Pairs(*(part[kept] for part in pairs._replace(chance=chance)))


def _band(rank: np.ndarray, source: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Return the power of two in how far apart each pair stands in an order."""
    return np.frexp(abs(rank[source] - rank[target]))[1] - 1
