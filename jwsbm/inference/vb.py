"""Variational Bayes (Aicher, Jacobs and Clauset 2015, Algorithm 1), for one run.

Every vertex moves at once along μ + t (μ* − μ), where μ* = softmax(field). The collapsed bound
is convex in ⟨T⟩, ⟨T⟩ is quadratic in t and the entropy is concave, so

    G(t) ≥ G(0) + t · KL(μ ‖ μ*) + t² · curvature.

The step maximises the right-hand side: G never falls, at one edge pass an iteration.

At a fixed point that step is 0 / 0, and any value of it leaves μ where it is. But derivatives still
have their own way to go, so they then take a fixed step.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jwsbm._model.objective import collapsed, log_prior
from jwsbm._model.terms import FORBIDDEN, Sums
from jwsbm.inference.problem import (
    Memberships,
    Problem,
    Products,
    Sides,
    allowed,
    default_sides,
    edge_pass,
    field_of,
    largest,
    no_sums,
    safe_log,
    sums_of,
    vertex_terms,
    ways,
)

_ROUNDING = 100  # units of the last place for each vertex, below which a gap may be only noise
_SETTLED_STEP = 0.8  # contracts every mode that the full step overshoots by less than half again


class State(NamedTuple):
    """A run of VB.

    Attributes:
        mu: Each vertex's probability of each group.
        sides: Each column's side, or −1 for padding.
        bound: G(μ).
        gap: KL(μ ‖ μ*), which is 0 at a fixed point.
        sums: ⟨T⟩.
        eta: ⟨η⟩.
        log_target: log μ*.
        products: The edge pass at μ.
    """

    mu: Memberships
    sides: Sides
    bound: Float[Array, ""]
    gap: Float[Array, ""]
    sums: Sums
    eta: Sums
    log_target: Memberships
    products: Products


def init(problem: Problem, mu: Memberships, sides: Sides | None = None) -> State:
    """Start from the memberships μ. Columns whose side is −1 are padding."""
    return step(problem, unevaluated(problem, mu, sides))


def step(problem: Problem, state: State) -> State:
    """Make one iteration."""
    model, sides, target = problem.model, state.sides, jnp.exp(state.log_target)
    products = edge_pass(problem, target)
    change = sums_of(model, target - state.mu, products - state.products)
    bend, gap = -2 * jnp.sum(state.eta.bundles * change.bundles), jnp.maximum(state.gap, 0)
    t = jnp.where(bend > gap, gap / jnp.where(bend > gap, bend, 1), 1).astype(problem.dtype)
    settled = gap < _ROUNDING * jnp.finfo(t.dtype).eps * len(target)
    steps = jax.lax.stop_gradient((t, jnp.where(settled, _SETTLED_STEP, t)))
    mu, products = _towards(state.mu, target, *steps), _towards(state.products, products, *steps)

    sums = sums_of(model, mu, products)
    value, eta = jax.value_and_grad(collapsed, 1)(model, sums, sides)
    field = field_of(model, products, sums.groups, eta) + log_prior(model, sides)
    log_target = jax.nn.log_softmax(field)
    gap = jnp.sum(mu * (safe_log(mu) - log_target)).astype(value.dtype)
    bound = value + vertex_terms(model, mu, sides)
    return State(mu, sides, bound, gap, sums, eta, log_target, products)


@jax.custom_jvp
def _towards(old: Array, new: Array, step: Array, step_of_tangents: Array) -> Array:
    return (1 - step) * old + step * new


@_towards.defjvp
def _tangent_towards(
    primals: tuple[Array, ...], tangents: tuple[Array, ...]
) -> tuple[Array, Array]:
    step = primals[3]
    return _towards(*primals), (1 - step) * tangents[0] + step * tangents[1]


def unevaluated(
    problem: Problem, mu: Memberships, sides: Sides | None, memory: None = None
) -> State:
    """Return the state that one step turns into `init`'s, so that a loop compiles `step` once."""
    if problem.links is not None:
        raise ValueError("This problem is laid out for BP. Build it with method='vb'.")
    model, sides = problem.model, default_sides(mu, sides)
    mu, nothing, far = allowed(problem, mu, sides), no_sums(model, len(sides)), largest(problem)
    products = jnp.zeros((len(mu), ways(model) * model.channels * len(sides)), mu.dtype)
    return State(
        mu, sides, -far, far, nothing, nothing, jnp.where(mu > 0, safe_log(mu), FORBIDDEN), products
    )


def memory(state: State) -> None:
    """Return what a run needs, beside μ, to carry on: nothing."""
