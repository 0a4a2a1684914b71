"""Whether Markov chains agree, and what their draws are worth.

Both measures follow Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021): each chain is cut in
two, and values are replaced by the normal scores of their ranks.
"""

import numpy as np
from scipy.special import ndtri

_DIGITS = 6  # sums taken in another order differ beyond, and would break ties


def r_hat(trace: np.ndarray) -> float:
    """Return R-hat of a trace, chains × draws. Near 1, the chains agree; a constant gives 1.

    It is the greater of that of the values, and that of their distances from the median, which
    sees a chain that has the right centre and too little spread.

    >>> noise = np.random.default_rng(0).normal(size=(4, 500))
    >>> round(r_hat(noise), 1), r_hat(noise + np.arange(4)[:, None]) > 1.3
    (1.0, True)
    """
    return max(map(_of_ranks, (trace, abs(trace - np.median(trace)))))


def _of_ranks(trace: np.ndarray) -> float:
    within, total = _variances(_scores(trace))
    return float(np.sqrt(total / within)) if within > 1e-12 else np.inf if total > 1e-12 else 1.0


def effective_size(trace: np.ndarray) -> float:
    """Return the number of independent draws that a trace, chains × draws, is worth.

    A constant gives the number of draws. Draws that alternate are worth more than their number.
    """
    scores = _scores(trace)
    (within, total), length = _variances(scores), scores.shape[1]
    if total <= 1e-12:
        return float(trace.size)
    spectrum = np.fft.rfft(scores - scores.mean(1, keepdims=True), 2 * length)
    covariance = np.fft.irfft(abs(spectrum) ** 2)[:, :length].mean(0) / length
    correlation = np.r_[1, 1 - (within - covariance[1:]) / total]
    # Geyer's rule: sums of two lags are positive and fall, until noise takes over.
    pairs = correlation[: max((length - 1) // 2, 1) * 2].reshape(-1, 2).sum(1)
    last = np.r_[pairs[:-1] <= 0, True].argmax()
    time = 2 * np.minimum.accumulate(pairs)[:last].sum() - 1 + max(correlation[2 * last], 0)
    return float(scores.size / max(time, 1 / np.log10(scores.size)))


def _scores(trace: np.ndarray) -> np.ndarray:
    half = trace.shape[1] // 2
    halves = np.vstack([trace[:, :half], trace[:, -half:]]).round(_DIGITS)
    _, codes, counts = np.unique(halves, return_inverse=True, return_counts=True)
    ranks = (counts.cumsum() - (counts - 1) / 2)[codes].reshape(halves.shape)
    return ndtri((ranks - 3 / 8) / (halves.size + 1 / 4))


def _variances(scores: np.ndarray) -> tuple[float, float]:
    """Return the variance within a chain, and an estimate of the whole that counts that between."""
    within, length = scores.var(1, ddof=1).mean(), scores.shape[1]
    return within, within * (length - 1) / length + scores.mean(1).var(ddof=1)
