"""Covariates in the existence term: log odds = the bundle's + slopes · x + log φᵢ + log φⱼ.

The slopes and propensities are found given some labels, and stay fixed while the groups are
searched. They then give each pair a probability p, as if there were no groups. Counting an edge
(1 − p) / (1 − p₀) times and a non-edge p / p₀ times makes the bundles' term Bernoulli again. Its
estimate of a bundle's odds ratio is consistent (Mantel and Haenszel, 1959), it has the logistic
model's curvature at p₀, and it is the plain term where the covariates do nothing.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, log_expit, logit

from jwsbm._data.covariates import Covariates
from jwsbm._data.layer import Layer
from jwsbm._data.network import Network
from jwsbm._fitting.covariates import controls
from jwsbm._fitting.covariates.controls import Pairs
from jwsbm._fitting.covariates.design import SLOPE_SD, Design, design_of, has_moved
from jwsbm._model.existence import BERNOULLI, Existence, Reweighted
from jwsbm._model.propensities import of_degrees
from jwsbm._model.terms import Channel
from jwsbm._results.parameters import Effects

_BUNDLE_SD = 3.0  # of a bundle's log odds about the common one: it only keeps empty ones finite
_MOST_STEPS, _SETTLED = 60, 1e-4  # of Newton's method, and the nats on offer at which it stops
_ALTERNATIONS = 3  # of propensities and slopes, each of which moves the other little
_REGION = 40  # vertices: enough for a few of each group, and few enough that most miss a wall
_PILOT_CONTROLS = 300_000  # enough for the rough slopes that choose the non-edges


class _Logistic(NamedTuple):
    """A fitted regression. `common` holds the intercept and then the slopes."""

    common: np.ndarray
    precision: np.ndarray
    by_bundle: np.ndarray
    log_odds: np.ndarray
    value: float


@dataclass(frozen=True, eq=False)
class Odds:
    """One layer's existence term under covariates.

    `shift` turns a bundle's log odds in the term into those of a pair at the effects' centre.
    Where the network is several `times` side by side, a vertex's copies share its propensities.
    """

    pairs: Pairs
    design: Design
    asked: bool | str
    effects: Effects
    propensities: np.ndarray | None
    existence: Existence
    shift: float
    times: int

    def revised(self, labels: np.ndarray, network: Network) -> tuple["Odds", bool]:
        """Fit the slopes given these groups, and say whether the model changed."""
        layer = Layer(*self.existence.edges, missing=self.existence.missing)
        new = _given(self.pairs, self.design, self.asked, labels, network, layer, self.times)
        switched = (new.propensities is None) != (self.propensities is None)
        if switched or has_moved(self.effects, new.effects):
            return new, True
        return replace(self, effects=new.effects), False

    def regions(self, rng: np.random.Generator) -> np.ndarray:
        """Give each vertex the nearest of some random ones, or that with which it has most odds."""
        from scipy.spatial import KDTree

        n, points = len(self.existence.left), self.effects.covariates.positions
        centres = rng.choice(n, -(-n // _REGION), replace=False)
        if points is not None:
            return KDTree(points[centres]).query(points)[1]
        return self.effects.offset(np.arange(n)[:, None], centres).argmax(1)


def odds_of(
    network: Network,
    layer: Layer,
    pairs: Pairs,
    covariates: Covariates,
    asked: Any,
    rng: np.random.Generator,
    times: int,
) -> Odds | None:
    """Return a layer's term with one group, or None if the covariates have no edges to explain."""
    if pairs.is_edge.all() or not pairs.is_edge.any():
        return None
    usable = ~np.isin(covariates.names, covariates.on_edges)
    design = design_of(covariates, pairs.source, pairs.target, usable, pairs.is_edge)
    share = min(max(_PILOT_CONTROLS, 2 * len(layer.source)) / len(pairs.source), 1)
    some = pairs.is_edge | (rng.random(len(pairs.source)) < share)
    offset, none = -np.log(share * pairs.chance[some]), np.zeros(some.sum(), int)
    pilot = _regressed(design.x[some], pairs.is_edge[some], offset, none)
    pairs = controls.thinned(pairs, pilot.common[0] + design.x @ pilot.common[1:], rng)
    design = design_of(covariates, pairs.source, pairs.target, usable, pairs.is_edge)
    return _given(pairs, design, asked, network.sides, network, layer, times)


