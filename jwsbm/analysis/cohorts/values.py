"""One number for each layer, bundle and measure: what the tests compare."""

from typing import Any, NamedTuple

import numpy as np

from jwsbm._data.layer import Column, Layer
from jwsbm._data.network import Network
from jwsbm._results.fit import FitData
from jwsbm.analysis.checks import require
from jwsbm.analysis.cohorts.blanks import without_blanks
from jwsbm.errors import InputError

SCALES = ("plain", "log", "relative")


class Values(NamedTuple):
    """A table of layers × tests, NaN where a layer has no value, and what each column is."""

    table: np.ndarray
    columns: dict[str, np.ndarray]
    notes: tuple[str, ...]


def cohort_of(fit: Any, network: Any) -> tuple[Network, np.ndarray, tuple[str, ...]]:
    """Return the network of the subjects, the group of each of its vertices, and any warnings."""
    if not isinstance(fit, FitData):
        raise InputError(
            f"A {type(fit).__name__} is not a fit. Give the result of jwsbm.fit; for groups of "
            "your own, that of jwsbm.fit(network.average(), known=labels)."
        )
    network = fit.network if network is None else network
    if not isinstance(network, Network):
        raise InputError("network= must be a Network, as from jwsbm.read or Network.from_matrix.")
    if len(network.layers) < 2:
        raise InputError(
            "The network has one layer, and a cohort has one for each subject. If the fit is of "
            "their average, pass the subjects' network as network=."
        )
    network, notes = without_blanks(network)
    return network, fit.labels[places_in(fit, network)], notes


def places_in(fit: FitData, network: Network) -> np.ndarray:
    """Return the fit's number for each of the network's vertices."""
    own, fitted = (
        list(zip(one.sides.tolist(), one.names, strict=True)) for one in (network, fit.network)
    )
    for _, name in sorted(set(own) ^ set(fitted), key=str)[:1]:
        raise InputError(
            f"The vertex {name!r} is in only one of the fit and the network. Fit the same vertices."
        )
    place = {vertex: at for at, vertex in enumerate(fitted)}
    return np.array([place[vertex] for vertex in own])


def bundles_of(network: Network, labels: np.ndarray, k: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the number, r·k + s, of the bundle between each two groups, and each one's pairs."""
    ids = np.arange(k * k).reshape(k, k)
    first, second = (np.bincount(labels[network.sides == side], minlength=k) for side in (0, 1))
    if network.bipartite:
        return ids, np.outer(first, second).ravel()
    pairs = np.outer(first, first) - np.diag(first)
    if network.directed:
        return ids, pairs.ravel()
    return np.minimum(ids, ids.T), (np.triu(pairs) - np.diag(pairs.diagonal() // 2)).ravel()


def bundle_values(fit: FitData, network: Any, scale: str) -> Values:
    """Return each layer's density and mean weight in each bundle that has pairs."""
    require(scale in SCALES, "scale", scale, "'plain', 'log' or 'relative'")
    network, labels, notes = cohort_of(fit, network)
    k = len(fit.sizes)
    ids, pairs = bundles_of(network, labels, k)
    real = np.flatnonzero(pairs)

    numeric = (c.name for one in network.layers for c in one.weights if c.categories is None)
    titles = list(dict.fromkeys(numeric))
    table = np.full((len(network.layers), len(real), 1 + len(titles)), np.nan)
    for layer, row in zip(network.layers, table, strict=True):
        bundle, lost = (
            ids[labels[source], labels[target]]
            for source, target in ((layer.source, layer.target), layer.missing)
        )
        observed = pairs - np.bincount(lost, minlength=k * k)
        row[:, 0] = ratio(np.bincount(bundle, minlength=k * k), observed)[real]
        for column in (c for c in layer.weights if c.categories is None):
            known = ~np.isnan(column.values)
            x = _scaled(column.take(known), layer, scale)
            sums = (np.bincount(bundle[known], each, k * k) for each in (x, None))
            row[:, 1 + titles.index(column.name)] = ratio(*sums)[real]

    measures = ["density", *(["weight"] if len(titles) == 1 else [f"weight {t}" for t in titles])]
    source, target = np.divmod(np.repeat(real, len(measures)), k)
    columns = {"source_group": source, "target_group": target}
    columns["measure"] = np.tile(np.array(measures, object), len(real))
    return Values(table.reshape(len(table), -1), columns, notes)


def group_names(fit: FitData) -> list[str]:
    """Return each group's known label, or else its number."""
    return [*fit.group_names, *map(str, range(len(fit.group_names), len(fit.sizes)))]


def ratio(total: np.ndarray, count: np.ndarray) -> np.ndarray:
    """Return the means, with NaN where there is nothing to count."""
    return total / np.where(count > 0, count, np.nan)


def _scaled(column: Column, layer: Layer, scale: str) -> np.ndarray:
    x = column.values
    if scale == "relative" and x.any():
        return x / np.abs(x).mean()
    if scale == "log" and (x <= 0).any():
        raise InputError(
            f"Subject {layer.name!r} has the weight {x.min():g}, which has no logarithm. Leave out "
            "--scale (scale=), or make it 'relative'."
        )
    return np.log(x) if scale == "log" else x
