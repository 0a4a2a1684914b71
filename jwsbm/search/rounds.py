"""The search on labels: rounds of split, sweep, learn and merge, each kept if the evidence rose.

Each step is a program of its own, and the code between them only passes their results on. So the
same code runs in two ways: under a trace, where `loop` is `lax.while_loop`, and from the host,
where it is a Python loop and each program is compiled once for all the models that can share it.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jwsbm._compiling import kept
from jwsbm._dice import dice_of, next_seed
from jwsbm._model.factors import Correlations
from jwsbm._model.priors import Priors, learn
from jwsbm._model.terms import LEAST_ROOM, Model, Table
from jwsbm.search import factor_moves, merges, splits, sweeps
from jwsbm.search.graph import Graph, sharded
from jwsbm.search.merges import FEW
from jwsbm.search.partition import Partition

Loop = Callable[[Callable[[Any], Any], Callable[[Any], Any], Any], Any]

SWEEPS = 5  # after a split or a merge; the next round does more than further ones would
ALL = np.iinfo(np.int32).max // 2  # more groups than there can be
LEAST_GAIN = 2e-3  # nats a vertex, which hard labels gain by fitting noise a little better
DEEP, DEEP_SIZE = LEAST_ROOM, 3  # a deep split aims at so many groups, of this size or more
_HOT_SWEEPS = 2  # with noise, after a split
_FEWER_SWEEPS = _HOT_SWEEPS + 1  # in a large network: one more, to take the noise out
_MOST_PASSES = 3  # from a round's last split; by then its merges have nearly always ended
_PROGRESS = 1e-3  # the share of all that the groups explain, below which a gain is not progress
_CATCHING_UP = 0.25  # the share of its deficit that a round must make up; gains shrink by rounds
_VARIANTS = 4  # of a round, in turn: a deep split, a split of some groups, and two dissolutions


class Scored(NamedTuple):
    """A partition with the priors that suit it, and log p(network, labels) less their price.

    For a matrix of correlations, the `priors` are its `Factors`.
    """

    partition: Partition
    priors: Any
    evidence: Any


class Plan(NamedTuple):
    """What one round does.

    Attributes:
        least, most: The groups on each side, within which its merges end.
        splits: How many times the groups are split and swept before any merge.
        kind, cuts, first: The kind of split, the most groups that it cuts, and one that it prefers.
        dissolves: Whether a random group is dissolved in place of the first split.
        sweeps: The most sweeps after each split, and after the merges.
        undone: The number of groups at which merges have undone the split and end the round, or 0.
    """

    seed: Any
    least: Any
    most: Any
    splits: Any
    kind: Any
    cuts: Any
    first: Any
    dissolves: Any
    sweeps: Any
    undone: Any


def plan_of(
    seed: Any,
    least: Any = (ALL, ALL),
    most: Any = (ALL, ALL),
    *,
    splits: int = 0,
    kind: Any = 0,
    cuts: int = ALL,
    first: int = -1,
    sweeps: int = 0,
) -> Plan:
    """Return a plan. By default it changes nothing, and only scores the labels."""
    numbers = (np.asarray(x, np.int32) for x in (least, most, splits, kind, cuts, first))
    return Plan._make((seed, *numbers, np.False_, np.int32(sweeps), np.int32(0)))


class Goal(NamedTuple):
    """What stays the same in all rounds.

    Attributes:
        patience: The idle rounds in a row that end the search.
        kinds: How many kinds of split there are.
        vertices: The number of vertices.
        large: Whether sweeps take most of the time, so that each must be worth making.
        to_beat: Another model's evidence. Short of it, only a fair part of the way is progress.
    """

    patience: Any
    kinds: Any
    vertices: Any
    large: Any = False
    to_beat: Any = -np.inf


class State(NamedTuple):
    """A search between two rounds.

    Attributes:
        best: The partition that the next round starts from.
        baseline: The evidence of one group, or −∞ to take that of the first round.
        kind: The kind of split that is in use until it stops gaining.
        idle: The rounds since the last progress.
        returns: Those of them that varied the split and still came back to the same optimum.
    """

    best: Scored
    plan: Plan
    baseline: Any
    kind: Any
    idle: Any
    returns: Any
    rounds: Any
    going: Any


class _Pass(NamedTuple):
    trial: Scored
    number: Any
    going: Any


def init(start: Scored, plan: Plan, baseline: float = -np.inf, idle: int = 0) -> State:
    """Return the state before a first round, whose plan is to score the start."""
    zero, wide = np.int32(0), np.dtype(start.evidence.dtype).type
    unscored = start._replace(evidence=wide(-np.inf))
    return State(unscored, plan, wide(baseline), plan.kind, np.int32(idle), zero, zero, np.True_)


def step(graph: Graph | Correlations, goal: Goal, state: State, loop: Loop) -> tuple[State, Scored]:
    """Make one round. Return the next state, and the partition that the round ended with."""
    trial = trial_of(graph, state.best, state.plan, loop)
    return kept(_judge)(goal, state, trial), trial


def trial_of(graph: Graph | Correlations, start: Scored, plan: Plan, loop: Loop) -> Scored:
    """Carry out a plan, in passes: one for each split, and then more while groups are merged."""
    on_data: Any = _pass_on_edges if isinstance(graph, Graph) else _pass_on_correlations
    one_pass, first = partial(on_data, graph, plan), _Pass(start, np.int32(0), np.True_)
    return loop(lambda at: at.going, one_pass, first).trial


def _pass_on_edges(graph: Graph, plan: Plan, at: _Pass) -> _Pass:
    any_family = replace(graph, model=graph.model.without_families())
    partition, priors, _ = at.trial
    partition, schedule = kept(_split)(any_family, partition, plan, at.number)
    swept = kept(sweeps.sweep)(graph, priors.tau, partition, schedule)
    priors = learn(graph.model, swept.table, priors)
    merged = kept(_merge)(graph.model, priors, swept.partition, swept.table, plan, at.number)
    return _Pass(Scored(merged[0], priors, merged[1]), *merged[2:])


def _pass_on_correlations(data: Correlations, plan: Plan, at: _Pass) -> _Pass:
    partition, factors, _ = at.trial
    seed, splitting, partition, schedule = _begun(data.model, partition, plan, at.number)
    found, splitting = (partition, factors), splitting & (plan.kind == factor_moves.SPLIT)
    cut = partial(factor_moves.split, data, *found, seed, plan.cuts, plan.first)
    partition_cut, factors_cut = jax.lax.cond(splitting, cut, lambda: found)
    found = factor_moves.sweep(data, partition_cut, factors_cut, schedule)
    # Among too few groups, a shared factor would stand in for one of theirs.
    factors = factor_moves.learn(data, *found, both=at.number + 1 >= plan.splits)
    least, most = _limits(plan, at.number)
    fewer = jnp.where(
        plan.kind == factor_moves.ONE_FEWER, jnp.maximum(partition.shape - 1, least), least
    )
    most = jnp.where((plan.kind != factor_moves.SPLIT) & (at.number == 0), fewer, most)
    merged = factor_moves.merge(data, found[0], factors, least, most)
    going = _goes_on(plan, at.number, merged[0], merged[3])
    return _Pass(Scored(*merged[:3]), at.number + 1, going)


def on_host(going: Callable[[Any], Any], advance: Callable[[Any], Any], state: Any) -> Any:
    """Do in Python what `lax.while_loop` does."""
    while going(state):
        state = advance(state)
    return state


@sharded
def _split(
    graph: Graph, partition: Partition, plan: Plan, number: Array
) -> tuple[Partition, sweeps.Schedule]:
    """Split or dissolve, if this pass is to, and say how to sweep after that."""
    seed, splitting, partition, schedule = _begun(graph.model, partition, plan, number)
    # Under vmap both branches run. With no groups to cut, the first makes no power steps.
    cut = partition, seed, plan.kind, plan.cuts * splitting, plan.first
    partition = jax.lax.cond(splitting, lambda: splits.split(graph, *cut), lambda: partition)
    return partition, schedule


def _begun(
    model: Model, partition: Partition, plan: Plan, number: Array
) -> tuple[Array, Array, Partition, sweeps.Schedule]:
    """Return a pass's seed, whether it splits, its labels after any dissolution, and its sweeps."""
    seed, dissolving = next_seed(plan.seed, number), plan.dissolves & (number == 0)
    splitting = (number < plan.splits) & ~dissolving
    group = jnp.where(dissolving, (dice_of(seed, (1, 1))[0, 0] * partition.k).astype(jnp.int32), -1)
    hot = jnp.where(splitting, _HOT_SWEEPS, 0).astype(jnp.int32)
    schedule = sweeps.Schedule(seed + 2, hot, plan.sweeps, np.float32(sweeps.MOVING))
    return seed, splitting, splits.dissolved(model, partition, group), schedule


