import io
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text
from scipy import stats
from stored import AWKWARD, counted, path_of, stored
from trees import tree

import jwsbm
from jwsbm import InputError, Network, plot
from jwsbm.plot import charts, matrices, scales
from jwsbm.plot.order import levels
from jwsbm.plot.picture import picture
from jwsbm.plot.scene import short
from jwsbm.plot.view import View

WHITE, GREY = [255] * 3, scales.rgb(scales.MISSING)[0].tolist()


def pixels(scene, panel=0):
    return scene.panels[panel].marks[0].pixels


@pytest.mark.parametrize("kind", ["plain", "extended"])
@pytest.mark.parametrize("name", plot.__all__)
def test_every_plot_draws_within_its_figure(name, kind):
    own = {"flows": "dynamic", "shares": "mixed", "positions": "spatial"}.get(name)
    figure = getattr(plot, name)(jwsbm.load(path_of(own, 3)) if own else stored(kind))
    figure.savefig(io.BytesIO(), format="png", dpi=40)
    drawn = figure.get_tightbbox()
    assert drawn.x0 >= 0 and drawn.y0 >= 0
    assert drawn.x1 <= figure.get_figwidth() and drawn.y1 <= figure.get_figheight()


def test_attributes_colour_and_name_the_vertices():
    fit = jwsbm.load(path_of("spatial", 3))
    n = fit.network.n
    names = [f"a region with the long name number {at}" for at in range(n)]
    attributes = {"name": names, "lobe": [11 * (at % 2) for at in range(n)]}
    for draw in (plot.network, plot.adjacency, plot.positions):
        drawn = draw(fit, attributes=attributes).findobj(Text)
        assert {*names, "lobe:", "0", "11"} <= {text.get_text() for text in drawn}
    with pytest.raises(InputError, match="no attribute 'side'"):
        plot.network(fit, attributes=attributes, colour="side")
    with pytest.raises(InputError, match="no positions"):
        plot.positions(stored("plain"))


