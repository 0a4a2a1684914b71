"""P-values corrected over all tests, by the step-down maximum of a statistic under permutation.

The tested columns, less what the nuisance explains of them, are permuted among the subjects. Each
subject's values stay together, so the tests keep their dependence and their gaps.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jwsbm._compiling import compiled, widest
from jwsbm.analysis.cohorts.regression import Regression

_NUMBERS, _MOST_LANES = 1 << 22, 500  # in one batch: 32 MB an array
_TINY = 1e-12  # keeps a perfect fit's statistic finite, and a singular permutation's defined
_TIE = 1e-7  # relative; statistics this close differ only by rounding, and count as equal


def adjusted_p_values(
    fitted: Regression,
    tested: np.ndarray,
    nuisance: np.ndarray,
    permutations: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Return, for each column, the chance that a test no stronger than it does as well by luck."""
    x = np.linalg.qr(np.c_[nuisance, tested])[0][:, nuisance.shape[1] :]
    subjects, q = x.shape
    # Bartlett's factor makes −log(1 − R²) nearly χ² with q degrees, however many values there are.
    factor = fitted.freedom + (q - 2) / 2
    observed = -factor * np.log(np.maximum(fitted.unexplained, _TINY))
    order = np.argsort(observed)
    size = q * max(subjects * q, len(order) * q, len(fitted.basis) * nuisance.shape[1])
    lanes, reached = int(np.clip(_NUMBERS // size, 1, _MOST_LANES)), np.zeros(len(order))
    with widest():
        tie = max(_TIE, 100 * float(jnp.finfo(jnp.result_type(float)).eps))
        bar = observed[order] * (1 - tie) - tie
        own = (fitted.residuals[order], fitted.pattern[order], factor[order])
        data = jax.device_put((x, fitted.present, fitted.basis.swapaxes(1, 2).copy(), *own))
        for done in range(0, permutations, lanes):
            shuffles = rng.permuted(np.tile(np.arange(subjects), (lanes, 1)), axis=1)
            drawn = np.asarray(compiled(_statistics)(shuffles, *data))[: permutations - done]
            reached += (np.maximum.accumulate(drawn, 1) >= bar).sum(0)
    # A weaker test is never given a smaller p-value than a stronger one.
    p = np.maximum.accumulate((1 + reached[::-1]) / (1 + permutations))[::-1]
    return p[np.argsort(order)]


def _statistics(
    shuffles: Int[Array, "lanes subjects"],
    x: Float[Array, "subjects q"],
    present: Float[Array, "patterns subjects"],
    basis: Float[Array, "patterns nuisance subjects"],
    residuals: Float[Array, "tests subjects"],
    pattern: Int[Array, " tests"],
    factor: Float[Array, " tests"],
) -> Float[Array, "lanes tests"]:
    def one(shuffle: Array) -> Array:
        own = x[shuffle]
        along = basis @ own
        gram = jnp.einsum("ps,sij->pij", present, own[:, :, None] * own[:, None])
        gram -= (along[..., None] * along[:, :, None]).sum(1)
        products, explained = residuals @ own, jnp.zeros_like(factor)
        # R² = uᵀ G⁻¹ u by elimination, which for so few columns beats a call of LAPACK for each.
        for _ in range(own.shape[1]):
            pivot = jnp.maximum(gram[:, :1, 0], _TINY)
            ratios = gram[:, 1:, 0] / pivot
            explained += products[:, 0] ** 2 / pivot[pattern, 0]
            products = products[:, 1:] - ratios[pattern] * products[:, :1]
            gram = gram[:, 1:, 1:] - ratios[:, :, None] * gram[:, :1, 1:]
        return -factor * jnp.log(jnp.maximum(1 - explained, _TINY))

    return jax.vmap(one)(shuffles)
