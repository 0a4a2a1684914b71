"""Metropolis–Hastings moves on partitions, whatever the numbering of their groups.

The chains are vmapped inside the loops, so that no loop has a length of its own in each chain.
Every proposal is steered by vertices that were drawn without looking at the labels.
"""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jwsbm._blocks import pick
from jwsbm._fitting.chains.state import (
    Space,
    State,
    against,
    ledger_of,
    made,
    of_pair,
    profiles,
    proposed,
    state_of,
)
from jwsbm._model.terms import FORBIDDEN

_ALONE = 0.1  # the weight of a new group among the companions' groups, of which each has 1
_SCANS = 2  # of the two groups' vertices, which shape a random split before one is proposed


class Plan(NamedTuple):
    """The random numbers of one draw, each with a row for each step and a column for each chain.

    Attributes:
        vertices: The vertex that may move alone.
        companions: Vertices of its side, whose groups it may join. The last is any other.
        chances: Uniform numbers that choose the group, and accept the move.
        anchors: Two vertices of one side, whose group is split or whose groups are merged.
        again: Whether two groups are split again after the merge, which keeps their number.
        order: The order in which a group's vertices are scanned.
        steps, proposals: How many of the rows are in use.
    """

    vertices: Int[Array, "steps chains"]
    companions: Int[Array, "steps chains companions"]
    chances: Float[Array, "steps chains 2"]
    anchors: Int[Array, "proposals chains 2"]
    again: Bool[Array, " proposals"]
    order: Int[Array, " n"]
    steps: Any
    proposals: Any
    seed: Any


class Info(NamedTuple):
    """For each chain: the evidence gained, and whether the tables ran out of room.

    `offers` holds what each merge or split would have gained, whether or not it was accepted.
    """

    gain: Array
    crowded: Array
    offers: Float[Array, "chains proposals"]


_Walk = tuple[State, Array, Info]  # with the ledger in the middle


def advance(
    space: Space, priors: tuple[Array, ...], labels: Array, plan: Plan
) -> tuple[Array, Info]:
    """Make a plan's moves in each chain: half the single moves, the others, and the second half.

    The order reads the same backwards, so the whole is reversible, as each move is.
    """
    space = replace(space, model=space.model.with_priors(priors))
    key, zeros = jax.random.key(plan.seed), jnp.zeros(len(labels))
    offers = jnp.full((len(labels), len(plan.again)), FORBIDDEN)

    def half(at: Any, carry: tuple[Array, Info]) -> tuple[Array, Info]:
        labels, info = carry
        states = jax.vmap(partial(state_of, space))(labels)
        rows = at * plan.steps // 2, (at + 1) * plan.steps // 2
        walk = states, jax.vmap(partial(ledger_of, space))(states), info
        states, _, info = jax.lax.fori_loop(*rows, partial(_single, space, plan), walk)
        regroup = partial(_regroup, space, plan, key)
        return jax.lax.fori_loop(0, (1 - at) * plan.proposals, regroup, (states.labels, info))

    return jax.lax.fori_loop(0, 2, half, (labels, Info(zeros, zeros > 0, offers)))


def _single(space: Space, plan: Plan, at: Any, carry: _Walk) -> _Walk:
    """Offer one vertex the group of a companion that has another, or a group of its own."""

    def one(walk: _Walk, profile: Array, vertex: Array, companions: Array, chances: Array) -> _Walk:
        state, ledger, info = walk
        own, theirs = pick(state.labels, vertex), pick(state.labels, companions)
        sizes, apart = state.groups[:, 0], (theirs != own).at[-1].set(True)
        alone, free = pick(sizes, own) < 1.5, sizes.argmin().astype(own.dtype)
        total = apart.sum() + _ALONE * ~alone
        is_new, full = chances[0] * total >= apart.sum(), pick(sizes, free) > 0.5
        chosen = pick(theirs, (jnp.cumsum(apart) > chances[0] * total).argmax())
        target = jnp.where(is_new, free, chosen)
        move = proposed(space, state, profile, vertex, target)
        gain, entries = against(space, state, ledger, move)
        # The last companion is summed out, so that there is a way back to any group.
        counts = (theirs[:-1] == move.pair[:, None]).sum(1)
        weights = counts + (pick(sizes, move.pair) - np.array([1, 0])) / pick(space.peers, vertex)
        forward = jnp.where(is_new, _ALONE, weights[1]) / total
        back = jnp.where(alone, _ALONE, weights[0]) / (len(theirs) - counts[1] + _ALONE * ~is_new)
        possible = (target != own) & ~(is_new & (full | alone))
        accepted = possible & (jnp.log(chances[1] * forward / back) < gain)
        ledger = ledger.at[move.pair].add(jnp.where(accepted, entries, 0), mode="promise_in_bounds")
        info = Info(info.gain + jnp.where(accepted, gain, 0), info.crowded | full, info.offers)
        return made(state, move, accepted), ledger, info

    own = plan.vertices[at], plan.companions[at], plan.chances[at]
    return jax.vmap(one)(carry, profiles(space, carry[0], own[0]), *own)


