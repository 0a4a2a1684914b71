"""`core.search`: the whole search as one program."""

from functools import cache, partial

import jax
import numpy as np
import pytest
from planted import nmi, plant

import jwsbm
from benchmarks import uneven
from jwsbm import InputError, core

KEY = jax.random.key(0)
SIZES = (90, 3), (120, 4), (60, 1), (120, 6)  # vertices and groups


@cache
def unequal():
    """Return networks of unequal size, and their arrays padded with rubbish."""
    truths = [np.arange(n) % k for n, k in SIZES]
    networks = [plant(truth, (0.5, 0.1), (2, 0), directed=False) for truth in truths]
    most = max(network.m for network in networks) + 7

    def padded(values, filler):
        return np.r_[values, np.full(most - len(values), filler)]

    rows = [
        (
            padded(one.source, 10**6),
            padded(one.target, -1),
            padded(one.weight, np.nan),
            np.arange(most) < one.m,
            np.arange(128) < one.n,
        )
        for one in networks
    ]
    return networks, truths, [np.stack(column) for column in zip(*rows, strict=True)]


def searched(source, target, weight, edge_mask, vertex_mask):
    masks = {"edge_mask": edge_mask, "vertex_mask": vertex_mask}
    problem = core.from_edges(source, target, weight, n=128, directed=False, **masks)
    return core.search(problem, KEY, max_groups=5)


@pytest.fixture(scope="module")
def batch():
    arrays = jax.device_put(unequal()[2])
    program = jax.jit(jax.vmap(searched)).lower(*arrays).compile()
    with jax.transfer_guard("disallow"):
        found = program(*arrays)
    return jax.tree.map(np.asarray, found)


def test_one_vmap_finds_the_groups_of_networks_of_unequal_size(batch):
    assert batch.k.tolist() == [3, 4, 1, 5]
    assert batch.max_groups_reached.tolist() == [False, False, False, True]
    assert batch.converged.all() and batch.mu.dtype == np.float32
    for labels, mu, truth in zip(batch.labels[:3], batch.mu, unequal()[1], strict=False):
        assert nmi(labels[: len(truth)], truth) == 1
        assert (labels[len(truth) :] == -1).all()
        np.testing.assert_allclose(mu.sum(1), np.arange(128) < len(truth), atol=1e-5)


def test_the_evidence_is_that_of_a_fit(batch):
    for network, evidence in zip(unequal()[0][:3], batch.log_evidence, strict=False):
        fit = jwsbm.fit(network, weights="normal", degree_corrected=False)
        assert evidence == pytest.approx(fit.log_evidence, abs=0.5)


def test_the_whole_search_lowers_for_accelerators_with_no_callback():
    exported = jax.export.export(jax.jit(searched), platforms=["cuda", "tpu"])
    text = exported(*(column[0] for column in unequal()[2])).mlir_module()
    assert "stablehlo.while" in text
    assert "stablehlo.custom_call" not in text and "xf64" not in text


@pytest.mark.slow
def test_a_directed_network_of_counts_with_missing_pairs_vmaps_over_keys():
    truth, rng = np.arange(60) % 3, np.random.default_rng(0)
    edges = plant(truth, (0.4, 0.4), (0, 0), hidden=0.1)
    counts = rng.poisson(np.where((truth[edges.source] + 1) % 3 == truth[edges.target], 9, 2))
    network = jwsbm.Network.from_edges(edges.source, edges.target, counts, 60, True, edges.missing)
    problem = core.from_network(network, "poisson")
    found = jax.vmap(partial(core.search, problem, max_groups=8))(jax.random.split(KEY, 2))
    assert [nmi(labels, truth) for labels in np.asarray(found.labels)] == [1, 1]


@pytest.mark.slow
def test_many_groups_with_hubs_are_found_under_jit():
    network, truth = uneven.with_hubs(3_000, 30, seed=0)
    problem = core.from_network(network, "lognormal", degree_corrected=True)
    found = core.search(problem, KEY, max_groups=48)
    assert abs(int(found.k) - 30) <= 1 and not found.max_groups_reached
    assert nmi(np.asarray(found.labels), truth) > 0.96


def test_a_number_of_groups_that_is_not_static_is_refused_with_the_cure():
    problem = core.from_edges([0, 1], [1, 2], None, n=3)
    with pytest.raises(InputError, match="at least 1"):
        core.search(problem, KEY, max_groups=0)
    with pytest.raises(InputError, match="static_argnames"):
        jax.jit(core.search)(problem, KEY, 8)
