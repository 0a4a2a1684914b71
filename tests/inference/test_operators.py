import jax
import numpy as np
import pytest
from planted import nmi, plant
from scipy import sparse

import jwsbm
from jwsbm import core
from jwsbm.inference import rows
from jwsbm.inference.compiled import advance
from jwsbm.inference.operators import Compressed

CELLS = np.random.default_rng(1).random((12, 7), "f")
MATRIX = sparse.csr_array(CELLS * (CELLS < 0.3))
OPERATOR = Compressed(MATRIX.data, MATRIX.indices, MATRIX.indptr)
X = np.random.default_rng(0).random((2, 3, 7, 4), "f")
TRUTH = np.arange(200) % 2


def test_nested_lanes_share_one_sparse_product():
    lanes = jax.jit(jax.vmap(jax.vmap(OPERATOR)))
    np.testing.assert_allclose(lanes(X), MATRIX.toarray() @ X, rtol=1e-5)
    assert "tensor<12x24xf32>" in lanes.lower(X).as_text()


def test_matrices_can_be_lanes_too():
    stacked = jax.tree.map(lambda x: np.stack([x, x]), OPERATOR)
    found = jax.jit(jax.vmap(lambda matrix, x: matrix(x)))(stacked, X[:, 0])
    np.testing.assert_allclose(found, MATRIX.toarray() @ X[:, 0], rtol=1e-5)


def test_the_sparse_product_has_the_dense_ones_gradient():
    found = jax.jit(jax.vmap(jax.grad(lambda x: (OPERATOR(x) ** 2).sum())))(X[0])
    np.testing.assert_allclose(found, 2 * (MATRIX.T @ MATRIX).toarray() @ X[0], rtol=1e-5)


@pytest.mark.parametrize("method", ["vb", "bp"])
@pytest.mark.parametrize("kernel", [True, False])
def test_the_loops_lower_for_accelerators_with_no_callback(method, kernel, monkeypatch):
    monkeypatch.setattr(rows, "has_sparse_kernel", lambda: kernel)
    problem = core.from_network(plant(TRUTH, (0.05, 0.01), (1, 0)), method=method)
    lanes = np.ones((2, 200, 3), "f"), np.zeros((2, 3), "i")
    priors = tuple(np.stack([terms.prior] * 2) for terms in problem.model.terms)
    for platform in ("cuda", "tpu"):
        exported = jax.export.export(
            jax.jit(lambda *a: advance(problem, *a, priors, None, 9, 1e-5).mu), platforms=[platform]
        )
        text = exported(*lanes).mlir_module()
        assert "stablehlo.while" in text
        assert "stablehlo.custom_call" not in text
        assert "f64" not in text


def test_without_the_sparse_kernel_a_fit_finds_the_same_groups(monkeypatch):
    monkeypatch.setattr(rows, "has_sparse_kernel", lambda: False)
    fit = jwsbm.fit(plant(TRUTH, (0.07, 0.01), (2, 0)), 2, "normal", method="vb", effort=0)
    assert nmi(fit.labels, TRUTH) == 1
