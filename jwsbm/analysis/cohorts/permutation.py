"""P-values corrected over all tests, by the step-down maximum of a statistic under permutation.

The tested columns, less what the nuisance explains of them, are permuted within the blocks. Each
row's values stay together, so the tests keep their dependence and their gaps.
"""

from collections.abc import Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jwsbm._compiling import compiled, widest
from jwsbm._model.terms import Numbers
from jwsbm.analysis.cohorts.regression import FLOOR, ROUNDING, Regression, Terms, centred

_NUMBERS, _MOST_LANES = 1 << 20, 500  # in one batch: 8 MB an array
_TINY = 1e-12  # keeps a perfect fit's statistic finite, and a singular permutation's defined
_BIN, _BINS = 0.05, 4000  # of a histogram of the statistics, which are on the scale of χ²
_TAIL = 0.1  # of the greatest statistic: near the usual level, and well within the permutations
_TIE = 1e-7  # relative; statistics this close differ only by rounding, and count as equal


class Permuted(NamedTuple):
    """What the permutations say of each test.

    Attributes:
        p: The chance that it does as well by luck.
        corrected: The chance that any test no stronger than it does.
        worth: How many independent tests they all amount to.
    """

    p: np.ndarray
    corrected: np.ndarray
    worth: float


class _Data(NamedTuple):
    """A `Regression`, with the rows first. `share` is 1 over a block's present rows, or 0."""

    x: Float[Numbers, "rows q"]
    blocks: Int[Numbers, " rows"]
    share: Float[Numbers, "rows patterns"]
    basis: Float[Numbers, "rows patterns nuisance"]
    residuals: Float[Numbers, "rows tests"]
    pattern: Int[Numbers, " tests"]
    freedom: Float[Numbers, " tests"]


def p_values(
    fitted: Regression,
    terms: Terms,
    permutations: int,
    rng: np.random.Generator,
    families: np.ndarray | None = None,
) -> Permuted:
    """Test each column or, with `families` that number runs of columns, the strongest of each."""
    batches = _batches(fitted, terms, permutations, rng)
    if families is not None:
        firsts = np.flatnonzero(np.r_[True, np.diff(families) != 0])
        batches = (np.maximum.reduceat(batch, firsts, 1) for batch in batches)
    (observed,) = next(batches)
    order, (alone, reached) = np.argsort(observed), np.ones((2, len(observed)))
    tie = max(_TIE, 100 * float(np.finfo(observed.dtype).eps))
    bar = observed * (1 - tie) - tie
    every, greatest = np.zeros((2, _BINS))
    for drawn in batches:
        bins = (drawn / _BIN).clip(0, _BINS - 1).astype(int)
        every += np.bincount(bins.ravel(), minlength=_BINS)
        greatest += np.bincount(bins.max(1), minlength=_BINS)
        alone += (drawn >= bar).sum(0)
        reached += (np.maximum.accumulate(drawn[:, order], 1) >= bar[order]).sum(0)
    # A weaker test is never given a smaller p-value than a stronger one.
    reached = np.maximum.accumulate(reached[::-1])[::-1][np.argsort(order)]
    # Were m tests independent, any would pass a bar with the chance 1 − exp(−m × one's chance).
    each, some = (np.cumsum(counts[::-1]) / counts.sum() for counts in (every, greatest))
    at = np.argmax(some >= _TAIL)
    worth = min(-np.log(max(1 - some[at], _TINY)) / each[at], len(observed))
    return Permuted(alone / (1 + permutations), reached / (1 + permutations), float(worth))


