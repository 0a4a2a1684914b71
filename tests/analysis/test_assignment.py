from dataclasses import replace

import numpy as np
import pytest
from analysis import planted
from scipy.special import softmax

import jwsbm
from jwsbm import InputError, Network
from jwsbm.analysis import assign, log_predictive


def renamed(network, vertices):
    names = [f"new {name}" if i in vertices else name for i, name in enumerate(network.names)]
    return replace(network, names=names)


@pytest.mark.parametrize(
    "make",
    [
        planted.bipartite_fit,
        planted.layered_fit,
        lambda: planted.fit(True),
        lambda: planted.fit(degree_corrected=True),
        lambda: planted.fit(strength_corrected=True),
        lambda: planted.fit(alpha=0),
    ],
)
def test_new_vertices_join_the_groups_that_they_were_drawn_from(make):
    fit, vertices = make(), [0, 1, 60, 118, 119]
    drawn = jwsbm.sample(fit, seed=5)
    found = assign(fit, renamed(drawn, vertices))
    assert found.names == [f"new {fit.names[i]}" for i in vertices]
    assert found.labels.tolist() == drawn.labels[vertices].tolist()


def test_the_probabilities_follow_bayes_rule_with_non_edges_and_missing_pairs():
    fit, others = planted.fit(True), np.array([2, 90, 3, 91, 92])
    # It has edges to 2 and 90, one from 3, and non-edges to 91 and 92. The rest is missing.
    unseen = np.setdiff1d(np.arange(120), [2, 90, 91, 92]), np.setdiff1d(np.arange(120), [3])
    missing = np.r_[0 * unseen[0] + 120, unseen[1]], np.r_[unseen[0], 0 * unseen[1] + 120]
    new = Network.from_edges([120, 120, 3], [2, 90, 120], [2.5, -0.5, 2.4], 121, missing=missing)
    field = []
    for like, size in ((0, 70), (119, 50)):
        p = fit.predict_edge(like, others)
        weights = log_predictive(fit, [like, like, 3], [2, 90, like], [2.5, -0.5, 2.4]).sum()
        edges = p[0] * p[1] * fit.predict_edge(3, like) * (1 - p[3]) * (1 - p[4])
        field.append(np.log((size + 1) * edges) + weights)
    np.testing.assert_allclose(assign(fit, new).mu, [softmax(field)], rtol=1e-4)


def test_edges_without_weights_are_enough():
    new = Network.from_edges(["x"] * 30, [str(i) for i in range(30)], directed=False)
    assert assign(planted.fit(), new).labels.tolist() == [0]


def test_new_edges_that_do_not_match_the_fit_are_refused():
    fit = planted.fit()
    for new, message in (
        (Network.from_edges([200], [0]), "same directed="),
        (Network.from_edges(["a"], ["b"], directed=False), "None of these"),
        (fit.network, "All of these"),
        (Network.from_edges([200], [0], ["heavy"], directed=False), "is text in only one"),
    ):
        with pytest.raises(InputError, match=message):
            assign(fit, new)
    with pytest.raises(InputError, match=r"2\.5 of a new edge is impossible"):
        assign(planted.bipartite_fit(), Network.from_edges(["x"], [50], [2.5], bipartite=True))
