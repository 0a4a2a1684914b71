"""Plots of a fit. Each function returns a matplotlib `Figure`, to display or to `savefig`.

`layer` and `weight` are a name or a number, and by default the first. `level` is a place in
`fit.hierarchy`. Groups are drawn in one order, with alike ones side by side. To see a plot in a
window, pass `figure=pyplot.figure()` and call `pyplot.show()`.

`attributes` is a frame, or a dict of columns, with a value for each vertex. `colour` and `names`
are the titles of those that colour and name the vertices. By default a column such as "name" gives
the names, and the first other one the colours.

>>> import jwsbm
>>> fit = jwsbm.fit([[0, 2, 1], [2, 0, 5], [1, 5, 0]], k=1, weights="normal")
>>> adjacency(fit).get_suptitle()
'Adjacency by group'
"""

from typing import TYPE_CHECKING, Any

from jwsbm._results.fit import FitData
from jwsbm.errors import InputError
from jwsbm.plot import changes, charts, graph, matrices, picture, places
from jwsbm.plot.scene import Scene
from jwsbm.plot.view import View

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = [
    "adjacency",
    "bundles",
    "evidence",
    "flows",
    "groups",
    "membership",
    "network",
    "positions",
    "shares",
    "weights",
]


def network(
    fit: FitData,
    *,
    layer: Any = None,
    weight: Any = None,
    level: int = 0,
    attributes: Any = None,
    colour: str | None = None,
    names: str | None = None,
    figure: "Figure | None" = None,
) -> "Figure":
    """Plot the network on a ring of its groups, with the coarser levels around them.

    Up to 1,000 vertices and 3,000 edges, a line is an edge; beyond, it is a bundle. Lines follow
    the hierarchy, as in Holten's edge bundling (2006), and their colour is the weight.

    >>> import jwsbm
    >>> fit = jwsbm.fit([[0, 2, 1], [2, 0, 5], [1, 5, 0]], k=1, weights="normal")
    >>> network(fit).get_suptitle()
    'Network by group'
    """
    view = View.of(fit, layer, weight, level).showing(attributes, colour, names)
    return _drawn(picture.picture(view).scene, figure)


def positions(
    fit: FitData,
    *,
    layer: Any = None,
    weight: Any = None,
    level: int = 0,
    attributes: Any = None,
    colour: str | None = None,
    names: str | None = None,
    figure: "Figure | None" = None,
) -> "Figure":
    """Plot the vertices of a fit with `positions` at their first two coordinates, by group."""
    view = View.of(fit, layer, weight, level).showing(attributes, colour, names)
    return _drawn(places.positions(view), figure)


def adjacency(
    fit: FitData,
    *,
    layer: Any = None,
    weight: Any = None,
    level: int = 0,
    bins: int | None = None,
    attributes: Any = None,
    colour: str | None = None,
    names: str | None = None,
    figure: "Figure | None" = None,
) -> "Figure":
    """Plot the adjacency matrix, sorted by group and then by degree. Missing pairs are grey.

    A side of more than 500 vertices is cut into 200 bins, or any side into at most `bins`.
    """
    if bins is not None and not (hasattr(bins, "__index__") and 1 <= bins <= 5000):
        raise InputError(f"bins={bins!r} must be a whole number from 1 to 5,000.")
    view = View.of(fit, layer, weight, level).showing(attributes, colour, names)
    return _drawn(matrices.adjacency(view, bins), figure)


def bundles(
    fit: FitData,
    *,
    layer: Any = None,
    weight: Any = None,
    level: int = 0,
    figure: "Figure | None" = None,
) -> "Figure":
    """Plot each bundle's density and mean weight; for text weights, its likeliest category."""
    return _drawn(matrices.bundles(View.of(fit, layer, weight, level)), figure)


def evidence(fit: FitData, *, figure: "Figure | None" = None) -> "Figure":
    """Plot the log evidence at each K tried; if bipartite, the best at each K of each side."""
    return _drawn(charts.evidence(fit), figure)


def membership(fit: FitData, *, figure: "Figure | None" = None) -> "Figure":
    """Plot each vertex's probability of each group, averaged in 600 bins if there are more."""
    return _drawn(matrices.membership(fit), figure)


def shares(fit: FitData, *, figure: "Figure | None" = None) -> "Figure":
    """Plot how each vertex of a mixed fit divides its edges; 600 of them, if there are more."""
    return _drawn(changes.shares(fit), figure)


def flows(fit: FitData, *, figure: "Figure | None" = None) -> "Figure":
    """Plot the flows between the groups of a dynamic fit, at up to 40 evenly spaced times."""
    return _drawn(changes.flows(fit), figure)


def weights(
    fit: FitData, *, layer: Any = None, weight: Any = None, figure: "Figure | None" = None
) -> "Figure":
    """Plot the weights of the 24 largest bundles against their posterior predictives."""
    return _drawn(charts.weights(View.of(fit, layer, weight)), figure)


def groups(
    fit: FitData, *, layer: Any = None, weight: Any = None, figure: "Figure | None" = None
) -> "Figure":
    """Plot the graph of groups, with the 60 strongest bundles between them."""
    return _drawn(graph.groups(View.of(fit, layer, weight)), figure)


def _drawn(scene: Scene, figure: "Figure | None") -> "Figure":
    from jwsbm.plot.figure import draw

    return draw(scene, figure)
