"""The one objective. With τ at its optimum, the bound on the log evidence is

    G(μ) = Σ_terms Σ_bundles [log Z(τ₀ + c⟨T⟩) − log Z(τ₀)] + Σ c log h(x) + log p(groups) + H(μ)

`collapsed` is all of that but H(μ), as a function of the sums. Its gradient is ⟨η⟩.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jwsbm._model.terms import FORBIDDEN, Model, Sums, Terms, are_within, bundle_ids
from jwsbm.families.arrays import gammaln, namespace


def collapsed(model: Model, sums: Sums, sides: Int[Array, " k"]) -> Float[Array, ""]:
    """Return the bound without the entropy and the vertices' own priors."""
    k = len(sides)
    ids = bundle_ids(k, model.directed, model.ties)
    table = sums.bundles.reshape(-1, k * k).T
    if (ids.ravel() != np.arange(k * k)).any():
        table = jax.ops.segment_sum(table, ids.ravel(), int(ids.max()) + 1)
    return of_bundles(model, table, are_within(ids)).sum() + of_groups(model, sums.groups, sides)


def of_bundles(
    model: Model, table: Float[Array, "bundles channels"], within: Any
) -> Float[Array, " bundles"]:
    """Return each bundle's part of the bound, given its sums and whether it is within a group."""
    own = (terms for terms in model.terms if terms.over != "vertices")
    return sum((_of_rows(terms, table, within) for terms in own), jnp.zeros_like(table[:, 0]))


def of_attributes(model: Model, table: Float[Array, "k columns"]) -> Float[Array, " k"]:
    """Return each group's part of the bound, from the terms over vertices."""
    own, within = (terms for terms in model.terms if terms.over == "vertices"), np.zeros(1, bool)
    return sum((_of_rows(terms, table, within) for terms in own), jnp.zeros_like(table[:, 0]))


def of_groups(
    model: Model, groups: Float[Array, "columns k"], sides: Int[Array, " k"]
) -> Float[Array, ""]:
    """Return what does not depend on the bundles."""
    attributes = of_attributes(model, groups.T).sum()
    return model.log_base + log_group_prior(model, groups[0], sides) + attributes


def posteriors(
    terms: Terms, table: Float[Array, "rows channels"], within: Bool[Array, " rows"]
) -> Float[Array, "rows t s"]:
    """Return τ₀ + c⟨T⟩."""
    prior = jnp.where(within[:, None, None], terms.prior[:, 1], terms.prior[:, 0])
    return prior + terms.coefficient[:, None] * terms.scale * table[:, terms.index]


def _of_rows(terms: Terms, table: Array, within: Any) -> Array:
    # Two last rows give log Z(τ₀) from the same compiled code.
    tau = jnp.concatenate([posteriors(terms, table, within), terms.prior.swapaxes(0, 1)])
    log_z = jax.vmap(terms.log_partition)(tau.reshape(-1, tau.shape[-1]))
    log_z = log_z.reshape(tau.shape[:2]).sum(1)
    return log_z[:-2] - jnp.where(within, log_z[-1], log_z[-2])


def log_group_prior(model: Model, sizes: Any, sides: Any) -> Any:
    """Return log p(groups), given their sizes. It takes NumPy as well as JAX."""
    xp, on_side = namespace(sizes, sides), sides == np.arange(2)[:, None]
    groups, vertices = xp.maximum(on_side.sum(1), 1).astype(sizes.dtype), (on_side * sizes).sum(1)
    if model.equal_sizes:
        return -vertices @ xp.log(groups)
    log_gamma = gammaln(xp.concatenate([vertices + groups, groups, sizes + 1]))
    return log_gamma[2:].sum() - log_gamma[:2].sum()


def log_prior(model: Model, sides: Int[Array, " k"]) -> Float[Array, "n k"]:
    """Return each vertex's log prior factor for each column of μ.

    A vertex that is only padding is held in the first column, where it adds no entropy.
    """
    known = model.log_prior
    if known.shape[1] > 1:
        known = known[:, np.minimum(np.arange(len(sides)), known.shape[1] - 1)]
    real, first = model.columns[:, :1] > 0, np.arange(len(sides)) == 0
    return jnp.where(jnp.where(real, model.sides[:, None] == sides, first), known, FORBIDDEN)
