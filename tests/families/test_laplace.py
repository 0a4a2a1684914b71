import jax
import numpy as np
import pytest
from families.cases import rows
from planted import PAPER

import jwsbm
from jwsbm import core, families
from jwsbm.families.evaluate import log_partitions
from jwsbm.families.laplace import for_search


@pytest.mark.parametrize(
    ("name", "parameters"),
    [("gamma", (0.1,)), ("gamma", (50,)), ("beta", (0.3, 0.4)), ("beta", (60, 80))],
)
def test_the_expansion_and_its_gradient_near_the_quadrature_as_counts_grow(name, parameters):
    family, x = (
        families.resolve(name),
        getattr(np.random.default_rng(0), name)(*parameters, size=1000),
    )
    encoded = families.encode(families.settle(family, x), x)
    tau = np.array([encoded.prior + rows(encoded)[:count].sum(0) for count in (0, 100, 1000)])
    error = log_partitions(for_search(family), tau) - log_partitions(family, tau)
    assert (abs(error) < [0.06, 0.0055, 0.0055]).all()
    slopes = (log_partitions(one, tau[1:], 1) for one in (for_search(family), family))
    np.testing.assert_allclose(*slopes, rtol=0.01, atol=0.01)


@pytest.mark.slow
def test_a_fit_reports_the_evidence_by_quadrature():
    means = {"mean": [[5, 1], [1, 3]], "shape": 2}
    network = jwsbm.sample(sizes=[12, 12], density=0.5, weights="gamma", parameters=means)
    fit = jwsbm.fit(network, 6, "gamma", **PAPER)
    with jax.enable_x64(True):
        exact = core.bound(core.from_network(network, "gamma", dtype=float), fit.mu)
    assert fit.log_evidence == pytest.approx(float(exact), abs=5e-3)
