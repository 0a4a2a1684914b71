"""The command on small files: python -m benchmarks.small [--repeats N] [--data DIR].

Each time is that of a whole process, and comes as a multiple of `python -c "import jax"`, which
is timed before every run. The compilation cache starts empty.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.cases import Planted, planted, table
from jwsbm.io.write import write_edges

SIZES = 60, 120, 30, 200  # vertices; the last needs dense runs of a larger size
REAL = "nfl2009", "football", "fungus_tree"


def seconds(*arguments: object, cache: Path) -> float:
    """Time one Python process."""
    environment = os.environ | {"JWSBM_CACHE": str(cache)}
    for name in ("JAX_COMPILATION_CACHE_DIR", "PYTHONDONTWRITEBYTECODE"):
        environment.pop(name, None)
    command, begun = [sys.executable, *map(str, arguments)], time.perf_counter()
    subprocess.run(command, env=environment, capture_output=True, check=True)
    return time.perf_counter() - begun


def measure(files: list[Path], folder: Path, repeats: int) -> str:
    """Fit the files in turn with one cache: each once, and then again."""
    rows: list[list[object]] = []
    for file in files:
        fit = "-m", "jwsbm", "fit", file, "--out", folder / "out"
        runs = [
            [seconds(*words, cache=folder) for words in (("-c", "import jax"), fit)]
            for _ in range(1 + repeats)
        ]
        start, times = np.median(runs, 0)[0], np.array(runs)[:, 1]
        shown = (f"{own:.1f} s, {own / start:.1f}×" for own in (times[0], np.median(times[1:])))
        rows.append([file.stem, f"{start:.2f}", *shown])
    return table(["File, in this order", "JAX's start, s", "First run", "Again"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--data", type=Path, help="the folder of the real networks")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        made = [Path(scratch, f"planted-{n}.csv") for n in SIZES]
        for path, n in zip(made, SIZES, strict=True):
            write_edges(planted(Planted(n, 3, 10, 0.6, 2.0))[0], path)
        real = [args.data / f"{name}.csv" for name in REAL if args.data]
        print(measure(made + real, Path(scratch), args.repeats))
