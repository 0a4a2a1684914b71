"""The prior that a nested fit's levels give the bundles of any finest groups below them."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jwsbm._fitting.hierarchy.agglomerate import Groups, sides_of
from jwsbm._fitting.hierarchy.scorer import Scorer
from jwsbm._model.assembly import Assembly
from jwsbm._model.objective import log_count_prior
from jwsbm._model.terms import groups_of, place, places


class Parents(NamedTuple):
    """The level above the groups.

    Attributes:
        of_groups: The parent of each of the fit's groups.
        sides: The side of each parent.
        priors: τ₀ for each stack of terms: for each pair of parents, between groups and within one.
    """

    of_groups: np.ndarray
    sides: np.ndarray
    priors: tuple[np.ndarray, ...] | None = None

    def by_count(self, assembly: Assembly, counts: np.ndarray) -> Any:
        """Return what each side's number of groups adds to log p(parents)."""
        if self.priors is None:
            return 0.0
        model, parents = (
            replace(assembly.model, equal_sizes=False),
            np.bincount(self.sides, None, 2),
        )
        return log_count_prior(model, *np.broadcast_arrays(1.0 * counts, parents[:, None]))


def parents_of(
    assembly: Assembly, hierarchy: tuple[np.ndarray, ...], group_sides: np.ndarray
) -> Parents:
    """Return the next level of a fit, or its sides if it is flat.

    A bundle's τ₀ is the mean of those that the fit's bundles with the same parents get from all
    the others. Where there is none, it is the mean of all between groups.
    """
    if len(hierarchy) == 1:
        return Parents(group_sides, np.unique(group_sides))
    model, sides = assembly.model, np.asarray(assembly.model.sides)
    filled, first, labels = np.unique(hierarchy[0], return_index=True, return_inverse=True)
    levels = np.arange(len(filled)), *(level[first] for level in hierarchy[1:])
    score = Scorer(model, *Groups.of_labels(assembly, labels, sides[first]).table, sides[first])
    nesting, parent_sides = score(levels), sides_of(hierarchy[1], sides)
    r, s = groups_of(np.arange(len(score.table)), model.directed)
    kinds = 2 * place(levels[1][r], levels[1][s], model.directed) + (r == s)
    priors = []
    for stack, terms in enumerate(model.terms):
        if terms.over == "vertices":
            priors.append(np.asarray(terms.prior))
            continue
        tau = score.priors(nesting, stack)
        counts = np.bincount(kinds, None, 2 * places(len(parent_sides), model.directed))
        totals = np.zeros((len(counts), *tau.shape[1:]))
        np.add.at(totals, kinds, tau)
        totals[counts == 0] = tau[r != s].mean(0)
        priors.append((totals / counts.clip(1)[:, None, None]).swapaxes(0, 1))
    # A group that the fit left empty goes under the first parent of its side.
    of_groups = np.searchsorted(parent_sides, group_sides)
    of_groups[filled] = levels[1]
    return Parents(of_groups, parent_sides, tuple(priors))
