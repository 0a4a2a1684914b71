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
from jwsbm._model.terms import FORBIDDEN, place
from jwsbm.families.evaluate import log_partitions

_FLOOR_ON_PAIRS = np.array([0.01, 0.02])  # next to nothing, since a density can lie anywhere
_NOTHING = 1e-6  # observations, below which a bundle has none
_RANGE = -6.0, 14.0  # of log ν, from a mean bundle's worth: from no pooling to complete pooling
_PROBE, _STRIDE = 0.5, 2.5  # in log ν: the step that finds the curvature, and the longest move
_MOST_STEPS = 20
_AT_ONCE = 1 << 14  # leaves, over all the ν that are tried together, which then stay in the cache


class Branch(NamedTuple):
    """One tree: the table's `rows` are its leaves, in order.

    `up[d]` numbers the parent of each node at height d, and never falls. `starts[d]` is where
    each parent's children begin.
    """

    rows: np.ndarray
    up: list[np.ndarray]
    starts: list[np.ndarray]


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
    up.append(np.zeros(len(first), int))
    return Branch(rows[order], up, [np.flatnonzero(np.diff(own, prepend=-1)) for own in up])


def passed(branch: Branch, sums: np.ndarray, worths: np.ndarray, earlier: bool) -> np.ndarray:
    """Return what reaches each leaf from the `earlier` ones, or else from all the others.

    `sums` has a column for each leaf, and its last row is their numbers of observations. Several
    rows of `worths` give the result a middle axis.
    """
    sent, links = [], np.moveaxis(worths, -1, 0)[..., None]
    sums = np.expand_dims(sums, tuple(range(1, worths.ndim)))
    for up, starts, worth in zip(branch.up, branch.starts, links, strict=True):
        own = sums * (worth / (worth + sums[-1]))
        sums = np.add.reduceat(own, starts, -1)
        if earlier:
            before = np.cumsum(own, -1) - own
            sent.append(before - before.take(starts, -1).take(up, -1))
        else:
            sent.append(sums.take(up, -1) - own)
    above = np.zeros_like(sums)
    for up, worth, beside in zip(branch.up[::-1], links[::-1], sent[::-1], strict=True):
        above = above.take(up, -1) + beside
        above *= worth / (worth + above[-1])
    return above


class Leaves:
    """One term's statistics on one tree."""

    def __init__(self, term: Term, table: np.ndarray, branch: Branch) -> None:
        self.term, self.branch, own = term, branch, table[branch.rows]
        self.sums = np.vstack([term.statistics(own).T, np.maximum(worth_of(term, own), 0)])
        self.unit = self.sums[-1].mean()

    def evidence(self, worths: np.ndarray) -> np.ndarray:
        """Return Σ log Z(τ₀ + c⟨T⟩) − log Z(τ₀), for each row of the links' ν."""
        if len(worths) > 1 and len(worths) * self.sums.shape[1] > _AT_ONCE:
            return np.concatenate([self.evidence(row[None]) for row in worths])
        others = passed(self.branch, self.sums, worths, True)[:-1]
        prior = floor_of(self.term)[:, None, None] + others
        both = np.stack([prior + self.sums[:-1, None], prior], 1).reshape(len(prior), -1)
        log_z = log_partitions(self.term.family, both.T).reshape(2, len(worths), -1)
        total = (log_z[0] - log_z[1]).sum(1)
        return np.where(np.isfinite(total), total, FORBIDDEN)


class Links(NamedTuple):
    """The ν of a tree's links, from the leaves up, and its evidence, less their price."""

    worths: np.ndarray
    evidence: float


def observed(term: Term, table: np.ndarray) -> np.ndarray:
    """Return which bundles bear on a term."""
    return worth_of(term, table) > _NOTHING


def learned(leaves: Leaves, start: np.ndarray | None, tolerance: float) -> Links:
    """Maximise the evidence in the log ν, by a Newton step on each, until that gains little.

    The price is Laplace's, for a uniform prior on log ν, and a nat more for each link.
    """
    count = len(leaves.branch.up)
    x = np.zeros(count) if start is None else np.log(start / leaves.unit).clip(*_RANGE)

    probes, curvatures = _PROBE * np.vstack([np.eye(count), -np.eye(count)]), np.zeros(count)
    (best,) = leaves.evidence(leaves.unit * np.exp(x[None]))
    for _ in range(_MOST_STEPS):
        values = leaves.evidence(leaves.unit * np.exp(x + probes))
        high, low = values.reshape(2, count)
        slopes = (high - low) / (2 * _PROBE)
        curvatures = (2 * best - high - low).clip(0) / _PROBE**2
        move = slopes / np.maximum(curvatures, abs(slopes) / _STRIDE + 1e-300)
        move = (x + move).clip(*_RANGE) - x
        if slopes @ move < tolerance:
            break
        # The links pull on one another, so the whole move can be too long.
        trials = x + np.array([[1.0], [0.4]]) * move
        values = np.r_[values, leaves.evidence(leaves.unit * np.exp(trials))]
        gain = values.max() - best
        if gain > 0:
            x, best = np.vstack([x + probes, trials])[values.argmax()], values.max()
        if gain < tolerance:
            break
    spread = np.ptp(_RANGE) ** 2 / (2 * np.pi)
    price = float((np.log1p(spread * curvatures) / 2 + 1).sum())
    return Links(leaves.unit * np.exp(x), float(best) - price)
