from itertools import product

import numpy as np
import pytest
from planted import nmi, plant
from scipy.special import logsumexp
from stored import rayleigh

import jwsbm
from benchmarks.structured import cover_nmi, overlapping
from jwsbm import Network
from jwsbm._model.parts import DEALS, PARTS, log_prior_of_deals, log_prior_of_parts

NETWORK, TRUTH = overlapping(0, n=200, k=3, degree=20)


@pytest.fixture(scope="module")
def fit():
    return jwsbm.fit(NETWORK, weights="lognormal", mixed=True)


def deals_among(k):
    return np.flatnonzero(DEALS[:, :k].sum(1) == PARTS)


@pytest.mark.parametrize("k", [1, 2, 3])
def test_the_prior_sums_to_one_over_all_deals(k):
    groups, sides = np.tile(np.arange(4), (2, 1)), np.zeros(k, int)
    every = product(deals_among(k), repeat=2)
    total = logsumexp([log_prior_of_parts(groups, np.array(own), sides) for own in every])
    assert total == pytest.approx(0, abs=1e-9)


def test_a_vertex_is_offered_the_prior_given_the_others(x64):
    rng, sides = np.random.default_rng(0), np.zeros(6, int)
    groups, deal = rng.random((30, 6)).argsort(1)[:, :4], rng.choice([0, 0, 3, 6, 20], 30)
    offered = np.asarray(log_prior_of_deals(groups, deal, np.zeros(30, int), sides))[0]
    exact = np.array(
        [log_prior_of_parts(groups, np.r_[own, deal[1:]], sides) for own in range(len(DEALS))]
    )
    assert offered - offered[0] == pytest.approx(exact - exact[0], abs=1e-4)


def test_overlaps_are_shares_and_not_groups_of_their_own(fit):
    assert fit.k == 3 and np.allclose(fit.shares.sum(1), 1)
    assert cover_nmi(TRUTH, fit.shares >= 0.2) > 0.95
    assert fit.comparisons["mixed"]["True"] > fit.comparisons["mixed"]["False"]


def test_a_given_k_finds_the_overlaps_too():
    network, truth = overlapping(0, 120, 2, degree=20)
    assert cover_nmi(truth, jwsbm.fit(network, 2, "lognormal", mixed=True).shares >= 0.2) > 0.8


def test_a_share_is_of_the_edges_and_is_not_doubt(fit):
    both = TRUTH.sum(1) == 2
    assert fit.probabilities[both].mean() > 0.9 > 0.65 > fit.shares[both].max(1).mean()
    degrees, edges = np.bincount(np.r_[NETWORK.source, NETWORK.target]), fit.layers[0].edges
    assert degrees @ fit.shares == pytest.approx(edges.sum(1) + edges.diagonal(), rel=1e-4)


def test_without_overlap_the_shares_are_pure_and_the_evidence_is_the_plain_fits():
    labels = np.arange(90) % 3
    network = plant(labels, (0.4, 0.05), (3, 0), directed=False)
    options = {"weights": "normal", "degree_corrected": True, "priors": "fixed"}
    mixed, plain = (jwsbm.fit(network, mixed=own, **options) for own in (True, False))
    assert mixed.shares.max(1).min() == 1 and nmi(mixed.labels, labels) == pytest.approx(1)
    # All that differs is the cost of saying that no vertex has a second group.
    assert plain.log_evidence - mixed.log_evidence == pytest.approx(0.75 * np.log(90), abs=0.5)


def test_predictions_and_samples_give_a_vertex_edges_in_both_its_groups(fit):
    i, j = np.triu_indices(NETWORK.n, 1)
    kind, p = (TRUTH[i] & TRUTH[j]).sum(1), fit.predict_edge(i, j)
    drawn = [jwsbm.sample(fit, seed=seed) for seed in range(10)]
    for networks in ([NETWORK], drawn):
        shared = np.concatenate([(TRUTH[x.source] & TRUTH[x.target]).sum(1) for x in networks])
        assert np.bincount(shared) / len(networks) == pytest.approx(np.bincount(kind, p), rel=0.12)
    logs = np.log(np.concatenate([own.weight for own in drawn]))
    assert [logs[shared == 0].mean(), logs[shared == 1].mean()] == pytest.approx([0, 1], abs=0.2)


@pytest.mark.slow
def test_shares_are_found_with_direction_gaps_hubs_and_a_users_family():
    rng, cover = np.random.default_rng(0), TRUTH / TRUTH.sum(1, keepdims=True)
    hub, common = rng.lognormal(0, 0.5, len(cover)), cover @ cover.T
    edge = rng.random(common.shape) < -np.expm1(-np.outer(hub, hub) * (0.3 * common + 0.005))
    matrix = edge * rng.rayleigh(1 + 2 * (common > 0))
    matrix[rng.random(common.shape) < 0.1] = np.nan
    found = jwsbm.fit(Network.from_matrix(matrix), weights=rayleigh, mixed=True)
    assert (found.k, found.degree_corrected) == (3, True)
    assert cover_nmi(TRUTH, found.shares >= 0.2) > 0.85
