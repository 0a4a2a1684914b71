"""Many runs as vmapped lanes: batched under a memory budget, with hopeless ones dropped."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property

import jax
import numpy as np

from jwsbm._compiling import kept
from jwsbm._fitting import journal
from jwsbm._fitting.constants import (
    CHUNK_ITERATIONS,
    HOPE_FROM_GAP,
    HOPE_FROM_PACE,
    HUGE,
    SEARCH_TOLERANCE,
    VERTEX_STEP,
    WIDTHS,
)
from jwsbm._fitting.memory import Memory
from jwsbm._fitting.runs import Run, Start
from jwsbm._fitting.targets import Targets
from jwsbm._model import priors as prior_tools
from jwsbm._model.assembly import Assembly
from jwsbm._model.priors import Prior, Priors
from jwsbm._model.terms import PADDING, Sums
from jwsbm.inference import bp, layout
from jwsbm.inference.compiled import Lanes, advance
from jwsbm.inference.problem import Problem
from jwsbm.search.graph import SMALL


@dataclass
class Runner:
    """Runs starts on one model, by the method that `memory` is for."""

    memory: Memory
    targets: Targets
    report: Callable[[str], None]
    _compiled: set[int] = field(default_factory=set)

    @property
    def method(self) -> str:
        """ "vb" or "bp"."""
        return self.memory.method

    @property
    def assembly(self) -> Assembly:
        """The model."""
        return self.memory.assembly

    @cached_property
    def problem(self) -> Problem:
        """The model on the devices, laid out when the first run needs it."""
        model, placement = self.assembly.model, self.memory.placement
        if self.method == "bp":
            return layout.for_bp(model, self.assembly.channels, placement)
        # In the least size, a dense product costs so little that one program may serve all.
        dense = True if self.memory.vertices <= VERTEX_STEP else None
        model = model.padded(self.memory.vertices)
        return layout.for_vb(model, self.assembly.channels, placement, dense)

    def width(self, k: int) -> int:
        """Return the K to which a run is padded. Each compiles once; padding costs every step."""
        targets, small = self.targets, self.assembly.model.n <= SMALL
        if self.assembly.model.n > HUGE:
            return k
        top = sum(targets.bounds[1]) + (small or not targets.fixed)
        if targets.listed is not None and (targets.fixed or small):
            return max(top, k, WIDTHS[0] * small)
        # A small network's runs cost less than compiling, so a width that is there serves again.
        reused = [width for width in sorted(self._compiled) if width >= k and small]
        wider = reused or [width for width in WIDTHS[small:] if width >= k + small]
        return max(min(wider[0] if wider else -(-k // WIDTHS[-1]) * WIDTHS[-1], top), k)

    def lanes(self, k: int) -> int:
        """Return how many runs with k groups go at once."""
        return self.memory.lanes(self.width(k))

    def race(
        self,
        starts: Iterable[Start],
        to_beat: Callable[[Run], float],
        max_iterations: int,
        tolerance: float = SEARCH_TOLERANCE,
    ) -> Iterator[Run]:
        """Yield each run as it converges, runs out of iterations or falls hopelessly behind.

        Runs go through the lanes a chunk of iterations at a time, so that a slow one holds up no
        other. Between chunks, progress is reported and Ctrl-C lands.
        """
        queues: dict[int, deque[Run]] = {}
        for mu, sides, priors in sorted(starts, key=lambda start: -len(start.sides)):
            run = Run(mu, sides, priors or prior_tools.fixed(self.assembly.model))
            self._compiled.add(width := self.width(len(sides)))
            queues.setdefault(width, deque()).append(run)
        if (ended := journal.replayed(Run, Priors, Prior, Sums, bp.Memory)) is not None:
            yield from ended
            return
        ended = []
        for run in self._raced(queues, to_beat, max_iterations, tolerance):
            ended.append(run)
            yield run
        journal.record(ended)

    def _raced(
        self,
        queues: dict[int, deque[Run]],
        to_beat: Callable[[Run], float],
        max_iterations: int,
        tolerance: float,
    ) -> Iterator[Run]:
        for width, queue in sorted(queues.items()):
            lanes, chunk = self.memory.lanes(width), CHUNK_ITERATIONS[self.method]
            while queue:
                batch = [queue.popleft() for _ in range(min(lanes, len(queue)))]
                left = max_iterations - min(run.iterations for run in batch)
                out = self._advance(batch, lanes, width, min(chunk, left), tolerance)
                self.report(f"Running {self.method.upper()}, K = {len(batch[0].sides)}")
                for lane, run in enumerate(batch):
                    before = run.bound
                    self._update(run, out, lane)
                    # What a run may yet gain, judged generously from its pace.
                    pace = HOPE_FROM_PACE * abs(run.bound - before) if np.isfinite(before) else 0.0
                    hope = run.bound + pace + HOPE_FROM_GAP * chunk * float(out.gap[lane])
                    over = run.converged or not run.finite or run.iterations >= max_iterations
                    if over or hope < to_beat(run):
                        yield run
                    elif lanes == 1:
                        queue.appendleft(run)
                    else:
                        queue.append(run)

    def _advance(
        self, batch: list[Run], lanes: int, width: int, iterations: int, tolerance: float
    ) -> Lanes:
        batch = batch + batch[:1] * (lanes - len(batch))
        n, padded = self.assembly.model.n, self.problem.model.n
        mu, tolerance = np.zeros((lanes, padded, width), self.problem.dtype), tolerance * n / padded
        sides = np.full((lanes, width), PADDING, np.int32)
        for lane, run in enumerate(batch):
            mu[lane, :n, : len(run.sides)], sides[lane, : len(run.sides)] = run.mu, run.sides
        wide = self.memory.placement.wide
        priors = jax.tree.map(lambda *x: np.array(x, wide), *(run.priors.tau for run in batch))
        memory = None
        if self.method == "bp":
            parts = [run.memory or self._blank_memory(width) for run in batch]
            memory = parts[0] if lanes == 1 else jax.tree.map(lambda *x: np.concatenate(x), *parts)
        out = kept(advance, vectorised=True)(
            self.problem, mu, sides, priors, memory, np.int32(iterations), np.float32(tolerance)
        )
        # Messages that are spread over devices stay there.
        fetched = jax.tree.map(
            np.asarray, out._replace(memory=None) if self.memory.placement.mesh else out
        )
        return fetched._replace(memory=out.memory) if self.memory.placement.mesh else fetched

    def _blank_memory(self, width: int) -> bp.Memory:
        blank = jax.tree.map(lambda x: x[None], bp.blank_memory(self.problem, width, np))
        if self.memory.placement.mesh is None:
            return blank
        messages = self.memory.placement.put(blank.messages, split=1)
        return self.memory.placement.put(blank._replace(messages=None))._replace(messages=messages)

    @staticmethod
    def _update(run: Run, out: Lanes, lane: int) -> None:
        k, alone = len(run.sides), len(out.bound) == 1
        run.mu = out.mu[lane, : len(run.mu), :k]
        run.memory = out.memory if alone else jax.tree.map(lambda x: x[lane : lane + 1], out.memory)
        run.sums = type(out.sums)(out.sums.bundles[lane, :, :k, :k], out.sums.groups[lane, :, :k])
        run.bound, run.finite = float(out.bound[lane] - run.priors.price), bool(out.finite[lane])
        run.iterations += int(out.iterations[lane])
        run.converged = bool(out.converged[lane])
