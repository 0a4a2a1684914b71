"""The ways in which a fit may describe its data badly, and so make groups that are not there.

Each check takes one pass over the edges or a sample of them. What the fit has already compared by
the evidence is not checked again.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from jwsbm._data.correlations import look_of
from jwsbm._data.layer import Layer
from jwsbm._data.returns import MISSING, reverses
from jwsbm._results.fit import FitData
from jwsbm._results.parameters import WeightModel
from jwsbm.analysis.rates import Edges
from jwsbm.analysis.residuals import (
    Ends,
    echo_gain,
    plain_scale,
    residuals,
    returns_gain,
    strengths_gain,
    tails_gain,
)
from jwsbm.analysis.triangles import wedges
from jwsbm.families import free_shape, lognormal, negative_binomial, normal, poisson, screen

_MOST_LAYERS = 3  # to check; like layers are alike in these ways
_SAMPLE = 20_000  # edges, which tell a gain to within a tenth of the least that counts
# A misfit counts if it is beyond chance, and as large as the gains that pay for further groups.
_SURE, _LARGE = 20.0, 0.01  # nats in all, and nats an edge
_MANY_TRIANGLES = (
    1.5,
    0.05,
)  # times the share of closed wedges that the fit expects, and more than it


def misfits(fit: FitData) -> list[str]:
    """Return a sentence for each kind of misfit, with what to try. One group needs none."""
    if not fit.has_structure or fit.factors is not None:
        return []
    if (look := look_of(fit.network)).sure:
        kind = "Fisher's z of correlations" if look.fisher else "correlations"
        return [
            f"The weights look like {kind}, which depend on each other, and this model finds "
            "groups even in those of noise. Try weights='correlation' (--weights correlation)."
        ]
    found: dict[str, str] = {}
    for layer, model in zip(fit.network.layers[:_MOST_LAYERS], fit.layers, strict=False):
        if len(layer.source):
            found = dict(_of_layer(Edges(fit, model), layer)) | found
    return list(found.values())


def _of_layer(term: Edges, layer: Layer) -> Iterator[tuple[str, str]]:
    fit, edges = term.fit, len(layer.source)
    by_labels = fit.shares is None and fit.mu_by_time is None and fit.alpha != 1
    models = (
        term.layer.weights if by_labels and not (term.layer.with_zeros or term.layer.joint) else ()
    )
    columns = [_Weights(fit, layer, one) for one in models if _is_on_a_line(one)]
    for column in columns:
        if _counts(column.shape_gain(), edges):
            yield (
                "shape",
                (
                    f"The {column.model.family} family describes the weights badly, so some "
                    "groups may only gather unusual weights. Try weights='auto' (--weights auto)."
                ),
            )
        if "strength_corrected" not in fit.comparisons and _counts(column.strengths_gain(), edges):
            yield (
                "strengths",
                (
                    "Vertices of one group differ in the size of their weights, so some groups "
                    "may be only classes of size. Try strength_corrected=True "
                    "(--strength-corrected)."
                ),
            )
    is_unchecked = (
        fit.network.directed and not fit.reciprocal and "reciprocal" not in fit.comparisons
    )
    if is_unchecked and _counts(_reciprocity_gain(term, layer, columns), edges):
        yield (
            "returned",
            (
                "The two directions of a pair agree more than the groups account for, which makes "
                "further groups. Try reciprocal=True (--reciprocal)."
            ),
        )
    if term.layer.rate_posterior is not None and not fit.network.bipartite and fit.alpha != 0:
        yield from (("triangles", sentence) for sentence in _of_triangles(term, layer))


def _is_on_a_line(model: WeightModel) -> bool:
    return model.posterior.family.has_level and model.posterior.family.domain != "circle"


def _counts(gain: float, edges: int) -> bool:
    return gain > max(_SURE, _LARGE * edges)


@dataclass(frozen=True, eq=False)
class _Weights:
    """One kind of weight, on the edges that have it."""

    fit: FitData
    layer: Layer
    model: WeightModel

    @property
    def _values(self) -> np.ndarray:
        return next(one.values for one in self.layer.weights if one.name == self.model.name)

    def _rows(self, most: int | None = None) -> np.ndarray:
        rows = np.flatnonzero(~np.isnan(self._values))
        return rows if most is None else rows[:: len(rows) // most + 1]

    def _at(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        """Return some weights in steps, with their bundles and their levels."""
        ends, step = (self.layer.source[rows], self.layer.target[rows]), self.model.posterior.step
        groups = self.fit.labels[np.stack(ends)]
        r, s = groups if self.fit.network.directed else np.sort(groups, 0)
        x = self._values[rows] if step == 1 else np.rint(self._values[rows] / step)
        return x, r * len(self.fit.sizes) + s, self.model.level(*ends)

    def left(self) -> np.ndarray:
        """Return each edge's residual, or 0 for a gap."""
        x, bundle, level = self._at(rows := self._rows())
        found = np.zeros(len(self._values))
        found[rows] = residuals(
            plain_scale(self.model.posterior.encoding, x, level, bundle), bundle
        )
        return found

    def strengths_gain(self) -> float:
        """Return about how many nats strengths would gain."""
        if self.model.levels is not None:
            return 0.0
        network, rows = self.fit.network, self._rows()
        ends = Ends(self.layer.source[rows], self.layer.target[rows], network.n, network.directed)
        return strengths_gain(self.left()[rows], ends)

    def shape_gain(self) -> float:
        """Return about how many nats a more flexible family would gain, unless one has competed."""
        encoding = self.model.posterior.encoding
        family, is_whole = encoding.family, encoding.dequantised or encoding.family.discrete
        asked = self.fit.options.get("weights")
        if not family.built_in or family.free or family.members or asked == "auto":
            return 0.0
        if any(name.startswith("free") for name in self.model.evidence_by_family):
            return 0.0
        x, bundle, level = self._at(self._rows(_SAMPLE))
        gains = [0.0]
        if family in (normal, lognormal):
            gains.append(tails_gain(plain_scale(encoding, x, level, bundle), bundle))
        if len(np.unique(x)) > 2 and (level is None or family is poisson):
            rival = free_shape if level is None else negative_binomial
            own, other = (screen([one], x, bundle, level, is_whole)[0] for one in (family, rival))
            gains.append(other.log_evidence - own.log_evidence)
        return max(gains) * len(self._rows()) / len(x)


