"""What a fit learned about each layer, weight and attribute. Bundle (r, s) is number r·K + s."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jwsbm._data.covariates import Covariates
from jwsbm._data.layer import Column

if TYPE_CHECKING:  # `jwsbm info` comes this way, and needs no JAX
    from jwsbm.families.posterior import Posterior


@dataclass(frozen=True, eq=False)
class Effects:
    """The slopes of the pair covariates in one term. Each array has an entry for each covariate.

    Attributes:
        covariates: Their values.
        estimate, error: The slope for one unit, and its posterior standard deviation; NaN where
            the term does not use the covariate.
        centre: The edges' mean, at which the bundles' parameters hold.
        unit: The effect that moves a weight's level by 1.
    """

    covariates: Covariates
    estimate: np.ndarray
    error: np.ndarray
    centre: np.ndarray
    unit: float = 1.0

    def offset(self, source: np.ndarray, target: np.ndarray) -> np.ndarray:
        """Return what the covariates add to the pairs' log odds or levels. A gap adds nothing."""
        each = (self.covariates.of(source, target) - self.centre) * self.estimate
        return np.nansum(each, -1) / self.unit


@dataclass(frozen=True, eq=False)
class FactorModel:
    """The signals behind a matrix of correlations. Every series and factor has a variance of 1.

    Attributes:
        labels: The group whose factor each series follows.
        loadings: Each series' loading on that factor. It is negative if the series runs against it.
        shared: Its loading on a factor that all share, independent of the groups'; or None.
        correlations: Those between the groups' factors, K × K.
        samples: The number of independent samples that the correlations are worth.
        estimated: Whether that number was estimated, and not given.
        fisher: Whether the weights are Fisher's z of the correlations.
    """

    labels: np.ndarray
    loadings: np.ndarray
    shared: np.ndarray | None
    correlations: np.ndarray
    samples: float
    estimated: bool
    fisher: bool

    def expected(self, source: np.ndarray, target: np.ndarray) -> np.ndarray:
        """Return the weight that the factors give each pair."""
        between = self.correlations[self.labels[source], self.labels[target]]
        r = self.loadings[source] * between * self.loadings[target]
        r = r if self.shared is None else r + self.shared[source] * self.shared[target]
        return np.arctanh(r.clip(-0.9999, 0.9999)) if self.fisher else r

    def offset(self, source: np.ndarray, target: np.ndarray) -> np.ndarray:
        """Return each pair's `expected` weight, less the mean of those in its bundle."""
        return self.expected(source, target) - self._means[self.labels[source], self.labels[target]]

    @cached_property
    def _means(self) -> np.ndarray:
        everyone, k = np.arange(len(self.labels)), len(self.correlations)
        sums, sizes = np.zeros((k, k)), np.bincount(self.labels, minlength=k)
        for vertex, group in enumerate(self.labels):
            others = self.expected(everyone[vertex], everyone) * (everyone != vertex)
            sums[group] += np.bincount(self.labels, others, k)
        return sums / np.maximum(np.outer(sizes, sizes) - np.diag(sizes), 1)


@dataclass(frozen=True, eq=False)
class WeightModel:
    """One kind of weight.

    Attributes:
        name: The column's name.
        posterior: Each bundle's posterior. It counts the weights in full, whatever α is.
        count: The expected number of weights in each bundle, K × K.
        mean: Their mean in the data's own units; NaN where there are none, or they are text.
        smoothed: That mean, pooled over tied bundles, with one more weight at the overall mean
            and, under a learned prior, as many as it is worth at the mean of like bundles.
        levels: Under strength correction, each vertex's level as a source and as a target, 2 × n.
        evidence_by_family: The weights' log evidence given the groups, where families competed.
        categories: The labels that the codes 0, 1, … stand for, where the weights are text.
        effects: The slopes of any pair covariates.
        curve: For a weight given that of its reverse edge, some such weights and their levels.
        factors: For correlations, their model. `posterior` is then normal, about what that expects.
        columns: For a family of several weights, their names. The means are those of the first.
    """

    name: str
    posterior: "Posterior"
    count: np.ndarray
    mean: np.ndarray
    smoothed: np.ndarray
    levels: np.ndarray | None
    evidence_by_family: dict[str, float]
    categories: tuple[str, ...] | None = None
    effects: Effects | None = None
    curve: np.ndarray | None = None
    factors: FactorModel | None = None
    columns: tuple[str, ...] = ()

    @property
    def family(self) -> str:
        """The name of the family."""
        return self.posterior.family.name if self.factors is None else "correlation"

    def level(self, source: np.ndarray, target: np.ndarray) -> np.ndarray | None:
        """Return the pairs' own levels, or None without strengths, covariates or factors."""
        if self.factors is not None:
            return self.factors.offset(source, target) / self.posterior.encoding.extent.spread
        offset = None if self.effects is None else self.effects.offset(source, target)
        if self.levels is None:
            return offset
        return self.levels[0, source] + self.levels[1, target] + (0 if offset is None else offset)


