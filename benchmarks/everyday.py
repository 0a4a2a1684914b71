"""Data with habits: python -m benchmarks.everyday [PART ...] [--data DIR] [--cases FILE]."""

import argparse
import multiprocessing
import runpy
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import jwsbm
from benchmarks.accuracy import spread
from benchmarks.cases import PLANTED, planted, table
from benchmarks.habits import HABITS, Drawn, correlations, nominations
from benchmarks.uneven import UNEVEN
from jwsbm import Network
from jwsbm.analysis import hold_out, nmi
from jwsbm.analysis.scores import log_scores
from jwsbm.families import candidates

HELD_OUT = "usairports_2010", "email_eu_core", "forum", "senate108_cosponsor", "primary_school"


def _model(fit: jwsbm.Fit) -> str:
    parts = {"degrees": fit.degree_corrected, "strengths": fit.strength_corrected}
    parts |= {"returned": fit.reciprocal, fit.family or "no weights": True}
    return ", ".join(name for name, used in reversed(parts.items()) if used)


def _shown(row: list[object]) -> list[object]:
    print(*row, sep=" | ", file=sys.stderr, flush=True)
    return row


def _of_file(path: Path) -> dict[str, Callable[[int], Drawn]]:
    """Return a script's `CASES`, whose matrices have NaN for a non-edge if they have any NaN."""

    def network_of(matrix: np.ndarray, truth: np.ndarray) -> Drawn:
        if not np.isnan(matrix).any():
            return Network.from_matrix(matrix), truth
        ends = np.nonzero(np.triu(~np.isnan(matrix), 1))
        return Network.from_edges(*ends, matrix[ends], len(matrix), False), truth

    cases = runpy.run_path(str(path))["CASES"]
    return {name: lambda seed, f=draw: network_of(*f(seed=seed)) for name, draw in cases.items()}


def groups(args: argparse.Namespace) -> str:
    """K and NMI with nothing set. A fit is right at one group, or within 1 of K at NMI 0.9."""
    rows, right = [], 0
    for name, draw in (_of_file(args.cases) if args.cases else HABITS).items():
        networks, truths = zip(*map(draw, range(args.seeds)), strict=True)
        fits = [jwsbm.fit(network, seed=seed) for seed, network in enumerate(networks)]
        k, found = len(set(truths[0])), np.array([fit.k for fit in fits])
        agreement = np.array([nmi(one.labels, z) for one, z in zip(fits, truths, strict=True)])
        right += ((found == 1) if k == 1 else (abs(found - k) <= 1) & (agreement >= 0.9)).sum()
        models = "; ".join(dict.fromkeys(map(_model, fits)))
        rows.append(_shown([name, k, spread(found, 0), spread(agreement, 2), models]))
    total = f"\n{right} of {len(rows) * args.seeds} fits are right.\n"
    return table(["Network", "True K", "K", "NMI", "Model"], rows) + total


def held_out(args: argparse.Namespace) -> str:
    """The log score of a fifth of the pairs, with and without what is chosen for such habits."""
    rows = []
    for name in HELD_OUT:
        split = hold_out(jwsbm.read(args.data / f"{name}.csv"))
        x, without = split.training.weight, {"strength_corrected": False, "reciprocal": False}
        named = "auto" if x is None else [one for one in candidates(x) if not one.free]
        old, new = jwsbm.fit(split.training, None, named, **without), jwsbm.fit(split.training)
        before, after = log_scores(old, split), log_scores(new, split)
        possible = np.isfinite(before + after)
        gain, edges = (after - before)[possible], split.held_out[0].is_edge.sum()
        scores = [f"{own[possible].sum() / edges:.3f}" for own in (before, after)]
        change = f"{gain.sum() / edges:+.3f} ± {gain.std() * len(gain) ** 0.5 / edges:.3f}"
        rows.append(_shown([name, old.k, new.k, *scores, change, _model(new)]))
    titles = ["K without", "K", "Score without", "Score", "Change", "Model"]
    return table(["Network", *titles], rows)


def _seconds(network: Network, options: list[dict[str, Any]], runs: int = 3) -> np.ndarray:
    """Return the median warm time of each fit, having run them in turn."""
    times = np.zeros((runs + 1, len(options)))
    for run, at in np.ndindex(times.shape):
        begun = time.perf_counter()
        jwsbm.fit(network, **options[at])
        times[run, at] = time.perf_counter() - begun
    return np.median(times[1:], 0)


def cost(args: argparse.Namespace) -> str:
    """The warm time of a default fit, and of one that is told the model that it chose."""
    networks = {name: HABITS[name](0)[0] for name in ("sparse-flows-3", "trade-3", "t5-3")}
    networks |= {"nominations": nominations(0)[0], "correlations": correlations(0)[0]}
    networks |= {"easy": planted(PLANTED["easy"])[0], "hubs-20": UNEVEN["hubs-20"](0)[0]}
    for name in HELD_OUT[1:] if args.data else ():
        networks[name] = jwsbm.read(args.data / f"{name}.csv")
    rows = []
    for name, network in networks.items():
        fit = jwsbm.fit(network)
        told = {key: getattr(fit, key) for key in ("degree_corrected", "strength_corrected")}
        told |= {"reciprocal": fit.reciprocal, "weights": fit.family or "auto"}
        default, given = _seconds(network, [{}, told])
        times = f"{default:.2f}", f"{given:.2f}", f"{default / given:.2f}"
        rows.append(_shown([name, _model(fit), *times]))
    return table(["Network", "Model", "Default, s", "Told, s", "Ratio"], rows)


def _in_a_new_process(n: int, weights: str) -> list[object]:
    network, truth = correlations(0, n=n, k=12, samples=600)
    times = []
    for _ in range(2):
        begun, fit = time.perf_counter(), jwsbm.fit(network, weights=weights)
        times.append(f"{time.perf_counter() - begun:.1f}")
    # `getrusage` would count the memory that the parent had when it started this process.
    peak = int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1e6
    return [n, fit.family, fit.k, f"{nmi(fit.labels, truth):.2f}", *times, f"{peak:.1f}"]


def matrices(args: argparse.Namespace) -> str:
    """Time and memory on the correlations of 12 systems."""
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        cases = (400, "auto"), (400, "normal"), (4000, "auto")
        rows = [_shown(pool.apply(_in_a_new_process, case)) for case in cases]
    return table(["Series", "Weights", "K", "NMI", "First, s", "Warm, s", "Peak, GB"], rows)


PARTS: dict[str, Callable[[argparse.Namespace], str]] = {
    part.__name__: part for part in (groups, held_out, cost, matrices)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}")
    parser.add_argument("--data", type=Path, help="the folder of the real networks")
    parser.add_argument("--cases", type=Path, help="a script whose CASES to fit in `groups`")
    parser.add_argument("--seeds", type=int, default=5)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", jwsbm.InputWarning)
    for wanted in arguments.parts or (PARTS if arguments.data else ("groups", "cost", "matrices")):
        print(PARTS[wanted](arguments), flush=True)
