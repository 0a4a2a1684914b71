"""Telling a matrix of correlations from other weights, and filling in what it lacks."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jwsbm._data.layer import Layer, tidy
from jwsbm._data.network import Network

MOST_TESTED = 1000  # vertices; every part of a correlation matrix is one too
_LAYERS_TESTED = 3
_DECIMALS = 6  # beyond which rounding is no more than that of single precision
LARGEST_Z = 5.0  # Fisher's z of a correlation of 0.9999
_FILLED, _FILLED_WITH_ONES = 0.5, 0.05  # shares of the pairs that are not 0, even after rounding
# Any small enough weights become a correlation matrix once ones are put on the diagonal. So without
# those the least eigenvalue must be well below 1, as signals or few samples make it.
_TIGHT, _LOOSE = 0.6, 0.9
_NEARLY = -0.5  # a least eigenvalue that gaps in the series or a threshold can bring about
_ASYMMETRY = 0.011  # one unit in the second decimal
_COMPLETIONS = 12  # steps; the filled cells have then settled to well within their noise


class Look(NamedTuple):
    """How like correlations some weights are, and whether they are Fisher's z of them."""

    sure: bool = False
    perhaps: bool = False
    fisher: bool = False


def is_possible(network: Network) -> bool:
    """Return whether every layer has just one column of numbers, on pairs of one set."""
    columns = [layer.weights for layer in network.layers]
    plain = all(len(own) == 1 and own[0].categories is None for own in columns)
    return plain and not network.bipartite and network.n > 2


def as_undirected(network: Network) -> Network | None:
    """Return the network with each pair once, unless the two directions of some pair differ."""
    if not network.directed:
        return network
    layers = []
    for layer in network.layers:
        low, high = (tidy(layer, network.names, False, None, how).layer for how in ("min", "max"))
        if (high.weights[0].values - low.weights[0].values > _ASYMMETRY).any():
            return None
        layers.append(high)
    return replace(network, directed=False, layers=tuple(layers))


def look_of(network: Network) -> Look:
    """Judge the weights by their range, their diagonal and their least eigenvalue."""
    if not is_possible(network):
        return Look()
    chosen = np.linspace(0, len(network.layers) - 1, _LAYERS_TESTED).astype(int)
    part = replace(network, layers=tuple(network.layers[at] for at in np.unique(chosen)))
    if not all(_is_in_range(part, layer) for layer in part.layers):
        return Look()
    if (folded := as_undirected(part)) is None:
        return Look()
    sure, perhaps, fisher = np.array([_look(layer, network.n) for layer in folded.layers]).T
    return Look(bool(sure.all()), bool(perhaps.all()), bool(fisher.any()))


def has_ones(layer: Layer) -> bool:
    """Return whether the diagonal is all ones, where it is given."""
    diagonal = diagonal_of(layer)
    return bool(len(diagonal)) and np.allclose(diagonal, 1, 0, 1e-3)


def diagonal_of(layer: Layer) -> np.ndarray:
    """Return the finite weights of the loops that are not 0, but for rounding."""
    if layer.loops is None or not layer.loops.weights:
        return np.zeros(0)
    values = layer.loops.weights[0].values
    return values[abs(values) > 10.0**-_DECIMALS]


def matrix_of(layer: Layer, n: int, most: int | None = None) -> np.ndarray:
    """Return a layer as a symmetric array, or that of at `most` so many evenly spaced vertices.

    A non-edge is 0. Missing pairs are NaN, as are the diagonal and the pairs of a vertex without
    any edge, which is how a missing region is often written.
    """
    stride = -(-n // (most or n))
    matrix = np.zeros((-(-n // stride),) * 2, np.float32)
    for source, target, values in (
        (layer.source, layer.target, layer.weights[0].values),
        (*layer.missing, np.full(len(layer.missing[0]), np.nan)),
    ):
        kept = (source % stride == 0) & (target % stride == 0) if stride > 1 else slice(None)
        rows, columns = source[kept] // stride, target[kept] // stride
        matrix[rows, columns] = matrix[columns, rows] = values[kept]
    empty = ~(abs(matrix) > 0).any(1)
    matrix[empty] = matrix[:, empty] = np.nan
    np.fill_diagonal(matrix, np.nan)
    return matrix


def completed(matrix: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the matrix with ones on its diagonal, and its other gaps filled from a low rank.

    The rank is √n, which is more than the groups need and knows nothing of them. Also return about
    how far the filling can move an eigenvalue.
    """
    gaps, filled = np.isnan(matrix), np.nan_to_num(matrix)
    present = ~gaps.all(1)
    unknown = gaps & np.outer(present, present)
    error = 0.0
    if unknown.sum() > present.sum():
        basis = filled[:, :: max(int(len(filled) ** 0.5), 1)]
        for _ in range(_COMPLETIONS):
            basis = np.linalg.qr(filled @ (filled @ basis))[0]
            smooth = basis @ (basis.T @ filled @ basis) @ basis.T
            filled[unknown] = smooth[unknown].clip(-1, 1)
        # The spectral norm of independent errors, with half as much again for their dependence
        error = 3 * (filled - smooth)[~gaps].std() * np.sqrt(unknown.sum(1).max())
    np.fill_diagonal(filled, 1)
    return filled, float(error)


def least_eigenvalue(matrix: np.ndarray, fisher: bool) -> tuple[float, float]:
    """Return that of the completed correlations, and how far rounding and gaps can lower it."""
    known, n = matrix[~np.isnan(matrix)], len(matrix)
    places = (d for d in range(1, _DECIMALS) if np.allclose(known.round(d), known, 0, 2e-7))
    rounding = 10.0 ** -next(places, _DECIMALS)
    filled, error = completed(np.tanh(matrix) if fisher else matrix)
    return float(np.linalg.eigvalsh(filled.astype(float))[0]), error + rounding * np.sqrt(n / 2)


def _is_in_range(network: Network, layer: Layer) -> bool:
    """Make the checks that cost one pass over the weights."""
    pairs = network.n * (network.n - 1) / 2 - len(layer.missing[0]) / (1 + network.directed)
    enough = len(layer.source) >= pairs * (_FILLED_WITH_ONES if has_ones(layer) else _FILLED)
    x = layer.weights[0].values
    return bool(enough and len(x) > 2 and max(x.max(), -x.min()) <= LARGEST_Z)


def _look(layer: Layer, n: int) -> Look:
    matrix, x, diagonal = (
        matrix_of(layer, n, MOST_TESTED),
        layer.weights[0].values,
        diagonal_of(layer),
    )
    ones, within = has_ones(layer), abs(x).max() <= 1 + 1e-6
    # Fisher's z of 1 is infinite, or some large number.
    if len(diagonal) and not ones and not diagonal.min() > abs(x).max():
        return Look()
    found = {fisher: least_eigenvalue(matrix, fisher) for fisher in [False] * bool(within) + [True]}
    for fisher, (least, slack) in found.items():
        if least > -slack:
            plain = not len(diagonal) or (fisher and np.ptp(diagonal) < 1e-3)
            sure = (ones and not fisher) or ((ones or plain) and least < _TIGHT and x.min() < 0)
            return Look(sure, ones or (least < _LOOSE and (within or x.min() < 0)), fisher)
    nearly = max(least for least, _ in found.values()) > _NEARLY and (within or x.min() < 0)
    return Look(False, nearly or (ones and within), not within)
