"""The one driver of VB and BP."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int

from jwsbm.inference import bp, overlap, shortlist, timeline, vb
from jwsbm.inference.problem import Memberships, Sides

_METHODS = {shortlist.Shortlists: shortlist, timeline.Timeline: timeline, overlap.Overlaps: overlap}


class Solution(NamedTuple):
    """The end of a run. If it is finite and has not converged, it ran out of iterations."""

    state: Any
    iterations: Int[Array, ""]
    converged: Bool[Array, ""]
    finite: Bool[Array, ""]


def method_of(problem: Any) -> Any:
    """Return the module of `init`-like and `step` functions for which a problem is laid out."""
    if type(problem) in _METHODS:
        return _METHODS[type(problem)]
    return vb if problem.links is None else bp


def solve(
    problem: Any,
    mu: Memberships,
    sides: Sides | None = None,
    max_iterations: Any = 500,
    tolerance: Any = 1e-6,
    memory: Any = None,
    lanes: str | None = None,
) -> Solution:
    """Iterate from μ in one `lax.while_loop`, until the gap is below `tolerance` nats a vertex.

    `memory` carries on a run whose state is more than μ.
    `lanes` names the axis of an enclosing `jax.vmap`: every lane
    then iterates until all are done, which spares the copy of the state that would hold each still.
    """
    method = method_of(problem)

    def solution(state: Any, iterations: Any) -> Solution:
        finite = jnp.isfinite(state.bound) & jnp.isfinite(state.gap)
        return Solution(state, iterations, finite & (state.gap < tolerance * len(mu)), finite)

    def unfinished(at: Solution) -> Any:
        going = at.finite & ~at.converged & (at.iterations < max_iterations)
        return going if lanes is None else jax.lax.psum(going.astype(jnp.int32), lanes) > 0

    return jax.lax.while_loop(
        unfinished,
        lambda at: solution(method.step(problem, at.state), at.iterations + 1),
        solution(method.unevaluated(problem, mu, sides, memory), jnp.zeros((), jnp.int32)),
    )
