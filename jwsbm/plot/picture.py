"""The network on a ring: groups as arcs, coarser levels around them, and bundled lines within."""

from typing import NamedTuple

import numpy as np

from jwsbm.plot.order import Level, levels
from jwsbm.plot.ring import Ring, along, points
from jwsbm.plot.scales import CATEGORIES, Scale, hexadecimal, legend, legible_on, rgb
from jwsbm.plot.scene import (
    INK,
    Curves,
    Label,
    Mark,
    Scene,
    Shapes,
    length,
    sheet,
    short,
)
from jwsbm.plot.view import View

# Beyond these, single edges are a haze and names overlap.
_MOST_EDGES, _MOST_VERTICES, _MOST_NAMED = 3_000, 1_000, 220
_MOST_BUNDLES = 500  # beside each group's largest
_RADIUS, _BAND, _BARS, _TOP, _KEY = 190.0, 13.0, 20.0, 30.0, 78.0
_NEUTRAL, _TRACK, _SLATES = "#6b7480", "#edeff2", "#4d5866 #a3adb9"
_HUES = " ".join(CATEGORIES.split()[:6])


class Picture(NamedTuple):
    """The scene, and where things are in it.

    Attributes:
        centre: The middle of the ring.
        radii: Where the lines end, and then where each level's band starts.
        band: The width of a band.
        angles: The vertices' places, if a line is an edge.
        ends: The two vertices, or else groups, that each line joins, in the order of drawing.
        values: Their weights, if they differ, which `scale` colours.
        whole: Whether no line was left out.
    """

    scene: Scene
    centre: np.ndarray
    radii: list[float]
    band: float
    ring: Ring
    angles: np.ndarray | None
    ends: np.ndarray
    values: np.ndarray | None
    scale: Scale | None
    whole: bool


class _Lines(NamedTuple):
    """What to draw between groups r and s: the angles of the ends, and each line's look."""

    r: np.ndarray
    s: np.ndarray
    leaves: np.ndarray
    arrives: np.ndarray
    widths: np.ndarray
    values: np.ndarray | None
    remark: str
    whole: bool = True
    fade: float = 1.0


def picture(view: View) -> Picture:
    """Return the picture of a level. A line is an edge in a small network, and else a bundle."""
    fit, level, coarser = view.fit, view.groups, levels(view.fit)[view.level + 1 :]
    singly = len(view.data.source) <= _MOST_EDGES and fit.network.n <= _MOST_VERTICES
    ring, bars = Ring.of(level, coarser, singly), not singly and not fit.network.bipartite
    angles = _vertex_angles(view, ring) if singly else None
    values, scale, meaning = view.typical() if view.weighted else (None, None, "")
    lines = _bundles(view, ring, values) if angles is None else _edges(view, angles)
    if values is not None and scale and scale.categories is None and lines.values is not None:
        scale = Scale.of(np.r_[lines.values, values.diagonal() if bars else []])

    radii = [_RADIUS - 1 - _BARS * bars]
    radii += [_RADIUS + (_BAND + 2) * depth for depth in range(1 + len(coarser))]
    painted = radii[-1] + _BAND + 2
    outer, names = painted + (_BAND + 2) * bool(view.paint), _names(view, ring, angles)
    size = min(7.5, 5.6 * outer / max(len(names), 1))
    reach = outer + 8 + max((length(text, size) for _, text in names), default=0.0)
    centre = np.array([10 + reach, _TOP + reach])
    fills = _fills(level, coarser, _SLATES if scale else _HUES)
    order = np.argsort(lines.widths, kind="stable")
    colours = _colours(lines, scale, fills)
    marks = _curves(lines, order, ring, centre, radii[0], colours, fit.network.directed)
    if bars:
        own = fills if scale is None or values is None else scale.colours(values.diagonal())
        marks += _insides(view, ring, centre, own)
    for depth, one in enumerate([level, *coarser]):
        marks += _band(level, one, ring, centre, radii[1 + depth], fills, depth)
    if view.paint:
        marks += _painted(view, view.paint.colours, ring, centre, painted)
    marks += [_radial(centre, angle, outer + 2, text, size) for angle, text in names]

    side, remarks = 2 * reach, [lines.remark, _ring_remark(bool(coarser), bars)]
    panels = [sheet((10, _TOP, side, side), marks)]
    panels += [legend(14, _TOP + side + 11 * at, [(None, x)]) for at, x in enumerate(remarks)]
    if scale is not None:
        panels.append(scale.key((side + 12, _TOP + 10, 9, 130), view.name if singly else meaning))
    width = max(side + 20 + _KEY * (scale is not None), *(14 + p.box[2] for p in panels[1:3]))
    key, room = view.paint.key(14, _TOP + side + 26, width - 20) if view.paint else ([], 0)
    panels += key
    scene = Scene(width, _TOP + side + 30 + room, f"Network by group{view.at}{view.where}", panels)
    ends = np.c_[view.data.source, view.data.target] if singly else np.c_[lines.r, lines.s]
    weights = lines.values[order] if scale and lines.values is not None else None
    return Picture(
        scene, centre, radii, _BAND, ring, angles, ends[order], weights, scale, lines.whole
    )


