"""The vertices at their positions."""

import numpy as np

from jwsbm._data.layer import Column
from jwsbm._results.fit import covariates_in
from jwsbm.errors import InputError
from jwsbm.plot.attributes import Paint
from jwsbm.plot.scales import hexadecimal, ticks
from jwsbm.plot.scene import FAINT, WHITE, Axis, Dots, Label, Lines, Mark, Panel, Scene, short
from jwsbm.plot.view import View

_SIDE, _MOST_EDGES, _MOST_NAMED = 460.0, 2_000, 60  # more lines are a haze, and names overlap


def positions(view: View) -> Scene:
    """Return the vertices over their heaviest edges, coloured by group or by an attribute."""
    covariates = covariates_in(view.fit)
    if covariates is None or (points := covariates.positions) is None:
        raise InputError("The fit has no positions. Fit with positions= (--positions).")
    titles = "first coordinate", "second coordinate"
    if covariates.on_earth:
        x, y, z = points.T
        points = np.degrees(np.c_[np.arctan2(y, x), np.arcsin(z.clip(-1, 1))])
        titles = "longitude", "latitude"
    points = np.pad(points, ((0, 0), (0, 1)))[:, :2]
    groups, data = view.groups, view.data
    numbers = tuple(map(str, range(len(groups.sizes))))
    paint = view.paint or Paint.of(Column("group", 1.0 * groups.labels, numbers))

    weights = np.ones(len(data.source)) if view.values is None else np.nan_to_num(abs(view.values))
    drawn = np.argsort(-weights, kind="stable")[:_MOST_EDGES]
    marks: list[Mark] = [Lines(points[np.c_[data.source, data.target][drawn]], FAINT, 0.4)]
    radius = float(np.clip(60 / np.sqrt(len(points)), 1.0, 5.0))
    for colour in np.unique(paint.colours, axis=0):
        own = points[(paint.colours == colour).all(1)]
        marks.append(Dots(own, radius, hexadecimal(colour), WHITE if radius > 2 else "none"))
    reach = np.ptp(points, axis=0).max() or 1.0
    if len(points) <= _MOST_NAMED:
        above = (radius + 5) * reach / _SIDE
        for (x, y), name in zip(points, view.names, strict=True):
            marks.append(Label(x, y + above, short(name), size=7))
    low, high = points.min(0) - 0.04 * reach, points.max(0) + 0.04 * reach
    width, height = _SIDE * (high - low) / (high - low).max()
    across, up = (Axis(a, b, ticks(a, b), t) for a, b, t in zip(low, high, titles, strict=True))
    key, room = paint.key(56, height + 68, _SIDE)
    title = f"Vertices at their positions{view.at}{view.where}"
    title += f", with {len(drawn):,} of {len(weights):,} edges" * (len(drawn) < len(weights))
    panels = [Panel((56, 32, width, height), across, up, marks, "open"), *key]
    return Scene(_SIDE + 76, height + room + 76, title, panels)
