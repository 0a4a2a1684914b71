"""The sums μᵀ T μ on the host, in double precision. Results and comparisons all read these."""

from typing import Any

import numpy as np
from scipy import sparse

from jwsbm._data.thin import Thin
from jwsbm._model.assembly import Assembly
from jwsbm._model.objective import by_ids
from jwsbm._model.terms import Channel, Model, Sums, Table, are_within, bundle_ids, rows_of

_SPARSE_BELOW = 0.1  # the share of μ that is not 0, below which sparse products are the faster


def compact(mu: Any) -> Any:
    """Return μ in double precision, in the form that multiplies fastest."""
    if isinstance(mu, Thin):
        return mu.compressed().astype(float) if mu.k * _SPARSE_BELOW > 1 else np.asarray(mu, float)
    thin = np.count_nonzero(mu) < _SPARSE_BELOW * mu.size
    return (sparse.csr_array(mu) if thin else mu).astype(float)


def of_cells(cells: Channel, mu: Any) -> np.ndarray:
    """Return the K × K sums of some listed cells."""
    if sparse.issparse(mu) and mu.nnz == mu.shape[0] and (mu.data == 1).all():
        k, labels = mu.shape[1], mu.indices.astype(int)
        rows = labels[cells.source] * k + labels[cells.target]
        return np.bincount(rows, cells.values, k * k).reshape(k, k) * 1.0
    matrix = sparse.coo_array((cells.values, cells[:2]), (mu.shape[0],) * 2)
    sums = mu.T @ (matrix @ mu)
    return sums.toarray() if sparse.issparse(sums) else sums


def of_assembly(assembly: Assembly, mu: Any, listed: np.ndarray | None = None) -> Sums:
    """Return all a model's sums. `listed` gives those over edges, as BP's joint beliefs do."""
    model, first = assembly.model, assembly.model.channels - assembly.model.outer
    own = [of_cells(cells, mu) for cells in assembly.channels[0 if listed is None else first :]]
    bundles, groups = (
        np.array([*(() if listed is None else listed[:first]), *own]),
        mu.T @ model.columns,
    )
    if listed is None:
        bundles[:first] = assembly.hosts.total(bundles[:first])
    left, right = model.factors(groups.T)
    bundles[first:] += left[:, :, None] * right[:, None]
    return Sums._make((bundles, groups.T))


def as_table(model: Model, bundles: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return a row of sums for each of `bundle_ids`, and whether it lies within groups."""
    ids = bundle_ids(bundles.shape[1], model.directed, model.ties)
    return by_ids(ids, bundles), are_within(ids)


def padded_table(model: Model, bundles: np.ndarray, within: np.ndarray, room: int) -> Table:
    """Return `as_table`'s arrays as compiled code takes them, without the groups' sums."""
    extra = 0, rows_of(room, model.directed) - len(bundles)
    padded = np.pad(bundles, (extra, (0, 0))), np.pad(within, extra)
    return Table._make((*padded, np.int32(len(bundles)), None))
