"""Predictions for pairs, averaged over the groups that their ends may be in."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jwsbm._model import chances
from jwsbm.errors import InputError
from jwsbm.inference.problem import Memberships
from jwsbm.predictive.bundles import Bundles, Dyads, Weights

_LIKELIEST = 8  # groups of each end; a vertex is hardly ever spread over more


class Pairs(NamedTuple):
    """Some pairs, each with the bundles that it may be in and their probabilities."""

    source: Int[Array, "p 1"]
    target: Int[Array, "p 1"]
    bundle: Int[Array, "p bundles"]
    share: Float[Array, "p bundles"]


def pairs_of(mu: Memberships, source: Array, target: Array) -> Pairs:
    """Return the likeliest bundles of each pair."""
    k = mu.shape[1]
    (left, r), (right, s) = (jax.lax.top_k(mu[end], min(k, _LIKELIEST)) for end in (source, target))
    bundle, share = r[:, :, None] * k + s[:, None], left[:, :, None] * right[:, None]
    bundle, share = (x.reshape(len(source), r.shape[1] ** 2) for x in (bundle, share))
    return Pairs(
        source[:, None], target[:, None], bundle, share / share.sum(1)[:, None].clip(1e-30)
    )


def probability(bundles: Bundles, mu: Memberships, source: Array, target: Array) -> Array:
    """Return each pair's probability of an edge."""
    if bundles.counts_zeros:
        return chances.above_zero(_log_density(bundles, mu, source, target, 0.0 * source))

    def chance(part: Bundles, *ends: Array) -> Array:
        pairs = pairs_of(mu, *ends)
        return (pairs.share * part.chance(pairs.bundle, pairs.source, pairs.target)).sum(1)

    alone, dyads = chance(bundles, source, target), bundles.dyads
    if dyads is None:
        return alone
    ways = (chance(dyads.one_way, *ends) for ends in ((source, target), (target, source)))
    seen = _reverse(bundles, dyads, len(mu), source, target)[0]
    return chances.given_reverse(
        seen, chance(dyads.returned, source, target), next(ways), next(ways), alone
    )


def mean(bundles: Bundles, mu: Memberships, source: Array, target: Array) -> Array:
    """Return each pair's expected weight, were it an edge."""

    def of_mixture(weights: Weights, bundle: Array, share: Array, level: Any) -> Array:
        flat = weights.predictive.expected(bundle.ravel(), None if level is None else level.ravel())
        each = flat.reshape(*bundle.shape, *flat.shape[1:])
        if weights.predictive.encoding.family.domain == "circle":
            return jnp.angle((share * jnp.exp(1j * each)).sum(1))
        return jnp.einsum("pb,pb...->p...", share, each)

    found = _routed(bundles, mu, source, target, of_mixture)
    if not bundles.counts_zeros or bundles.weights is None:
        return found
    step = bundles.weights.predictive.step
    return jnp.maximum(
        found / probability(bundles, mu, source, target), 1 if step is None else step
    )


def log_density(bundles: Bundles, mu: Memberships, source: Array, target: Array, x: Array) -> Array:
    """Return the log density of each pair's weight, were it an edge."""
    found = _log_density(bundles, mu, source, target, x)
    if not bundles.counts_zeros:
        return found
    return jnp.where(x == 0, -jnp.inf, found - jnp.log(probability(bundles, mu, source, target)))


def level_of(weights: Weights, source: Array, target: Array, reverse: Any = None) -> Any:
    """Return each pair's level, given any weight of its reverse, or None if there are no levels."""
    own = weights.levels
    level = None if own is None else own[0, source] + own[1, target]
    if weights.curve is None or reverse is None:
        return level
    return jnp.interp(reverse, *weights.curve) + (0 if level is None else level)


def _log_density(
    bundles: Bundles, mu: Memberships, source: Array, target: Array, x: Array
) -> Array:
    def of_mixture(weights: Weights, bundle: Array, share: Array, level: Any) -> Array:
        repeated, level = (
            jnp.repeat(x, bundle.shape[1], 0),
            None if level is None else level.ravel(),
        )
        each = weights.predictive.log_density(repeated, bundle.ravel(), level).reshape(bundle.shape)
        return jax.nn.logsumexp(each + jnp.log(share.clip(1e-30)), 1)

    return _routed(bundles, mu, source, target, of_mixture)


def _routed(
    bundles: Bundles, mu: Memberships, source: Array, target: Array, value: Callable[..., Array]
) -> Array:
    """Return a `value` of each pair's mixture of bundles, under the model its reverse picks."""
    if bundles.weights is None:
        raise InputError("The problem has no weights to predict. Use predict_edge.")
    pairs = pairs_of(mu, source, target)

    def under(part: Bundles, weights: Weights, reverse: Any = None) -> Array:
        # That the pair is an edge is evidence about its bundle.
        edge = part.chance(pairs.bundle, pairs.source, pairs.target).clip(1e-12)
        share = pairs.share * edge**bundles.on_edges
        level = level_of(weights, source, target, reverse)
        level = None if level is None else jnp.broadcast_to(level[:, None], share.shape)
        return value(weights, pairs.bundle, share / share.sum(1)[:, None].clip(1e-30), level)

    found, dyads = under(bundles, bundles.weights), bundles.dyads
    if dyads is None:
        return found
    seen, reverse = _reverse(bundles, dyads, len(mu), source, target)
    for case, part, weights in (
        (chances.ABSENT, dyads.one_way, dyads.one_way.weights),
        (chances.UNWEIGHED, dyads.returned, dyads.returned.weights),
        (chances.WEIGHED, dyads.returned, dyads.given),
    ):
        if weights is not None:
            found = jnp.where(seen == case, under(part, weights, reverse), found)
    return found


def _reverse(
    bundles: Bundles, dyads: Dyads, n: int, source: Array, target: Array
) -> tuple[Array, Array]:
    """Return what was seen of each pair's reverse, and its weight."""
    keys = target.astype(dyads.keys.dtype) * np.asarray(n, dyads.keys.dtype) + source.astype(
        dyads.keys.dtype
    )
    place = jnp.searchsorted(dyads.keys, keys).clip(max=len(dyads.keys) - 1)
    listed, otherwise = (
        dyads.keys[place] == keys,
        chances.WEIGHED if bundles.counts_zeros else chances.ABSENT,
    )
    return jnp.where(listed, dyads.seen[place], otherwise), jnp.where(
        listed, dyads.values[place], 0
    )
