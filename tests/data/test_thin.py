import subprocess
import sys

import networkx as nx
import numpy as np
import pytest

import jwsbm
from jwsbm._data.thin import Thin, regrouped, taken


def test_thin_memberships_are_the_array_that_they_stand_for():
    rng = np.random.default_rng(0)
    whole = rng.integers(1, 3, (50, 9)) * (rng.random((50, 9)) < 0.2) + np.eye(9)[np.arange(50) % 9]
    thin, order = Thin.of_cells(np.flatnonzero(whole), whole[whole > 0], 50, 9), rng.permutation(11)
    assert np.array_equal(thin, whole) and np.array_equal(taken(thin, order), whole[order])
    assert np.array_equal(thin.argmax(1), whole.argmax(1))
    assert np.array_equal(thin.max(1), whole.max(1)) and np.array_equal(thin.sum(0), whole.sum(0))
    assert np.allclose(regrouped(thin, order), regrouped(whole, order))


@pytest.mark.slow
def test_many_groups_are_fitted_written_and_predicted_without_an_array_of_all(
    tmp_path, monkeypatch
):
    spread = Thin.__array__

    def only_some(self, *args, **options):
        assert len(self) < 100, "The memberships were spread out."
        return spread(self, *args, **options)

    with monkeypatch.context() as patched:
        patched.setattr(Thin, "__array__", only_some)
        fit = jwsbm.fit(nx.ring_of_cliques(120, 6), degree_corrected=True)
        jwsbm.report.write_results(fit, tmp_path)
        loaded = jwsbm.load(tmp_path)
        near, far = loaded.predict_edge(2, [3, 300])
    assert fit.k == 120 and near > 0.5 > 0.01 > far
    assert type(loaded.mu) is np.ndarray and np.array_equal(loaded.mu, fit.mu)
    assert loaded.mu.sum(1) == pytest.approx(1)


def test_a_fit_does_not_wait_for_the_imports_of_options_that_it_may_not_use():
    code = "import sys, jwsbm.cli, jwsbm.report.folder; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    slow = {"scipy.optimize", "scipy.signal", "scipy.spatial", "scipy.stats", "pandas", "optax"}
    assert "jwsbm._fitting.fit" in loaded and not slow & set(loaded.split())
