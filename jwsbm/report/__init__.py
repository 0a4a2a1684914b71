"""A fit as one web page that needs no other file and no connection."""

from collections.abc import Sequence
from typing import Any

from jwsbm._results.fit import FitData
from jwsbm.io.atomic import Location, replacing
from jwsbm.io.export import write_graph
from jwsbm.report.folder import write_results
from jwsbm.report.page import render

__all__ = ["render", "write_graph", "write_report", "write_results"]


def write_report(
    fit: FitData,
    path: Location,
    command: str | None = None,
    *,
    attributes: Any = None,
    coarsen: Sequence[int] = (),
) -> None:
    """Write the report.

    Args:
        fit: The fit.
        path: The file.
        command: What reproduces the fit. By default it is a call of `jwsbm.fit`.
        attributes: More to show of the vertices, in the forms that `jwsbm.fit` takes.
        coarsen: Numbers of groups, for levels to add by merging, as `Fit.coarsen` does.
    """
    with replacing(path) as staged:
        staged.write_text(render(fit, command, attributes=attributes, coarsen=coarsen), "utf-8")
