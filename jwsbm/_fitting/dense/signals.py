"""The model's channels as standardised matrices, from which starts and splits are made."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from jwsbm._data.hosts import Hosts
from jwsbm._fitting import constants as c
from jwsbm._model.assembly import Assembly
from jwsbm._model.terms import Channel
from jwsbm.inference.starts import CLIPPED


class Signal(NamedTuple):
    """A matrix of edges (rank 0), or of their first or a further statistic (rank 1 or 2).

    An undirected edge has one cell, as a directed one does. `counts` marks the edges that it
    covers. Its `emphasis` is 0 where the model ignores it.
    """

    cells: Channel
    counts: Channel
    rank: int
    emphasis: float


class Signals:
    """The evidence on groups, in a form that knows no family. Each host has its own cells."""

    def __init__(self, assembly: Assembly, alpha: float | None, degree_corrected: bool) -> None:
        self._assembly, self.degree_corrected = assembly, degree_corrected
        self._on_edges, self._on_weights = (1.0, 1.0) if alpha is None else (alpha, 1 - alpha)
        self.n, self.directed = assembly.model.n, assembly.model.directed
        self.sides = np.asarray(assembly.model.sides)
        self.hosts = assembly.hosts

    @cached_property
    def all(self) -> list[Signal]:
        """The signals that the model attends to."""
        layers = [list(self._of_layer(at)) for at in range(len(self._assembly.layers))]
        if len(layers) > c.MOST_LAYERS and len({len(layer) for layer in layers}) == 1:
            pooled = [_pooled(alike) for alike in zip(*layers, strict=True)]
            layers = [pooled, *layers[: c.MOST_LAYERS - 1]]
        return [signal for layer in layers for signal in layer if signal.emphasis > 0]

    @cached_property
    def attributes(self) -> np.ndarray:
        """The vertex attributes' statistics, standardised."""
        model = self._assembly.model
        return _scores(model.columns[:, 1 + 2 * model.outer :])

    @cached_property
    def totals(self) -> np.ndarray:
        """Each vertex's log degree and mean of each statistic, in each direction, standardised."""
        columns = [np.zeros(self.n)]

        def at_ends(cells: Channel) -> list[np.ndarray]:
            out, into = (
                self.hosts.total(np.bincount(end, cells.values, self.n)) for end in cells[:2]
            )
            return [out, into] if self.directed else [out + into]

        for signal in self.all:
            for sums, degrees in zip(at_ends(signal.cells), at_ends(signal.counts), strict=True):
                if signal.rank > 0:
                    columns.append(sums / (degrees + 0.5))
                elif not self.degree_corrected:
                    columns.append(np.log1p(degrees))
        return np.hstack([_scores(np.stack(columns, 1)), self.attributes])

    def _of_layer(self, at: int) -> Iterator[Signal]:
        layer, channels = self._assembly.layers[at], self._assembly.channels
        counts = channels[layer.edges]
        edges, exists = counts, layer.existence
        if exists is not None and exists.reweighted is not None:
            edges = Channel(*exists.edges, exists.reweighted.edges)
            edges = blended([edges, exists.reweighted.pairs], [1, -exists.density])
        yield Signal(edges, counts, 0, self._on_edges**0.5 * (exists is not None))
        for term in layer.weights:
            earlier: list[np.ndarray] = []
            for index in dict.fromkeys(term.rows):
                values = _standardised(channels[index].values, earlier, self.hosts)
                if values is not None:
                    cells = channels[index]._replace(values=values)
                    yield Signal(cells, counts, 2 if earlier else 1, self._on_weights**0.5)
                    earlier.append(values)


def blended(matrices: Sequence[Channel], factors: Sequence[float]) -> Channel:
    """Return a weighted sum of matrices. Where they list different pairs, a pair may repeat."""
    pairs = zip(matrices, factors, strict=True)
    values = [np.multiply(cells.values, factor, dtype=np.float32) for cells, factor in pairs]
    if all(cells.source is matrices[0].source for cells in matrices):
        return matrices[0]._replace(values=sum(values))
    source, target, _ = zip(*matrices, strict=True)
    return Channel(*map(np.concatenate, (source, target, values)))


def _scores(columns: Any) -> np.ndarray:
    return ((columns - columns.mean(0)) / (columns.std(0) + 1e-6)).astype(np.float32)


def _pooled(alike: tuple[Signal, ...]) -> Signal:
    shares = [1 / len(alike)] * len(alike)
    cells = blended([signal.cells for signal in alike], shares)
    counts = blended([signal.counts for signal in alike], shares)
    return Signal(cells, counts, alike[0].rank, max(signal.emphasis for signal in alike))


def _standardised(values: np.ndarray, earlier: list[np.ndarray], hosts: Hosts) -> np.ndarray | None:
    """Return what is new in a statistic, with its outliers reined in; None if nothing is."""
    sample, mean = hosts.sample(values, c.SAMPLED_WEIGHTS), hosts.mean
    if not len(sample) or not hosts.any((values != sample[0]).any()):
        return None
    # Clipping at quantiles first keeps one huge weight from flattening all the others.
    low, high = np.quantile(sample, [c.TAILS, 1 - c.TAILS], method="nearest")
    values = np.clip(values, low, high) if low < high else values
    values = values - mean(values)
    values = (values / mean(values**2) ** 0.5).astype(np.float32)
    for other in earlier:
        values -= other * (mean(values * other) / mean(other**2))
    spread = (mean(values**2) - mean(values) ** 2) ** 0.5
    return np.clip(values / spread, -CLIPPED, CLIPPED) if spread > c.NOTHING_NEW else None
