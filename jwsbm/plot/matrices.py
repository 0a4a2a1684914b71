"""The plots that are matrices: of pairs, of bundles and of memberships."""

from typing import Any, NamedTuple

import numpy as np

from jwsbm._data.thin import taken
from jwsbm._results.fit import FitData, held
from jwsbm.plot.order import levels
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
_MOST_BORDERS = 70  # more would hide the cells
_EDGE, _STRIP, _ROWS_OF_LABELS = "#0a2f66", 10.0, 4
_LEAST_CELL, _LONGEST = 6.0, 1200.0  # points: a cell that a label fits, and a side that a page does

Measure = tuple[np.ndarray, Scale, str]  # a value for each bundle, its colours and its name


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

    def axis(self, called: list[Any], points: float) -> Axis:
        count = len(self.order)
        size = min(8.0, 0.95 * points / count)
        if count > _MOST_NAMED or self.cells < count or size < 4:
            return Axis(0, count, label=f"{count:,} vertices")
        names = [(at + 0.5, short(called[i])) for at, i in enumerate(self.order)]
        return Axis(0, count, names, size=size)


def adjacency(view: View, bins: int | None = None) -> Scene:
    """Return the adjacency matrix, sorted by group and then by degree."""
    fit, n, sizes = view.fit, view.fit.network.n, view.groups.sizes
    order, split = view.vertex_order(), fit.network.rows
    rows, columns = _Side.of(order[:split], n, bins), _Side.of(order[split:], n, bins)
    pixels, scale, meaning, entries = _cells(view, rows, columns)
    ratio = float(np.clip(len(rows.order) / len(columns.order), 0.35, 1 / 0.35))
    longer = _SIDE * (1 if 0.7 < ratio < 1.4 else 1.15)
    width, height = longer * min(1, 1 / ratio), longer * min(1, ratio)
    x, y = columns.axis(view.names, width)._replace(upright=True), rows.axis(view.names, height)
    wide, tall, room, strip = x.end, y.end, _room(sizes), _STRIP * bool(view.paint)
    above = _group_labels(sizes, view.across, wide / width * room)
    beside = _group_labels(sizes, view.down, tall / height * 9)
    left, top = max(y.room() + 14, 30), 46 + strip + 9 * max(row for *_, row in above)
    right = left + width + 28 + room * max(row for *_, row in beside)

    marks: list[Mark] = [Image(pixels), *_borders(view, sizes)]
    for at, text, row in above:
        marks.append(Label(at, -(8 + strip + 9 * row) * tall / height, text, size=8))
    for at, text, row in beside:
        marks.append(Label(wide + (4 + room * row) * wide / width, at, text, "left", 8))
    bottom = top + height + max(x.room() + 14, 28)
    panels = [
        Panel((left, top, width, height), x, y._replace(start=tall, end=0), marks),
        legend(left, bottom, entries),
    ]
    if scale is not None:
        panels.append(scale.key((right, top, 10, min(height, 200)), meaning))
    if view.paint:
        box, colours = (left, top - strip, width, strip - 2), view.paint.colours[columns.order]
        key, room = view.paint.key(left, bottom + 14, width)
        panels += [Panel(box, Axis(0, 1), Axis(0, 1), [Image(colours[None])], "none"), *key]
        bottom += room
    direction = ", rows as sources" if fit.network.directed else ""
    title = f"Adjacency by group{direction}{view.at}{view.where}"
    total = max(right + (84 if scale else 2), left + panels[1].box[2], 380)
    return Scene(total, bottom + 20, title, panels)


def _room(sizes: np.ndarray) -> float:
    """Return the points that a group's number needs."""
    return max(13, length(str(len(sizes)), 8) + 3)


def _group_labels(
    sizes: np.ndarray, groups: np.ndarray, gap: float
) -> list[tuple[float, str, int]]:
    """Return each group's place, number and row: the first in which it has room, if one has."""
    groups, last, found = groups[sizes[groups] > 0], np.full(_ROWS_OF_LABELS, -np.inf), []
    for place, group in zip(sizes[groups].cumsum() - sizes[groups] / 2, groups, strict=True):
        for row in np.flatnonzero(place - last >= gap)[:1]:
            last[row] = place
            found.append((float(place), str(group), int(row)))
    return found


