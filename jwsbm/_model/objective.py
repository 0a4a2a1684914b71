"""The one objective. With τ at its optimum, the bound on the log evidence is

    G(μ) = Σ_terms Σ_bundles [log Z(τ₀ + c⟨T⟩) − log Z(τ₀)] + Σ c log h(x) + log p(groups) + H(μ)

`collapsed` is all of that but H(μ), as a function of the sums. Its gradient is ⟨η⟩.
Given NumPy arrays, these functions work in NumPy, so that scoring a result compiles nothing.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from jwsbm._model.terms import FORBIDDEN, Model, Numbers, Sums, Terms, are_within, bundle_ids
from jwsbm.families.arrays import gammaln, namespace
from jwsbm.families.evaluate import log_partitions


def collapsed(model: Model, sums: Sums, sides: Int[Numbers, " k"]) -> Float[Numbers, ""]:
    """Return the bound without the entropy and the vertices' own priors."""
    ids = bundle_ids(len(sides), model.directed, model.ties)
    bundles = of_bundles(model, by_ids(ids, sums.bundles), are_within(ids)).sum()
    return bundles + of_groups(model, sums.groups, sides)


def by_ids(ids: Any, bundles: Any, count: int | None = None) -> Float[Numbers, "bundles channels"]:
    """Return a row of sums for each of `count` numbers, given the number of every bundle."""
    count = int(ids.max()) + 1 if count is None else count
    cells = bundles.reshape(len(bundles), -1)
    if namespace(ids, bundles) is np:
        return np.stack([np.bincount(ids.ravel(), channel, count) for channel in cells], 1)
    return jax.ops.segment_sum(cells.T, ids.ravel(), count)


def of_bundles(
    model: Model, table: Float[Numbers, "bundles channels"], within: Any
) -> Float[Numbers, " bundles"]:
    """Return each bundle's part of the bound, given its sums and whether it is within a group."""
    each = (of_terms(terms, table, within) for terms in model.bundle_terms)
    return sum((values.sum(1) for values in each), namespace(table).zeros_like(table[:, 0]))


def of_attributes(model: Model, table: Float[Numbers, "k columns"]) -> Float[Numbers, " k"]:
    """Return each group's part of the bound, from the terms over vertices."""
    between = np.zeros(1, bool)
    each = (of_terms(terms, table, between) for terms in model.terms if terms.over == "vertices")
    return sum((values.sum(1) for values in each), namespace(table).zeros_like(table[:, 0]))


def of_groups(
    model: Model, groups: Float[Numbers, "columns k"], sides: Int[Numbers, " k"]
) -> Float[Numbers, ""]:
    """Return what does not depend on the bundles."""
    attributes = of_attributes(model, groups.T).sum()
    return model.log_base + log_group_prior(model, groups[0], sides) + attributes


def of_terms(
    terms: Terms, table: Float[Numbers, "rows channels"], within: Bool[Numbers, " rows"]
) -> Float[Numbers, "rows t"]:
    """Return log Z(τ₀ + c⟨T⟩) − log Z(τ₀)."""
    priors = terms.prior.swapaxes(0, 1)
    repeats = terms.repeats(within)
    tau = _of_kind(priors, within) + repeats[..., None] * terms.statistics(table)
    # The priors come last, so that log Z(τ₀) is from the same compiled code.
    log_z = log_z_of(terms, namespace(tau).concatenate([tau, priors]))
    return (log_z[: len(table)] - _of_kind(log_z[len(table) :], within)) / repeats


def log_z_of(terms: Terms, tau: Float[Numbers, "*shape s"]) -> Float[Numbers, "*shape"]:
    """Return log Z of each τ."""
    flat = tau.reshape(-1, tau.shape[-1])
    if namespace(tau) is np:
        found = log_partitions(terms, flat) if terms.switch is None else terms.log_z(flat.T)
        return found.reshape(tau.shape[:-1])
    return jax.vmap(terms.log_z)(flat).reshape(tau.shape[:-1])


def priors_of(terms: Terms, within: Bool[Numbers, " rows"]) -> Float[Numbers, "rows t s"]:
    """Return each bundle's τ₀."""
    return _of_kind(terms.prior.swapaxes(0, 1), within)


def _of_kind(values: Any, within: Any) -> Any:
    """Return each bundle's row of values, which have a row for each kind or for each bundle."""
    if len(values) != 2:
        return values
    within = within.reshape(-1, *[1] * (values.ndim - 1))
    return namespace(values, within).where(within, values[1], values[0])


def log_group_prior(model: Model, sizes: Any, sides: Any) -> Any:
    """Return log p(groups), given their sizes."""
    on_side = sides == np.arange(2)[:, None]
    by_count = log_count_prior(model, (on_side * sizes).sum(1), on_side.sum(1)).sum()
    return by_count if model.equal_sizes else by_count + gammaln(sizes + 1).sum()


def log_count_prior(model: Model, vertices: Any, groups: Any) -> Any:
    """Return the part of log p(groups) that depends only on a side's vertices and groups."""
    xp = namespace(vertices, groups)
    groups = xp.maximum(groups, 1).astype(vertices.dtype)
    if model.equal_sizes:
        return -vertices * xp.log(groups)
    return -xp.diff(gammaln(xp.stack([groups, vertices + groups])), axis=0)[0]


def log_prior(model: Model, sides: Int[Numbers, " k"]) -> Float[Numbers, "n k"]:
    """Return each vertex's log prior factor for each column of μ.

    A vertex that is only padding is held in the first column, where it adds no entropy.
    """
    known = model.log_prior
    if known.shape[1] > 1:
        known = known[:, np.minimum(np.arange(len(sides)), known.shape[1] - 1)]
    real, first = model.columns[:, :1] > 0, np.arange(len(sides)) == 0
    return jnp.where(jnp.where(real, model.sides[:, None] == sides, first), known, FORBIDDEN)
