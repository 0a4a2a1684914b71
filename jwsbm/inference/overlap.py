"""Mixed membership, for one run: each end of each edge is in one of its vertex's groups.

A vertex deals six parts to at most four groups. With θᵢᵣ its share in group r, times an activity,
a pair has Poisson(φᵢ φⱼ θᵢᵣ θⱼₛ λᵣₛ) edges in the bundle (r, s), as in Ball, Karrer and Newman
(2011). An edge's weight comes from its bundle. The bound is that of `vb`, with a q over each edge's
bundle, and the parts as hard labels.

A further group may divide a vertex's edges or add to them. So all vertices in as many groups have
two activities in common: one for the bundles between groups, and one for those within.

Under covariates a pair has at most one edge instead: it draws a group for each end from θ,
as in Airoldi, Blei, Fienberg and Xing (2008), and there are no activities. An attribute counts in
each of its vertex's groups by θ, and a known label is that of the group with the most parts.

A step offers each vertex every way to deal its parts among its own groups and a few drawn from
nearby. It costs O(m + K²).
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jwsbm._model.objective import by_ids, of_attributes, of_bundles
from jwsbm._model.parts import DEALS, PARTS, SLOTS, log_prior_of_deals
from jwsbm._model.terms import FORBIDDEN, Model, are_within, bundle_ids, static
from jwsbm.inference.operators import product
from jwsbm.inference.problem import Sides, lead

_MOVING = 0.7  # the share of vertices that move at once; with all, neighbours swap for ever
_SETTLING = 2  # steps without moves, in which the bundles and activities adjust to a new start
_DAMPING = 0.7  # of an activity's step: both ends of an edge take it at once
BLOCK = 4096  # edges scored at once, whose scores then stay in the cache
_SIZES = (DEALS > 0).sum(1, dtype=np.int32)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Overlaps:
    """A model's edges, layer after layer, padded with zeros to whole blocks.

    Attributes:
        counted: 1 for the edges of layers that have activities.
        hidden, lost: The loops and missing pairs, and what each takes from the counts of pairs; or
            under covariates the non-edges, and what each adds.
        linked, first, degrees: The vertices' neighbours, and where each one's lie.
    """

    model: Model
    ends: Int[Array, "2 edges"]
    values: Float[Array, "edges listed"]
    real: Bool[Array, " edges"]
    counted: Float[Array, " edges"]
    hidden: Int[Array, "2 cells"]
    lost: Float[Array, "cells outer"]
    linked: Int[Array, " ends"]
    first: Int[Array, " n"]
    degrees: Int[Array, " n"]
    has_activities: bool = static()


class Parts(NamedTuple):
    """What a run carries on from, on the host or the device.

    Attributes:
        groups, deal: Each vertex's group in each slot, and its row of `DEALS`.
        activity: Between groups and within them, that of a vertex in each number of groups.
        bundles: The sums, channels × K × K.
    """

    groups: Any
    deal: Any
    activity: Any
    bundles: Any
    seed: Any


class State(NamedTuple):
    """A run. `bound` lacks the prior on the parts, which `_model.parts` gives exactly.

    Attributes:
        mu: The probability that each slot is the vertex's main group.
        ends: How many of the vertex's edges are expected in each slot.
        beliefs: Each edge's probability of each two slots of its ends.
    """

    mu: Float[Array, "n slots"]
    sides: Sides
    bound: Float[Array, ""]
    gap: Float[Array, ""]
    parts: Parts
    ends: Float[Array, "n slots"]
    beliefs: Float[Array, "edges slots slots"]
    steps: Int[Array, ""]


def step(problem: Overlaps, state: State) -> State:
    """Offer every vertex new parts, and then place the edges."""
    model, parts, k, narrow = problem.model, state.parts, len(state.sides), problem.values.dtype
    n, keys = model.n, jax.random.split(jax.random.key(parts.seed + state.steps, impl="rbg"))
    deals, (source, target) = jnp.asarray(DEALS / PARTS, narrow), problem.ends
    eta = jax.grad(_collapsed, 1)(model, parts.bundles)
    groups, barred = _offered(problem, parts, state.sides, keys[0])
    sizes, within = jnp.asarray(_SIZES), groups[source][:, :, None] == groups[target][:, None]
    # Whether each bundle of each edge goes by the activity between groups, within them, or neither
    kind = jnp.where(problem.counted[:, None, None] > 0, within, 2).astype(jnp.int32)

    cells = groups[source][:, :, None] * k + groups[target][:, None]
    slopes = eta[: problem.values.shape[1]].reshape(-1, k * k).T.astype(narrow)
    scores = (slopes[cells] * problem.values[:, None, None]).sum(3)
    likelihood = jnp.exp(scores - scores.max((1, 2), keepdims=True)) + 1e-30

    def thetas(activity: Array) -> Float[Array, "3 deals slots"]:
        return jnp.pad(activity, ((0, 1), (0, 0)), constant_values=1)[:, _SIZES, None] * deals

    def pairs(theta: Array) -> Array:
        between, inside = jax.vmap(lambda own: _pairs(problem, groups, own, k))(theta[:2])
        return jnp.where(np.eye(k, dtype=bool), inside, between)

    def placed(theta: Array) -> tuple[Array, Array]:
        slot = np.arange(SLOTS, dtype=np.int32)
        joint = likelihood * theta[kind, source[:, None, None], slot[:, None]]
        joint *= theta[kind, target[:, None, None], slot]
        total = joint.sum((1, 2))
        return joint * (problem.real / total)[:, None, None], total

    each = thetas(parts.activity)
    (cost,) = jax.vjp(pairs, each[:, parts.deal])[1](-eta[model.channels - model.outer :])
    offers = _of_edges(problem, likelihood, kind, each, parts.deal)
    offers -= product(jnp.hstack(cost), jnp.hstack(each).T)
    offers += log_prior_of_deals(groups, parts.deal, model.sides, state.sides).astype(narrow)
    by_group = jax.grad(lambda sums: of_attributes(model, sums).sum())(_columns(model, parts, k))
    offers += product((by_group[groups] * model.columns[:, None]).sum(2).astype(narrow), deals.T)
    offers += (known := _of_known_labels(model, groups)).astype(narrow)
    offers = jnp.where(product(barred.astype(narrow), deals.T) > 0, FORBIDDEN, offers)
    offers -= jnp.take_along_axis(offers, parts.deal[:, None], 1)
    moving = (jax.random.uniform(keys[1], (n,)) < _MOVING) & (state.steps >= _SETTLING)
    deal = jnp.where(moving, offers.argmax(1), parts.deal).astype(jnp.int32)

    inside = (placed(each[:, deal])[0] * within).sum((1, 2))
    by_kind = problem.counted[:, None] * jnp.stack([1 - inside, inside], 1)
    nothing = jnp.ones((SLOTS + 1, 2), narrow)
    seen = nothing.at[sizes[deal][problem.ends]].add(by_kind)
    expected = nothing.at[sizes[deal]].add((cost[:2] * deals[deal]).sum(2).T)
    activity = parts.activity * ((seen / expected).T / parts.activity) ** _DAMPING
    activity = jnp.where((np.arange(SLOTS + 1) > 1) & problem.has_activities, activity, 1)

    theta, wide = thetas(activity)[:, deal], parts.bundles.dtype
    beliefs, total = placed(theta)
    added = (beliefs[..., None] * problem.values[:, None, None]).astype(wide)
    listed = jnp.zeros((k * k, added.shape[-1]), wide).at[cells].add(added).T.reshape(-1, k, k)
    listed = jnp.pad(listed, ((0, model.channels - len(listed)), (0, 0), (0, 0)))
    new = Parts(groups, deal, activity, listed + lead(pairs(theta), model.channels), parts.seed)
    # Σ q (log θ θ − log q), in which only the likelihood and the normaliser are left
    rest = problem.real * jnp.log(total) - (beliefs * jnp.log(likelihood)).sum((1, 2))
    bound = model.log_base + _collapsed(model, new.bundles) + rest.astype(wide).sum()
    bound += of_attributes(model, _columns(model, new, k)).sum()
    bound += jnp.take_along_axis(known, deal[:, None], 1).sum()
    ends = jnp.zeros_like(state.ends).at[source].add(beliefs.sum(2)).at[target].add(beliefs.sum(1))
    ahead = deals + ends[:, None] / (PARTS * (ends.sum(1)[:, None, None] + 1))
    ahead -= (model.log_prior_at(groups) < FORBIDDEN / 2)[:, None]
    mu = jax.nn.softmax(offers)[..., None] * (ahead.argmax(2)[..., None] == np.arange(SLOTS))
    gap = abs(bound - state.bound) + offers.max(1).sum() + n * (state.steps < _SETTLING)
    return State(mu.sum(1), state.sides, bound, gap, new, ends, beliefs, state.steps + 1)


def unevaluated(problem: Overlaps, mu: Array, sides: Any, memory: Parts) -> State:
    """Return the state before the first step, which takes ⟨η⟩ from the sums in `memory`."""
    far = jnp.full((), -FORBIDDEN, memory.bundles.dtype)
    beliefs = jnp.zeros((len(problem.values), SLOTS, SLOTS), mu.dtype)
    return State(mu, sides, -far, far, memory, mu, beliefs, jnp.zeros((), jnp.int32))


def _collapsed(model: Model, bundles: Array) -> Array:
    ids = bundle_ids(bundles.shape[1], model.directed, None)
    return of_bundles(model, by_ids(ids, bundles), are_within(ids)).sum()


def _columns(model: Model, parts: Parts, k: int) -> Float[Array, "k columns"]:
    """Return each group's sums of the vertex columns, in which a vertex counts by its parts."""
    each = (jnp.asarray(DEALS)[parts.deal] / PARTS)[..., None] * model.columns[:, None]
    return jnp.zeros((k, each.shape[-1]), model.columns.dtype).at[parts.groups].add(each)


