"""The search on a matrix of correlations: the rounds of any search, at an estimated T.

Evidence compares only at one number of samples. So that is estimated between climbs, first with
more groups than are needed, where the misfit of too few groups does not pass for noise.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jwsbm._model import factors as term
from jwsbm._model.factors import Correlations
from jwsbm.search import factor_moves, rounds
from jwsbm.search.partition import Partition
from jwsbm.search.rounds import Goal, Plan, Scored

_FIRST_GROUPS, _FIRST_SIZE = 16, 4  # the start aims at so many groups, of this size or more
_FIRST_SAMPLES = 1000.0  # enough that the start keeps every factor that it finds
_SAME_SAMPLES = 0.1  # the relative change of T below which another climb would change little
_MOST_CLIMBS = 4  # T has settled by then, or swings between two answers


class State(NamedTuple):
    """A search between two rounds, and how many climbs it has begun."""

    climb: rounds.State
    climbs: Any


def init(data: Correlations, partition: Partition, plan: Plan, splits: Any = True) -> State:
    """Return the state whose first round fits loadings to these labels, and perhaps cuts them."""
    samples = jnp.where(data.samples > 0, data.samples, _FIRST_SAMPLES)
    start = Scored(partition, term.first_factors(data, samples), samples)
    wanted = jnp.clip(data.real.sum() // _FIRST_SIZE, 1, _FIRST_GROUPS) / partition.k
    depth = splits * jnp.log2(wanted).astype(np.int32).clip(0)
    first = plan._replace(splits=depth, sweeps=jnp.int32(splits * rounds.SWEEPS))
    return State(rounds.init(start, first), np.int32(0))


def step(data: Correlations, goal: Goal, state: State) -> tuple[State, Scored]:
    """Make one round. After the start and after each climb, begin another if T has moved."""
    climb, trial = rounds.step(data, goal, state.climb, jax.lax.while_loop)
    partition, factors, _ = climb.best
    ended, first = ~climb.going | (state.climbs == 0), state.climbs == 0

    def estimate() -> Array:
        moments = term.moments_of(data, partition.labels, factors, len(partition.sides))
        return term.effective_samples(data, factors, moments, partition.k)

    samples = jax.lax.cond(ended & (data.samples == 0), estimate, lambda: factors.samples)
    moved = abs(jnp.log(samples / factors.samples)) > _SAME_SAMPLES
    anew = first | (moved & (state.climbs < _MOST_CLIMBS))
    start = climb.best._replace(priors=factors._replace(samples=samples))
    zero = np.int32(0)
    again = rounds.init(start, climb.plan._replace(splits=zero, kind=zero, dissolves=np.False_))
    climb = jax.tree.map(lambda new, old: jnp.where(anew, new, old), again, climb)
    return State(climb, state.climbs + anew), trial


def at_k(found: Scored, plan: Plan, k: Any) -> State:
    """Return the state that cuts or merges these labels into k groups, and holds them there."""
    shape, cuts = jnp.stack([k, 0 * k]).astype(np.int32), jnp.log2(k / found.partition.k)
    splits = jnp.ceil(cuts - 1e-3).clip(0).astype(np.int32)
    plan = plan._replace(least=shape, most=shape, splits=splits, sweeps=np.int32(rounds.SWEEPS))
    return State(rounds.init(found, plan), np.int32(_MOST_CLIMBS))


def search(data: Correlations, goal: Goal, start: State, most: int) -> tuple[Scored, Any]:
    """Climb, and then follow one group more or fewer while that gains. Also count the rounds.

    A round merges again before new loadings have settled, so a neighbouring K can still be better.
    """
    plan = rounds.plan_of(start.climb.plan.seed)

    def visit(at: tuple[Any, ...]) -> tuple[Any, ...]:
        best, state, way, failures, made = at
        ended = jax.lax.while_loop(
            lambda at: at.climb.going, lambda at: step(data, goal, at)[0], state
        )
        found = ended.climb.best
        better = (made == 0) | (found.evidence > best.evidence)
        moved = (made == 0) | (better & (found.partition.k != best.partition.k))
        best = jax.tree.map(lambda new, old: jnp.where(better, new, old), found, best)
        way, failures = jnp.where(moved, way, -way), jnp.where(moved, 0, failures + 1)
        following = at_k(best, plan, jnp.clip(best.partition.k + way, 1, most))
        return best, following, way, failures, made + ended.climb.rounds

    first = start.climb.best, start, np.int32(1), np.int32(0), np.int32(0)
    best, *_, made = jax.lax.while_loop(lambda at: at[3] < 2, visit, first)
    return best, made


def probabilities(data: Correlations, found: Scored) -> tuple[Float[Array, "n room"], Any]:
    """Return each vertex's probability of each group given the others, and the factors' C."""
    partition, factors, _ = found
    moments = term.moments_of(data, partition.labels, factors, len(partition.sides))
    mu = jax.nn.softmax(factor_moves.scored(data, partition, factors, moments))
    return mu * data.real[:, None], moments.covariance
