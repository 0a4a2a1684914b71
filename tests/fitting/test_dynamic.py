from itertools import product

import jax
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from jwsbm.convert import as_network
from planted import nmi, normal_evidence
from scipy.special import betaln, gammaln, logsumexp
from stored import rayleigh

import jwsbm
from jwsbm import InputError, Network
from jwsbm.inference.timeline import Paths, log_normaliser

N, TIMES = 60, 6
TRUTH = np.tile(np.arange(N) % 3, (TIMES, 1))
TRUTH[3:, :6] = (TRUTH[3:, :6] + 1) % 3


def matrices(weights=lambda rng, same: rng.normal(3 * same), pull=1.0):
    rng, same = np.random.default_rng(0), TRUTH[:, :, None] == TRUTH[:, None]
    edges = rng.random(same.shape) < np.where(same, 0.4, 0.05) * pull
    stack = edges * weights(rng, same) * (1 - np.eye(N))
    stack[1:3, 10] = stack[1:3, :, 10] = 0
    return stack


@pytest.fixture(scope="module")
def fit():
    return jwsbm.fit(
        [Network.from_matrix(one) for one in matrices()], weights="normal", dynamic=True
    )


def test_the_forward_pass_sums_over_every_path(x64):
    rng = np.random.default_rng(0)
    field, stickiness = rng.normal(size=(4, 1, 3)), np.array([1.3, 0])
    every = np.array(list(product(range(3), repeat=4)))
    stays = (np.diff(every) == 0).sum(1)
    scores = field[np.arange(4), 0, every].sum(1) + stickiness[0] * stays
    value, slopes = jax.value_and_grad(log_normaliser)(Paths(field, stickiness), np.zeros(1, int))
    chance = np.exp(scores - logsumexp(scores))
    assert value == pytest.approx(logsumexp(scores))
    assert slopes.stickiness[0] == pytest.approx(chance @ stays)
    assert np.allclose(slopes.field[:, 0], np.tensordot(chance, np.eye(3)[every], 1))


def test_groups_keep_their_identity_and_the_movers_are_found(fit):
    assert fit.k == 3 and fit.labels_by_time.shape == (TIMES, N)
    assert nmi(fit.labels_by_time.ravel(), TRUTH.ravel()) == pytest.approx(1)
    assert fit.stay == pytest.approx(1 - 7 / (5 * N + 2), abs=0.003)
    assert np.flatnonzero(fit.to_frame().moves).tolist() == [0, 1, 2, 3, 4, 5]


def test_the_evidence_is_that_of_the_definition_where_the_paths_are_sure():
    rng, truth = np.random.default_rng(0), np.array([[0] * 5 + [1] * 5] * 2 + [[0] * 4 + [1] * 6])
    same = truth[:, :, None] == truth[:, None]
    stack = np.triu(rng.normal(20.0 * same + 1), 1)
    found = jwsbm.fit(stack, 2, "normal", dynamic=True, priors="fixed")
    bundle, cells = truth[:, :, None] + truth[:, None], stack != 0
    wanted = sum(normal_evidence(stack[cells & (bundle == at)], stack[cells]) for at in range(3))
    wanted += 2 * gammaln(6) - gammaln(12) + betaln(19 + 1, 1 + 1)
    assert found.log_evidence == pytest.approx(wanted, abs=0.01)


def test_an_absent_vertex_is_no_evidence_and_gets_no_edges(fit):
    assert np.argwhere(~fit.present).tolist() == [[1, 10], [2, 10]]
    assert fit.layers[1].pairs.sum() == pytest.approx((N - 1) * (N - 2), abs=0.1)
    assert fit.predict_edge(10, 13, layer=1) < 0.01 < 0.3 < fit.predict_edge(10, 13, layer=0)
    assert 10 not in jwsbm.sample(fit).layers[1].source


def test_missing_pairs_are_not_absence():
    stack = matrices()
    stack[1, 9] = stack[1, :, 9] = stack[4] = np.nan
    found = jwsbm.fit(stack, 3, "normal", dynamic=True)
    assert min(found.predict_edge(9, 12, layer=time) for time in (1, 4)) > 0.3
    assert "the same at all times" in found.notes[0]


@pytest.mark.slow
def test_named_graphs_may_lack_vertices_and_an_unchecked_order_is_stated():
    graphs = {"spring": nx.complete_graph(4), "autumn": nx.path_graph(5)}
    with pytest.warns(jwsbm.InputWarning, match="order 'spring', 'autumn'"):
        assert jwsbm.fit(graphs, 1, dynamic=True).present.sum(1).tolist() == [4, 5]


def test_predictions_and_samples_use_each_times_own_groups(fit):
    assert fit.predict_weight(0, [9, 7], layer=0) == pytest.approx([3, 0], abs=0.4)
    assert fit.predict_weight(0, [9, 7], layer=5) == pytest.approx([0, 3], abs=0.4)
    sample = jwsbm.sample(fit)
    assert (sample.labels_by_time == fit.labels_by_time).mean() > 0.99
    last = sample.layers[-1]
    same = TRUTH[-1, last.source] == TRUTH[-1, last.target]
    assert np.corrcoef(same, last.weights[0].values)[0, 1] > 0.7


