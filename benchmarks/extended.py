"""Overlap, space and time: python -m benchmarks.extended [PART ...] [--data DIR] [--seeds N]."""

import argparse
import multiprocessing
import pickle
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import jwsbm
from benchmarks import structured
from benchmarks.cases import table
from benchmarks.uneven import UNEVEN
from benchmarks.worker import peak_bytes
from jwsbm import Network, analysis
from jwsbm.analysis import nmi
from jwsbm.analysis.scores import measures


def _spread(values: Any, digits: int = 3) -> str:
    low, middle, high = (f"{x:.{digits}f}" for x in np.quantile(values, [0, 0.5, 1]))
    return middle if low == high else f"{middle} ({low} to {high})"


def overlap(args: argparse.Namespace) -> str:
    """Shares of 0.2 or more against the planted cover, and the purity where nothing overlaps."""
    found: dict[tuple[str, str], list[tuple[float, ...]]] = {}
    for seed in range(args.seeds):
        hubs, labels = UNEVEN["hubs-8"](seed)
        cases = {
            "30% in two groups": structured.overlapping(seed),
            "No overlap": structured.overlapping(seed, both=0),
            "No overlap, hubs-8": (hubs, labels[:, None] == np.arange(8)),
        }
        for name, (network, truth) in cases.items():
            for mixed in (True, False)[: 1 + (truth.sum(1).max() > 1)]:
                fit = jwsbm.fit(network, mixed=mixed, seed=seed)
                shares = fit.shares if mixed else np.eye(fit.k)[fit.labels]
                figures = fit.k, structured.cover_nmi(truth, shares >= 0.2), shares.max(1).mean()
                found.setdefault((name, "mixed" if mixed else "plain"), []).append(figures)
    rows = [[*key, *map(_spread, np.transpose(own), (0, 3, 3))] for key, own in found.items()]
    return table(["Network", "Fit", "K", "Overlapping NMI", "Mean largest share"], rows)


def space(args: argparse.Namespace) -> str:
    """The groups with and without positions, and the slopes' intervals over ten times the seeds."""
    found: dict[str, list[tuple[float, float]]] = {"With positions": [], "Without": []}
    effects = []
    for seed in range(10 * args.seeds):
        network, truth, points = structured.spatial(seed)
        fits = {"With positions": jwsbm.fit(network, positions=points, seed=seed)}
        effects.append(fits["With positions"].effects())
        if seed < args.seeds:
            fits["Without"] = jwsbm.fit(network, seed=seed)
        for name, fit in fits.items():
            found[name].append((fit.k, nmi(fit.labels, truth)))
    groups = [
        [name, len(own), *map(_spread, np.transpose(own), (0, 3))] for name, own in found.items()
    ]
    slopes, planted = [], {"existence": structured.ON_EDGES, "weight": structured.ON_WEIGHTS}
    for term, own in pd.concat(effects).groupby("term"):
        covered = ((own.low < planted[term]) & (planted[term] < own.high)).mean()
        figures = own.estimate.mean(), own.estimate.std(), (own.high - own.low).mean() / 3.92
        slopes.append([term, planted[term], *(f"{x:.3f}" for x in figures), f"{covered:.0%}"])
    titles = ["Term", "Planted", "Mean", "S.d. over seeds", "Stated s.d.", "Covered"]
    return table(["Fit", "Seeds", "K", "NMI"], groups) + "\n" + table(titles, slopes)


def times(args: argparse.Namespace) -> str:
    """The NMI over all times at once. Times fitted alone are each matched to the truth first."""
    found: dict[str, list[float]] = {}
    for seed in range(args.seeds):
        network, truth = structured.drifting(seed)
        fit, alone = jwsbm.fit(network, dynamic=True, seed=seed), []
        for layer, now in zip(network.layers, truth, strict=True):
            own = jwsbm.fit(replace(network, layers=(layer,)), seed=seed).labels
            alone.append(pd.crosstab(own, now).idxmax(axis=1)[own].to_numpy())
        labels = {
            "dynamic=True": fit.labels_by_time,
            "Each time alone": np.array(alone),
            "One partition for all": np.tile(jwsbm.fit(network, seed=seed).labels, len(truth)),
        }
        figures = {f"NMI, {name}": nmi(own.ravel(), truth.ravel()) for name, own in labels.items()}
        for name, value in (figures | {"K": fit.k, "Probability of staying": fit.stay}).items():
            found.setdefault(name, []).append(value)
    rows = [[name, _spread(own, 3 * (name != "K"))] for name, own in found.items()]
    return table(["Figure", "Median and range"], rows)


