"""An order of the vertices that follows from the network itself.

The search draws its random numbers by position. Fitting the vertices in this order makes the result
the same however they were listed or named.
"""

from dataclasses import replace

import numpy as np

from jwsbm._data.hosts import ALONE, Hosts
from jwsbm._data.layer import Layer, key_pairs, pair_keys, renumbered
from jwsbm._data.network import Network
from jwsbm._data.sorting import even_runs, sort_rows
from jwsbm._data.thin import taken
from jwsbm._results.fit import FitData, changed, held
from jwsbm._results.parameters import AttributeModel, Dyads, Effects, LayerModel

_WORK = 3_000_000  # ends of edges visited in telling like vertices apart, before names decide
_LEAST_PASSES = 4  # by then, all but symmetric vertices differ in nearly every real network
_PASS_OVERHEAD = 2_000  # what a pass costs beside its edges, in the same unit


def canonical_order(network: Network, hosts: Hosts = ALONE) -> np.ndarray:
    """Return the vertices in order, by colour refinement: like colours have like neighbours.

    Among vertices that stay alike, one is singled out and refinement goes on. Which one does not
    matter where the network is symmetric in them.
    """
    owner, other, kind = _ends(network, hosts)
    colour = _mixed(network.sides.astype(np.uint64))
    cost = hosts.total(len(owner)) + network.n + _PASS_OVERHEAD
    passes, distinct = max(_WORK // cost, _LEAST_PASSES), 0
    for _ in range(passes):
        seen = np.zeros(network.n, np.uint64)
        np.add.at(seen, owner, _mixed(colour[other] ^ kind))
        colour = _mixed(colour + _mixed(hosts.total(seen)))
        values, counts = np.unique(colour, return_counts=True)
        if len(values) == network.n:
            break
        if len(values) == distinct:
            alike = np.flatnonzero(colour == values[(counts > 1).argmax()])
            colour[min(alike, key=lambda vertex: str(network.names[vertex]))] ^= np.uint64(1)
        distinct = len(values)
    _, inverse, counts = np.unique(colour, return_inverse=True, return_counts=True)
    alike, rank = np.flatnonzero(counts[inverse] > 1), np.zeros(network.n, int)
    rank[sorted(alike, key=lambda vertex: str(network.names[vertex]))] = np.arange(len(alike))
    return np.lexsort((rank, inverse, network.sides))


def _ends(network: Network, hosts: Hosts) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return both ends of each edge and missing pair: whose, to whom, and a hash of its kind."""
    owners: list[np.ndarray] = []
    others: list[np.ndarray] = []
    kinds = []
    for number, layer in enumerate(network.layers):
        edges = np.full(len(layer.source), 4 * number, np.uint64)
        for column in layer.weights:
            # Ranks, unlike the weights themselves, are the same in every unit.
            edges = _mixed(edges) + hosts.ranks(column.values).astype(np.uint64)
        pairs = tuple(end[hosts.share(len(end))] for end in layer.missing)
        missing = np.full(len(pairs[0]), 4 * number + 2, np.uint64)
        for ends, kind in (((layer.source, layer.target), edges), (pairs, missing)):
            owners += ends
            others += ends[::-1]
            kinds += [_mixed(kind), _mixed(~kind if network.directed else kind)]
    return np.concatenate(owners), np.concatenate(others), np.concatenate(kinds)


def _mixed(x: np.ndarray) -> np.ndarray:
    """Scatter 64-bit integers, by multiplying with large odd numbers and folding the top down."""
    x = (x + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    x ^= x >> np.uint64(32)
    x *= np.uint64(0xD6E8FEB86659FD93)
    return x ^ (x >> np.uint64(29))


def reordered(network: Network, order: np.ndarray, hosts: Hosts = ALONE) -> Network:
    """Return the network with its vertices in this order, and its pairs sorted accordingly.

    Each of the `hosts` ends up with one stretch of the sorted edges.
    """
    new, n, layers = np.argsort(order).astype(np.int32), network.n, []
    for layer in network.layers:
        keys = pair_keys(new[layer.source], new[layer.target], n, network.directed)
        missing = pair_keys(new[layer.missing[0]], new[layer.missing[1]], n, network.directed)
        values = [column.values for column in layer.weights]
        if hosts.count > 1:
            homes = even_runs(hosts.total(np.bincount(keys // (2 * n), minlength=n)), hosts.count)
            keys, *values = hosts.dealt([keys, *values], homes[keys // (2 * n)])
        keys, values = sort_rows(keys, values)
        weights = tuple(replace(a, values=b) for a, b in zip(layer.weights, values, strict=True))
        lost, loops = key_pairs(np.sort(missing), n), renumbered(layer.loops, new)
        layers.append(Layer(*key_pairs(keys, n), weights, lost, layer.name, loops))
    return replace(network, names=[network.names[i] for i in order.tolist()], layers=tuple(layers))


def restored(fit: FitData, network: Network, order: np.ndarray) -> FitData:
    """Return the fit of `reordered(network, order)` as one of the network."""
    new = np.argsort(order)

    def back(values: np.ndarray | None) -> np.ndarray | None:
        return None if values is None else values[..., new]

    def named(effects: Effects | None) -> Effects | None:
        return effects and replace(effects, covariates=replace(effects.covariates, order=None))

    def of_vertices(one: AttributeModel) -> AttributeModel:
        return replace(one, column=one.column.take(new))

    factors = fit.factors and replace(
        fit.factors,
        labels=fit.factors.labels[new],
        loadings=fit.factors.loadings[new],
        shared=back(fit.factors.shared),
    )

    def of_layer(layer: LayerModel) -> LayerModel:
        loops = layer.loops
        return replace(
            layer,
            propensities=back(layer.propensities),
            effects=named(layer.effects),
            presence=back(layer.presence),
            between=back(layer.between),
            weights=tuple(
                replace(
                    weight,
                    levels=back(weight.levels),
                    effects=named(weight.effects),
                    factors=factors,
                )
                for weight in layer.weights
            ),
            dyads=layer.dyads and Dyads(*map(of_layer, layer.dyads)),
            with_zeros=layer.with_zeros and of_layer(layer.with_zeros),
            loops=loops and loops._replace(weights=tuple(map(of_vertices, loops.weights))),
        )

    return changed(
        fit,
        network=network,
        mu=taken(held(fit), new),
        shares=None if fit.shares is None else fit.shares[new],
        mu_by_time=None if fit.mu_by_time is None else fit.mu_by_time[:, new],
        restart_labels=fit.restart_labels[:, new],
        known=None if fit.known is None else fit.known[new],
        hierarchy=tuple(level[new] for level in fit.hierarchy),
        layers=tuple(map(of_layer, fit.layers)),
        attributes=tuple(map(of_vertices, fit.attributes)),
    )
