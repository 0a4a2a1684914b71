"""Soft memberships with their evidence, under the priors that suit them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import xlogy

from jwsbm._data.thin import Thin, by_vertex
from jwsbm._fitting.targets import Shape, shape_of
from jwsbm._model import priors as prior_tools
from jwsbm._model import sums as host
from jwsbm._model.assembly import Assembly
from jwsbm._model.objective import collapsed
from jwsbm._model.priors import FINAL, SEARCHING, Care, Priors
from jwsbm._model.terms import Model, Sums
from jwsbm.search.merges import FEW


class Start(NamedTuple):
    """Memberships to run from, the side of each of their columns, and any learned priors.

    `mu` is an n × K array, or `Thin`.
    """

    mu: Any
    sides: np.ndarray
    priors: Priors | None = None


def from_labels(
    labels: np.ndarray, sides: np.ndarray, doubt: float = 0.0, priors: Priors | None = None
) -> Start:
    """Return a start that gives each vertex its label, with some probability left for others."""
    if len(sides) > FEW and not doubt:
        return Start(
            Thin(labels[:, None], np.ones((len(labels), 1), np.float32), len(sides)), sides, priors
        )
    mu = np.full((len(labels), len(sides)), doubt / len(sides), np.float32)
    mu[np.arange(len(labels)), labels] += 1 - doubt
    return Start(mu, sides, priors)


def group_sides(labels: np.ndarray, sides: np.ndarray, named_sides: np.ndarray) -> np.ndarray:
    """Return the side of each group: those of known labels, filled or not, and then the others."""
    groups, first = np.unique(labels, return_index=True)
    return np.r_[named_sides, sides[first[groups >= len(named_sides)]]]


@dataclass(eq=False)
class Run:
    """A start on its way to a fixed point. `bound` has paid for the `priors`."""

    mu: Any
    sides: np.ndarray
    priors: Priors
    sums: Any = None
    bound: float = -np.inf
    iterations: int = 0
    converged: bool = False
    finite: bool = True
    memory: Any = None

    @property
    def shape(self) -> Shape:
        """The number of groups on each side."""
        return shape_of(self.sides)

    @property
    def start(self) -> Start:
        """The start that carries on from here."""
        return Start(self.mu, self.sides, self.priors)

    @cached_property
    def labels(self) -> np.ndarray:
        """Each vertex's likeliest group, once the run has ended."""
        return self.mu.argmax(1)

    @cached_property
    def entropy(self) -> float:
        """H(μ), once the run has ended."""
        shares = by_vertex(self.mu)[by_vertex(self.mu) > 0]
        return float(-xlogy(shares, shares).sum())


def of_sums(assembly: Assembly, run: Run) -> float:
    """Return the part of a run's bound that follows from its sums, less its priors' price."""
    sums = Sums._make(np.asarray(part, float) for part in run.sums)
    return float(
        collapsed(assembly.model.with_priors(run.priors.tau), sums, run.sides) - run.priors.price
    )


def under(assembly: Assembly, run: Run, priors: Priors) -> Run:
    """Return the run with its bound under other priors."""
    if not priors.price and not run.priors.price:
        return run
    moved = replace(run, priors=priors)
    return replace(moved, bound=run.bound + of_sums(assembly, moved) - of_sums(assembly, run))


def relearned(assembly: Assembly, run: Run, care: Care = SEARCHING) -> Run:
    """Return the run under the priors that suit its sums."""
    return under(assembly, run, priors_for(assembly.model, run.sums, care, run.priors))


def priors_for(model: Model, sums: Sums, care: Care, before: Priors | None = None) -> Priors:
    """Return the priors that suit these sums. `FINAL` ones depend on those alone."""
    table = host.as_table(model, sums.bundles)
    return prior_tools.learned(model, *table, None if care is FINAL else before, care)


def evaluated(assembly: Assembly, start: Start, care: Care | None = FINAL) -> Run:
    """Return the bound at a start itself, under new priors or, with no `care`, under its own."""
    model, mu = assembly.model, host.compact(start.mu)
    sums, priors = host.of_assembly(assembly, mu), start.priors or prior_tools.fixed(model)
    if care is not None:
        priors = priors_for(model, sums, care, priors)
    run = Run(start.mu, start.sides, priors, sums, converged=True)
    columns = np.minimum(np.arange(len(start.sides)), model.named)
    known = (mu @ np.eye(model.named + 1)[columns] * model.log_prior).sum()
    run.bound = float(of_sums(assembly, run) + known + run.entropy)
    run.finite = bool(np.isfinite(run.bound))
    return run


def without_groups(assembly: Assembly) -> float:
    """Return log p(network | one group a side), whatever labels are known or bundles tied."""
    model, sides = assembly.model, np.asarray(assembly.model.sides)
    free = assembly._replace(model=replace(model, ties=None, log_prior=0 * model.log_prior[:, :1]))
    return evaluated(free, from_labels(sides, np.unique(sides))).bound
