"""The layers as times: side by side for the model, and pooled for a start."""

import re
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import expit, lambertw, logit, ndtri

from jwsbm._data.layer import Column, Layer, has_edges, key_pairs, pair_keys
from jwsbm._data.network import Network
from jwsbm._fitting.covariates.controls import Pairs, candidates
from jwsbm._fitting.task import Task
from jwsbm._model.existence import BERNOULLI, Existence, pair_weights
from jwsbm._model.propensities import Propensities, of_degrees
from jwsbm.errors import InputError, InputWarning


def as_times(network: Network) -> Network:
    """Return the network with the same weights and categories in every layer, or refuse it."""
    if len(network.layers) < 2:
        raise InputError(
            "dynamic=True needs a layer for each time, and the network has one. Give a list of "
            "networks, or cut a list of edges by its time column with --window (window= in "
            "jwsbm.read, or for a frame in jwsbm.convert.as_network)."
        )
    _check_order([layer.name for layer in network.layers])
    filled = [layer for layer in network.layers if len(layer.source)]
    if not filled:
        raise InputError("dynamic=True needs some edges, and no time has any.")
    kinds = [[(c.name, c.categories is None) for c in layer.weights] for layer in filled]
    for layer in (layer for layer, own in zip(filled, kinds, strict=True) if own != kinds[0]):
        raise InputError(
            f"The times {filled[0].name!r} and {layer.name!r} have different kinds of weight. "
            "Give every time the same ones, or none."
        )
    alike = list(zip(*(layer.weights for layer in filled), strict=True))
    texts = [tuple(dict.fromkeys(x for one in own for x in one.categories or ())) for own in alike]
    nothing = [own[0].take(np.zeros(0, int)) for own in alike]
    layers = (
        replace(
            one, weights=tuple(map(_recoded, one.weights if len(one.source) else nothing, texts))
        )
        for one in network.layers
    )
    return replace(network, layers=tuple(layers))


def _recoded(column: Column, categories: tuple[str, ...]) -> Column:
    if column.categories is None:
        return column
    codes = np.array([*map(categories.index, column.categories), np.nan])
    return Column(column.name, codes[np.nan_to_num(column.values, nan=-1).astype(int)], categories)


def _check_order(names: list[str]) -> None:
    """Refuse times that are named by numbers or dates, and are not in their order."""
    times: list[Any] = names
    if not all(re.match(r"\d{4}-\d\d", name) for name in names):
        stem = re.sub(r"[-\d.]+$", "", names[0]) if names[0][:1].isalpha() else ""
        try:
            times = [float(name.removeprefix(stem).lstrip("-" * bool(stem))) for name in names]
        except ValueError:
            shown = ", ".join(map(repr, names[:4])) + ", …" * (len(names) > 4)
            warnings.warn(f"The times are taken in the order {shown}.", InputWarning, stacklevel=5)
            return
    for at in (at for at in range(1, len(names)) if times[at] < times[at - 1]):
        raise InputError(
            f"The time {names[at]!r} comes after {names[at - 1]!r}, and dynamic=True takes the "
            "layers in order. Sort them, or cut the list with --window (window=), which does."
        )


def side_by_side(task: Task) -> Task:
    """Return a task of one layer, on a copy of the vertices, under their names, for each time."""
    network, n, layers = task.network, task.network.n, task.network.layers

    def joined(ends: list[np.ndarray]) -> np.ndarray:
        return np.concatenate([own + time * n for time, own in enumerate(ends)])

    alike = zip(*(layer.weights for layer in layers), strict=True)
    layer = Layer(
        joined([layer.source for layer in layers]),
        joined([layer.target for layer in layers]),
        tuple(replace(own[0], values=np.concatenate([c.values for c in own])) for own in alike),
        (joined([one.missing[0] for one in layers]), joined([one.missing[1] for one in layers])),
    )
    copies = Network(network.names * len(layers), network.directed, (layer,))
    return replace(task, network=copies, times=len(layers), covariates=None)


def with_covariates(copies: Task, task: Task, presence: np.ndarray) -> Task:
    """Give the times side by side a task's covariates, with non-edges among those present."""
    network, covariates, drawn = task.network, task.covariates, []
    assert covariates is not None
    rng = np.random.default_rng([task.options.seed, 1])
    for time, (layer, there) in enumerate(zip(network.layers, presence, strict=True)):
        if len(layer.source):
            pairs = candidates(network, layer, covariates.positions, rng, 1 / copies.times)
            kept = rng.random(len(pairs.source)) < there[pairs.source] * there[pairs.target]
            source, target, is_edge, chance = (part[kept] for part in pairs)
            drawn.append(
                Pairs(source + time * network.n, target + time * network.n, is_edge, chance)
            )
    pairs = Pairs(*map(np.concatenate, zip(*drawn, strict=True)))
    edges_first = np.argsort(~pairs.is_edge, kind="stable")
    order = np.tile(
        np.arange(network.n) if covariates.order is None else covariates.order, copies.times
    )
    pairs = Pairs(*(part[edges_first] for part in pairs))
    return copies.with_covariates(replace(covariates, order=order), pairs)


