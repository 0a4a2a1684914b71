"""Goodness of fit: does the network look like those that its fit draws?"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jwsbm._data.correlations import look_of, matrix_of
from jwsbm._data.layer import Layer
from jwsbm._data.network import Network
from jwsbm._data.returns import reverses, share_returned
from jwsbm._results.fit import FitData
from jwsbm.analysis.checks import generator, require, require_whole
from jwsbm.analysis.pairs import edge_keys, find, missing_keys
from jwsbm.analysis.rates import Edges
from jwsbm.analysis.replicates import from_fit
from jwsbm.analysis.table import aligned
from jwsbm.analysis.triangles import wedges

_LEVEL = 0.05
_MOST_SERIES = 200  # whose eigenvalues are found for each sample
_GRID = np.linspace(0, 1, 201)


class Check(NamedTuple):
    """One statistic, the range of the middle 95% of the samples, and how rare the observed one is.

    The "shape" of a quantity is the Kolmogorov–Smirnov distance from its mean distribution.
    """

    layer: str
    quantity: str
    statistic: str
    observed: float
    low: float
    high: float
    p_value: float


@dataclass(frozen=True, repr=False)
class Goodness:
    """The result of `goodness_of_fit`. It prints as a table."""

    checks: tuple[Check, ...]
    samples: int

    @property
    def misfits(self) -> tuple[Check, ...]:
        """The checks with a p-value below 0.05."""
        return tuple(check for check in self.checks if check.p_value < _LEVEL)

    def to_dict(self) -> dict[str, Any]:
        """Return everything as JSON data."""
        return {"samples": self.samples, "checks": [check._asdict() for check in self.checks]}

    def __repr__(self) -> str:
        rows = [["Quantity", "Statistic", "Observed", "95% of samples", "p", ""]]
        layers = len({check.layer for check in self.checks}) > 1
        for layer, quantity, statistic, observed, low, high, p in self.checks:
            figures = [
                f"{observed:.4g}",
                f"{low:.4g} to {high:.4g}",
                f"{p:.2f}",
                "*" * (p < _LEVEL),
            ]
            rows.append([f"{layer}: " * layers + quantity, statistic, *figures])
        count = f"{len(self.misfits)} of {len(self.checks)} statistics"
        verdict = f"{count} (*) are unlike those of {self.samples} networks drawn from the fit."
        return "\n".join([*aligned(rows, 2), "", verdict])


def goodness_of_fit(fit: FitData, samples: int = 100, seed: int = 0) -> Goodness:
    """Compare the network's degrees, strengths and weights with those of samples from its fit.

    Each has its mean, standard deviation, greatest value and shape checked; text has only its
    shape. So are the ways in which pairs depend on each other: triangles, returned edges and their
    weights, and the least eigenvalue of correlations. Pairs that are missing from the network are
    removed from the samples too, and so is the share of the weights that are gaps.

    >>> import jwsbm
    >>> matrix = np.random.default_rng(0).lognormal(size=(20, 20))
    >>> result = goodness_of_fit(jwsbm.fit(matrix, k=2, weights="normal"))
    >>> ("weight", "shape") in [(check.quantity, check.statistic) for check in result.misfits]
    True
    """
    require(isinstance(fit, FitData), "fit", type(fit).__name__, "the result of jwsbm.fit")
    require_whole("samples", samples, 2)
    rng, terms = generator(seed), [Edges(fit, layer) for layer in fit.layers]
    observed = _quantities(rng, fit, fit.network)
    grids = {key: np.quantile(x, _GRID, method="nearest") for key, x in observed.items() if len(x)}
    rows = {key: [_summary(observed[key], grid)] for key, grid in grids.items()}
    as_correlations = fit.factors is not None or any(look_of(fit.network)[:2])
    patterns = [_patterns(rng, fit, fit.network, as_correlations)]
    for _ in range(samples):
        drawn = _quantities(rng, fit, network := from_fit(rng, fit, terms))
        patterns.append(_patterns(rng, fit, network, as_correlations))
        for key, grid in grids.items():
            rows[key].append(_summary(drawn[key], grid))
    checks = []
    for (at, quantity, text), own in rows.items():
        table, name = np.array(own), fit.layers[at].name
        for statistic, x in zip(("mean", "sd", "greatest"), table.T, strict=False):
            checks += [] if text else [_check(name, quantity, statistic, x, _two_sided(x))]
        x = np.abs(table[:, 3:] - table[:, 3:].mean(0)).max(1)
        checks.append(_check(name, quantity, "shape", x, (x >= x[0]).mean()))
    for at, quantity, statistic in patterns[0]:
        x = np.array([one[at, quantity, statistic] for one in patterns])
        checks.append(_check(fit.layers[at].name, quantity, statistic, x, _two_sided(x)))
    return Goodness(tuple(checks), samples)


def _two_sided(x: np.ndarray) -> float:
    """Return how rare the first value is among them all."""
    return min(2 * min((x >= x[0]).mean(), (x <= x[0]).mean()), 1)


def _patterns(
    rng: np.random.Generator, fit: FitData, network: Network, as_correlations: bool
) -> dict[tuple[int, str, str], float]:
    """Return the ways in which pairs depend on each other, by layer, quantity and statistic."""
    found = {}
    for at, (drawn, data) in enumerate(zip(network.layers, fit.network.layers, strict=True)):
        seen = find(np.sort(missing_keys(network, data)), edge_keys(network, drawn)) < 0
        weights = tuple(column.take(seen) for column in drawn.weights)
        layer = Layer(drawn.source[seen], drawn.target[seen], weights, data.missing)
        if fit.layers[at].rate_posterior is not None and not network.bipartite:
            closed = wedges(rng, network, layer, data.missing)[2]
            found[at, "triangles", "closed share"] = float(closed.sum() / max(len(closed), 1))
            if network.directed:
                found[at, "edges", "share returned"] = share_returned([layer], network.n)
        numeric = [one.name for one in fit.layers[at].weights if one.categories is None]
        for column in (one for one in weights if network.directed and one.name in numeric):
            whose = f" ({column.name})" * (len(fit.layers[at].weights) > 1)
            echo = _echo(column.values, reverses(layer, network.n))
            found[at, f"weight{whose}", "correlation with reverse"] = echo
        if as_correlations:
            matrix = np.nan_to_num(matrix_of(layer, network.n, _MOST_SERIES))
            found[at, "correlations", "least eigenvalue"] = 1 + np.linalg.eigvalsh(matrix)[0]
    return found


def _echo(x: np.ndarray, reverse: np.ndarray) -> float:
    """Return the rank correlation of the returned edges' weights with those of their reverses."""
    both = np.flatnonzero((reverse >= 0) & ~np.isnan(x + x[reverse.clip(0)]))
    ordered = np.sort(x[both])
    there, back = (
        sum(np.searchsorted(ordered, x[rows], side) for side in ("left", "right")) - len(both)
        for rows in (both, reverse[both])
    )
    return float(np.dot(1.0 * there, back) / max(np.dot(1.0 * there, there), 1))


