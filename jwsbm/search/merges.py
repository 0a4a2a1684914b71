"""Many disjoint pairs of groups merged at once, each scored exactly on the bundle sums."""

from functools import partial
from typing import Any

import numpy as np

from jwsbm._data.sorting import in_threads
from jwsbm._model.objective import log_group_prior
from jwsbm._model.priors import few_filled, without_edges
from jwsbm._model.terms import FORBIDDEN
from jwsbm.families.arrays import gammaln
from jwsbm.search.constants import FEW, OUTVOTED, RIVALLING, SCORED_AT_ONCE, SIMILAR
from jwsbm.search.partition import Partition
from jwsbm.search.targets import Shape


def merged(partition: Partition, least: Shape, most: Shape) -> Partition:
    """Merge while that gains evidence and leaves `least` groups, and in any case down to `most`."""
    pairs = similar(partition)
    while len(pairs):
        gain = gains(partition, pairs)
        into = matched(partition, pairs, gain, least, most)
        if (into == np.arange(partition.k)).all():
            break
        partition, new = partition.joined(into), np.unique(into, return_inverse=True)[1]
        forced = np.greater(partition.shape, most).any()
        # A merge that would lose is scored again only if one of its groups has changed.
        changed = np.bincount(new) > 1
        pairs = new[pairs]
        pairs = (
            similar(partition) if forced else _distinct(pairs[(gain > 0) | changed[pairs].any(1)])
        )
    return partition


def gains(partition: Partition, pairs: np.ndarray) -> np.ndarray:
    """Return the change in the evidence, at the same priors, were each pair alone merged."""
    size = max(SCORED_AT_ONCE // partition.k, 1)
    parts = np.split(pairs, range(size, len(pairs), size))
    filled = few_filled(partition.bundles, [layer.edges for layer in partition.assembly.layers])
    score = partial(_in_bundles, partition, partition.by_bundle, filled)
    total = np.concatenate(in_threads(score, parts, True))
    return np.nan_to_num(total + _in_groups(partition, *pairs.T), nan=-np.inf)


def _in_bundles(
    partition: Partition, own: np.ndarray, filled: np.ndarray | None, pairs: np.ndarray
) -> np.ndarray:
    sums, rows, (a, b) = partition.bundles, partition.rows, pairs.T
    directed, pair = partition.assembly.model.directed, np.arange(len(a))
    inner = [rows[a, a], rows[b, b], rows[a, b]] + [rows[b, a]] * directed
    total = partition.of_bundles(sums[inner].sum(0), True) - own[inner].sum(0)
    for way in (rows, rows.T)[: 1 + directed]:
        first, second = (way[end].ravel().astype(np.intp) for end in (a, b))
        joined = _joined(partition, first, second, filled)
        change = (joined - own[first] - own[second]).reshape(len(a), -1)
        change[pair, a] = change[pair, b] = 0
        total += change.sum(1)
    return total


def _joined(
    partition: Partition, first: np.ndarray, second: np.ndarray, filled: np.ndarray | None
) -> np.ndarray:
    """Return the evidence of each two bundles between groups, taken as one.

    Where few are `filled` with edges, the others need only their pairs.
    """
    sums, out = partition.bundles, np.zeros(len(first))
    some: Any = slice(None)
    if filled is not None:
        some = np.flatnonzero(filled[first] | filled[second])
        for term, tau in zip(partition.assembly.terms, partition.priors.tau, strict=True):
            if term.over == "pairs":
                pairs = sums[:, term.rows[1]]
                out += without_edges(term, tau, pairs[first] + pairs[second])
    out[some] = partition.of_bundles(sums.take(first[some], 0) + sums.take(second[some], 0), False)
    return out


def _in_groups(partition: Partition, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    model, sums, sides = partition.assembly.model, partition.groups, partition.sides
    own, sizes = partition.of_attributes(sums), sums[:, 0]
    total = partition.of_attributes(sums[a] + sums[b]) - own[a] - own[b]
    if not model.equal_sizes:
        total += gammaln(sizes[a] + sizes[b] + 1) - gammaln(sizes[a] + 1) - gammaln(sizes[b] + 1)
    for side in np.unique(sides[a]):
        # With a side's vertices all in one group, only the number of its groups matters.
        k, n = (sides == side).sum(), sizes[sides == side].sum()
        fewer, same = (
            log_group_prior(model, n * np.eye(1, j)[0], np.full(j, side)) for j in (k - 1, k)
        )
        total += (sides[a] == side) * (fewer - same)
    if partition.named:
        known = np.stack([np.bincount(partition.labels, p, partition.k) for p in model.log_prior.T])
        total += known[np.minimum(a, partition.named), b] - known[-1, b]
    return total


def similar(partition: Partition) -> np.ndarray:
    """Return pairs a < b: each group with the few that its vertices most often like second best."""
    k, sides = partition.k, partition.sides
    barred = (sides[:, None] != sides) | np.eye(k, dtype=bool)
    barred[: partition.named, : partition.named] = True
    if k <= FEW:
        return np.argwhere(np.triu(~barred))
    votes = np.bincount(partition.labels * k + partition.second, minlength=k * k).reshape(k, k)
    # A group that is cut off from all others has no votes, and meets those nearest its size.
    sizes = np.log1p(partition.groups[:, 0])
    distance = np.where(barred, np.inf, abs(sizes[:, None] - sizes) / (1 + sizes.max()) - votes)
    nearest = distance.argpartition(SIMILAR)[:, :SIMILAR]
    pairs = np.c_[np.repeat(np.arange(k), SIMILAR), nearest.ravel()]
    outvoted = votes[tuple(pairs.T)] + 1 < np.where(barred, 0, votes).max(1)[pairs[:, 0]] / OUTVOTED
    return _distinct(pairs[~barred[tuple(pairs.T)] & ~outvoted])


def _distinct(pairs: np.ndarray) -> np.ndarray:
    return np.unique(np.sort(pairs[pairs[:, 0] != pairs[:, 1]], 1), axis=0)


def matched(
    partition: Partition, pairs: np.ndarray, gain: np.ndarray, least: Shape, most: Shape
) -> np.ndarray:
    """Choose disjoint pairs, the best first, and return the group that each becomes part of.

    A merge looks better among many groups than it will among fewer, and one that is forced may
    have been passed over for a rival. So only the better half, and those near the best, are taken
    before scoring again.
    """
    into, taken = np.arange(partition.k), np.zeros(partition.k, bool)
    spare = np.subtract(partition.shape, least)
    forced = -(-np.subtract(partition.shape, most).clip(0) // 2)
    chosen = []
    for at in np.argsort(-gain, kind="stable").tolist():
        a, b = pairs[at].tolist()
        side = partition.sides[a]
        wanted = (
            (gain[at] > 0 or forced[side] > 0) and gain[at] > FORBIDDEN / 2 and b >= partition.named
        )
        if wanted and spare[side] > 0 and not (taken[a] or taken[b]):
            taken[[a, b]] = True
            spare[side], forced[side] = spare[side] - 1, forced[side] - 1
            chosen.append((a, b, gain[at]))
    for a, b, own in chosen:
        if own <= 0 or own >= RIVALLING * chosen[0][2] or own >= chosen[len(chosen) // 2][2]:
            into[b] = a
    return into
