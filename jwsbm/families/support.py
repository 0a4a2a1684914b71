"""The sets that weights can come from."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jwsbm._compiling import widest
from jwsbm.errors import InputError
from jwsbm.families.arrays import namespace


class Support(NamedTuple):
    """An interval of real numbers or of integers, or a list of `values`.

    A `periodic` one holds any angle, and stands for it by the one from −π to π.
    """

    low: Any
    high: Any
    closed: bool = True
    discrete: bool = False
    values: Any = None
    periodic: bool = False

    def holds(self, x: Any) -> Any:
        """Return which of x belong to the set."""
        xp = namespace(x)
        if self.values is not None:
            return xp.isin(x, xp.asarray(self.values))
        if self.periodic:
            return xp.isfinite(x)
        if not self.closed:
            return (x > self.low) & (x < self.high)
        inside = (x >= self.low) & (x <= self.high) & xp.isfinite(x)
        return inside & (x == xp.floor(x)) if self.discrete else inside

    def __str__(self) -> str:
        if self.values is not None:
            return "one of " + ", ".join(f"{value:g}" for value in self.values)
        low, high, kind = float(self.low), float(self.high), "a whole number " * self.discrete
        if low == -np.inf or self.periodic:
            return "finite"
        if high < np.inf and self.closed:
            return f"{kind}from {low:g} to {high:g}"
        if high < np.inf:
            return f"strictly between {low:g} and {high:g}"
        return f"{kind}{'of ' * self.discrete}at least {low:g}" if self.closed else "positive"


SUPPORTS = {
    "real": Support(-np.inf, np.inf, closed=False),
    "positive": Support(0.0, np.inf, closed=False),
    "nonnegative": Support(0.0, np.inf),
    "unit": Support(0.0, 1.0, closed=False),
    "count": Support(0.0, np.inf, discrete=True),
    "binary": Support(0.0, 1.0, discrete=True),
    "circle": Support(-np.pi, np.pi, periodic=True),
}


def interval(low: float, high: float = np.inf) -> Support:
    """Return the real numbers from `low` to `high`, as a `support` for `family`.

    >>> str(interval(-1, 1))
    'from -1 to 1'
    """
    if not -np.inf < low < high:
        raise InputError(
            f"interval({low}, {high}) is not usable. Give a finite low end below high."
        )
    return Support(float(low), float(high))


def integers(least: int, greatest: float = np.inf) -> Support:
    """Return the whole numbers from `least` on, as a `support` for `family`.

    >>> str(integers(1))
    'a whole number of at least 1'
    """
    if least % 1 != 0 or not least < greatest:
        raise InputError(f"integers({least}, {greatest}) is not usable. Give a whole least value.")
    return Support(float(least), float(greatest), discrete=True)


def wrapped(angle: Any) -> Any:
    """Return the same angle, from −π to π."""
    return (angle + np.pi) % (2 * np.pi) - np.pi


def typical(support: Support) -> np.ndarray:
    """Return five weights from a support, on which to try a family."""
    low, high = float(support.low), float(support.high)
    if support.discrete:
        return np.minimum(low + np.array([0, 0, 1, 2, 4]), high)
    if high < np.inf:
        return low + (high - low) * np.array([0.15, 0.3, 0.45, 0.6, 0.8])
    return np.array([0.4, 0.8, 1.1, 1.7, 2.9]) + (low if low > -np.inf else -1.3)


def whole(x: np.ndarray) -> bool:
    """Return whether x is all integers. From 2⁵² on every float is one, which tells nothing."""
    parts = (x[:64], x)
    return all((part == np.floor(part)).all() and (abs(part) < 2.0**52).all() for part in parts)


def neighbours(name: str, support: Support, x: Any, spread: Any) -> Any:
    """Return two weights about x, to stand in for the pool when all weights equal x."""
    xp = namespace(x, spread, support.low, support.high)
    if support.discrete:
        return xp.clip(xp.stack([x - 1, x + 1]), support.low, support.high)
    if name == "real":
        return xp.stack([x - spread, x + spread])
    if name == "circle":
        return xp.stack([x - 1, x + 1])
    if name == "unit" or (name == "interval" and support.high < np.inf):
        return xp.stack([support.low + x, support.high + x]) / 2
    above = xp.where(x > support.low, x - support.low, spread)
    return support.low + xp.stack([above / np.e, above * np.e])


def infer_support(family: Any) -> str | Support:
    """Name the support of a family that states none, from where its predictive is finite."""
    if family.event_shape:
        return "real"
    probes = np.r_[-1e6, -0.5, 0.25, 1e3 + 0.5, np.arange(200.0), 0.25 + 2 * np.pi]
    samples = np.array([[1.0, 1.0, 1.0, 2.0], [0.2, 0.4, 0.5, 0.7]])
    with widest():
        # Compiled ahead of time, so that the answer is concrete even inside a user's trace.
        compiled = jax.jit(jax.vmap(_probe(family), (0, None))).lower(samples, probes).compile()
        log_density = np.asarray(compiled(samples, probes))
    finite = np.isfinite(log_density).any(0)
    with np.errstate(over="ignore"):
        for least in (0, 1):
            if abs(np.nansum(np.exp(log_density[0, 4 + least : -1])) - 1) < 1e-4:
                return "count" if finite[4] and not least else integers(1)
    if finite[:4].all():
        return "circle" if abs(log_density[0, 2] - log_density[0, -1]) < 1e-4 else "real"
    if finite[2] and not finite[3]:
        return "unit"
    return "nonnegative" if finite[4] else "positive"


def _probe(family: Any) -> Callable[[jax.Array, jax.Array], jax.Array]:
    def log_density(sample: jax.Array, x: jax.Array) -> jax.Array:
        constants = family.constants_for(sample)

        def rows(x: jax.Array) -> jax.Array:
            return jnp.stack([t + 0 * x for t in family.statistics(x, **constants)], -1)

        tau = 20 * rows(sample).sum(0)
        log_z = jax.vmap(family.log_partition)(jnp.vstack([tau, tau + rows(x)]))
        return log_z[1:] - log_z[0] + (family.log_base(x, **constants) if family.log_base else 0)

    return log_density
