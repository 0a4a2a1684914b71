"""The core's evidence, predictions and samples, beside those of the fit that crossed over."""

from functools import cache, partial

import jax
import numpy as np
import pytest
from planted import PAPER, plant
from scipy import sparse, stats

import jwsbm
from benchmarks.habits import counts, nominations, of_law, trade
from jwsbm import InputError, Network, analysis, core

LABELS = np.arange(40) % 2
NORMAL = plant(LABELS, (0.6, 0.2), (2, 0), hidden=0.05)
CASES = {
    "plain": (NORMAL, {"k": 2, "weights": "normal", **PAPER}),
    "hubs": (NORMAL, {"k": 2, "weights": "normal", "degree_corrected": True, "alpha": 0.5}),
    "gamma": (of_law(0, "weibull", 60, 2)[0], {"k": 2, "weights": "gamma"}),
    "free": (of_law(0, "capped", 80, 2)[0], {"k": 2, "weights": "free_shape"}),
    "steps": (of_law(0, "in-tens", 60, 2)[0], {"k": 2, "weights": "negative_binomial"}),
    "flows": (counts(0, n=45, k=2, usual=1)[0], {}),
    "returned": (nominations(0, n=60, k=2, weighted=True)[0], {}),
    "heavy": (trade(0, n=60, k=2, tails=3)[0], {}),
}
every_case = pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name != "plain")) for name in CASES]
)


@cache
def crossed(name):
    fit = jwsbm.fit(CASES[name][0], **CASES[name][1])
    return fit, *fit.to_core()


@every_case
def test_the_evidence_and_the_predictions_are_the_fits(name):
    fit, problem, result = crossed(name)
    assert float(jax.jit(core.bound)(problem, result.mu)) == pytest.approx(
        fit.log_evidence, rel=2e-5
    )
    pairs, edges = np.divmod(np.arange(900), 30), (fit.network.source, fit.network.target)
    found = jax.jit(core.predict_edge)(problem, result, *pairs)
    np.testing.assert_allclose(found, fit.predict_edge(*pairs), atol=2e-3)
    found = jax.jit(core.predict_weight)(problem, result, *pairs)
    np.testing.assert_allclose(found, fit.predict_weight(*pairs), rtol=5e-3, atol=1e-4)
    found = jax.jit(core.log_predictive)(problem, result, *edges, fit.network.weight)
    expected = analysis.log_predictive(fit, *edges, fit.network.weight)
    # A free shape has a step at each knot, and rounding decides on which side a weight falls.
    assert np.quantile(abs(found - expected), 0.998) < 0.02


@every_case
def test_samples_have_the_fits_densities_and_weights(name):
    fit, problem, result = crossed(name)
    draw = partial(core.sample, problem, result, max_edges=4000)
    drawn = jax.device_get(jax.jit(jax.vmap(draw))(jax.random.split(jax.random.key(0), 20)))
    others = [jwsbm.sample(fit, seed=seed) for seed in range(20)]
    assert not drawn.max_edges_reached.any()
    within = (fit.labels[drawn.source] == fit.labels[drawn.target])[drawn.edge_mask]
    theirs = np.concatenate([fit.labels[one.source] == fit.labels[one.target] for one in others])
    weights = drawn.weight[drawn.edge_mask], np.concatenate([one.weight for one in others])
    for kind in (True, False):
        assert (within == kind).sum() == pytest.approx((theirs == kind).sum(), rel=0.07)
        apart = stats.ks_2samp(weights[0][within == kind], weights[1][theirs == kind].astype("f4"))
        assert apart.statistic < 0.05


def test_memberships_alone_predict_as_a_fit_at_them_does():
    fit, pairs = crossed("plain")[0], np.divmod(np.arange(900), 30)
    problem = core.from_network(NORMAL)
    found = jax.jit(core.predict_edge)(problem, fit.mu, *pairs)
    np.testing.assert_allclose(found, fit.predict_edge(*pairs), atol=1e-3)
    found = jax.jit(core.predict_weight)(problem, fit.mu, *pairs)
    np.testing.assert_allclose(found, fit.predict_weight(*pairs), atol=1e-3)
    found = jax.jit(core.log_predictive)(problem, fit.mu, *pairs, 1.0)
    np.testing.assert_allclose(found, analysis.log_predictive(fit, *pairs, 1.0), atol=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("corrected", [False, True])
def test_a_large_sparse_sample_has_distinct_edges_in_the_right_bundles(corrected):
    network = jwsbm.sample(sizes=[2000, 1000], density=[[2e-3, 2e-4], [2e-4, 6e-3]])
    problem = core.from_network(network, degree_corrected=corrected)
    draw = jax.jit(partial(core.sample, max_edges=9000))
    drawn = jax.device_get(draw(problem, np.eye(2)[network.labels], jax.random.key(0)))
    ends = np.stack([drawn.source, drawn.target])[:, drawn.edge_mask]
    assert (ends[0] < ends[1]).all() and np.unique(ends, axis=1).shape == ends.shape
    seen = np.bincount(network.labels[network.source] + network.labels[network.target])
    np.testing.assert_allclose(np.bincount(network.labels[ends].sum(0)), seen, rtol=0.15)
    assert core.sample(problem, np.eye(2)[network.labels], jax.random.key(0), 100).max_edges_reached


@pytest.mark.slow
def test_a_search_of_a_padded_network_predicts_and_has_a_gradient():
    def score(weight):
        problem = core.from_edges(
            NORMAL.source, NORMAL.target, weight, n=44, vertex_mask=np.arange(44) < 40
        )
        result = core.search(problem, jax.random.key(0), 12)
        chances = core.predict_edge(problem, result, 0, np.array([1, 2, 43]))
        return core.log_predictive(problem, result, 0, 2, 2.0), chances

    slopes, chances = jax.jit(jax.grad(score, has_aux=True))(NORMAL.weight)
    np.testing.assert_allclose(chances, [0.2, 0.57, 0], atol=0.06)
    assert np.isfinite(slopes).all() and np.any(slopes)


def test_keys_sparse_arrays_and_tracers_are_understood():
    from jax.experimental.sparse import BCOO, BCSR
    from jwsbm.convert import as_network

    matrix = sparse.coo_array((NORMAL.weight, (NORMAL.source, NORMAL.target))).toarray()
    for kind in (BCOO, BCSR):
        network = as_network(kind.fromdense(matrix, nse=NORMAL.m + 9))
        np.testing.assert_allclose(network.weight, as_network(matrix).weight, rtol=1e-6)
    for key in (jax.random.key(7), jax.random.PRNGKey(7)):
        assert jwsbm.fit(NORMAL, **CASES["plain"][1], seed=key).options["seed"] == 7
    for call in (jwsbm.fit, Network.from_matrix, lambda x: Network.from_edges([0], [1], x[0, :1])):
        with pytest.raises(InputError, match=r"core\.search"):
            jax.jit(call)(matrix)