def _vertex_angles(view: View, ring: Ring) -> np.ndarray:
    place = np.argsort(view.vertex_order())
    return along(ring, view.groups.labels, place, np.ones(len(place)))


def _edges(view: View, angles: np.ndarray) -> _Lines:
    data, labels, values = view.data, view.groups.labels, view.values
    widths = np.full(len(data.source), np.clip(20 / (len(data.source) + 1) ** 0.5, 0.4, 1.3))
    remark = "A line is an edge."
    if values is not None and view.weighted and view.weight and view.weight.categories is None:
        sizes = np.nan_to_num(np.abs(values))
        widths *= 0.7 + 1.6 * (np.searchsorted(np.sort(sizes), sizes) / len(sizes)) ** 3
        remark = "A line is an edge, and heavier ones are wider."
    a, b = data.source, data.target
    return _Lines(labels[a], labels[b], angles[a], angles[b], widths, values, remark)


def _bundles(view: View, ring: Ring, values: np.ndarray | None) -> _Lines:
    (r, s), sizes, (strength, sized_by) = view.bundles, view.groups.sizes, view.strength()
    between = (r != s) & (view.edges[r, s] >= 0.5) & (sizes[r] > 0) & (sizes[s] > 0)
    r, s = r[between], s[between]
    ranked, total = np.argsort(-strength[r, s], kind="stable"), view.edges[r, s].sum()
    own = np.unique(np.c_[r, s][ranked].ravel(), return_index=True)[1] // 2
    kept = ranked[np.union1d(own, np.arange(min(len(r), _MOST_BUNDLES)))]
    remark = f"A line is a bundle. Width: {sized_by}."
    if not (whole := len(kept) == len(r)):
        share = view.edges[r[kept], s[kept]].sum() / total
        remark += (
            f" Drawn: {len(kept):,} of {len(r):,}, with {share:.0%} of the edges between groups."
        )
    r, s = r[kept], s[kept]
    amount = np.maximum(strength[r, s], 1e-6 * strength[r, s].max(initial=0) or 1.0)

    # Ends are sorted by where they lead, so that the lines of one group do not cross as they leave.
    here, there, middle = np.r_[r, s], np.r_[s, r], (ring.start + ring.end) / 2
    turn = (middle[here] - middle[there]) % (2 * np.pi)
    angles = along(ring, here, turn, np.r_[amount, amount])
    arcs = _RADIUS * (ring.end - ring.start)
    widest = np.clip(300 / len(view.groups.filled) ** 1.5, 3.0, 26.0)
    # Lines are slimmer and fainter where groups keep to themselves, lest noise look like structure.
    largest = float(amount.max(initial=1e-300))
    share = float(np.sqrt(largest / strength.max(initial=largest)))
    widest = share * min(widest, 0.5 * arcs.max())
    widths = np.maximum(widest * amount / largest, 0.3)
    typical = None if values is None else values[r, s]
    fade = 1.0 if whole else min(0.3 + 1.5 * share, 1.0)
    return _Lines(r, s, angles[: len(r)], angles[len(r) :], widths, typical, remark, whole, fade)


def _colours(lines: _Lines, scale: Scale | None, fills: np.ndarray) -> np.ndarray:
    if scale is None or lines.values is None:
        return np.where((lines.r == lines.s)[:, None], fills[lines.r], rgb(_NEUTRAL))
    return np.where(np.isnan(lines.values)[:, None], rgb(_NEUTRAL), scale.colours(lines.values))


def _curves(
    lines: _Lines,
    order: np.ndarray,
    ring: Ring,
    centre: np.ndarray,
    inner: float,
    colours: np.ndarray,
    directed: bool,
) -> list[Mark]:
    """Return the lines, in the given order. A directed one ends in an arrowhead."""
    heads = directed * np.minimum(2.5 + 1.2 * lines.widths, 14)
    starts, stops = points(lines.leaves), points(lines.arrives, 1 - heads / inner)
    paths = [ring.route(lines.r[at], lines.s[at], starts[at], stops[at]) for at in order]
    tones = [hexadecimal(colour) for colour in colours[order]]
    opacity = lines.fade * float(np.clip(14 / (len(order) + 1) ** 0.5, 0.45, 0.8))
    marks: list[Mark] = [
        Curves([centre + inner * path for path in paths], tones, lines.widths[order], opacity)
    ]
    arrows: dict[str, list[np.ndarray]] = {}
    for at, tone in zip(order if directed else (), tones, strict=False):
        half = (0.7 + 0.65 * lines.widths[at]) / inner
        radii = inner - heads[at] * np.array([1, 0, 1])
        corners = points(lines.arrives[at] + np.array([-half, 0, half]), radii)
        arrows.setdefault(tone, []).append(centre + corners)
    return marks + [Shapes(shapes, tone) for tone, shapes in arrows.items()]


