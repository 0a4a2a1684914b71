"""The whole search as one program: rounds from one group, and then the probabilities."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jwsbm._model import priors as prior_tools
from jwsbm._model.factors import Correlations
from jwsbm._model.terms import PADDING
from jwsbm.inference.problem import Problem
from jwsbm.search import factor_moves, rounds, series
from jwsbm.search.layout import traced_graph
from jwsbm.search.partition import Partition
from jwsbm.search.probabilities import SHORTLIST, likely_of, run_vb
from jwsbm.search.splits import kinds_of

_ROOM_STEP = 16  # the tables' room is a multiple of it, so that loops over groups have whole blocks
_TOLERANCE = 1e-4  # nats a vertex; in single precision, a far smaller gap is lost in rounding


class Result(NamedTuple):
    """What a search found. Its arrays have a column for each of `max_groups`.

    Attributes:
        labels: Each vertex's likeliest group, from 0 to k − 1; −1 for a vertex that is masked.
        k: The number of groups.
        mu: Each vertex's probability of each group; zeros for a vertex that is masked.
        log_evidence: The bound at `mu` under the `priors`, less their price.
        max_groups_reached: Whether k is `max_groups`, so that the data may support more groups.
        converged: Whether the probabilities settled.
        rounds: How many rounds the search made.
        sides: 0 for the first k columns and −1 for the others, as `solve` and `bound` take them.
        priors: The priors that were learned. Their fields are internal, but for the `samples` of
            a search on correlations.
        bundles: The parameters of a fit that has crossed over. They are internal too.
    """

    labels: Int[Array, " n"]
    k: Int[Array, ""]
    mu: Float[Array, "n max_groups"]
    log_evidence: Float[Array, ""]
    max_groups_reached: Bool[Array, ""]
    converged: Bool[Array, ""]
    rounds: Int[Array, ""]
    sides: Int[Array, " max_groups"]
    priors: Any
    bundles: Any = None


def search(
    problem: Problem | Correlations, key: Array, max_groups: int, patience: Any, iterations: Any
) -> Result:
    """See `core.search`."""
    problem, n = jax.lax.stop_gradient(problem), problem.model.n
    if isinstance(problem, Correlations):
        return _on_correlations(problem, key, max_groups, patience)
    assert problem.cells is not None
    graph, loop = traced_graph(problem.model, problem.cells), jax.lax.while_loop
    seeds = jax.random.bits(key, (2,), jnp.uint32)
    unscored = graph.model.columns.dtype.type(0)
    together = _one_group(graph.model.n, min(max_groups, n))
    start = rounds.Scored(together, prior_tools.fixed(graph.model), unscored)

    goal = rounds.Goal(patience, kinds_of(graph.model), graph.real.sum(dtype=jnp.int32))
    state = rounds.init(start, rounds.plan_of(seeds[0], (1, 0), (max_groups, 0)))
    state = loop(lambda at: at.going, lambda at: rounds.step(graph, goal, at, loop)[0], state)

    (partition, priors, _), likely = state.best, likely_of(graph, state.best, seeds[1], loop)
    sides = jnp.where(jnp.arange(max_groups) < partition.k, 0, PADDING)
    shares = jnp.zeros(likely.gains.shape).at[:, 0].set(1)
    model = graph.model.with_priors(priors.tau)
    run = run_vb(graph, model, likely, shares, sides, iterations, _TOLERANCE)
    shares, real = run.state.mu[:n], graph.real[:n]
    vertex = jnp.repeat(jnp.arange(n)[:, None], SHORTLIST, 1)
    mu = jnp.zeros((n, max_groups), problem.dtype)
    mu = mu.at[vertex, likely.groups[:n]].add((shares * real[:, None]).astype(mu.dtype))
    return Result(
        jnp.where(real, mu.argmax(1), -1),
        partition.k,
        mu,
        run.state.bound - priors.price,
        partition.k >= max_groups,
        run.converged,
        state.rounds - 1,
        sides,
        priors,
    )


def _on_correlations(data: Correlations, key: Array, max_groups: int, patience: Any) -> Result:
    n, real = data.model.n, data.real
    plan = rounds.plan_of(jax.random.bits(key, (), jnp.uint32), (1, 0), (max_groups, 0))
    goal = rounds.Goal(patience, len(factor_moves.KINDS), real.sum(dtype=jnp.int32))
    together = _one_group(n, max(min(max_groups, n), _ROOM_STEP))
    best, made = series.search(data, goal, series.init(data, together, plan), max_groups)
    k = best.partition.k
    mu = series.probabilities(data, best)[0][:, :max_groups]
    mu = jnp.pad(mu, ((0, 0), (0, max_groups - mu.shape[1]))).astype(data.matrix.dtype)
    return Result(
        jnp.where(real, mu.argmax(1), -1),
        k,
        mu,
        best.evidence,
        k >= max_groups,
        jnp.array(True),
        made,
        jnp.where(jnp.arange(max_groups) < k, 0, PADDING),
        best.priors,
    )


def _one_group(n: int, most: int) -> Partition:
    # Every group must be able to split before the merges bring their number back.
    room, together = 2 * most, np.zeros(n, np.int32)
    sides = np.where(np.arange(room + -room % _ROOM_STEP) == 0, 0, PADDING).astype(np.int32)
    return Partition(together, together, sides)
