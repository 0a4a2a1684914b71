"""Variational Bayes over each vertex's few likely groups, for one run.

The bound and the step are those of `vb`, but μ has a column for each entry of a vertex's shortlist.
An iteration costs O(m + K²), where one over all groups costs O(m K + n K²).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from math import gcd
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.sharding import Mesh, PartitionSpec
from jaxtyping import Array, Float, Int

from jwsbm._model.objective import collapsed
from jwsbm._model.terms import FORBIDDEN, Model, Sums, static
from jwsbm.inference.problem import Sides, lead, safe_log

Shares = Float[Array, "n c"]
Rows = Callable[..., Array]
_MOST_AT_ONCE, _BLOCKS = 1 << 23, 8  # cells, each of which takes some 80 bytes while it is summed


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Shortlists:
    """A model restricted to some groups for each vertex. An *entry* is a vertex with one of them.

    Attributes:
        groups: Each entry's group.
        log_prior: Each entry's log prior factor, or `FORBIDDEN` where it is padding.
        ends, values: Each cell, once for every two entries of its ends, which are numbered flat.
        settled: The sums of the cells whose ends have one entry each. Those are not listed.
        mesh: The devices that each have a share of the cells.
    """

    model: Model
    groups: Int[Array, "n c"]
    log_prior: Shares
    ends: Int[Array, "2 cells"]
    values: Float[Array, "cells listed"]
    settled: Float[Array, "listed k k"]
    mesh: Mesh | None = static(default=None)


class State(NamedTuple):
    """A run. The fields are those of `vb.State`, and `bend` is the curvature towards μ*."""

    mu: Shares
    sides: Sides
    bound: Float[Array, ""]
    gap: Float[Array, ""]
    sums: Sums
    log_target: Shares
    bend: Float[Array, ""]


def sums_of(problem: Shortlists, mu: Shares, k: int) -> Sums:
    """Return ⟨T⟩ without the settled cells."""
    model, listed = problem.model, _of_cells(problem, mu, k)

    def of_vertices(rows: Rows) -> tuple[Array, Array]:
        own, groups, columns = map(rows, (mu, problem.groups, model.columns))
        left, right = model.factors(columns.T)
        loops = (own[:, :, None] * own[:, None])[..., None] * (left * right).T[:, None, None]
        loops = _summed(loops, groups[:, :, None] * k + groups[:, None], k * k)
        return _summed(own[..., None] * columns[:, None], groups, k), loops

    columns, loops = _over_blocks(of_vertices, len(mu), mu.shape[1] ** 2)
    left, right = model.factors(columns)
    outer = left[:, :, None] * right[:, None] - loops.reshape(-1, k, k)
    listed = jnp.pad(listed, ((0, model.channels - len(listed)), (0, 0))).reshape(-1, k, k)
    return Sums(listed + lead(outer, model.channels), columns)


def _of_cells(problem: Shortlists, mu: Shares, k: int) -> Array:
    def of_share(ends: Array, values: Array, groups: Array, mu: Array) -> Array:
        def of_block(rows: Rows) -> Array:
            own = rows(ends, axis=1)
            (r, s), cells = groups[own], mu[own[0]] * mu[own[1]]
            return _summed(cells[:, None] * rows(values), r * k + s, k * k)

        return _over_blocks(of_block, len(values), 1)

    given = problem.ends, problem.values, problem.groups.ravel(), mu.ravel()
    if problem.mesh is None:
        return of_share(*given)
    names, whole = problem.mesh.axis_names, PartitionSpec()
    specs = PartitionSpec(None, names), PartitionSpec(names), whole, whole
    return jax.shard_map(
        lambda *own: jax.lax.psum(of_share(*own), names),
        mesh=problem.mesh,
        in_specs=specs,
        out_specs=whole,
    )(*given)


def _over_blocks(work: Callable[[Rows], Any], count: int, cells_each: int) -> Any:
    """Sum what `work` makes of some rows: all at once or, of very many, a block at a time."""
    if count * cells_each <= _MOST_AT_ONCE:
        return work(lambda array, axis=0: array)
    size = count // gcd(count, _BLOCKS)

    @jax.checkpoint
    def of_block(first: Array) -> Any:
        return work(partial(jax.lax.dynamic_slice_in_dim, start_index=first, slice_size=size))

    return jax.tree.map(lambda x: x.sum(0), jax.lax.map(of_block, jnp.arange(0, count, size)))


def _summed(values: Array, rows: Array, size: int) -> Array:
    return jnp.zeros((size, values.shape[-1]), values.dtype).at[rows].add(values).T


def init(problem: Shortlists, mu: Shares, sides: Sides) -> State:
    """Start from the shares μ. Groups whose side is −1 are padding."""
    return step(problem, unevaluated(problem, mu, sides))


def step(problem: Shortlists, state: State) -> State:
    """Make one iteration."""
    gap, k = jnp.maximum(state.gap, 0), len(state.sides)
    t = jnp.where(state.bend > gap, gap / jnp.where(state.bend > gap, state.bend, 1), 1)
    mu = (1 - t) * state.mu + t * jnp.exp(state.log_target)
    sums, pull_back = jax.vjp(lambda mu: sums_of(problem, mu, k), mu)
    sums = sums._replace(bundles=sums.bundles.at[: len(problem.settled)].add(problem.settled))
    value, eta = jax.value_and_grad(collapsed, 1)(problem.model, sums, state.sides)
    log_target = jax.nn.log_softmax(pull_back(eta)[0] + problem.log_prior)
    gap = jnp.sum(mu * (safe_log(mu) - log_target))
    bend = -2 * jnp.sum(eta.bundles * sums_of(problem, jnp.exp(log_target) - mu, k).bundles)
    bound = value + jnp.sum(mu * (problem.log_prior - safe_log(mu)))
    return State(mu, state.sides, bound, gap, sums, log_target, bend)


def unevaluated(problem: Shortlists, mu: Shares, sides: Any, memory: None = None) -> State:
    """Return the state that one step turns into `init`'s, so that a loop compiles `step` once."""
    far, nothing = jnp.full((), -FORBIDDEN, mu.dtype), jnp.zeros((), mu.dtype)
    shapes = jax.eval_shape(lambda mu: sums_of(problem, mu, len(sides)), mu)
    sums = jax.tree.map(jnp.zeros_like, shapes)
    return State(mu, sides, -far, far, sums, jnp.where(mu > 0, safe_log(mu), FORBIDDEN), nothing)
