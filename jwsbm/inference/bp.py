"""Loopy belief propagation (Aicher, Jacobs and Clauset 2015, Algorithm 2), for one run.

Each linked pair e = (i, j) is a factor log ψ_e(r, s) = T(i→j) · ⟨η⟩_rs + T(j→i) · ⟨η⟩_sr. With u
the log message from a factor to a vertex, and h the mean field of the unlinked pairs,

    u_ei(r) = log Σ_s ψ_e(r, s) μ_j(s) exp(−u_ej(s)),     log μ_i = h_i + Σ_e u_ei + constant.

⟨T⟩ takes linked pairs from their joint beliefs, and ⟨η⟩ is its gradient, as in VB. The objective
has the Bethe entropy. It is evaluated with the constraints between joint and single beliefs as
Lagrange terms, so that its error is of second order in the distance from a fixed point.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jwsbm._model.objective import collapsed, log_prior
from jwsbm._model.terms import Sums
from jwsbm.inference.operators import on_devices, own_part, product
from jwsbm.inference.problem import (
    Links,
    Memberships,
    Problem,
    Sides,
    allowed,
    default_sides,
    edge_pass,
    field_of,
    largest,
    lead,
    no_sums,
    safe_log,
    sums_of,
    vertex_terms,
    ways,
)

_LONGEST_STEP, _SHORTEST_STEP = 0.9, 0.05


class Memory(NamedTuple):
    """What BP carries from one iteration to the next. All zeros is a fresh start."""

    messages: Float[Array, "blocks 2 block k"]
    arrived: Memberships  # Σ_e u_ei
    field: Memberships  # h
    eta: Sums
    heading: Memberships  # the last change of μ, to notice oscillation
    step: Float[Array, ""]
    age: Float[Array, ""]


class State(NamedTuple):
    """A run of BP. The fields are those of `vb.State`; `bound` is the Bethe approximation."""

    mu: Memberships
    sides: Sides
    bound: Float[Array, ""]
    gap: Float[Array, ""]
    sums: Sums
    log_target: Memberships
    memory: Memory


def blank_memory(problem: Problem, k: int, xp: Any = jnp) -> Memory:
    """Return the memory of a run that has not started."""
    model = problem.model
    vertices, scalar = xp.zeros((model.n, k), problem.dtype), xp.zeros((), problem.dtype)
    messages = xp.zeros((*_links(problem).ends.shape, k), problem.dtype)
    return Memory(messages, vertices, vertices, no_sums(model, k, xp), vertices, scalar, scalar)


def init(problem: Problem, mu: Memberships, sides: Sides | None = None) -> State:
    """Start from the memberships μ, with no messages. Columns whose side is −1 are padding."""
    return step(problem, unevaluated(problem, mu, sides))


def unevaluated(
    problem: Problem, mu: Memberships, sides: Sides | None, memory: Memory | None = None
) -> State:
    """Return the state that one step turns into `init`'s, or that carries on from `memory`."""
    sides = default_sides(mu, sides)
    mu = allowed(problem, mu, sides)
    memory = blank_memory(problem, len(sides)) if memory is None else memory
    memory = memory._replace(field=jnp.where(memory.age == 0, safe_log(mu), memory.field))
    far = largest(problem)
    return State(mu, sides, -far, far, memory.eta, safe_log(mu), memory)


