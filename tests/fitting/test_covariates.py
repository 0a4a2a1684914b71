import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from planted import nmi
from scipy.spatial.distance import cdist
from stored import rayleigh

import jwsbm
from jwsbm import InputError, Network, analysis
from jwsbm._fitting.covariates import controls
from jwsbm._fitting.stages import Stages
from jwsbm.analysis import nearby
from jwsbm.search import rounds

N = 120
TRUTH, POINTS = np.arange(N) % 2, np.random.default_rng(0).random((N, 2))
APART, SAME = cdist(POINTS, POINTS), TRUTH[:, None] == TRUTH


def drawn(weights, seed=0, directed=False, log_odds=2 * SAME - 5 * APART, hidden=0.0):
    rng = np.random.default_rng(seed)
    matrix = np.where(rng.logistic(size=(N, N)) < log_odds, weights(rng), 0.0)
    matrix[rng.random((N, N)) < hidden] = np.nan
    return Network.from_matrix(matrix if directed else np.triu(matrix), directed)


def normal(rng):
    return rng.normal(SAME - 3 * APART)


@pytest.fixture(scope="module")
def fit():
    return jwsbm.fit(drawn(normal), weights="normal", positions=POINTS)


def test_the_groups_are_what_remains_after_distance(fit):
    assert (fit.k, fit.degree_corrected) == (2, False)
    assert nmi(fit.labels, TRUTH) == pytest.approx(1)


def test_the_effects_and_predictions_are_those_of_statsmodels(fit):
    network, (i, j) = fit.network, np.triu_indices(N, 1)
    weights = np.zeros((N, N))
    weights[network.source, network.target] = network.weight
    x, y = np.c_[APART[i, j], np.eye(3)[TRUTH[i] + TRUTH[j]]], weights[i, j]
    edges, on_edges = sm.Logit(y != 0, x).fit(disp=0), sm.OLS(y[y != 0], x[y != 0]).fit()
    effects = fit.effects()
    assert list(effects) == ["covariate", "term", "estimate", "low", "high"]
    assert effects.term.tolist() == ["existence", "weight"]
    for row, own in zip(effects.itertuples(), (edges, on_edges), strict=True):
        wanted = [own.params[0], *own.conf_int()[0]]
        assert [row.estimate, row.low, row.high] == pytest.approx(wanted, abs=0.15 * own.bse[0])
    assert fit.predict_edge(i, j) == pytest.approx(edges.predict(x), abs=0.03)
    assert fit.predict_weight(i, j) == pytest.approx(on_edges.predict(x), abs=0.1)


def test_the_evidence_is_the_logistic_likelihood_less_what_the_parameters_cost():
    network, (i, j) = drawn(lambda rng: 1), np.triu_indices(N, 1)
    found = jwsbm.fit(network, positions=POINTS, k=1, degree_corrected=False)
    edge = np.isin(i * N + j, network.source * N + network.target)
    top = sm.Logit(edge, sm.add_constant(APART[i, j])).fit(disp=0).llf
    assert top - 15 < found.log_evidence < top - 5


@pytest.mark.slow
def test_a_covariate_that_does_nothing_leaves_the_plain_fit():
    network = drawn(lambda rng: rng.normal(SAME), log_odds=3 * SAME - 1)
    plain, found = (jwsbm.fit(network, weights="normal", positions=p) for p in (None, POINTS))
    assert nmi(found.labels, plain.labels) == pytest.approx(1)
    assert 5 < plain.log_evidence - found.log_evidence < 20
    assert ((found.effects(0.999).low < 0) & (found.effects(0.999).high > 0)).all()


@pytest.mark.parametrize(
    "family, weights",
    [
        (rayleigh, lambda rng: rng.rayleigh(np.exp(SAME - 2 * APART))),
        ("auto", lambda rng: 1 + rng.poisson(np.exp(1 + SAME - 2 * APART))),
    ],
    ids=["own", "counts"],
)
@pytest.mark.slow
def test_slopes_are_found_with_direction_gaps_hubs_and_any_family(family, weights):
    hub = np.random.default_rng(1).normal(0, 0.7, N)
    log_odds = 2 * SAME - 5 * APART - 1 + hub[:, None] + hub
    network = drawn(weights, directed=True, log_odds=log_odds, hidden=0.2)
    found = jwsbm.fit(network, weights=family, covariates={"apart": APART})
    assert (found.k, found.degree_corrected) == (2, True)
    assert found.family in ("rayleigh", "poisson")
    effects = found.effects(0.999)
    assert ((effects.low < [-5, -2]) & (effects.high > [-5, -2])).all()


