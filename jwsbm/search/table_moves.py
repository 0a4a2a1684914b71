"""What each vertex would add to the evidence in each of a few groups, in O(m + K²).

Each edge's score is read from a table of ⟨η⟩.
"""

from math import gcd
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jwsbm._blocks import IN_RANGE, by_blocks, over_channels, pick, rows_from, with_rows
from jwsbm._model.objective import of_attributes
from jwsbm._model.terms import FORBIDDEN, LEAST_ROOM, Model, Table
from jwsbm.inference.operators import product
from jwsbm.search.graph import Graph
from jwsbm.search.partition import Partition
from jwsbm.search.tables import Slopes

Candidates = Int[Array, "n c"]
Scores = Float[Array, "n c"]


def scored(
    graph: Graph, partition: Partition, table: Table, slopes: Slopes, candidates: Candidates
) -> Scores:
    """Score the candidates, of which the first is each vertex's own group."""
    model, labels = graph.model, partition.labels
    vertex, way = jnp.divmod(graph.row, graph.ways)
    groups, inside = pick(candidates, vertex), jnp.arange(candidates.shape[1]) == 0
    listed = slopes.listed.reshape(-1, graph.seen.shape[-1])

    def add_slot(total: Array, slot: tuple[Array, Array]) -> tuple[Array, None]:
        rows = 2 * graph.place(groups, pick(labels, slot[0])[:, None], way[:, None]) + inside
        return total + _along_channels(listed, rows, slot[1][:, None]), None

    nothing = jnp.zeros(groups.shape, listed.dtype)
    each = jax.lax.scan(add_slot, nothing, (graph.other, graph.seen))[0]
    scores = jax.ops.segment_sum(each, vertex, len(labels), indices_are_sorted=True, mode=IN_RANGE)
    scores = graph.summed(scores)
    if not model.outer:
        return scores
    # Non-edges come to one number for each group and direction.
    left, right = (part.T.astype(scores.dtype)[:, None] for part in model.factors(model.columns.T))
    outgoing, incoming = _absent(graph, partition.k, table, slopes)
    loops = sum(
        _along_channels(slopes.by_pair, graph.place(candidates, labels[:, None], way), left * right)
        for way in (0, 1)
    )
    return (
        scores
        + _along_channels(outgoing, candidates, left)
        + _along_channels(incoming, candidates, right)
        - loops
    )


def _along_channels(table: Array, rows: Array, values: Array) -> Array:
    """Return Σ_c table[rows, c] values[..., c]."""
    return over_channels(pick(table, rows) * values)


def _absent(graph: Graph, k: Any, table: Table, slopes: Slopes) -> Float[Array, "2 room outer"]:
    """Sum the slopes over all groups' pairs: for a source in each group, and for a target."""
    group, size = jnp.arange(len(table.groups), dtype=jnp.int32), gcd(len(table.groups), LEAST_ROOM)
    lefts, rights = graph.model.factors(table.groups.T.astype(slopes.by_pair.dtype))

    def add_block(total: tuple[Array, Array], first: Any) -> tuple[Array, Array]:
        rows = graph.place(rows_from(group, first, size)[:, None], group)
        by_pair = jnp.moveaxis(pick(slopes.by_pair, rows), 2, 0)
        out = product(by_pair, rights[..., None])[..., 0]
        into = product(rows_from(lefts, first, size, 1)[:, None], by_pair)[:, 0]
        return with_rows(total[0], out, first, 1), total[1] + into

    return jnp.stack(by_blocks(add_block, (0 * lefts, 0 * lefts), size, k)).swapaxes(1, 2)


def of_vertices(
    model: Model, partition: Partition, table: Table, candidates: Candidates, narrow: Any
) -> Scores:
    """Return what does not come from the edges: the groups' sizes, known labels and attributes."""
    groups, labels, sides = table.groups, partition.labels, partition.sides
    is_own = candidates == labels[:, None]
    scores = (model.log_prior_at(candidates) if model.named else model.log_prior).astype(narrow)
    if not model.equal_sizes:
        logs = jnp.log(jnp.maximum(groups[:, :1] + jnp.arange(2), 1))
        scores += pick(logs.ravel().astype(narrow), 2 * candidates + ~is_own)
    if any(terms.over == "vertices" for terms in model.terms):
        without = groups[candidates] - is_own[..., None] * model.columns[:, None]
        both = jnp.stack([without + model.columns[:, None], without])
        joined, left = of_attributes(model, both.reshape(-1, both.shape[-1])).reshape(
            both.shape[:3]
        )
        scores += (joined - left).astype(narrow)
    return jnp.where(pick(sides, candidates) == model.sides[:, None], scores, FORBIDDEN)
