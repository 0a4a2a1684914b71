"""jwsbm beside its peers: python -m benchmarks.speed [CASE ...] [--data DIR].

Each tool runs in a process of its own, in turn, on the same cores. Every time comes with the score
or the NMI that it bought.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.accuracy import IMAGES
from benchmarks.cases import PLANTED, REAL, planted, real, score, table
from jwsbm import Network
from jwsbm.analysis.compare import nmi

CASES = ["brain", "drosophila", "school", "airport", "forum", "easy", "1m", "10m"]
PEERS = {"1m": "leiden", "10m": None}  # otherwise graph-tool


def save_edges(network: Network, folder: Path) -> None:
    """Write a network for the worker."""
    parts = ("n", "source", "target", "weight", "directed")
    np.savez(folder / "edges.npz", **{part: getattr(network, part) for part in parts})


def timed(
    python: str, tool: str, folder: Path, k: int, repeats: int, checkout: Path | None = None
) -> dict[str, Any] | None:
    """Run the worker, with any `checkout` of jwsbm. None means that the tool is not installed."""
    worker = Path(__file__).with_name("worker.py")
    environment = os.environ | {
        "JAX_COMPILATION_CACHE_DIR": str(folder / "compiled"),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }
    environment |= {"PYTHONPATH": str(checkout)} if checkout else {}
    command = [python, worker, tool, folder / "edges.npz", k, repeats, folder / "out.npz"]
    done = subprocess.run(list(map(str, command)), env=environment, capture_output=True, text=True)
    if "ModuleNotFoundError" in done.stderr:
        return None
    if done.returncode:
        raise RuntimeError(done.stderr)
    return dict(np.load(folder / "out.npz"))


def compare(name: str, args: argparse.Namespace) -> dict[str, Any]:
    """Return one case's figures."""
    case = PLANTED.get(name) or REAL[name]
    network, truth = planted(PLANTED[name]) if name in PLANTED else real(REAL[name], args.data)

    def quality(runs: np.ndarray) -> str:
        agreement = "" if truth is None else f"NMI {np.median([nmi(z, truth) for z in runs]):.3f}"
        if name in PLANTED:
            return agreement
        return f"{np.median([score(network, z) for z in runs]):,.0f} {agreement}".strip()

    with tempfile.TemporaryDirectory() as scratch:
        folder, peer = Path(scratch), PEERS.get(name, "graph-tool")
        save_edges(network, folder)
        python = args.peer if peer == "graph-tool" else sys.executable
        cold = timed(sys.executable, "jwsbm", folder, case.k, 1)
        # The peers compile nothing, and the slow ones run once.
        other = peer and timed(
            python, peer, folder, case.k, 1 if name in ("easy", "forum") else args.repeats
        )
        again = timed(
            sys.executable, "jwsbm", folder, case.k, 2 if name == "10m" else 1 + args.repeats
        )
        chosen = timed(sys.executable, "jwsbm-normal", folder, case.k, 2)
        quick = name in REAL and timed(
            sys.executable, "jwsbm-effortless", folder, case.k, 1 + args.repeats
        )
    assert cold and again and chosen
    figures = {"name": name, "cold": cold["seconds"][0], "cached": again["seconds"][0]}
    figures |= {"warm": np.median(again["seconds"][1:]), "peak": cold["peak"]}
    figures["defaults"] = chosen["seconds"][1]
    figures["quality"] = quality(again["labels"][1:])
    if quick:
        figures["effortless"] = np.median(quick["seconds"][1:]), quality(quick["labels"][1:])
    if other:
        figures |= {
            "peer": peer,
            "peer time": np.median(other["seconds"]),
            "peer peak": other["peak"],
        }
        figures["peer quality"] = quality(other["labels"])
    return figures


def row(figures: dict[str, Any]) -> list[object]:
    """Return a line of the table."""
    own = [
        figures["name"],
        *(f"{figures[key]:.1f}" for key in ("cold", "cached")),
        *(f"{figures[key]:.2f}" for key in ("warm", "defaults")),
    ]
    own += [f"{figures['peak'] / 1e9:.2f}", figures["quality"]]
    if "peer" not in figures:
        return own + ["–"] * 5
    time = figures["peer time"]
    ratios = f"{time / figures['cold']:.1f}× / {time / figures['warm']:.1f}×"
    return [
        *own,
        figures["peer"],
        f"{time:.1f}",
        f"{figures['peer peak'] / 1e9:.2f}",
        figures["peer quality"],
        ratios,
    ]


def effortless_row(figures: dict[str, Any]) -> list[object]:
    """Return a line of the table for `effort=0`."""
    seconds, quality = figures["effortless"]
    ratio = f"{figures['peer time'] / seconds:.1f}×" if "peer" in figures else "–"
    return [figures["name"], f"{seconds:.2f}", quality, ratio]


def draw(results: list[dict[str, Any]], path: Path) -> None:
    """Plot the times."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8.5, 3.4), layout="constrained")
    axes, names = figure.subplots(), [figures["name"] for figures in results]
    for key, label, style in (
        ("warm", "jwsbm, warm", "o"),
        ("cached", "jwsbm, cached", "s"),
        ("cold", "jwsbm, cold", "^"),
        ("peer time", "graph-tool; Leiden on 1m", "kx"),
    ):
        axes.plot([figures.get(key, np.nan) for figures in results], names, style, label=label)
    axes.set(xscale="log", xlabel="Seconds for a whole fit")
    axes.invert_yaxis()
    axes.grid(axis="y", color="0.9")
    figure.legend(loc="outside upper center", ncols=4, frameon=False)
    figure.savefig(path, dpi=90)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"of {', '.join(CASES)}")
    parser.add_argument("--data", type=Path, help="the folder of the real networks")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--peer", default=sys.executable, help="a Python that has graph-tool")
    parser.add_argument("--images", type=Path, default=IMAGES)
    arguments = parser.parse_args()
    wanted = [name for name in arguments.cases or CASES if arguments.data or name in PLANTED]
    measured = []
    for case_name in wanted:
        measured.append(compare(case_name, arguments))
        print(*row(measured[-1]), sep=" | ", file=sys.stderr, flush=True)
    titles = [
        "Case",
        "Cold, s",
        "Cached, s",
        "Warm, s",
        "Default model, s",
        "GB",
        "Result",
        "Peer",
        "s",
        "GB",
        "Result",
    ]
    print(table([*titles, "Speed-up, cold / warm"], list(map(row, measured))))
    rows = [effortless_row(figures) for figures in measured if "effortless" in figures]
    print(table(["Case", "Warm at effort 0, s", "Result", "Speed-up"], rows))
    draw(measured, arguments.images / "speed.png")
