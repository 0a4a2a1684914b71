"""A model as terms over channels, and the numbering of its bundles.

A *channel* is one sufficient statistic as an n × n matrix T: some listed cells, plus, for a
count of pairs, an outer product. Its bundle sums are μᵀ T μ.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float, Int

Ties = str | tuple[tuple[int, ...], ...] | None

PADDING = -1  # the side of a column of μ that is no group
FORBIDDEN = -1e30  # log 0, kept finite so that 0 · log 0 is 0


def static(**options: Any) -> Any:
    """Mark a dataclass field as part of a pytree's structure."""
    return field(metadata={"static": True}, **options)


class Channel(NamedTuple):
    """The listed cells of one statistic."""

    source: Any
    target: Any
    values: Any

    def rows(self, rows: slice) -> "Channel":
        """Return some of the cells."""
        return Channel(*(part[rows] for part in self))


class Sums(NamedTuple):
    """Expected sufficient statistics, or ⟨η⟩, which has the same shape."""

    bundles: Float[Array, "channels k k"]
    groups: Float[Array, "columns k"]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Terms:
    """The terms that share a log-partition function, stacked so that they compile once.

    Statistic s of term t is `scale[t, s]` times row `index[t, s]` of the bundle sums, or of the
    group sums for terms over vertices. `prior[t]` holds τ₀ for the bundles between groups, and then
    for those within one. `counter[t]` is the row that counts the term's edges or values.
    """

    index: Int[Array, "t s"]
    scale: Float[Array, "t s"]
    prior: Float[Array, "t 2 s"]
    counter: Int[Array, " t"]
    coefficient: Float[Array, " t"]
    log_partition: Callable[[Array], Array] = static()
    over: str = static()  # "pairs", "edges" or "vertices"


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Model:
    """Everything about a model but its channels' cells.

    Attributes:
        terms: The likelihood.
        log_base: Σ c log h(x), and whatever else does not depend on the groups.
        columns: Statistics of the vertices. The first is 1. Then come the left and the right
            factors of the outer products, which belong to the last `outer` channels.
        sides: Each vertex's side.
        log_prior: Each vertex's log prior factor for the first groups; the last column serves
            every further group.
    """

    terms: tuple[Terms, ...]
    log_base: Float[Array, ""]
    columns: Float[Array, "n columns"]
    sides: Int[Array, " n"]
    log_prior: Float[Array, "n known"]
    channels: int = static()
    outer: int = static()
    directed: bool = static()
    ties: Ties = static(default=None)
    equal_sizes: bool = static(default=False)

    @property
    def n(self) -> int:
        """The number of vertices."""
        return self.columns.shape[-2]

    def with_priors(self, priors: tuple[Any, ...]) -> "Model":
        """Return the model with another `prior` for each of its `terms`."""
        pairs = zip(self.terms, priors, strict=True)
        return replace(self, terms=tuple(replace(terms, prior=prior) for terms, prior in pairs))

    def padded(self, n: int) -> "Model":
        """Return the host's model with n vertices. The new ones count 0 in every column."""
        arrays = {name: getattr(self, name) for name in ("columns", "sides", "log_prior")}
        extra = [(0, n - self.n), (0, 0)]
        more: dict[str, Any] = {name: np.pad(x, extra[: x.ndim]) for name, x in arrays.items()}
        return replace(self, **more)

    def factors(self, rows: Any) -> tuple[Any, Any]:
        """Return the rows that stand for the left and the right factors of the outer products."""
        return rows[1 : 1 + self.outer], rows[1 + self.outer : 1 + 2 * self.outer]


def bundle_ids(k: int, directed: bool, ties: Ties) -> np.ndarray:
    """Return a k × k array that numbers the bundles; those that share parameters share a number.

    >>> bundle_ids(2, False, None).tolist()
    [[0, 1], [1, 2]]
    """
    r, s = np.indices((k, k))
    if isinstance(ties, tuple):
        ids, size = np.zeros((k, k), int), min(k, len(ties))
        ids[:size, :size] = np.array(ties)[:size, :size]
    elif ties == "within-between":
        ids = (r != s).astype(int)
    elif ties == "symmetric" or not directed:
        ids = np.minimum(r, s) * k + np.maximum(r, s)
    else:
        ids = r * k + s
    return np.unique(ids, return_inverse=True)[1].reshape(k, k)


def are_within(ids: np.ndarray) -> np.ndarray:
    """Return, for each number of `bundle_ids`, whether all its pairs lie within groups."""
    between = np.broadcast_to(~np.eye(ids.shape[-1], dtype=bool), ids.shape)
    return np.bincount(ids.ravel(), between.ravel()) == 0


def place(r: Any, s: Any, directed: bool) -> Any:
    """Return a bundle's row in a flat table, whose first rows are those of the first groups.

    The row does not depend on K, so one compiled loop serves every K that the table has room for.

    >>> place(*np.indices((3, 3)), False).tolist()
    [[0, 1, 3], [1, 2, 4], [3, 4, 5]]
    """
    turned = (r < s) * (s - r)
    high, low = r + turned, s - turned
    return high * high + low + (r < s) * (high + 1) if directed else (high * (high + 1) >> 1) + low


def places(k: Any, directed: bool) -> Any:
    """Return how many rows of a flat table the bundles of k groups take."""
    return k * k if directed else k * (k + 1) // 2


def groups_of_places(k: int, directed: bool) -> np.ndarray:
    """Invert `place`: return the two groups of each row, as a 2 × rows array."""
    ends = np.indices((k, k), np.int32).reshape(2, -1)
    ends = ends if directed else ends[:, ends[0] >= ends[1]]
    found = np.empty_like(ends)
    found[:, place(ends[0], ends[1], directed)] = ends
    return found
