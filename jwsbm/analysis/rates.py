"""The probability of an edge in each bundle, for prediction and sampling alike."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import expit, logit

from jwsbm._model.chances import of_events
from jwsbm._model.sums import compact
from jwsbm._results.fit import FitData, memberships
from jwsbm._results.parameters import LayerModel, propensities_by_bundle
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
    def mu(self) -> Any:
        """The probability that a vertex's end of a pair in this layer is in each group."""
        in_time = self.fit.mu_by_time is not None
        return memberships(self.fit, self.fit.layers.index(self.layer) if in_time else 0)

    @cached_property
    def dyads(self) -> tuple["Edges", ...]:
        """The terms of the edges that go one way and of those that are returned, if it has them."""
        return tuple(Edges(self.fit, half) for half in self.layer.dyads or ())

    @cached_property
    def with_zeros(self) -> "Edges | None":
        """The term of the layer in which every pair is an edge, if non-edges are counts of 0."""
        filled = self.layer.with_zeros
        return None if filled is None else Edges(self.fit, filled)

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
        parts = propensities_by_bundle(self.layer)
        return np.sum([self._intensity(own, self.rate * held) for own, held in parts], 0)

    def _intensity(self, propensities: np.ndarray, rate: np.ndarray) -> np.ndarray:
        mu = self.mu if self.layer.presence is None else self.mu * self.layer.presence[:, None]
        mixed = self.fit.shares is not None
        (counts, own), (others, theirs) = (_binned(mu, end, mixed) for end in propensities)
        # Where an edge is unlikely even between hubs, one term of the series is enough.
        sizes = [
            (count * value**2).sum(1) / np.maximum((count * value).sum(1), 1e-300)
            for count, value in ((counts, own), (others, theirs))
        ]
        crowding = rate * np.outer(*sizes)
        intensity = rate * (1 + (crowding < _UNCROWDED) * crowding / 2)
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
        """Return the probability of an edge in each entry's bundle; if mixed, its Poisson mean."""
        (source, target), layer = (source[mixture.rows], target[mixture.rows]), self.layer
        own = layer.propensities
        scale = np.ones(len(source)) if own is None else own[0, source] * own[1, target]
        if layer.effects is not None:
            offset = layer.effects.offset(source, target) + np.log(scale)
            return expit(logit(self.rate.ravel()[mixture.bundle]) + offset[mixture.pair])
        if own is None:
            return self.rate.ravel()[mixture.bundle]
        scale = scale[mixture.pair]
        if layer.between is not None:
            apart = mixture.bundle % (len(self.rate) + 1) > 0
            scale *= (layer.between[source] * layer.between[target])[mixture.pair] ** apart
        events = self.intensity.ravel()[mixture.bundle] * scale
        return events if layer.between is not None else of_events(events)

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
        if self.layer.between is not None:
            out = of_events(out)
        if self.layer.presence is not None:
            out *= self.layer.presence[source] * self.layer.presence[target]
        return np.clip(out, 0, 1)


def _binned(mu: np.ndarray, propensities: np.ndarray, mixed: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return each group's count of vertices and their mean propensity, K × bins.

    A mixed vertex is wholly in each of its groups, with that share of its propensity.
    """
    cells = sparse.coo_array(compact(mu))
    vertex, group, share = cells.row, cells.col.astype(int), cells.data
    count, values = (
        (share**0, share * propensities[vertex]) if mixed else (share, propensities[vertex])
    )
    logs = np.log(np.maximum(values, 1e-12))
    cuts = np.histogram_bin_edges(logs, _BINS)[1:-1]
    cells, size = group * _BINS + np.digitize(logs, cuts), mu.shape[1] * _BINS
    counts, totals = (
        np.bincount(cells, x, size).reshape(-1, _BINS) for x in (count, count * values)
    )
    return counts, totals / np.maximum(counts, 1e-300)
