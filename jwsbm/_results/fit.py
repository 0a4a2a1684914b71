"""What a fit found. The public `Fit` is this, with the methods that need higher layers."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from jwsbm._data.covariates import Covariates
from jwsbm._data.layer import has_edges
from jwsbm._data.network import Network
from jwsbm._results.communities import communities_of
from jwsbm._results.parameters import AttributeModel, FactorModel, LayerModel, WeightModel
from jwsbm.errors import InputError

K = int | tuple[int, int]


class _NotFitted(InputError, AttributeError):
    """An attribute that needs another option. `hasattr` and inspectors take it for absent."""


@dataclass(frozen=True, eq=False, repr=False)
class FitData:
    """Groups, what distinguishes them, and how far to trust them. `jwsbm.fit` makes one.

    Groups are numbered from 0, the largest first. Groups with known labels come before the others,
    and a bipartite network's first side before its second.

    Attributes:
        network: The data.
        mu: Each vertex's probability of each group, n × K. With many groups, the array is made when
            first asked for; `labels` and `probabilities` never need it.
        group_sides: Each group's side: 0, or 1 for the second side of a bipartite network.
        group_names: The known labels of the first groups.
        log_evidence: In nats: the variational bound, or under BP the Bethe approximation.
        evidence_by_k: The best log evidence found at each K that was open to choice.
        log_bayes_factors: The log evidence of this fit, less that at each other K that was tried.
        layers: The bundles' parameters, for each layer of the network.
        attributes: The groups' parameters, for each vertex attribute.
        method: "vb" or "bp".
        alpha: The share of the existence term, or None for the joint likelihood.
        degree_corrected: Whether the model has a propensity for each vertex.
        stopped: "converged", "out of iterations" or "interrupted".
        iterations: The length of the last run.
        starts: How many dense starts were made at this K; 0 if it came from the labels alone.
        starts_agreeing: How many of them reached this fit before any split or merge.
        restart_labels: The labels that the best of those starts reached, one row each. Without
            any, the fit's own.
        comparisons: The scores behind each option that was left at "auto", and `nested=True`.
        notes: What a reader should know about the fit, in plain words.
        options: The arguments of `jwsbm.fit`, as plain data.
        version: The version of jwsbm that made it.
        hierarchy: Each vertex's group at each level, the finest first, which is `labels`. Each
            level joins groups of the one before, and the top, of one group, is left out. Only
            `nested=True` gives more than one level.
        shares: With `mixed=True`, the share of each vertex's edges in each group, n × K. `mu` is
            then the probability that a group is the vertex's main one.
        mu_by_time: With `dynamic=True`, each vertex's probability of each group at each time,
            times × n × K. `mu` is then its mean over the times at which the vertex is present.
        stay: With `dynamic=True`, the probability of keeping a group from one time to the next.
        reruns: After `repeated`, the groups and the communities of each other search, runs × 2 × n.
        known: With known labels, each vertex's log prior factor for each, and for any other group.
    """

    network: Network
    mu: np.ndarray
    group_sides: np.ndarray
    group_names: tuple[str, ...]
    log_evidence: float
    evidence_by_k: dict[K, float]
    log_bayes_factors: dict[K, float]
    layers: tuple[LayerModel, ...]
    attributes: tuple[AttributeModel, ...]
    method: str
    alpha: float | None
    degree_corrected: bool
    stopped: str
    iterations: int
    starts: int
    starts_agreeing: int
    restart_labels: np.ndarray
    comparisons: dict[str, dict[str, float]]
    notes: tuple[str, ...]
    options: dict[str, Any]
    version: str
    hierarchy: tuple[np.ndarray, ...] = ()
    shares: np.ndarray | None = None
    mu_by_time: np.ndarray | None = None
    stay: float | None = None
    reruns: np.ndarray | None = None
    known: np.ndarray | None = None

    def __post_init__(self) -> None:
        # The finest level follows μ, also through `dataclasses.replace`.
        object.__setattr__(self, "hierarchy", (self.labels, *self.hierarchy[1:]))

    @property
    def k(self) -> K:
        """The number of groups; for a bipartite network, the number on each side."""
        total, second = len(self.group_sides), int(self.group_sides.sum())
        return (total - second, second) if self.network.bipartite else total

    @cached_property
    def labels(self) -> np.ndarray:
        """Each vertex's likeliest group."""
        return held(self).argmax(1)

    @cached_property
    def labels_by_time(self) -> np.ndarray:
        """Each vertex's likeliest group at each time, times × n, also where it is absent."""
        if self.mu_by_time is None:
            raise _NotFitted("The groups do not change. Fit with dynamic=True for labels_by_time.")
        return self.mu_by_time.argmax(2)

    @cached_property
    def present(self) -> np.ndarray:
        """Whether each vertex has an edge at each time, or in each layer: layers × n."""
        return has_edges(self.network.layers, self.network.n)

    @cached_property
    def probabilities(self) -> np.ndarray:
        """That of each vertex's likeliest group, with K and the other vertices held as they are."""
        return held(self).max(1)

    @property
    def sizes(self) -> np.ndarray:
        """The number of vertices with each label."""
        return np.bincount(self.labels, minlength=held(self).shape[1])

    @property
    def names(self) -> list[Any]:
        """The vertices' names, in the order of `labels`."""
        return self.network.names

    @property
    def groups(self) -> list[list[Any]]:
        """The names in each group."""
        members = np.split(np.argsort(self.labels, kind="stable"), self.sizes.cumsum()[:-1])
        return [[self.names[i] for i in own] for own in members]

    @property
    def converged(self) -> bool:
        """Whether the last run reached a fixed point."""
        return self.stopped == "converged"

    @property
    def has_structure(self) -> bool:
        """Whether the evidence prefers these groups to none."""
        none: K = (1, 1) if self.network.bipartite else 1
        labels = self.labels if self.mu_by_time is None else self.labels_by_time.ravel()
        several = np.count_nonzero(np.bincount(labels)) > np.sum(none)
        return bool(several and self.log_bayes_factors.get(none, np.inf) > 0)

    @property
    def family(self) -> str | None:
        """The name of the weights' family (the first, if several), or None without weights."""
        return self._weights.family if self._weights else None

    @property
    def strength_corrected(self) -> bool:
        """Whether each vertex has a strength in any kind of weight."""
        return any(one.levels is not None for layer in self.layers for one in layer.weights)

    @property
    def reciprocal(self) -> bool:
        """Whether the two directions of a pair were modelled together."""
        return any(layer.paired is not None for layer in self.layers)

    @property
    def factors(self) -> FactorModel | None:
        """The loadings and the number of samples, if the weights were fitted as correlations."""
        return self._weights.factors if self._weights else None

    @property
    def evidence_by_family(self) -> dict[str, float]:
        """The weights' log evidence given the groups, for each family that competed."""
        return self._weights.evidence_by_family if self._weights else {}

    @property
    def density(self) -> np.ndarray:
        """The share of each bundle's observed pairs that are edges, K × K, in the first layer."""
        return self.layers[0].density

    @property
    def mean_weight(self) -> np.ndarray:
        """Each bundle's mean weight, K × K, in the first layer; NaN where there is none."""
        weights = self.layers[0].weights
        return weights[0].mean if weights else np.full_like(self.density, np.nan)

    @property
    def _weights(self) -> WeightModel | None:
        each = ([layer.joint] if layer.joint else layer.weights for layer in self.layers)
        return next((weight for weights in each for weight in weights), None)

    def communities(self) -> np.ndarray:
        """Return each vertex's main community, numbered from the largest.

        Communities are unions of groups, merged by the modularity of their total weights. All the
        labels are 0 where there is one group, or where the groups are roles and not communities.

        >>> import jwsbm
        >>> cliques = np.kron(np.eye(2), np.ones((10, 10)))
        >>> np.bincount(jwsbm.fit(cliques, k=2).communities()).tolist()
        [10, 10]
        """
        return self._communities[self.labels]

    @cached_property
    def _communities(self) -> np.ndarray:
        if not self.has_structure:
            return np.zeros(len(self.sizes), int)
        return communities_of(
            self.layers, self.sizes, self.network.directed, self.network.bipartite
        )

    def predict_attribute(self, name: str) -> np.ndarray:
        """Return an attribute's likeliest category or expected value for every vertex."""
        for attribute in self.attributes:
            if attribute.column.name == name:
                return attribute.predict(self.mu)
        fitted = ", ".join(repr(attribute.column.name) for attribute in self.attributes) or "none"
        raise InputError(f"The fit has no attribute {name!r}. It has {fitted}.")


