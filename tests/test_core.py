from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from planted import nmi, plant, tiny

from benchmarks.cases import PLANTED, planted
from jwsbm import InputError, Network, core

TRUTH = np.arange(24) % 3


@pytest.mark.parametrize("directed", [True, False])
@pytest.mark.parametrize("degree_corrected", [False, True])
def test_a_traced_problem_has_the_hosts_bound(x64, directed, degree_corrected):
    network = plant(np.arange(60) % 2, (0.06, 0.02), (1, 0), directed=directed, hidden=0.02)
    mu, options = (
        np.random.default_rng(0).dirichlet([1, 1], 60),
        {"degree_corrected": degree_corrected, "alpha": 0.4},
    )

    @jax.jit
    def traced(*arrays):
        return core.bound(
            core.from_edges(*arrays[:3], n=60, directed=directed, missing=arrays[3], **options), mu
        )

    expected = jax.jit(core.bound)(core.from_network(network, dtype=float, **options), mu)
    found = traced(network.source, network.target, network.weight, network.missing)
    assert found == pytest.approx(float(expected), abs=1e-7)


def test_gradients_in_the_weights_alpha_and_priors_match_differences(x64):
    network, rng = tiny(True), np.random.default_rng(0)
    mu = rng.dirichlet([1, 1], 6)

    @jax.jit
    def bound(at):
        return core.bound(core.from_edges(network.source, network.target, n=6, **at), mu)

    at = {
        "weight": network.weight,
        "alpha": 0.3,
        "weight_prior": np.array([0.1, 2, 1.5]),
        "existence_prior": np.array([1.0, 3]),
    }
    slopes = jax.jit(jax.grad(bound))(at)
    for name, value in at.items():
        nudge = 1e-6 * rng.normal(size=np.shape(value))
        change = bound(at | {name: value + nudge}) - bound(at | {name: value - nudge})
        assert np.sum(2 * nudge * slopes[name]) == pytest.approx(float(change), rel=1e-5)


def test_one_vmap_covers_networks_k_and_restarts():
    networks = [plant(TRUTH, (1, 1), (3, 0), seed=seed) for seed in range(2)]
    arrays = [
        np.stack([getattr(one, part) for one in networks])
        for part in ("source", "target", "weight")
    ]
    keys = jax.random.split(jax.random.key(0), 6)

    def runs(source, target, weight):
        problem = core.from_edges(source, target, weight, n=24)
        restarts = jax.vmap(lambda key, k: core.run(problem, key, k, 4).state, (0, None))
        return jax.vmap(restarts, (None, 0))(keys, jnp.arange(1, 5))

    states = jax.jit(jax.vmap(runs))(*arrays)
    assert states.mu.dtype == states.bound.dtype == np.float32
    for bounds, mu in zip(np.asarray(states.bound), np.asarray(states.mu), strict=True):
        k, restart = np.unravel_index(bounds.argmax(), bounds.shape)
        assert k + 1 == 3
        assert nmi(mu[k, restart].argmax(1), TRUTH) == 1


@pytest.mark.slow
def test_keys_make_a_portfolio_that_finds_the_groups_of_a_sparse_network():
    truth = np.arange(900) % 3
    problem = core.from_network(plant(truth, (0.025, 0.006), (1, 0)))
    keys = jax.random.split(jax.random.key(0), 8)
    states = jax.jit(jax.vmap(lambda key: core.run(problem, key, 3, max_iterations=50).state))(keys)
    assert nmi(np.asarray(states.mu)[np.argmax(states.bound)].argmax(1), truth) > 0.95


def test_bp_starts_well_on_a_sparse_network_under_jit_and_vmap():
    network, truth = planted(PLANTED["sparse"])
    run = jax.jit(jax.vmap(lambda problem, key: core.run(problem, key, 4).state.mu, (None, 0)))
    found = run(core.from_network(network, method="bp"), jax.random.split(jax.random.key(0), 2))
    assert min(nmi(mu.argmax(1), truth) for mu in np.asarray(found)) > 0.75


def test_values_that_are_not_traced_are_checked():
    with pytest.raises(InputError, match="Vertex 3"):
        core.from_edges([1, 2], [2, 3], None, n=3)
    with pytest.raises(InputError, match="alpha=2"):
        core.from_network(tiny(True), alpha=2)
    with pytest.raises(InputError, match="bipartite"):
        core.from_network(Network.from_incidence([[1, 0, 2]]))


def test_arrays_of_the_wrong_shape_are_refused():
    with pytest.raises(InputError, match="one length"):
        core.from_edges([0, 1], [1], None, n=2)
    with pytest.raises(InputError, match="3 entries"):
        core.from_edges([0, 1], [1, 2], jnp.ones(2), n=3, weight_prior=jnp.ones(2))


@pytest.mark.parametrize("family", ["normal", "lognormal", "gamma", "negative_binomial", None])
@pytest.mark.parametrize(("directed", "density"), [(True, 0.3), (False, 0.3), (False, 1)])
def test_padding_changes_no_bound(x64, family, directed, density):
    network, rng = (
        plant(TRUTH, (density,) * 2, (1, 0), directed=directed, hidden=0.05),
        np.random.default_rng(0),
    )
    weight, mu = np.ceil(np.exp(network.weight)), rng.dirichlet([1, 1, 1], 30)
    options = {"directed": directed, "family": family or "normal", "degree_corrected": directed}

    @partial(jax.jit, static_argnums=0)
    def bound(n, source, target, weight, missing, **masks):
        weight = weight if family else None
        problem = core.from_edges(source, target, weight, n=n, missing=missing, **options, **masks)
        return core.bound(problem, mu[:n])

    # The padding comes first. Its last edge is not masked, but ends at a vertex that is.
    rubbish = ([99, -1, 3, 25], [0, 0, 3, 2], [np.nan, -5, 0, 1e9])
    arrays = network.source, network.target, weight
    padded = [np.r_[extra, array] for extra, array in zip(rubbish, arrays, strict=True)]
    missing = tuple(np.r_[end, 5, 5] for end in network.missing)
    masks = {"edge_mask": np.arange(network.m + 4) > 2, "vertex_mask": np.arange(30) < 24}
    expected = float(bound(24, *arrays, network.missing))
    assert bound(30, *padded, missing, **masks) == pytest.approx(expected, abs=1e-4)


def test_masks_of_the_wrong_shape_are_refused():
    with pytest.raises(InputError, match="one length"):
        core.from_edges([0, 1], [1, 2], None, n=3, edge_mask=[True])
    with pytest.raises(InputError, match="each of the n = 3"):
        core.from_edges([0, 1], [1, 2], None, n=3, vertex_mask=[True])
