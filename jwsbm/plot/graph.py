"""The graph of groups."""

import numpy as np

from jwsbm.plot.scales import BLUES, SEQUENTIAL, Scale, hexadecimal, legend, legible_on, rgb
from jwsbm.plot.scene import INK, WHITE, Dots, Label, Lines, Mark, Scene, Shapes, sheet
from jwsbm.plot.view import View

_MOST_LINES, _SIDE, _TOP = 60, 360.0, 28.0


def groups(view: View) -> Scene:
    """Return a circle for each group, and a line for each of the strongest bundles."""
    fit, density = view.fit, np.nan_to_num(view.model.density)
    some = view.model.edges >= 0.5
    if not view.weighted:
        values, meaning = np.where(some, density, np.nan), "density"
        scale = Scale.of(values[view.bundles], SEQUENTIAL)
        scale = scale if some.any() else Scale(0, 1, BLUES)
    else:
        values, scale, meaning = view.typical()
    colours = scale.colours(values)
    strength = density * (np.abs(values) if view.weighted and scale.categories is None else 1)
    r, s = view.bundles
    between = (r != s) & ~np.isnan(values[r, s]) & (fit.sizes[r] > 0) & (fit.sizes[s] > 0)
    r, s = r[between], s[between]
    strongest = np.argsort(strength[r, s], kind="stable")[-_MOST_LINES:]
    places, largest = _places(view)
    radii = np.maximum(largest * np.sqrt(fit.sizes / fit.sizes.max()), min(largest, 6.0))

    # Where every pair is an edge, the density says nothing.
    sizes, sized_by = (strength, "size of the mean") if view.complete else (density, "density")
    widest = sizes[r, s].max(initial=0) or 1.0
    marks: list[Mark] = []
    for a, b in zip(r[strongest], s[strongest], strict=True):
        width = 0.8 + min(4.0, largest / 4) * sizes[a, b] / widest
        colour = hexadecimal(colours[a, b])
        marks += _link(places[a], places[b], radii[b], colour, width, fit.network.directed)
    for group in np.flatnonzero(fit.sizes):
        fill = rgb(WHITE)[0] if fit.network.bipartite else colours[group, group]
        marks.append(Dots([places[group]], radii[group], hexadecimal(fill), INK))
        (x, y), size = places[group], min(9.0, 1.3 * radii[group])
        marks.append(Label(x, y, str(group), size=size, colour=legible_on(fill)))
    remarks = [f"Area: vertices. Width: {sized_by}."]
    remarks[0] += "" if fit.network.bipartite else " Fill: within the group."
    remarks += [f"The {len(strongest)} strongest of {len(r):,} bundles."] * (
        len(r) > len(strongest)
    )
    panels = [
        sheet((10, _TOP, _SIDE, _SIDE), marks),
        scale.key((_SIDE + 24, _TOP + 20, 9, 170), meaning),
        legend(14, _TOP + _SIDE + 2, [(None, " ".join(remarks))]),
    ]
    return Scene(_SIDE + 108, _TOP + _SIDE + 22, f"Graph of groups{view.where}", panels)


def _places(view: View) -> tuple[np.ndarray, float]:
    """Return the groups' centres, on a ring or in two columns, and the largest radius."""
    fit, places = view.fit, np.zeros((len(view.fit.sizes), 2))
    centre, filled = np.array([10 + _SIDE / 2, _TOP + _SIDE / 2]), view.groups.filled
    if fit.network.bipartite:
        sides = [filled[fit.group_sides[filled] == side] for side in (0, 1)]
        for x, own in zip((-0.35, 0.35), sides, strict=True):
            places[own, 0], places[own, 1] = x, (np.arange(len(own)) + 0.5) / len(own) - 0.5
        return centre + _SIDE * places, min(26.0, 0.45 * _SIDE / max(map(len, sides)))
    largest = min(26.0, 1.35 * _SIDE / len(filled))
    angles = 2 * np.pi * np.arange(len(filled)) / len(filled)
    places[filled] = np.c_[np.sin(angles), -np.cos(angles)] * (len(filled) > 1)
    return centre + (_SIDE / 2 - largest - 4) * places, largest


def _link(
    start: np.ndarray, end: np.ndarray, radius: float, colour: str, width: float, directed: bool
) -> list[Mark]:
    """Return a line, or an arrow that bends so as to miss the one coming back."""
    if not directed:
        return [Lines([[start, end]], colour, width)]
    control = (start + end) / 2 + 0.09 * (end - start)[::-1] * [1, -1]
    t, head = np.linspace(0, 1, 200)[:, None], 4 + 1.5 * width
    curve = (1 - t) ** 2 * start + 2 * t * (1 - t) * control + t**2 * end
    distance = np.hypot(*(curve - end).T)
    tip, base = (max(int((distance > radius + gap).sum()) - 1, 0) for gap in (1, 1 + head))
    across = 0.45 * (curve[tip] - curve[base])[::-1] * [1, -1]
    shaft = curve[np.linspace(0, base + 1, 14).astype(int)]
    arrow = [curve[tip], curve[base] + across, curve[base] - across]
    return [Lines([shaft], colour, width), Shapes([arrow], colour)]
