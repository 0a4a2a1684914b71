"""The memory of one process over many fits: python -m benchmarks.lasting [--fits 500]."""

import argparse
import gc
import time
import warnings
from pathlib import Path

import numpy as np

import jwsbm

PAGE = 4096


def network(rng: np.random.Generator, largest: int) -> jwsbm.Network:
    """Return a directed network of three planted groups among 30 to `largest` vertices."""
    n = 3 * int(10 * (largest / 30) ** rng.random())
    source = rng.integers(n, size=int(n * rng.uniform(4, 12)))
    inside = rng.random(len(source)) < 0.8
    shifts = 3 * rng.integers(n, size=len(source)) + ~inside * rng.integers(3, size=len(source))
    ends = source, (source + shifts) % n
    return jwsbm.Network.from_edges(*ends, rng.normal(inside), n, True, repeats="mean")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fits", type=int, default=500)
    parser.add_argument("--largest", type=int, default=3000, help="vertices")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    generator, begun = np.random.default_rng(0), time.perf_counter()
    for done in range(1, arguments.fits + 1):
        jwsbm.fit(network(generator, arguments.largest))
        if done % 25 == 0:
            gc.collect()
            resident = int(Path("/proc/self/statm").read_text().split()[1]) * PAGE / 1e9
            print(
                f"{done} fits: {resident:.2f} GB, {time.perf_counter() - begun:.0f} s", flush=True
            )
