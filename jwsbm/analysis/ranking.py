"""The likeliest absent edges and the least likely present ones, without listing every pair."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from jwsbm._data.layer import key_pairs, pair_keys
from jwsbm._data.network import Network
from jwsbm.analysis.checks import require, require_whole
from jwsbm.analysis.nearby import blocks
from jwsbm.analysis.pairs import are_pairs, edge_keys, find, sorted_set
from jwsbm.analysis.predictor import Fits, Predictor, is_discrete
from jwsbm.analysis.rates import Edges

_LISTED_VERTICES = 1000


class Ranking(NamedTuple):
    """Pairs in order, by the names of their ends. `pandas.DataFrame(r._asdict())` tabulates it."""

    source: list[Any]
    target: list[Any]
    probability: np.ndarray


def likely_edges(fit: Fits, count: int = 10, *, layer: Any = None) -> Ranking:
    """Return the non-edges and missing pairs that are likeliest to be edges, the likeliest first.

    Up to 1,000 vertices, every pair is scored. Beyond, the candidates are the pairs of each
    bundle's surest and best-connected members, which is exact where memberships are certain.

    >>> import jwsbm
    >>> cliques = np.kron(np.eye(2), np.ones((10, 10)))
    >>> cliques[3, 4] = cliques[4, 3] = 0
    >>> likely_edges(jwsbm.fit(cliques, k=2), 1)[:2]
    ([3], [4])
    """
    require_whole("count", count, 1)
    predictor = Predictor(fit, layer)
    network = predictor.network
    edges = np.sort(edge_keys(network, network.layers[predictor.layer]))
    best, scores = np.zeros(0, np.int64), np.zeros(0)

    def consider(keys: np.ndarray) -> None:
        nonlocal best, scores
        keys = keys[find(np.sort(best), keys) < 0]
        keys, new = (
            np.r_[best, keys],
            np.r_[scores, predictor.probability(*key_pairs(keys, network.n))],
        )
        order = np.argsort(-new, kind="stable")[:count]
        best, scores = keys[order], new[order]

    if network.n <= _LISTED_VERTICES:
        consider(_open_keys(network, edges, *np.divmod(np.arange(network.n**2), network.n)))
    else:
        if any(term.layer.paired for term in predictor.edges):
            data = network.layers[predictor.layer]
            consider(_open_keys(network, edges, data.target, data.source))
        for term in predictor.edges:
            near = term.layer.effects is not None
            for bound, sources, targets in _blocks(term) if near else _bundles(term):
                if len(best) == count and bound <= scores[-1]:
                    break
                wanted = len(sources.pull) * len(targets.pull) if near else count
                consider(_best_open_keys(network, edges, sources, targets, wanted))
    return _ranking(network, *key_pairs(best, network.n), scores)


def surprising_edges(
    fit: Fits, count: int = 10, *, by: str | None = None, layer: Any = None, weight: Any = None
) -> Ranking:
    """Return the observed edges that the fit finds least probable, the least first.

    With `by="edge"` the probability is that of an edge. With `by="weight"` it is that of a weight
    as far out in either tail, or of the same label if it is text. The default is "edge", unless
    `weight` is given or every pair is an edge.

    >>> import jwsbm
    >>> cliques = np.kron(np.eye(2), np.ones((10, 10)))
    >>> cliques[3, 14] = cliques[14, 3] = 1
    >>> surprising_edges(jwsbm.fit(cliques, k=2), 1)[:2]
    ([3], [14])
    """
    require_whole("count", count, 1)
    require(by in (None, "edge", "weight"), "by", by, "'edge' or 'weight'")
    predictor = Predictor(fit, layer, weight)
    data, model = predictor.network.layers[predictor.layer], predictor.edges[0].layer
    source, target = data.source, data.target
    if by is None and model.weights and (weight is not None or model.rate_posterior is None):
        by = "weight"
    if by == "weight":
        name = predictor.model.name
        x = next(column.values for column in data.weights if column.name == name)
        source, target, x = (part[~np.isnan(x)] for part in (source, target, x))
        p = _tails(predictor, source, target, x)
    else:
        p = predictor.probability(source, target)
    order = np.argsort(p, kind="stable")[:count]
    return _ranking(predictor.network, source[order], target[order], p[order])


def _tails(
    predictor: Predictor, source: np.ndarray, target: np.ndarray, x: np.ndarray
) -> np.ndarray:
    if predictor.model.categories is not None:
        return np.exp(predictor.log_density(source, target, x))
    below = upto = predictor.cdf(source, target, x)
    if is_discrete(predictor.model):
        below = predictor.cdf(source, target, np.nextafter(x, -np.inf))
    return np.clip(2 * np.minimum(upto, 1 - below), 0, 1)


def _ranking(network: Network, source: np.ndarray, target: np.ndarray, p: np.ndarray) -> Ranking:
    return Ranking([network.names[i] for i in source], [network.names[j] for j in target], p)


class _Members(NamedTuple):
    """A group's vertices, by falling membership times propensity."""

    vertices: np.ndarray
    pull: np.ndarray


