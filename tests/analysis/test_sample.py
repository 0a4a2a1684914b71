import jax.numpy as jnp
import numpy as np
import pytest
from analysis import planted
from jax.scipy.special import gammaln
from scipy import stats

import jwsbm
from jwsbm import InputError
from jwsbm.analysis import goodness_of_fit, hold_out, nmi
from jwsbm.analysis.draw import draw_edges
from jwsbm.analysis.pairs import triangle


@pytest.mark.parametrize("corrected", [False, True])
@pytest.mark.parametrize("directed", [False, True])
def test_every_pair_is_drawn_with_its_own_probability(directed, corrected):
    rng, labels, draws = np.random.default_rng(0), np.array([0, 1, 0, 1, 1, 0, 3]), 1500
    rate = np.array([[0.9, 0.1, 0.5, 0], [0.4, 0.2, 0.5, 1], [0.5] * 4, [0.3, 0.6, 0.5, 0.5]])
    own = rng.uniform(0.5, 2, (2, 7))
    if not directed:
        rate, own = (rate + rate.T) / 2, own[[0, 0]]
    p, seen = rate[np.ix_(labels, labels)], np.zeros((7, 7))
    p = 1 - np.exp(-p * np.outer(*own)) if corrected else p
    p = p * (1 - np.eye(7)) if directed else np.triu(p, 1)
    for _ in range(draws):
        np.add.at(seen, draw_edges(rng, labels, rate, directed, own if corrected else None), 1)
    low, high = stats.binom.interval(1 - 1e-5, draws, p)
    assert ((low <= seen) & (seen <= high)).all()


def test_pairs_are_numbered_exactly_past_the_precision_of_floats():
    j = np.array([2, 99_999_999])
    for i in (0 * j, j - 1):
        np.testing.assert_array_equal(triangle(j * (j - 1) // 2 + i), (i, j))


@pytest.mark.parametrize("directed", [False, True])
def test_fitting_a_sample_recovers_its_parameters(directed):
    fit = planted.fit(directed)
    assert fit.labels.tolist() == planted.network(directed).labels.tolist()
    np.testing.assert_allclose(fit.density, planted.DENSITY, atol=0.04)
    np.testing.assert_allclose(fit.mean_weight, planted.MEAN, atol=0.2)


def test_a_sample_of_a_fit_gives_that_fit_back():
    first = planted.fit(True)
    drawn = jwsbm.sample(first, seed=3)
    second = jwsbm.fit(drawn, 2, "normal", **planted.QUICK)
    assert nmi(second.labels, drawn.labels) == 1
    np.testing.assert_allclose(second.density, first.density, atol=0.04)
    np.testing.assert_allclose(second.mean_weight, first.mean_weight, atol=0.2)


def test_groups_of_100_000_vertices_are_drawn():
    density = np.array([[4e-5, 1e-5], [1e-5, 2e-5]])
    network = jwsbm.sample(sizes=[100_000] * 2, density=density, directed=True)
    bundle = 2 * network.labels[network.source] + network.labels[network.target]
    np.testing.assert_allclose(np.bincount(bundle), 1e10 * density.ravel(), rtol=0.02)


def test_the_seed_decides_the_network():
    first, again, other = (jwsbm.sample(planted.fit(), seed=s).weight.tolist() for s in (0, 0, 1))
    assert first == again != other


def test_a_users_family_is_drawn_from_its_fit():
    @jwsbm.family(statistics=lambda x: (x**2 / 2, 1), log_base=jnp.log, support="positive")
    def rayleigh(tau):
        return gammaln(tau[1]) - tau[1] * jnp.log(tau[0])

    matrix = np.random.default_rng(0).rayleigh(3, (40, 40))
    drawn = jwsbm.sample(jwsbm.fit(matrix, 1, rayleigh, **planted.QUICK))
    assert stats.kstest(drawn.weight, stats.rayleigh(scale=3).cdf).statistic < 0.05


def test_categories_have_their_probabilities_in_each_bundle():
    p = np.where(np.eye(2)[..., None], [0.9, 0.1], [0.2, 0.8])
    parameters = {"p": p, "values": [-1, 1]}
    network = jwsbm.sample(sizes=[50, 50], weights="categorical", parameters=parameters)
    within = network.labels[network.source] == network.labels[network.target]
    assert network.weight[within].mean() == pytest.approx(-0.8, abs=0.05)
    assert network.weight[~within].mean() == pytest.approx(0.6, abs=0.05)


def test_a_sample_keeps_the_sides_layers_names_and_texts_of_its_fit():
    drawn = jwsbm.sample(planted.bipartite_fit())
    assert drawn.source.max() < drawn.rows == 40 <= drawn.target.min()
    drawn = jwsbm.sample(planted.layered_fit())
    assert (drawn.names[0], [layer.name for layer in drawn.layers]) == ("v0", ["trade", "talk"])
    kind = drawn.layers[0].weights[1]
    within = drawn.labels[drawn.source] == drawn.labels[drawn.target]
    assert kind.categories == ("far", "near") and np.mean(kind.values == within) > 0.99


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "either a fit"),
        ({"sizes": [2, 0]}, "at least 1"),
        ({"sizes": [2.5]}, "whole numbers"),
        ({"sizes": [10**9]}, "limit"),
        ({"sizes": [10**6]}, "edges, more than the limit"),
        ({"sizes": [2, 2], "density": 1.5}, "not a probability"),
        ({"sizes": [2, 2], "density": [0.5, 0.1]}, "shape"),
        ({"sizes": [2, 2], "density": [[1, 0], [1, 1]]}, "not symmetric"),
        ({"sizes": [[2], [2]], "directed": True}, "no direction"),
        ({"sizes": [4], "weights": "normal"}, "go together"),
        ({"sizes": [4], "weights": "normal", "parameters": {"mu": 0}}, "mean, sd"),
        ({"sizes": [4], "weights": "normal", "parameters": {"mean": 0, "sd": -1}}, "mean, sd"),
    ],
)
def test_bad_parameters_are_refused_by_name(options, message):
    with pytest.raises(InputError, match=message):
        jwsbm.sample(**options)


def test_the_true_model_passes_the_goodness_of_fit_even_with_missing_pairs():
    training = hold_out(planted.network()).training
    fits = jwsbm.fit(training, 2, "normal", **planted.QUICK), planted.bipartite_fit()
    for fit in (*fits, planted.layered_fit()):
        result = goodness_of_fit(fit)
        assert len(result.checks) >= 12 and len(result.misfits) <= len(result.checks) / 8


def test_the_goodness_of_fit_finds_strengths_that_only_their_correction_explains():
    network, level = planted.network(), np.random.default_rng(0).normal(size=120)
    weight = network.weight + level[network.source] + level[network.target]
    levelled = jwsbm.Network.from_edges(network.source, network.target, weight, 120, False)
    for corrected in (False, True):
        fit = jwsbm.fit(levelled, 2, "normal", strength_corrected=corrected, **planted.QUICK)
        misfits = [check[1:3] for check in goodness_of_fit(fit).misfits]
        assert (("strength", "shape") in misfits) != corrected