def step(problem: Problem, state: State) -> State:
    """Update every message once, then ⟨η⟩."""
    model, old, links = problem.model, state.memory, _links(problem)
    prior = log_prior(model, state.sides)
    log_mu = jax.nn.log_softmax(old.field + old.arrived + prior)
    mu = jnp.exp(log_mu)
    messages, (arrived, linked, log_z) = _pass(problem, log_mu, old, links.values)

    products = edge_pass(problem, mu)
    unlinked = sums_of(model, mu, products)
    sums = Sums(linked + lead(unlinked.bundles, model.channels), unlinked.groups)
    value, eta = jax.value_and_grad(collapsed, 1)(model, sums, state.sides)
    inward = jnp.sum((mu * old.arrived).sum(1).astype(value.dtype))
    bethe = log_z - jnp.sum(old.eta.bundles * linked) + inward
    bound = value + bethe + vertex_terms(model, mu, state.sides)

    # The messages were made with the old ⟨η⟩, and the field must match them.
    field = field_of(model, products, sums.groups, old.eta)
    log_target = jax.nn.log_softmax(field + arrived + prior)
    heading = jnp.exp(log_target) - mu
    gap = jnp.sum(heading * jnp.clip(log_target - log_mu, -50, 50)) / 2
    size = jnp.sqrt(jnp.sum(heading**2) * jnp.sum(old.heading**2))
    swinging = jnp.sum(heading * old.heading) < -0.3 * size
    t = jnp.clip(old.step * jnp.where(swinging, 0.6, 1.15), _SHORTEST_STEP, _LONGEST_STEP)
    t = jnp.where(old.age < 2, old.age, t)

    def damped(before: Array, after: Array) -> Array:
        return before + t * (after - before)

    memory = Memory(
        damped(old.messages, messages),
        damped(old.arrived, arrived),
        damped(old.field, field),
        eta,
        heading,
        jnp.where(old.age < 2, 0.5, t),
        old.age + 1,
    )
    gap = jnp.where(old.age < 3, state.gap, gap.astype(value.dtype))
    return State(mu, state.sides, bound, gap, sums, log_target, memory)


def memory(state: State) -> Memory:
    """Return what a run needs, beside μ, to carry on."""
    return state.memory


def link_sums(problem: Problem, sides: Sides, memory: Memory, values: Array) -> Array:
    """Return the bundle sums, under the joint beliefs, of values laid out like the links'."""
    log_mu = jax.nn.log_softmax(memory.field + memory.arrived + log_prior(problem.model, sides))
    return _pass(problem, log_mu, memory, values)[1][1]


def _links(problem: Problem) -> Links:
    if problem.links is None:
        raise ValueError("BP needs the links. Build the problem with from_network(method='bp').")
    return problem.links


def _pass(
    problem: Problem, log_mu: Memberships, memory: Memory, summed: Array
) -> tuple[Array, Any]:
    """Return new messages, their totals at each vertex, the bundle sums and Σ log Z_e."""
    model, links, k = problem.model, _links(problem), log_mu.shape[1]
    eta = memory.eta.bundles.astype(log_mu.dtype)
    if model.directed:
        eta = jnp.concatenate([eta, eta.swapaxes(1, 2)])

    def work(share: Any, common: Any) -> tuple[Array, Any]:
        blocks, gather = share
        messages, sums, log_z = jax.lax.map(lambda block: _block(*common, *block), blocks)
        wide = model.columns.dtype
        arrived = own_part(gather)(messages.reshape(-1, k))
        return messages, (arrived, sums.astype(wide).sum(0), log_z.astype(wide).sum())

    share = (links.ends, links.values, summed, memory.messages), links.gather
    messages, (arrived, sums, log_z) = on_devices(links.mesh, work)(share, (log_mu, eta))
    sums = sums.reshape(ways(model), -1, k, k)
    return messages, (arrived, sums[0] + sums[1:].sum(0).swapaxes(1, 2), log_z)


def _block(
    log_mu: Array, eta: Array, ends: Array, values: Array, summed: Array, messages: Array
) -> tuple[Array, Array, Array]:
    """Update one block of links. Links lie along the last axis, where the CPU vectorises."""
    k = log_mu.shape[1]
    first, second = (log_mu[ends] - messages).swapaxes(1, 2)
    log_psi = product(eta.reshape(-1, k * k).T, values).reshape(k, k, -1)

    towards_first = log_psi + second
    top = towards_first.max(1)
    odds = jnp.exp(towards_first - top[:, None])
    to_first = top + jnp.log(odds.sum(1))
    to_second = jax.nn.logsumexp(log_psi + first[:, None], 0)

    log_z = jax.nn.logsumexp(first + to_first, 0)
    belief = odds * jnp.exp(first + top - log_z)[:, None]
    sums = product(summed, belief.reshape(k * k, -1).T)
    new = jnp.stack([to_first - to_first.max(0), to_second - to_second.max(0)])
    return new.swapaxes(1, 2), sums, log_z.sum()
