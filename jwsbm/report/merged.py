"""Levels that are added to a fit afterwards, only to show it."""

from collections.abc import Iterable

from jwsbm._fitting.coarsen import coarsen
from jwsbm._results.fit import FitData, changed


def with_levels(fit: FitData, counts: Iterable[int]) -> FitData:
    """Return the fit with top levels of so many groups, in place of any that are no finer."""
    for k in sorted(set(counts), reverse=True):
        merged = coarsen(fit, k)
        finer = [labels for labels in fit.hierarchy[1:] if labels.max() > merged.max()]
        fit = changed(fit, hierarchy=(fit.labels, *finer, merged))
    return fit
