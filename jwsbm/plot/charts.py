"""The evidence against K, and the weights against their fitted distributions."""

import math

import numpy as np

from jwsbm._results.fit import FitData
from jwsbm.errors import InputError
from jwsbm.plot.scales import BLUE, ORANGE, heavy_tailed, legend, log_ticks, number, span, ticks
from jwsbm.plot.scene import (
    FAINT,
    INK,
    WHITE,
    Axis,
    Dots,
    Label,
    Lines,
    Mark,
    Panel,
    Scene,
    Shapes,
    length,
    short,
)
from jwsbm.plot.view import View

_BARS, _MOST_PANELS, _BAR_COLOUR = 20, 24, "#a9cbe6"


def evidence(fit: FitData) -> Scene:
    """Return the log evidence at each K that was tried, and a closer look about the best."""
    gains = {k: nats - fit.log_evidence for k, nats in fit.evidence_by_k.items()}
    gains |= {k: -factor for k, factor in fit.log_bayes_factors.items()} | {fit.k: 0.0}
    curves = []
    for side, own in enumerate(np.atleast_1d(fit.k)):
        best: dict[int, float] = {}
        for k, gain in gains.items():
            at = int(np.atleast_1d(k)[side])
            best[at] = max(gain, best.get(at, -np.inf))
        curves.append((np.array(sorted(best.items())), int(own)))
    whole = [(points + np.array([0, fit.log_evidence]), own) for points, own in curves]
    near = [(points[np.abs(points[:, 0] - own) <= 2], own) for points, own in curves]
    panels = [_curves(whole, 78, fit.log_evidence, "log evidence (nats)")]
    if 0 < np.ptp(np.vstack([p for p, _ in near])[:, 1]) < np.ptp(list(gains.values())) / 3:
        panels.append(_curves(near, 392, 0.0, "relative to this fit (nats)"))
    width = 22 + 314 * len(panels)
    sides = [(BLUE, "first side"), (ORANGE, "second side")] * fit.network.bipartite
    panels.append(legend(78, 238, [*sides, (None, f"Ring: this fit, K = {fit.k}")]))
    return Scene(max(width, 380), 258, "Evidence against the number of groups", panels)


def _curves(curves: list[tuple[np.ndarray, int]], left: float, level: float, label: str) -> Panel:
    points = np.vstack([points for points, _ in curves])
    (first, low), (last, high) = points.min(0), points.max(0)
    pad, margin = max(0.07 * (high - low), 0.5), max(0.04 * (last - first), 0.5)
    marks: list[Mark] = [Lines([[(first - margin, level), (last + margin, level)]], FAINT, 0.8)]
    for (own, chosen), colour in zip(curves, (BLUE, ORANGE), strict=False):
        marks += [Dots([(chosen, level)], 5.5, WHITE, colour), Lines([own], colour, 1.3)]
        marks.append(Dots(list(own), 2.4, colour))
    x = Axis(first - margin, last + margin, ticks(first, last, 10, True), "number of groups, K")
    y = Axis(low - pad, high + pad, ticks(low - pad, high + pad), label)
    return Panel((left, 34, 240, 165), x, y, marks, "open")


