"""Terms, and the one objective.

A *channel* is one sufficient statistic as an n × n matrix T: some listed cells, plus, for a
count of pairs, an outer product. Its bundle sums are μᵀ T μ. With τ at its optimum the bound is

    G(μ) = Σ_terms Σ_bundles [log Z(τ₀ + c⟨T⟩) − log Z(τ₀)] + Σ c log h(x) + log p(groups) + H(μ)

`collapsed` is all of that but H(μ), as a function of the sums. Its gradient is ⟨η⟩.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jwsbm.special import gammaln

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


class Sums(NamedTuple):
    """Expected sufficient statistics, or ⟨η⟩, which has the same shape."""

    bundles: Float[Array, "channels k k"]
    groups: Float[Array, "columns k"]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Terms:
    """The terms that share a log-partition function, stacked so that they compile once.

    Statistic s of term t is `scale[t, s]` times row `index[t, s]` of the bundle sums, or of the
    group sums for terms over vertices.
    """

    index: Int[Array, "t s"]
    scale: Float[Array, "t s"]
    prior: Float[Array, "t s"]
    coefficient: Float[Array, " t"]
    log_partition: Callable[[Array], Array] = static()
    over_vertices: bool = static(default=False)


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


def collapsed(model: Model, sums: Sums, sides: Int[Array, " k"]) -> Float[Array, ""]:
    """Return the bound without the entropy and the vertices' own priors."""
    k = len(sides)
    ids = bundle_ids(k, model.directed, model.ties).ravel()
    bundles = sums.bundles.reshape(-1, k * k).T
    if (ids != np.arange(k * k)).any():
        bundles = jax.ops.segment_sum(bundles, ids, int(ids.max()) + 1)
    total = model.log_base + _log_group_prior(model, sums.groups[0], sides)
    for terms in model.terms:
        table = sums.groups.T if terms.over_vertices else bundles
        # A last row of zeros gives log Z(τ₀) from the same compiled code.
        table = jnp.pad(table, ((0, 1), (0, 0)))
        tau = terms.prior + terms.coefficient[:, None] * terms.scale * table[:, terms.index]
        log_z = jax.vmap(terms.log_partition)(tau.reshape(-1, tau.shape[-1])).reshape(tau.shape[:2])
        total += jnp.sum(log_z[:-1] - log_z[-1])
    return total


def _log_group_prior(model: Model, sizes: Array, sides: Array) -> Array:
    on_side = sides == np.arange(2)[:, None]
    groups = jnp.maximum(on_side.sum(1), 1).astype(sizes.dtype)
    vertices = jnp.sum(model.sides == np.arange(2)[:, None], 1).astype(sizes.dtype)
    if model.equal_sizes:
        return -vertices @ jnp.log(groups)
    log_gamma = gammaln(jnp.concatenate([vertices + groups, groups, sizes + 1]))
    return log_gamma[2:].sum() - log_gamma[:2].sum()


def log_prior(model: Model, sides: Int[Array, " k"]) -> Float[Array, "n k"]:
    """Return each vertex's log prior factor for each column of μ."""
    known = model.log_prior
    if known.shape[1] > 1:
        known = known[:, np.minimum(np.arange(len(sides)), known.shape[1] - 1)]
    return jnp.where(model.sides[:, None] == sides, known, FORBIDDEN)
