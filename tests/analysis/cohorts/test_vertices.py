"""Each scan's own groups, and the regions that change theirs, against planted truth."""

import numpy as np
import pandas as pd
import pytest

import jwsbm
from benchmarks.designs import USUAL, VISITS, scans
from jwsbm import Network, analysis
from jwsbm.cli import main


def test_scans_get_their_planted_groups_and_only_the_movers_are_found(grouped):
    stack, truth = scans(0, movers=4)
    stack[3, 7] = stack[3, :, 7] = np.nan
    truth[3, 7] = -1
    # A cohort's average gives a vertex that moves a group of its own, which no one scan has.
    fit = grouped(Network.from_matrix(stack), np.r_[4, USUAL[1:]])
    labels = analysis.subject_groups(fit)
    assert (labels == truth).mean() > 0.99 and labels[3, 7] == -1
    tests = analysis.cohort_vertices(fit, VISITS, "session", within="person")
    found = tests.query("p_adjusted <= 0.05")
    assert found[["from_group", "to_group"]].values.tolist() == [[0, 1], [1, 2], [2, 3], [3, 0]]
    assert found.effect.min() > 0.9 and tests.consistency[1] == pytest.approx(0.5, abs=0.05)
    turned = Network.from_matrix(stack[:, ::-1, ::-1], names=range(59, -1, -1))
    assert (analysis.subject_groups(fit, network=turned) == truth).mean() > 0.99


@pytest.mark.slow
def test_a_cohort_of_correlations_gets_the_groups_of_their_model(tmp_path):
    rng, stack, usual = np.random.default_rng(0), [], np.arange(45) % 3
    for subject in range(16):
        own, loading = np.r_[subject % 2, usual[1:]], np.linspace(0.4, 0.9, 45)[:, None]
        signals = loading * rng.normal(size=(3, 200))[own]
        stack.append(np.corrcoef(signals + np.sqrt(1 - loading**2) * rng.normal(size=(45, 200))))
    np.save(tmp_path / "stack.npy", stack)
    pd.DataFrame({"ill": [*"ny"] * 8, "age": rng.random(16)}).to_csv(
        tmp_path / "s.csv", index=False
    )
    words = [tmp_path / "stack.npy", tmp_path / "s.csv", "--test", "ill", "--out", tmp_path / "out"]
    assert main(["cohort", *map(str, words)]) == 0
    fit = jwsbm.load(tmp_path / "out")
    assert fit.factors is not None and analysis.nmi(fit.labels[1:], usual[1:]) == pytest.approx(1)
    tests = pd.read_csv(tmp_path / "out" / "vertex-tests.csv")
    assert tests.query("p_adjusted <= 0.05").vertex.tolist() == [0]
