"""The random numbers of a draw. They steer the moves to where a fit has doubts.

None of them depends on a chain's present labels, so any choice here leaves the posterior as it is.
"""

import numpy as np

from jwsbm._fitting.chains.moves import Plan
from jwsbm._fitting.chains.state import Space

_LIKED = 0, 0, 1, 1, 2  # the ranks, in the fit's memberships, of the groups that give companions
_FEW_STEPS, _MOST_ROUNDS = 512, 4  # a draw of fewer moves costs mostly overhead, so they repeat
_GROUPS_A_PROPOSAL = 8  # merges and splits then take about as long as the single moves
_FAVOURED = 0.75  # the share of anchors that come from the warm-up's likelier merges and splits
_AGAIN = 0.25  # the share of proposals that keep K. They cost the most, and seldom succeed


class Planner:
    """Draws plans for some chains. A sweep offers at least one single move a vertex."""

    def __init__(
        self, space: Space, mu: np.ndarray, chains: int, sweeps: float, rng: np.random.Generator
    ) -> None:
        (n, k), self._chains, self._rng, self._padded = mu.shape, chains, rng, space.model.n
        self._first, self._other = np.asarray(space.first), np.asarray(space.other)
        self._sides, labels = np.asarray(space.model.sides)[:n], mu.argmax(1)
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
        self._anchors, self._promise = np.zeros((0, 2), np.int32), np.zeros(0)
        self.favour(1 - mu.max(1))

    def favour(self, doubt: np.ndarray) -> None:
        """Offer half the moves to the vertices in proportion to their doubt, and half to all."""
        weights = (doubt.clip(0) + doubt.mean() + 1e-9) * (self._side_sizes[self._sides] > 1)
        self._cumulative = np.cumsum(weights) / weights.sum()

    def favour_anchors(self, anchors: np.ndarray, offers: np.ndarray) -> None:
        """Try again the anchors whose merge or split lost little, by the root of its odds."""
        self._anchors, self._promise = anchors, np.cumsum(np.exp(offers.clip(max=0) / 2))

    def __call__(self) -> Plan:
        rng, room = self._rng, int(self._proposals) + 1
        vertices, anchors = self._vertices(self._steps), self._vertices(room)
        others = self._companions(anchors)
        chosen = rng.integers(others.shape[-1], size=(*anchors.shape, 1))
        anchors = np.concatenate([anchors[..., None], np.take_along_axis(others, chosen, -1)], -1)
        if self._promise.any():
            spots = rng.random((2, room, self._chains))
            favoured = self._anchors[np.searchsorted(self._promise, spots[0] * self._promise[-1])]
            anchors = np.where(spots[1, ..., None] < _FAVOURED, favoured, anchors)
        order = np.r_[rng.permutation(len(self._sides)), len(self._sides) : self._padded]
        arrays = (
            vertices,
            self._companions(vertices),
            rng.random((*vertices.shape, 2)),
            anchors,
            rng.random(room) < _AGAIN,
            order.astype(np.int32),
        )
        proposals = int(self._proposals + rng.random())
        return Plan._make((*arrays, self._steps, proposals, rng.integers(2**31)))

    def _vertices(self, rows: int) -> np.ndarray:
        spots = self._rng.random((rows, self._chains))
        return np.searchsorted(self._cumulative[:-1], spots, "right").astype(np.int32)

    def _companions(self, vertices: np.ndarray) -> np.ndarray:
        """Return other vertices of the same side: of likely groups, nearby, and from anywhere."""
        groups, own = self._liked[vertices][..., _LIKED], vertices[..., None]
        starts = np.cumsum(self._sizes) - self._sizes
        liked = self._members[starts[groups] + self._below(self._sizes[groups])]
        near = self._neighbours(own)
        found = np.concatenate([liked, near, self._neighbours(near), own], -1)
        # The first side's vertices come first.
        side = np.broadcast_to(self._sides[own], found.shape)
        anyone = side * self._side_sizes[0] + self._below(self._side_sizes[side] - 1)
        usable = (found != own) & (self._sides[found] == side)
        return np.where(usable, found, anyone + (anyone >= own)).astype(np.int32)

    def _neighbours(self, vertices: np.ndarray) -> np.ndarray:
        first, degrees = self._first[vertices], self._first[vertices + 1] - self._first[vertices]
        return np.where(degrees > 0, self._other[first + self._below(degrees)], vertices)

    def _below(self, bounds: np.ndarray) -> np.ndarray:
        return (self._rng.random(bounds.shape) * bounds).astype(int)
