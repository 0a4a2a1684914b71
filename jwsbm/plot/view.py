"""One layer, one kind of weight and one level of a fit, as the plots need them."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jwsbm._data.layer import Layer
from jwsbm._results.fit import FitData
from jwsbm._results.parameters import LayerModel, WeightModel
from jwsbm.analysis.pairs import position
from jwsbm.errors import InputError
from jwsbm.plot.attributes import Paint, chosen
from jwsbm.plot.order import Level, levels
from jwsbm.plot.scales import Scale
from jwsbm.plot.scene import short


class View(NamedTuple):
    """A layer's data and model. `values` and `weight` are None where it has no weights."""

    fit: FitData
    data: Layer
    model: LayerModel
    weight: WeightModel | None
    values: np.ndarray | None
    level: int = 0
    paint: Paint | None = None
    renamed: list[str] | None = None

    @classmethod
    def of(cls, fit: FitData, layer: Any = None, weight: Any = None, level: int = 0) -> "View":
        """Choose the layer and the weight by name or number. None is the first."""
        count = len(fit.hierarchy)
        if not (hasattr(level, "__index__") and -count <= level < count):
            levels_are = f"levels 0 to {count - 1}" if count > 1 else "only level 0"
            cure = "Give one of them." if count > 1 else "Fit with nested=True for more."
            raise InputError(f"There is no level {level!r}: the fit has {levels_are}. {cure}")
        at = position(fit.layers, layer, "layer")
        data, model = fit.network.layers[at], fit.layers[at]
        if fit.mu_by_time is not None:
            fit = replace(fit, mu=fit.mu_by_time[at])
        if not model.weights and weight is None:
            return cls(fit, data, model, None, None, level % count)
        own = model.weights[position(model.weights, weight, "weight")]
        column = next(column for column in data.weights if column.name == own.name)
        return cls(fit, data, model, own, column.values, level % count)

    def showing(self, attributes: Any, colour: str | None, names: str | None) -> "View":
        """Return the view with its vertices coloured and named by attributes."""
        paint, renamed = chosen(self.fit, attributes, colour, names)
        return self._replace(paint=paint, renamed=renamed)

    @property
    def names(self) -> list[Any]:
        """What the vertices are called in a picture."""
        return self.renamed or self.fit.names

    @property
    def name(self) -> str:
        """The weight's name."""
        return short(self.weight.name) if self.weight else ""

    @property
    def where(self) -> str:
        """The end of a title: the layer, if there are several."""
        return f", layer {short(self.model.name, 20)}" if len(self.fit.layers) > 1 else ""

    @property
    def at(self) -> str:
        """A part of a title: the level, if there are several."""
        return f", level {self.level}" if len(self.fit.hierarchy) > 1 else ""

    @property
    def groups(self) -> Level:
        """The level's groups."""
        return levels(self.fit)[self.level]

    @property
    def down(self) -> np.ndarray:
        """The groups along the rows of a matrix, in order."""
        order = self.groups.order
        return order[self.groups.sides[order] == 0]

    @property
    def across(self) -> np.ndarray:
        """The groups along its columns."""
        order = self.groups.order
        return order[self.groups.sides[order] == self.fit.network.bipartite]

    @property
    def axis_labels(self) -> tuple[str, str]:
        """What the rows and the columns are."""
        if self.fit.network.bipartite:
            return "group on the first side", "group on the second side"
        return ("from group", "to group") if self.fit.network.directed else ("group", "group")

    @property
    def bundles(self) -> tuple[np.ndarray, np.ndarray]:
        """The two groups of each distinct bundle."""
        r, s = (part.ravel() for part in np.meshgrid(self.down, self.across, indexing="ij"))
        once = self.fit.network.directed | (r <= s)
        return r[once], s[once]

    @property
    def edges(self) -> np.ndarray:
        """The expected number of edges in each bundle."""
        return self._pooled(self.model.edges)

    @property
    def density(self) -> np.ndarray:
        """The share of each bundle's observed pairs that are edges; NaN where it has no pair."""
        pairs = self._pooled(self.model.pairs)
        return np.clip(self.edges / np.where(pairs > 0.01, pairs, np.nan), 0, 1)

    @property
    def weighted(self) -> bool:
        """Whether the weights differ, and so are worth a colour."""
        if self.values is None or not len(self.values):
            return False
        return bool(np.fmin.reduce(self.values) < np.fmax.reduce(self.values))

    @property
    def complete(self) -> bool:
        """Whether every pair is an edge with a number, so that only the weights say anything."""
        numeric = self.weight is not None and self.weight.categories is None
        return numeric and self.model.rate_posterior is None

    def vertex_order(self) -> np.ndarray:
        """Return the vertices in the order of their finest groups, any colours, and degrees."""
        place, painted = (
            np.argsort(levels(self.fit)[0].order),
            self.paint[1:2] if self.paint else (),
        )
        degree = degrees([self.data], self.fit.network.n)
        return np.lexsort((-degree, *painted, place[self.fit.labels]))

    def strength(self) -> tuple[np.ndarray, str]:
        """Return what makes a bundle large, and a name for it."""
        if self.complete:
            return self.edges * np.abs(np.nan_to_num(self.typical()[0])), "total weight"
        return self.edges, "edges"

    def typical(self) -> tuple[np.ndarray, Scale, str]:
        """Return each bundle's mean weight or likeliest category, a scale, and a name for it."""
        assert self.weight is not None and self.values is not None
        weight, count = self.weight, self._pooled(self.weight.count)
        some = count >= 0.5
        if weight.categories is None:
            mean = self._pooled(weight.count * np.nan_to_num(weight.mean))
            mean = mean / np.where(some, count, np.nan)
            # Antisymmetric weights cancel within a group, up to rounding.
            mean[np.abs(mean) < 1e-9 * np.abs(mean[some]).max(initial=0)] = 0
            return mean, Scale.of(mean[self.bundles]), f"mean {self.name}"
        codes = np.arange(len(weight.categories))[:, None]
        shares = np.exp(weight.posterior.log_density(codes, np.arange(weight.count.size)))
        counts = [self._pooled(weight.count * own.reshape(weight.count.shape)) for own in shares]
        scale = Scale.of_categories(weight.categories, self.values)
        return np.where(some, np.argmax(counts, 0), np.nan), scale, f"likeliest {self.name}"

    def _pooled(self, sums: np.ndarray) -> np.ndarray:
        return self.groups.pooled(sums, self.fit.network.directed)


def degrees(layers: Iterable[Layer], n: int) -> np.ndarray:
    """Return each vertex's number of edges."""
    ends = (end for layer in layers for end in (layer.source, layer.target))
    return sum((np.bincount(end, minlength=n) for end in ends), np.zeros(n, int))


def spaced(places: Any, texts: Any, gap: float) -> list[tuple[float, str]]:
    """Return the labels that stand at least `gap` after the one before."""
    kept: list[tuple[float, str]] = []
    for place, text in zip(places, texts, strict=True):
        if not kept or place - kept[-1][0] >= gap:
            kept.append((float(place), str(text)))
    return kept