def _merge(
    model: Model, priors: Priors, partition: Partition, table: Table, plan: Plan, number: Array
) -> tuple[Partition, Array, Array, Array]:
    """Merge, unless splits are still to come, and say whether another pass follows."""
    model = model.with_priors(priors.tau)
    partition, evidence, changed = merges.merge(model, partition, table, *_limits(plan, number))
    return (
        partition,
        evidence - priors.price,
        number + 1,
        _goes_on(plan, number, partition, changed),
    )


def _limits(plan: Plan, number: Array) -> Array:
    """Return the least and the most groups at which a pass's merges end."""
    return jnp.where(number + 1 < plan.splits, ALL, jnp.stack([plan.least, plan.most]))


def _goes_on(plan: Plan, number: Array, partition: Partition, changed: Array) -> Array:
    unsettled = changed & (partition.k != plan.undone)
    in_time = number + 2 < jnp.maximum(plan.splits, 1) + _MOST_PASSES
    return (number + 1 < plan.splits) | (unsettled & in_time)


def _judge(goal: Goal, state: State, trial: Scored) -> State:
    """Keep the trial if it is nearer to a wanted number of groups, or as near and better."""

    def distance(partition: Partition) -> Array:
        shape = partition.shape
        return jnp.maximum(state.plan.least - shape, shape - state.plan.most).clip(0).sum()

    gain, first = trial.evidence - state.best.evidence, state.rounds == 0
    nearer = jnp.where(first, 1, distance(state.best.partition) - distance(trial.partition))
    better = (nearer > 0) | ((nearer == 0) & (gain > 0))
    best = jax.tree.map(lambda new, old: jnp.where(better, new, old), trial, state.best)

    baseline = jnp.where(state.baseline > -jnp.inf, state.baseline, trial.evidence)
    margin = jnp.maximum(LEAST_GAIN * goal.vertices, _PROGRESS * (best.evidence - baseline))
    margin = jnp.maximum(margin, _CATCHING_UP * (goal.to_beat - best.evidence))
    idle = jnp.where((nearer > 0) | (better & (gain > margin)), 0, state.idle + 1)
    idle = jnp.where(first, state.idle, idle)
    # Varied rounds that come back to the same optimum show a smooth landscape, and count twice.
    returns = jnp.where(idle > goal.kinds, state.returns + (abs(gain) < margin), 0)
    kind = (state.kind + (idle > 0)) % goal.kinds
    # A few groups get one more round, which is the deep split.
    going = idle + returns < goal.patience + (best.partition.k <= FEW)
    plan = _next_plan(goal, state.plan, best.partition.k, kind, idle)
    return State(best, plan, baseline, kind, idle, returns, state.rounds + 1, going)


