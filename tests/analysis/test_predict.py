from dataclasses import replace

import numpy as np
import pytest
from analysis import planted
from scipy import stats

import jwsbm
from jwsbm import InputError
from jwsbm.analysis import hold_out, log_predictive, predict_edge, predict_interval, predict_weight


@pytest.mark.parametrize("directed", [False, True])
def test_predictions_are_near_the_planted_parameters(directed):
    fit, ends = planted.fit(directed), np.array([0, 100])
    source, target = ends[:, None], ends + 1
    np.testing.assert_allclose(fit.predict_edge(source, target), planted.DENSITY, atol=0.04)
    np.testing.assert_allclose(fit.predict_weight(source, target), planted.MEAN, atol=0.2)


@pytest.mark.parametrize(
    "options",
    [{}, {"directed": True}, {"alpha": 0}, {"degree_corrected": True}, {"ties": "within-between"}],
)
def test_probabilities_sum_to_the_number_of_edges(options):
    fit = planted.fit(**options)
    total = planted.all_pairs(fit).sum() / (2 - fit.network.directed)
    assert total == pytest.approx(fit.network.m, rel=2e-3)


def test_a_small_clique_in_a_sparse_network_keeps_its_density():
    network = jwsbm.sample(sizes=[112, 8], density=[[0.02, 0.02], [0.02, 1]])
    for priors, within in (("fixed", 1e-6), ("learned", 2e-3)):
        fit = jwsbm.fit(network, known=network.labels, priors=priors, **planted.QUICK)
        assert fit.predict_edge(112, 113) == pytest.approx(fit.layers[0].rate[1, 1])
        assert fit.predict_edge(112, 113) > 0.95
        assert planted.all_pairs(fit).sum() / 2 == pytest.approx(network.m, rel=within)


def test_hubs_have_probabilities_below_1_that_keep_the_edges_even_with_missing_pairs():
    rng = np.random.default_rng(0)
    pull = rng.pareto(1.5, 120) + 0.3
    matrix = np.triu(rng.random((120, 120)) < 0.1 * np.outer(pull, pull), 1)
    training = hold_out(matrix * 1.0).training
    fit = jwsbm.fit(training, 2, degree_corrected=True, **planted.QUICK)
    p, own = planted.all_pairs(fit), fit.layers[0].propensities
    assert (fit.layers[0].rate[np.ix_(fit.labels, fit.labels)] * np.outer(*own)).max() > 1
    assert p.min() >= 0 and p.max() <= 1
    assert p.sum() / 2 - p[training.missing].sum() == pytest.approx(training.m, rel=0.02)


def test_a_model_of_only_edges_or_only_weights_predicts_the_other():
    assert planted.fit(alpha=0).predict_edge(0, 1) == pytest.approx(0.5, abs=0.04)
    assert planted.fit(alpha=1).predict_weight(0, 1) == pytest.approx(4, abs=0.3)


def test_uncertain_memberships_mix_the_bundles_by_bayes_rule():
    sure, fit = planted.fit(), planted.blurred(planted.fit())
    ends = np.array([0, 100])[:, None], np.array([1, 101])
    joint = np.outer(fit.mu[3], fit.mu[4]) * sure.predict_edge(*ends)
    assert fit.predict_edge(3, 4) == pytest.approx(joint.sum())
    mean = np.average(sure.predict_weight(*ends), weights=joint)
    assert fit.predict_weight(3, 4) == pytest.approx(mean)


@pytest.mark.parametrize("options", [{}, {"strength_corrected": True}])
def test_the_density_integrates_to_the_mean_and_the_interval(options):
    fits = [planted.blurred(planted.fit(**options), seed) for seed in (0, 1)]
    x = np.linspace(-12, 14, 5201)
    mass = np.exp(log_predictive(fits, 3, 4, x)) * (x[1] - x[0])
    assert mass.sum() == pytest.approx(1, abs=1e-6)
    assert mass @ x == pytest.approx(predict_weight(fits, 3, 4), abs=1e-3)
    ends = np.interp([0.1, 0.9], mass.cumsum(), x)
    np.testing.assert_allclose(predict_interval(fits, 3, 4, 0.8), ends, atol=0.01)


def test_intervals_cover_nine_tenths_of_held_out_weights():
    inside = []
    for seed in range(8):
        split = hold_out(planted.network(seed=seed), seed=seed)
        fit, (test,) = jwsbm.fit(split.training, 2, "normal", **planted.QUICK), split.held_out
        low, high = predict_interval(fit, test.source[test.is_edge], test.target[test.is_edge])
        x = test.weights[0].values[test.is_edge]
        inside += ((low <= x) & (x <= high)).tolist()
    assert 0.88 <= np.mean(inside) <= 0.92


