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
_DIFFERENCE = 0.3  # in standard deviations
_STEPS = np.array([0.0, 1.0, 4.0, 0.4, 0.1, 1e-3])
_ITERATIONS = 100
_ITERATIONS_FROM_A_START = 12


@dataclass(frozen=True, eq=False)
class Normaliser:
    """log Z as a function of τ, whose last entry is the count ν. Later axes are bundles."""

    cumulant: Callable[..., Any]  # A, with one broadcastable argument for each entry of η
    ranges: tuple[str, ...]
    start: Callable[[Any], Sequence[Any]] | None = None  # τ ↦ a guess at η
    repair: Callable[[Any], Any] | None = None  # τ ↦ τ, moved back if rounding made it improper
    moments: Callable[..., Any] | None = None  # η ↦ about the gradient and the Hessian of A
    nodes: int = 13  # on each axis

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
        return cls(cumulant, ranges, nodes=21 if len(ranges) < 3 else 13)

    def __call__(self, tau: Any) -> Any:
        _, log_mass = self.grid(tau)
        return log_sum_exp(log_mass, tuple(range(-len(self.ranges), 0)))

    def guess(self, tau: Any) -> Sequence[Any]:
        """Return an η near the mode."""
        if self.start:
            return self.start(tau)
        mode = self._locate(tau)[0]
        return self._integrand(tau, [mode[..., i] for i in range(len(self.ranges))])[0]

    def grid(self, tau: Any, nodes: int | None = None) -> tuple[list[Any], Any]:
        """Return η and the log of the mass at each node. The last axes are the grid's."""
        d, nodes = len(self.ranges), nodes or self.nodes
        tau = self.repair(tau) if self.repair else tau
        xp, wide = namespace(tau), (..., *[None] * d)
        mode, frame = self._locate(detached(tau))
        points, log_weight = (part.astype(tau.dtype) for part in _rule(nodes))
        z = list(np.ix_(*[points] * d))

        def along(i: int, z: list[Any]) -> Any:
            return sum(frame[..., i, j][wide] * z[j] for j in range(min(i + 1, len(z))))

        # The frame is triangular, so what A computes from η₁ alone is computed along one axis.
        away = [along(i, z) for i in range(self._signed)]
        # A real entry follows the others in proportion to η, not to log η. This shear keeps volume.
        sheared: list[Any] = []
        for i in range(self._signed if self._signed < d else 0):
            sheared.append((xp.expm1(away[i]) - along(i, sheared)) / frame[..., i, i][wide])
        away += [along(i, sheared + z[self._signed :]) for i in range(self._signed, d)]
        eta, log_mass = self._integrand(tau[wide], [mode[..., i][wide] + away[i] for i in range(d)])
        volume = sum(xp.log(frame[..., i, i]) for i in range(d))
        return eta, log_mass + xp.asarray(volume)[wide] + sum(np.ix_(*[log_weight] * d))

    @property
    def _signed(self) -> int:
        return sum(name != "real" for name in self.ranges)

    @property
    def _order(self) -> list[int]:
        """The entry of η behind each entry of u: the one-signed ones come first."""
        return sorted(range(len(self.ranges)), key=lambda i: self.ranges[i] == "real")

    def _integrand(self, tau: Any, u: Sequence[Any]) -> tuple[list[Any], Any]:
        """Return η at u, and the log of the integrand there with its Jacobian."""
        xp, eta = namespace(tau, *u), list(u)
        for i, v in zip(self._order, u, strict=True):
            sign = _SIGNS[self.ranges[i]]
            eta[i] = sign * xp.exp(v) if sign else v
        cumulant = self.cumulant(*eta)
        usable = xp.isfinite(cumulant)
        eta = [xp.where(xp.isfinite(entry), entry, 0) for entry in eta]
        value = sum(tau[i] * entry for i, entry in enumerate(eta)) + sum(u[: self._signed])
        value = value - tau[-1] * xp.where(usable, cumulant, 0)
        return eta, xp.where(usable & xp.isfinite(value), value, -xp.inf)

    def _locate(self, tau: Any) -> tuple[Any, Any]:
        """Return the mode in u, and a lower-triangular square root of the covariance there."""
        xp, d = namespace(tau), len(self.ranges)
        signed = np.arange(d) < self._signed
        points, first, second = (part.astype(tau.dtype) for part in _stencil(d))
        eye, steps = np.eye(d, dtype=tau.dtype), _STEPS.astype(tau.dtype)[:, None]

        def heights(mode: Any, moves: Any) -> tuple[Any, Any]:
            # Moves are straight in η, where the integrand is log-concave.
            u = mode[..., None, :] + xp.where(signed, xp.log1p(moves * signed), moves)
            return u, self._integrand(tau[..., None], [u[..., i] for i in range(d)])[1]

        def newton(state: tuple[Any, ...]) -> tuple[Any, ...]:
            mode, frame, _, iteration = state
            values = heights(mode, _times(frame[..., None, :, :], points))[1]
            values = values - values[..., :1]
            turn = _whiten(-_times(second, values[..., None, :]))
            slope = _times(xp.swapaxes(turn, -1, -2), _times(first, values))
            turned = (frame[..., None] * turn[..., None, :, :]).sum(-2)
            # Where the stencil has left the range of A, the mode stays and the frame shrinks.
            move = _times(turned, slope)
            moves = steps * xp.where(xp.isfinite(move), move, 0)[..., None, :]
            fall = xp.minimum(moves * signed, 0).min(-1, keepdims=True)
            tried, values = heights(mode, moves / xp.maximum(1, -1.1 * fall))
            best = xp.argmax(values, -1)
            moved = xp.take_along_axis(tried, best[..., None, None], -2)[..., 0, :]
            unsettled = abs(turn - eye).max((-1, -2)) > 0.3
            unsettled |= ((slope**2).sum(-1) > 0.02) & (best > 0)
            # The Jacobian alone holds a one-signed entry's relative deviation below 1.
            sound = xp.isfinite(turned) & (abs(turned) * signed[:, None] < 2)
            sound = sound.all((-1, -2)) & (xp.diagonal(turned, 0, -2, -1) > 1e-30).all(-1)
            frame = xp.where(sound[..., None, None], turned, frame / 1.5)
            if 0 < self._signed < d:
                frame *= xp.exp(~signed[:, None] * (signed * (moved - mode))[..., None, :])
            return moved, frame, (unsettled | ~sound).any(), iteration + 1

        mode = xp.zeros((*tau.shape[1:], d), tau.dtype)
        if self.start:
            eta = xp.stack(self.start(tau), -1)[..., np.array(self._order)]
            mode = xp.where(signed, xp.log(abs(eta)), eta)
        width = 1 / xp.sqrt((1 + tau[-1]) * (1 + xp.exp((mode * signed).min(-1))))
        state = mode, width[..., None, None] * eye, np.True_, np.int32(0)
        most = _ITERATIONS_FROM_A_START if self.start else _ITERATIONS
        mode, frame, *_ = repeat_while(lambda s: s[2] & (s[3] < most), newton, state)
        return mode, frame


def _times(matrix: Any, vector: Any) -> Any:
    return (matrix * vector[..., None, :]).sum(-1)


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
def _rule(nodes: int, reach: float = 4.5, bend: float = 2.0) -> tuple[np.ndarray, np.ndarray]:
    """Return the trapezium rule in t for z = c sinh(t / c), which reaches exponential tails."""
    t, step = np.linspace(-reach, reach, nodes, retstep=True)
    return bend * np.sinh(t / bend), np.log(step * np.cosh(t / bend))