def test_a_family_without_a_level_has_slopes_in_the_edges_alone():
    found = jwsbm.fit(
        drawn(lambda rng: rng.integers(1, 4, (N, N))), 2, "categorical", positions=POINTS
    )
    assert found.effects().term.tolist() == ["existence"]
    assert any("no offset" in note for note in found.notes)


def test_a_covariate_on_the_edges_alone_enters_only_the_weights(fit):
    network, lengths = fit.network, np.full((N, N), np.nan)
    lengths[network.source, network.target] = APART[network.source, network.target]
    effects = jwsbm.fit(network, 2, "normal", covariates={"length": lengths}).effects()
    assert effects.term.tolist() == ["weight"]
    assert effects.estimate[0] == pytest.approx(fit.effects().estimate[1], abs=0.02)


def test_effects_follow_the_units_and_positions_are_matched_by_name(fit):
    network = fit.network
    scaled = Network.from_edges(network.source, network.target, 50 * network.weight, N, False)
    frame = pd.DataFrame(1000 * POINTS + 7, columns=["x", "y"]).iloc[::-1]
    found = jwsbm.fit(scaled, weights="normal", positions=frame).effects().estimate
    assert np.allclose(found * [1000, 20], fit.effects().estimate, 1e-3)


def test_latitude_and_longitude_give_great_circles_in_kilometres(fit):
    frame = pd.DataFrame({"Longitude": 360 * POINTS[:, 0] - 180, "lat": 170 * POINTS[:, 1] - 85})
    north, east = np.radians(frame.lat.to_numpy()), np.radians(frame.Longitude.to_numpy())
    haversine = np.sin((north[0] - north) / 2) ** 2
    haversine += np.cos(north[0]) * np.cos(north) * np.sin((east[0] - east) / 2) ** 2
    covariates = jwsbm.fit(fit.network, 1, "normal", positions=frame).layers[0].effects.covariates
    found = covariates.of(np.zeros(N, int), np.arange(N))[:, 0]
    assert found == pytest.approx(2 * 6371 * np.arcsin(haversine**0.5), rel=1e-5)


@pytest.mark.parametrize("directed", [False, True])
def test_the_drawn_non_edges_over_their_chances_count_all_of_them(directed, monkeypatch):
    monkeypatch.setattr(controls, "_LISTED_PAIRS", 0)
    rng, n = np.random.default_rng(0), 1500
    points = rng.random((n, 2))
    apart = cdist(points, points)
    edges = rng.random((n, n)) < 0.5 * np.exp(-40 * apart)
    network = Network.from_matrix(edges if directed else np.triu(edges), directed)
    pairs = controls.candidates(network, network.layers[0], points, rng)
    assert len(pairs.source) < 30 * network.m < network.pairs / 5
    absent = ~edges & (~np.eye(n, dtype=bool) if directed else ~np.tri(n, dtype=bool))
    bins, own = [0, 0.02, 0.05, 0.2, 2], ~pairs.is_edge
    counted = np.histogram(apart[pairs[:2]][own], bins, weights=1 / pairs.chance[own])[0]
    assert counted == pytest.approx(np.histogram(apart[absent], bins)[0], rel=0.06)


def without_splits(trial_of):
    return lambda graph, start, plan, loop: trial_of(
        graph, start, plan._replace(cuts=np.int32(0)), loop
    )


@pytest.mark.parametrize("given", [{"positions": POINTS}, {"covariates": {"apart": APART}}])
def test_regions_that_number_the_groups_differently_are_brought_into_line(given, monkeypatch):
    monkeypatch.setattr("jwsbm._fitting.covariates.edges._REGION", 10)
    monkeypatch.setattr(rounds, "trial_of", without_splits(rounds.trial_of))
    monkeypatch.setattr(Stages, "_start", lambda self: None)
    network = drawn(normal, log_odds=4 * SAME + 1 - 20 * APART)
    walled = TRUTH ^ (POINTS[:, 0] > 0.5)
    found = jwsbm.fit(network, 2, "normal", start=walled, restarts=0, **given)
    assert nmi(found.labels, TRUTH) > 0.9


