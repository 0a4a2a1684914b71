"""The existence term: Bernoulli, or Poisson with a propensity for each vertex.

Both have the statistics (edges, pairs). Functions take `xp`, NumPy or `jax.numpy`, so that the
host and traced code build the same model.
"""

from typing import Any, NamedTuple

import jax
import numpy as np

from jwsbm._data.hosts import ALONE, Hosts
from jwsbm._model.terms import Channel
from jwsbm.families import Family
from jwsbm.families.arrays import at_least, gammaln, log, log_beta, namespace


def _beta_on_density(tau: Any) -> Any:
    edges, pairs = tau
    # Rounding can leave a full bundle with fewer than no non-edges.
    return log_beta(edges, at_least(pairs - edges, 1e-3))


def _gamma_on_rate(tau: Any) -> Any:
    edges, pairs = tau
    return gammaln(edges) - edges * log(at_least(pairs, 1e-3))


def either_log_partition(is_poisson: Any, tau: Any) -> Any:
    """Return log Z of either term. The two models of a contest then share their programs."""
    if namespace(is_poisson, *tau) is np:
        return (_gamma_on_rate if is_poisson else _beta_on_density)(tau)
    return jax.lax.cond(is_poisson, _gamma_on_rate, _beta_on_density, tau)


BERNOULLI = Family("edges", _beta_on_density, lambda x: (x, 1), support="binary", built_in=True)
POISSON = Family("events", _gamma_on_rate, lambda x: (x, 1), support="count", built_in=True)


class Reweighted(NamedTuple):
    """How often each edge counts, and each of the pairs that count at all. See `Existence`."""

    edges: np.ndarray
    pairs: Channel
    log_base: float


class Existence(NamedTuple):
    """One layer's term. Pair (i, j) counts `left[i] * right[j]`, unless it is a loop or missing.

    Under covariates both factors are 0, and the pairs that count are listed in `reweighted`.
    The `edges` are this host's. Where they are padded, `mask` is 0 for the padding, and `bears`
    is 0 if the pairs turn out to be all edges or all non-edges, so that the term says nothing.
    A `mirrored` layer has every edge both ways, so that a vertex has only one propensity in it.
    """

    family: Family
    density: Any
    left: Any
    right: Any
    edges: tuple[Any, Any]
    missing: tuple[Any, Any]
    reweighted: Reweighted | None = None
    hosts: Hosts = ALONE
    mask: Any = None
    bears: Any = 1.0
    mirrored: bool = False

    @property
    def prior(self) -> np.ndarray:
        """The fixed τ₀: the network's density as the mean, and 1 as the smaller parameter."""
        xp, density = namespace(self.density), self.density
        rarer = density if self.family is POISSON else xp.minimum(density, 1 - density)
        return xp.array([density, 1]) / rarer

    @property
    def parts(self) -> np.ndarray:
        """The mean statistics of a pair, cut into what edges and what non-edges contribute."""
        held = self.density * (self.family is BERNOULLI)
        return namespace(held).array([[self.density, held], [0, 1 - held]])

    def unobserved(self, xp: Any, directed: bool) -> Channel:
        """Return the cells that take the loops and the missing pairs out of the outer product."""
        own, left, right = np.arange(len(self.left), dtype=np.int32), self.left, self.right
        if self.reweighted is not None:
            loops = own, own, left
            return Channel(*map(np.concatenate, zip(loops, self.reweighted.pairs, strict=True)))
        return Channel(
            xp.concatenate([own, self.missing[0]]),
            xp.concatenate([own, self.missing[1]]),
            -xp.concatenate([left * right, pair_weights(left, right, *self.missing, directed)]),
        )


def existence(
    xp: Any,
    edges: tuple[Any, Any],
    missing: tuple[Any, Any],
    sides: np.ndarray,
    directed: bool,
    hosts: Hosts = ALONE,
) -> Existence | None:
    """Return the Bernoulli term, or None where every observed pair is an edge or none is."""
    n, m, rows = len(sides), hosts.total(len(edges[0])), int((sides == 0).sum())
    if rows < n:
        left, right, pairs = 1.0 - sides, 1.0 * sides, rows * (n - rows)
    else:
        left, right = np.ones(n), np.full(n, 1.0 if directed else 0.5)
        pairs = n * (n - 1) // (1 if directed else 2)
    pairs -= len(missing[0])
    if not 0 < m < pairs:
        return None
    left, right = xp.asarray(left), xp.asarray(right)
    return Existence(BERNOULLI, m / pairs, left, right, edges, missing, hosts=hosts)


def padded_existence(
    edges: tuple[Any, Any], missing: tuple[Any, Any], mask: Any, vertex_mask: Any, directed: bool
) -> Existence:
    """Return the Bernoulli term of a network of one side, whose size is known only as it runs."""
    xp, both_ways = namespace(mask), 1.0 if directed else 0.5
    left, right, n = vertex_mask, both_ways * vertex_mask, vertex_mask.sum()
    pairs = both_ways * n * (n - 1) - pair_weights(left, right, *missing, directed).sum()
    bears = (mask.sum() > 0) & (mask.sum() < pairs)
    density = xp.where(bears, mask.sum() / xp.maximum(pairs, 1), 0.5)
    return Existence(BERNOULLI, density, left, right, edges, missing, mask=mask, bears=1.0 * bears)


def light_prior(edges: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """Return a τ₀ worth one pair, under which these bundles expect the edges that they have.

    It is for estimates. The fixed prior, worth 1 / density pairs, flattens small dense bundles.
    """
    return np.array([(edges / (pairs + 1)).sum() / max((pairs / (pairs + 1)).sum(), 1e-9), 1])


def pair_weights(left: Any, right: Any, source: Any, target: Any, directed: bool) -> Any:
    """Return how much each of the given pairs counts. A loop, which may be padding, counts 0."""
    forward = left[source] * right[target]
    return (source != target) * (forward if directed else forward + left[target] * right[source])
