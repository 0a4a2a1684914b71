"""The host's side of the chains: the start, the warm-up, and the step that learns the priors."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import jax
import numpy as np

from jwsbm._fitting.chains.moves import Info, Plan, advance
from jwsbm._fitting.chains.plans import Planner
from jwsbm._fitting.chains.state import space_of
from jwsbm._fitting.hierarchy.agglomerate import sides_of
from jwsbm._fitting.runs import evaluated, from_labels
from jwsbm._fitting.targets import Targets, shape_of
from jwsbm._model.assembly import Assembly
from jwsbm._model.objective import log_count_prior
from jwsbm._model.priors import Priors
from jwsbm._model.terms import FORBIDDEN

_TEMPER = 0.5  # the power of μ from which chains start, further apart than draws would be
_REMEMBERED = 2_000_000  # labels, in the partitions whose evidence is kept
_POOL = 64  # the warm-up's last learned priors, under which the moves are then made

_advance = jax.jit(advance)


class Scored(NamedTuple):
    """A partition's log evidence, and the priors that it has."""

    evidence: float
    priors: Priors


def numbered(labels: np.ndarray) -> np.ndarray:
    """Number the groups in the order of their first vertices."""
    _, first, codes = np.unique(labels, True, True)
    return np.argsort(np.argsort(first)).astype(np.int32)[codes]


class Chains:
    """Chains on the partitions of one model, which start near the memberships `mu`.

    The compiled moves hold the priors still. Where they are learned, or K is confined to a list,
    all the moves of a draw are therefore one proposal, which the true evidence accepts or not.
    """

    def __init__(
        self,
        assembly: Assembly,
        targets: Targets,
        mu: np.ndarray,
        chains: int,
        sweeps: float,
        rng: np.random.Generator,
    ) -> None:
        self._assembly, self._targets, self._rng = assembly, targets, rng
        if assembly.model.ties is not None:
            # Symmetric ties, the only ones here, number the bundles as if they had no direction.
            self._assembly = assembly._replace(model=replace(assembly.model, directed=False))
        self._sides, n = np.asarray(assembly.model.sides), len(mu)
        self._learns = any(term.parts is not None for term in assembly.terms)
        self._scored = lru_cache(_REMEMBERED // n + 2 * chains)(self._score)
        self.labels = np.stack([self._start(mu) for _ in range(chains)])
        self.evidence = np.array([self.score(own).evidence for own in self.labels])
        self._space = space_of(assembly, self._by_count(), self._room(self.labels.max() + 1))
        self._pool = [self.score(mu.argmax(1)).priors]
        movable = np.bincount(self._sides).max() > 1
        self._plan = Planner(self._space, mu, chains, sweeps, rng) if movable else None

    def score(self, labels: np.ndarray) -> Scored:
        """Return what `jwsbm.fit` would make of these labels."""
        return self._scored(numbered(labels).tobytes())

    def warm_up(self, draws: int) -> Iterator[None]:
        """Leave the start, and note which moves promise and which priors suit. Yields each draw."""
        moved, pool, anchors, offers = np.zeros(len(self._sides)), [], [], []
        for draw in range(draws if self._plan else 0):
            before, settled = self.labels, 2 * draw >= draws
            plan, info = self._move(settled)
            anchors.append(plan.anchors.reshape(-1, 2))
            offers.append(info.offers.T.ravel())
            moved += (before != self.labels).sum(0) * settled
            if self._learns and settled:
                pool += [self.score(own).priors for own in self.labels]
                self._pool = pool[-_POOL:]
            yield
        if self._plan is not None:
            self._plan.favour(moved)
            self._plan.favour_anchors(np.concatenate(anchors), np.concatenate(offers))

    def draw(self) -> None:
        """Move every chain on."""
        if self._plan is not None:
            self._move(True)

    def _move(self, exact: bool) -> tuple[Plan, Info]:
        """Run one plan. Unless `exact`, the priors that its moves held are not made good."""
        assert self._plan is not None
        plan, n = self._plan(), len(self._sides)
        priors = self._pool[self._rng.integers(len(self._pool))].tau
        padded = np.pad(self.labels, ((0, 0), (0, self._space.model.n - n)))
        while True:
            labels, info = jax.device_get(_advance(self._space, priors, padded, plan))
            if not info.crowded.any() or self._space.room >= n:
                break
            # The same plan is run again, so that the tables' size bounds nothing.
            self._space = replace(self._space, room=self._room(self._space.room))
        labels, evidence, kept = (
            labels[:, :n],
            self.evidence + info.gain,
            np.ones(len(labels), bool),
        )
        if self._targets.listed:
            kept = np.array([self._shape(own) in self._targets for own in labels])
        if self._learns and exact:
            before = np.array([self.score(own).evidence for own in self.labels])
            evidence = np.array([self.score(own).evidence for own in labels])
            kept &= np.log(self._rng.random(len(kept))) < evidence - before - info.gain
            self.evidence = before
        self.labels = np.where(kept[:, None], labels, self.labels)
        self.evidence = np.where(kept, evidence, self.evidence)
        return plan, info

    def _score(self, key: bytes) -> Scored:
        labels = np.frombuffer(key, np.int32)
        run = evaluated(self._assembly, from_labels(labels, sides_of(labels, self._sides)))
        return Scored(run.bound if run.finite else -np.inf, run.priors)

    def _shape(self, labels: np.ndarray) -> tuple[int, int]:
        return shape_of(sides_of(labels, self._sides))

    def _by_count(self) -> np.ndarray:
        """Return the part of log p(groups) that depends on each side's number of groups."""
        n, k = np.bincount(self._sides, minlength=2)[:, None], np.arange(len(self._sides) + 2)
        terms = log_count_prior(self._assembly.model, *np.broadcast_arrays(1.0 * n, k))
        least, most = np.array(self._targets.bounds)[..., None]
        return np.where((least <= k) & (k <= most), terms, FORBIDDEN)

    def _room(self, k: int) -> int:
        """Return a size of the tables, a multiple of 8, with some groups to spare."""
        return -(-min(int(k + 4 + k // 8), len(self._sides)) // 8) * 8

    def _start(self, mu: np.ndarray) -> np.ndarray:
        """Return labels drawn from the memberships, made less sure, with a K that is wanted."""
        shares, own = (mu**_TEMPER).cumsum(1), mu.argmax(1)
        labels = (shares > self._rng.random((len(mu), 1)) * shares[:, -1:]).argmax(1)
        kept = np.unique(own, True)[1]
        labels[kept] = own[kept]
        labels = numbered(labels)
        # Lone vertices take the groups that were asked for and that the fit left empty.
        shape = self._shape(labels)
        for side in np.repeat([0, 1], np.subtract(self._targets.holding(shape) or shape, shape)):
            able = np.flatnonzero((self._sides == side) & (np.bincount(labels)[labels] > 1))
            labels[self._rng.choice(able)] = labels.max() + 1
        return labels
