"""A network drawn from the bundles, in arrays of a fixed size."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int

from jwsbm.predictive.bundles import Bundles, Dyads, Weights
from jwsbm.predictive.pairs import level_of

_FEW_PAIRS, _PAIRS_AN_EDGE = 1 << 20, 32  # up to either, every pair gets a coin of its own
_EVENTS_AN_EDGE = 2  # room for the events that repeat an edge, which are few in a sparse network
_SURE = 1 - 1e-4  # a probability whose events are still few


class Sample(NamedTuple):
    """A drawn network, as `from_edges` takes it. Its arrays have a row for each of `max_edges`.

    Attributes:
        source, target, weight: The edges, and then padding. `weight` is None without weights.
        edge_mask: False for the padding.
        labels: The group that each vertex drew; −1 for one that is masked.
        max_edges_reached: Whether some edges were left out for want of room.
    """

    source: Int[Array, " max_edges"]
    target: Int[Array, " max_edges"]
    weight: Any
    edge_mask: Bool[Array, " max_edges"]
    labels: Int[Array, " n"]
    max_edges_reached: Bool[Array, ""]


class _Drawing(NamedTuple):
    """The vertices' groups, and which vertices are not padding."""

    labels: Array
    real: Array
    k: int

    def bundle(self, source: Array, target: Array) -> Array:
        return self.labels[source] * self.k + self.labels[target]

    def chance(self, bundles: Bundles, source: Array, target: Array) -> Array:
        possible = self.real[source] & self.real[target] & (source != target)
        return possible * bundles.chance(self.bundle(source, target), source, target)

    def weights(
        self, key: Array, weights: Weights, source: Array, target: Array, reverse: Any = None
    ) -> Array:
        level = level_of(weights, source, target, reverse)
        return weights.predictive.draw(key, self.bundle(source, target), level)


def sample(
    bundles: Bundles, mu: Array, real: Array, directed: bool, key: Array, most: int
) -> Sample:
    """See `core.sample`."""
    (n, k), (label_key, edge_key, weight_key) = mu.shape, jax.random.split(key, 3)
    drawing = _Drawing(jax.random.categorical(label_key, jnp.log(mu)), real, k)
    room = n * n if bundles.counts_zeros else most
    if bundles.dyads is not None:
        source, target, weight, mask, full = _dyads(bundles, bundles.dyads, drawing, edge_key, room)
    else:
        source, target, mask, full = _edges(bundles, drawing, directed, edge_key, room)
        weight = bundles.weights and drawing.weights(weight_key, bundles.weights, source, target)
    rows, mask, overflows = _first(mask & (weight > 0) if bundles.counts_zeros else mask, most)
    weight = None if weight is None else weight[rows]
    labels = jnp.where(real, drawing.labels, -1)
    return Sample(source[rows], target[rows], weight, mask, labels, full | overflows)


def _first(wanted: Array, most: int) -> tuple[Array, Array, Array]:
    """Return the rows of the first wanted entries, which of them are such, and if more are."""
    rows, count = jnp.flatnonzero(wanted, size=most, fill_value=wanted.argmax()), wanted.sum()
    return rows, jnp.arange(most) < count, count > most


def _edges(
    bundles: Bundles, drawing: _Drawing, directed: bool, key: Array, most: int
) -> tuple[Array, ...]:
    """Return the sources and targets, which of them are edges, and whether there was no room."""
    n, full = len(drawing.labels), np.False_
    if n * n <= max(_FEW_PAIRS, _PAIRS_AN_EDGE * most):
        source, target = jnp.divmod(jnp.arange(n * n), n)
        drawn = jax.random.uniform(key, source.shape) < drawing.chance(bundles, source, target)
        drawn &= directed | (source < target)
    else:
        source, target, drawn, full = _events(
            bundles, drawing, directed, key, _EVENTS_AN_EDGE * most
        )
    rows, mask, overflows = _first(drawn, most)
    return source[rows], target[rows], mask, overflows | full


def _events(
    bundles: Bundles, drawing: _Drawing, directed: bool, key: Array, room: int
) -> tuple[Any, ...]:
    """Draw Poisson events, whose ends are independent. An edge is the first event of its pair."""
    (labels, real, k), keys, own = drawing, jax.random.split(key, 4), bundles.propensities
    rate = -jnp.log1p(-bundles.rate.clip(max=_SURE)) if own is None else bundles.rate
    order, pulls = jnp.argsort(labels), real * (jnp.ones((2, 1)) if own is None else own)
    totals = [jax.ops.segment_sum(pull, labels, k) for pull in pulls]
    means = (rate * jnp.outer(totals[0], totals[1])).ravel() / (1 if directed else 2)
    count, bundle = (
        jax.random.poisson(keys[0], means.sum()),
        jax.random.choice(keys[1], k * k, (room,), p=means / means.sum()),
    )
    ends = []
    for end_key, group, pull, total in zip(
        keys[2:], jnp.divmod(bundle, k), pulls, totals, strict=True
    ):
        place = total.cumsum()[group] - total[group] * jax.random.uniform(end_key, (room,))
        ends.append(order[jnp.searchsorted(pull[order].cumsum(), place).clip(max=len(order) - 1)])
    source, target = ends if directed else (jnp.minimum(*ends), jnp.maximum(*ends))
    happened = (jnp.arange(room) < count) & (source != target) & real[source] & real[target]
    rows = jnp.lexsort((target, source, ~happened))
    source, target = source[rows], target[rows]
    is_new = (jnp.diff(source, prepend=-1) != 0) | (jnp.diff(target, prepend=-1) != 0)
    return source, target, happened[rows] & is_new, count > room


def _dyads(
    bundles: Bundles, dyads: Dyads, drawing: _Drawing, key: Array, most: int
) -> tuple[Any, ...]:
    """Draw the state of every pair, and return two rows for each that is linked."""
    n, keys, one_way = len(drawing.labels), jax.random.split(key, 5), dyads.one_way
    low, high = jnp.triu_indices(n, 1)
    both, roll = drawing.chance(dyads.returned, low, high), jax.random.uniform(keys[0], low.shape)
    up, down = ((1 - both) * drawing.chance(one_way, *ends) for ends in ((low, high), (high, low)))
    rows, mask, full = _first(roll < both + up + down, most)
    returned = (roll < both)[rows]
    upward = jnp.where(
        returned, jax.random.bernoulli(keys[1], 0.5, rows.shape), (roll < both + up)[rows]
    )
    source, target = jnp.where(
        upward, jnp.stack([low, high])[:, rows], jnp.stack([high, low])[:, rows]
    )
    weight = None
    if (whole := bundles.weights) is not None:
        single = drawing.weights(keys[2], one_way.weights or whole, source, target)
        there = drawing.weights(keys[3], dyads.returned.weights or whole, source, target)
        back = drawing.weights(keys[4], dyads.given or whole, target, source, there)
        weight = jnp.r_[jnp.where(returned, there, single), back]
    return (
        jnp.r_[source, target],
        jnp.r_[target, source],
        weight,
        jnp.r_[mask, mask & returned],
        full,
    )
