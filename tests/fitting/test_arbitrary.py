"""Neither the weights' unit nor the order and names of the vertices may change a fit."""

import networkx as nx
import numpy as np
import pytest
from planted import nmi

import jwsbm
from jwsbm import Network, analysis
from jwsbm._fitting.canonical import canonical_order, reordered
from jwsbm.families.lattice import step_of
from jwsbm.io.convert import as_network

TRUTH = np.arange(45) % 3
COUNTS = np.triu(np.random.default_rng(0).poisson(np.where(TRUTH[:, None] == TRUTH, 6, 2)), 1)
COUNTS += COUNTS.T


def shuffled(network, seed):
    rng = np.random.default_rng(seed)
    new, rows = rng.permutation(network.n), rng.permutation(network.m)
    weight = None if network.weight is None else network.weight[rows]
    ends = new[network.source[rows]], new[network.target[rows]]
    return Network.from_edges(*ends, weight, network.n, network.directed), new


@pytest.mark.parametrize(
    "graph",
    [
        nx.les_miserables_graph(),
        nx.ring_of_cliques(8, 4),
        nx.balanced_tree(2, 4),
        nx.gn_graph(60, seed=0),
    ],
)
def test_every_numbering_of_a_network_has_the_same_canonical_form(graph):
    network = as_network(graph)
    first, *others = (
        reordered(one, canonical_order(one)) for one, _ in (shuffled(network, s) for s in range(4))
    )
    for other in others:
        for part in ("source", "target", "weight"):
            np.testing.assert_array_equal(getattr(first, part), getattr(other, part))


@pytest.mark.slow
def test_a_rugged_network_has_the_same_fit_in_any_order():
    network = jwsbm.datasets.load("les_miserables")
    fit = jwsbm.fit(network, weights="lognormal", degree_corrected=True)
    moved, new = shuffled(network, 1)
    other = jwsbm.fit(moved, weights="lognormal", degree_corrected=True)
    assert other.log_evidence == fit.log_evidence
    assert nmi(other.labels[new], fit.labels) == pytest.approx(1)
    np.testing.assert_allclose(other.layers[0].propensities[:, new], fit.layers[0].propensities)


@pytest.fixture(scope="module")
def counted():
    return jwsbm.fit(COUNTS)


@pytest.mark.parametrize("unit", [20, 1 / 3, 0.1, 1e-7])
def test_counts_have_the_same_fit_in_any_unit(counted, unit, tmp_path):
    jwsbm.fit(COUNTS * unit).save(tmp_path / "fit.npz")
    fit = jwsbm.load(tmp_path)
    assert (fit.k, fit.family) == (counted.k, counted.family)
    assert nmi(fit.labels, TRUTH) == pytest.approx(1)
    assert fit.log_evidence == pytest.approx(counted.log_evidence)
    assert f"in steps of {unit:g}" in str(fit)

    def in_weights(one):
        low, high = analysis.predict_interval(one, 0, [1, 3])
        drawn = jwsbm.sample(one).weight[:20]
        bundles = one.bundles()[["mean_weight", "mean_low"]].to_numpy().ravel()
        return np.r_[one.predict_weight(0, [1, 3]), low, high, drawn, bundles]

    np.testing.assert_allclose(in_weights(fit), unit * in_weights(counted), 1e-5)
    found, wanted = (
        analysis.log_predictive(f, 0, 3, x) for f, x in ((fit, 3 * unit), (counted, 3))
    )
    assert found == pytest.approx(wanted)


def test_a_step_is_found_through_rounding_but_not_in_measurements():
    rng = np.random.default_rng(0)
    counts = rng.poisson(9, 500) + 2.0
    assert step_of(np.array([float(f"{x:.6g}") for x in counts / 3])) == pytest.approx(1 / 3, 1e-4)
    assert step_of(np.repeat([-0.6, 1.5, 2.1], 5)) == pytest.approx(0.3)
    assert step_of(np.array([2.0, 4.0, 6.0])) == 1
    for x in (rng.normal(size=500), rng.normal(size=500).round(3), np.log(counts)):
        assert step_of(x) is None


@pytest.mark.parametrize("base", [1e5, 1e9, 1e12])
def test_small_differences_far_from_0_are_not_taken_for_rounding(base):
    assert step_of(base + np.random.default_rng(0).normal(size=200)) is None
