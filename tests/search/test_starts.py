import numpy as np
import pytest
from planted import nmi, plant
from scipy import sparse, stats

import jwsbm
from jwsbm import Network
from jwsbm._model.assembly import Edges, assemble
from jwsbm.search.method import is_tree_like
from jwsbm.search.starts import eigen
from jwsbm.search.starts.eigen import spectrum
from jwsbm.search.starts.kmeans import kmeans
from jwsbm.search.starts.signals import Signals

TRUTH = np.arange(600) % 6


@pytest.mark.parametrize("skew", [False, True])
def test_nearly_equal_eigenvalues_are_all_found(skew):
    cycle = 3 * np.roll(np.eye(6), 1, 1)
    network = plant(TRUTH, (0.1, 0.1), cycle if skew else (3, 0))
    matrix = sparse.csr_array((network.weight.astype("f"), (network.source, network.target)))
    count = 4 if skew else 6
    found = spectrum(matrix, count, np.random.default_rng(0), skew)
    dense = (matrix - matrix.T if skew else matrix + matrix.T).toarray()
    scale = ((dense**2).sum(1) + (dense**2).sum(1).mean()) ** -0.5
    expected = np.linalg.svd(dense * scale * scale[:, None], compute_uv=False)[:count]
    np.testing.assert_allclose(np.linalg.norm(found.vectors, axis=0), expected, rtol=1e-2)
    assert found.outliers == count


def test_a_tiled_matrix_gives_the_same_product(monkeypatch):
    monkeypatch.setattr(eigen.c, "STRIP", 16)
    cells = np.random.default_rng(1).random((101, 101))
    matrix = sparse.csr_array(cells * (cells < 0.1))
    block = np.random.default_rng(0).random((101, 3))
    np.testing.assert_allclose(eigen._Tiled(matrix) @ block, matrix.toarray() @ block)


def test_kmeans_separates_many_clusters():
    rng, truth = np.random.default_rng(0), np.arange(30_000) % 20
    assert nmi(kmeans(np.eye(20)[truth] + rng.normal(0, 0.03, (30_000, 20)), 20, rng), truth) == 1


def test_kmeans_on_many_points_seldom_merges_two_blurred_clusters(monkeypatch):
    monkeypatch.setattr("jwsbm.search.starts.kmeans.CLUSTERED", 1000)
    rng, truth = np.random.default_rng(0), np.arange(2000) % 16
    points = np.eye(16)[truth] + rng.normal(0, 0.12, (2000, 16))
    assert min(nmi(kmeans(points, 16, rng), truth) for _ in range(40)) > 0.99


@pytest.mark.parametrize("directed", [False, True])
def test_signals_give_each_vertex_its_degrees_and_hold_no_copy_of_the_ends(directed):
    network = plant(TRUTH, (0.05, 0.01), (0, 0), directed=directed)
    (layer,), ends = network.layers, (network.source, network.target)
    edges = Edges(layer.source, layer.target, layer.missing, [])
    signals = Signals(assemble(np, [edges], network.sides, directed), None, False)
    degrees = np.stack([np.bincount(end, minlength=600) for end in ends], 1)
    expected = stats.zscore(np.log1p(degrees if directed else degrees.sum(1, keepdims=True)))
    np.testing.assert_allclose(signals.totals[:, 1:], expected, atol=1e-3)
    assert np.shares_memory(signals.all[0].matrix.col, layer.target)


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
