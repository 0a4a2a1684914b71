"""Variational Bayes under a prior for each bundle, on the host, for the vertices in doubt."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import digamma, softmax

from jwsbm._model import sums as host
from jwsbm._model.assembly import Assembly, Term
from jwsbm._model.terms import FORBIDDEN, place
from jwsbm.families.evaluate import log_partitions
from jwsbm.search.agglomerate import by_place

_SURE = 1e-4  # a smaller probability counts as none
_STEP = 0.5  # of the way to the update; with all of it, neighbours swap for ever
_MOST_STEPS, _SETTLED = 20, 0.01  # and the largest change of a probability that ends them sooner
_CELLS = 1 << 22  # of μ updated at once


def settled(
    assembly: Assembly,
    mu: np.ndarray,
    sides: np.ndarray,
    priors: Callable[[np.ndarray], list[np.ndarray]],
) -> np.ndarray:
    """Return the memberships after damped updates. `priors` gives τ₀ from the bundles' sums."""
    model, k, mu = assembly.model, len(sides), mu.copy()
    rows = place(np.arange(k)[:, None], np.arange(k), model.directed)
    cells = [sparse.csr_array((own.values, own[:2]), (model.n,) * 2) for own in assembly.channels]
    turned = [own.T.tocsr() for own in cells]
    doubtful = np.flatnonzero(mu.max(1) < 1 - _SURE)
    for _ in range(_MOST_STEPS if len(doubtful) else 0):
        old, change = host.compact(mu), 0.0
        bundles, groups = map(np.asarray, host.of_assembly(assembly, old))
        table = by_place(bundles, model.directed)
        eta = _slopes(assembly.terms, priors(table), table).T[:, rows]
        by_column = _slopes(assembly.attributes, [a.prior for a in assembly.attributes], groups.T).T
        by_column[0] += 0 if model.equal_sizes else digamma(groups[0] + 1)
        outer = eta[model.channels - model.outer :]
        (left, right), (lefts, rights) = model.factors(by_column), model.factors(groups)
        left += np.einsum("crs,cs->cr", outer, rights)
        right += np.einsum("crs,cr->cs", outer, lefts)
        for own in np.array_split(doubtful, len(doubtful) * k // _CELLS + 1):
            field = model.columns[own] @ by_column
            for out, back, slope in zip(cells, turned, eta, strict=True):
                field += (out[own] @ old) @ slope.T + (back[own] @ old) @ slope
            field += model.log_prior[own][:, np.minimum(range(k), model.log_prior.shape[1] - 1)]
            new = softmax(np.where(model.sides[own, None] == sides, field, FORBIDDEN), 1)
            change = max(change, abs(new - mu[own]).max())
            new = mu[own] + _STEP * (new - mu[own])
            new[new < min(_SURE, 0.5 / k)] = 0
            mu[own] = new / new.sum(1, keepdims=True)
        if not change > _SETTLED:
            break
    return mu


def _slopes(terms: list[Term], priors: list[Any], table: np.ndarray) -> np.ndarray:
    """Return ⟨η⟩, the gradient of the terms' evidence in each entry of a table of sums."""
    eta = np.zeros(table.shape)
    for term, prior in zip(terms, priors, strict=True):
        slopes = log_partitions(term.family, prior + term.statistics(table), order=1)
        for row, slope in zip(term.rows, (term.coefficient * term.scale * slopes).T, strict=True):
            eta[:, row] += slope
    return eta
