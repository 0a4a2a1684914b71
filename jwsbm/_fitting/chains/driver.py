"""The host's side of the chains: the start, the warm-up, and the step that learns the priors."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import jax
import numpy as np

from jwsbm._fitting.chains.moves import Position, advance
from jwsbm._fitting.chains.parents import Parents, parents_of
from jwsbm._fitting.chains.plans import Planner
from jwsbm._fitting.chains.state import Space, cells_graph, evidence_of
from jwsbm._fitting.runs import evaluated, from_labels, group_sides
from jwsbm._fitting.targets import Targets, shape_of
from jwsbm._model.assembly import Assembly
from jwsbm._model.objective import log_count_prior
from jwsbm._model.priors import Priors
from jwsbm._model.terms import FORBIDDEN
from jwsbm._results.fit import FitData

_TEMPER = 0.5  # the power of μ from which chains start, further apart than draws would be
_REMEMBERED = 2_000_000  # labels, in the partitions whose evidence is kept
_POOL = 64  # the warm-up's last learned priors, under which the moves are then made
_LESSON = 10  # draws of the warm-up, after which what has moved is offered

_advance, _evidence_of = jax.jit(advance), jax.jit(evidence_of)


class Scored(NamedTuple):
    """A partition's log evidence, and the priors that it has."""

    evidence: float
    priors: Priors


def numbered(labels: np.ndarray, named: int) -> np.ndarray:
    """Number the groups after the `named` ones in the order of their first vertices."""
    _, first, codes = np.unique(np.r_[:named, labels], True, True)
    return np.argsort(np.argsort(first)).astype(np.int32)[codes[named:]]


