from itertools import islice

import numpy as np
import pytest
from labelled import at, search_of
from planted import nmi, plant
from scipy import stats

import jwsbm
from jwsbm import Network
from jwsbm._fitting.dense.exchanges import exchanges, supports_more
from jwsbm._fitting.dense.portfolio import _clustered
from jwsbm._fitting.dense.signals import Signals
from jwsbm._fitting.method import is_tree_like
from jwsbm._model.assembly import Edges, assemble

TRUTH = np.arange(600) % 6


def test_a_sample_of_many_points_separates_their_clusters():
    rng, truth = np.random.default_rng(0), np.arange(30_000) % 20
    points = np.eye(20)[truth] + rng.normal(0, 0.03, (30_000, 20))
    assert nmi(_clustered(points, 20, rng), truth) == 1


def test_an_exchange_keeps_k_and_can_undo_a_wrong_split_and_a_wrong_merge_at_once(x64):
    truth = np.arange(160) % 4
    search = search_of(plant(truth, (0.9, 0.02), (0, 0), directed=False))
    wrong = at(search, np.where(np.arange(160) % 8 == 0, 3, np.minimum(truth, 2)))
    found = [trial for cut in islice(exchanges(search, wrong), 24) for trial in cut]
    assert {trial.k for trial in found} == {4}
    assert max(nmi(trial.labels, truth) for trial in found) > 0.95


def test_more_groups_are_supported_only_below_the_planted_number(x64):
    truth = np.arange(160) % 4
    search = search_of(plant(truth, (0.9, 0.02), (0, 0), directed=False))
    assert supports_more(search, at(search, truth // 2))
    assert not supports_more(search, at(search, truth))


@pytest.mark.parametrize("directed", [False, True])
def test_signals_give_each_vertex_its_degrees_and_hold_no_copy_of_the_ends(directed):
    network = plant(TRUTH, (0.05, 0.01), (0, 0), directed=directed)
    (layer,), ends = network.layers, (network.source, network.target)
    edges = Edges(layer.source, layer.target, layer.missing, [])
    signals = Signals(assemble(np, [edges], network.sides, directed), None, False)
    degrees = np.stack([np.bincount(end, minlength=600) for end in ends], 1)
    expected = stats.zscore(np.log1p(degrees if directed else degrees.sum(1, keepdims=True)))
    np.testing.assert_allclose(signals.totals[:, 1:], expected, atol=1e-3)
    assert np.shares_memory(signals.all[0].cells.target, layer.target)


@pytest.mark.parametrize("kind", ["variance", "antisymmetric"])
def test_weights_with_no_symmetric_mean_have_a_start_of_their_own(kind):
    truth = TRUTH % 2
    edges = plant(truth, (0.03, 0.03), (0, 0))
    r, s = truth[edges.source], truth[edges.target]
    weight = (
        edges.weight * np.where(r == s, 4, 1) if kind == "variance" else edges.weight + 2 * (r - s)
    )
    fit = jwsbm.fit(
        Network.from_edges(edges.source, edges.target, weight, 600),
        2,
        "normal",
        method="vb",
        effort=0,
    )
    assert nmi(fit.labels, truth) > 0.95


def test_triangles_and_density_make_a_network_unlike_a_tree():
    assert is_tree_like(plant(TRUTH, (0.01, 0.005), (0, 0)))
    assert not is_tree_like(plant(np.arange(600) // 6, (1, 0), (0, 0)))
    assert not is_tree_like(plant(TRUTH, (0.3, 0.3), (0, 0)))
