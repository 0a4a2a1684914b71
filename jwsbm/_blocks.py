"""Loops over the filled part of padded arrays, and indexing without checks.

A traced array has a fixed size, which is often far more than is in use. A loop over blocks of it,
with a traced number of blocks, pays only for the rows in use.
"""

from collections.abc import Callable
from functools import reduce
from operator import add
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

IN_RANGE = "promise_in_bounds"
_UNROLLED = 8  # channels that are summed by a line of code each; more would be slow to compile


def by_blocks(
    fold: Callable[[Any, Any], Any], total: Any, size: int, stop: Any, start: Any = 0
) -> Any:
    """Apply `fold(total, first_row)` to each block of this size that has rows before `stop`."""
    return jax.lax.fori_loop(
        start // size, -(-stop // size), lambda block, total: fold(total, block * size), total
    )


def rows_from(array: Array, first: Any, size: int, axis: int = 0) -> Array:
    """Return a block of an array."""
    return jax.lax.dynamic_slice_in_dim(array, first, size, axis, allow_negative_indices=False)


def with_rows(array: Array, block: Array, first: Any, axis: int = 0) -> Array:
    """Return the array with a block replaced."""
    return jax.lax.dynamic_update_slice_in_dim(
        array, block, first, axis, allow_negative_indices=False
    )


def pick(table: Array, rows: Array) -> Array:
    """Return `table[rows]`, for rows known to be in range. Checking them triples the time."""
    return table.at[rows].get(mode=IN_RANGE, wrap_negative_indices=False)


def added(table: Array, rows: Array, values: Array) -> Array:
    """Return the table with the values added to their rows, which are known to be in range."""
    return table.at[rows].add(values, mode=IN_RANGE, wrap_negative_indices=False)


def over_channels(values: Array) -> Array:
    """Sum along a short last axis. Written out, the sum joins the loop that makes its terms."""
    if not 0 < values.shape[-1] <= _UNROLLED:
        return values.sum(-1)
    return reduce(add, jnp.unstack(values, axis=-1))