def _next_plan(goal: Goal, last: Plan, k: Array, kind: Array, idle: Array) -> Plan:
    """Split every group once. When each kind of split has failed, vary the round."""
    seed, varied = next_seed(last.seed, ALL), idle >= goal.kinds
    cycles, turn = jnp.divmod(idle - goal.kinds, _VARIANTS)
    # Small groups can be clear although no union of them is worth a group.
    deep = varied & (turn == 0) & (k <= FEW)
    depth = jnp.log2(jnp.clip(goal.vertices // DEEP_SIZE, 1, DEEP) / k).astype(k.dtype).clip(2)
    # Disturbing a few groups can gain where disturbing all of them loses more elsewhere.
    partial = varied & (turn < 2) & ~deep
    some = (k ** dice_of(seed, (1, 1))[0, 0]).astype(k.dtype)
    # A merge that loses at first can gain once the vertices have moved.
    dissolves = varied & (turn >= 2)
    return last._replace(
        seed=seed,
        splits=jnp.where(deep, depth, 1 + dissolves.astype(k.dtype)),
        kind=jnp.where(deep, cycles % 2, kind),
        cuts=jnp.where(partial, some, ALL),
        dissolves=dissolves,
        sweeps=jnp.where(goal.large, _FEWER_SWEEPS, SWEEPS).astype(k.dtype),
        undone=jnp.where(goal.large & (idle > 0) & (k > FEW), k, 0),
    )
