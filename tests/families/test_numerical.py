import jax.numpy as jnp
import numpy as np
import pytest
from families.cases import posterior, weights
from jax.scipy.special import gammaln
from scipy import integrate, optimize, special

import jwsbm
from jwsbm import families
from jwsbm.families.evaluate import log_partitions

COUNTS = [0, 1, 2, 10, 1_000, 1_000_000]


def adaptive(log_integrand, start):
    """Integrate over the plane, or the line, by SciPy's adaptive cubature about the peak."""
    pytest.importorskip("scipy", "1.15")
    options = {"xatol": 1e-7, "fatol": 1e-6}
    peak = optimize.minimize(
        lambda u: -log_integrand(*u), start, method="Nelder-Mead", options=options
    )
    steps, top = 2e-3 * np.eye(len(start)), -peak.fun

    def bend(a, b):
        corners = [
            s * t * log_integrand(*(peak.x + s * a + t * b)) for s in (1, -1) for t in (1, -1)
        ]
        return -sum(corners) / 1.6e-5

    frame = np.linalg.cholesky(np.linalg.inv([[bend(a, b) for a in steps] for b in steps]))
    reach = np.full(len(start), 25.0)
    with np.errstate(all="ignore"):
        found = integrate.cubature(
            lambda z: np.nan_to_num(np.exp(log_integrand(*(peak.x + z @ frame.T).T) - top)),
            -reach,
            reach,
            rtol=1e-5,
        )
    assert found.status == "converged"
    return top + np.log(found.estimate * np.linalg.det(frame))


def exact_gamma(logs, minus_total, count):
    def over_shape(u):  # the rate integrates to a gamma function
        a = np.exp(u)
        rate = special.gammaln(count * a + 1) - (count * a + 1) * np.log(-minus_total)
        return a * logs - count * special.gammaln(a) + rate + u

    return adaptive(over_shape, [0.1])


def exact_beta(logs, log_rests, count):
    def over_both(u, v):
        a, b = np.exp(u), np.exp(v)
        return a * logs + b * log_rests - count * special.betaln(a, b) + u + v

    return adaptive(over_both, [0.1, 0.1])


@pytest.mark.parametrize(
    ("name", "parameters"),
    [("gamma", {"mean": 3, "shape": shape}) for shape in (0.05, 1, 5, 300)]
    + [("beta", {"a": a, "b": b}) for a, b in [(0.2, 0.2), (2, 5), (0.3, 20), (80, 50)]],
)
def test_the_normaliser_is_within_a_thousandth_of_a_nat_of_adaptive_quadrature(name, parameters):
    full = {key: np.full(COUNTS[-1], value) for key, value in parameters.items()}
    x = families.draw(name, np.random.default_rng(0), **full)
    fitted = posterior(families.resolve(name), x, COUNTS)
    exact = [{"gamma": exact_gamma, "beta": exact_beta}[name](*tau) for tau in fitted.tau]
    np.testing.assert_allclose(log_partitions(fitted.family, fitted.tau), exact, rtol=0, atol=1e-3)


@jwsbm.family(
    statistics=lambda x: (jnp.log(x), x),
    log_base=lambda x: -jnp.log(x),
    natural=("positive", "negative"),
)
def own_gamma(eta):
    return gammaln(eta[0]) - eta[0] * jnp.log(-eta[1])


@jwsbm.family(statistics=lambda x: (x, x**2), natural=("real", "negative"), support="real")
def own_normal(eta):
    return -(eta[0] ** 2) / (4 * eta[1]) + jnp.log(-jnp.pi / eta[1]) / 2


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_a_users_gamma_finds_its_mode_without_a_start_in_any_unit(unit):
    x = weights("gamma", COUNTS[-1]) * unit
    own, built_in = (posterior(family, x, COUNTS) for family in (own_gamma, families.gamma))
    at = x[:3, None], np.arange(len(COUNTS))
    np.testing.assert_allclose(own.log_density(*at), built_in.log_density(*at), atol=2e-3)


@pytest.mark.parametrize("offset", [0, 100])
def test_a_real_natural_parameter_integrates_to_the_closed_form(offset):
    tau = posterior(own_normal, weights("normal", COUNTS[-1]) + offset, COUNTS).tau
    total, squares, count = tau.T
    shape = (count + 3) / 2
    exact = special.gammaln(shape) - shape * np.log(squares - total**2 / count)
    exact += np.log(4 * np.pi / count) / 2 - count / 2 * np.log(np.pi)
    np.testing.assert_allclose(log_partitions(own_normal, tau), exact, rtol=0, atol=1e-3)


def test_a_users_numerical_family_stays_finite_on_equal_weights():
    fitted = posterior(own_gamma, np.full(COUNTS[-1], 2.5), COUNTS)
    noisy = fitted.tau * [1 + 1e-6, 1, 1]
    assert np.isfinite(log_partitions(own_gamma, np.r_[fitted.tau, noisy])).all()