def _of_known_labels(model: Model, groups: Array) -> Float[Array, "n deals"]:
    """Return each deal's log prior factor: the best of its groups that have the most parts."""
    if not model.named:
        return jnp.zeros((model.n, len(DEALS)), jnp.float32)
    is_main = DEALS.max(1, keepdims=True) == DEALS
    return jnp.where(is_main, model.log_prior_at(groups)[:, None], FORBIDDEN).max(2)


def _pairs(problem: Overlaps, groups: Array, theta: Array, k: int) -> Float[Array, "outer k k"]:
    """Return each bundle's count of pairs, Σ θᵢᵣ θⱼₛ with any propensities."""
    model, (source, target) = problem.model, problem.hidden
    theta = theta.astype(model.columns.dtype)
    totals = jnp.zeros((k, model.columns.shape[1]), theta.dtype)
    left, right = model.factors(totals.at[groups].add(theta[..., None] * model.columns[:, None]).T)
    each = (theta[source][:, :, None] * theta[target][:, None])[..., None] * problem.lost[
        :, None, None
    ]
    cells = groups[source][:, :, None] * k + groups[target][:, None]
    lost = jnp.zeros((k * k, model.outer), theta.dtype).at[cells].add(each)
    return left[:, :, None] * right[:, None] + lost.T.reshape(model.outer, k, k)


