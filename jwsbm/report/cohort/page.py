"""The cohort's report. Every piece of text reaches the page through `markup`."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from jwsbm._data.layer import Guess
from jwsbm.analysis.cohorts.study import Study
from jwsbm.report.cohort import figures, words
from jwsbm.report.cohort.results import Results
from jwsbm.report.document import document
from jwsbm.report.markup import Link, bullets, element, figure, folded, table, text

_MOST_DOTS, _MOST_PLOTS = 60_000, 200  # in the findings' plots: a page of 5 MB
_MOST_MATRICES = 8  # of one measure: one for each class of subjects
_SHOWN = 12  # plots of findings, after which the rest are folded
_NEAREST = 3  # tests that are listed where there is no finding
_FIGURES = ("explained", "resemblance", "density", "strength")


def render(results: Results, methods: str, command: str) -> str:
    """Return the report as HTML."""
    study = results.study
    notes = (*study.notes, *study.fit.network.notes)
    sections = {
        "Findings": _findings(results),
        "Effects": _side_by_side(_effects(results)),
        "Regions": _regions(results),
        "Subjects": _tracer(study) + _subjects(results),
        "Groups": _groups(results),
        "Methods": element("p", methods) + element("pre", command),
        "Assumed": bullets([*notes, *study.fit.notes]),
    }
    adjusted = ", ".join(variable.name for variable in study.design.adjust)
    lead = [
        words.of_regions(results),
        f"A finding has a p-value of at most {study.settings.level:g}, corrected over all tests.",
        f"Adjusted for {adjusted or 'nothing'}. Outliers: {len(results.outliers):,}.",
        *(note for note in notes if isinstance(note, Guess)),
    ]
    return document(words.headline(study), lead, sections, ["cohort.js"])


def _effects(results: Results) -> Iterator[str]:
    """Yield each measure's matrix of effects or, with several classes of subjects, one for each."""
    study = results.study
    levels = study.design.test.levels
    for measure in sorted(set(study.tests["measure"]), reverse=True):
        rows = np.flatnonzero(study.tests["measure"] == measure)
        compared = {words.contrast(study, rows[0]): study.tests["effect"][rows]}
        if len(levels) > 2:
            means = np.c_[np.zeros(len(rows)), study.slopes[rows]]
            first = int(study.settings.from_reference)
            means, base = (
                (means, levels[0]) if first else (means - means.mean(1)[:, None], "the mean of all")
            )
            compared = {
                f"{name} against {base}": means[:, at]
                for at, name in enumerate(levels)
                if at >= first
            }
        reach = float(np.quantile(abs(np.array(list(compared.values()))), 0.98)) or 1.0
        for name, effects in list(compared.items())[:_MOST_MATRICES]:
            title = f"{measure.capitalize()}: {name}"
            scene = figures.matrix(results, rows, effects, title, reach)
            yield figure(
                scene, f"The {words.measure(study, rows[0])}. Red is higher, and blue lower."
            )


