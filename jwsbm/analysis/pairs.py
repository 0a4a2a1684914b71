"""Pairs of vertices: finding them by name, drawing them, and the bundles that they may be in."""

from collections.abc import Iterator, Sequence, Set, ValuesView
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from jwsbm._data.layer import Layer, key_pairs, pair_keys
from jwsbm._data.network import Network
from jwsbm._data.thin import by_vertex
from jwsbm.errors import InputError

_CELLS = 1 << 20
_NEGLIGIBLE = 1e-9


class Mixture(NamedTuple):
    """Some pairs' possible bundles. Entry e gives the pair `rows.start + pair[e]` one of them."""

    rows: slice
    pair: np.ndarray
    bundle: np.ndarray
    share: np.ndarray

    def mean(self, values: np.ndarray) -> np.ndarray:
        """Return each pair's mean of one value for each entry."""
        return np.bincount(self.pair, self.share * values, self.rows.stop - self.rows.start)


def mixtures(mu: Any, source: np.ndarray, target: np.ndarray) -> Iterator[Mixture]:
    """Yield the pairs in chunks, without the bundles of negligible probability."""
    k = mu.shape[1]
    width = int((by_vertex(mu) > _NEGLIGIBLE).sum(1).max())
    size = max(_CELLS // max(width**2, k), 1)
    for start in range(0, len(source), size):
        rows = slice(start, min(start + size, len(source)))
        left, right = mu[source[rows]], mu[target[rows]]
        pair, r = np.nonzero(left > _NEGLIGIBLE)
        entry, s = np.nonzero((right > _NEGLIGIBLE)[pair])
        pair, r = pair[entry], r[entry]
        share = left[pair, r] * right[pair, s]
        yield Mixture(rows, pair, r * k + s, share / np.bincount(pair, share)[pair])


def numbered(network: Network, source: Any, target: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return the numbers of the ends, broadcast against each other."""
    ends = []
    for side, end in enumerate((source, target)):
        array = np.asarray(end) if hasattr(end, "shape") else _as_names(network, end)
        flat = array.ravel().tolist() if array.dtype == object else array.ravel()
        ends.append(network.index(flat, side).reshape(array.shape))
    try:
        first, second = np.broadcast_arrays(*ends)
    except ValueError:
        raise InputError(
            f"source has the shape {ends[0].shape} and target {ends[1].shape}. Give one target "
            "for each source, or a single vertex for either."
        ) from None
    return first, second


def _as_names(network: Network, vertices: Any) -> np.ndarray:
    """Return an array of objects. A tuple is one name if the network has such names."""
    if isinstance(vertices, (Iterator, Set, ValuesView)):
        vertices = list(vertices)
    items = vertices if isinstance(vertices, list) else [vertices]
    if any(isinstance(x, tuple) for x in items) and tuple in set(map(type, network.names)):
        return np.fromiter(items, object).reshape(-1 if items is vertices else ())
    names = np.array(vertices, object)
    if names.size and isinstance(names.flat[0], (list, np.ndarray)):
        raise InputError("The lists of vertices differ in length. Give one flat list.")
    return names


def are_pairs(network: Network, source: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Return which could be edges: not loops, nor within one side of a bipartite network."""
    if network.rows is None:
        return source != target
    return (source < network.rows) != (target < network.rows)


def position(parts: Sequence[Any], wanted: Any, what: str) -> int:
    """Return the place of a layer or a weight, given by its name as text or by its place."""
    names = [part.name for part in parts]
    if wanted is None:
        return 0
    if isinstance(wanted, str) and wanted in names:
        return names.index(wanted)
    if isinstance(wanted, (int, np.integer)) and 0 <= wanted < len(names):
        return int(wanted)
    known = "".join(f"{name!r}, " for name in names if name)
    cure = f"{known}{'or ' * bool(known)}a number below {len(names)}"
    raise InputError(f"There is no {what} {wanted!r}. Use {cure}.")


def edge_keys(network: Network, layer: Layer) -> np.ndarray:
    """Return the key of each of a layer's edges."""
    return pair_keys(layer.source, layer.target, network.n, network.directed)


def missing_keys(network: Network, layer: Layer) -> np.ndarray:
    """Return the key of each of a layer's missing pairs."""
    return pair_keys(*layer.missing, network.n, network.directed)


def all_pairs(network: Network) -> tuple[np.ndarray, np.ndarray]:
    """Return the source and the target of every pair, in a layer's order."""
    if network.bipartite:
        low, high = np.nonzero(np.outer(1 - network.sides, network.sides))
    else:
        low, high = np.triu_indices(network.n, 1)
    keys = pair_keys(low, high, network.n, False)
    return key_pairs(np.sort(np.r_[keys, keys + 1] if network.directed else keys), network.n)


def distinct(rng: Generator, total: int, size: int) -> np.ndarray:
    """Draw `size` different integers below `total`, in O(size) however large `total` is."""
    if total <= 4 * size:
        return rng.permutation(total)[:size]
    found = np.zeros(0, np.int64)
    while len(found) < size:
        found = sorted_set(np.r_[found, rng.integers(total, size=size - len(found))])
    return found


def triangle(number: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the pair i < j that has the number j(j − 1)/2 + i."""
    high = ((1 + np.sqrt(1 + 8.0 * number)) // 2).astype(np.int64)
    high -= high * (high - 1) // 2 > number
    high += high * (high + 1) // 2 <= number
    return number - high * (high - 1) // 2, high


def random_keys(rng: Generator, network: Network, size: int, ordered: bool) -> np.ndarray:
    """Draw the keys of different pairs, uniformly."""
    n, rows = network.n, network.rows
    if rows is not None:
        low, high = np.divmod(distinct(rng, rows * (n - rows), size), n - rows)
        return pair_keys(low, high + rows, n, False)
    number = distinct(rng, n * (n - 1) // (1 if ordered else 2), size)
    number, turn = np.divmod(number, 2 if ordered else 1)
    return pair_keys(*triangle(number), n, False) + turn


def sorted_set(keys: np.ndarray) -> np.ndarray:
    """Return the different keys in order. Sorting is several times faster than `np.unique`."""
    keys = np.sort(keys)
    return keys[np.diff(keys, prepend=-1) != 0]


def find(ordered: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """Return the place of each key among the ordered ones, or −1."""
    if not len(ordered):
        return np.full(keys.shape, -1)
    place = np.minimum(np.searchsorted(ordered, keys), len(ordered) - 1)
    return np.where(ordered[place] == keys, place, -1)
