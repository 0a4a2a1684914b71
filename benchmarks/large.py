"""Large networks: python -m benchmarks.large [PART ...] [--edges MILLIONS].

Each fit runs in a new process, and all its time counts: imports and compilation too.
"""

import argparse
import multiprocessing
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

import jwsbm
from benchmarks.cases import PLANTED, planted, table
from benchmarks.speed import save_edges, timed
from benchmarks.uneven import with_hubs
from benchmarks.worker import peak_bytes
from jwsbm.analysis import nmi


def many(args: argparse.Namespace) -> str:
    """Hundreds of groups among hubs, with nothing set, beside Leiden."""
    rows: list[list[object]] = []
    for n, k in ((100_000, 300), (1_000_000, 1_000)):
        network, truth = with_hubs(n, k, 0)
        with tempfile.TemporaryDirectory() as scratch:
            save_edges(network, folder := Path(scratch))
            for tool in ("jwsbm-defaults", "leiden"):
                run = timed(sys.executable, tool, folder, 0, 2 if k < 1_000 else 1)
                assert run is not None
                labels, seconds = run["labels"][0], " / ".join(f"{s:.1f}" for s in run["seconds"])
                found = f"{len(np.unique(labels))}, {nmi(labels, truth):.3f}"
                rows.append([f"hubs-{k}", tool, seconds, f"{run['peak'] / 1e9:.2f}", found])
                print(*rows[-1], file=sys.stderr, flush=True)
    return table(["Network", "Tool", "Cold / warm, s", "GB", "K, NMI"], rows)


def _read_and_fit(path: Path, k: int) -> tuple[list[float], np.ndarray]:
    begun = time.perf_counter()
    network = jwsbm.read(path, directed=True)
    figures = [time.perf_counter() - begun, peak_bytes()]
    fit = jwsbm.fit(network, k, "normal", degree_corrected=False)
    figures += [time.perf_counter() - begun - figures[0], peak_bytes()]
    return figures, fit.labels[np.argsort(np.array(fit.names, int))]


def files(args: argparse.Namespace) -> str:
    """Planted networks of 8 given groups, read from Parquet and fitted."""
    import pandas as pd

    rows: list[list[object]] = []
    for millions in args.edges:
        network, truth = planted(case := PLANTED["1m"]._replace(n=100_000 * millions))
        with tempfile.TemporaryDirectory() as scratch:
            columns = {name: getattr(network, name) for name in ("source", "target", "weight")}
            pd.DataFrame(columns).to_parquet(path := Path(scratch, "edges.parquet"))
            m = network.m
            del network, columns
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
                figures, labels = process.submit(_read_and_fit, path, case.k).result()
        reading, read_peak, fitting, peak = figures
        memory = f"{read_peak / 1e9:.1f}", f"{peak / 1e9:.1f}", f"{peak / m:.0f}"
        agreement = f"{nmi(labels, truth):.3f}" if len(labels) == len(truth) else "–"
        rows.append([f"{m:,}", f"{reading:.1f}", f"{fitting:.1f}", *memory, agreement])
        print(*rows[-1], file=sys.stderr, flush=True)
    titles = ["Edges", "Reading, s", "Fit, s", "GB, read", "GB, in all", "Bytes an edge", "NMI"]
    return table(titles, rows)


PARTS = {part.__name__: part for part in (many, files)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}")
    parser.add_argument("--edges", type=int, nargs="+", default=[1, 10], metavar="MILLIONS")
    arguments = parser.parse_args()
    for wanted in arguments.parts or PARTS:
        print(PARTS[wanted](arguments), flush=True)
