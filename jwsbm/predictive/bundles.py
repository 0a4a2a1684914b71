"""What was learned about one layer's bundles, as a pytree: all that a prediction needs beside μ."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jwsbm._model.chances import of_events
from jwsbm._model.objective import by_ids, priors_of
from jwsbm._model.priors import Priors, fixed
from jwsbm._model.terms import Terms, are_within, bundle_ids, static
from jwsbm.errors import InputError
from jwsbm.families.traced import Predictive
from jwsbm.inference.problem import Memberships, Problem, edge_pass, sums_of

POOL = 2048  # weights that a `Predictive` keeps
_EM_STEPS = 20  # for the mean number of events behind an edge, which settles unless nearly all are


class Weights(NamedTuple):
    """One kind of weight. `levels` are 2 × n, and `curve` has those at some reverse weights."""

    predictive: Predictive
    levels: Any = None
    curve: Any = None


class Dyads(NamedTuple):
    """The pair as the unit, as in a fit's `Dyads`.

    Attributes:
        given: The returned edges' weights given their reverses', if they have any.
        keys: Those of the pairs that are edges or missing, source · n + target, in order.
        seen, values: What was seen of each, and its weight.
    """

    one_way: "Bundles"
    returned: "Bundles"
    given: Weights | None
    keys: Any
    seen: Any
    values: Any


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Bundles:
    """The parameters of a layer.

    Attributes:
        rate: K × K: the probability of an edge or, with `propensities`, the mean of its events.
        on_edges: How many times an edge counts as evidence about its bundle: α.
        counts_zeros: Whether every pair has a weight, and is an edge if that is not 0.
    """

    rate: Float[Array, "k k"]
    propensities: Float[Array, "2 n"] | None
    weights: Weights | None
    on_edges: Any = 1.0
    dyads: Dyads | None = None
    counts_zeros: bool = static(default=False)

    def chance(self, bundle: Array, source: Array, target: Array) -> Array:
        """Return the probability of an edge between these vertices, were it in this bundle."""
        rate, own = self.rate.ravel()[bundle], self.propensities
        return rate if own is None else of_events(rate * own[0, source] * own[1, target])


def bundles_of(problem: Problem, mu: Memberships, priors: Priors | None) -> Bundles:
    """Return the posteriors of a problem's first layer and first weight, given the memberships."""
    if problem.links is not None or (edges := problem.edges) is None:
        raise InputError(
            "Predictions need a problem from from_edges or from_network(method='vb'), or the "
            "problem and the result of fit.to_core() together."
        )
    priors, k = priors or fixed(problem.model), mu.shape[1]
    model, ids = problem.model.with_priors(priors.tau), bundle_ids(k, problem.model.directed, None)
    table = by_ids(ids, sums_of(model, mu, edge_pass(problem, mu)).bundles)[ids.ravel()]
    within, mask = are_within(ids)[ids.ravel()], edges.mask.astype(table.dtype)
    bundles = Bundles(jnp.full((k, k), mask.sum().clip(max=1)), None, None, edges.on_edges)

    def added(terms: Terms) -> Array:
        return terms.scale[0] * table[:, terms.index[0]]

    for terms, prior in zip(model.terms, priors.stacks, strict=True):
        if terms.over == "pairs":
            # The fixed prior is worth many pairs, and would flatten small dense bundles.
            light = jnp.stack([added(terms)[:, 0].sum() / added(terms)[:, 1].sum().clip(1), 1])
            learned = jnp.asarray(prior.worth)[0, 1 * within, None] > 0
            tau = jnp.where(learned, priors_of(terms, within)[:, 0], light) + added(terms).clip(0)
            bundles = replace(bundles, rate=(tau[:, 0] / tau[:, 1]).reshape(k, k))
    if edges.degree_corrected and model.outer:
        left, right = (factors[0] for factors in model.factors(model.columns.T))
        own = jnp.stack([left, right if model.directed else left])
        bundles = _with_intensity(replace(bundles, propensities=own), problem, mu.argmax(1), ids)
    else:
        bundles = replace(bundles, rate=bundles.rate.clip(0, 1))
    if edges.encoding is None:
        return bundles

    def mean_of(x: Array) -> Array:
        """Return each bundle's mean of a number on the edges, with one more at the overall mean."""
        sums = jnp.stack([mu[edges.source].T * y @ mu[edges.target] for y in (mask * x, mask)])
        total, count = by_ids(ids, sums)[ids.ravel()].T
        return (total + mask @ x / mask.sum().clip(1)) / (count + 1)

    x, family = edges.weight, edges.encoding.family
    if family.domain == "circle":
        mean = jnp.arctan2(mean_of(jnp.sin(x)), mean_of(jnp.cos(x)))
    else:
        mean = jax.vmap(mean_of, 1, 1)(x) if family.event_shape else mean_of(x)
    stacks = (one for one in model.terms if one.log_partition is family.log_partition)
    term = next(stacks, None)  # Weights of one category have none.
    tau = jnp.ones((k * k, 1)) if term is None else priors_of(term, within)[:, 0] + added(term)
    count = table[:, 0] / np.bincount(ids.ravel())[ids.ravel()]
    pool = x[:: len(x) // POOL + 1].astype(tau.dtype)
    predictive = Predictive(edges.encoding, tau, mean, pool, count / count.sum().clip(1))
    return replace(bundles, weights=Weights(predictive))


def _with_intensity(bundles: Bundles, problem: Problem, labels: Array, ids: np.ndarray) -> Bundles:
    """Raise each rate by the events that its edges hide: an edge is one or more of them."""
    edges, own = problem.edges, bundles.propensities
    assert edges is not None and own is not None
    ends = labels[edges.source], labels[edges.target]
    scale, number = own[0, edges.source] * own[1, edges.target], jnp.asarray(ids)[*ends]

    def by_bundle(values: Array) -> Array:
        return jax.ops.segment_sum(values * edges.mask, number, ids.max() + 1)[ids] + 1

    def step(_: Any, rate: Array) -> Array:
        mean = (rate[*ends] * scale).clip(1e-6)
        return bundles.rate * by_bundle(mean / of_events(mean)) / by_bundle(jnp.ones_like(mean))

    return replace(bundles, rate=jax.lax.fori_loop(0, _EM_STEPS, step, bundles.rate))
