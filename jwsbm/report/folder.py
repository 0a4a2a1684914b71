"""The folder of results: tables, summary, stored fit and report."""

import json
from pathlib import Path

from jwsbm._results import summary
from jwsbm._results.fit import FitData
from jwsbm.io import atomic
from jwsbm.io.atomic import Location
from jwsbm.io.store import write_archive
from jwsbm.io.write import summary_data, write_csv
from jwsbm.report.page import render

RESULTS = ("labels.csv", "bundles.csv", "summary.json", "fit.npz", "report.html")


def check_writable(folder: Location) -> None:
    """Raise an InputError if `write_results` could not write here. Nothing is left behind."""
    atomic.probe(folder, RESULTS)


def write_results(
    fit: FitData, folder: Location, command: str | None = None, report: bool = True
) -> list[Path]:
    """Write labels.csv, bundles.csv, summary.json, fit.npz and report.html, and return their paths.

    Earlier results in the folder are replaced all together, or not at all.

    Args:
        fit: The fit.
        folder: Where to write. It is made if need be, and other files in it are left alone.
        command: The command line that reproduces the fit, for the summary and the report.
        report: False leaves the report out, and removes an earlier one.
    """
    with atomic.replacing_all(folder, RESULTS) as staged:
        write_csv(summary.vertex_columns(fit), staged / "labels.csv")
        write_csv(summary.bundle_columns(fit), staged / "bundles.csv")
        text = json.dumps(summary_data(fit, command), indent=2, allow_nan=False)
        (staged / "summary.json").write_text(text + "\n", "utf-8")
        write_archive(fit, staged / "fit.npz")
        if report:
            (staged / "report.html").write_text(render(fit, command), "utf-8", "backslashreplace")
    return [Path(folder, name) for name in RESULTS if report or name != "report.html"]
