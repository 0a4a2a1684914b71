"""Exact scores, in O(n K), for small networks, where one vertex can hold much of a bundle."""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jwsbm._blocks import by_blocks, pick, rows_from, with_rows
from jwsbm._model.objective import of_bundles
from jwsbm._model.terms import FORBIDDEN, Model, Table
from jwsbm.inference.operators import product
from jwsbm.search.graph import CHUNKS_AT_ONCE, VERTICES_AT_ONCE, Graph, Labels
from jwsbm.search.partition import Partition
from jwsbm.search.table_moves import Candidates, Scores
from jwsbm.search.tables import Slopes

CANDIDATES = 3


def scored(
    graph: Graph, partition: Partition, table: Table, slopes: Slopes
) -> tuple[Candidates, Scores]:
    """Return each vertex's own group and the two others that ⟨η⟩ likes best, with their scores."""
    model, size, room = graph.model, VERTICES_AT_ONCE, len(partition.sides)
    group, way = jnp.arange(room), jnp.arange(graph.ways)[:, None]
    eta = jnp.hstack([slopes.listed[:, 0, : model.channels - model.outer], slopes.by_pair])
    eta = pick(eta, graph.place(group[:, None, None], group, way)).reshape(room, -1)

    def add_block(found: tuple[Array, Array], first: Any) -> tuple[Array, Array]:
        labels, names = rows_from(partition.labels, first, size), ("columns", "sides", "log_prior")
        arrays: Any = {name: rows_from(getattr(model, name), first, size) for name in names}
        part = replace(model, **arrays)
        profile = _with_pairs(part, _listed(graph, partition, first), table.groups, labels)
        rough = product(profile.reshape(size, -1).astype(eta.dtype), eta.T)
        candidates = _likeliest(part, partition.sides, rough, labels)
        scores = _exactly(graph, partition.k, table.bundles, slopes.evidence, profile, candidates)
        return with_rows(found[0], candidates, first), with_rows(found[1], scores, first)

    staying = jnp.stack([partition.labels] * CANDIDATES, 1)
    nothing = staying, jnp.zeros(staying.shape, table.groups.dtype)
    return by_blocks(add_block, nothing, size, graph.used.vertices)


def _listed(graph: Graph, partition: Partition, first: Any) -> Float[Array, "n ways room listed"]:
    """Return the sums of a block of vertices' cells to each group."""
    rows, size, wide = VERTICES_AT_ONCE * graph.ways, CHUNKS_AT_ONCE, graph.model.columns.dtype
    room, bounds = len(partition.sides), first * graph.ways + jnp.array([0, rows], jnp.int32)
    start, stop = jnp.minimum((graph.row < bounds[:, None]).sum(1, jnp.int32), graph.used.chunks)

    def add_chunks(sums: Array, at: Any) -> Array:
        other, seen = (rows_from(array, at, size, 1) for array in (graph.other, graph.seen))
        cells = (rows_from(graph.row, at, size) - bounds[0]) * room + pick(partition.labels, other)
        # The first and the last block of chunks reach into other vertices, which are dropped.
        return sums.at[cells].add(seen.astype(wide), mode="drop", wrap_negative_indices=False)

    nothing = jnp.zeros((rows * room, graph.seen.shape[-1]), wide)
    sums = graph.summed(by_blocks(add_chunks, nothing, size, stop, start))
    return sums.reshape(VERTICES_AT_ONCE, graph.ways, room, -1)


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
    graph: Graph, k: Any, bundles: Array, evidence: Array, profile: Array, candidates: Candidates
) -> Scores:
    """Score the candidates by the change in log Z. The first is each vertex's own group."""
    model, vertex = graph.model, jnp.arange(len(candidates))[:, None, None]
    r, own, way = candidates[..., None], candidates[:, :1, None], jnp.arange(graph.ways)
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
        after = (pick(bundles, rows) + change).reshape(-1, model.channels)
        within = jnp.broadcast_to(diagonal, rows.shape).ravel()
        gain = of_bundles(model, after, within).reshape(rows.shape) - pick(evidence, rows)
        sign = jnp.where(at < k, jnp.where(joining, 1, -1), -1 * joining)
        return total + jnp.where(diagonal & (way > 0), 0, sign * gain).sum(2)

    return jax.lax.fori_loop(0, k + 1, add_group, jnp.zeros(candidates.shape, profile.dtype))
