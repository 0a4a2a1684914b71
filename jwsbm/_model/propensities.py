"""Each vertex's propensities for edges, under a prior as flexible as the degrees need.

A vertex has a propensity φ for each layer and direction. Its prior is a mixture: the vertex falls
in a class, which gives each φ a gamma distribution. The prior thus holds degree classes of its own,
for fewer parameters than groups would need, and groups gain nothing by sorting hubs from leaves.

The posteriors are found given some labels, at first one group, and stay fixed while the groups are
searched. G is a bound whichever they are.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jwsbm._model.existence import Existence, pair_weights
from jwsbm.families.arrays import gammaln, log_sum_exp

_SWEEPS = 3  # a vertex's expected degree depends on the others' propensities, but only weakly
_EM_STEPS, _SETTLED = 30, 0.1  # and the gain of one, in nats, that ends them sooner
_MOST_CLASSES = 64
_SHAPES = 0.3, 1e4  # from a gamma with most of its mass near 0, to one of equal propensities
_LEAST_DEGREE = 1e-3  # expected, for a vertex whose group has no edges at one end
_DIGITS = 2  # of log expected degree, in which vertices must agree to share a posterior


class Propensities(NamedTuple):
    """Posterior means, layers × 2 × n, as source and as target.

    `log_base` is Σ degree ⟨log φ⟩, less the posteriors' KL divergence and the prior's price.
    `gain` is about how far all that lifts the evidence above that of equal propensities.
    """

    means: Any
    log_base: Any
    gain: Any


class _Mixture(NamedTuple):
    """A fitted prior, with each row's probability of each class and posterior means."""

    shares: Any
    means: Any
    log_evidence: Any


def propensities(
    xp: Any, layers: Sequence[Existence], directed: bool, labels: np.ndarray | None = None
) -> Propensities:
    """Fit a prior of one class, with `xp`; or, on the host and given labels, as many as pay."""
    n, flexible = len(layers[0].left), labels is not None
    ways = [2 if directed and not one.mirrored else 1 for one in layers]
    # Each layer's two columns among the propensities, which are the same if it has only one way
    columns = np.cumsum(ways)[:, None] - np.array([[count, 1] for count in ways])
    groups, ones = np.zeros(n, int) if labels is None else labels, xp.ones(n)
    real = 1.0 * (layers[0].left + layers[0].right > 0)  # 0 for vertices that are padding
    degrees = xp.stack(
        [
            sum(_summed(xp, one.edges[at], one.mask, n) for at in ((end,) if directed else (0, 1)))
            for one, count in zip(layers, ways, strict=True)
            for end in range(count)
        ],
        1,
    )
    degrees = layers[0].hosts.total(degrees)

    def by_layer(means: Any) -> Any:
        return means.T[columns]

    def expected_under(means: Any) -> Any:
        own = zip(layers, by_layer(means), ways, strict=True)
        each = [_expected(xp, one, mean, groups, directed)[:count] for one, mean, count in own]
        return xp.concatenate(each).T

    expected = even = expected_under(xp.ones_like(degrees))
    for _ in range(_SWEEPS - 1):
        expected = expected_under(_em(xp, degrees, expected, real, ones[:, None], 1).means)
    if flexible:
        means, log_base = of_degrees(degrees, expected)
    else:
        best = _em(xp, degrees, expected, real, ones[:, None], 1)
        means, log_base = best.means, best.log_evidence + real @ (best.means * expected).sum(1)
    gain = log_base + (degrees * xp.log(expected_under(means) / even)).sum()
    return Propensities(by_layer(means), log_base, gain)


