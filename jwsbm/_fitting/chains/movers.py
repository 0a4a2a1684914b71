"""What a chain moves in one step: a vertex, or a set of vertices that has moved together before.

A few vertices that are tied closely to each other can change group only together. Their sums add,
so the set moves at the cost of one vertex. When it is a whole group the move is a merge, and when
it opens a group, a split.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jwsbm._compiling import padded_size
from jwsbm._model.terms import Numbers
from jwsbm.search.graph import Graph

LARGEST = 32  # vertices in a set. Larger groups are merged and split by scans
MOST_SETS = 512
_MOST_SLOTS = 1 << 18  # neighbours of all the sets together: a few MB
_WINDOWS = 16, 256  # neighbours read at once: enough for most vertices, within these bounds


class Movers(NamedTuple):
    """The vertices, and after them the sets. Arrays are padded with zeros.

    Attributes:
        members: Each mover's vertices, repeated to fill the row.
        columns, known: The sums of its vertices' statistics, and of their log prior factors.
        inner: The sums of the pairs within it.
        first: Where its cells to other vertices begin in `other`, `way` and `seen`.
        way: 1 for an incoming cell.
    """

    members: Int[Numbers, "movers largest"]
    columns: Float[Numbers, "movers columns"]
    known: Float[Numbers, "movers known"]
    inner: Float[Numbers, "movers channels"]
    first: Int[Numbers, " movers+1"]
    other: Int[Numbers, " slots"]
    way: Int[Numbers, " slots"]
    seen: Float[Numbers, "slots channels"]


def of_vertices(graph: Graph) -> Movers:
    """Return the movers of one vertex each, without padding. The graph is on the host."""
    model, count = graph.model, int(graph.used.cells)
    ends, values = np.asarray(graph.ends)[:, :count], np.asarray(graph.values)[:count]
    order = np.argsort(ends.ravel(), kind="stable")
    way, cell = np.divmod(order, max(count, 1))
    arrays = (
        np.repeat(np.arange(model.n)[:, None], LARGEST, 1),
        model.columns,
        model.log_prior,
        np.zeros((model.n, model.channels)),
        np.r_[0, np.bincount(ends.ravel(), minlength=model.n).cumsum()],
        ends[::-1].ravel()[order],
        way * model.directed,
        np.pad(values[cell], ((0, 0), (0, model.channels - values.shape[1]))),
    )
    return Movers._make(arrays)


def window_of(vertices: Movers) -> int:
    """Return how many neighbours to read at once."""
    degrees = np.diff(vertices.first)[vertices.columns[:, 0] > 0]
    return min(padded_size(int(np.quantile(degrees, 0.8)), _WINDOWS[0]), _WINDOWS[1])


def with_sets(graph: Graph, vertices: Movers, sets: Sequence[np.ndarray]) -> tuple[Movers, int]:
    """Add as many of the sets as there is room for, and count them. The shapes never change."""
    n, parts = len(vertices.members), [vertices._replace(first=np.diff(vertices.first))]
    room = left = min(MOST_SETS * n * graph.ways, _MOST_SLOTS)
    for members in sets[:MOST_SETS]:
        mover = _of_set(graph, vertices, members)
        if (left := left - len(mover.other)) < 0:
            break
        parts.append(mover)
    joined = Movers._make(np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    # The last slot is always padding.
    lengths = [n + MOST_SETS] * 5 + [padded_size(len(vertices.other) + room + 1, least=64)] * 3
    padded = Movers._make(map(_padded, joined, lengths))
    return padded._replace(first=np.r_[0, padded.first.cumsum()].astype(np.int32)), len(parts) - 1


def _of_set(graph: Graph, vertices: Movers, members: np.ndarray) -> Movers:
    """Return one mover, whose `first` is its number of slots."""
    model, first = graph.model, np.asarray(vertices.first)
    slots = np.concatenate([np.arange(first[v], first[v + 1]) for v in members])
    inside = np.isin(vertices.other[slots], members)
    inner, outer = np.asarray(vertices.seen[slots[inside]].sum(0) / 2), slots[~inside]
    left, right = model.factors(model.columns[members].T)
    inner[model.channels - model.outer :] += left.sum(1) * right.sum(1) - (left * right).sum(1)
    keys, rows = np.unique(2 * vertices.other[outer] + vertices.way[outer], return_inverse=True)
    seen = np.zeros((len(keys), model.channels))
    np.add.at(seen, rows, vertices.seen[outer])
    sums = (array[members].sum(0)[None] for array in (vertices.columns, vertices.known))
    row = np.resize(members, (1, LARGEST))
    return Movers._make((row, *sums, inner[None], np.array([len(keys)]), *np.divmod(keys, 2), seen))


def _padded(array: np.ndarray, length: int) -> np.ndarray:
    array = array.astype(np.int32) if array.dtype.kind == "i" else array
    return np.pad(array, [(0, length - len(array))] + [(0, 0)] * (array.ndim - 1))