def _insides(view: View, ring: Ring, centre: np.ndarray, colours: np.ndarray) -> list[Mark]:
    """Return a bar under each arc, as deep as the share of the group's edges that stay in it."""
    edges, groups, outer = view.edges, view.groups.filled, _RADIUS - 1
    own = edges.diagonal()
    touching = edges.sum(1) + (edges.sum(0) - own) * view.fit.network.directed
    bars: dict[str, list[np.ndarray]] = {_TRACK: []}
    for group in groups:
        arc = ring.start[group], ring.end[group]
        bars[_TRACK].append(centre + _sector(*arc, outer - _BARS + 1, outer))
        if own[group] >= 0.5:
            bar = _sector(*arc, outer - (_BARS - 1) * own[group] / touching[group], outer)
            bars.setdefault(hexadecimal(colours[group]), []).append(centre + bar)
    return [Shapes(shapes, colour) for colour, shapes in bars.items()]


def _sector(start: float, end: float, inner: float, outer: float) -> np.ndarray:
    angles = np.linspace(start, end, 2 + int(30 * (end - start)))
    return np.vstack([points(angles, outer), points(angles[::-1], inner)])


def _fills(level: Level, coarser: list[Level], palette: str) -> np.ndarray:
    """Return each group's colour. They take turns, by the coarsest level that has several."""
    several = [one for one in coarser if len(one.filled) > 1 + np.ptp(one.sides)]
    top, colours = (several or [level])[-1], rgb(palette)
    turn = np.zeros(len(top.sizes), int)
    turn[top.filled] = np.arange(len(top.filled)) % len(colours)
    return colours[turn[level.within(top)]]


def _band(
    level: Level,
    shown: Level,
    ring: Ring,
    centre: np.ndarray,
    inner: float,
    fills: np.ndarray,
    depth: int,
) -> list[Mark]:
    """Return the arcs of one level, numbered where there is room."""
    groups, arcs, labels = level.filled, dict[str, list[np.ndarray]](), []
    parents = level.within(shown)[groups]
    cuts = np.flatnonzero(np.diff(parents) | np.diff(level.sides[groups])) + 1
    for own, parent in zip(np.split(groups, cuts), parents[np.r_[0, cuts]], strict=True):
        start, end, text = ring.start[own[0]], ring.end[own[-1]], str(parent)
        fill = fills[own[0]] if not depth else (0.4 * fills[own[0]] + 0.6 * 255).astype(np.uint8)
        arcs.setdefault(hexadecimal(fill), []).append(
            centre + _sector(start, end, inner, inner + _BAND)
        )
        middle, room = (start + end) / 2, inner * (end - start)
        x, y = centre + points(middle, inner + _BAND / 2)
        size = min(8.0, (_BAND - 1) / length(text, 1), room)
        if size >= 4:
            turn = 0.0 if room > _BAND else _upright(middle)
            labels.append(Label(x, y, text, "center", size, legible_on(fill), turn))
    return [*(Shapes(shapes, fill) for fill, shapes in arcs.items()), *labels]


def _painted(
    view: View, colours: np.ndarray, ring: Ring, centre: np.ndarray, inner: float
) -> list[Mark]:
    """Return a band of the vertices' colours. A run of one colour in a group is one shape."""
    order, arcs = view.vertex_order(), dict[str, list[np.ndarray]]()
    groups, middles, colours = (
        view.groups.labels[order],
        _vertex_angles(view, ring)[order],
        colours[order],
    )
    half = (ring.end - ring.start)[groups] / view.groups.sizes[groups] / 2
    firsts = np.flatnonzero(np.r_[True, np.diff(np.c_[groups, colours], axis=0).any(1)])
    for first, last in zip(firsts, np.r_[firsts[1:], len(order)] - 1, strict=True):
        ends = middles[first] - half[first], middles[last] + half[last]
        shape = centre + _sector(*ends, inner, inner + _BAND)
        arcs.setdefault(hexadecimal(colours[first]), []).append(shape)
    return [Shapes(shapes, colour) for colour, shapes in arcs.items()]


def _names(view: View, ring: Ring, angles: np.ndarray | None) -> list[tuple[float, str]]:
    """Return the names to write around the ring: the vertices', or else the known labels."""
    fit = view.fit
    if angles is not None and fit.network.n <= _MOST_NAMED:
        return [(angle, short(name)) for angle, name in zip(angles, view.names, strict=True)]
    return [
        ((ring.start[group] + ring.end[group]) / 2, short(name))
        for group, name in enumerate(() if view.level else fit.group_names)
        if _RADIUS * (ring.end[group] - ring.start[group]) > 6 and name != str(group)
    ]


def _upright(angle: float) -> float:
    """Return the turn of text that lies along a radius and is not upside down."""
    return 90 - float(np.degrees(angle)) % 180


def _radial(centre: np.ndarray, angle: float, radius: float, text: str, size: float) -> Label:
    x, y = centre + points(angle, radius)
    return Label(x, y, text, "left" if angle < np.pi else "right", size, INK, _upright(angle))


def _ring_remark(nested: bool, bars: bool) -> str:
    remark = "An arc is a group"
    remark += "; its bar, the share of its edges that stay within it" * bars
    return remark + "." + " Outer rings: coarser levels." * nested