def test_counts_have_whole_intervals_and_probabilities():
    fit = planted.bipartite_fit()
    assert predict_interval(fit, 0, 119) == pytest.approx(stats.poisson.interval(0.9, 11, 1), abs=1)
    mu = fit.mu.copy()
    mu[119, 1:] = 0.5
    mixed, x = replace(fit, mu=mu), np.arange(60)
    cdf = np.exp(log_predictive(mixed, 0, 119, x)).cumsum()
    assert cdf[-1] == pytest.approx(1)
    assert predict_interval(mixed, 0, 119) == tuple(np.searchsorted(cdf, [0.05, 0.95]))


def test_an_interval_of_ratings_ends_on_ratings():
    p = np.where(np.eye(2)[..., None], [0.02, 0.08, 0.3, 0.6], [0.6, 0.3, 0.08, 0.02])
    ratings = np.array([0.5, 1.5, 2, 4.5])
    parameters = {"p": p, "values": ratings}
    network = jwsbm.sample(sizes=[20, 20], weights="categorical", parameters=parameters)
    fit = planted.blurred(jwsbm.fit(network, 2, "categorical", **planted.QUICK))
    others = np.arange(1, 40)
    cdf = np.exp(log_predictive(fit, 0, others[:, None], ratings)).cumsum(1)
    ends = [ratings[(cdf < q).sum(1)] for q in (0.3, 0.7)]
    np.testing.assert_array_equal(predict_interval(fit, 0, others, 0.4), ends)


def test_loops_and_pairs_within_a_side_are_not_pairs():
    fit = planted.bipartite_fit()
    assert fit.predict_edge([0, 0, 50], [0, 1, 119]).tolist() == [0, 0, 0]
    assert np.isnan(fit.predict_weight([0, 0, 50], [0, 1, 119])).all()
    assert fit.predict_edge(0, 50) == pytest.approx(fit.predict_edge(50, 0))
    assert planted.all_pairs(fit).sum() / 2 == pytest.approx(fit.network.m)


def test_layers_weights_and_vertices_go_by_name_or_number():
    fit = planted.layered_fit()
    assert fit.predict_edge("v0", "v1", layer="talk") == fit.predict_edge(0, 1, layer=1)
    assert fit.predict_edge("v0", "v1", layer="talk") != fit.predict_edge(0, 1)
    assert fit.predict_weight("v0", ["v1", "v100", "v0"], weight="kind").tolist() == [
        "near",
        "far",
        None,
    ]
    p = np.exp(log_predictive(fit, "v0", "v1", ["near", "far", "other"], weight="kind"))
    assert p[0] > 0.99 and p[2] == 0 and p.sum() == pytest.approx(1)


def test_a_tuple_is_one_vertex_where_names_are_tuples():
    fit = planted.fit()
    grid = replace(fit, network=replace(fit.network, names=[divmod(i, 10) for i in range(120)]))
    found = grid.predict_edge((0, 1), [(0, 2), (11, 0)])
    assert found.tolist() == fit.predict_edge(1, (2, 110)).tolist()


def test_an_empty_group_changes_no_prediction():
    fit = jwsbm.fit(
        planted.network(), 3, "normal", start=planted.fit(), restarts=0, **planted.QUICK
    )
    assert fit.sizes[-1] == 0
    np.testing.assert_allclose(planted.all_pairs(fit), planted.all_pairs(planted.fit()), atol=1e-6)


def test_no_pairs_give_no_predictions():
    assert planted.fit().predict_weight([], []).shape == (0,)
    assert predict_interval(planted.fit(), [], [])[0].shape == (0,)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: predict_edge(fit, "v0", "nobody"), "no vertex named 'nobody'"),
        (lambda fit: predict_edge(fit, [0, 1], [2, 3, 4]), "one target for each source"),
        (lambda fit: predict_edge(fit, 0, 1, layer="gifts"), "'trade', 'talk'"),
        (lambda fit: predict_edge([fit, planted.fit()], 0, 1), "different vertices"),
        (lambda fit: predict_edge([], 0, 1), "result of jwsbm.fit"),
        (lambda fit: predict_weight(fit, 0, 1, layer="talk"), "no weights"),
        (lambda fit: predict_interval(fit, 0, 1, 90), "probability=90"),
        (lambda fit: predict_interval(fit, 0, 1, weight="kind"), "holds text"),
        (lambda fit: log_predictive(fit, 0, 1, "near"), "holds numbers"),
    ],
)
def test_bad_requests_are_refused_by_name(call, message):
    with pytest.raises(InputError, match=message):
        call(planted.layered_fit())
