"""Ticks, colours and their keys. The palettes stay distinct under colour blindness."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jwsbm.plot.scene import (
    INK,
    WHITE,
    Axis,
    Box,
    Image,
    Label,
    Mark,
    Panel,
    Shapes,
    length,
    rectangle,
    sheet,
    short,
)

# After viridis (van der Walt and Smith): the heavy end is dark, and the yellow shows on white.
SEQUENTIAL = "#ecd81c #addc30 #5ec962 #28ae80 #21918c #2c728e #3b528b #472d7b #440154"
# The middle is not white, because white is a non-edge and 0 is a weight.
DIVERGING = "#173f87 #3f7fbf #9cc6df #f3e9bd #f5ad6b #d95f32 #96151f"
BLUES = "#ffffff #c5dbee #6aa9d4 #2470b0 #0a2f66"
# Okabe and Ito's colours.
CATEGORIES = "#0072b2 #e69f00 #009e73 #cc79a7 #56b4e9 #d55e00 #f0e442 #000000"
MISSING, BLUE, ORANGE = "#9b9b9b", "#0072b2", "#d55e00"


def rgb(colours: str) -> np.ndarray:
    """Return colours, given in hexadecimal with spaces between, as rows of bytes."""
    return np.array([list(bytes.fromhex(one[1:])) for one in colours.split()], np.uint8)


def hexadecimal(colour: np.ndarray) -> str:
    """Invert `rgb`, for one colour."""
    return "#" + colour.tobytes().hex()


def legible_on(colour: np.ndarray) -> str:
    """Return the colour for text on this background."""
    return INK if colour @ [0.3, 0.59, 0.11] > 135 else WHITE


def number(value: float, digits: int = 3) -> str:
    """Return a number in few characters.

    >>> number(1234.5), number(-0.012345), number(2.5e8)
    ('1,234', '−0.0123', '2.5e8')
    """
    if 10 ** min(digits, 3) <= abs(value) < 1e7:
        text = f"{value:,.0f}"
    else:
        digits_text, _, power = f"{value + 0.0:.{digits if abs(value) < 1e7 else 3}g}".partition(
            "e"
        )
        text = f"{digits_text}e{int(power)}" if power else digits_text
    return text.replace("-", "−")


def ticks(low: float, high: float, most: int = 6, whole: bool = False) -> list[tuple[float, str]]:
    """Return round numbers between the ends, with their text."""
    rough = max(high / most - low / most, 1.0 if whole else 1e-300)
    unit = 10.0 ** math.floor(math.log10(rough))
    step = next(unit * factor for factor in (1, 2, 5, 10) if unit * factor >= rough * 0.999)
    values = step * np.arange(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)
    found = [(float(value), number(value, 6)) for value in values]
    if len({text for _, text in found}) < len(found):
        return [(value, f"{value:.15g}") for value, _ in found[:: len(found) - 1]]
    return found


def log_ticks(low: float, high: float, most: int = 6) -> list[tuple[float, str]]:
    """Return round numbers between 10^low and 10^high, at their logarithms."""
    powers = range(math.floor(low), math.ceil(high) + 1)
    for factors in ((1, 2, 5), (1, 3), (1,)):
        places = [power + math.log10(factor) for power in powers for factor in factors]
        places = [place for place in places if low - 1e-9 <= place <= high + 1e-9]
        if len(places) <= most:
            break
    return [(place, number(10.0**place)) for place in places[:: -(-len(places) // most) or 1]]


def heavy_tailed(values: np.ndarray) -> bool:
    """Return whether positive values are better seen on a logarithmic scale."""
    low, high = values.min(), values.max()
    return bool(low > 0 and high / 20 > low and np.median(values) - low < (high - low) / 6)


def span(values: np.ndarray, tail: float = 0.005) -> tuple[float, float]:
    """Return the range of the values, less the far tails of a large sample. It is never empty."""
    low, high = np.quantile(values, [tail, 1 - tail]) if len(values) > 500 else (0, 0)
    low, high = (low, high) if low < high else (values.min(), values.max())
    pad = 0.0 if high - low > 1e-12 * abs(high) else abs(high) / 2 or 1.0
    return float(low - pad), float(high + pad)


class Scale(NamedTuple):
    """A map from values to colours. With `log`, the ends are logarithms.

    A scale of categories has their names in the order of the palette, and each code's place there.
    """

    low: float
    high: float
    palette: str
    log: bool = False
    categories: Sequence[str] | None = None
    places: Sequence[int] = ()

    @classmethod
    def of_categories(
        cls, names: Sequence[str], codes: np.ndarray, palette: str = CATEGORIES
    ) -> "Scale":
        """Give the commonest categories a colour each, and the last colour to the others."""
        counts = np.bincount(codes[~np.isnan(codes)].astype(int), minlength=len(names))
        order, most = np.argsort(-counts, kind="stable"), len(palette.split())
        shown = [names[code] for code in order]
        shown = shown if len(shown) <= most else [*shown[: most - 1], "other"]
        return cls(0, 1, palette, False, shown, np.minimum(order.argsort(), most - 1).tolist())

    @classmethod
    def of(cls, values: np.ndarray, palette: str = SEQUENTIAL) -> "Scale":
        """Choose a scale: diverging about 0 for signed values, logarithmic for a heavy tail."""
        values = values[np.isfinite(values)]
        if not len(values):
            return cls(0, 1, palette)
        if values.min() < 0 < values.max():
            reach = span(np.abs(values))[1]
            return cls(-reach, reach, DIVERGING)
        log = heavy_tailed(values)
        return cls(*span(np.log10(values) if log else values), palette, log)

    def colours(self, values: np.ndarray) -> np.ndarray:
        """Return RGB bytes. NaN is white."""
        if self.categories is not None:
            found = rgb(self.palette)[np.take(self.places, np.nan_to_num(values).astype(int))]
        else:
            with np.errstate(all="ignore"):
                share = ((np.log10(values) if self.log else values) - self.low) / self._width
            found = self._ramp()[np.rint(255 * np.clip(np.nan_to_num(share), 0, 1)).astype(int)]
        return np.where(np.isnan(values)[..., None], np.uint8(255), found)

    def key(self, box: Box, label: str) -> Panel:
        """Return the colour bar, or the list of categories."""
        left, top, _, _ = box
        if self.categories is not None:
            colours, names = self.palette.split(), [short(name, 11) for name in self.categories]
            marks: list[Mark] = []
            for row, (colour, name) in enumerate(zip(colours, names, strict=False)):
                marks += _swatch(left, top + 6 + 14 * row, colour, name)
            return sheet(box, marks)
        marked = (log_ticks if self.log else ticks)(self.low, self.high)
        side = Axis(self.low, self.high, marked, label)
        return Panel(box, Axis(0, 1), side, [Image(self._ramp()[::-1, None])], "key")

    @property
    def _width(self) -> float:
        return self.high - self.low

    def _ramp(self) -> np.ndarray:
        anchors = rgb(self.palette)
        at = np.linspace(0, len(anchors) - 1, 256)
        channels = [np.interp(at, np.arange(len(anchors)), channel) for channel in anchors.T]
        return np.rint(np.stack(channels, 1)).astype(np.uint8)


def legend(left: float, top: float, entries: Sequence[tuple[str | None, str]]) -> Panel:
    """Return a row of colours with their meanings. An entry without a colour is a remark."""
    marks: list[Mark] = []
    x = left
    for colour, text in entries:
        marks += _swatch(x, top + 6, colour, text)
        x += length(text, 8) + (22 if colour else 10)
    return sheet((left, top, max(x - left, 1), 12), marks)


def _swatch(x: float, y: float, colour: str | None, text: str) -> list[Mark]:
    if colour is None:
        return [Label(x, y, text, "left", 8)]
    outline = MISSING if colour == WHITE else "none"
    return [Shapes([rectangle(x, y - 4, 8, 8)], colour, outline), Label(x + 12, y, text, "left", 8)]
