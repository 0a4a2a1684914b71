import json
import pickle
import subprocess
import sys
from contextlib import contextmanager
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from planted import PAPER, log_joint, nmi, plant

import jwsbm
from benchmarks import cases
from jwsbm import InputError, Network
from jwsbm._fitting import labels, memory
from jwsbm._fitting.dense import explore, lanes

TRUTH = np.arange(60) % 3
NETWORK = plant(TRUTH, (0.5, 0.2), (2, 0))


@contextmanager
def compilations():
    seen = []

    def listen(event, *_, **__):
        seen.extend([event] * event.endswith("jaxpr_to_mlir_module_duration"))

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield seen
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


def with_weights(weight):
    return Network.from_edges(NETWORK.source, NETWORK.target, weight, 60)


def test_a_first_fit_compiles_little_and_a_second_of_thrice_the_size_nothing():
    before, truth = dict(jax.config.values), np.arange(120) % 3
    with compilations() as first:
        jwsbm.fit(plant(truth[:37], (0.5, 0.2), (2, 0)), weights="normal")
    with compilations() as second:
        jwsbm.fit(plant(truth, (0.5, 0.2), (2, 0), seed=1), weights="normal", alpha=0.5)
    # Earlier tests may have left the first fit nothing to compile, so the listener is checked.
    with compilations() as heard:
        jax.jit(lambda x: x + 1)(0)
    assert heard and len(first) <= 14
    assert not second
    assert jax.config.values == before


def test_importing_loads_no_jax():
    code = "import sys, jwsbm; jwsbm.Network; jwsbm.read; sys.exit('jax' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_the_same_seed_gives_the_same_fit():
    a, b = (jwsbm.fit(plant(TRUTH, (0.3, 0.2), (0.5, 0)), 3, "normal", seed=5) for _ in range(2))
    np.testing.assert_array_equal(a.mu, b.mu)


def test_the_result_is_in_the_datas_units():
    fit = jwsbm.fit(with_weights(1000 + 50 * NETWORK.weight), 3, "normal", **PAPER)
    inside = (fit.labels[NETWORK.source] == 0) & (fit.labels[NETWORK.target] == 1)
    assert nmi(fit.labels, TRUTH) == 1
    assert fit.mean_weight[0, 1] == pytest.approx(fit.network.weight[inside].mean())
    assert fit.density[0, 1] == pytest.approx(inside.sum() / 400)
    assert fit.log_evidence == pytest.approx(log_joint(fit.network, fit.labels, 3), rel=1e-6)
    assert fit.log_bayes_factors[1] == pytest.approx(
        fit.log_evidence - log_joint(fit.network, 0 * TRUTH, 1), abs=0.01
    )
    assert fit.converged
    assert {1, 2, 4} <= set(fit.log_bayes_factors)
    assert "3 groups" in str(fit)
    assert "starts agreed" in str(fit)
    assert "<table>" in fit._repr_html_()
    assert list(fit.to_frame()) == ["vertex", "group", "probability", "community"]


@pytest.mark.parametrize("change", [lambda x: x * 1e-9, lambda x: x * 1e9, lambda x: x + 1e9])
def test_the_unit_of_the_weights_changes_no_label(change):
    network = plant(TRUTH, (0.3, 0.2), (1, 0))
    moved = Network.from_edges(network.source, network.target, change(network.weight), 60)
    np.testing.assert_array_equal(*(jwsbm.fit(one, 3, "normal").labels for one in (network, moved)))


def test_shuffling_and_renaming_changes_no_group():
    rng = np.random.default_rng(0)
    rows, names = rng.permutation(NETWORK.m), np.array([f"v{i}" for i in rng.permutation(60)])
    ends = names[NETWORK.source[rows]], names[NETWORK.target[rows]]
    a, b = (
        jwsbm.fit(one, 3, "normal")
        for one in (NETWORK, Network.from_edges(*ends, NETWORK.weight[rows]))
    )
    np.testing.assert_array_equal(a.labels, b.labels[b.network.index(names)])


@pytest.mark.slow
def test_eight_groups_of_ten_are_chosen_from_fourteen():
    truth = np.arange(80) // 10
    for seed in range(3):
        fit = jwsbm.fit(
            plant(truth, (1, 1), (-1, 1), sd=0.15**0.5, seed=seed), range(1, 15), "normal"
        )
        assert (fit.k, nmi(fit.labels, truth)) == (8, 1)
        assert list(fit.evidence_by_k) == list(range(1, 15))
        assert max(fit.evidence_by_k.values()) == fit.log_evidence


