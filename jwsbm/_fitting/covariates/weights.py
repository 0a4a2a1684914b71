"""Covariates in the weights: slopes · x is each weight's level, in any family that has one.

The slopes maximise the evidence given the groups, with every bundle's parameters integrated out.
Their posterior is the normal one with its curvature.
"""

from typing import Any, NamedTuple

import numpy as np

from jwsbm._fitting.covariates.design import SLOPE_SD, Design
from jwsbm._results.parameters import Effects
from jwsbm.families import Encoding, encode
from jwsbm.families.encoding import level_derivatives
from jwsbm.families.evaluate import log_partitions

_MOST_STEPS, _SETTLED = 30, 1e-4  # of Newton's method, and the nats on offer at which it stops
_LONGEST = 1.0  # step of a standardised slope; far from its top, the evidence is not concave


class Trend(NamedTuple):
    """Standardised slopes, with the effects that they stand for and their price in nats."""

    design: Design
    slopes: np.ndarray
    effects: Effects
    cost: float

    @property
    def level(self) -> np.ndarray:
        """Each weight's level."""
        return self.design.x @ self.slopes

    @property
    def curve(self) -> np.ndarray | None:
        """For a curve in one number, some of its values and the levels at them."""
        knots = self.design.knots
        return None if knots is None else np.stack([knots[0], knots[1] @ self.slopes])


def fit_trend(
    encoding: Encoding,
    x: np.ndarray,
    step: float,
    design: Design,
    bundle: np.ndarray,
    start: Trend | None = None,
    offset: np.ndarray | float = 0.0,
) -> Trend:
    """Return the slopes given each weight's bundle. `x` counts the weights in units of `step`.

    The `offset` is what the vertices' strengths add to each weight's level. The prior on the
    bundles follows the pooled statistics, and is held still during each of Newton's steps.
    """
    bundle, family = np.unique(bundle, return_inverse=True)[1], encoding.family

    def by_bundle(statistics: Any) -> np.ndarray:
        return np.stack([np.bincount(bundle, t * np.ones(len(x))) for t in statistics], 1)

    def evidence(slopes: np.ndarray, prior: np.ndarray) -> float:
        statistics, log_base, _ = encode(encoding, x, offset + design.x @ slopes)
        log_z = log_partitions(family, prior + by_bundle(statistics))
        value = log_z.sum() + log_base.sum() - slopes @ slopes / SLOPE_SD**2 / 2
        return float(value) if np.isfinite(value) else -np.inf

    slopes = np.zeros(design.x.shape[1]) if start is None else start.slopes
    for _ in range(_MOST_STEPS):
        statistics, _, prior = encode(encoding, x, level := offset + design.x @ slopes)
        tau, derivatives = prior + by_bundle(statistics), level_derivatives(encoding, x, level)
        eta, scatter = (log_partitions(family, tau, order) for order in (1, 2))
        first, second = (derivatives[:, :-1] * eta[bundle].T).sum(1) + derivatives[:, -1]
        # A slope moves the bundles' sums, and their parameters then follow.
        moves = np.stack([by_bundle(derivatives[0, :-1] * column) for column in design.x.T], 2)
        bend = design.x.T * second @ design.x + np.einsum("bsi,bst,btj->ij", moves, scatter, moves)
        bend = np.nan_to_num(np.eye(len(slopes)) / SLOPE_SD**2 - bend, posinf=0, neginf=0)
        sizes, directions = np.linalg.eigh(bend)
        covariance = directions / np.maximum(abs(sizes), SLOPE_SD**-2) @ directions.T
        rise = first @ design.x - slopes / SLOPE_SD**2
        move = covariance @ rise
        if not rise @ move > _SETTLED:
            break
        move /= max(abs(move).max() / _LONGEST, 1)
        here, trials = (
            evidence(slopes, prior),
            (slopes + move / 2**halvings for halvings in range(8)),
        )
        if (better := next((one for one in trials if evidence(one, prior) > here), None)) is None:
            break
        slopes = better
    unit = step * float(encoding.extent.spread) if encoding.family.domain == "real" else 1.0
    return Trend(design, slopes, *design.effects(slopes, covariance, unit))
