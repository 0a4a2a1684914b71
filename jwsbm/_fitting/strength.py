"""Strength correction: a level for each vertex, which adds to those of its weights.

Each level has a normal prior of learned variance and a normal posterior, found by Newton steps
(exact for normal weights). Statistics are averaged over that posterior and the evidence pays its
KL divergence, so a vertex with one edge cannot fit it for free.
"""

from typing import NamedTuple

import numpy as np

from jwsbm.analysis.residuals import Ends
from jwsbm.families import Encoded, Encoding, encode, free_scaled, lognormal, settle
from jwsbm.families.encoding import level_derivatives
from jwsbm.families.posterior import Posterior

_MOST_STEPS, _SETTLED = 12, 0.01  # of Newton's method, and the nats a vertex on offer at its end
_SWEEPS = 5  # over the vertices to solve for one step; they cost far less than the derivatives
_DAMPING = 0.6  # both ends of an edge move at once
_LONGEST = 1.5  # step of a level; far from its top, the evidence of counts is not quadratic


class Levels(NamedTuple):
    """Posterior means and variances, 2 × n, as source and as target.

    `cost` is their KL divergence. `doubt` is about how many nats the likelihood loses by being
    averaged over them, and not taken at their means.
    """

    mean: np.ndarray
    variance: np.ndarray
    cost: float
    doubt: float = 0.0


def smooth(encoding: Encoding, x: np.ndarray) -> Encoding:
    """Return the family under which to fit levels. A free shape's density has steps in them."""
    if encoding.family is not free_scaled:
        return encoding
    return settle(lognormal, x, encoding.dequantised)


def levelled(
    encoding: Encoding, x: np.ndarray, ends: Ends, levels: Levels, offset: np.ndarray | float = 0.0
) -> Encoded:
    """Return the statistics averaged over the levels, by a two-point rule.

    The `offset` is what covariates add to each weight's level.
    """
    mean, spread = offset + ends.by_edge(levels.mean), np.sqrt(ends.by_edge(levels.variance))
    low, high = encode(encoding, x, mean - spread), encode(encoding, x, mean + spread)
    statistics = tuple((a + b) / 2 for a, b in zip(low.statistics, high.statistics, strict=True))
    return Encoded(statistics, (low.log_base + high.log_base) / 2, (low.prior + high.prior) / 2)


def fit_levels(
    encoding: Encoding,
    x: np.ndarray,
    ends: Ends,
    bundle: np.ndarray,
    start: Levels | None = None,
    offset: np.ndarray | float = 0.0,
) -> Levels:
    """Return the levels given each weight's bundle."""
    levels = start or Levels(np.zeros((2, ends.n)), np.zeros((2, ends.n)), 0.0)
    bundle, seen = np.unique(bundle, return_inverse=True)[1], ends.by_vertex() > 0
    for step in range(_MOST_STEPS):
        statistics, _, prior = levelled(encoding, x, ends, levels, offset)
        sums = np.stack([np.bincount(bundle, t * np.ones(len(x))) for t in statistics], 1)
        eta = Posterior(encoding, prior + ends.share * sums).eta()[bundle].T
        before = levels.mean
        derivatives = level_derivatives(encoding, x, offset + ends.by_edge(before))
        rise, bend = (derivatives[:, :-1] * eta).sum(1) + derivatives[:, -1]
        bend = np.maximum(-bend, 0)
        information, (mean, variance) = ends.by_vertex(bend), levels[:2]
        for _ in range(_SWEEPS):
            # MacKay's update of the prior variance, which soon reaches 0 where there are no levels
            determined = max((information * variance)[seen].sum(), 1e-9)
            spread = np.clip((mean**2).sum() / determined, 1e-6, 100) if step or start else 1.0
            variance = 1 / (information + 1 / spread)
            slope = ends.by_vertex(rise - bend * ends.by_edge(mean - before)) - mean / spread
            mean = (mean + _DAMPING * variance * slope).clip(before - _LONGEST, before + _LONGEST)
        divergence = (mean**2 + variance) / spread - 1 - np.log(variance / spread)
        levels = Levels(
            mean, variance, ends.total(divergence) / 2, ends.total(information * variance) / 2
        )
        if (step or start) and ends.total((mean - before) ** 2 / variance) / 2 < _SETTLED * ends.n:
            break
    return levels
