"""The paper's four figures."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import jwsbm
from benchmarks.cases import PAPER_MODEL
from benchmarks.paper.settings import Settings, print_table
from jwsbm import Network, datasets
from jwsbm.analysis import nmi

_R, _S = np.indices((4, 4))
STRUCTURES = {
    "Assortative": _R == _S,
    "Disassortative": _R != _S,
    "Core–periphery": (_R == 0) | (_S == 0) | (_R == _S),
    "Ordered": abs(_R - _S) <= 1,
}


def structures(settings: Settings) -> None:
    """Figure 1: four patterns of edges, shuffled and then found again with K left open."""
    figure = Figure((9, 4.9), layout="constrained")
    axes, rows, trials = figure.subplots(2, 4), [], settings.trials(10)
    for (title, pattern), (above, below) in zip(STRUCTURES.items(), axes.T, strict=True):
        fits, scores = [], []
        for seed in range(trials):
            drawn = jwsbm.sample(sizes=[25] * 4, density=np.where(pattern, 0.7, 0.05), seed=seed)
            new = np.random.default_rng(seed).permutation(drawn.n)
            network = Network.from_edges(new[drawn.source], new[drawn.target], None, drawn.n, False)
            fits.append(jwsbm.fit(network, effort=settings.effort(1), **PAPER_MODEL))
            planted = fits[-1].labels[new]
            scores.append(nmi(drawn.labels, planted))
        # The last fit's groups are shown in the order of the planted groups that they match.
        place = np.bincount(planted, drawn.labels) / np.maximum(np.bincount(planted), 1)
        _matrix(above, network, np.zeros(network.n), f"{title}: as given", cmap="Greys")
        _matrix(below, network, place[fits[-1].labels], "by fitted group", cmap="Greys")
        rows.append([title, f"{sum(f.k == 4 for f in fits)} of {trials}", f"{np.mean(scores):.3f}"])
    print_table(["Structure", "K = 4 chosen", "NMI"], rows)
    settings.save(figure, "structures")


def threshold(settings: Settings) -> None:
    """Figure 2: the weight is the smaller of the ends' groups, which no threshold can show."""
    group = np.arange(1.0, 5)
    planted = {"mean": np.minimum.outer(group, group), "sd": 0.1}
    cuts, trials = np.arange(0.5, 4.6, 0.5 if settings.quick else 0.125), settings.trials(100)
    weighted, cut_scores, effort = (
        np.zeros(trials),
        np.zeros((trials, len(cuts))),
        settings.effort(0),
    )
    for seed in range(trials):
        network = jwsbm.sample(sizes=[10] * 4, weights="normal", parameters=planted, seed=seed)
        fit = jwsbm.fit(network, 4, "normal", effort=effort, **PAPER_MODEL)
        weighted[seed], known = nmi(network.labels, fit.labels), {}
        for at, cut in enumerate(cuts):
            kept = network.weight >= cut
            if (edges := int(kept.sum())) not in known:
                ends = network.source[kept], network.target[kept]
                binary = Network.from_edges(*ends, None, network.n, False)
                labels = (
                    jwsbm.fit(binary, 4, effort=effort, **PAPER_MODEL).labels
                    if edges
                    else [0] * network.n
                )
                known[edges] = nmi(network.labels, labels)
            cut_scores[seed, at] = known[edges]
    means = cut_scores.mean(0)
    figure = Figure((8, 3.2), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=[1, 1.5])
    figure.colorbar(_matrix(left, network, network.labels, "Weights", cmap="Blues"), shrink=0.8)
    right.plot(cuts, means, "o-", markersize=3, label="thresholded")
    right.axhline(weighted.mean(), color="C1", label="weighted")
    right.set(xlabel="threshold", ylabel="NMI with the planted groups", ylim=(-0.03, 1.05))
    right.legend(loc="lower center", frameon=False)
    rows = [
        ["Weighted", f"{weighted.mean():.3f}", f"{weighted.max():.3f}"],
        [
            f"Best threshold ({cuts[means.argmax()]:g})",
            f"{means.max():.3f}",
            f"{cut_scores.max():.3f}",
        ],
    ]
    print_table([f"{trials} trials", "Mean NMI", "Highest NMI"], rows)
    settings.save(figure, "threshold")


