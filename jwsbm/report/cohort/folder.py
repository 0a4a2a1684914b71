"""The folder of a cohort's results."""

from typing import Any

from jwsbm._results import summary
from jwsbm.analysis.cohorts.study import Study
from jwsbm.io import atomic
from jwsbm.io.store import write_archive
from jwsbm.io.write import write_csv
from jwsbm.report.cohort import words
from jwsbm.report.cohort.page import render

RESULTS = (
    *("tests.csv", "values.csv", "subject-fits.csv", "labels.csv"),
    *("methods.txt", "fit.npz", "report.html"),
)


def write_study(
    study: Study,
    fits: dict[str, Any],
    given: bool,
    folder: atomic.Location,
    command: str,
    report: bool,
) -> None:
    """Replace earlier results all together, or not at all. `given` groups were not searched for."""
    tests, methods = study.tests, words.methods(study, given, int(fits["outlier"].sum()))
    titles = map("{}_{}_{}".format, tests["measure"], tests["source_group"], tests["target_group"])
    values = {"subject": study.design.subjects} | dict(zip(titles, study.values.T, strict=True))
    with atomic.replacing_all(folder, RESULTS) as staged:
        write_csv(tests, staged / "tests.csv")
        write_csv(values, staged / "values.csv")
        write_csv(fits, staged / "subject-fits.csv")
        write_csv(summary.vertex_columns(study.fit), staged / "labels.csv")
        (staged / "methods.txt").write_text(f"{methods}\n", "utf-8", "backslashreplace")
        write_archive(study.fit, staged / "fit.npz")
        if report:
            (staged / "report.html").write_text(render(study, fits, methods, command), "utf-8")
