"""log Z by Laplace's expansion, for the search, in place of the quadrature of a `Normaliser`.

In u = log |η| for the one-signed entries, and η itself for the others, the integrand is

    f(u) = τ·η − ν A(η) + Σ log |η|,    and    log Z ≈ f(û) + ½ log det(2π H⁻¹)

at its mode û, where H is the curvature. The error falls as 1/ν, and mostly cancels between a
bundle and its prior. Whatever is reported is computed by quadrature again.
"""

import math
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jwsbm.families.base import Family
from jwsbm.families.numerical import Normaliser

Entries = tuple[Array, ...]

_STEPS = 3  # of Newton's method, from a start that is within a fifth or so
_NEXT_TERM = (
    1 / 3
)  # over ν + 3, for each parameter; about that of Stirling's series for a precision
_COST = 8.0  # relative to the normal family's
_LONGEST = 0.8  # relative step of a one-signed entry, which so keeps its sign


@dataclass(frozen=True)
class Laplace:
    """An approximation to the log Z that `exact` integrates."""

    exact: Normaliser

    def __call__(self, tau: Float[Array, " s"]) -> Float[Array, ""]:
        tau = self.exact.repair(tau) if self.exact.repair else tau
        held = jax.lax.stop_gradient(tau)
        start = tuple(jnp.asarray(entry, tau.dtype) for entry in self.exact.guess(held))
        eta = jax.lax.fori_loop(0, _STEPS, lambda _, eta: self._improved(held, eta), start)
        units, (means, variances) = self._units(eta), self._moments(eta)
        height = sum(t * entry for t, entry in zip(tau, eta, strict=False))
        height -= tau[-1] * self.exact.cumulant(*eta)
        # f is level at its mode, so only the curvature feels how the mode moves with τ.
        change = tau - held
        slopes = [u * (c - change[-1] * m) for u, c, m in zip(units, change, means, strict=False)]
        moves = self._solved(held[-1], eta, variances, slopes)[1]
        moving = tuple(entry + u * move for entry, u, move in zip(eta, units, moves, strict=True))
        pivots = self._solved(tau[-1], moving, self._moments(moving)[1], slopes)[0]
        volume = math.prod(2 * np.pi / pivot for pivot in pivots)
        return (
            height
            + jnp.log(abs(math.prod(units)) * jnp.sqrt(volume))
            + _NEXT_TERM / (tau[-1] + 3) * len(eta)
        )

    @property
    def _signed(self) -> list[bool]:
        return [name != "real" for name in self.exact.ranges]

    def _units(self, eta: Entries) -> list[Any]:
        """Return dη/du."""
        return [entry if signed else 1.0 for entry, signed in zip(eta, self._signed, strict=True)]

    def _moments(self, eta: Entries) -> tuple[Any, Any]:
        """Return the gradient and the Hessian of A."""
        if self.exact.moments is not None:
            return self.exact.moments(*eta)
        gradient = jax.grad(lambda eta: self.exact.cumulant(*eta))
        return gradient(eta), jax.jacfwd(gradient)(eta)

    def _solved(
        self, count: Array, eta: Entries, variances: Any, right: list[Any]
    ) -> tuple[list[Any], ...]:
        """Return the pivots of H, and H⁻¹ times a vector."""
        units, signed, axes = self._units(eta), self._signed, range(len(eta))
        curvature = [
            [count * variances[i][j] * units[i] * units[j] + (i == j and signed[i]) for j in axes]
            for i in axes
        ]
        return _eliminated(curvature, list(right), signed)

    def _improved(self, tau: Array, eta: Entries) -> Entries:
        """Make one of Newton's steps in η, in which f is concave."""
        units, (means, variances) = self._units(eta), self._moments(eta)
        parts = zip(units, tau, means, self._signed, strict=False)
        slopes = [unit * (t - tau[-1] * mean) + signed for unit, t, mean, signed in parts]
        moves = jnp.nan_to_num(jnp.stack(self._solved(tau[-1], eta, variances, slopes)[1]))
        moves /= jnp.maximum(1, (-moves * np.array(self._signed)).max() / _LONGEST)
        return tuple(entry + u * move for entry, u, move in zip(eta, units, moves, strict=True))


def _eliminated(matrix: list[list[Any]], right: list[Any], signed: Any) -> tuple[list[Any], ...]:
    """Return a small curvature's pivots, and the solution. The Jacobian keeps some above 1."""
    d, pivots = len(right), []
    for at in range(d):
        pivots.append(jnp.maximum(matrix[at][at], 1.0 if signed[at] else 1e-12))
        for row in range(at + 1, d):
            ratio = matrix[row][at] / pivots[at]
            matrix[row] = [a - ratio * b for a, b in zip(matrix[row], matrix[at], strict=True)]
            right[row] = right[row] - ratio * right[at]
    for at in reversed(range(d)):
        right[at] = (right[at] - sum(matrix[at][j] * right[j] for j in range(at + 1, d))) / pivots[
            at
        ]
    return pivots, right


@cache
def for_search(family: Family) -> Family:
    """Return the family with Laplace's log Z, if it would need quadrature. That one needs JAX."""
    if not isinstance(family.log_partition, Normaliser):
        return family
    return replace(family, log_partition=Laplace(family.log_partition), cost=_COST, built_in=False)
