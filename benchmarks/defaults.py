"""Fits with nothing set: python -m benchmarks.defaults [PART ...] [--data DIR] [--peer PYTHON]."""

import argparse
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import jwsbm
from benchmarks.accuracy import spread
from benchmarks.cases import REAL, Real, real, table
from benchmarks.speed import save_edges, timed
from benchmarks.uneven import UNEVEN, ring
from jwsbm.analysis import nmi
from jwsbm.report import write_results

LABELLED = {
    "football": Real("football", None, False, False),
    "email_eu_core": Real("email_eu_core", None, True, False),
    "polblogs_lcc, k=2": Real("polblogs_lcc", 2, False, False),
    "gc2022_hl_1k": Real("gc2022_hl_1k", None, True, False),
    "gc2022_lh_5k": Real("gc2022_lh_5k", None, True, False),
    "gc2022_hh_5k": Real("gc2022_hh_5k", None, True, False),
    "gc2017_20k": Real("gc2017_20k", None, True, False),
}


def _row(name: str, fits: list[jwsbm.Fit], truths: list[Any]) -> list[object]:
    corrected = sum(fit.degree_corrected for fit in fits)
    agreement = spread([nmi(fit.labels, truth) for fit, truth in zip(fits, truths, strict=True)])
    row = [name, len(set(truths[0])), spread([fit.k for fit in fits], 0), agreement]
    print(*row, file=sys.stderr, flush=True)
    return [*row, f"{corrected} of {len(fits)}"]


_TITLES = ["Network", "True K", "K", "NMI", "Degree-corrected"]


def planted(args: argparse.Namespace) -> str:
    """K and NMI, on a new network for each seed."""
    rows = []
    for name, draw in UNEVEN.items():
        networks, truths = zip(*map(draw, range(args.seeds)), strict=True)
        rows.append(_row(name, [jwsbm.fit(network) for network in networks], list(truths)))
    return table(_TITLES, rows)


def labelled(args: argparse.Namespace) -> str:
    """K and NMI with the recorded classes, over seeds of the search."""
    rows = []
    for name, case in LABELLED.items():
        network, classes = real(case, args.data)
        fits = [jwsbm.fit(network, case.k, seed=seed) for seed in range(args.seeds)]
        rows.append(_row(name, fits, [classes] * len(fits)))
    return table(_TITLES, rows)


def large(args: argparse.Namespace) -> str:
    """Networks with hundreds of groups, and the time to write their results."""
    rows = []
    networks = {
        n: jwsbm.read(args.data / f"{n}.csv") for n in ("larva_winding2023", "condmat_1999")
    }
    for name, network in (networks | {"ring-1000": ring(1_000, 8, 0)[0]}).items():
        with tempfile.TemporaryDirectory() as folder:
            begun, fit, fitted = time.perf_counter(), jwsbm.fit(network), time.perf_counter()
            paths = write_results(fit, folder)
            seconds = f"{fitted - begun:.0f}", f"{time.perf_counter() - fitted:.1f}"
            size = sum(path.stat().st_size for path in paths) / 1e6
        rows.append([name, fit.k, fit.family, fit.stopped, *seconds, f"{size:.1f}"])
        print(*rows[-1], file=sys.stderr, flush=True)
    return table(["Network", "K", "Family", "Stopped", "Fit, s", "Writing, s", "MB written"], rows)


def connectomes(args: argparse.Namespace) -> str:
    """The evidence of the default search, beside a long one's and that of graph-tool's groups."""
    rows = []
    for name in ("brain", "drosophila"):
        network = real(REAL[name], args.data)[0]
        fits = [jwsbm.fit(network, weights="normal", seed=seed) for seed in range(args.seeds)]
        long = jwsbm.fit(network, weights="normal", effort=5, seed=args.seeds)
        with tempfile.TemporaryDirectory() as scratch:
            save_edges(network, Path(scratch))
            peer = timed(args.peer, "graph-tool", Path(scratch), 0, args.seeds)
        theirs = [
            max(jwsbm.fit(network, weights="normal", **given).log_evidence for given in ways)
            for labels in ([] if peer is None else peer["labels"])
            for ways in [({"known": labels}, {"start": labels, "restarts": 0, "effort": 0})]
        ]
        evidence = spread([fit.log_evidence for fit in fits], 1)
        others = f"{long.log_evidence:,.1f}", f"{max(theirs):,.1f}" if theirs else "–"
        rows.append([name, spread([fit.k for fit in fits], 0), evidence, *others])
    return table(["Network", "K", "Log evidence", "At effort 5", "graph-tool's groups"], rows)


def peer(args: argparse.Namespace) -> str:
    """Seconds and NMI beside graph-tool's nested fit, each in a process of its own."""
    rows = []
    for name in args.cases:
        network, truth = UNEVEN[name](0) if name in UNEVEN else real(LABELLED[name], args.data)
        with tempfile.TemporaryDirectory() as scratch:
            save_edges(network, Path(scratch))
            own = timed(sys.executable, "jwsbm-defaults", Path(scratch), 0, 4)
            other = timed(args.peer, "graph-tool-nested", Path(scratch), 0, 1)
        if own is None or other is None:
            return "Give --peer, a Python that has graph-tool.\n"
        (cold, *warm), slow = own["seconds"], other["seconds"][0]
        found = [
            f"{len(set(labels))}, {nmi(labels, truth):.3f}"
            for labels in (own["labels"][0], other["labels"][0])
        ]
        ratios = f"{slow / cold:.1f}× / {slow / np.median(warm):.0f}×"
        seconds = f"{cold:.1f}", f"{np.median(warm):.1f}", f"{slow:.1f}"
        rows.append([name, *seconds[:2], found[0], seconds[2], found[1], ratios])
        print(*rows[-1], file=sys.stderr, flush=True)
    titles = ["Cold, s", "Warm, s", "K, NMI", "graph-tool, s", "K, NMI", "Speed-up, cold / warm"]
    return table(["Network", *titles], rows)


PARTS: dict[str, Callable[[argparse.Namespace], str]] = {
    part.__name__: part for part in (planted, labelled, large, connectomes, peer)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}")
    parser.add_argument("--data", type=Path, help="the folder of the real networks")
    parser.add_argument("--peer", default=sys.executable, help="a Python that has graph-tool")
    parser.add_argument("--cases", nargs="+", default=["hubs-100", "nested-64", "roles-50"])
    parser.add_argument("--seeds", type=int, default=5)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", jwsbm.InputWarning)
    for wanted in arguments.parts or (PARTS if arguments.data else ("planted", "peer")):
        print(PARTS[wanted](arguments), flush=True)
