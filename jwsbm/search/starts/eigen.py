"""Leading eigenvectors by Chebyshev-filtered subspace iteration.

K similar groups give K − 1 nearly equal eigenvalues. Lanczos from one vector misses some of them
at a loose tolerance, and at a tight one spends minutes in the bulk of a matrix with no structure.
A block of vectors finds them all at a bounded cost.
"""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from jwsbm._data.hosts import ALONE, Hosts
from jwsbm._data.sorting import THREADS, in_blocks, in_threads
from jwsbm.inference.rows import row_order
from jwsbm.search import constants as c

Product = Callable[[np.ndarray], np.ndarray]


class Spectrum(NamedTuple):
    """Eigenvectors scaled by their eigenvalues' magnitudes, and how many stand out of the noise."""

    vectors: np.ndarray
    outliers: int


def spectrum(
    matrix: Any,
    count: int,
    rng: np.random.Generator,
    skew: bool = False,
    products: int = c.PRODUCTS,
    hosts: Hosts = ALONE,
) -> Spectrum:
    """Return `count` eigenvectors of M + Mᵀ (or M − Mᵀ), largest magnitude first.

    Rows and columns are first divided by their regularised norms; without that, the leading
    vectors of a sparse network sit on its hubs. Among `hosts`, M is the sum of theirs, and both
    cells of a pair are on one.
    """
    n = matrix.shape[0]
    matrix = matrix - matrix.T if skew else matrix + matrix.T
    if sparse.issparse(matrix):
        matrix = matrix.tocsr()
        squares = sparse.csr_array((matrix.data**2, matrix.indices, matrix.indptr), (n, n))
    else:
        squares = matrix**2
    norms = hosts.total(squares @ np.ones(n, np.float32))
    if not norms.any():
        return Spectrum(np.zeros((n, 1), np.float32), 0)
    scale = (norms + norms.mean()) ** -0.5
    bulk = 2 * np.sqrt(scale**2 @ hosts.total(squares @ scale**2) / n)  # the semicircle's edge
    del squares
    if sparse.issparse(matrix):
        matrix.data *= np.repeat(scale, np.diff(matrix.indptr))
        in_blocks(partial(_scale_columns, matrix, scale), matrix.nnz)
    else:
        matrix = matrix * scale * scale[:, None]
    if n <= c.EXACT_VERTICES or count > c.EXACT_SHARE * n:
        dense = hosts.total(matrix.toarray() if sparse.issparse(matrix) else matrix)
        values, vectors = np.linalg.eigh(dense @ dense.T if skew else dense)
        sizes = abs(values) ** (0.5 if skew else 1)
    else:
        matrix = (
            _Tiled(matrix) if sparse.issparse(matrix) and matrix.nnz > c.TILED_CELLS else matrix
        )
        sizes, vectors = _iterate(
            lambda block: hosts.total(matrix @ block), n, count, float(bulk), rng, skew, products
        )
    order = np.argsort(-sizes)[:count]
    return Spectrum(
        (vectors[:, order] * sizes[order]).astype(np.float32),
        int((sizes > c.BEYOND_BULK * bulk).sum()),
    )


def _scale_columns(matrix: Any, scale: np.ndarray, cells: slice) -> None:
    matrix.data[cells] *= scale[matrix.indices[cells]]


class _Tiled:
    """A large sparse matrix, cut so that its product runs on every core and within the cache.

    Each thread takes a band of rows, and goes through it one strip of columns at a time.
    """

    def __init__(self, matrix: Any) -> None:
        self.shape = matrix.shape
        cuts = np.linspace(0, matrix.shape[0], THREADS + 1).astype(int)
        self._bands = [self._band(matrix, *rows) for rows in pairwise(cuts)]

    def __matmul__(self, block: np.ndarray) -> np.ndarray:
        return np.concatenate(in_threads(lambda band: band @ block, self._bands, True))

    @staticmethod
    def _band(matrix: Any, start: int, stop: int) -> Any:
        n, starts = matrix.shape[1], matrix.indptr[start : stop + 1]
        values, column = (x[starts[0] : starts[-1]] for x in (matrix.data, matrix.indices))
        if n <= 2 * c.STRIP:
            return sparse.csr_array((values, column, starts - starts[0]), (stop - start, n))
        order = row_order(column // c.STRIP, n // c.STRIP + 1)[0]
        row = np.repeat(np.arange(stop - start, dtype=np.int32), np.diff(starts))[order]
        return sparse.coo_array((values[order], (row, column[order])), (stop - start, n))


def _iterate(
    times: Product,
    n: int,
    count: int,
    bulk: float,
    rng: np.random.Generator,
    skew: bool,
    products: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the leading singular values and vectors, which are |λ| and eigenvectors' spans."""
    spare, (least, degree, most) = int(np.dot(c.SPARE_VECTORS, [1, count])), c.DEGREES
    block = rng.standard_normal((n, count + spare), np.float32)
    sizes, block, image = _ritz(times, times(block))
    cut, used = bulk, 2
    while used < products:
        # Chebyshev polynomials stay within ±1 on [−cut, cut] and grow fastest outside it.
        before, block = block, image / np.float32(cut)
        for _ in range(degree - 1):
            after = times(block)
            after *= np.float32(2 / cut)
            (np.add if skew else np.subtract)(after, before, out=after)
            before, block = block, after
        earlier, (sizes, block, image) = sizes, _ritz(times, block)
        used += degree
        if (abs(sizes - earlier)[:count] < c.STEADY * degree**0.5 * sizes[:count]).all():
            break
        cut = max(float(sizes[-1]), 1e-3 * float(sizes[0]), 1e-12)
        degree = int(np.clip(c.GROWTH / np.arccosh(max(sizes[0] / cut, 1.01)), least, most))
    return sizes, block


def _ritz(times: Product, block: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the singular values within a subspace, its basis sorted by them, and the image."""
    pieces = np.split(block, range(c.PIECE, len(block), c.PIECE))
    widened = (piece.astype(float) for piece in pieces)
    weights, axes = np.linalg.eigh(sum(wide.T @ wide for wide in widened))
    whitening = axes / np.sqrt(np.maximum(weights, 1e-13 * weights[-1] + 1e-300))
    block = np.concatenate([(piece @ whitening).astype(np.float32) for piece in pieces])
    image = times(block)
    squares, turn = np.linalg.eigh(image.T @ image)
    turn = np.ascontiguousarray(turn[:, ::-1])
    return np.sqrt(np.maximum(squares[::-1], 0)), block @ turn, image @ turn
