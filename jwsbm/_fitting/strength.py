"""Strength correction: a level for each vertex, which adds to those of its weights.

Each level has a normal prior of learned variance and a normal posterior, found by Newton steps
(exact for normal weights). Statistics are averaged over that posterior and the evidence pays its
KL divergence, so a vertex with one edge cannot fit it for free.
"""

from typing import NamedTuple

import numpy as np

from jwsbm.families import Encoded, Encoding, encode
from jwsbm.families.encoding import level_derivatives
from jwsbm.families.posterior import Posterior

_SWEEPS = 20  # of Newton steps; the levels have settled well before
_DAMPING = 0.6  # both ends of an edge take their step at once


class Levels(NamedTuple):
    """Posterior means and variances, 2 × n, as source and as target; and their cost in nats."""

    mean: np.ndarray
    variance: np.ndarray
    cost: float


def levelled(
    encoding: Encoding,
    x: np.ndarray,
    ends: tuple[np.ndarray, np.ndarray],
    levels: Levels,
    offset: np.ndarray | float = 0.0,
) -> Encoded:
    """Return the statistics averaged over the levels, by a two-point rule.

    The `offset` is what covariates add to each weight's level.
    """
    mean, spread = offset + _on_edges(levels.mean, ends), np.sqrt(_on_edges(levels.variance, ends))
    low, high = encode(encoding, x, mean - spread), encode(encoding, x, mean + spread)
    statistics = tuple((a + b) / 2 for a, b in zip(low.statistics, high.statistics, strict=True))
    return Encoded(statistics, (low.log_base + high.log_base) / 2, (low.prior + high.prior) / 2)


def fit_levels(
    encoding: Encoding,
    x: np.ndarray,
    ends: tuple[np.ndarray, np.ndarray],
    bundle: np.ndarray,
    n: int,
    directed: bool,
    start: Levels | None = None,
    offset: np.ndarray | float = 0.0,
) -> Levels:
    """Return the levels given each weight's bundle."""
    levels = start or Levels(np.zeros((2, n)), np.zeros((2, n)), 0.0)
    bundle = np.unique(bundle, return_inverse=True)[1]

    def by_vertex(values: np.ndarray | None) -> np.ndarray:
        sums = np.stack([np.bincount(end, values, n) for end in ends])
        return sums if directed else sums + sums[::-1]

    seen = by_vertex(None) > 0
    for sweep in range(_SWEEPS):
        statistics, _, prior = levelled(encoding, x, ends, levels, offset)
        sums = np.stack([np.bincount(bundle, t * np.ones(len(x))) for t in statistics], 1)
        eta = Posterior(encoding, prior + sums).eta()[bundle].T
        derivatives = level_derivatives(encoding, x, offset + _on_edges(levels.mean, ends))
        rise, bend = (derivatives[:, :-1] * eta).sum(1) + derivatives[:, -1]
        slope, information = by_vertex(rise), by_vertex(np.maximum(-bend, 0))
        # MacKay's update of the prior variance, which reaches 0 quickly where there are no levels
        determined = (information * levels.variance)[seen].sum()
        spread = (levels.mean**2).sum() / max(determined, 1e-9) if sweep > 2 or start else 1.0
        spread = float(np.clip(spread, 1e-6, 100))
        variance = 1 / (information + 1 / spread)
        mean = levels.mean + _DAMPING * np.clip(variance * (slope - levels.mean / spread), -2, 2)
        divergence = ((mean**2 + variance) / spread - 1 - np.log(variance / spread)).sum() / 2
        levels = Levels(mean, variance, float(divergence if directed else divergence / 2))
    return levels


def _on_edges(values: np.ndarray, ends: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    return values[0, ends[0]] + values[1, ends[1]]
