"""The choice of α by held-out prediction. The evidence cannot choose it: α changes its scale."""

from collections.abc import Callable
from typing import Any

import numpy as np

from jwsbm._data.network import Network
from jwsbm._results.fit import FitData
from jwsbm.analysis.holdout import split_pairs
from jwsbm.analysis.scores import log_scores, weight_errors

CANDIDATES = (None, 0.0, 0.25, 0.5, 0.75, 1.0)
_HELD_OUT, _STANDARD_ERRORS = 0.2, 2
_FEWEST_EDGES = 20  # below this, a held-out fifth can show nothing
_WORSE = 1.02  # the factor on the weights' error that a gain on the edges may not cost


def choose_alpha(
    network: Network, refit: Callable[..., FitData], seed: int
) -> tuple[float | None, dict[str, float]]:
    """Return the best α, and each candidate's log score for a held-out pair, edge and weight.

    K, the families and degree correction are chosen once, under the joint likelihood (None), and
    every candidate starts from that fit. None stays unless another beats it by two standard errors
    of their difference, and predicts the weights about as well: pairs far outnumber edges, so the
    log score alone would give the weights away. Without both weights and non-edges there is
    nothing to balance.

    `refit(training, alpha=..., ...)` fits with the user's options, other than those given.
    """
    if not any(layer.weights for layer in network.layers) or not any(
        0 < len(layer.source) < network.pairs - len(layer.missing[0]) for layer in network.layers
    ):
        return None, {}
    if network.m < _FEWEST_EDGES:
        return None, {}
    split = split_pairs(network, _HELD_OUT, seed, True, None)
    joint = refit(split.training, alpha=None)
    if joint.family is None:
        return None, {}
    warm = {"start": joint, "restarts": 2, "effort": 0} | _choices(joint)
    fits = [refit(split.training, alpha=alpha, **warm) for alpha in CANDIDATES]
    terms = np.array([log_scores(fit, split) for fit in fits])
    errors = np.array([weight_errors(fit, split) for fit in fits])
    best = _clear_winner(terms, errors)
    if best and (len(joint.evidence_by_k) > 1 or joint.comparisons):
        # Any α discounts the data, so it will choose fewer groups than it was just given. It has
        # to win as it would be fitted.
        winner = refit(split.training, alpha=CANDIDATES[best])
        terms[best], errors[best] = log_scores(winner, split), weight_errors(winner, split)
        best *= _clear_winner(terms[[0, best]], errors[[0, best]])
    pairs = max(sum(float(test.stands_for.sum()) for test in split.held_out), 1)
    labels = ("None" if alpha is None else f"{alpha:g}" for alpha in CANDIDATES)
    scores = (_comparable(terms).sum(1) / pairs).tolist()
    return CANDIDATES[best], dict(zip(labels, scores, strict=True))


def _choices(fit: FitData) -> dict[str, Any]:
    """Return what a fit chose, as the options that fix it."""
    posteriors = {
        f"{layer.name}/{model.name}": model.posterior
        for layer in fit.layers
        for model in layer.weights
    }
    return {
        "k": fit.k,
        "weights": {name: posterior.family for name, posterior in posteriors.items()},
        "dequantise": any(posterior.encoding.dequantised for posterior in posteriors.values()),
        "degree_corrected": fit.degree_corrected,
        "method": fit.method,
    }


def _clear_winner(terms: np.ndarray, errors: np.ndarray) -> int:
    """Return the best row that clearly beats the first, or 0."""
    terms = _comparable(terms)
    gains = terms - terms[0]
    clear = gains.sum(1) > _STANDARD_ERRORS * np.sqrt((gains**2).sum(1))
    clear &= (errors <= _WORSE * errors[0]).all(1)
    return int(np.where(clear, gains.sum(1), 0).argmax())


def _comparable(terms: np.ndarray) -> np.ndarray:
    # A weight outside the family's support says nothing about α.
    return terms[:, np.isfinite(terms).all(0)]
