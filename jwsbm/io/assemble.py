"""What a reader found, as a network: direction, sides and layers."""

from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jwsbm._data import columns
from jwsbm._data.hosts import ALONE, Hosts
from jwsbm._data.layer import Column, Layer, layer_notes, pair_keys, repeats_note, tidy
from jwsbm._data.network import Network
from jwsbm.errors import InputError
from jwsbm.io.options import Options, listed, quoted

_ALL_MISSING = "{} is missing. Fill them in, or pass --unweighted to model only the edges."
LABELLED = "The vertices are named by the matrix's labels."


@dataclass(frozen=True)
class Listing:
    """Edges as the input lists them, between numbered vertices.

    Attributes:
        directed: What the input says of direction: for all edges, for each one, or nothing.
        rows: The size of the first side, if bipartite. Sources are on that side.
        layers: The layers' names, and each edge's layer.
        cells: Whether the edges are the cells of a matrix, in which an absent one is a 0.
    """

    names: list[Any]
    source: np.ndarray
    target: np.ndarray
    weights: tuple[Column, ...] = ()
    directed: bool | np.ndarray | None = None
    rows: int | None = None
    layers: tuple[Sequence[Hashable], np.ndarray] | None = None
    cells: bool = False

    def take(self, edges: np.ndarray) -> "Listing":
        """Return the listing of the given edges."""
        arrows = self.directed
        return replace(
            self,
            source=self.source[edges],
            target=self.target[edges],
            weights=tuple(column.take(edges) for column in self.weights),
            directed=arrows[edges] if isinstance(arrows, np.ndarray) else arrows,
            layers=self.layers and (self.layers[0], self.layers[1][edges]),
        )


def from_listing(listing: Listing, options: Options, hosts: Hosts = ALONE) -> Network:
    """Apply the rules for direction, loops, repeats and missing pairs to each layer."""
    if not listing.names:
        raise InputError("It has no vertices or edges. Check that it was saved whole.")
    weights = (
        c if c.categories else replace(c, values=with_gaps(c.values, options))
        for c in listing.weights
    )
    listing = replace(listing, weights=tuple(weights))
    listing, directed = _settle_direction(listing, options, hosts)
    listing = _settle_weights(_settle_zeros(listing, options, hosts), options, hosts)
    parts = {"": listing}
    if listing.layers is not None and len(listing.source):
        titles, codes = listing.layers
        ends = np.cumsum(np.bincount(codes, minlength=len(titles)))
        groups = np.split(np.argsort(codes, kind="stable"), ends[:-1])
        parts = {str(t): listing.take(edges) for t, edges in zip(titles, groups, strict=True)}
    layers = [Layer(p.source, p.target, p.weights, name=title) for title, p in parts.items()]
    rules: dict[str, Any] = {"repeats": options.repeats, "symmetrise": options.symmetrise}
    rules["absent_is_zero"] = listing.cells and listing.directed is None and listing.rows is None
    made = [tidy(layer, listing.names, directed, hosts=hosts, **rules) for layer in layers]
    notes = list(layer_notes([one.notes for one in made], list(parts)))
    if len({one.directed for one in made}) > 1:
        notes = [note for note in notes if not note.startswith("Assumed undirected")]
        made = [tidy(layer, listing.names, True, **rules) for layer in layers]
    if options.window is not None and (repeats := sum(one.repeats for one in made)):
        notes = [note for note in notes if "Repeated pairs" not in note]
        notes.append(repeats_note(repeats, options.repeats, bool(made[0].layer.weights)))
    if options.repeats in ("sum", "mean") and not listing.weights and any(x.repeats for x in made):
        raise InputError(
            f"It has no weights for --repeats {options.repeats} to combine. Pass --repeats count "
            "to count each pair's rows, or leave it out to count each pair once."
        )
    return Network(
        listing.names,
        made[0].directed,
        tuple(one.layer for one in made),
        listing.rows,
        sum(one.self_loops for one in made),
        sum(one.repeats for one in made),
        tuple(dict.fromkeys([*options.notes, *notes])),
    )