@pytest.mark.parametrize("k", [[1, 6], [2, 8], range(4, 9)])
def test_the_listed_k_with_the_most_evidence_wins_even_if_it_is_not_filled(k):
    fit = jwsbm.fit(NETWORK, k, "normal", effort=0.3)
    assert fit.k == max(fit.evidence_by_k, key=fit.evidence_by_k.get)
    assert nmi(fit.labels, TRUTH) == 1


@pytest.mark.slow
def test_an_unbounded_search_finds_many_groups_or_none():
    truth = np.arange(80) % 13
    assert nmi(jwsbm.fit(plant(truth, (1, 1), (4, 0)), weights="normal").labels, truth) == 1
    noise = jwsbm.fit(plant(truth, (1, 1), (0, 0)), weights="normal")
    assert (noise.k, noise.has_structure) == (1, False)
    assert str(noise).startswith("No group structure found")


def test_the_nfl_has_divisions_in_its_edges_and_strength_in_its_weights(shared):
    folder = shared / "data" / "networks"
    network = jwsbm.read(folder / "nfl2009.csv")
    rows = dict(
        line.split(",")[:2] for line in (folder / "nfl2009.labels.csv").read_text().splitlines()
    )
    divisions = [rows[name] for name in network.names]
    assert nmi(jwsbm.fit(network, 8, "normal", alpha=1).labels, divisions) == pytest.approx(1)
    by_weight = jwsbm.fit(network, 4, "normal", alpha=0)
    assert nmi(by_weight.labels, divisions) < 0.35
    margin = np.bincount(network.source, network.weight) / np.bincount(network.source)
    by_group = np.bincount(by_weight.labels, margin) / by_weight.sizes
    assert np.corrcoef(by_group[by_weight.labels], margin)[0, 1] > 0.7


def test_moves_reach_the_best_known_score_on_a_connectome(yardstick):
    edges, _ = yardstick.real(yardstick.REAL["brain"])
    network = Network.from_edges(*edges[1:4], edges.n, edges.directed)
    quick, full = (
        yardstick.score(edges, jwsbm.fit(network, 10, "normal", effort=e, **PAPER).labels)
        for e in (0, 1)
    )
    assert quick < 2640 < full


@pytest.mark.slow
def test_too_few_groups_for_a_network_with_hubs_come_near_the_best_known_score(yardstick):
    edges, _ = yardstick.real(yardstick.REAL["forum"])
    network = Network.from_edges(*edges[1:4], edges.n, edges.directed)
    assert yardstick.score(edges, jwsbm.fit(network, 4, "normal", seed=1, **PAPER).labels) > -117520


def test_a_sparse_network_gets_bp_and_calibrated_probabilities():
    truth = np.arange(1500) % 2
    fit = jwsbm.fit(plant(truth, (0.0024, 0.0008), (1, 0), seed=1), 2, "normal", effort=0)
    right = max(np.mean(fit.labels == truth), np.mean(fit.labels != truth))
    assert fit.method == "bp"
    assert 0.75 < right < 0.97
    assert fit.probabilities.mean() == pytest.approx(right, abs=0.03)
    assert fit.mean_weight[0, 0] - fit.mean_weight[0, 1] == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("k", [4, pytest.param(None, marks=pytest.mark.slow)])
@pytest.mark.slow
def test_a_faint_group_that_no_leading_eigenvector_shows_is_found(k):
    network, truth = cases.planted(cases.PLANTED["very-sparse"], seed=4)
    fit = jwsbm.fit(network, k, "normal", seed=1)
    from_truth = jwsbm.fit(network, 4, "normal", method="bp", start=truth, restarts=0, effort=0)
    assert fit.k == 4
    assert nmi(fit.labels, truth) > nmi(from_truth.labels, truth) - 0.03


def test_heavy_tailed_degrees_call_for_degree_correction():
    rng, truth = np.random.default_rng(0), np.arange(300) % 2
    level = rng.lognormal(0, 1, 300)
    chance = np.outer(level, level) * np.where(truth[:, None] == truth, 0.03, 0.008)
    skewed = Network.from_matrix(np.triu(rng.random((300, 300)) < chance, 1), directed=False)
    assert "degree classes" in str(jwsbm.fit(skewed, 2, method="vb", **PAPER))
    chosen = jwsbm.fit(skewed, 2, method="vb")
    assert chosen.degree_corrected
    assert "nats higher with degree correction" in str(chosen)
    assert nmi(chosen.labels, truth) > 0.5
    even = jwsbm.fit(NETWORK, 3, "normal", degree_corrected="auto")
    assert not even.degree_corrected
    assert "degree classes" not in str(even)