def _given(
    pairs: Pairs,
    design: Design,
    asked: Any,
    labels: np.ndarray,
    network: Network,
    layer: Layer,
    times: int,
) -> Odds:
    r, s = labels[pairs.source], labels[pairs.target]
    r, s = (r, s) if network.directed else (np.minimum(r, s), np.maximum(r, s))
    bundle, offset = r.astype(int) * (labels.max() + 1) + s, -np.log(pairs.chance)
    fitted, own, log_base = _regressed(design.x, pairs.is_edge, offset, bundle), None, 0.0
    if asked:
        corrected = _corrected(pairs, design, bundle, fitted, network, times)
        if asked != "auto" or corrected[0].value + corrected[2] > fitted.value:
            fitted, own, log_base = corrected
    effects, price = design.effects(fitted.common[1:], np.linalg.inv(fitted.precision)[1:, 1:])

    # The log odds without groups, at the level at which they give as many edges
    pooled = fitted.log_odds - fitted.by_bundle[bundle] - fitted.common[0]
    level = _regressed(design.x[:, :0], pairs.is_edge, pooled, 0 * bundle).log_odds[0] - pooled[0]
    p = expit(pooled + level)
    typical = np.average(p, weights=p * (1 - p) + 1e-300)
    counts = np.where(pairs.is_edge, (1 - p) / (1 - typical), p / typical)
    shift = float(level - logit(typical))

    # At these labels and parameters, the term is made to equal the logistic likelihood.
    sign = np.where(pairs.is_edge, 1, -1)
    stands_for = np.where(pairs.is_edge, 1, 1 / pairs.chance)
    log_base += stands_for @ log_expit(sign * (fitted.log_odds - offset)) - price
    log_base -= counts @ log_expit(sign * (fitted.log_odds - pooled - shift))
    on_edges, nothing = counts[pairs.is_edge], np.zeros(network.n)
    existence = Existence(
        BERNOULLI,
        on_edges.sum() / (counts.sum() + 1e-9),
        nothing,
        nothing,
        (layer.source, layer.target),
        layer.missing,
        Reweighted(on_edges, Channel(pairs.source, pairs.target, counts), float(log_base)),
    )
    return Odds(pairs, design, asked, effects, own, existence, shift, times)


def _corrected(
    pairs: Pairs,
    design: Design,
    bundle: np.ndarray,
    fitted: _Logistic,
    network: Network,
    times: int,
) -> tuple[_Logistic, np.ndarray, float]:
    """Return the regression with propensities, those as 2 × n, and what they cost beside it."""
    n = network.n // times
    source, target = pairs.source % n, pairs.target % n

    def by_vertex(values: np.ndarray) -> np.ndarray:
        sums = np.stack([np.bincount(end, values, n) for end in (source, target)], 1)
        return sums if network.directed else sums.sum(1, keepdims=True)

    degrees = by_vertex(pairs.is_edge)
    means = np.ones_like(degrees)
    for _ in range(_ALTERNATIONS):
        means, log_base = of_degrees(degrees, by_vertex(expit(fitted.log_odds)) / means)
        offset = np.log(means[source, 0] * means[target, -1] / pairs.chance)
        fitted = _regressed(design.x, pairs.is_edge, offset, bundle, fitted)
    return (
        fitted,
        np.tile(means.T[[0, -1]], times),
        log_base - float((degrees * np.log(means)).sum()),
    )


def _regressed(
    x: np.ndarray,
    is_edge: np.ndarray,
    offset: np.ndarray,
    bundle: np.ndarray,
    start: _Logistic | None = None,
) -> _Logistic:
    """Fit a logistic regression with an intercept for each bundle, by Newton's method."""
    x, sign, size = np.c_[np.ones(len(x)), x], np.where(is_edge, 1.0, -1.0), bundle.max() + 1
    ridge = np.r_[1e-6, np.full(x.shape[1] - 1, SLOPE_SD**-2)]

    def at(common: np.ndarray, own: np.ndarray) -> _Logistic:
        log_odds = offset + x @ common + own[bundle]
        value = (
            log_expit(sign * log_odds).sum() - (ridge @ common**2 + own @ own / _BUNDLE_SD**2) / 2
        )
        return _Logistic(common, np.diag(ridge), own, log_odds, float(value))

    level = logit((is_edge.sum() + 0.5) / (len(x) + 1)) - offset.mean()
    first = level * np.eye(x.shape[1])[0], np.zeros(size)
    now = at(*first) if start is None else at(start.common, start.by_bundle)
    for _ in range(_MOST_STEPS):
        p = expit(now.log_odds)
        residual, weighted = is_edge - p, x.T * (p * (1 - p))
        cross = np.stack([np.bincount(bundle, row, size) for row in weighted])
        diagonal = cross[0] + _BUNDLE_SD**-2
        slope = residual @ x - ridge * now.common
        own_slope = np.bincount(bundle, residual, size) - now.by_bundle / _BUNDLE_SD**2
        # The bundles' block of the Hessian is diagonal, and is eliminated first.
        precision = weighted @ x + np.diag(ridge) - cross / diagonal @ cross.T
        step = np.linalg.solve(precision, slope - cross @ (own_slope / diagonal))
        own_step = (own_slope - step @ cross) / diagonal
        if slope @ step + own_slope @ own_step < _SETTLED:
            break
        for share in 0.5 ** np.arange(30):
            trial = at(now.common + share * step, now.by_bundle + share * own_step)
            if trial.value > now.value:
                break
        now = trial
    return now._replace(precision=precision)
