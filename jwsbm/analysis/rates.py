"""The probability of an edge in each bundle, for prediction and sampling alike."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from jwsbm.analysis.pairs import Mixture, mixtures
from jwsbm.model import bundle_ids
from jwsbm.parameters import LayerModel
from jwsbm.result import Fit

_BINS, _NEWTON_STEPS, _CELLS = 32, 40, 1 << 20


@dataclass(frozen=True, eq=False)
class Edges:
    """The existence term of one layer of one fit."""

    fit: Fit
    layer: LayerModel

    @cached_property
    def rate(self) -> np.ndarray:
        """Each bundle's edges per pair, K × K; under degree correction, at propensities of 1.

        The fit's prior is worth 1/density pairs, which flattens small dense bundles. Here it is
        worth one pair, at the rate that makes the expected number of edges the observed one.
        """
        layer, fit = self.layer, self.fit
        if layer.rate_posterior is None:
            return layer.rate
        ties = fit.options.get("ties")
        ties = tuple(map(tuple, ties)) if isinstance(ties, list) else ties
        ids = np.asarray(bundle_ids(len(layer.rate), fit.network.directed, ties))
        once = np.ones(ids.shape) if fit.network.directed else np.tri(len(ids))
        edges, pairs = (
            np.bincount(ids.ravel(), (once * sums).ravel())
            for sums in (layer.edges, self._exposure)
        )
        typical = (edges / (pairs + 1)).sum() / (pairs / (pairs + 1)).sum()
        rate = np.where(layer.rate > 0, ((edges + typical) / (pairs + 1))[ids], 0)
        return np.minimum(rate, 1) if layer.propensities is None else rate

    @cached_property
    def intensity(self) -> np.ndarray:
        """The λ, K × K, for which 1 − exp(−λ φᵢ φⱼ) gives each bundle the edges that its rate does.

        The rate itself would lose edges wherever hubs meet. Newton's method rises to λ from it,
        with the propensities in bins.
        """
        assert self.layer.propensities is not None
        (counts, own), (others, theirs) = (
            _binned(self.fit.mu, end) for end in self.layer.propensities
        )
        intensity = self.rate.copy()
        for r, row in enumerate(intensity):
            pairs, scale = counts[r, :, None, None] * others, own[r, :, None, None] * theirs
            total = pairs.sum((0, 2))
            wanted = np.minimum(row * (pairs * scale).sum((0, 2)), total**2 / (total + 0.5))
            for _ in range(_NEWTON_STEPS):
                lacking = np.expm1(-row[:, None] * scale)
                gap = np.maximum(wanted + (pairs * lacking).sum((0, 2)), 0)
                if (gap <= 1e-6 * wanted).all():
                    break
                row += gap / np.maximum((pairs * scale * (1 + lacking)).sum((0, 2)), 1e-12)
        return intensity if self.fit.network.directed else (intensity + intensity.T) / 2

    def given(self, source: np.ndarray, target: np.ndarray, mixture: Mixture) -> np.ndarray:
        """Return the probability of an edge in each entry's bundle."""
        own = self.layer.propensities
        if own is None:
            return self.rate.ravel()[mixture.bundle]
        scale = own[0, source[mixture.rows]] * own[1, target[mixture.rows]]
        return -np.expm1(-self.intensity.ravel()[mixture.bundle] * scale[mixture.pair])

    def probability(self, source: np.ndarray, target: np.ndarray) -> np.ndarray:
        """Return each pair's probability of an edge."""
        out, mu = np.empty(len(source)), self.fit.mu
        if self.layer.propensities is None:
            size = _CELLS // len(self.rate)
            for rows in (slice(start, start + size) for start in range(0, len(out), size)):
                out[rows] = np.einsum("pk,pk->p", mu[source[rows]] @ self.rate, mu[target[rows]])
        else:
            for mixture in mixtures(mu, source, target):
                out[mixture.rows] = mixture.mean(self.given(source, target, mixture))
        return np.clip(out, 0, 1)

    @property
    def _exposure(self) -> np.ndarray:
        """Each bundle's observed pairs, counted by their propensities."""
        network, own = self.fit.network, self.layer.propensities
        if own is None:
            return self.layer.pairs
        left, right = own[:, :, None] * self.fit.mu
        source, target = network.layers[self.fit.layers.index(self.layer)].missing
        hidden = sparse.coo_array((np.ones(len(source)), (source, target)), (network.n,) * 2)
        hidden = left.T @ (hidden @ right)
        pairs = np.outer(left.sum(0), right.sum(0)) - left.T @ right - hidden
        if not network.directed:
            pairs = (pairs - hidden.T) / (1 + np.eye(len(pairs)))
        return np.where(self.layer.rate > 0, np.maximum(pairs, 0), 0)


def _binned(mu: np.ndarray, propensities: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each group's count of vertices and their mean propensity, K × bins."""
    logs = np.log(np.maximum(propensities, 1e-12))
    bins = np.digitize(logs, np.linspace(logs.min(), logs.max(), _BINS + 1)[1:-1])
    counts, totals = (
        np.array([np.bincount(bins, column * value, _BINS) for column in mu.T])
        for value in (1, propensities)
    )
    return counts, totals / np.maximum(counts, 1e-300)