def _findings(results: Results) -> str:
    study = results.study
    found = words.findings(study)
    if not len(found):
        intro = "No test passes the correction, which does not show that there is no effect."
        nearest = np.argsort(study.tests["p"])[:_NEAREST]
        return element("p", intro) + _tests(results, "These came nearest", nearest, 0)
    drawn = found[: min(_MOST_PLOTS, _MOST_DOTS // len(study.values) + 1)]
    intro = f"A dot is a {'scan' if study.design.paired else 'subject'}"
    intro += ", with the adjusted variables' part taken out." if study.design.adjust else "."
    intro += " Outliers are orange. Point at a dot for its name, or click it to mark it everywhere."
    if len(drawn) < len(found):
        intro += f" The first {len(drawn):,} findings are drawn; values.csv has the others' values."
    plots = [
        f'<div id="test-{at}">{figure(figures.values(results, at), words.finding(study, at))}</div>'
        for at in drawn
    ]
    listed = _tests(results, "The findings, the clearest first", found, len(drawn))
    later = folded("The other findings", _side_by_side(plots[_SHOWN:])) * (len(plots) > _SHOWN)
    return listed + element("p", intro) + _side_by_side(plots[:_SHOWN]) + later


def _tests(results: Results, title: str, tests: np.ndarray, drawn: int) -> str:
    """Return a table that links each test to its groups, and the first `drawn` to their plots."""
    header, *rows = words.finding_rows(results, tests)
    linked: list[list[Any]] = []
    for place, (at, (_, measure, *rest)) in enumerate(zip(tests, rows, strict=True)):
        ends = (results.study.tests[f"{end}_group"][at] for end in ("source", "target"))
        measured = Link(measure, f"test-{at}") if place < drawn else measure
        linked.append([*(_group(results, group) for group in ends), measured, *rest])
    ends_are = ["from", "to"] if results.study.fit.network.directed else ["between", "and"]
    return table(title, [*ends_are, *header[1:]], linked)


def _regions(results: Results) -> str:
    tests, found = results.vertices, words.moving(results)
    intro = (
        "Each scan has its own vertex groups, numbered as the cohort's. A vertex's consistency is "
        "the share of the scans that put it in the cohort's group. The effect is how much larger a "
        "share of them put it in the group that it moves to."
    )
    header = [
        "vertex",
        "group",
        "consistency",
        "moves from",
        "to",
        "contrast",
        "effect",
        "corrected p",
    ]

    def rows(vertices: Iterable[int]) -> Iterator[list[Any]]:
        for at in vertices:
            own, lost, gained = (
                _group(results, tests[x][at]) for x in ("group", "from_group", "to_group")
            )
            share, effect, p = (
                words.number(tests[x][at]) for x in ("consistency", "effect", "p_adjusted")
            )
            yield [
                results.vertex_names[at],
                own,
                share,
                lost,
                gained,
                tests["contrast"][at],
                effect,
                p,
            ]

    every = table(
        "The least consistent first", header, rows(np.argsort(tests["consistency"], kind="stable"))
    )
    listed = table("Vertices that change group", header, rows(found)) if len(found) else ""
    return (
        element("p", f"{words.of_regions(results)} {intro}")
        + listed
        + folded("All vertices", every)
    )


def _subjects(results: Results) -> str:
    fits = results.fits

    def listed(title: str, chosen: Iterable[int]) -> str:
        rows = (
            [
                fits["subject"][at],
                *(words.number(fits[x][at]) for x in _FIGURES),
                fits["reason"][at],
            ]
            for at in chosen
        )
        return table(title, ["subject", *_FIGURES, "outlier"], rows)

    caption = (
        "The share of a scan's ranks that the vertex groups explain, against their correlation "
        "with the other scans' ranks."
    )
    plots = [figure(figures.subjects(results, "resemblance", "explained"), caption)]
    if not np.isnan(fits["strength"]).all():
        caption = "The mean absolute weight, against the share of pairs that are edges."
        plots.append(figure(figures.subjects(results, "density", "strength"), caption))
    flagged = np.flatnonzero(fits["outlier"])
    outliers = listed("Outliers, in orange, which were kept in the tests", flagged)
    return (
        (outliers if len(flagged) else element("p", "No outlier."))
        + _side_by_side(plots)
        + folded("All subjects", listed("Each scan's fit", range(len(fits["subject"]))))
    )


def _tracer(study: Study) -> str:
    names = dict.fromkeys([*study.design.owners_of_units, *study.design.subjects])
    options = "".join(
        f'<option value="{text(name)}">{text(name)}</option>' for name in ("", *names)
    )
    return (
        f'<label id="tracer" hidden>Mark a subject <select id="subject">{options}</select></label>'
    )


def _groups(results: Results) -> str:
    labels, names, rows = results.study.fit.labels, np.array(results.vertex_names, object), []
    for group in np.unique(labels):
        members = labels == group
        share = words.number(np.nanmean(results.vertices["consistency"][members]))
        name = Link(results.group_names[group], f"group-{group}", is_target=True)
        rows.append([name, f"{members.sum():,}", share, ", ".join(names[members])])
    return table("The cohort's vertex groups", ["group", "size", "consistency", "vertices"], rows)


def _group(results: Results, group: int) -> Any:
    return "–" if group < 0 else Link(results.group_names[group], f"group-{group}")


def _side_by_side(plots: Iterable[str]) -> str:
    return f'<div class="plots">{"".join(plots)}</div>'
