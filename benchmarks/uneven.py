"""Planted networks with hubs or many groups. All are undirected, with lognormal weights."""

from collections.abc import Callable
from functools import partial

import numpy as np

from jwsbm import Network

Planted = tuple[Network, np.ndarray]


def with_hubs(
    n: int, k: int, seed: int, aimed: float = 0.6, partners: int = 0, degree: int = 10
) -> Planted:
    """`degree` edges are drawn for each vertex, their ends in proportion to a Pareto propensity.

    The share `aimed` of them go to the source's own group or, given `partners`, to one of that many
    other groups. Sizes are Dirichlet(3), and log weights are higher by ½ within a group.
    """
    rng = np.random.default_rng(seed)
    truth = rng.choice(k, n, p=rng.dirichlet([3] * k))
    propensity = np.minimum((1 - rng.random(n)) ** (-2 / 3), 30)

    def among(members: np.ndarray, count: int) -> np.ndarray:
        return rng.choice(members, count, p=propensity[members] / propensity[members].sum())

    source, target = among(np.arange(n), degree * n), among(np.arange(n), degree * n)
    goal = truth[source]
    if partners:
        offsets = rng.integers(1, k, (k, partners))
        goal = (goal + offsets[goal, rng.integers(partners, size=len(goal))]) % k
    goal[rng.random(len(goal)) > aimed] = -1
    for group in np.unique(truth):
        rows = np.flatnonzero(goal == group)
        target[rows] = among(np.flatnonzero(truth == group), len(rows))
    return _weighted(rng, source, target, truth[:, None], 0.5 * (k > 1), 1.0)


def ring(k: int, size: int, seed: int) -> Planted:
    """Cliques in a ring, with one edge from each to the next. The weights are noise."""
    rng = np.random.default_rng(seed)
    cliques = rng.permutation(k * size).reshape(k, size)
    inside = cliques[:, np.triu_indices(size, 1)].swapaxes(0, 1).reshape(2, -1)
    ends = np.hstack([inside, [cliques[:, 0], np.roll(cliques[:, 1], -1)]])
    return _weighted(rng, *ends, (np.argsort(cliques.ravel()) // size)[:, None], 0.0, 0.5)


def nested(seed: int) -> Planted:
    """4 × 4 × 4 groups of 50. An edge stays within a level with a chance that falls upwards."""
    rng, n = np.random.default_rng(seed), 3_200
    vertex, spans = rng.permutation(n), np.array([50, 200, 800, n])
    first, span = rng.integers(n, size=8 * n), rng.choice(spans, 8 * n, p=[0.5, 0.25, 0.15, 0.1])
    second = first - first % span + rng.integers(span)
    levels = np.argsort(vertex)[:, None] // spans[:3]
    return _weighted(rng, vertex[first], vertex[second], levels, 0.4, 1.0)


def _weighted(
    rng: np.random.Generator,
    source: np.ndarray,
    target: np.ndarray,
    levels: np.ndarray,
    shift: float,
    spread: float,
) -> Planted:
    """Give each distinct pair a log weight, higher by `shift` for each level that it shares."""
    edges = Network.from_edges(source, target, None, len(levels), directed=False)
    shared = (levels[edges.source] == levels[edges.target]).sum(1)
    weight = rng.lognormal(shift * shared, spread)
    return Network.from_edges(edges.source, edges.target, weight, edges.n, False), levels[:, 0]


UNEVEN: dict[str, Callable[[int], Planted]] = {
    "hubs-1": partial(with_hubs, 3_000, 1),
    "hubs-8": partial(with_hubs, 3_000, 8),
    "hubs-20": partial(with_hubs, 5_000, 20),
    "hubs-100": partial(with_hubs, 10_000, 100),
    "roles-50": partial(with_hubs, 5_000, 50, aimed=0.9, partners=2),
    "nested-64": nested,
    "ring-100": partial(ring, 100, 8),
}
