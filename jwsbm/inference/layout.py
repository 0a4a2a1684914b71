"""Channels laid out, on the host, as the operator and the links of a problem."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from scipy import sparse

from jwsbm._compiling import padded_size
from jwsbm._data.hosts import ALONE, Hosts
from jwsbm._data.layer import key_pairs, pair_keys
from jwsbm._model.existence import pair_weights
from jwsbm._model.terms import Channel, Model
from jwsbm.inference.operators import Compressed, Dense, Listed, Sharded, has_sparse_kernel
from jwsbm.inference.problem import Links, Problem, ways

DENSE_ABOVE = 0.06  # the share of filled cells from which a dense product is the faster
BLOCK = 1024  # links in a block of BP: K² numbers for each stay in the cache


class Placement(NamedTuple):
    """The number types, and the devices, of a problem, and the hosts that each have some edges."""

    narrow: Any = np.float32
    wide: Any = np.float64
    mesh: Mesh | None = None
    hosts: Hosts = ALONE

    @property
    def devices(self) -> int:
        """How many shares the edges are cut into."""
        return 1 if self.mesh is None else self.mesh.size

    @property
    def shares(self) -> int:
        """How many of those come from this host's edges."""
        return self.devices // self.hosts.count

    def put(self, tree: Any, split: int | None = None) -> Any:
        """Move arrays to the devices: whole to each, or split along the axis `split`.

        Of a split array, each of several hosts gives only its own devices' shares.
        """
        if self.mesh is None:
            return jax.device_put(tree)
        spec = (
            PartitionSpec()
            if split is None
            else PartitionSpec(*[None] * split, self.mesh.axis_names)
        )
        sharding = NamedSharding(self.mesh, spec)
        if split is not None and self.hosts.count > 1:
            return jax.tree.map(partial(jax.make_array_from_process_local_data, sharding), tree)
        return jax.tree.map(
            lambda x: jax.make_array_from_callback(
                np.shape(x), sharding, np.asarray(x).__getitem__
            ),
            tree,
        )


def cells_of(xp: Any, channels: Sequence[Channel], directed: bool, dtype: Any) -> tuple[Any, ...]:
    """Return the operator's values, rows and columns. An undirected cell is halved each way."""
    width = len(channels) * (2 if directed else 1)
    values, rows, columns = [], [], []
    for at, (source, target, value) in enumerate(channels):
        values += [value.astype(dtype) if directed else value.astype(dtype) / 2] * 2
        rows += [source * width + at, target * width + (len(channels) + at if directed else at)]
        columns += [target, source]
    parts = ((values, dtype), (rows, np.int32), (columns, np.int32))
    return tuple(xp.concatenate(part or [xp.zeros(0, kind)]) for part, kind in parts)


def for_vb(
    model: Model, channels: Sequence[Channel], placement: Placement, dense: bool | None = None
) -> Problem:
    """Lay a model out for variational Bayes."""
    listed, share = model.channels - model.outer, placement.hosts.share
    channels = [
        *channels[:listed],
        *(own.rows(share(len(own.values))) for own in channels[listed:]),
    ]
    return Problem(_placed(model, placement), _operator(model, channels, placement, dense))


