"""The nested prior: each bundle's τ₀ is centred on its parent bundle. See docs/hierarchy.md.

The bundles form trees, and are read in the trees' order. A bundle's prior is a floor plus the
statistics of the bundles read before it, passed to it along the tree. A link of worth ν shrinks
statistics worth w observations by ν / (ν + w). Each factor

    Z(τ₀ + c⟨T⟩) / Z(τ₀)

is thus a probability given what came before, and their product is one too, in any family. For
normal weights of known variance it is the hierarchical normal model, whatever the order.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jwsbm._blocks import by_blocks, pick, rows_from, with_rows
from jwsbm._model.priors import floor_of
from jwsbm._model.terms import FORBIDDEN, Terms, groups_of, place, places

_NOTHING = 1e-6  # observations, below which a bundle has none
_RANGE = -6.0, 14.0  # of log ν, from a mean bundle's worth: from no pooling to complete pooling
_STRIDE = 2.5  # the longest step in log ν
_LONGER, _SHORTER, _MOST_REACH = 2, 4, 16  # factors on a step of Fisher scoring
_MOST_STEPS = 30
_LEAST_LEAVES, _DEPTH_STEP = 1024, 4  # to pad to, so that few shapes of forest are compiled
_BLOCK = 64  # leaves that are evaluated at once


class Forest(NamedTuple):
    """The trees of all bundles. Each depth has its nodes in order, padded with empty ones.

    A bundle's *height* is the number of levels at which its two groups are apart. The bundles of
    one height form a tree, which has a ν for each depth.

    Attributes:
        rows: Each leaf's row in the table of bundles.
        up, first, height: Each node's parent, its first sibling, and the height of its tree.
        links: Which depths each height's tree has. Above its root a tree passes nothing.
    """

    rows: Int[np.ndarray, " leaves"]
    up: Int[np.ndarray, "depths nodes"]
    first: Int[np.ndarray, "depths nodes"]
    height: Int[np.ndarray, "depths nodes"]
    links: Bool[np.ndarray, "heights depths"]
    count: Any

    def leaves(self, table: np.ndarray) -> np.ndarray:
        """Return a table's rows in the order of the leaves, with zeros for the padding."""
        return table[self.rows] * (np.arange(len(self.rows)) < self.count)[:, None]


def forest_of(levels: Sequence[np.ndarray], directed: bool, eras: int = 1) -> Forest:
    """Return the forest of these levels, which give each finest group its group at every level.

    Bundles within a group climb through every level. The others climb to the level at which their
    groups meet, and there join all those of their height. Each of several `eras` has its own table
    of bundles, one after the other, and its own trees.
    """
    size, depths = places(len(levels[0]), directed), len(levels) + -len(levels) % _DEPTH_STEP
    era, row = np.divmod(np.arange(eras * size), size)
    r, s = groups_of(row, directed)
    height = np.sum([level[r] != level[s] for level in levels], 0)
    climbs = np.minimum(np.r_[len(levels), 1 : depths + 1], len(levels) - 1)
    keys = np.zeros((depths, len(row)), int)
    for depth, level in enumerate(levels[1:]):
        keys[depth] = place(level[r], level[s], directed) * (depth < climbs[height])
    tree = era * (depths + 1) + height
    nodes = order = np.lexsort([row, *keys, tree])
    room = _LEAST_LEAVES
    while room <= len(order):
        room *= 2 if room > _LEAST_LEAVES else 4
    # Padding hangs from the last node, which is padding too.
    up, first = np.full((2, depths, room), room - 1, np.int32)
    heights = np.zeros_like(up)
    for depth, key in enumerate(keys):
        new = np.r_[True, (np.diff(key[nodes]) != 0) | (np.diff(tree[nodes]) != 0)]
        up[depth, : len(nodes)], heights[depth, : len(nodes)] = new.cumsum() - 1, height[nodes]
        first[depth, : len(nodes)] = np.flatnonzero(new)[new.cumsum() - 1]
        nodes = nodes[new]
    rows, links = np.pad(order, (0, room - len(order))), np.arange(depths) <= climbs[:, None]
    return Forest(rows.astype(np.int32), up, first, heights, links, np.int32(len(order)))


def observations(terms: Terms, table: Any) -> Float[Array, "rows t"]:
    """Return each bundle's number of observations: its pairs, or its weights."""
    return table[:, terms.observations].clip(0)


def passed(
    forest: Forest,
    sums: Float[Array, "leaves t columns"],
    worths: Float[Array, "heights depths t"],
    earlier: Any,
) -> Float[Array, "leaves t columns"]:
    """Return what reaches each leaf from the `earlier` ones, or else from all the others.

    The last column of `sums` holds the numbers of observations.
    """
    links = worths[forest.height, np.arange(len(forest.up))[:, None]][..., None]

    def shrunk(sums: Array, worth: Array) -> Array:
        return sums * (worth / (worth + sums[..., -1:].clip(0)))

    def climb(sums: Array, depth: Any) -> tuple[Array, Array]:
        up, first, worth = depth
        sent = shrunk(sums, worth)
        parents, before = jax.ops.segment_sum(sent, up, len(up), True), sent.cumsum(0) - sent
        return parents, jnp.where(earlier, before - pick(before, first), pick(parents, up) - sent)

    def descend(above: Array, depth: Any) -> tuple[Array, None]:
        up, beside, worth = depth
        return shrunk(pick(above, up) + beside, worth), None

    beside = jax.lax.scan(climb, sums, (forest.up, forest.first, links))[1]
    return jax.lax.scan(descend, 0 * sums, (forest.up, beside, links), reverse=True)[0]


