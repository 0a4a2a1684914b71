import networkx as nx
import numpy as np
import pytest
from planted import PAPER, nmi, plant
from stored import counted

import jwsbm
from jwsbm import Network
from jwsbm._data.layer import Column
from jwsbm._results.fit import overlaps
from jwsbm._results.opening import of_attributes
from jwsbm.analysis.mixing import r_hat

GROUP = np.arange(60) % 4
HALVES = GROUP[:4, None] // 2 == GROUP[:4] // 2


def communities(density):
    """Return the communities of the planted groups themselves, without a search."""
    labels = np.arange(30 * len(density)) % len(density)
    return counted(plant(labels, density, (0, 0)), labels, len(density)).communities()[
        : len(density)
    ]


def test_groups_are_merged_into_the_partition_of_highest_modularity():
    labels = np.arange(120) % 6
    network = plant(
        labels, 0.05 + 0.5 * np.random.default_rng(1).random((6, 6)) ** 4 + 0.2 * np.eye(6), (0, 0)
    )
    graph = nx.DiGraph(list(zip(network.source.tolist(), network.target.tolist(), strict=True)))

    def modularity(found):
        return nx.community.modularity(
            graph, [np.flatnonzero(found == c).tolist() for c in set(found)]
        )

    merges = {tuple(np.unique(m, return_inverse=True)[1]) for m in np.ndindex(1, 2, 3, 4, 5, 6)}
    best = max(modularity(np.array(merge)[labels]) for merge in merges)
    assert modularity(counted(network, labels, 6).communities()) == pytest.approx(best)


def test_roles_and_a_core_with_its_periphery_are_no_communities():
    ring = np.roll(np.eye(8), 1, 0)
    for density in (
        0.3 - 0.28 * np.eye(3),
        [[0.8, 0.2], [0.2, 0.02]],
        0.01 + 0.4 * (ring + ring.T),
    ):
        assert not communities(density).any()


def test_roles_within_sealed_modules_still_make_communities():
    assert nmi(communities(0.002 + 0.5 * (HALVES & ~np.eye(4, dtype=bool))), [0, 0, 1, 1]) == 1


def test_negative_weights_part_communities_and_reach_every_table(tmp_path):
    network = plant(GROUP, (0.6, 0.6), 4.0 * HALVES - 2 + 2 * np.eye(4))
    fit = jwsbm.fit(network, 4, "normal", **PAPER).repeated(2)
    assert nmi(fit.communities(), GROUP // 2) == pytest.approx(1)
    assert "2 main communities" in str(fit) and "The groups repeat" in str(fit)
    assert "certainty" not in str(fit) + jwsbm.report.render(fit)
    fit.save(tmp_path / "fit.npz")
    frame = jwsbm.load(tmp_path).to_frame()
    assert frame.community.tolist() == fit.communities().tolist()
    assert frame.stability.min() == frame.community_stability.min() == 1


@pytest.mark.slow
def test_a_bipartite_community_has_both_sides():
    blocks = np.kron(np.eye(2), np.ones((12, 8)))
    fit = jwsbm.fit(Network.from_incidence(blocks), (2, 2))
    assert nmi(fit.communities(), np.repeat([0, 1, 0, 1], [12, 12, 8, 8])) == pytest.approx(1)
    assert fit.stability(1).min() == 1


@pytest.mark.slow
def test_other_options_are_repeated_and_so_are_known_labels():
    network, places = (
        plant(GROUP // 2, (0.6, 0.1), (2, 0)),
        np.random.default_rng(0).random((60, 2)),
    )
    fit = jwsbm.fit(network, attributes={"half": [*"aabb"] * 15}, positions=places)
    assert fit.stability(1).min() == 1
    assert "community 0 is 100%" in str(fit)
    assert jwsbm.fit(network, 3, "normal", known={0: "a"}).repeated(1).reruns[0, 0, 0] == 0


def test_only_attributes_that_differ_are_said_to_set_communities_apart():
    fit = counted(plant(GROUP // 2, (0.6, 0.05), (0, 0)), GROUP // 2, 2)
    side, noise = Column("side", 1.0 * (GROUP // 2), ("left", "right")), Column("odd", GROUP % 2.0)
    assert list(of_attributes(fit, [side, noise])) == [
        "By side, community 0 is 100% left; community 1 is 100% right.",
        "odd differs little from one community to another.",
    ]


def test_an_overlap_is_jaccards_whatever_the_groups_are_called():
    found = overlaps(np.array([0, 0, 0, 1]), np.array([[5, 5, 2, 2], [1, 1, 1, 0]]))
    np.testing.assert_allclose(found, (np.array([2 / 3, 2 / 3, 1 / 4, 1 / 2]) + 1) / 2)


def test_r_hat_sees_a_chain_that_is_frozen_at_the_median():
    trace = np.random.default_rng(0).normal(size=(4, 500))
    trace[0] = np.median(trace[1:])
    assert r_hat(trace) == pytest.approx(1.53, abs=0.03)
