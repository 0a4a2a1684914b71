"""The random numbers of a draw. They steer the moves to what has moved in the warm-up.

None of them depends on a chain's present labels, so any choice here leaves the posterior as it is.
"""

from collections import Counter

import numpy as np

from jwsbm._fitting.chains import movers
from jwsbm._fitting.chains.moves import Plan
from jwsbm.search.graph import Graph

_LIKED = 0, 0, 1, 1, 2  # the ranks, in the fit's memberships, of the groups that give companions
_FEW_STEPS, _MOST_ROUNDS = 512, 8  # a draw of fewer moves costs mostly overhead, so they repeat
_GROUPS_A_PROPOSAL = 16  # merges and splits by scans then take about a third of the time
_AGAIN = 0.25  # the share of proposals that keep K. They cost the most, and seldom succeed


class Planner:
    """Draws plans for some chains, and learns from their moves what is worth offering."""

    def __init__(
        self, graph: Graph, mu: np.ndarray, chains: int, sweeps: float, rng: np.random.Generator
    ) -> None:
        (n, k), self._chains, self._rng, self._graph = mu.shape, chains, rng, graph
        self._single = movers.of_vertices(graph)
        self.window = movers.window_of(self._single)
        self._sides, labels = np.asarray(graph.model.sides)[:n], mu.argmax(1)
        self._side_sizes = np.bincount(self._sides)
        self._members, self._sizes = np.argsort(labels, kind="stable"), np.bincount(labels, None, k)
        self._liked, left = np.empty((n, max(_LIKED) + 1), np.int32), mu * (self._sizes > 0)
        for rank in range(self._liked.shape[1]):
            best = left.argmax(1)
            self._liked[:, rank] = np.where(left[np.arange(n), best] > 0, best, labels)
            left[np.arange(n), best] = 0
        sweeps *= np.clip(_FEW_STEPS // n, 1, _MOST_ROUNDS)
        self._steps = 2 * int(np.ceil(sweeps * n / 2))
        self._proposals = sweeps * max(k, 4) / _GROUPS_A_PROPOSAL
        self._doubt, self._sets = 1 - mu.max(1), Counter[bytes]()
        self.learn()

    def note(self, before: np.ndarray, after: np.ndarray) -> None:
        """Count what has moved between two partitions: the pieces of the groups that differ."""
        pairs, piece, sizes = np.unique(
            before * len(before) + after, return_inverse=True, return_counts=True
        )
        old, new = np.divmod(pairs, len(before))
        # The largest piece that a group has kept is what the others have left or joined.
        moved = np.zeros(len(pairs), bool)
        for groups in (old, new):
            order = np.lexsort((-sizes, groups))
            moved[order[1:]] |= np.diff(groups[order]) == 0
        self._doubt += (moved & (sizes == 1))[piece]
        for at in np.flatnonzero(moved & (sizes > 1) & (sizes <= movers.LARGEST)):
            self._sets[np.flatnonzero(piece == at).tobytes()] += 1

    def learn(self) -> None:
        """Offer each mover by the root of its moves so far, which also serves the rare ones."""
        common = self._sets.most_common(movers.MOST_SETS)
        sets = [np.frombuffer(members, np.intp) for members, _ in common]
        self.movers, count = movers.with_sets(self._graph, self._single, sets)
        alone = np.sqrt(self._doubt.clip(0))
        alone = (alone + alone.mean() / 2 + 1e-9) * (self._side_sizes[self._sides] > 1)
        together = np.sqrt([times for _, times in common[:count]])
        padding = np.zeros(self._graph.model.n - len(alone))
        weights = np.r_[alone, padding, together]
        self._cumulative = np.cumsum(weights) / weights.sum()

    def __call__(self) -> Plan:
        rng, room, n = self._rng, int(self._proposals) + 1, len(self._sides)
        offered, anchors = self._movers(self._steps), self._member(self._movers(room))
        companions = self._companions(self._member(offered))
        inside = (companions[..., None] == self.movers.members[offered][..., None, :]).any(-1)
        others = self._companions(anchors)
        chosen = rng.integers(others.shape[-1], size=(*anchors.shape, 1))
        arrays = (
            offered,
            np.where(inside, -1, companions),
            rng.random((*offered.shape, 2)),
            np.concatenate([anchors[..., None], np.take_along_axis(others, chosen, -1)], -1),
            rng.random(room) < _AGAIN,
            np.r_[rng.permutation(n), n : self._graph.model.n].astype(np.int32),
        )
        proposals = int(self._proposals + rng.random())
        return Plan._make((*arrays, self._steps, proposals, rng.integers(2**31)))

    def _movers(self, rows: int) -> np.ndarray:
        spots = self._rng.random((rows, self._chains))
        return np.searchsorted(self._cumulative[:-1], spots, "right").astype(np.int32)

    def _member(self, offered: np.ndarray) -> np.ndarray:
        column = self._rng.integers(movers.LARGEST, size=offered.shape)
        return np.asarray(self.movers.members)[offered, column]

    def _companions(self, vertices: np.ndarray) -> np.ndarray:
        """Return other vertices of the same side: from anywhere, of likely groups, and nearby."""
        groups, own = self._liked[vertices][..., _LIKED], vertices[..., None]
        starts = np.cumsum(self._sizes) - self._sizes
        liked = self._members[starts[groups] + self._below(self._sizes[groups])]
        near = self._neighbours(own)
        found = np.concatenate([own, liked, near, self._neighbours(near)], -1)
        # The first side's vertices come first.
        side = np.broadcast_to(self._sides[own], found.shape)
        anyone = side * self._side_sizes[0] + self._below(self._side_sizes[side] - 1)
        usable = (found != own) & (self._sides[found] == side)
        return np.where(usable, found, anyone + (anyone >= own)).astype(np.int32)

    def _neighbours(self, vertices: np.ndarray) -> np.ndarray:
        starts, other = np.asarray(self.movers.first), np.asarray(self.movers.other)
        first, degrees = starts[vertices], starts[vertices + 1] - starts[vertices]
        return np.where(degrees > 0, other[first + self._below(degrees)], vertices)

    def _below(self, bounds: np.ndarray) -> np.ndarray:
        return (self._rng.random(bounds.shape) * bounds).astype(int)