def for_bp(
    model: Model, channels: Sequence[Channel], placement: Placement, dense: bool | None = None
) -> Problem:
    """Lay a model out for belief propagation: linked pairs leave the mean field for the links."""
    n, listed = model.n, model.channels - model.outer
    keys = link_keys(channels[:listed], n)
    low, high = key_pairs(keys, n)
    sources, targets = (np.r_[low, high], np.r_[high, low]) if model.directed else (low, high)
    on_links, unlinked = list(channels[:listed]), []
    for cells, left, right in zip(channels[listed:], *model.factors(model.columns.T), strict=True):
        counts = pair_weights(left, right, sources, targets, model.directed)
        linked = np.isin(pair_keys(cells.source, cells.target, n, False), keys)
        on_links.append(_joined(Channel(sources, targets, counts), cells, linked))
        unlinked.append(_joined(Channel(sources, targets, -counts), cells, ~linked))
    ends = _in_blocks(np.stack([low, high]), placement)
    real = _in_blocks(np.ones((2, len(keys)), placement.narrow), placement)
    shares = [
        (weights.ravel(), share.ravel(), np.arange(share.size, dtype=np.int32))
        for share, weights in zip(
            *(np.split(x, placement.devices) for x in (ends, real)), strict=True
        )
    ]
    gather = _sparse_parts(shares, (n, ends.size // placement.devices))
    values = link_values(model, keys, on_links, placement)
    links = Links(
        placement.put(ends, split=0), values, placement.put(gather, split=0), placement.mesh
    )
    return Problem(_placed(model, placement), _operator(model, unlinked, placement, dense), links)


def link_keys(channels: Sequence[Channel], n: int) -> np.ndarray:
    """Return the sorted keys of the unordered pairs that have a cell in any of the channels."""
    distinct = {id(channel.source): channel for channel in channels}.values()
    keys = np.sort(np.concatenate([pair_keys(c.source, c.target, n, False) for c in distinct]))
    return keys[np.diff(keys, prepend=-1) > 0]


def link_values(
    model: Model, keys: np.ndarray, channels: Sequence[Channel], placement: Placement
) -> Any:
    """Return channels whose cells all lie on links, in the layout of `Links.values`."""
    values = np.zeros((ways(model), len(channels), len(keys)), placement.narrow)
    for at, (source, target, value) in enumerate(channels):
        cell = np.searchsorted(keys, pair_keys(source, target, model.n, False))
        if model.directed:
            cell += len(keys) * (source > target)
        values[:, at] = np.bincount(cell, value, values[:, at].size).reshape(values[:, at].shape)
    flat = values.reshape(ways(model) * len(channels), len(keys))
    return placement.put(_in_blocks(flat, placement), split=0)


def _joined(whole: Channel, part: Channel, rows: np.ndarray) -> Channel:
    return Channel(*(np.r_[a, b[rows]] for a, b in zip(whole, part, strict=True)))


def _in_blocks(rows: np.ndarray, placement: Placement) -> np.ndarray:
    """Cut the last axis into padded blocks, as many for each device, and put them first."""
    share = padded_size(-(-rows.shape[1] // placement.devices))
    block = min(BLOCK, share)
    size = -(-share // block) * block * placement.devices
    padded = np.pad(rows, ((0, 0), (0, size - rows.shape[1])))
    return np.ascontiguousarray(padded.reshape(len(rows), -1, block).swapaxes(0, 1))


def _placed(model: Model, placement: Placement) -> Model:
    cast = jax.tree.map(lambda x: x.astype(placement.wide) if x.dtype.kind == "f" else x, model)
    return placement.put(replace(cast, log_prior=model.log_prior.astype(placement.narrow)))


def _operator(
    model: Model, channels: Sequence[Channel], placement: Placement, dense: bool | None
) -> Any:
    shape = (model.n * ways(model) * len(channels), model.n)
    values, rows, columns = cells_of(np, channels, model.directed, placement.narrow)
    if dense is None:
        dense = len(values) >= DENSE_ABOVE * shape[0] * shape[1] or model.n <= 64
    if not channels or (dense and placement.mesh is None):
        matrix = sparse.coo_array((values, (rows, columns)), shape).toarray()
        return placement.put(Dense(matrix))
    shares = zip(
        *(np.array_split(x, placement.shares) for x in (values, rows, columns)), strict=True
    )
    parts = _sparse_parts(list(shares), shape, placement.hosts)
    del values, rows, columns, shares
    if placement.mesh is None:
        return placement.put(jax.tree.map(lambda x: x[0], parts))
    return Sharded(placement.put(parts, split=0), placement.mesh)


def _sparse_parts(
    shares: list[Any], shape: tuple[int, int], hosts: Hosts = ALONE
) -> Listed | Compressed:
    """Return one sparse matrix for each share of cells, padded to one size and stacked."""
    size = padded_size(hosts.largest(max(len(values) for values, _, _ in shares)))
    values = np.zeros((len(shares), size), shares[0][0].dtype)
    column = np.zeros((len(shares), size), np.int32)
    starts = np.zeros((len(shares), shape[0] + 1), np.int32)
    for at, (value, *cell) in enumerate(shares):
        matrix = sparse.csr_array((value, tuple(cell)), shape)
        values[at, : matrix.nnz], column[at, : matrix.nnz] = matrix.data, matrix.indices
        starts[at] = matrix.indptr
    if jax.default_backend() == "cpu" and has_sparse_kernel():
        return Compressed(values, column, starts)  # type: ignore[arg-type]
    row = np.stack([np.searchsorted(one, np.arange(size), "right") - 1 for one in starts])
    return Listed(values, row.astype(np.int32), column, shape[0])  # type: ignore[arg-type]
