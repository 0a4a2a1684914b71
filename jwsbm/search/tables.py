"""Each bundle's ⟨η⟩ at some labels, in the tables from which a sweep reads its scores."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jwsbm._model.objective import of_bundles, posteriors
from jwsbm._model.terms import Model, places
from jwsbm.families.special import digamma
from jwsbm.search.constants import ROWS_A_CELL
from jwsbm.search.graph import (
    IN_RANGE,
    Graph,
    Labels,
    Tally,
    block_of,
    bundle_sums,
    by_blocks,
    over_channels,
    pick,
    rows_from,
)


class Tables(NamedTuple):
    """The sums at some labels, with each bundle's evidence and its slopes in them.

    The `slopes` in the listed channels are for a vertex that joins the bundle, and then for one
    that is already in it. Those `by_pair` are for one that joins. Only a small network's
    tables have every bundle's sums and evidence.
    """

    bundles: Float[Array, "rows channels"]
    groups: Float[Array, "room columns"]
    evidence: Float[Array, " rows"]
    slopes: Float[Array, "rows 2 listed"]
    by_pair: Float[Array, "rows outer"]


def tables_of(graph: Graph, k: Any, labels: Labels, own: Tally) -> Tables:
    """Evaluate the bundles of the first k groups, a block at a time.

    Where there are far more bundles than cells, all are taken for empty, and the others put right.
    """
    model, size, narrow = graph.model, block_of(graph.room), graph.seen.dtype
    (rows, listed), first = own.listed.shape, model.channels - model.outer
    sparse = not graph.is_small and graph.mesh is None and rows > ROWS_A_CELL * len(graph.values)

    def parts(sums: Array, evidence: Array, slopes: Array) -> tuple[Array, ...]:
        return (
            sums,
            evidence,
            slopes[..., :listed].astype(narrow),
            slopes[:, 0, first:].astype(narrow),
        )

    def fill(tables: tuple[Array, ...], at: Any) -> tuple[Array, ...]:
        r, s = rows_from(graph.bundles, at, size, 1)
        sums = bundle_sums(model, own._replace(listed=rows_from(own.listed, at, size)), r, s)
        found = (sums[:, 0], _of_empty(model, sums)) if sparse else _of_any(model, sums, r == s)
        return tuple(
            jax.lax.dynamic_update_slice_in_dim(whole, part, at, 0)
            for whole, part in zip(tables, parts(sums, *found), strict=True)
        )

    def put_right(tables: tuple[Array, ...], at: Any) -> tuple[Array, ...]:
        r, s = rows_from(filled, at, size, 1)
        row = graph.place(r, s)
        sums = bundle_sums(model, own._replace(listed=pick(own.listed, row)), r, s)
        return tuple(
            whole.at[row].set(part, mode=IN_RANGE)
            for whole, part in zip(tables, parts(sums, *_of_any(model, sums, r == s)), strict=True)
        )

    blank = jnp.zeros((rows, model.channels), own.groups.dtype)
    tables = parts(blank, blank[:, 0], jnp.stack([blank] * 2, 1))
    tables = by_blocks(fill, tables, size, places(k, model.directed))
    if sparse:
        within = jnp.stack([jnp.arange(graph.room, dtype=labels.dtype)] * 2)
        filled = jnp.hstack([within, pick(labels, graph.ends)])
        filled = jnp.pad(filled, ((0, 0), (0, -filled.shape[1] % size)))
        tables = by_blocks(put_right, tables, size, graph.room + graph.used.cells)
    return Tables(tables[0], own.groups, *tables[1:])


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
        gradient = jax.vmap(jax.vmap(jax.grad(terms.log_partition)), ((None, 0),))
        (edges, prior), c = terms.prior[:, 0].T, terms.coefficient
        by_edges, by_pairs = gradient((edges, prior + c * sums[:, terms.index[:, 1]]))
        by_edges -= gradient((edges, prior[None]))[0]
        for rows, own in zip(terms.index.T, (by_edges, by_pairs), strict=True):
            slopes += over_channels((c * own)[:, None] * (rows == channel[:, None]))[:, None]
    return jnp.broadcast_to(slopes, (len(sums), *slopes.shape[1:]))


def _left_out(model: Model, sums: Array, within: Array) -> Array:
    """Return what turns ⟨η⟩ into an edge's predictive score, from outside and inside its bundle.

    ⟨η⟩ was fitted to the edges that are there, so it would hold a vertex in its sparse bundles and
    bar it from empty ones. Both priors on edges hold Γ(edges), whose slope ψ is replaced by the
    log of the other edges. A weight gains or loses half a nat for each parameter, shared out.
    """
    out = jnp.zeros((len(sums), 2, model.channels), sums.dtype)
    for terms in (terms for terms in model.terms if terms.over != "vertices"):
        tau, c = posteriors(terms, sums, within), terms.coefficient
        prior = posteriors(terms, 0 * sums, within)
        if terms.over == "pairs":
            edges = tau[..., 0]
            others = jnp.stack([edges, jnp.maximum(edges - c, prior[..., 0])], 1)
            change = c * (jnp.log(others) - digamma(edges)[:, None])
        else:
            # The last statistic of nearly every family counts its observations.
            worth = jnp.maximum(prior[..., -1] / terms.scale[:, -1], 1) + c * sums[:, terms.counter]
            half = c * c * (terms.index.shape[1] - 1) / (2 * worth)
            change = jnp.stack([half, -half], 1)
        counted = terms.counter[:, None] == jnp.arange(model.channels)
        out += (change[..., None] * counted).sum(2)
    return out
