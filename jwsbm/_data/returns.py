"""The reverse of each edge of a directed layer."""

from collections.abc import Sequence

import numpy as np

from jwsbm._data.layer import Layer, pair_keys

ABSENT, MISSING = -1, -2


def reverses(layer: Layer, n: int) -> np.ndarray:
    """Return the row of each edge's reverse, or `ABSENT` for a non-edge, or `MISSING`."""
    keys = pair_keys(layer.source, layer.target, n)
    rows = np.where(np.isin(keys ^ 1, pair_keys(*layer.missing, n)), MISSING, ABSENT)
    order = np.argsort(keys, kind="stable")
    # A pair's two directions differ in the last bit of their keys, so they sort side by side.
    first = np.flatnonzero(np.diff(keys[order] >> 1) == 0)
    rows[order[first]], rows[order[first + 1]] = order[first + 1], order[first]
    return rows


def share_returned(layers: Sequence[Layer], n: int) -> float:
    """Return the share of the edges that are returned, of those whose reverse was observed."""
    reverse = np.concatenate([reverses(layer, n) for layer in layers])
    return float((reverse >= 0).sum() / max((reverse != MISSING).sum(), 1))
