"""The search among memberships that sweeps on labels cannot score: paths, shares and levels.

Each kind supplies its moves, and a run of the one driver judges each.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from jwsbm._fitting.targets import Shape, Targets, distance
from jwsbm._model.assembly import Assembly
from jwsbm.inference.layout import Placement

Point = TypeVar("Point")


def climbed(
    start: Point,
    moves: Callable[[Point], Iterable[Point]],
    is_better: Callable[[Point, Point], bool],
) -> Point:
    """Take the first of the moves that is better, and start again from there, until none is."""
    while better := next((trial for trial in moves(start) if is_better(trial, start)), None):
        start = better
    return start


@dataclass
class Climber:
    """Searches one model, and remembers the `best` run of each shape."""

    assembly: Assembly
    placement: Placement
    targets: Targets
    max_iterations: int
    rng: np.random.Generator
    report: Callable[[str], None]
    best: dict[Shape, Any] = field(default_factory=dict, init=False)

    def leader(self) -> Any:
        """Return the best run that fills a wanted K, or else one that leaves groups empty."""
        wanted = [run for shape, run in self.best.items() if shape in self.targets]
        held = [run for shape, run in self.best.items() if self.targets.holding(shape)]
        return max(wanted or held or self.best.values(), key=lambda run: run.bound)

    def keep(self, run: Any) -> None:
        """Remember a run, if it is the best of its shape."""
        if run.shape not in self.best or run.bound > self.best[run.shape].bound:
            self.best[run.shape] = run

    def is_better(self, trial: Any, run: Any, margin: float = 0.0) -> bool:
        """Return whether a trial is nearer to a wanted K than a run, or as near and better."""
        new, old = (distance(one.shape, *self.targets.bounds) for one in (trial, run))
        return bool(np.isfinite(trial.bound) and (-new, trial.bound) > (-old, run.bound + margin))
