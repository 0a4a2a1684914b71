"""The chains share the compiled code of the page's example: seven vertices, undirected."""

import json
import pickle
import re
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path

import jax
import numpy as np
import pytest
from planted import PAPER, log_joint
from scipy.signal import lfilter
from scipy.special import logsumexp, softmax
from stored import stored

import jwsbm
from jwsbm import InputError, Network, analysis
from jwsbm._fitting.chains import driver, movers, state
from jwsbm._fitting.rebuild import task_of
from jwsbm._fitting.runs import evaluated, from_labels
from jwsbm._model.priors import fixed
from jwsbm.analysis.mixing import effective_size, r_hat
from jwsbm.cli import main

pytestmark = pytest.mark.filterwarnings("ignore:The chains disagree")
posterior = partial(analysis.posterior, chains=16)


@pytest.fixture(scope="module")
def every():
    rows = [[0]]
    for _ in range(6):
        rows = [[*row, group] for row in rows for group in range(max(row) + 2)]
    return np.array(rows)


@pytest.fixture(scope="module")
def draws():
    """The page's example. Its fit is made without a search, which takes long to compile."""
    text = (Path(__file__).parents[2] / "docs" / "posterior.md").read_text("utf-8")
    first, second = re.findall(r"```python\n(.*?)```", text, re.S)
    exec(first.partition("\nfit =")[0], names := {})
    names["fit"] = unsearched(names["network"], degree_corrected=False)
    exec(second, names)
    return names["draws"]


def unsearched(network, k=None, **options):
    """Return a fit of one group that stands for a search with this k."""
    fit = jwsbm.fit(network, 1, "normal", effort=0, **options)
    return replace(fit, options=fit.options | {"k": k})


def errors(draws, partitions, scores):
    chance, count = softmax(scores), len(draws.labels)
    by_k = np.bincount(draws.k, None, 8) / count - np.bincount(partitions.max(1) + 1, chance, 8)
    exact = np.tensordot(chance, partitions[..., None] == partitions[:, None], 1)
    return abs(by_k).max(), abs(analysis.coassignment(draws) - exact).max()


@pytest.fixture(scope="module")
def scores(draws, every):
    return np.array([log_joint(draws.fit.network, row, row.max() + 1) for row in every])


@pytest.mark.slow
def test_ten_thousand_draws_match_all_877_partitions(draws, every, scores):
    found = posterior(unsearched(draws.fit.network, **PAPER), 10_000)
    assert len(every) == 877 and max(errors(found, every, scores)) < 0.03 and found.converged
    last = found.labels[-1]
    expected = log_joint(draws.fit.network, last, last.max() + 1) - scores[0]
    assert found.log_evidence[-1] == pytest.approx(expected)


def test_merges_and_splits_alone_match_them_too(draws, every, scores, monkeypatch):
    plan = driver.Planner.__call__
    monkeypatch.setattr(driver.Planner, "__call__", lambda own: plan(own)._replace(steps=0))
    found = posterior(unsearched(draws.fit.network, **PAPER), 2000)
    assert max(errors(found, every, scores)) < 0.07


@pytest.mark.parametrize("k", [3, [2, 4]])
def test_a_k_that_the_fit_was_given_is_kept(draws, every, scores, k):
    found = posterior(unsearched(draws.fit.network, k, **PAPER), 1200)
    wanted = np.isin(every.max(1) + 1, k)
    assert set(found.k) == set(np.ravel(k))
    assert max(errors(found, every[wanted], scores[wanted])) < 0.08


def test_draws_follow_the_evidence_where_it_is_not_what_the_moves_see(
    draws, every, scores, monkeypatch
):
    """Learned priors make it differ. So does this bonus, by more and at less cost."""
    tilted = scores + 1.5 * (every[:, 0] == every[:, 4])
    evidence = dict(zip(map(bytes, every.astype(np.int32)), tilted, strict=True))
    priors = fixed(task_of(draws.fit).assembly().model)
    monkeypatch.setattr(
        driver.Chains, "_score", lambda _, key: driver.Scored(evidence[key], priors)
    )
    assert max(errors(posterior(draws.fit, 2000), every, tilted)) < 0.07


@jax.jit
def gain(space, labels, parents, mover, target):
    own = state.state_of(space, labels, parents)
    (profile,) = state.profiles(space, jax.tree.map(lambda x: x[None], own), mover[None])
    move = state.proposed(space, own, profile, mover, target)
    return state.against(space, own, state.ledger_of(space, own), move)[0]


