"""The bundles that a prior is learned from: all of a few, or a weighted sample of many.

There are three strata: bundles within groups, those between groups that have edges, and those that
have none. A stratum that is too large is sampled at even steps, its large bundles more often.
"""

from math import gcd
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jwsbm._blocks import by_blocks, pick, rows_from
from jwsbm._model.terms import Terms

EMPTY = 1e-3  # expected edges or pairs, below which a bundle has none
_SIZE = 16_384  # rows of every sample, so that one program learns from any
_WITHIN = 2048  # the most bundles within groups
_FILLED_TO_EMPTY = 4  # empty bundles differ only in their pairs, so fewer stand for them
_BLOCK = 1024


class Sample(NamedTuple):
    """Bundles that each stand for `times` many.

    Attributes:
        filled, size: The rows before the empty bundles between groups, and all the rows in use.
        totals, present: For all the bundles between groups, and all within: each channel's sum,
            and the number of bundles that have any of it.
    """

    sums: Float[Array, "rows channels"]
    within: Bool[Array, " rows"]
    times: Float[Array, " rows"]
    filled: Any
    size: Any
    is_whole: Any
    totals: Float[Array, "2 channels"]
    present: Float[Array, "2 channels"]


def drawn(stacks: tuple[Terms, ...], bundles: Array, within: Array, used: Any, most: Any) -> Sample:
    """Sample the first `used` bundles, with at `most` so many that have edges between groups.

    The `stacks` are a model's `bundle_terms`.
    """
    size, channels = gcd(len(bundles), _BLOCK), bundles.shape[1]

    def block_at(first: Any) -> tuple[Array, Array, Array]:
        """Return some bundles' sums, their kinds, and their sizes in each stratum."""
        sums, inside = rows_from(bundles, first, size), rows_from(within, first, size)
        edges = pairs = jnp.zeros(size, sums.dtype)
        for terms in stacks:
            edges += sums[:, terms.counter].sum(1)
            pairs += sums[:, terms.index[:, 1]].sum(1) if terms.over == "pairs" else 0
        filled, empty = edges > EMPTY, (edges <= EMPTY) & (pairs > EMPTY)
        strata = jnp.stack([inside & (filled | empty), ~inside & filled, ~inside & empty])
        sizes = jnp.stack([jnp.ones_like(edges), jnp.sqrt(edges), pairs])
        return sums, jnp.stack([~inside, inside]), jnp.where(strata, sizes, 0)

    def count(found: tuple[Array, Array], first: Any) -> tuple[Array, Array]:
        sums, kinds, sizes = block_at(first)
        by_kind = (kinds[..., None] * jnp.hstack([sums, sums > EMPTY])).sum(1)
        return found[0] + by_kind, found[1] + jnp.stack([sizes, sizes > 0]).sum(2)

    nothing = jnp.zeros((2, 2 * channels), bundles.dtype), jnp.zeros((2, 3), bundles.dtype)
    by_kind, (total_sizes, counts) = by_blocks(count, nothing, size, used)
    allowed = jnp.stack([np.int32(_WITHIN), most, most // _FILLED_TO_EMPTY])
    whole, taken = counts <= allowed, jnp.minimum(counts.astype(jnp.int32), allowed)
    starts = jnp.stack([0 * most, taken[0], taken[0] + taken[1]])

    def draw(found: tuple[Array, Array], first: Any) -> tuple[Array, Array]:
        (chosen, before), sizes = found, block_at(first)[2]
        chances = jnp.minimum(sizes * (allowed / (total_sizes + EMPTY))[:, None], 1)
        chances = jnp.where(whole[:, None], sizes > 0, chances)
        # A bundle is taken where the running sum of the chances passes a whole number.
        after = before[:, None] + chances.cumsum(1)
        passes = jnp.floor(after) > jnp.floor(after - chances)
        slot = (passes * (starts[:, None] + after.astype(jnp.int32))).sum(0) - 1
        each = jnp.stack([first + jnp.arange(size), 1 / chances.sum(0)], 1).astype(chosen.dtype)
        chosen = chosen.at[slot].set(each, mode="drop", wrap_negative_indices=False)
        return chosen, after[:, -1]

    blank = jnp.zeros((_SIZE, 2), bundles.dtype), jnp.full(3, 0.5, bundles.dtype)
    rows, times = by_blocks(draw, blank, size, used)[0].T
    rows = rows.astype(jnp.int32)
    sample = pick(bundles, rows), pick(within, rows), times, starts[2], starts[2] + taken[2]
    return Sample(*sample, whole[1], by_kind[:, :channels], by_kind[:, channels:])
