"""The plots of a cohort's report."""

from typing import Any

import numpy as np

from jwsbm.plot.scales import (
    BLUE,
    DIVERGING,
    MISSING,
    ORANGE,
    Scale,
    legend,
    legible_on,
    log_ticks,
    rgb,
    ticks,
)
from jwsbm.plot.scene import (
    FAINT,
    INK,
    WHITE,
    Axis,
    Dots,
    Image,
    Label,
    Lines,
    Mark,
    Panel,
    Scene,
    length,
    short,
)
from jwsbm.report.cohort import words
from jwsbm.report.cohort.results import Results

_SIDE, _CELLS = 330.0, (8.0, 34.0)  # of a matrix, and the least and most of its cells
_WIDTH, _HEIGHT, _LEFT, _TOP = 190.0, 130.0, 58.0, 46.0  # of a small plot's frame
_GOLDEN = 0.618034  # its multiples spread points evenly, and alike in every plot


def matrix(
    results: Results, rows: np.ndarray, effects: np.ndarray, title: str, reach: float
) -> Scene:
    """Return some tests' effects by bundle, on a scale to ±`reach`, with a dot on each finding."""
    study, fit = results.study, results.study.fit
    down, across = (
        np.flatnonzero((fit.group_sides == side) & (fit.sizes > 0))
        for side in (0, fit.network.bipartite)
    )
    r, s = (study.tests[f"{end}_group"][rows] for end in ("source", "target"))
    values, found = np.full((len(fit.sizes),) * 2, np.nan), np.zeros((len(fit.sizes),) * 2, bool)
    for ends in [(r, s)] if fit.network.directed or fit.network.bipartite else [(r, s), (s, r)]:
        values[ends], found[ends] = effects, study.tests["p_adjusted"][rows] <= study.settings.level
    values, found = values[np.ix_(down, across)], found[np.ix_(down, across)]
    scale, meaning = Scale(-reach, reach, DIVERGING), "difference"
    if words.is_ratio(study, rows[0]):
        values, meaning = np.exp(values), "ratio"
        scale = Scale(-reach / np.log(10), reach / np.log(10), DIVERGING, log=True)
    pixels = np.where(np.isnan(values)[..., None], rgb(MISSING), scale.colours(values))

    cell = float(np.clip(_SIDE / max(values.shape), *_CELLS))
    marks: list[Mark] = [Image(pixels)]
    for row, column in np.argwhere(found):
        marks.append(Dots([(column + 0.5, row + 0.5)], cell / 6, legible_on(pixels[row, column])))
    y, x = (
        Axis(
            0,
            len(own),
            [(at + 0.5, short(results.group_names[g])) for at, g in enumerate(own)],
            size=7,
        )
        for own in (down, across)
    )
    left, (height, width) = y.room() + 30, cell * np.array(values.shape)
    y, bottom = (
        y._replace(start=len(down), end=0, label="vertex group"),
        32 + height + x.room() + 12,
    )
    entries = [(INK, "a dot is a finding"), (MISSING, "not tested")]
    key = scale.key((left + width + 10, 32, 9, max(min(height, 160), 70)), meaning)
    if scale.log:
        key = key._replace(y=key.y._replace(ticks=_ratio_ticks(scale.low, scale.high)))
    panels = [Panel((left, 32, width, height), x._replace(upright=True), y, marks), key]
    panels.append(legend(left, max(bottom, 110), entries))
    total = max(left + max(width + 80, 190), length(title, 11) + 24)
    return Scene(total, max(bottom, 110) + 20, title, panels)


def values(results: Results, test: int) -> Scene:
    """Return a test's value for each unit, with the classes' means or the fitted line."""
    study, design = results.study, results.study.design
    variable, y = design.test, study.adjusted(test)
    is_ratio, known = words.is_ratio(study, test), ~np.isnan(y)
    y, owners = y / np.log(10) if is_ratio else y, np.array(design.owners_of_units, object)
    up, marks = _axis(y[known], words.measure(study, test)), list[Mark]()
    up = up._replace(ticks=_ratio_ticks(up.start, up.end)) if is_ratio else up
    x = 1.0 * variable.values
    if variable.levels:
        named = list(enumerate(map(short, variable.levels)))
        across = Axis(-0.5, len(named) - 0.5, named, short(variable.name))
        x += 0.5 * (np.unique(owners, return_inverse=True)[1] * _GOLDEN % 1 - 0.5)
        means = (y[known & (variable.values == at)].mean() for at, _ in named)
        summary = [[(at - 0.38, mean), (at + 0.38, mean)] for at, mean in enumerate(means)]
    else:
        across, ends = _axis(x[known], short(variable.name)), np.array([x.min(), x.max()])
        slope = study.tests["effect"][test] / (np.log(10) if is_ratio else 1)
        summary = [
            np.c_[ends, y[known].mean() + slope * (ends - x[known].mean())].clip(
                [across.start, up.start], [across.end, up.end]
            )
        ]
    points = np.c_[x, y]
    if design.paired:
        paths = (points[known & (owners == name)] for name in design.subjects)
        marks.append(
            Lines([path[path[:, 0].argsort()] for path in paths if len(path) > 1], FAINT, 0.6)
        )
    odd = np.isin(owners, [*results.outliers, study.tests["rests_on"][test]])
    marks += [*_dots(points[known], owners[known], odd[known]), Lines(summary, INK, 1.0)]
    bundle = words.bundle(results, test)
    marks.append(Label(across.start, up.end + 0.11 * (up.end - up.start), bundle, "left", 8))
    title = f"Each subject's {study.tests['measure'][test]}"
    return _small(title, across, up, marks, length(bundle, 8))


def subjects(results: Results, across: str, up: str) -> Scene:
    """Return two of the scans' figures against each other."""
    fits, owners = results.fits, results.study.design.owners
    known = np.flatnonzero(~np.isnan(fits[across] + fits[up])).tolist()
    points, names = (
        np.c_[fits[across], fits[up]][known],
        [owners.get(at, fits["subject"][at]) for at in known],
    )
    marks = _dots(points, np.array(names, object), fits["outlier"][known])
    axes = _axis(points[:, 0], across), _axis(points[:, 1], up)
    return _small(f"{up.capitalize()} against {across}", *axes, marks)


def _dots(points: np.ndarray, names: np.ndarray, odd: np.ndarray) -> list[Mark]:
    radius = float(np.clip(18 / np.sqrt(len(points) or 1), 1.2, 2.8))
    return [
        Dots(list(points[~odd]), radius, BLUE, titles=names[~odd].tolist()),
        Dots(list(points[odd]), 3.6, ORANGE, WHITE, names[odd].tolist()),
    ]


def _small(title: str, across: Axis, up: Axis, marks: Any, least: float = 0.0) -> Scene:
    width = max(_WIDTH, len(across.ticks) * (across.room() + 6))
    panel = Panel((_LEFT, _TOP, width, _HEIGHT), across, up, marks, "open")
    return Scene(_LEFT + max(width, least) + 12, _TOP + _HEIGHT + 34, title, [panel])


def _axis(data: np.ndarray, label: str) -> Axis:
    room = 0.06 * (np.ptp(data) or abs(data[0]) or 1)
    low, high = data.min() - room, data.max() + room
    return Axis(low, high, ticks(low, high, 5), label)


def _ratio_ticks(low: float, high: float) -> list[tuple[float, str]]:
    if high - low > 0.6:
        return log_ticks(low, high)
    return [(np.log10(value), text) for value, text in ticks(10**low, 10**high, 5) if value > 0]
