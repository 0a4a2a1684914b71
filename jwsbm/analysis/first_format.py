"""Edge probabilities for a fit from format version 1, which predicts as it did when it was made.

Its stored `rate` has a prior worth 1 / density pairs, which flattens small dense bundles.
"""

import numpy as np

from jwsbm._model import sums as host
from jwsbm._model.existence import light_prior
from jwsbm._model.terms import Channel, bundle_ids
from jwsbm._results.fit import FitData
from jwsbm._results.parameters import LayerModel


def rate_under_a_light_prior(fit: FitData, layer: LayerModel) -> np.ndarray:
    """Return the rates under a prior worth one pair, at the rate that keeps the count of edges."""
    ties = fit.options.get("ties")
    ties = tuple(map(tuple, ties)) if isinstance(ties, list) else ties
    ids = bundle_ids(len(layer.rate), fit.network.directed, ties)
    once = np.ones(ids.shape) if fit.network.directed else np.tri(len(ids))
    edges, pairs = (
        np.bincount(ids.ravel(), (once * sums).ravel())
        for sums in (layer.edges, _exposure(fit, layer))
    )
    typical = light_prior(edges, pairs)[0]
    rate = np.where(layer.rate > 0, ((edges + typical) / (pairs + 1))[ids], 0)
    return np.minimum(rate, 1) if layer.propensities is None else rate


def _exposure(fit: FitData, layer: LayerModel) -> np.ndarray:
    """Return each bundle's observed pairs, counted by their propensities."""
    network, own = fit.network, layer.propensities
    if own is None:
        return layer.pairs
    left, right = own[:, :, None] * fit.mu
    source, target = network.layers[fit.layers.index(layer)].missing
    hidden = host.of_cells(Channel(source, target, own[0, source] * own[1, target]), fit.mu)
    pairs = np.outer(left.sum(0), right.sum(0)) - left.T @ right - hidden
    if not network.directed:
        pairs = (pairs - hidden.T) / (1 + np.eye(len(pairs)))
    return np.where(layer.rate > 0, np.maximum(pairs, 0), 0)
