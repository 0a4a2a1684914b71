import json
import math
from dataclasses import replace

import numpy as np
import pytest
from analysis import planted
from scipy import stats

import jwsbm
from jwsbm import InputError, Network
from jwsbm.analysis import hold_out, validate


def pairs(source, target):
    return set(zip(source.tolist(), target.tolist(), strict=True))


@pytest.mark.parametrize("limit", [None, 200])
@pytest.mark.parametrize("directed", [False, True])
def test_held_out_pairs_become_missing_and_nothing_is_lost(directed, limit):
    network = planted.network(directed)
    split = hold_out(network, max_non_edges=limit)
    training, (test,) = split.training, split.held_out
    assert pairs(*training.missing) == pairs(test.source, test.target)
    source = np.r_[training.source, test.source[test.is_edge]]
    target = np.r_[training.target, test.target[test.is_edge]]
    weight = np.r_[training.weight, test.weights[0].values[test.is_edge]]
    whole = Network.from_edges(source, target, weight, network.n, directed)
    assert pairs(whole.source, whole.target) == pairs(network.source, network.target)
    assert whole.weight.tolist() == network.weight.tolist()
    assert test.stands_for.sum() == pytest.approx(0.2 * network.pairs, rel=0.01)


def test_both_directions_go_together_unless_asked():
    for together in (True, False):
        (test,) = hold_out(planted.network(True), both_directions=together).held_out
        assert (pairs(test.source, test.target) == pairs(test.target, test.source)) == together


def test_pairs_that_were_missing_are_not_tested_and_the_same_seed_picks_others():
    first = hold_out(planted.network())
    second = hold_out(first.training)
    before, tested = pairs(*first.training.missing), second.held_out[0]
    assert not before & pairs(tested.source, tested.target)
    assert before < pairs(*second.training.missing)
    assert len(tested.source) == pytest.approx(0.8 * len(before), rel=0.05)


def test_changing_a_held_out_weight_changes_no_prediction():
    network = planted.network()
    (layer,), held = network.layers, pairs(*hold_out(network).training.missing)
    hidden = [pair in held for pair in zip(layer.source, layer.target, strict=True)]
    column = replace(layer.weights[0], values=np.where(hidden, 1e6, network.weight))
    changed = replace(network, layers=(replace(layer, weights=(column,)),))
    fits = [jwsbm.fit(hold_out(one).training, 2, **planted.QUICK) for one in (network, changed)]
    ends = layer.source, layer.target
    assert any(hidden)
    assert fits[0].predict_weight(*ends).tolist() == fits[1].predict_weight(*ends).tolist()
    assert fits[0].predict_edge(*ends).tolist() == fits[1].predict_edge(*ends).tolist()


@pytest.mark.parametrize("limit", [math.inf, 300])
def test_scores_are_those_of_the_true_model_even_if_non_edges_are_sampled(limit):
    network = planted.network()
    result = jwsbm.cross_validate(
        network, trials=8, max_non_edges=limit, k=2, weights="normal", **planted.QUICK
    )
    i, j = np.triu_indices(network.n, 1)
    p = planted.DENSITY[network.labels[i], network.labels[j]]
    auc = p @ ((p[:, None] > [0.1, 0.3, 0.5]) + (p[:, None] == [0.1, 0.3, 0.5]) / 2)
    auc = auc @ [(1 - p)[p == q].sum() for q in (0.1, 0.3, 0.5)] / p.sum() / (1 - p).sum()
    assert result.edges("mse").mean == pytest.approx(np.mean(p * (1 - p)), rel=0.04)
    assert result.edges("mse").baseline == pytest.approx(p.mean() * (1 - p.mean()), rel=0.04)
    assert result.edges("auc").mean == pytest.approx(auc, abs=0.02)
    assert -result.edges("log_score").mean == pytest.approx(stats.bernoulli.entropy(p).mean(), 0.04)
    assert result.weights("mse").mean == pytest.approx(1, abs=0.1)
    assert result.weights("mse").baseline == pytest.approx(network.weight.var(), rel=0.1)
    assert -result.weights("log_score").mean == pytest.approx(stats.norm.entropy(), abs=0.06)


def test_a_network_with_too_many_pairs_to_list_is_split_in_proportion_to_its_edges():
    network = jwsbm.sample(sizes=[300_000], density=2e-6, directed=True)
    (test,) = hold_out(network).held_out
    assert len(test.source) < 1.5 * network.m
    assert test.is_edge.sum() == pytest.approx(0.2 * network.m, rel=0.01)
    assert test.stands_for.sum() == pytest.approx(0.2 * network.pairs, rel=1e-3)


def test_every_layer_and_weight_is_scored_and_the_result_is_json():
    options = {"k": 2, "weights": {"amount": "normal"}, **planted.QUICK}
    result = jwsbm.cross_validate(planted.layered_fit().network, trials=1, **options)
    assert result.edges("auc", layer="talk").mean > 0.65
    assert result.weights("error_rate").mean == 0 < result.weights("error_rate").baseline
    assert "trade: amount" in repr(result)
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["fits"][0]["k"] == 2


def test_a_bipartite_network_is_tested_only_across_its_sides():
    network = planted.bipartite_fit().network
    (test,) = hold_out(network).held_out
    assert test.source.max() < network.rows <= test.target.min()
    result = jwsbm.cross_validate(network, trials=1, k=(1, 2), weights="poisson", **planted.QUICK)
    assert result.weights().mean < result.weights().baseline / 2


def test_an_interrupted_fit_stops_the_trials(monkeypatch):
    interrupted = replace(planted.fit(), stopped="interrupted")
    monkeypatch.setattr(validate, "fit", lambda *_, **__: interrupted)
    with pytest.raises(KeyboardInterrupt):
        jwsbm.cross_validate(planted.network())


@pytest.mark.parametrize(
    "options", [{"share": 20}, {"share": 0}, {"trials": 0}, {"seed": -1}, {"max_non_edges": 0}]
)
def test_bad_options_are_refused_by_name(options):
    with pytest.raises(InputError, match=next(iter(options))):
        jwsbm.cross_validate(planted.network(), **options)


def test_a_start_that_saw_the_held_out_pairs_is_refused():
    with pytest.raises(InputError, match="has seen"):
        jwsbm.cross_validate(planted.network(), start=planted.fit())


def test_the_auc_is_scikit_learns_with_ties_and_weights():
    from sklearn.metrics import roc_auc_score

    from jwsbm.analysis.scores import auc

    rng = np.random.default_rng(0)
    score, weight = rng.integers(9, size=200) / 9, rng.exponential(size=200)
    is_edge = rng.random(200) < score
    expected = roc_auc_score(is_edge, score, sample_weight=weight)
    assert auc(is_edge, score, weight) == pytest.approx(expected)
