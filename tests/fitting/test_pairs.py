"""Any two of the model's options fit together, and their fit is saved, loaded and predicts."""

from itertools import combinations

import numpy as np
import pytest
from planted import nmi
from scipy.spatial.distance import cdist

import jwsbm
from jwsbm import Network, analysis

N, TIMES = 90, 3
TRUTH, POINTS = np.arange(N) % 3, np.random.default_rng(0).random((N, 2))
APART, SAME = cdist(POINTS, POINTS), TRUTH[:, None] == TRUTH
STRENGTHS = np.random.default_rng(1).normal(0, 1.5, N)
COLOURS = np.where(np.arange(N) % 10, np.array(list("rgb"))[TRUTH], None)
OPTIONS = {
    "nested": True,
    "dynamic": True,
    "mixed": True,
    "positions": POINTS,
    "strength_corrected": True,
    "attributes": {"colour": COLOURS},
    "known": {0: "c", 1: "b", 2: "a"},
}
REFUSED = {"mixed", "dynamic"}, {"mixed", "nested"}
# Each pair compiles for some seconds, so only these are run every time.
QUICK = {"nested", "dynamic"}, {"mixed", "positions"}
PAIRS = [
    pytest.param(pair, marks=[] if set(pair) in QUICK else [pytest.mark.slow])
    for pair in combinations(OPTIONS, 2)
    if set(pair) not in REFUSED
]


def drawn(names, seed):
    """Draw three groups, with distances and strengths where the options describe them."""
    rng, apart = np.random.default_rng(seed), APART * ("positions" in names)
    strengths = STRENGTHS * ("strength_corrected" in names)
    edge = rng.logistic(size=(N, N)) < 3 * SAME - 3 + 1.5 * ("positions" in names) - 3 * apart
    weight = rng.normal(2 * SAME - 2 * apart + strengths[:, None] + strengths)
    return Network.from_matrix(np.triu(edge * weight, 1), directed=False)


@pytest.mark.parametrize("names", PAIRS, ids="+".join)
def test_two_options_recover_three_groups_save_load_and_predict(names, tmp_path):
    layers = [drawn(names, seed) for seed in range(TIMES)]
    network = Network.from_layers(layers) if "dynamic" in names else layers[0]
    fit = jwsbm.fit(network, weights="normal", **{name: OPTIONS[name] for name in names})
    assert fit.k == 3 and nmi(fit.labels, TRUTH) > 0.95 and fit.has_structure

    fit.save(tmp_path / "fit.npz")
    loaded, new = jwsbm.load(tmp_path / "fit.npz"), drawn(names, seed=9)
    assert str(loaded) == str(fit) and "nan" not in str(fit)
    pairs, edges = np.triu_indices(N, 1), (new.source, new.target)
    chance, weight = fit.predict_edge(*pairs, layer=0), fit.predict_weight(*edges, layer=0)
    np.testing.assert_allclose(loaded.predict_edge(*pairs, layer=0), chance, rtol=1e-6)
    np.testing.assert_allclose(loaded.predict_weight(*edges, layer=0), weight, rtol=1e-6)
    assert chance.sum() == pytest.approx(new.m, rel=0.12)
    assert chance[SAME[pairs]].mean() > 5 * chance[~SAME[pairs]].mean()
    assert np.std(weight - new.weight) < 1.2  # The noise has 1.
    assert len(analysis.sample(loaded).layers[0].source) == pytest.approx(new.m, rel=0.2)

    if "positions" in names:
        assert fit.effects().estimate[:2].tolist() == pytest.approx([-3, -2], abs=0.8)
    if "known" in names:
        assert (fit.group_names, fit.labels[:3].tolist()) == (("a", "b", "c"), [2, 1, 0])
    if "attributes" in names:
        assert fit.attributes[0].agrees
        assert fit.predict_attribute("colour").tolist() == np.array(list("rgb"))[TRUTH].tolist()
    if "strength_corrected" in names:
        assert np.corrcoef(fit.layers[0].weights[0].levels[0], STRENGTHS)[0, 1] > 0.9


@pytest.mark.parametrize("option", ["dynamic", "mixed"])
@pytest.mark.slow
def test_attributes_and_known_labels_place_vertices_that_have_no_edge(option):
    layers = []
    for layer in (drawn((), seed) for seed in range(TIMES)):
        kept = np.minimum(layer.source, layer.target) >= 6
        layers.append(
            Network.from_edges(layer.source[kept], layer.target[kept], layer.weight[kept], N, False)
        )
    network = Network.from_layers(layers) if option == "dynamic" else layers[0]
    # The colours of the first three are unknown, and the label of vertex 0 is not the planted one.
    colours, known = np.where(np.arange(N) < 3, None, COLOURS), {0: "b", 6: "a", 7: "b", 8: "c"}
    fit = jwsbm.fit(
        network, 3, "normal", attributes={"colour": colours}, known=known, **{option: True}
    )
    assert fit.labels[[0, 3, 4, 5]].tolist() == [1, 0, 1, 2]
    assert fit.probabilities[0] == pytest.approx(1)


@pytest.mark.parametrize("other", ["dynamic", "positions"])
@pytest.mark.slow
def test_levels_are_found_beside_another_option(other):
    rng, teams = np.random.default_rng(0), np.arange(96) // 8
    points, shift = rng.random((96, 2)), 2.0 * (teams[:, None] // 4 == teams // 4)
    shift += 2.0 * (teams[:, None] == teams) - 2 * cdist(points, points) * (other == "positions")
    stack = np.triu(
        rng.normal(shift, size=(TIMES, 96, 96)) * (rng.random((TIMES, 96, 96)) < 0.6), 1
    )
    network = Network.from_matrix(stack if other == "dynamic" else stack[0], directed=False)
    options = {"dynamic": True} if other == "dynamic" else {"positions": points}
    fit = jwsbm.fit(network, weights="normal", nested=True, known=teams, **options)
    assert [
        nmi(*both) for both in zip(fit.hierarchy, (teams, teams // 4), strict=True)
    ] == pytest.approx([1, 1])
    assert fit.log_evidence == fit.comparisons["levels"]["2"] > fit.comparisons["levels"]["1"] + 20