def _regroup(
    space: Space, plan: Plan, key: Array, at: Any, carry: tuple[Array, Info]
) -> tuple[Array, Info]:
    """Split the anchors' group, or merge their two groups and perhaps split them again.

    It is the move of Jain and Neal (2004). A random split is improved by Gibbs scans, none of which
    knows the present split. One more scan makes the proposal, or gives the chance of the way back.
    """
    (old, info), anchors, again = carry, plan.anchors[at], plan.again[at]
    (chains, n), real = old.shape, space.model.columns[:, 0] > 0
    chain, vertex = jnp.arange(chains)[:, None], jnp.arange(n)
    noise = jax.random.uniform(jax.random.fold_in(key, at), (_SCANS + 3, chains, n))
    sizes = jax.vmap(lambda own: jax.ops.segment_sum(1 * real, own, space.room))(old)
    pair = old[chain, anchors]
    was_split = pair[:, 0] != pair[:, 1]
    is_split, full = again | ~was_split, sizes.min(1) > 0
    pair = pair.at[:, 1].set(jnp.where(was_split, pair[:, 1], sizes.argmin(1).astype(old.dtype)))
    union = real & ((old == pair[:, :1]) | (old == pair[:, 1:]))
    free = union & (vertex != anchors[:, :1]) & (vertex != anchors[:, 1:])
    merged = jnp.where(union, pair[:, :1], old)
    # The second anchor's share is random, so that splinters are proposed as well as halves.
    second = (free & (noise[-1] < noise[-2, :, :1])) | (vertex == anchors[:, 1:])
    launch = jnp.where(second, pair[:, 1:], merged)

    def evidence(labels: Array) -> Array:
        return jax.vmap(lambda *own: of_pair(space, state_of(space, own[0]), own[1]))(labels, pair)

    before, as_one, launched = jax.lax.map(evidence, jnp.stack([old, merged, launch]))
    needed = jnp.log(noise[-2, :, 1])
    possible = (anchors[:, 0] != anchors[:, 1]) & (was_split | (~again & ~full))
    # The way back has a chance of at most 1, so most merges fail before any scan.
    possible &= jnp.where(is_split, launched > FORBIDDEN / 2, as_one - before > needed)
    place = jnp.where(free[:, plan.order], jnp.cumsum(free[:, plan.order], 1) - 1, n)
    members = jnp.zeros_like(old).at[chain, place].set(plan.order, mode="drop")

    def scan(number: Any, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        labels, value, odds = carry
        final = number >= _SCANS
        backwards = (number == _SCANS) & was_split
        count = (possible & ((number <= _SCANS) | again)) * free.sum(1)

        def step(at: Any, carry: tuple[State, Array, Array]) -> tuple[State, Array, Array]:
            states, value, log_chance = carry
            own = members[:, at]
            now = states.labels[chain[:, 0], own]
            target = jnp.where(now == pair[:, 0], pair[:, 1], pair[:, 0])
            sums = profiles(space, states, own)
            move = jax.vmap(partial(proposed, space))(states, sums, own, target)
            gain = move.value - value
            drawn = noise[jnp.minimum(number, _SCANS), :, at] < jax.nn.sigmoid(gain)
            moves = (at < count) & jnp.where(backwards, old[chain[:, 0], own] != now, drawn)
            chance = jax.nn.log_sigmoid(jnp.where(moves, gain, -gain))
            log_chance += jnp.where(at < count, chance, 0)
            states = jax.vmap(made)(states, move, moves)
            return states, jnp.where(moves, move.value, value), log_chance

        first = jax.vmap(partial(state_of, space))(labels), value, 0 * odds
        states, reached, log_chance = jax.lax.fori_loop(0, count.max(), step, first)
        odds += final * jnp.where(backwards, log_chance, -log_chance)
        labels = jnp.where(backwards[:, None], labels, states.labels)
        return labels, jnp.where(backwards, value, reached), odds

    scans = (_SCANS + 1 + again) * possible.any()
    split, value, odds = jax.lax.fori_loop(0, scans, scan, (launch, launched, jnp.zeros(chains)))
    gain = jnp.where(is_split, value, as_one) - before
    accepted = possible & (gain + odds > needed)
    new = jnp.where(accepted[:, None], jnp.where(is_split[:, None], split, merged), old)
    offers = info.offers.at[:, at].set(jnp.where(~again & (possible | was_split), gain, FORBIDDEN))
    return new, Info(info.gain + jnp.where(accepted, gain, 0), info.crowded | full, offers)
