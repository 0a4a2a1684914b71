"""Flows, returned edges, odd weights and loops make no groups, and are predicted and drawn."""

from functools import cache

import numpy as np
import pytest
from planted import PAPER, nmi
from scipy import stats

import jwsbm
from benchmarks.habits import HABITS, counts, nominations, trade
from jwsbm import InputError, InputWarning, Network, analysis
from jwsbm._data.returns import reverses, share_returned
from jwsbm.report import write_results

slow = pytest.mark.slow
DRAWN = {
    "flows": (counts(0, n=45, k=2, usual=1, stay=30), {"self_loops": True}),
    "returned": (nominations(0, n=60, k=2, weighted=True), {}),
    "both": (trade(0, n=40, k=2, echo=0.8), {}),
    "heavy": (trade(0, n=60, k=2, tails=3), {}),
}
KINDS = ["returned", *(pytest.param(kind, marks=slow) for kind in ("flows", "both", "heavy"))]


@cache
def fitted(kind):
    (network, _), options = DRAWN[kind]
    return jwsbm.fit(network, **options)


def every_pair(fit):
    return np.nonzero(~np.eye(fit.network.n, dtype=bool))


@pytest.mark.parametrize("kind", KINDS)
def test_the_model_and_the_groups_are_found(kind):
    fit, truth = fitted(kind), DRAWN[kind][0][1]
    assert (fit.k, nmi(fit.labels, truth)) == (2, pytest.approx(1))
    assert fit.reciprocal == (kind in ("returned", "both"))
    assert fit.strength_corrected == (kind != "returned")
    assert fit.family == {"flows": "poisson", "heavy": "free_scaled"}.get(kind, "lognormal")


@slow
@pytest.mark.parametrize("name", [name for name in HABITS if name.endswith("-1")])
def test_a_habit_alone_gives_one_group(name):
    assert jwsbm.fit(HABITS[name](7)[0]).k == 1


@pytest.mark.parametrize("kind", KINDS)
def test_a_stored_fit_predicts_the_same_and_has_a_report(kind, tmp_path):
    fit = fitted(kind)
    write_results(fit, tmp_path)
    back, ends = jwsbm.load(tmp_path), np.divmod(np.arange(200), 20)
    for predict in ("predict_edge", "predict_weight"):
        np.testing.assert_array_equal(*(getattr(one, predict)(*ends) for one in (fit, back)))
    assert str(back) == str(fit)


@pytest.mark.parametrize("kind", KINDS)
def test_predictions_are_calibrated_and_samples_look_like_the_data(kind):
    fit, network = fitted(kind), fitted(kind).network
    assert fit.predict_edge(*every_pair(fit)).sum() == pytest.approx(network.m, rel=0.05)
    low, high = analysis.predict_interval(fit, network.source, network.target, 0.8)
    assert 0.76 < ((low <= network.weight) & (network.weight <= high)).mean() < 0.96
    misfits = analysis.goodness_of_fit(fit, 60).misfits
    assert not {"share returned", "correlation with reverse"} & {one.statistic for one in misfits}
    assert len(misfits) <= 4


@pytest.mark.parametrize("kind", [pytest.param(kind, marks=slow) for kind in DRAWN])
def test_the_posterior_and_coarsening_keep_to_the_model(kind):
    fit = fitted(kind)
    draws = analysis.posterior(fit, draws=16)
    assert min(nmi(labels, fit.labels) for labels in draws.labels) > 0.8
    ends = fit.network.source[:50], fit.network.target[:50]
    np.testing.assert_allclose(
        analysis.predict_edge(draws, *ends), fit.predict_edge(*ends), atol=0.1
    )
    assert not fit.coarsen(1).any()