def from_cells(
    matrix: Any,
    options: Options,
    row_names: Sequence[Hashable] | None = None,
    column_names: Sequence[Hashable] | None = None,
) -> Network:
    """Return an adjacency or incidence matrix, or a stack of them, as a network."""
    options.refuse(("source", "target", "weight", "layer", "window", "keep", "drop"), "a matrix")
    matrix = with_gaps(matrix, options)
    zeros, is_sparse = options.zeros or "absent", hasattr(matrix, "tocoo")
    if 0 in np.shape(matrix):
        raise InputError("The matrix has no cells, so the network is empty. Give it some.")
    if getattr(matrix, "format", None) == "coo" and options.repeats is not None:
        matrix = _without_repeats(matrix, options)
    elif options.repeats in ("mean", "count"):
        options.refuse(["repeats"], "a matrix that holds each pair once")
    if is_sparse and zeros == "edge":
        _check_stored_zeros(matrix, options)
    if options.bipartite:
        _refuse_direction(options)
        sides = {"row_names": row_names, "column_names": column_names}
        stack = matrix if np.ndim(matrix) == 3 else [matrix]
        parts = [Network.from_incidence(one, zeros, **sides) for one in stack]
        network = Network.from_layers(parts) if np.ndim(matrix) == 3 else parts[0]
    else:
        network = Network.from_matrix(
            matrix, options.directed, zeros, names=row_names, symmetrise=options.symmetrise
        )
    if not network.m and (filled := _with_ones_for_gaps(matrix, options)) is not None:
        if not options.unweighted:
            raise InputError(_ALL_MISSING.format("Every weight"))
        return from_cells(filled, options, row_names, column_names)
    if row_names is None:
        options.notes.append("The vertices have no names, so they are numbered from 0.")
    else:
        options.notes.append(LABELLED)
    if options.unweighted and options.repeats != "count":
        network = replace(network, layers=tuple(map(_unweighted, network.layers)))
    elif not any(layer.weights for layer in network.layers):
        options.notes.append("It holds only 0 and 1, so only the presence of edges is modelled.")
    elif zeros == "absent" and network.m < network.pairs * len(network.layers):
        options.notes.append("A 0 is no edge. --zeros edge makes it an edge of weight 0.")
    return replace(network, notes=(*options.notes, *network.notes))


def with_gaps(values: Any, options: Options) -> Any:
    """Return an array, dense or sparse, with NaN for the user's codes of a missing value."""
    codes = []
    for code in options.missing_codes:
        with suppress(ValueError):  # Codes that are words are gone once text has become numbers.
            codes.append(float(code))
    if not codes:
        return values
    if hasattr(values, "tocoo"):
        values = values.tocoo().astype(float)
        values.data = with_gaps(values.data, options)
        return values
    return np.where(np.isin(values, np.array(codes, np.result_type(values, 1.0))), np.nan, values)


def _with_ones_for_gaps(matrix: Any, options: Options) -> Any:
    """Return the matrix with an edge for each missing pair, or None if there is none."""
    is_sparse = hasattr(matrix, "tocoo")
    cells = matrix.tocoo() if is_sparse else columns.matrix(matrix)
    gaps = np.isnan(cells.data if is_sparse else cells)
    if not options.bipartite and gaps.any():
        gaps &= cells.row != cells.col if is_sparse else ~np.eye(cells.shape[-1], dtype=bool)
    if not gaps.any():
        return None
    filled = cells.copy()
    (filled.data if is_sparse else filled)[gaps] = 1
    return filled


def _without_repeats(matrix: Any, options: Options) -> Any:
    # SciPy's astype would sum the repeats, and in the caller's matrix.
    total, count = matrix.copy(), matrix.copy()
    total.data, count.data = matrix.data * 1.0, np.ones(len(matrix.data))
    if options.repeats == "count":
        total.data = (matrix.data != 0) * 1.0 if options.zeros == "absent" else count.data
    total, count = total.tocsr(), count.tocsr()
    if repeats := matrix.nnz - count.nnz:
        options.notes.append(f"Repeated cells: {repeats:,}, combined by their {options.repeats}.")
    if options.repeats == "mean":
        total.data /= count.data
    return total


