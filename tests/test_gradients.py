"""Derivatives of the memberships, against central differences of a tightly converged run."""

from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jwsbm import core

SOURCE, TARGET = np.triu_indices(48, 1)
RNG = np.random.default_rng(0)
WEIGHT = RNG.normal(0.75 * (SOURCE % 3 == TARGET % 3))
DIRECTION, PROBE = RNG.normal(size=len(WEIGHT)), RNG.normal(size=(48, 3))
COLD = 0.7 * np.eye(3)[np.arange(48) % 3] + 0.1


def problem_at(t, dtype=float):
    weight = (WEIGHT + t * DIRECTION).astype(dtype)
    return core.from_edges(SOURCE, TARGET, weight, n=48, directed=False)


def by_solve(t, mu):
    return (core.solve(problem_at(t), mu).state.mu * PROBE).sum()


def by_scan(t, mu):
    problem = problem_at(t)
    state = core.vb.init(problem, mu)
    state = jax.lax.scan(lambda at, _: (core.vb.step(problem, at), None), state, length=60)[0]
    return (state.mu * PROBE).sum()


@cache
def settled():
    """Return the fixed point, and the slope of the probe there."""
    with jax.enable_x64(True):
        solve = jax.jit(lambda t: core.solve(problem_at(t), COLD, None, 2000, 1e-15).state.mu)
        mu, above, below = (np.asarray(solve(t)) for t in (0.0, 1e-3, -1e-3))
    return mu, ((above - below) * PROBE).sum() / 2e-3


@pytest.mark.parametrize("function", [by_solve, by_scan])
def test_the_gradient_is_right_from_a_cold_and_from_a_warm_start(function):
    (warm, slope), gradient = settled(), jax.jit(jax.grad(function))
    for mu in (COLD, warm):
        assert float(gradient(0.0, jnp.asarray(mu))) == pytest.approx(slope, rel=0.02)


@pytest.mark.slow
def test_forward_mode_and_vmap_go_through_solve():
    warm, slope = settled()
    forward = jax.jit(jax.vmap(jax.jacfwd(by_solve), (None, 0)))(0.0, jnp.stack([COLD, warm]))
    np.testing.assert_allclose(forward, slope, rtol=0.02)


@pytest.mark.slow
def test_the_bound_of_a_solution_has_the_slope_of_the_bound_at_its_memberships():
    warm = settled()[0]
    whole = jax.jit(jax.grad(lambda t: core.solve(problem_at(t), warm).state.bound))(0.0)
    held = jax.jit(jax.grad(lambda t: core.bound(problem_at(t), warm)))(0.0)
    assert float(whole) == pytest.approx(float(held), rel=0.01)
