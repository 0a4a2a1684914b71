"""The order in which groups are drawn: alike groups side by side, and within their parents."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from jwsbm._results.fit import FitData
from jwsbm._results.parameters import WeightModel

_MOST_RANKED = 10_000  # weights, which place a bundle's mean among them to within 1%


class Level(NamedTuple):
    """One level of the hierarchy.

    Attributes:
        labels: Each vertex's group.
        parents: The group here of each of the fit's finest groups; −1 for an empty one.
        sizes, sides: Each group's number of vertices, and its side.
        order: The groups as they are drawn. Empty ones end their side.
        gaps: How unlike the one before it each group is, by group.
    """

    labels: np.ndarray
    parents: np.ndarray
    sizes: np.ndarray
    sides: np.ndarray
    order: np.ndarray
    gaps: np.ndarray

    @property
    def filled(self) -> np.ndarray:
        """The groups that have vertices, in order."""
        return self.order[self.sizes[self.order] > 0]

    def within(self, coarser: "Level") -> np.ndarray:
        """Return each group's ancestor at a coarser level."""
        found = np.zeros(len(self.sizes), int)
        some = coarser.parents >= 0
        found[self.parents[some]] = coarser.parents[some]
        return found

    def pooled(self, sums: np.ndarray, directed: bool) -> np.ndarray:
        """Return this level's sums over bundles, from those of the finest."""
        if np.array_equal(self.parents, np.arange(len(self.sizes))):
            return sums
        from scipy.sparse import csr_array

        member = csr_array(self.parents[:, None] == np.arange(len(self.sizes)), dtype=float)
        total = member.T @ sums @ member
        if not directed:
            # Each bundle between two groups of one parent stands twice in a symmetric matrix.
            np.fill_diagonal(total, (total.diagonal() + sums.diagonal() @ member) / 2)
        return total


_KNOWN: WeakKeyDictionary[FitData, list[Level]] = WeakKeyDictionary()


def levels(fit: FitData) -> list[Level]:
    """Return the fit's levels, the finest first. Every plot of a fit shares their order."""
    if fit not in _KNOWN:
        _KNOWN[fit] = _levels(fit)
    return _KNOWN[fit]


def _levels(fit: FitData) -> list[Level]:
    sizes, k = fit.sizes, len(fit.group_sides)
    filled, ancestry = np.flatnonzero(sizes), [np.arange(k)]
    for labels in fit.hierarchy[1:]:
        ancestry.append(np.full(k, -1))
        ancestry[-1][fit.labels] = labels
    distance = _distances(fit, filled)
    kin = [parents[filled] for parents in (*ancestry[1:], fit.group_sides)]
    leaves, gaps = _leaves(distance, kin)
    found = []
    for labels, parents in zip(fit.hierarchy, ancestry, strict=True):
        count = int(parents.max()) + 1
        groups, first = np.unique(parents[filled[leaves]], return_index=True)
        place, own, sides = np.full(count, k), np.zeros(count), np.zeros(count, int)
        place[groups], own[groups] = first, gaps[first]
        sides[parents[parents >= 0]] = fit.group_sides[parents >= 0]
        members = np.bincount(labels, minlength=count)
        found.append(Level(labels, parents, members, sides, np.lexsort((place, sides)), own))
    return found


def _distances(fit: FitData, groups: np.ndarray) -> np.ndarray:
    """Return 1 less the cosine between the groups' profiles: whom they link to, and how heavily."""
    products = np.zeros((len(groups), len(groups)))
    for data, model in zip(fit.network.layers, fit.layers, strict=True):
        values = {column.name: column.values for column in data.weights}
        factors = [np.ones((1, 1))]
        factors += [part for own in model.weights for part in _scores(own, values[own.name])]
        for turn in (np.asarray, np.transpose)[: 1 + fit.network.directed]:
            edges = np.maximum(turn(model.edges), 0)
            # Square roots of shares, so that the small bundles count beside a group's own.
            roots = np.sqrt(edges / np.maximum(edges.sum(1, keepdims=True), 1.0))
            for factor in factors:
                profile = (roots * turn(factor))[groups]
                products += profile @ profile.T
    norms = np.sqrt(np.maximum(products.diagonal(), 1e-12))
    return np.clip(1 - products / np.outer(norms, norms), 0, 2)


def _scores(weight: WeightModel, values: np.ndarray) -> list[np.ndarray]:
    """Return what a weight says of each bundle, from −1 to 1, and less where it has few edges."""
    trust = weight.count / (weight.count + 2)
    seen = values[~np.isnan(values)]
    seen = np.sort(seen[:: len(seen) // _MOST_RANKED + 1])
    if not len(seen):
        return []
    if weight.categories is not None:
        commonest = np.argsort(-np.bincount(seen.astype(int)), kind="stable")[:4]
        shares = weight.posterior.log_density(commonest[:, None], np.arange(trust.size))
        return list(trust * np.exp(shares).reshape(-1, *trust.shape))
    distinct, counts = np.unique(seen, return_counts=True)
    ranks = (2 * counts.cumsum() - counts) / len(seen) - 1
    return [trust * np.nan_to_num(np.interp(weight.mean, distinct, ranks))]


def _leaves(distance: np.ndarray, kin: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Return an order that keeps kin together, and how far each group is from the one before."""
    count = len(distance)
    if count < 3:
        return np.argsort(kin[-1], kind="stable"), np.ones(count)
    from scipy.cluster import hierarchy
    from scipy.spatial.distance import squareform

    # Distances are at most 2, so average linkage finishes each parent before it leaves it.
    apart = distance + 3.0 * sum(own[:, None] != own for own in kin[:-1])
    apart += 3.0 * len(kin) * (kin[-1][:, None] != kin[-1])
    tree = hierarchy.linkage(squareform(apart, checks=False), "average")
    leaves = _joined_at_ends(tree, distance)
    leaves = leaves if leaves[0] < leaves[-1] else leaves[::-1]
    heights = squareform(hierarchy.cophenet(tree))
    return leaves, np.r_[np.inf, heights[leaves[:-1], leaves[1:]]]


def _joined_at_ends(tree: np.ndarray, distance: np.ndarray) -> np.ndarray:
    """Return a linkage's leaves, with each two branches turned so that their nearest ends meet.

    SciPy's optimal leaf ordering costs K³ on a chain of groups, and its paths are no shorter.
    """
    branches = {leaf: np.array([leaf]) for leaf in range(len(distance))}
    for at, (left, right) in enumerate(tree[:, :2].astype(int).tolist(), len(distance)):
        a, b = branches.pop(left), branches.pop(right)
        turns = [(a[::i], b[::j]) for i in (1, -1) for j in (1, -1)]
        branches[at] = np.concatenate(min(turns, key=lambda two: distance[two[0][-1], two[1][0]]))
    return branches.popitem()[1]
