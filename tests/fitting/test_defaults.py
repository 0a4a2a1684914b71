"""Fits with nothing set, on networks with hubs or many groups."""

import jax.numpy as jnp
import networkx as nx
import numpy as np
import pytest
from jax.scipy.special import gammaln
from planted import PAPER, nmi, plant

import jwsbm
from benchmarks import uneven
from jwsbm import Network
from jwsbm.report import write_results


@pytest.fixture(scope="module")
def ring():
    network, truth = uneven.ring(300, 6, seed=0)
    return jwsbm.fit(network), truth


@pytest.mark.slow
def test_hundreds_of_cliques_are_all_found(ring):
    fit, truth = ring
    assert (fit.k, fit.converged, fit.degree_corrected) == (300, True, False)
    assert nmi(fit.labels, truth) == pytest.approx(1)
    assert fit.log_bayes_factors[299] > 10


@pytest.mark.slow
def test_the_results_of_many_groups_list_only_the_bundles_with_edges(ring, tmp_path):
    fit, _ = ring
    assert len(fit.bundles()) == 600
    assert len(str(fit).splitlines()) < 70
    sizes = {path.name: path.stat().st_size for path in write_results(fit, tmp_path)}
    assert len((tmp_path / "bundles.csv").read_text().splitlines()) == 601
    assert max(sizes.values()) < 1e6
    back = jwsbm.load(tmp_path)
    np.testing.assert_array_equal(back.mu, fit.mu)
    for name in ("edges", "pairs", "rate", "rate_posterior"):
        np.testing.assert_allclose(
            getattr(back.layers[0], name), getattr(fit.layers[0], name), 1e-11
        )
    (found,), (own,) = back.layers[0].weights, fit.layers[0].weights
    np.testing.assert_allclose(found.mean, own.mean, 1e-11)
    np.testing.assert_allclose(found.posterior.tau, own.posterior.tau, 1e-11)


