"""Sharded fits. JAX fixes its devices at start-up, so each runs in a process of its own."""

import json

import numpy as np
import pytest
from launch import free_address, run_all

SCRIPT = """
import json, sys
import jax, networkx as nx, numpy as np
if len(sys.argv) > 1:
    from jwsbm.cli.hosts import join
    join(sys.argv[1], 2, int(sys.argv[2]))
import jwsbm
from jwsbm.inference import layout
from planted import plant

def recording(lay_out):
    def call(*arguments):
        problem = lay_out(*arguments)
        if arguments[2].mesh:
            held = problem.links.values if problem.links else problem.operator.parts.values
            shares.append(held.addressable_shards[0].data.size / held.size)
        return problem
    return call

shares, results = [], {}
layout.for_vb, layout.for_bp = recording(layout.for_vb), recording(layout.for_bp)
truth = np.arange(300) % 3
network = plant(truth, (0.06, 0.015), (1, 0), hidden=0.01)
for method in ("vb", "bp"):
    for devices in ("all",) if len(sys.argv) > 1 else (None, "all"):
        fit = jwsbm.fit(network, 3, "normal", method=method, start=truth, restarts=0, effort=0,
                        devices=devices)
        found = [fit.log_evidence, fit.mu.tolist(), fit.mean_weight.tolist()]
        results[f"{method} {devices}"] = found
ring = nx.ring_of_cliques(30, 6)
for devices in ("all",) if len(sys.argv) > 1 else (None, "all"):
    fit = jwsbm.fit(ring, devices=devices, degree_corrected=False)
    results[f"labels {devices}"] = [fit.log_evidence, fit.mu.tolist()]
print(json.dumps(results | {"shares": shares}))
"""


def results(devices, *arguments):
    ended = run_all([["-c", SCRIPT, *own] for own in arguments], devices)
    assert not any(one.returncode for one in ended), ended
    return [json.loads(one.stdout.splitlines()[-1]) for one in ended]


@pytest.fixture(scope="module")
def one_process():
    return results(4, ())[0]


def assert_same(found, single):
    for method in ("vb", "bp", "labels"):
        (evidence, *arrays), (expected, *others) = found[f"{method} all"], single[f"{method} None"]
        assert evidence == pytest.approx(expected, rel=1e-6)
        for a, b in zip(arrays, others, strict=True):
            np.testing.assert_allclose(a, b, atol=1e-3)


@pytest.mark.slow
def test_four_devices_match_one_and_hold_a_quarter_each(one_process):
    assert_same(one_process, one_process)
    assert set(one_process["shares"]) == {0.25}


@pytest.mark.slow
def test_two_processes_match_one_and_hold_a_half_each(one_process):
    address = free_address()
    for found in results(1, (address, 0), (address, 1)):
        assert_same(found, one_process)
        assert set(found["shares"]) == {0.5}
