"""All that the `cohort` command finds, and the names that a reader knows its parts by."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from jwsbm._data.layer import Column
from jwsbm._results.opening import explained
from jwsbm.analysis.cohorts.study import Study
from jwsbm.io.shown import attributes_of
from jwsbm.plot.attributes import chosen

_MOSTLY = 0.7  # the share of a group that has one value, from which that value alone names it


@dataclass(frozen=True, eq=False)
class Results:
    """A study, with the tables of `subject_fits`, `subject_groups` and `cohort_vertices`.

    `given` groups were not searched for.
    """

    study: Study
    fits: dict[str, Any]
    labels: np.ndarray
    vertices: dict[str, np.ndarray]
    given: bool

    @cached_property
    def group_names(self) -> list[str]:
        """Each group's known label, or its number and what most of its vertices are."""
        fit, names = self.study.fit, []
        for group in range(len(fit.group_names), len(fit.sizes)):
            usual = self._kinds and _usual(self._kinds, fit.labels == group)
            names.append(f"{group} ({usual})" if usual else str(group))
        return [*fit.group_names, *names]

    @cached_property
    def vertex_names(self) -> list[str]:
        """Each vertex's name, with what it is if the name is only a number."""
        fit, kinds = self.study.fit, self._kinds
        names = chosen(fit, {}, None, None)[1] or list(map(str, fit.names))
        if kinds is None or kinds.categories is None:
            return names
        return [
            f"{name} ({kinds.categories[int(code)]})" if name.isdecimal() and code >= 0 else name
            for name, code in zip(names, kinds.values, strict=True)
        ]

    @cached_property
    def outliers(self) -> set[str]:
        """The subjects that have a scan that is an outlier."""
        owners = self.study.design.owners
        return {owners[at] for at in np.flatnonzero(self.fits["outlier"]).tolist() if at in owners}

    @cached_property
    def _kinds(self) -> Column | None:
        """The attribute of classes that the groups follow most finely."""
        fit = self.study.fit
        classes = [
            column
            for column in attributes_of(fit, None)
            if 1 < len(column.categories or ()) <= fit.network.n / 2
        ]

        def telling(column: Column) -> float:
            return explained(column, fit.labels) * np.log(len(column.categories or ()))

        return max(classes, key=telling, default=None)


def _usual(column: Column, members: np.ndarray) -> str:
    codes = column.values[members & ~np.isnan(column.values)].astype(int)
    if not len(codes) or column.categories is None:
        return ""
    counts = np.bincount(codes)
    order = np.argsort(-counts, kind="stable")[:2]
    names = [column.categories[code] for code in order]
    if counts.max() >= _MOSTLY * len(codes):
        return names[0]
    return ", ".join(names + ["…"] * bool(counts[order].sum() < _MOSTLY * len(codes)))
