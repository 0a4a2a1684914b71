"""Networks drawn from a fit, or from given parameters."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.random import Generator

from jwsbm._data.layer import Column, Layer, key_pairs, pair_keys
from jwsbm._data.network import Network, vertex_names
from jwsbm._results.fit import FitData
from jwsbm._results.parameters import propensities_by_bundle
from jwsbm.analysis.checks import generator, require
from jwsbm.analysis.draw import draw_edges
from jwsbm.analysis.nearby import blocks
from jwsbm.analysis.pairs import Mixture, are_pairs, mixtures, sorted_set
from jwsbm.analysis.rates import Edges
from jwsbm.errors import InputError
from jwsbm.families import Family, draw, resolve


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


def sample(
    fit: FitData | None = None,
    *,
    sizes: Any = None,
    density: Any = None,
    weights: Family | str | None = None,
    parameters: Mapping[str, Any] | None = None,
    directed: bool | None = None,
    seed: int = 0,
) -> Sample:
    """Draw a network, in O(n + m) time and memory. Its `labels` are the planted groups.

    Args:
        fit: Draw from this fit's predictive, on its vertices, with all its layers and weights.
            Each vertex draws its group from its memberships. Give a fit or the parameters below.
        sizes: The number of vertices in each group; for a bipartite network, a list for each side.
        density: The probability of an edge: one number, or one for each bundle (K × K, or
            K₁ × K₂ if bipartite). The default is 1.
        weights: A built-in family or its name. The default is an unweighted network.
        parameters: The family's, as `jwsbm.families.draw` names them, each shaped like `density`.
        directed: The default is undirected, for which every array must be symmetric.
        seed: The same seed gives the same network.

    >>> means = {"mean": [[5, 1], [1, 5]], "sd": 1}
    >>> network = sample(sizes=[2, 3], weights="normal", parameters=means)
    >>> network, network.labels.tolist()
    (<Network: 5 vertices, 10 edges, undirected>, [0, 0, 1, 1, 1])
    """
    rng, given = generator(seed), (sizes, density, weights, parameters, directed)
    if fit is None and sizes is not None:
        return _from_parameters(rng, sizes, density, weights, parameters, directed)
    if not isinstance(fit, FitData) or any(value is not None for value in given):
        raise InputError(
            "sample takes either a fit alone, or sizes= with density=, weights=, parameters= and "
            "directed=. Give one of the two."
        )
    return from_fit(rng, fit, [Edges(fit, layer) for layer in fit.layers])


def from_fit(rng: Generator, fit: FitData, terms: list[Edges]) -> Sample:
    """Draw from a fit, given the existence term of each layer."""
    network, k, roll = fit.network, fit.mu.shape[1], rng.random((fit.network.n, 1))

    def drawn(mu: np.ndarray) -> np.ndarray:
        # One roll serves all times, so a vertex moves only where its memberships do.
        ladder = mu.cumsum(-1)
        return (ladder <= roll * ladder[..., -1:]).sum(-1)

    by_time = None if fit.mu_by_time is None else drawn(fit.mu_by_time)
    labels, layers = drawn(fit.mu) if by_time is None else by_time[0], []
    for at, term in enumerate(terms):
        own = labels if by_time is None else by_time[at]
        if fit.shares is not None:
            source, target = _from_shares(rng, term)
            bundle = _bundles_of_edges(rng, term, source, target)
        else:
            source, target = _from_labels(rng, term, own)
            bundle = own[source] * k + own[target]
        columns = []
        for model in term.layer.weights:
            values = model.posterior.draw(rng, bundle, model.level(source, target))
            columns.append(Column(model.name, values, model.categories))
        layers.append(Layer(source, target, tuple(columns), name=term.layer.name))
    attributes = {}
    for attribute in fit.attributes:
        values, text = attribute.posterior.draw(rng, labels), attribute.column.categories
        attributes[attribute.column.name] = (
            values if text is None else np.array(text, object)[values.astype(int)]
        )
    shape = network.names, network.directed, tuple(layers), network.rows
    return Sample(*shape, labels=labels, attributes=attributes, labels_by_time=by_time)


def _from_labels(rng: Generator, term: Edges, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    layer, directed, k = term.layer, term.fit.network.directed, len(term.rate)
    if layer.effects is None:
        rate = term.rate if layer.propensities is None else term.intensity
        source, target = draw_edges(rng, labels, rate, directed, layer.propensities)
    else:

        def chance(source: np.ndarray, target: np.ndarray) -> np.ndarray:
            size, bundle = len(source), labels[source] * k + labels[target]
            return term.given(
                source, target, Mixture(slice(size), np.arange(size), bundle, np.ones(size))
            )

        source, target = _under_covariates(rng, term, chance)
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


def _from_parameters(
    rng: Generator, sizes: Any, density: Any, weights: Any, parameters: Any, directed: Any
) -> Sample:
    sides = _sides(sizes)
    bipartite, shape = len(sides) == 2, (len(sides[0]), len(sides[-1]))
    require(directed in (None, True, False), "directed", directed, "True or False")
    if bipartite and directed:
        raise InputError("A bipartite network has no direction. Leave out directed.")
    if (weights is None) != (not parameters):
        raise InputError(
            "weights and parameters go together. Give both, as in weights='normal', "
            "parameters={'mean': 0, 'sd': 1}, or neither."
        )
    symmetric, counts = not (directed or bipartite), np.concatenate(sides)
    names = vertex_names(None, sum(counts.tolist()))
    density = _by_bundle("density", 1 if density is None else density, shape, symmetric)
    for bad in density[(density < 0) | (density > 1)][:1]:
        raise InputError(f"density holds {bad:g}, which is not a probability. Give 0 to 1.")
    offset, labels = shape[0] * bipartite, np.repeat(np.arange(len(counts)), counts)
    rate = np.pad(density, ((0, shape[1] * bipartite), (offset, 0)))
    source, target = draw_edges(rng, labels, rate, bool(directed))
    columns = []
    if weights is not None:
        bundle = labels[source], labels[target] - offset
        values = _weights(rng, resolve(weights), parameters, bundle, shape, symmetric)
        columns.append(Column("weight", values))
    rows = int(sides[0].sum()) if bipartite else None
    return Sample(names, bool(directed), (Layer(source, target, (*columns,)),), rows, labels=labels)


def _weights(
    rng: Generator,
    family: Family,
    parameters: Any,
    bundle: tuple[np.ndarray, np.ndarray],
    shape: tuple[int, int],
    symmetric: bool,
) -> np.ndarray:
    require(isinstance(parameters, Mapping), "parameters", parameters, "a dict")
    each = {}
    for name, value in parameters.items():
        if family.name == "categorical" and name == "values":
            each[name] = value
        else:
            more = _numbers(name, value).shape[-1:] if family.name == "categorical" else ()
            each[str(name)] = _by_bundle(name, value, shape + more, symmetric)[bundle]
    with np.errstate(all="ignore"):
        values = draw(family, rng, **each)
    if not np.isfinite(values).all():
        raise InputError(f"The parameters of {family.name} give weights that are not finite.")
    return values


def _sides(sizes: Any) -> list[np.ndarray]:
    nested = isinstance(sizes, (list, tuple)) and len(sizes) == 2 and all(map(np.ndim, sizes))
    sides = [np.atleast_1d(_numbers("sizes", side)) for side in (sizes if nested else [sizes])]
    usable = all(
        side.ndim == 1 and len(side) and ((side >= 1) & (side < 2**53) & (side % 1 == 0)).all()
        for side in sides
    )
    require(usable, "sizes", sizes, "whole numbers of at least 1, or such a list for each side")
    return [side.astype(np.int64) for side in sides]


def _numbers(name: str, value: Any) -> np.ndarray:
    try:
        numbers = np.asarray(value, float)
    except (TypeError, ValueError):
        numbers = np.array(np.nan)
    if not np.isfinite(numbers).all():
        raise InputError(f"{name} is not a number or a regular array of them. Give finite numbers.")
    return numbers


def _by_bundle(name: str, value: Any, shape: tuple[int, ...], symmetric: bool) -> np.ndarray:
    numbers = _numbers(name, value)
    if numbers.shape not in (shape, shape[2:]):
        raise InputError(
            f"{name} has the shape {numbers.shape}. Give one value for all the bundles, or one for "
            f"each, in an array of the shape {shape}."
        )
    numbers = np.broadcast_to(numbers, shape)
    if symmetric and not np.allclose(numbers, numbers.swapaxes(0, 1), 1e-9, 0):
        raise InputError(
            f"{name} is not symmetric, but the network is undirected. Make it so, or pass "
            "directed=True (--directed)."
        )
    return numbers
