"""How each two groups relate: assortative, disassortative or core–periphery."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from jwsbm._results.fit import FitData
from jwsbm.analysis.pairs import position
from jwsbm.errors import InputError


class Motif(NamedTuple):
    """Two groups, how they relate, and the three values of ω that say so.

    `kind` is "assortative", "disassortative", "core-periphery" or "undefined". `core` is the
    core of a core–periphery motif, and otherwise None.
    """

    first: int
    second: int
    kind: str
    core: int | None
    within_first: float
    within_second: float
    between: float


def omega(fit: FitData, *, layer: Any = None, weight: Any = None) -> np.ndarray:
    """Return each bundle's mean weight over its observed pairs, with non-edges as 0, K × K.

    Without numeric weights it is the density. It is NaN for a bundle with no observed pair.

    >>> import jwsbm
    >>> cliques = np.kron(np.eye(2), np.ones((10, 10)))
    >>> omega(jwsbm.fit(cliques, k=2)).round().tolist()
    [[1.0, 0.0], [0.0, 1.0]]
    """
    model = fit.layers[position(fit.layers, layer, "layer")]
    mean: Any = 1.0
    if model.weights or weight is not None:
        own = model.weights[position(model.weights, weight, "weight")]
        mean = own.mean if own.categories is None else 1.0
    return model.density * np.where(model.edges > 0.01, mean, 0.0)


def classify_motifs(
    fit: FitData, *, layer: Any = None, weight: Any = None, empty: bool = True
) -> list[Motif]:
    """Class each two groups r < s by their mean weights ω (see `omega`).

    They are assortative where min(ω_rr, ω_ss) > ω_rs, disassortative where ω_rs exceeds both,
    and otherwise core–periphery. In a directed network ω_rs pools the two directions. The motif
    is undefined where all three are equal, or one has no pair, as in a group of one vertex.
    `empty=False` leaves out the pairs of groups with no edge between them.

    >>> import jwsbm
    >>> cliques = np.kron(np.eye(2), np.ones((10, 10)))
    >>> classify_motifs(jwsbm.fit(cliques, k=2))[0].kind
    'assortative'
    """
    if fit.network.bipartite:
        raise InputError(
            "A bipartite network has no pairs within a group, so it has no motifs. Compare its "
            "bundles with jwsbm.analysis.omega."
        )
    mean = omega(fit, layer=layer, weight=weight)
    model = fit.layers[position(fit.layers, layer, "layer")]
    pairs = np.where(np.isnan(mean), 0, model.pairs)
    total = np.nan_to_num(mean) * pairs
    # Values that are equal but for the rounding of soft memberships must compare as equal.
    tolerance = 1e-6 * np.abs(np.nan_to_num(mean)).max()
    with np.errstate(invalid="ignore"):
        pooled = (total + total.T) / (pairs + pairs.T)
    pooled[np.abs(pooled) < tolerance] = 0
    np.fill_diagonal(pooled, np.where(fit.sizes < 2, np.nan, pooled.diagonal()))
    listed = np.outer(fit.sizes, fit.sizes) * (empty | (model.edges + model.edges.T >= 0.5))
    r, s = np.nonzero(np.triu(listed, 1))
    columns = (part.tolist() for part in (r, s, pooled[r, r], pooled[s, s], pooled[r, s]))
    return list(map(partial(_motif, tolerance=tolerance), *columns))


def _motif(r: int, s: int, first: float, second: float, between: float, tolerance: float) -> Motif:
    kind, core = "core-periphery", None
    if np.isnan(first + second + between):
        kind = "undefined"
    elif min(first, second) > between + tolerance:
        kind = "assortative"
    elif max(first, second) < between - tolerance:
        kind = "disassortative"
    elif abs(first - second) <= tolerance:
        kind = "undefined"
    else:
        core = r if first > second else s
    return Motif(r, s, kind, core, first, second, between)
