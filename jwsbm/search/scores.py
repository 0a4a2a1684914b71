"""What each vertex would add to the evidence in each of a few groups.

`by_table` costs O(m + K²): it reads each edge's score from a table of ⟨η⟩.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jwsbm._model.objective import of_attributes
from jwsbm._model.terms import FORBIDDEN, Model
from jwsbm.inference.operators import product
from jwsbm.search.constants import LEAST_ROOM
from jwsbm.search.graph import IN_RANGE, Graph, Labels, along_channels, by_blocks, pick, rows_from
from jwsbm.search.tables import Tables

Candidates = Int[Array, "n c"]
Scores = Float[Array, "n c"]


def by_table(
    graph: Graph, k: Any, tables: Tables, labels: Labels, candidates: Candidates
) -> Scores:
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
    outgoing, incoming = _absent(graph, k, tables)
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


def _absent(graph: Graph, k: Any, tables: Tables) -> Float[Array, "2 room outer"]:
    """Sum the slopes over all groups' pairs: for a source in each group, and for a target."""
    narrow, group = tables.by_pair.dtype, jnp.arange(graph.room, dtype=jnp.int32)
    lefts, rights = (part.astype(narrow) for part in graph.model.factors(tables.groups.T))

    def add_block(total: tuple[Array, Array], first: Any) -> tuple[Array, Array]:
        own = rows_from(group, first, LEAST_ROOM)
        slopes = jnp.moveaxis(pick(tables.by_pair, graph.place(own[:, None], group)), 2, 0)
        out = product(slopes, rights[..., None])[..., 0]
        into = product(rows_from(lefts, first, LEAST_ROOM, 1)[:, None], slopes)[:, 0]
        return jax.lax.dynamic_update_slice_in_dim(total[0], out, first, 1), total[1] + into

    return jnp.stack(by_blocks(add_block, (0 * lefts, 0 * lefts), LEAST_ROOM, k)).swapaxes(1, 2)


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
