import jax
import numpy as np
import pytest
from planted import nmi, plant

from jwsbm.inference.kmeans import centres_of, distances
from jwsbm.inference.operators import Dense
from jwsbm.inference.spectrum import spectrum, width_for

TRUTH = np.arange(600) % 6


@pytest.mark.parametrize("skew", [False, True])
@pytest.mark.parametrize("wide", [False, True])
def test_nearly_equal_eigenvalues_are_all_found(skew, wide):
    network, matrix = (
        plant(TRUTH, (0.1, 0.1), 3 * np.roll(np.eye(6), 1, 1) if skew else (3, 0)),
        np.zeros((600, 600), "f"),
    )
    matrix[network.source, network.target] = network.weight
    matrix, count = matrix - matrix.T if skew else matrix + matrix.T, 4 if skew else 6
    start = np.random.default_rng(0).standard_normal((600, width_for(6)), "f")
    with jax.enable_x64(wide):
        found = jax.jit(spectrum)(Dense(matrix), start, count, skew, False)
    scale = ((matrix**2).sum(1) + (matrix**2).sum(1).mean()) ** -0.5
    expected = np.linalg.svd(matrix * scale * scale[:, None], compute_uv=False)[:count]
    np.testing.assert_allclose(np.linalg.norm(found.vectors, axis=0)[:count], expected, rtol=1e-2)
    assert int(found.outliers) == count


@pytest.mark.parametrize("rank", [0, 1])
def test_a_matrix_of_low_rank_gives_finite_vectors(rank):
    start = np.random.default_rng(0).standard_normal((600, width_for(6)), "f")
    found = jax.jit(spectrum)(Dense(np.full((600, 600), rank, "f")), start, 6, False, False)
    assert np.isfinite(found.vectors).all() and found.outliers == rank


def test_kmeans_seldom_merges_two_blurred_clusters_and_ignores_padding():
    rng, truth = np.random.default_rng(0), np.arange(1000) % 16
    points = (np.eye(16)[truth] + rng.normal(0, 0.12, (1000, 16))).astype("f")
    padded, real = np.vstack([points, np.full((24, 16), 50, "f")]), np.arange(1024) < 1000
    for seed in range(40):
        centres = jax.jit(centres_of)(padded, real, np.arange(20) < 16, np.uint32(4 * seed), 4)
        assert nmi(distances(points, np.asarray(centres)[:16]).argmin(1), truth) > 0.99
