"""Fewer groups from a fit, by merging."""

from collections import deque
from itertools import islice
from numbers import Integral
from typing import Any

import numpy as np

from jwsbm._compiling import widest
from jwsbm._fitting.hierarchy.agglomerate import Groups, by_size, joinings
from jwsbm._fitting.rebuild import task_of
from jwsbm._model.assembly import Assembly
from jwsbm._results.fit import FitData
from jwsbm.analysis.checks import require


def coarsen(fit: FitData, k: Any) -> np.ndarray:
    """Return labels for k groups, each a union of the fit's. See `Fit.coarsen`."""
    wanted, sides = _checked(fit, k), fit.network.sides
    parts = [sides == 0, sides == 1] if len(wanted) == 2 else [sides >= 0]

    def spare(labels: np.ndarray) -> np.ndarray:
        return np.array([len(np.unique(labels[part])) for part in parts]) - wanted

    levels = [*fit.hierarchy, sides]
    at = max(at for at, labels in enumerate(levels) if spare(labels).min() >= 0)
    labels = levels[at]
    if spare(labels).any():
        # The fit's own propensities leave to its groups the differences of degree between them.
        # Merges would then keep those differences, and end in degree classes.
        task = task_of(fit)
        assembly = (task if task.odds else task.corrected(fit.degree_corrected)).assembly()
        for above in levels[at + 1 :]:
            for part, count in zip(parts, spare(labels), strict=True):
                labels = _merged(assembly, labels, np.where(part, above, -1 - labels), count)
    return by_size(labels, sides, fit.labels)


def _merged(assembly: Assembly, labels: np.ndarray, above: np.ndarray, count: int) -> np.ndarray:
    """Return the labels after this many merges within the groups `above`, or all that there are."""
    _, first, codes = np.unique(labels, True, True)
    if not count:
        return codes
    with widest():
        groups = Groups.of_labels(assembly, codes, np.asarray(assembly.model.sides)[first])
        last = deque(islice(joinings(groups, above[first]), count), 1)
    return last[0][codes] if last else codes


def _checked(fit: FitData, k: Any) -> np.ndarray:
    """Return k as one total, or as a number for each side."""
    filled = np.bincount(fit.group_sides[fit.sizes > 0])
    paired = fit.network.bipartite and isinstance(k, (tuple, list)) and len(k) == 2
    own = list(k) if paired else [k]
    least, most = ([1, 1], filled) if paired else ([len(filled)], [filled.sum()])
    usable = all(
        isinstance(one, Integral) and not isinstance(one, bool) and low <= int(one) <= high
        for one, low, high in zip(own, least, most, strict=True)
    )
    pair = f", or a pair up to {tuple(filled.tolist())}" * fit.network.bipartite
    wanted = f"a whole number from {len(filled)} to {filled.sum()}, the groups that the fit fills"
    require(usable, "k", k, wanted + pair)
    return np.array(own)
