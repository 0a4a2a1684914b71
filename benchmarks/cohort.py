"""Measure the power, the false findings, the accuracy and the cost of a cohort's tests.

    python benchmarks/cohort.py errors [--cohorts 500] [--groups average|layers|planted]
    python benchmarks/cohort.py agreement
    python benchmarks/cohort.py scale [--subjects 125 250 500 1000] [--regions 400]

`--generator FILE` takes the cohorts from that file's function `cohort`, in place of the one here.
`agreement` needs statsmodels.
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import jwsbm
from jwsbm import analysis

GROUPS_AT_SCALE = 8


def cohort(
    seed: int = 0, effect: float = 0.06, subjects: int = 40, n: int = 60, k: int = 4
) -> tuple[np.ndarray, np.ndarray]:
    """Return signed matrices and their groups. Odd subjects gain `effect` in bundle (0, 1)."""
    rng, truth, stack = np.random.default_rng(seed), np.arange(n) % k, np.zeros((subjects, n, n))
    i, j = np.triu_indices(n, 1)
    r, s = np.sort([truth[i], truth[j]], 0)
    for at, matrix in enumerate(stack):
        bundles = rng.normal(np.where(np.eye(k), 0.5, 0.1), 0.04)
        bundles[0, 1] += effect * (at % 2)
        matrix[i, j] = matrix[j, i] = rng.normal(bundles[r, s], 0.15)
    return stack, truth


def table(subjects: int, seed: int) -> pd.DataFrame:
    """Return the subjects. The odd ones are patients, and older by one standard deviation."""
    patient, rng = np.arange(subjects) % 2, np.random.default_rng([seed, 1])
    return pd.DataFrame(
        {
            "group": np.array(["control", "patient"])[patient],
            "age": rng.normal(40 + 10 * patient, 10),
            "site": np.array(list("abc"))[np.arange(subjects) % 3],
        }
    )


def fitted(stack: np.ndarray, groups: str | jwsbm.Fit) -> tuple[jwsbm.Fit, jwsbm.Network]:
    """Return groups from the "average" as the command does, from the "layers", or as given."""
    network = jwsbm.Network.from_matrix(stack)
    if groups == "average":
        return jwsbm.fit(network.average(), weights="normal"), network
    return jwsbm.fit(network) if isinstance(groups, str) else groups, network


def trial(draw: Callable[..., Any], seed: int, groups: Any) -> Iterator[tuple[str, bool]]:
    """Yield each case's outcome in one cohort."""
    subjects, rng = table(40, seed), np.random.default_rng([seed, 2])

    def found(fit: jwsbm.Fit, network: jwsbm.Network, *adjust: str) -> pd.DataFrame:
        tests = analysis.cohort(fit, subjects, "group", adjust, network=network, seed=seed)
        return tests[tests.p_adjusted <= 0.05]

    stack, truth = draw(seed, 0.06)
    fit, network = fitted(stack, groups)
    planted = {np.bincount(fit.labels[truth == group]).argmax() for group in (0, 1)}
    hits = [{x.source_group, x.target_group} == planted for x in found(fit, network).itertuples()]
    yield "effect 0.06: the planted groups are recovered", analysis.nmi(fit.labels, truth) > 0.999
    yield "effect 0.06: the planted bundle is found", any(hits)
    yield "effect 0.06: another is found", not all(hits)

    stack, _ = draw(seed, 0.0)
    fit, network = fitted(stack, groups)
    yield "no effect: any finding", len(found(fit, network)) > 0
    outliers = analysis.subject_fits(fit, network=network).outlier
    yield "no effect: any outlier", outliers.any()

    strong = stack * rng.lognormal(0, 0.5, (len(stack), 1, 1))
    yield "no effect, strengths differ: any finding", len(found(*fitted(strong, groups))) > 0

    slopes = rng.normal(0, 0.004, (4, 4))
    slopes = (np.triu(slopes) + np.triu(slopes, 1).T)[truth][:, truth] * (1 - np.eye(len(truth)))
    fit, network = fitted(stack + (subjects.age.to_numpy() - 45)[:, None, None] * slopes, groups)
    yield "age drives the weights, adjusted: any finding", len(found(fit, network, "age")) > 0
    yield "age drives the weights, not adjusted: any finding", len(found(fit, network)) > 0


def errors(args: argparse.Namespace) -> None:
    """Print the share of cohorts with each outcome."""
    outcomes, groups = defaultdict(list), args.groups
    if groups == "planted":
        stack, truth = args.draw()
        groups = jwsbm.fit(stack[0], weights="normal", known=truth)
    for seed in range(args.cohorts):
        for case, outcome in trial(args.draw, seed, groups):
            outcomes[case].append(outcome)
        print(f"{seed + 1} cohorts", end="\r", file=sys.stderr)
    for case, own in outcomes.items():
        share = np.mean(own)
        print(f"{case:52}{share:7.1%} ± {np.sqrt(share * (1 - share) / len(own)):.1%}")