@pytest.mark.parametrize("kind", ["extended", "own"])
def test_a_move_gains_what_the_evidence_does_in_any_model(kind, x64):
    """Bipartite, in layers, with attributes, α and both corrections; directed, a user's family."""
    fit = replace(stored(kind), options={})
    assembly, before = task_of(fit).assembly(), fit.labels.astype(np.int32)
    graph, together = state.cells_graph(assembly), np.flatnonzero(before == before[0])[:2]
    both = movers.with_sets(graph, movers.of_vertices(graph), [together])[0]
    space = state.Space(graph, both, np.arange(2), np.zeros((2, 8)), 16, False)
    padded = np.pad(before, (0, graph.model.n - len(before)))
    parents = np.pad(fit.group_sides, (0, 8 - len(fit.group_sides))).astype(np.int32)
    for mover, members in ((0, [0]), (graph.model.n, together)):
        after = before.copy()
        after[members] = 1 - before[0]
        old, new = (
            evaluated(assembly, from_labels(own, fit.group_sides)).bound for own in (before, after)
        )
        found = gain(space, padded, parents, np.int32(mover), after[0])
        assert float(found) == pytest.approx(new - old)


@pytest.mark.slow
def test_known_labels_keep_their_groups_and_the_rest_match_enumeration(draws, every, scores):
    network = draws.fit.network
    a, d = network.index(["a", "d"])
    fit = jwsbm.fit(network, 2, "normal", known={"a": "x", "d": "y"}, effort=0, **PAPER)
    found = posterior(replace(fit, options=fit.options | {"k": None}), 2000)
    apart = every[:, a] != every[:, d]
    assert (found.labels[:, [a, d]] == [0, 1]).all()
    assert max(errors(found, every[apart], scores[apart])) < 0.06
    assert found.fits(2)[0].group_names == ("x", "y")


