"""A fit as one web page that needs no other file and no connection."""

from jwsbm._results.fit import FitData
from jwsbm.io.atomic import Location, replacing
from jwsbm.report.folder import write_results
from jwsbm.report.page import render

__all__ = ["render", "write_report", "write_results"]


def write_report(fit: FitData, path: Location, command: str | None = None) -> None:
    """Write the report. `command` reproduces the fit; by default it is a call of `jwsbm.fit`."""
    with replacing(path) as staged:
        staged.write_text(render(fit, command), "utf-8")
