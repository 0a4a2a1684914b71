"""The arguments `positions` and `covariates`, checked against the network."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from jwsbm._data.covariates import DISTANCE, Covariates
from jwsbm._data.layer import key_pairs
from jwsbm._data.network import Network
from jwsbm._fitting.vertex_data import per_vertex
from jwsbm.analysis.pairs import random_keys
from jwsbm.errors import InputError

_LATITUDE, _LONGITUDE = re.compile(r"lat(itude)?", re.I), re.compile(r"lo?ng?|longitude", re.I)
_CHECKED_PAIRS = 200_000  # drawn to look for collinearity, if there are more
_ROUNDING = 1e-6  # of a covariate's size; single precision leaves less than this


def covariates_of(positions: Any, covariates: Any, network: Network) -> Covariates | None:
    """Return the covariates, or None if there are none."""
    if isinstance(covariates, Covariates):  # those of an earlier fit
        return covariates
    if covariates is not None and not isinstance(covariates, Mapping):
        raise InputError("covariates must be a dict, such as {'same_country': matrix}.")
    if positions is None and not covariates:
        return None
    matrices = {str(name): _matrix(str(name), x, network) for name, x in (covariates or {}).items()}
    if positions is not None and DISTANCE in matrices:
        raise InputError(
            f"positions already make a covariate called {DISTANCE!r}. Rename the matrix, or leave "
            "one of the two out."
        )
    on_edges = tuple(name for name, x in matrices.items() if _is_on_edges_alone(name, x, network))
    points, on_earth = (None, False) if positions is None else _points(positions, network)
    found = Covariates(points, on_earth, matrices, on_edges)
    _refuse_collinear(found, network)
    return found


def on_the_globe(titles: list[Any]) -> list[Any] | None:
    """Return the titles of latitude and longitude, in that order, if both are there."""
    found = [
        [t for t in titles if own.fullmatch(str(t).strip())] for own in (_LATITUDE, _LONGITUDE)
    ]
    return [own[0] for own in found] if all(found) else None


def _points(positions: Any, network: Network) -> tuple[np.ndarray, bool]:
    angles = None
    if hasattr(positions, "columns"):
        angles = on_the_globe(titles := list(positions.columns))
        axes = angles or [title for title in titles if str(title).lower() in ("x", "y", "z")]
        if 1 < len(axes) < len(titles):
            raise InputError(
                f"positions has other columns beside {', '.join(map(repr, axes))}. Give the "
                "coordinates alone."
            )
        positions = np.array(
            [per_vertex(positions[title], network, "positions") for title in angles or titles],
            object,
        ).T
    elif isinstance(positions, Mapping) or hasattr(positions, "to_dict"):
        rows = [np.atleast_1d(row) for row in per_vertex(positions, network, "positions")]
        width = max(map(len, rows))
        positions = [[None] * width if row[0] is None else row for row in rows]
    points = _numbers(positions, "positions")
    points = points[:, None] if points.ndim == 1 else points
    if points.ndim != 2 or len(points) != network.n or not points.size:
        raise InputError(
            f"positions has the shape {points.shape}. Give a row of coordinates for each of the "
            f"{network.n:,} vertices, in the order of network.names, or a frame indexed by name."
        )
    if len(lost := np.flatnonzero(~np.isfinite(points).all(1))):
        raise InputError(
            f"The position of {network.names[lost[0]]!r} is missing or not finite ({len(lost):,} "
            "in all). Give every vertex one, or take such vertices out of the network."
        )
    if not np.ptp(points, axis=0).any():
        raise InputError(
            "All the positions are the same, so the distance is constant. Leave positions out."
        )
    if not angles:
        return points, False
    for vertex in np.flatnonzero((abs(points) > [90, 360]).any(1))[:1]:
        raise InputError(
            f"{network.names[vertex]!r} is at latitude {points[vertex, 0]:g}, longitude "
            f"{points[vertex, 1]:g}. Give degrees, and check that the columns are not swapped."
        )
    north, east = np.radians(points.T)
    return np.c_[np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)], True


def _numbers(values: Any, what: str) -> np.ndarray:
    try:
        if isinstance(values, np.ma.MaskedArray):
            return np.ma.filled(values.astype(float), np.nan)
        return np.array(values.toarray() if hasattr(values, "toarray") else values, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must hold numbers, in rows of one length ({error}).") from None


def _matrix(name: str, values: Any, network: Network) -> np.ndarray:
    """Return a covariate as n × n, with NaN wherever two vertices are not a pair."""
    what, n, rows = f"The covariate {name!r}", network.n, network.rows
    shapes = [(n, n)] if rows is None else [(rows, n - rows), (n, n)]
    matrix = _numbers(values, what)
    if hasattr(values, "columns"):
        matrix = _by_name(what, values, matrix, network)
    if matrix.shape not in shapes:
        raise InputError(
            f"{what} has the shape {matrix.shape}. Give a value for each pair, in an array of the "
            f"shape {shapes[0]} and in the order of network.names."
        )
    if rows is not None:
        block, matrix = matrix[:rows, rows - n :], np.full((n, n), np.nan)
        matrix[:rows, rows:], matrix[rows:, :rows] = block, block.T
    np.fill_diagonal(matrix, np.nan)
    for pair in np.argwhere(np.isinf(matrix))[:1]:
        raise InputError(f"{what} is infinite for {network.spell(*pair)}. Give finite numbers.")
    if not network.directed:
        matrix = np.where(np.isnan(matrix), matrix.T, matrix)
        size = np.fmax.reduce(abs(matrix), None)
        for i, j in np.argwhere(abs(matrix - matrix.T) > _ROUNDING * size)[:1]:
            raise InputError(
                f"{what} is {matrix[i, j]:g} for {network.spell(i, j)} and {matrix[j, i]:g} the "
                "other way, but the network is undirected. Make the matrix symmetric."
            )
    return matrix


def _by_name(what: str, frame: Any, values: np.ndarray, network: Network) -> np.ndarray:
    """Return a frame's values in the network's order, matched by its labels."""
    sides = [network.names[: network.rows], network.names[network.rows or 0 :]]
    places = []
    for names, labels in zip(sides, (frame.index, frame.columns), strict=True):
        place = {str(label): at for at, label in enumerate(labels)}
        if len(place) < len(labels):
            raise InputError(f"{what} lists a vertex twice. Keep one row and one column for each.")
        for name in (name for name in names if str(name) not in place):
            raise InputError(
                f"{what} lacks the vertex {name!r}. Label its rows and columns with the vertices' "
                "names, or give an array in the order of network.names."
            )
        places.append([place[str(name)] for name in names])
    return values[np.ix_(*places)]


def _is_on_edges_alone(name: str, matrix: np.ndarray, network: Network) -> bool:
    """Check a covariate's gaps, and return whether only edges have it, like a fibre's length."""
    edges, observed = np.zeros((2, network.n, network.n), bool)
    pairs = np.triu(network.sides[:, None] != network.sides if network.bipartite else ~edges, 1)
    pairs |= pairs.T & network.directed
    for layer in network.layers:
        own = pairs.copy()
        own[layer.missing], edges[layer.source, layer.target] = False, True
        observed |= own
    what, others = f"The covariate {name!r}", observed & ~edges
    alone = bool(others.any() and np.isnan(matrix[others]).all())
    needed = edges if alone else observed
    for pair in np.argwhere(needed & np.isnan(matrix))[:1]:
        raise InputError(
            f"{what} is missing for {network.spell(*pair)} ({np.isnan(matrix[needed]).sum():,} "
            "pairs in all). Give it for every pair or for exactly the edges, or mark such pairs "
            "as missing in the network."
        )
    if needed.any() and np.ptp(values := matrix[needed]) <= 1e-12 * abs(values).max():
        raise InputError(f"{what} is constant, so it can explain nothing. Leave it out.")
    filler = matrix[others][:1]
    if len(filler) and (matrix[others] == filler).all() and (matrix[edges] != filler).mean() > 0.5:
        raise InputError(
            f"{what} is {filler[0]:g} for every non-edge, and so would predict the edges. If only "
            "they have it, put NaN for the non-edges; it then enters the weights alone."
        )
    return alone


def _refuse_collinear(covariates: Covariates, network: Network) -> None:
    """Refuse a covariate that those before it determine: on all pairs, or on the edges."""
    size, names = min(network.pairs, _CHECKED_PAIRS), covariates.names
    drawn = random_keys(np.random.default_rng(0), network, size, network.directed)
    edges = np.vstack([covariates.of(one.source, one.target) for one in network.layers])
    every = np.vstack([edges, covariates.of(*key_pairs(drawn, network.n))])
    ordered = sorted(range(len(names)), key=lambda at: names[at] in covariates.on_edges)
    for count, at in enumerate(ordered):
        x = (edges if names[at] in covariates.on_edges else every)[:, ordered[: count + 1]]
        x = x[~np.isnan(x).any(1)]
        if not count or len(x) <= count + 1:
            continue
        x = (x - x.mean(0)) / (x.std(0) + 1e-300)
        slopes = np.linalg.lstsq(x[:, :-1], x[:, -1])[0]
        if x[:, -1].any() and (x[:, -1] - x[:, :-1] @ slopes).std() < 10 * _ROUNDING:
            others = [repr(names[ordered[j]]) for j in np.flatnonzero(abs(slopes) > 1e-3)]
            raise InputError(
                f"The covariate {names[at]!r} is collinear with {' and '.join(others)}, so their "
                "effects cannot be told apart. Leave one of them out."
            )
