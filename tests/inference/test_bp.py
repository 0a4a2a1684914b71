from dataclasses import replace
from itertools import product

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from planted import log_joint, tiny
from scipy.special import logsumexp

from jwsbm import Network, core
from jwsbm._model.assembly import Edges, Observed, assemble
from jwsbm._model.terms import FORBIDDEN
from jwsbm.families import encode, normal, settle
from jwsbm.inference import layout

pytestmark = pytest.mark.usefixtures("x64")
solve = jax.jit(core.solve)


@pytest.mark.parametrize("directed", [True, False])
def test_marginals_and_evidence_on_trees_equal_enumeration(directed, monkeypatch):
    n, k = 7, 3
    for seed in range(3):
        rng = np.random.default_rng(seed)
        child = np.arange(1, n)
        parent = rng.integers(child)
        # In the directed tree, some pairs are edges both ways, which must make one factor.
        ends = (np.r_[child, parent[:3]], np.r_[parent, child[:3]]) if directed else (child, parent)
        network = Network.from_edges(*ends, rng.normal(size=len(ends[0])), n, directed)
        x, log_prior = network.weight, rng.normal(size=(n, k))
        encoded = encode(settle(normal, x), x)
        layer = Edges(network.source, network.target, network.missing, [Observed(normal, encoded)])
        model, channels, *_ = assemble(np, [layer], network.sides, directed, log_prior=log_prior)
        eta = np.zeros((model.channels, k, k))
        eta[:3] = rng.normal(size=(3, k, k))
        eta = eta if directed else (eta + eta.swapaxes(1, 2)) / 2
        # An objective that is linear in the sums fixes the parameters.
        monkeypatch.setattr(
            core.bp, "collapsed", lambda _, sums, __, e=eta: jnp.sum(e * sums.bundles)
        )
        problem = layout.for_bp(model, channels, layout.Placement(float, float))
        state = core.solve(problem, np.full((n, k), 1 / k), tolerance=1e-18).state

        labellings = np.array(list(product(range(k), repeat=n)))
        statistics = np.stack([np.ones(len(x)), *encoded.statistics[:2]])[:, None]
        on_edges = (
            statistics * eta[:3, labellings[:, network.source], labellings[:, network.target]]
        )
        log_p = on_edges.sum((0, 2)) + log_prior[np.arange(n), labellings].sum(1)
        marginals = np.einsum("z,zik->ik", np.exp(log_p - logsumexp(log_p)), np.eye(k)[labellings])
        np.testing.assert_allclose(state.mu, marginals, atol=1e-7)
        assert state.bound == pytest.approx(logsumexp(log_p), abs=1e-8)


@pytest.mark.parametrize("directed", [True, False])
@pytest.mark.parametrize("degree_corrected", [False, True])
def test_with_every_label_fixed_the_objective_is_the_log_joint(directed, degree_corrected):
    network, labels = tiny(directed, 1), np.array([0, 1, 2, 0, 1, 1])
    options = {"dtype": float, "degree_corrected": degree_corrected}
    problem, mu = core.from_network(network, method="bp", **options), np.eye(3)[labels]
    fixed = replace(problem, model=replace(problem.model, log_prior=np.where(mu > 0, 0, FORBIDDEN)))
    expected = log_joint(network, labels, 3)
    if degree_corrected:
        expected = jax.jit(core.bound)(core.from_network(network, **options), mu)
    assert solve(fixed, mu).state.bound == pytest.approx(float(expected), abs=1e-8)


def test_each_method_refuses_the_others_layout():
    for_vb, for_bp = (core.from_network(tiny(True), method=method) for method in ("vb", "bp"))
    for call, problem in ((core.bp.init, for_vb), (core.vb.init, for_bp), (core.bound, for_bp)):
        with pytest.raises(ValueError, match="method="):
            call(problem, np.full((6, 2), 0.5))
