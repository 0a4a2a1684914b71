"""The model as a scikit-learn estimator."""

from inspect import signature
from typing import Any

import numpy as np

from jwsbm._api.calls import fit
from jwsbm.errors import InputError
from jwsbm.io.convert import as_network

try:
    from sklearn.base import BaseEstimator, ClusterMixin
except ImportError:

    class BaseEstimator:  # type: ignore[no-redef]
        """The parameters' part of scikit-learn's protocol, for where it is not installed."""

        def get_params(self, deep: bool = True) -> dict[str, Any]:
            return {name: getattr(self, name) for name in signature(type(self)).parameters}

        def set_params(self, **params: Any) -> Any:
            if unknown := params.keys() - self.get_params():
                raise InputError(f"There is no parameter {min(unknown)!r}. See help(jwsbm.WSBM).")
            vars(self).update(params)
            return self

    class ClusterMixin:  # type: ignore[no-redef]
        """The clusterer's part of it."""

        def fit_predict(self: Any, X: Any, y: Any = None, **given: Any) -> np.ndarray:
            return self.fit(X, **given).labels_


class WSBM(ClusterMixin, BaseEstimator):
    """Cluster the vertices of a network with the weighted stochastic block model.

    The parameters are those of `jwsbm.fit`, but for `random_state`, which is its `seed` (None or
    a `RandomState` draws one), and `directed`, `zeros` and `bipartite`, which say how to read the
    data, as in `jwsbm.read`.

    Attributes:
        labels_: Each vertex's group.
        membership_: Each vertex's probability of each group, n × K.
        k_: The number of groups.
        log_evidence_: In nats.
        n_iter_: The length of the last run.
        n_features_in_: The columns of X as a matrix: the vertices, or those of the second side.
        result_: The whole `jwsbm.Fit`, with names, bundles and predictions.

    >>> cliques = np.kron(np.eye(2), np.ones((10, 10)))
    >>> WSBM(k=2).fit_predict(cliques)[[0, 9, 10, 19]].tolist()
    [0, 0, 1, 1]
    """

    def __init__(
        self,
        k: Any = None,
        *,
        weights: Any = "auto",
        alpha: float | str | None = None,
        degree_corrected: bool | str = "auto",
        priors: str = "learned",
        nested: bool = False,
        mixed: bool = False,
        dynamic: bool = False,
        strength_corrected: bool | str = "auto",
        reciprocal: bool | str = "auto",
        self_loops: bool = False,
        samples: float | None = None,
        ties: Any = None,
        group_sizes: str = "learned",
        dequantise: bool | None = None,
        attribute_families: Any = "auto",
        method: str = "auto",
        restarts: int | None = None,
        effort: float = 1.0,
        max_iterations: int = 500,
        precision: str = "auto",
        random_state: int | np.random.RandomState | None = 0,
        directed: bool | None = None,
        zeros: str | None = None,
        bipartite: bool = False,
    ) -> None:
        self.k = k
        self.weights = weights
        self.alpha = alpha
        self.degree_corrected = degree_corrected
        self.priors = priors
        self.nested = nested
        self.mixed = mixed
        self.dynamic = dynamic
        self.strength_corrected = strength_corrected
        self.reciprocal = reciprocal
        self.self_loops = self_loops
        self.samples = samples
        self.ties = ties
        self.group_sizes = group_sizes
        self.dequantise = dequantise
        self.attribute_families = attribute_families
        self.method = method
        self.restarts = restarts
        self.effort = effort
        self.max_iterations = max_iterations
        self.precision = precision
        self.random_state = random_state
        self.directed = directed
        self.zeros = zeros
        self.bipartite = bipartite

    def fit(
        self,
        X: Any,
        y: Any = None,
        *,
        attributes: Any = None,
        known: Any = None,
        start: Any = None,
        positions: Any = None,
        covariates: Any = None,
    ) -> "WSBM":
        """Fit X: an adjacency matrix, or any other network that `jwsbm.fit` takes.

        y is ignored, as by every clusterer. Give labels that should be kept as `known`.
        """
        options = self.get_params(deep=False)
        reading = {name: options.pop(name) for name in ("directed", "zeros", "bipartite")}
        seed = options.pop("random_state")
        if not isinstance(seed, (int, np.integer)):
            seed = (np.random if seed is None else seed).randint(2**31 - 1)
        self.result_ = fit(
            as_network(X, **reading),
            seed=int(seed),
            attributes=attributes,
            known=known,
            start=start,
            positions=positions,
            covariates=covariates,
            **options,
        )
        self.labels_, self.membership_ = self.result_.labels, self.result_.mu
        self.k_, self.n_iter_ = self.result_.k, self.result_.iterations
        self.log_evidence_, network = self.result_.log_evidence, self.result_.network
        self.n_features_in_ = network.n - (network.rows or 0)
        return self

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.pairwise = not self.bipartite
        tags.input_tags.sparse = tags.input_tags.allow_nan = True
        return tags
