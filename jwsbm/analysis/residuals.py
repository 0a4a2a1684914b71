"""What groups leave unexplained, measured in one pass over the edges.

Each gain is a rough log Bayes factor for a further part of the model. It decides whether that part
is worth fitting, and whether a summary warns of its lack.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import betaln, xlogy

from jwsbm._data.layer import Layer
from jwsbm._data.returns import MISSING
from jwsbm.families import Encoding, free_shape, lognormal, normal, settle
from jwsbm.families.encoding import describe

_VARIANCES = np.geomspace(1e-4, 10, 21)  # of the levels, over that of the weights, to look at
_FREEDOMS = 3, 5, 10  # of the Student laws that stand for heavy tails
_POOLED = 100_000  # weights, enough to place the knots of normal scores
_OUTLIER = 4.0  # standard deviations, at which a weight is reined in so that it is no strength


class Ends(NamedTuple):
    """The two vertices of each weight, among n. Each weight counts as `share` of an observation."""

    source: np.ndarray
    target: np.ndarray
    n: int
    directed: bool
    share: float = 1.0

    def by_vertex(self, values: np.ndarray | None = None) -> np.ndarray:
        """Sum a value of each weight, as source and as target. Undirected rows are equal."""
        sums = self.share * np.stack([np.bincount(end, values, self.n) for end in self[:2]])
        return sums if self.directed else sums + sums[::-1]

    def by_edge(self, values: np.ndarray) -> np.ndarray:
        """Add a value of each weight's source to one of its target."""
        return values[0, self.source] + values[1, self.target]

    def total(self, values: np.ndarray) -> float:
        """Sum a value of each level, counting an undirected vertex once."""
        return float(values.sum()) / (1 if self.directed else 2)


def plain_scale(
    encoding: Encoding, x: np.ndarray, level: np.ndarray | None, bundle: np.ndarray
) -> np.ndarray:
    """Return the weights less their levels, as normal scores unless their family is as simple.

    Counts with levels give Pearson's residuals, since a 0 says little where little is expected.
    """
    if encoding.family.discrete and level is not None:
        x, exposure = x - encoding.support.low, np.exp(level)
        mean = (
            exposure * (np.bincount(bundle, x) / np.bincount(bundle, exposure).clip(1e-9))[bundle]
        )
        return (x - mean) / np.sqrt(mean + 1e-9)
    if encoding.family not in (normal, lognormal) and not encoding.family.free:
        is_whole = encoding.dequantised or encoding.family.discrete
        if level is not None and encoding.family.domain != "real":
            x, level, is_whole = x * np.exp(-level), None, False
        encoding = settle(free_shape, x[:: len(x) // _POOLED + 1], is_whole)
    return describe(encoding, x, level)[0][0]


def residuals(values: np.ndarray, bundle: np.ndarray) -> np.ndarray:
    """Return each value less its bundle's mean, in that bundle's standard deviations."""
    counts = np.bincount(bundle)
    left = values - (np.bincount(bundle, values) / np.maximum(counts, 1))[bundle]
    # One pooled observation keeps a small bundle from having no spread.
    variance = (np.bincount(bundle, left**2) + left.var() + 1e-300) / np.maximum(counts, 1)
    return (left / np.sqrt(variance)[bundle]).clip(-_OUTLIER, _OUTLIER)


def tails_gain(values: np.ndarray, bundle: np.ndarray) -> float:
    """Return about how many nats heavy tails would gain, were all the bundles equally spread."""
    left = values - (np.bincount(bundle, values) / np.maximum(np.bincount(bundle), 1))[bundle]
    squares = left**2 / (left.var() + 1e-300)
    student = (
        -betaln(v / 2, 0.5) - np.log(v - 2) / 2 - (v + 1) / 2 * np.log1p(squares / (v - 2)).mean()
        for v in _FREEDOMS
    )
    return float(len(left) * (max(student) + np.log(2 * np.pi * np.e) / 2))


def strengths_gain(left: np.ndarray, ends: Ends) -> float:
    """Return about how many nats levels would gain on these `residuals`, in one pass over them.

    It is the evidence of a normal random effect for each vertex, at the best of a few variances.
    """
    counts, sums = ends.by_vertex(), ends.by_vertex(left)
    return max(
        ends.total(v * sums**2 / (1 + v * counts) - np.log1p(v * counts)) / 2 for v in _VARIANCES
    )


def chance_of_return(layer: Layer, labels: np.ndarray) -> np.ndarray:
    """Return each edge's chance of being returned, were it up to the groups and the degrees."""
    n, k = len(labels), int(labels.max()) + 1
    r, s = labels[layer.source], labels[layer.target]
    edges = np.bincount(r * k + s, minlength=k * k).reshape(k, k)
    sent, received = (np.bincount(end, minlength=n) for end in (layer.source, layer.target))
    sizes, lost = np.bincount(labels), labels[layer.missing[0]] * k + labels[layer.missing[1]]
    pairs = np.outer(sizes, sizes) - np.diag(sizes)
    density = edges / np.maximum(pairs - np.bincount(lost, minlength=k * k).reshape(k, k), 1)
    out, into = (
        x / np.maximum(np.bincount(labels, x) / sizes.clip(1), 1e-9)[labels]
        for x in (sent, received)
    )
    # Degrees move the odds, so that a full bundle stays full.
    odds = density[s, r] * out[layer.target] * into[layer.source]
    return odds / np.maximum(odds + 1 - density[s, r], 1e-9)


def returns_gain(reverse: np.ndarray, chance: np.ndarray) -> float:
    """Return about how many nats the edges gain, if more are returned than by this `chance`."""
    seen = reverse != MISSING
    count, returned, expected = seen.sum(), (reverse >= 0).sum(), chance[seen].sum() + 0.5
    if returned <= expected:
        return 0.0
    others = count - returned
    return (
        float(xlogy(returned, returned / expected) + xlogy(others, others / (count - expected))) / 2
    )


def echo_gain(left: np.ndarray, reverse: np.ndarray) -> float:
    """Return about how many nats these `residuals` gain from those of the reverse edges."""
    there, back = left[reverse >= 0], left[reverse[reverse >= 0]]
    correlation = there @ back / max(there @ there, 1e-300)
    return float(-len(there) / 4 * np.log1p(-(min(max(correlation, 0), 0.999) ** 2)))
