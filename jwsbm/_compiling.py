"""What keeps compilation rare and quick: padded sizes, and one way to jit."""

import os
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import cache
from typing import Any

import jax
import numpy as np

from jwsbm._programs import Kept

_LEVEL = "xla_backend_optimization_level"


def padded_size(size: int, least: int = 256, fine: int = 4096) -> int:
    """Return a size at least as large: a power of two up to `fine`, then within an eighth.

    >>> [padded_size(size) for size in (3, 300, 40_000)]
    [256, 512, 40960]
    """
    bits = (max(size, least) - 1).bit_length()
    step = 1 << (bits if 1 << bits <= fine else bits - 4)
    return -(-max(size, least) // step) * step


def widest() -> AbstractContextManager[None]:
    """Return a block in which JAX uses double precision, unless the device is a TPU, with none."""
    return jax.enable_x64(jax.default_backend() != "tpu")


@cache
def compiled(function: Callable[..., Any], *static: str) -> Callable[..., Any]:
    """Return the function under `jax.jit`, with the named arguments static."""
    return jax.jit(function, static_argnames=static, compiler_options=_compiler_options())


@cache
def kept(function: Callable[..., Any], vectorised: bool = False) -> Callable[..., Any]:
    """Return `compiled(function)` for calls from the host, kept on disk where JAX has a cache.

    Under a trace it is an ordinary jitted function, so code that is made of such calls runs both
    from the host and inside a larger program. The function must not call LAPACK, which JAX sets up
    only while it traces.

    Most programs wait for gathers and logarithms, and run as fast when LLVM optimises them less.
    Those with long loops of plain arithmetic should be `vectorised`.
    """
    return Kept(
        function, lambda flat: jax.jit(flat, compiler_options=_compiler_options(vectorised))
    )


@cache
def _compiler_options(vectorised: bool = True) -> dict[str, Any]:
    """Ask for XLA's plain CPU emitters, where it has them: as fast here, and quicker to compile."""
    if jax.default_backend() != "cpu":
        return {}
    if not vectorised and _LEVEL not in os.environ.get("XLA_FLAGS", ""):
        return _compiler_options() | {_LEVEL: 1}
    options = {"xla_cpu_use_fusion_emitters": False}
    try:
        jax.jit(lambda x: x, compiler_options=options).lower(np.float32(0)).compile()
    except jax.errors.JaxRuntimeError:
        return {}
    return options
