"""How well a fit predicts held-out pairs, beside a model without groups."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from jwsbm._data.layer import Column
from jwsbm._results.fit import FitData
from jwsbm.analysis.holdout import HeldOut, Split
from jwsbm.analysis.predictor import Predictor
from jwsbm.families import Posterior, encode, free_scaled, settle
from jwsbm.families.lattice import posterior_of

_LEAST = 1e-12  # keeps the log score finite where training had no edge, or no non-edge


class Measured(NamedTuple):
    """One measure of one layer's edges (`weight` is None), or of one of its weights."""

    layer: str
    weight: str | None
    measure: str
    value: float
    baseline: float


def measures(fit: FitData, split: Split) -> Iterator[Measured]:
    """Yield every measure that the held-out pairs allow."""
    for at, (layer, test) in enumerate(zip(fit.layers, split.held_out, strict=True)):
        if len(test.source) and (layer.rate_posterior is not None or np.ptp(test.is_edge * 1)):
            for measure, values in _of_edges(fit, split, at).items():
                yield Measured(layer.name, None, measure, *values)
        for predictor, column, rows in _tested_weights(fit, at, test):
            for measure, values in _of_weights(predictor, column, test, rows).items():
                yield Measured(layer.name, column.name, measure, *values)


def log_scores(fit: FitData, split: Split) -> np.ndarray:
    """Return the terms of the log probability of all that was held out, edges and weights."""
    terms = []
    for at, test in enumerate(split.held_out):
        p = Predictor(fit, at).probability(test.source, test.target)
        own = test.stands_for * _log_chance(_corrected(p, split), test.is_edge)
        for predictor, column, rows in _tested_weights(fit, at, test):
            ends = test.source[rows], test.target[rows]
            own[rows] += predictor.log_density(*ends, column.values[rows])
        terms.append(own)
    return np.concatenate(terms)


def weight_errors(fit: FitData, split: Split) -> np.ndarray:
    """Return the held-out mean squared error of each kind of weight; for text, its error rate."""
    return np.array(
        [
            _errors(predictor, column, test, rows).mean()
            for at, test in enumerate(split.held_out)
            for predictor, column, rows in _tested_weights(fit, at, test)
        ]
    )


def auc(is_edge: np.ndarray, score: np.ndarray, weight: np.ndarray) -> float:
    """Return the chance that an edge outscores a non-edge, with a tie counted half."""
    rank = np.unique(score, return_inverse=True)[1]
    edges, others = (np.bincount(rank, weight * (is_edge == kind)) for kind in (True, False))
    return float(edges @ (others.cumsum() - others / 2) / (edges.sum() * others.sum()))


def _errors(predictor: Predictor, column: Column, test: HeldOut, rows: np.ndarray) -> np.ndarray:
    ends, x = (test.source[rows], test.target[rows]), column.values[rows]
    if column.categories is None:
        return (predictor.mean(*ends) - x) ** 2
    return predictor.likeliest(*ends) != x


def _tested_weights(
    fit: FitData, at: int, test: HeldOut
) -> Iterator[tuple[Predictor, Column, np.ndarray]]:
    fitted = [model.name for model in fit.layers[at].weights]
    for column in test.weights:
        rows = np.flatnonzero(~np.isnan(column.values))
        if len(rows) and column.name in fitted:
            yield Predictor(fit, at, column.name), column, rows


def _of_edges(fit: FitData, split: Split, at: int) -> dict[str, tuple[float, float]]:
    test, training = split.held_out[at], split.training.layers[at]
    density = len(training.source) / max(split.training.pairs - len(training.missing[0]), 1)
    p = Predictor(fit, at).probability(test.source, test.target)
    p, constant = _corrected(p, split), _corrected(np.array(density), split)

    def mean(values: np.ndarray) -> float:
        return float(np.average(values, weights=test.stands_for))

    found = {"mse": (mean((p - test.is_edge) ** 2), mean((constant - test.is_edge) ** 2))}
    if 0 < test.is_edge.sum() < len(p):
        found["auc"] = auc(test.is_edge, p, test.stands_for), 0.5
    scores = mean(_log_chance(p, test.is_edge)), mean(_log_chance(constant, test.is_edge))
    return found | {"log_score": scores}


def _of_weights(
    predictor: Predictor, column: Column, test: HeldOut, rows: np.ndarray
) -> dict[str, tuple[float, float]]:
    ends, x = (test.source[rows], test.target[rows]), column.values[rows]
    columns = predictor.network.layers[predictor.layer].weights
    seen = next(other.values for other in columns if other.name == column.name)
    seen = seen[~np.isnan(seen)]
    own = _errors(predictor, column, test, rows)
    found: dict[str, tuple[Any, Any]]
    if column.categories is None:
        found = {"mse": (own, (seen.mean() - x) ** 2)}
    else:
        found = {"error_rate": (own, np.bincount(seen.astype(int)).argmax() != x)}

    scores = predictor.log_density(*ends, x), _pooled(predictor, seen).log_density(x, 0)
    possible = np.isfinite(scores).all(0)
    if possible.any():
        found["log_score"] = scores[0][possible], scores[1][possible]
    found["outside_support"] = ~possible, ~possible
    return {name: (float(a.mean()), float(b.mean())) for name, (a, b) in found.items()}


def _pooled(predictor: Predictor, seen: np.ndarray) -> Posterior:
    """Return the posterior of the fit's family, given the edges' weights in one bundle."""
    encoding, step = predictor.model.posterior.encoding, predictor.model.posterior.step
    x = seen if step == 1 else np.rint(seen / step)
    # These constants were taken from other numbers than the edges' weights.
    if encoding.family is free_scaled or predictor.edges[0].with_zeros:
        encoding = settle(encoding.family, x, encoding.dequantised)
    statistics, _, prior = encode(encoding, x)
    tau = prior + [np.broadcast_to(t, x.shape).sum() for t in statistics]
    return posterior_of(encoding, tau, step)


def _corrected(p: np.ndarray, split: Split) -> np.ndarray:
    return p * split.odds_factor / (1 - p + p * split.odds_factor)


def _log_chance(p: np.ndarray, is_edge: np.ndarray) -> np.ndarray:
    return np.log(np.maximum(np.where(is_edge, p, 1 - p), _LEAST))
