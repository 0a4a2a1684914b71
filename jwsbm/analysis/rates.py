"""The probability of an edge in each bundle, for prediction and sampling alike."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit, logit

from jwsbm._results.fit import FitData, memberships
from jwsbm._results.parameters import LayerModel
from jwsbm.analysis.first_format import rate_under_a_light_prior
from jwsbm.analysis.pairs import Mixture, mixtures

_BINS, _NEWTON_STEPS, _CELLS = 32, 40, 1 << 20
_UNCROWDED = 0.01  # the rate at a typical edge, below which the next term is under 0.01%


@dataclass(frozen=True, eq=False)
class Edges:
    """The existence term of one layer of one fit."""

    fit: FitData
    layer: LayerModel

    @cached_property
    def mu(self) -> np.ndarray:
        """The probability that a vertex's end of a pair in this layer is in each group."""
        return memberships(self.fit, self.fit.layers.index(self.layer))

    @cached_property
    def rate(self) -> np.ndarray:
        """Each bundle's edges per pair, K × K; under degree correction, at propensities of 1."""
        if "priors" in self.fit.options or self.layer.rate_posterior is None:
            return self.layer.rate
        return rate_under_a_light_prior(self.fit, self.layer)

    @cached_property
    def intensity(self) -> np.ndarray:
        """The λ, K × K, for which 1 − exp(−λ φᵢ φⱼ) gives each bundle the edges that its rate does.

        The rate itself would lose edges wherever hubs meet. Newton's method rises to λ from it,
        with the propensities in bins.
        """
        assert self.layer.propensities is not None
        mu = self.mu if self.layer.presence is None else self.mu * self.layer.presence[:, None]
        (counts, own), (others, theirs) = (_binned(mu, end) for end in self.layer.propensities)
        # Where an edge is unlikely even between hubs, one term of the series is enough.
        sizes = [
            (count * value**2).sum(1) / np.maximum((count * value).sum(1), 1e-300)
            for count, value in ((counts, own), (others, theirs))
        ]
        crowding = self.rate * np.outer(*sizes)
        intensity = self.rate * (1 + (crowding < _UNCROWDED) * crowding / 2)
        for r, crowded in enumerate(crowding >= _UNCROWDED):
            pairs = counts[r, :, None, None] * others[crowded]
            scale, row = own[r, :, None, None] * theirs[crowded], intensity[r, crowded]
            total = pairs.sum((0, 2))
            wanted = np.minimum(row * (pairs * scale).sum((0, 2)), total**2 / (total + 0.5))
            for _ in range(_NEWTON_STEPS):
                lacking = np.expm1(-row[:, None] * scale)
                gap = np.maximum(wanted + (pairs * lacking).sum((0, 2)), 0)
                if (gap <= 1e-6 * wanted).all():
                    break
                row += gap / np.maximum((pairs * scale * (1 + lacking)).sum((0, 2)), 1e-12)
            intensity[r, crowded] = row
        return intensity if self.fit.network.directed else (intensity + intensity.T) / 2

    def given(self, source: np.ndarray, target: np.ndarray, mixture: Mixture) -> np.ndarray:
        """Return the probability of an edge in each entry's bundle."""
        (source, target), layer = (source[mixture.rows], target[mixture.rows]), self.layer
        own = layer.propensities
        scale = np.ones(len(source)) if own is None else own[0, source] * own[1, target]
        if layer.effects is not None:
            offset = layer.effects.offset(source, target) + np.log(scale)
            return expit(logit(self.rate.ravel()[mixture.bundle]) + offset[mixture.pair])
        if own is None:
            return self.rate.ravel()[mixture.bundle]
        return -np.expm1(-self.intensity.ravel()[mixture.bundle] * scale[mixture.pair])

    def probability(self, source: np.ndarray, target: np.ndarray) -> np.ndarray:
        """Return each pair's probability of an edge."""
        out, mu = np.empty(len(source)), self.mu
        if self.layer.propensities is None and self.layer.effects is None:
            size = _CELLS // len(self.rate)
            for rows in (slice(start, start + size) for start in range(0, len(out), size)):
                out[rows] = np.einsum("pk,pk->p", mu[source[rows]] @ self.rate, mu[target[rows]])
        else:
            for mixture in mixtures(mu, source, target):
                out[mixture.rows] = mixture.mean(self.given(source, target, mixture))
        if self.layer.presence is not None:
            out *= self.layer.presence[source] * self.layer.presence[target]
        return np.clip(out, 0, 1)


def _binned(mu: np.ndarray, propensities: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each group's count of vertices and their mean propensity, K × bins."""
    logs = np.log(np.maximum(propensities, 1e-12))
    bins = np.digitize(logs, np.linspace(logs.min(), logs.max(), _BINS + 1)[1:-1])
    counts, totals = (
        np.array([np.bincount(bins, column * value, _BINS) for column in mu.T])
        for value in (1, propensities)
    )
    return counts, totals / np.maximum(counts, 1e-300)
