"""Passes over millions of edges on the host, in pieces that stay in the cache."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np

BLOCK = 1 << 16
THREADS = min(4, os.cpu_count() or 1)

Result = TypeVar("Result")


def in_blocks(work: Callable[[slice], object], size: int) -> None:
    """Call `work` on short slices that cover 0…size−1."""
    _each(work, [slice(start, min(start + BLOCK, size)) for start in range(0, size, BLOCK)])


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
    # A counting sort on the keys' leading byte leaves 256 buckets, each sorted on its own.
    shift = max(0, int(keys.max()).bit_length() - 8)
    leading = np.empty(len(keys), np.uint8)
    np.right_shift(keys, shift, out=leading, casting="unsafe")
    starts = range(0, len(keys), BLOCK)
    counts = np.array([np.bincount(leading[at : at + BLOCK], minlength=256) for at in starts])
    ends = counts.T.cumsum().reshape(256, -1).T
    given = [keys, *columns]
    moved = [np.empty_like(array) for array in given]

    def deal(block: slice) -> None:
        order = np.argsort(leading[block], kind="stable")
        own = counts[block.start // BLOCK]
        places = np.repeat(ends[block.start // BLOCK] - own.cumsum(), own) + np.arange(len(order))
        for array, out in zip(given, moved, strict=True):
            out[places] = array[block].take(order)

    def sort(bucket: slice) -> None:
        own = moved[0][bucket]
        bits = len(own).bit_length()
        if shift + bits < 64:
            # Sorting values is quicker than argsort, so each key carries its place in low bits.
            order = (own & ((1 << shift) - 1)) << bits | np.arange(len(own))
            order.sort()
            order &= (1 << bits) - 1
        else:
            order = np.argsort(own, kind="stable")
        for out in moved:
            out[bucket] = out[bucket].take(order)

    in_blocks(deal, len(keys))
    _each(sort, [slice(*bounds) for bounds in pairwise([0, *ends[-1].tolist()])])
    return moved[0], moved[1:]


def even_runs(loads: np.ndarray, count: int) -> np.ndarray:
    """Return which of `count` runs of about equal load each item falls in.

    >>> even_runs(np.array([4, 1, 1, 2]), 2).tolist()
    [0, 1, 1, 1]
    """
    before = np.cumsum(loads) - loads
    return (before * count // max(loads.sum(), 1)).clip(max=count - 1).astype(np.int32)


def compact(array: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """Return `array[kept]` in the array's own memory, which is overwritten."""
    size = 0
    for start in range(0, len(array), BLOCK):
        part = array[start : start + BLOCK][kept[start : start + BLOCK]]
        array[size : size + len(part)] = part
        size += len(part)
    return array[:size]


def in_threads(work: Callable[[Any], Result], items: Sequence[Any], worth: bool) -> list[Result]:
    """Return `work` of each item, on all cores where that is `worth` starting threads."""
    if not worth or len(items) < 2:
        return list(map(work, items))
    with ThreadPoolExecutor(THREADS) as pool:
        return list(pool.map(work, items))


def _each(work: Callable[[slice], object], pieces: list[slice]) -> None:
    in_threads(work, pieces, len(pieces) >= 8)