def _batches(
    fitted: Regression, terms: Terms, permutations: int, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    """Yield the observed statistics, and then those of the permutations, a row for each."""
    blocks, welch = terms.blocks, terms.classes is not None
    columns = centred(np.c_[terms.nuisance, terms.tested], blocks)
    x = np.linalg.qr(columns)[0][:, terms.nuisance.shape[1] :]
    share = [own / np.bincount(blocks, own).clip(1)[blocks] for own in fitted.present]
    arrays = np.transpose(share), fitted.basis.swapaxes(0, 1), fitted.residuals.T
    widest_axis = len(fitted.kept) if welch else len(fitted.basis)
    size = x.shape[1] * max(len(x) * widest_axis, len(fitted.kept) * x.shape[1])
    lanes, by_block = (
        int(np.clip(_NUMBERS // size, 1, _MOST_LANES)),
        np.argsort(blocks, kind="stable"),
    )
    with widest():
        data = jax.device_put(_Data(x, blocks, *arrays, fitted.pattern, 1.0 * fitted.freedom))

    def statistics(shuffles: np.ndarray) -> np.ndarray:
        with widest():
            run = compiled(_statistics, "blocks", "welch")
            return np.asarray(run(shuffles.T, data, blocks=int(blocks.max()) + 1, welch=welch))

    shuffles = np.tile(np.arange(len(x)), (lanes, 1))
    yield statistics(shuffles)[:1]
    for done in range(0, permutations, lanes):
        shuffles[:, by_block] = np.argsort(blocks + rng.random(shuffles.shape), 1)
        yield statistics(shuffles)[: permutations - done]


def _statistics(
    shuffles: Int[Array, "rows lanes"], data: _Data, blocks: int, welch: bool
) -> Float[Array, "lanes tests"]:
    """Return Wald's statistic, bent to be nearly χ² however many values a test has (Bartlett)."""
    q, present = data.x.shape[1], (data.share > 0)[:, None]
    # Each tested column, rows × lanes × patterns, less the blocks' means and the nuisance
    columns = []
    for x in data.x.T:
        x = x[shuffles][..., None]
        x = (
            x - jax.ops.segment_sum(x * data.share[:, None], data.blocks, blocks)[data.blocks]
        ) * present
        for along in jnp.moveaxis(data.basis[:, None], -1, 0):
            x -= along * (along * x).sum(0)
        columns.append(x)
    if welch:
        wald = _by_sandwich(columns, data)
        return (data.freedom + (q - 2) / 2) * jnp.log1p(wald / data.freedom)
    gram = [[(a * b).sum(0)[:, data.pattern] for b in columns] for a in columns]
    explained = _quadratic(gram, [x[shuffles].T @ data.residuals for x in data.x.T])
    return -(data.freedom + (q - 2) / 2) * jnp.log(jnp.maximum(1 - explained, _TINY))


def _by_sandwich(columns: list[Array], data: _Data) -> Float[Array, "lanes tests"]:
    """Return Wald's statistic with a variance for each row, as `regression` has it."""
    axes: list[Array] = []
    for x in columns:
        x -= sum(axis * (axis * x).sum(0) for axis in axes)
        axes.append(x * jax.lax.rsqrt((x**2).sum(0) + _TINY))
    spare = (1 - data.share - (data.basis**2).sum(2))[:, None] - sum(axis**2 for axis in axes)
    spare, *axes = (own[..., data.pattern] for own in (spare.clip(ROUNDING), *axes))
    slopes = [(axis * data.residuals[:, None]).sum(0) for axis in axes]
    errors = data.residuals[:, None] - sum(a * b for a, b in zip(axes, slopes, strict=True))
    pooled = jnp.maximum(1 - sum(slope**2 for slope in slopes), _TINY) / data.freedom
    squares = errors**2 / spare + FLOOR * pooled
    return _quadratic([[(a * b * squares).sum(0) for b in axes] for a in axes], slopes)


def _quadratic(matrix: list[list[Array]], vector: list[Array]) -> Array:
    """Return uᵀ G⁻¹ u by elimination, which for so few columns beats a call of LAPACK for each."""
    pivot = jnp.maximum(matrix[0][0], _TINY**2)
    total, rest = vector[0] ** 2 / pivot, range(1, len(vector))
    if not rest:
        return total
    ratios = [row[0] / pivot for row in matrix]
    smaller = [[matrix[i][j] - ratios[i] * matrix[0][j] for j in rest] for i in rest]
    return total + _quadratic(smaller, [vector[i] - ratios[i] * vector[0] for i in rest])