class Links(NamedTuple):
    """The ν of a stack of terms, and each term's evidence less their price.

    `logs` are those of the ν over a mean bundle's observations, from which learning can resume.
    """

    worths: Float[Array, "heights depths t"]
    logs: Float[Array, "heights depths t"]
    evidence: Float[Array, " t"]


class _Point(NamedTuple):
    """Some log ν with each tree's evidence, its slopes in them, and Fisher's information."""

    value: Float[Array, "heights 1 t"]
    logs: Any
    slope: Any
    information: Any


def learned(terms: Terms, forest: Forest, leaves: Array, logs: Array, tolerance: Any) -> Links:
    """Raise the evidence in the log ν by Fisher scoring, until under `tolerance` nats are on offer.

    Each factor is a probability given the earlier ones, so their squared slopes sum to the
    information. The price is Laplace's, for a uniform prior on log ν, and a nat more for each link.
    """
    counts, (heights, depths, _) = observations(terms, leaves), logs.shape
    sums = jnp.concatenate([terms.statistics(leaves), counts[..., None]], 2)
    by_height = partial(jax.ops.segment_sum, segment_ids=forest.height[0], num_segments=heights)
    observed = by_height(1.0 * (counts > _NOTHING))
    unit = jnp.where(observed > 0, by_height(counts) / jnp.maximum(observed, 1), 1)[:, None]

    def priors(logs: Array) -> Array:
        return floor_of(terms) + passed(forest, sums, unit * jnp.exp(logs), True)[..., :-1]

    def point_at(logs: Array) -> _Point:
        # The trees are independent, so one derivative serves a depth in all of them.
        ways = jnp.eye(depths, dtype=logs.dtype)[:, None, :, None] + 0 * logs
        along = jax.vmap(lambda way: jax.jvp(priors, (logs,), (way,)), out_axes=(None, 1))
        tau, changes = along(ways)
        factors, eta = _factors(terms, tau, sums[..., :-1], forest.count)
        slopes = (changes * eta[:, None]).sum(3)
        return _Point(by_height(factors)[:, None], logs, by_height(slopes), by_height(slopes**2))

    def step(at: tuple[Any, ...]) -> tuple[Any, ...]:
        best, move, reach, steps = at
        trial = point_at(best.logs + move)
        rose = trial.value > best.value
        best = jax.tree.map(partial(jnp.where, rose), trial, best)
        # Far from the top the information misjudges the curvature, so each tree's steps are
        # lengthened while they gain, and shortened when they do not.
        reach = jnp.where(rose, jnp.minimum(_LONGER * reach, _MOST_REACH), reach / _SHORTER)
        move = reach * best.slope / (best.information + 1e-30)
        longest = _STRIDE * jnp.minimum(reach, 1)
        move = (best.logs + jnp.nan_to_num(move).clip(-longest, longest)).clip(*_RANGE) - best.logs
        return best, move, reach, steps + 1

    def going(at: tuple[Any, ...]) -> Array:
        best, move, _, steps = at
        return (steps == 0) | (((best.slope * move).sum() > 2 * tolerance) & (steps < _MOST_STEPS))

    start = _Point(jnp.full_like(unit, FORBIDDEN), logs, 0 * logs, 0 * logs)
    best = jax.lax.while_loop(going, step, (start, 0 * logs, jnp.full_like(unit, 1 / _LONGER), 0))[
        0
    ]
    prices = jnp.log1p(np.ptp(_RANGE) ** 2 / (2 * np.pi) * best.information) / 2 + 1
    price = (prices * forest.links[..., None] * (observed > 0)[:, None]).sum((0, 1))
    return Links(unit * jnp.exp(best.logs), best.logs, best.value.sum((0, 1)) - price)


def _factors(terms: Terms, tau: Array, sums: Array, count: Any) -> tuple[Array, Array]:
    """Return each leaf's log Z(τ₀ + c⟨T⟩) − log Z(τ₀), and its slopes in τ₀."""

    def fill(found: tuple[Array, Array], first: Any) -> tuple[Array, Array]:
        prior = rows_from(tau, first, _BLOCK)
        points = jnp.concatenate([prior + rows_from(sums, first, _BLOCK), prior])
        both = jax.vmap(jax.vmap(jax.value_and_grad(terms.log_z)))(points)
        return jax.tree.map(
            lambda old, x: with_rows(old, x[:_BLOCK] - x[_BLOCK:], first), found, both
        )

    return by_blocks(fill, (jnp.zeros_like(tau[..., 0]), jnp.zeros_like(tau)), _BLOCK, count)
