"""The sets that weights can come from."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jwsbm.families.arrays import namespace


class Support(NamedTuple):
    """An interval of real numbers or of integers, or a list of `values`."""

    low: Any
    high: Any
    closed: bool = True
    discrete: bool = False
    values: Any = None

    def holds(self, x: np.ndarray) -> np.ndarray:
        """Return which of x belong to the set."""
        if self.values is not None:
            return np.isin(x, self.values)
        if not self.closed:
            return (x > self.low) & (x < self.high)
        inside = (x >= self.low) & (x <= self.high) & np.isfinite(x)
        return inside & (x == np.floor(x)) if self.discrete else inside

    def __str__(self) -> str:
        if self.values is not None:
            return "one of " + ", ".join(f"{value:g}" for value in self.values)
        low, high, kind = float(self.low), float(self.high), "a whole number " * self.discrete
        if low == -np.inf:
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
}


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
    if name == "unit":
        return xp.stack([x / 2, (1 + x) / 2])
    above = xp.where(x > support.low, x - support.low, spread)
    return support.low + xp.stack([above / np.e, above * np.e])


def infer_support(family: Any) -> str:
    """Name the support of a family that states none, from where its predictive is finite."""
    probes = np.r_[-1e6, -0.5, 0.25, 1e3 + 0.5, np.arange(200.0)]
    samples = np.array([[1.0, 1.0, 1.0, 2.0], [0.2, 0.4, 0.5, 0.7]])
    with jax.enable_x64(True):
        # Compiled ahead of time, so that the answer is concrete even inside a user's trace.
        compiled = jax.jit(jax.vmap(_probe(family), (0, None))).lower(samples, probes).compile()
        log_density = np.asarray(compiled(samples, probes))
    finite = np.isfinite(log_density).any(0)
    with np.errstate(over="ignore"):
        if abs(np.nansum(np.exp(log_density[0, 4:])) - 1) < 1e-6:
            return "count"
    if finite[:4].all():
        return "real"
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
