"""The engine's speed: python -m benchmarks.engine [PART ...] [--data DIR] [--peer PYTHON].

Part `before` also takes --before, a checkout of an earlier commit.
"""

import argparse
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np

import jwsbm
from benchmarks.cases import PLANTED, planted, table
from benchmarks.speed import save_edges, timed
from benchmarks.uneven import UNEVEN, with_hubs
from jwsbm import _programs, core
from jwsbm.analysis import nmi

REAL = ["brain_fc.matrix", "drosophila_left", "primary_school", "email_eu_core"]


def _twice(work: Callable[[], Any]) -> tuple[Any, float, float]:
    """Return what some work gives, and the seconds that it takes at first and again."""
    seconds = []
    for _ in range(2):
        begun = time.perf_counter()
        result = jax.block_until_ready(work())
        seconds.append(time.perf_counter() - begun)
    return result, seconds[0], seconds[1]


def batch(args: argparse.Namespace) -> str:
    """`core.search` on 16 padded networks in one vmap, beside a loop over `fit`."""
    networks, truths = zip(*(with_hubs(400, 8, seed) for seed in range(16)), strict=True)
    most = max(network.m for network in networks)
    columns = [(one.source, one.target, one.weight, np.ones(one.m, bool)) for one in networks]
    arrays = [
        np.stack([np.pad(values, (0, most - len(values))) for values in column])
        for column in zip(*columns, strict=True)
    ]
    model: Any = {"directed": False, "family": "lognormal", "degree_corrected": True}

    def search(source: Any, target: Any, weight: Any, mask: Any, key: Any) -> Any:
        problem = core.from_edges(source, target, weight, n=400, edge_mask=mask, **model)
        return core.search(problem, key).labels

    def row(name: str, work: Callable[[], Any], truths: Any) -> list[object]:
        found, *seconds = _twice(work)
        pairs = [(np.asarray(labels), truth) for labels, truth in zip(found, truths, strict=True)]
        right = sum(len(set(labels)) == len(set(truth)) for labels, truth in pairs)
        agreement = np.mean([nmi(*pair) for pair in pairs])
        return [
            name,
            f"{right} of {len(pairs)}",
            f"{agreement:.3f}",
            *(f"{s:.1f}" for s in seconds),
        ]

    keys, (many, truth) = jax.random.split(jax.random.key(0), 16), UNEVEN["hubs-100"](0)
    problem = core.from_edges(many.source, many.target, many.weight, n=many.n, **model)
    alone = jax.jit(lambda problem: core.search(problem, keys[0], 128).labels[None])
    rows = [
        row(
            "16 networks, `core.search`", partial(jax.jit(jax.vmap(search)), *arrays, keys), truths
        ),
        row("16 networks, `fit`", lambda: [jwsbm.fit(one).labels for one in networks], truths),
        row("hubs-100, `core.search`", partial(alone, problem), [truth]),
    ]
    return table(["Case", "K is right", "Mean NMI", "First call, s", "Warm, s"], rows)


@contextmanager
def _compiled_time() -> Iterator[list[float]]:
    """Collect the seconds of each call of a kept program, and wait for its results."""
    seconds, call = [], _programs.Kept.__call__

    def watched(program: Any, *arguments: Any) -> Any:
        begun = time.perf_counter()
        result = jax.block_until_ready(call(program, *arguments))
        seconds.append(time.perf_counter() - begun)
        return result

    _programs.Kept.__call__ = watched  # type: ignore[method-assign]
    try:
        yield seconds
    finally:
        _programs.Kept.__call__ = call  # type: ignore[method-assign]


def peer(args: argparse.Namespace) -> str:
    """Fits with nothing set, beside graph-tool's nested fit of the same weights."""
    rows = []
    for name in [*REAL, "airport"]:
        network = jwsbm.read(args.data / f"{name}.csv")
        with tempfile.TemporaryDirectory() as scratch:
            save_edges(network, folder := Path(scratch))
            ours = timed(sys.executable, "jwsbm-defaults", folder, 0, 6)
            theirs = timed(args.peer, "graph-tool-weighted", folder, 0, args.repeats)
            if ours is None or theirs is None:
                return "Give --peer, a Python that has graph-tool.\n"
            jax.config.update("jax_compilation_cache_dir", str(folder / "compiled"))
            jwsbm.fit(network)
        with _compiled_time() as inside:
            begun = time.perf_counter()
            jwsbm.fit(network)
            outside = 1 - sum(inside) / (time.perf_counter() - begun)
        cold, warm = ours["seconds"][0], np.median(ours["seconds"][1:])
        slow = np.median(theirs["seconds"])
        ratios = f"{slow / cold:.1f}× / {slow / warm:.1f}×"
        rows.append([name, f"{cold:.1f}", f"{warm:.2f}", f"{outside:.0%}", f"{slow:.1f}", ratios])
        print(*rows[-1], file=sys.stderr, flush=True)
    titles = [
        "Cold, s",
        "Warm, s",
        "Outside compiled code",
        "graph-tool, s",
        "Speed-up, cold / warm",
    ]
    return table(["Network", *titles], rows)


def before(args: argparse.Namespace) -> str:
    """A new process's time and peak memory, over those of an earlier commit, run in turn."""
    cases: dict[str, Callable[[], tuple[Any, str, int]]] = {
        "hubs-8": lambda: (UNEVEN["hubs-8"](0)[0], "jwsbm-defaults", 0),
        "small": lambda: (with_hubs(400, 8, 0)[0], "jwsbm-defaults", 0),
        "hubs-300": lambda: (with_hubs(100_000, 300, 0)[0], "jwsbm-defaults", 0),
        "10m": lambda: (planted(PLANTED["10m"])[0], "jwsbm", 8),
    }
    rows = []
    for name in args.cases or cases:
        network, tool, k = (
            cases[name]()
            if name in cases
            else (jwsbm.read(args.data / f"{name}.csv"), "jwsbm-defaults", 0)
        )
        figures = []
        for checkout in (args.before, None) * args.repeats:
            with tempfile.TemporaryDirectory() as scratch:
                save_edges(network, Path(scratch))
                found: Any = timed(sys.executable, tool, Path(scratch), k, 1, checkout)
            figures.append([found["seconds"][0], found["peak"] / 1e9])
        old, new = np.median(np.reshape(figures, (-1, 2, 2)), 0)
        rows.append(
            [name, *(f"{a:.2f} / {b:.2f} = {a / b:.2f}" for a, b in zip(new, old, strict=True))]
        )
        print(*rows[-1], file=sys.stderr, flush=True)
    return table(["Case", "Seconds, now / before", "GB, now / before"], rows)


PARTS: dict[str, Callable[[argparse.Namespace], str]] = {
    part.__name__: part for part in (batch, peer, before)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}")
    parser.add_argument("--data", type=Path, help="the folder of the real networks")
    parser.add_argument("--peer", default=sys.executable, help="a Python that has graph-tool")
    parser.add_argument("--before", type=Path, help="a checkout of an earlier commit")
    parser.add_argument("--cases", nargs="+", help="for `before`: its own, or files in --data")
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", jwsbm.InputWarning)
    for wanted in arguments.parts or ["batch"]:
        print(PARTS[wanted](arguments), flush=True)
