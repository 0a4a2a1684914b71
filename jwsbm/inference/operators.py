"""The edge pass: one matrix product, in a dense, a sparse and a sharded form."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
from jax.sharding import Mesh, PartitionSpec
from jaxtyping import Array, Float, Int

from jwsbm._model.terms import static


def product(a: Array, b: Array) -> Array:
    """Multiply at full precision; accelerators would round float32 to fewer bits."""
    return jnp.matmul(a, b, precision="highest")


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Dense:
    """Every cell stored."""

    values: Float[Array, "rows columns"]

    def __call__(self, x: Float[Array, "columns k"]) -> Float[Array, "rows k"]:
        return product(self.values, x)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Listed:
    """Cells in any order, summed by `segment_sum`. It can be built under a trace."""

    values: Float[Array, " cells"]
    row: Int[Array, " cells"]
    column: Int[Array, " cells"]
    rows: int = static()

    def __call__(self, x: Float[Array, "columns k"]) -> Float[Array, "rows k"]:
        return jax.ops.segment_sum(self.values[:, None] * x[self.column], self.row, self.rows)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Compressed:
    """Cells by row (CSR), for XLA's sparse CPU kernel. Vmapped lanes share one product."""

    values: Float[Array, " cells"]
    column: Int[Array, " cells"]
    starts: Int[Array, " rows_and_one"]

    def __call__(self, x: Float[Array, "columns k"]) -> Float[Array, "rows k"]:
        return _compressed_product(self, x)

    def listed(self) -> Listed:
        """Return the same matrix in the form that JAX can differentiate and batch freely."""
        row = jnp.searchsorted(self.starts, jnp.arange(len(self.values)), side="right") - 1
        return Listed(self.values, row, self.column, len(self.starts) - 1)


@jax.custom_batching.custom_vmap
def _folded_product(matrix: Compressed, x: Array) -> Array:
    from jax.experimental.sparse import BCSR

    shape = (len(matrix.starts) - 1, len(x))
    return BCSR((matrix.values, matrix.column, matrix.starts), shape=shape) @ x


@_folded_product.def_vmap
def _fold_lanes(lanes: int, batched: Any, matrix: Compressed, x: Array) -> tuple[Array, bool]:
    if any(jax.tree.leaves(batched[0])):
        axes = jax.tree.map(lambda flag: 0 if flag else None, tuple(batched))
        return jax.vmap(lambda one, y: one.listed()(y), axes)(matrix, x), True
    wide = _folded_product(matrix, jnp.moveaxis(x, 0, 1).reshape(x.shape[1], -1))
    return jnp.moveaxis(wide.reshape(len(wide), lanes, -1), 1, 0), True


@jax.custom_vjp
def _compressed_product(matrix: Compressed, x: Array) -> Array:
    return _folded_product(matrix, x)


_compressed_product.defvjp(
    lambda matrix, x: (_folded_product(matrix, x), (matrix, x)),
    lambda saved, slope: jax.vjp(lambda matrix, x: matrix.listed()(x), *saved)[1](slope),
)


@cache
def has_sparse_kernel() -> bool:
    """Whether this JAX still has the experimental module that `Compressed` needs."""
    try:
        from jax.experimental.sparse import BCSR  # noqa: F401
    except ImportError:
        return False
    return True


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Sharded:
    """A sum of matrices, one on each device, stacked along a leading axis."""

    parts: Listed | Compressed
    mesh: Mesh = static()

    def __call__(self, x: Float[Array, "columns k"]) -> Float[Array, "rows k"]:
        return on_devices(self.mesh, _apply_share)(self.parts, x)[1]


def _apply_share(part: Any, x: Array) -> tuple[None, Array]:
    return None, own_part(part)(x)


def own_part(parts: Any) -> Any:
    """Drop the leading device axis of one device's share."""
    return jax.tree.map(lambda leaf: leaf[0], parts)


def on_devices(mesh: Mesh | None, work: Callable[[Any, Any], tuple[Any, Any]]) -> Any:
    """Run `work(share, common) -> (share, addend)` on each device, and sum the addends."""
    if mesh is None:
        return work

    def summed(share: Any, common: Any) -> tuple[Any, Any]:
        share, addend = work(share, common)
        return share, jax.lax.psum(addend, mesh.axis_names)

    specs = (PartitionSpec(mesh.axis_names), PartitionSpec())
    return jax.shard_map(summed, mesh=mesh, in_specs=specs, out_specs=specs, check_vma=False)


Operator = Dense | Listed | Compressed | Sharded