def of_degrees(degrees: np.ndarray, expected: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the means and the `log_base`, given degrees and those expected where φ is 1."""
    expected = np.exp(np.log(np.maximum(expected, _LEAST_DEGREE)).round(_DIGITS))
    best = _grown(degrees, expected)
    return best.means, float(best.log_evidence + (best.means * expected).sum())


def _summed(xp: Any, index: Any, values: Any, size: int) -> Any:
    return (
        xp.bincount(xp.asarray(index), values, **{"minlength" if xp is np else "length": size})
        * 1.0
    )


def _expected(xp: Any, layer: Existence, means: Any, labels: np.ndarray, directed: bool) -> Any:
    """Return each vertex's expected degree, were its own propensity 1: a row for each direction."""
    n, k, plain = len(labels), int(labels.max()) + 1, (layer.left, layer.right)
    scaled, own = (plain[0] * means[0], plain[1] * means[1]), xp.asarray(labels)

    def by_bundle(pairs: tuple[Any, Any], values: Any) -> Any:
        return _summed(xp, own[pairs[0]] * k + own[pairs[1]], values, k * k).reshape(k, k)

    totals = [_summed(xp, own, factor, k) for factor in scaled]
    pairs = xp.outer(*totals) - xp.diag(_summed(xp, own, scaled[0] * scaled[1], k))
    pairs -= by_bundle(layer.missing, pair_weights(*scaled, *layer.missing, directed))
    edges = layer.hosts.total(by_bundle(layer.edges, layer.mask))
    rate = (
        edges / xp.maximum(pairs, 1e-9)
        if directed
        else (edges + edges.T) / xp.maximum(pairs + pairs.T, 1e-9)
    )
    found = []
    for at, towards in enumerate((rate, rate.T)):
        others, hidden = scaled[1 - at], 0.0
        for end in (at,) if directed else (0, 1):
            vertex, partner = layer.missing[end], layer.missing[1 - end]
            each = towards[own[vertex], own[partner]] * others[partner] * (vertex != partner)
            hidden += _summed(xp, vertex, each, n)
        found.append(
            plain[at] * ((towards @ totals[1 - at])[own] - rate[own, own] * others - hidden)
        )
    return xp.maximum(xp.stack(found if directed else [found[0] + found[1]]), _LEAST_DEGREE)


def _grown(degrees: np.ndarray, expected: np.ndarray) -> _Mixture:
    """Split every class in two for as long as the evidence rises."""
    # Distinct rows are found through one random projection, which is far quicker than by rows.
    rows = np.hstack([degrees, np.log(expected)])
    keys = (rows * np.random.default_rng(0).random(rows.shape[1])).sum(1)
    _, first, inverse, times = np.unique(keys, True, True, True)
    degrees, expected = degrees[first], expected[first]
    points = np.log((degrees + 0.5) / (expected + 0.5))
    best = _em(np, degrees, expected, times, np.ones((len(first), 1)), 1)
    while best.shares.shape[1] < _MOST_CLASSES:
        halves = []
        for share in best.shares.T:
            mass = times * share + 1e-12
            centred = points - np.average(points, 0, mass)
            upper = centred @ np.linalg.eigh(centred.T * mass @ centred)[1][:, -1] > 0
            halves += [share * upper, share * ~upper]
        trial = _em(np, degrees, expected, times, np.stack(halves, 1), _EM_STEPS)
        if trial.log_evidence <= best.log_evidence:
            break
        best = trial
    return best._replace(means=best.means[inverse])


def _em(xp: Any, degrees: Any, expected: Any, times: Any, shares: Any, steps: int) -> _Mixture:
    """Fit the classes by their moments, and the shares to them, in turn. A row stands `times`."""
    d, e = degrees[:, None], expected[:, None]  # rows × classes × propensities
    powers = xp.stack([degrees, expected, degrees * (degrees - 1), degrees * expected, expected**2])
    # Few degrees are distinct, and log Γ would take most of the time.
    distinct, which = np.unique(degrees if xp is np else [], return_inverse=True)
    before = -np.inf
    for step in range(steps):
        mass = times[:, None] * shares
        sizes, (seen, wanted, pairs, mixed, squares) = mass.sum(0), mass.T @ powers
        mean = (seen + 1e-3) / (wanted + 1e-3)
        excess = (pairs - 2 * mean * mixed + mean**2 * squares) / (mean**2 * squares + 1e-12)
        shape = 1 / xp.clip(excess, 1 / _SHAPES[1], 1 / _SHAPES[0])
        rate = shape / mean
        # log ∫ Gamma(φ) φᵈ exp(−φ e) dφ
        if xp is not np:
            rising = (gammaln(shape + d) - gammaln(shape)).sum(2)
        else:
            table = gammaln(shape.T[:, None] + distinct[:, None]) - gammaln(shape.T[:, None])
            rising = sum(column[rows] for column, rows in zip(table, which.T, strict=True))
        joint = rising - xp.einsum("rcp,rcp->rc", shape + d, xp.log1p(e / rate))
        joint += xp.log(sizes / sizes.sum() + 1e-30) - degrees @ xp.log(rate).T
        total = log_sum_exp(joint, 1)
        shares = xp.exp(joint - total[:, None])
        evidence = times @ total
        # Traced code makes one step, and so never has to compare.
        if step + 1 < steps and abs(evidence - before) < _SETTLED:
            break
        before = evidence
    # Schwarz's price of a mean and a shape for each propensity, and a size, in each class. The
    # sizes sum to n, and the bundles' rates already pay for the overall means.
    each_class = (2 * degrees.shape[1] + 1) * xp.log1p(sizes).sum()
    price = (each_class - (degrees.shape[1] + 1) * xp.log1p(sizes.sum())) / 2
    means = (shares[..., None] * (shape + d) / (rate + e)).sum(1)
    return _Mixture(shares, means, evidence - price)
