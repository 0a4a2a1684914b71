"""Networks drawn from a fit's predictive, on its own vertices."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from numpy.random import Generator

from jwsbm._data.layer import Column, Layer, key_pairs, pair_keys
from jwsbm._data.network import Network
from jwsbm._results.fit import FitData
from jwsbm._results.parameters import FactorModel, Loops, WeightModel, along, propensities_by_bundle
from jwsbm.analysis.draw import draw_edges
from jwsbm.analysis.laws import loop_level, named
from jwsbm.analysis.nearby import blocks
from jwsbm.analysis.pairs import Mixture, all_pairs, are_pairs, find, mixtures, sorted_set
from jwsbm.analysis.rates import Edges
from jwsbm.families.joint import Joint


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Sample(Network):
    """A network that knows the groups that it was drawn from.

    Attributes:
        labels: Each vertex's planted group.
        attributes: A draw of each vertex attribute, if it came from a fit that has them.
        labels_by_time: If it came from a dynamic fit, the groups at each time. `labels` are then
            those at the first; from a mixed fit, they are the main groups.
    """

    labels: np.ndarray
    attributes: dict[str, np.ndarray] = field(default_factory=dict)
    labels_by_time: np.ndarray | None = None


def from_fit(rng: Generator, fit: FitData, terms: list[Edges]) -> Sample:
    """Draw from a fit, given the existence term of each layer."""
    network, roll = fit.network, rng.random((fit.network.n, 1))

    def drawn(mu: np.ndarray) -> np.ndarray:
        # One roll serves all times, so a vertex moves only where its memberships do.
        ladder = mu.cumsum(-1)
        return (ladder <= roll * ladder[..., -1:]).sum(-1)

    by_time = None if fit.mu_by_time is None else drawn(fit.mu_by_time)
    labels, layers = drawn(fit.mu) if by_time is None else by_time[0], []
    labels = labels if fit.factors is None else fit.factors.labels
    for at, term in enumerate(terms):
        own = labels if by_time is None else by_time[at]
        layer = _layer(rng, term, own)
        loops = term.layer.loops and _loops(rng, term.layer.loops, layer, own)
        layers.append(replace(layer, name=term.layer.name, loops=loops or None))
    attributes = {}
    for attribute in fit.attributes:
        values, text = attribute.posterior.draw(rng, labels), attribute.column.categories
        attributes[attribute.column.name] = (
            values if text is None else np.array(text, object)[values.astype(int)]
        )
    shape = network.names, network.directed, tuple(layers), network.rows
    return Sample(*shape, labels=labels, attributes=attributes, labels_by_time=by_time)


def _layer(rng: Generator, term: Edges, labels: np.ndarray) -> Layer:
    if term.fit.factors is not None:
        return _correlations(rng, term, term.fit.factors)
    if term.with_zeros is not None:
        filled = _layer(rng, term.with_zeros, labels)
        kept = filled.weights[0].values > 0
        return Layer(filled.source[kept], filled.target[kept], (filled.weights[0].take(kept),))
    if term.dyads:
        return _dyads(rng, term, labels)
    if term.fit.shares is not None:
        source, target = _from_shares(rng, term)
        bundle = _bundles_of_edges(rng, term, source, target)
    else:
        source, target = _from_labels(rng, term, labels)
        bundle = labels[source] * len(term.rate) + labels[target]
    columns = []
    for model in term.layer.weights:
        values = model.posterior.draw(rng, bundle, model.level(source, target))
        columns.append(Column(model.name, values, model.categories))
    if (joint := term.layer.joint) is not None:
        drawn = dict(zip(joint.columns, _vectors(rng, term, joint, bundle).T, strict=True))
        columns = [replace(one, values=drawn.get(one.name, one.values)) for one in columns]
    return Layer(source, target, tuple(columns))


def _vectors(rng: Generator, term: Edges, model: WeightModel, bundle: np.ndarray) -> np.ndarray:
    assert isinstance(model.posterior, Joint)
    network = term.fit.network
    values = {
        one.name: one.values for one in network.layers[term.fit.layers.index(term.layer)].weights
    }
    seen = np.stack([values[name] for name in model.columns], 1)
    counts = model.count if network.directed else np.triu(model.count)
    return model.posterior.redraw(rng, bundle, seen[~np.isnan(seen).any(1)], counts.ravel())


def _chance(term: Edges, labels: np.ndarray, source: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Return each pair's probability of an edge, given the labels."""
    size, bundle = len(source), labels[source] * len(term.rate) + labels[target]
    return term.given(source, target, Mixture(slice(size), np.arange(size), bundle, np.ones(size)))


