"""The levels above given groups, and their number, by the evidence of the nested prior."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple, TypeVar

import numpy as np

from jwsbm._model import priors as prior_tools
from jwsbm._model import tree
from jwsbm._model.assembly import Assembly
from jwsbm._model.objective import log_group_prior
from jwsbm._model.terms import groups_of_places
from jwsbm.search.agglomerate import joinings, likelihood_gains, sides_of
from jwsbm.search.partition import Partition

Levels = tuple[np.ndarray, ...]  # each finest group's group at each level, the finest first
Cut = TypeVar("Cut", bound=Any)  # whatever has an `evidence`

ROUGH, _FINE = 1.0, 0.02  # nats that a step in the ν must gain: to rank levels, and to report


class Nesting(NamedTuple):
    """Levels with their evidence: the bundles' part, and the probability of the levels.

    `links` has those of each term's trees, by height; None for a term whose prior stays flat.
    """

    levels: Levels
    evidence: float
    links: tuple[dict[int, tree.Links] | None, ...]


class Scorer:
    """Scores levels above the groups whose bundles have the sums in `table`.

    The search for the ν starts from those of `near`.
    """

    def __init__(
        self, assembly: Assembly, table: np.ndarray, sides: np.ndarray, near: Nesting | None = None
    ) -> None:
        self.assembly, self.table, self.sides = assembly, table, sides
        self.ends = groups_of_places(len(sides), assembly.model.directed)
        within, self._flat, self._tau = self.ends[0] == self.ends[1], [], []
        for term in assembly.terms:
            priors = prior_tools.learned([term], table, within, final=True)
            self._flat.append(prior_tools.evidence([term], priors, table, within))
            self._tau.append(priors.tau[0])
        self.flat = Nesting((np.arange(len(sides)),), sum(self._flat), (None,) * len(self._flat))
        self._known: dict[tuple[int, int, bytes], tuple[float, tree.Links]] = {}
        self._latest: dict[tuple[int, int, int], np.ndarray] = {
            (at, height, len(links.worths)): links.worths
            for at, own in enumerate(near.links if near else ())
            for height, links in (own or {}).items()
        }

    def __call__(self, levels: Levels, tolerance: float = _FINE) -> Nesting:
        """Return the evidence of these levels, under the ν that suit them."""
        heights, total = (
            tree.heights(self.ends, levels),
            log_prior(self.assembly, levels, self.sides),
        )
        found: list[dict[int, tree.Links] | None] = []
        for at, (term, flat) in enumerate(zip(self.assembly.terms, self._flat, strict=True)):
            own, evidence = None, flat
            if term.parts is not None and term.coefficient:
                seen = np.where(tree.observed(term, self.table), heights, -1)
                own = {
                    height: self._links(at, rows, levels, height, tolerance)
                    for height in range(len(levels) + 1)
                    if len(rows := np.flatnonzero(seen == height))
                }
                nested = sum(links.evidence for links in own.values())
                # A term may ignore the levels. Saying whether it does costs one bit.
                own, evidence = own if nested > flat else None, max(nested, flat) - np.log(2)
            found.append(own)
            total += evidence
        return Nesting(levels, float(total), tuple(found))

    def priors(self, nesting: Nesting, table: np.ndarray) -> list[np.ndarray]:
        """Return each term's τ₀ for each bundle, given the sums in `table` of all the others."""
        found = []
        for at, term in enumerate(self.assembly.terms):
            found.append(self._tau[at][(self.ends[0] == self.ends[1]).astype(int)])
            for rows, sums in self.from_others(nesting, at, table, term.statistics(table)):
                found[-1][rows] = tree.floor_of(term) + sums[:, :-1]
        return found

    def from_others(
        self, nesting: Nesting, at: int, table: np.ndarray, sums: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield the rows of each tree of a term, and what reaches them of any sums.

        A last column says how many observations that is worth.
        """
        heights, directed = tree.heights(self.ends, nesting.levels), self.assembly.model.directed
        sums = np.c_[sums, np.maximum(tree.worth_of(self.assembly.terms[at], table), 0)]
        for height, links in (nesting.links[at] or {}).items():
            rows = np.flatnonzero(heights == height)
            branch = tree.branch_of(rows, self.ends, nesting.levels, height, directed)
            yield branch.rows, tree.passed(branch, sums[branch.rows].T, links.worths, False).T

    def _links(
        self, at: int, rows: np.ndarray, levels: Levels, height: int, tolerance: float
    ) -> tree.Links:
        key = at, height, np.array(levels[1:][: height or None]).tobytes()
        reached, links = self._known.get(key, (np.inf, None))
        if links is None or reached > tolerance:
            branch = tree.branch_of(rows, self.ends, levels, height, self.assembly.model.directed)
            like = at, height, len(branch.up)
            start = self._latest.get(like) if links is None else links.worths
            leaves = tree.Leaves(self.assembly.terms[at], self.table, branch)
            links = tree.learned(leaves, start, tolerance)
            self._known[key], self._latest[like] = (tolerance, links), links.worths
        return links


def log_prior(assembly: Assembly, levels: Levels, sides: np.ndarray) -> float:
    """Return log p(levels): each level's groups fall into the next as vertices do into groups."""
    model, total = replace(assembly.model, equal_sizes=False), 0.0
    for fine, coarse in pairwise(levels):
        members = np.bincount(coarse[np.unique(fine, return_index=True)[1]])
        total += log_group_prior(model, 1.0 * members, sides_of(coarse, sides))
    return float(total)


def best_levels(
    partition: Partition, report: Callable[[str], None], start: Levels | None = None
) -> tuple[Nesting, dict[int, float]]:
    """Insert levels while the evidence rises, and then drop or cut again the earlier ones.

    Also return, for each number of levels that was tried, its best evidence less the flat model's.
    """
    score = Scorer(partition.assembly, partition.bundles, partition.sides)
    best, tried = score.flat, [score.flat]
    # A hierarchy has to beat the same kind of prior with no level, as well as the flat one.
    alone = score(best.levels).evidence
    best = best._replace(evidence=max(best.evidence, alone))
    if start is not None and len(start) > 1:
        tried.append(score(start))
        best = max(best, tried[-1], key=lambda one: one.evidence)
    gaps = list(best.levels)  # the levels above which another may fit
    undercut = list(best.levels[1:])  # those that were cut before a level came in below them
    while gaps:
        below = gaps.pop()
        at = [own is below for own in best.levels].index(True) + 1
        report(f"Looking for a level above {below.max() + 1} groups")
        if (trial := _inserted(partition, score, best.levels, at)) is not None:
            tried.append(trial)
            if trial.evidence > best.evidence:
                best = trial
                gaps += [below, best.levels[at]]
                undercut += best.levels[at + 1 : at + 2]
    for at in range(len(best.levels) - 1, 0, -1):
        if len(best.levels) > 2:
            without = best.levels[:at] + best.levels[at + 1 :]
            trials = [score(without)]
            if any(best.levels[at] is level for level in undercut):
                trials += filter(None, [_inserted(partition, score, without, at)])
            tried += trials
            best = max(best, *trials, key=lambda one: one.evidence)
    leads = {
        len(one.levels): one.evidence - score.flat.evidence
        for one in sorted(tried, key=lambda one: one.evidence)
    }
    return best if len(best.levels) > 1 else score.flat, dict(sorted(leads.items()))


def _inserted(partition: Partition, score: Scorer, levels: Levels, at: int) -> Nesting | None:
    """Return the best levels with one more at this place, cut from one sequence of merges."""
    below, above = levels[at - 1], (*levels, partition.sides)[at]
    quotient = partition.joined(below)
    # What happens within a group says nothing about its relatives.
    quotient = replace(quotient, bundles=quotient.bundles * ~quotient.within[:, None])
    path = list(joinings(quotient, above[np.unique(below, True)[1]], likelihood_gains))[:-1]
    if not path:
        return None

    def cut(steps: int) -> Nesting:
        level = np.unique(path[steps], return_inverse=True)[1][below]
        return score((*levels[:at], level, *levels[at:]), ROUGH)

    return score(best_cut(len(path), cut).levels)


def best_cut(count: int, cut: Callable[[int], Cut]) -> Cut:
    """Return the cut with the most evidence, of a few among `count` that get ever coarser."""
    found = cache(cut)

    def evidence(steps: int) -> float:
        return found(steps).evidence

    # The first cuts are 1, 2, 4, … merges from the end. The best of them is then moved.
    best = max((count - (1 << power) for power in range(count.bit_length())), key=evidence)
    stride = max((count - best) // 2, 1)
    while stride:
        near = (steps for steps in (best, best - stride, best + stride) if 0 <= steps < count)
        best, before = max(near, key=evidence), best
        stride //= 2 if best == before else 1
    return found(best)
