"""The report's pictures, as SVG."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex
from matplotlib.ticker import MaxNLocator

from jwsbm.analysis.cohorts.study import Study
from jwsbm.analysis.cohorts.values import group_names
from jwsbm.report.cohort import words
from jwsbm.report.markup import text

_INK, _FLAG, _UNTESTED = "#1f5f8b", "#c2410c", "#c9cdd2"
_LETTER, _LONGEST = 6.6, 22  # a letter's width in pixels, and the letters of a label
_LEFT, _TOP, _WIDTH, _HEIGHT = 58, 8, 200, 130  # the frame of a small plot


def matrix(study: Study, measure: str, found: np.ndarray) -> str:
    """Draw one measure's effects in every bundle, with a dot on each finding."""
    fit, tests, names = study.fit, study.tests, group_names(study.fit)
    down, across = (
        np.flatnonzero((fit.group_sides == side) & (fit.sizes > 0))
        for side in (0, fit.network.bipartite)
    )
    cell = int(np.clip(560 / max(len(down), len(across)), 3, 44))
    margin = 12 + int(_LETTER * min(max(map(len, names)), _LONGEST))
    x, y = ({g: margin + cell * at for at, g in enumerate(own.tolist())} for own in (across, down))
    right, bottom = margin + cell * len(across), margin + cell * len(down)
    own, marked = np.flatnonzero(tests["measure"] == measure), set(found.tolist())
    reach = np.abs(tests["effect"][own]).max() or 1.0
    parts = [_box(margin, margin, right - margin, bottom - margin, _UNTESTED)]
    for at in own.tolist():
        ends, share = (
            (tests["source_group"][at], tests["target_group"][at]),
            tests["effect"][at] / reach,
        )
        mirrored = not (fit.network.directed or fit.network.bipartite)
        tip = (
            f"{words.bundle(study, at)}: {words.number(tests['effect'][at])} "
            f"({tests['contrast'][at]}), corrected p = {words.number(tests['p_adjusted'][at])}"
        )
        for r, s in dict.fromkeys([ends, ends[::-1] if mirrored else ends]):
            parts.append(_box(x[s], y[r], cell, cell, _colour(share), tip))
            if at in marked:
                dot = np.array([x[s], y[r]])[:, None] + cell / 2
                parts.append(
                    _dots(dot[0], dot[1], "#fff" if abs(share) > 0.6 else "#000", cell / 4)
                )
    step = int(np.ceil(12 / cell))
    parts += [_label(margin - 5, y[g] + cell / 2 + 4, names[g], "end") for g in list(y)[::step]]
    turn = -90 * (_LETTER * (max(map(len, names)) + 1) > cell * step)
    for g in list(x)[::step]:
        centre = x[g] + cell / 2 + 4 * bool(turn)
        parts.append(_label(centre, margin - 5, names[g], "start" if turn else "middle", turn))
    least = -1 if (tests["effect"][own] < 0).any() else 0
    for at, share in enumerate(np.linspace(1, least, 30)):
        parts.append(_box(right + 16, margin + 4 * at, 12, 4, _colour(share)))
    for share in {1, 0, least}:
        height = margin + 4 + 120 * (1 - share) / (1 - least)
        parts.append(_label(right + 33, height, words.number(share * reach), "start"))
    return _svg(right + 100, max(bottom, margin + 130) + 4, f"Effects on {measure}", parts)


def values(study: Study, test: int) -> str:
    """Draw a test's value for each subject, with the groups' means or the fitted line."""
    variable, y = study.design.test, study.adjusted(test)
    known = ~np.isnan(y)
    x, y = variable.values[known], y[known]
    place_y, parts = _axis(y, upright=True)
    if variable.levels:
        slot = _WIDTH / len(variable.levels)
        # Multiples of the golden ratio spread the points evenly, and alike in every plot.
        spread = np.flatnonzero(known) * 0.618034 % 1 - 0.5
        parts.append(_dots(_LEFT + slot * (x + 0.5 + 0.55 * spread), place_y(y), _INK))
        turn = -30 * (_LETTER * max(map(len, variable.levels)) > slot)
        for at, name in enumerate(variable.levels):
            middle, mean = _LEFT + slot * (at + 0.5), place_y(y[x == at].mean())
            parts.append(_line(middle - 0.38 * slot, mean, middle + 0.38 * slot, mean, "#000"))
            anchor = "end" if turn else "middle"
            parts.append(_label(middle, _TOP + _HEIGHT + 15, name, anchor, turn))
    else:
        place_x, ticks = _axis(x, upright=False, title=variable.name)
        ends = np.array([x.min(), x.max()])
        line = place_y(y.mean() + study.tests["effect"][test] * (ends - x.mean()))
        (x0, x1), (y0, y1) = place_x(ends), line
        parts += [*ticks, _dots(place_x(x), place_y(y), _INK), _line(x0, y0, x1, y1, "#000")]
    title = f"Each subject's {study.tests['measure'][test]} in {words.bundle(study, test)}"
    return _svg(_LEFT + _WIDTH + 16, _TOP + _HEIGHT + 44, title, parts)


