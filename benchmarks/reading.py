"""Time jwsbm.read against pandas.read_csv on one large edge list.

    python benchmarks/reading.py [--lines 10000000] [--names numbers|words] [--rounds 3]

The two take turns, so that a busy machine slows both. pandas only parses the text; jwsbm also
numbers the vertices, sorts the edges, combines repeats and settles the direction.
"""

import argparse
import statistics
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

import jwsbm
from jwsbm.errors import InputWarning


def write_edges(path: Path, lines: int, vertices: int, words: bool) -> None:
    """Write random pairs, in random order, with lognormal weights."""
    rng = np.random.default_rng(0)
    ends = [pa.array(end) for end in rng.integers(vertices, size=(2, lines))]
    if words:
        ends = [pc.binary_join_element_wise("user", end.cast(pa.string()), "_") for end in ends]
    table = pa.table([*ends, rng.lognormal(size=lines).round(4)], ["source", "target", "weight"])
    csv.write_csv(table, path, csv.WriteOptions(quoting_style="none"))


def seconds(reader: Callable[[Path], object], path: Path) -> tuple[float, float]:
    """Return the elapsed and the processor time of one reading."""
    start = time.perf_counter(), time.process_time()
    reader(path)
    return time.perf_counter() - start[0], time.process_time() - start[1]


def main() -> None:
    """Print each round's times, and the median ratio."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--lines", type=int, default=10_000_000)
    parser.add_argument("--vertices", type=int, help="default: a tenth of the lines")
    parser.add_argument("--names", choices=("numbers", "words"), default="numbers")
    parser.add_argument("--rounds", type=int, default=3)
    args = parser.parse_args()
    warnings.simplefilter("ignore", InputWarning)
    ratios = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "edges.csv")
        write_edges(path, args.lines, args.vertices or args.lines // 10, args.names == "words")
        print(f"{args.lines:,} lines, {path.stat().st_size / 1e6:.0f} MB, {args.names} as names")
        for _ in range(args.rounds):
            theirs, ours = seconds(pd.read_csv, path), seconds(jwsbm.read, path)
            ratios.append(np.divide(ours, theirs))
            print(f"pandas.read_csv {theirs[0]:.2f} s, jwsbm.read {ours[0]:.2f} s")
    elapsed, processor = map(statistics.median, zip(*ratios, strict=True))
    print(f"jwsbm / pandas: {elapsed:.2f} elapsed, {processor:.2f} in processor time")


if __name__ == "__main__":
    main()
