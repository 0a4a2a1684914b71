"""Priors learned from the bundles: for each term, one τ₀ between groups and one within them.

A learned τ₀ is a floor plus pseudo-observations that are made of the data's own statistics, so it
is proper in any family, and never worth more than the data. Their number and their mix maximise

    Σ_bundles [log Z(τ₀ + c⟨T⟩) − log Z(τ₀)] − price,

by `jax.grad` and optax. The price grows with I = Σ n ν / (n + ν), the observations' worth that
bundles of n edges say about their common mean under a prior worth ν. Where learning does not repay
it, the fixed prior stays.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jwsbm._blocks import by_blocks, rows_from
from jwsbm._compiling import kept
from jwsbm._model.bundle_sample import EMPTY, Sample, drawn
from jwsbm._model.objective import of_bundles
from jwsbm._model.sums import padded_table
from jwsbm._model.terms import LEAST_ROOM, Model, Numbers, Table, Terms, rows_of
from jwsbm.families.screen import price_of_prior

# The fixed prior on a density is worth 1 / density pairs, which is what merges small dense groups.
# A learned one therefore starts from almost nothing. One on weights starts from the fixed prior.
_FLOOR_ON_PAIRS = np.array([0.01, 0.02])
_BLOCK = 64  # bundles that are evaluated at once
_MOST_STEPS = 400
_BOUND = 25.0  # on the logits, which run away where the optimum is on an edge


class Care(NamedTuple):
    """The least gain in nats, the steps to wait for one, and the most bundles to learn from.

    Drawing S of B bundles loses about B / S nats for each parameter of the prior.
    """

    tolerance: Any
    patience: Any
    bundles: Any


SEARCHING = Care(np.float32(0.05), np.int32(6), np.int32(3584))
FINAL = Care(np.float32(1e-3), np.int32(16), np.int32(11_264))


class Prior(NamedTuple):
    """The priors of one stack of terms, between groups and within them.

    Attributes:
        worth: How many of its term's edges each is worth, or 0 if it is the fixed one.
        price: What learning has cost each term, in nats.
        logits: Where learning can resume, or NaN.
    """

    tau: Float[Numbers, "t 2 s"]
    worth: Float[Numbers, "t 2"]
    price: Float[Array, " t"]
    logits: Float[Array, "t 2 logits"]


class Priors(NamedTuple):
    """A `Prior` for each of a model's `terms`."""

    stacks: tuple[Prior, ...]

    @property
    def tau(self) -> tuple[Any, ...]:
        """The argument of `Model.with_priors`."""
        return tuple(prior.tau for prior in self.stacks)

    @property
    def price(self) -> Any:
        """The price of them all."""
        return sum((prior.price.sum() for prior in self.stacks), 0.0)


def fixed(model: Model) -> Priors:
    """Return the priors that the model was built with."""
    stacks = []
    for terms in model.terms:
        nothing = np.zeros(terms.prior.shape[:2], terms.prior.dtype)
        logits = 0 if terms.parts is None else terms.parts.shape[1] + 2
        unlearned = np.full((*nothing.shape, logits), np.nan, nothing.dtype)
        stacks.append(Prior._make((terms.prior, nothing, nothing[:, 0], unlearned)))
    return Priors(tuple(stacks))


def floor_of(terms: Terms) -> Float[Numbers, "t s"]:
    """Return the τ₀ of a bundle about which the others say nothing. `terms` has the fixed prior."""
    first = terms.prior[:, 0]
    return 0 * first + _FLOOR_ON_PAIRS.astype(first.dtype) if terms.over == "pairs" else first


def learn(model: Model, table: Table, before: Priors, care: Care = SEARCHING) -> Priors:
    """Return the priors that suit a table's bundles. The model has the fixed ones."""
    if all(terms.parts is None for terms in model.terms):
        return before
    places = model.without_families().bundle_terms
    sample = kept(drawn)(places, table.bundles, table.within, table.used, care.bundles)
    stacks = (
        prior if terms.parts is None else kept(_ascend)(terms, sample, prior.logits, care)
        for terms, prior in zip(model.terms, before.stacks, strict=True)
    )
    return Priors(tuple(stacks))


def learned(
    model: Model,
    bundles: np.ndarray,
    within: np.ndarray,
    before: Priors | None = None,
    care: Care = SEARCHING,
) -> Priors:
    """`learn` on the host, from the sums of any bundles."""
    if len(bundles) == 1:
        return fixed(model)
    room = LEAST_ROOM
    while rows_of(room, model.directed) < len(bundles):
        room *= 2
    table = padded_table(model, bundles, within, room)
    found = learn(model, table, before or fixed(model), care)
    return jax.tree.map(partial(np.asarray, dtype=float), found)


def evidence(model: Model, priors: Priors, bundles: np.ndarray, within: np.ndarray) -> float:
    """Return the bundles' part of the bound, less the priors' price."""
    return float(of_bundles(model.with_priors(priors.tau), bundles, within).sum() - priors.price)


