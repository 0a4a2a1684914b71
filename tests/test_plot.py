import io
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats
from stored import AWKWARD, counted, path_of, stored

from jwsbm import InputError, Network, plot
from jwsbm.plot import charts, matrices, scales
from jwsbm.plot.view import View

WHITE, GREY = [255] * 3, scales.rgb(scales.MISSING)[0].tolist()


def pixels(scene, panel=0):
    return scene.panels[panel].marks[0].pixels


@pytest.mark.parametrize("kind", ["plain", "extended"])
@pytest.mark.parametrize("name", plot.__all__)
def test_every_plot_draws_within_its_figure(name, kind):
    figure = getattr(plot, name)(stored(kind))
    figure.savefig(io.BytesIO(), format="png", dpi=40)
    drawn = figure.get_tightbbox()
    assert drawn.x0 >= 0 and drawn.y0 >= 0
    assert drawn.x1 <= figure.get_figwidth() and drawn.y1 <= figure.get_figheight()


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


def test_what_cannot_be_plotted_is_refused_by_name():
    with pytest.raises(InputError, match="no weights"):
        plot.weights(stored("extended"), layer="bare")
    with pytest.raises(InputError, match="'spring'"):
        plot.adjacency(stored("extended"), layer="winter")
    with pytest.raises(InputError, match="bins"):
        plot.adjacency(stored("plain"), bins=0)
