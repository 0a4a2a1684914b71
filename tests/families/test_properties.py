"""What must hold for every family."""

import json
import re
from pathlib import Path

import jax
import numpy as np
import pytest
from families.cases import CASES, EXPOSED, LEVELLED, posterior, rows, weights
from scipy import integrate, special, stats

import jwsbm
from jwsbm import families
from jwsbm.families.evaluate import log_partitions

every_family = pytest.mark.parametrize("name", CASES)


def evidence(family, x, level=None, dequantise=False):
    encoding = families.settle(family, x, dequantise)
    encoded = families.encode(encoding, x, level)
    tau = np.array([encoded.prior, encoded.prior + rows(encoded).sum(0)])
    return np.diff(log_partitions(encoding.family, tau))[0] + encoded.log_base.sum()


def test_the_table_holds_every_built_in():
    """Free shapes and vectors have tests of their own."""
    assert {
        name for name, one in families.BUILT_IN.items() if not (one.free or one.event_shape)
    } <= set(CASES)


@every_family
def test_the_gradient_of_log_z_is_the_posterior_mean_of_eta(name):
    case = CASES[name]
    fitted = posterior(case.family, weights(name), [15])
    eta, log_measure = case.eta(*np.meshgrid(*[np.linspace(-9, 6, 500)] * case.dimension))
    mass = special.softmax(
        sum(t * e for t, e in zip(fitted.tau[0], eta, strict=True)) + log_measure
    )
    expected = np.array([(mass * entry).sum() for entry in eta])
    np.testing.assert_allclose(fitted.eta()[0], expected, rtol=5e-4, atol=1e-6)


@every_family
def test_the_predictive_integrates_to_one(name):
    fitted = posterior(CASES[name].family, weights(name), [2, 40])
    low, high = fitted.encoding.support[:2]
    for bundle in (0, 1):
        if fitted.family.discrete:
            total = np.exp(fitted.log_density(np.arange(-5, 5000), bundle)).sum()
        else:
            pytest.importorskip("scipy", "1.15")
            total = integrate.tanhsinh(
                lambda x, bundle=bundle: np.exp(fitted.log_density(x, bundle)),
                low,
                high,
                minlevel=6,
                rtol=1e-4,
            ).integral
        assert total == pytest.approx(1, abs=1e-3)


@every_family
def test_the_evidence_is_the_product_of_sequential_predictives(name):
    family, x = CASES[name].family, weights(name)
    steps = posterior(family, x, range(len(x))).log_density(x, np.arange(len(x)))
    assert steps.sum() == pytest.approx(evidence(family, x), rel=1e-9)


@every_family
def test_a_full_bundle_predicts_scipys_law(name):
    law = CASES[name].law
    fitted = posterior(CASES[name].family, weights(name, 50_000), [50_000])
    x = law.ppf([0.1, 0.5, 0.9])
    log_density = law.logpmf(x) if fitted.family.discrete else law.logpdf(x)
    np.testing.assert_allclose(fitted.log_density(x, 0), log_density, atol=0.03)
    np.testing.assert_allclose(fitted.cdf(x, 0), law.cdf(x), atol=0.01)
    assert fitted.mean()[0] == pytest.approx(law.mean(), rel=0.02)
    low, high = fitted.intervals(0.999)["mean"][0]
    assert low < law.mean() < high
    assert high - low == pytest.approx(2 * 3.29 * law.std() / 50_000**0.5, rel=0.2)


@every_family
def test_draws_quantiles_and_the_cdf_agree(name):
    fitted = posterior(CASES[name].family, weights(name), [0, 3, 40])
    bundle, q = np.arange(3), np.array([[0.05], [0.4], [0.9]])
    levels = [None, np.array([0.7, -0.5, 1.0])] if fitted.family.has_level else [None]
    for level in levels:
        drawn = fitted.draw(np.random.default_rng(0), np.tile(bundle, (20_000, 1)), level)
        assert fitted.encoding.support.holds(drawn).all()
        x = fitted.quantile(q, bundle, level)
        below = fitted.cdf(x, bundle, level)
        np.testing.assert_allclose((drawn[:, None] <= x).mean(0), below, atol=0.015)
        if fitted.family.discrete:
            assert (below >= q).all() and (fitted.cdf(x - 1, bundle, level) < q).all()
            mass = below - fitted.cdf(x - 1, bundle, level)
        else:
            np.testing.assert_allclose(below, q + 0 * below, atol=1e-6)
            step = 1e-3 * (x - fitted.quantile(0.01, bundle, level))
            mass = (fitted.cdf(x + step, bundle, level) - below) / step
        np.testing.assert_allclose(np.exp(fitted.log_density(x, bundle, level)), mass, rtol=0.1)
        assert fitted.expected(2, level).ravel()[-1] == pytest.approx(drawn[:, 2].mean(), rel=0.05)


def awkward(name):
    x, family = weights(name), CASES[name].family
    yield np.full(40, x.max())
    if name in ("normal", "exponential") or (family.discrete and family.widest.low == 0):
        yield np.zeros(40)
    if name not in ("beta", "bernoulli", "binomial"):
        # A count of 10¹² leaves no digit of a log Z that is integrated numerically.
        yield np.r_[x[1:], (1e4 if name == "positive_poisson" else 1e12) * x.max()]