def _ascend(terms: Terms, sample: Sample, logits: Array, care: Care) -> Prior:
    """Raise the evidence in the logits. Arrays here have the axes kind × term × ….

    The first logit is the prior's share of the data's worth. The others mix the `_anchors`.
    """
    import optax  # slow to import, and fixed priors do not need it

    fixed_tau = terms.prior.swapaxes(0, 1)
    edges, anchors = terms.coefficient * sample.totals[:, terms.counter], _anchors(terms, sample)
    bundles = sample.present[:, terms.observations]
    # One bundle alone can say nothing about how bundles vary.
    learnable = (bundles > 1) & (terms.coefficient > 0) & (edges > EMPTY)
    # Each kind starts at about one bundle's worth of its own pooled data.
    first = jnp.full_like(logits.swapaxes(0, 1), -np.log(20.0 * (anchors.shape[2] - 1)))
    first = first.at[..., 0].set(-jnp.log1p(bundles)).at[..., 1].set(0)
    logits = jnp.where(jnp.isnan(logits.swapaxes(0, 1)), first, logits.swapaxes(0, 1))
    # A sample's optimum is not worth finding closely.
    tolerance = jnp.where(sample.is_whole, care.tolerance, SEARCHING.tolerance)
    patience = jnp.where(sample.is_whole, care.patience, SEARCHING.patience)
    # Rprop follows only the signs of the slopes, whose sizes differ by many orders here.
    optimiser = optax.rprop(0.2, eta_plus=1.4, max_step_size=2.0)

    def prior_at(logits: Array) -> tuple[Array, Array]:
        share = jax.nn.sigmoid(logits[..., 0])
        mix = (jax.nn.softmax(logits[..., 1:])[..., None] * anchors).sum(2)
        return floor_of(terms) + share[..., None] * mix, share * edges + 1e-9

    def step(at: _Ascent) -> _Ascent:
        (tau, worth), pull_back = jax.vjp(prior_at, at.logits)
        # Step 0 scores the fixed prior instead, so that log Z is compiled once.
        started = at.steps > 0
        totals = _totals(terms, sample, jnp.where(started, tau, fixed_tau), worth)
        information, by_worth, value = jnp.unstack(totals[..., :3], axis=-1)
        priced = partial(price_of_prior, size=tau.shape[-1])
        price, rise = jax.jvp(priced, (information,), (by_worth,))
        (slope,) = pull_back((totals[..., 3:], -rise))
        gain = jnp.where(started & learnable, value - price - at.fixed, -jnp.inf)
        idle = jnp.where((gain > at.gain + tolerance).any(), 0, at.idle + 1)
        better, trial = gain > at.gain, (tau, worth, price, at.logits)
        best = jax.tree.map(lambda new, old: jnp.where(better.T, new.T, old.T).T, trial, at.best)
        change, moments = optimiser.update(-jnp.nan_to_num(slope) * started, at.moments)
        logits = (at.logits + change).clip(-_BOUND, _BOUND)
        gain, fixed = jnp.where(better, gain, at.gain), jnp.where(started, at.fixed, value)
        return _Ascent(logits, moments, best, gain, fixed, idle, at.steps + 1)

    def going(at: _Ascent) -> Array:
        return learnable.any() & (at.idle < patience) & (at.steps < _MOST_STEPS)

    nothing, zero = jnp.zeros_like(edges), np.int32(0)
    best = fixed_tau, nothing, nothing, logits
    start = _Ascent(logits, optimiser.init(logits), best, nothing - jnp.inf, nothing, zero, zero)
    end = jax.lax.while_loop(going, step, start)
    (tau, worth, price, logits), pays = end.best, end.gain > 0
    # Logits that ran to an edge would take long to come back from it.
    mix = (logits[..., 1:] - logits[..., 1:].max(-1, keepdims=True)).clip(-8)
    resume = jnp.concatenate([logits[..., :1].clip(max=3), mix], -1)
    return Prior(
        jnp.where(pays[..., None], tau, fixed_tau).swapaxes(0, 1),
        jnp.where(pays, worth, 0).T,
        jnp.where(pays, price, 0).sum(0),
        jnp.where(learnable[..., None], resume, jnp.nan).swapaxes(0, 1),
    )


class _Ascent(NamedTuple):
    """`best` is τ₀ with its worth, price and logits. `gain` is its lead over the `fixed` prior."""

    logits: Any
    moments: Any
    best: tuple[Any, ...]
    gain: Any
    fixed: Any
    idle: Any
    steps: Any


def _anchors(terms: Terms, sample: Sample) -> Float[Array, "2 t anchors s"]:
    """Return what a prior is mixed from: each kind's pooled sums, and as much of each part."""
    assert terms.parts is not None
    pooled = terms.statistics(sample.totals)
    edges = terms.coefficient * sample.totals[:, terms.counter]
    observations = pooled[..., 1] if terms.over == "pairs" else edges
    parts = observations[..., None, None] * terms.parts * terms.parts.shape[1]
    return jnp.concatenate([pooled[:, :, None], parts], 2)


def _totals(terms: Terms, sample: Sample, tau: Array, worth: Array) -> Float[Array, "2 t 3+s"]:
    """Sum over each kind's bundles: I, its slope in ν, the evidence, and its slopes in τ₀."""

    def add_block(totals: Array, first: Any) -> Array:
        sums, within, times = (rows_from(array, first, _BLOCK) for array in sample[:3])

        def of_kind(values: Array) -> Array:
            return jnp.where(within[:, None, None], values[1], values[0])

        repeats = terms.repeats(within)[..., None]
        points = jnp.concatenate([of_kind(tau) + repeats * terms.statistics(sums), tau])
        log_z, eta = jax.vmap(jax.vmap(jax.value_and_grad(terms.log_z)))(points)
        both = jnp.concatenate([log_z[..., None], eta], -1)
        edges, nu = (
            repeats * (terms.coefficient * sums[:, terms.counter])[..., None],
            of_kind(worth[..., None]),
        )
        pooling = edges / (edges + nu)
        each = jnp.concatenate([pooling * nu, pooling**2, both[:-2] - of_kind(both[-2:])], -1)
        weights = jnp.stack([~within, within]) * times
        return totals + (weights[..., None, None] * each / repeats).sum(1)

    nothing = jnp.zeros((*worth.shape, 3 + tau.shape[-1]), tau.dtype)
    rows = sample.size if terms.over == "pairs" else sample.filled
    return by_blocks(add_block, nothing, _BLOCK, rows)
