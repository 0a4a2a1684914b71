"""Variational Bayes over each vertex's few likely groups, for one run.

The bound and the step are those of `vb`, but μ has a column for each entry of a vertex's shortlist.
An iteration costs O(m + K²), where one over all groups costs O(m K + n K²).
"""

from dataclasses import dataclass
from functools import partial
from math import gcd
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jwsbm._blocks import added, by_blocks, over_channels, pick, rows_from
from jwsbm._model.objective import collapsed
from jwsbm._model.terms import FORBIDDEN, Model, Sums, static
from jwsbm.inference.problem import Cells, Sides, lead, no_sums, safe_log

Shares = Float[Array, "n c"]
_LINKS_AT_ONCE, _VERTICES_AT_ONCE = 2048, 1 << 16


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Shortlists:
    """A model restricted to some groups for each vertex.

    An *entry* is a vertex with one of its groups, and a *link* is a cell with an entry of each end.

    Attributes:
        groups: Each entry's group.
        log_prior: Each entry's log prior factor, or `FORBIDDEN` where it is padding.
        cell, slots, count: Each link's cell; its two entries' columns, as one number; and how many
            links there are.
        settled: The sums of the cells whose ends have one entry each. Those have no links.
        devices: The axes over which the cells are shared, within a `jax.shard_map`.
    """

    model: Model
    groups: Int[Array, "n c"]
    log_prior: Shares
    cells: Cells
    cell: Int[Array, " links"]
    slots: Int[Array, " links"]
    count: Int[Array, ""]
    settled: Float[Array, "k_k listed"]
    devices: tuple[str, ...] = static(default=())


class State(NamedTuple):
    """A run. The fields are those of `vb.State`, and `bend` is the curvature towards μ*."""

    mu: Shares
    sides: Sides
    bound: Float[Array, ""]
    gap: Float[Array, ""]
    sums: Sums
    log_target: Shares
    bend: Float[Array, ""]


def _over_links(problem: Shortlists, k: int, fold: Any, total: Array) -> Array:
    """Apply `fold(total, entries, bundles, values)` to each block of links, on every device."""
    size, width = gcd(len(problem.cell), _LINKS_AT_ONCE), problem.groups.shape[1]

    def add_block(total: Array, first: Any) -> Array:
        cell, slots = rows_from(problem.cell, first, size), rows_from(problem.slots, first, size)
        columns = zip(problem.cells.ends, jnp.divmod(slots, width), strict=True)
        entries = [pick(end, cell) * width + column for end, column in columns]
        r, s = (pick(problem.groups.ravel(), entry) for entry in entries)
        real = first + jnp.arange(size) < problem.count
        return fold(total, entries, r * k + s, pick(problem.cells.values, cell) * real[:, None])

    return jax.lax.psum(by_blocks(add_block, total, size, problem.count), problem.devices)


def _of_links(problem: Shortlists, mu: Shares, k: int) -> Float[Array, "k_k listed"]:
    def add(sums: Array, entries: list[Array], bundles: Array, values: Array) -> Array:
        first, second = (pick(mu.ravel(), entry) for entry in entries)
        return added(sums, bundles, (first * second)[:, None] * values)

    return _over_links(problem, k, add, jnp.zeros_like(problem.settled))


def _field_of_links(problem: Shortlists, mu: Shares, eta: Float[Array, "channels k k"]) -> Shares:
    """Return the slope of ⟨η⟩ · `_of_links` in μ. A loop of traced length has no `jax.grad`."""
    slopes = eta[: problem.settled.shape[1]].reshape(problem.settled.shape[::-1]).T

    def add(field: Array, entries: list[Array], bundles: Array, values: Array) -> Array:
        score = over_channels(pick(slopes, bundles) * values)
        for entry, other in (entries, entries[::-1]):
            field = added(field, entry, score * pick(mu.ravel(), other))
        return field

    return _over_links(problem, eta.shape[1], add, jnp.zeros(mu.size, mu.dtype)).reshape(mu.shape)


def _of_vertices(problem: Shortlists, k: int, mu: Shares) -> Sums:
    """Return the groups' sums of the vertex columns, and the bundles' counts of pairs."""
    model, size = problem.model, gcd(len(mu), _VERTICES_AT_ONCE)

    def add_block(total: tuple[Array, Array], block: Any) -> tuple[tuple[Array, Array], None]:
        shares, groups, columns = block
        left, right = model.factors(columns.T)
        loops = (shares[:, :, None] * shares[:, None])[..., None] * (left * right).T[:, None, None]
        by_group = added(total[0], groups, shares[..., None] * columns[:, None])
        return (by_group, added(total[1], groups[:, :, None] * k + groups[:, None], loops)), None

    blocks = [x.reshape(-1, size, x.shape[1]) for x in (mu, problem.groups, model.columns)]
    nothing = (
        jnp.zeros((k, len(model.columns.T)), mu.dtype),
        jnp.zeros((k * k, model.outer), mu.dtype),
    )
    by_group, loops = jax.lax.scan(add_block, nothing, blocks)[0]
    left, right = model.factors(by_group.T)
    pairs = left[:, :, None] * right[:, None] - loops.T.reshape(model.outer, k, k)
    return Sums(lead(pairs, model.channels), by_group.T)


def _with_listed(sums: Sums, listed: Float[Array, "k_k listed"]) -> Sums:
    listed = jnp.pad(listed.T, ((0, len(sums.bundles) - len(listed.T)), (0, 0)))
    return sums._replace(bundles=sums.bundles + listed.reshape(sums.bundles.shape))


def init(problem: Shortlists, mu: Shares, sides: Sides) -> State:
    """Start from the shares μ. Groups whose side is −1 are padding."""
    return step(problem, unevaluated(problem, mu, sides))


def step(problem: Shortlists, state: State) -> State:
    """Make one iteration."""
    gap, k = jnp.maximum(state.gap, 0), len(state.sides)
    t = jnp.where(state.bend > gap, gap / jnp.where(state.bend > gap, state.bend, 1), 1)
    mu = (1 - t) * state.mu + t * jnp.exp(state.log_target)
    sums, pull_back = jax.vjp(partial(_of_vertices, problem, k), mu)
    sums = _with_listed(sums, problem.settled + _of_links(problem, mu, k))
    value, eta = jax.value_and_grad(collapsed, 1)(problem.model, sums, state.sides)
    field = pull_back(eta)[0] + _field_of_links(problem, mu, eta.bundles)
    log_target = jax.nn.log_softmax(field + problem.log_prior)
    gap = jnp.sum(mu * (safe_log(mu) - log_target))
    move = jnp.exp(log_target) - mu
    change = _with_listed(_of_vertices(problem, k, move), _of_links(problem, move, k))
    bend = -2 * jnp.sum(eta.bundles * change.bundles)
    bound = value + jnp.sum(mu * (problem.log_prior - safe_log(mu)))
    return State(mu, state.sides, bound, gap, sums, log_target, bend)


def unevaluated(problem: Shortlists, mu: Shares, sides: Any, memory: None = None) -> State:
    """Return the state that one step turns into `init`'s, so that a loop compiles `step` once."""
    far, nothing = jnp.full((), -FORBIDDEN, mu.dtype), jnp.zeros((), mu.dtype)
    sums = no_sums(problem.model, len(sides))
    return State(mu, sides, -far, far, sums, jnp.where(mu > 0, safe_log(mu), FORBIDDEN), nothing)
