"""The prior of mixed membership: how a vertex deals its parts, and to which groups.

A vertex draws a *pattern*, such as 6, 3 + 3 or 4 + 1 + 1, then a set of as many groups, and then
which group has which number. The patterns' and the sets' probabilities are Dirichlet, integrated
out. So an overlap that many vertices share is paid for once, as a group of their own would be.
"""

from itertools import product
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jwsbm.families.arrays import gammaln, namespace

PARTS, SLOTS = 6, 4  # sixths hold halves and thirds; each further slot triples the ways to deal
DEALS = np.array(
    [d for d in product(range(PARTS, -1, -1), repeat=SLOTS) if sum(d) == PARTS], np.int32
)

_PATTERNS, _PATTERN, _ARRANGEMENTS = np.unique(np.sort(DEALS), False, True, True, axis=0)
_PATTERN_SIZES = (_PATTERNS > 0).sum(1)
_SUBSETS, _SUBSET = np.unique(DEALS > 0, return_inverse=True, axis=0)
_PATTERN, _SUBSET = _PATTERN.astype(np.int32), _SUBSET.astype(np.int32)
# Of the deals of one pattern, those that fall on one set of slots
_ARRANGEMENTS = _ARRANGEMENTS / np.bincount(_SUBSETS.sum(1))[_PATTERN_SIZES]
# One group weighs as much as all the overlaps together, so that having none costs only log n.
_ON_PATTERNS = np.where(_PATTERN_SIZES == 1, 1, 1 / (len(_PATTERNS) - 1))
_BUCKETS = 1 << 18  # in which a step counts the sets; a clash only changes what a vertex is offered


def log_prior_of_parts(groups: Any, deal: Any, sides: np.ndarray) -> float:
    """Return the log probability of all the vertices' parts. `sides` are the groups'."""
    total, members = 0.0, np.sort(np.where(DEALS[deal] > 0, groups, -1))
    for side in np.unique(sides):
        own, k = sides[members[:, -1]] == side, float((sides == side).sum())
        counts = np.bincount(_PATTERN[deal[own]], minlength=len(_PATTERNS))
        possible = k >= _PATTERN_SIZES
        total += _urn(counts[possible], _ON_PATTERNS[possible], _ON_PATTERNS[possible].sum())
        total -= float(counts @ np.log(_ARRANGEMENTS))
        sets, counts = np.unique(members[own], return_counts=True, axis=0)
        sizes = (sets >= 0).sum(1)
        total += sum(_urn(counts[sizes == s], _on_a_set(k, s), k) for s in np.unique(sizes))
    return float(total)


def log_prior_of_deals(groups: Any, deal: Any, vertex_sides: Any, sides: Any) -> Any:
    """Return each vertex's log probability of each deal among its `groups`, given the others."""
    k = (sides == np.arange(2)[:, None]).sum(1)[vertex_sides, None].astype(float)

    def others(keys: Any, own: Any, buckets: int) -> Any:
        """Count the other vertices that have each key, where each has its column `own`."""
        keys = 2 * keys + vertex_sides[:, None]
        mine = jnp.take_along_axis(keys, own[:, None], 1)
        return jax.ops.segment_sum(jnp.ones(len(own)), mine[:, 0], 2 * buckets)[keys] - (
            keys == mine
        )

    pattern, subset, sizes = (
        jnp.asarray(_PATTERN)[deal],
        jnp.asarray(_SUBSET)[deal],
        _SUBSETS.sum(1),
    )
    codes = np.random.default_rng(0).integers(_BUCKETS, size=len(sides))
    sets = (jnp.asarray(codes)[groups][:, None] * _SUBSETS).sum(2) % _BUCKETS
    by_pattern = others(np.arange(len(_PATTERNS)), pattern, len(_PATTERNS))
    by_pattern += _ON_PATTERNS.astype(np.float32)
    by_set = others(sets, subset, _BUCKETS) + _on_a_set(jnp.maximum(k, sizes), sizes)
    by_set /= others(sizes, subset, SLOTS + 1) + k
    return (
        jnp.log(by_pattern / _ARRANGEMENTS.astype(np.float32))[:, _PATTERN]
        + jnp.log(by_set)[:, _SUBSET]
    )


def _on_a_set(k: Any, size: Any) -> Any:
    """Return a set's weight, where those of one size weigh K together, as single groups do."""
    xp = namespace(k)
    return k * xp.exp(gammaln(size + 1.0) + gammaln(k - size + 1) - gammaln(k + 1))


def _urn(counts: np.ndarray, weights: Any, total: float) -> float:
    each = (gammaln(counts + weights) - gammaln(weights + 0.0 * counts)).sum()
    return float(each + gammaln(np.float64(total)) - gammaln(total + counts.sum()))
