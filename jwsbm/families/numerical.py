"""log Z(τ, ν) = log ∫ exp(τ·η − ν A(η)) dη by quadrature, for a family that gives only A.

A one-signed entry of η is integrated as u = log |η|. Newton's method finds the mode and a frame
in which the integrand is nearly a unit Gaussian; a fixed grid in that frame does the rest. The
grid carries no derivative, so the gradient of log Z is the grid's mean of (η, −A) and the Hessian
its covariance: differentiating costs almost nothing, and never differentiates A or the search.

Newton's derivatives are differences taken in the current frame. There they are well conditioned
however narrow the posterior is, and they need no trigamma function, which is slow to compile.
"""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import jax.numpy as jnp
import numpy as np

from jwsbm.errors import InputError
from jwsbm.families.arrays import detached, log_sum_exp, namespace, repeat_while

_SIGNS = {"real": 0, "positive": 1, "negative": -1}
_NODES = 17  # on each axis
_DIFFERENCE = 0.3  # in standard deviations
_STEPS = np.array([0.0, 1.0, 2.0, 0.4, 0.1, 0.01, 1e-4])
_MOST_ITERATIONS = 80


@dataclass(frozen=True, eq=False)
class Normaliser:
    """log Z as a function of τ, whose last entry is the count ν. Later axes are bundles."""

    cumulant: Callable[..., Any]  # A, with one broadcastable argument for each entry of η
    ranges: tuple[str, ...]
    start: Callable[[Any], Sequence[Any]] | None = None  # τ ↦ a guess at η
    repair: Callable[[Any], Any] | None = None  # τ ↦ τ, moved back if rounding made it improper

    @classmethod
    def of(cls, function: Callable[[Any], Any], ranges: Sequence[str]) -> "Normaliser":
        """Wrap a user's A, which takes one vector."""
        ranges = (ranges,) if isinstance(ranges, str) else tuple(ranges)
        if not 1 <= len(ranges) <= 3 or not set(ranges) <= set(_SIGNS):
            raise InputError(
                f"natural={ranges!r} is not usable. Give 'real', 'positive' or 'negative' for "
                "each of one to three natural parameters."
            )
        cumulant = jnp.vectorize(lambda *eta: jnp.reshape(function(jnp.stack(eta)), ()))
        return cls(cumulant, ranges)

    def __call__(self, tau: Any) -> Any:
        _, log_mass = self.grid(tau)
        return log_sum_exp(log_mass, tuple(range(-len(self.ranges), 0)))

    def grid(self, tau: Any, nodes: int = _NODES) -> tuple[list[Any], Any]:
        """Return η and the log of the mass at each node. The last axes are the grid's."""
        d = len(self.ranges)
        tau = self.repair(tau) if self.repair else tau
        xp = namespace(tau)
        mode, frame = self.locate(detached(tau))
        z, log_weight = (part.astype(tau.dtype) for part in _rule(nodes))
        axes, wide = np.ix_(*[np.arange(nodes)] * d), (..., *[None] * d)
        # The frame is triangular, so what A computes from η₁ alone is computed along one axis.
        u = [
            mode[..., i][wide] + sum(frame[..., i, j][wide] * z[axes[j]] for j in range(i + 1))
            for i in range(d)
        ]
        volume = sum(xp.log(frame[..., i, i])[wide] + log_weight[axes[i]] for i in range(d))
        eta, log_mass = self.integrand(tau[wide], u)
        return eta, log_mass + volume

    def integrand(self, tau: Any, u: Sequence[Any]) -> tuple[list[Any], Any]:
        """Return η at u, and the log of the integrand there with its Jacobian."""
        xp = namespace(tau, *u)
        signs = [_SIGNS[name] for name in self.ranges]
        eta = [sign * xp.exp(v) if sign else v for sign, v in zip(signs, u, strict=True)]
        cumulant = self.cumulant(*eta)
        usable = xp.isfinite(cumulant)
        eta = [xp.where(xp.isfinite(entry), entry, 0) for entry in eta]
        value = sum(tau[i] * eta[i] + (u[i] if sign else 0) for i, sign in enumerate(signs))
        value = value - tau[-1] * xp.where(usable, cumulant, 0)
        return eta, xp.where(usable, value, -xp.inf)

    def locate(self, tau: Any) -> tuple[Any, Any]:
        """Return the mode in u, and a lower-triangular square root of the covariance there."""
        xp, d = namespace(tau), len(self.ranges)
        signed = np.array([name != "real" for name in self.ranges])
        points, first, second = (part.astype(tau.dtype) for part in _stencil(d))
        eye, steps = np.eye(d, dtype=tau.dtype), _STEPS.astype(tau.dtype)[:, None]

        def height(u: Any) -> Any:
            return self.integrand(tau[..., None], [u[..., i] for i in range(d)])[1]

        def newton(state: tuple[Any, ...]) -> tuple[Any, ...]:
            mode, frame, _, iteration = state
            values = height(mode[..., None, :] + _times(frame[..., None, :, :], points))
            values = values - values[..., :1]
            slope = _times(first, values)
            curvature = -_times(second, values[..., None, :])
            # Take the curvature in η, where the integrand is log-concave; at the mode they agree.
            pull = _solve_transposed(frame, slope) * signed
            curvature += (pull[..., None, None] * frame[..., None] * frame[..., None, :]).sum(-3)
            turn = _whiten(curvature)
            slope = _times(xp.swapaxes(turn, -1, -2), slope)
            turned = (frame[..., None] * turn[..., None, :, :]).sum(-2)
            move = steps * _times(turned, slope)[..., None, :]
            tried = mode[..., None, :] + xp.where(signed, xp.sign(move) * xp.log1p(abs(move)), move)
            heights = height(tried)
            best = xp.argmax(xp.where(xp.isfinite(heights), heights, -xp.inf), -1)
            moved = xp.take_along_axis(tried, best[..., None, None], -2)[..., 0, :]
            sound = xp.isfinite(turned).all((-1, -2))
            unsettled = abs(turn - eye).max((-1, -2)) > 0.3
            unsettled |= ((slope**2).sum(-1) > 0.02) & (best > 0)
            frame = xp.where(sound[..., None, None], turned, frame / 8)
            return moved, frame, (unsettled | ~sound).any(), iteration + 1

        mode = xp.zeros((*tau.shape[1:], d), tau.dtype)
        if self.start:
            eta = xp.stack(self.start(tau), -1)
            mode = xp.where(signed, xp.log(abs(eta)), eta)
        width = 1 / xp.sqrt((1 + tau[-1]) * (1 + xp.exp((mode * signed).min(-1))))
        state = mode, width[..., None, None] * eye, np.True_, np.int32(0)
        mode, frame, *_ = repeat_while(lambda s: s[2] & (s[3] < _MOST_ITERATIONS), newton, state)
        return mode, frame


