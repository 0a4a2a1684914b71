"""A plot as plain data, which `figure` draws with matplotlib and `svg` writes for the report.

Lengths are in points, from the top left. Marks are in their panel's data coordinates.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jwsbm._results.summary import printable

INK, FAINT, WHITE = "#22262b", "#d5d9de", "#ffffff"
SIZE = 9.0

Box = tuple[float, float, float, float]  # left, top, width, height


class Image(NamedTuple):
    """Rows × columns × RGB bytes that fill the panel, the first row at the top."""

    pixels: np.ndarray


class Lines(NamedTuple):
    """Paths of (x, y) points, in one style."""

    paths: Sequence[Any]
    colour: str = INK
    width: float = 1.0


class Curves(NamedTuple):
    """Quadratic Bézier paths, each with its own look: a start, then controls and ends in turn."""

    paths: Sequence[Any]
    colours: Sequence[str]
    widths: Any
    opacity: float = 1.0


class Shapes(NamedTuple):
    """Filled polygons of (x, y) points."""

    paths: Sequence[Any]
    colour: str
    outline: str = "none"


class Dots(NamedTuple):
    """Circles about (x, y) points. In a page, pointing at one shows its title."""

    centres: Sequence[Any]
    radius: float
    colour: str
    outline: str = "none"
    titles: Sequence[str] = ()


class Label(NamedTuple):
    """Text, centred vertically on its place. It may lie outside the panel, and turn about it."""

    x: float
    y: float
    text: str
    align: str = "center"
    size: float = SIZE
    colour: str = INK
    turn: float = 0.0  # degrees, anticlockwise


Mark = Image | Lines | Curves | Shapes | Dots | Label


class Axis(NamedTuple):
    """The values at the left and right, or at the bottom and top, and what is written there."""

    start: float
    end: float
    ticks: Sequence[tuple[float, str]] = ()
    label: str = ""
    size: float = SIZE - 1
    upright: bool = False

    def room(self) -> float:
        """Return about how long the longest tick label is."""
        return max((length(text, self.size) for _, text in self.ticks), default=0.0)


class Panel(NamedTuple):
    """One set of axes. Its frame is a "box", "open" at the top and right, a "key" or "none"."""

    box: Box
    x: Axis
    y: Axis
    marks: Sequence[Mark]
    frame: str = "box"


class Scene(NamedTuple):
    """A whole plot."""

    width: float
    height: float
    title: str
    panels: Sequence[Panel]


def sheet(box: Box, marks: Sequence[Mark]) -> Panel:
    """Return a panel without axes, whose data coordinates are the scene's points."""
    left, top, width, height = box
    return Panel(box, Axis(left, left + width), Axis(top + height, top), marks, "none")


def length(text: str, size: float = SIZE) -> float:
    """Return about how long text is when set."""
    return size * sum(1.0 if c > "\u2e7f" else 0.72 if c.isupper() else 0.6 for c in text)


def short(name: Any, most: int = 60) -> str:
    """Return a user's text on one line of limited length."""
    text = printable(str(name))
    return text if len(text) <= most else text[: most - 1] + "…"


def rectangle(left: float, top: float, width: float, height: float) -> list[tuple[float, float]]:
    """Return a rectangle's corners."""
    return [(left, top), (left + width, top), (left + width, top + height), (left, top + height)]
