"""The vertices' colours and names in a picture, from a user's attributes."""

import re
from typing import Any, NamedTuple

import numpy as np

from jwsbm._data.layer import Column
from jwsbm._results.fit import FitData
from jwsbm.errors import InputError
from jwsbm.io.shown import attributes_of
from jwsbm.plot.scales import MISSING, Scale, legend, rgb
from jwsbm.plot.scene import Panel, length, short

_NAMING = re.compile(r"(.*[ _])?(name|label|title)", re.IGNORECASE)
_MEMBERS = 3  # vertices a value, from which whole numbers are taken for the codes of classes
# Beyond the eight colours that colour blindness keeps apart, lighter and darker ones follow.
_MANY = (
    "#0072b2 #e69f00 #009e73 #cc79a7 #56b4e9 #d55e00 #f0e442 #000000 "
    "#882255 #99ddbb #332288 #ddccaa #667700 #ffbbcc #774411 #c8ccd2"
)


class Paint(NamedTuple):
    """A colour for each vertex, the value that it stands for, and their meaning."""

    colours: np.ndarray
    values: np.ndarray
    scale: Scale
    title: str

    @classmethod
    def of(cls, column: Column) -> "Paint":
        """Colour classes apart, and other numbers along a scale. A gap is grey."""
        values, names, known = column.values, column.categories, ~np.isnan(column.values)
        distinct = np.unique(values[known])
        if names is None and not (distinct % 1).any() and _MEMBERS * len(distinct) <= known.sum():
            names = tuple(f"{code:.0f}" for code in distinct)
            values = np.where(known, np.searchsorted(distinct, values), np.nan)
        scale = Scale.of(values) if names is None else Scale.of_categories(names, values, _MANY)
        colours = np.where(known[:, None], scale.colours(values), rgb(MISSING))
        return cls(colours, values, scale, short(column.name))

    def key(self, left: float, top: float, width: float) -> tuple[list[Panel], float]:
        """Return the key, in rows of this width, and its height."""
        if self.scale.categories is None:
            return [self.scale.key((left, top + 4, 9, 70), self.title)], 82
        entries: list[tuple[str | None, str]] = [(None, f"{self.title}:")]
        entries += zip(_MANY.split(), map(short, self.scale.categories), strict=False)
        entries += [(MISSING, "no value")] * bool(np.isnan(self.values).any())
        rows, used = [entries[:0]], 0.0
        for entry in entries:
            if (used := used + length(entry[1], 8) + 22) > width and rows[-1]:
                rows, used = [*rows, []], length(entry[1], 8) + 22
            rows[-1].append(entry)
        return [legend(left, top + 13 * at, row) for at, row in enumerate(rows)], 13 * len(rows)


def chosen(
    fit: FitData, attributes: Any, colour: str | None, names: str | None
) -> tuple[Paint | None, list[str] | None]:
    """Return the vertices' colours and names.

    Of added attributes, the first titled like a name gives the names if no two are alike, and the
    first other that is not all different text gives the colours.
    """
    columns = {column.name: column for column in attributes_of(fit, attributes)}
    for title in (colour, names):
        if title is not None and title not in columns:
            cure = f"Use one of {', '.join(map(repr, columns))}." if columns else "Give attributes."
            raise InputError(f"There is no attribute {title!r}. {cure}")
    if attributes is not None:
        distinct = [
            title
            for title, column in columns.items()
            if len(column.categories or ()) == np.isfinite(column.values).sum()
        ]
        names = names or next(filter(_NAMING.fullmatch, distinct), None)
        colour = colour or next((title for title in columns if title not in distinct), None)
    paint = None if colour is None else Paint.of(columns[colour])
    return paint, None if names is None else _texts(columns[names], fit.names)


def _texts(column: Column, usual: list[Any]) -> list[str]:
    def text(value: float) -> str:
        return f"{value:.15g}" if column.categories is None else column.categories[int(value)]

    pairs = zip(column.values, usual, strict=True)
    return [str(name) if np.isnan(value) else text(value) for value, name in pairs]
