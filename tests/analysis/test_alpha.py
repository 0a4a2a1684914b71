from dataclasses import replace

import numpy as np
import pytest
from analysis import planted

import jwsbm
from jwsbm._fitting.alpha import _clear_winner, choose_alpha


def test_the_joint_likelihood_stays_where_the_model_is_true():
    fit = jwsbm.fit(planted.network(), 2, "normal", "auto", **planted.QUICK)
    scores = fit.comparisons["alpha"]
    assert fit.alpha is None
    assert scores["None"] == pytest.approx(max(scores.values()), abs=1e-3)


@pytest.mark.parametrize(("holds_at_own_k", "expected"), [(True, 0.75), (False, None)])
def test_the_alpha_that_predicts_best_wins_if_it_does_at_its_own_k(holds_at_own_k, expected):
    def refit(training, alpha, k=None, **_):
        assert len(training.missing[0])
        if alpha == 0.75 and (k or holds_at_own_k):
            return planted.fit()
        return replace(planted.blurred(planted.fit()), evidence_by_k={1: -1.0, 2: 0.0})

    alpha, scores = choose_alpha(planted.network(), refit, 0)
    assert alpha == expected
    assert (scores["0.75"] > scores["None"]) == holds_at_own_k


def test_there_is_nothing_to_choose_without_weights():
    network = planted.network()
    bare = replace(network, layers=(replace(network.layers[0], weights=()),))
    fit = jwsbm.fit(bare, 2, alpha="auto", **planted.QUICK)
    assert fit.alpha is None and not fit.comparisons["alpha"]


def test_there_is_nothing_to_choose_from_a_few_edges():
    assert choose_alpha(jwsbm.Network.from_edges([0], [1], [2.0], n=3), None, 0) == (None, {})


def test_layers_with_text_weights_are_scored():
    network = planted.layered_fit().network
    fit = jwsbm.fit(network, 2, {"amount": "normal"}, "auto", **planted.QUICK)
    assert np.isfinite(list(fit.comparisons["alpha"].values())).sum() == 6


def test_a_gain_on_the_edges_may_not_cost_the_weights():
    terms = np.array([[0.0], [1.0], [2.0]]) * np.ones(100)
    assert _clear_winner(terms, np.array([[1.0], [1.0], [1.01]])) == 2
    assert _clear_winner(terms, np.array([[1.0], [1.0], [1.3]])) == 1
