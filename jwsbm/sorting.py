"""Passes over millions of edges on the host, in pieces that stay in the cache."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import numpy as np

BLOCK = 1 << 16
THREADS = min(4, os.cpu_count() or 1)


def in_blocks(work: Callable[[slice], object], size: int) -> None:
    """Call `work` on short slices that cover 0…size−1."""
    _each(work, [slice(start, start + BLOCK) for start in range(0, size, BLOCK)])


def sort_rows(
    keys: np.ndarray, columns: Sequence[np.ndarray]
) -> tuple[np.ndarray, list[np.ndarray]]:
    """Return non-negative keys in order, and copies of the columns in that order. It is stable.

    >>> keys, (names,) = sort_rows(np.array([7, 2, 7]), [np.array(["a", "b", "c"])])
    >>> keys.tolist(), names.tolist()
    ([2, 7, 7], ['b', 'a', 'c'])
    """
    if len(keys) <= BLOCK:
        order = np.argsort(keys, kind="stable")
        return keys[order], [column[order] for column in columns]
    # One counting pass on the keys' leading byte leaves buckets that can be sorted apart.
    shift = max(0, int(keys.max()).bit_length() - 8)
    leading = np.empty(len(keys), np.uint8)
    np.right_shift(keys, shift, out=leading, casting="unsafe")
    rows = np.argsort(leading, kind="stable")
    bounds = np.searchsorted(leading, np.arange(256, dtype=np.uint8), sorter=rows).tolist()
    # `take` would copy a strided column at every call.
    columns = [np.ascontiguousarray(column) for column in columns]
    sorted_keys, moved = np.empty_like(keys), [np.empty_like(column) for column in columns]

    def sort(bucket: slice) -> None:
        own = keys.take(rows[bucket])
        bits = len(own).bit_length()
        if shift + bits < 64:
            # Sorting values is quicker than argsort, so each key carries its place in low bits.
            order = (own & ((1 << shift) - 1)) << bits | np.arange(len(own))
            order.sort()
            order &= (1 << bits) - 1
        else:
            order = np.argsort(own, kind="stable")
        sorted_keys[bucket] = own.take(order)
        for column, out in zip(columns, moved, strict=True):
            out[bucket] = column.take(rows[bucket]).take(order)

    _each(sort, [slice(*ends) for ends in pairwise([*bounds, len(keys)])])
    return sorted_keys, moved


def _each(work: Callable[[slice], object], pieces: list[slice]) -> None:
    if len(pieces) < 8:
        list(map(work, pieces))
        return
    with ThreadPoolExecutor(THREADS) as pool:
        list(pool.map(work, pieces))