def test_every_row_of_a_matrix_of_many_groups_has_its_label():
    ring = Network.from_edges(np.arange(300), (np.arange(300) + 1) % 300, n=300)
    panel = matrices.bundles(View.of(counted(ring, np.arange(300) // 3, 100))).panels[0]
    assert len(panel.x.ticks) == len(panel.y.ticks) == 100


def test_names_are_text_and_a_notebook_gets_a_picture():
    figure = plot.adjacency(stored("plain"))
    labels = figure.axes[0].get_yticklabels()
    assert set(AWKWARD) <= {label.get_text() for label in labels}
    assert not any(label.get_parse_math() for label in labels)
    assert figure._repr_png_()[0].startswith(b"\x89PNG")


def test_a_plot_draws_on_a_given_figure():
    figure = Figure(layout="constrained")
    assert plot.bundles(stored("extended"), layer="$a^$", weight="time", figure=figure) is figure
    figure.savefig(io.BytesIO(), format="svg")
    assert figure.get_suptitle() == "Bundles, layer $a^$"


def test_plotting_chooses_no_back_end_and_changes_no_setting():
    code = (
        "import sys, matplotlib, jwsbm; before = list(dict.items(matplotlib.rcParams));"
        "jwsbm.plot.evidence(jwsbm.load(sys.argv[1]))._repr_png_();"
        "print(before == list(dict.items(matplotlib.rcParams)), 'matplotlib.pyplot' in sys.modules)"
    )
    output = subprocess.check_output([sys.executable, "-c", code, path_of("plain")], text=True)
    assert output.split() == ["True", "False"]


def test_each_cell_shows_its_pair_as_positive_negative_absent_or_missing():
    fit = stored("plain")
    scene, network = matrices.adjacency(View.of(fit)), fit.network
    shown = [text for _, text in scene.panels[0].y.ticks]
    place = np.array([shown.index(str(name).replace("\0", "\\x00")) for name in fit.names])
    assert fit.labels[place.argsort()].tolist() == [0] * 6 + [1] * 6
    cells = pixels(scene)[np.ix_(place, place)].astype(int)
    assert (cells == cells.transpose(1, 0, 2)).all()
    assert cells[0, 3].tolist() == GREY
    assert (cells != WHITE).any(2).sum() == 2 * (network.m + 1)
    red, _, blue = cells[network.source, network.target].T
    assert ((red > blue) == (network.weight > 0))[abs(network.weight) > 1].all()


def test_a_weight_of_zero_does_not_look_like_a_non_edge():
    for values in ([-1.0, 0.0, 1.0], [0.0, 1.0, 2.0], [0.0]):
        colour = scales.Scale.of(np.array(values)).colours(np.zeros(1))[0]
        assert colour.min() < 200


def test_a_bipartite_matrix_is_rectangular():
    assert pixels(matrices.adjacency(View.of(stored("extended")))).shape == (10, 14, 3)


def test_a_large_network_is_binned_with_its_blocks_in_place():
    rng, n = np.random.default_rng(0), 100_000
    source, step = rng.integers(n, size=(2, 200_000))
    network = Network.from_edges(source, (source + 2 * step) % n, n=n)
    cells = pixels(matrices.adjacency(View.of(counted(network, np.arange(n) % 2, 2)), bins=20))
    assert ((cells != WHITE).any(2) == np.kron(np.eye(2), np.ones((10, 10)))).all()


def test_the_fitted_line_is_the_predictive_of_the_bundle():
    fit = stored("plain")
    network, x = fit.network, fit.network.weight
    own = x[(fit.labels[network.source] == 0) & (fit.labels[network.target] == 0)]
    bars, line, _ = charts.weights(View.of(fit)).panels[0].marks
    cuts = np.unique(line.paths[0][:, 0])
    assert bars.paths[0][1:-1:2, 1] == pytest.approx(np.histogram(own, cuts)[0] / len(own))
    # The prior is one more weight, from the pooled ones.
    mean = (own.sum() + x.mean()) / (len(own) + 1)
    sd = np.sqrt(((own**2).sum() + (x**2).mean()) / (len(own) + 1) - mean**2)
    assert line.paths[0][::2, 1] == pytest.approx(
        np.diff(stats.norm.cdf(cuts, mean, sd)), abs=0.015
    )


def test_the_fitted_line_of_every_family_covers_the_weights():
    fit = stored("families")
    for weight in fit.layers[0].weights:
        bars, line, _ = charts.weights(View.of(fit, None, weight.name)).panels[0].marks
        assert bars.paths[0][1:-1:2, 1].sum() == pytest.approx(1)
        assert 0.7 < line.paths[0][::2, 1].sum() < 1 + 1e-9, weight.name


def test_the_evidence_curve_passes_through_each_k():
    fit = stored("plain")
    (curve,) = charts.evidence(fit).panels[0].marks[2].paths
    assert dict(curve.tolist()) == pytest.approx(fit.evidence_by_k)


def test_the_membership_matrix_shows_doubt():
    mu = np.eye(2)[stored("plain").labels]
    mu[0] = 0.5
    cells = pixels(matrices.membership(replace(stored("plain"), mu=mu))).sum(2)
    assert cells[0, 0] < cells[0, 5] == cells[1, 5] < cells[1, 0]


def test_the_commonest_categories_get_the_colours():
    scale = scales.Scale.of_categories(list("abcdefghij"), np.array([9.0, 9, 8, np.nan]))
    assert (scale.categories[:2], scale.categories[-1]) == (["j", "i"], "other")
    assert (scale.colours(np.array([9.0, 8])) == scales.rgb(scales.CATEGORIES)[:2]).all()


def test_ticks_lie_in_range_and_read_as_their_values():
    rng = np.random.default_rng(0)
    for _ in range(300):
        low = rng.normal() * 10.0 ** rng.integers(-30, 30)
        width = abs(low) * 10 ** rng.uniform(-9, 2)
        found = scales.ticks(low, low + width)
        assert 2 <= len(found) <= 7
        for place, text in found:
            assert low - width / 100 <= place <= low + width * 1.01
            assert abs(float(text.replace("−", "-").replace(",", "")) - place) < width / 100


def test_groups_in_a_chain_are_drawn_in_its_order():
    k, rng = 100, np.random.default_rng(0)
    number = rng.permutation(k)
    source = rng.integers(20 * k, size=600 * k)
    target = source + rng.integers(1, 30, len(source))
    network = Network.from_edges(source[target < 20 * k], target[target < 20 * k], n=20 * k)
    order = levels(counted(network, number.repeat(20), k))[0].order.tolist()
    assert order in (number.tolist(), number[::-1].tolist())


def test_the_order_of_a_flat_fit_finds_a_planted_hierarchy():
    order = levels(replace(tree(), hierarchy=()))[0].order
    for labels in tree().hierarchy[1:]:
        parents = dict(zip(tree().labels, labels, strict=True))
        assert np.count_nonzero(np.diff([parents[group] for group in order])) == labels.max()


def test_groups_stay_within_their_parents_even_if_unlike():
    labels = tree().labels
    fit = replace(tree(), hierarchy=(labels, labels % 4, labels % 2))
    order = levels(fit)[0].order
    assert [np.count_nonzero(np.diff(order % k)) for k in (4, 2)] == [3, 1]


@pytest.mark.parametrize("kind", ["plain", "own"])
def test_a_coarser_bundle_pools_its_edges_pairs_and_weights(kind):
    fit = stored(kind)
    network, top = fit.network, np.zeros(fit.network.n, int)
    view = View.of(replace(fit, hierarchy=(fit.labels, top)), level=1)
    pairs = network.n * (network.n - 1) / (2 - network.directed) - len(view.data.missing[0])
    assert view.edges.item() == pytest.approx(network.m)
    assert view.density.item() == pytest.approx(network.m / pairs)
    assert view.typical()[0].item() == pytest.approx(network.weight.mean())


def lines_of(drawn):
    """Return the curves, and the angles of their starts and ends."""
    curves = drawn.scene.panels[0].marks[0]
    right, down = (np.array([path[[0, -1]] for path in curves.paths]) - drawn.centre).T
    return curves, (np.arctan2(right, -down) % (2 * np.pi)).T


def test_each_edge_of_a_small_network_joins_its_names_in_the_colour_of_its_weight():
    fit = stored("plain")
    drawn, network = picture(View.of(fit)), fit.network
    curves, angles = lines_of(drawn)
    places = {mark.text: mark for mark in drawn.scene.panels[0].marks if hasattr(mark, "text")}
    marks = [places[short(name)] for name in fit.names]
    right, down = (np.array([mark[:2] for mark in marks]) - drawn.centre).T
    ends = abs(angles[..., None] - np.arctan2(right, -down) % (2 * np.pi)).argmin(2)
    edges = zip(network.source, network.target, network.weight, strict=True)
    weights = {(a, b): weight for a, b, weight in edges}
    assert sorted(map(tuple, ends)) == sorted(weights)
    for (a, b), (red, _, blue) in zip(ends, scales.rgb(" ".join(curves.colours)), strict=True):
        assert abs(weights[a, b]) < 1 or (red > blue) == (weights[a, b] > 0)


@pytest.mark.parametrize("level", [0, 1, 2])
def test_each_bundle_joins_its_arcs_and_is_as_wide_as_its_edges(level):
    fit = tree()
    drawn, labels = picture(View.of(fit, level=level)), fit.hierarchy[level]
    curves, angles = lines_of(drawn)
    inside = (drawn.ring.start <= angles[..., None]) & (angles[..., None] <= drawn.ring.end)
    assert (inside.sum(2) == 1).all()
    edges = np.zeros((labels.max() + 1,) * 2)
    np.add.at(edges, (labels[fit.network.source], labels[fit.network.target]), 1)
    np.fill_diagonal(edges, 0)
    counts = edges[tuple(inside.argmax(2).T)]
    assert counts.sum() == edges.sum()
    assert curves.widths == pytest.approx(
        np.maximum(counts * max(curves.widths) / edges.max(), 0.3)
    )


def test_of_very_many_bundles_each_group_keeps_one_and_the_picture_says_so():
    source, target = np.random.default_rng(0).integers(2_000, size=(2, 20_000))
    fit = counted(Network.from_edges(source, target, n=2_000), np.arange(2_000) % 200, 200)
    drawn = picture(View.of(fit))
    assert len(drawn.ends) <= 700 and len(np.unique(drawn.ends)) == 200
    assert f"Drawn: {len(drawn.ends)} of " in drawn.scene.panels[1].marks[0].text


def test_equal_weights_get_no_scale():
    fit = stored("plain")
    (layer,) = fit.network.layers
    ones = replace(layer.weights[0], values=np.ones(fit.network.m))
    fit = replace(fit, network=replace(fit.network, layers=(replace(layer, weights=(ones,)),)))
    for scene in (picture(View.of(fit)).scene, matrices.adjacency(View.of(fit))):
        assert "key" not in [panel.frame for panel in scene.panels]


def test_what_cannot_be_plotted_is_refused_by_name():
    with pytest.raises(InputError, match="no weights"):
        plot.weights(stored("extended"), layer="bare")
    with pytest.raises(InputError, match="'spring'"):
        plot.adjacency(stored("extended"), layer="winter")
    with pytest.raises(InputError, match="nested=True"):
        plot.network(stored("plain"), level=1)
    with pytest.raises(InputError, match="levels 0 to 2"):
        plot.bundles(tree(), level="top")
    with pytest.raises(InputError, match="bins"):
        plot.adjacency(stored("plain"), bins=0)
