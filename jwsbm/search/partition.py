"""Hard labels, and the evidence for them."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jwsbm._blocks import IN_RANGE, added, by_blocks, pick, rows_from, with_rows
from jwsbm._model.objective import of_bundles, of_groups
from jwsbm._model.terms import PADDING, Model, Table, block_of, groups_of, place, places


class Partition(NamedTuple):
    """Each vertex's group, among groups that have room for more.

    Attributes:
        labels, second: Each vertex's group, and the best other one that it was last offered.
        sides: Each group's side, and −1 beyond the last group.
    """

    labels: Any
    second: Any
    sides: Any

    @property
    def k(self) -> Any:
        """The number of groups."""
        return (self.sides >= 0).sum(dtype=np.int32)

    @property
    def shape(self) -> Any:
        """The number of groups on each side."""
        return (self.sides == np.arange(2)[:, None]).sum(1, dtype=np.int32)


def by_bundle(model: Model, table: Table) -> Float[Array, " rows"]:
    """Return each bundle's part of the evidence."""
    size = block_of(len(table.groups))

    def fill(values: Array, first: Any) -> Array:
        sums, within = rows_from(table.bundles, first, size), rows_from(table.within, first, size)
        return with_rows(values, of_bundles(model, sums, within), first)

    return by_blocks(fill, jnp.zeros_like(table.bundles[:, 0]), size, table.used)


def evidence_of(model: Model, partition: Partition, table: Table, bundles: Array) -> Array:
    """Return log p(network, labels), given `by_bundle`; −∞ if it is not finite."""
    total = bundles.sum() + of_groups(model, table.groups.T, partition.sides)
    if model.named:
        total += model.log_prior_at(partition.labels[:, None]).sum()
    return jnp.where(jnp.isfinite(total), total, -jnp.inf)


def relabelled(
    partition: Partition, into: Int[Array, " room"]
) -> tuple[Partition, Int[Array, " room"]]:
    """Make each group r part of the group `into[r]`. Also return each group's new number."""
    stays = (into == jnp.arange(len(into))) & (partition.sides >= 0)
    new = pick(jnp.maximum(stays.cumsum(dtype=jnp.int32) - 1, 0), into)
    sides = jnp.full_like(new, PADDING).at[new].max(jnp.where(stays, partition.sides, PADDING))
    return Partition(pick(new, partition.labels), pick(new, partition.second), sides), new


def joined(
    directed: bool, partition: Partition, table: Table, into: Int[Array, " room"]
) -> tuple[Partition, Table, Int[Array, " room"]]:
    """Return `relabelled`, with the table of the new groups between its two results."""
    (fewer, new), room, size = relabelled(partition, into), len(into), block_of(len(into))

    def add_block(bundles: Array, first: Any) -> Array:
        rows = jnp.minimum(first + jnp.arange(size, dtype=jnp.int32), table.used - 1)
        r, s = (pick(new, groups) for groups in groups_of(rows, directed))
        return added(bundles, place(r, s, directed), rows_from(table.bundles, first, size))

    bundles = by_blocks(add_block, jnp.zeros_like(table.bundles), size, table.used)
    groups = jax.ops.segment_sum(table.groups, new, room, mode=IN_RANGE)
    return fewer, Table(bundles, table.within, places(fewer.k, directed), groups), new
