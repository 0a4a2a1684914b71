"""The main communities: the fit's groups, merged for as long as their modularity rises.

Noise has one group and so one community, where a search on the vertices would find several.
"""

from collections.abc import Sequence

import numpy as np

from jwsbm._results.parameters import LayerModel

_RESTARTS, _MOST_CELLS = 20, 2_000_000  # fewer restarts are made where the groups are many
_ROUNDING = 1e-9  # of modularity
# Groups that shun their own members are roles. A sparse web of roles can always be cut somewhere,
# so it has communities only if they hold this much of the modularity that they could.
_SEALED = 0.75


def communities_of(
    layers: Sequence[LayerModel], sizes: np.ndarray, directed: bool, bipartite: bool
) -> np.ndarray:
    """Return each group's community, the largest first. All are 0 if there are no communities."""
    tables = [_totals(layer, directed, bipartite) for layer in layers]
    tables = [table / abs(table).sum() for table in tables if table.any()]
    if len(sizes) < 2 or not tables:
        return np.zeros(len(sizes), int)
    # Negative weights count against a community, each sign beside what its own totals would give.
    expected = np.sum([_expected(one.clip(0)) - _expected((-one).clip(0)) for one in tables], 0)
    total = np.sum(tables, 0)
    surplus = (total - expected + (total - expected).T) / 2
    rng, restarts = np.random.default_rng(0), np.clip(_MOST_CELLS // surplus.size, 1, _RESTARTS)
    tried = (_merged(surplus, rng) for _ in range(restarts))
    found = max(tried, key=lambda labels: _within(surplus, labels).round(9))
    # A group with no edge at all belongs nowhere, and joins the largest community.
    idle = ~(abs(total).sum(0) + abs(total).sum(1) > _ROUNDING)
    found[idle] = np.bincount(found, sizes * ~idle).argmax()
    room = len(tables) - _within(expected, found)
    are_roles = not bipartite and surplus.trace() <= 0 and _within(surplus, found) < _SEALED * room
    pairs = np.sum([layer.pairs for layer in layers], 0)
    if are_roles or not _hold_together(total, _both_ways(pairs, directed), found, sizes):
        return np.zeros(len(sizes), int)
    order = np.argsort(-np.bincount(found, sizes), kind="stable")
    return np.argsort(order)[found]


def _totals(layer: LayerModel, directed: bool, bipartite: bool) -> np.ndarray:
    """Return each bundle's total weight, or its edges where the weights are not amounts."""
    amounts = (
        one
        for one in layer.weights
        if one.categories is None and one.posterior.family.domain != "circle"
    )
    weight = next(amounts, None)
    table = layer.edges if weight is None else weight.count * np.nan_to_num(weight.mean)
    # The first side's groups come first, so the upper triangle runs from one side to the other.
    return np.triu(table) if bipartite else _both_ways(table, directed)


def _both_ways(table: np.ndarray, directed: bool) -> np.ndarray:
    """Count an undirected pair within a group in both directions, as one between groups is."""
    return table if directed else table + np.diag(table.diagonal())


def _expected(table: np.ndarray) -> np.ndarray:
    return np.outer(table.sum(1), table.sum(0)) / (table.sum() or 1)


def _within(table: np.ndarray, labels: np.ndarray) -> np.floating:
    return table[labels[:, None] == labels].sum()


def _hold_together(
    total: np.ndarray, pairs: np.ndarray, labels: np.ndarray, sizes: np.ndarray
) -> bool:
    """Return whether two or more communities weigh more within than outwards, pair for pair.

    A core and its periphery have some modularity too, but only the core holds together.
    """
    weights, counts = (_summed(table + table.T, labels) for table in (total, pairs))
    inside = weights.diagonal() / counts.diagonal().clip(_ROUNDING)
    outside = (weights.sum(1) - weights.diagonal()) / (counts.sum(1) - counts.diagonal()).clip(
        _ROUNDING
    )
    return bool(((inside > outside) & (np.bincount(labels, sizes) > 1)).sum() > 1)


def _summed(table: np.ndarray, labels: np.ndarray) -> np.ndarray:
    k = labels.max() + 1
    return np.bincount((labels[:, None] * k + labels).ravel(), table.ravel(), k * k).reshape(k, k)


def _merged(surplus: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Move single groups, and then whole communities, until neither gains: Louvain's method."""
    labels = np.arange(len(surplus))
    while True:
        labels = _moved(surplus, labels, rng)
        joined = _moved(_summed(surplus, labels), np.arange(labels.max() + 1), rng)
        if joined.max() == labels.max():
            return labels
        labels = joined[labels]


def _moved(surplus: np.ndarray, labels: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    others, labels, is_moving = surplus - np.diag(surplus.diagonal()), labels.copy(), True
    while is_moving:
        is_moving = False
        for group in rng.permutation(len(labels)):
            gains = np.bincount(labels, others[group], len(labels))
            if gains.max() > gains[labels[group]] + _ROUNDING:
                labels[group], is_moving = gains.argmax(), True
    return np.unique(labels, return_inverse=True)[1]