def weights(view: View) -> Scene:
    """Return the histogram of each of the largest bundles, under its posterior predictive."""
    fit, weight = view.fit, view.weight
    if weight is None or view.values is None:
        raise InputError("There are no weights to plot. Plot the bundles, which show the density.")
    seen, k = ~np.isnan(view.values), len(fit.sizes)
    x, source, target = view.values[seen], view.data.source[seen], view.data.target[seen]
    r, s = fit.labels[source], fit.labels[target]
    bundle = r * k + s if fit.network.directed else np.minimum(r, s) * k + np.maximum(r, s)
    counts = np.bincount(bundle, minlength=k * k)
    filled = int(np.count_nonzero(counts))
    shown = np.sort(np.argsort(-counts, kind="stable")[: min(filled, _MOST_PANELS)])
    cuts, places, axis = _bins(view, x)
    columns = 6 if len(shown) > 16 else 3 if len(shown) == 3 else math.ceil(len(shown) ** 0.5)
    step = min(612 / columns, 230)
    height, panels = 0.5 * step, []
    while len(axis.ticks) > 2 and len(axis.ticks) * (axis.room() + 4) > step - 14:
        axis = axis._replace(ticks=axis.ticks[len(axis.ticks) % 4 == 3 :: 2])
    for at, own in enumerate(shown):
        edges = np.flatnonzero(bundle == own)
        observed = np.histogram(x[edges], cuts)[0] / len(edges)
        fitted = _fitted(view, own, cuts, source[edges], target[edges])
        top = 1.08 * max(observed.max(), fitted.max(), 1e-9)
        steps = np.repeat(places, 2)[1:-1]
        outline = np.c_[np.repeat(places, 2), np.r_[0, np.repeat(observed, 2), 0]]
        link = "→" if fit.network.directed else "–"
        title = f"{own // k} {link} {own % k}  ({len(edges):,})"
        marks: list[Mark] = [
            Shapes([outline], _BAR_COLOUR),
            Lines([np.c_[steps, np.repeat(fitted, 2)]], INK, 0.9),
            Label(places[0], top * (1 + 5 / height), title, "left", 8),
        ]
        box = 20 + step * (at % columns), 44 + (height + 38) * (at // columns), step - 16, height
        panels.append(Panel(box, axis, Axis(0, top), marks, "open"))
    bottom = 34 + (height + 38) * math.ceil(len(shown) / columns)
    remark = f"The {len(shown)} largest of {filled:,} bundles. " * (filled > len(shown))
    remark += "In brackets: the number of edges."
    entries = [
        (_BAR_COLOUR, "observed"),
        (INK, f"fitted {short(weight.family, 40)}"),
        (None, remark),
    ]
    panels.append(legend(20, bottom, entries))
    title = f"Distribution of {view.name} by bundle{view.where}"
    width = max(24 + step * columns, 30 + panels[-1].box[2], 30 + length(title, 12))
    return Scene(width, bottom + 20, title, panels)


def _bins(view: View, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, Axis]:
    """Return the bins' ends as weights and as places on the axis, and the axis."""
    assert view.weight is not None
    encoding, categories = view.weight.posterior.encoding, view.weight.categories
    if categories is not None:
        cuts = np.arange(len(categories) + 1) - 0.5
        named = [(float(code), short(name, 7)) for code, name in enumerate(categories)]
        return cuts, cuts, Axis(cuts[0], cuts[-1], named, size=7)
    step = view.weight.posterior.step
    whole = step != 1 or encoding.dequantised or bool((x == np.rint(x)).all())
    (low, high), log = span(x if step == 1 else np.rint(x / step), 0.001), heavy_tailed(x)
    if log:
        cuts = np.geomspace(low, high, _BARS + 1)
        if whole:
            cuts = np.unique(np.r_[np.floor(cuts), np.floor(high) + 1]) - 0.5
    elif whole and high - low < 1e15:
        low, high = math.floor(low), math.ceil(high)
        size = math.ceil((high - low + 1) / _BARS)
        cuts = low - 0.5 + size * np.arange((high - low) // size + 2.0)
    else:
        cuts = np.linspace(low, high, _BARS + 1)
    cuts, whole = step * cuts, whole and step >= 1
    places = np.log10(cuts) if log else cuts
    ends = float(places[0]), float(places[-1])
    marked = log_ticks(*ends, 4) if log else ticks(*ends, 5, whole)
    return cuts, places, Axis(*ends, marked or [(ends[0], number(cuts[0]))], size=7)


def _fitted(
    view: View, bundle: int, cuts: np.ndarray, source: np.ndarray, target: np.ndarray
) -> np.ndarray:
    """Return the predictive probability of each bin, over the levels of the bundle's edges."""
    assert view.weight is not None
    posterior, levels = view.weight.posterior, view.weight.level(source, target)
    # A bin holds its lower end, but the cdf counts an atom there as below it.
    cuts = np.r_[np.nextafter(cuts[:-1], -np.inf), cuts[-1]]
    if levels is None:
        return np.diff(posterior.cdf(cuts, bundle))
    if posterior.family.exposed or posterior.members:
        # Here each level would need a table of its own, so the predictive is sampled.
        levels = np.resize(levels[:: len(levels) // 20_000 + 1], 20_000)
        drawn = posterior.draw(np.random.default_rng(0), bundle, levels)
        return np.histogram(drawn, cuts)[0] / len(drawn)
    levels = np.quantile(levels, (np.arange(64) + 0.5) / 64)
    return np.diff(posterior.cdf(cuts, bundle, levels[:, None]).mean(0))
