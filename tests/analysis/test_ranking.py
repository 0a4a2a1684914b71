from dataclasses import replace

import numpy as np
import pytest
from analysis import planted

import jwsbm
from jwsbm.analysis import likely_edges, ranking, surprising_edges


@pytest.mark.parametrize("listed", [1000, 0])
@pytest.mark.parametrize("count", [7, 2000, 20_000])
@pytest.mark.parametrize(
    "make",
    [
        planted.bipartite_fit,
        lambda: planted.fit(True),
        lambda: planted.fit(degree_corrected=True),
    ],
)
def test_the_likeliest_edges_are_those_of_a_full_listing(make, count, listed, monkeypatch):
    monkeypatch.setattr(ranking, "_LISTED_VERTICES", listed)
    fit = make()
    network, p = fit.network, planted.all_pairs(fit)
    p[network.source, network.target] = 0
    p = p if network.directed else np.triu(p)
    found = likely_edges(fit, count)
    np.testing.assert_allclose(found.probability, -np.sort(-p[p > 0])[:count], rtol=1e-5)
    np.testing.assert_allclose(p[found.source, found.target], found.probability)
    assert len(set(zip(found.source, found.target, strict=True))) == len(found.source)


def test_the_most_surprising_edges_join_the_sparsest_bundle():
    found = surprising_edges(planted.fit(), 20)
    assert max(found.source) < 70 <= min(found.target)


@pytest.mark.parametrize(("make", "odd"), [(planted.fit, -2.0), (planted.bipartite_fit, 25.0)])
def test_a_weight_that_is_odd_for_its_bundle_is_the_most_surprising(make, odd):
    fit = make()
    (layer,) = fit.network.layers
    column = replace(layer.weights[0], values=np.r_[odd, layer.weights[0].values[1:]])
    network = replace(fit.network, layers=(replace(layer, weights=(column,)),))
    found = surprising_edges(jwsbm.fit(network, fit.k, fit.family, **planted.QUICK), 1, by="weight")
    assert (found.source, found.target) == ([layer.source[0]], [layer.target[0]])


def test_gaps_and_text_are_ranked():
    for weight in ("amount", "kind"):
        found = surprising_edges(planted.layered_fit(), 10**6, weight=weight)
        assert found.source[0].startswith("v") and (np.diff(found.probability) >= 0).all()
