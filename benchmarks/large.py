"""Large networks: python -m benchmarks.large [PART ...] [--edges MILLIONS].

Each fit runs in a new process, and all its time counts: imports and compilation too.
"""

import argparse
import multiprocessing
import socket
import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

import jwsbm
from benchmarks.cases import PLANTED, table
from benchmarks.speed import save_edges, timed
from benchmarks.uneven import with_hubs
from benchmarks.worker import peak_bytes
from jwsbm.analysis import nmi
from jwsbm.cli.hosts import join


def many(args: argparse.Namespace) -> str:
    """Hundreds of groups among hubs, with nothing set, beside Leiden."""
    rows: list[list[object]] = []
    for n, k in ((100_000, 300), (1_000_000, 1_000)):
        network, truth = with_hubs(n, k, 0)
        with tempfile.TemporaryDirectory() as scratch:
            save_edges(network, folder := Path(scratch))
            for tool in ("jwsbm-defaults", "leiden"):
                run = timed(sys.executable, tool, folder, 0, 5 if k < 1_000 else 1)
                assert run is not None
                labels, (cold, *warm) = run["labels"][0], run["seconds"]
                seconds = f"{cold:.1f} / " + (f"{np.median(warm):.1f}" if warm else "–")
                found = f"{len(np.unique(labels))}, {nmi(labels, truth):.3f}"
                rows.append([f"hubs-{k}", tool, seconds, f"{run['peak'] / 1e9:.2f}", found])
                print(*rows[-1], file=sys.stderr, flush=True)
    return table(["Network", "Tool", "Cold / warm, s", "GB", "K, NMI"], rows)


def _write_planted(path: Path, millions: int) -> np.ndarray:
    """Write a network like `1m` a million rows at a time, and return its groups."""
    import pyarrow as pa
    from pyarrow import csv, parquet

    case, rng = PLANTED["1m"], np.random.default_rng(0)
    members = rng.permutation(case.n * millions).astype(np.int32).reshape(case.k, -1)
    truth, rows = np.empty(members.size, np.int8), case.n * case.degree
    truth[members] = np.arange(case.k)[:, None]
    columns = pa.schema({"source": pa.int32(), "target": pa.int32(), "weight": pa.float64()})
    opened = csv.CSVWriter if path.suffix == ".csv" else parquet.ParquetWriter
    with opened(path, columns) as writer:
        for _ in range(millions):
            own = rng.integers(case.k, size=rows)
            other = np.where(rng.random(rows) < case.inside, own, rng.integers(case.k, size=rows))
            ends = [members[at, rng.integers(members.shape[1], size=rows)] for at in (own, other)]
            writer.write_table(
                pa.table([*ends, rng.normal(case.shift * (own == other))], schema=columns)
            )
    return truth


def _read_and_fit(path: Path, *place: Any, **options: Any) -> dict[str, Any]:
    """Fit a file: whole, or in parts if this process is given its place among the hosts."""
    warnings.simplefilter("ignore", jwsbm.InputWarning)
    begun = time.perf_counter()
    if place:
        join(*place)
    network = (jwsbm.read_part if place else jwsbm.read)(path, directed=options.pop("directed"))
    found: dict[str, Any] = {"reading": time.perf_counter() - begun, "read": peak_bytes()}
    fit = jwsbm.fit(network, **options)
    found |= {"fitting": time.perf_counter() - begun - found["reading"], "peak": peak_bytes()}
    names = np.array(fit.names, int)
    return found | {"m": network.m, "names": names, "labels": fit.labels, "nats": fit.log_evidence}


def _in_new_processes(places: list[tuple[Any, ...]], path: Path, **options: Any) -> list[Any]:
    with ExitStack() as stack:
        spawn = multiprocessing.get_context("spawn")
        pools = [stack.enter_context(ProcessPoolExecutor(1, spawn)) for _ in places]
        pairs = zip(pools, places, strict=True)
        started = [pool.submit(_read_and_fit, path, *place, **options) for pool, place in pairs]
        found = [one.result() for one in started]
        # Hosts wait for each other on their way out, so all are told to end before any is awaited.
        for pool in pools:
            pool.shutdown(wait=False)
        return found


def files(args: argparse.Namespace) -> str:
    """Planted networks of 8 given groups, read from a file and fitted."""
    rows: list[list[object]] = []
    model = {"directed": True, "k": PLANTED["1m"].k, "weights": "normal", "degree_corrected": False}
    for millions in args.edges:
        with tempfile.TemporaryDirectory() as scratch:
            truth = _write_planted(path := Path(scratch, f"edges.{args.format}"), millions)
            (run,) = _in_new_processes([()], path, **model)
        seconds = (f"{run[part]:.1f}" for part in ("reading", "fitting"))
        memory = (f"{run[part] / 1e9:.1f}" for part in ("read", "peak"))
        agreement = f"{nmi(run['labels'], truth[run['names']]):.3f}"
        rows.append(
            [f"{run['m']:,}", *seconds, *memory, f"{run['peak'] / run['m']:.0f}", agreement]
        )
        print(*rows[-1], file=sys.stderr, flush=True)
    titles = ["Edges", "Reading, s", "Fit, s", "GB, read", "GB, in all", "Bytes an edge", "NMI"]
    return table(titles, rows)


def hosts(args: argparse.Namespace) -> str:
    """One file, fitted with nothing set by one process and by several on loopback."""
    import pandas as pd

    rows: list[list[object]] = []
    network, truth = with_hubs(100_000, 100, 0, degree=60)
    with tempfile.TemporaryDirectory() as scratch:
        columns = {name: getattr(network, name) for name in ("source", "target", "weight")}
        pd.DataFrame(columns).to_parquet(path := Path(scratch, "edges.parquet"))
        first = None
        for count in args.hosts:
            with socket.socket() as probe:
                probe.bind(("127.0.0.1", 0))
                address = f"127.0.0.1:{probe.getsockname()[1]}"
            places = [(address, count, at) for at in range(count)] if count > 1 else [()]
            runs = _in_new_processes(places, path, directed=False)
            run, first = runs[0], first or runs[0]
            memory = (f"{max(one[part] for one in runs) / 1e9:.2f}" for part in ("read", "peak"))
            found = f"{run['labels'].max() + 1}, {nmi(run['labels'], truth[run['names']]):.4f}"
            other = max((one["labels"] != first["labels"]).sum() for one in runs)
            seconds = f"{run['reading'] + run['fitting']:.0f}"
            rows.append([count, *memory, seconds, found, f"{run['nats']:,.2f}", other])
            print(f"{run['m']:,} edges:", *rows[-1], file=sys.stderr, flush=True)
    titles = ["Processes", "GB each, read", "GB each, in all", "s", "K, NMI", "Log evidence"]
    return table([*titles, "Labels unlike the first row's"], rows)


PARTS = {part.__name__: part for part in (many, files, hosts)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}")
    parser.add_argument("--edges", type=int, nargs="+", default=[1, 10], metavar="MILLIONS")
    parser.add_argument("--format", choices=["parquet", "csv"], default="parquet")
    parser.add_argument("--hosts", type=int, nargs="+", default=[1, 2, 4], metavar="N")
    arguments = parser.parse_args()
    for wanted in arguments.parts or PARTS:
        print(PARTS[wanted](arguments), flush=True)
