"""Variational Bayes for groups that change, for one run.

Each vertex's groups at successive times are a Markov chain: it stays, with a probability that is
integrated out, or leaves for any other group alike. The bound is that of `vb`, with this prior and
the entropy of whole paths. A vertex's q is a chain too,

    q(path) ∝ exp(Σ_t field[t, path[t]] + stickiness · stays),

so the gradient of its log normaliser, from one forward pass, gives μ and the expected stays.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jwsbm._model.objective import by_ids, log_group_prior, log_prior, of_attributes, of_bundles
from jwsbm._model.terms import FORBIDDEN, Sums, are_within, bundle_ids
from jwsbm.families.arrays import log_beta
from jwsbm.inference.problem import Problem, Sides, edge_pass, field_of, sums_of

_PACE = 0.8  # the share of the way to its target that q moves, unless the bound has just fallen
_CALM = 0.7  # what is kept of the last gap, so that one idle step does not end a run


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Timeline:
    """A problem with a vertex for each time and vertex, in that order, and no pair across times.

    Times with the same `era` share their bundles' parameters.
    """

    problem: Problem
    era: Int[Array, " times"]


class Paths(NamedTuple):
    """The natural parameters of q: a field, times × n × K, and a stickiness for each side."""

    field: Any
    stickiness: Any


class State(NamedTuple):
    """A run. `stays` counts each side's expected stays, and `target` is where q moves next."""

    mu: Float[Array, "times n k"]
    sides: Sides
    bound: Float[Array, ""]
    gap: Float[Array, ""]
    bundles: Float[Array, "times channels k k"]
    stays: Float[Array, " 2"]
    paths: Paths
    target: Paths
    pace: Float[Array, ""]


def log_normaliser(paths: Paths, sides: Int[Array, " n"]) -> Float[Array, ""]:
    """Return the sum over the vertices, on these sides, of log Σ_path exp(score)."""
    peaks = jax.lax.stop_gradient(paths.field.max(2, keepdims=True))
    likelihood, stickiness = jnp.exp(paths.field - peaks), paths.stickiness[sides, None]

    def onward(before: Array, own: Array) -> tuple[Array, Array]:
        joint = own * before
        total = joint.sum(1, keepdims=True)
        return 1 + jnp.expm1(stickiness) * joint / total, total

    totals = jax.lax.scan(onward, jnp.ones_like(likelihood[0]), likelihood)[1]
    return (jnp.log(totals) + peaks).sum()


def stays_and_leaves(stays: Any, vertices: Any, times: int, sides: Any) -> tuple[Any, Any, Any]:
    """Return the stays and each side's leaves and other groups. One group leaves no choice."""
    others = (sides == np.arange(2)[:, None]).sum(1) - 1
    steps = (times - 1) * (vertices == np.arange(2)[:, None]).sum(1)
    return (stays * (others > 0)).sum(), (steps - stays) * (others > 0), others.clip(1)


def step(timeline: Timeline, state: State) -> State:
    """Make one iteration."""
    problem, sides, (times, n, k) = timeline.problem, state.sides, state.mu.shape
    model, vertex_sides = problem.model, problem.model.sides[:n]
    known = log_prior(model, sides).reshape(times, n, k)
    allowed, known = known > FORBIDDEN / 2, jnp.where(known > FORBIDDEN / 2, known, 0)
    field, stickiness = jax.tree.map(
        lambda now, target: now + state.pace * (target - now), state.paths, state.target
    )
    barred = Paths(jnp.where(allowed, field, FORBIDDEN), stickiness)
    log_z, (mu, stays) = jax.value_and_grad(log_normaliser)(barred, vertex_sides)
    entropy = log_z + (mu * (known - field)).sum() - stays @ stickiness

    narrow, columns = mu.astype(problem.dtype), model.columns.reshape(times, n, -1)
    products = edge_pass(problem, narrow.reshape(-1, k)).reshape(times, n, -1)
    sums = jax.vmap(lambda own, *at: sums_of(replace(model, columns=own), *at))(
        columns, narrow, products
    )

    def collapsed(sums: Sums, stays: Array) -> Array:
        ids = bundle_ids(k, model.directed, None)
        within = are_within(ids)
        rows = timeline.era[:, None, None] * len(within) + ids
        table = by_ids(rows, sums.bundles.swapaxes(0, 1), times * len(within))
        stayed, left, others = stays_and_leaves(stays, vertex_sides, times, sides)
        moves = log_beta(stayed + 1, left.sum() + 1) - left @ jnp.log(others)
        first = log_group_prior(model, sums.groups[0, 0], sides)
        terms = of_bundles(model, table, np.tile(within, times)).sum()
        terms += of_attributes(model, sums.groups.sum(0).T).sum()
        return model.log_base + terms + first + moves

    value, (eta, wanted) = jax.value_and_grad(collapsed, (0, 1))(sums, stays)
    target = jax.vmap(lambda own, *at: field_of(replace(model, columns=own), *at))(
        columns, products, sums.groups, eta
    )
    target = jnp.where(allowed, target + known, -jnp.inf).astype(field.dtype)
    target = jnp.where(allowed, target - target.max(2, keepdims=True), 0)
    bound = value + entropy
    gain = jnp.where(state.bound > FORBIDDEN / 2, bound - state.bound, n * times)
    pace = jnp.where(gain < 0, state.pace / 2, jnp.minimum(1.5 * state.pace, _PACE))
    gap = jnp.maximum(abs(gain), _CALM * jnp.minimum(state.gap, 10 * abs(gain)))
    paths = Paths(field, stickiness)
    return State(mu, sides, bound, gap, sums.bundles, stays, paths, Paths(target, wanted), pace)


def unevaluated(timeline: Timeline, mu: Array, sides: Any, memory: Paths) -> State:
    """Return the state that one step evaluates at the q in `memory`. Of μ it takes the shape."""
    (times, _, k), far = memory.field.shape, jnp.full((), -FORBIDDEN, memory.field.dtype)
    bundles = jnp.zeros((times, timeline.problem.model.channels, k, k), far.dtype)
    nothing, pace = jax.tree.map(jnp.zeros_like, memory), jnp.full((), _PACE, far.dtype)
    return State(nothing.field, sides, -far, far, bundles, nothing.stickiness, memory, memory, pace)