def _reciprocity_gain(term: Edges, layer: Layer, columns: list[_Weights]) -> float:
    reverse = reverses(layer, term.fit.network.n)
    gain = sum(echo_gain(column.left(), reverse) for column in columns)
    if term.fit.alpha == 0 or (reverse == MISSING).all():
        return gain
    stride = len(reverse) // _SAMPLE + 1
    chance = term.probability(layer.target[::stride], layer.source[::stride])
    return gain + stride * returns_gain(reverse[::stride], chance)


def _of_triangles(term: Edges, layer: Layer) -> Iterator[str]:
    network = term.fit.network
    first, second, closed = wedges(np.random.default_rng(0), network, layer, layer.missing)
    if not len(closed):
        return
    chance = term.probability(first, second)
    if network.directed:
        chance = 1 - (1 - chance) * (1 - term.probability(second, first))
    seen, expected, (times, more) = closed.mean(), chance.mean(), _MANY_TRIANGLES
    # Wedges overlap, so they say no more than the edges do.
    gain = returns_gain(np.where(closed, 0, -1), chance) * min(len(layer.source) / len(closed), 1)
    if seen > max(times * expected, expected + more) and gain > _SURE:
        yield (
            f"{seen:.0%} of the pairs with a common neighbour are linked, where the groups account "
            f"for {expected:.0%}. Such triangles come from nearness or shared events, and make "
            "many small groups. Try positions= if there are any, or nested=True (--nested) for the "
            "broad groups."
        )