@slow
def test_a_count_of_zero_is_a_non_edge():
    fit, x = fitted("flows"), np.arange(400.0)
    chance = np.exp(analysis.log_predictive(fit, 3, 4, x))
    assert chance[0] == 0
    assert chance.sum() == pytest.approx(1, abs=1e-6)
    assert fit.predict_weight(3, 4) == pytest.approx(chance @ x, rel=1e-3)
    # A Poisson count is above 0 with the probability 1 − exp(−mean).
    p, weight = fit.predict_edge(*every_pair(fit)), fit.predict_weight(*every_pair(fit))
    np.testing.assert_allclose(p, stats.poisson.sf(0, p * weight), atol=0.01)
    assert jwsbm.sample(fit).weight.min() == 1
    assert fit.bundles().edges.sum() == pytest.approx(fit.network.m)


@slow
def test_loops_are_predicted_and_drawn():
    fit, everyone = fitted("flows"), np.arange(45)
    stayed = fit.network.layers[0].loops.weights[0].values
    assert fit.predict_edge(everyone, everyone).min() > 0.9
    assert np.corrcoef(np.log(fit.predict_weight(everyone, everyone)), np.log(stayed))[0, 1] > 0.9
    drawn = jwsbm.sample(fit).layers[0].loops.weights[0].values
    assert np.median(drawn) == pytest.approx(np.median(stayed), rel=0.5)


def test_heavy_loops_that_are_left_out_get_their_share_and_the_flag():
    matrix = np.random.default_rng(0).lognormal(size=(12, 12)) + np.diag(np.arange(12) * 10)
    with pytest.warns(InputWarning, match=rf"{matrix.trace() / matrix.sum():.0%}.*--self-loops"):
        fit = jwsbm.fit(matrix, 1, "normal", **PAPER)
    assert fit.predict_edge(0, 0) == 0


def test_a_prediction_uses_the_reverse_edge():
    fit, network = fitted("returned"), fitted("returned").network
    share = share_returned(network.layers, network.n)
    assert f"{share:.0%} of the edges are returned" in str(fit)
    assert fit.predict_edge(network.target, network.source).mean() == pytest.approx(share, abs=0.03)
    reverse = reverses(network.layers[0], network.n)
    ends, x = (network.source[reverse >= 0], network.target[reverse >= 0]), network.weight
    assert np.corrcoef(np.log(fit.predict_weight(*ends)), np.log(x[reverse >= 0]))[0, 1] > 0.75


def test_reverses_agree_with_a_dictionary():
    matrix = np.random.default_rng(0).choice([0, 1, np.nan], (9, 9))
    (layer,) = Network.from_matrix(matrix, True).layers
    row = {pair: at for at, pair in enumerate(zip(layer.source, layer.target, strict=True))}
    expected = [row.get((j, i), -2 if np.isnan(matrix[j, i]) else -1) for i, j in row]
    assert reverses(layer, 9).tolist() == expected


def test_the_papers_model_has_no_correction_and_is_told_what_it_lacks():
    fit = jwsbm.fit(DRAWN["both"][0][0], 2, "lognormal", **PAPER)
    assert not fit.reciprocal and not fit.strength_corrected
    assert "strength_corrected=True" in str(fit) and "reciprocal=True" in str(fit)


@slow
def test_heavy_tails_and_triangles_are_named_in_the_summary():
    assert "weights='auto'" in str(jwsbm.fit(HABITS["t5-3"](0)[0], 3, "normal"))
    points = np.random.default_rng(0).random((300, 2))
    near = np.linalg.norm(points[:, None] - points, axis=2) < 0.1
    assert "common neighbour" in str(jwsbm.fit(near, 3))
    for kind in ("flows", "returned"):
        assert "Try" not in str(fitted(kind))


@pytest.mark.parametrize(
    ("value", "words"), [(0, "lognormal family suits all"), (-9999, "far beyond")]
)
def test_a_few_odd_values_are_named(value, words):
    source, target = np.triu_indices(20, 1)
    weight = np.r_[value, np.random.default_rng(0).lognormal(0, 2, 189)]
    with pytest.warns(InputWarning, match=rf"{words}.* {value} \(0 . 1\)"):
        assert jwsbm.fit(Network.from_edges(source, target, weight, directed=False)).k == 1


def test_returned_ties_need_a_direction():
    with pytest.raises(InputError, match="needs a directed network"):
        jwsbm.fit(np.ones((4, 4)), reciprocal=True)
