"""What one or several fits say about pairs, given by number. `predict` is its public face."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import logsumexp

from jwsbm._data.network import Network
from jwsbm._results.fit import FitData
from jwsbm._results.parameters import WeightModel
from jwsbm.analysis.pairs import Mixture, mixtures, position
from jwsbm.analysis.rates import Edges
from jwsbm.errors import InputError

Fits = FitData | Sequence[FitData]
_HALVINGS = 40


def listed(fit: Fits) -> list[FitData]:
    """Return the fits to average over, which must share their vertices."""
    fits: list[Any] = list(fit) if isinstance(fit, (list, tuple)) else [fit]
    if not fits or not all(isinstance(one, FitData) for one in fits):
        raise InputError("fit must be the result of jwsbm.fit, or a list of them.")
    first = fits[0].network
    for other in (one.network for one in fits[1:] if one.network is not first):
        if (other.names, other.directed, other.rows) != (first.names, first.directed, first.rows):
            raise InputError("The fits have different vertices. Average only fits of one network.")
    return fits


@dataclass(frozen=True, eq=False)
class Weights:
    """One kind of weight of one fit, given that each pair is an edge."""

    edges: Edges
    model: WeightModel

    def average(
        self, source: np.ndarray, target: np.ndarray, value: Callable[..., np.ndarray]
    ) -> np.ndarray:
        """Return each pair's mean of `value(rows, bundle, level)` over its bundles."""
        out = np.empty(len(source))
        for mixture, rows, level in self.entries(source, target):
            out[mixture.rows] = mixture.mean(value(rows, mixture.bundle, level))
        return out

    def entries(
        self, source: np.ndarray, target: np.ndarray
    ) -> Iterator[tuple[Mixture, np.ndarray, np.ndarray | None]]:
        """Yield chunks of bundles, with each entry's row and level.

        That the pair is an edge is evidence about its bundle, and counts α times, as in the fit.
        """
        fit = self.edges.fit
        for mixture in mixtures(self.edges.mu, source, target):
            edge = np.maximum(self.edges.given(source, target, mixture), 1e-100)
            share = mixture.share * edge ** (1 if fit.alpha is None else fit.alpha)
            share /= np.bincount(mixture.pair, share)[mixture.pair]
            rows = mixture.rows.start + mixture.pair
            yield mixture._replace(share=share), rows, self.model.level(source[rows], target[rows])

    def mean(self, source: np.ndarray, target: np.ndarray) -> np.ndarray:
        """Return each pair's expected weight."""
        if self.model.levels is None and self.model.effects is None:
            means = self.model.smoothed.ravel()
            return self.average(source, target, lambda _, bundle, __: means[bundle])
        return self.average(source, target, lambda _, *at: self.model.posterior.expected(*at))

    def cdf(self, source: np.ndarray, target: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Return each pair's probability of a weight of at most x."""
        return self.average(
            source, target, lambda rows, *at: self.model.posterior.cdf(x[rows], *at)
        )

    def log_density(self, source: np.ndarray, target: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Return the log predictive density of each pair's weight."""
        out = np.empty(len(source))
        for mixture, rows, level in self.entries(source, target):
            each = self.model.posterior.log_density(x[rows], mixture.bundle, level)
            starts = np.flatnonzero(np.diff(mixture.pair, prepend=-1))
            with np.errstate(invalid="ignore"):
                out[mixture.rows] = np.logaddexp.reduceat(each + np.log(mixture.share), starts)
        return out

    def bracket(self, source: np.ndarray, target: np.ndarray, q: float) -> np.ndarray:
        """Return the least and the greatest of the bundles' quantiles, 2 × pairs."""
        out, posterior = np.empty((2, len(source))), self.model.posterior
        for mixture, _, level in self.entries(source, target):
            if level is None:
                bundles, which = np.unique(mixture.bundle, return_inverse=True)
                each = posterior.quantile(q, bundles)[which]
            else:
                each = posterior.quantile(q, mixture.bundle, level)
            starts = np.flatnonzero(np.diff(mixture.pair, prepend=-1))
            out[:, mixture.rows] = [f.reduceat(each, starts) for f in (np.minimum, np.maximum)]
        return out


class Predictor:
    """The mean over fits, for one layer and one of its weights."""

    def __init__(self, fit: Fits, layer: Any = None, weight: Any = None) -> None:
        fits = listed(fit)
        self.network: Network = fits[0].network
        self.layer, self._weight = position(fits[0].layers, layer, "layer"), weight
        self.edges = [Edges(one, one.layers[position(one.layers, layer, "layer")]) for one in fits]

    @cached_property
    def weights(self) -> list[Weights]:
        """The chosen weight's model in each fit."""
        if not all(part.layer.weights for part in self.edges):
            raise InputError("The fit has no weights here to predict. Use predict_edge.")
        return [
            Weights(part, part.layer.weights[position(part.layer.weights, self._weight, "weight")])
            for part in self.edges
        ]

    @property
    def model(self) -> WeightModel:
        """The chosen weight's model in the first fit."""
        return self.weights[0].model

    def probability(self, source: np.ndarray, target: np.ndarray) -> np.ndarray:
        """Return each pair's probability of an edge."""
        return np.mean([part.probability(source, target) for part in self.edges], 0)

    def mean(self, source: np.ndarray, target: np.ndarray) -> np.ndarray:
        """Return each pair's expected weight."""
        each = np.array([part.mean(source, target) for part in self.weights])
        return (self._shares(source, target) * each).sum(0)

    def log_density(self, source: np.ndarray, target: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Return the log predictive density of each pair's weight."""
        each = np.array([part.log_density(source, target, x) for part in self.weights])
        return each[0] if len(each) == 1 else logsumexp(each, 0, self._shares(source, target))

    def cdf(self, source: np.ndarray, target: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Return each pair's probability of a weight of at most x."""
        each = np.array([part.cdf(source, target, x) for part in self.weights])
        return (self._shares(source, target) * each).sum(0)

    def likeliest(self, source: np.ndarray, target: np.ndarray) -> np.ndarray:
        """Return the code of each pair's likeliest category."""
        codes = np.arange(len(self.model.categories or ()), dtype=float)
        each = [self.log_density(source, target, np.full(len(source), code)) for code in codes]
        return np.argmax(each, 0)

    def quantile(self, source: np.ndarray, target: np.ndarray, q: float) -> np.ndarray:
        """Return the least weight at which each pair's predictive distribution reaches q."""
        brackets = np.array([part.bracket(source, target, q) for part in self.weights])
        low, high = brackets[:, 0].min(0), brackets[:, 1].max(0)
        supports: list[Any] = [part.model.posterior.values for part in self.weights]

        def reaches(rows: np.ndarray, x: np.ndarray) -> np.ndarray:
            return self.cdf(source[rows], target[rows], x) >= q

        if all(values is not None for values in supports):
            values = np.unique(np.concatenate(supports))
            places = np.searchsorted(values, [low, high])
            return values[_least_whole(lambda rows, at: reaches(rows, values[at]), *places)]
        posterior = self.model.posterior
        if all(
            is_discrete(p.model) and p.model.posterior.step == posterior.step for p in self.weights
        ):
            ends = np.rint(np.clip(np.array([low, high]) / posterior.step, -1e18, 1e18)).astype(
                np.int64
            )
            found = _least_whole(lambda rows, at: reaches(rows, posterior.in_units(at)), *ends)
            return posterior.in_units(found * 1.0)
        return _least_real(
            reaches, low, high, posterior.step * float(posterior.encoding.extent.spread)
        )

    def _shares(self, source: np.ndarray, target: np.ndarray) -> np.ndarray:
        """Return each fit's probability, given that the pair is an edge."""
        if len(self.edges) == 1:
            return np.ones((1, len(source)))
        each = np.maximum([part.probability(source, target) for part in self.edges], 1e-100)
        return each / each.sum(0)


def is_discrete(model: WeightModel) -> bool:
    """Return whether the model gives each weight a probability, not a density."""
    return model.posterior.family.discrete or model.posterior.encoding.dequantised


def _least_whole(reaches: Callable[..., np.ndarray], low: np.ndarray, high: np.ndarray) -> Any:
    while len(rows := np.flatnonzero(low < high)):
        middle = (low[rows] + high[rows]) // 2
        reached = reaches(rows, middle)
        high[rows[reached]], low[rows[~reached]] = middle[reached], middle[~reached] + 1
    return high


def _least_real(
    reaches: Callable[..., np.ndarray], low: np.ndarray, high: np.ndarray, spread: float
) -> np.ndarray:
    # Halving on a scale that is logarithmic far out copes with heavy tails.
    rows, unit = np.flatnonzero(low < high), 1e-12 * spread
    below, above = np.arcsinh(np.clip(np.array([low[rows], high[rows]]) / unit, -1e200, 1e200))
    for _ in range(_HALVINGS if len(rows) else 0):
        middle = (below + above) / 2
        reached = reaches(rows, unit * np.sinh(middle))
        below, above = np.where(reached, below, middle), np.where(reached, middle, above)
    high[rows] = unit * np.sinh(above)
    return high