def agreement(args: argparse.Namespace) -> None:
    """Print the largest differences from statsmodels, on bundle means taken here."""
    from statsmodels.formula.api import ols

    (stack, _), subjects = args.draw(), table(40, 0)
    fit, network = fitted(stack, "average")
    for test, term in (("group", "group[T.patient]"), ("age", "age")):
        adjust, gaps = [name for name in subjects if name != test], []
        for row in analysis.cohort(fit, subjects, test, adjust, network=network).itertuples():
            cells = np.outer(fit.labels == row.source_group, fit.labels == row.target_group)
            y = stack[:, cells & ~np.eye(len(cells), dtype=bool)].mean(1)
            model = ols("y ~ group + age + site", subjects.assign(y=y)).fit()
            theirs = [model.params[term], *model.conf_int().loc[term], model.pvalues[term]]
            gaps.append(np.abs(np.divide([row.effect, row.low, row.high, row.p], theirs) - 1))
        print(f"{test}: largest relative difference in effect, low, high, p:", np.max(gaps, 0))


@contextmanager
def timed(times: dict[str, Any], name: str) -> Iterator[None]:
    """Record the processor and the elapsed time of a block."""
    start = time.process_time(), time.perf_counter()
    yield
    times[name] = f"{time.process_time() - start[0]:.1f} ({time.perf_counter() - start[1]:.1f})"


def worker(args: argparse.Namespace) -> None:
    """Run one route on the files that `scale` wrote, and print its times and peak memory."""
    from jwsbm.cli import main

    times: dict[str, Any] = {}
    folder = Path(args.folder)
    stack, subjects = folder / "stack.npy", folder / "subjects.csv"
    if args.plain:
        matrices = np.load(stack)
        with timed(times, "jwsbm.fit"):
            fit, network = fitted(matrices, "average")
        asked = fit, pd.read_csv(subjects), "group", ["age"]
        with timed(times, "analysis.cohort"):
            analysis.cohort(*asked, network=network)
        with timed(times, "cohort_vertices"):
            analysis.cohort_vertices(*asked, network=network)
        times["NMI"] = round(analysis.nmi(fit.labels, np.load(folder / "truth.npy")), 3)
    else:
        words = [stack, subjects, "--test", "group", "--adjust", "age", "--out", folder / "out"]
        with timed(times, "jwsbm cohort"):
            assert main(["cohort", *map(str, words), "--quiet"]) == 0
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    times["GB in Python" if args.plain else "GB of the command"] = round(peak, 2)
    print(json.dumps(times))


def write(args: argparse.Namespace) -> None:
    """Write one cohort, as 64-bit matrices."""
    folder, (subjects,) = Path(args.folder), args.subjects
    stack, truth = args.draw(subjects=subjects, n=args.regions, k=GROUPS_AT_SCALE)
    np.save(folder / "stack.npy", stack)
    np.save(folder / "truth.npy", truth)
    table(subjects, 0).to_csv(folder / "subjects.csv", index=False)


def scale(args: argparse.Namespace) -> None:
    """Print CPU (and elapsed) seconds and peak memory. Each run is a new process."""
    rows: dict[int, dict[str, Any]] = defaultdict(dict)
    for subjects in args.subjects:
        with tempfile.TemporaryDirectory() as folder:
            # A child's peak starts at its parent's size, so this process never holds the data.
            shared = ["--folder", folder, "--subjects", str(subjects), f"--regions={args.regions}"]
            shared += [f"--generator={args.generator}"] * bool(args.generator)
            for words in (["write"], ["worker", "--plain"], ["worker"]):
                command = [sys.executable, __file__, *words, *shared]
                done = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True)
                rows[subjects] |= json.loads(done.stdout or "{}")
    print(pd.DataFrame(rows).T.rename_axis("subjects").to_string())


def main() -> None:
    """Run one part."""
    parts = {part.__name__: part for part in (errors, agreement, scale, write, worker)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", choices=parts, metavar="errors|agreement|scale")
    parser.add_argument("--cohorts", type=int, default=500)
    parser.add_argument("--groups", choices=("average", "layers", "planted"), default="average")
    parser.add_argument("--plain", action="store_true", help=argparse.SUPPRESS)
    parser.add_argument("--subjects", type=int, nargs="+", default=[125, 250, 500, 1000])
    parser.add_argument("--regions", type=int, default=400)
    parser.add_argument("--folder", help=argparse.SUPPRESS)
    parser.add_argument("--generator", metavar="FILE", type=Path)
    args = parser.parse_args()
    args.draw = cohort
    if args.generator:
        sys.path.append(str(args.generator.parent))
        args.draw = import_module(args.generator.stem).cohort
    parts[args.part](args)


if __name__ == "__main__":
    main()
