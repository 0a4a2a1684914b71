"""The numbers of groups that a search may return."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from jwsbm._data.network import Network
from jwsbm._fitting.constants import RUNGS
from jwsbm._model.terms import FORBIDDEN, Ties
from jwsbm.errors import InputError

Shape = tuple[int, int]  # the number of groups on each side


class Known(NamedTuple):
    """Labels of the first groups. `log_prior` has one column more, for any other group."""

    names: tuple[str, ...]
    sides: np.ndarray
    log_prior: np.ndarray

    @property
    def complete(self) -> bool:
        """Whether every vertex is fixed."""
        return bool(((self.log_prior > FORBIDDEN).sum(1) == 1).all())


def shape_of(sides: np.ndarray) -> Shape:
    """Count the groups on each side."""
    return int((sides == 0).sum()), int((sides == 1).sum())


def distance(shape: Shape, least: Shape, most: Shape) -> int:
    """Count the groups that a shape lacks, or has too many."""
    return int(np.maximum(np.subtract(least, shape), np.subtract(shape, most)).clip(0).sum())


def within(shape: Shape, other: Shape) -> bool:
    """Return whether neither side has more groups than in the other shape."""
    return shape[0] <= other[0] and shape[1] <= other[1]


@dataclass(frozen=True)
class Targets:
    """`listed` holds the shapes asked for; None leaves everything from `least` to `most` open."""

    listed: tuple[Shape, ...] | None
    least: Shape
    most: Shape

    @property
    def fixed(self) -> bool:
        """Whether there is nothing to choose."""
        return self.listed is not None and len(self.listed) == 1

    def possible(self, shape: Shape) -> bool:
        """Whether the model can have this many groups."""
        return all(a <= k <= b for a, k, b in zip(self.least, shape, self.most, strict=True))

    def __contains__(self, shape: Shape) -> bool:
        return self.possible(shape) if self.listed is None else shape in self.listed

    @property
    def smallest(self) -> Shape:
        """The wanted shape with the fewest groups."""
        return min(self.listed or [self.least], key=sum)

    @property
    def bounds(self) -> tuple[Shape, Shape]:
        """The fewest and the most groups that are wanted on each side."""
        if self.listed is None:
            return self.least, self.most
        first, second = zip(*self.listed, strict=True)
        return (min(first), min(second)), (max(first), max(second))

    def around(self, shape: Shape) -> list[Shape]:
        """Return the possible shapes with one group more or fewer."""
        a, b = shape
        return [s for s in ((a + 1, b), (a - 1, b), (a, b + 1), (a, b - 1)) if self.possible(s)]

    def holding(self, shape: Shape) -> Shape | None:
        """Return the smallest wanted shape that has room for these groups."""
        if self.listed is None or shape in self.listed:
            return shape
        return min((own for own in self.listed if within(shape, own)), key=sum, default=None)

    def rungs(self) -> Iterator[Shape]:
        """Yield the shapes to start from, smallest first."""
        if self.listed is not None:
            yield from sorted(self.listed, key=sum)
        else:
            clipped = (np.clip([k, k], self.least, self.most).tolist() for k in RUNGS)
            yield from dict.fromkeys((a, b) for a, b in clipped)


def targets_of(k: Any, network: Network, known: Known | None = None, ties: Ties = None) -> Targets:
    """Check `k`. Each known label needs a group, and a map of ties fixes their number."""
    rows = network.n if network.rows is None else network.rows
    named = shape_of(known.sides) if known else (0, 0)
    least, most = (
        (max(named[0], 1), max(named[1], int(network.bipartite))),
        (rows, network.n - rows),
    )
    if k is None and isinstance(ties, tuple):
        k = len(ties)
    elif k is None:
        return Targets((least,) if known and known.complete else None, least, most)
    if isinstance(k, tuple) and len(k) == 2 and not network.bipartite:
        raise InputError(
            f"k={k!r} is for the two sides of a bipartite network. For a range, write "
            "range(low, high + 1); for two values, a list."
        )
    if not network.bipartite:
        listed = [(one, 0) for one in _numbers(k, network.n, "vertices")]
    elif isinstance(k, (tuple, list)) and len(k) == 2:
        if k[0] is None or k[1] is None:
            raise InputError(
                "To choose K on one side only, give it a range, as in k=(range(1, 15), 3)."
            )
        first, second = (_numbers(k[at], most[at], "vertices on that side") for at in (0, 1))
        listed = list(product(first, second))
    else:
        totals = _numbers(k, network.n, "vertices")
        listed = [(a, t - a) for t in totals for a in range(max(1, t - most[1]), min(t, rows + 1))]
        if not listed:
            raise InputError(
                "A bipartite network has at least one group on each side. Give k as a pair, such "
                "as k=(3, 5) or --k 3,5."
            )
    listed = [shape for shape in listed if within(named, shape)]
    if not listed:
        raise InputError(
            f"k={k!r} is too few for {sum(named)} known labels. Raise k, or leave it out."
        )
    if isinstance(ties, tuple):
        if known and network.bipartite:
            raise InputError(
                "A map of ties cannot be combined with known labels on a bipartite network, since "
                "each sets the order of the groups. Leave one of them out."
            )
        if len(listed) > 1 or sum(listed[0]) != len(ties):
            cure = (
                "as a pair that sums to that" if network.bipartite else "as that, or leave it out"
            )
            raise InputError(f"The map of ties is for {len(ties)} groups. Give k {cure}.")
        least = most = listed[0]
    return Targets(tuple(listed), least, most)


def _numbers(k: Any, size: int, what: str) -> Sequence[int]:
    if isinstance(k, range) and len(k) > size + 1:
        values = [k[0], k[-1]]
    else:
        values = list(k) if isinstance(k, (range, list, tuple, set)) else np.ravel(k).tolist()
    if not values or not all(isinstance(v, Integral) and not isinstance(v, bool) for v in values):
        raise InputError(
            f"k={k!r} is not a number of groups. Give a whole number, a range such as "
            "range(1, 15) that is not empty, or None."
        )
    if min(values) < 1:
        raise InputError(f"k includes {min(values)}, but there is at least one group. Start at 1.")
    if max(values) > size:
        raise InputError(
            f"{max(values):,} groups are more than the {size:,} {what}. Use a k of at most "
            f"{size:,}."
        )
    return sorted({int(v) for v in values})
