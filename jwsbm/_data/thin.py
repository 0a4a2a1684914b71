"""Memberships as each vertex's few groups. With many groups, n × K would outweigh the edges."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse


@dataclass(frozen=True, eq=False)
class Thin:
    """An n × K array by its cells that are not 0: `groups` and `shares`, padded with shares of 0.

    It has the few methods of an array that memberships need, and `np.asarray` gives the whole.
    """

    groups: np.ndarray
    shares: np.ndarray
    k: int
    ndim = 2

    @classmethod
    def of_cells(cls, cells: np.ndarray, values: np.ndarray, n: int, k: int) -> "Thin":
        """Make one from the rising places of its cells in the flattened array."""
        vertex, group = np.divmod(cells, k)
        slot = np.arange(len(cells)) - np.searchsorted(vertex, vertex)
        shape = n, slot.max(initial=0) + 1
        groups, shares = np.zeros(shape, np.int32), np.zeros(shape, values.dtype)
        groups[vertex, slot], shares[vertex, slot] = group, values
        return cls(groups, shares, k)

    @property
    def shape(self) -> tuple[int, int]:
        """n and K."""
        return len(self.groups), self.k

    @property
    def dtype(self) -> Any:
        """The type of the shares."""
        return self.shares.dtype

    def __len__(self) -> int:
        return len(self.groups)

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return self.compressed().toarray().astype(dtype or self.dtype, copy=False)

    def __getitem__(self, vertices: np.ndarray | slice) -> np.ndarray:
        return np.asarray(taken(self, vertices))

    def compressed(self) -> sparse.csr_array:
        """Return it as a sparse matrix."""
        listed = self.shares > 0
        starts = np.r_[0, listed.sum(1).cumsum()]
        return sparse.csr_array((self.shares[listed], self.groups[listed], starts), self.shape)

    def argmax(self, axis: int) -> np.ndarray:
        """Return each vertex's likeliest group; of equal ones, the first."""
        assert axis == 1
        top = self.shares == self.shares.max(1, keepdims=True)
        return np.where(top, self.groups, self.k).min(1).astype(int)

    def max(self, axis: int) -> np.ndarray:
        """Return each vertex's largest share."""
        assert axis == 1
        return self.shares.max(1)

    def sum(self, axis: int) -> np.ndarray:
        """Return the groups' sizes."""
        assert axis == 0
        return np.bincount(self.groups.ravel(), self.shares.ravel(), self.k)


def taken(mu: Any, vertices: np.ndarray | slice) -> Any:
    """Return some vertices' memberships, in the same form."""
    if isinstance(mu, Thin):
        return replace(mu, groups=mu.groups[vertices], shares=mu.shares[vertices])
    return mu[vertices]


def by_vertex(mu: Any) -> np.ndarray:
    """Return a row of numbers for each vertex, which has all its shares that are not 0."""
    return mu.shares if isinstance(mu, Thin) else mu


def regrouped(mu: Any, order: np.ndarray) -> Any:
    """Return memberships in double precision, with the groups in this order and any more empty."""
    total = by_vertex(mu).sum(1, float, keepdims=True)
    if isinstance(mu, Thin):
        return Thin(np.argsort(order).astype(np.int32)[mu.groups], mu.shares / total, len(order))
    return np.pad(mu / total, ((0, 0), (0, len(order) - mu.shape[1])))[:, order]
