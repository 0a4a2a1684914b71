"""The folder of a cohort's results."""

import numpy as np

from jwsbm._results import summary
from jwsbm.io import atomic
from jwsbm.io.store import write_archive
from jwsbm.io.write import write_csv
from jwsbm.report.cohort.methods import methods
from jwsbm.report.cohort.page import render
from jwsbm.report.cohort.results import Results

RESULTS = (
    *("tests.csv", "values.csv", "vertex-tests.csv", "subject-groups.csv", "subject-fits.csv"),
    *("labels.csv", "methods.txt", "fit.npz", "report.html"),
)


def write_study(results: Results, folder: atomic.Location, command: str, report: bool) -> None:
    """Replace earlier results all together, or not at all."""
    study, paragraph = results.study, methods(results)
    tests, design, fit = dict(study.tests), study.design, study.fit
    if fit.attributes:
        names = np.array(results.group_names, object)
        tests |= {f"{end}_name": names[tests[f"{end}_group"]] for end in ("source", "target")}
    titles = map("{}_{}_{}".format, tests["measure"], tests["source_group"], tests["target_group"])
    values = {"subject": design.owners_of_units} | ({"scan": design.units} if design.paired else {})
    groups = {
        "subject": np.repeat(np.array(results.fits["subject"], object), fit.network.n),
        "vertex": fit.names * len(results.labels),
        "group": results.labels.ravel(),
    }
    with atomic.replacing_all(folder, RESULTS) as staged:
        write_csv(tests, staged / "tests.csv")
        write_csv(values | dict(zip(titles, study.values.T, strict=True)), staged / "values.csv")
        write_csv(results.vertices, staged / "vertex-tests.csv")
        write_csv(groups, staged / "subject-groups.csv")
        write_csv(results.fits, staged / "subject-fits.csv")
        write_csv(summary.vertex_columns(fit), staged / "labels.csv")
        (staged / "methods.txt").write_text(f"{paragraph}\n", "utf-8", "backslashreplace")
        write_archive(fit, staged / "fit.npz")
        if report:
            page = render(results, paragraph, command)
            (staged / "report.html").write_text(page, "utf-8", "backslashreplace")
