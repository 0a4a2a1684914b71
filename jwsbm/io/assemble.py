"""What a reader found, as a network: direction, sides and layers."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jwsbm.errors import InputError
from jwsbm.io.options import Options, listed
from jwsbm.layer import Column, Layer, layer_notes, pair_keys, tidy
from jwsbm.network import Network


@dataclass(frozen=True)
class Listing:
    """Edges as the input lists them, between numbered vertices.

    Attributes:
        directed: What the input says of direction: for all edges, for each one, or nothing.
        rows: The size of the first side, if bipartite. Sources are on that side.
        layers: The layers' names, and each edge's layer.
    """

    names: list[Any]
    source: np.ndarray
    target: np.ndarray
    weights: tuple[Column, ...] = ()
    directed: bool | np.ndarray | None = None
    rows: int | None = None
    layers: tuple[Sequence[Hashable], np.ndarray] | None = None

    def take(self, edges: np.ndarray) -> "Listing":
        """Return the listing of the given edges."""
        return replace(
            self,
            source=self.source[edges],
            target=self.target[edges],
            weights=tuple(column.take(edges) for column in self.weights),
            layers=self.layers and (self.layers[0], self.layers[1][edges]),
        )


def from_listing(listing: Listing, options: Options) -> Network:
    """Apply the rules for direction, loops, repeats and missing pairs to each layer."""
    if not listing.names:
        raise InputError("It has no vertices or edges. Check that it was saved whole.")
    if listing.weights:
        options.notes.append(f"Weights are from {listed(c.name for c in listing.weights)}.")
    else:
        options.notes.append("There are no weights: only the presence of edges is modelled.")
    for column in listing.weights:
        if column.categories is not None:
            options.notes.append(f"The weights are categories: {listed(column.categories)}.")
    listing, directed = _settle_direction(listing, options)
    parts = {"": listing}
    if listing.layers is not None and len(listing.source):
        titles, codes = listing.layers
        groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
        parts = {str(t): listing.take(edges) for t, edges in zip(titles, groups, strict=True)}
    layers = [Layer(p.source, p.target, p.weights, name=title) for title, p in parts.items()]
    rules = (options.repeats, options.symmetrise)
    made = [tidy(layer, listing.names, directed, *rules) for layer in layers]
    notes = list(layer_notes([one.notes for one in made], list(parts)))
    if len({one.directed for one in made}) > 1:
        notes = [note for note in notes if not note.startswith("Assumed undirected")]
        made = [tidy(layer, listing.names, True, *rules) for layer in layers]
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
    options.refuse(("source", "target", "weight", "layer"), "a matrix")
    if options.repeats == "mean" and getattr(matrix, "format", None) == "coo":
        matrix = _mean_of_repeats(matrix, options)
    if options.bipartite:
        sides = {"row_names": row_names, "column_names": column_names}
        stack = matrix if np.ndim(matrix) == 3 else [matrix]
        parts = [Network.from_incidence(one, options.zeros, **sides) for one in stack]
        network = Network.from_layers(parts) if np.ndim(matrix) == 3 else parts[0]
    else:
        network = Network.from_matrix(
            matrix, options.directed, options.zeros, names=row_names, symmetrise=options.symmetrise
        )
    if row_names is None:
        options.notes.append("The vertices have no names, so they are numbered from 0.")
    if options.unweighted:
        network = replace(network, layers=tuple(replace(x, weights=()) for x in network.layers))
    elif not any(layer.weights for layer in network.layers):
        options.notes.append("It holds only 0 and 1, so only the presence of edges is modelled.")
    elif options.zeros == "absent" and network.m < network.pairs * len(network.layers):
        options.notes.append("A 0 is no edge. --zeros edge makes it an edge of weight 0.")
    return replace(network, notes=(*options.notes, *network.notes))


def _mean_of_repeats(matrix: Any, options: Options) -> Any:
    total, count = matrix.astype(float), matrix.astype(float)
    count.data = np.ones(len(count.data))
    total, count = total.tocsr(), count.tocsr()
    if repeats := matrix.nnz - count.nnz:
        options.notes.append(f"Repeated cells: {repeats:,}, averaged.")
    total.data /= count.data
    return total


def _settle_direction(listing: Listing, options: Options) -> tuple[Listing, bool | None]:
    if listing.rows is not None:
        if options.directed:
            raise InputError("It is bipartite, so it has no direction. Leave out --directed.")
        return listing, False
    if listing.directed is None:
        return listing, options.directed
    some, every = bool(np.any(listing.directed)), bool(np.all(listing.directed))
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
    edges = edges[~np.isin(keys ^ 1, keys) & (listing.source[edges] != listing.target[edges])]
    both = listing.take(np.r_[np.arange(m), edges])
    both.source[m:], both.target[m:] = listing.target[edges], listing.source[edges]
    return both, True
