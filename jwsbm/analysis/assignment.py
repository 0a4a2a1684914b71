"""Groups for vertices that a fit has not seen, from their edges to those that it has."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.special import logsumexp, softmax

from jwsbm._data.layer import Layer
from jwsbm._data.network import Network
from jwsbm._elsewhere import forwarded
from jwsbm._results.fit import FitData, refuse_extended
from jwsbm._results.parameters import FactorModel, WeightModel
from jwsbm.analysis.checks import require
from jwsbm.analysis.predict import coded
from jwsbm.analysis.rates import Edges
from jwsbm.errors import InputError

_LEVELS = np.linspace(-3.5, 3.5, 57)  # in standard deviations of the fitted levels
_TINY = 1e-12


class Assignment(NamedTuple):
    """The new vertices' names, likeliest groups, and probabilities of each group."""

    names: list[Any]
    labels: np.ndarray
    mu: np.ndarray


class _Links(NamedTuple):
    """Pairs of a new vertex and a fitted one, with their rows in the layer."""

    new: np.ndarray
    old: np.ndarray
    rows: np.ndarray


def assign_new(fit: FitData, network: Network) -> Assignment:
    """Return the groups of the vertices that the fit has not seen. See `jwsbm.analysis.assign`."""
    require(isinstance(fit, FitData), "fit", type(fit).__name__, "the result of jwsbm.fit")
    if fit.factors is None:
        refuse_extended(fit, "Assigning new vertices")
    fitted = _fitted_numbers(fit.network, network)
    new = np.flatnonzero(fitted < 0)
    place, equal = np.cumsum(fitted < 0) - 1, fit.options.get("group_sizes") == "equal"
    log_prior = np.zeros(len(fit.sizes)) if equal else np.log(fit.mu.sum(0) + 1)
    field = np.where(network.sides[new, None] == fit.group_sides, log_prior, -np.inf)
    for layer, model in _matched(network.layers, fit.layers, "layer"):
        for way in (0, 1) if network.directed else (None,):
            edges = _links(fitted, place, (layer.source, layer.target), way)
            missing = _links(fitted, place, layer.missing, way)
            if fit.factors is not None:
                field += _of_correlations(fit.factors, layer, edges, len(new)) / len(fit.layers)
                continue
            side = _Side(Edges(fit, model), way or 0, len(new))
            field += side.field(layer, edges, missing)
    mu = softmax(field, 1)
    return Assignment([network.names[i] for i in new], mu.argmax(1), mu)


def _of_correlations(factors: FactorModel, layer: Layer, edges: _Links, size: int) -> np.ndarray:
    """Return how well each group's factor, with any shared one, predicts each new series."""
    if not layer.weights or layer.weights[0].categories is not None:
        raise InputError("The fit is of correlations. Give the new edges theirs as weights.")
    n, k = len(factors.labels), len(factors.correlations)
    r = np.zeros((size, n))
    r[edges.new, edges.old] = np.nan_to_num(layer.weights[0].values[edges.rows])
    loadings = np.c_[np.eye(k)[factors.labels] * factors.loadings[:, None], np.zeros(n)]
    loadings[:, k] = 0 if factors.shared is None else factors.shared
    between = block_diag(factors.correlations, 1)
    scaled = loadings / (1 - (loadings**2).sum(1)).clip(1e-3)[:, None]
    # The regression of the factors on the fitted series, by Woodbury's identity
    regression = scaled @ np.linalg.solve(np.eye(k + 1) + between @ scaled.T @ loadings, between)
    covariance = between @ loadings.T @ regression + 1e-9 * np.eye(k + 1)
    pairs = np.c_[np.arange(k), np.full(k, k)]
    products = ((np.tanh(r) if factors.fisher else r) @ regression)[:, pairs]
    precision = np.linalg.inv(covariance[pairs[:, :, None], pairs[:, None]])
    explained = np.einsum("nki,kij,nkj->nk", products, precision, products)
    return -factors.samples / 2 * np.log1p(-explained.clip(0, 1 - 1e-6))


