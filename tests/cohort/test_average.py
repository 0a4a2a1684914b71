from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import rankdata

import jwsbm
from jwsbm import InputError, Network
from jwsbm._fitting import averaged


def test_the_average_is_the_mean_rank_counted_from_that_of_no_edge():
    rng, off = np.random.default_rng(0), ~np.eye(7, dtype=bool)
    stack = rng.choice([-1, 0, 0, 0, 0, 2, 2.5, 7, np.nan], (4, 7, 7))
    stack[:, 0, 1], stack[:, 1, 0], stack[0, 2, 3] = np.nan, 0, 7
    ranks = rankdata(stack[:, off], axis=1, nan_policy="omit")
    ranks = (ranks - ranks[:, 6:7]) / (~np.isnan(ranks)).sum(1, keepdims=True)  # 6 is cell (1, 0)
    mean, found = Network.from_matrix(stack).average(), np.zeros((7, 7))
    found[mean.source, mean.target], found[mean.missing] = mean.weight, np.nan
    expected = np.ma.masked_invalid(ranks).mean(0).filled(np.nan)
    assert found[off] == pytest.approx(expected, nan_ok=True)
    assert mean.m == (np.nan_to_num(stack[:, off]) != 0).any(0).sum()


def test_no_subjects_size_of_weights_sways_the_average(drawn):
    loud = drawn()
    loud[0] = 1e9 * loud[0] ** 3
    one, other = (Network.from_matrix(stack).average().weight for stack in (drawn(), loud))
    assert one.tolist() == other.tolist()


def test_the_average_of_a_sparse_network_stays_sparse():
    layers = [Network.from_edges([0, at], [1, 5], [1.0, 2.0], n=200_000) for at in (2, 3)]
    assert Network.from_layers(layers).average().m == 3


def test_text_cannot_be_averaged():
    with pytest.raises(InputError, match="cannot be ranked"):
        Network.from_edges([0, 1], [1, 2], ["friend", "foe"]).average()


def test_layer_by_layer_gives_the_parameters_and_evidence_of_all_at_once(drawn, monkeypatch):
    stack = drawn() * (drawn(1) > 0.1)
    stack[0] = 0
    options = {"weights": "normal", "known": list("abc") * 4, "degree_corrected": False}
    whole = jwsbm.fit(stack, **options)
    monkeypatch.setattr(averaged, "LARGE", 0)
    fit = jwsbm.fit(stack, **options)
    assert "average of the 24 layers" in fit.notes[0] and not whole.notes
    assert fit.log_evidence == pytest.approx(whole.log_evidence, abs=0.01)
    assert fit.log_bayes_factors[1] == pytest.approx(whole.log_bayes_factors[1], abs=0.01)
    ours, theirs = (one.bundles().select_dtypes("number").to_numpy() for one in (fit, whole))
    assert ours == pytest.approx(theirs, rel=1e-3, nan_ok=True)


def test_layers_that_cancel_out_or_have_their_own_options_are_not_averaged(drawn, monkeypatch):
    monkeypatch.setattr(averaged, "LARGE", 0)
    usual = averaged.Options(None, False, False, "vb", 1, 0, 1, 1, None, "learned", None, "learned")
    alike, signs = Network.from_matrix(drawn()), (-1) ** np.arange(24)[:, None, None]
    assert averaged.average_to_search(alike, usual, "auto").m == 66
    assert averaged.average_to_search(Network.from_matrix(drawn() * signs), usual, "auto") is None
    assert averaged.average_to_search(alike, replace(usual, priors="fixed"), "auto") is None
    assert averaged.average_to_search(alike, usual, {"0": "normal"}) is None
