"""What one layer of one fit expects of any pair: its probability of an edge, and its weights.

Each part of the model that changes this wraps the law of the parts within it.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Protocol

import numpy as np

from jwsbm._data.layer import Column, Layer, pair_keys
from jwsbm._model.chances import ABSENT, UNKNOWN, UNWEIGHED, WEIGHED, given_reverse
from jwsbm._results.parameters import AttributeModel, LayerModel, Loops, WeightModel, along
from jwsbm.analysis.pairs import find
from jwsbm.analysis.rates import Edges
from jwsbm.analysis.weights import AboveZero, OfLoops, OfPairs, Routed, WeightLaw, Weights


class Law(Protocol):
    """The predictive of a layer."""

    def probability(self, source: np.ndarray, target: np.ndarray) -> np.ndarray:
        """Return each pair's probability of an edge."""

    def weights(self, name: str) -> WeightLaw:
        """Return the predictive of one kind of weight."""


def law_of(term: Edges, at: int) -> Law:
    """Return the law of the fit's layer number `at`, whose existence term is `term`."""
    inner = term.with_zeros or term
    if not (inner.dyads or term.with_zeros or term.layer.loops):
        return _Plain(term)  # It needs no edges, which a network that was read in parts lacks.
    data = term.fit.network.layers[at]
    law: Law = _InPairs(inner, data, inner is not term) if inner.dyads else _Plain(inner)
    if inner is not term:
        (model,) = inner.layer.weights
        law = _FromCounts(AboveZero(law.weights(model.name), model.posterior.step))
    return law if term.layer.loops is None else _WithLoops(law, term, term.layer.loops, data)


def named(layer: LayerModel, name: str) -> list[WeightModel]:
    """Return a layer's models of one weight. A half of the dyads can have none, or two."""
    return [model for model in layer.weights if model.name == name]


def strengths(layer: Layer, column: Column, n: int) -> np.ndarray:
    """Return the total size of the weights of each vertex's edges."""
    sizes = abs(np.nan_to_num(column.values))
    return np.bincount(layer.source, sizes, n) + np.bincount(layer.target, sizes, n)


def loop_level(model: AttributeModel, layer: Layer, n: int) -> np.ndarray | None:
    """Return the level of each vertex's loop, which follows the weights of its edges."""
    if model.curve is None:
        return None
    return along(model.curve, strengths(layer, _column(layer, model.column.name), n))


def _column(layer: Layer, name: str) -> Column:
    return next(column for column in layer.weights if column.name == name)


@dataclass(frozen=True, eq=False)
class _Plain:
    term: Edges

    def probability(self, source: np.ndarray, target: np.ndarray) -> np.ndarray:
        return self.term.probability(source, target)

    def weights(self, name: str) -> WeightLaw:
        return Weights(self.term, named(self.term.layer, name)[0])


@dataclass(frozen=True, eq=False)
class _FromCounts:
    """A pair is an edge if its count is not 0."""

    counts: AboveZero

    def probability(self, source: np.ndarray, target: np.ndarray) -> np.ndarray:
        return self.counts.probability(source, target)

    def weights(self, name: str) -> WeightLaw:
        return self.counts


@dataclass(frozen=True, eq=False)
class _InPairs:
    """An edge depends on its reverse in the `data`, whose non-edges may be edges of weight 0."""

    term: Edges
    data: Layer
    counts_zeros: bool

    def probability(self, source: np.ndarray, target: np.ndarray) -> np.ndarray:
        one_way, returned = self.term.dyads
        both = returned.probability(source, target)
        there, back = one_way.probability(source, target), one_way.probability(target, source)
        seen = self._reverse(source, target, None)[0]
        return given_reverse(seen, both, there, back, self.term.probability(source, target))

    def weights(self, name: str) -> WeightLaw:
        (one_way, returned), whole = self.term.dyads, _Plain(self.term).weights(name)
        laws, column = [whole] * 4, _column(self.data, name)
        for model in named(one_way.layer, name):
            laws[ABSENT] = Weights(one_way, model)
        if models := named(returned.layer, name):
            laws[UNWEIGHED], given = (Weights(returned, model) for model in models)
            if (curve := given.model.curve) is not None:
                given = replace(given, offset=partial(self._level, curve, column))
            laws[WEIGHED] = given
        return Routed(laws, lambda source, target: self._reverse(source, target, column)[0])

    def _level(
        self, curve: np.ndarray, column: Column, source: np.ndarray, target: np.ndarray
    ) -> np.ndarray:
        return along(curve, self._reverse(source, target, column)[1])

    def _reverse(
        self, source: np.ndarray, target: np.ndarray, column: Column | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return what was seen of each pair's reverse, and its weight in this column."""
        keys, (edges, order, missing) = (
            pair_keys(target, source, self.term.fit.network.n),
            self._keys,
        )
        place = find(edges, keys)
        x = np.zeros(len(keys))
        if column is not None:
            x[place >= 0] = column.values[order[place[place >= 0]]]
        seen = np.where(np.isnan(x), UNWEIGHED, WEIGHED)
        seen[(place < 0) & (not self.counts_zeros)] = ABSENT
        seen[find(missing, keys) >= 0] = UNKNOWN
        return seen, x

    @cached_property
    def _keys(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        n = self.term.fit.network.n
        order = np.argsort(keys := pair_keys(self.data.source, self.data.target, n))
        return keys[order], order, np.sort(pair_keys(*self.data.missing, n))


@dataclass(frozen=True, eq=False)
class _WithLoops:
    others: Law
    term: Edges
    loops: Loops
    data: Layer

    def probability(self, source: np.ndarray, target: np.ndarray) -> np.ndarray:
        found, loop = self.others.probability(source, target), source == target
        found[loop] = self.term.mu[source[loop]] @ self.loops.probability
        return found

    def weights(self, name: str) -> WeightLaw:
        others = self.others.weights(name)
        for model in (one for one in self.loops.weights if one.column.name == name):
            level = loop_level(model, self.data, self.term.fit.network.n)
            own = OfLoops(self.term, model, None if level is None else _of_source(level))
            return Routed([others, own], lambda source, target: 1 * (source == target))
        return others


def _of_source(values: np.ndarray) -> OfPairs:
    return lambda source, _: values[source]
