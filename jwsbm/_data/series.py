"""Correlations from a table of samples."""

import numpy as np


def of_series(samples: np.ndarray) -> np.ndarray:
    """Return Pearson's r between the columns, each pair from the rows that both have.

    A series that never varies has NaN, and so has a pair with fewer than three such rows.
    """
    seen = ~np.isnan(samples)
    with np.errstate(all="ignore"):
        x = np.where(seen, samples - np.nansum(samples, 0) / seen.sum(0), 0)
        x = np.nan_to_num(x / abs(x).max(0)) * (np.fmax.reduce(samples) > np.fmin.reduce(samples))
        count = seen.T @ (seen * 1.0)
        sums, squares = x.T @ seen, (x**2).T @ seen
        spreads = np.sqrt(squares - sums**2 / count)
        matrix = (x.T @ x - sums * sums.T / count) / (spreads * spreads.T)
    matrix = np.where((count > 2) & np.isfinite(matrix), matrix.clip(-1, 1), np.nan)
    return (matrix + matrix.T) / 2
