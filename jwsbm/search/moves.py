"""Split, merge and shake the groups of a run, to make starts for the next ones."""

from functools import cached_property

import numpy as np

from jwsbm.search.eigen import spectrum
from jwsbm.search.kmeans import kmeans
from jwsbm.search.lanes import Run, Shape, Start
from jwsbm.search.signals import Signals


class Moves:
    """The moves open to one run. Each random choice favours the promising ones."""

    def __init__(self, run: Run, signals: Signals, rng: np.random.Generator) -> None:
        self.run, self._signals, self._rng = run, signals, rng
        self._labels = run.mu.argmax(1)
        self._sizes = np.bincount(self._labels, minlength=len(run.sides))
        self._splits = np.zeros(len(run.sides), int)
        self._inner_turn = rng.integers(2)
        self._inner: dict[int, np.ndarray] = {}

    def changed(
        self, removals: list[int], additions: list[int], chosen: int | None = None
    ) -> Start | None:
        """Remove a group from each side in `removals`, and split one on each in `additions`.

        The `chosen` group is split, if it is still there.
        """
        mu, sides = self.run.mu.copy(), self.run.sides
        kept, touched = np.ones(len(sides), bool), np.zeros(len(sides), bool)
        for side in removals:
            if not self._remove(mu, kept, touched, side):
                return None
        new, split = [], np.zeros(len(sides), bool)
        for side in additions:
            able = kept & ~split & (sides == side) & (self._sizes > 1)
            if not able.any():
                return None
            # Each group has its turn, larger ones sooner.
            turn = (self._splits + self._rng.random(len(sides))) / (self._sizes + 1)
            turn[np.arange(len(sides)) == chosen] = -1
            group = int(np.where(able, turn, np.inf).argmin())
            split[group] = True
            members = np.flatnonzero(
                mu.argmax(1) == group if touched[group] else self._labels == group
            )
            leaving = members[self._halve(group, members, touched[group])]
            new.append(np.zeros(len(mu), mu.dtype))
            new[-1][leaving], mu[leaving, group] = mu[leaving, group], 0
        return Start(
            np.column_stack([mu[:, kept], *new]), np.r_[sides[kept], additions].astype(int)
        )

    def towards(self, shape: Shape) -> Start | None:
        """Return a start with this shape, or as near to it as splitting each group gets."""
        change = np.minimum(np.subtract(shape, self.run.shape), self.run.shape)
        fewer, more = (np.repeat([0, 1], np.maximum(c, 0)).tolist() for c in (-change, change))
        return self.changed(fewer, more)

    def shaken(self) -> Start:
        """Let vertices wander to groups that are nearly as good, or mix two similar groups."""
        rng, mu = self._rng, self.run.mu.copy()
        r, s = self._cheap_pair(np.isfinite(self._merge_costs))
        if r == s or rng.random() < 0.5:
            heat = np.quantile(self._margins, rng.uniform(0.05, 0.5)) + 1
            labels = (self.run.log_target / heat + rng.gumbel(size=mu.shape)).argmax(1)
            return Start(np.eye(mu.shape[1], dtype=mu.dtype)[labels], self.run.sides)
        members = np.flatnonzero((self._labels == r) | (self._labels == s))
        half, total = self._halve(r, members, True), mu[members, r] + mu[members, s]
        mu[members, r], mu[members, s] = total * half, total * ~half
        return Start(mu, self.run.sides)

    def _remove(self, mu: np.ndarray, kept: np.ndarray, touched: np.ndarray, side: int) -> bool:
        """Merge two groups, or hand the members of one to their next best."""
        free = kept & (self.run.sides == side)
        if free.sum() < 2:
            return False
        r, s = self._cheap_pair(free[:, None] & free & ~np.eye(len(kept), dtype=bool))
        kept[r] = False
        if self._rng.random() < 0.5:
            mu[:, s] += mu[:, r]
            touched[s] = True
        else:
            next_best = np.where(kept, self.run.log_target, -np.inf).argmax(1)
            mu[np.arange(len(mu)), next_best] += mu[:, r]
        mu[:, r] = 0
        return True

    def _cheap_pair(self, allowed: np.ndarray) -> tuple[int, int]:
        pairs = np.argwhere(allowed)
        if not len(pairs):
            return 0, 0
        order = np.argsort(self._merge_costs[allowed], kind="stable")
        rank = int(self._rng.exponential(len(allowed) * self._rng.choice([0.3, 1.5])))
        r, s = pairs[order[rank % len(order)]]
        return int(r), int(s)

    @cached_property
    def _merge_costs(self) -> np.ndarray:
        """To second order, a merge costs the harmonic sum of the two one-way moves."""
        field = self.run.mu.T @ np.maximum(self.run.log_target, -1e9)
        one_way = np.maximum(np.diag(field)[:, None] - field, 1e-9)
        costs = 1 / (1 / one_way + 1 / one_way.T)
        apart = (self.run.sides[:, None] != self.run.sides) | np.eye(len(costs), dtype=bool)
        return np.where(apart, np.inf, costs)

    @cached_property
    def _margins(self) -> np.ndarray:
        best = np.sort(self.run.log_target, 1)[:, -2:]
        return np.minimum(best[:, -1] - best[:, 0], 1e6)

    def _halve(self, group: int, members: np.ndarray, enlarged: bool) -> np.ndarray:
        """Cut a group in two: by its members' edge sums or totals, or by the edges among them."""
        rng, turn = self._rng, self._splits[group]
        self._splits[group] += 1
        if len(members) < 3:
            return np.arange(len(members)) == 1
        bipartite = self.run.sides.any()
        if turn % 3 == self._inner_turn and not bipartite and self._signals.all:
            if enlarged or group not in self._inner or turn % 2 == 0:
                points = self._inner_vectors(members)
                self._inner.update({} if enlarged else {group: points})
            else:
                points = self._inner[group]
        elif turn > 1 and rng.random() < 0.6:
            totals = self._signals.totals
            values = totals[members, rng.integers(totals.shape[1] > 1, totals.shape[1])]
            half = values > np.quantile(values, rng.uniform(0.1, 0.9))
            return half if half.any() else rng.permutation(len(half)) % 2 == 1
        else:
            points = self._profiles(members)
        points = points - points.mean(0)
        if rng.random() < 0.6:
            sample = points[:: len(points) // 5_000 + 1]
            # A few power iterations reach a direction of large variance, not always the same one.
            direction = rng.standard_normal(points.shape[1], np.float32)
            for _ in range(rng.choice([1, 3, 10])):
                direction = sample.T @ (sample @ direction)
                direction /= np.linalg.norm(direction) + 1e-30
            points = (points @ direction)[:, None]
        half = kmeans(points, 2, rng, rounds=5) == 1
        return half if 0 < half.sum() < len(half) else rng.permutation(len(half)) % 2 == 1

    def _inner_vectors(self, members: np.ndarray) -> np.ndarray:
        signals = self._signals.all
        signs = self._rng.choice([1, 1, 0, -1], len(signals)) * [s.rank < 2 for s in signals]
        if not signs.any():
            signs[self._rng.integers(len(signs))] = 1
        parts = zip(signs.tolist(), signals, strict=True)
        inner = sum(sign * s.emphasis * s.matrix[members][:, members] for sign, s in parts if sign)
        return spectrum(inner, 2, self._rng, products=30).vectors

    def _profiles(self, members: np.ndarray) -> np.ndarray:
        """Return the members' edge sums to each group, less the group's own, in units of noise."""
        columns = [self._signals.attributes[members], np.zeros((len(members), 1), np.float32)]
        for rank, emphasis, sums, counts in self._edge_sums:
            sums, counts = sums[members], counts[members]
            if rank > 0:
                level = sums.sum(0) / (counts.sum(0) + 1)
                columns.append(emphasis * (sums - counts * level) / np.sqrt(counts + 1))
            elif self._signals.degree_corrected:
                expected = counts.sum(1, keepdims=True) * counts.sum(0) / (counts.sum() + 1)
                columns.append(emphasis * (counts - expected) / np.sqrt(expected + 1))
            else:
                size = np.maximum(self._sizes, 1).astype(np.float32)
                share = np.clip((counts + 0.375) / (size + 0.75), 0, 1)
                columns.append(emphasis * 2 * np.sqrt(size) * np.arcsin(np.sqrt(share)))
        return np.hstack(columns)

    @cached_property
    def _edge_sums(self) -> list[tuple[int, float, np.ndarray, np.ndarray]]:
        mu, found = np.ascontiguousarray(self.run.mu, np.float32), []
        for signal in self._signals.all:
            found.append((signal.rank, signal.emphasis, signal.matrix @ mu, signal.counts @ mu))
            if self._signals.directed:
                found.append((*found[-1][:2], signal.matrix.T @ mu, signal.counts.T @ mu))
        return found
