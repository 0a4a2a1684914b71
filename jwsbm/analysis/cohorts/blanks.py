"""Regions that a pipeline has filled with zeros, where it did not measure them."""

from dataclasses import replace

import numpy as np

from jwsbm._data.layer import Guess, Layer
from jwsbm._data.network import Network
from jwsbm._data.unobserved import unobserved
from jwsbm.analysis.cohorts.matching import named

_USUAL_DEGREE = 10  # from which a vertex is not without any edge by chance: e⁻¹⁰
_COMPLETE = 0.95  # the share of pairs that are edges, above which a 0 is no measurement
_MOST_NAMED = 8  # layers


def without_blanks(network: Network) -> tuple[Network, tuple[str, ...]]:
    """Name the vertices that have no edge in some layers, and usually have many.

    In a layer that is otherwise complete, their pairs become missing.
    """
    degrees = np.array([_degrees(network.n, one.source, one.target) for one in network.layers])
    usual = degrees.sum(0) / (degrees > 0).sum(0).clip(1)
    layers, said = list(network.layers), {True: list[str](), False: []}
    for at, layer in enumerate(layers):
        blank = (degrees[at] == 0) & (usual >= _USUAL_DEGREE) & observed_vertices(network, layer)
        if blank.any() and len(layer.source):
            masked = unobserved(network, layer, blank)
            complete = len(layer.source) >= _COMPLETE * (network.pairs - len(masked.missing[0]))
            layers[at] = masked if complete else layer
            regions = named(map(str, np.array(network.names, object)[blank]))
            said[complete].append(f"{regions} in {layer.name!r}")
    fates = {
        True: "Those pairs were taken as missing.",
        False: "They count as having no edge. If they were not measured, write NaN there.",
    }
    notes = tuple(
        Guess(f"Some regions are filled with zeros: {_first(own)}. {fates[complete]}")
        for complete, own in said.items()
        if own
    )
    return replace(network, layers=tuple(layers)) if said[True] else network, notes


def observed_vertices(network: Network, layer: Layer) -> np.ndarray:
    """Return which vertices have any pair that is not missing."""
    others = np.bincount(network.sides)[1 - network.sides] if network.bipartite else network.n - 1
    return _degrees(network.n, *layer.missing) < others * (1 + network.directed)


def _degrees(n: int, source: np.ndarray, target: np.ndarray) -> np.ndarray:
    return np.bincount(source, minlength=n) + np.bincount(target, minlength=n)


def _first(cases: list[str]) -> str:
    more = f"; and some in {len(cases) - _MOST_NAMED:,} more" * (len(cases) > _MOST_NAMED)
    return "; ".join(cases[:_MOST_NAMED]) + more
