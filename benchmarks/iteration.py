"""The cost of one iteration and of small fits: python -m benchmarks.iteration [PART ...].

It uses whatever device JAX finds, so it is also the benchmark for a GPU or a TPU.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np
from scipy import sparse

import jwsbm
from benchmarks.accuracy import IMAGES
from benchmarks.cases import PLANTED, Planted, planted, table
from jwsbm import core
from jwsbm._compiling import compiled
from jwsbm.inference.compiled import advance


def in_turns(*work: Callable[[], Any], repeats: int = 5) -> np.ndarray:
    """Return each function's median time, after one run that is not counted."""
    seconds = np.zeros((repeats + 1, len(work)))
    for repeat, at in np.ndindex(seconds.shape):
        begun = time.perf_counter()
        jax.block_until_ready(work[at]())
        seconds[repeat, at] = time.perf_counter() - begun
    return np.median(seconds[1:], 0)


def arguments_for(problem: core.Problem, k: int, lanes: int, iterations: int) -> tuple[Any, ...]:
    """Return what `advance` needs for exactly this many iterations from random starts."""
    mu = np.random.default_rng(0).dirichlet(np.ones(k), (lanes, problem.model.n)).astype("f")
    return (
        problem,
        mu,
        np.zeros((lanes, k), np.int32),
        tuple(np.stack([terms.prior] * lanes) for terms in problem.model.terms),
        None,
        np.int32(iterations),
        np.float32(-np.inf),
    )


def edge_pass(_: argparse.Namespace) -> str:
    """One VB iteration on a million edges, against SciPy doing the edge pass alone."""
    network, _ = planted(PLANTED["1m"])
    x, ends = network.weight.astype("f"), (network.source, network.target)
    shape, arguments = (network.n,) * 2, arguments_for(core.from_network(network), 8, 1, 10)
    matrices = [sparse.csr_array((x**p, e), shape) for p in range(3) for e in (ends, ends[::-1])]
    mu = arguments[1][0]
    own, limit = in_turns(
        lambda: compiled(advance)(*arguments), lambda: [(m @ mu).shape for m in matrices * 10]
    )
    return (
        f"An iteration: {own * 100:.0f} ms; SciPy's six products: {limit * 100:.0f} ms; "
        f"{own / limit:.2f}×."
    )


def lanes(_: argparse.Namespace) -> str:
    """Sixteen runs as lanes, against the same in turn."""
    problem = core.from_network(planted(PLANTED["easy"])[0])
    many, one = (arguments_for(problem, 4, count, 20) for count in (16, 1))
    run = compiled(advance)
    together, apart = in_turns(lambda: run(*many), lambda: [run(*one) for _ in range(16)])
    return f"16 lanes: {together:.2f} s; in turn: {apart:.2f} s; {apart / together:.1f}× faster."


def compilations(_: argparse.Namespace) -> str:
    """How many functions a first and a second fit compile."""
    events: list[str] = []
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, *_, **__: events.append(event)
    )
    counts = []
    for name in ("easy", "easy", "sparse", "sparse"):
        events.clear()
        jwsbm.fit(planted(PLANTED[name]._replace(n=2_000))[0], 4, "normal")
        counts.append(sum(event.endswith("jaxpr_to_mlir_module_duration") for event in events))
    return "Compilations by VB: {} then {}; with BP: {} then {}.".format(*counts)


def command(args: argparse.Namespace) -> str:
    """The whole command on a small file, against a process that only starts JAX."""
    if args.data is None:
        return "Give --data for the command line."
    bare = "import jax, numpy; jax.jit(lambda x: x.sum())(numpy.ones(3)).block_until_ready()"
    with tempfile.TemporaryDirectory() as scratch:
        fit = ["-m", "jwsbm", "fit", str(args.data / "nfl2009.csv"), "--out", scratch]
        environment = os.environ | {"JWSBM_CACHE": scratch}

        def process(words: list[str]) -> Callable[[], int]:
            call = [sys.executable, *words]
            return lambda: (
                subprocess.run(call, env=environment, capture_output=True, check=True).returncode
            )

        whole, plain, floor = in_turns(*map(process, (fit, [*fit, "--no-report"], ["-c", bare])))
    return (
        f"jwsbm fit nfl2009.csv: {whole:.2f} s ({whole / floor:.1f}×); with --no-report "
        f"{plain:.2f} s "
        f"({plain / floor:.1f}×); JAX alone {floor:.2f} s."
    )


def scaling(args: argparse.Namespace) -> str:
    """Time and memory of an iteration over two decades of m, n and K."""
    from matplotlib.figure import Figure

    sweeps = {
        "m": [Planted(10_000, 4, degree, 0.5, 1) for degree in (1, 10, 100)],
        "n": [Planted(n, 4, 10, 0.5, 1) for n in (1_000, 10_000, 100_000)],
        "K": [Planted(2_000, k, 10, 0.5, 1) for k in (2, 8, 40, 200)],
    }
    figure, rows = Figure(figsize=(10, 5.2), layout="constrained"), []
    for column, (name, cases) in zip(figure.subplots(2, 3).T, sweeps.items(), strict=True):
        networks = [planted(case)[0] for case in cases]
        sizes = np.array(
            [(one.m, one.n, case.k) for one, case in zip(networks, cases, strict=True)]
        )
        x, law = sizes[:, "mnK".index(name)], (sizes[:, 0] + sizes[:, 1]) * sizes[:, 2] ** 2.0
        for method in ("vb", "bp"):
            costs = np.array(
                [_cost(one, method, k) for one, k in zip(networks, sizes[:, 2], strict=True)]
            )
            for axes, y in zip(column, costs.T, strict=True):
                axes.loglog(x, y, "o-", label=method.upper())
            rows.append(
                [
                    name,
                    method.upper(),
                    *(f"{np.polyfit(np.log(x), np.log(y), 1)[0]:.2f}" for y in costs.T),
                ]
            )
        column[0].loglog(x, law * costs[-1, 0] / law[-1], "k:", label="(n + m) K²")
        column[1].set_xlabel(
            {"m": "m, at n = 10,000", "n": "n, at m = 10 n", "K": "K, at m = 20,000"}[name]
        )
    figure.axes[0].set_ylabel("Seconds an iteration")
    figure.axes[3].set_ylabel("MB on the device")
    figure.axes[0].legend(frameon=False)
    figure.savefig(args.images / "scaling.png", dpi=90)
    return table(["Against", "Method", "Exponent of time", "Exponent of memory"], rows)


def _cost(network: jwsbm.Network, method: str, k: int) -> tuple[float, float]:
    iterations = 2 if method == "bp" and network.m * k * k > 1e7 else 10
    arguments = arguments_for(core.from_network(network, method=method), k, 1, iterations)
    run = compiled(advance).lower(*arguments).compile()  # type: ignore[attr-defined]
    memory = run.memory_analysis()
    used = memory.argument_size_in_bytes + memory.output_size_in_bytes + memory.temp_size_in_bytes
    return in_turns(lambda: run(*arguments), repeats=1 if iterations == 2 else 3)[
        0
    ] / iterations, used / 1e6


PARTS = {f.__name__: f for f in (compilations, edge_pass, lanes, command, scaling)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}")
    parser.add_argument("--data", type=Path, help="the folder of the real networks")
    parser.add_argument("--images", type=Path, default=IMAGES)
    options = parser.parse_args()
    print(jax.devices())
    with jax.enable_x64(jax.default_backend() != "tpu"):
        for part in options.parts or PARTS:
            print(PARTS[part](options), flush=True)