def test_bundles_without_edges_are_listed_on_request():
    fit = jwsbm.fit(nx.ring_of_cliques(40, 3), known=np.arange(120) // 3)
    assert (len(fit.bundles()), len(fit.bundles(empty=True))) == (80, 820)


def test_hubs_in_one_group_are_no_groups():
    fit = jwsbm.fit(uneven.with_hubs(1_000, 1, seed=0)[0])
    assert (fit.k, fit.degree_corrected, fit.has_structure) == (1, True, False)
    scores = fit.comparisons["degree_corrected"]
    assert f"{scores['True'] - scores['False']:,.1f} nats higher with degree" in str(fit)


@pytest.mark.slow
def test_hubs_that_both_send_and_receive_are_no_groups():
    rng = np.random.default_rng(0)
    level = np.minimum(rng.pareto(1.5, 500) + 1, 20)
    matrix = rng.poisson(np.outer(level, level) * 10 / 500 / level.mean() ** 2) > 0
    assert jwsbm.fit(Network.from_matrix(matrix, directed=True)).k == 1


@pytest.mark.parametrize("options", [{}, {"aimed": 0.9, "partners": 2}], ids=["within", "roles"])
def test_groups_with_hubs_are_found(options):
    network, truth = uneven.with_hubs(2_000, 20, seed=0, **options)
    fit = jwsbm.fit(network)
    assert (fit.k, fit.degree_corrected, fit.family) == (20, True, "lognormal")
    assert nmi(fit.labels, truth) > 0.93


@pytest.mark.slow
def test_a_hundred_groups_with_hubs_are_found_as_well_as_the_accuracy_page_says():
    network, truth = uneven.UNEVEN["hubs-100"](0)
    fit = jwsbm.fit(network)
    assert fit.k >= 98 and nmi(fit.labels, truth) > 0.976


@pytest.mark.slow
def test_propensities_do_not_pay_twice_for_groups_of_different_degree():
    rng, truth = np.random.default_rng(0), np.arange(500) % 4
    level = rng.lognormal(0, 0.5, 500) * np.where(truth < 2, 1, 3)
    rate = np.outer(level, level) * np.where(truth[:, None] == truth, 20, 1)
    matrix = np.triu(rng.poisson(rate * 500 * 20 / rate.sum()) > 0, 1)
    fit = jwsbm.fit(Network.from_matrix(matrix, directed=False))
    assert (fit.k, fit.degree_corrected) == (4, True)
    out = fit.layers[0].propensities[0]
    assert out[truth < 2].mean() == pytest.approx(out[truth >= 2].mean(), rel=0.15)


@pytest.mark.slow
def test_many_groups_on_two_sides_with_missing_pairs_and_known_labels():
    rng, rows, columns = np.random.default_rng(0), np.arange(400) % 20, np.arange(200) % 20
    matrix = 1.0 * (rng.random((400, 200)) < np.where(rows[:, None] == columns, 0.8, 0.005))
    matrix[rng.random(matrix.shape) < 0.02] = np.nan
    fit = jwsbm.fit(Network.from_incidence(matrix), known={0: "a", 1: "b", 21: "b"})
    assert fit.k == (20, 20)
    assert nmi(fit.labels, np.r_[rows, columns + 20]) > 0.99
    assert fit.labels[[0, 20, 1, 41]].tolist() == [0, 0, 1, 1]


@pytest.mark.slow
def test_small_groups_are_found_although_no_union_of_them_is_worth_a_group():
    truth = np.arange(40) % 8
    for seed in range(3):
        network = plant(truth, (0.75, 0.1), (2, 0), directed=False, seed=seed)
        best = jwsbm.fit(network, weights="normal", known=truth).log_evidence
        assert jwsbm.fit(network, weights="normal", restarts=1).log_evidence > best - 0.1


@pytest.mark.slow
def test_fixed_priors_merge_small_groups_that_learned_ones_keep():
    graph = nx.ring_of_cliques(40, 5)
    assert jwsbm.fit(graph, **PAPER).k < 30 < 40 == jwsbm.fit(graph).k


@pytest.mark.parametrize("seed", range(3))
def test_noise_has_one_group_and_learns_no_prior(seed):
    noise = plant(np.zeros(60, int), (0.3, 0.3), (0, 0), seed=seed)
    fit = jwsbm.fit(noise, weights="normal")
    assert fit.k == 1
    assert fit.log_evidence == pytest.approx(jwsbm.fit(noise, 1, "normal", **PAPER).log_evidence)


def test_a_users_family_learns_its_prior_unless_it_states_one():
    def rayleigh(tau):
        return gammaln(tau[1]) - tau[1] * jnp.log(tau[0])

    define = {"statistics": lambda x: (x**2 / 2, 1), "log_base": jnp.log, "support": "positive"}
    free, given = (jwsbm.family(**define, prior=prior)(rayleigh) for prior in (None, (2.0, 1.0)))
    truth = np.arange(60) % 10
    matrix = np.random.default_rng(0).rayleigh(np.where(truth[:, None] == truth, 3.0, 1.0))

    def fitted(family, priors):
        return jwsbm.fit(matrix, weights=family, known=truth, priors=priors)

    assert fitted(free, "learned").log_evidence > fitted(free, "fixed").log_evidence + 100
    assert fitted(given, "learned").log_evidence == fitted(given, "fixed").log_evidence
    assert jwsbm.fit(matrix, weights=free).k == 10


def test_a_learned_prior_on_densities_is_the_beta_binomials_best():
    from scipy import optimize, special

    rng, truth = np.random.default_rng(0), np.arange(200) % 20
    edges = plant(truth, rng.beta(2, 8, (20, 20)), (0, 0))
    (layer,) = jwsbm.fit(Network.from_edges(edges.source, edges.target, n=200), known=truth).layers
    between = ~np.eye(20, dtype=bool)
    counts = np.c_[layer.edges[between], (layer.pairs - layer.edges)[between]]

    def loss(logs):
        return -(special.betaln(*(np.exp(logs) + counts).T) - special.betaln(*np.exp(logs))).sum()

    prior = (layer.rate_posterior[between] - counts)[0]
    assert loss(np.log(prior)) < optimize.minimize(loss, [0, 0]).fun + 0.1
