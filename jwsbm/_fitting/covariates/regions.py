"""Where edges are short, the same groups can be numbered one way here and another way there.

No vertex gains by moving across such a wall, and no split sees it. So the small regions are visited
outwards from one, and each renumbers its groups to agree with the regions before it.
"""

from dataclasses import replace
from typing import Any

import jax
import numpy as np
from scipy import sparse

from jwsbm._compiling import kept
from jwsbm._fitting.covariates.edges import Odds
from jwsbm._fitting.labels import Labelling
from jwsbm._model import sums as host
from jwsbm._model.assembly import Assembly
from jwsbm._model.objective import collapsed
from jwsbm._model.terms import Model, Sums
from jwsbm.search.graph import Graph
from jwsbm.search.merges import FEW

_NUDGE = 1e-4  # nats, by which a group with nothing to go by keeps its number


def aligned(
    assembly: Assembly, odds: Odds, rng: np.random.Generator, graph: Graph, found: Labelling
) -> Labelling | None:
    """Return a few groups renumbered in each region, or None if all regions agree."""
    if not 1 < found.k <= FEW or assembly.model.named or found.priors is None:
        return None
    sums = host.of_assembly(assembly, np.eye(FEW)[found.labels])
    eta = np.asarray(kept(_eta)(graph.model.with_priors(found.priors.tau), sums))
    labels = _renumbered(graph, found, eta[:, : found.k, : found.k], odds.regions(rng))
    if len(np.unique(labels * found.k + found.labels)) == found.k:
        return None
    return replace(found, labels=labels, second=found.labels)


def _eta(model: Model, sums: Sums) -> Any:
    return jax.grad(collapsed, 1)(model, sums, np.zeros(FEW, int)).bundles


def _renumbered(graph: Graph, found: Labelling, eta: np.ndarray, region: np.ndarray) -> np.ndarray:
    """Return the labels with each region's renumbered. All the model's pairs must be listed."""
    from scipy.optimize import linear_sum_assignment

    k, used = found.k, slice(int(graph.used.cells))
    ends, values = np.asarray(graph.ends)[:, used], np.asarray(graph.values)[used]
    labels, count = found.labels.copy(), int(region.max()) + 1
    eta = np.stack([eta, eta.swapaxes(1, 2)])  # as a source, and as a target

    shared = sparse.csr_array((np.ones(len(values)), tuple(region[ends])), (count, count))
    turns = _outwards(shared + shared.T, region[0])[region]
    first, second = turns[ends]
    way, later = (second > first) * 1, np.where(first == second, 0, np.maximum(first, second))
    by_turn = (
        np.split(np.argsort(own), np.bincount(own, None, count + 1).cumsum())
        for own in (later, turns)
    )
    barred = np.where(found.sides[:, None] == found.sides, 0, -np.inf)
    for cells, members in list(zip(*by_turn, strict=True))[1:count]:
        own, other = (labels[ends[at, cells]] for at in (way[cells], 1 - way[cells]))
        rows = (way[cells] * k + own) * k + other
        added = np.array([np.bincount(rows, x, 2 * k * k) for x in values[cells].T])
        scores = np.einsum("cwrs,wcqs->rq", added.reshape(-1, 2, k, k), eta)
        becomes = linear_sum_assignment(scores + barred + _NUDGE * np.eye(k), maximize=True)[1]
        labels[members] = becomes[labels[members]]
    return labels


def _outwards(shared: sparse.csr_array, region: int) -> np.ndarray:
    """Return each region's turn. Next is that with most pairs to all before it.

    Several neighbours then outvote one that a wall runs through.
    """
    pull, turn = np.zeros(shared.shape[0]), np.empty(shared.shape[0], int)
    for at in range(len(turn)):
        row = slice(*shared.indptr[region : region + 2])
        pull[shared.indices[row]] += shared.data[row]
        turn[region], pull[region] = at, -np.inf
        region = int(pull.argmax())
    return turn
