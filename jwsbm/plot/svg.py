"""A scene as SVG. The report uses this, since importing matplotlib outlasts a small fit."""

import base64
import struct
import zlib
from html import escape
from typing import Any

import numpy as np

from jwsbm._results.summary import printable
from jwsbm.plot.scene import INK, SIZE, Curves, Dots, Image, Label, Lines, Mark, Panel, Scene

_ANCHORS = {"left": "start", "center": "middle", "right": "end"}


def draw(scene: Scene) -> str:
    """Return the scene as one element, for a page or a file of its own."""
    parts = [_text(12, 15, scene.title, "left", 11)]
    for panel in scene.panels:
        parts += [*(_mark(panel, mark) for mark in panel.marks), *_frame(panel)]
    width, height = f"{scene.width:.0f}", f"{scene.height:.0f}"
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width} {height}" width="{width}pt" '
        f'height="{height}pt" role="img" aria-label="{escape(scene.title)}" fill="{INK}" '
        'font-family="Helvetica, Arial, sans-serif" stroke-width="0.8">'
        f'<rect width="100%" height="100%" fill="#fff"/>{"".join(parts)}</svg>'
    )


def _points(panel: Panel, points: Any) -> np.ndarray:
    """Return data coordinates as the scene's."""
    (left, top, width, height), x, y = panel.box, panel.x, panel.y
    shares = np.subtract(points, [x.start, y.end]) / [x.end - x.start, y.start - y.end]
    return shares * [width, height] + [left, top]


def _path(panel: Panel, paths: Any, close: str = "") -> str:
    pieces = (" ".join(f"{x:.1f},{y:.1f}" for x, y in _points(panel, p).tolist()) for p in paths)
    return "".join(f"M{piece}{close}" for piece in pieces)


def _curve(panel: Panel, path: Any) -> str:
    start, *rest = (f"{x:.1f},{y:.1f}" for x, y in _points(panel, path).tolist())
    return f"M{start}Q{' '.join(rest)}"


def _text(
    x: float, y: float, text: str, align: str, size: float, turn: float = 0, colour: str = INK
) -> str:
    extra = f' transform="rotate({-turn:.1f} {x:.1f} {y:.1f})"' * bool(turn)
    extra += f' fill="{colour}"' * (colour != INK)
    return (
        f'<text x="{x:.1f}" y="{y:.1f}" dy=".35em" font-size="{size:.3g}" '
        f'text-anchor="{_ANCHORS[align]}"{extra}>{escape(text)}</text>'
    )


def _mark(panel: Panel, mark: Mark) -> str:
    if isinstance(mark, Image):
        left, top, width, height = panel.box
        return (
            f'<image x="{left:.1f}" y="{top:.1f}" width="{width:.1f}" height="{height:.1f}" '
            'preserveAspectRatio="none" style="image-rendering:pixelated" '
            f'href="data:image/png;base64,{_png(mark.pixels)}"/>'
        )
    if isinstance(mark, Label):
        x, y = _points(panel, mark[:2])
        return _text(x, y, mark.text, mark.align, mark.size, mark.turn, mark.colour)
    if isinstance(mark, Curves):
        curves = "".join(
            f'<path d="{_curve(panel, path)}" stroke="{colour}" stroke-width="{width:.2f}"/>'
            for path, colour, width in zip(*mark[:3], strict=True)
        )
        return f'<g class="lines" fill="none" stroke-opacity="{mark.opacity:.2f}">{curves}</g>'
    if isinstance(mark, Lines):
        style = f'fill="none" stroke="{mark.colour}" stroke-width="{mark.width:.2f}"'
        return f'<path d="{_path(panel, mark.paths)}" {style}/>'
    style = f'fill="{mark.colour}" stroke="{mark.outline}"'
    if isinstance(mark, Dots):
        titles = [f"<title>{escape(printable(title))}</title>" for title in mark.titles]
        centres = _points(panel, np.reshape(mark.centres, (-1, 2)))
        circles = (
            f'<circle cx="{x:.1f}" cy="{y:.1f}" r="{mark.radius:.1f}">{title}</circle>'
            for (x, y), title in zip(centres, titles or [""] * len(centres), strict=True)
        )
        return f"<g {style}>{''.join(circles)}</g>"
    return f'<path d="{_path(panel, mark.paths, "z")}" {style}/>'


def _png(pixels: np.ndarray) -> str:
    # A viewer that ignores image-rendering blurs between pixels, so cells are made several wide.
    for axis in (0, 1):
        pixels = pixels.repeat(max(160 // pixels.shape[axis], 1), axis)
    height, width, _ = pixels.shape
    rows = np.pad(pixels.reshape(height, -1), ((0, 0), (1, 0)))  # each begins with "no filter"
    header = struct.pack(">IIBBBBB", width, height, 8, 2, 0, 0, 0)  # 8 bits, RGB
    chunks = b"IHDR" + header, b"IDAT" + zlib.compress(rows.tobytes()), b"IEND"
    framed = (struct.pack(f">I{len(c)}sI", len(c) - 4, c, zlib.crc32(c)) for c in chunks)
    return base64.b64encode(b"\x89PNG\r\n\x1a\n" + b"".join(framed)).decode()


def _frame(panel: Panel) -> list[str]:
    if panel.frame == "none":
        return []
    (left, top, width, height), x, y = panel.box, panel.x, panel.y
    bottom, parts = top + height, []
    path = f"M{left:.1f},{bottom:.1f}h{width:.1f}"
    if panel.frame != "open":
        path += f"V{top:.1f}H{left:.1f}z"
    elif y.ticks:
        path += f"M{left:.1f},{bottom:.1f}V{top:.1f}"
    for place, text in x.ticks:
        at = _points(panel, (place, y.start))[0]
        path += f"M{at:.1f},{bottom:.1f}v2"
        drop, align = (4.0, "right") if x.upright else (4 + x.size / 2, "center")
        parts.append(_text(at, bottom + drop, text, align, x.size, 90 * x.upright))
    edge, out, align = (left + width, 1, "left") if panel.frame == "key" else (left, -1, "right")
    for place, text in y.ticks:
        at = _points(panel, (x.start, place))[1]
        path += f"M{edge:.1f},{at:.1f}h{2 * out}"
        parts.append(_text(edge + 4 * out, at, text, align, y.size))
    if x.label:
        parts.append(
            _text(left + width / 2, bottom + (23 if x.ticks else 11), x.label, "center", SIZE)
        )
    if y.label:
        beside = edge + out * (y.room() + 12)
        parts.append(_text(beside, top + height / 2, y.label, "center", SIZE, 90))
    return [f'<path d="{path}" fill="none" stroke="{INK}" stroke-width="0.6"/>', *parts]
