"""Exact scores, in O(n K), for small networks, where one vertex can hold much of a bundle."""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jwsbm._model.objective import of_bundles
from jwsbm._model.terms import FORBIDDEN, Model
from jwsbm.inference.operators import product
from jwsbm.search.constants import CHUNKS_AT_ONCE, VERTICES_AT_ONCE
from jwsbm.search.graph import Graph, Labels, by_blocks, pick, rows_from
from jwsbm.search.scores import Candidates, Scores
from jwsbm.search.tables import Tables

CANDIDATES = 3


def scored(graph: Graph, sides: Array, tables: Tables, labels: Labels) -> tuple[Candidates, Scores]:
    """Return each vertex's own group and the two others that the table likes best, with scores."""
    model, size, k = graph.model, VERTICES_AT_ONCE, jnp.sum(sides >= 0)
    group, way = jnp.arange(graph.room), jnp.arange(graph.ways)[:, None]
    slopes = jnp.concatenate(
        [tables.slopes[:, 0, : model.channels - model.outer], tables.by_pair], 1
    )
    slopes = pick(slopes, graph.place(group[:, None, None], group, way)).reshape(graph.room, -1)

    def add_block(found: tuple[Array, Array], first: Any) -> tuple[Array, ...]:
        own, names = rows_from(labels, first, size), ("columns", "sides", "log_prior")
        arrays: Any = {name: rows_from(getattr(model, name), first, size) for name in names}
        part, listed = replace(model, **arrays), _listed(graph, labels, first)
        profile = _with_pairs(part, listed, tables.groups, own)
        rough = product(profile.reshape(size, -1).astype(slopes.dtype), slopes.T)
        candidates = _likeliest(part, sides, rough, own)
        block = candidates, _exactly(graph, k, tables, profile, own, candidates)
        return tuple(
            jax.lax.dynamic_update_slice_in_dim(whole, rows, first, 0)
            for whole, rows in zip(found, block, strict=True)
        )

    staying = jnp.stack([labels] * CANDIDATES, 1)
    nothing = staying, jnp.zeros(staying.shape, tables.groups.dtype)
    return by_blocks(add_block, nothing, size, graph.used.vertices)


def _listed(graph: Graph, labels: Labels, first: Any) -> Float[Array, "n ways room listed"]:
    """Return the sums of a block of vertices' cells to each group."""
    rows, size, wide = VERTICES_AT_ONCE * graph.ways, CHUNKS_AT_ONCE, graph.model.columns.dtype
    bounds = first * graph.ways + jnp.array([0, rows], jnp.int32)
    start, stop = jnp.minimum((graph.row < bounds[:, None]).sum(1, jnp.int32), graph.used.chunks)

    def add_chunks(sums: Array, at: Any) -> Array:
        other, seen = (rows_from(array, at, size, 1) for array in (graph.other, graph.seen))
        cells = (rows_from(graph.row, at, size) - bounds[0]) * graph.room + pick(labels, other)
        # The first and the last block of chunks reach into other vertices, which are dropped.
        return sums.at[cells].add(seen.astype(wide), mode="drop", wrap_negative_indices=False)

    nothing = jnp.zeros((rows * graph.room, graph.seen.shape[-1]), wide)
    sums = graph.summed(by_blocks(add_chunks, nothing, size, stop, start))
    return sums.reshape(VERTICES_AT_ONCE, graph.ways, graph.room, -1)


def _with_pairs(
    model: Model, listed: Array, groups: Array, labels: Labels
) -> Float[Array, "n ways room channels"]:
    """Return each vertex's sums to each group in every channel, itself left out."""
    own = (labels[:, None] == jnp.arange(len(groups)))[..., None]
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


def _likeliest(model: Model, sides: Array, rough: Array, labels: Labels) -> Candidates:
    """Return each vertex's own group, and the others with the best rough scores."""
    group, known = jnp.arange(len(sides), dtype=jnp.int32), model.log_prior.astype(rough.dtype)
    rough += known[:, jnp.minimum(group, known.shape[1] - 1)]
    rough = jnp.where(sides == model.sides[:, None], rough, FORBIDDEN)
    chosen = [labels]
    for _ in range(CANDIDATES - 1):
        rough = jnp.where(group == chosen[-1][:, None], -jnp.inf, rough)
        chosen.append(rough.argmax(1).astype(jnp.int32))
    return jnp.stack(chosen, 1)


def _exactly(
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
