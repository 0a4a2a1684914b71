"""One layer and one kind of weight of a fit, as the plots need them."""

from typing import Any, NamedTuple

import numpy as np

from jwsbm._data.layer import Layer
from jwsbm._results.fit import FitData
from jwsbm._results.parameters import LayerModel, WeightModel
from jwsbm.analysis.pairs import position
from jwsbm.plot.scales import Scale
from jwsbm.plot.scene import short


class View(NamedTuple):
    """A layer's data and model. `values` and `weight` are None where it has no weights."""

    fit: FitData
    data: Layer
    model: LayerModel
    weight: WeightModel | None
    values: np.ndarray | None

    @classmethod
    def of(cls, fit: FitData, layer: Any = None, weight: Any = None) -> "View":
        """Choose the layer and the weight by name or number. None is the first."""
        at = position(fit.layers, layer, "layer")
        data, model = fit.network.layers[at], fit.layers[at]
        if not model.weights and weight is None:
            return cls(fit, data, model, None, None)
        own = model.weights[position(model.weights, weight, "weight")]
        column = next(column for column in data.weights if column.name == own.name)
        return cls(fit, data, model, own, column.values)

    @property
    def name(self) -> str:
        """The weight's name."""
        return short(self.weight.name) if self.weight else ""

    @property
    def where(self) -> str:
        """The end of a title: the layer, if there are several."""
        return f", layer {short(self.model.name, 20)}" if len(self.fit.layers) > 1 else ""

    @property
    def down(self) -> np.ndarray:
        """The groups along the rows of a matrix."""
        return np.flatnonzero(self.fit.group_sides == 0)

    @property
    def across(self) -> np.ndarray:
        """The groups along its columns."""
        return np.flatnonzero(self.fit.group_sides == self.fit.network.bipartite)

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

    def typical(self) -> tuple[np.ndarray, Scale, str]:
        """Return each bundle's mean weight or likeliest category, a scale, and a name for it."""
        assert self.weight is not None and self.values is not None
        some, categories = self.weight.count >= 0.5, self.weight.categories
        if categories is None:
            mean = np.where(some, self.weight.mean, np.nan)
            # Antisymmetric weights cancel within a group, up to rounding.
            mean[np.abs(mean) < 1e-9 * np.abs(mean[some]).max(initial=0)] = 0
            return mean, Scale.of(mean[self.bundles]), f"mean {self.name}"
        codes = np.arange(len(categories))[:, None]
        best = self.weight.posterior.log_density(codes, np.arange(some.size)).argmax(0)
        scale = Scale.of_categories(categories, self.values)
        return np.where(some, best.reshape(some.shape), np.nan), scale, f"likeliest {self.name}"


def spaced(places: Any, texts: Any, gap: float) -> list[tuple[float, str]]:
    """Return the labels that stand at least `gap` after the one before."""
    kept: list[tuple[float, str]] = []
    for place, text in zip(places, texts, strict=True):
        if not kept or place - kept[-1][0] >= gap:
            kept.append((float(place), str(text)))
    return kept
