"""Comparing partitions: two at a time, or many from restarts or subjects.

A partition is a fit, a sequence of labels in the order of the vertices, or a mapping (or pandas
series) from names to labels. Those with names are matched by name, in the order of the first.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from jwsbm._results.fit import FitData
from jwsbm.errors import InputError

_MOST_COASSIGNED, _MOST_CELLS = 20_000, 100_000_000
_CANDIDATES = 50  # for the start of a consensus, which the votes of all then mend


class Comparison(NamedTuple):
    """How two partitions of the same vertices agree.

    Attributes:
        nmi: The normalised mutual information.
        variation_of_information: In nats.
        agreement: The share of vertices in matched groups.
        matching: The group of the first partition that each group of the second is matched with.
            A group that is left over is not in it.
    """

    nmi: float
    variation_of_information: float
    agreement: float
    matching: dict[Any, Any]


class Consensus(NamedTuple):
    """One partition for many, and for each vertex the share of them that agree with it."""

    labels: np.ndarray
    support: np.ndarray


class _Partition(NamedTuple):
    groups: list[Any]
    codes: np.ndarray


def nmi(first: Any, second: Any) -> float:
    """Return the normalised mutual information, 2 I / (H₁ + H₂); 1 if both have one group.

    >>> nmi([0, 0, 1, 1], ["b", "b", "a", "a"]), nmi([0, 0, 1, 1], [0, 1, 0, 1])
    (1.0, 0.0)
    """
    return _information(*_partitions([first, second]))[0]


def variation_of_information(first: Any, second: Any) -> float:
    """Return H₁ + H₂ − 2 I in nats: a distance between partitions (Meilă, 2007).

    >>> round(variation_of_information([0, 0, 1, 1], [0, 0, 0, 0]), 3)
    0.693
    """
    return _information(*_partitions([first, second]))[1]


def compare_partitions(first: Any, second: Any) -> Comparison:
    """Return the NMI, the variation of information and the best matching of the groups.

    >>> found = compare_partitions([0, 0, 1, 1], ["b", "b", "b", "a"])
    >>> found.agreement, found.matching
    (0.75, {'a': 1, 'b': 0})
    """
    a, b = _partitions([first, second])
    match = _match(a.codes, b.codes)
    matched = zip(b.groups, match.tolist(), strict=True)
    matching = {group: a.groups[at] for group, at in matched if at < len(a.groups)}
    return Comparison(*_information(a, b), float((match[b.codes] == a.codes).mean()), matching)


def align(reference: Any, other: Any) -> np.ndarray:
    """Return the labels of `other`, renamed to agree most with `reference` (Hungarian matching).

    They are in the order of the reference's vertices. Groups that are left over get numbers that
    the reference does not use.

    >>> align([0, 0, 1, 1, 1], [2, 2, 0, 0, 1]).tolist()
    [0, 0, 1, 1, 2]
    """
    a, b = _partitions([reference, other])
    numbers = [group for group in a.groups if isinstance(group, (int, float))]
    unused = int(max(numbers, default=-1)) + 1
    names = [*a.groups, *range(unused, unused + len(b.groups))]
    table = np.array(names) if len(numbers) == len(a.groups) else np.fromiter(names, object)
    return table[_match(a.codes, b.codes)[b.codes]]


def coassignment(partitions: Any) -> np.ndarray:
    """Return the share of the partitions in which each two vertices have one group, n × n.

    `partitions` is a sequence of them, the draws of `posterior`, or one fit, which stands for its
    `restart_labels`.

    >>> coassignment([[0, 0, 1], [0, 1, 1]])[1].tolist()
    [0.5, 1.0, 0.5]
    """
    rows = _rows(partitions)
    if rows.shape[1] > _MOST_COASSIGNED:
        raise InputError(
            f"The co-assignment of {rows.shape[1]:,} vertices is too large: the limit is "
            f"{_MOST_COASSIGNED:,}. Use consensus, or pass the labels of fewer vertices."
        )
    together = np.zeros((rows.shape[1],) * 2)
    for row in rows:
        together += row[:, None] == row
    together /= len(rows)
    return together


def consensus(partitions: Any) -> Consensus:
    """Return the partition that the others agree with most, with groups ordered by size.

    It starts from the partition with the least variation of information to up to 50 others. Then
    all are aligned with it and vote on each vertex, until nothing changes. No n × n array is made.
    `partitions` is as in `coassignment`.

    >>> found = consensus([[0, 0, 1, 1], [1, 1, 0, 0], [0, 0, 0, 1], [5, 5, 7, 7]])
    >>> found.labels.tolist(), found.support.tolist()
    ([0, 0, 1, 1], [1.0, 1.0, 0.75, 1.0])
    """
    rows = _rows(partitions)
    vertices, some = np.arange(rows.shape[1]), rows[:: -(-len(rows) // _CANDIDATES)]
    labels = min(some, key=lambda own: distances(own, some).sum())
    for _ in range(100):
        votes = np.zeros((len(labels), labels.max() + 1), np.float32)
        for row in rows:
            aligned = _match(labels, row)[row]
            counted = aligned < votes.shape[1]
            votes[vertices[counted], aligned[counted]] += 1
        support = votes[vertices, labels].astype(float)
        moved = votes.max(1) > support
        if not moved.any():
            break
        labels = np.where(moved, votes.argmax(1), labels)
    _, first, codes, sizes = np.unique(labels, True, True, True)
    return Consensus(np.argsort(np.lexsort((first, -sizes)))[codes], support / len(rows))


def distances(labels: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return the variation of information between labels and each row. All are small integers."""

    def entropy(codes: np.ndarray) -> float:
        shares = np.sort(np.unique(codes, return_counts=True)[1]) / len(codes)
        return float(-shares @ np.log(shares))

    own, cells = entropy(labels), labels.astype(np.int64) * len(labels)
    return np.array([2 * entropy(cells + row) - own - entropy(row) for row in rows])


