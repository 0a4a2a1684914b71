"""Many disjoint pairs of groups merged at once, each scored exactly on the bundle sums."""

from math import gcd
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jwsbm._blocks import added, by_blocks, pick, rows_from, with_rows
from jwsbm._model.objective import log_count_prior, of_attributes, of_bundles
from jwsbm._model.terms import FORBIDDEN, Model, Table, block_of
from jwsbm.families.special import gammaln
from jwsbm.search.graph import place_of
from jwsbm.search.partition import Partition, by_bundle, evidence_of, joined

Pairs = Int[Array, "2 pairs"]

FEW = 16  # groups, up to which work for every pair of groups costs about as much as a sweep
_SIMILAR = 3  # beyond that, the groups that each is scored against
_OUTVOTED = 10  # times the votes of a pair, with which its rival makes it not worth scoring
_RIVALLING = 0.25  # of the best merge's gain; other merges seldom take that much of it away


class _Merging(NamedTuple):
    """The groups are about to be joined `into` others. Only `active` ones are scored after that."""

    partition: Partition
    table: Table
    into: Any
    active: Any
    evidence: Any
    passes: Any


def merge(
    model: Model, partition: Partition, table: Table, least: Array, most: Array
) -> tuple[Partition, Array, Array]:
    """Drop the empty groups, and merge while that gains and leaves `least` groups on each side.

    Merges that lose are made too, until there are at `most` so many groups. Return the partition,
    its evidence, and whether any groups were merged.
    """
    group = jnp.arange(len(partition.sides), dtype=jnp.int32)

    def one_pass(at: _Merging) -> _Merging:
        partition, table, new = joined(model.directed, at.partition, at.table, at.into)
        active = jnp.zeros_like(at.active).at[new].max(at.active) | (partition.shape > most).any()
        active &= pick(partition.shape > least, partition.sides.clip(0))
        bundles = by_bundle(model, table)
        pairs, count = _candidates(model, partition, table.groups[:, 0], active)
        gain = gains(model, partition.sides, table, bundles, pairs, count)
        gain += _of_known_labels(model, partition, pairs)
        into = matched(partition, pairs, gain, least, most)
        # A merge that would lose is scored again only if one of its groups has changed.
        active = (into != group).at[pairs].max(gain > 0)
        evidence = evidence_of(model, partition, table, bundles)
        return _Merging(partition, table, into, active, evidence, at.passes + 1)

    def going(at: _Merging) -> Array:
        return (at.passes == 0) | (at.into != group).any()

    filled = (table.groups[:, 0] > 0.5) | (group < model.named)
    into = jnp.where(filled, group, filled.argmax().astype(group.dtype))
    start = _Merging(partition, table, into, filled, table.groups[0, 0], np.int32(0))
    end = jax.lax.while_loop(going, one_pass, start)
    return end.partition, end.evidence, end.passes > 1


def gains(
    model: Model, sides: Array, table: Table, bundles: Array, pairs: Pairs, count: Any
) -> Float[Array, " pairs"]:
    """Return the change in the evidence, were each of the first `count` pairs alone merged.

    `bundles` is `by_bundle` of the table. The priors stay as they are, and known labels are left
    out. The other pairs get −∞.
    """
    ways, size = 1 + model.directed, block_of(len(sides))
    k = (sides >= 0).sum(dtype=jnp.int32)

    def add_block(total: Array, first: Any) -> Array:
        # Each entry is one bundle of a pair's union: with the group s, in one direction.
        pair, rest = jnp.divmod(first + jnp.arange(size, dtype=jnp.int32), k * ways)
        (s, way), pair = jnp.divmod(rest, ways), jnp.minimum(pair, count)
        a, b = (pick(groups, jnp.minimum(pair, count - 1)) for groups in pairs)
        # The entry s = a stands for the union's bundle with itself, which has up to four parts.
        inner = s == a
        first_part, second_part = place_of(model, a, s, way), place_of(model, b, s, way)
        inner_parts = [place_of(model, b, b), place_of(model, a, b)][:ways]
        sums = pick(table.bundles, first_part) + pick(table.bundles, second_part)
        before = pick(bundles, first_part) + pick(bundles, second_part)
        for part in inner_parts:
            sums += inner[:, None] * pick(table.bundles, part)
            before += inner * pick(bundles, part)
        change = of_bundles(model, sums, inner) - before
        return added(total, pair, jnp.where((s == b) | (inner & (way > 0)), 0, change))

    total = by_blocks(add_block, jnp.zeros(len(pairs.T) + 1, bundles.dtype), size, count * k * ways)
    total = total[:-1] + _in_groups(model, sides, table.groups, pairs)
    return jnp.where((jnp.arange(len(total)) < count) & ~jnp.isnan(total), total, -jnp.inf)


def of_vertices(model: Model, partition: Partition, groups: Array, pairs: Any) -> Array:
    """Return the part of each merge's gain that does not come from the bundles."""
    known = _of_known_labels(model, partition, pairs)
    return known + _in_groups(model, partition.sides, groups, pairs)


def _in_groups(model: Model, sides: Array, groups: Array, pairs: Pairs) -> Array:
    """Return what merges do to the attributes' evidence, and to the prior on the groups."""
    first, second = pick(groups, pairs)
    sums = jnp.concatenate([first + second, first, second])
    each = of_attributes(model, sums) + (0 if model.equal_sizes else gammaln(sums[:, 0] + 1))
    union, first, second = each.reshape(3, -1)
    on_side = sides == np.arange(2)[:, None]
    counts = on_side.sum(1) - np.arange(2)[:, None]
    same, fewer = log_count_prior(model, (on_side * groups[:, 0]).sum(1), counts)
    return union - first - second + pick(fewer - same, pick(sides, pairs[0]).clip(0))


