"""The families of free shape, against the laws that their weights were drawn from."""

import jax
import numpy as np
import pytest
from scipy import stats

from jwsbm import Network, core, families
from jwsbm.families import free_scaled, free_shape


def pooled(family, x, level=None, dequantise=False):
    left = x if level is None else x / np.exp(level)
    encoding = families.settle(family, left, dequantise)
    statistics, _, prior = families.encode(encoding, x, level)
    return families.Posterior(encoding, prior + [(t + 0 * x).sum() for t in statistics])


@pytest.mark.parametrize("law", [stats.t(3), stats.cauchy(), stats.weibull_min(0.6)])
def test_one_bundle_has_the_law_of_the_weights(law):
    fitted = pooled(free_shape, law.rvs(20_000, random_state=0))
    x = law.ppf(q := np.array([0.02, 0.3, 0.5, 0.8, 0.98]))
    np.testing.assert_allclose(fitted.cdf(x, 0), q, atol=0.012)
    np.testing.assert_allclose(fitted.log_density(x, 0), law.logpdf(x), atol=0.25)
    np.testing.assert_allclose(fitted.cdf(fitted.quantile(q, 0), 0), q, atol=1e-6)
    drawn = fitted.draw(np.random.default_rng(1), np.zeros(5000, int))
    assert stats.kstest(drawn, law.cdf).statistic < 0.03


def test_the_density_is_the_slope_of_the_cdf():
    fitted = pooled(free_shape, stats.t(3).rvs(500, random_state=0))
    x = np.linspace(-8, 8, 40_001)
    total = np.exp(fitted.log_density(x, 0)).sum() * (x[1] - x[0])
    assert total == pytest.approx(np.diff(fitted.cdf([-8, 8], 0))[0], abs=2e-3)


def test_a_heap_of_zeros_and_a_cap_keep_their_shares():
    x = np.random.default_rng(0).normal(1, 2, 5000).clip(0, 3)
    drawn = pooled(free_shape, x).draw(np.random.default_rng(1), np.zeros(20_000, int))
    assert (drawn.min(), drawn.max()) == (0, 3)
    for value in (0, 3):
        assert (drawn == value).mean() == pytest.approx((x == value).mean(), abs=0.02)


def test_the_probabilities_of_whole_weights_add_up_to_one():
    x = np.random.default_rng(0).geometric(0.1, 2000) * 1.0
    fitted = pooled(free_shape, x, dequantise=True)
    assert np.exp(fitted.log_density(np.arange(-5, 3000), 0)).sum() == pytest.approx(1, abs=1e-3)


def test_a_level_multiplies_a_scaled_weight():
    rng = np.random.default_rng(0)
    level, law = rng.normal(0, 2, 10_000), stats.fisk(2)
    fitted = pooled(free_scaled, law.rvs(10_000, random_state=1) * np.exp(level), level)
    x = 7 * law.ppf([0.1, 0.5, 0.9])
    np.testing.assert_allclose(fitted.cdf(x, 0, np.log(7)), [0.1, 0.5, 0.9], atol=0.015)
    np.testing.assert_allclose(
        fitted.log_density(x, 0, np.log(7)), law.logpdf(x / 7) - np.log(7), atol=0.2
    )


@pytest.mark.parametrize(
    ("law", "best"),
    [(stats.norm(), "normal"), (stats.lognorm(1), "lognormal"), (stats.t(3), "free_shape")],
)
def test_it_pays_for_its_knots_and_wins_only_where_no_law_fits(law, best):
    x = law.rvs(3000, random_state=0)
    for unit in (1, 1e-6):
        assert families.screen(families.candidates(x), unit * x)[0].encoding.family.name == best


def test_it_is_the_same_under_jit():
    source, target = np.triu_indices(20, 1)
    x, mu = stats.t(2).rvs(190, random_state=0), np.eye(2)[np.arange(20) % 2]

    def bound(x):
        return core.bound(
            core.from_edges(source, target, x, n=20, directed=False, family="free_shape"), mu
        )

    network = Network.from_edges(source, target, x, directed=False)
    on_host = core.bound(core.from_network(network, "free_shape"), mu)
    assert float(jax.jit(bound)(x)) == pytest.approx(float(on_host), abs=0.05)
