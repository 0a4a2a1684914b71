"""The compiled entry points that `fit` calls."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import jax
import numpy as np

from jwsbm.inference import bp
from jwsbm.inference.loop import method_of, solve
from jwsbm.inference.problem import Problem


class Lanes(NamedTuple):
    """What the host needs of some runs, with the lanes along the first axis."""

    mu: Any
    memory: Any
    log_target: Any
    sums: Any
    bound: Any
    gap: Any
    iterations: Any
    converged: Any
    finite: Any


def advance(
    problem: Problem, mu: Any, sides: Any, memory: Any, iterations: Any, tolerance: Any
) -> Lanes:
    """Run every lane for at most `iterations`."""

    def one(mu: Any, sides: Any, memory: Any) -> Lanes:
        state, *status = solve(problem, mu, sides, iterations, tolerance, memory, "lanes")
        kept = method_of(problem).memory(state)
        return Lanes(state.mu, kept, state.log_target, state.sums, state.bound, state.gap, *status)

    return jax.vmap(one, axis_name="lanes")(mu, sides, memory)


def link_sums(problem: Problem, sides: Any, memory: Any, values: Any) -> Any:
    """`bp.link_sums` for the first lane of `memory`."""
    return bp.link_sums(problem, sides, jax.tree.map(lambda x: x[0], memory), values)


@cache
def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Return the function under `jax.jit`."""
    return jax.jit(function, compiler_options=_compiler_options())


@cache
def _compiler_options() -> dict[str, Any]:
    """Ask for XLA's plain CPU emitters, where it has them: as fast here, and quicker to compile."""
    options = {"xla_cpu_use_fusion_emitters": False}
    if jax.default_backend() != "cpu":
        return {}
    try:
        jax.jit(lambda x: x, compiler_options=options)(np.float32(0))
    except jax.errors.JaxRuntimeError:
        return {}
    return options
