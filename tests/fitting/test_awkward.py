"""Inputs at the edge of the model. They have 24 vertices where they can, to share compiled code."""

import numpy as np
import pytest
from planted import PAPER, nmi, plant

import jwsbm
from jwsbm import Network

HALVES = np.arange(24) // 12
CLEAN = plant(HALVES, (0.9, 0.1), (3, 0), directed=False)
I, J = np.triu_indices(24, 1)  # noqa: E741
pytestmark = pytest.mark.parametrize("method", ["vb", pytest.param("bp", marks=pytest.mark.slow)])


def reweighted(weight):
    return Network.from_edges(CLEAN.source, CLEAN.target, weight, 24, False)


def where(edge, weight=None):
    weight = np.random.default_rng(0).normal(size=len(I)) if weight is None else weight
    return Network.from_edges(I[edge], J[edge], weight[edge], 24, False)


def sound(network, method, k=None, weights="normal", **options):
    fit = jwsbm.fit(network, k, weights, method=method, effort=0.5, **options)
    assert np.isfinite([fit.log_evidence, *fit.evidence_by_k.values()]).all()
    np.testing.assert_allclose(fit.mu.sum(1), 1)
    assert fit.mu.shape == (network.n, fit.k)
    assert 0 <= fit.predict_edge([0], [network.n - 1])[0] <= 1
    assert "nan" not in str(fit)
    return fit


def test_two_clean_groups_at_k_3_keep_three_columns(method):
    fit = sound(where(HALVES[I] == HALVES[J], np.ones(len(I))), method, 3)
    assert fit.sizes.tolist() == [12, 12, 0]
    assert "fill only 2 of the 3" in str(fit)


@pytest.mark.slow
def test_cliques_joined_by_a_hub_with_k_up_to_n(method):
    truth = np.r_[np.arange(23) // 8, 3]
    fit = sound(where((truth[I] == truth[J]) | (J == 23)), method, range(1, 25))
    assert nmi(fit.labels[:23], truth[:23]) == 1
    assert fit.k in (3, 4)
    assert len(fit.evidence_by_k) == 24


def test_full_and_empty_bundles_and_a_group_of_one(method):
    truth = np.r_[np.arange(23) // 12, 2]
    weight = np.where(truth[I] == 0, 5.0, np.random.default_rng(0).normal(size=len(I)))
    fit = sound(where((truth[I] == truth[J]) | (J == 23), np.where(J == 23, 40.0, weight)), method)
    assert nmi(fit.labels, truth) == 1
    np.testing.assert_allclose(fit.density[0], [1, 0, 1], atol=1e-4)
    assert fit.mean_weight[0, 0] == pytest.approx(5, abs=1e-3)


@pytest.mark.parametrize(
    "weight",
    [
        np.full(CLEAN.m, 7.0),
        np.zeros(CLEAN.m),
        -abs(CLEAN.weight),
        np.r_[1e12, abs(CLEAN.weight[1:])],
    ],
    ids=["equal", "zero", "negative", "one huge"],
)
@pytest.mark.parametrize("weights", ["normal", "auto"])
def test_odd_weights_leave_the_groups_of_the_edges_apart(method, weight, weights):
    assert sound(reweighted(weight), method, weights=weights, **PAPER).k <= 4
    fit = sound(reweighted(weight), method, weights=weights)
    assert all(
        len(set(HALVES[fit.labels == group])) == 1 for group in range(fit.k) if fit.sizes[group] > 2
    )
    assert ("weights are equal" in str(fit)) == (np.ptp(weight) == 0)


@pytest.mark.parametrize("degree_corrected", [False, True])
def test_components_and_isolated_vertices(method, degree_corrected):
    truth = np.arange(24) // 8
    fit = sound(where((truth[I] == truth[J]) & (J < 16)), method, degree_corrected=degree_corrected)
    assert nmi(fit.labels[:16], truth[:16]) == 1


def test_a_stars_hub_is_a_group_only_without_degree_correction(method):
    assert sound(where(I == 0), method, degree_corrected=False).sizes.tolist() == [23, 1]
    assert sound(where(I == 0), method, degree_corrected=True).k == 1


@pytest.mark.parametrize("k", [None, 2])
def test_the_smallest_networks_have_no_structure(method, k):
    for network in (
        Network.from_edges([0], [1], [2.5], 2, False),
        Network.from_edges([], [], [], 2),
    ):
        assert not sound(network, method, k).has_structure
