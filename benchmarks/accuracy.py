"""Accuracy on planted and real networks: python -m benchmarks.accuracy [PART ...] [--data DIR]."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

import jwsbm
from benchmarks.cases import PAPER_MODEL, PLANTED, REAL, Planted, planted, real, score, table
from jwsbm.analysis.compare import nmi

IMAGES = Path(__file__).parents[1] / "docs" / "images"


def calibration_error(fit: jwsbm.Fit, truth: np.ndarray) -> float:
    """Return the gap between stated probability and accuracy, averaged over ten equal bins."""
    overlap = fit.mu.T @ np.eye(truth.max() + 1)[truth]
    right = linear_sum_assignment(overlap, maximize=True)[1][fit.labels] == truth
    bins = np.minimum(10 * fit.probabilities, 9).astype(int)
    return float(np.abs(np.bincount(bins, right - fit.probabilities)).sum() / len(truth))


def spread(values: Any, digits: int = 3) -> str:
    """Return the median and the range."""
    low, middle, high = (f"{x:,.{digits}f}" for x in np.quantile(values, [0, 0.5, 1]))
    return middle if low == high else f"{middle} ({low} to {high})"


def at_true_k(args: argparse.Namespace) -> str:
    """NMI and calibration with the defaults, beside a run started from the true groups."""
    rows = []
    for name in ("easy", "sparse", "weights-only", "faint", "very-sparse", "many-groups"):
        found = []
        for seed in range(args.seeds):
            network, truth = planted(PLANTED[name], seed)
            fit = jwsbm.fit(network, PLANTED[name].k, seed=seed)
            held = jwsbm.fit(
                network, fit.k, fit.family, method=fit.method, start=truth, restarts=0, effort=0
            )
            found.append(
                (nmi(fit.labels, truth), nmi(held.labels, truth), calibration_error(fit, truth))
            )
        own, oracle, error = np.array(found).T
        rows.append(
            [name, fit.method.upper(), spread(own), f"{np.median(oracle):.3f}", spread(error)]
        )
    return table(["Case", "Method", "NMI", "From the truth", "Calibration error"], rows)


def choice_of_k(args: argparse.Namespace) -> str:
    """The K chosen with no bound."""
    rows = []
    for name in ("easy", "sparse", "many-groups", "noise"):
        chosen = [jwsbm.fit(planted(PLANTED[name], s)[0], seed=s).k for s in range(args.seeds)]
        rows.append([name, 1 if name == "noise" else PLANTED[name].k, ", ".join(map(str, chosen))])
    return table(["Case", "True K", "Chosen K"], rows)


def real_networks(args: argparse.Namespace) -> str:
    """The score of the labels, and their agreement with the recorded classes."""
    if args.data is None:
        return "Give --data for the real networks.\n"
    rows = []
    for name, case in REAL.items():
        network, classes = real(case, args.data)
        fits = [
            jwsbm.fit(network, case.k, "normal", seed=seed, **PAPER_MODEL)
            for seed in range(args.seeds)
        ]
        agreement = "–" if classes is None else spread([nmi(f.labels, classes) for f in fits], 2)
        rows.append([name, case.k, spread([score(network, f.labels) for f in fits], 1), agreement])
    return table(["Network", "K", "Score", "NMI with the classes"], rows)


def side_information(args: argparse.Namespace) -> str:
    """What attributes, known labels and ties add."""
    found: dict[str, list[float]] = {}
    for seed in range(args.seeds):
        network, truth = planted(PLANTED["faint"], seed)
        rng = np.random.default_rng([seed, 1])
        random, hidden = rng.integers(4, size=network.n), rng.random(network.n) > 0.05
        # The true group for a third of the vertices, and by chance for a quarter of the rest
        half = np.where(rng.random(network.n) < 1 / 3, truth, rng.integers(4, size=network.n))
        for title, options in {
            "nothing": {},
            "an attribute that is the group for half the vertices": {"attributes": {"a": half}},
            "a random attribute": {"attributes": {"a": random}},
            "the labels of 5% of the vertices": {"known": np.where(hidden, -1, truth)},
        }.items():
            families = {"attribute_families": "categorical"}
            fit = jwsbm.fit(network, 4, "normal", seed=seed, **families, **options)
            found.setdefault(title, []).append(nmi(fit.labels[hidden], truth[hidden]))
    rows: list[list[object]] = []
    for name in ("easy", "many-groups"):
        network, k = planted(PLANTED[name])[0], PLANTED[name].k
        tied, full = (jwsbm.fit(network, k, "normal", ties=t) for t in ("within-between", None))
        rows.append([name, f"{tied.log_evidence - full.log_evidence:,.1f}"])
    changes = [[t, spread(x), spread(np.subtract(x, found["nothing"]))] for t, x in found.items()]
    added = table(["Added to faint", "NMI", "Change, seed by seed"], changes)
    return f"{added}\n{table(['Case', 'Log Bayes factor for within-between ties'], rows)}"


def extensions(args: argparse.Namespace) -> str:
    """Planted cases that need two sides, two layers or strength correction."""
    found: dict[str, list[tuple[Any, float]]] = {}

    def record(title: str, network: jwsbm.Network, truth: np.ndarray, **options: Any) -> None:
        fit = jwsbm.fit(network, **options)
        found.setdefault(title, []).append((fit.k, nmi(fit.labels, truth)))

    for seed in range(min(args.seeds, 3)):
        rng, rows, columns = np.random.default_rng(seed), np.arange(300) % 3, np.arange(200) % 5
        counts = rng.poisson(rng.lognormal(-1, 1, (3, 5))[rows][:, columns])
        record(
            "300 × 200 counts, 3 and 5 groups",
            jwsbm.Network.from_incidence(counts),
            np.r_[rows, columns + 3],
        )

        truth, layers = np.arange(200) % 4, []
        for split in (truth % 2, truth // 2):
            same = split[:, None] == split
            present = rng.random(same.shape) < np.where(same, 0.15, 0.05)
            layers.append(jwsbm.Network.from_matrix(present * rng.normal(1.0 * same)))
        record("One of two crossed splits", layers[0], truth, weights="normal")
        record("Both, as layers", jwsbm.Network.from_layers(layers), truth, weights="normal")

        level = rng.normal(0, 2, 200)
        weights = rng.normal((truth[:, None] == truth) + level[:, None] + level)
        network = jwsbm.Network.from_matrix((rng.random(weights.shape) < 0.3) * weights)
        for title, corrected in (
            ("Levels of s.d. 2 over a shift of 1", False),
            ("With strength correction", True),
        ):
            record(title, network, truth, k=4, weights="normal", strength_corrected=corrected)
    lines = [
        [title, ", ".join(str(k) for k, _ in own), spread([x for _, x in own])]
        for title, own in found.items()
    ]
    return table(["Case", "K", "NMI"], lines)


def plane(args: argparse.Namespace) -> str:
    """NMI over edge signal and weight signal, from each kind of information and from both."""
    from matplotlib.figure import Figure

    inside, shift = np.linspace(0, 0.6, 7), np.linspace(0, 1.8, 7)
    figure = Figure(figsize=(10, 3.4), layout="constrained")
    models = {"Edges only (α = 1)": 1, "Weights only (α = 0)": 0, "Both (the default)": None}
    for axes, (title, alpha) in zip(
        figure.subplots(1, 3, sharey=True), models.items(), strict=True
    ):
        grid = np.zeros((len(shift), len(inside)))
        for row, column in np.ndindex(grid.shape):
            network, truth = planted(
                Planted(1_000, 2, 4, inside[column], shift[row]), row * 7 + column
            )
            fit = jwsbm.fit(network, 2, "normal", alpha, restarts=4, effort=0)
            grid[row, column] = nmi(fit.labels, truth)
        image = axes.pcolormesh(inside, shift, grid, vmin=0, vmax=1, cmap="viridis")
        axes.set_title(title)
    figure.axes[1].set_xlabel("Edge signal: share kept within the group")
    figure.axes[0].set_ylabel("Weight signal: shift within, in s.d.")
    figure.colorbar(image, ax=figure.axes, label="NMI")
    figure.savefig(args.images / "signal-plane.png", dpi=90)
    return "Drew signal-plane.png.\n"


PARTS: dict[str, Callable[[argparse.Namespace], str]] = {
    "planted": at_true_k,
    "k": choice_of_k,
    "real": real_networks,
    "side": side_information,
    "extensions": extensions,
    "plane": plane,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}")
    parser.add_argument("--data", type=Path, help="the folder of the real networks")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--images", type=Path, default=IMAGES)
    arguments = parser.parse_args()
    for part in arguments.parts or PARTS:
        print(PARTS[part](arguments), flush=True)
