import numpy as np
import pytest
from scipy.stats import rankdata

from jwsbm import InputError, Network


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
