"""Users' families on pairs of weights, the circle, an interval and the integers from 1."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from families.cases import positive_poisson, von_mises
from jax.scipy.special import gammaln, multigammaln
from planted import PAPER, nmi
from scipy import stats

import jwsbm
from jwsbm import InputError, InputWarning, Network, analysis, core, families

slow = pytest.mark.slow
SOURCE, TARGET = np.triu_indices(36, 1)
GROUP = np.arange(36) % 2
WITHIN = GROUP[SOURCE] == GROUP[TARGET]


def _inverse_wishart(tau):
    scatter, count = tau[:4].reshape(2, 2), tau[4]
    determinant = scatter[0, 0] * scatter[1, 1] - scatter[0, 1] * scatter[1, 0]
    return multigammaln(count / 2, 2) - count / 2 * jnp.log(determinant / 4)


GIVEN = {
    "statistics": lambda x: (jnp.outer(x, x), 1),
    "log_base": lambda x: -jnp.log(2 * jnp.pi),
    "prior": [2, 0, 0, 2, 4],
}
centred_pair = jwsbm.family(**GIVEN, event_shape=(2,), name="centred_pair")(_inverse_wishart)


def pairs(seed=0):
    """Two weights that are standard normal everywhere, and differ only in their correlation."""
    first, noise = np.random.default_rng(seed).normal(size=(2, len(SOURCE)))
    x = np.c_[first, np.where(WITHIN, 0.7, -0.7) * first + 0.51**0.5 * noise]
    return x, Network.from_edges(SOURCE, TARGET, {"a": x[:, 0], "b": x[:, 1]}, directed=False)


def sequential(x, centre, scatter, count, freedom):
    """Return log p(x) as a product of Student densities. A count of ∞ is a known mean."""
    total = 0.0
    for row in x:
        shape = scatter * (1 + 1 / count) / (freedom - 1)
        total += stats.multivariate_t(centre, shape, freedom - 1).logpdf(row)
        scatter = scatter + np.outer(row - centre, row - centre) / (1 + 1 / count)
        centre, count, freedom = centre + (row - centre) / (count + 1), count + 1, freedom + 1
    return total


def test_the_evidence_of_vectors_is_a_product_of_student_densities():
    x, together = pairs()[0][:60] * [3, 0.1] + [5, 0], np.ones((36, 1))
    expected = {
        centred_pair: sequential(x, np.zeros(2), 2 * np.eye(2), np.inf, 4),
        families.multivariate_normal: sequential(x, x.mean(0), np.cov(x.T, ddof=0), 1, 3),
    }
    for family, nats in expected.items():
        problem = core.from_edges(SOURCE[:60], TARGET[:60], x, n=36, family=family, alpha=0.0)
        assert float(core.bound(problem, together)) == pytest.approx(nats, abs=0.01)


@slow
@pytest.mark.parametrize("family", [centred_pair, families.multivariate_normal])
def test_groups_that_differ_only_in_a_correlation_are_found_stored_and_drawn(family, tmp_path):
    x, network = pairs()
    fit = jwsbm.fit(network, weights=family)
    assert (fit.k, fit.family, nmi(fit.labels, GROUP)) == (2, family.name, pytest.approx(1))
    jwsbm.report.write_results(fit, tmp_path)
    fit = jwsbm.load(tmp_path, family)
    found = analysis.log_predictive(fit, SOURCE, TARGET, x)
    assert found.mean() == pytest.approx(-np.log(2 * np.pi * np.e * 0.51**0.5), abs=0.1)
    problem, result = fit.to_core()
    np.testing.assert_allclose(
        core.log_predictive(problem, result, SOURCE, TARGET, x), found, atol=0.01
    )
    assert float(core.bound(problem, result.mu)) == pytest.approx(fit.log_evidence, abs=0.1)
    (layer,), traced = (
        jwsbm.sample(fit).layers,
        core.sample(problem, result, jax.random.key(0), 630),
    )
    for ends, drawn in (
        ((layer.source, layer.target), np.c_[*(one.values for one in layer.weights)]),
        (traced[:2], np.asarray(traced.weight)),
    ):
        within = GROUP[ends[0]] == GROUP[ends[1]]
        assert np.corrcoef(drawn[within].T)[0, 1] == pytest.approx(0.7, abs=0.12)
        assert np.corrcoef(drawn[~within].T)[0, 1] == pytest.approx(-0.7, abs=0.12)
    if family.built_in:
        low, high = fit.bundles().iloc[-1][["correlation_1_2_low", "correlation_1_2_high"]]
        assert 0.5 < low < high < 0.85


def test_a_family_for_pairs_is_refused_without_its_event_shape():
    def statistics(x):
        return x[..., 0] ** 2, x[..., 0] * x[..., 1], x[..., 0] * x[..., 1], x[..., 1] ** 2, 1

    family = jwsbm.family(**GIVEN | {"statistics": statistics}, support="real")(_inverse_wishart)
    with pytest.raises(InputError, match=r"event_shape=\(d,\)"):
        jwsbm.fit(pairs()[1], weights=family)
    with pytest.raises(InputError, match="takes 2 columns"):
        jwsbm.fit(Network.from_edges(SOURCE, TARGET, 1.0 * SOURCE), weights=centred_pair)


@slow
def test_the_count_need_not_be_the_last_statistic_and_a_missing_factor_is_warned_of():
    def gamma_on_rate(total, count):
        return gammaln(count + 1) - (count + 1) * jnp.log(total)

    first = jwsbm.family(statistics=lambda x: (1, x), name="first")(
        lambda t: gamma_on_rate(*t[::-1])
    )
    weight = np.random.default_rng(0).exponential(1 + 3 * WITHIN)
    network = Network.from_edges(SOURCE, TARGET, weight, directed=False)
    own, usual = (jwsbm.fit(network, weights=family) for family in (first, "exponential"))
    assert (own.k, own.log_evidence) == (2, pytest.approx(usual.log_evidence, abs=0.1))
    doubled = jwsbm.family(
        statistics=lambda x: (x, 1), log_base=lambda x: 0.7 + 0 * x, support="positive"
    )
    with pytest.warns(InputWarning, match="integrates to 2"):
        jwsbm.fit(network, 1, doubled(lambda tau: gamma_on_rate(*tau)), **PAPER)


@slow
def test_angles_about_pi_keep_their_mean_under_a_covariate_and_in_samples():
    rng = np.random.default_rng(0)
    turn = np.triu(rng.normal(size=(36, 36)), 1)
    angle = rng.vonmises(np.where(WITHIN, np.pi, 1.0) + 0.4 * turn[SOURCE, TARGET], 8)
    network = Network.from_edges(SOURCE, TARGET, angle, directed=False)
    fit = jwsbm.fit(network, weights=von_mises, covariates={"turn": turn + turn.T})
    assert (fit.k, nmi(fit.labels, GROUP)) == (2, pytest.approx(1))
    assert fit.effects().estimate.iloc[-1] == pytest.approx(0.4, abs=0.05)
    assert np.cos(fit.mean_weight.diagonal()).max() < -0.99
    assert np.cos(fit.predict_weight(SOURCE, TARGET) - angle).mean() > 0.9
    drawn = jwsbm.sample(fit)
    assert abs(drawn.weight).max() <= np.pi
    assert np.cos(drawn.weight - fit.predict_weight(drawn.source, drawn.target)).mean() > 0.9
    low, high = fit.bundles()[["concentration_low", "concentration_high"]].iloc[1]
    assert low < 8 < high


@slow
def test_counts_from_one_are_fitted_beside_a_covariate_and_drawn():
    rng = np.random.default_rng(0)
    weight = rng.poisson(np.where(WITHIN, 4, 1.0))
    network = Network.from_edges(*(x[weight > 0] for x in (SOURCE, TARGET, weight)), directed=False)
    fit = jwsbm.fit(network, weights=positive_poisson, positions=rng.random((36, 2)))
    assert (fit.k, nmi(fit.labels, GROUP)) == (2, pytest.approx(1))
    drawn = jwsbm.sample(fit).weight
    assert (drawn.min(), drawn.mean()) == (1, pytest.approx(network.weight.mean(), rel=0.1))


def test_an_interval_is_a_support():
    @jwsbm.family(
        statistics=lambda x: (jnp.log((x - 2) / 3), 1),
        log_base=lambda x: -jnp.log(x - 2),
        support=families.interval(2, 5),
    )
    def power(tau):
        return gammaln(tau[1]) - tau[1] * jnp.log(-tau[0])

    jwsbm.check_family(power)
    with pytest.raises(InputError, match="is not from 2 to 5"):
        families.check_weights(power, np.array([3.0, 6.0]))
