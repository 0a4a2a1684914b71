"""The predictive of a new weight, under jit. `Posterior` has more, for the host."""

from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jwsbm.families import free_law, multivariate
from jwsbm.families.encoding import Encoding, log_ratio, moved
from jwsbm.families.free import Scores

_CELLS = 512  # of a table from which a weight is drawn, placed at quantiles of the data
_TAIL = 1.3 ** np.arange(-12, 12)  # further cells on each side, in units of the data's spread


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Predictive:
    """The posteriors τ of some bundles. Weights are counted in units of `step`.

    Attributes:
        mean: Each bundle's mean weight at level 0, in the weights' own unit.
        pool: Some of the weights, in steps and at level 0, which show where to draw.
        share: Each bundle's share of the weights.
    """

    encoding: Encoding
    tau: Float[Array, "bundles s"]
    mean: Float[Array, "bundles *event"]
    pool: Float[Array, "pool *event"]
    share: Float[Array, " bundles"]
    step: Any = None

    def log_density(self, x: Array, bundle: Int[Array, " p"], level: Any = None) -> Array:
        """Return the log density of each weight in its bundle; −∞ outside the support."""
        x = x if self.step is None else jnp.rint(x / self.step)
        return self._log_density(self.encoding, x.astype(self.tau.dtype), bundle, level)

    def expected(self, bundle: Int[Array, " p"], level: Any = None) -> Array:
        """Return the mean weight in each bundle, at each level."""
        if level is None:
            return self.mean[bundle]
        step = 1 if self.step is None else self.step
        if self.encoding.family.scores_intervals:
            given = self.tau[bundle].T, jnp.exp(level)
            return step * free_law.mean(*given, **self.encoding.constants)
        return step * moved(self.encoding, self.mean[bundle] / step, level)

    def draw(self, key: Array, bundle: Int[Array, " p"], level: Any = None) -> Array:
        """Draw a weight for each entry of `bundle`."""
        encoding, family = self.encoding, self.encoding.family
        exposure = jnp.exp(level) if family.exposed and level is not None else 1.0
        if family.event_shape:
            return self._vectors(key, bundle)
        if family.free:
            freedom, centre, scale = free_law.student(self.tau[bundle].T, exposure)
            score = centre + scale * jax.random.t(key, freedom, bundle.shape)
            x = Scores(**encoding.constants).weight_at(score)
        elif family.exposed:
            x = self._counts(key, self.tau[bundle].T, exposure)
        else:
            x = self._from_tables(key, bundle)
        x = x if level is None or family.exposed else moved(encoding, x, level)
        if encoding.dequantised:
            least = encoding.support.low
            x = jnp.maximum(
                jnp.rint(x), jnp.ceil(least) if encoding.support.closed else jnp.floor(least) + 1
            )
        return x if self.step is None else x * self.step

    def _log_density(self, encoding: Encoding, x: Array, bundle: Any, level: Any) -> Array:
        inside = encoding.support.holds(x)
        inside = inside.all(-1) if encoding.family.event_shape else inside
        # A weight from the data stands in for one outside, which keeps the gradient finite.
        x = jnp.where(inside, x.T, self.pool[:1].T).T
        if encoding.family.scores_intervals:
            exposure = 1.0 if level is None else jnp.exp(level)
            found = free_law.log_density(self.tau[bundle].T, x, exposure, **encoding.constants)
        else:
            log_z = jax.vmap(encoding.family.log_partition)
            found = log_ratio(encoding, self.tau[bundle], x, level, log_z) - log_z(self.tau)[bundle]
        return jnp.where(inside & ~jnp.isnan(found), found, -jnp.inf)

    def _each(self, x: Array) -> Float[Array, "bundles points"]:
        """Return every bundle's log density at the same points, each taken as exact."""
        encoding = replace(self.encoding, dequantised=False)
        bundles = jnp.arange(len(self.tau))
        return jax.lax.map(
            lambda at: self._log_density(encoding, x, jnp.full(len(x), at), None), bundles
        )

    def _counts(self, key: Array, tau: Array, exposure: Any) -> Array:
        """Draw a Poisson count whose mean is gamma: its posterior, or a negative binomial's."""
        (total, counted), keys, constants = tau, jax.random.split(key, 4), self.encoding.constants
        total = jax.random.gamma(keys[0], total)
        if self.encoding.family.name == "poisson":
            mean = exposure * total / counted
        else:
            odds = total / jax.random.gamma(keys[1], counted + 1)
            mean = odds * jax.random.gamma(keys[2], constants.get("r", 1.0) * exposure, odds.shape)
        return constants["shift"] + jax.random.poisson(keys[3], mean.clip(max=1e9)).astype(
            mean.dtype
        )

    def _from_tables(self, key: Array, bundle: Array) -> Array:
        """Draw a cell by its probability, and then a weight evenly within it."""
        support, (cell_key, place_key) = self.encoding.support, jax.random.split(key)
        if support.values is not None:
            values = jnp.asarray(support.values)
            return values[_picked(cell_key, self._each(values), bundle)]
        inner = jnp.quantile(self.pool, np.linspace(0, 1, _CELLS))
        reach = self.encoding.extent.spread * _TAIL
        cuts = jnp.concatenate([inner[0] - reach[::-1], inner, inner[-1] + reach])
        if support.periodic:
            cuts = jnp.linspace(-np.pi, np.pi, 4 * _CELLS)
        elif support.discrete:  # A cell holds the whole numbers from its cut up to the next.
            cuts = jnp.sort(
                jnp.r_[jnp.floor(cuts), jnp.floor(inner) + 1, support.low + np.arange(64)]
            )
        cuts = cuts.clip(support.low, support.high + support.discrete).astype(self.tau.dtype)
        widths = jnp.diff(cuts)
        middles = cuts[:-1] + (jnp.floor(widths / 2) if support.discrete else widths / 2)
        cell = _picked(cell_key, self._each(middles) + jnp.log(widths), bundle)
        within = widths[cell] * jax.random.uniform(place_key, cell.shape, minval=1e-6)
        return cuts[cell] + (jnp.floor(within) if support.discrete else within)

    def _vectors(self, key: Array, bundle: Array) -> Array:
        """Draw as `Joint.redraw` does."""
        if self.encoding.family is not multivariate.multivariate_normal:
            each = self._each(self.pool)
            each -= jax.nn.logsumexp(each, 0, self.share[:, None] + 1e-9)
            return self.pool[_picked(key, each, bundle)]
        (freedom, centre, scale), keys = multivariate.student(self.tau), jax.random.split(key)
        noise = jax.random.normal(keys[0], (*centre[bundle].shape, 1), scale.dtype)
        z = (jnp.linalg.cholesky(scale)[bundle] @ noise)[..., 0]
        z *= jnp.sqrt(freedom[bundle] / jax.random.chisquare(keys[1], freedom[bundle]))[:, None]
        constants = self.encoding.constants
        return constants["centre"] + constants["scale"] * (centre[bundle] + z)


def _picked(key: Array, logits: Float[Array, "bundles cells"], bundle: Array) -> Int[Array, " p"]:
    """Draw a cell from each entry's row, by halving: no array has a row for each entry."""
    ladder = jax.nn.softmax(jnp.nan_to_num(logits, nan=-1e30, neginf=-1e30)).cumsum(1)
    roll = jax.random.uniform(key, bundle.shape) * ladder[bundle, -1]
    low, high = jnp.zeros_like(bundle), jnp.full_like(bundle, ladder.shape[1] - 1)
    for _ in range(ladder.shape[1].bit_length()):
        beyond = ladder[bundle, (middle := (low + high) // 2)] <= roll
        low, high = (
            jnp.where(beyond, jnp.minimum(middle + 1, high), low),
            jnp.where(beyond, high, middle),
        )
    return high