@pytest.mark.slow
def test_under_levels_the_draws_match_every_partition_with_every_choice_of_parents(draws, every):
    fit = replace(draws.fit, mu=np.eye(4)[[0, 0, 1, 2, 2, 3, 1]], group_sides=np.zeros(4, int))
    fit = replace(fit, hierarchy=(fit.labels, fit.labels // 2))
    with jax.enable_x64(True):
        task = task_of(fit)
        chains = driver.Chains(task.assembly(), task.targets, fit, 1, 1, np.random.default_rng(0))
        space, scores = chains._space.holding(chains._pool[0]), []
        for row in every[1:]:
            choices = list(product((0, 1), repeat=row.max() + 1))[1:-1]
            parents = np.pad(choices, ((0, 0), (0, 7 - row.max()))).astype(np.int32)
            labels = np.pad(row, (0, 9)).astype(np.int32)
            scores.append(logsumexp([driver._evidence_of(space, labels, own) for own in parents]))
    assert max(errors(posterior(fit, 6000), every[1:], np.array(scores))) < 0.04


def test_chains_that_disagree_run_on_and_keep_as_many_draws(draws, monkeypatch):
    calls, verdicts = [], iter([False, False, True, True])
    monkeypatch.setattr(driver.Chains, "draw", lambda chains: calls.append(1))
    monkeypatch.setattr(analysis.Draws, "converged", property(lambda _: next(verdicts)))
    assert len(posterior(draws.fit, 128).labels) == 128 and len(calls) == 4 * 8


def test_the_same_seed_gives_the_same_draws_in_any_unit(draws, capsys):
    own = draws.fit.network
    scaled = Network.from_edges(own.source, own.target, own.weight / 7, directed=False)
    first, other = (posterior(unsearched(own, **PAPER), 70, seed) for seed in (1, 2))
    again = posterior(unsearched(scaled, **PAPER), 70, 1, progress=True)
    assert first.labels.shape == (70, 7) and (first.labels != other.labels).any()
    np.testing.assert_array_equal(again.labels, first.labels)
    assert "Warming up" in capsys.readouterr().err


def test_what_the_draws_say_is_counted_from_them(draws):
    a, g = draws.fit.network.index(["a", "g"])
    assert draws.together("a", ["g", "a"]).tolist() == [
        np.mean(draws.labels[:, a] == draws.labels[:, g]),
        1,
    ]
    assert draws.k_probabilities[2] == np.mean([len(set(row)) == 2 for row in draws.labels])
    assert list(draws.to_frame()) == ["vertex", "group", "certainty"]


def test_predictions_average_over_the_draws(draws):
    """Each draw's mean is that of its bundle's weights and of one more, the overall mean."""
    network = draws.fit.network
    few = replace(draws, fit=unsearched(network, **PAPER), labels=draws.labels[:20])
    pair, means = network.index(["b", "g"]), []
    for labels in few.labels:
        bundles = np.sort(labels[np.c_[network.source, network.target]], 1)
        own = network.weight[(bundles == np.sort(labels[pair])).all(1)]
        means.append(np.mean([*own, network.weight.mean()]))
    chances = [fit.predict_edge("b", "g") for fit in few.fits()]
    assert few.predict_edge("b", "g") == pytest.approx(np.mean(chances))
    assert few.predict_weight("b", "g") == pytest.approx(np.average(means, weights=chances))


def test_the_effective_size_is_that_of_an_autoregression():
    noise = np.random.default_rng(0).normal(size=(4, 20_000))
    trace = lfilter([1], [1, -0.8], noise)
    assert effective_size(trace) == pytest.approx(trace.size * 0.2 / 1.8, rel=0.1)
    assert r_hat(trace) < 1.01 < r_hat(trace + np.linspace(0, 3, 20_000))
    assert (r_hat(0 * noise), r_hat(0 * noise + np.arange(4)[:, None])) == (1, np.inf)


def test_chains_that_disagree_give_a_warning(draws, monkeypatch):
    def stuck(chains):
        chains.labels = np.arange(7, dtype=np.int32) % np.int32([1, 2, 3, 4] * 4)[:, None]

    monkeypatch.setattr(driver.Chains, "draw", stuck)
    with pytest.warns(UserWarning, match="The chains disagree"):
        found = posterior(draws.fit, 64)
    assert not found.converged and "disagree" in str(found)
    still = replace(found, labels=0 * found.labels, log_evidence=np.zeros(64))
    assert "No chain has moved" in str(still)


def test_an_interruption_keeps_the_draws_so_far(draws, monkeypatch):
    draw, calls = driver.Chains.draw, iter(range(99))

    def interrupted(chains):
        if next(calls) == 5:
            raise KeyboardInterrupt
        draw(chains)

    monkeypatch.setattr(driver.Chains, "draw", interrupted)
    with pytest.warns(UserWarning, match="interrupted"):
        assert len(posterior(draws.fit, 160).labels) == 80


def test_draws_survive_saving_and_pickling(draws, tmp_path):
    draws.save(tmp_path / "draws.npz")
    for copy in (analysis.Draws.load(tmp_path), pickle.loads(pickle.dumps(draws))):
        np.testing.assert_array_equal(copy.labels, draws.labels)
        assert (str(copy), copy.r_hat) == (str(draws), draws.r_hat)
    jwsbm.load(tmp_path / "draws.npz").save(tmp_path / "fit.npz")
    with pytest.raises(InputError, match="without draws"):
        analysis.Draws.load(tmp_path / "fit.npz")


@pytest.mark.parametrize(
    "bad", [{"draws": 3}, {"draws": 1e3}, {"chains": 0}, {"sweeps": 0}, {"seed": -1}]
)
def test_unusable_arguments_are_named(draws, bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        posterior(draws.fit, **bad)


@pytest.mark.parametrize(("kind", "cause"), [("extended", "known labels"), ("own", "ties")])
def test_a_model_that_the_chains_cannot_follow_is_refused(kind, cause):
    with pytest.raises(InputError, match=cause):
        posterior(stored(kind))


def test_the_command_writes_the_draws_and_what_they_say(draws, tmp_path, capsys):
    draws.fit.save(tmp_path / "fit.npz")
    (pairs := tmp_path / "pairs.csv").write_text("source,target\na,b\nb,nobody\n")
    words = ["posterior", str(tmp_path), "--draws", "64", "--chains", "16", "--pairs", str(pairs)]
    assert main(words) == 1 and "nobody" in capsys.readouterr().err
    pairs.write_text("source,target\na,b\n")
    assert main(words) == 0 and "R-hat" in capsys.readouterr().out
    found, summary = analysis.Draws.load(tmp_path), (tmp_path / "posterior.json").read_text()
    assert json.loads(summary)["k_probabilities"]["2"] == found.k_probabilities[2]
    header, row = (tmp_path / "together.csv").read_text().splitlines()
    assert header == "source,target,together,probability,weight"
    assert float(row.split(",")[2]) == found.together("a", "b")
    assert len((tmp_path / "consensus.csv").read_text().splitlines()) == 8