def _offered(problem: Overlaps, parts: Parts, sides: Sides, key: Array) -> tuple[Array, Array]:
    """Fill each vertex's idle slots from one and two steps away, and bar those that repeat."""
    n, sixths = problem.model.n, jnp.asarray(DEALS)[parts.deal]
    dice = jax.random.uniform(key, (3, n, SLOTS), jnp.float32)

    def neighbour(vertex: Array, roll: Array) -> Array:
        degree = problem.degrees[vertex]
        near = problem.linked[problem.first[vertex] + (roll * degree).astype(jnp.int32)]
        return jnp.where(degree > 0, near, (roll * n).astype(jnp.int32))

    near = neighbour(jnp.arange(n)[:, None], dice[0])
    twice = problem.model.sides.any() | (dice[2] * PARTS % 1 < 1 / 3)
    other = jnp.where(twice, neighbour(near, dice[1]), near)
    slot = (sixths.cumsum(1)[other] <= dice[2, ..., None] * PARTS).sum(2)
    groups = jnp.where(sixths > 0, parts.groups, parts.groups[other, slot])
    before = (sixths > 0)[:, None] | np.tri(SLOTS, k=-1, dtype=bool)
    repeated = ((groups[:, :, None] == groups[:, None]) & before).any(2) & (sixths == 0)
    return groups, repeated | (sides[groups] != problem.model.sides[:, None])


def _of_edges(problem: Overlaps, likelihood: Array, kind: Array, each: Array, deal: Array) -> Array:
    """Return the log likelihood of each vertex's edges under each deal, given its neighbours'."""
    size, theta = min(BLOCK, len(likelihood)), each.swapaxes(0, 1)[deal]

    def add_block(total: Array, block: tuple[Array, ...]) -> tuple[Array, None]:
        own, kind, source, target, real = block
        own = own[:, None] * (kind[:, None] == np.arange(3)[:, None, None])
        towards = (own * theta[target][:, :, None]).sum(3), (own * theta[source][..., None]).sum(2)
        for vertex, by_slot in zip((source, target), towards, strict=True):
            chances = product(by_slot.reshape(size, -1), jnp.hstack(each).T)
            total = total.at[vertex].add(real[:, None] * jnp.log(chances))
        return total, None

    parts = likelihood, kind, *problem.ends, problem.real
    blocks = tuple(part.reshape(-1, size, *part.shape[1:]) for part in parts)
    return jax.lax.scan(add_block, jnp.zeros((len(theta), len(DEALS)), theta.dtype), blocks)[0]
