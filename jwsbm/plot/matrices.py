"""The plots that are matrices: of pairs, of bundles and of memberships."""

from typing import NamedTuple

import numpy as np

from jwsbm._results.fit import FitData
from jwsbm.plot.scales import (
    BLUES,
    MISSING,
    SEQUENTIAL,
    Scale,
    legend,
    legible_on,
    number,
    rgb,
    ticks,
)
from jwsbm.plot.scene import (
    INK,
    WHITE,
    Axis,
    Image,
    Label,
    Lines,
    Mark,
    Panel,
    Scene,
    length,
    sheet,
    short,
)
from jwsbm.plot.view import View, spaced

_MOST_UNBINNED, _BINS, _MOST_NAMED, _SIDE = 500, 200, 80, 400.0
_EDGE = "#0a2f66"


class _Side(NamedTuple):
    """The vertices along one side of the adjacency matrix."""

    order: np.ndarray
    cell: np.ndarray  # by vertex
    cells: int

    @classmethod
    def of(cls, order: np.ndarray, n: int, bins: int | None) -> "_Side":
        cells = min(len(order), bins or (_MOST_UNBINNED if len(order) <= _MOST_UNBINNED else _BINS))
        cell = np.zeros(n, np.int64)
        cell[order] = np.arange(len(order)) * cells // len(order)
        return cls(order, cell, cells)

    def axis(self, fit: FitData, points: float) -> Axis:
        count = len(self.order)
        size = min(8.0, 0.95 * points / count)
        if count > _MOST_NAMED or self.cells < count or size < 4:
            return Axis(0, count, label=f"{count:,} vertices")
        names = [(at + 0.5, short(fit.names[i])) for at, i in enumerate(self.order)]
        return Axis(0, count, names, size=size)


def adjacency(view: View, bins: int | None = None) -> Scene:
    """Return the adjacency matrix, sorted by group and then by degree."""
    fit, data, n = view.fit, view.data, view.fit.network.n
    degree = np.bincount(data.source, minlength=n) + np.bincount(data.target, minlength=n)
    order, split = np.lexsort((-degree, fit.labels)), fit.network.rows
    rows, columns = _Side.of(order[:split], n, bins), _Side.of(order[split:], n, bins)
    pixels, scale, meaning, entries = _cells(view, rows, columns)
    ratio = float(np.clip(len(rows.order) / len(columns.order), 0.35, 1 / 0.35))
    longer = _SIDE * (1 if 0.7 < ratio < 1.4 else 1.15)
    width, height = longer * min(1, 1 / ratio), longer * min(1, ratio)
    x, y = columns.axis(fit, width)._replace(upright=True), rows.axis(fit, height)
    left, top = max(y.room() + 14, 30), 46
    wide, tall = x.end, y.end

    marks: list[Mark] = [Image(pixels)]
    down, across = (fit.sizes[groups].cumsum() for groups in (view.down, view.across))
    borders = [[(0, at), (wide, at)] for at in np.unique(down) if 0 < at < tall]
    borders += [[(at, 0), (at, tall)] for at in np.unique(across) if 0 < at < wide]
    marks.append(Lines(borders, INK, 0.6 if len(borders) < 40 else 0.25))
    for at, text in _group_labels(fit, view.across, wide / width * 13):
        marks.append(Label(at, -8 * tall / height, text, size=8))
    for at, text in _group_labels(fit, view.down, tall / height * 9):
        marks.append(Label(wide + 4 * wide / width, at, text, "left", 8))
    bottom = top + height + max(x.room() + 14, 28)
    panels = [
        Panel((left, top, width, height), x, y._replace(start=tall, end=0), marks),
        legend(left, bottom, entries),
    ]
    if scale is not None:
        panels.append(scale.key((left + width + 28, top, 10, min(height, 200)), meaning))
    direction = ", rows as sources" if fit.network.directed else ""
    title = f"Adjacency by group{direction}{view.where}"
    total = max(left + width + (112 if scale else 30), left + panels[1].box[2], 380)
    return Scene(total, bottom + 20, title, panels)


def _group_labels(fit: FitData, groups: np.ndarray, gap: float) -> list[tuple[float, str]]:
    groups = groups[fit.sizes[groups] > 0]
    sizes = fit.sizes[groups]
    return spaced(sizes.cumsum() - sizes / 2, groups, gap)