class _Side(NamedTuple):
    """The pairs of one layer in which the `size` new vertices are sources (0) or targets (1)."""

    term: Edges
    end: int
    size: int

    def field(self, layer: Layer, edges: _Links, missing: _Links) -> np.ndarray:
        """Return the log likelihood of these pairs, for each new vertex and group."""
        fit, own = self.term.fit, self.term.layer.propensities
        on_edges, on_weights = (1, 1) if fit.alpha is None else (fit.alpha, 1 - fit.alpha)
        if self.term.layer.rate_posterior is None:
            on_edges = 0
        rate = np.maximum(self.term.rate.T if self.end else self.term.rate, _TINY)
        if own is None:
            absent = np.log(fit.mu @ np.maximum(1 - rate, _TINY).T ** on_edges)
            field = absent.sum(0) - sum(self._sum(p, absent[p.old]) for p in (edges, missing))
        else:
            # Poisson events, with the vertex's propensity under an exponential prior of mean 1
            events = own[1 - self.end, :, None] * fit.mu @ rate.T
            expected = np.maximum(events.sum(0) - self._sum(missing, events[missing.old]), 0)
            degree = np.bincount(edges.new, minlength=self.size)[:, None]
            field = -on_edges * (1 + degree) * np.log1p(expected)

        # Each entry is an edge with one of its fitted end's groups.
        edge, group = np.nonzero(fit.mu[edges.old] > 1e-9)
        entries = _Links(*(part[edge] for part in edges))
        terms = np.log(fit.mu[entries.old, group])[:, None] + on_edges * np.log(rate[:, group].T)
        starts, levelled = np.flatnonzero(np.diff(edge, prepend=-1)), []
        for model, x in self._weights(layer, entries) if on_weights else ():
            if model.levels is None:
                terms += on_weights * self._log_density(model, x, group, None)
            else:
                levelled.append((model, x, model.levels))

        def total(terms: np.ndarray) -> np.ndarray:
            return self._sum(edges, np.logaddexp.reduceat(terms, starts) if len(starts) else terms)

        plain = total(terms)
        for model, x, levels in levelled:
            theirs, nodes = levels[1 - self.end, entries.old], levels[self.end].std() * _LEVELS
            each = [
                total(terms + on_weights * self._log_density(model, x, group, theirs + level))
                for level in nodes
            ]
            field = field + logsumexp(each, 0, softmax(-(_LEVELS**2) / 2)[:, None, None]) - plain
        return field + plain

    def _weights(self, layer: Layer, entries: _Links) -> Iterator[tuple[WeightModel, np.ndarray]]:
        models = self.term.layer.weights
        for column, model in _matched(layer.weights, models, "weight") if models else ():
            x = shown = column.values[entries.rows]
            if (column.categories is None) != (model.categories is None):
                raise InputError(
                    f"{column.name!r} is text in only one of the fit and the new edges. Give the "
                    "kind of weight that was fitted."
                )
            if column.categories is not None:
                labels = np.array([*column.categories, None], object)
                shown = labels[np.nan_to_num(x, nan=-1).astype(int)]
                x = coded(shown, model.categories, model.name)
            level = None if model.levels is None else 0.0
            for bad in shown[np.isneginf(model.posterior.log_density(x, 0, level))][:1]:
                raise InputError(
                    f"The weight {bad} of a new edge is impossible under the fitted {model.family} "
                    "family. Mark that pair as missing, or fit again with the new vertices."
                )
            yield model, x

    def _log_density(
        self, model: WeightModel, x: np.ndarray, group: np.ndarray, level: np.ndarray | None
    ) -> np.ndarray:
        k = len(self.term.rate)
        own, theirs = np.arange(k), group[:, None]
        bundle = theirs * k + own if self.end else own * k + theirs
        level = None if level is None else level[:, None]
        found = model.posterior.log_density(x[:, None], bundle, level)
        return np.nan_to_num(found, nan=0.0, neginf=-1e6)

    def _sum(self, links: _Links, values: np.ndarray) -> np.ndarray:
        return np.stack([np.bincount(links.new, column, self.size) for column in values.T], 1)


def _links(
    fitted: np.ndarray, place: np.ndarray, ends: tuple[np.ndarray, np.ndarray], way: int | None
) -> _Links:
    """Return the pairs whose new vertex is the source (0), the target (1) or either (None)."""
    parts = []
    for end in (0, 1) if way is None else (way,):
        own, other = ends[end], ends[1 - end]
        rows = np.flatnonzero((fitted[own] < 0) & (fitted[other] >= 0))
        parts.append((place[own[rows]], fitted[other[rows]], rows))
    return _Links(*map(np.concatenate, zip(*parts, strict=True)))


def _fitted_numbers(old: Network, network: Network) -> np.ndarray:
    """Return each vertex's number in the fit, or −1."""
    if (old.directed, old.bipartite) != (network.directed, network.bipartite):
        raise InputError(
            f"The fit is of another kind of network ({old.describe()}) than the new edges "
            f"({network.describe()}). Make them with the same directed= and bipartite=."
        )
    # Names match as text, since a file gives the vertex 7 as "7".
    known, asked = (
        zip(own.sides.tolist(), map(str, own.names), strict=True) for own in (old, network)
    )
    numbers = {key: at for at, key in enumerate(known)}
    fitted = np.array([numbers.get(key, -1) for key in asked])
    if (fitted < 0).all() or (fitted >= 0).all():
        raise InputError(
            f"{'None' if fitted[0] < 0 else 'All'} of these vertices are in the fit, whose names "
            f"look like {old.names[0]!r}. Give edges between new vertices and fitted ones."
        )
    return fitted


def _matched(parts: Sequence[Any], models: Sequence[Any], what: str) -> Iterator[tuple[Any, Any]]:
    """Pair layers or weights with their models, by name unless there is one of each."""
    by_name = {model.name: model for model in models}
    for part in parts:
        if len(parts) == len(models) == 1:
            yield part, models[0]
        elif part.name in by_name:
            yield part, by_name[part.name]
        else:
            known = ", ".join(map(repr, by_name))
            raise InputError(f"The fit has no {what} {part.name!r}. Name it as one of {known}.")


__getattr__ = forwarded(__name__)
