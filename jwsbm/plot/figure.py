"""A scene as a matplotlib figure. Nothing here touches pyplot, the back end or rcParams."""

import io
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.path import Path

from jwsbm.plot.scene import INK, SIZE, Curves, Dots, Image, Label, Lines, Mark, Panel, Scene

# Without these, matplotlib would typeset a vertex named $x^$, and fail.
_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}


class Plot(Figure):
    """A figure that a notebook shows even if pyplot was never imported."""

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        picture = io.BytesIO()
        self.savefig(picture, format="png", dpi=192)
        return picture.getvalue(), {"width": round(96 * self.get_figwidth())}


def draw(scene: Scene, figure: Figure | None = None) -> Figure:
    """Draw the scene on a new figure, or on a given one, which is cleared and resized."""
    figure = Plot(dpi=144) if figure is None else figure
    figure.clear()
    figure.set_layout_engine("none")
    figure.set_size_inches(scene.width / 72, scene.height / 72)
    figure.set_facecolor("white")
    place = 12 / scene.width, 1 - 15 / scene.height
    figure.suptitle(
        scene.title, x=place[0], y=place[1], ha="left", va="center", size=11, color=INK, **_TEXT
    )
    for panel in scene.panels:
        left, top, width, height = np.divide(panel.box, [scene.width, scene.height] * 2)
        axes = figure.add_axes((left, 1 - top - height, width, height), facecolor="none")
        for depth, mark in enumerate(panel.marks):
            _mark(axes, panel, mark, 1 + depth / len(panel.marks))
        _frame(axes, panel)
    return figure


def _mark(axes: Axes, panel: Panel, mark: Mark, depth: float) -> None:
    style: dict[str, Any] = {"zorder": depth, "clip_on": False}
    if isinstance(mark, Image):
        extent = panel.x.start, panel.x.end, panel.y.start, panel.y.end
        axes.imshow(mark.pixels, extent=extent, origin="upper", aspect="auto", interpolation="none")
    elif isinstance(mark, Label):
        style |= {"ha": mark.align, "va": "center_baseline", "size": mark.size} | _TEXT
        style |= {"rotation": mark.turn, "rotation_mode": "anchor"}
        axes.text(mark.x, mark.y, mark.text, color=mark.colour, **style)
    elif isinstance(mark, Dots):
        style |= {"facecolors": mark.colour, "edgecolors": mark.outline, "linewidths": 0.8}
        x, y = np.transpose(mark.centres)
        axes.scatter(x, y, s=(2 * mark.radius) ** 2, marker="o", **style)
    elif isinstance(mark, Curves):
        paths = [Path(own, [Path.MOVETO] + [Path.CURVE3] * (len(own) - 1)) for own in mark.paths]
        style |= {"edgecolors": mark.colours, "linewidths": mark.widths, "alpha": mark.opacity}
        if paths:
            axes.add_collection(PathCollection(paths, facecolors="none", **style), autolim=False)
    elif isinstance(mark, Lines):
        style |= {"colors": mark.colour, "linewidths": mark.width}
        axes.add_collection(LineCollection(mark.paths, **style), autolim=False)
    else:
        style |= {"facecolors": mark.colour, "edgecolors": mark.outline, "linewidths": 0.8}
        axes.add_collection(PolyCollection(mark.paths, **style), autolim=False)


def _frame(axes: Axes, panel: Panel) -> None:
    axes.set(xlim=panel.x[:2], ylim=panel.y[:2])
    if panel.frame == "none":
        axes.set_axis_off()
        return
    if panel.frame == "key":
        axes.yaxis.tick_right()
        axes.yaxis.set_label_position("right")
    axes.grid(False)
    axes.minorticks_off()
    axes.tick_params(length=2, width=0.6, pad=2, colors=INK, direction="out")
    for own, axis in ((axes.xaxis, panel.x), (axes.yaxis, panel.y)):
        places, texts = [place for place, _ in axis.ticks], [text for _, text in axis.ticks]
        own.set_ticks(places, texts, size=axis.size, rotation=90 * axis.upright, **_TEXT)
        own.set_label_text(axis.label, size=SIZE, color=INK, **_TEXT)
    for side, spine in axes.spines.items():
        shown = panel.frame != "open" or side == "bottom" or (side == "left" and panel.y.ticks)
        spine.set(visible=bool(shown), linewidth=0.6, edgecolor=INK)