def _of_known_labels(model: Model, partition: Partition, pairs: Pairs) -> Any:
    """Return what the second group's vertices gain in their own priors by joining the first."""
    if not model.named:
        return 0
    known = jax.ops.segment_sum(model.log_prior, partition.labels, len(partition.sides))
    return known[pairs[1], jnp.minimum(pairs[0], model.named)] - known[pairs[1], -1]


def _candidates(
    model: Model, partition: Partition, sizes: Array, active: Bool[Array, " room"]
) -> tuple[Pairs, Array]:
    """Return pairs a < b that have an active group, and their number.

    A few groups make every pair. Of more, each meets those that its vertices like second best.
    """
    sides, room = partition.sides, len(partition.sides)
    group, few = jnp.arange(room, dtype=jnp.int32), partition.k <= FEW
    offered = _similar(model, partition, sizes, jnp.where(few, 0, partition.k))
    nearest, wanted = offered.clip(0), offered >= 0
    twice = (nearest < group[:, None]) & (pick(offered, nearest) == group[:, None, None]).any(2)
    ends = jnp.minimum(nearest, group[:, None]), jnp.maximum(nearest, group[:, None])

    every = np.array(np.triu_indices(min(FEW, room), 1), np.int32)
    a, b = pairs = jnp.hstack([every, jnp.stack(ends).reshape(2, -1)])
    live = jnp.concatenate([few & may_merge(model, sides, *every), (wanted & ~twice).ravel()])
    live &= pick(active, a) | pick(active, b)
    slots = jnp.where(live, live.cumsum(dtype=jnp.int32) - 1, len(live))
    return jnp.zeros_like(pairs).at[:, slots].set(pairs, mode="drop"), live.sum(dtype=jnp.int32)


def _similar(model: Model, partition: Partition, sizes: Array, count: Any) -> Int[Array, "room c"]:
    """Return the best partners of the first `count` groups by their vertices' votes, or −1."""
    room = len(partition.sides)
    group, size = jnp.arange(room, dtype=jnp.int32), gcd(room, FEW)
    real, logs = model.columns[:, 0].astype(jnp.float32), jnp.log1p(sizes).astype(jnp.float32)
    votes = added(
        jnp.zeros(room * room, real.dtype), partition.labels * room + partition.second, real
    )

    def fill(found: Array, first: Any) -> Array:
        # A group that is cut off from all others has no votes, and meets those nearest its size.
        liking = rows_from(votes.reshape(room, room), first, size)
        liking -= abs(rows_from(logs, first, size)[:, None] - logs) / (1 + logs.max())
        allowed = may_merge(model, partition.sides, rows_from(group, first, size)[:, None], group)
        liking, chosen = jnp.where(allowed, liking, -jnp.inf), []
        least = liking.max(1).clip(0) / _OUTVOTED - 2
        for _ in range(_SIMILAR):
            chosen.append(
                jnp.where(liking.max(1) > least, liking.argmax(1).astype(group.dtype), -1)
            )
            liking = jnp.where(group == chosen[-1][:, None], -jnp.inf, liking)
        return with_rows(found, jnp.stack(chosen, 1), first)

    return by_blocks(fill, jnp.full((room, _SIMILAR), -1, group.dtype), size, count)


def may_merge(model: Model, sides: Array, a: Any, b: Any) -> Array:
    """Return whether two groups are of one side, and not both have a known label."""
    alike = (pick(sides, a) == pick(sides, b)) & (pick(sides, a) >= 0)
    return alike & (a != b) & (jnp.maximum(a, b) >= model.named)


def matched(
    partition: Partition, pairs: Pairs, gain: Array, least: Array, most: Array
) -> Int[Array, " room"]:
    """Choose pairs that are each other's best, and return the group that each becomes part of.

    A merge looks better among many groups than it will among fewer, and one that is forced may
    have been passed over for a rival. So only the better half, and those near the best, are taken
    before scoring again.
    """
    number, room = jnp.arange(len(gain), dtype=pairs.dtype), len(partition.sides)
    loss, a, b = jax.lax.sort((-gain, *pairs))
    # Each group chooses the first pair that it is in.
    choice = jnp.full(room, len(gain), number.dtype).at[jnp.stack([a, b])].min(number)
    mutual = (pick(choice, a) == number) & (pick(choice, b) == number) & (-loss > FORBIDDEN / 2)
    side = pick(partition.sides, a).clip(0)
    ahead = (mutual[:, None] & (side[:, None] == np.arange(2))).cumsum(0, dtype=number.dtype)
    rank = jnp.where(side == 0, ahead[:, 0], ahead[:, 1]) - 1
    forced = rank < pick(-(-(partition.shape - most) // 2), side)
    wanted = mutual & ((loss < 0) | forced) & (rank < pick(partition.shape - least, side))
    near = (loss <= _RIVALLING * loss[0]) & (loss < 0)
    taken = wanted & (near | (rank <= wanted.sum() // 2))
    return jnp.arange(room, dtype=a.dtype).at[jnp.where(taken, b, room)].set(a, mode="drop")
