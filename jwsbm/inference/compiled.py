"""The compiled entry points that `fit` calls."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax

from jwsbm.inference import bp
from jwsbm.inference.loop import method_of, solve
from jwsbm.inference.problem import Problem


class Lanes(NamedTuple):
    """What the host needs of some runs, with the lanes along the first axis."""

    mu: Any
    memory: Any
    sums: Any
    bound: Any
    gap: Any
    iterations: Any
    converged: Any
    finite: Any


def advance(
    problem: Problem, mu: Any, sides: Any, priors: Any, memory: Any, iterations: Any, tolerance: Any
) -> Lanes:
    """Run every lane, under its own priors, for at most `iterations`."""

    def one(mu: Any, sides: Any, priors: Any, memory: Any) -> Lanes:
        own = replace(problem, model=problem.model.with_priors(priors))
        state, *status = solve(own, mu, sides, iterations, tolerance, memory, "lanes")
        kept = method_of(problem).memory(state)
        return Lanes(state.mu, kept, state.sums, state.bound, state.gap, *status)

    return jax.vmap(one, axis_name="lanes")(mu, sides, priors, memory)


def link_sums(problem: Problem, sides: Any, memory: Any, values: Any) -> Any:
    """`bp.link_sums` for the first lane of `memory`."""
    return bp.link_sums(problem, sides, jax.tree.map(lambda x: x[0], memory), values)
