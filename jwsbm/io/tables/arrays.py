"""An array of numbers, or columns that have types, as a network."""

from functools import partial
from typing import Any

import numpy as np

from jwsbm._data import columns
from jwsbm._data.network import Network
from jwsbm.errors import InputError
from jwsbm.io import limits
from jwsbm.io.assemble import Listing, from_cells, from_listing
from jwsbm.io.options import Options
from jwsbm.io.tables import compound, filters, headers, oblong, windows
from jwsbm.io.tables.edges import directions
from jwsbm.io.tables.ends import end_columns
from jwsbm.io.tables.profile import Profile
from jwsbm.io.tables.series import from_samples
from jwsbm.io.tables.weights import weight_columns

Names = list[str] | None


def array_network(
    array: Any,
    options: Options,
    names: tuple[Names, Names] = (None, None),
    layers_last: bool = False,
) -> Network:
    """Return the network of a matrix, a stack of matrices, or an array with one edge a row."""
    if options.series:
        return from_samples(array, options, names[1])
    if options.triangle:
        return from_cells(oblong.unflattened(array, options), options)
    shape = tuple(array.shape)
    if len(shape) == 3:
        square = (shape[0] == shape[1], shape[1] == shape[2])
        unclear = options.bipartite or square[0] == square[1]
        if last := layers_last if unclear else square[0]:
            array = np.moveaxis(array, 2, 0)
        limits.check_stack(len(array))
        note = f"The array of shape {shape} is taken as {len(array)} layers"
        if unclear:
            options.guess(f"{note}, along its {'last' if last else 'first'} axis.")
        else:
            options.notes.append(f"{note}.")
    dense = len(shape) == 2 and isinstance(array, np.ndarray) and 0 not in shape
    narrow = dense and shape[1] in (2, 3) and shape[0] > 3 and not options.bipartite
    if options.layout is None and dense and shape[0] != shape[1] and options.names_columns:
        return columns_network(None, list(array.T), options)
    if options.layout == "edges" or (options.layout is None and narrow and _has_ends(array)):
        if not dense:
            raise InputError(f"An edge list is a dense m × 2 or m × 3 array, but this is {shape}.")
        options.notes.append("Each row is an edge. For an incidence matrix, pass --bipartite.")
        return columns_network(None, list(array.T), options)
    if len(shape) == 2 and shape[0] != shape[1] and 0 not in shape and not options.bipartite:
        raise oblong.not_square(array, *names)
    return from_cells(array, options, *names)


def columns_network(
    titles: list[Any] | None, arrays: list[np.ndarray], options: Options
) -> Network:
    """Return the network of an edge list whose columns have types, which its names keep."""
    shown = titles or range(1, len(arrays) + 1)
    kept = filters.kept_rows(shown, lambda at: _texts(arrays[at], slice(None)), options)
    arrays = [array if kept is None else array[kept] for array in arrays]
    profiles = [
        Profile(at, title, len(array), partial(_texts, array), array.dtype.kind not in "iuf")
        for at, (title, array) in enumerate(
            zip(titles or [None] * len(arrays), arrays, strict=True)
        )
    ]
    used, rows = list[int](), None
    if parts := compound.parts_of(profiles, options):
        for own in parts:
            texts = compound.joined([_texts(arrays[at], slice(None)) for at in own])
            arrays[own[0]], used = np.array(texts, object), used + own[1:]
    ends = (parts[0][0], parts[1][0]) if parts else end_columns(profiles, options)
    layers: tuple[list[Any], np.ndarray] | None = None
    if options.window is not None:
        used.append(at := windows.time_column([one.name for one in profiles], options))
        texts = _texts(arrays[at], slice(None))
        layers = windows.windows(texts, profiles[at].name, lambda row: f"Row {row + 1}", options)
    elif options.layer is not None:
        used.append(headers.find(options.layer, [one.name for one in profiles], "layer"))
        labels, (codes,) = columns.number_vertices([arrays[used[-1]]])
        layers = labels, codes
    directed = None
    for one in profiles:
        if one.at not in (*used, *ends) and headers.is_direction(one.name):
            arrows = directions(one.name, _texts(arrays[one.at], slice(None)))
            if arrows is not None:
                directed, used = arrows, [*used, one.at]
    chosen = weight_columns(profiles, used, options, ends)
    if options.bipartite:
        (names, (source,)), (others, (target,)) = (
            columns.number_vertices([arrays[at]]) for at in ends
        )
        rows, names, target = len(names), names + others, target + len(names)
    else:
        names, (source, target) = columns.number_vertices([arrays[at] for at in ends])
    weights = tuple(columns.column(profiles[at].name, arrays[at]) for at in chosen)
    return from_listing(Listing(names, source, target, weights, directed, rows, layers), options)


def _has_ends(array: np.ndarray) -> bool:
    ends = array[:, :2]
    if array.dtype.kind not in "iuf" or not np.isfinite(ends).all():
        return False
    return bool((ends % 1 == 0).all() and ends.max() > 1)


def _texts(array: np.ndarray, rows: slice) -> list[str]:
    items = array[rows] if array.dtype.kind == "M" else array[rows].tolist()
    return ["" if item is None else str(item) for item in items]
