"""Each bundle's ⟨η⟩ at some labels, in the tables from which a sweep reads its scores."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jwsbm._blocks import IN_RANGE, by_blocks, over_channels, pick, rows_from, with_rows
from jwsbm._model.objective import of_bundles, priors_of
from jwsbm._model.terms import Model, Table, block_of
from jwsbm.families.special import digamma
from jwsbm.search.graph import Graph, Labels

_ROWS_A_CELL = 2  # of a table, above which a pass over the cells costs less than the empty bundles


class Slopes(NamedTuple):
    """The slopes of each bundle's evidence in its sums.

    Attributes:
        listed: In the listed channels: for a vertex that joins the bundle, and one that is in it.
        by_pair: In the counts of pairs, for a vertex that joins.
        evidence: The bundle's evidence itself. Only a small network has it for every bundle.
    """

    listed: Float[Array, "rows 2 listed"]
    by_pair: Float[Array, "rows outer"]
    evidence: Float[Array, " rows"]


def slopes_of(graph: Graph, labels: Labels, table: Table) -> Slopes:
    """Evaluate the bundles that are in use, a block at a time.

    Where there are far more bundles than cells, all are taken for empty, and the others put right.
    """
    model, room, narrow = graph.model, len(table.groups), graph.seen.dtype
    size, many = block_of(room), len(table.bundles) > _ROWS_A_CELL * len(graph.values)
    sparse = many and not graph.is_small and graph.mesh is None

    def parts(evidence: Array, slopes: Array) -> Slopes:
        listed, by_pair = (
            slopes[..., : len(graph.values.T)],
            slopes[:, 0, model.channels - model.outer :],
        )
        return Slopes(listed.astype(narrow), by_pair.astype(narrow), evidence)

    def fill(found: Slopes, first: Any) -> Slopes:
        sums, within = rows_from(table.bundles, first, size), rows_from(table.within, first, size)
        block = (sums[:, 0], _of_empty(model, sums)) if sparse else _of_any(model, sums, within)
        return jax.tree.map(lambda old, new: with_rows(old, new, first), found, parts(*block))

    def put_right(found: Slopes, first: Any) -> Slopes:
        rows = graph.place(*rows_from(filled, first, size, 1))
        block = parts(*_of_any(model, pick(table.bundles, rows), pick(table.within, rows)))
        return jax.tree.map(lambda old, new: old.at[rows].set(new, mode=IN_RANGE), found, block)

    blank = jnp.zeros_like(table.bundles)
    found = by_blocks(fill, parts(blank[:, 0], jnp.stack([blank] * 2, 1)), size, table.used)
    if not sparse:
        return found
    diagonal = jnp.stack([jnp.arange(room, dtype=labels.dtype)] * 2)
    filled = jnp.hstack([diagonal, pick(labels, graph.ends)])
    filled = jnp.pad(filled, ((0, 0), (0, -filled.shape[1] % size)))
    return by_blocks(put_right, found, size, room + graph.used.cells)


def _of_any(model: Model, sums: Array, within: Array) -> tuple[Array, Array]:
    """Return some bundles' evidence, and their slopes in every channel."""
    evidence, pull_back = jax.vjp(lambda sums: of_bundles(model, sums, within), sums)
    slopes = pull_back(jnp.ones_like(evidence))[0]
    return evidence, slopes[:, None] + _left_out(model, sums, within)


def _of_empty(model: Model, sums: Array) -> Array:
    """Return the slopes of bundles between groups, had they no cell. They differ by their pairs."""
    channel = jnp.arange(model.channels)
    slopes = _of_any(model, jnp.zeros_like(sums[:1]), jnp.zeros(1, bool))[1]
    slopes = jnp.where(channel < model.channels - model.outer, slopes, 0)
    for terms in (terms for terms in model.terms if terms.over == "pairs"):
        # The edges are not mapped over the bundles, so what depends on them alone is done once.
        gradient = jax.vmap(jax.vmap(jax.grad(terms.log_z)), ((None, 0),))
        (edges, prior), c = terms.prior[:, 0].T, terms.coefficient
        pairs = terms.repeats(np.zeros(1, bool)) * c * sums[:, terms.index[:, 1]]
        by_edges, by_pairs = gradient((edges, prior + pairs))
        by_edges -= gradient((edges, prior[None]))[0]
        for rows, slope in zip(terms.index.T, (by_edges, by_pairs), strict=True):
            slopes += over_channels((c * slope)[:, None] * (rows == channel[:, None]))[:, None]
    return jnp.broadcast_to(slopes, (len(sums), *slopes.shape[1:]))


def _left_out(model: Model, sums: Array, within: Array) -> Array:
    """Return what turns ⟨η⟩ into an edge's predictive score, from outside and inside its bundle.

    ⟨η⟩ was fitted to the edges that are there, so it would hold a vertex in its sparse bundles and
    bar it from empty ones. Both priors on edges hold Γ(edges), whose slope ψ is replaced by the
    log of the other edges. A weight gains or loses half a nat for each parameter, shared out.
    """
    out = jnp.zeros((len(sums), 2, model.channels), sums.dtype)
    for terms in model.bundle_terms:
        prior, c = priors_of(terms, within), terms.coefficient
        each = c * terms.repeats(within)  # what one edge adds to the count in τ
        if terms.over == "pairs":
            edges = prior[..., 0] + each * sums[:, terms.index[:, 0]]
            others = jnp.stack([edges, jnp.maximum(edges - each, prior[..., 0])], 1)
            change = c * (jnp.log(others) - digamma(edges)[:, None])
        else:
            # A statistic that is the same for every weight counts what the prior is worth.
            counting = terms.scale * (terms.index == terms.counter[:, None])
            worth = (prior * counting).sum(-1) / jnp.maximum((counting**2).sum(-1), 1e-30)
            worth = jnp.maximum(worth, 1) + each * sums[:, terms.counter]
            half = c * each * (terms.index.shape[1] - 1) / (2 * worth)
            change = jnp.stack([half, -half], 1)
        counted = terms.counter[:, None] == jnp.arange(model.channels)
        out += (change[..., None] * counted).sum(2)
    return out
