"""Bytes from every process of `jax.distributed` to every other, through JAX's own collective."""

from collections.abc import Callable
from functools import cache

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

# Bytes for each peer in one exchange. Each size compiles once, and the last bounds the buffers.
_BLOCKS = 1 << 9, 1 << 15, 1 << 20
_HEAD = 24  # a parcel's length, the longest that its sender has, and a flag


def passed(parcels: list[bytes], flag: bool) -> tuple[list[bytes], np.ndarray]:
    """Send each process its parcel. Return those that arrive, and their senders' flags."""
    own = max(map(len, parcels))
    heads = [np.array([len(parcel), own, flag], "<i8").tobytes() for parcel in parcels]
    done = _BLOCKS[0] - _HEAD
    first = _exchanged([a + b[:done] for a, b in zip(heads, parcels, strict=True)], _BLOCKS[0])
    lengths, longest, flags = first[:, :_HEAD].copy().view("<i8").T
    pieces = [[row[_HEAD:][:length]] for row, length in zip(first, lengths, strict=True)]
    while (left := longest.max() - done) > 0:
        size = next((size for size in _BLOCKS if size >= left), _BLOCKS[-1])
        rows = _exchanged([parcel[done : done + size] for parcel in parcels], size)
        for so_far, row, length in zip(pieces, rows, lengths, strict=True):
            so_far.append(row[: max(length - done, 0)].copy())
        done += size
    return [b"".join(pieces.pop(0)) for _ in parcels], flags > 0


def _exchanged(rows: list[bytes], size: int) -> np.ndarray:
    sharding, exchange = _all_to_all()
    block = np.frombuffer(b"".join(row.ljust(size, b"\0") for row in rows), np.uint8)
    whole = jax.make_array_from_process_local_data(sharding, block.reshape(len(rows), size))
    return np.asarray(exchange(whole).addressable_data(0))


@cache
def _all_to_all() -> tuple[NamedSharding, Callable[[jax.Array], jax.Array]]:
    one_each = {device.process_index: device for device in reversed(jax.devices())}
    mesh = Mesh(np.array([one_each[host] for host in sorted(one_each)]), ("hosts",))
    rows = PartitionSpec("hosts")

    def exchange(block: jax.Array) -> jax.Array:
        return jax.lax.all_to_all(block, "hosts", 0, 0, tiled=True)

    mapped = jax.shard_map(exchange, mesh=mesh, in_specs=rows, out_specs=rows)
    return NamedSharding(mesh, rows), jax.jit(mapped)
