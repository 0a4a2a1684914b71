"""What each vertex would add to the evidence in each of a few groups.

`by_table` costs O(m + K²): it reads each edge's score from a table of ⟨η⟩.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jwsbm._model.objective import of_attributes, of_bundles, posteriors
from jwsbm._model.terms import FORBIDDEN, Model, places
from jwsbm.families.special import digamma
from jwsbm.search.graph import (
    IN_RANGE,
    Graph,
    Labels,
    Tally,
    along_channels,
    block_of,
    bundle_sums,
    pick,
)

Candidates = Int[Array, "n c"]
Scores = Float[Array, "n c"]


class Tables(NamedTuple):
    """The sums at some labels, with each bundle's evidence and its slopes in them.

    The `slopes` in the listed channels are for a vertex that joins the bundle, and then for one
    that is already in it. Those `by_pair` are for one that joins. `absent` sums them over the other
    groups' pairs: for a source in each group, and for a target.
    """

    bundles: Float[Array, "rows channels"]
    groups: Float[Array, "room columns"]
    evidence: Float[Array, " rows"]
    slopes: Float[Array, "rows 2 listed"]
    by_pair: Float[Array, "rows outer"]
    absent: Float[Array, "2 room outer"]


def tables_of(graph: Graph, k: Any, own: Tally) -> Tables:
    """Evaluate the bundles of the first k groups, a block at a time."""
    model, size, narrow = graph.model, block_of(graph.room), graph.seen.dtype
    (rows, listed), first = own.listed.shape, model.channels - model.outer
    lefts, rights = (part.T for part in model.factors(own.groups.T))

    def fill(at: Any, done: tuple[Array, ...]) -> tuple[Array, ...]:
        r, s = jax.lax.dynamic_slice_in_dim(graph.bundles, at * size, size, 1)
        block = own._replace(listed=jax.lax.dynamic_slice_in_dim(own.listed, at * size, size))
        sums = bundle_sums(model, block, r, s)
        evidence, pull_back = jax.vjp(lambda sums: of_bundles(model, sums, r == s), sums)
        slopes = pull_back(jnp.ones_like(evidence))[0][:, None] + _left_out(model, sums, r == s)
        by_pair = (
            slopes[:, 0, first:]
            * (at * size + jnp.arange(size) < places(k, model.directed))[:, None]
        )
        absent = done[-1].at[0, r].add(by_pair * rights[s]).at[1, s].add(by_pair * lefts[r])
        if not model.directed:
            by_turn = by_pair * (r != s)[:, None]
            absent = absent.at[0, s].add(by_turn * rights[r]).at[1, r].add(by_turn * lefts[s])
        parts = sums, evidence, slopes[..., :listed], by_pair
        return *(
            jax.lax.dynamic_update_slice_in_dim(whole, part.astype(whole.dtype), at * size, 0)
            for whole, part in zip(done, parts, strict=False)
        ), absent

    blank = (
        jnp.zeros((rows, model.channels), lefts.dtype),
        jnp.zeros(rows, lefts.dtype),
        jnp.zeros((rows, 2, listed), narrow),
        jnp.zeros((rows, model.outer), narrow),
        jnp.zeros((2, *lefts.shape), lefts.dtype),
    )
    bundles, *rest = jax.lax.fori_loop(0, -(-places(k, model.directed) // size), fill, blank)
    return Tables(bundles, own.groups, *rest)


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


def by_table(graph: Graph, tables: Tables, labels: Labels, candidates: Candidates) -> Scores:
    """Score the candidates, of which the first is each vertex's own group."""
    model, listed = graph.model, graph.seen.shape[-1]
    vertex, way = jnp.divmod(graph.row, graph.ways)
    own, inside = pick(candidates, vertex), jnp.arange(candidates.shape[1]) == 0
    slopes = tables.slopes.reshape(-1, listed)

    def add_slot(total: Array, slot: tuple[Array, Array]) -> tuple[Array, None]:
        rows = 2 * graph.place(own, pick(labels, slot[0])[:, None], way[:, None]) + inside
        return total + along_channels(slopes, rows, slot[1][:, None]), None

    each = jax.lax.scan(add_slot, jnp.zeros(own.shape, slopes.dtype), (graph.other, graph.seen))[0]
    scores = jax.ops.segment_sum(each, vertex, len(labels), indices_are_sorted=True, mode=IN_RANGE)
    scores = graph.summed(scores)
    if not model.outer:
        return scores
    # Non-edges come to one number for each group and direction.
    left, right = (part.T.astype(scores.dtype)[:, None] for part in model.factors(model.columns.T))
    outgoing, incoming = tables.absent.astype(scores.dtype)
    loops = sum(
        along_channels(tables.by_pair, graph.place(candidates, labels[:, None], way), left * right)
        for way in (0, 1)
    )
    return (
        scores
        + along_channels(outgoing, candidates, left)
        + along_channels(incoming, candidates, right)
        - loops
    )


def of_vertices(
    model: Model, groups: Array, sides: Array, labels: Labels, candidates: Candidates, narrow: Any
) -> Scores:
    """Return what does not come from the edges: the groups' sizes, known labels and attributes."""
    own = candidates == labels[:, None]
    known = jnp.minimum(candidates, model.log_prior.shape[1] - 1)
    scores = (
        jnp.take_along_axis(model.log_prior, known, 1)
        if model.log_prior.shape[1] > 1
        else model.log_prior
    )
    scores = scores.astype(narrow)
    if not model.equal_sizes:
        logs = jnp.log(jnp.maximum(groups[:, :1] + jnp.arange(2), 1))
        scores += pick(logs.ravel().astype(narrow), 2 * candidates + ~own)
    if any(terms.over == "vertices" for terms in model.terms):
        without = groups[candidates] - own[..., None] * model.columns[:, None]
        both = jnp.stack([without + model.columns[:, None], without])
        joined, left = of_attributes(model, both.reshape(-1, both.shape[-1])).reshape(
            both.shape[:3]
        )
        scores += (joined - left).astype(narrow)
    return jnp.where(pick(sides, candidates) == model.sides[:, None], scores, FORBIDDEN)
