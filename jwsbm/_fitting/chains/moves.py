"""Metropolis–Hastings moves on partitions, whatever the numbering of their groups.

The chains are vmapped inside the loops, so that no loop has a length of its own in each chain.
Every proposal is steered by vertices that were drawn without looking at the labels.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jwsbm._blocks import pick
from jwsbm._fitting.chains.state import (
    Space,
    State,
    against,
    are_open,
    ledger_of,
    made,
    of_pair,
    profiles,
    proposed,
    state_of,
)
from jwsbm._model.terms import FORBIDDEN

# The weights of a mover's choices, beside 1 for the group of each companion: a new group, for a
# vertex and for a set, and all the other groups together.
_NEW, _NEW_FOR_A_SET, _ANY = 0.3, 2.0, 1.0
_SCANS = 2  # of the two groups' vertices, which shape a random split before one is proposed


class Plan(NamedTuple):
    """The random numbers of one draw, each with a row for each step and a column for each chain.

    Attributes:
        movers: The vertex, or the set, that may move.
        companions: Other vertices of its side, whose groups it may join; −1 where there is none.
        chances: Uniform numbers that choose the group, and accept the move.
        anchors: Two vertices of one side, whose group is split or whose groups are merged.
        again: Whether two groups are split again after the merge, which keeps their number.
        order: The order in which a group's vertices are scanned.
        steps, proposals: How many of the rows are in use.
    """

    movers: Int[Array, "steps chains"]
    companions: Int[Array, "steps chains companions"]
    chances: Float[Array, "steps chains 2"]
    anchors: Int[Array, "proposals chains 2"]
    again: Bool[Array, " proposals"]
    order: Int[Array, " n"]
    steps: Any
    proposals: Any
    seed: Any


class Position(NamedTuple):
    """Each chain's labels, and its groups' parents.

    `gain` is the evidence that the moves have gained, and `crowded` whether they ran out of room.
    """

    labels: Int[Array, "chains n"]
    parents: Int[Array, "chains room"]
    gain: Float[Array, " chains"]
    crowded: Bool[Array, " chains"]


_Walk = tuple[State, Array, Array, Array]  # with the ledger, the gain and `crowded`


def advance(space: Space, priors: tuple[Array, ...], start: Position, plan: Plan) -> Position:
    """Make a plan's moves in each chain: half the movers', the scanned ones, and the second half.

    The order reads the same backwards, so the whole is reversible, as each move is.
    """
    space, key = space.holding(priors), jax.random.key(plan.seed)

    def half(at: Any, position: Position) -> Position:
        states = jax.vmap(partial(state_of, space))(position.labels, position.parents)
        rows = at * plan.steps // 2, (at + 1) * plan.steps // 2
        walk = states, jax.vmap(partial(ledger_of, space))(states), *position[2:]
        states, _, *rest = jax.lax.fori_loop(*rows, partial(_single, space, plan), walk)
        position = Position(states.labels, states.parents, *rest)
        regroup = partial(_regroup, space, plan, key)
        return jax.lax.fori_loop(0, (1 - at) * plan.proposals, regroup, position)

    return jax.lax.fori_loop(0, 2, half, start)


def _single(space: Space, plan: Plan, at: Any, carry: _Walk) -> _Walk:
    """Offer one mover another group, or a new one.

    The weights of its choices depend only on the other vertices, so they serve for the way back.
    """

    def one(walk: _Walk, profile: Array, mover: Array, companions: Array, chances: Array) -> _Walk:
        state, ledger, gained, crowded = walk
        group = jnp.arange(len(state.parents), dtype=jnp.int32)
        labels = pick(state.labels, pick(space.movers.members, mover))
        own, size = labels[0], pick(space.movers.columns, mover)[0]
        others = are_open(space, state.groups[:, 0] - size * (group == own), group)
        # A lone mover's group is the new one. Otherwise it is the first that is free.
        alone = ~pick(others, own)
        new = jnp.where(alone, own, others.argmin().astype(jnp.int32))
        theirs = jnp.where(companions < 0, -1, pick(state.labels, companions.clip(0)))
        sides = pick(space.parent_sides, state.parents)
        same_side = others & (sides == pick(sides, own))
        # A new group has the parent of the first companion, which so never loses its last group.
        parent = pick(state.parents, theirs[0].clip(0))
        may_be_new = (theirs[0] >= 0) & (~alone | (parent == pick(state.parents, own)))
        new_weight = jnp.where(size > 1.5, _NEW_FOR_A_SET, _NEW) * (theirs[0] >= 0)
        weights = (theirs[:, None] == group).sum(0) + _ANY * same_side / same_side.sum().clip(1)
        weights += new_weight * (group == new)
        elsewhere = jnp.cumsum(weights * (group != own))
        target = (elsewhere > chances[0] * elsewhere[-1]).argmax().astype(jnp.int32)
        parents = jnp.where((group == new) & ~alone & ~others, parent, state.parents)
        state = state._replace(parents=parents)
        move = proposed(space, state, profile, mover, target)
        gain, entries = against(space, state, ledger, move)
        here, there = pick(weights, move.pair)
        odds = here / (weights.sum() - there) / (there / elsewhere[-1])
        possible = (labels == own).all() & (elsewhere[-1] > 0) & (may_be_new | ~alone)
        accepted = possible & (jnp.log(chances[1] / odds) < gain)
        ledger = ledger.at[move.pair].add(jnp.where(accepted, entries, 0), mode="promise_in_bounds")
        gained += jnp.where(accepted, gain, 0)
        return made(state, move, accepted), ledger, gained, crowded | others.all()

    own = plan.movers[at], plan.companions[at], plan.chances[at]
    return jax.vmap(one)(carry, profiles(space, carry[0], own[0]), *own)


def _regroup(space: Space, plan: Plan, key: Array, at: Any, position: Position) -> Position:
    """Split the anchors' group, or merge their two groups and perhaps split them again.

    It is the move of Jain and Neal (2004). A random split is improved by Gibbs scans, none of which
    knows the present split. One more scan makes the proposal, or gives the chance of the way back.
    """
    old, anchors, again, model = (
        position.labels,
        plan.anchors[at],
        plan.again[at],
        space.graph.model,
    )
    (chains, n), real, room = old.shape, space.graph.real, position.parents.shape[1]
    chain, vertex = jnp.arange(chains)[:, None], jnp.arange(n)
    noise = jax.random.uniform(jax.random.fold_in(key, at), (_SCANS + 3, chains, n))
    sizes = jax.vmap(lambda own: jax.ops.segment_sum(1 * real, own, room))(old)
    taken = are_open(space, sizes, jnp.arange(room))
    pair = old[chain, anchors]
    was_split = pair[:, 0] != pair[:, 1]
    is_split, full = again | ~was_split, taken.all(1)
    pair = pair.at[:, 1].set(jnp.where(was_split, pair[:, 1], taken.argmin(1).astype(old.dtype)))
    kin = position.parents[chain, pair]
    second_parent = jnp.where(was_split | full, kin[:, 1], kin[:, 0])
    parents = position.parents.at[chain[:, 0], pair[:, 1]].set(second_parent)
    states_of = partial(jax.vmap(partial(state_of, space)), parents=parents)
    union = real & ((old == pair[:, :1]) | (old == pair[:, 1:]))
    free = union & (vertex != anchors[:, :1]) & (vertex != anchors[:, 1:])
    merged = jnp.where(union, pair[:, :1], old)
    # The second anchor's share is random, so that splinters are proposed as well as halves.
    second = (free & (noise[-1] < noise[-2, :, :1])) | (vertex == anchors[:, 1:])
    launch = jnp.where(second, pair[:, 1:], merged)

    def evidence(labels: Array) -> Array:
        return jax.vmap(partial(of_pair, space))(states_of(labels), pair)

    def known(labels: Array) -> Array:
        return (model.log_prior_at(labels.T) - model.log_prior_at(old.T)).sum(0)

    before, as_one, launched = jax.lax.map(evidence, jnp.stack([old, merged, launch]))
    needed = jnp.log(noise[-2, :, 1])
    possible = (anchors[:, 0] != anchors[:, 1]) & (was_split | (~again & ~full))
    # No split makes a group of a known label, or of another parent, so no merge removes one.
    may_merge = (pair[:, 1] >= model.named) & (kin[:, 0] == kin[:, 1])
    # The way back has a chance of at most 1, so most merges fail before any scan.
    may_merge &= as_one + known(merged) - before > needed
    possible &= jnp.where(is_split, launched > FORBIDDEN / 2, may_merge)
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
            gain = move.value - value + move.known
            drawn = noise[jnp.minimum(number, _SCANS), :, at] < jax.nn.sigmoid(gain)
            moves = (at < count) & jnp.where(backwards, old[chain[:, 0], own] != now, drawn)
            chance = jax.nn.log_sigmoid(jnp.where(moves, gain, -gain))
            log_chance += jnp.where(at < count, chance, 0)
            states = jax.vmap(made)(states, move, moves)
            return states, jnp.where(moves, move.value, value), log_chance

        first = states_of(labels), value, 0 * odds
        states, reached, log_chance = jax.lax.fori_loop(0, count.max(), step, first)
        odds += final * jnp.where(backwards, log_chance, -log_chance)
        labels = jnp.where(backwards[:, None], labels, states.labels)
        return labels, jnp.where(backwards, value, reached), odds

    scans = (_SCANS + 1 + again) * possible.any()
    split, value, odds = jax.lax.fori_loop(0, scans, scan, (launch, launched, jnp.zeros(chains)))
    offer = jnp.where(is_split[:, None], split, merged)
    gain = jnp.where(is_split, value, as_one) + known(offer) - before
    accepted = possible & (gain + odds > needed)
    labels = jnp.where(accepted[:, None], offer, old)
    gained = position.gain + jnp.where(accepted, gain, 0)
    return Position(labels, parents, gained, position.crowded | full)
