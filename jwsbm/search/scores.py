"""What each vertex would add to the evidence in each of a few groups.

`by_table` costs O(m + K²): it reads each edge's score from a table of ⟨η⟩. `exactly` costs O(n K),
and serves small networks, where one vertex can hold a large part of a bundle.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jwsbm._model.objective import of_attributes, of_bundles, posteriors
from jwsbm._model.terms import FORBIDDEN, Model, places
from jwsbm.families.special import digamma
from jwsbm.inference.operators import product
from jwsbm.search.constants import BLOCK
from jwsbm.search.graph import IN_RANGE, Graph, Labels, along_channels, pick

Candidates = Int[Array, "n c"]
Scores = Float[Array, "n c"]


class Tables(NamedTuple):
    """The sums at some labels, with each bundle's evidence and its slopes in them.

    The slopes are for a vertex that joins the bundle, and then for one that is already in it.
    """

    bundles: Float[Array, "rows channels"]
    groups: Float[Array, "room columns"]
    evidence: Float[Array, " rows"]
    slopes: Float[Array, "rows 2 channels"]


def tables_of(graph: Graph, k: Any, bundles: Array, groups: Array) -> Tables:
    """Evaluate the bundles of the first k groups, a block at a time."""
    model = graph.model

    def fill(at: Any, done: tuple[Array, Array]) -> tuple[Array, ...]:
        sums = jax.lax.dynamic_slice_in_dim(bundles, at * BLOCK, BLOCK)
        r, s = jax.lax.dynamic_slice_in_dim(graph.bundles, at * BLOCK, BLOCK, 1)
        evidence, pull_back = jax.vjp(lambda sums: of_bundles(model, sums, r == s), sums)
        (eta,) = pull_back(jnp.ones_like(evidence))
        parts = evidence, (eta[:, None] + _left_out(model, sums, r == s)).astype(done[1].dtype)
        return tuple(
            jax.lax.dynamic_update_slice_in_dim(whole, part, at * BLOCK, 0)
            for whole, part in zip(done, parts, strict=True)
        )

    blank = (
        jnp.zeros_like(bundles[:, 0]),
        jnp.zeros((len(bundles), 2, model.channels), graph.seen.dtype),
    )
    blocks = -(-places(k, model.directed) // BLOCK)
    return Tables(bundles, groups, *jax.lax.fori_loop(0, blocks, fill, blank))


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
    slopes = tables.slopes[..., :listed].reshape(-1, listed)

    def add_slot(total: Array, slot: tuple[Array, Array]) -> tuple[Array, None]:
        rows = 2 * graph.place(own, pick(labels, slot[0])[:, None], way[:, None]) + inside
        return total + along_channels(slopes, rows, slot[1][:, None]), None

    each = jax.lax.scan(add_slot, jnp.zeros(own.shape, slopes.dtype), (graph.other, graph.seen))[0]
    scores = jax.ops.segment_sum(each, vertex, len(labels), indices_are_sorted=True, mode=IN_RANGE)
    if not model.outer:
        return scores
    # Non-edges come to one number for each group and direction.
    by_pair = tables.slopes[:, 0, model.channels - model.outer :]
    (left, right), (lefts, rights) = (
        (part.T.astype(scores.dtype) for part in model.factors(sums.T))
        for sums in (model.columns, tables.groups)
    )
    group = jnp.arange(graph.room, dtype=jnp.int32)
    outgoing = pick(by_pair, graph.place(group[:, None], group))
    incoming = outgoing.swapaxes(0, 1) if model.directed else outgoing
    loops = sum(pick(by_pair, graph.place(candidates, labels[:, None], way)) for way in (0, 1))
    pairs = left[:, None] * pick((outgoing * rights).sum(1), candidates)
    pairs += right[:, None] * pick((incoming * lefts).sum(1), candidates)
    return scores + (pairs - (left * right)[:, None] * loops).sum(2)


def profiles(graph: Graph, groups: Array, labels: Labels) -> Float[Array, "n ways room channels"]:
    """Return each vertex's sums to each group, itself left out."""
    model, shape = graph.model, (len(labels), graph.ways, graph.room)
    cells = (graph.row * graph.room + labels[graph.other]).ravel()
    seen = graph.seen.reshape(len(cells), -1).astype(groups.dtype)
    listed = jax.ops.segment_sum(seen, cells, shape[0] * shape[1] * shape[2]).reshape(*shape, -1)
    own = (labels[:, None] == jnp.arange(graph.room))[..., None]
    (left, right), (lefts, rights) = (
        [part.T for part in model.factors(sums.T)] for sums in (model.columns, groups)
    )
    out = left[:, None] * (rights - own * right[:, None])
    back = right[:, None] * (lefts - own * left[:, None])
    pairs = jnp.stack([out, back], 1) if model.directed else (out + back)[:, None]
    none = [(0, 0)] * 3
    return jnp.pad(listed, [*none, (0, model.channels - listed.shape[-1])]) + jnp.pad(
        pairs, [*none, (model.channels - model.outer, 0)]
    )


