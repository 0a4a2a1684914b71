"""A model with its edge operator, and the sums and fields that both methods take from it."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.sharding import Mesh
from jaxtyping import Array, Float, Int

from jwsbm._model.objective import collapsed, log_prior
from jwsbm._model.terms import FORBIDDEN, Model, Numbers, Sums, static
from jwsbm.inference.operators import Operator, product

Memberships = Float[Array, "n k"]
Sides = Int[Array, " k"]
Products = Float[Array, "n ways_channels_k"]


class Cells(NamedTuple):
    """The pairs that are edges or missing, and their value in each channel."""

    ends: Int[Numbers, "2 cells"]
    values: Float[Numbers, "cells listed"]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Links:
    """The pairs that an edge joins, in blocks. Both directions of a pair make one factor.

    `values` holds every channel from the first end to the second and, if directed, back again.
    `gather` sums the messages that arrive at each vertex; it has one part for each device.
    """

    ends: Int[Array, "blocks 2 block"]
    values: Float[Array, "blocks ways_channels block"]
    gather: Any
    mesh: Mesh | None = static(default=None)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class EdgeList:
    """The first layer's edges and first weight, for predictions. `mask` is 0 for padding."""

    source: Int[Array, " m"]
    target: Int[Array, " m"]
    mask: Float[Array, " m"]
    weight: Any
    encoding: Any
    on_edges: Any
    degree_corrected: bool = static()


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Problem:
    """What inference needs to know.

    The operator has a row for each vertex, direction and channel. With `links`, for belief
    propagation, it holds only the channels that count pairs, without the linked pairs. The core's
    problems also have their `cells` as a list, for the search on labels and the spectral start,
    and their `edges`.
    """

    model: Model
    operator: Operator
    links: Links | None = None
    cells: Cells | None = None
    edges: EdgeList | None = None

    @property
    def dtype(self) -> Any:
        """The type of the edge pass and of μ. The K × K work follows the model's."""
        return self.model.log_prior.dtype


def ways(model: Model) -> int:
    """Return the number of directions in which the operator sums."""
    return 2 if model.directed else 1


def default_sides(mu: Memberships, sides: Sides | None) -> Sides:
    """Take every column of μ for a group, unless told otherwise."""
    return jnp.zeros(mu.shape[1], jnp.int32) if sides is None else jnp.asarray(sides)


def allowed(problem: Problem, mu: Memberships, sides: Sides) -> Memberships:
    """Return μ with no mass on padding, on the other side or against a fixed label."""
    mu = jnp.asarray(mu, problem.dtype) + 1e-20
    mu = jnp.where(log_prior(problem.model, sides) > FORBIDDEN / 2, mu, 0)
    return mu / mu.sum(1, keepdims=True)


def edge_pass(problem: Problem, mu: Memberships) -> Products:
    """Sum each channel over each vertex's neighbours in each group."""
    return problem.operator(mu).reshape(len(mu), -1)


def sums_of(model: Model, mu: Memberships, products: Products) -> Sums:
    """Return μᵀ T μ for the operator's channels, and the groups' sums of the vertex columns."""
    k, wide = mu.shape[1], model.columns.dtype
    groups = product(model.columns.T, mu.astype(wide))
    outgoing = products[:, : products.shape[1] // ways(model)]
    bundles = product(mu.T, outgoing).reshape(k, -1, k).swapaxes(0, 1)
    left, right = model.factors(groups)
    outer = left[:, :, None] * right[:, None, :]
    return Sums(bundles.astype(wide) + lead(outer, len(bundles)), groups)


def no_sums(model: Model, k: int, xp: Any = jnp) -> Sums:
    """Return sums of zeros."""
    wide = model.columns.dtype
    return Sums(xp.zeros((model.channels, k, k), wide), xp.zeros((model.columns.shape[1], k), wide))


def largest(problem: Problem) -> Float[Array, ""]:
    """Return a finite stand-in for infinity, in the type of the bound."""
    return jnp.full((), -FORBIDDEN, problem.model.columns.dtype)


def lead(last: Array, channels: int) -> Array:
    """Put channels of zeros in front."""
    return jnp.pad(last, ((channels - len(last), 0), (0, 0), (0, 0)))


def field_of(model: Model, products: Products, groups: Array, eta: Sums) -> Memberships:
    """Return the slope of ⟨η⟩ · ⟨T⟩ in μ, for the operator's channels and the vertex columns."""
    k = groups.shape[1]
    bundles = eta.bundles[model.channels - products.shape[1] // (ways(model) * k) :]
    back = bundles.swapaxes(1, 2)
    slopes = jnp.concatenate([back, bundles]) if model.directed else back + bundles
    left, right = model.factors(groups)
    outer = eta.bundles[model.channels - model.outer :]
    factors = jnp.concatenate([(outer * right[:, None]).sum(2), (outer * left[..., None]).sum(1)])
    by_column = eta.groups.at[1 : 1 + len(factors)].add(factors)
    from_vertices = product(model.columns.astype(products.dtype), by_column.astype(products.dtype))
    return product(products, slopes.reshape(-1, k).astype(products.dtype)) + from_vertices


def vertex_terms(model: Model, mu: Memberships, sides: Sides) -> Float[Array, ""]:
    """Return the entropy of μ plus the vertices' own log priors."""
    nats = jnp.where(model.columns[:, :1] > 0, mu * (log_prior(model, sides) - safe_log(mu)), 0)
    return nats.sum().astype(model.columns.dtype)


def safe_log(mu: Array) -> Array:
    """Return log μ, finite and with a finite slope at 0."""
    return jnp.log(jnp.maximum(mu, 1e-35))


def bound(problem: Problem, mu: Memberships, sides: Sides | None = None) -> Float[Array, ""]:
    """Return the variational lower bound G(μ) on the log evidence, in nats.

    At hard memberships it is exactly log p(network, labels). It can be differentiated with
    respect to μ and to everything from which the problem was built.

    >>> import numpy as np
    >>> from jwsbm import core
    >>> problem = core.from_edges([0, 2], [1, 3], None, n=4, directed=False)
    >>> pairs, alternating = np.eye(2)[[0, 0, 1, 1]], np.eye(2)[[0, 1, 0, 1]]
    >>> bool(bound(problem, pairs) > bound(problem, alternating))
    True
    """
    if problem.links is not None:
        raise ValueError(
            "This problem is laid out for BP. Build it with method='vb' for the bound."
        )
    mu = jnp.asarray(mu, problem.dtype)
    sides = default_sides(mu, sides)
    sums = sums_of(problem.model, mu, edge_pass(problem, mu))
    return collapsed(problem.model, sums, sides) + vertex_terms(problem.model, mu, sides)
