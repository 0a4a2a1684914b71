"""Random numbers from a hashed counter. JAX's generators would take a fifth of a sweep on a CPU."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array


def dice_of(seed: Array, shape: tuple[int, int]) -> Array:
    """Return numbers that are uniform strictly between 0 and 1.

    Each depends only on the seed and its place, so padding an array changes none of them.
    """
    row, column = (jax.lax.broadcasted_iota(jnp.uint32, shape, axis) for axis in (0, 1))
    keys = _mixed(_mixed(seed.astype(jnp.uint32)) + row[:, :1])
    return ((_mixed(_mixed(column) ^ keys) >> 9).astype(jnp.float32) + 0.5) / (1 << 23)


def next_seed(seed: Array, number: Array | int) -> Array:
    """Return one of many seeds that are unrelated to this one and to each other."""
    return _mixed(_mixed(seed) + np.uint32(0x9E3779B9) * jnp.asarray(number + 1, jnp.uint32))


def _mixed(x: Array) -> Array:
    """Apply the last step of MurmurHash3."""
    x = (x ^ x >> 16) * np.uint32(0x85EBCA6B)
    x = (x ^ x >> 13) * np.uint32(0xC2B2AE35)
    return x ^ x >> 16
