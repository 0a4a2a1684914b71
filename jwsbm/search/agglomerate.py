"""All the groups joined, a pair at a time, in the order that loses the least evidence."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from jwsbm._model import priors as prior_tools
from jwsbm._model import sums as host
from jwsbm._model.assembly import Assembly
from jwsbm._model.terms import place, places
from jwsbm.search.merges import gains
from jwsbm.search.partition import Partition

_ALL_PAIRS = 32  # groups, up to which scoring every pair, O(K³), takes a few milliseconds
_ALIKE = 3  # beyond, the groups that each is scored against, for each kind of likeness
_AT_ONCE = 8  # and one group in so many is merged before scoring again
_STALE = 0.7  # the share of the groups that is left when the priors are learned again


def partition_of(assembly: Assembly, labels: np.ndarray, sides: np.ndarray) -> Partition:
    """Return labels with their sums, under the fixed priors. Nothing is compiled."""
    n, k = len(labels), len(sides)
    sums = host.of_assembly(
        assembly, sparse.csr_array((np.ones(n), (np.arange(n), labels)), (n, k))
    )
    table = by_place(np.asarray(sums.bundles), assembly.model.directed)
    priors = prior_tools.fixed(assembly.terms)
    return Partition(assembly, priors, labels, labels, sides, table, np.asarray(sums.groups).T)


def by_place(bundles: np.ndarray, directed: bool) -> np.ndarray:
    """Return sums, channels × K × K, as a row for each bundle in the order of `place`."""
    k = bundles.shape[1]
    rows = place(np.arange(k)[:, None], np.arange(k), directed).ravel()
    return np.stack([np.bincount(rows, own.ravel(), places(k, directed)) for own in bundles], 1)


def likelihood_gains(partition: Partition, pairs: np.ndarray) -> np.ndarray:
    """Return about what merges do to the likelihood: to that of seeing the same data once more.

    The evidence also gains by the parameters that a merge saves, and most for large groups. One
    union would therefore swallow its cousins before their own siblings had joined.
    """
    return gains(replace(partition, bundles=2 * partition.bundles), pairs) - gains(partition, pairs)


def joinings(
    partition: Partition, parents: np.ndarray, score: Callable[..., np.ndarray] = gains
) -> Iterator[np.ndarray]:
    """Yield, after each merge, the first group of the union that each group is now in.

    Only groups with the same one of `parents` are merged, so the last yield has one union for each.
    """
    into, first, learned_at = np.arange(partition.k), np.arange(partition.k), np.inf
    # Groups with known labels may be joined like any others.
    model = replace(partition.assembly.model, log_prior=partition.assembly.model.log_prior[:, -1:])
    assembly = partition.assembly._replace(model=model)
    partition = replace(partition, assembly=assembly, labels=into, second=into)
    while len(pairs := _candidates(partition, parents[first])):
        if partition.k <= _STALE * learned_at:
            partition, learned_at = partition.relearned(), partition.k
        ranked = pairs[np.argsort(-score(partition, pairs), kind="stable")]
        step, taken = np.arange(partition.k), np.zeros(partition.k, bool)
        for a, b in ranked[: 1 if partition.k <= _ALL_PAIRS else partition.k // _AT_ONCE]:
            if not (taken[a] or taken[b]):
                step[b], taken[[a, b]] = a, True
                into = np.where(into == first[b], first[a], into)
                yield into
        partition, first = partition.joined(step), first[np.unique(step)]


def _candidates(partition: Partition, parents: np.ndarray) -> np.ndarray:
    """Return pairs a < b of one parent: all, or each group with those that link most like it."""
    k = partition.k
    allowed = (parents[:, None] == parents) & ~np.eye(k, dtype=bool)
    if allowed.sum() <= _ALL_PAIRS**2:
        return np.argwhere(np.triu(allowed))
    chosen = np.zeros((k, k), bool)
    for likeness in _likenesses(partition):
        nearest = np.where(allowed, -likeness, np.inf).argpartition(_ALIKE)[:, :_ALIKE]
        chosen[np.arange(k)[:, None], nearest] = True
    return np.argwhere(np.triu((chosen | chosen.T) & allowed))


def _likenesses(partition: Partition) -> Iterator[np.ndarray]:
    """Yield K × K arrays that are high where two groups may well belong together."""
    sizes, rows = partition.groups[:, 0], partition.rows
    # Groups that nothing else tells apart meet the smallest, which cost the least to merge.
    small = -1e-6 * sizes / sizes.max()
    yield np.broadcast_to(small, rows.shape)
    edges, means = np.zeros(rows.shape), np.zeros(rows.shape)
    for term in (term for term in partition.assembly.terms if term.coefficient):
        count = np.maximum(partition.bundles[:, term.counter], 0)
        edges += count[rows]
        for row in set(term.rows) - {term.counter} if term.over == "edges" else ():
            total = partition.bundles[:, row]
            excess = (total - count * total.sum() / max(count.sum(), 1)) / np.sqrt(count + 1)
            means += _cosines(excess[rows])
    ends = edges + edges.T
    totals = ends.sum(1) + 1
    yield ends / np.sqrt(np.outer(totals, totals)) + small
    yield _cosines(np.sqrt(edges)) + small
    if means.any():
        yield means + small


def _cosines(matrix: np.ndarray) -> np.ndarray:
    profiles = np.hstack([matrix, matrix.T])
    profiles = (profiles / (np.linalg.norm(profiles, axis=1)[:, None] + 1e-300)).astype(np.float32)
    return profiles @ profiles.T


def sides_of(labels: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """Return the side of each filled group, given that of each of its members."""
    return sides[np.unique(labels, return_index=True)[1]]


def by_size(labels: np.ndarray, sides: np.ndarray, finer: np.ndarray | None = None) -> np.ndarray:
    """Number the groups from 0: by their vertices' side, and then the largest first.

    Equal ones go by their first vertex or, given `finer` labels, by the least of those.
    """
    order = slice(None) if finer is None else np.argsort(finer)
    groups, first, sizes = np.unique(labels[order], return_index=True, return_counts=True)
    numbers = np.argsort(np.lexsort((first, -sizes, sides[order][first])))
    return numbers[np.searchsorted(groups, labels)]