def _check_stored_zeros(matrix: Any, options: Options) -> None:
    cells, (rows, others) = matrix.tocoo(), matrix.shape[-2:]
    pairs = rows * (others - (not options.bipartite))
    values = cells.data if options.bipartite else cells.data[cells.row != cells.col]
    if len(values) >= pairs:
        return
    if values.all():
        raise InputError(
            "--zeros edge applies to the zeros that a sparse matrix stores, and this one stores "
            "none. Leave it out, or make the matrix dense."
        )
    options.guess(
        "Only the zeros that the sparse matrix stores are edges. The other cells are not."
    )


def _settle_zeros(listing: Listing, options: Options, hosts: Hosts) -> Listing:
    numbers = [column.values for column in listing.weights if column.categories is None]
    if not numbers or options.zeros == "edge":
        return listing
    zero = np.logical_and.reduce([values == 0 for values in numbers])
    if not hosts.any(zero.any()):
        return listing
    count = hosts.total(np.count_nonzero(zero & (listing.source != listing.target)))
    if options.zeros is None:
        if count:
            options.guess(f"Edges of weight 0: {count:,}. --zeros absent makes them non-edges.")
        return listing
    options.notes.append(f"A 0 is no edge: {count:,} left out.")
    keys = pair_keys(listing.source, listing.target, len(listing.names))
    # A 0 opposite an edge says that the edge goes one way, as it does in a matrix.
    opposed = listing.layers is None and np.isin(keys[zero] ^ 1, keys[~zero]).any()
    return replace(listing.take(np.flatnonzero(~zero)), cells=listing.cells or hosts.any(opposed))


def _unweighted(layer: Layer) -> Layer:
    return replace(layer, weights=(), loops=layer.loops and _unweighted(layer.loops))


def _settle_weights(listing: Listing, options: Options, hosts: Hosts) -> Listing:
    if options.repeats == "count":
        options.notes.append("Each pair's weight is the number of times that it is listed.")
    elif options.unweighted or not listing.weights:
        options.notes.append("There are no weights: only the presence of edges is modelled.")
    else:
        options.notes.append(f"Weights are from {listed(c.name for c in listing.weights)}.")
    if options.drops_weights:
        return replace(listing, weights=())
    for column in listing.weights:
        if hosts.any(len(column.values)) and not hosts.any(not np.isnan(column.values).all()):
            raise InputError(_ALL_MISSING.format(f"Every weight in {quoted(column.name)}"))
        if column.categories is not None:
            options.notes.append(f"The weights are categories: {listed(column.categories)}.")
    return listing


def _refuse_direction(options: Options) -> None:
    if options.directed or options.symmetrise:
        name = "--directed" if options.directed else "--symmetrise"
        raise InputError(f"A bipartite network has no direction. Leave out {name}.")


def _settle_direction(
    listing: Listing, options: Options, hosts: Hosts
) -> tuple[Listing, bool | None]:
    if listing.rows is not None:
        _refuse_direction(options)
        return listing, False
    if listing.directed is None:
        return listing, options.directed
    some, every = hosts.any(np.any(listing.directed)), not hosts.any(not np.all(listing.directed))
    kind = "directed" if every else "partly directed" if some else "undirected"
    options.notes.append(f"The input says that it is {kind}.")
    directed = options.directed
    if directed is None:
        directed = some and options.symmetrise is None
    if not directed or every:
        return listing, directed
    options.notes.append("Each undirected edge is taken in both directions.")
    m, n = len(listing.source), len(listing.names)
    edges = np.flatnonzero(~np.broadcast_to(listing.directed, m))
    keys = pair_keys(listing.source[edges], listing.target[edges], n)
    if listing.layers is not None:
        keys = 2 * np.unique(keys >> 1, return_inverse=True)[1] + (keys & 1)
        keys += 2 * m * listing.layers[1][edges].astype(np.int64)
    # Contacts are counted whichever way they are written, so each needs its own reverse.
    lacking = ~np.isin(keys ^ 1, keys) | (options.repeats == "count")
    edges = edges[lacking & (listing.source[edges] != listing.target[edges])]
    both = listing.take(np.r_[np.arange(m), edges])
    both.source[m:], both.target[m:] = listing.target[edges], listing.source[edges]
    return both, True