@every_family
def test_equal_zero_and_extreme_weights_give_finite_answers(name):
    for x in awkward(name):
        fitted = posterior(CASES[name].family, x, [0, 1, 40])
        bundle = np.arange(3)
        assert np.isfinite(fitted.log_density(x[-1], bundle)).all()
        assert np.isfinite(fitted.mean()).all()
        assert np.isfinite(fitted.intervals()["mean"]).all()
        assert np.isfinite(fitted.draw(np.random.default_rng(0), bundle)).all()


@every_family
def test_a_million_equal_weights_stay_finite_under_single_precision_noise(name):
    encoding = families.settle(CASES[name].family, weights(name))
    encoded = families.encode(encoding, weights(name))
    noise = 1 + 3e-7 * np.random.default_rng(0).normal(size=rows(encoded).shape)
    tau = encoded.prior + 1e6 * rows(encoded) * noise
    single = jax.jit(jax.vmap(jax.value_and_grad(encoding.family)))(tau.astype(np.float32))
    double = [log_partitions(encoding.family, tau, order) for order in (0, 1)]
    assert single[0].dtype == np.float32
    assert all(np.isfinite(part).all() for part in (*single, *double))


@pytest.mark.parametrize("name", [*LEVELLED, "pareto"])
@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_a_change_of_unit_changes_only_the_jacobian(name, unit):
    family, x = CASES[name].family, weights(name)
    assert evidence(family, x * unit) + len(x) * np.log(unit) == pytest.approx(evidence(family, x))
    means = [posterior(family, y, [40]).mean() for y in (x, x * unit)]
    assert means[1] / unit == pytest.approx(means[0], rel=1e-4)


@pytest.mark.parametrize("name", LEVELLED)
def test_a_level_is_a_change_of_the_weights(name):
    family, x = CASES[name].family, weights(name)
    level = np.random.default_rng(0).normal(size=len(x))
    if name == "normal":
        expected = evidence(family, x - level * x.std())
    else:
        expected = evidence(family, x * np.exp(-level)) - level.sum()
    assert evidence(family, x, level) == pytest.approx(expected)


def test_only_families_that_can_move_have_a_level():
    assert {name for name in CASES if CASES[name].family.has_level} == {
        *LEVELLED,
        *EXPOSED,
        "von_mises",
    }
    with pytest.raises(jwsbm.InputError, match="beta family has no offset"):
        evidence(families.beta, weights("beta"), np.zeros(40))


@pytest.mark.parametrize("name", ["normal", "lognormal", "exponential", "gamma", "pareto"])
def test_a_dequantised_predictive_is_close_to_the_probability_of_the_interval(name):
    x = np.round(10 * weights(name))
    fitted = posterior(CASES[name].family, x, [40], dequantise=True)
    exact = np.log(fitted.cdf(x, 0) - fitted.cdf(x - 1, 0))
    np.testing.assert_allclose(fitted.log_density(x, 0), exact, atol=0.05)
    drawn = fitted.draw(np.random.default_rng(0), np.zeros(100, int))
    assert (drawn == np.round(drawn)).all()
    assert evidence(fitted.family, np.full(1000, 3.0), dequantise=True) < 0


@pytest.mark.parametrize("name", ["normal", "pareto", "rayleigh"])
def test_traced_weights_give_the_hosts_evidence_and_its_gradient(name):
    family, x = CASES[name].family, weights(name)

    def traced(x):
        encoded = families.encode(families.settle(family, x), x)
        sums = jax.numpy.stack([(t + 0 * x).sum() for t in encoded.statistics])
        return family(encoded.prior + sums) - family(encoded.prior) + encoded.log_base.sum()

    with jax.enable_x64(True):
        value, gradient = map(np.asarray, jax.jit(jax.value_and_grad(traced))(x))
    step = 1e-6 * np.random.default_rng(0).normal(size=len(x))
    assert value == pytest.approx(evidence(family, x))
    change = (evidence(family, x + step) - evidence(family, x - step)) / 2
    assert gradient @ step == pytest.approx(change, rel=1e-5)


@every_family
def test_an_encoding_survives_json_with_the_same_family(name):
    fitted = posterior(CASES[name].family, weights(name), [10])
    data = json.loads(json.dumps(fitted.encoding.to_json()))
    loaded = families.Posterior(families.Encoding.from_json(data, [fitted.family]), fitted.tau)
    assert loaded.family is fitted.family
    assert loaded.log_density(weights(name), 0) == pytest.approx(
        fitted.log_density(weights(name), 0)
    )


@every_family
def test_check_family_accepts_it(name):
    assert jwsbm.check_family(CASES[name].family) is None


def test_the_normal_evidence_is_a_product_of_student_densities():
    x = weights("normal")
    shape = x.var() / 2 * (np.eye(len(x)) + 1)
    exact = stats.multivariate_t(np.full(len(x), x.mean()), shape, df=2).logpdf(x)
    assert evidence(families.normal, x) == pytest.approx(exact, rel=1e-12)


def test_inference_names_no_family():
    names = re.compile(rf"\b({'|'.join(families.BUILT_IN)})\b(?!\()", re.IGNORECASE)
    sources = list((Path(jwsbm.__file__).parent / "inference").glob("*.py"))
    assert sources
    assert not [path.name for path in sources if names.search(path.read_text(encoding="utf-8"))]
