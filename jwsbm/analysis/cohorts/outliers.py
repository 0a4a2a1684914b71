"""How well the groups describe each subject, and which subjects are unlike the rest."""

from typing import Any

import numpy as np
from scipy import special

from jwsbm._data.average import Pool
from jwsbm._data.layer import Layer, key_pairs
from jwsbm._data.network import Network
from jwsbm.analysis.cohorts.values import bundles_of

FALSE_ALARMS = 0.05  # the share of cohorts with normal figures in which any subject is flagged
_EFFICIENCY = 0.37  # of the median absolute deviation: it is worth this share of the subjects
_LEAST_SPREAD = 0.01  # where subjects agree to within a hundredth, a hundredth more is no news
_NORMAL_MAD = 0.6745
# What a figure that is too low means, and one that is too high, if that is a fault.
_REASONS = {
    "explained": ("the groups fit it badly", None),
    "resemblance": ("unlike the others (are its regions in another order?)", None),
    "density": ("few edges", "many edges"),
    "strength": ("small weights", "large weights"),
}


def subject_columns(network: Network, labels: np.ndarray) -> dict[str, Any]:
    """Return the table of `analysis.subject_fits`."""
    pool = Pool(network.layers, network.n, network.pairs)
    ids, pairs = bundles_of(network, labels, int(labels.max()) + 1)
    source, target = key_pairs(pool.keys, network.n)
    bundle = ids[labels[source], labels[target]]
    figures = np.array([_figures(layer, pool, bundle, pairs) for layer in network.layers])
    columns = dict(zip(_REASONS, figures.T, strict=True))
    reasons = _reasons(columns)
    flags = {"outlier": np.array([bool(own) for own in reasons]), "reason": reasons}
    return {"subject": [layer.name for layer in network.layers], **columns, **flags}


def _figures(layer: Layer, pool: Pool, bundle: np.ndarray, pairs: np.ndarray) -> list[float]:
    """Return a layer's figures. The pairs that the pool leaves out score 0, and only count."""
    scores = pool.scores(layer)
    seen = ~np.isnan(scores)
    pairs = pairs - np.bincount(bundle[~seen], minlength=len(pairs))
    own, count = scores[seen], max(pairs.sum(), 1)
    others = (pool.total[seen] - own) / np.maximum(pool.seen[seen] - 1, 1)
    sums = np.bincount(bundle[seen], own, len(pairs))

    def covariance(a: np.ndarray, b: np.ndarray) -> float:
        return float((a * b).sum() - a.sum() * b.sum() / count)

    between = (sums**2 / np.maximum(pairs, 1)).sum() - own.sum() ** 2 / count
    spread, theirs = covariance(own, own), covariance(others, others)
    # Scores are shares of the pairs, so any that differ have a spread of at least this.
    flat = min(spread, theirs) < 0.1 / count**2
    weights = np.abs(layer.weights[0].values) if layer.weights else np.zeros(0)
    return [
        0.0 if flat else between / spread,
        0.0 if flat else covariance(own, others) / np.sqrt(spread * theirs),
        len(layer.source) / count,
        weights.mean() if weights.any() else np.nan,
    ]


def _reasons(columns: dict[str, np.ndarray]) -> list[str]:
    """Return why each subject is an outlier, or ""."""
    subjects = len(columns["density"])
    looks = subjects * sum(reason is not None for pair in _REASONS.values() for reason in pair)
    bar = -special.stdtrit(_EFFICIENCY * subjects, FALSE_ALARMS / looks)
    found: list[list[str]] = [[] for _ in range(subjects)]
    for name, (low, high) in _REASONS.items():
        x = np.log(np.maximum(columns[name], 1e-300)) if high else columns[name]
        if np.isnan(x).all():
            continue
        x = x - np.nanmedian(x)
        # A share or a correlation has its longer tail below, where it is judged.
        spread = max(np.nanmedian(np.abs(x)), 0 if high else -np.nanquantile(x, 0.25))
        z = x / max(spread / _NORMAL_MAD, _LEAST_SPREAD)
        for at in np.flatnonzero(np.abs(z) > bar):
            found[at] += filter(None, [low if z[at] < 0 else high])
    return ["; ".join(own) for own in found]