def overlaps(labels: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Return the mean Jaccard overlap of each vertex's group with its group in each other row."""
    each = []
    for other in others:
        cell = np.unique(labels * (int(other.max()) + 1) + other, return_inverse=True)[1]
        both, own, theirs = (np.bincount(codes)[codes] for codes in (cell, labels, other))
        each.append(both / (own + theirs - both))
    return np.mean(each, 0)


def held(fit: FitData) -> Any:
    """Return the memberships as the fit holds them: n × K, or `Thin` where the groups are many."""
    return vars(fit)["_held"]


def _whole(fit: FitData) -> np.ndarray:
    if "_whole" not in vars(fit):
        vars(fit)["_whole"] = np.asarray(held(fit))
    return vars(fit)["_whole"]


# The field is spread out to n × K only when someone asks for it.
FitData.mu = property(_whole, lambda fit, mu: vars(fit).update(_held=mu))  # type: ignore[assignment]


def changed(fit: FitData, **fields: Any) -> FitData:
    """Return `dataclasses.replace` of a fit, without spreading its memberships out."""
    return replace(fit, **{"mu": held(fit)} | fields)


def memberships(fit: FitData, layer: int) -> Any:
    """Return the chance that a vertex's end of a pair in this layer is in each group, n × K."""
    if fit.mu_by_time is not None:
        return fit.mu_by_time[layer]
    return held(fit) if fit.shares is None else fit.shares


def covariates_in(fit: FitData) -> Covariates | None:
    """Return the pair covariates, if any term has a slope."""
    terms: list[Any] = [one for layer in fit.layers for one in (layer, *layer.weights)]
    return next((one.effects.covariates for one in terms if one.effects is not None), None)


def refuse_extended(fit: FitData, what: str, covariates: bool = True) -> None:
    """Stop an analysis that needs one group for each vertex, or also no covariates."""
    options = {
        "mixed=True": fit.shares is not None,
        "dynamic=True": fit.mu_by_time is not None,
        "weights='correlation'": fit.factors is not None,
        "positions or covariates": covariates and covariates_in(fit) is not None,
    }
    for option in (option for option, used in options.items() if used):
        raise InputError(f"{what} cannot be combined with {option}. Use a fit without that.")
