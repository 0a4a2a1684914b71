"""The folder of results: tables, summary, stored fit and report."""

import json
from pathlib import Path

from jwsbm._data.part import Part
from jwsbm._results import extensions, summary
from jwsbm._results.fit import FitData, covariates_in
from jwsbm.io import atomic
from jwsbm.io.atomic import Location
from jwsbm.io.store import write_archive
from jwsbm.io.write import summary_data, write_csv
from jwsbm.report.page import render

RESULTS = ("labels.csv", "bundles.csv", "summary.json", "fit.npz", "report.html")
_OF_OPTIONS = ("effects.csv", "labels_by_time.csv")


def check_writable(folder: Location) -> None:
    """Raise an InputError if `write_results` could not write here. Nothing is left behind."""
    atomic.probe(folder, RESULTS + _OF_OPTIONS)


def write_results(
    fit: FitData, folder: Location, command: str | None = None, report: bool = True
) -> list[Path]:
    """Write labels.csv, bundles.csv, summary.json, fit.npz and report.html, and return their paths.

    Covariates add effects.csv, and a dynamic fit labels_by_time.csv. Earlier results in the folder
    are replaced all together, or not at all.

    Args:
        fit: The fit.
        folder: Where to write. It is made if need be, and other files in it are left alone.
        command: The command line that reproduces the fit, for the summary and the report.
        report: False leaves the report out, and removes an earlier one. It draws the edges, so
            a network that was read in parts has none.
    """
    more, report = {}, report and not isinstance(fit.network, Part)
    if covariates_in(fit) is not None:
        more["effects.csv"] = extensions.effect_columns(fit)
    if fit.mu_by_time is not None:
        more["labels_by_time.csv"] = extensions.time_columns(fit)
    # A user's own file of one of those names is left alone, unless this fit writes it.
    with atomic.replacing_all(folder, tuple({*RESULTS, *more, *_earlier(folder)})) as staged:
        for name, columns in more.items():
            write_csv(columns, staged / name)
        write_csv(summary.vertex_columns(fit), staged / "labels.csv")
        write_csv(summary.with_remarks(fit, summary.bundle_columns(fit)), staged / "bundles.csv")
        text = json.dumps(summary_data(fit, command), indent=2, allow_nan=False)
        (staged / "summary.json").write_text(text + "\n", "utf-8")
        write_archive(fit, staged / "fit.npz")
        if report:
            (staged / "report.html").write_text(render(fit, command), "utf-8", "backslashreplace")
    return [Path(folder, name) for name in (*RESULTS, *more) if report or name != "report.html"]


def _earlier(folder: Location) -> list[str]:
    """Return the further tables that the results now in the folder came with."""
    try:
        before = json.loads(Path(folder, "summary.json").expanduser().read_text("utf-8"))
        return [
            name for name, key in zip(_OF_OPTIONS, ("effects", "stay"), strict=True) if before[key]
        ]
    except (OSError, ValueError, KeyError, TypeError):
        return []
