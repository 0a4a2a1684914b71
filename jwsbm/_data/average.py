"""The layers' ranks on common pairs, and their mean: a network in which no layer outweighs another.

A pair's *score* in a layer is the rank of its weight among the layer's observed pairs, as a share
of them. A non-edge weighs 0, and the scores are shifted so that a weight of 0 scores 0.
"""

from collections.abc import Sequence

import numpy as np

from jwsbm._data.layer import Column, Layer, key_pairs, pair_keys
from jwsbm.errors import InputError


class Pool:
    """The pairs that are an edge or missing in any layer, with the sums of their scores.

    Every other pair scores 0 in every layer, and is not stored.
    """

    def __init__(self, layers: Sequence[Layer], n: int, pairs: int) -> None:
        self._n, self._pairs, self.keys = n, max(pairs, 1), np.zeros(0, np.int64)
        for layer in layers:
            if not can_be_ranked(layer):
                raise InputError(
                    f"Layer {layer.name!r} has several weights on an edge, or text, which cannot "
                    "be ranked. Pick one of numbers with --weight-column (weight=)."
                )
            own = np.r_[pair_keys(layer.source, layer.target, n), pair_keys(*layer.missing, n)]
            if len(new := own[np.r_[self.keys, -1][np.searchsorted(self.keys, own)] != own]):
                self.keys = np.sort(np.r_[self.keys, new])
        self.total, self.seen = np.zeros((2, len(self.keys)))
        self.linked = np.zeros(len(self.keys), bool)
        self._variances = []
        for layer in layers:
            scores = self.scores(layer)
            self.seen += ~np.isnan(scores)
            scores[np.isnan(scores)] = 0
            self.total += scores
            self._variances.append(self._variance(scores))
            self.linked[self._rows(layer.source, layer.target)] = True

    def scores(self, layer: Layer) -> np.ndarray:
        """Return a layer's score of each stored pair, or NaN where the pair is missing."""
        weights = layer.weights[0].values if layer.weights else np.ones(len(layer.source))
        observed = self._pairs - len(layer.missing[0])
        _, place, counts = np.unique(np.r_[weights, 0], return_inverse=True, return_counts=True)
        counts[place[-1]] += observed - len(weights) - 1
        ranks = (np.cumsum(counts) - counts / 2)[place]
        scores = np.zeros(len(self.keys))
        scores[self._rows(layer.source, layer.target)] = (ranks[:-1] - ranks[-1]) / max(observed, 1)
        scores[self._rows(*layer.missing)] = np.nan
        return scores

    def mean(self) -> Layer:
        """Return the mean scores as a layer. A pair is missing if no layer observed it."""
        mean = Column("mean rank", self.total[self.linked] / self.seen[self.linked])
        ends = (key_pairs(self.keys[rows], self._n) for rows in (self.linked, self.seen == 0))
        return Layer(*next(ends), (mean,), next(ends))

    def agreement(self) -> float:
        """Return the mean covariance of two layers' scores, over the mean variance of one."""
        own = sum(self._variances)
        return (self._variance(self.total) - own) / ((len(self._variances) - 1) * own or 1)

    def _variance(self, scores: np.ndarray) -> float:
        return float((scores**2).sum() / self._pairs - (scores.sum() / self._pairs) ** 2)

    def _rows(self, source: np.ndarray, target: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.keys, pair_keys(source, target, self._n))


def can_be_ranked(layer: Layer) -> bool:
    """Return whether each edge has one number for its weight, or none."""
    return len(layer.weights) <= 1 and all(c.categories is None for c in layer.weights)