def real(args: argparse.Namespace) -> str:
    """Predictions for a tenth of the pairs, held out in every layer."""
    brain = jwsbm.read(args.data / "hagmann998.csv", False)
    regions = pd.read_csv(args.data / "hagmann998.labels.csv", dtype={"vertex": str})
    xyz = regions.set_index("vertex").loc[brain.names, ["x", "y", "z"]]
    fibres, lengths = (
        jwsbm.read(args.data / "hagmann998.lengths.csv", False),
        np.full((brain.n,) * 2, np.nan),
    )
    number = brain.index(fibres.names)
    lengths[number[fibres.source], number[fibres.target]] = fibres.weight
    contacts = args.data / "primary_school_temporal.csv"
    cases: dict[str, tuple[Network, list[dict[str, Any]]]] = {
        "hagmann998": (
            brain,
            [{"positions": xyz}, {"positions": xyz, "covariates": {"length": lengths}}],
        ),
        "primary_school_temporal": (jwsbm.read(contacts, False, window="1h"), [{"dynamic": True}]),
        "email_eu_core": (
            jwsbm.read(args.data / "email_eu_core.csv", unweighted=True),
            [{"mixed": True}],
        ),
        "les_miserables": (jwsbm.datasets.load("les_miserables"), [{"mixed": True}]),
    }
    rows: list[list[object]] = []
    for name, (network, variants) in cases.items():
        splits = [analysis.hold_out(network, 0.1, seed) for seed in range(args.splits)]
        for options in ({}, *variants):
            fits = [jwsbm.fit(split.training, **options) for split in splits]
            each = (own for pair in zip(fits, splits, strict=True) for own in measures(*pair))
            frame = pd.DataFrame(each).assign(weight=lambda own: own.weight.notna())
            mean = frame.groupby(["weight", "measure"]).value.mean()
            keys = (False, "auc"), (False, "log_score"), (True, "log_score")
            figures = [f"{mean[key]:.4f}" if key in mean else "–" for key in keys]
            rows.append(
                [name, ", ".join(options) or "–", _spread([f.k for f in fits], 0), *figures]
            )
    return table(["Network", "Option", "K", "AUC", "Log score, pair", "Log score, weight"], rows)


def _measured(packed: bytes) -> tuple[float, float, float, int]:
    """Fit twice in this new process. Return both times, the peak in GB and K."""
    warnings.simplefilter("ignore")
    (network, options), seconds = pickle.loads(packed), []
    for _ in range(2):
        begun = time.perf_counter()
        k = jwsbm.fit(network, **options).k
        seconds.append(time.perf_counter() - begun)
    return seconds[0], seconds[1], peak_bytes() / 1e9, k


def cost(args: argparse.Namespace) -> str:
    """Each option beside the plain fit, and at ten and a hundred times the vertices."""
    rows: list[list[object]] = []
    for name in ("mixed", "positions", "dynamic"):
        for scale in (1, 10, 100)[: args.sizes]:
            if name == "positions":
                network, _, points = structured.spatial(0, 1_000 * scale)
            elif name == "mixed":
                network = structured.overlapping(0, 1_000 * scale)[0]
            else:
                network = structured.drifting(0, 500 * scale)[0]
            cells = []
            for options in ({name: points if name == "positions" else True}, {})[
                : 1 + (scale < 10)
            ]:
                with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
                    found = process.submit(_measured, pickle.dumps((network, options))).result()
                cells.append("{:.1f} / {:.1f} s, {:.2f} GB, K = {}".format(*found))
            rows.append([name, f"{network.m:,}", *cells, "–"][:4])
    return table(["Option", "Edges", "Cold / warm, with it", "Without it"], rows)


PARTS = {part.__name__: part for part in (overlap, space, times, real, cost)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}")
    parser.add_argument("--data", type=Path, help="the folder of the real networks")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--splits", type=int, default=3, help="of each real network")
    parser.add_argument("--sizes", type=int, default=2, help="1, 2 or 3 powers of ten, for cost")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for wanted in arguments.parts or [part for part in PARTS if arguments.data or part != "real"]:
        print(PARTS[wanted](arguments), flush=True)
