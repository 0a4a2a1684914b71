import numpy as np
import pytest
from stored import counted, stored

from jwsbm import InputError, Network
from jwsbm.analysis.motifs import classify_motifs, omega


def motif_of(blocks, sizes=(30, 30)):
    labels = np.repeat([0, 1], sizes)
    chances = np.array(blocks)[labels][:, labels]
    matrix = np.random.default_rng(0).random(chances.shape) < chances
    (motif,) = classify_motifs(counted(Network.from_matrix(matrix, directed=True), labels, 3))
    return motif


@pytest.mark.parametrize(
    ("blocks", "kind", "core"),
    [
        ([[0.8, 0.1], [0.1, 0.5]], "assortative", None),
        ([[0.1, 0.8], [0.8, 0.3]], "disassortative", None),
        ([[0.1, 0.5], [0.5, 0.9]], "core-periphery", 1),
        ([[0.9, 1.0], [0.0, 0.1]], "core-periphery", 0),
        ([[1, 1], [1, 0]], "core-periphery", 0),
        ([[0, 0], [0, 0]], "undefined", None),
    ],
)
def test_planted_motifs_are_classed(blocks, kind, core):
    motif = motif_of(blocks)
    assert (motif.first, motif.second, motif.kind, motif.core) == (0, 1, kind, core)


def test_a_group_of_one_has_no_motif():
    assert motif_of([[0.9, 0.1], [0.1, 0.9]], (30, 1)).kind == "undefined"


def test_omega_counts_non_edges_as_zero_and_leaves_missing_pairs_out():
    fit = stored("plain")
    network, matrix = fit.network, np.zeros((12, 12))
    matrix[network.source, network.target], matrix[network.missing] = network.weight, np.nan
    matrix += matrix.T + np.diag(np.full(12, np.nan))
    expected = [[np.nanmean(matrix[r::2, s::2]) for s in (0, 1)] for r in (0, 1)]
    assert omega(fit) == pytest.approx(np.array(expected), rel=1e-4)


def test_text_weights_fall_back_on_density():
    fit = stored("families")
    assert omega(fit, weight="kind") == pytest.approx(fit.density)


def test_a_bipartite_network_has_no_motifs():
    with pytest.raises(InputError, match="bipartite"):
        classify_motifs(stored("extended"))