def _from_labels(rng: Generator, term: Edges, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    layer, directed = term.layer, term.fit.network.directed
    if layer.effects is None:
        rate = term.rate if layer.propensities is None else term.intensity
        source, target = draw_edges(rng, labels, rate, directed, layer.propensities)
    else:
        source, target = _under_covariates(rng, term, partial(_chance, term, labels))
    if layer.presence is None:
        return source, target
    there = rng.random(len(labels)) < layer.presence
    return source[kept := there[source] & there[target]], target[kept]


def _under_covariates(
    rng: Generator, term: Edges, chance: Callable[[np.ndarray, np.ndarray], np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Draw too many pairs, by a bound on their chances, and keep each by its own `chance`."""
    block, bound = blocks(term.layer, term.fit.network.n)
    source, target = draw_edges(rng, block, bound, term.fit.network.directed)
    kept = rng.random(len(source)) * bound[block[source], block[target]] < chance(source, target)
    return source[kept], target[kept]


def _from_shares(rng: Generator, term: Edges) -> tuple[np.ndarray, np.ndarray]:
    """Draw edges between the vertices' parts, as if each were a vertex with its share of φ."""
    network = term.fit.network
    if term.layer.effects is not None:
        return _under_covariates(rng, term, term.probability)
    if term.layer.propensities is None:  # Every pair is an edge, or none is.
        return draw_edges(rng, term.fit.labels, term.rate, network.directed)
    vertex, group = np.nonzero(term.mu)
    drawn = [
        draw_edges(
            rng,
            group,
            term.intensity * held,
            network.directed,
            own[:, vertex] * term.mu[vertex, group],
        )
        for own, held in propensities_by_bundle(term.layer)
    ]
    ends = vertex[np.hstack(drawn)]
    source, target = ends[:, are_pairs(network, *ends)]
    keys = pair_keys(source, target, network.n, network.directed)
    return key_pairs(sorted_set(keys), network.n)


def _bundles_of_edges(
    rng: Generator, term: Edges, source: np.ndarray, target: np.ndarray
) -> np.ndarray:
    """Draw each edge's bundle from its ends' shares, given that it is an edge."""
    bundle = np.empty(len(source), int)
    for mixture in mixtures(term.mu, source, target):
        chance = mixture.share * term.given(source, target, mixture) + 1e-300
        # Of exponential waiting times with these rates, the shortest has these chances.
        order = np.lexsort((rng.standard_exponential(len(chance)) / chance, mixture.pair))
        bundle[mixture.rows] = mixture.bundle[order[np.diff(mixture.pair, prepend=-1) > 0]]
    return bundle


def _correlations(rng: Generator, term: Edges, factors: FactorModel) -> Layer:
    """Draw the correlations of as many samples as the fit's are worth."""
    network, (model,) = term.fit.network, term.layer.weights
    samples = max(round(factors.samples / len(network.layers)), 2)
    sizes, axes = np.linalg.eigh(factors.correlations)
    loadings = (axes * np.sqrt(sizes.clip(0)))[factors.labels] * factors.loadings[:, None]
    loadings = loadings if factors.shared is None else np.c_[loadings, factors.shared]
    noise, width = np.sqrt((1 - (loadings**2).sum(1)).clip(1e-6)), sum(loadings.shape)
    if samples <= width:
        normal = rng.standard_normal((width, samples))
    else:  # Bartlett's triangle has the same products as all the samples.
        normal = np.tril(rng.standard_normal((width, width)), -1)
        np.fill_diagonal(normal, np.sqrt(rng.chisquare(samples - np.arange(width))))
    series = loadings @ normal[network.n :] + noise[:, None] * normal[: network.n]
    series /= np.linalg.norm(series, axis=1, keepdims=True)
    source, target = all_pairs(network)
    r = (series @ series.T)[source, target]
    values = np.arctanh(r.clip(-0.9999, 0.9999)) if factors.fisher else r
    return Layer(source, target, (Column(model.name, values),))


def _dyads(rng: Generator, term: Edges, labels: np.ndarray) -> Layer:
    """Draw the pairs that are linked both ways, and then among the others those linked one way."""
    (one_way, returned), n, k = term.dyads, len(labels), len(term.rate)
    own = returned.layer.propensities
    both = draw_edges(rng, labels, returned.rate if own is None else returned.intensity, False, own)
    if one_way.layer.propensities is None:
        ends = draw_edges(rng, labels, (one_way.rate + one_way.rate.T).clip(0, 1), False)
    else:
        ends = _from_labels(rng, one_way, labels)
    keys = sorted_set(pair_keys(*ends, n, False))
    low, high = key_pairs(keys[find(pair_keys(*both, n, False), keys) < 0], n)
    up, down = (_chance(one_way, labels, *way) for way in ((low, high), (high, low)))
    single = np.where(rng.random(len(low)) * (up + down) < up, (low, high), (high, low))
    first = np.where(rng.random(len(both[0])) < 0.5, both, both[::-1])

    def drawn(
        model: WeightModel, ends: np.ndarray, reverse: np.ndarray | None = None
    ) -> np.ndarray:
        level = model.level(*ends)
        if model.curve is not None and reverse is not None:
            level = along(model.curve, reverse) + (0 if level is None else level)
        return model.posterior.draw(rng, labels[ends[0]] * k + labels[ends[1]], level)

    source, target = np.hstack([single, first, first[::-1]])
    order, columns = np.argsort(pair_keys(source, target, n)), []
    for model in term.layer.weights:
        (unreturned,) = named(one_way.layer, model.name) or [model]
        alone, given = named(returned.layer, model.name) or [model, model]
        there = drawn(alone, first)
        values = np.r_[drawn(unreturned, single), there, drawn(given, first[::-1], there)]
        columns.append(Column(model.name, values[order], model.categories))
    return Layer(source[order], target[order], tuple(columns))


def _loops(rng: Generator, loops: Loops, layer: Layer, labels: np.ndarray) -> Layer:
    vertices = np.flatnonzero(rng.random(len(labels)) < loops.probability[labels]).astype(np.int32)
    columns = []
    for model in loops.weights:
        level = loop_level(model, layer, len(labels))
        values = model.posterior.draw(
            rng, labels[vertices], None if level is None else level[vertices]
        )
        columns.append(replace(model.column, values=values))
    return Layer(vertices, vertices, tuple(columns))
