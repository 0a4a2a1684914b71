"""Sharded fits. JAX fixes its devices at start-up, so each runs in a process of its own."""

import json
import os
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

SCRIPT = """
import json, sys
import jax, numpy as np
if len(sys.argv) > 1:
    address = sys.argv[1]
    jax.distributed.initialize(address, 2, int(sys.argv[2]), coordinator_bind_address=address)
    from jax._src import distributed, xla_bridge
    from jax._src.lib import _jax
    # Gloo would listen on the host's own name, so it is given the loopback address.
    gloo = _jax.make_gloo_tcp_collectives(distributed.global_state.client, hostname="127.0.0.1")
    xla_bridge.register_backend_factory("cpu", lambda: xla_bridge.make_cpu_client(gloo))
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
print(json.dumps(results | {"shares": shares}))
"""


def launch(devices, *arguments):
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": str(devices), "JAX_PLATFORMS": "cpu"}
    environment["PYTHONPATH"] = str(Path(__file__).parents[1])
    command = [sys.executable, "-c", SCRIPT, *arguments]
    return subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True)


def results(*processes):
    try:
        return [json.loads(p.communicate(timeout=240)[0].splitlines()[-1]) for p in processes]
    finally:
        for process in processes:
            process.kill()


@pytest.fixture(scope="module")
def one_process():
    return results(launch(4))[0]


def assert_same(found, single):
    for method in ("vb", "bp"):
        (evidence, *arrays), (expected, *others) = found[f"{method} all"], single[f"{method} None"]
        assert evidence == pytest.approx(expected, rel=1e-6)
        for a, b in zip(arrays, others, strict=True):
            np.testing.assert_allclose(a, b, atol=1e-3)


def test_four_devices_match_one_and_hold_a_quarter_each(one_process):
    assert_same(one_process, one_process)
    assert set(one_process["shares"]) == {0.25}


@pytest.mark.slow
def test_two_processes_match_one_and_hold_a_half_each(one_process):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    for found in results(launch(1, address, "0"), launch(1, address, "1")):
        assert_same(found, one_process)
        assert set(found["shares"]) == {0.5}