def _cells(
    view: View, rows: _Side, columns: _Side
) -> tuple[np.ndarray, Scale | None, str, list[tuple[str | None, str]]]:
    """Return the matrix's pixels, their scale and its meaning, and the legend's entries."""
    network, data, values = view.fit.network, view.data, view.values

    def total(source: np.ndarray, target: np.ndarray, of: np.ndarray | None = None) -> np.ndarray:
        cell = rows.cell[source] * columns.cells + columns.cell[target]
        sums = np.bincount(cell, of, rows.cells * columns.cells).reshape(rows.cells, -1)
        return sums if network.directed or network.bipartite else sums + sums.T

    counts = [np.bincount(side.cell[side.order]) for side in (rows, columns)]
    pairs = np.outer(*counts) - (0 if network.bipartite else np.diag(counts[0]))
    edges, missing = total(data.source, data.target), total(*data.missing)
    binned = max(counts[0].max(), counts[1].max()) > 1
    categories = view.weight.categories if view.weight else None
    entries: list[tuple[str | None, str]] = [(WHITE, "no edge")]
    if values is None or (binned and categories is not None):
        sums, gaps, meaning = edges, np.zeros_like(edges), "density"
    else:
        gaps = total(data.source, data.target, np.isnan(values))
        sums = total(data.source, data.target, np.nan_to_num(values))
        meaning = f"mean {view.name}, non-edges as 0" if binned else view.name
    shown = np.where(edges > gaps, sums / np.maximum(pairs - missing - gaps, 1), np.nan)
    scale: Scale | None = None
    if values is None and not binned:
        pixels = rgb(f"{WHITE} {_EDGE}")[(edges > 0).astype(int)]
        entries.insert(0, (_EDGE, "edge"))
    else:
        scale = view.typical()[1] if categories is not None and not binned else Scale.of(shown)
        pixels = scale.colours(shown)
    unknown = 2 * (missing + gaps) > pairs
    pixels[unknown] = rgb(MISSING)
    if unknown.any():
        entries.append((MISSING, "mostly missing" if binned else "missing"))
    if binned:
        each = " × ".join(f"{count.mean():,.0f}" for count in counts)
        entries.append((None, f"A cell is about {each} vertices."))
    return pixels, scale, meaning, entries


def bundles(view: View) -> Scene:
    """Return the bundles' density and mean weight, side by side."""
    block, density = np.ix_(view.down, view.across), view.model.density
    density = np.where(view.model.edges < 0.5, 0 * density, density)
    parts = []
    if view.weight is None or view.model.rate_posterior is not None:
        seen = density[block][density[block] > 0]
        scale = Scale.of(seen, SEQUENTIAL)
        scale = scale if scale.log else Scale(0, float(seen.max(initial=0)) or 1, BLUES)
        parts.append((np.where(density > 0, density, np.nan), scale, "density"))
    if view.weight is not None:
        parts.append(view.typical())
    down, across = len(view.down), len(view.across)
    cell = min(44.0, (230 if len(parts) > 1 else 330) / max(down, across))
    width, height, panels = cell * across, cell * down, []
    axes = [
        Axis(0, len(groups), spaced(np.arange(len(groups)) + 0.5, groups, 13 / cell), label)
        for groups, label in zip((view.down, view.across), view.axis_labels, strict=True)
    ]
    unobserved, step = np.isnan(density[block]), max(width, 70) + 130
    for at, (matrix, scale, meaning) in enumerate(parts):
        left, pixels = 44 + at * step, scale.colours(matrix[block])
        pixels[unobserved] = rgb(MISSING)
        marks: list[Mark] = [Image(pixels), Label(0, -10 / cell, meaning, "left")]
        if scale.categories is None and cell >= 20:
            marks += _numbers(matrix[block], pixels, cell)
        y = axes[0]._replace(start=down, end=0)
        panels.append(Panel((left, 50, width, height), axes[1], y, marks))
        panels.append(scale.key((left + width + 10, 50, 9, max(height, 60)), ""))
    bottom = 50 + max(height + 40, 120 if parts[-1][1].categories else 76)
    entries = [(WHITE, "no edge")] * bool((density[block] == 0).any())
    entries += [(MISSING, "no observed pair")] * bool(unobserved.any())
    panels.append(legend(44, bottom, entries))
    return Scene(max(step * len(parts), 300), bottom + 20, f"Bundles{view.where}", panels)


def _numbers(matrix: np.ndarray, pixels: np.ndarray, cell: float) -> list[Label]:
    texts = {at: number(value, 2) for at, value in np.ndenumerate(matrix) if value == value}
    size = min([8.0, *((cell - 5) / length(text, 1) for text in texts.values())])
    return [
        Label(s + 0.5, r + 0.5, text, size=size, colour=legible_on(pixels[r, s]))
        for (r, s), text in texts.items()
        if size >= 5
    ]


def membership(fit: FitData) -> Scene:
    """Return each vertex's probability of each group, the least certain last in their group."""
    (n, k), chances = fit.mu.shape, fit.probabilities
    order, cells = np.lexsort((-chances, fit.labels)), min(n, 600)
    starts = np.arange(cells) * n // cells
    shares = np.array([np.add.reduceat(column[order], starts) for column in fit.mu.T])
    shares /= np.diff(starts, append=n)
    scale, width, height = Scale(0, 1, BLUES), 500.0, float(np.clip(16 * k, 60, 300))
    x = _Side.of(order, n, None).axis(fit, width)._replace(upright=True)
    x = x if x.ticks else Axis(0, n, ticks(0, n, whole=True), "vertices, by group and certainty")
    y = Axis(k, 0, spaced(np.arange(k) + 0.5, range(k), 10 * k / height), "group")
    doubtful = int((chances < 0.9).sum())
    remark = f"Vertices with a probability below 0.9 in their group: {doubtful:,} of {n:,}."
    bottom = 32 + height + (x.room() + 16 if x.upright else 42)
    panels = [
        Panel((44, 32, width, height), x, y, [Image(scale.colours(shares))]),
        scale.key((56 + width, 32, 9, height), "probability"),
        sheet((44, bottom, width, 12), [Label(44, bottom + 6, remark, "left", 8)]),
    ]
    return Scene(width + 120, bottom + 20, "Membership", panels)
