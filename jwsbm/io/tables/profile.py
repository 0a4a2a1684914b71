"""What a column holds, as evidence of whether it is an end, a weight or neither."""

import math
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from jwsbm.io.options import quoted
from jwsbm.io.tables import cells, headers

# A long column is judged by this many runs of rows, spread from its first row to its last.
_RUNS, _RUN = 20, 1_000
# In fewer rows than this, a pattern such as 1, 2, 3 is as likely to be chance.
FEW = 5
# Two ends share at least this much of their values, unless the network is nearly bipartite.
SHARED = 0.2
# Columns that agree in more of their rows than this are copies of each other, not two ends.
COPIES = 0.5
_DATE = re.compile(r"\d{1,4}([-/.])\d\d?\1(\d{4}|\d\d?)([ T]\d.*)?|\d\d?:\d\d(:\d\d\S*)?")
# Unix times from 1989 to 2039 in seconds down to nanoseconds, and dates as 20240131.
_CLOCKS = [(6e8 * unit, 2.2e9 * unit) for unit in (1, 1e3, 1e6, 1e9)]
_COMPACT_DATE = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")
_TRUTHS = {"true", "false", "yes", "no"}


@dataclass(frozen=True, eq=False)
class Profile:
    """A column or an edge attribute. Its cells are fetched only if its title leaves a doubt.

    Attributes:
        at: Its position, from 0.
        title: None where there is no header.
        fetch: Returns a range of its rows as text.
        text: Whether the format declares that it is not numbers.
    """

    at: int
    title: Any
    height: int
    fetch: Callable[[slice], list[str]]
    text: bool = False

    @property
    def name(self) -> str:
        """The title, or the position in words."""
        return f"column {self.at + 1}" if self.title is None else str(self.title)

    def __str__(self) -> str:
        return quoted(self.title) if self.title else f"column {self.at + 1}"

    @cached_property
    def meaning(self) -> str | None:
        """What the title says that the column is, where that rules out a weight."""
        if self.title is None:
            return None
        return headers.meaning(self.title) if str(self.title) else "a row number"

    @cached_property
    def sample(self) -> list[str]:
        """The same rows of every column: all of a short one."""
        if self.height <= _RUNS * _RUN:
            runs = [slice(0, self.height)]
        else:
            starts = np.linspace(0, self.height - _RUN, _RUNS).astype(int).tolist()
            runs = [slice(start, start + _RUN) for start in starts]
        return [cell.strip().removesuffix(".0") for run in runs for cell in self.fetch(run)]

    @cached_property
    def counts(self) -> Counter[str]:
        """How often each value stands in the sample."""
        counts = Counter(self.sample)
        del counts[""]
        return counts

    @cached_property
    def filled(self) -> list[str]:
        """The sample without its gaps."""
        gaps = set(filter(cells.is_gap, self.counts)) | {""}
        return [cell for cell in self.sample if cell not in gaps]

    @cached_property
    def numeric(self) -> bool:
        """Whether it is mostly numbers."""
        return cells.mostly_numbers(self.filled[:_RUN])

    @cached_property
    def values(self) -> np.ndarray:
        """Its numbers, or none if any cell is not a plain number."""
        values = cells.floats(self.filled)
        return np.zeros(0) if values is None or not np.isfinite(values).all() else values

    @cached_property
    def whole(self) -> bool:
        """Whether it is all whole numbers."""
        return len(self.values) > 0 and not (self.values % 1).any()

    @cached_property
    def fractional(self) -> bool:
        """Whether it is measurements, which vertices seldom are named by."""
        if len(self.values):
            return not self.whole
        return self.numeric and any("," in cell or "." in cell for cell in self.filled[:_RUN])

    @property
    def distinct(self) -> bool:
        """Whether no value stands twice."""
        return len(self.counts) == len(self.sample) > 1

    @cached_property
    def ordered(self) -> bool:
        """Whether it grows down the rows, as times do."""
        steps = np.diff(self.values)
        return len(self.values) >= FEW and bool((steps >= 0).all() and steps.any())

    @property
    def counter(self) -> bool:
        """Whether it goes up by one in every row."""
        if not (self.whole and self.ordered and self.distinct):
            return False
        return bool(self.values[-1] - self.values[0] == self.height - 1)

    @property
    def ticking(self) -> bool:
        """Whether it grows by multiples of one step, as a sensor's clock does."""
        if not (self.whole and self.ordered and len(self.counts) >= FEW):
            return False
        return math.gcd(*map(int, set(np.diff(self.values).tolist()))) > 1

    @cached_property
    def dated(self) -> bool:
        """Whether it is dates or times of day."""
        return bool(self.filled) and all(map(_DATE.fullmatch, self.filled[:_RUN]))

    @cached_property
    def clocked(self) -> bool:
        """Whether it is numbers in the range of a computer's clock, or of dates or years."""
        if not len(self.values):
            return False
        low, high = self.values.min(), self.values.max()
        if any(start < low and high < end for start, end in _CLOCKS):
            return True
        years = self.whole and len(self.values) >= FEW and low >= 1900 and high <= 2100
        return years or all(map(_COMPACT_DATE.fullmatch, self.counts))

    @property
    def truths(self) -> bool:
        """Whether it is words for true and false."""
        return bool(self.filled) and all(cell.lower() in _TRUTHS for cell in self.filled)

    @property
    def padded(self) -> bool:
        """Whether it is digits of one length, with zeros in front, as codes are."""
        digits = all(map(str.isdecimal, self.filled)) and len(set(map(len, self.filled))) == 1
        return digits and any(cell[0] == "0" and cell[1:] for cell in self.filled)


def shared(a: Profile, b: Profile) -> float:
    """Return the share of the two columns' values that stand in both."""
    common = len(a.counts.keys() & b.counts.keys())
    return common and common / (len(a.counts) + len(b.counts) - common)


def variety(a: Profile, b: Profile) -> int:
    """Return how many different values the two columns have between them."""
    return len(a.counts.keys() | b.counts.keys())


def loops(a: Profile, b: Profile) -> float:
    """Return the share of the rows in which the two columns are equal."""
    return sum(map(str.__eq__, a.sample, b.sample)) / max(len(a.sample), 1)


def repeats(a: Profile, b: Profile) -> bool:
    """Whether two rows have the same values in both columns."""
    return len(set(zip(a.sample, b.sample, strict=True))) < len(a.sample)
