"""Groups in time as flows, and mixed memberships as shares."""

import numpy as np

from jwsbm._results.fit import FitData
from jwsbm.errors import InputError
from jwsbm.plot.scales import CATEGORIES, hexadecimal, legend, rgb
from jwsbm.plot.scene import Axis, Image, Mark, Panel, Scene, Shapes, rectangle, short
from jwsbm.plot.view import spaced

_WIDTH, _HEIGHT = 600, 280
_MOST_TIMES, _MOST_RIBBONS, _MOST_COLUMNS, _MOST_NAMED = 40, 3000, 600, 16
_BAR, _GAPS = 0.11, 0.2  # a bar's half width in times, and the share of the height between groups
_BEND = (1 - np.cos(np.linspace(0, np.pi, 9))) / 2


def _colours(k: int) -> np.ndarray:
    """Return a colour for each group: the palette, then lighter, and then round again."""
    palette = rgb(CATEGORIES)
    return np.resize(np.vstack([palette, palette // 2 + 128]), (k, 3))


def _tint(colour: np.ndarray, strength: float) -> str:
    return hexadecimal((255 - strength * (255 - colour)).astype(np.uint8))


def flows(fit: FitData) -> Scene:
    """Return each group's size at each time, with ribbons for those who stay and who move."""
    total, k = len(fit.labels_by_time), len(fit.sizes)
    times = np.unique(np.linspace(0, total - 1, min(total, _MOST_TIMES)).round().astype(int))
    labels, present, colours = fit.labels_by_time[times], fit.present[times], _colours(k)
    sizes = np.array(
        [np.bincount(own[at], minlength=k) for own, at in zip(labels, present, strict=True)]
    )
    room = sizes.max(0) + (sizes.max(0) > 0) * _GAPS * sizes.max(0).sum() / k
    tops = room.cumsum() - (room + sizes) / 2
    ribbons = []
    for at in range(len(times) - 1):
        both = present[at] & present[at + 1]
        counts = np.bincount(labels[at, both] * k + labels[at + 1, both], minlength=k * k).reshape(
            k, k
        )
        leaving, arriving = tops[at, :, None] + counts.cumsum(1), tops[at + 1] + counts.cumsum(0)
        x = np.linspace(at + _BAR, at + 1 - _BAR, len(_BEND))
        for r, s in np.argwhere(counts):
            y = leaving[r, s] + (arriving[r, s] - leaving[r, s]) * _BEND
            outline = np.r_[np.c_[x, y], np.c_[x, y - counts[r, s]][::-1]]
            ribbons.append((counts[r, s], (bool(r != s), int(r)), outline))
    alike: dict[tuple[bool, int], list[np.ndarray]] = {}
    for _, kind, outline in sorted(ribbons, key=lambda ribbon: -ribbon[0])[:_MOST_RIBBONS]:
        alike.setdefault(kind, []).append(outline)
    marks: list[Mark] = [
        Shapes(outlines, _tint(colours[r], 0.9 if moved else 0.22))
        for (moved, r), outlines in sorted(alike.items(), key=lambda item: item[0])
    ]
    for r in range(k):
        bars = [
            rectangle(at - _BAR, tops[at, r], 2 * _BAR, sizes[at, r]) for at in range(len(times))
        ]
        marks.append(Shapes(bars, hexadecimal(colours[r])))
    names = [short(fit.layers[time].name, 16) for time in times]
    gap = (5.2 * max(map(len, names)) + 8) * len(times) / _WIDTH
    x_axis = Axis(-0.3, len(times) - 0.7, spaced(range(len(times)), names, gap), "time")
    filled = np.flatnonzero(room)
    groups = spaced((room.cumsum() - room / 2)[filled], filled, 10 * room.sum() / _HEIGHT)
    panel = Panel(
        (50, 34, _WIDTH, _HEIGHT), x_axis, Axis(room.sum(), 0, groups, "group"), marks, "open"
    )
    remark = "Bars: the vertices present. Pale ribbons stay; strong ones move, in their old colour."
    remark += f" {len(times)} of {total:,} times." * (len(times) < total)
    key = legend(50, _HEIGHT + 76, [(None, remark)])
    return Scene(_WIDTH + 80, _HEIGHT + 96, "Flows between the groups", [panel, key])


def shares(fit: FitData) -> Scene:
    """Return a column for each vertex, divided as its edges are among the groups."""
    if fit.shares is None:
        raise InputError("Each vertex has one group. Fit with mixed=True for shares.")
    (n, k), main = fit.shares.shape, fit.shares.argmax(1)
    others = np.where(main[:, None] == np.arange(k), 0, fit.shares)
    second = np.where(others.any(1), others.argmax(1), -1)
    order = np.lexsort((-fit.shares.max(1), second, main))
    shown = order[np.linspace(0, n - 1, min(n, _MOST_COLUMNS)).round().astype(int)]
    # Each column has its main group at the bottom.
    ranked = np.argsort(-fit.shares[shown], 1, kind="stable")
    ladder = np.take_along_axis(fit.shares[shown], ranked, 1).cumsum(1)
    heights = np.linspace(0.995, 0.005, 100)[:, None]
    rung = sum(column < heights for column in ladder.T[:-1]) + np.zeros((100, 1), int)
    pixels = _colours(k)[ranked[np.arange(len(shown)), rung]]
    sizes = np.bincount(main, minlength=k)
    groups = spaced((sizes.cumsum() - sizes / 2)[sizes > 0], np.flatnonzero(sizes), 18 * n / _WIDTH)
    y = Axis(0, 1, [(0, "0"), (0.5, "0.5"), (1, "1")], "share of the edges")
    panels = [
        Panel(
            (50, 34, _WIDTH, 130), Axis(0, n, groups, "vertices, by main group"), y, [Image(pixels)]
        )
    ]
    named = [(hexadecimal(own), str(r)) for r, own in enumerate(_colours(k))] * (k <= _MOST_NAMED)
    panels.append(legend(50, 206, named or [(None, "The colours stand for groups, and repeat.")]))
    return Scene(_WIDTH + 80, 226, "Shares of the groups", panels)
