"""A model as terms over channels, and the numbering of its bundles.

A *channel* is one sufficient statistic as an n × n matrix T: some listed cells, plus, for a
count of pairs, an outer product. Its bundle sums are μᵀ T μ.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jwsbm._compiling import padded_size
from jwsbm.families.arrays import namespace

Ties = str | tuple[tuple[int, ...], ...] | None

if TYPE_CHECKING:
    Numbers: TypeAlias = Any
else:
    Numbers = Array | np.ndarray  # what code that runs in JAX or in NumPy takes and returns

PADDING = -1  # the side of a column of μ that is no group
FORBIDDEN = -1e30  # log 0, kept finite so that 0 · log 0 is 0
LEAST_ROOM = 64  # groups in a table on the host; a smaller one would not repay its compiling
_LEAST_BLOCK = 256  # bundles that are evaluated at once; fewer would cost mostly overhead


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


class Table(NamedTuple):
    """Sums with a row for each bundle, in the order of `place`, and one for each group.

    There is room for more groups than there are. Only the first `used` bundles are not 0.
    """

    bundles: Float[Array, "rows channels"]
    within: Bool[Array, " rows"]
    used: Int[Array, ""]
    groups: Float[Numbers, "room columns"]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Terms:
    """The terms that share a log-partition function, stacked so that they compile once.

    Statistic s of term t is `scale[t, s]` times row `index[t, s]` of the bundle sums, or of the
    group sums for terms over vertices.

    Attributes:
        prior: τ₀ for each kind of bundle. The kinds are between groups and within one; under the
            nested prior each bundle is a kind of its own.
        counter: The row that counts the term's edges or values.
        parts: The mean statistics, cut into what weights of each size contribute. A learned prior
            is made of them. None where the prior is not to be learned.
        switch: A first argument of `log_partition`, by which two families share a program.
        copies: 2 for a term whose pairs are listed both ways, and otherwise 1; None if all are 1.
            See `repeats`.
        cost, built_in: Those of the family.
    """

    index: Int[Array, "t s"]
    scale: Float[Array, "t s"]
    prior: Float[Array, "t kinds s"]
    counter: Int[Array, " t"]
    coefficient: Float[Array, " t"]
    parts: Float[Array, "t parts s"] | None
    switch: Bool[Array, ""] | None
    copies: Float[Array, " t"] | None
    log_partition: Callable[..., Array] = static()
    cost: float = static()
    built_in: bool = static()
    over: str = static()  # "pairs", "edges" or "vertices"

    @property
    def observations(self) -> Any:
        """The row that counts each term's observations: its pairs, or else its edges or values."""
        return self.index[:, 1] if self.over == "pairs" else self.counter

    def log_z(self, tau: Any) -> Any:
        """Return log Z of one τ."""
        return self.log_partition(*() if self.switch is None else (self.switch,), tau)

    def repeats(self, within: Any) -> Any:
        """Return how many bundles hold the same pairs as each of these, rows × t.

        A pair that is listed both ways has the coefficient ½. Within a group both listings fall in
        one bundle. Between groups they fall in two, which each get the whole pair and count half.
        """
        if self.copies is None:
            return np.ones((1, 1), self.coefficient.dtype)
        return namespace(self.copies, within).where(within[:, None], 1, self.copies)

    def statistics(self, table: Any) -> Any:
        """Return what each row of sums adds to each term's τ: c⟨T⟩, rows × t × s."""
        return self.coefficient[:, None] * self.scale * table[:, self.index]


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

    @property
    def named(self) -> int:
        """How many of the first groups stand for known labels. They stay, even when empty."""
        return self.log_prior.shape[-1] - 1

    @property
    def bundle_terms(self) -> tuple[Terms, ...]:
        """The terms over pairs or edges, which read the bundle sums."""
        return tuple(terms for terms in self.terms if terms.over != "vertices")

    def log_prior_at(self, groups: Int[Array, "n c"]) -> Float[Array, "n c"]:
        """Return each vertex's log prior factor for some groups of its own."""
        return jnp.take_along_axis(self.log_prior, jnp.minimum(groups, self.named), 1)

    def with_priors(self, priors: tuple[Any, ...]) -> "Model":
        """Return the model with another `prior` for each of its `terms`."""
        pairs = zip(self.terms, priors, strict=True)
        return replace(self, terms=tuple(replace(terms, prior=prior) for terms, prior in pairs))

    def in_full(self) -> "Model":
        """Return the model in which every term counts once, whatever α is."""
        whole = (
            replace(t, coefficient=t.coefficient**0 if t.copies is None else 1 / t.copies)
            for t in self.terms
        )
        return replace(self, terms=tuple(whole))

    def without_families(self) -> "Model":
        """Return the model with only its terms' places, for programs that serve any family."""
        blank: dict[str, Any] = dict.fromkeys(
            ("prior", "parts", "switch", "log_partition", "cost", "built_in")
        )
        return replace(self, terms=tuple(replace(terms, **blank) for terms in self.terms))

    def padded(self, n: int) -> "Model":
        """Return the model with n vertices. The new ones count 0 in every column."""
        arrays = {name: getattr(self, name) for name in ("columns", "sides", "log_prior")}
        extra, xp = [(0, n - self.n), (0, 0)], namespace(self.columns)
        more: dict[str, Any] = {name: xp.pad(x, extra[: x.ndim]) for name, x in arrays.items()}
        return replace(self, **more)

    def factors(self, rows: Any) -> tuple[Any, Any]:
        """Return the rows that stand for the left and the right factors of the outer products."""
        return rows[1 : 1 + self.outer], rows[1 + self.outer : 1 + 2 * self.outer]


def padded_sides(sides: np.ndarray, room: int) -> np.ndarray:
    """Return the groups' sides as compiled code takes them, with room for so many groups."""
    return np.pad(sides, (0, room - len(sides)), constant_values=PADDING).astype(np.int32)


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
    else:
        return place(r, s, directed and ties != "symmetric")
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


def groups_of(rows: Any, directed: bool) -> tuple[Any, Any]:
    """Invert `place`: return the two groups of each row.

    >>> [end.tolist() for end in groups_of(np.arange(4), True)]
    [[0, 1, 1, 0], [0, 0, 1, 1]]
    """
    xp = namespace(rows)
    # The root is within one of the later group, also in single precision.
    high = xp.sqrt((rows * (1 if directed else 2)).astype(np.float32)).astype(rows.dtype)
    high = high - (places(high, directed) > rows) + (places(high + 1, directed) <= rows)
    rest = rows - places(high, directed)
    forward = rest <= high
    return xp.where(forward, high, rest - high - 1), xp.where(forward, rest, high)


def block_of(room: int) -> int:
    """Return how many bundles are evaluated at once: enough that a large table has few blocks."""
    return max(_LEAST_BLOCK, 4 * padded_size(room, 1))


def rows_of(room: int, directed: bool) -> int:
    """Return the length of a table with room for so many groups, in whole blocks."""
    return places(room, directed) + -places(room, directed) % block_of(room)


def room_for(k: float) -> int:
    """Return the room that the host gives k groups: a power of two, so that few are compiled."""
    return max(LEAST_ROOM, 1 << int(np.ceil(np.log2(max(k, 1)))))
