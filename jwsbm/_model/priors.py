"""Priors learned from the bundles: for each term, one τ₀ between groups and one within them.

A learned τ₀ is a floor plus pseudo-observations that are made of the data's own statistics, so it
is proper in any family, and never worth more than the data. Their number and their mix maximise

    Σ_bundles [log Z(τ₀ + c⟨T⟩) − log Z(τ₀)] − price,

by `jax.grad` and optax. The price grows with I = Σ n ν / (n + ν), the observations' worth that
bundles of n edges say about their common mean under a prior worth ν. Where learning does not repay
it, the fixed prior stays.
"""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np

from jwsbm._compiling import kept
from jwsbm._data.sorting import in_threads
from jwsbm._model.assembly import Term
from jwsbm.families.evaluate import log_partitions
from jwsbm.families.screen import price_of_prior

# The fixed prior on a density is worth 1 / density pairs, which is what merges small dense groups.
# A learned one therefore starts from almost nothing. One on weights starts from the fixed prior.
_FLOOR_ON_PAIRS = np.array([0.01, 0.02])
_EMPTY = 1e-3  # expected edges, below which a bundle counts as having none
_BINS_A_NAT = 4  # empty bundles are pooled by the logarithm of their pairs
_BLOCK, _LEAST_ROOM = 64, 4096  # rows evaluated at once, and the room of the first compiled loop
_MANY_EDGES = 1 << 17  # from which the next room costs next to nothing, and is taken at once
# Bundles without edges are set apart among so many, if no more than this share have some.
_MANY_BUNDLES, _FILLED = 4096, 0.3
_THREADED = 512  # bundles, from which learning takes longer than starting a thread
_MOST_STEPS = 400
_BOUND = 25.0  # on the logits, which run away where the optimum is on an edge
# The least gain in nats, the steps to wait for one, and the most bundles of a kind to learn from.
# Drawing S of B bundles loses about B / S nats for each parameter of the prior.
_SEARCHING, _FINAL = (0.05, 8, 3584), (1e-3, 30, 14_336)


class Priors(NamedTuple):
    """For each term, a 2 × s prior and how many of its edges each kind is worth (0 if fixed).

    `price` is that of all of them, in nats. Learning can resume from the `logits`.
    """

    tau: tuple[np.ndarray, ...]
    worth: tuple[np.ndarray, ...]
    price: float = 0.0
    logits: tuple[Any, ...] | None = None


def fixed(terms: Sequence[Term]) -> Priors:
    """Return the priors that the terms were built with."""
    return Priors(tuple(np.stack([term.prior] * 2) for term in terms), (np.zeros(2),) * len(terms))


def on_host(term: Term, tau: np.ndarray, table: np.ndarray, within: Any) -> np.ndarray:
    """Return each bundle's log Z(τ₀ + c⟨T⟩) − log Z(τ₀) in one term, given a τ₀ for each kind."""
    kind, out = np.broadcast_to(np.asarray(within, np.int8), len(table)), np.zeros(len(table))
    rows: Any = slice(None)
    if term.over != "pairs":
        rows = np.flatnonzero(table[:, term.counter] > 0)
    elif (filled := few_filled(table, term.rows[:1])) is not None:
        rows, out = np.flatnonzero(filled | kind), without_edges(term, tau, table[:, term.rows[1]])
    log_z = log_partitions(
        term.family, np.vstack([tau, tau[kind[rows]] + term.statistics(table[rows])])
    )
    out[rows] = log_z[len(tau) :] - log_z[kind[rows]]
    return out


def few_filled(table: np.ndarray, channels: Sequence[int]) -> np.ndarray | None:
    """Return which bundles have anything in these channels, if that is few among many."""
    if len(table) <= _MANY_BUNDLES:
        return None
    filled = reduce(np.logical_or, (table[:, channel] != 0 for channel in channels))
    return filled if filled.mean() <= _FILLED else None


