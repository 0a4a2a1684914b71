"""Planted networks whose groups overlap, lie in space or change. Weights are lognormal."""

import numpy as np
from scipy.spatial import KDTree
from scipy.special import expit, xlogy

from jwsbm import Network

ON_EDGES, ON_WEIGHTS = -12.0, -3.0  # the planted slopes of distance
_REACH = 1.2  # beyond this distance, fewer than two pairs in a million would be edges


def _network(ends: np.ndarray, n: int) -> Network:
    return Network.from_edges(ends[0], ends[1], None, n, directed=False)


def overlapping(
    seed: int, n: int = 1_000, k: int = 5, both: float = 0.3, degree: int = 24
) -> tuple[Network, np.ndarray]:
    """The share `both` is in two groups, with `degree` edges in each and four more at random.

    Log weights are higher by 1 where the ends have a group in common. The truth is n × K.
    """
    rng, truth = np.random.default_rng(seed), np.zeros((n, k), bool)
    choices = rng.random((n, k)).argsort(1)
    truth[np.arange(n), choices[:, 0]] = True
    truth[np.arange(n), choices[:, 1]] |= rng.random(n) < both
    ends = [rng.integers(n, size=(2, 2 * n))]
    for members in map(np.flatnonzero, truth.T):
        ends.append(members[rng.integers(len(members), size=(2, len(members) * degree // 2))])
    edges = _network(np.hstack(ends), n)
    weight = rng.lognormal((truth[edges.source] & truth[edges.target]).any(1))
    return Network.from_edges(edges.source, edges.target, weight, n, False), truth


def spatial(seed: int, n: int = 1_000, k: int = 4) -> tuple[Network, np.ndarray, np.ndarray]:
    """A thousand vertices to the unit square, in groups that ignore where they are.

    A common group adds 1.5 to the log odds of an edge, which are −0.5 at no distance, and ½ to the
    log weight. Returns the network, the groups and the positions.
    """
    rng = np.random.default_rng(seed)
    points, truth = rng.random((n, 2)) * (n / 1_000) ** 0.5, rng.integers(k, size=n)
    tree, parts = KDTree(points), []
    for start in range(0, n, 1_000):
        near = KDTree(points[start : start + 1_000]).sparse_distance_matrix(
            tree, _REACH, output_type="ndarray"
        )
        near["i"] += start
        near = near[near["i"] < near["j"]]
        alike = truth[near["i"]] == truth[near["j"]]
        parts.append(near[rng.random(len(near)) < expit(1.5 * alike - 0.5 + ON_EDGES * near["v"])])
    i, j, apart = (np.concatenate(parts)[name] for name in "ijv")
    weight = rng.lognormal((truth[i] == truth[j]) / 2 + ON_WEIGHTS * apart)
    return Network.from_edges(i, j, weight, n, False), truth, points


def drifting(
    seed: int, n: int = 500, k: int = 4, times: int = 20, leave: float = 0.05, degree: int = 5
) -> tuple[Network, np.ndarray]:
    """Half the edges are aimed at the own group, where log weights are higher by ½.

    The truth is times × n.
    """
    rng = np.random.default_rng(seed)
    steps = (rng.random((times, n)) < leave) * rng.integers(1, k, (times, n))
    truth, layers = (rng.integers(k, size=n) + steps.cumsum(0)) % k, []
    for now in truth:
        ends = rng.integers(n, size=(2, n * degree // 2))
        aimed = rng.random(ends.shape[1]) < 0.5
        for group in range(k):
            rows = aimed & (now[ends[0]] == group)
            ends[1, rows] = rng.choice(np.flatnonzero(now == group), rows.sum())
        edges = _network(ends, n)
        weight = rng.lognormal((now[edges.source] == now[edges.target]) / 2)
        layers.append(Network.from_edges(edges.source, edges.target, weight, n, False))
    return Network.from_layers(layers), truth


def cover_nmi(first: np.ndarray, second: np.ndarray) -> float:
    """The NMI of two covers, n × K booleans, over the larger entropy (McDaid et al., 2011)."""
    sides = [np.stack([own, ~own]) * 1.0 for own in (first, second)]
    joint = np.einsum("anr,bns->abrs", *sides) / len(first)
    cells = -xlogy(joint, joint)
    own = [-xlogy(side.mean(1), side.mean(1)).sum(0) for side in sides]
    # A group is not matched with one that resembles its complement.
    matching = np.trace(cells) >= cells[0, 1] + cells[1, 0]
    shared = matching * (own[0][:, None] + own[1] - cells.sum((0, 1)))
    return float((shared.max(0).sum() + shared.max(1).sum()) / 2 / max(map(np.sum, own)))
