"""Levels and draws: python -m benchmarks.depth [PART ...] [--data DIR] [--peer PYTHON].

Times are "wall / CPU" seconds, and ratios are of CPU time. graph-tool gets one thread, since its
idle ones spin.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import softmax

import jwsbm
from benchmarks.cases import PAPER_MODEL, Real, real, table
from benchmarks.speed import save_edges
from benchmarks.uneven import UNEVEN, with_hubs
from jwsbm import Network, analysis
from jwsbm.analysis import nmi
from jwsbm.analysis.compare import distances
from jwsbm.analysis.mixing import effective_size, r_hat
from jwsbm.analysis.scores import measures

_NO_PEER = "Give --peer, a Python that has graph-tool.\n"


def _peer(python: str, part: str, network: Network, **settings: Any) -> dict[str, Any] | None:
    with tempfile.TemporaryDirectory() as scratch:
        save_edges(network, folder := Path(scratch))
        files = folder / "edges.npz", folder / "out.npz"
        worker = Path(__file__).with_name("depth_peer.py")
        command = [python, worker, part, *files, json.dumps(settings)]
        alone = os.environ | {"OMP_NUM_THREADS": "1"}
        done = subprocess.run(command, env=alone, capture_output=True, text=True, timeout=3600)
        if "No module named 'graph_tool'" in done.stderr:
            return None
        if done.returncode:
            raise RuntimeError(done.stderr)
        return dict(np.load(files[1]))


def _timed(call: Callable[[], Any]) -> tuple[Any, np.ndarray]:
    wall, cpu = time.perf_counter(), time.process_time()
    return call(), np.array([time.perf_counter() - wall, time.process_time() - cpu])


def _seconds(times: np.ndarray) -> str:
    return " / ".join(f"{seconds:.1f}" for seconds in times)


def _counts(levels: Any) -> str:
    return ", ".join(map(str, dict.fromkeys(k for z in levels if (k := len(set(z))) > 1))) or "1"


def _edges_alone(network: Network) -> Network:
    return Network.from_edges(network.source, network.target, None, network.n, network.directed)


def _shown(rows: list[list[object]], *row: object) -> None:
    rows.append(list(row))
    print(*row, file=sys.stderr, flush=True)


def levels(args: argparse.Namespace) -> str:
    """The best NMI of any level with each planted level of nested-64, beside graph-tool's."""
    rows: list[list[object]] = []
    for seed in range(args.seeds):
        network, truth = UNEVEN["nested-64"](seed)
        if (other := _peer(args.peer, "levels", network, seed=seed)) is None:
            return _NO_PEER
        found = [("graph-tool", other["labels"], other["seconds"])]
        runs = {"jwsbm": network, "jwsbm, edges alone": _edges_alone(network)}
        for name, own in runs.items():
            fit = partial(jwsbm.fit, own, nested=True)
            first, cold = _timed(fit)
            if own is network and not seed:
                found.append((f"{name}, first call", first.hierarchy, cold))
            again, warm = _timed(fit)
            found.append((name, again.hierarchy, warm))
        for name, labels, times in found:
            best = (max(nmi(level, truth // size) for level in labels) for size in (1, 4, 16))
            agreement = ", ".join(f"{value:.3f}" for value in best)
            ratio = f"{other['seconds'][1] / times[1]:.1f}×"
            _shown(rows, seed, name, _counts(labels), agreement, _seconds(times), ratio)
    return table(["Seed", "Tool", "Levels", "NMI with 64, 16, 4", "Seconds", "Speed-up"], rows)


def _teams() -> tuple[Network, np.ndarray]:
    """The example of docs/hierarchy.md: 3 departments of 4 teams of 6."""
    rng, team = np.random.default_rng(0), np.arange(72) // 6
    closeness = 1 * (team[:, None] == team) + (team[:, None] // 4 == team // 4)
    ends = np.nonzero(np.triu(rng.random((72, 72)) < np.array([0.1, 0.5, 0.9])[closeness], 1))
    return Network.from_edges(*ends, rng.lognormal(1.5 * closeness, 0.5)[ends], 72, False), team


def flat(args: argparse.Namespace) -> str:
    """The nested fit beside the flat one, both without a tenth of the pairs."""
    rows: list[list[object]] = []
    cases = {name: UNEVEN[name](0) for name in ("hubs-20", "roles-50", "ring-100", "nested-64")}
    cases["teams"] = _teams()
    for name in ("football", "primary_school", "drosophila_left", "email_eu_core") * bool(
        args.data
    ):
        cases[name] = real(Real(name, None, name[0] in "de", False), args.data)
    for name, (network, truth) in cases.items():
        split = analysis.hold_out(network, 0.1)
        fits = [jwsbm.fit(split.training, nested=nested) for nested in (False, True)]
        scores = [{own[1:3]: own.value for own in measures(fit, split)} for fit in fits]
        gain = f"{fits[1].log_evidence - fits[0].log_evidence:,.0f}"
        agreement = " → ".join(f"{nmi(fit.labels, truth):.3f}" for fit in fits)
        auc = " → ".join(f"{own[None, 'auc']:.3f}" for own in scores)
        _shown(rows, name, _counts(fits[1].hierarchy), gain, agreement, auc)
    return table(["Network", "Levels", "Evidence gained", "NMI", "Held-out AUC"], rows)


def coarsen(args: argparse.Namespace) -> str:
    """Two groups from the default fit of the political blogs, against their two leanings."""
    rows: list[list[object]] = []
    network, truth = real(Real("polblogs_lcc", None, False, False), args.data)
    for seed in range(args.seeds):
        fit = jwsbm.fit(network, seed=seed)
        _shown(rows, seed, fit.k, f"{nmi(fit.coarsen(2), truth):.3f}")
    return table(["Seed", "K", "NMI of coarsen(2)"], rows)


def exact(args: argparse.Namespace) -> str:
    """The largest errors of 10,000 draws on 7 vertices, against all 877 partitions."""
    rows: list[list[object]] = []
    rng, every = np.random.default_rng(0), [[0]]
    for _ in range(6):
        every = [[*row, group] for row in every for group in range(max(row) + 2)]
    own = np.array(every)
    shift = 2.5 * (np.arange(7) % 3 == np.arange(7)[:, None] % 3)
    matrix = rng.normal(shift) * (rng.random((7, 7)) < 0.7)
    np.fill_diagonal(matrix, 0)
    upper, ages = np.triu(matrix), {"attributes": {"age": rng.normal(size=7)}, "alpha": 0.6}
    for name, network, options in (
        ("Undirected, fixed priors", upper + upper.T, PAPER_MODEL),
        ("Directed, learned priors", matrix, {"degree_corrected": False}),
        ("Symmetric ties", matrix, {"ties": "symmetric", "degree_corrected": False}),
        ("An attribute, α, equal sizes", matrix, PAPER_MODEL | ages | {"group_sizes": "equal"}),
    ):
        fit = partial(jwsbm.fit, network, weights="normal", **options)
        chance = softmax([fit(known=labels).log_evidence for labels in own])
        found = analysis.posterior(fit(), 10_000, chains=16)
        by_k = np.bincount(found.k, None, 8) / 10_000 - np.bincount(own.max(1) + 1, chance, 8)
        pairs = analysis.coassignment(found) - np.tensordot(
            chance, own[..., None] == own[:, None], 1
        )
        _shown(rows, name, f"{abs(by_k).max():.3f}", f"{abs(pairs).max():.3f}")
    return table(["Model", "In the distribution of K", "In a pair's probability"], rows)


def draws(args: argparse.Namespace) -> str:
    """Effective draws a CPU second, with the warm-up. Each tool has its own model's posterior."""
    rows: list[list[object]] = []
    cases = {"les_miserables": jwsbm.datasets.load("les_miserables")}
    if args.data:
        cases["football"] = real(Real("football", None, False, False), args.data)[0]
    for name, weighted in (cases | {"hubs-8, 1,000": with_hubs(1_000, 8, 0)[0]}).items():
        fit = jwsbm.fit(network := _edges_alone(weighted))
        length = 250 if network.n < 500 else 100
        settings = {"corrected": fit.degree_corrected, "chains": 4, "length": length, "thin": 10}
        if (other := _peer(args.peer, "draws", network, seed=0, **settings)) is None:
            return _NO_PEER
        _, compiling = _timed(partial(analysis.posterior, fit, 160, doublings=0))
        own, times = _timed(partial(analysis.posterior, fit, 4 * length))
        theirs = other["labels"]
        traces = other["scores"], theirs.max(1) + 1.0, distances(other["start"], theirs)
        traces = [trace.reshape(4, length) for trace in traces]
        for tool, k, sizes, r_hats, seconds in (
            ("jwsbm", own.k, own.effective_size.values(), own.r_hat.values(), times),
            (
                "graph-tool",
                traces[1],
                map(effective_size, traces),
                map(r_hat, traces),
                other["seconds"],
            ),
        ):
            rates = [f"{size / seconds[1]:.1f}" for size in sizes]
            rates[1] = rates[1] if k.std() else "–"
            first = _seconds(compiling) if tool == "jwsbm" else "–"
            spread = f"{k.mean():.1f} ± {k.std():.1f}"
            _shown(rows, name, tool, spread, *rates, f"{max(r_hats):.2f}", _seconds(seconds), first)
    titles = ["K", "Evidence", "K", "Distance", "Worst R-hat", "Seconds", "First call"]
    return table(["Network", "Tool", *titles], rows)


def agreeing(args: argparse.Namespace) -> str:
    """The worst R-hat and the fewest effective draws with nothing set, on each of some seeds."""
    rows: list[list[object]] = []
    cases = {"les_miserables": jwsbm.datasets.load("les_miserables")}
    for name in ("football", "primary_school") * bool(args.data):
        cases[name] = real(Real(name, None, False, False), args.data)[0]
    for name, network in cases.items():
        fit = jwsbm.fit(network)
        runs = [_timed(partial(analysis.posterior, fit, seed=seed)) for seed in range(args.seeds)]
        figures = (
            [f"{max(found.r_hat.values()):.3f}" for found, _ in runs],
            [f"{min(found.effective_size.values()):.0f}" for found, _ in runs],
            [f"{times[1]:.0f}" for _, times in runs],
        )
        _shown(rows, name, *map(", ".join, figures))
    return table(["Network", "Worst R-hat", "Fewest effective draws", "CPU seconds"], rows)


PARTS = {part.__name__: part for part in (levels, flat, coarsen, exact, draws, agreeing)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}")
    parser.add_argument("--data", type=Path, help="the folder of the real networks")
    parser.add_argument("--peer", default=sys.executable, help="a Python that has graph-tool")
    parser.add_argument("--seeds", type=int, default=3)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for wanted in arguments.parts or [
        part for part in PARTS if arguments.data or part != "coarsen"
    ]:
        print(PARTS[wanted](arguments), flush=True)