def without_edges(term: Term, tau: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """Return `on_host` of a term over pairs, for bundles between groups that have no edge.

    All have one first parameter, so what log Z does with that alone is done once.
    """
    (edges, prior), log_z = tau[0], cast(Any, term.family.log_partition)
    return log_z((edges, prior + term.coefficient * pairs)) - log_z((edges, prior))


def evidence(terms: Sequence[Term], priors: Priors, table: np.ndarray, within: np.ndarray) -> float:
    """Return the bundles' part of the bound, less the priors' price."""
    each = (on_host(*own, table, within).sum() for own in zip(terms, priors.tau, strict=True))
    return float(sum(each)) - priors.price


def learned(
    terms: Sequence[Term],
    table: np.ndarray,
    within: np.ndarray,
    before: Priors | None = None,
    final: bool = False,
) -> Priors:
    """Return the priors for bundles with these sums. A term without `parts` keeps its own."""
    resumed = before.logits if before and before.logits else [None] * len(terms)
    until, wide = _FINAL if final else _SEARCHING, bool(jax.enable_x64.value)

    def learn(at: int) -> tuple[np.ndarray, np.ndarray, float, Any]:
        with jax.enable_x64(wide):  # The setting is each thread's own.
            return _learn(terms[at], resumed[at], table, within, until)

    found = in_threads(learn, range(len(terms)), len(table) > _THREADED)
    tau, worth, prices, logits = zip(*found, strict=True) if found else ((),) * 4
    return Priors(tau, worth, sum(prices), logits)


def _learn(
    term: Term, logits: Any, table: np.ndarray, within: np.ndarray, until: tuple[float, int, int]
) -> tuple[np.ndarray, np.ndarray, float, Any]:
    tau = np.stack([term.prior] * 2)
    if term.parts is None or not term.coefficient:
        return tau, np.zeros(2), 0.0, None
    if (table[:, term.counter] > _EMPTY).sum() > until[2]:
        until = *_SEARCHING[:2], until[2]  # A sample's optimum is not worth finding closely.
    table, kind, times = _condensed(term, table, within, until[2])
    # One bundle alone can say nothing about how bundles vary.
    learnable = np.bincount(kind, times, 2) > 1
    if not learnable.any():
        return tau, np.zeros(2), 0.0, None
    sums, counts = term.statistics(table), term.coefficient * table[:, term.counter]
    member = (kind == np.arange(2)[:, None]) * times
    observations = member @ (sums[:, 1] if term.over == "pairs" else counts)
    anchors = np.concatenate(
        [(member @ sums)[:, None], observations[:, None, None] * term.parts * len(term.parts)], 1
    )
    if logits is None:
        # Each kind starts at about one bundle's worth of its own pooled data.
        logits = np.full((2, anchors.shape[1] + 1), -np.log(20.0 * len(term.parts)))
        logits[:, 0], logits[:, 1] = -np.log(member.sum(1) + 1), 0
    room = _LEAST_ROOM * (8 if times @ table[:, term.counter] > _MANY_EDGES else 1)
    while room < len(table):
        room *= 8
    rows = np.zeros((room, sums.shape[1] + 3))
    rows[: len(table)] = np.column_stack([kind, times, counts, sums])
    floor = _FLOOR_ON_PAIRS if term.over == "pairs" else term.prior
    log_partition = jax.tree_util.Partial(term.family.log_partition)
    out = kept(_ascend)(
        log_partition, rows, -(-len(table) // _BLOCK), floor, anchors, logits, *until[:2]
    )
    logits, best, found, worth, price = (np.asarray(part, float) for part in out)
    better = learnable & (best > member @ on_host(term, tau, table, kind))
    # Logits that ran to an edge would take long to come back from it.
    resume = np.c_[
        logits[:, :1].clip(max=3), (logits[:, 1:] - logits[:, 1:].max(1)[:, None]).clip(-8)
    ]
    return np.where(better[:, None], found, tau), better * worth, float(price[better].sum()), resume


def _condensed(
    term: Term, table: np.ndarray, within: np.ndarray, most: int
) -> tuple[np.ndarray, ...]:
    """Return the rows that bear on a term, their kind, and how many bundles each stands for."""
    filled, kind = table[:, term.counter] > _EMPTY, within.astype(int)
    rows, stands_for = _drawn(table[:, term.counter], np.flatnonzero(filled), within, most)
    if term.over != "pairs":
        return table[rows], kind[rows], stands_for
    empty = ~filled & (table[:, term.rows[1]] > _EMPTY)
    pairs = table[empty, term.rows[1]]
    bins = 2 * (_BINS_A_NAT * np.log(pairs / _EMPTY)).astype(int) + kind[empty]
    times = np.bincount(bins)
    used = np.flatnonzero(times)
    pooled = np.zeros((len(used), table.shape[1]))
    pooled[:, term.rows[1]] = np.bincount(bins, pairs)[used] / times[used]
    return (
        np.vstack([table[rows], pooled]),
        np.r_[kind[rows], used % 2],
        np.r_[stands_for, times[used]],
    )


def _drawn(
    counts: np.ndarray, rows: np.ndarray, within: np.ndarray, most: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return about `most` of the bundles between groups and all those within, with their weights.

    They are taken at even steps in the order of their sizes, and the large ones more often.
    """
    if len(rows) <= most:
        return rows, np.ones(len(rows))
    rows = rows[np.argsort(counts[rows].astype(np.float32), kind="stable")]
    pull = np.sqrt(counts[rows]) * ~within[rows]
    chance = np.where(within[rows], 1, np.minimum(most * pull / max(pull.sum(), 1e-9), 1))
    taken = np.diff(np.floor(chance.cumsum() + 0.5), prepend=0) > 0
    return rows[taken], 1 / chance[taken]


def _ascend(
    log_partition: Callable[[Any], Any],
    rows: jax.Array,
    blocks: Any,
    floor: jax.Array,
    anchors: jax.Array,
    logits: jax.Array,
    tolerance: Any,
    patience: Any,
) -> tuple[jax.Array, ...]:
    """Return each kind's best logits, with their priced evidence, τ₀, worth and price.

    The first logit is the prior's share of the data's worth. The others mix the anchors.
    """
    import optax  # slow to import, and fixed priors do not need it

    counts = (rows[:, 0] == np.arange(2)[:, None]) @ (rows[:, 1] * rows[:, 2])

    def prior_at(logits: jax.Array) -> tuple[jax.Array, jax.Array]:
        share = jax.nn.sigmoid(logits[:, 0])
        mix = (jax.nn.softmax(logits[:, 1:])[..., None] * anchors).sum(1)
        return floor + share[:, None] * mix, share * counts + 1e-9

    def add_block(tau: jax.Array, worth: jax.Array, at: Any, totals: jax.Array) -> jax.Array:
        block = jax.lax.dynamic_slice_in_dim(rows, at * _BLOCK, _BLOCK)
        member, count = block[:, 0] == np.arange(2)[:, None], block[:, 2]
        kind = block[:, 0].astype(int)
        points = jnp.concatenate([tau[kind] + block[:, 3:], tau])
        both = jnp.column_stack(jax.vmap(jax.value_and_grad(log_partition))(points))
        pooling = count / (count + worth[kind])
        each = jnp.column_stack([pooling * worth[kind], pooling**2, both[:-2] - both[-2:][kind]])
        return totals + ((member * block[:, 1])[..., None] * each).sum(1)

    # Rprop follows only the signs of the slopes, whose sizes differ by many orders here.
    optimiser = optax.rprop(0.2, eta_plus=1.4, max_step_size=2.0)

    def step(state: tuple[Any, ...]) -> tuple[Any, ...]:
        logits, moments, best, idle, count = state
        (tau, worth), pull_back = jax.vjp(prior_at, logits)
        nothing = jnp.zeros((2, len(floor) + 3), tau.dtype)
        totals = jax.lax.fori_loop(0, blocks, partial(add_block, tau, worth), nothing)
        (information, by_worth, value), by_tau = totals.T[:3], totals[:, 3:]
        price, rise = jax.jvp(partial(price_of_prior, size=len(floor)), (information,), (by_worth,))
        (slope,) = pull_back((by_tau, -rise))
        value -= price
        idle = jnp.where((value > best[1] + tolerance).any(), 0, idle + 1)
        pairs = zip((logits, value, tau, worth, price), best, strict=True)
        best = tuple(jnp.where(value > best[1], new.T, old.T).T for new, old in pairs)
        change, moments = optimiser.update(-jnp.nan_to_num(slope), moments)
        return (logits + change).clip(-_BOUND, _BOUND), moments, best, idle, count + 1

    worst = jnp.full(2, -jnp.inf, floor.dtype)
    first = logits, optimiser.init(logits), (logits, worst, anchors[:, 0], worst, worst), 0, 0
    return jax.lax.while_loop(lambda s: (s[3] < patience) & (s[4] < _MOST_STEPS), step, first)[2]
