"""The search on labels, driven from the host: the rounds of `core.search`, one call at a time.

Between two rounds the host reports progress, lets Ctrl-C land, writes the checkpoint, and gives
the tables more room if the groups have grown.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import jax
import numpy as np
from scipy.special import softmax

from jwsbm._compiling import kept, padded_size
from jwsbm._data.thin import Thin
from jwsbm._fitting import journal
from jwsbm._fitting.constants import CHUNK_ITERATIONS, FINAL_TOLERANCE, HUGE, LARGE, LISTED_ROOM
from jwsbm._fitting.runs import Run, Start, from_labels, relearned, without_groups
from jwsbm._fitting.targets import Shape, Targets, distance, shape_of
from jwsbm._model import priors as prior_tools
from jwsbm._model.assembly import Assembly
from jwsbm._model.priors import Prior, Priors
from jwsbm._model.terms import Sums, padded_sides, room_for
from jwsbm._programs import rehearse
from jwsbm.inference.layout import Placement
from jwsbm.search import rounds
from jwsbm.search.graph import SMALL, Graph
from jwsbm.search.layout import for_labels, graph_of
from jwsbm.search.merges import FEW
from jwsbm.search.partition import Partition
from jwsbm.search.probabilities import IN_PLAY, SHORTLIST, Likely, likely_of, run_vb
from jwsbm.search.rounds import Scored, on_host
from jwsbm.search.splits import kinds_of

_AMPLE_ROOM = 1024  # the most at first; clearing a larger table costs more than compiling it later
_CROWDED = 0.75  # the share of a table in use, above which a larger one is compiled
_RECORDED = rounds.State, rounds.Plan, Scored, Partition, Priors, Prior, Likely, Run, Sums, Thin


@dataclass(frozen=True, eq=False)
class Labelling:
    """`Scored` on the host, without its padding. `sides` has an entry for each group."""

    labels: np.ndarray
    sides: np.ndarray
    second: np.ndarray | None = None
    priors: Priors | None = None
    evidence: float = -np.inf

    @property
    def k(self) -> int:
        """The number of groups."""
        return len(self.sides)

    @property
    def shape(self) -> Shape:
        """The number of groups on each side."""
        return shape_of(self.sides)

    @property
    def start(self) -> Start:
        """The start of a run from these labels."""
        return from_labels(self.labels, self.sides, priors=self.priors)

    def joined(self, into: np.ndarray) -> "Labelling":
        """Return the labels, not yet scored, once each group r is part of the group `into[r]`."""
        staying, new = np.unique(into, return_inverse=True)
        second = None if self.second is None else new[self.second]
        return Labelling(new[self.labels], self.sides[staying], second, self.priors)


class LabelSearch:
    """Searches one model, and remembers the `best` labelling of each shape that it met.

    `mend` may offer other labels after each round, for a move that sweeps and splits cannot make.
    """

    def __init__(
        self,
        assembly: Assembly,
        placement: Placement,
        targets: Targets,
        rng: np.random.Generator,
        report: Callable[[str], None],
        mend: Callable[[Graph, Labelling], Labelling | None] | None = None,
    ) -> None:
        self.assembly, self.targets, self.rng, self._mend = assembly, targets, rng, mend
        self._placement, self._report = for_labels(assembly, placement), report
        self.best: dict[Shape, Labelling] = {}
        self.kinds, self._kind = kinds_of(assembly.model), np.int32(0)
        edges = (
            assembly.hosts.total(
                sum(len(assembly.channels[one.edges].values) for one in assembly.layers)
            )
            + 1
        )
        self._large = np.bool_(edges > LARGE)
        # A table with about as many rows as there are edges adds little to a sweep.
        ample = min(2 ** int(np.log2(2 * edges) / 2), 4 * sum(targets.bounds[1]), _AMPLE_ROOM)
        self._room = room_for(ample if assembly.model.n > SMALL else 1)

    @cached_property
    def graph(self) -> Graph:
        """The model on the devices, laid out when the first round needs it."""
        return graph_of(self.assembly, self._placement)

    @cached_property
    def _baseline(self) -> float:
        return without_groups(self.assembly)

    def release(self) -> None:
        """Let a huge network's graph go. The next round, if there is one, lays it out again."""
        if self.assembly.model.n > HUGE:
            vars(self).pop("graph", None)

    def climb(
        self,
        start: Labelling,
        patience: int,
        shape: Shape | None = None,
        to_beat: float = -np.inf,
        idle: int = 0,
    ) -> None:
        """Make rounds, at any wanted K or at one `shape`, until `patience` in a row are idle.

        `idle` counts the rounds that have failed on this start already.
        """
        bounds = self.targets.bounds if shape is None else (shape, shape)
        counts = np.int32(patience), np.int32(self.kinds), np.int32(self.assembly.model.n)
        goal = rounds.Goal(*counts, self._large, self._placement.wide(to_beat))
        plan = rounds.plan_of(self._seed(), *bounds, kind=self._kind)
        state = rounds.init(self._scored(start), plan, self._baseline, idle)
        room = 0
        while state.going:
            partition = self._with_room(state.best.partition)
            state = state._replace(best=state.best._replace(partition=partition))
            if room < self._room or state.idle == 1:
                room = self._room
                rehearse(self._coming_steps, goal, state, int((partition.sides >= 0).sum()))
            state, trial = self._remembered(rounds.step, goal, state, on_host)
            self._keep(found := self._labelling(trial))
            self._report(f"Splitting and merging, K = {found.k}")
            state = self._mended(state, bounds)
        self._kind = np.int32(state.kind)

    def tried(self, start: Labelling, *bounds: Any, **plan: Any) -> Labelling:
        """Return the end of one round, whether or not it gains. See `rounds.plan_of`."""
        planned = rounds.plan_of(self._seed(), *bounds, **plan)
        trial = self._remembered(rounds.trial_of, self._scored(start), planned, on_host)
        return self._labelling(trial)

    def leader(self) -> Labelling:
        """Return the best labelling that is not too large; at a fixed K, one that fills it."""
        if self.targets.fixed and self.targets.smallest in self.best:
            return self.best[self.targets.smallest]
        return self._natural()

    def at_each(self, patience: int) -> list[Labelling]:
        """Search each listed shape, outwards from the leader's, and return the best of each."""
        first = self.leader().shape
        listed = sorted(self.targets.listed or (), key=lambda shape: distance(shape, first, first))
        for shape in () if self.targets.fixed else listed:
            nearest = min(self.best, key=lambda met: distance(met, shape, shape))
            self.climb(self.best[nearest], patience, shape)
        found = [self.leader(), self._natural(), *(self.best[s] for s in listed if s in self.best)]
        return list(dict.fromkeys(found))

    def reshaped(self, start: Labelling, shape: Shape) -> Labelling:
        """Return labels near these with that shape, or as near to it as the data allow."""
        grows = int(np.greater(shape, start.shape).any())
        return self.tried(start, shape, shape, splits=grows, sweeps=grows)

    def leads(self, shape: Shape) -> dict[Shape, float]:
        """Return how far the best labelling of a shape leads the others, its best merges too."""
        leader = self.best[shape]
        for fewer in (other for other in self.targets.around(shape) if sum(other) < leader.k):
            self._keep(self.reshaped(leader, fewer))
        others = sorted(self.best.keys() - {shape})
        return {other: leader.evidence - self.best[other].evidence for other in others}

    def likely(self, found: Labelling) -> Thin:
        """Return each vertex's few likeliest groups, its own first, with rough shares."""
        groups, gains = (np.asarray(x)[: len(found.labels)] for x in self._likely(found))
        shares = softmax(np.where(gains > -IN_PLAY, gains.clip(max=IN_PLAY), -np.inf), 1)
        return Thin(groups, shares, found.k)

    def run(self, found: Labelling, max_iterations: int, tau: Any = None) -> Run:
        """Run VB on shortlists until the bound settles. `tau` replaces the labelling's priors."""
        self._report(f"Running VB on shortlists, K = {found.k}")
        run = self._remembered(self._run, found, self._likely(found), max_iterations, tau)
        finished = run.finite and tau is None
        return relearned(self.assembly, run, prior_tools.FINAL) if finished else run

    def _coming_steps(self, goal: rounds.Goal, state: rounds.State, k: int) -> None:
        """Call once each program that is sure to be needed, for a rehearsal."""
        rounds.step(self.graph, goal, state, _once)
        likely = likely_of(self.graph, state.best, state.plan.seed, _once)
        # The last idle rounds of a large network take as long as compiling the run that follows.
        if self._large and state.idle and k > FEW:
            self._advance(likely, self._own_groups(), np.zeros(k), state.best.priors.tau, 0)

    def _mended(self, state: rounds.State, bounds: tuple[Shape, Shape]) -> rounds.State:
        """Carry on from the labels that `mend` offers, if they are clearly better."""
        if self._mend is None:
            return state
        best = self._labelling(state.best)
        if (offer := self._mend(self.graph, best)) is None:
            return state
        self._keep(found := self.tried(offer, *bounds, sweeps=rounds.SWEEPS))
        if found.evidence <= best.evidence + rounds.LEAST_GAIN * len(best.labels):
            return state
        return state._replace(best=self._scored(found), idle=np.int32(0), going=np.True_)

    def _run(self, _: Graph, found: Labelling, likely: Likely, most: int, tau: Any) -> Run:
        priors = found.priors or prior_tools.fixed(self.assembly.model)
        shares, iterations, ended = self._own_groups(), 0, False
        while not ended:  # Between calls, Ctrl-C lands.
            chunk = min(CHUNK_ITERATIONS["shortlist"], most - iterations)
            run = self._advance(likely, shares, found.sides, tau or priors.tau, chunk)
            shares, iterations = run.state.mu, iterations + int(run.iterations)
            ended = bool(run.converged or not run.finite or iterations >= most)
        n, k = len(found.labels), found.k
        mu = Thin(np.asarray(likely.groups)[:n], np.asarray(shares, np.float32)[:n], k)
        bundles, groups = (np.asarray(sums, float) for sums in run.state.sums)
        sums, bound = Sums._make((bundles[:, :k, :k], groups[:, :k])), float(run.state.bound)
        status = iterations, bool(run.converged), bool(run.finite)
        return Run(mu, found.sides, priors, sums, bound - float(priors.price), *status)

    def _own_groups(self) -> np.ndarray:
        """Return the shares that put every vertex in the first group of its shortlist."""
        return np.tile(np.eye(1, SHORTLIST, dtype=self._placement.wide), (self.graph.model.n, 1))

    def _advance(self, likely: Likely, shares: Any, sides: Any, tau: Any, iterations: int) -> Any:
        model = self.graph.model.with_priors(self._placement.widened(tau))
        model = replace(model, ties=self.assembly.model.ties)
        sides = padded_sides(sides, padded_size(len(sides), *LISTED_ROOM))
        limits = np.int32(iterations), FINAL_TOLERANCE
        return kept(run_vb)(self.graph, model, likely, shares, sides, *limits)

    def _likely(self, found: Labelling) -> Likely:
        return self._remembered(likely_of, self._scored(found), self._seed(), on_host)

    def _remembered(self, step: Callable[..., Any], *arguments: Any) -> Any:
        return journal.remembered(lambda: step(self.graph, *arguments), *_RECORDED)

    def _natural(self) -> Labelling:
        wanted = [found for shape, found in self.best.items() if self.targets.holding(shape)]
        return max(wanted or self.best.values(), key=lambda found: found.evidence)

    def _keep(self, found: Labelling) -> None:
        if found.shape not in self.best or found.evidence > self.best[found.shape].evidence:
            self.best[found.shape] = found

    def _seed(self) -> np.uint32:
        return self.rng.integers(2**32, dtype=np.uint32)

    def _scored(self, found: Labelling) -> Scored:
        second = found.labels if found.second is None else found.second
        extra = 0, self.graph.model.n - len(found.labels)
        labels, second = (np.pad(x, extra).astype(np.int32) for x in (found.labels, second))
        partition = self._with_room(Partition(labels, second, found.sides))
        priors = self._placement.widened(found.priors or prior_tools.fixed(self.assembly.model))
        return Scored(partition, priors, self._placement.wide(found.evidence))

    def _with_room(self, partition: Partition) -> Partition:
        sides = np.asarray(partition.sides)
        self._room = max(self._room, room_for((sides >= 0).sum() / _CROWDED))
        return partition._replace(sides=padded_sides(sides, self._room))

    def _labelling(self, scored: Scored) -> Labelling:
        (labels, second, sides), priors, evidence = jax.tree.map(np.asarray, scored)
        n = self.assembly.model.n
        return Labelling(labels[:n], sides[sides >= 0], second[:n], priors, float(evidence))


def _once(going: Any, advance: Callable[[Any], Any], state: Any) -> Any:
    return advance(state)
