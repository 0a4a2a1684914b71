"""The size of a run, and where its results go."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure


@dataclass(frozen=True)
class Settings:
    """What the command line asked for. Each part has its own usual trials and effort."""

    quick: bool
    asked_trials: int | None
    asked_effort: float | None
    out: Path

    def trials(self, usual: int) -> int:
        """Return the number of trials."""
        return self.asked_trials or (2 if self.quick else usual)

    def effort(self, usual: float) -> float:
        """Return the effort of each fit."""
        if self.asked_effort is not None:
            return self.asked_effort
        return 0 if self.quick else usual

    def save(self, figure: Figure, name: str) -> None:
        """Write a picture."""
        self.out.mkdir(parents=True, exist_ok=True)
        figure.savefig(self.out / f"paper-{name}.png", dpi=90)


def print_table(head: Sequence[Any], rows: Sequence[Sequence[Any]]) -> None:
    """Print a table as Markdown."""
    for row in (head, ["---"] * len(head), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
    print(flush=True)
