"""The choice of α by held-out prediction. The evidence cannot choose it: α changes its scale."""

from collections.abc import Callable

import numpy as np

from jwsbm.analysis.holdout import hold_out
from jwsbm.analysis.scores import log_scores
from jwsbm.network import Network
from jwsbm.result import Fit

CANDIDATES = (None, 0.0, 0.25, 0.5, 0.75, 1.0)
_STANDARD_ERRORS = 2


def choose_alpha(
    network: Network, refit: Callable[..., Fit], seed: int
) -> tuple[float | None, dict[str, float]]:
    """Return the best α, and each candidate's log score for a held-out pair, edge and weight.

    K, the families and degree correction are chosen once, under the joint likelihood (None), and
    every candidate starts from that fit. None stays unless another beats it by two standard errors
    of their difference. Without both weights and non-edges there is nothing to balance.

    `refit(training, alpha=..., ...)` fits with the user's options, other than those given.
    """
    weighted = any(layer.weights for layer in network.layers)
    sparse = any(
        0 < len(layer.source) < network.pairs - len(layer.missing[0]) for layer in network.layers
    )
    if not (weighted and sparse):
        return None, {}
    split = hold_out(network, seed=seed)
    joint = refit(split.training, alpha=None)
    posteriors = {
        f"{layer.name}/{model.name}": model.posterior
        for layer in joint.layers
        for model in layer.weights
    }
    if not posteriors:
        return None, {}
    settled = {
        "k": joint.k,
        "weights": {name: posterior.family for name, posterior in posteriors.items()},
        "dequantise": any(posterior.encoding.dequantised for posterior in posteriors.values()),
        "degree_corrected": joint.degree_corrected,
        "method": joint.method,
    }
    fits = (
        refit(split.training, alpha=alpha, start=joint, restarts=2, effort=0, **settled)
        for alpha in CANDIDATES
    )
    terms = np.array([log_scores(fit, split) for fit in fits])
    # A weight outside the family's support says nothing about α.
    terms = np.where(np.isfinite(terms).all(0), terms, 0)
    gains = terms - terms[0]
    clear = gains.sum(1) > _STANDARD_ERRORS * np.sqrt((gains**2).sum(1))
    pairs = max(sum(float(test.stands_for.sum()) for test in split.held_out), 1)
    labels = ("None" if alpha is None else f"{alpha:g}" for alpha in CANDIDATES)
    scores = dict(zip(labels, (terms.sum(1) / pairs).tolist(), strict=True))
    return CANDIDATES[int(np.where(clear, gains.sum(1), 0).argmax())], scores
