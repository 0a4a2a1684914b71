"""The predictive distribution of one kind of weight, given that each pair is an edge."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from jwsbm._model.chances import above_zero
from jwsbm._results.parameters import WeightModel
from jwsbm.analysis.pairs import Mixture, mixtures
from jwsbm.analysis.rates import Edges

OfPairs = Callable[[np.ndarray, np.ndarray], np.ndarray]


class WeightLaw(Protocol):
    """Each method takes the pairs' sources and targets, and any further number for each pair."""

    def mean(self, source: np.ndarray, target: np.ndarray) -> np.ndarray:
        """Return each pair's expected weight."""

    def cdf(self, source: np.ndarray, target: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Return each pair's probability of a weight of at most x."""

    def log_density(self, source: np.ndarray, target: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Return the log predictive density of each pair's weight."""

    def bracket(self, source: np.ndarray, target: np.ndarray, q: np.ndarray) -> np.ndarray:
        """Return a weight below each pair's quantile q and one above it, 2 × pairs."""


@dataclass(frozen=True, eq=False)
class Weights:
    """A weight that follows its pair's bundle. Any `offset` adds to the pair's level."""

    edges: Edges
    model: WeightModel
    offset: OfPairs | None = None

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
            yield mixture._replace(share=share), rows, self.level(source[rows], target[rows])

    def level(self, source: np.ndarray, target: np.ndarray) -> np.ndarray | None:
        """Return each pair's own level, if the weights have any."""
        level = self.model.level(source, target)
        if self.offset is None:
            return level
        return self.offset(source, target) + (0 if level is None else level)

    def mean(self, source: np.ndarray, target: np.ndarray) -> np.ndarray:
        """Return each pair's expected weight."""
        posterior, means = self.model.posterior, self.model.smoothed.ravel()

        def expected(_: np.ndarray, bundle: np.ndarray, level: np.ndarray | None) -> np.ndarray:
            return means[bundle] if level is None else posterior.expected(bundle, level)

        if posterior.family.domain != "circle":
            return self.average(source, target, expected)
        sines, cosines = (
            self.average(source, target, lambda *at, f=f: f(expected(*at)))
            for f in (np.sin, np.cos)
        )
        return np.arctan2(sines, cosines)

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

    def bracket(self, source: np.ndarray, target: np.ndarray, q: np.ndarray) -> np.ndarray:
        """Return the least and the greatest of the bundles' quantiles, 2 × pairs."""
        out, posterior = np.empty((2, len(source))), self.model.posterior
        for mixture, rows, level in self.entries(source, target):
            if level is None and not np.ptp(q):
                bundles, which = np.unique(mixture.bundle, return_inverse=True)
                each = posterior.quantile(q[0], bundles)[which]
            else:
                each = posterior.quantile(q[rows], mixture.bundle, level)
            starts = np.flatnonzero(np.diff(mixture.pair, prepend=-1))
            out[:, mixture.rows] = [f.reduceat(each, starts) for f in (np.minimum, np.maximum)]
        return out


@dataclass(frozen=True, eq=False)
class OfLoops(Weights):
    """The weight of a vertex's loop. `model` has a posterior for each group."""

    model: Any

    def entries(
        self, source: np.ndarray, target: np.ndarray
    ) -> Iterator[tuple[Mixture, np.ndarray, np.ndarray | None]]:
        """Yield the groups that each vertex may be in, with each entry's row and level."""
        mu = self.edges.mu[source]
        rows, group = np.nonzero(mu)
        share = mu[rows, group] / mu.sum(1)[rows]
        level = None if self.offset is None else self.offset(source, target)[rows]
        yield Mixture(slice(0, len(source)), rows, group, share), rows, level

    def mean(self, source: np.ndarray, target: np.ndarray) -> np.ndarray:
        """Return each loop's expected weight."""
        return self.average(source, target, lambda _, *at: self.model.posterior.expected(*at))


@dataclass(frozen=True, eq=False)
class AboveZero:
    """A count, given that it is not 0. The least other count is one `step`."""

    counts: WeightLaw
    step: float

    def probability(self, source: np.ndarray, target: np.ndarray) -> np.ndarray:
        """Return each pair's probability of a count above 0."""
        return above_zero(self.counts.log_density(source, target, 0.0 * source))

    def mean(self, source: np.ndarray, target: np.ndarray) -> np.ndarray:
        """Return each pair's expected weight."""
        mean = self.counts.mean(source, target) / self.probability(source, target)
        return np.maximum(mean, self.step)

    def cdf(self, source: np.ndarray, target: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Return each pair's probability of a weight of at most x."""
        beyond = (1 - self.counts.cdf(source, target, x)) / self.probability(source, target)
        return np.where(x < self.step, 0, 1 - beyond.clip(0, 1))

    def log_density(self, source: np.ndarray, target: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Return the log probability of each pair's weight."""
        found = self.counts.log_density(source, target, x)
        return np.where(x == 0, -np.inf, found - np.log(self.probability(source, target)))

    def bracket(self, source: np.ndarray, target: np.ndarray, q: np.ndarray) -> np.ndarray:
        """Return a weight below each pair's quantile q and one above it, 2 × pairs."""
        among_all = 1 - (1 - q) * self.probability(source, target)
        return np.maximum(self.counts.bracket(source, target, among_all), self.step)


@dataclass(frozen=True, eq=False)
class Routed:
    """Several laws, of which `choice` gives each pair the number of one."""

    laws: Sequence[WeightLaw]
    choice: OfPairs

    def mean(self, source: np.ndarray, target: np.ndarray) -> np.ndarray:
        """Return each pair's expected weight."""
        return self._each("mean", np.empty(len(source)), source, target)

    def cdf(self, source: np.ndarray, target: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Return each pair's probability of a weight of at most x."""
        return self._each("cdf", np.empty(len(source)), source, target, x)

    def log_density(self, source: np.ndarray, target: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Return the log predictive density of each pair's weight."""
        return self._each("log_density", np.empty(len(source)), source, target, x)

    def bracket(self, source: np.ndarray, target: np.ndarray, q: np.ndarray) -> np.ndarray:
        """Return a weight below each pair's quantile q and one above it, 2 × pairs."""
        return self._each("bracket", np.empty((2, len(source))), source, target, q)

    def _each(self, method: str, out: np.ndarray, *arrays: np.ndarray) -> np.ndarray:
        chosen = self.choice(*arrays[:2])
        for number in np.unique(chosen):
            rows = chosen == number
            out[..., rows] = getattr(self.laws[number], method)(*(array[rows] for array in arrays))
        return out