def test_samples_and_rankings_follow_the_predictions(fit, monkeypatch):
    i, j = np.triu_indices(N, 1)
    p, total = fit.predict_edge(i, j), np.zeros((N, N))
    block, bound = nearby.blocks(fit.layers[0], N)
    assert block.max() > 2 and (p <= bound[block[i], block[j]]).all()
    for seed in range(30):
        sample = jwsbm.sample(fit, seed=seed)
        total[sample.source, sample.target] += 1 / 30
    band = np.digitize(APART[i, j], [0.1, 0.3, 0.6])
    assert np.bincount(band, total[i, j]) == pytest.approx(np.bincount(band, p), rel=0.05)
    assert np.polyfit(APART[sample.source, sample.target], sample.weight, 1)[0] < -2
    listed = analysis.likely_edges(fit, 20)
    monkeypatch.setattr("jwsbm.analysis.ranking._LISTED_VERTICES", 0)
    assert analysis.likely_edges(fit, 20).probability == pytest.approx(listed.probability)


@pytest.mark.slow
def test_the_posterior_and_coarsening_keep_the_covariates(fit):
    assert (fit.coarsen(1) == 0).all()
    draws = analysis.posterior(fit, 16)
    assert np.mean([nmi(own, TRUTH) for own in draws.labels]) > 0.9
    assert analysis.predict_edge(draws, 0, [1, 2]) == pytest.approx(
        fit.predict_edge(0, [1, 2]), abs=0.03
    )


def gap(array, *cells):
    array = array.copy()
    for cell in cells:
        array[cell] = np.nan
    return array


@pytest.mark.parametrize(
    "given, words",
    [
        ({"positions": POINTS[1:]}, "shape"),
        ({"positions": gap(POINTS, (3, 0))}, "position of 3 is missing"),
        ({"positions": {0: (1, 2)}}, "position of 1 is missing"),
        ({"positions": 0 * POINTS}, "constant"),
        ({"positions": [["a", "b"]] * N}, "must hold numbers"),
        ({"positions": pd.DataFrame(200 * POINTS, columns=["lat", "lon"])}, "latitude"),
        ({"positions": pd.DataFrame(APART[:, :3], columns=["id", "x", "y"])}, "other columns"),
        ({"covariates": {"a": np.ma.masked_greater(APART, 1)}}, "'a' is missing"),
        ({"covariates": APART}, "must be a dict"),
        ({"covariates": {"a": APART[1:]}}, "'a' has the shape"),
        ({"covariates": {"a": 1 - np.eye(N)}}, "'a' is constant"),
        ({"covariates": {"a": gap(APART, (2, 5), (5, 2))}}, "'a' is missing for 2 → 5"),
        ({"covariates": {"a": APART + np.inf}}, "'a' is infinite"),
        ({"covariates": {"a": APART * np.arange(N)}}, "symmetric"),
        ({"covariates": {"a": pd.DataFrame(APART).iloc[1:]}}, "lacks the vertex 0"),
        ({"covariates": {"distance": SAME}, "positions": POINTS}, "already make"),
        ({"covariates": {"a": 3 - APART}, "positions": POINTS}, "'a' is collinear with 'distance'"),
        ({"covariates": {"a": APART, "b": SAME, "c": APART + SAME}}, "with 'a' and 'b'"),
    ],
)
def test_a_bad_covariate_is_named(given, words):
    with pytest.raises(InputError, match=words):
        jwsbm.fit(drawn(normal), **given)


def test_a_filler_at_the_non_edges_is_refused(fit):
    lengths = np.zeros((N, N))
    lengths[fit.network.source, fit.network.target] = np.arange(fit.network.m)
    with pytest.raises(InputError, match="put NaN"):
        jwsbm.fit(fit.network, covariates={"length": lengths + lengths.T})
