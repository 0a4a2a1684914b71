"""A fit as one web page that needs no other file and no connection."""

from jwsbm.io.atomic import Location, replacing
from jwsbm.report.page import render
from jwsbm.result import Fit

__all__ = ["render", "write_report"]


def write_report(fit: Fit, path: Location, command: str | None = None) -> None:
    """Write the report. `command` reproduces the fit; by default it is a call of `jwsbm.fit`."""
    with replacing(path) as staged:
        staged.write_text(render(fit, command), "utf-8")