def _times(matrix: Any, vector: Any) -> Any:
    return (matrix * vector[..., None, :]).sum(-1)


def _solve_transposed(lower: Any, b: Any) -> Any:
    x: dict[int, Any] = {}
    for i in reversed(range(b.shape[-1])):
        x[i] = (b[..., i] - sum(lower[..., j, i] * x[j] for j in x)) / lower[..., i, i]
    return namespace(b).stack([x[i] for i in sorted(x)], -1)


def _whiten(curvature: Any) -> Any:
    """Return a lower-triangular V with Vᵀ C V = I, by Gram–Schmidt from the last axis back."""
    xp = namespace(curvature)
    columns: list[Any] = []
    for axis in np.eye(curvature.shape[-1], dtype=curvature.dtype)[::-1]:
        row = _times(curvature, axis)
        v = axis - sum((row * done).sum(-1, keepdims=True) * done for done in columns)
        length = (v * _times(curvature, v)).sum(-1, keepdims=True)
        columns.insert(0, v / xp.sqrt(xp.maximum(abs(length), 1e-4)))
    return xp.stack(columns, -1)


@cache
def _stencil(d: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return 3ᵈ points, the centre first, and the weights of first and second differences."""
    offsets = np.array(list(itertools.product((0, -1, 1), repeat=d)), float)
    moved = abs(offsets).sum(1)
    first = offsets.T * (moved == 1) / (2 * _DIFFERENCE)
    products = offsets.T[:, None] * offsets.T
    second = np.where(np.eye(d, dtype=bool)[..., None], moved == 1, (moved == 2) / 4) * products
    return offsets * _DIFFERENCE, first, second / _DIFFERENCE**2


@cache
def _rule(nodes: int, reach: float = 4.8, bend: float = 2.6) -> tuple[np.ndarray, np.ndarray]:
    """Return the trapezium rule in t for z = c sinh(t / c), which reaches exponential tails."""
    t, step = np.linspace(-reach, reach, nodes, retstep=True)
    return bend * np.sinh(t / bend), np.log(step * np.cosh(t / bend))