def _information(a: _Partition, b: _Partition) -> tuple[float, float]:
    """Return the NMI and the variation of information."""

    def entropy(counts: np.ndarray) -> float:
        shares = np.sort(counts[counts > 0]) / len(a.codes)
        return float(-shares @ np.log(shares))

    apart = entropy(np.bincount(a.codes)) + entropy(np.bincount(b.codes))
    distance = max(0.0, 2 * entropy(_overlaps(a.codes, b.codes).data) - apart)
    return (max(0.0, 1 - distance / apart) if apart > 0 else 1.0), distance


def _overlaps(a: np.ndarray, b: np.ndarray) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(a)), (a, b)))


def _match(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return the group of a for each group of b. Those left over are numbered on from a's."""
    from scipy.optimize import linear_sum_assignment

    ours, theirs = int(a.max()) + 1, int(b.max()) + 1
    if ours * theirs > _MOST_CELLS:
        raise InputError(
            f"{ours:,} and {theirs:,} groups are too many to match. Check that these are labels, "
            "and not names."
        )
    dense = np.bincount(a * theirs + b, minlength=ours * theirs).reshape(ours, theirs)
    rows, columns = linear_sum_assignment(dense, maximize=True)
    match = np.full(theirs, -1)
    match[columns] = np.where(dense[rows, columns] > 0, rows, -1)
    match[match < 0] = ours + np.arange((match < 0).sum())
    return match


def _rows(partitions: Any) -> np.ndarray:
    if isinstance(partitions, FitData):
        if not len(partitions.restart_labels):
            raise InputError("The fit kept no restarts. Pass a list of fits with different seeds.")
        partitions = partitions.restart_labels
    elif np.ndim(getattr(partitions, "labels", ())) == 2:
        partitions = partitions.labels
    given = list(partitions.values() if isinstance(partitions, Mapping) else partitions)
    if not given:
        raise InputError("There are no partitions. Give a fit, or a list of fits or of labels.")
    return np.array([part.codes for part in _partitions(given)])


def _partitions(given: Sequence[Any]) -> list[_Partition]:
    """Return the partitions over one order of the vertices."""
    order, found = None, []
    for names, labels in map(_named, given):
        part = _coded(labels)
        order = order or names
        if names is not None and order is not None and names != order:
            part = part._replace(codes=part.codes[_places(names, order)])
        found.append(part)
    if len(lengths := {len(part.codes) for part in found}) > 1:
        raise InputError(
            f"The partitions have {' and '.join(map(str, sorted(lengths)))} vertices. Give one "
            "label for each vertex, or dicts from names to labels."
        )
    return found


def _named(partition: Any) -> tuple[list[Any] | None, Any]:
    if isinstance(partition, FitData):
        names = partition.names
        if partition.network.bipartite and len(set(names)) < len(names):
            names = list(zip(partition.network.sides.tolist(), names, strict=True))
        return names, partition.labels
    if isinstance(partition, Mapping):
        return list(partition), list(partition.values())
    if hasattr(partition, "iloc") and type(partition.index).__name__ != "RangeIndex":
        return partition.index.tolist(), partition
    return None, partition


def _places(names: list[Any], order: list[Any]) -> list[int]:
    place = {name: at for at, name in enumerate(names)}
    odd = [name for name in order if name not in place] or list(place.keys() - set(order))
    if odd or len(place) < len(names):
        fault = f"The vertex {odd[0]!r} is not in every" if odd else "A vertex is twice in a"
        raise InputError(f"{fault} partition. Give each the same vertices, once.")
    return [place[name] for name in order]


def _coded(labels: Any) -> _Partition:
    if isinstance(labels, str) or getattr(labels, "ndim", 1) != 1 or not hasattr(labels, "__len__"):
        raise InputError("A partition is a fit, one label for each vertex, or a dict by name.")
    if not len(labels):
        raise InputError("A partition is empty. Give one label for each vertex.")
    if isinstance(labels, np.ndarray) and labels.dtype.kind in "iu":
        groups, codes = np.unique(labels, return_inverse=True)
        return _Partition(groups.tolist(), codes)
    items = labels.tolist() if hasattr(labels, "tolist") else labels
    items = [item.item() if isinstance(item, np.generic) else item for item in items]
    distinct = sorted(set(items), key=lambda x: (0, x) if isinstance(x, int) else (1, str(x)))
    if any(x is None or (not isinstance(x, str) and str(x) in ("nan", "<NA>")) for x in distinct):
        raise InputError("A vertex has no label. Give it one, or leave it out of every partition.")
    number = {group: at for at, group in enumerate(distinct)}
    return _Partition(distinct, np.array([number[item] for item in items]))
