"""The part of the report that one explores: its pictures, and the data behind their clicks."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from jwsbm._results.summary import printable
from jwsbm.plot import matrices
from jwsbm.plot.order import Level, levels
from jwsbm.plot.picture import Picture, picture
from jwsbm.plot.scales import hexadecimal
from jwsbm.plot.scene import Scene
from jwsbm.plot.view import View
from jwsbm.report.markup import figure, text
from jwsbm.report.vertices import MOST_VERTICES, numbers

# The bundles that a level holds, over all layers and weights, and those of each group in any case.
_MOST_BUNDLES, _LEAST_EACH = 60_000, 20
_MOST_EDGES = 300_000  # over all layers and weights; each adds some 7 bytes to the page

_RING = "Alike groups lie side by side, and lines that run between the same parts are gathered."
_MATRIX = (
    "A cell is a bundle: all the pairs from one group to another. Its density is the share of them "
    "that are edges."
)

Data = dict[str, Any]


def section(views: list[View]) -> tuple[str, Data]:
    """Return the markup and the script's data, for each level of these layers and weights."""
    fit, figures, described = views[0].fit, list[str](), []
    for first in views:
        described.append(list[Data]())
        for view in (first._replace(level=at) for at in range(len(fit.hierarchy))):
            drawn, pictures = picture(view), []
            for scene, caption, places in _pictures(view, drawn):
                pictures.append(places | {"figure": len(figures)})
                figures.append(figure(scene, caption, hidden=view.level > 0))
            bundles = _bundles(view, drawn, _MOST_BUNDLES // len(views))
            described[-1].append({"pictures": pictures, **bundles})
    data = {
        "n": fit.network.n,
        "directed": fit.network.directed,
        "bipartite": fit.network.bipartite,
        "edgeLists": [_edges(view, _MOST_EDGES // len(views)) for view in views],
        "groupNames": [printable(name) for name in fit.group_names],
        "levels": [_level(one) for one in levels(fit)],
        "views": described,
    }
    counts = [len(one.filled) for one in levels(fit)]
    named = [f"Level {at}: {k:,} group{'s' * (k > 1)}" for at, k in enumerate(counts)]
    markup = (
        '<div id="tools" hidden>'
        + _choice("view", "Layer and weight", [f"{v.name or 'Edges'}{v.where}" for v in views])
        + _choice("level", "Level", named)
        + '<span id="kinds" role="group" aria-label="Picture"></span>'
        '<span><button id="out" aria-label="Zoom out">−</button>'
        '<button id="in" aria-label="Zoom in">+</button></span>'
        '<select id="open" aria-label="Open a group"></select>'
        '<input id="find" type="search" placeholder="Find a vertex" aria-label="Find a vertex">'
        f'</div><div id="stage"><div id="pictures">{"".join(figures)}</div>'
        '<aside id="panel" hidden></aside></div><div id="tip" hidden></div>'
    )
    return markup, data


def _choice(name: str, label: str, texts: list[str]) -> str:
    options = "".join(f'<option value="{at}">{text(one)}</option>' for at, one in enumerate(texts))
    return (
        f'<select id="{name}" aria-label="{label}"{" hidden" * (len(texts) < 2)}>{options}</select>'
    )


def _level(level: Level) -> Data:
    return {name: getattr(level, name).tolist() for name in ("parents", "sizes", "filled")} | {
        "sides": level.sides.astype(int).tolist()
    }


def _pictures(view: View, drawn: Picture) -> Iterator[tuple[Scene, str, Data]]:
    """Yield each picture with its caption, and where the groups are in it."""
    places = {
        "title": "Ring",
        "centre": drawn.centre.tolist(),
        "radii": drawn.radii,
        "band": drawn.band,
        "start": drawn.ring.start.round(5).tolist(),
        "end": drawn.ring.end.round(5).tolist(),
        "angles": None if drawn.angles is None else drawn.angles.round(4).tolist(),
        "ends": drawn.ends.tolist(),
        "weights": None if drawn.values is None else _weights(view, drawn.values),
        "whole": drawn.whole,
    }
    yield drawn.scene, _RING, places
    for measure in matrices.measures(view):
        scene, title = matrices.bundles(view, measure), measure[2][0].upper() + measure[2][1:]
        axes = {"down": view.down.tolist(), "across": view.across.tolist()}
        yield scene, _MATRIX, {"title": title, "box": scene.panels[0].box, **axes}


def _edges(view: View, room: int) -> Data | None:
    """Return a layer's edges, for the lists of neighbours, unless there are too many."""
    if len(view.data.source) > room or view.fit.network.n > MOST_VERTICES:
        return None
    ends = {"source": view.data.source.tolist(), "target": view.data.target.tolist()}
    weights = _weights(view, view.values) if view.weighted and view.values is not None else None
    return ends | {"weights": weights, "name": view.name}


def _weights(view: View, values: np.ndarray) -> list[Any]:
    found = numbers(values, 6)
    if view.weight is None or view.weight.categories is None:
        return found
    names = [printable(name) for name in view.weight.categories]
    return [None if code is None else names[int(code)] for code in found]


def _bundles(view: View, drawn: Picture, room: int) -> Data:
    """Return the largest bundles, the largest first, and how many each group has in all."""
    (r, s), edges, sizes = view.bundles, view.edges, view.groups.sizes
    some = (edges[r, s] >= 0.5) & (sizes[r] > 0) & (sizes[s] > 0)
    strength, ranked_by = view.strength()
    order = np.argsort(-strength[r[some], s[some]], kind="stable")
    r, s = r[some][order], s[some][order]
    counts = np.bincount(np.r_[r, s[r != s]], minlength=len(sizes))
    kept = (np.arange(len(r)) < room) | (r == s) | (_places(np.c_[r, s]) < _LEAST_EACH).any(1)
    at = r[kept], s[kept]
    columns: Data = {"from": at[0].tolist(), "to": at[1].tolist()}
    columns |= {"edges": np.rint(edges[at]).astype(int).tolist()}
    columns |= {"density": numbers(view.density[at], 3), "strength": numbers(strength[at], 3)}
    meaning = None
    if drawn.scale is not None:
        typical, _, meaning = view.typical()
        columns["weight"] = _weights(view, typical[at])
        columns["colour"] = list(map(hexadecimal, drawn.scale.colours(typical[at])))
    return {
        "bundles": columns,
        "counts": counts.tolist(),
        "all": bool(kept.all()),
        "rankedBy": ranked_by,
        "meaning": meaning,
        "weight": view.name,
    }


def _places(ends: np.ndarray) -> np.ndarray:
    """Return how often each group has come before, in reading order."""
    groups = ends.ravel()
    order = np.argsort(groups, kind="stable")
    places = np.empty_like(order)
    places[order] = np.arange(len(groups)) - np.searchsorted(groups[order], groups[order])
    return places.reshape(ends.shape)
