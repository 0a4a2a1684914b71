"""log Γ and log B of positive arguments, from Stirling's series.

With their gradients these run several times faster than `jax.scipy.special`, whose reflection
formula is paid for on every call, and `log_beta` has no cancellation between huge terms.
"""

import math
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

_SHIFT = 8  # the series are good to 1e-12 from here on
_CONSTANT = math.log(2 * math.pi) / 2 - _SHIFT


def _remainder(x: Array) -> tuple[Array, Array, Array]:
    """Return s, p and ψ(x) − log(x + 8), where log Γ(x) = (x − ½) log(x + 8) − x + C + s − log p.

    p tends to 1 and the others to 0.
    """
    u = 1 / (x + _SHIFT)
    v = u * u
    # x (x + 1) … (x + 7) / (x + 8)⁸ = a b c d, with the factors paired from the outside in
    a = (x * u) * (1 - u)
    b, c, d = a + 6 * v, a + 10 * v, a + 12 * v
    series = u * (1 / 12 - v * (1 / 360 - v * (1 / 1260 - v * (1 / 1680 - v / 1188))))
    slope = u / 2 + v * (1 / 12 - v * (1 / 120 - v * (1 / 252 - v * (1 / 240 - v / 132))))
    reciprocals = (2 * x + 7) * v * ((a + b) * c * d + (c + d) * a * b) / (a * b * c * d)
    return series, a * b * c * d, -slope - reciprocals


@partial(jax.jit, inline=True)  # A program calls these many times, and then traces them once.
def _gammaln(x: Array) -> tuple[Array, Array]:
    log, (series, product, slope) = jnp.log(x + _SHIFT), _remainder(x)
    return (x - 0.5) * log - x + _CONSTANT + series - jnp.log(product), log + slope


@partial(jax.jit, inline=True)
def _log_beta(a: Array, b: Array) -> tuple[Array, Array, Array]:
    series, product, slope = zip(*map(_remainder, (a, b, a + b)), strict=True)
    log_a, log_b = jnp.log1p(b / (a + _SHIFT)), jnp.log1p(a / (b + _SHIFT))
    # Logarithms take most of the time, so four are taken as one.
    rest = jnp.log(product[0] * (product[1] / product[2]) * jnp.sqrt(a + b + _SHIFT))
    leading = (a - 0.5) * log_a + (b - 0.5) * log_b + rest
    value = _CONSTANT - leading + (series[0] + series[1] - series[2])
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
