"""A design tested on every vertex's group, with the variation between subjects as the yardstick."""

import numpy as np

from jwsbm._results.fit import FitData
from jwsbm.analysis.checks import generator
from jwsbm.analysis.cohorts.design import Design
from jwsbm.analysis.cohorts.permutation import p_values
from jwsbm.analysis.cohorts.regression import regress
from jwsbm.analysis.cohorts.study import Settings, contrasts


def vertex_tests(
    fit: FitData, labels: np.ndarray, design: Design, settings: Settings
) -> dict[str, np.ndarray]:
    """Return the table of `analysis.cohort_vertices`, given each layer's groups.

    Whether a vertex is in a group is 0 or 1 in each scan, and is tested like a bundle's value.
    """
    n, k, used = fit.network.n, len(fit.sizes), labels[list(design.owners)]
    cells = np.unique((np.arange(n) * k + used)[used >= 0])
    vertex, group = np.divmod(cells, k)
    inside = np.where(labels[:, vertex] < 0, np.nan, labels[:, vertex] == group)
    # Zeros and ones have the variance that their mean gives them, so under the null it is common.
    terms = design.terms("unequal" if settings.variance == "unequal" else "equal")
    effect, p, corrected = np.zeros(n), np.ones(n), np.ones(n)
    words, gaining, losing = np.full(n, "", object), np.full(n, -1), np.full(n, -1)
    if (fitted := regress(design.of_units(inside), terms)) is not None:
        vertex, group = vertex[fitted.kept], group[fitted.kept]
        # A vertex's columns have the same gaps, and so stay side by side.
        runs = np.split(np.arange(len(vertex)), np.flatnonzero(np.diff(vertex)) + 1)
        tested, rng = vertex[[run[0] for run in runs]], generator(settings.seed)
        p[tested], corrected[tested], _ = p_values(
            fitted, terms, settings.permutations, rng, vertex
        )
        weights, compared = contrasts(design, fitted.slopes, settings.from_reference)
        changes = (weights * fitted.slopes).sum(1)
        for at, run in zip(tested, runs, strict=True):
            clearest = run[abs(changes[run]).argmax()]
            along = fitted.slopes[run] @ weights[clearest]
            effect[at], words[at] = along.max(), compared[clearest]
            gaining[at], losing[at] = group[run[[along.argmax(), along.argmin()]]]
    seen = (used >= 0).sum(0)
    return {
        "vertex": np.array(fit.names, object),
        "effect": effect,
        "p": p,
        "p_adjusted": corrected,
        "contrast": words,
        "from_group": losing,
        "to_group": gaining,
        "group": fit.labels,
        "consistency": (used == fit.labels).sum(0) / np.where(seen > 0, seen, np.nan),
    }
