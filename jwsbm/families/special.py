"""log Γ and log B of positive arguments, from Stirling's series.

With their gradients these run several times faster than `jax.scipy.special`, whose reflection
formula is paid for on every call, and `log_beta` has no cancellation between huge terms.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

_SHIFT = 8  # the series are good to 1e-12 from here on
_CONSTANT = math.log(2 * math.pi) / 2 - _SHIFT


def _remainder(x: Array) -> tuple[Array, Array]:
    """log Γ(x) − (x − ½) log(x + 8) + x − constant, and ψ(x) − log(x + 8). Both tend to 0."""
    u = 1 / (x + _SHIFT)
    v = u * u
    # x (x + 1) … (x + 7) / (x + 8)⁸ = a b c d, with the factors paired from the outside in
    a = (x * u) * (1 - u)
    b, c, d = a + 6 * v, a + 10 * v, a + 12 * v
    series = u * (1 / 12 - v * (1 / 360 - v * (1 / 1260 - v * (1 / 1680 - v / 1188))))
    slope = u / 2 + v * (1 / 12 - v * (1 / 120 - v * (1 / 252 - v * (1 / 240 - v / 132))))
    reciprocals = (2 * x + 7) * v * ((a + b) * c * d + (c + d) * a * b) / (a * b * c * d)
    return series - jnp.log(a * b * c * d), -slope - reciprocals


def _gammaln(x: Array) -> tuple[Array, Array]:
    log, (rest, slope) = jnp.log(x + _SHIFT), _remainder(x)
    return (x - 0.5) * log - x + _CONSTANT + rest, log + slope


def _log_beta(a: Array, b: Array) -> tuple[Array, Array, Array]:
    rest, slope = _remainder(jnp.stack([a, b, a + b]))
    log_a, log_b = jnp.log1p(b / (a + _SHIFT)), jnp.log1p(a / (b + _SHIFT))
    leading = (a - 0.5) * log_a + (b - 0.5) * log_b + jnp.log(a + b + _SHIFT) / 2
    value = _CONSTANT - leading + (rest[0] + rest[1] - rest[2])
    return value, slope[0] - slope[2] - log_a, slope[1] - slope[2] - log_b


def digamma(x: Array) -> Array:
    """Return ψ(x) for x > 0."""
    return _gammaln(x)[1]


@jax.custom_jvp
def gammaln(x: Any) -> Array:
    """Return log Γ(x) for x > 0."""
    return _gammaln(x)[0]


@gammaln.defjvp
def _gammaln_jvp(x: Any, dx: Any) -> tuple[Array, Array]:
    value, slope = _gammaln(*x)
    return value, slope * dx[0]


@jax.custom_jvp
def log_beta(a: Any, b: Any) -> Array:
    """Return log B(a, b) for a, b > 0 of one shape."""
    return _log_beta(a, b)[0]


@log_beta.defjvp
def _log_beta_jvp(x: Any, dx: Any) -> tuple[Array, Array]:
    value, by_a, by_b = _log_beta(*x)
    return value, by_a * dx[0] + by_b * dx[1]
