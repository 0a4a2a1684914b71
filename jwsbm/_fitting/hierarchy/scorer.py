"""The evidence of levels above given groups, and the prior that they give each bundle."""

from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import jax
import numpy as np

from jwsbm._compiling import kept
from jwsbm._fitting.hierarchy.agglomerate import sides_of
from jwsbm._model import priors as prior_tools
from jwsbm._model import tree
from jwsbm._model.objective import log_group_prior, of_terms, priors_of
from jwsbm._model.terms import Model, places

Levels = tuple[np.ndarray, ...]  # each finest group's group at each level, the finest first

ROUGH, FINE = 1.0, 0.02  # nats that may be left on offer in the ν: to rank levels, and to report


class Nesting(NamedTuple):
    """Levels with their evidence: the bundles' part, and the probability of the levels.

    For each stack of the model's terms that has them, `links` holds the ν, and `follows` says
    which terms use them. The others keep their flat prior.
    """

    levels: Levels
    evidence: float
    links: dict[int, tree.Links]
    follows: dict[int, np.ndarray]


class Scorer:
    """Scores levels above the groups whose bundles have the sums in `table`.

    The table may hold the bundles of several eras, one after the other.
    """

    def __init__(
        self, model: Model, table: np.ndarray, within: np.ndarray, sides: np.ndarray
    ) -> None:
        self.model, self.table, self.within, self._sides = model, table, within, sides
        priors = prior_tools.learned(model, table, within, care=prior_tools.FINAL)
        self._flat_terms = model.with_priors(priors.tau).terms
        self._flat = {
            at: of_terms(terms, table, within).sum(0) - priors.stacks[at].price
            for at, terms in enumerate(self._flat_terms)
            if terms.over != "vertices"
        }
        evidence = float(sum(each.sum() for each in self._flat.values()))
        self.flat = Nesting((np.arange(len(sides)),), evidence, {}, {})
        self._latest: dict[tuple[int, int], Any] = {}

    def __call__(self, levels: Levels, tolerance: float = FINE) -> Nesting:
        """Return the evidence of these levels, under the ν that suit them."""
        forest, total = self._forest(levels), self.flat.evidence + self._log_prior(levels)
        leaves, links, follows = forest.leaves(self.table), {}, {}
        for at, flat in self._flat.items():
            if (terms := self.model.terms[at]).parts is None:
                continue
            start = self._latest.get((at, len(levels)), np.zeros((*forest.links.shape, len(flat))))
            found = kept(tree.learned)(terms, forest, leaves, start, np.float32(tolerance))
            links[at] = jax.tree.map(np.asarray, found)
            self._latest[at, len(levels)] = links[at].logs
            follows[at] = (links[at].evidence > flat) & (terms.coefficient > 0)
            # A term may ignore the levels. Saying whether it does costs one bit.
            gains = np.where(follows[at], links[at].evidence - flat, 0)
            total += gains.sum() - np.log(2) * np.count_nonzero(terms.coefficient)
        return Nesting(levels, float(total), links, follows)

    def from_others(self, nesting: Nesting, stack: int, sums: np.ndarray) -> np.ndarray:
        """Return what reaches each bundle from all the others, of sums that are bundles × t × any.

        A last column says how many observations that is worth.
        """
        forest = self._forest(nesting.levels)
        counts = tree.observations(self.model.terms[stack], self.table)
        sums = np.concatenate([sums, counts[..., None]], 2)
        leaves = forest.leaves(sums.reshape(len(sums), -1)).reshape(-1, *sums.shape[1:])
        passed = kept(tree.passed)(forest, leaves, nesting.links[stack].worths, np.False_)
        return np.asarray(passed, float)[np.argsort(forest.rows[: len(sums)])]

    def priors(self, nesting: Nesting, stack: int) -> np.ndarray:
        """Return each bundle's τ₀ given all the others, bundles × t × s."""
        terms, flat = self.model.terms[stack], priors_of(self._flat_terms[stack], self.within)
        if stack not in nesting.links:
            return flat
        others = self.from_others(nesting, stack, terms.statistics(self.table))[..., :-1]
        return np.where(nesting.follows[stack][:, None], prior_tools.floor_of(terms) + others, flat)

    def _forest(self, levels: Levels) -> tree.Forest:
        eras = len(self.table) // places(len(self._sides), self.model.directed)
        return tree.forest_of(levels, self.model.directed, eras)

    def _log_prior(self, levels: Levels) -> float:
        """Return log p(levels): a level's groups fall into the next as vertices do into groups."""
        model, total = replace(self.model, equal_sizes=False), 0.0
        for fine, coarse in pairwise(levels):
            members = np.bincount(coarse[np.unique(fine, return_index=True)[1]])
            total += log_group_prior(model, 1.0 * members, sides_of(coarse, self._sides))
        return float(total)