class Chains:
    """Chains on the partitions of a fit's model, which start near its memberships.

    The compiled moves hold the priors still. Where each partition learns its own, or K is confined
    to a list, all the moves of a draw are therefore one proposal, which the true evidence accepts
    or not. `evidence` is each chain's, less that of the fit's labels.
    """

    def __init__(
        self,
        assembly: Assembly,
        targets: Targets,
        fit: FitData,
        chains: int,
        sweeps: float,
        rng: np.random.Generator,
    ) -> None:
        graph = cells_graph(assembly)
        # Symmetric ties, the only ones here, number the bundles as if they had no direction.
        assembly = assembly._replace(model=replace(assembly.model, directed=graph.model.directed))
        self._assembly, self._targets, self._rng, self._fit = assembly, targets, rng, fit
        self._sides, self._named = np.asarray(assembly.model.sides), assembly.model.named
        self._scored = lru_cache(_REMEMBERED // fit.network.n + 2 * chains)(self._score)
        self._plan = Planner(graph, fit.mu, chains, sweeps, rng)
        level = parents_of(assembly, fit.hierarchy, fit.group_sides)
        nested = level.priors is not None
        self._learns = any(term.parts is not None for term in assembly.terms) and not nested
        self._pool = [level.priors or self.score(fit.labels).priors.tau]
        arrays = graph, self._plan.movers, level.sides, self._by_count(level)
        self._space = jax.device_put(Space(*arrays, window=self._plan.window, nested=nested))
        self._parents = np.tile(level.of_groups.astype(np.int32), (chains, 1))
        self._make_room()
        self.labels = np.stack([self._start() for _ in range(chains)])
        self._base = self._evidence(fit.labels)
        self.evidence = np.array([self._evidence(own) for own in self.labels]) - self._base

    def score(self, labels: np.ndarray) -> Scored:
        """Return what a flat `jwsbm.fit` would make of these labels."""
        return self._scored(numbered(labels, self._named).tobytes())

    def warm_up(self, draws: int) -> Iterator[None]:
        """Leave the start, and note what moves and which priors suit. Yields each draw."""
        pool = []
        for draw in range(draws):
            before, settled = self.labels, 2 * draw >= draws
            self._move(settled)
            # What sets two chains apart is worth offering too.
            for old, new, other in zip(before, self.labels, np.roll(before, draw, 0), strict=True):
                self._plan.note(old, new)
                self._plan.note(other, new)
            if draw % _LESSON == _LESSON - 1:
                self._plan.learn()
                self._space = replace(self._space, movers=jax.device_put(self._plan.movers))
            if self._learns and settled:
                pool += [self.score(own).priors.tau for own in self.labels]
                self._pool = pool[-_POOL:]
            yield

    def draw(self) -> None:
        """Move every chain on."""
        self._move(True)

    def _move(self, exact: bool) -> None:
        """Run one plan. Unless `exact`, the priors that its moves held are not made good."""
        if np.bincount(self._sides).max() == 1:
            return
        plan, n, chains = self._plan(), len(self._sides), len(self.labels)
        priors = self._pool[self._rng.integers(len(self._pool))]
        while True:
            still = np.zeros(chains), np.zeros(chains, bool)
            start = Position._make((self._padded(self.labels), self._parents, *still))
            end = jax.device_get(_advance(self._space, priors, start, plan))
            if not end.crowded.any() or self._parents.shape[1] > n + self._named:
                break
            # The same plan is run again, so that the tables' size bounds nothing.
            self._make_room()
        labels, evidence = end.labels[:, :n], self.evidence + end.gain
        kept = np.ones(chains, bool)
        if self._targets.listed:
            kept = np.array([shape_of(self._group_sides(own)) in self._targets for own in labels])
        if self._learns and exact:
            self.evidence, evidence = (
                np.array([self.score(own).evidence for own in rows]) - self._base
                for rows in (self.labels, labels)
            )
            kept &= np.log(self._rng.random(chains)) < evidence - self.evidence - end.gain
        self.labels = np.where(kept[:, None], labels, self.labels)
        self._parents = np.where(kept[:, None], end.parents, self._parents)
        self.evidence = np.where(kept, evidence, self.evidence)

    def _evidence(self, labels: np.ndarray) -> float:
        """Return the evidence of labels that are numbered as the fit's, but for a constant."""
        if not self._space.nested:
            return self.score(labels).evidence
        space = self._space.holding(self._pool[0])
        return float(_evidence_of(space, self._padded(labels[None])[0], self._parents[0]))

    def _score(self, key: bytes) -> Scored:
        labels = np.frombuffer(key, np.int32)
        run = evaluated(self._assembly, from_labels(labels, self._group_sides(labels)))
        return Scored(run.bound if run.finite else -np.inf, run.priors)

    def _group_sides(self, labels: np.ndarray) -> np.ndarray:
        return group_sides(labels, self._sides, self._fit.group_sides[: self._named])

    def _padded(self, labels: np.ndarray) -> np.ndarray:
        extra = self._space.graph.model.n - labels.shape[1]
        return np.pad(labels, ((0, 0), (0, extra))).astype(np.int32)

    def _by_count(self, level: Parents) -> np.ndarray:
        """Return the part of log p(groups) that depends on each side's number of groups."""
        n = np.bincount(self._sides, minlength=2)[:, None]
        k = np.arange(self._plan.movers.first.size + self._named)
        terms = log_count_prior(self._assembly.model, *np.broadcast_arrays(1.0 * n, k))
        least, most = np.array(self._targets.bounds)[..., None]
        terms += level.by_count(self._assembly, k)
        return np.where((least <= k) & (k <= most), terms, FORBIDDEN)

    def _make_room(self) -> None:
        """Give the tables some groups to spare, up to a multiple of 8."""
        k = self._parents.shape[1]
        room = -(-min(k + 4 + k // 8, len(self._sides) + self._named + 1) // 8) * 8
        self._parents = np.pad(self._parents, ((0, 0), (0, room - k)))

    def _start(self) -> np.ndarray:
        """Return labels drawn from the memberships, made less sure, with a K that is wanted."""
        mu, own = self._fit.mu, self._fit.labels
        shares = (mu**_TEMPER).cumsum(1)
        labels = (shares > self._rng.random((len(mu), 1)) * shares[:, -1:]).argmax(1)
        kept = np.unique(own, True)[1]
        labels[kept] = own[kept]
        # Lone vertices take the groups that were asked for and that the fit left empty.
        free = np.asarray(self._assembly.model.log_prior)[:, -1] > FORBIDDEN
        for group in np.setdiff1d(np.arange(self._named, mu.shape[1]), labels):
            on_side = self._sides == self._fit.group_sides[group]
            able = np.flatnonzero(on_side & free & (np.bincount(labels)[labels] > 1))
            if len(able):
                labels[self._rng.choice(able)] = group
        return labels.astype(np.int32)
