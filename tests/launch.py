"""Several processes on loopback. JAX fixes its devices at start-up, so each test needs new ones."""

import os
import pickle
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path


def free_address():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"127.0.0.1:{probe.getsockname()[1]}"


def run_all(commands, devices=1):
    """Run Python once for each list of arguments, side by side, and return how each ended."""
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": str(devices), "JAX_PLATFORMS": "cpu"}
    environment["PYTHONPATH"] = str(Path(__file__).parent)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    started = [
        subprocess.Popen([sys.executable, *map(str, own)], env=environment, **pipes)
        for own in commands
    ]
    try:
        # All are read at once. One with a full pipe would keep the others waiting for it.
        with ThreadPoolExecutor(len(started)) as readers:
            said = list(readers.map(lambda process: process.communicate(timeout=400), started))
    finally:
        for process in started:
            process.kill()
    return [
        subprocess.CompletedProcess(process.args, process.returncode, *own)
        for process, own in zip(started, said, strict=True)
    ]


SERVANT = """
import pickle, runpy, sys
from pathlib import Path
from jwsbm.cli.hosts import join
address, count, index, script, name, folder = sys.argv[1:]
join(address, int(count), int(index))
found = runpy.run_path(script)[name](Path(folder))
Path(folder, f"found-{index}").write_bytes(pickle.dumps(found))
"""


def on_hosts(count, function, folder, devices=1):
    """Return what a function of a test's module returns on each host, given the folder."""
    address, where = free_address(), (function.__code__.co_filename, function.__name__, folder)
    ended = run_all([["-c", SERVANT, address, count, at, *where] for at in range(count)], devices)
    for one in ended:
        assert not one.returncode, one.stderr[-3000:]
    return [pickle.loads(Path(folder, f"found-{at}").read_bytes()) for at in range(count)]
