"""What one or several fits say about pairs, given by number. `predict` is its public face."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import logsumexp

from jwsbm._data.network import Network
from jwsbm._results.fit import FitData
from jwsbm._results.parameters import WeightModel
from jwsbm.analysis.laws import law_of
from jwsbm.analysis.pairs import position
from jwsbm.analysis.rates import Edges
from jwsbm.analysis.weights import WeightLaw, Weights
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


class Predictor:
    """The mean over fits, for one layer and one of its weights."""

    def __init__(self, fit: Fits, layer: Any = None, weight: Any = None) -> None:
        fits = listed(fit)
        self.network: Network = fits[0].network
        self.layer, self._weight = position(fits[0].layers, layer, "layer"), weight
        self.edges = [Edges(one, one.layers[position(one.layers, layer, "layer")]) for one in fits]
        self._laws = [law_of(part, self.layer) for part in self.edges]
        self.has_loops = all(part.layer.loops is not None for part in self.edges)

    @cached_property
    def models(self) -> list[WeightModel]:
        """The chosen weight's model in each fit."""
        layers = [part.layer.weights for part in self.edges]
        if not all(layers):
            raise InputError("The fit has no weights here to predict. Use predict_edge.")
        return [weights[position(weights, self._weight, "weight")] for weights in layers]

    @cached_property
    def weights(self) -> list[WeightLaw]:
        """The chosen weight's predictive in each fit."""
        return [law.weights(one.name) for law, one in zip(self._laws, self.models, strict=True)]

    @property
    def model(self) -> WeightModel:
        """The chosen weight's model in the first fit."""
        return self.models[0]

    def probability(self, source: np.ndarray, target: np.ndarray) -> np.ndarray:
        """Return each pair's probability of an edge."""
        return np.mean([law.probability(source, target) for law in self._laws], 0)

    def mean(self, source: np.ndarray, target: np.ndarray) -> np.ndarray:
        """Return each pair's expected weight."""
        each = np.array([part.mean(source, target) for part in self.weights])
        if self.model.posterior.family.domain == "circle":
            return np.angle((self._shares(source, target) * np.exp(1j * each)).sum(0))
        return (self._shares(source, target) * each).sum(0)

    def log_density(
        self, source: np.ndarray, target: np.ndarray, x: np.ndarray, together: bool = False
    ) -> np.ndarray:
        """Return the log predictive density of each pair's weight, or of its weights `together`."""
        joint = (Weights(part, part.layer.joint) for part in self.edges if part.layer.joint)
        laws = list[WeightLaw](joint) if together else self.weights
        each = np.array([law.log_density(source, target, x) for law in laws])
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
        each = np.full(len(source), q)
        brackets = np.array([part.bracket(source, target, each) for part in self.weights])
        low, high = brackets[:, 0].min(0), brackets[:, 1].max(0)
        supports: list[Any] = [model.posterior.values for model in self.models]

        def reaches(rows: np.ndarray, x: np.ndarray) -> np.ndarray:
            return self.cdf(source[rows], target[rows], x) >= q

        if all(values is not None for values in supports) and self._has_one_law:
            values = np.unique(np.concatenate(supports))
            places = np.searchsorted(values, [low, high])
            return values[_least_whole(lambda rows, at: reaches(rows, values[at]), *places)]
        posterior = self.model.posterior
        if all(is_discrete(one) and one.posterior.step == posterior.step for one in self.models):
            ends = np.rint(np.clip(np.array([low, high]) / posterior.step, -1e18, 1e18)).astype(
                np.int64
            )
            found = _least_whole(lambda rows, at: reaches(rows, posterior.in_units(at)), *ends)
            return posterior.in_units(found * 1.0)
        return _least_real(
            reaches, low, high, posterior.step * float(posterior.encoding.extent.spread)
        )

    @property
    def _has_one_law(self) -> bool:
        """Whether every pair's weight has the family of `model`."""
        layers = (part.layer for part in self.edges)
        return not any(one.dyads or one.loops or one.with_zeros for one in layers)

    def _shares(self, source: np.ndarray, target: np.ndarray) -> np.ndarray:
        """Return each fit's probability, given that the pair is an edge."""
        if len(self.edges) == 1:
            return np.ones((1, len(source)))
        each = np.maximum([law.probability(source, target) for law in self._laws], 1e-100)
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