def for_every_group(graph: Graph, tables: Tables, profile: Array) -> Float[Array, "n room"]:
    """Score every group from the table, as if each vertex were new."""
    group, way = jnp.arange(graph.room), jnp.arange(graph.ways)[:, None]
    slopes = tables.slopes[:, 0][graph.place(group[:, None, None], group, way)]
    rows = profile.reshape(len(profile), -1).astype(slopes.dtype)
    return product(rows, slopes.reshape(graph.room, -1).T)


def exactly(
    graph: Graph, k: Any, tables: Tables, profile: Array, labels: Labels, candidates: Candidates
) -> Scores:
    """Score the candidates by the change in log Z. The first is each vertex's own group."""
    model, vertex = graph.model, jnp.arange(len(labels))[:, None, None]
    r, own, way = candidates[..., None], labels[:, None, None], jnp.arange(graph.ways)
    joining = (jnp.arange(candidates.shape[1]) > 0)[:, None]
    # What the vertex has in the bundle between a candidate and its own group
    shared = profile[vertex, graph.ways - 1 - way, r]

    def add_group(at: Any, total: Array) -> Array:
        # After the k groups comes that bundle once more, with the vertex in neither group.
        s = jnp.where(at < k, at, own)
        rows, sums = graph.place(r, s, way), profile[vertex, way, s]
        diagonal = r == s
        sums += (diagonal & model.directed)[..., None] * shared
        change = jnp.where(joining, at < k, -1)[..., None] * sums
        change -= (joining & (s == own))[..., None] * shared
        after = (tables.bundles[rows] + change).reshape(-1, model.channels)
        within = jnp.broadcast_to(diagonal, rows.shape).ravel()
        gain = of_bundles(model, after, within).reshape(rows.shape) - tables.evidence[rows]
        sign = jnp.where(at < k, jnp.where(joining, 1, -1), -1 * joining)
        return total + jnp.where(diagonal & (way > 0), 0, sign * gain).sum(2)

    return jax.lax.fori_loop(0, k + 1, add_group, jnp.zeros(candidates.shape, profile.dtype))


def of_vertices(
    model: Model, groups: Array, sides: Array, labels: Labels, candidates: Candidates
) -> Scores:
    """Return what does not come from the edges: the groups' sizes, known labels and attributes."""
    own = candidates == labels[:, None]
    known = jnp.minimum(candidates, model.log_prior.shape[1] - 1)
    scores = jnp.take_along_axis(model.log_prior, known, 1)
    if not model.equal_sizes:
        scores += jnp.log(jnp.maximum(groups[:, 0][candidates] + ~own, 1))
    if any(terms.over == "vertices" for terms in model.terms):
        without = groups[candidates] - own[..., None] * model.columns[:, None]
        both = jnp.stack([without + model.columns[:, None], without])
        joined, left = of_attributes(model, both.reshape(-1, both.shape[-1])).reshape(
            both.shape[:3]
        )
        scores += joined - left
    return jnp.where(sides[candidates] == model.sides[:, None], scores, FORBIDDEN)
