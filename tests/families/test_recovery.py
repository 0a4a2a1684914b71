"""Groups that only a family's own parameters reveal. benchmarks/families.py runs every family."""

import runpy
from pathlib import Path

import pytest
from sklearn.metrics import normalized_mutual_info_score

import jwsbm

planted = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "families.py"))["planted"]


@pytest.mark.parametrize(
    ("case", "method"),
    [
        pytest.param("normal/variance", "bp", marks=pytest.mark.slow),
        ("gamma/shape", "vb"),
        ("categorical", "vb"),
    ],
)
def test_planted_groups_are_recovered_from_the_weights_alone(case, method):
    network, group = planted(case, seed=0)
    fit = jwsbm.fit(network, k=3, weights=case.partition("/")[0], method=method)
    assert normalized_mutual_info_score(group, fit.labels) >= 0.95
