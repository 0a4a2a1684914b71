"""Leading eigenvectors by Chebyshev-filtered subspace iteration.

K similar groups give K − 1 nearly equal eigenvalues. Lanczos from one vector misses some of them
at a loose tolerance, and at a tight one spends minutes in the bulk of a matrix with no structure.
A block of vectors finds them all at a bounded cost.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jwsbm._model.terms import Numbers
from jwsbm.inference.operators import Operator, product

_BEYOND_BULK = 1.1  # times the edge of the noise's eigenvalues, which finite matrices overshoot
_PRODUCTS, _ROUGH_PRODUCTS = 100, 40  # the most with the matrix; noise is never steady
_STEADY = 2e-3  # the relative change of the eigenvalues at which k-means no longer notices
_LEAST_DEGREE, _FIRST_DEGREE, _MOST_DEGREE = 2, 3, 12  # of a filter


class Spectrum(NamedTuple):
    """Eigenvectors scaled by their eigenvalues' magnitudes, and how many stand out of the noise."""

    vectors: Float[Numbers, "n width"]
    outliers: Any


class _Iteration(NamedTuple):
    """The `block` is orthonormal and sorted by its `sizes`. `image` is the matrix times it."""

    block: Any
    image: Any
    sizes: Any
    cut: Any
    degree: Any
    products: Any
    steady: Any


def width_for(count: int) -> int:
    """Return how many vectors to iterate for `count`: the last of a block converge slowest."""
    return count + 2 + count // 4


def spectrum(
    matrix: Operator, start: Float[Array, "n width"], count: Any, skew: Any, rough: Any
) -> Spectrum:
    """Iterate from random vectors until the first `count` are steady.

    `rough` vectors need only stand out of the noise, since VB or BP mends the rest of a start.

    The matrix is symmetric or, with `skew`, antisymmetric. Its rows and columns are first divided
    by their regularised norms, or the leading vectors of a sparse network would sit on its hubs.
    """
    squares = jax.tree.map(lambda x: x**2 if jnp.issubdtype(x.dtype, jnp.floating) else x, matrix)
    norms = squares(jnp.ones_like(start[:, :1]))
    linked = jnp.maximum((norms > 0).sum(), 1).astype(start.dtype)
    scale = jax.lax.rsqrt(norms + norms.sum() / linked + 1e-20) * (norms > 0)
    # The eigenvalues of noise end at the edge of a semicircle.
    bulk = 2 * jnp.sqrt((scale**2 * squares(scale**2)).sum() / linked) + 1e-12
    # A filter may amplify by as much as the precision of the block's Gram matrix can undo.
    growth = -np.log(jnp.finfo(jnp.result_type(float)).eps).item() / 4

    products = jnp.where(rough, _ROUGH_PRODUCTS, _PRODUCTS)

    def times(block: Array) -> Array:
        return scale * matrix(scale * block)

    def iterate(at: _Iteration) -> _Iteration:
        # Chebyshev polynomials stay within ±1 on [−cut, cut] and grow fastest outside it.
        def raise_degree(_: Any, last: tuple[Array, Array]) -> tuple[Array, Array]:
            return last[1], 2 / at.cut * times(last[1]) + jnp.where(skew, last[0], -last[0])

        filtered = jax.lax.fori_loop(1, at.degree, raise_degree, (at.block, at.image / at.cut))[1]
        block = _orthonormal(filtered)
        image = times(block)
        values, turn = jnp.linalg.eigh(-product(image.T, image))
        sizes, first = jnp.sqrt(jnp.maximum(-values, 0)), at.products == 0
        moved = abs(sizes - at.sizes) > _STEADY * jnp.sqrt(at.degree) * sizes
        # The filter damps all below the last vector, or below the noise if that one is wanted too.
        cut = jnp.where(count < len(sizes), sizes[-1], jnp.minimum(sizes[-1], bulk))
        cut = jnp.where(first, bulk, jnp.maximum(cut, 1e-3 * sizes[0] + 1e-12))
        degree = growth / jnp.arccosh(jnp.maximum(sizes[0] / cut, 1.01))
        degree = jnp.where(first, _FIRST_DEGREE, degree.clip(_LEAST_DEGREE, _MOST_DEGREE))
        moved &= ~(rough & (sizes[count - 1] > _BEYOND_BULK * bulk))
        steady = ~(moved & (jnp.arange(len(sizes)) < count)).any()
        turned = product(block, turn), product(image, turn)
        return _Iteration(
            *turned, sizes, cut, degree.astype(jnp.int32), at.products + at.degree, steady
        )

    begin = _Iteration(start, times(start), 0 * start[0], bulk, np.int32(1), np.int32(0), np.False_)
    end = jax.lax.while_loop(lambda at: ~at.steady & (at.products < products), iterate, begin)
    return Spectrum(end.block * end.sizes, (end.sizes > _BEYOND_BULK * bulk).sum())


def _orthonormal(block: Array) -> Array:
    """Return an orthonormal basis of the columns, and zeros where they do not span as much."""
    wide = block.astype(float)
    weights, axes = jnp.linalg.eigh(product(wide.T, wide))
    floor = 10 * jnp.finfo(wide.dtype).eps * weights[-1] + 1e-30
    return product(wide, axes * jax.lax.rsqrt(jnp.maximum(weights, floor))).astype(block.dtype)
