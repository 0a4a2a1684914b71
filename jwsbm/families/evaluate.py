"""log Z and its derivatives for many bundles at once: NumPy in, NumPy out."""

from collections.abc import Callable
from functools import partial
from typing import Any, Protocol

import jax
import numpy as np

from jwsbm._compiling import widest

_WORTH_COMPILING = 5e6  # bundles times cost, at which NumPy takes as long as compiling


class _Family(Protocol):
    """A `Family`, or a model's terms of one family."""

    @property
    def log_partition(self) -> Callable[[Any], Any]: ...
    @property
    def cost(self) -> float: ...
    @property
    def built_in(self) -> bool: ...


def log_partitions(family: _Family, tau: np.ndarray, order: int = 0) -> np.ndarray:
    """Return log Z of each row of τ, or its gradient (order 1) or Hessian (order 2)."""
    on_host = family.built_in and not order and len(tau) * family.cost < _WORTH_COMPILING
    size = 1024 if on_host or family.cost < 20 else 64
    size *= 16 if on_host and family.cost < 20 else 1
    out = np.empty((len(tau), *tau.shape[1:] * order))
    with widest(), np.errstate(all="ignore"):
        for start in range(0, len(tau), size):
            rows = tau[start : start + size]
            if on_host:
                found = np.asarray(family.log_partition(rows.T))
            else:
                padded = np.resize(rows, (size, tau.shape[1]))
                found = np.asarray(_compiled(family.log_partition, order, padded))
            out[start : start + size] = found[: len(rows)]
    return out


@partial(jax.jit, static_argnums=(0, 1))
def _compiled(function: Callable[[Any], Any], order: int, tau: jax.Array) -> jax.Array:
    return jax.vmap((function, jax.grad(function), jax.hessian(function))[order])(tau)
