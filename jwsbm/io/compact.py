"""Large arrays of a stored fit, as the few cells that differ from what the rest implies.

With many groups nearly every membership is 0 and nearly every bundle has no edge. Such a bundle's
figures follow from its two groups' sizes and the prior, so only the other cells are stored.
"""

import re

import numpy as np

from jwsbm._data.thin import Thin
from jwsbm.io.shelf import Arrays

_LEAST_CELLS = 1 << 16  # below, an array is stored as it is
_ROUNDING = 1e-12  # relative; a cell this near to its implied value is not stored
_SAMPLE = 1001  # cells; an odd number, so that their median is one of them
_PARTS = "shape", "usual", "cells", "values"
# In this order, each array's implied values need only those before it.
_NAMES = (
    "mu",
    "shares",
    "pairs",
    "rate_posterior",
    "rate",
    "edges",
    "tau",
    "count",
    "mean",
    "smoothed",
)


def shrunk(arrays: Arrays) -> Arrays:
    """Return the arrays with each large one, where that is smaller, replaced by its four parts."""
    out = dict(arrays)
    for name, array in arrays.items():
        if isinstance(array, Thin):
            out |= _of_thin(out.pop(name))
            continue
        if array.size < _LEAST_CELLS or _rank(name) is None:
            continue
        rows, implied = _as_rows(name, array), _implied(name, arrays, array.shape)
        sample = np.random.default_rng(0).integers(len(rows), size=_SAMPLE)
        usual = np.median(rows[sample] - np.broadcast_to(implied, rows.shape)[sample], 0)
        if np.isnan(usual).any():
            usual, alike = usual * np.nan, np.isnan(rows).all(1)
        elif isinstance(implied, float):
            alike = (rows == usual).all(1)
        else:
            alike = np.isclose(rows, implied + usual, _ROUNDING, 0).all(1)
        if 2 * alike.sum() > len(rows):
            cells = np.flatnonzero(~alike)
            parts = np.array(out.pop(name).shape), usual, cells, rows[cells]
            out |= {f"{name}/{part}": own for part, own in zip(_PARTS, parts, strict=True)}
    return out


def _of_thin(mu: Thin) -> Arrays:
    cells = mu.compressed().sorted_indices().tocoo()
    if len(mu) * mu.k < max(_LEAST_CELLS, 2 * cells.nnz):
        return {"mu": np.asarray(mu)}
    parts = (
        np.array(mu.shape),
        np.zeros(1),
        cells.row * np.int64(mu.k) + cells.col,
        cells.data[:, None],
    )
    return {f"mu/{part}": own for part, own in zip(_PARTS, parts, strict=True)}


def expand(arrays: Arrays) -> None:
    """Invert `shrunk`, in place."""
    names = [name.removesuffix("/cells") for name in arrays if name.endswith("/cells")]
    for name in sorted(names, key=lambda name: _rank(name) or 0):
        shape, usual, cells, values = (arrays.pop(f"{name}/{part}") for part in _PARTS)
        if cells.min(initial=0) < 0:
            raise ValueError(f"{name} has a cell outside it")
        if name == "mu" and not usual.any() and (values > 0).all() and (np.diff(cells) > 0).all():
            arrays[name] = Thin.of_cells(cells, values[:, 0], int(shape[0]), int(shape[1]))
            continue
        rows = _as_rows(name, np.empty(shape))
        rows[:] = _implied(name, arrays, tuple(shape)) + usual
        rows[cells] = values
        arrays[name] = rows.reshape(shape)


def _rank(name: str) -> int | None:
    found = re.fullmatch(r"(mu|shares)|layers/\d+/(?:weights/\d+/)?(\w+)", name)
    own = found and (found[1] or found[2])
    return _NAMES.index(own) if own in _NAMES else None


def _as_rows(name: str, array: np.ndarray) -> np.ndarray:
    return array.reshape(-1, array.shape[-1] if name.endswith(("tau", "posterior")) else 1)


def _implied(name: str, arrays: Arrays, shape: tuple[int, ...]) -> np.ndarray | float:
    """Return, up to a constant, what a bundle with no edge would hold."""
    folder, _, own = name.rpartition("/")
    propensities, posterior = (
        arrays.get(f"{folder}/{key}") for key in ("propensities", "rate_posterior")
    )
    if own == "rate" and posterior is not None:
        a, b = posterior.reshape(-1, 2).T
        return (a / (b if propensities is not None else a + b))[:, None]
    if own not in ("pairs", "rate_posterior"):
        return 0.0
    mu, sides = arrays["mu"], arrays["group_sides"]
    mu = mu.compressed() if isinstance(mu, Thin) else mu
    totals = [mu.sum(0)] * 2 if own == "pairs" or propensities is None else propensities @ mu
    pairs = (np.outer(*totals) * ((sides[:, None] != sides) | ~sides.any())).reshape(-1, 1)
    return pairs if own == "pairs" else pairs * [0, 1]