def _bundles(term: Edges) -> Iterator[tuple[float, _Members, _Members]]:
    """Yield each bundle's members, by a falling bound on the probabilities of their pairs."""
    fit, own = term.fit, term.layer.propensities
    ends, peaks, labels = [], [], term.mu.argmax(1)
    sure = term.mu.max(1) * (1 if term.layer.presence is None else term.layer.presence)
    for propensities in np.ones((2, fit.network.n)) if own is None else own:
        pull, sizes = propensities * sure, np.bincount(labels, minlength=len(term.rate))
        groups = np.split(np.lexsort((-pull, labels)), sizes.cumsum()[:-1])
        ends.append([_Members(group, pull[group]) for group in groups])
        peaks.append([propensities[group].max(initial=0) for group in groups])
    scale = np.outer(peaks[0], peaks[1])
    bounds = term.rate * scale if own is None else -np.expm1(-term.intensity * scale)
    for r, s in zip(*np.divmod(np.argsort(-bounds, None), len(bounds)), strict=True):
        possible = not fit.network.bipartite or fit.group_sides[r] != fit.group_sides[s]
        if possible and scale[r, s] and (fit.network.directed or r <= s):
            yield bounds[r, s], ends[0][r], ends[1][s]


def _blocks(term: Edges) -> Iterator[tuple[float, _Members, _Members]]:
    """Under covariates, yield blocks of nearby vertices in place of the bundles."""
    block, bounds = blocks(term.layer, term.fit.network.n)
    members = np.split(np.argsort(block), np.bincount(block).cumsum()[:-1])
    own = [_Members(vertices, np.ones(len(vertices))) for vertices in members]
    for r, s in zip(*np.divmod(np.argsort(-bounds, None), len(bounds)), strict=True):
        if term.fit.network.directed or r <= s:
            yield bounds[r, s], own[r], own[s]


def _best_open_keys(
    network: Network, edges: np.ndarray, sources: _Members, targets: _Members, count: int
) -> np.ndarray:
    """Return a bundle's pairs of greatest pull, enough to hold `count` that are not edges."""
    size = 4 * count
    while True:
        # The pair of ranks (a, b) has a·b − 1 pairs ahead of it, so the best have a·b ≤ size.
        ranks = np.arange(1, min(size, len(sources.pull)) + 1)
        lengths = np.minimum(size // ranks, len(targets.pull))
        i = np.repeat(ranks - 1, lengths)
        j = np.arange(len(i)) - np.repeat(lengths.cumsum() - lengths, lengths)
        top = np.argsort(-sources.pull[i] * targets.pull[j], kind="stable")[:size]
        keys = _open_keys(network, edges, sources.vertices[i[top]], targets.vertices[j[top]])
        if len(keys) >= count or size >= len(sources.pull) * len(targets.pull):
            return keys
        size *= 4


def _open_keys(
    network: Network, edges: np.ndarray, source: np.ndarray, target: np.ndarray
) -> np.ndarray:
    real = are_pairs(network, source, target)
    keys = sorted_set(pair_keys(source[real], target[real], network.n, network.directed))
    return keys[find(edges, keys) < 0]