def choice_of_k(settings: Settings) -> None:
    """Figure 3: evidence and NMI against K, for eight groups of ten under growing noise."""
    variances = (0.15, 2) if settings.quick else (0.15, 1, 2, 4)
    ks, trials = np.array([7, 8, 9] if settings.quick else range(1, 15)), settings.trials(20)
    figure, rows = Figure((9, 3.4), layout="constrained"), []
    axes = figure.subplots(1, 2)
    for variance in variances:
        planted = {"mean": 1 - 2 * np.eye(8), "sd": variance**0.5}
        found = np.zeros((2, trials, len(ks)))
        for seed in range(trials):
            network = jwsbm.sample(
                sizes=[10] * 8, weights="normal", parameters=planted, directed=True, seed=seed
            )
            for at, k in enumerate(ks.tolist()):
                fit = jwsbm.fit(network, k, "normal", effort=settings.effort(0), **PAPER_MODEL)
                found[:, seed, at] = fit.log_evidence, nmi(network.labels, fit.labels)
        best = found[0].argmax(1)
        scores = found[1, np.arange(trials), best]
        rows.append([variance, f"{(ks[best] == 8).sum()} of {trials}", f"{scores.mean():.3f}"])
        found[0] -= found[0].max(1, keepdims=True)
        for axis, values in zip(axes, found, strict=True):
            error = values.std(0) / np.sqrt(max(trials - 1, 1))
            axis.errorbar(ks, values.mean(0), error, marker=".", label=f"σ² = {variance}")
    axes[0].set_yscale("symlog", linthresh=10)
    axes[0].set(xlabel="K", ylabel="log evidence, less the best", xticks=ks, ylim=(None, 2))
    axes[1].set(xlabel="K", ylabel="NMI with the planted groups", xticks=ks)
    axes[1].legend(frameon=False)
    print_table(["σ²", "Evidence highest at K = 8", "NMI at the chosen K"], rows)
    settings.save(figure, "choice-of-k")


def nfl(settings: Settings) -> None:
    """Figure 4: who plays whom shows the schedule, and the margins show skill."""
    network, division = datasets.load("nfl2009"), datasets.labels("nfl2009")
    divisions = np.array([division[name] for name in network.names])
    margin = np.bincount(network.source, network.weight) / np.bincount(network.source)
    figure, rows = Figure((9.5, 4.6), layout="constrained"), []
    for axis, alpha in zip(figure.subplots(1, 2), (1, 0), strict=True):
        fit = jwsbm.fit(network, 4, "normal", alpha, effort=settings.effort(1), **PAPER_MODEL)
        skill = np.bincount(fit.labels, margin) / np.maximum(np.bincount(fit.labels), 1)
        title = f"α = {alpha}: {'edges' if alpha else 'weights'} only"
        order = fit.labels if alpha else -skill[fit.labels]
        image = _matrix(axis, network, order, title, cmap="RdBu_r", vmin=-40, vmax=40)
        names = [network.names[i] for i in np.argsort(order, kind="stable")]
        axis.set_yticks(range(network.n), names, fontsize=7)
        axis.set_facecolor("0.75")
        for group in sorted(set(fit.labels), key=lambda group: -skill[group]):
            own = fit.labels == group
            whole = [name for name in np.unique(divisions) if own[divisions == name].all()]
            teams = " ".join(fit.groups[group])
            rows.append([alpha, teams, ", ".join(whole) or "None", f"{skill[group]:+.1f}"])
    figure.colorbar(image, label="the row's margin; grey did not play", shrink=0.8)
    print_table(["α", "Group", "Whole divisions", "Mean margin"], rows)
    settings.save(figure, "nfl")


def _matrix(axis: Axes, network: Network, groups: np.ndarray, title: str, **style: Any) -> Any:
    """Draw the adjacency matrix sorted by `groups`, with lines between them."""
    weighted = network.weight is not None
    matrix = np.full((network.n, network.n), np.nan if weighted else 0)
    for ends in [(network.source, network.target), (network.target, network.source)][
        : 2 - network.directed
    ]:
        matrix[ends] = network.weight if weighted else 1
    order = np.argsort(groups, kind="stable")
    for edge in np.flatnonzero(np.diff(groups[order])) + 0.5:
        for line in (axis.axhline, axis.axvline):
            line(edge, color="black" if weighted else "C3", linewidth=0.8)
    axis.set(xticks=[], yticks=[])
    axis.set_title(title, fontsize=10)
    return axis.imshow(matrix[np.ix_(order, order)], interpolation="nearest", **style)
