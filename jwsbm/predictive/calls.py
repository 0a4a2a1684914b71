"""The functions that `core` offers. Each takes a problem, and what was found for it.

That is the result of `search` or of `fit.to_core()`, a `Solution`, or memberships alone. Without a
result of its own, the bundles' posteriors are computed here, under the priors that were learned if
there are any. So a prediction can be differentiated with respect to the data.
"""

from collections.abc import Callable
from numbers import Integral
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array

from jwsbm.errors import InputError
from jwsbm.inference.problem import Problem
from jwsbm.predictive import draws, pairs
from jwsbm.predictive.bundles import Bundles, bundles_of
from jwsbm.predictive.draws import Sample


def predict_edge(problem: Problem, result: Any, source: Any, target: Any) -> Array:
    """Return the probability that each pair is an edge. That of a loop is 0.

    `result` is from `search`, `solve` or `fit.to_core()`, or is n × K memberships. `source` and
    `target` are the vertices' numbers, in arrays that broadcast.

    >>> import numpy as np
    >>> from jwsbm import core
    >>> source, target = np.nonzero(np.triu(np.kron(np.eye(2), np.ones((10, 10))), 1))
    >>> problem = core.from_edges(source, target, None, n=20, directed=False)
    >>> predict_edge(problem, np.eye(2).repeat(10, 0), 0, np.array([1, 19])).round(1).tolist()
    [1.0, 0.0]
    """
    return _on_pairs(pairs.probability, 0.0, problem, result, source, target)


def predict_weight(problem: Problem, result: Any, source: Any, target: Any) -> Array:
    """Return each pair's expected weight, were it an edge. See `predict_edge`.

    >>> import numpy as np
    >>> from jwsbm import core
    >>> source, target = np.triu_indices(20, 1)
    >>> weight = 1.0 + 4 * (source % 2 == target % 2)
    >>> problem = core.from_edges(source, target, weight, n=20, directed=False)
    >>> predict_weight(problem, np.eye(2)[np.arange(20) % 2], 0, np.array([1, 2])).round().tolist()
    [1.0, 5.0]
    """
    return _on_pairs(pairs.mean, jnp.nan, problem, result, source, target)


def log_predictive(problem: Problem, result: Any, source: Any, target: Any, weight: Any) -> Array:
    """Return the log density of each pair's `weight`, were it an edge. See `predict_edge`.

    It is a log probability under a discrete family, and −∞ outside the support.

    >>> import numpy as np
    >>> from jwsbm import core
    >>> source, target = np.triu_indices(40, 1)
    >>> weight = np.random.default_rng(0).normal(size=len(source))
    >>> problem = core.from_edges(source, target, weight, n=40, directed=False)
    >>> round(float(log_predictive(problem, np.ones((40, 1)), 0, 1, 0.0)), 1)
    -0.9
    """
    return _on_pairs(pairs.log_density, jnp.nan, problem, result, source, target, weight)


def sample(problem: Problem, result: Any, key: Array, max_edges: int = 5_000) -> Sample:
    """Draw a network on the problem's vertices, each of which draws its group from its memberships.

    `max_edges` is static, and sizes the arrays. Time and memory grow with it, and not with n², but
    for a fit that models returned edges or counts of 0. See `predict_edge` for the `result`.

    >>> import jax, numpy as np
    >>> from jwsbm import core
    >>> source, target = np.triu_indices(10, 1)
    >>> problem = core.from_edges(source, target, None, n=10, directed=False)
    >>> int(sample(problem, np.ones((10, 1)), jax.random.key(0), max_edges=64).edge_mask.sum())
    45
    """
    if not isinstance(max_edges, Integral) or max_edges < 1:
        raise InputError(
            f"max_edges={max_edges!r} is not usable. Give a whole number of at least 1. It sets "
            "the shapes, so under jax.jit name it in static_argnames or bind it with partial."
        )
    bundles, mu = _learned(problem, result)
    real = problem.model.columns[:, 0] > 0
    return draws.sample(bundles, mu, real, problem.model.directed, key, int(max_edges))


def _learned(problem: Problem, result: Any) -> tuple[Bundles, Array]:
    if not isinstance(problem, Problem):
        raise InputError("The core predicts from edges. For correlations, use jwsbm.fit.")
    result = getattr(result, "state", result)
    mu = jnp.asarray(getattr(result, "mu", result), problem.dtype)
    if mu.ndim != 2 or len(mu) != problem.model.n:
        raise InputError(
            f"The memberships have the shape {mu.shape}, and the problem has {problem.model.n} "
            "vertices. Give a result of this problem, and use jax.vmap for several."
        )
    bundles = getattr(result, "bundles", None)
    return bundles or bundles_of(problem, mu, getattr(result, "priors", None)), mu


def _on_pairs(
    function: Callable[..., Array], other: float, problem: Problem, result: Any, *given: Any
) -> Array:
    """Apply a function of flat sources, targets and weights. A loop gets the `other` value."""
    bundles, mu = _learned(problem, result)
    source, target, *weights = map(jnp.asarray, given)
    event = () if bundles.weights is None else bundles.weights.predictive.pool.shape[1:]
    shape = jnp.broadcast_shapes(
        source.shape, target.shape, *(x.shape[: x.ndim - len(event)] for x in weights)
    )
    source, target = (jnp.broadcast_to(end, shape).ravel() for end in (source, target))
    weights = [jnp.broadcast_to(x, shape + event).reshape(-1, *event) for x in weights]
    found, model = function(bundles, mu, source, target, *weights), problem.model
    real = (model.columns[source, 0] > 0) & (model.columns[target, 0] > 0) & (source != target)
    real &= (model.sides[source] != model.sides[target]) | ~model.sides.any()
    return jnp.where(real, found.T, other).T.reshape(shape + found.shape[1:])
