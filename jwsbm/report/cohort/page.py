"""The cohort's report. Every piece of text reaches the page through `text`."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from string import Template
from typing import Any

import numpy as np

from jwsbm._data.layer import Guess
from jwsbm.analysis.cohorts.study import Study
from jwsbm.analysis.cohorts.values import group_names
from jwsbm.report.cohort import figures, words
from jwsbm.report.markup import bullets, element, folded, text

_MOST_PLOTS = 500  # of 1,000 subjects each, they make a page of 8 MB
_NEAREST = 3  # tests that are listed where there is no finding
_FIGURES = ("explained", "resemblance", "density", "strength")


def render(study: Study, fits: dict[str, Any], methods: str, command: str) -> str:
    """Return the report as HTML. `fits` holds the columns of `analysis.subject_fits`."""
    found, notes = words.findings(study), (*study.notes, *study.fit.network.notes)
    sections = {
        "Effects": _effects(study, found),
        "Findings": _findings(study, found),
        "Subjects": _subjects(fits),
        "Groups": _groups(study),
        "Methods": f"<p>{text(methods)}</p><pre>{text(command)}</pre>",
        "Assumed": bullets([*notes, *study.fit.notes]),
    }
    adjusted = ", ".join(variable.name for variable in study.design.adjust)
    lead = [
        f"A finding has a p-value of at most {words.level(study):g}, corrected over all tests.",
        f"Adjusted for {adjusted or 'nothing'}.",
        f"Outliers: {fits['outlier'].sum():,}.",
        *(note for note in notes if isinstance(note, Guess)),
    ]
    return Template(Path(__file__).with_name("page.html").read_text("utf-8")).substitute(
        headline=text(words.headline(study)),
        lead=bullets(lead),
        contents="".join(f'<a href="#{title.lower()}">{title}</a>' for title in sections),
        sections="\n".join(
            f'<section id="{title.lower()}"><h2>{title}</h2>\n{body}</section>'
            for title, body in sections.items()
        ),
    )


def _effects(study: Study, found: np.ndarray) -> str:
    contrasts = set(study.tests["contrast"])
    what = contrasts.pop() if len(contrasts) == 1 else "the largest difference between groups"
    caption = f"Effect: {what}. A dot marks a finding; grey was not tested."
    plots = (
        _figure(figures.matrix(study, measure, found), _measure(study, measure), caption)
        for measure in sorted(set(study.tests["measure"]), reverse=True)
    )
    return f'<div class="plots">{"".join(plots)}</div>'


def _measure(study: Study, measure: str) -> str:
    plain = measure == "density" or study.settings.scale == "plain"
    return measure if plain else f"{study.settings.scale} {measure}"


def _findings(study: Study, found: np.ndarray) -> str:
    if not len(found):
        nearest = np.argsort(study.tests["p"])[:_NEAREST]
        intro = "No test passes the correction, which does not show that there is no effect."
        return f"<p>{intro} These came nearest.</p>{_table(words.finding_rows(study, nearest))}"
    intro = "Each point is a subject"
    intro += ", with the adjusted variables' part taken out." if study.design.adjust else "."
    if len(found) > _MOST_PLOTS:
        intro += f" The first {_MOST_PLOTS} findings are drawn; values.csv has the others' values."
    rows = words.finding_rows(study, found)
    plots = (
        _figure(
            figures.values(study, at),
            f"{bundle}, {_measure(study, measure)}",
            f"{contrast}: {effect} ({low} to {high}); corrected p = {p}",
        )
        for at, (bundle, measure, contrast, effect, low, high, _, p) in zip(
            found[:_MOST_PLOTS], rows[1:], strict=False
        )
    )
    return f'{_table(rows)}<p>{intro}</p><div class="plots small">{"".join(plots)}</div>'


def _subjects(fits: dict[str, Any]) -> str:
    def rows(chosen: Iterable[int]) -> list[list[str]]:
        return [["subject", *_FIGURES, "outlier"]] + [
            [
                fits["subject"][at],
                *(words.number(fits[x][at]) for x in _FIGURES),
                fits["reason"][at],
            ]
            for at in chosen
        ]

    flagged = np.flatnonzero(fits["outlier"])
    plots = _figure(
        figures.subjects(fits, "resemblance", "explained"),
        "Fit",
        "The share of a subject's ranks that the groups explain, against their correlation with "
        "the other subjects' ranks.",
    )
    if not np.isnan(fits["strength"]).all():
        caption = "The mean absolute weight, against the share of pairs that are edges."
        plots += _figure(figures.subjects(fits, "density", "strength"), "Size", caption)
    intro = "These outliers, in orange below, were kept in the tests."
    return (
        (f"<p>{intro}</p>{_table(rows(flagged))}" if len(flagged) else "<p>No outlier.</p>")
        + f'<div class="plots small">{plots}</div>'
        + folded("All subjects", _table(rows(range(len(fits["subject"])))))
    )


def _groups(study: Study) -> str:
    groups = zip(group_names(study.fit), study.fit.groups, strict=True)
    rows = [[name, f"{len(own):,}", ", ".join(map(str, own))] for name, own in groups if own]
    return _table([["group", "size", "vertices"], *rows])


def _figure(svg: str, title: str, caption: str) -> str:
    return f"<figure>{svg}<figcaption><b>{text(title)}</b>{text(caption)}</figcaption></figure>"


def _table(rows: Sequence[Sequence[str]]) -> str:
    def line(cells: Sequence[str], tag: str) -> str:
        return f"<tr>{''.join(element(tag, cell) for cell in cells)}</tr>"

    body = line(rows[0], "th") + "".join(line(cells, "td") for cells in rows[1:])
    return f'<div class="scroll" tabindex="0"><table>{body}</table></div>'
