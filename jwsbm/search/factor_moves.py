"""The steps of a round for a matrix of correlations: split, sweep, learn and merge.

The term does not fall apart into bundles, so these score their moves on the factors. What concerns
the groups alone, and which moves are taken, is shared with the steps on edges.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jwsbm._dice import dice_of
from jwsbm._model import factors as term
from jwsbm._model.factors import Correlations, Factors, Moments
from jwsbm._model.terms import Table
from jwsbm.search import merges, splits, table_moves
from jwsbm.search.partition import Partition, evidence_of, relabelled
from jwsbm.search.sweeps import Schedule

# The kinds of round. Loadings fit their own group's noise, so a merge that loses at first can gain
# once they are fitted again. Two kinds therefore force merges: the best one, or all of them.
SPLIT, ONE_FEWER, FEWEST = KINDS = range(3)

_EM_STEPS = 6  # after the sweeps, each of which makes one too
_POWER_STEPS = 12  # for a vector that only starts a cut


def split(
    data: Correlations, partition: Partition, factors: Factors, seed: Array, most: Any, first: Any
) -> tuple[Partition, Factors]:
    """Cut groups by which of two factors each series follows: the group's own, or its next.

    The two are turned so that most series load on one alone, as by Kaiser's varimax.
    """
    labels, room = partition.labels, len(partition.sides)
    # A shared factor can stand in for that of a hidden group. If real, `learn` brings it back.
    factors = _without_shared(factors)
    moments, real = term.moments_of(data, labels, factors, room), data.real
    own = jax.nn.one_hot(labels, room + 1, dtype=factors.noise.dtype)
    explained = moments.loadings @ moments.covariance

    def power_step(_: Any, x: Array) -> Array:
        columns = own * x[:, None]
        left = data.times(columns) - explained @ (moments.loadings.T @ columns)
        y = (own * left).sum(1) * real
        return y * jax.lax.rsqrt(own @ (y**2 @ own) + 1e-30)

    start = dice_of(seed, (1, len(labels)))[0].astype(own.dtype) - 0.5
    second = jax.lax.fori_loop(0, _POWER_STEPS, power_step, start)
    # A trace of the start leaves a group that has lost its factor something to turn.
    present = factors.mean[:, 0] + 1e-3 * start * real
    present *= jax.lax.rsqrt(own @ (present**2 @ own) + 1e-30)
    points = jax.lax.complex(present, second)
    points *= jnp.exp(-0.25j * jnp.angle(jax.ops.segment_sum(points**4, labels, room)))[labels]
    leaving = abs(points.imag) > abs(points.real)
    cut = splits.cut(data.model, partition, leaving, seed, most, first)
    is_cut = cut.second != cut.labels  # The other half is each vertex's second group.
    loading = jnp.where(is_cut, jnp.where(leaving, points.imag, points.real), factors.mean[:, 0])
    # The new loadings are taken as certain, until the next step of EM says how far they are.
    variance = factors.variance * jnp.where(is_cut[:, None, None], np.diag([0, 1]), 1)
    return cut, factors._replace(mean=factors.mean.at[:, 0].set(loading), variance=variance)


def sweep(
    data: Correlations, partition: Partition, factors: Factors, schedule: Schedule
) -> tuple[Partition, Factors]:
    """Move vertices to the groups whose factors predict them best, and make steps of EM."""
    room = len(partition.sides)

    def step(done: Any, at: tuple[Partition, Factors]) -> tuple[Partition, Factors]:
        partition, factors = at
        moments = term.moments_of(data, partition.labels, factors, room)
        scores = scored(data, partition, factors, moments)
        dice = dice_of(schedule.seed + done.astype(schedule.seed.dtype), (1, len(scores)))[0]
        labels = jnp.where(dice < schedule.moving, scores.argmax(1), partition.labels)
        labels = labels.astype(partition.labels.dtype)
        second = jnp.where(jnp.arange(room) == labels[:, None], -jnp.inf, scores).argmax(1)
        second = jnp.where(partition.k > 1, second, labels).astype(labels.dtype)
        moved = Partition(labels, second, partition.sides)
        return moved, term.updated(data, labels, factors, moments)

    return jax.lax.fori_loop(np.int32(0), schedule.most, step, (partition, factors))


def scored(
    data: Correlations, partition: Partition, factors: Factors, moments: Moments
) -> Float[Array, "n room"]:
    """Return each vertex's log probability in each group, given the others, up to a constant.

    The series is regressed on the factors as the other series show them. With its own part left in,
    it would always seem to follow its own group.
    """
    loadings, doubt, with_series, of_means, _, _ = moments
    # Leaving a series out moves the factors' means by `pull` times its surprise.
    pull = loadings @ doubt
    scale = 1 / jnp.maximum(factors.noise - (pull * loadings).sum(1), 1e-3 * factors.noise)[:, None]
    with_means = scale * (with_series - loadings @ of_means)
    with_self = scale * (1 - (loadings * with_series).sum(1, keepdims=True))
    variance = scale * (with_self - (loadings * with_means).sum(1, keepdims=True))

    def between(r: Any, s: Any) -> Array:
        both = pull[:, r] * with_means[:, s] + pull[:, s] * with_means[:, r]
        return of_means[r, s] - both + pull[:, r] * pull[:, s] * variance

    group = np.arange(len(partition.sides))
    columns = group, 0 * group + len(group)
    squares = jnp.stack([jnp.stack([between(r, s) for s in columns], 2) for r in columns], 2)
    products = jnp.stack([(with_series - pull * with_self)[:, r] for r in columns], 2)
    ridge = (factors.noise / factors.samples)[:, None, None, None]
    precision = jnp.eye(2, dtype=squares.dtype) + squares / ridge
    explained = jnp.einsum("nki,nkij,nkj->nk", products, term.inverse(precision) / ridge, products)
    scores = -factors.samples / 2 * jnp.log1p(-explained.clip(0, 1 - 1e-6))
    scores -= jnp.log(jnp.maximum(term.determinant(precision), 1)) / 2
    candidates = jnp.broadcast_to(group.astype(np.int32), scores.shape)
    table = _table(data, partition)
    return scores + table_moves.of_vertices(data.model, partition, table, candidates, scores.dtype)


def learn(data: Correlations, partition: Partition, factors: Factors, both: Any) -> Factors:
    """Fit the loadings. With `both`, keep the better of those with and without a shared factor."""
    labels, room = partition.labels, len(partition.sides)

    def em_step(_: Any, at: tuple[Factors, Factors, Array]) -> tuple[Factors, Factors, Array]:
        factors = term.standardised(data, labels, at[0], room)
        moments = term.moments_of(data, labels, factors, room)
        bound = term.evidence(data, factors, moments, partition.k)
        return term.updated(data, labels, factors, moments), factors, bound

    def attempt(number: Any, best: tuple[Factors, Array]) -> tuple[Factors, Array]:
        start = jax.lax.cond(
            number > 0, lambda: _toggled(data, best[0], partition.k), lambda: best[0]
        )
        found = jax.lax.fori_loop(0, _EM_STEPS, em_step, (start, start, best[1]))[1:]
        better = (number == 0) | (found[1] > best[1])
        return jax.tree.map(lambda new, old: jnp.where(better, new, old), found, best)

    return jax.lax.fori_loop(0, 1 + jnp.int32(both), attempt, (factors, factors.samples))[0]


def _toggled(data: Correlations, factors: Factors, k: Array) -> Factors:
    """Drop the shared factor, or start one from the first principal component.

    In one group, that component is the group's own factor, so the start is the second.
    """
    shared = term.leading_vector(data, (k == 1) * factors.mean[:, 0] * data.real)
    variance = factors.variance * np.diag([1, 0])
    added = factors._replace(mean=factors.mean.at[:, 1].set(shared), variance=variance)
    return jax.tree.map(partial(jnp.where, factors.has_shared), _without_shared(factors), added)


def _without_shared(factors: Factors) -> Factors:
    variance = factors.variance * np.diag([1, 0]) + np.diag([0, 1])
    return factors._replace(mean=factors.mean.at[:, 1].set(0), variance=variance)


def merge(
    data: Correlations, partition: Partition, factors: Factors, least: Array, most: Array
) -> tuple[Partition, Factors, Array, Array]:
    """Merge as `merges.merge` does, and return the factors as well."""
    model, room = data.model, len(partition.sides)
    group, pairs = np.arange(room, dtype=np.int32), np.array(np.triu_indices(room, 1), np.int32)

    def one_pass(at: tuple[Any, ...]) -> tuple[Any, ...]:
        partition, factors, into, _, passes = at
        partition = relabelled(partition, into)[0]
        factors = term.standardised(data, partition.labels, factors, room)
        moments = term.moments_of(data, partition.labels, factors, room)
        table, own = _table(data, partition), term.evidence(data, factors, moments, partition.k)
        evidence = evidence_of(model, partition, table, own)

        count = partition.k + factors.has_shared
        gain = term.price(factors.samples, count) - term.price(factors.samples, count - 1)
        losses, unit, lean, signs = _losses(moments, factors.has_shared)
        gain += merges.of_vertices(model, partition, table.groups, pairs)
        gain -= factors.samples * losses[*pairs]
        gain = jnp.where(merges.may_merge(model, partition.sides, *pairs), gain, -jnp.inf)
        into = merges.matched(partition, jnp.asarray(pairs), gain, least, most)

        labels, merging = partition.labels, (into != group).at[into].max(into != group)
        factors = term.updated(data, labels, factors, moments)
        own, across = jnp.where(merging, unit * signs[into, group], 1), merging * lean
        moved = term.transformed(factors, own[labels], across[labels], 1)
        return partition, moved, into, evidence, passes + 1

    def going(at: tuple[Any, ...]) -> Array:
        return (at[4] == 0) | (at[2] != group).any()

    filled = (_table(data, partition).groups[:, 0] > 0.5) | (group < model.named)
    into = jnp.where(filled, group, filled.argmax().astype(group.dtype))
    start = partition, factors, into, factors.samples, jnp.int32(0)
    partition, factors, _, evidence, passes = jax.lax.while_loop(going, one_pass, start)
    return partition, factors, evidence, passes > 1


def _losses(moments: Moments, has_shared: Array) -> tuple[Array, Array, Array, Array]:
    """Return the nats a sample that each pair of groups loses by having one factor.

    Each group's factor is its `lean` times the shared one, plus its `unit` times a standard one.
    A merge makes two standard ones equal, up to their `sign`, and so loses one direction of the
    table. The result is the losses, and those three.
    """
    covariance, axes, sizes = moments.covariance, moments.axes, moments.sizes
    lean = has_shared * covariance[:-1, -1] / (covariance[-1, -1] + 1e-30)
    apart = axes[:-1] - lean[:, None] * axes[-1]
    left = apart * (sizes - 1) @ apart.T
    unit, signs = jnp.sqrt(left.diagonal() + 1e-12), jnp.where(left < 0, -1, 1)
    standard = apart / unit[:, None]

    def along_contrasts(values: Array) -> Array:
        table = standard * values @ standard.T
        return table.diagonal()[:, None] + table.diagonal() - 2 * signs * table + 1e-30

    length, size, precision = map(along_contrasts, (sizes**0, sizes, 1 / sizes))
    return (size / length - 1 + jnp.log(precision / length)) / 2, unit, lean, signs


def _table(data: Correlations, partition: Partition) -> Table:
    """Return the groups' sums, in a table without bundles."""
    groups = jax.ops.segment_sum(data.model.columns, partition.labels, len(partition.sides))
    return Table._make((None, None, None, groups))
