import jax
import numpy as np
import pytest
from planted import exact_evidence, log_joint, plant, tiny

from jwsbm import Network, core

pytestmark = pytest.mark.usefixtures("x64")
bound, solve, step = jax.jit(core.bound), jax.jit(core.solve), jax.jit(core.vb.step)
BOTH_WAYS = pytest.mark.parametrize("directed", [True, False])


def soft(n, k, seed=0):
    return np.random.default_rng(seed).dirichlet(np.ones(k), n)


@BOTH_WAYS
def test_the_bound_at_hard_labels_is_the_log_joint(directed):
    for seed in range(4):
        network, labels = tiny(directed, seed), np.random.default_rng(seed).integers(3, size=6)
        found = bound(core.from_network(network, dtype=float), np.eye(3)[labels])
        assert found == pytest.approx(log_joint(network, labels, 3), abs=1e-8)


@pytest.mark.parametrize("name", ["brain", "drosophila", "airport"])
def test_the_bound_at_hard_labels_is_the_independent_score(yardstick, name):
    edges, _ = yardstick.real(yardstick.REAL[name])
    network = Network.from_edges(*edges[1:4], edges.n, edges.directed)
    labels = np.random.default_rng(0).integers(4, size=edges.n)
    found = bound(core.from_network(network), np.eye(4)[labels])
    assert found == pytest.approx(yardstick.score(edges, labels), rel=1e-6)


@BOTH_WAYS
def test_the_bound_never_exceeds_the_exact_evidence(directed):
    for seed in range(3):
        network = tiny(directed, seed)
        problem, exact = core.from_network(network, dtype=float), exact_evidence(network, 2)
        best = max(solve(problem, soft(6, 2, start)).state.bound for start in range(8))
        assert exact - 4 < best <= exact


@BOTH_WAYS
@pytest.mark.parametrize("options", [{}, {"alpha": 0.3, "degree_corrected": True}])
def test_the_bound_never_falls(directed, options):
    for seed in range(4):
        # Groups that avoid themselves make an undamped update swing.
        network = plant(
            np.arange(40) % 3, (0.05, 0.6), (1, 0), directed=directed, seed=seed, hidden=0.1
        )
        problem = core.from_network(network, dtype=float, **options)
        state, bounds = jax.jit(core.vb.init)(problem, soft(40, 4, seed)), []
        for _ in range(40):
            bounds.append(float(state.bound))
            state = step(problem, state)
        assert np.diff(bounds).min() > -1e-8
        assert bounds[-1] > bounds[0] + 1


@BOTH_WAYS
def test_the_target_is_the_softmax_of_the_bounds_slope(directed):
    network, mu = tiny(directed), soft(6, 3)
    problem = core.from_network(network, dtype=float, degree_corrected=True, dense=False)
    slope = jax.jit(jax.grad(core.bound, 1))(problem, mu)
    expected = jax.nn.log_softmax(slope + np.log(mu))
    np.testing.assert_allclose(jax.jit(core.vb.init)(problem, mu).log_target, expected, atol=1e-9)


@pytest.mark.parametrize("method", ["vb", "bp"])
def test_dense_and_sparse_operators_and_padding_give_one_run(method):
    network, mu = plant(np.arange(40) % 3, (0.5, 0.2), (1, 0), hidden=0.1), soft(40, 3)
    dense, sparse = (
        core.from_network(network, method=method, dtype=float, dense=d) for d in (True, False)
    )
    expected = solve(dense, mu, None, 25).state
    padded = solve(sparse, np.pad(mu, ((0, 0), (0, 2))), core.padding(3, 5), 25).state
    np.testing.assert_allclose(padded.mu, np.pad(expected.mu, ((0, 0), (0, 2))), atol=1e-7)
    assert padded.bound == pytest.approx(float(expected.bound), abs=1e-7)


def test_a_run_says_why_it_stopped():
    problem = core.from_network(tiny(True), dtype=float)
    short, full = (solve(problem, soft(6, 2), None, limit) for limit in (2, 500))
    broken = solve(problem, soft(6, 2), None, 500, np.nan)
    assert (short.iterations, short.converged, short.finite) == (2, False, True)
    assert full.converged
    assert not broken.converged
    assert not solve(
        jax.tree.map(lambda x: x * np.nan if x.ndim == 0 else x, problem), soft(6, 2), None, 500
    ).finite
