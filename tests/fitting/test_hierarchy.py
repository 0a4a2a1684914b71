import json
from itertools import combinations, pairwise

import numpy as np
import pytest
from planted import PAPER, log_joint, nmi, plant
from stored import KINDS, path_of, stored

import jwsbm
from jwsbm import InputError, Network
from jwsbm._api.result import as_fit
from jwsbm._fitting.rebuild import fits_at
from jwsbm.cli import main
from jwsbm.io.convert import as_network
from jwsbm.io.write import summary_data, write_edges, write_table

TEAMS = np.arange(192) // 8
CLOSENESS = sum(np.arange(24)[:, None] // size == np.arange(24) // size for size in (1, 3, 12))
GIVEN = {"known": TEAMS, "weights": "normal", "degree_corrected": False}  # spares the search


def joins(fine, coarse):
    return len(set(zip(fine.tolist(), coarse.tolist(), strict=True))) == len(set(fine.tolist()))


def at(network, labels, **options):
    """Return a fit at these labels, for which no run is compiled."""
    one = jwsbm.fit(network, 1, "normal", effort=0, **PAPER | options)
    return as_fit(fits_at(one, labels[None])[0])


@pytest.fixture(scope="module")
def by_weights():
    """Three levels in the weights, and none in the edges."""
    network = plant(TEAMS, (0.2, 0.2), 1.0 * CLOSENESS)
    return [jwsbm.fit(network, nested=nested, **GIVEN) for nested in (False, True)]


@pytest.mark.slow
def test_a_nested_fit_reports_no_bayes_factor_of_the_flat_model(by_weights):
    network = by_weights[0].network
    flat, fit = (jwsbm.fit(network, [23, 24], "normal", nested=nested) for nested in (False, True))
    assert len(flat.log_bayes_factors) > 1 and len(fit.hierarchy) > 1
    one_group = jwsbm.fit(network, 1, "normal", degree_corrected=False).log_evidence
    assert fit.log_bayes_factors == pytest.approx({1: fit.log_evidence - one_group})
    assert fit.evidence_by_k == {fit.k: fit.log_evidence}


def test_weights_alone_can_hold_the_levels(by_weights):
    flat, fit = by_weights
    planted = TEAMS, TEAMS // 3, TEAMS // 12
    assert [nmi(*own) for own in zip(fit.hierarchy, planted, strict=True)] == pytest.approx([1] * 3)
    assert fit.comparisons["levels"]["1"] == pytest.approx(flat.log_evidence)
    assert fit.log_evidence == max(fit.comparisons["levels"].values()) > flat.log_evidence + 100
    assert "3 levels" in str(fit)


def test_bundles_are_drawn_to_their_parents(by_weights):
    weights = [fit.layers[0].weights[0] for fit in by_weights]
    for means in ([w.smoothed for w in weights], [w.posterior.mean() for w in weights]):
        flat, nested = (np.mean((np.ravel(own) - CLOSENESS.ravel()) ** 2) for own in means)
        assert nested < flat / 5


@pytest.mark.slow
def test_edges_alone_hold_levels_under_degree_correction_and_alpha():
    density = np.array([0.01, 0.06, 0.25, 0.7])[CLOSENESS]
    network = plant(TEAMS, density, (0, 0), directed=False)
    given = GIVEN | {"degree_corrected": True, "alpha": 0.9}
    flat, fit = (jwsbm.fit(network, nested=nested, **given) for nested in (False, True))
    assert [own.max() + 1 for own in fit.hierarchy] == [24, 8, 2]
    errors = [np.std(np.log(own.layers[0].rate / density)) for own in (flat, fit)]
    assert errors[1] < errors[0] / 2


def test_a_bipartite_networks_levels_keep_its_sides_apart():
    rng, group = np.random.default_rng(0), np.arange(96) // 8
    shift = (
        2.0 * (group[:, None] // 4 == group // 4) + rng.normal(0, 0.2, (12, 12))[group][:, group]
    )
    network = as_network(rng.normal(shift), bipartite=True)
    fit = jwsbm.fit(network, nested=True, **GIVEN | {"known": np.r_[group, group + 12]})
    assert nmi(fit.hierarchy[1], np.r_[group, group + 12] // 4) == pytest.approx(1)
    for k in ((2, 7), (12, 1), (1, 1)):
        labels = fit.coarsen(k)
        assert (len(set(labels[:96])), len(set(labels[96:])), labels.max() + 1) == (*k, sum(k))


@pytest.mark.parametrize("spread", [0, 1])
def test_a_network_without_a_hierarchy_gets_one_level(spread):
    noise = np.random.default_rng(1).normal(0, spread, (24, 24))
    network = plant(TEAMS, (0.6, 0.18), 2 * np.eye(24) + noise)
    flat, fit = (jwsbm.fit(network, nested=nested, **GIVEN) for nested in (False, True))
    assert (len(fit.hierarchy), fit.log_evidence) == (1, flat.log_evidence)
    assert "One level" in str(fit)


def test_the_levels_do_not_depend_on_the_weights_unit(by_weights):
    fit = by_weights[1]
    own = fit.network
    scaled = Network.from_edges(own.source, own.target, 1e6 * own.weight - 3e7, own.n)
    other = jwsbm.fit(scaled, nested=True, **GIVEN)
    np.testing.assert_array_equal(other.hierarchy, fit.hierarchy)
    assert other.log_evidence + own.m * np.log(1e6) == pytest.approx(fit.log_evidence, abs=0.01)


@pytest.mark.parametrize("other", [{"priors": "fixed"}, {"ties": "symmetric"}, {"nested": "yes"}])
def test_options_that_contradict_nesting_are_refused(other):
    with pytest.raises(InputError, match="nested"):
        jwsbm.fit(np.ones((4, 4)), **{"nested": True} | other)


def test_a_nested_fit_survives_saving(by_weights, tmp_path):
    fit = by_weights[1]
    fit.save(tmp_path / "fit.npz")
    loaded = jwsbm.load(tmp_path)
    np.testing.assert_array_equal(loaded.hierarchy, fit.hierarchy)
    np.testing.assert_array_equal(loaded.coarsen(5), fit.coarsen(5))
    assert (str(loaded), summary_data(loaded)["levels"]) == (str(fit), [24, 8, 2])
    assert loaded.predict_weight(0, 9) == fit.predict_weight(0, 9)


def test_coarsening_passes_through_the_levels(by_weights):
    fit = by_weights[1]
    chain = [fit.coarsen(k) for k in (24, 15, 8, 5, 2, 1)]
    assert [own.max() + 1 for own in chain] == [24, 15, 8, 5, 2, 1]
    assert all(joins(*own) for own in pairwise(chain))
    np.testing.assert_array_equal([chain[2], chain[4]], fit.hierarchy[1:])


def test_each_merge_is_the_one_with_the_most_evidence():
    labels, rng = np.arange(15) // 3, np.random.default_rng(3)
    network = plant(labels, rng.uniform(0.2, 0.9, (5, 5)), rng.normal(size=(5, 5)), hidden=0.1)
    fit = at(network, labels)
    for k in (4, 3, 2):
        merges = [np.where(labels == b, a, labels) for a, b in combinations(set(labels), 2)]
        labels = max(merges, key=lambda own: log_joint(network, own, k))
        assert nmi(fit.coarsen(k), labels) == pytest.approx(1)


def test_many_groups_are_merged_with_their_like():
    labels = np.arange(400) // 5
    fit = at(plant(labels // 20, (0.3, 0.02), (0, 0)), labels, priors="learned")
    assert nmi(fit.coarsen(4), labels // 20) == pytest.approx(1)


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "families"])
def test_fits_of_the_first_format_are_coarsened(kind):
    fit = stored(kind)
    k = np.count_nonzero(fit.sizes) - 1
    labels = fit.coarsen(k)
    assert labels.max() + 1 == k and joins(fit.labels, labels) and joins(labels, fit.network.sides)


@pytest.mark.parametrize("k", [0, 25, 2.0, True, (2, 2), "2", None])
def test_an_impossible_number_of_groups_is_refused(by_weights, k):
    with pytest.raises(InputError, match="from 1 to 24"):
        by_weights[0].coarsen(k)


def test_the_commands_nest_and_coarsen(by_weights, tmp_path, capsys):
    network, out = by_weights[1].network, tmp_path / "out"
    write_edges(network, edges := tmp_path / "edges.csv")
    write_table({"vertex": network.names, "group": TEAMS}, tmp_path / "teams.csv")
    flags = f"--known {tmp_path}/teams.csv --weights normal --no-degree-corrected --no-report"
    assert main(["fit", str(edges), "--nested", "--out", str(out), *flags.split()]) == 0
    assert json.loads((out / "summary.json").read_text())["levels"] == [24, 8, 2]
    capsys.readouterr()
    assert main(["coarsen", str(out), "--k", "2"]) == 0
    rows = np.loadtxt(capsys.readouterr().out.splitlines()[1:], int, delimiter=",")
    assert nmi(rows[:, 1], rows[:, 0] // 96) == pytest.approx(1)
    assert main(["coarsen", str(path_of("plain")), "--k", "2:4"]) == 1
    assert "whole number" in capsys.readouterr().err
