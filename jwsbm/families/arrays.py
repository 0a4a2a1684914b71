"""Functions that follow their input: NumPy for NumPy, JAX for JAX.

The built-in families are written with these, so that encoding weights, comparing families and
predicting compile nothing, while inference traces the very same formulas.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy.special

from jwsbm.families import special


def namespace(*values: Any) -> Any:
    """Return jax.numpy if any value is a JAX array or is traced, else NumPy."""
    return jnp if any(isinstance(value, jax.Array) for value in values) else np


def log(x: Any) -> Any:
    """Return the natural logarithm."""
    return namespace(x).log(x)


def gammaln(x: Any) -> Any:
    """Return log Γ(x)."""
    return (scipy.special if namespace(x) is np else special).gammaln(x)


def log_beta(a: Any, b: Any) -> Any:
    """Return log B(a, b)."""
    if namespace(a, b) is np:
        return scipy.special.betaln(a, b)
    return special.log_beta(*jnp.broadcast_arrays(a, b))


def log_sum_exp(x: Any, axis: Any) -> Any:
    """Return log Σ exp(x) along an axis."""
    xp = namespace(x)
    top = detached(x.max(axis, keepdims=True))
    return xp.log(xp.exp(x - top).sum(axis)) + top.squeeze(axis)


def detached(x: Any) -> Any:
    """Return x with no derivative."""
    return x if namespace(x) is np else jax.lax.stop_gradient(x)


def at_least(x: Any, floor: Any) -> Any:
    """Return max(x, floor) with the derivative of x.

    Rounding can push a difference of sums out of its range. The derivative must survive the
    repair, because it is ⟨η⟩.
    """
    return detached(namespace(x, floor).maximum(x, floor)) + (x - detached(x))


def deviation(x: Any, otherwise: Any) -> Any:
    """Return the standard deviation of x, or `otherwise` if all of x is equal."""
    xp = namespace(x)
    varied = x.max() > x.min()
    # Dividing by the range keeps the squares of huge or tiny weights in range.
    width = detached(xp.where(varied, x.max() - x.min(), 1.0))
    variance = xp.where(varied, ((x - detached(x.min())) / width).var(), 1.0)
    return xp.where(varied, xp.sqrt(variance) * width, otherwise)


def magnitude(x: Any) -> Any:
    """Return |x|, or 1 for 0: a scale for weights that show no other."""
    return namespace(x).where(x == 0, 1.0, abs(x))


def repeat_while(going: Callable[[Any], Any], step: Callable[[Any], Any], state: Any) -> Any:
    """Run `lax.while_loop`, or a Python loop if the state is NumPy."""
    if namespace(*state) is jnp:
        return jax.lax.while_loop(going, step, state)
    while going(state):
        state = step(state)
    return state
