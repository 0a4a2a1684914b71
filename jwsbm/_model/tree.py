"""The nested prior: each bundle's τ₀ is centred on its parent bundle. See docs/hierarchy.md.

The bundles form trees, and are read in the trees' order. A bundle's prior is a floor plus the
statistics of the bundles read before it, passed to it along the tree. A link of worth ν shrinks
statistics worth w observations by ν / (ν + w). Each factor

    Z(τ₀ + c⟨T⟩) / Z(τ₀)

is thus a probability given what came before, and their product is one too, in any family. For
normal weights of known variance it is the hierarchical normal model, whatever the order.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jwsbm._model.assembly import Term
from jwsbm._model.terms import place
from jwsbm.families.evaluate import log_partitions

_FLOOR_ON_PAIRS = np.array([0.01, 0.02])  # next to nothing, since a density can lie anywhere
_NOTHING = 1e-6  # observations, below which a bundle has none
_RANGE = -6.0, 14.0  # of log ν, from a mean bundle's worth: from no pooling to complete pooling
_PROBE, _STRIDE = 0.5, 2.5  # in log ν: the step that finds the curvature, and the longest move
_MOST_PASSES = 12


class Branch(NamedTuple):
    """One tree: the table's `rows` are its leaves, in order.

    `up[d]` numbers the parent of each node at height d, and never falls.
    """

    rows: np.ndarray
    up: list[np.ndarray]


def floor_of(term: Term) -> np.ndarray:
    """Return the τ₀ of a bundle about which the others say nothing."""
    return _FLOOR_ON_PAIRS if term.over == "pairs" else term.prior


def worth_of(term: Term, table: np.ndarray) -> np.ndarray:
    """Return each bundle's number of observations: its pairs, or its weights."""
    return table[:, term.rows[1] if term.over == "pairs" else term.counter]


def heights(ends: np.ndarray, levels: Sequence[np.ndarray]) -> np.ndarray:
    """Return, for each bundle, the number of levels at which its two groups are apart.

    `levels` give each group of the finest level its group at every level, that one included.
    """
    return np.sum([level[ends[0]] != level[ends[1]] for level in levels], 0)


def branch_of(
    rows: np.ndarray, ends: np.ndarray, levels: Sequence[np.ndarray], height: int, directed: bool
) -> Branch:
    """Return the tree of the bundles `rows`, all of this height.

    Those within a group climb through every level. The others climb to the level at which their
    groups meet, where they join those of their height in the other groups of that level.
    """
    r, s = ends[:, rows]
    keys = [place(level[r], level[s], directed) for level in levels[1:][: height or None]]
    order = np.lexsort([rows, *keys])
    up, first = [], order
    for key in keys:
        new = np.r_[True, np.diff(key[first]) != 0]
        up.append(np.cumsum(new) - 1)
        first = first[new]
    return Branch(rows[order], [*up, np.zeros(len(first), int)])


def passed(branch: Branch, sums: np.ndarray, worths: np.ndarray, earlier: bool) -> np.ndarray:
    """Return what reaches each leaf from the `earlier` ones, or else from all the others.

    `sums` has a column for each leaf, and its last row is their numbers of observations.
    """
    sent = []
    for up, worth in zip(branch.up, worths, strict=True):
        own = sums * (worth / (worth + sums[-1]))
        starts = np.searchsorted(up, np.arange(up[-1] + 1))
        sums = np.add.reduceat(own, starts, 1)
        if earlier:
            before = np.cumsum(own, 1) - own
            sent.append(before - before[:, starts[up]])
        else:
            sent.append(sums[:, up] - own)
    above = np.zeros_like(sums)
    for up, worth, beside in reversed(list(zip(branch.up, worths, sent, strict=True))):
        above = above[:, up] + beside
        above *= worth / (worth + above[-1])
    return above


class Leaves:
    """One term's statistics on one tree."""

    def __init__(self, term: Term, table: np.ndarray, branch: Branch) -> None:
        self.term, self.branch, own = term, branch, table[branch.rows]
        self.sums = np.vstack([term.statistics(own).T, np.maximum(worth_of(term, own), 0)])
        self.unit = self.sums[-1].mean()

    def evidence(self, worths: np.ndarray) -> float:
        """Return Σ log Z(τ₀ + c⟨T⟩) − log Z(τ₀), given each link's ν."""
        prior = floor_of(self.term)[:, None] + passed(self.branch, self.sums, worths, True)[:-1]
        log_z = log_partitions(self.term.family, np.hstack([prior + self.sums[:-1], prior]).T)
        total = np.subtract(*log_z.reshape(2, -1)).sum()
        return float(total) if np.isfinite(total) else -np.inf


class Links(NamedTuple):
    """The ν of a tree's links, from the leaves up, and the `evidence` that has paid their price."""

    worths: np.ndarray
    evidence: float
    price: float


def observed(term: Term, table: np.ndarray) -> np.ndarray:
    """Return which bundles bear on a term."""
    return worth_of(term, table) > _NOTHING


def learned(leaves: Leaves, start: np.ndarray | None, tolerance: float) -> Links:
    """Maximise the evidence in each log ν in turn, by Newton steps, until a pass gains little.

    The price is Laplace's, for a uniform prior on log ν, and a nat more for each link.
    """
    count = len(leaves.branch.up)
    x = np.zeros(count) if start is None else np.log(start / leaves.unit).clip(*_RANGE)

    def at(point: np.ndarray) -> float:
        return leaves.evidence(leaves.unit * np.exp(point))

    best, curvatures = at(x), np.zeros(count)
    for _ in range(_MOST_PASSES if np.isfinite(best) else 0):
        before = best
        for link, axis in enumerate(np.eye(count)):
            low, high = at(x - _PROBE * axis), at(x + _PROBE * axis)
            if not np.isfinite(low + high):
                continue
            slope = (high - low) / (2 * _PROBE)
            curvatures[link] = max(2 * best - low - high, 0) / _PROBE**2
            move = slope / max(curvatures[link], abs(slope) / _STRIDE, 1e-300)
            trial = (x + move * axis).clip(*_RANGE)
            if slope * move > tolerance / count and (value := at(trial)) > best:
                x, best = trial, value
            elif max(low, high) > best:
                probe = x + np.sign(slope) * _PROBE * axis
                if (probe == probe.clip(*_RANGE)).all():
                    x, best = probe, max(low, high)
        if best - before < tolerance:
            break
    spread = np.ptp(_RANGE) ** 2 / (2 * np.pi)
    price = float((np.log1p(spread * curvatures) / 2 + 1).sum())
    return Links(leaves.unit * np.exp(x), best - price, price)
