"""The edges of a block model, drawn in time proportional to their number."""

import numpy as np
from numpy.random import Generator

from jwsbm._data.layer import key_pairs, pair_keys
from jwsbm.analysis.pairs import distinct, sorted_set, triangle
from jwsbm.errors import InputError

MAX_EDGES = 500_000_000


def draw_edges(
    rng: Generator,
    labels: np.ndarray,
    rate: np.ndarray,
    directed: bool,
    propensities: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the sources and targets, in a layer's order.

    A pair is an edge with its bundle's probability `rate`, or with propensities φ (2 × n), with
    the probability 1 − exp(−rate φᵢ φⱼ).
    """
    n, k = len(labels), len(rate)
    sizes = np.bincount(labels, minlength=k)
    members = np.split(np.argsort(labels, kind="stable"), sizes.cumsum()[:-1])
    pairs = np.outer(sizes, sizes) - np.diag(sizes)
    pairs = pairs if directed else np.triu(pairs) // (1 + np.eye(k, dtype=int))
    keys = [np.zeros(0, np.int64)]
    if propensities is None:
        counts = rng.binomial(pairs, rate)
        _check_count(int(counts.sum()))
        for r, s in np.argwhere(counts):
            number = distinct(rng, int(pairs[r, s]), int(counts[r, s]))
            i, j = _numbered_pair(number, sizes[s], r == s, directed)
            keys.append(pair_keys(members[r][i], members[s][j], n, directed))
        return key_pairs(np.sort(np.concatenate(keys)), n)

    # An edge is one or more Poisson events, whose ends are independent.
    ladders = [[own[group].cumsum() for group in members] for own in propensities]
    left, right = (np.bincount(labels, own, k) for own in propensities)
    events = rate * np.outer(left, right) * (pairs > 0) / (1 + np.eye(k) * (not directed))
    counts = rng.poisson(np.minimum(events, 1e15))
    for r, s in np.argwhere(pairs * ((counts > 0) | (events > pairs))):
        if events[r, s] > pairs[r, s]:
            i, j = _numbered_pair(np.arange(pairs[r, s]), sizes[s], r == s, directed)
            source, target = members[r][i], members[s][j]
            own = rate[r, s] * propensities[0, source] * propensities[1, target]
            kept = rng.standard_exponential(len(own)) < own
        else:
            source, target = (
                members[group][np.searchsorted(ladder, ladder[-1] * rng.random(counts[r, s]))]
                for group, ladder in ((r, ladders[0][r]), (s, ladders[1][s]))
            )
            kept = source != target
        keys.append(pair_keys(source[kept], target[kept], n, directed))
    return key_pairs(sorted_set(np.concatenate(keys)), n)


def _numbered_pair(
    number: np.ndarray, columns: int, within: bool, directed: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return the places in their groups of the ends of a bundle's pairs, which skip the loops."""
    if within and not directed:
        return triangle(number)
    i, j = np.divmod(number, columns - within)
    return i, j + (within & (j >= i))


def _check_count(edges: int) -> None:
    if edges > MAX_EDGES:
        raise InputError(
            f"The sample would have {edges:,} edges, more than the limit of {MAX_EDGES:,}. Lower "
            "the density or the sizes."
        )