def _borders(view: View, extents: np.ndarray, skip: int = 0) -> list[Mark]:
    """Return lines between the groups of each level, heavier for the coarser ones."""
    ends = [extents[groups].cumsum() for groups in (view.down, view.across)]
    tall, wide, marks = ends[0][-1], ends[1][-1], list[Mark]()
    for level in levels(view.fit)[view.level + skip :]:
        parents = view.groups.within(level)
        down, across = (
            np.unique(end[:-1][np.diff(parents[groups]) != 0])
            for end, groups in zip(ends, (view.down, view.across), strict=True)
        )
        own = level is view.groups
        if max(len(down), len(across)) < (_MOST_BORDERS if own else _MOST_BORDERS // 2):
            lines = [[(0, at), (wide, at)] for at in down if 0 < at < tall]
            lines += [[(at, 0), (at, tall)] for at in across if 0 < at < wide]
            marks.append(Lines(lines, INK, float(np.clip(8 / (len(lines) + 1), 0.15, 0.8))))
    return marks


def _cells(
    view: View, rows: _Side, columns: _Side
) -> tuple[np.ndarray, Scale | None, str, list[tuple[str | None, str]]]:
    """Return the matrix's pixels, their scale and its meaning, and the legend's entries."""
    network, data, values = view.fit.network, view.data, view.values if view.weighted else None

    def total(source: np.ndarray, target: np.ndarray, of: np.ndarray | None = None) -> np.ndarray:
        cell = rows.cell[source] * columns.cells + columns.cell[target]
        sums = np.bincount(cell, of, rows.cells * columns.cells).reshape(rows.cells, -1)
        return sums if network.directed or network.bipartite else sums + sums.T

    counts = [np.bincount(side.cell[side.order]) for side in (rows, columns)]
    pairs = np.outer(*counts) - (0 if network.bipartite else np.diag(counts[0]))
    edges, missing = total(data.source, data.target), total(*data.missing)
    binned = max(counts[0].max(), counts[1].max()) > 1
    categories = view.weight.categories if view.weight and view.weighted else None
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


def measures(view: View) -> list[Measure]:
    """Return the bundles' density and typical weight, where each says something."""
    density, parts = view.density, []
    if not view.weighted or view.model.rate_posterior is not None:
        density = np.where((view.edges >= 0.5) & (density > 0), density, np.nan)
        scale = Scale.of(density, SEQUENTIAL)
        scale = scale if scale.log else Scale(0, float(np.nan_to_num(density).max()) or 1, BLUES)
        parts.append((density, scale, "density"))
    if view.weighted:
        parts.append(view.typical())
    return parts


def bundles(view: View, only: Measure | None = None) -> Scene:
    """Return the bundles' density and mean weight side by side, or one measure, larger."""
    block, parts = np.ix_(view.down, view.across), [only] if only else measures(view)
    density = np.where(view.edges < 0.5, 0, 1) * view.density
    down, across = len(view.down), len(view.across)
    cell = min(70.0 if only else 44.0, (230 if len(parts) > 1 else _SIDE) / max(down, across))
    cell = max(cell, min(_LEAST_CELL, _LONGEST / max(down, across)))
    width, height, panels = cell * across, cell * down, []
    room, borders = _room(view.groups.sizes), _borders(view, np.ones(len(density)), 1)
    size, axes = float(np.clip(cell, _LEAST_CELL, 9)) - 1, []
    for groups, label in zip((view.down, view.across), view.axis_labels, strict=True):
        marked = spaced(np.arange(len(groups)) + 0.5, groups, size / cell)
        axes.append(Axis(0, len(groups), marked, label, size, upright=cell < room))
    unobserved, step = np.isnan(density[block]), max(width, 70) + 130
    for at, (matrix, scale, meaning) in enumerate(parts):
        left, pixels = 44 + at * step, scale.colours(matrix[block])
        pixels[unobserved] = rgb(MISSING)
        marks: list[Mark] = [Image(pixels), *borders, Label(0, -10 / cell, meaning, "left")]
        if scale.categories is None and cell >= 20:
            marks += _numbers(matrix[block], pixels, cell)
        y = axes[0]._replace(start=down, end=0, upright=False)
        panels.append(Panel((left, 50, width, height), axes[1], y, marks))
        panels.append(scale.key((left + width + 10, 50, 9, max(height, 60)), ""))
    bottom = 50 + max(height + 40, 120 if parts[-1][1].categories else 76)
    entries = [(WHITE, "no edge")] * bool((density[block] == 0).any())
    entries += [(MISSING, "no observed pair")] * bool(unobserved.any())
    panels.append(legend(44, bottom, entries))
    title = f"Bundles{f', {only[2]}' if only else ''}{view.at}{view.where}"
    return Scene(max(step * len(parts), 300, length(title, 11) + 20), bottom + 20, title, panels)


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
    (n, k), chances = held(fit).shape, fit.probabilities
    groups = levels(fit)[0].order
    order, cells = np.lexsort((-chances, np.argsort(groups)[fit.labels])), min(n, 600)
    starts = np.arange(cells) * n // cells
    shares = np.array(
        [taken(held(fit), own).sum(0) / len(own) for own in np.split(order, starts[1:])]
    ).T[groups]
    scale, width, height = Scale(0, 1, BLUES), 500.0, float(np.clip(16 * k, 60, 300))
    x = _Side.of(order, n, None).axis(fit.names, width)._replace(upright=True)
    x = x if x.ticks else Axis(0, n, ticks(0, n, whole=True), "vertices, by group and probability")
    y = Axis(k, 0, spaced(np.arange(k) + 0.5, groups, 10 * k / height), "group")
    doubtful = int((chances < 0.9).sum())
    remark = f"Vertices with a probability below 0.9 in their group: {doubtful:,} of {n:,}."
    bottom = 32 + height + (x.room() + 16 if x.upright else 42)
    panels = [
        Panel((44, 32, width, height), x, y, [Image(scale.colours(shares))]),
        scale.key((56 + width, 32, 9, height), "probability"),
        sheet((44, bottom, width, 12), [Label(44, bottom + 6, remark, "left", 8)]),
    ]
    return Scene(width + 120, bottom + 20, "Membership", panels)
