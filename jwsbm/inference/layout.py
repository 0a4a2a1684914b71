"""Channels laid out, on the host, as the operator and the links of a problem."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from scipy import sparse

from jwsbm._compiling import padded_size
from jwsbm._data.hosts import ALONE, Hosts, even_share
from jwsbm._data.layer import key_pairs, pair_keys
from jwsbm._model.existence import pair_weights
from jwsbm._model.terms import Channel, Model
from jwsbm.inference.operators import Dense, Sharded
from jwsbm.inference.problem import Links, Problem, ways
from jwsbm.inference.rows import Piece, by_rows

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

    def widened(self, tree: Any) -> Any:
        """Return arrays on the host with every real number in the wide type."""
        return jax.tree.map(lambda x: x.astype(self.wide) if x.dtype.kind == "f" else x, tree)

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


def pieces_of(channels: Sequence[Channel], directed: bool) -> Iterator[Piece]:
    """Yield the operator's cells, outgoing and then incoming. An undirected one is halved."""
    back, factor = (len(channels), 1.0) if directed else (0, 0.5)
    for at, (source, target, values) in enumerate(channels):
        yield Piece(source, at, target, values, factor)
    for at, (source, target, values) in enumerate(channels):
        yield Piece(target, back + at, source, values, factor)


def cells_of(xp: Any, pieces: Iterable[Piece], width: int, dtype: Any) -> tuple[Any, ...]:
    """Return the values, rows and columns of an operator with `width` rows for each vertex."""
    pieces = list(pieces)
    parts = (
        ([piece.values.astype(dtype) * piece.factor for piece in pieces], dtype),
        ([piece.vertex * width + piece.offset for piece in pieces], np.int32),
        ([piece.column for piece in pieces], np.int32),
    )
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
        [Piece(share.ravel(), 0, np.arange(share.size, dtype=np.int32), weights.ravel())]
        for share, weights in zip(
            *(np.split(x, placement.devices) for x in (ends, real)), strict=True
        )
    ]
    gather = by_rows(shares, n, 1, placement.narrow)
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
    log_prior = model.log_prior.astype(placement.narrow)
    return placement.put(replace(placement.widened(model), log_prior=log_prior))


def symmetrised(
    cells: Channel, n: int, placement: Placement, skew: bool, dense: bool | None
) -> Any:
    """Return the operator M + Mᵀ, or with `skew` M − Mᵀ, given the cells of M."""

    def pieces(share: Sequence[Channel]) -> list[Piece]:
        ((source, target, values),) = share
        return [Piece(source, 0, target, values), Piece(target, 0, source, values, 1.0 - 2 * skew)]

    return _laid_out([cells], pieces, n, 1, placement, dense)


def _operator(
    model: Model, channels: Sequence[Channel], placement: Placement, dense: bool | None
) -> Any:
    pieces = partial(pieces_of, directed=model.directed)
    return _laid_out(channels, pieces, model.n, ways(model) * len(channels), placement, dense)


def _laid_out(
    channels: Sequence[Channel],
    pieces: Callable[[Sequence[Channel]], Iterable[Piece]],
    n: int,
    width: int,
    placement: Placement,
    dense: bool | None,
) -> Any:
    """Return an operator with `width` rows for each vertex, in the form that is fastest."""
    if dense is None:
        cells = 2 * sum(len(channel.values) for channel in channels)
        dense = cells >= DENSE_ABOVE * width * n**2 or n <= 64
    if not channels or (dense and placement.mesh is None):
        values, *cell = cells_of(np, pieces(channels), width, placement.narrow)
        return placement.put(
            Dense(sparse.coo_array((values, tuple(cell)), (n * width, n)).toarray())
        )
    shares = [
        [cells.rows(even_share(len(cells.values), at, placement.shares)) for cells in channels]
        for at in range(placement.shares)
    ]
    shared = [list(pieces(share)) for share in shares]
    parts = by_rows(shared, n, width, placement.narrow, placement.hosts)
    if placement.mesh is None:
        return placement.put(jax.tree.map(lambda x: x[0], parts))
    return Sharded(placement.put(parts, split=0), placement.mesh)