def _check(layer: str, quantity: str, statistic: str, x: np.ndarray, p: float) -> Check:
    low, high = np.quantile(x[1:], [_LEVEL / 2, 1 - _LEVEL / 2], method="nearest").tolist()
    return Check(layer, quantity, statistic, float(x[0]), low, high, float(p))


def _summary(x: np.ndarray, grid: np.ndarray) -> np.ndarray:
    """Return the mean, s.d. and maximum, then the shares below and up to each point of the grid."""
    x = np.sort(x) if len(x) else np.zeros(1)
    shares = np.r_[np.searchsorted(x, grid, "left"), np.searchsorted(x, grid, "right")] / len(x)
    unit = np.abs(x).max() or 1  # a heavy tail can draw weights whose squares overflow
    return np.r_[unit * (x / unit).mean(), unit * (x / unit).std(), x[-1], shares]


def _quantities(
    rng: np.random.Generator, fit: FitData, network: Network
) -> dict[tuple[int, str, bool], np.ndarray]:
    """Return the values to compare, by layer, name and whether they are codes of text."""
    found = {}
    for at, (layer, data) in enumerate(zip(network.layers, fit.network.layers, strict=True)):
        keys = edge_keys(network, layer)
        seen = find(np.sort(missing_keys(network, data)), keys) < 0
        if fit.layers[at].rate_posterior is not None:
            for way, sums in _by_vertex(network, layer, seen).items():
                found[at, f"{way}degree", False] = sums
        for model in fit.layers[at].weights:
            x, real = (
                next(c.values for c in own.weights if c.name == model.name) for own in (layer, data)
            )
            gaps = (
                np.isnan(x)
                if layer is data
                else rng.random(len(x)) < np.isnan(real).sum() / max(len(real), 1)
            )
            known = seen & ~gaps
            whose = f" ({model.name})" * (len(fit.layers[at].weights) > 1)
            found[at, f"weight{whose}", model.categories is not None] = x[known]
            if model.categories is None:
                for way, sums in _by_vertex(network, layer, np.where(known, x, 0)).items():
                    found[at, f"{way}strength{whose}", False] = sums
    return found


def _by_vertex(network: Network, layer: Layer, values: np.ndarray) -> dict[str, np.ndarray]:
    out, into = (np.bincount(end, values, network.n) for end in (layer.source, layer.target))
    if network.bipartite:
        return {"row ": out[: network.rows], "column ": into[network.rows :]}
    return {"out-": out, "in-": into} if network.directed else {"": out + into}
