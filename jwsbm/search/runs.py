"""Soft memberships with their evidence, under the priors that suit them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import xlogy

from jwsbm._data.thin import Thin, by_vertex
from jwsbm._model import priors as prior_tools
from jwsbm._model import sums as host
from jwsbm._model.assembly import Assembly
from jwsbm._model.objective import log_group_prior
from jwsbm._model.priors import Priors
from jwsbm._model.terms import Sums
from jwsbm.search.constants import FEW
from jwsbm.search.targets import Shape, shape_of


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


def of_sums(assembly: Assembly, sums: Sums, priors: Priors) -> float:
    """Return the part of the bound that depends on the terms, less the priors' price."""
    total = prior_tools.evidence(assembly.terms, priors, *host.as_table(assembly.model, sums[0]))
    for term in assembly.attributes:
        total += prior_tools.on_host(term, term.prior[None], np.asarray(sums[1]).T, False).sum()
    return float(assembly.model.log_base + total)


def relearned(assembly: Assembly, run: Run, final: bool = False) -> Run:
    """Return the run under the priors that suit its sums. `final` ones depend on those alone."""
    table = host.as_table(assembly.model, run.sums.bundles)
    found = prior_tools.learned(assembly.terms, *table, None if final else run.priors, final)
    if not found.price and not run.priors.price:
        return run
    new, old = (prior_tools.evidence(assembly.terms, own, *table) for own in (found, run.priors))
    return replace(run, priors=found, bound=run.bound + new - old)


def evaluated(assembly: Assembly, start: Start, learn: bool = True) -> Run:
    """Return the bound at a start itself, under new priors or, without `learn`, under its own."""
    model, priors = assembly.model, start.priors or prior_tools.fixed(assembly.terms)
    mu = host.compact(start.mu)
    run = Run(start.mu, start.sides, priors, host.of_assembly(assembly, mu))
    named = model.log_prior.shape[1] - 1
    columns = np.minimum(np.arange(len(start.sides)), named)
    known = (mu @ np.eye(named + 1)[columns] * model.log_prior).sum()
    groups = log_group_prior(model, run.sums.groups[0], start.sides) + known + run.entropy
    run.bound, run.converged = float(of_sums(assembly, run.sums, priors) + groups), True
    run.finite = bool(np.isfinite(run.bound))
    return relearned(assembly, run, final=True) if run.finite and learn else run
