"""Planted networks and exact scores, written from the model's definition and not from its code."""

from itertools import product

import numpy as np
from scipy import stats
from scipy.special import betaln, gammaln, logsumexp
from sklearn.metrics import normalized_mutual_info_score

from jwsbm import Network

nmi = normalized_mutual_info_score
PAPER = {"degree_corrected": False, "priors": "fixed"}  # the model that `log_joint` scores


def plant(labels, density, mean, *, directed=True, sd=1.0, seed=0, hidden=0.0, levels=None):
    """Draw a network from K × K arrays, or from (within, between) pairs."""
    rng, n = np.random.default_rng(seed), len(labels)
    i, j = np.nonzero(~np.eye(n, dtype=bool)) if directed else np.triu_indices(n, 1)

    def at(table):
        table = np.asarray(table, float)
        return (
            np.where(labels[i] == labels[j], *table)
            if table.ndim == 1
            else table[labels[i], labels[j]]
        )

    weight = rng.normal(at(mean), sd) + (0 if levels is None else levels[i] + levels[j])
    edge, missing = rng.random(len(i)) < at(density), rng.random(len(i)) < hidden
    return Network.from_edges(i[edge], j[edge], weight[edge], n, directed, (i[missing], j[missing]))


def tiny(directed, seed=0, n=6):
    """A network small enough to enumerate, with edges, non-edges and missing pairs."""
    return plant(np.arange(n) % 2, (0.8, 0.5), (2, 0), directed=directed, seed=seed, hidden=0.15)


def normal_evidence(x, pooled):
    """log p(x) as a product of Student predictive densities, under the default prior."""
    mean, count, shape, rate, total = pooled.mean(), 1.0, 1.0, pooled.var() / 2, 0.0
    for value in x:
        total += stats.t.logpdf(value, 2 * shape, mean, np.sqrt(rate * (count + 1) / shape / count))
        rate += count * (value - mean) ** 2 / (2 * count + 2)
        mean, count, shape = (count * mean + value) / (count + 1), count + 1, shape + 0.5
    return total


def log_joint(network, labels, k, bundle=None):
    """log p(network, labels), pair by pair. `bundle(r, s)` names a pair's parameters."""
    labels, sides, total = np.asarray(labels), network.sides, 0.0
    bundle = bundle or (lambda r, s: (r, s) if network.directed else (min(r, s), max(r, s)))
    for layer in network.layers:
        edges = {pair: row for row, pair in enumerate(zip(layer.source, layer.target, strict=True))}
        missing, bundles = set(zip(*layer.missing, strict=True)), {}
        for i, j in product(range(network.n), repeat=2):
            is_pair = (
                sides[i] < sides[j] if network.bipartite else i < j or (network.directed and i > j)
            )
            if is_pair and (i, j) not in missing:
                bundles.setdefault(bundle(labels[i], labels[j]), []).append(edges.get((i, j)))
        density = len(edges) / sum(map(len, bundles.values()))
        for cells in bundles.values():
            rows = [row for row in cells if row is not None]
            if density < 1:
                a, b = np.array([density, 1 - density]) / min(density, 1 - density)
                total += betaln(a + len(rows), b + len(cells) - len(rows)) - betaln(a, b)
            for column in layer.weights:
                own, pooled = (x[~np.isnan(x)] for x in (column.values[rows], column.values))
                total += normal_evidence(own, pooled)
    for side, groups in enumerate(np.atleast_1d(k)):
        sizes = np.bincount(labels[sides == side])
        total += gammaln(groups) - gammaln(sizes.sum() + groups) + gammaln(sizes + 1).sum()
    return total


def exact_evidence(network, k, joint=None):
    """log p(network), summed over every labelling."""
    first, *second = np.atleast_1d(k)
    choices = [range(first, first + second[0]) if side else range(first) for side in network.sides]
    joint = joint or (lambda labels: log_joint(network, labels, k))
    return logsumexp([joint(np.array(labels)) for labels in product(*choices)])