def test_single_precision_finds_the_same_groups():
    single, mixed = (jwsbm.fit(NETWORK, 3, "normal", precision=p) for p in ("single", "mixed"))
    np.testing.assert_array_equal(single.labels, mixed.labels)
    assert single.log_evidence == pytest.approx(mixed.log_evidence, rel=1e-5)


def test_ctrl_c_keeps_the_best_fit_so_far(monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(explore.Search, "finish", interrupt)
    with pytest.warns(UserWarning, match="interrupted"):
        fit = jwsbm.fit(NETWORK, 3, "normal")
    assert (fit.stopped, fit.converged, nmi(fit.labels, TRUTH)) == ("interrupted", False, 1)
    assert "Unfinished" in str(fit)
    with pytest.warns(UserWarning, match="interrupted"):
        fit = jwsbm.fit(NETWORK, 3, "normal", mixed=True)
    assert nmi(pickle.loads(pickle.dumps(fit)).labels, TRUTH) == 1
    assert fit.shares is None and "no shares" in str(fit)
    monkeypatch.setattr(labels.LabelSearch, "likely", interrupt)
    with pytest.warns(UserWarning, match="interrupted"):
        assert nmi(jwsbm.fit(NETWORK, weights="normal").labels, TRUTH) == 1
    monkeypatch.setattr(labels.LabelSearch, "climb", interrupt)
    with pytest.raises(KeyboardInterrupt):
        jwsbm.fit(NETWORK, weights="normal")


def test_running_out_of_iterations_is_reported():
    fit = jwsbm.fit(plant(TRUTH, (0.3, 0.25), (0.5, 0)), 3, "normal", max_iterations=1, effort=0)
    assert fit.stopped == "out of iterations"
    json.dumps(fit.options)


def test_a_fit_too_large_for_memory_is_refused_with_the_figure(monkeypatch):
    monkeypatch.setattr(memory, "machine_bytes", lambda: 8e9)
    with pytest.raises(InputError, match=r"needs about [\d,.]+ GB.*has 8\.0 GB.*fewer groups"):
        jwsbm.fit(Network.from_edges([0], [1], [1.0], n=100_000), 50_000, "normal")


def test_the_memory_check_asks_the_device_that_will_hold_the_arrays(monkeypatch):
    card = SimpleNamespace(memory_stats=lambda: {"bytes_limit": 2e9}, device_kind="a small card")
    monkeypatch.setattr(memory, "default_device", lambda: card)
    with pytest.raises(InputError, match=r"the device \(a small card\) has 2\.0 GB"):
        jwsbm.fit(Network.from_edges([0], [1], [1.0], n=100_000), 5_000, "normal")


@pytest.mark.slow
def test_many_large_layers_are_fitted_as_they_are_and_not_as_their_average():
    rng, first, second = np.random.default_rng(0), np.arange(180) % 2, np.arange(180) // 90
    steady, flipping = (np.where(split[:, None] == split, 0.5, -0.5) for split in (first, second))
    means = steady + (-1) ** np.arange(16)[:, None, None] * flipping / 2
    network = Network.from_matrix(np.triu(rng.normal(means), 1), directed=False)
    assert network.m > 250_000
    assert nmi(jwsbm.fit(network, weights="normal").labels, 2 * first + second) == 1


@pytest.mark.parametrize("method", ["vb", "bp"])
@pytest.mark.slow
def test_runs_with_no_padding_give_the_same_fit(monkeypatch, method):
    network = plant(np.arange(600) % 3, (0.02, 0.004), (1, 0))
    padded = jwsbm.fit(network, None, "normal", method=method, **PAPER)
    monkeypatch.setattr(lanes, "HUGE", 0)
    bare = jwsbm.fit(network, None, "normal", method=method, **PAPER)
    assert bare.k == padded.k == 3
    assert bare.log_evidence == pytest.approx(padded.log_evidence, abs=0.5)


@pytest.mark.slow
def test_a_start_that_empties_groups_far_behind_a_given_k_is_not_run_again(monkeypatch):
    network, sizes, race = plant(np.arange(600) % 4, (0.05, 0.005), (0, 0)), [], lanes.Runner.race

    def counted(self, starts, *others):
        sizes.extend(len(start.sides) for start in starts)
        return race(self, starts, *others)

    monkeypatch.setattr(lanes.Runner, "race", counted)
    found = []
    for small in (np.inf, 0):
        sizes.clear()
        monkeypatch.setattr("jwsbm._fitting.dense.explore.SMALL", small)
        fit = jwsbm.fit(network, 4, "normal", method="vb", effort=0, restarts=8, **PAPER)
        found.append((min(sizes), fit.log_evidence))
    assert found[0][0] < found[1][0] == 4
    assert found[0][1] == pytest.approx(found[1][1])


@pytest.mark.slow
def test_few_groups_are_found_on_labels_where_dense_runs_would_not_fit(monkeypatch):
    truth = np.arange(600) % 3
    network = plant(truth, (0.05, 0.01), (1, 0))
    dense = jwsbm.fit(network, 3, "normal", **PAPER)
    monkeypatch.setattr(memory.c, "COPIES_OF_MU", 1e12)
    monkeypatch.setattr(labels, "HUGE", 0)
    monkeypatch.delattr(lanes.Runner, "race")
    for k in (3, None):
        lean = jwsbm.fit(network, k, "normal", **PAPER)
        assert nmi(lean.labels, dense.labels) > 0.98
        assert lean.log_evidence == pytest.approx(dense.log_evidence, abs=0.5)
    assert lean.log_bayes_factors[2] > 0
    assert "not the memory" in str(
        jwsbm.fit(plant(truth, (0.02, 0.02), (0, 0)), None, "normal", **PAPER)
    )


def test_an_operator_too_large_to_index_is_refused(monkeypatch):
    monkeypatch.setattr(memory.c, "MOST_CELLS", 1000)
    with pytest.raises(InputError, match="indexes at most 1,000"):
        jwsbm.fit(NETWORK, 3, "normal")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"k": 61}, "more than the 60 vertices"),
        ({"k": range(1, 10**12)}, "more than the 60 vertices"),
        ({"k": (2, 8)}, "two sides"),
        ({"k": 2, "start": TRUTH}, "start has 3 groups"),
        ({"ties": [[0, 1], [1, 0]], "start": TRUTH}, "start has 3 groups"),
        ({"known": {0: {"a": "b"}}}, "not probabilities"),
        ({"known": {0: {"a": 0, "b": 0}}}, "not all 0"),
        ({"k": 0}, "at least one group"),
        ({"k": 2.5}, "whole number"),
        ({"k": range(3, 3)}, "not empty"),
        ({"alpha": 1.5}, "alpha=1.5"),
        ({"alpha": np.nan}, "alpha=nan"),
        ({"method": "em"}, "'vb' or 'bp'"),
        ({"weights": "lognormal"}, r"\d+ → \d+.*normal"),
        ({"weights": "nromal"}, "Did you mean normal"),
        ({"weights": {"size": "normal"}}, "names 'size'"),
        ({"restarts": 0}, "nothing to start from"),
        ({"seed": -1}, "seed=-1"),
        ({"effort": -1}, "effort=-1"),
        ({"degree_corrected": "yes"}, "True, False or 'auto'"),
        ({"priors": "flat"}, "'learned' or 'fixed'"),
        ({"devices": 99}, "that JAX sees"),
        ({"known": [0, 1]}, "2 values for 60 vertices"),
        ({"known": {0: "a", 1: "b"}, "k": 1}, "too few"),
        ({"known": {0: {"a": 0.9, "b": 0.9}}}, "sum to at most 1"),
        ({"ties": [[0, 1], [1, 0]], "k": 3}, "for 2 groups"),
        ({"attributes": {"age": [np.nan] * 60}}, "no values"),
    ],
)
def test_bad_options_are_refused_before_any_compilation(options, message):
    with compilations() as seen, pytest.raises(InputError, match=message):
        jwsbm.fit(NETWORK, **options)
    assert not seen


def test_starts_that_agree_spare_the_rounds_and_still_compare_other_k(monkeypatch):
    monkeypatch.delattr(labels.LabelSearch, "climb")
    fit = jwsbm.fit(NETWORK, 3, "normal")
    assert nmi(fit.labels, TRUTH) == 1
    assert min(fit.log_bayes_factors[k] for k in (1, 2, 4)) > 0
