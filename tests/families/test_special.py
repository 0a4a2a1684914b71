import jax
import numpy as np
from scipy import special

from jwsbm.families.special import gammaln, log_beta

X = np.logspace(-8, 12, 81)


def test_gammaln_and_its_slopes_match_scipy(x64):
    slope = jax.grad(gammaln)
    found = jax.jit(jax.vmap(lambda x: (gammaln(x), slope(x), jax.grad(slope)(x))))(X)
    expected = special.gammaln(X), special.digamma(X), special.polygamma(1, X)
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-11)


def test_log_beta_and_its_slopes_match_scipy(x64):
    a, b = (x.ravel() for x in np.meshgrid(X[24:52], X[24:52]))
    value, slopes = jax.jit(jax.vmap(jax.value_and_grad(log_beta, (0, 1))))(a, b)
    np.testing.assert_allclose(value, special.betaln(a, b), rtol=1e-8, atol=1e-9)
    expected = special.digamma([a, b]) - special.digamma(a + b)
    np.testing.assert_allclose(slopes, expected, rtol=1e-9, atol=1e-11)


def test_the_slope_of_a_sparse_bundle_survives_single_precision():
    slope = jax.jit(jax.grad(log_beta, 1))(np.float32(1e5), np.float32(1e11))
    np.testing.assert_allclose(slope, -1e-6, rtol=1e-4)
