"""The existence term: Bernoulli, or Poisson with a propensity for each vertex.

Both have the statistics (edges, pairs). Functions take `xp`, NumPy or `jax.numpy`, so that the
host and traced code build the same model.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy.special
from jax import Array

from jwsbm.model import Channel
from jwsbm.special import gammaln, log_beta


def bernoulli(tau: Array) -> Array:
    """log Z of the beta prior on a bundle's density."""
    edges, pairs = tau
    # Rounding can leave a full bundle with fewer than no non-edges. The slope must survive that.
    non_edges = pairs - edges
    non_edges += jax.lax.stop_gradient(jnp.maximum(non_edges, 1e-3) - non_edges)
    return log_beta(edges, non_edges)


def poisson(tau: Array) -> Array:
    """log Z of the gamma prior on a bundle's rate, with pairs weighted by their propensities."""
    edges, pairs = tau
    return gammaln(edges) - edges * jnp.log(pairs)


class Existence(NamedTuple):
    """One layer's term. Pair (i, j) counts `left[i] * right[j]`, less the `unobserved` cells."""

    log_partition: Any
    prior: Any
    log_base: Any
    left: Any
    right: Any
    unobserved: Channel


def existence(
    xp: Any,
    edges: tuple[Any, Any],
    missing: tuple[Any, Any],
    sides: np.ndarray,
    directed: bool,
    degree_corrected: bool,
) -> Existence | None:
    """Return the term, or None where every observed pair is an edge or none is."""
    n, m, rows = len(sides), len(edges[0]), int((sides == 0).sum())
    if rows < n:
        left, right, pairs = 1.0 - sides, 1.0 * sides, rows * (n - rows)
    else:
        left, right = np.ones(n), np.full(n, 1.0 if directed else 0.5)
        pairs = n * (n - 1) // (1 if directed else 2)
    left, right, pairs = xp.asarray(left), xp.asarray(right), pairs - len(missing[0])
    if not 0 < m < pairs:
        return None
    density, log_base = m / pairs, 0.0
    prior = np.array([density, 1]) / (density if degree_corrected else min(density, 1 - density))
    if degree_corrected:
        left, right, log_base = _propensities(xp, edges, missing, left, right, directed, density)
    own = np.arange(n, dtype=np.int32)
    unobserved = Channel(
        xp.concatenate([own, missing[0]]),
        xp.concatenate([own, missing[1]]),
        -xp.concatenate([left * right, pair_weights(left, right, *missing, directed)]),
    )
    family = poisson if degree_corrected else bernoulli
    return Existence(family, prior, log_base, left, right, unobserved)


def pair_weights(left: Any, right: Any, source: Any, target: Any, directed: bool) -> Any:
    """Return how much each of the given pairs counts."""
    forward = left[source] * right[target]
    return forward if directed else forward + left[target] * right[source]


def _count(xp: Any, index: Any, weights: Any, n: int) -> Any:
    return np.bincount(index, weights, n) if xp is np else jnp.bincount(index, weights, length=n)


def _propensities(
    xp: Any,
    edges: tuple[Any, Any],
    missing: tuple[Any, Any],
    left: Any,
    right: Any,
    directed: bool,
    density: float,
) -> tuple[Any, Any, Any]:
    """Scale the factors by gamma posteriors of the propensities, and return their cost in nats.

    The posteriors come from the model with one group and then stay fixed, which keeps the bound a
    bound. The prior has mean 1 and the spread of the degrees beyond chance, so equal degrees give
    back the uncorrected model.
    """
    n = len(left)
    degrees = [_count(xp, end, None, n) * 1.0 for end in edges]
    if not directed:
        degrees = [degrees[0] + degrees[1]] * 2

    def expected(factors: list[Any], end: int) -> Any:
        """Each vertex's expected degree at one end of its edges, were its own propensity 1."""
        both = (left, right)
        total = 0.0
        for at in (end,) if directed else (0, 1):
            others = both[1 - at] * factors[1 - at]
            hidden = sum(
                _count(xp, xp.asarray(missing[e]), others[missing[1 - e]], n)
                for e in ((at,) if directed else (0, 1))
            )
            total = total + both[at] * (others.sum() - others - hidden)
        return density * xp.maximum(total, 1e-12)

    special = scipy.special if xp is np else jax.scipy.special
    ends = (0, 1) if directed else (0,)
    factors, shapes, cost = [xp.ones(n), xp.ones(n)], [], 0.0
    for end in ends:
        mean = expected(factors, end)
        excess = xp.sum((degrees[end] - mean) ** 2 - degrees[end]) / xp.sum(mean**2)
        # Kept at 1 or more: below that, the prior has a pole at 0.
        shapes.append(1 / xp.clip(excess, 1e-3, 1.0))
    for sweep in range(4):
        for end in ends:
            shape, degree = shapes[end], degrees[end]
            a, b = shape + degree, shape + expected(factors, end)
            factors[end] = a / b
            if not directed:
                # Every vertex moves at once, so the overall level must be held.
                b = b * factors[0].mean()
                factors = [a / b] * 2
            if sweep == 3:  # Σ degree ⟨log φ⟩ − KL(posterior ‖ prior)
                log_ratio = special.gammaln(a) - special.gammaln(shape) + shape * xp.log(shape)
                cost += xp.sum(log_ratio - a * xp.log(b) + a * (1 - shape / b))
    return left * factors[0], right * factors[1], cost
