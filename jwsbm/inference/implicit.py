"""The derivative of VB's fixed point, by the implicit function theorem.

At a solution μ = F(θ, μ), where F gives each vertex its best probabilities given the others. So

    (I − ∂F/∂μ) dμ = ∂F/∂θ dθ,

which GMRES solves with one edge pass an iteration, whatever path the run took.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.scipy.sparse.linalg import gmres
from jaxtyping import Array

from jwsbm.inference import loop, vb
from jwsbm.inference.loop import Solution
from jwsbm.inference.problem import Memberships, Problem, Sides

_TOLERANCE = 1e-5  # relative; about what single precision can reach
_RESTARTS = 20  # of 20 iterations each, which only a fixed point that is barely stable needs


def solve(
    problem: Problem,
    mu: Memberships,
    sides: Sides | None = None,
    max_iterations: Any = 500,
    tolerance: Any = 1e-6,
    memory: Any = None,
    lanes: str | None = None,
) -> Solution:
    """Iterate from μ in one `lax.while_loop`, until the gap is below `tolerance` nats a vertex.

    Under VB the result can be differentiated, in forward or reverse mode, with respect to all that
    the problem was built from. The derivative is that of the fixed point, so it does not depend on
    the start, and holds only if the run has `converged`.

    Args:
        problem: From `from_edges` or `from_network`. It is solved by VB or BP, as it is laid out.
        mu: The memberships to start from, n × K.
        sides: 0 for each column that is a group, and −1 for padding. See `padding`.
        max_iterations, tolerance: When to stop.
        memory: Carries on a run of BP, whose state is more than μ.
        lanes: The name of an enclosing `jax.vmap`'s axis. Every lane then iterates until all are
            done, which spares the copy of the state that would hold each still.

    >>> import numpy as np
    >>> from jwsbm import core
    >>> source, target = np.triu_indices(12, 1)
    >>> weight = np.random.default_rng(0).normal(1.0 * (source % 2 == target % 2))
    >>> def first_share(weight):
    ...     problem = core.from_edges(source, target, weight, n=12, directed=False)
    ...     return solve(problem, np.eye(2)[np.arange(12) % 2]).state.mu[0, 0]
    >>> jax.jit(jax.grad(first_share))(weight).shape
    (66,)
    """
    if problem.links is not None:
        return loop.solve(problem, mu, sides, max_iterations, tolerance, memory, lanes)
    held = jax.lax.stop_gradient((problem, jnp.asarray(mu), tolerance))
    found = loop.solve(*held[:2], sides, max_iterations, held[2], memory, lanes)
    return found._replace(state=_following(problem, found.state))


@jax.custom_jvp
def _following(problem: Problem, state: vb.State) -> vb.State:
    """Return a converged state, which moves with the problem."""
    return state


@_following.defjvp
def _tangent(primals: tuple[Problem, vb.State], tangents: tuple[Any, Any]) -> tuple[Any, Any]:
    problem, state = primals

    def at_fixed_point(problem: Problem) -> vb.State:
        def lack(mu: Memberships) -> Memberships:
            return mu - jnp.exp(vb.init(problem, mu, state.sides).log_target)

        mu = jax.lax.custom_root(lack, state.mu, lambda _, found: found, _solved)
        return vb.init(problem, mu, state.sides)

    return state, jax.jvp(at_fixed_point, (problem,), tangents[:1])[1]


def _solved(times: Callable[[Array], Array], right: Array) -> Array:
    def solve_for(times: Callable[[Array], Array], right: Array) -> Array:
        unit = abs(right).max() + 1e-30  # GMRES takes a small enough vector for 0.
        options: Any = {"tol": _TOLERANCE, "maxiter": _RESTARTS, "solve_method": "incremental"}
        return unit * gmres(times, right / unit, **options)[0]

    return jax.lax.custom_linear_solve(times, right, solve_for, solve_for)
