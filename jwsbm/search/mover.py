"""The host's side of the compiled sweeps and splits: a partition in, a partition out."""

from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy.special import softmax

from jwsbm._compiling import kept
from jwsbm._data.thin import Thin
from jwsbm._model import priors as prior_tools
from jwsbm._model.assembly import Assembly
from jwsbm._model.terms import FORBIDDEN, PADDING, places
from jwsbm.inference.layout import Placement
from jwsbm.search import constants, journal
from jwsbm.search.graph import Graph, bundle_sums
from jwsbm.search.laying import for_labels, graph_of
from jwsbm.search.partition import Partition
from jwsbm.search.splits import Cut, cut_vector
from jwsbm.search.sweeps import Schedule, State, sweep


class Kind(NamedTuple):
    """A kind of split: see `Cut`. Without `edges`, a random statistic of the weights leads."""

    roles: bool
    steps: int
    edges: bool


class Mover:
    """Moves the vertices of one model, among `most` groups in the end if that is known."""

    def __init__(
        self,
        assembly: Assembly,
        placement: Placement,
        rng: np.random.Generator,
        most: int | None = None,
    ) -> None:
        self.assembly, self.placement, self.rng = assembly, for_labels(assembly, placement), rng
        self._n, self._most = assembly.model.n, most or assembly.model.n
        sizes = np.array([len(cells.values) for cells in assembly.channels])
        listed = len(sizes) - assembly.model.outer
        self.is_large = max(*assembly.hosts.total(sizes[:listed]), 0, *sizes) >= constants.LARGE
        active = [term for term in assembly.terms if term.coefficient]
        self._counts = [term for term in active if term.over == "pairs"]
        self._weights = [
            term for term in active if set(term.rows) - {term.counter} and term.over == "edges"
        ]
        steps = constants.POWER_STEPS
        self.kinds = [Kind(False, steps, True), Kind(True, steps, True), Kind(True, 0, True)]
        self.kinds += [Kind(True, steps, False)] * bool(self._weights)

    @cached_property
    def graph(self) -> Graph:
        """The model on the device, laid out when the first sweep needs it."""
        return graph_of(self.assembly, self.placement, self._most)

    def release(self) -> None:
        """Let a huge network's graph go. The next sweep, if there is one, lays it out again."""
        if self._n > constants.HUGE:
            vars(self).pop("graph", None)

    @cached_property
    def _spread(self) -> np.ndarray:
        """The standard deviation of each channel that holds a statistic of the weights."""
        spread, mean = np.ones(self.graph.seen.shape[-1]), self.assembly.hosts.mean
        for row in {row for term in self._weights for row in term.rows if row != term.counter}:
            values = self.assembly.channels[row].values
            spread[row] = mean((values - mean(values)) ** 2) ** 0.5 or 1.0
        return spread

    def partition(self, labels: np.ndarray, sides: np.ndarray) -> Partition:
        """Return these labels with their sums and priors."""
        priors, unknown = prior_tools.fixed(self.assembly.terms), np.zeros(0)
        self._widen(len(sides) / constants.CROWDED)  # The first split would compile that anyway.
        return self.swept(
            Partition(self.assembly, priors, labels, labels, sides, unknown, unknown), most=0
        )

    def swept(self, partition: Partition, hot: bool = False, most: int | None = None) -> Partition:
        """Sweep, drop the groups that are left empty, and learn the priors again."""
        most = constants.SWEEPS if most is None else most
        plan, seed = Schedule(hot * constants.HOT_SWEEPS, most, constants.MOVING), self._seed()
        # A checkpoint holds only the labels. Their sums are quick to find again.
        if (found := journal.replayed()) is not None:
            partition, plan = (
                replace(partition, labels=found[0], second=found[1]),
                plan._replace(most=0),
            )
        labels, second, sums = jax.tree.map(np.asarray, self._sweep(partition, plan, seed)[:3])
        if found is None:
            journal.record((labels[: self._n], second[: self._n]))
        model = self.assembly.model
        r, s = np.asarray(self.graph.bundles)[:, : places(partition.k, model.directed)]
        bundles = bundle_sums(model, sums._replace(listed=sums.listed[: len(r)]), r, s)
        moved = replace(
            partition,
            labels=labels[: self._n],
            second=second[: self._n],
            bundles=np.asarray(bundles, float),
            groups=sums.groups[: partition.k].astype(float),
        )
        return moved.without_empty_groups().relearned()

    def split(self, partition: Partition, kind: Kind, some: int | None = None) -> Partition:
        """Cut every group, or `some` at random, in two. The sums are stale until a sweep."""
        (leaving, able), k, room = self.halves(partition, kind), partition.k, self.graph.room
        most = room - k if k <= constants.CROWDED * room else k
        return partition.divided(leaving, able[: min(most, some or most)])

    def dissolved(self, partition: Partition) -> Partition:
        """Send the vertices of a random group to their second groups. The sums are stale."""
        labels, second = partition.labels, partition.second
        group = self.rng.integers(partition.k)
        moving = (labels == group) & (self.assembly.model.log_prior > FORBIDDEN).all(1)
        return replace(partition, labels=np.where(moving, second, labels))

    def likely(self, partition: Partition) -> Thin:
        """Return each vertex's few likeliest groups, its own first, with rough shares."""
        count = 1 if self._n <= constants.SMALL else constants.LOOKS
        seeds = [self._seed() for _ in range(count)]
        return journal.remembered(lambda: self._likely(partition, seeds), Thin)

    def _likely(self, partition: Partition, seeds: list[np.int32]) -> Thin:
        looks = (self._sweep(partition, Schedule(0, 1, 0.0), seed)[3:5] for seed in seeds)
        groups, scores = (
            np.hstack([np.asarray(x)[: self._n, 1:] for x in own])
            for own in zip(*looks, strict=True)
        )
        chosen, gains, vertex = [partition.labels], [np.zeros(self._n)], np.arange(self._n)
        for _ in range(constants.SHORTLIST - 1):
            scores[groups == chosen[-1][:, None]] = -np.inf
            best = scores.argmax(1)
            chosen.append(groups[vertex, best])
            gains.append(
                np.where(scores[vertex, best] > -constants.IN_PLAY, scores[vertex, best], -np.inf)
            )
        shares = softmax(np.stack(gains, 1).clip(max=constants.IN_PLAY), 1).astype(np.float32)
        return Thin(np.stack(chosen, 1), shares, partition.k)

    def stacked(self, partition: Partition) -> tuple[np.ndarray, ...]:
        """Return a partition's priors as the compiled model takes them."""
        stacked = self.assembly.stacked(partition.priors.tau)
        return tuple(prior.astype(self.placement.wide) for prior in stacked)

    def halves(self, partition: Partition, kind: Kind) -> tuple[np.ndarray, np.ndarray]:
        """Return the vertices of each group's second half, and the groups with two, shuffled."""
        self._widen(partition.k)
        start = self._padded(self.rng.standard_normal(self._n), self.placement.narrow)
        # Without its terms, one compiled cut serves every family.
        bare = replace(self.graph, model=replace(self.graph.model, terms=()))
        given = bare, self._padded(partition.labels), start, self._cut(partition, kind)
        upper = journal.remembered(lambda: np.asarray(kept(cut_vector)(*given))[: self._n] > 0)
        leaving = upper & (self.assembly.model.log_prior[:, -1] > FORBIDDEN)
        count = np.bincount(partition.labels, leaving, partition.k)
        able = np.flatnonzero((count > 0) & (count < partition.groups[:, 0]))
        return leaving, self.rng.permutation(able)

    def _cut(self, partition: Partition, kind: Kind) -> Cut:
        listed, narrow, sums = len(self._spread), self.placement.narrow, partition.bundles
        blend, counter = np.zeros(listed), np.arange(listed)
        means = np.zeros((self.graph.bundles.shape[1], listed), narrow)
        for term in self._counts * kind.edges:
            edges, pairs = term.rows
            blend[edges] = term.coefficient**0.5
            if edges != term.counter:
                # Covariates list the non-edges. The cut then follows what they leave unexplained.
                counter[edges] = pairs
                means[: len(sums), edges] = sums[:, edges] / np.maximum(sums[:, pairs], 1e-9)
        for term in self._weights:
            varying = [row for row in term.rows if row != term.counter]
            row = varying[0 if kind.edges else self.rng.integers(len(varying))]
            counter[row], blend[row] = term.counter, constants.ON_WEIGHTS * term.coefficient**0.5
            means[: len(sums), row] = sums[:, row] / np.maximum(sums[:, term.counter], 1)
        arrays = blend.astype(narrow), self._spread.astype(narrow), counter, means
        return Cut._make((*arrays, kind.roles, kind.steps))

    def _seed(self) -> np.int32:
        return np.int32(self.rng.integers(2**30))

    def _sweep(self, partition: Partition, plan: Schedule, seed: np.int32) -> State:
        self._widen(partition.k)
        sides = np.full(self.graph.room, PADDING, np.int32)
        sides[: partition.k] = partition.sides
        labels, second = self._padded(partition.labels), self._padded(partition.second)
        return kept(sweep)(self.graph, self.stacked(partition), sides, labels, second, seed, plan)

    def _widen(self, k: float) -> None:
        while self.graph.room < k:
            self.graph = self.graph.with_room(2 * self.graph.room)

    def _padded(self, values: np.ndarray, dtype: Any = np.int32) -> np.ndarray:
        padded = np.zeros(self.graph.model.n, dtype)
        padded[: self._n] = values
        return padded
