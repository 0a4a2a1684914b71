"""All the groups joined, a pair at a time, in the order that loses the least evidence."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jwsbm._compiling import kept, padded_size
from jwsbm._fitting.runs import from_labels
from jwsbm._model import priors as prior_tools
from jwsbm._model import sums as host
from jwsbm._model.assembly import Assembly
from jwsbm._model.objective import by_ids
from jwsbm._model.priors import Priors
from jwsbm._model.terms import Model, Sums, Table, padded_sides, room_for
from jwsbm.search import merges
from jwsbm.search.partition import by_bundle

_ALL_PAIRS = 32  # groups, up to which scoring every pair, O(K³), takes a few milliseconds
_ALIKE = 3  # beyond, the groups that each is scored against, for each kind of likeness
_LIKENESSES = 4  # the kinds that `_likenesses` yields
_AT_ONCE = 8  # and one group in so many is merged before scoring again
_STALE = 0.7  # the share of the groups that is left when the priors are learned again


@dataclass(frozen=True, eq=False)
class Groups:
    """Some groups' sums, which is all that merging them needs. Ties are set aside.

    `room` is that of the compiled tables, and stays as the groups get fewer.
    """

    model: Model
    priors: Priors
    sides: np.ndarray
    sums: Any
    room: int

    @classmethod
    def of_sums(
        cls, model: Model, sums: Any, sides: np.ndarray, priors: Priors | None = None
    ) -> "Groups":
        """Make them under these priors, or the fixed ones."""
        vertices: Any = {name: getattr(model, name)[:1] for name in ("columns", "sides")}
        model = replace(model, ties=None, **vertices | {"log_prior": np.zeros((1, 1))})
        return cls(model, priors or prior_tools.fixed(model), sides, sums, room_for(len(sides)))

    @classmethod
    def of_labels(cls, assembly: Assembly, labels: np.ndarray, sides: np.ndarray) -> "Groups":
        """Make them from hard labels."""
        sums = host.of_assembly(assembly, host.compact(from_labels(labels, sides).mu))
        return cls.of_sums(assembly.model, sums, sides)

    @property
    def k(self) -> int:
        """The number of groups."""
        return len(self.sides)

    @property
    def table(self) -> tuple[np.ndarray, np.ndarray]:
        """A row of sums for each bundle, and whether it lies within a group."""
        return host.as_table(self.model, self.sums.bundles)

    def with_bundles(self, bundles: np.ndarray) -> "Groups":
        """Return the groups with other sums in their bundles."""
        return replace(self, sums=self.sums._replace(bundles=bundles))

    def joined(self, into: np.ndarray) -> "Groups":
        """Return the groups once each r has become part of the group `into[r]`."""
        staying, new = np.unique(into, return_inverse=True)
        k = len(staying)
        bundles = by_ids(new[:, None] * k + new, self.sums.bundles).T.reshape(-1, k, k)
        sums = Sums(bundles, by_ids(new, self.sums.groups).T)
        return replace(self, sides=self.sides[staying], sums=sums)

    def gains(self, pairs: np.ndarray) -> np.ndarray:
        """Return the change in the evidence, at the same priors, were each pair alone merged."""
        extra = 0, self.room - self.k
        table = host.padded_table(self.model, *self.table, self.room)
        table = table._replace(groups=np.pad(self.sums.groups.T, (extra, (0, 0))))
        sides = padded_sides(self.sides, self.room)
        size = padded_size(len(pairs), max(_ALIKE * _LIKENESSES * self.room, _ALL_PAIRS**2))
        listed = np.pad(pairs.T, ((0, 0), (0, size - len(pairs)))).astype(np.int32)
        model = self.model.with_priors(self.priors.tau)
        found = kept(_gains)(model, sides, table, listed, np.int32(len(pairs)))
        return np.asarray(found)[: len(pairs)]


def _gains(model: Model, sides: Any, table: Table, pairs: Any, count: Any) -> Any:
    return merges.gains(model, sides, table, by_bundle(model, table), pairs, count)


def likelihood_gains(groups: Groups, pairs: np.ndarray) -> np.ndarray:
    """Return about what merges do to the likelihood: to that of seeing the same data once more.

    The evidence also gains by the parameters that a merge saves, and most for large groups. One
    union would therefore swallow its cousins before their own siblings had joined.
    """
    return groups.with_bundles(2 * groups.sums.bundles).gains(pairs) - groups.gains(pairs)


def joinings(
    groups: Groups, parents: np.ndarray, score: Callable[..., np.ndarray] = Groups.gains
) -> Iterator[np.ndarray]:
    """Yield, after each merge, the first group of the union that each group is now in.

    Only groups with the same one of `parents` are merged, so the last yield has one union for each.
    """
    into, first, learned_at = np.arange(groups.k), np.arange(groups.k), np.inf
    while len(pairs := candidates(groups, parents[first])):
        if groups.k <= _STALE * learned_at:
            priors = prior_tools.learned(groups.model, *groups.table, groups.priors)
            groups, learned_at = replace(groups, priors=priors), groups.k
        ranked = pairs[np.argsort(-score(groups, pairs), kind="stable")]
        step = np.arange(groups.k)
        for a, b in disjoint(ranked[: 1 if groups.k <= _ALL_PAIRS else groups.k // _AT_ONCE]):
            step[b] = a
            into = np.where(into == first[b], first[a], into)
            yield into
        groups, first = groups.joined(step), first[np.unique(step)]


def disjoint(pairs: np.ndarray) -> Iterator[tuple[int, int]]:
    """Yield the pairs that share no group with one that was yielded before."""
    taken: set[int] = set()
    for a, b in pairs.tolist():
        if not taken & {a, b}:
            taken |= {a, b}
            yield a, b


def candidates(groups: Groups, parents: np.ndarray) -> np.ndarray:
    """Return pairs a < b of one parent: all, or each group with those that link most like it."""
    allowed = (parents[:, None] == parents) & ~np.eye(groups.k, dtype=bool)
    if allowed.sum() <= _ALL_PAIRS**2:
        return np.argwhere(np.triu(allowed))
    chosen = np.zeros_like(allowed)
    for likeness in _likenesses(groups):
        nearest = np.where(allowed, -likeness, np.inf).argpartition(_ALIKE)[:, :_ALIKE]
        chosen[np.arange(groups.k)[:, None], nearest] = True
    return np.argwhere(np.triu((chosen | chosen.T) & allowed))


def _likenesses(groups: Groups) -> Iterator[np.ndarray]:
    """Yield K × K arrays that are high where two groups may well belong together."""
    (sums, (sizes, *_)), model = groups.sums, groups.model
    if not model.directed:
        sums = sums + sums.swapaxes(1, 2) * ~np.eye(groups.k, dtype=bool)
    # Groups that nothing else tells apart meet the smallest, which cost the least to merge.
    small = -1e-6 * sizes / sizes.max()
    yield np.broadcast_to(small, sums.shape[1:])
    edges, means = np.zeros((2, groups.k, groups.k))
    for terms in model.bundle_terms:
        for at in np.flatnonzero(terms.coefficient):
            count = np.maximum(sums[terms.counter[at]], 0)
            edges += count
            for row in (
                np.setdiff1d(terms.index[at], terms.counter[at]) if terms.over == "edges" else ()
            ):
                excess = sums[row] - count * sums[row].sum() / max(count.sum(), 1)
                means += _cosines(excess / np.sqrt(count + 1))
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
