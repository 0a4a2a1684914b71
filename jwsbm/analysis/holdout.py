"""A network split into one to train on and pairs to test on."""

from dataclasses import dataclass, replace

import numpy as np

from jwsbm._data.layer import Column, Layer, key_pairs
from jwsbm._data.network import Network
from jwsbm._elsewhere import forwarded
from jwsbm.analysis.checks import generator, require, require_share
from jwsbm.analysis.pairs import edge_keys, find, missing_keys, random_keys, sorted_set
from jwsbm.errors import InputError


@dataclass(frozen=True, eq=False)
class HeldOut:
    """One layer's held-out pairs, by vertex number.

    Attributes:
        source, target: The pairs' ends.
        is_edge: Which of them are edges.
        weights: Their weights, with NaN for the non-edges.
        stands_for: How many pairs each counts as in a score: 1, unless non-edges were sampled.
    """

    source: np.ndarray
    target: np.ndarray
    is_edge: np.ndarray
    weights: tuple[Column, ...]
    stands_for: np.ndarray


@dataclass(frozen=True, eq=False)
class Split:
    """The result of `hold_out`.

    Attributes:
        training: The network, with the held-out pairs missing.
        held_out: Those pairs, for each layer.
        odds_factor: Multiply a predicted edge's odds by this. It is 1, unless non-edges were
            sampled: then training lost a greater share of its edges than of its non-edges.
    """

    training: Network
    held_out: tuple[HeldOut, ...]
    odds_factor: float


def split_pairs(
    network: Network, share: float, seed: int, both_directions: bool, max_non_edges: float | None
) -> Split:
    """Make a random share of the pairs missing. See `jwsbm.analysis.hold_out`."""
    # Splitting a training network again with the same seed must not pick the same pairs.
    rng = generator(seed, sum(len(layer.missing[0]) for layer in network.layers))
    require_share("share", share)
    limit = max(50_000, network.m) if max_non_edges is None else max_non_edges
    require(
        isinstance(limit, (int, float, np.number)) and limit >= 2,
        "max_non_edges",
        limit,
        "2 or more, or None",
    )

    # A unit is what is held out as one: a pair, or a pair with its reverse.
    together = network.directed and both_directions
    size, ordered = 1 + together, network.directed and not together
    units, keys = network.pairs // size, [edge_keys(network, layer) for layer in network.layers]
    joined = sorted_set(np.concatenate(keys) & ~int(together))
    empty = units - len(joined)
    empty_share = min(share, limit / max(size * empty, 1))
    held = random_keys(rng, network, max(round(empty_share * units), 1), ordered)
    stands_for, odds_factor = np.ones(len(held)), 1.0
    if empty_share < share:
        held = held[find(joined, held) < 0]
        some = rng.choice(joined, min(max(round(share * len(joined)), 1), len(joined)), False)
        share, empty_share = len(some) / max(len(joined), 1), max(len(held), 1) / empty
        stands_for = np.r_[np.full(len(held), share / empty_share), np.ones(len(some))]
        held, odds_factor = np.r_[held, some], (1 - empty_share) / max(1 - share, 1e-9)
    if together:
        held, stands_for = np.r_[held, held + 1], np.r_[stands_for, stands_for]
    order = np.argsort(held)
    parts = [
        _split_layer(network, layer, own, held[order], stands_for[order])
        for layer, own in zip(network.layers, keys, strict=True)
    ]
    training = replace(network, layers=tuple(layer for layer, _ in parts))
    if not training.m:
        raise InputError(
            f"Holding out {share:.0%} of the pairs leaves no edge to train on ({network.describe()}"
            "). Hold out a smaller share, or use a larger network."
        )
    return Split(training, tuple(test for _, test in parts), odds_factor)


def _split_layer(
    network: Network, layer: Layer, keys: np.ndarray, held: np.ndarray, stands_for: np.ndarray
) -> tuple[Layer, HeldOut]:
    missing = np.sort(missing_keys(network, layer))
    observed = find(missing, held) < 0
    held, stands_for = held[observed], stands_for[observed]
    place = find(held, keys)
    kept, is_edge, weights = place < 0, np.zeros(len(held), bool), []
    is_edge[place[~kept]] = True
    for column in layer.weights:
        values = np.full(len(held), np.nan)
        values[place[~kept]] = column.values[~kept]
        weights.append(replace(column, values=values))
    training = Layer(
        layer.source[kept],
        layer.target[kept],
        tuple(column.take(kept) for column in layer.weights),
        key_pairs(np.sort(np.r_[missing, held]), network.n),
        layer.name,
        layer.loops,
    )
    return training, HeldOut(*key_pairs(held, network.n), is_edge, tuple(weights), stands_for)


__getattr__ = forwarded(__name__)