@pytest.mark.slow
def test_times_that_differ_get_their_own_parameters_with_hubs_gaps_and_a_users_family():
    rng = np.random.default_rng(1)
    hub, unit = rng.lognormal(0, 0.5, N), np.array([1, 5, 1, 5, 1, 5])[:, None, None]
    stack = matrices(lambda rng, same: rng.rayleigh(unit * (1 + 3 * same)), np.outer(hub, hub) / 2)
    stack[rng.random(stack.shape) < 0.1] = np.nan
    found = jwsbm.fit(stack, weights=rayleigh, dynamic=True)
    assert (found.k, found.degree_corrected) == (3, True)
    assert nmi(found.labels_by_time.ravel(), TRUTH.ravel()) > 0.9
    ratio = found.predict_weight(9, 12, layer=1) / found.predict_weight(9, 12, layer=0)
    assert ratio == pytest.approx(5, rel=0.25)


@pytest.mark.slow
def test_every_bayes_factor_is_of_the_family_that_is_reported():
    rng, groups = np.random.default_rng(0), np.arange(40) % 2
    counts = rng.poisson(np.where(groups[:, None] == groups, 6, 1), (3, 40, 40))
    source, target = np.triu_indices(40, 1)
    times = [Network.from_edges(source, target, one[source, target], 40, False) for one in counts]
    fit = jwsbm.fit(Network.from_layers(times), dynamic=True)
    assert (fit.k, fit.family) == (2, "poisson")  # The search begins under the normal family.
    one_group = jwsbm.fit(fit.network, 1, "poisson", dynamic=True)
    assert fit.log_evidence - fit.log_bayes_factors[1] == pytest.approx(one_group.log_evidence)


@pytest.mark.slow
def test_text_has_one_code_at_all_times_and_a_time_may_be_empty():
    ends, nothing = ([0, 1, 2], [1, 2, 0]), Network.from_edges([], [], n=3)
    first, last = (Network.from_edges(*ends, list(text), 3) for text in ("aab", "cbb"))
    found = jwsbm.fit([first, nothing, last], 1, dynamic=True)
    (column,) = found.network.layers[2].weights
    assert [column.categories[int(code)] for code in sorted(column.values)] == ["b", "b", "c"]
    assert found.predict_weight(0, 1, layer=2) == "b"
    assert "Flows" in jwsbm.report.render(found)


@pytest.mark.parametrize(
    "layers, words",
    [
        ({"a": 1.5}, "a layer for each time"),
        ({"a": 1.5, "b": None}, "different kinds of weight"),
        ({"2001": 1.5, "1999": 1.5}, "'1999' comes after '2001'"),
        ({"w10": 1.5, "w9": 1.5}, "'w9' comes after"),
        ({"2024-02-01": 1.5, "2024-01-01": 1.5}, "comes after"),
    ],
)
def test_layers_that_are_not_times_are_refused(layers, words):
    network = {name: Network.from_edges([0], [1], x and [x]) for name, x in layers.items()}
    with pytest.raises(InputError, match=words):
        jwsbm.fit(network, dynamic=True)


DATES = ["2024-03-09 10:00", "2024-03-01 23:59", "2024-03-02", "2024-03-30T01:00:00"]


def listed(times):
    return pd.DataFrame({"source": list("abca"), "target": list("bcab"), "time": times})


@pytest.mark.parametrize("kind", ["frame", "csv", "parquet"])
@pytest.mark.parametrize(
    "times, window, layers",
    [
        ([0.3, 0.0, 0.05, 0.31], 0.1, {"0": 2, "0.3": 1}),
        ([7300, 100, 3699, 3700], "1h", {"100": 2, "3700": 1, "7300": 1}),
        (DATES, "7d", {"2024-03-01": 2, "2024-03-08": 1, "2024-03-29": 1}),
        (
            pd.to_datetime(DATES, format="ISO8601"),
            "1w",
            {"2024-03-01": 2, "2024-03-08": 1, "2024-03-29": 1},
        ),
    ],
)
def test_a_time_column_is_cut_into_windows_in_order(times, window, layers, kind, tmp_path):
    data = listed(times)
    if kind != "frame":
        getattr(data, f"to_{kind}")(data := tmp_path / f"edges.{kind}", index=False)
    network = as_network(data, window=window, directed=True)
    assert [(one.name, len(one.source)) for one in network.layers] == list(layers.items())
    assert network.weight is None


@pytest.mark.parametrize(
    "data, window, words",
    [
        (listed(DATES), 7, "needs a unit"),
        (listed(["01/02/2024"] * 4), "1d", "'01/02/2024' is not a time"),
        (listed([1, 2, None, 4]), 1, "Row 3"),
        (listed([1, 2, 3, 4]), -1, "not a length of time"),
        (listed([1, 2, 3, 4]).rename(columns={"time": "x"}), 1, "--layer-column"),
        (np.ones((4, 4)), 1, "--window"),
    ],
)
def test_a_bad_window_or_time_is_named(data, window, words):
    with pytest.raises(InputError, match=words):
        as_network(data, window=window)
