"""Covariates in the weights: slopes · x is each weight's level, in any family that has one.

The slopes maximise the evidence given the groups, with every bundle's parameters integrated out.
Their posterior is the normal one with its curvature.
"""

from typing import NamedTuple

import numpy as np

from jwsbm._fitting.covariates.design import SLOPE_SD, Design
from jwsbm._results.parameters import Effects
from jwsbm.families import Encoding, encode
from jwsbm.families.evaluate import log_partitions

_MOST_STEPS, _SETTLED = 30, 1e-4  # of Newton's method, and the nats on offer at which it stops
_NUDGE = (
    0.02  # of a standardised slope, for differences: well inside where the evidence is quadratic
)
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


def fit_trend(
    encoding: Encoding,
    x: np.ndarray,
    step: float,
    design: Design,
    bundle: np.ndarray,
    start: Trend | None = None,
) -> Trend:
    """Return the slopes given each weight's bundle. `x` counts the weights in units of `step`."""
    bundle, axes = np.unique(bundle, return_inverse=True)[1], _NUDGE * np.eye(design.x.shape[1])

    def evidence(slopes: np.ndarray) -> float:
        statistics, log_base, prior = encode(encoding, x, design.x @ slopes)
        sums = np.stack([np.bincount(bundle, t * np.ones(len(x))) for t in statistics], 1)
        log_z = log_partitions(encoding.family, np.vstack([prior, prior + sums]))
        value = (log_z[1:] - log_z[0]).sum() + log_base.sum() - slopes @ slopes / SLOPE_SD**2 / 2
        return float(value) if np.isfinite(value) else -np.inf

    slopes = np.zeros(len(axes)) if start is None else start.slopes
    for _ in range(_MOST_STEPS):
        here = evidence(slopes)
        up, down = (np.array([evidence(slopes + way * axis) for axis in axes]) for way in (1, -1))
        bend = np.diag(2 * here - up - down)
        for i, j in zip(*np.triu_indices(len(axes), 1), strict=True):
            both = sum(evidence(slopes + way * (axes[i] + axes[j])) for way in (1, -1))
            bend[i, j] = bend[j, i] = (2 * here - both - bend[i, i] - bend[j, j]) / 2
        sizes, directions = np.linalg.eigh(np.nan_to_num(bend, posinf=0, neginf=0) / _NUDGE**2)
        covariance = directions / np.maximum(abs(sizes), SLOPE_SD**-2) @ directions.T
        rise = (up - down) / (2 * _NUDGE)
        move = covariance @ rise
        if not rise @ move > _SETTLED:
            break
        move /= max(abs(move).max() / _LONGEST, 1)
        trials = (slopes + share * move for share in 0.5 ** np.arange(8))
        if (better := next((own for own in trials if evidence(own) > here), None)) is None:
            break
        slopes = better
    unit = step * float(encoding.extent.spread) if encoding.family.domain == "real" else 1.0
    return Trend(design, slopes, *design.effects(slopes, covariance, unit))
