"""What a fit learned about each layer, weight and attribute. Bundle (r, s) is number r·K + s."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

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

    @property
    def family(self) -> str:
        """The name of the family."""
        return self.posterior.family.name

    def level(self, source: np.ndarray, target: np.ndarray) -> np.ndarray | None:
        """Return the pairs' own levels, or None without strength correction or covariates."""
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
    """

    column: Column
    posterior: "Posterior"
    log_bayes_factor: float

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
