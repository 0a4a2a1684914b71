"""Many runs as vmapped lanes: batched under a memory budget, with hopeless ones dropped."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import jax
import numpy as np

from jwsbm.inference import bp
from jwsbm.inference.compiled import Lanes, advance, compiled
from jwsbm.inference.problem import Problem
from jwsbm.model import PADDING
from jwsbm.search.cost import Cost

Shape = tuple[int, int]  # the number of groups on each side

SEARCH_TOLERANCE, FINAL_TOLERANCE = 2e-5, 3e-7  # nats a vertex
_CHUNK, _CHUNK_SECONDS = {"vb": 6, "bp": 12}, 1.0  # iterations, and the time that may cut them


class Start(NamedTuple):
    """Memberships to run from, and the side of each of their columns."""

    mu: np.ndarray
    sides: np.ndarray


def shape_of(sides: np.ndarray) -> Shape:
    """Count the groups on each side."""
    return int((sides == 0).sum()), int((sides == 1).sum())


@dataclass(eq=False)
class Run:
    """A start on its way to a fixed point. The fields are those of `Lanes`, without padding."""

    mu: np.ndarray
    sides: np.ndarray
    memory: Any = None
    log_target: Any = None
    sums: Any = None
    bound: float = -np.inf
    iterations: int = 0
    converged: bool = False
    finite: bool = True

    @property
    def shape(self) -> Shape:
        """The number of groups on each side."""
        return shape_of(self.sides)

    @cached_property
    def entropy(self) -> float:
        """H(μ), once the run has ended."""
        return float(-(self.mu * np.log(np.maximum(self.mu, 1e-30))).sum())


@dataclass
class Runner:
    """Runs starts on one problem, and counts the work done."""

    problem: Problem
    cost: Cost
    width_for: Callable[[int], int]
    report: Callable[[float], None]
    work: float = 0.0

    @property
    def method(self) -> str:
        """ "vb" or "bp"."""
        return "vb" if self.problem.links is None else "bp"

    def race(
        self,
        starts: Iterable[Start | Run],
        to_beat: Callable[[Shape], float],
        max_iterations: int,
        tolerance: float = SEARCH_TOLERANCE,
    ) -> Iterator[Run]:
        """Yield each run as it converges, runs out of iterations or falls hopelessly behind.

        Runs go through the lanes a chunk of iterations at a time, so that a slow one holds up no
        other. Between chunks, progress is reported and Ctrl-C lands.
        """
        queues: dict[int, deque[Run]] = {}
        for start in starts:
            run = start if isinstance(start, Run) else Run(*start)
            queues.setdefault(self.width_for(len(run.sides)), deque()).append(run)
        for width, queue in sorted(queues.items()):
            lanes = self.cost.lanes(width)
            seconds = self.cost.seconds(width) * lanes
            chunk = int(np.clip(_CHUNK_SECONDS / seconds, 5, _CHUNK[self.method]))
            while queue:
                batch = [queue.popleft() for _ in range(min(lanes, len(queue)))]
                left = max_iterations - min(run.iterations for run in batch)
                out = self._advance(batch, lanes, width, min(chunk, left), tolerance)
                done = seconds * int(out.iterations.max())
                self.work += done
                self.report(done)
                for lane, run in enumerate(batch):
                    before = run.bound
                    self._update(run, out, lane)
                    # What a run may yet gain, judged generously from its pace.
                    pace = 2 * abs(run.bound - before) if np.isfinite(before) else 0.0
                    hope = run.bound + pace + 1.5 * chunk * float(out.gap[lane])
                    over = run.converged or not run.finite or run.iterations >= max_iterations
                    if over or hope < to_beat(run.shape):
                        yield run
                    elif lanes == 1:
                        queue.appendleft(run)
                    else:
                        queue.append(run)

    def _advance(
        self, batch: list[Run], lanes: int, width: int, iterations: int, tolerance: float
    ) -> Lanes:
        batch = batch + batch[:1] * (lanes - len(batch))
        mu = np.zeros((lanes, self.problem.model.n, width), self.problem.dtype)
        sides = np.full((lanes, width), PADDING, np.int32)
        for lane, run in enumerate(batch):
            mu[lane, :, : len(run.sides)], sides[lane, : len(run.sides)] = run.mu, run.sides
        memory = None
        if self.method == "bp":
            parts = [run.memory or self._blank_memory(width) for run in batch]
            memory = parts[0] if lanes == 1 else jax.tree.map(lambda *x: np.concatenate(x), *parts)
        out = compiled(advance)(
            self.problem, mu, sides, memory, np.int32(iterations), np.float32(tolerance)
        )
        # Messages that are spread over devices stay there.
        fetched = jax.tree.map(
            np.asarray, out._replace(memory=None) if self.cost.placement.mesh else out
        )
        return fetched._replace(memory=out.memory) if self.cost.placement.mesh else fetched

    def _blank_memory(self, width: int) -> bp.Memory:
        blank = jax.tree.map(lambda x: x[None], bp.blank_memory(self.problem, width, np))
        if self.cost.placement.mesh is None:
            return blank
        messages = self.cost.placement.put(blank.messages, split=1)
        return self.cost.placement.put(blank._replace(messages=None))._replace(messages=messages)

    @staticmethod
    def _update(run: Run, out: Lanes, lane: int) -> None:
        k, alone = len(run.sides), len(out.bound) == 1
        run.mu, run.log_target = out.mu[lane, :, :k], out.log_target[lane, :, :k]
        run.memory = out.memory if alone else jax.tree.map(lambda x: x[lane : lane + 1], out.memory)
        run.sums = type(out.sums)(out.sums.bundles[lane, :, :k, :k], out.sums.groups[lane, :, :k])
        run.bound, run.finite = float(out.bound[lane]), bool(out.finite[lane])
        run.iterations += int(out.iterations[lane])
        run.converged = bool(out.converged[lane])
