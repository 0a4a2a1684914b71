from dataclasses import replace
from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from scipy.stats import entropy
from sklearn.metrics import mutual_info_score, normalized_mutual_info_score
from stored import renamed, stored

from jwsbm import InputError
from jwsbm.analysis.compare import (
    align,
    coassignment,
    compare_partitions,
    consensus,
    nmi,
    variation_of_information,
)


@pytest.mark.parametrize("seed", range(20))
def test_the_measures_agree_with_scikit_learn_and_enumeration(seed):
    rng = np.random.default_rng(seed)
    a, b = (rng.integers(rng.integers(1, 6), size=30) for _ in range(2))
    apart = entropy(np.bincount(a)) + entropy(np.bincount(b))
    assert nmi(a, b) == pytest.approx(normalized_mutual_info_score(a, b), abs=1e-12)
    assert variation_of_information(a, b) == pytest.approx(apart - 2 * mutual_info_score(a, b))
    best = max((np.array(order)[b] == a).mean() for order in permutations(range(5)))
    assert (align(a, b) == a).mean() == compare_partitions(a, b).agreement == best
    assert nmi(align(a, b), b) == 1


def test_partitions_with_names_are_matched_by_name():
    fit = stored("plain")
    turned = replace(renamed(fit, np.roll(np.arange(12), 1).tolist()), mu=np.roll(fit.mu, 1, 0))
    assert (align(renamed(fit, range(12)), turned) == fit.labels).all()
    classes = {name: "xy"[group] for name, group in zip(fit.names, fit.labels, strict=True)}
    assert compare_partitions(fit, dict(reversed(classes.items()))).matching == {"x": 0, "y": 1}
    series = pd.Series(["p", "p", "q"], index=["a", "b", "c"])
    assert align(series, {"c": 0, "b": 1, "a": 1}).tolist() == ["p", "p", "q"]


def test_consensus_recovers_a_partition_that_no_subject_has():
    rng, truth = np.random.default_rng(0), np.repeat([0, 1, 2], [50, 30, 20])
    noisy = np.where(rng.random((25, 100)) < 0.25, rng.integers(4, size=(25, 100)), truth)
    subjects = [rng.permutation(4)[row] for row in noisy]
    assert max(nmi(truth, row) for row in subjects) < 0.9
    found = consensus(subjects)
    assert (found.labels == truth).all()
    assert found.support == pytest.approx((noisy == truth).mean(0))
    assert coassignment(subjects) == pytest.approx((noisy[:, None] == noisy[..., None]).mean(0))


def test_one_fit_stands_for_its_restarts():
    fit = replace(stored("plain"), restart_labels=np.array([[0] * 12, [0] * 6 + [1] * 6]))
    assert coassignment(fit)[0].tolist() == [1] * 6 + [0.5] * 6
    assert nmi(consensus([stored("plain")] * 2).labels, fit) == 1


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: nmi([0, 1], [0, 1, 1]), "2 and 3 vertices"),
        (lambda: nmi({"a": 0}, {"b": 0}), "'a' is not in every"),
        (lambda: nmi({"a": 0}, {"a": 0, "b": 0}), "'b' is not in every"),
        (lambda: nmi([0, 1], [0, np.nan]), "no label"),
        (lambda: nmi(np.eye(2), [0, 1]), "one label for each"),
        (lambda: consensus([0, 1, 1]), "one label for each"),
        (lambda: consensus([]), "no partitions"),
        (lambda: coassignment([np.zeros(30_000, int)]), "too large"),
    ],
)
def test_partitions_that_cannot_be_compared_are_refused(call, words):
    with pytest.raises(InputError, match=words):
        call()