def pooled(network: Network, whole: Layer) -> Network:
    """Return the pairs that are ever an edge, with how often and with their mean weights.

    `whole` is the layer of `side_by_side`. Numbers become normal scores of their ranks.
    """
    n, directed = network.n, network.directed
    every = pair_keys(whole.source % n, whole.target % n, n, directed)
    keys, first, pair, counts = np.unique(every, True, True, True)
    columns = [Column("times", counts * 1.0)] if np.ptp(counts) else []
    for at, column in enumerate(whole.weights):
        seen = ~np.isnan(column.values)
        _, place, ties = np.unique(column.values[seen], return_inverse=True, return_counts=True)
        if len(ties) > 1 and column.categories is not None:
            columns.append(replace(column.take(first), name=f"text {at}"))
        elif len(ties) > 1:
            scores = ndtri((ties.cumsum() - ties / 2) / seen.sum())[place]
            total, count = (np.bincount(pair[seen], x, len(keys)) for x in (scores, None))
            columns.append(Column(f"score {at}", total / np.where(count, count, np.nan)))
    lost = pair_keys(whole.missing[0] % n, whole.missing[1] % n, n, directed)
    lost, times = np.unique(lost, return_counts=True)
    missing = key_pairs(lost[times == len(network.layers)], n)
    return replace(network, layers=(Layer(*key_pairs(keys, n), tuple(columns), missing),))


def presence_of(network: Network) -> np.ndarray:
    """Return each vertex's chance of being there at each time, times × n.

    One with an edge is there. Of the others, as many are as Poisson degrees would leave isolated.
    A vertex's missing pairs make its lack of edges say less.
    """
    present, sides = has_edges(network.layers, network.n), network.sides
    partners = np.bincount(sides)[1 - sides] if network.bipartite else max(network.n - 1, 1)
    chances = np.empty(present.shape)
    for layer, own, chance in zip(network.layers, present, chances, strict=True):
        lost = np.bincount(np.concatenate(layer.missing), minlength=network.n)
        observed = 1 - lost / partners / (1 + network.directed)
        chance[:] = 1 - observed
        for side in (sides == side for side in np.unique(sides[own])):
            seen, watched = (own & side).sum(), observed[side] / observed[own & side].mean()
            mean = max(len(layer.source) * (2 - network.bipartite) / seen, 1 + 1e-3)
            rate = mean + lambertw(-mean * np.exp(-mean)).real  # of the Poisson before truncation
            there = min(seen / -np.expm1(-rate) / watched.sum(), 1 - 1e-9)
            chance[side] = expit(logit(there) - rate * watched)
        chance[own] = 1
    return chances


def existence_in_time(network: Network, whole: Layer, presence: np.ndarray) -> Existence | None:
    """Return the term over the pairs of present vertices, or None if all of them are edges."""
    sides, m = network.sides, len(whole.source)

    def term(there: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        left, right = there * (1 - sides), there * sides
        if not network.bipartite:
            left, right = there * 1.0, there * (1.0 if network.directed else 0.5)
        pairs = left.sum(1) @ right.sum(1) - (left * right).sum()
        left, right = left.ravel(), right.ravel()
        return (
            left,
            right,
            pairs - pair_weights(left, right, *whole.missing, network.directed).sum(),
        )

    if term(presence == 1)[2] <= m:
        return None
    left, right, pairs = term(presence)
    return Existence(BERNOULLI, m / pairs, left, right, (whole.source, whole.target), whole.missing)


def propensities_in_time(network: Network, whole: Layer, presence: np.ndarray) -> Propensities:
    """Return one propensity for each vertex and direction, the same at every time."""
    ends = np.stack(
        [np.bincount(end, minlength=presence.size) for end in (whole.source, whole.target)]
    )
    degrees = (ends if network.directed else ends.sum(0)).reshape(-1, *presence.shape)
    alike = (network.sides[:, None] == np.unique(network.sides)) * 1.0
    usual = (degrees @ alike) / (presence @ alike + 1e-9) @ alike.T
    degrees, expected = degrees.sum(1).T, (presence * usual).sum(1).T
    means, log_base = of_degrees(degrees, expected)
    # The propensities' common scale is the bundles' to set, and is no gain.
    gain = log_base - degrees.sum(0) @ np.log((means * expected).sum(0) / expected.sum(0))
    return Propensities(np.tile(means.T[None, [0, -1]], len(presence)), log_base, gain)