def subjects(fits: dict[str, Any], across: str, up: str) -> str:
    """Draw two of the subjects' figures against each other, with the outliers marked."""
    known = ~np.isnan(fits[across] + fits[up])
    x, y, outlier = fits[across][known], fits[up][known], fits["outlier"][known]
    (place_x, ticks), (place_y, parts) = _axis(x, False, across), _axis(y, True)
    for rows, colour, size in ((~outlier, _INK, 5), (outlier, _FLAG, 8)):
        ticks.append(_dots(place_x(x[rows]), place_y(y[rows]), colour, size))
    ticks.append(_label(10, _TOP + _HEIGHT / 2, up, "middle", -90))
    return _svg(_LEFT + _WIDTH + 16, _TOP + _HEIGHT + 44, f"{up} against {across}", parts + ticks)


def _axis(data: np.ndarray, upright: bool, title: str = "") -> tuple[Any, list[str]]:
    """Return the map from values to pixels, and the axis's ticks and grid."""
    room = 0.06 * (np.ptp(data) or abs(data[0]) or 1)
    low, high = data.min() - room, data.max() + room

    def place(value: Any) -> Any:
        share = (value - low) / (high - low)
        return _TOP + _HEIGHT * (1 - share) if upright else _LEFT + _WIDTH * share

    parts, base = [], _TOP + _HEIGHT
    for tick in MaxNLocator(4).tick_values(low, high):
        if low <= tick <= high:
            at, shown = place(tick), f"{tick if abs(tick) > 1e-9 * room else 0:.6g}"
            if upright:
                parts += [
                    _line(_LEFT, at, _LEFT + _WIDTH, at),
                    _label(_LEFT - 4, at + 4, shown, "end"),
                ]
            else:
                parts += [_line(at, _TOP, at, base), _label(at, base + 15, shown, "middle")]
    return place, parts + [_label(_LEFT + _WIDTH / 2, base + 32, title, "middle")] * bool(title)


def _colour(share: float) -> str:
    return to_hex(colormaps["RdBu_r"](0.5 + 0.45 * share))


def _svg(width: float, height: float, title: str, parts: list[str]) -> str:
    size = f'width="{width:.0f}" viewBox="0 0 {width:.0f} {height:.0f}"'
    return f'<svg role="img" aria-label="{text(title)}" {size}>{"".join(parts)}</svg>'


def _box(x: float, y: float, width: float, height: float, fill: str, tip: str = "") -> str:
    place = f'x="{x:.1f}" y="{y:.1f}" width="{width:.1f}" height="{height:.1f}"'
    return f'<rect {place} fill="{fill}">{f"<title>{text(tip)}</title>" if tip else ""}</rect>'


def _line(x0: float, y0: float, x1: float, y1: float, colour: str = "#e2e5e9") -> str:
    return f'<path d="M{x0:.1f} {y0:.1f}L{x1:.1f} {y1:.1f}" stroke="{colour}"/>'


def _dots(x: np.ndarray, y: np.ndarray, colour: str, size: float = 0.0) -> str:
    """Return points as one path of round caps, a fifth the size of as many circles."""
    moves = "".join(f"M{a:.1f} {b:.1f}h0" for a, b in zip(x.tolist(), y.tolist(), strict=True))
    width = size or np.clip(35 / np.sqrt(len(x)), 2, 5)
    return f'<path class="dots" d="{moves}" stroke="{colour}" stroke-width="{width:.1f}"/>'


def _label(x: float, y: float, label: str, anchor: str, turn: int = 0) -> str:
    shown = label if len(label) <= _LONGEST else f"{label[: _LONGEST - 1]}…"
    place = f'transform="translate({x:.1f} {y:.1f}) rotate({turn})"'
    return f'<text {place} text-anchor="{anchor}">{text(shown)}</text>'