@dataclass(frozen=True, eq=False)
class LayerModel:
    """One layer. The arrays are K × K, and symmetric if the network is undirected.

    Attributes:
        name: The layer's name.
        edges: The expected number of edges in each bundle.
        pairs: The expected number of observed pairs in each bundle.
        rate: The posterior mean probability of an edge. Under degree correction, that of the pair
            (i, j) is `rate * propensities[0, i] * propensities[1, j]`, which can exceed 1.
        rate_posterior: K × K × 2: the (a, b) of each rate's beta posterior, or under degree
            correction its gamma's shape and rate. None where all pairs are edges, or none is.
        propensities: Under degree correction, each vertex's as a source and as a target, 2 × n.
        weights: The layer's kinds of weight.
        effects: The slopes of any pair covariates. With them, `rate` is the probability at their
            centre and has a beta posterior, and the propensities multiply the odds.
        presence: In a dynamic fit, each vertex's probability of being there at this time.
        between: In a mixed fit, a factor on each vertex's propensities in bundles between groups.
        dyads: Where a pair's two directions were modelled together, that model. The other fields
            then describe an edge about whose reverse nothing is known.
        loops: With `self_loops=True`, their model.
        with_zeros: Where a non-edge was modelled as a count of 0, the layer in which every pair
            is an edge. The weight's `posterior` is then that of counts from 0, and `rate` only
            describes the bundles.
        joint: Where one family took several weights together, their model. `weights` then has each
            of them alone, in the family that suits it at these groups.
    """

    name: str
    edges: np.ndarray
    pairs: np.ndarray
    rate: np.ndarray
    rate_posterior: np.ndarray | None
    propensities: np.ndarray | None
    weights: tuple[WeightModel, ...]
    effects: Effects | None = None
    presence: np.ndarray | None = None
    between: np.ndarray | None = None
    dyads: "Dyads | None" = None
    loops: "Loops | None" = None
    with_zeros: "LayerModel | None" = None
    joint: WeightModel | None = None

    def models(self) -> Iterator["WeightModel | AttributeModel"]:
        """Yield the model of each weight, in every part of the layer."""
        yield from self.weights
        yield from [self.joint] if self.joint else ()
        yield from self.loops.weights if self.loops else ()
        for part in (*(self.dyads or ()), self.with_zeros):
            yield from part.models() if part else ()

    @property
    def paired(self) -> "Dyads | None":
        """The model of a pair's two directions, whether or not it counts the zeros."""
        return (self.with_zeros or self).dyads

    @property
    def density(self) -> np.ndarray:
        """The share of each bundle's observed pairs that are edges; NaN where it has no pair."""
        some = self.pairs > 0.01
        return np.where(some, np.clip(self.edges / np.where(some, self.pairs, 1), 0, 1), np.nan)

    def rate_interval(self, probability: float = 0.95) -> np.ndarray:
        """Return a central credible interval of each bundle's rate, K × K × 2.

        Each end allows for at least half an edge, or half a non-edge, as Jeffreys's prior would. A
        bundle with no edge could otherwise rule out rates that often give none.
        """
        from scipy.special import betaincinv, gammaincinv

        if self.rate_posterior is None:
            return np.stack([self.rate, self.rate], -1)
        a, b = self.rate_posterior[..., :1], self.rate_posterior[..., 1:]
        tails = np.array([1 - probability, 1 + probability]) / 2
        a = np.maximum(a, [0, 0.5])
        if self.propensities is None or self.effects is not None:
            return betaincinv(a, np.maximum(b, [0.5, 0]), tails)
        return gammaincinv(a, tails) / b


class Dyads(NamedTuple):
    """A directed layer with the pair as the unit.

    Attributes:
        one_way: The edges that are not returned, among the pairs that are not linked both ways.
        returned: The pairs that are. It has each kind of weight twice: alone, and then given the
            weight of the reverse edge.
    """

    one_way: LayerModel
    returned: LayerModel


class Loops(NamedTuple):
    """Each group's probability of a loop, and the models of the loops' weights."""

    probability: np.ndarray
    weights: tuple["AttributeModel", ...]


def along(curve: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Return a curve's levels at x. Beyond its ends they stay those of the ends."""
    return np.interp(x, *curve)


def propensities_by_bundle(layer: LayerModel) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return a layer's propensities, 2 × n, each with a mask of the bundles in which they hold."""
    if layer.propensities is None:
        return []
    within = np.eye(len(layer.rate), dtype=bool)
    if layer.between is None:
        return [(layer.propensities, within | True)]
    return [(layer.propensities, within), (layer.propensities * layer.between, ~within)]


@dataclass(frozen=True, eq=False)
class AttributeModel:
    """One vertex attribute.

    Attributes:
        column: Its values, with NaN for the gaps.
        posterior: Each group's posterior.
        log_bayes_factor: The evidence that it differs between the groups, against that it does not.
        curve: For a loop's weight, some strengths of vertices and the levels at them.
    """

    column: Column
    posterior: "Posterior"
    log_bayes_factor: float
    curve: np.ndarray | None = None

    @property
    def agrees(self) -> bool:
        """Whether the evidence that it follows the groups is strong: 20 to 1, or more."""
        return bool(self.log_bayes_factor > np.log(20))

    def predict(self, mu: np.ndarray) -> Any:
        """Return the likeliest category, or the expected value, for each row of memberships."""
        values = self.posterior.values
        if values is None:
            return mu @ self.posterior.mean()
        groups = np.arange(mu.shape[1])[:, None]
        likeliest = values[(mu @ np.exp(self.posterior.log_density(values, groups))).argmax(1)]
        categories = self.column.categories
        return (
            likeliest if categories is None else np.array(categories, object)[likeliest.astype(int)]
        )
