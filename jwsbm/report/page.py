"""The report's sections. Every piece of text reaches the page through `_text`."""

import base64
import hashlib
import inspect
import json
from collections import Counter
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path
from string import Template
from typing import Any

import numpy as np

from jwsbm._api.calls import fit as fitter
from jwsbm._results import summary
from jwsbm._results.fit import FitData
from jwsbm.analysis.motifs import classify_motifs
from jwsbm.plot import charts, graph, matrices, svg
from jwsbm.plot.scales import number
from jwsbm.plot.scene import Scene
from jwsbm.plot.view import View

_MOST_VERTICES, _PAGE, _MOST_VIEWS, _MOST_MOTIFS = 100_000, 100, 6, 300
_GIVEN_AS_DATA = ("known", "start")


def render(fit: FitData, command: str | None = None) -> str:
    """Return the report as HTML.

    >>> import jwsbm
    >>> fit = jwsbm.fit([[0, 2, 1], [2, 0, 5], [1, 5, 0]], k=1, weights="normal")
    >>> "No group structure found" in render(fit)
    True
    """
    views = [
        View.of(fit, layer.name, weight.name if weight else None)
        for layer in fit.layers
        for weight in layer.weights or (None,)
    ]
    groups, *others = summary.tables(fit)
    families = [table for table in others if table[1][0] == "family"]
    sections = {
        "Groups": _table(*groups) + _figure(matrices.membership(fit), _MEMBERSHIP),
        "Structure": _structure(views),
        "Evidence": _evidence(fit) + "".join(_table(*table) for table in families),
        "Vertices": _vertices(fit),
        "Assumed": _list(_assumed(fit)),
        "Reproduce": _element("p", f"With jwsbm {fit.version} and the same data:")
        + _element("pre", command or _call(fit)),
    }
    headline, *details = summary.finding(fit)
    template, style, script = (
        Path(__file__).with_name(name).read_text("utf-8")
        for name in ("page.html", "page.css", "page.js")
    )
    return Template(template).substitute(
        style=style,
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        headline=_text(headline),
        finding=_list([*_in_plain_words(fit, views[0]), *details]),
        contents="".join(f'<a href="#{title.lower()}">{title}</a>' for title in sections),
        sections="\n".join(
            f'<section id="{title.lower()}"><h2>{title}</h2>\n{body}</section>'
            for title, body in sections.items()
        ),
    )


_MEMBERSHIP = "Each column is a vertex. One with a single dark cell is certain of its group."
_ADJACENCY = "Vertices are sorted by group, numbered at the top and right, and then by degree."
_BUNDLES = (
    "A bundle is all the pairs from one group to another. Its density is the share of them that "
    "are edges."
)
_WEIGHTS = "Where the line misses the bars in large bundles, another family may fit better."
_EVIDENCE = (
    "The evidence is the probability of the data, and already pays for each extra group. Higher "
    "is better, and a lead of 3 nats is about 20 to 1."
)


def _text(words: Any) -> str:
    return escape(summary.printable(str(words)))


def _element(tag: str, words: Any) -> str:
    return f"<{tag}>{_text(words)}</{tag}>"


def _list(lines: Iterable[str]) -> str:
    return "<ul>" + "".join(_element("li", line) for line in lines) + "</ul>"


def _table(title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    head = "".join(_element("th", cell) for cell in header)
    body = "".join(f"<tr>{''.join(_element('td', cell) for cell in row)}</tr>\n" for row in rows)
    return (
        f'<div class="scroll"><table aria-label="{_text(title)}">{_element("caption", title)}'
        f"<thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>"
    )


def _figure(scene: Scene, caption: str) -> str:
    return f"<figure>{svg.draw(scene)}{_element('figcaption', caption)}</figure>\n"


def _folded(title: str, body: str) -> str:
    return f"<details>{_element('summary', title)}{body}</details>"


def _in_plain_words(fit: FitData, view: View) -> list[str]:
    if not fit.has_structure:
        return []
    sizes, sure = fit.sizes[fit.sizes > 0], int((fit.probabilities >= 0.9).sum())
    each = f"{sizes.min():,} to {sizes.max():,}" if np.ptp(sizes) else f"{sizes[0]:,}"
    lines = [
        f"The groups have {each} vertices each. {sure:,} of the {fit.network.n:,} vertices have a "
        "probability of 0.9 or more in their group."
    ]
    if fit.network.bipartite:
        return lines
    every = summary.lists_empty_bundles(fit)
    kinds = Counter(motif.kind for motif in classify_motifs(fit, empty=every))
    meanings = {
        "assortative": "assortative (stronger within the groups than between them)",
        "disassortative": "disassortative (stronger between the groups than within them)",
        "core-periphery": "core–periphery (strongest within one group, weakest within the other)",
    }
    found = [
        f"{kinds[kind]:,} {'is' if kinds[kind] == 1 else 'are'} {words}"
        for kind, words in meanings.items()
        if kinds[kind]
    ]
    if found and kinds.total() == 1 and every:
        lines.append(f"The two groups are {meanings[next(iter(kinds))]}{view.where}.")
    elif found:
        which = f"pairs of groups{'' if every else ' that edges join'}{view.where}"
        lines.append(f"Of the {kinds.total():,} {which}, {'; '.join(found)}.")
    return lines


def _structure(views: list[View]) -> str:
    parts = [_plots(views[0])]
    for view in views[1:_MOST_VIEWS]:
        parts.append(_folded(f"{view.name or 'Edges'}{view.where}", _plots(view)))
    if len(views) > _MOST_VIEWS:
        more = f"These are the first {_MOST_VIEWS} of {len(views)} layers and weights. "
        parts.append(_element("p", more + "jwsbm.plot draws any of them."))
    return "".join(parts)


def _plots(view: View) -> str:
    parts = [_figure(matrices.adjacency(view), _ADJACENCY)]
    parts.append(_figure(matrices.bundles(view), _BUNDLES))
    several = np.count_nonzero(view.fit.sizes) > 1
    if several:
        parts.append(_figure(graph.groups(view), "Each circle is a group, and each line a bundle."))
    if view.weight is not None:
        parts.append(_figure(charts.weights(view), _WEIGHTS))
    if several and not view.fit.network.bipartite:
        parts.append(_folded("How each two groups relate", _motifs(view)))
    return "".join(parts)


def _motifs(view: View) -> str:
    weight = view.weight.name if view.weight else None
    every = summary.lists_empty_bundles(view.fit)
    motifs = classify_motifs(view.fit, layer=view.model.name, weight=weight, empty=every)
    rows = [
        [
            motif.first,
            motif.second,
            *("–" if np.isnan(value) else number(value) for value in motif[-3:]),
            motif.kind + ("" if motif.core is None else f", core {motif.core}"),
        ]
        for motif in motifs[:_MOST_MOTIFS]
    ]
    numeric = view.weight is not None and view.weight.categories is None
    title = f"Mean {view.name}, non-edges as 0" if numeric else "Density"
    title += f" (the first {len(rows)} of {len(motifs):,})" * (len(rows) < len(motifs))
    return _table(title, ["r", "s", "within r", "within s", "between", "motif"], rows)


def _evidence(fit: FitData) -> str:
    parts = [_figure(charts.evidence(fit), _EVIDENCE)]
    for name, scores in fit.comparisons.items():
        rows = [[choice, number(score, 6)] for choice, score in scores.items()]
        parts.append(_table(f"The choice of {name}", [name, "score"], rows))
    return "".join(parts)


def _vertices(fit: FitData) -> str:
    n, columns = fit.network.n, summary.vertex_columns(fit)
    cells = [_cells(name, column[:_MOST_VERTICES]) for name, column in columns.items()]
    rows = list(zip(*cells, strict=True))
    # No "<" may stand in a script element, whatever its type.
    data = json.dumps(rows, ensure_ascii=False, separators=(",", ":")).replace("<", "\\u003c")
    choices = "".join(_element("option", group) for group in np.flatnonzero(fit.sizes))
    cut = f"This page holds the first {len(rows):,} of {n:,} vertices. labels.csv has them all."
    return (
        _element("p", cut)
        * (n > len(rows))
        + '<p id="controls" hidden><input id="search" type="search" placeholder="Search by name" '
        'aria-label="Search by name"> <select id="group" aria-label="Group">'
        f'<option value="">All groups</option>{choices}</select></p>'
        + _table("Vertices", list(columns), rows[:_PAGE])
        + f'<p><span id="count" role="status">{min(n, _PAGE):,} of {n:,} shown.</span> '
        '<button id="more" hidden>Show more</button></p>'
        f'<script id="rows" type="application/json">{data}</script>'
    )


def _cells(name: str, column: Any) -> list[str]:
    if name == "probability":
        return [f"{value:.3f}" for value in column.tolist()]
    if isinstance(column, np.ndarray) and column.dtype.kind == "f":
        return [f"{value:.6g}" for value in column.tolist()]
    texts = map(str, column.tolist() if isinstance(column, np.ndarray) else column)
    return [text if text.isprintable() else summary.printable(text) for text in texts]


def _assumed(fit: FitData) -> list[str]:
    missing = sum(len(layer.missing[0]) for layer in fit.network.layers)
    lines = [*fit.network.notes]
    lines.append(
        f"{missing:,} missing pairs are left out. Any other pair without an edge is a non-edge."
        if missing
        else "No pair is missing: one without an edge was observed, and is a non-edge."
    )
    lines.append("Each vertex has one group, and pairs are independent given their ends' groups.")
    if fit.degree_corrected:
        lines.append("Each vertex also has its own propensity for edges.")
    if fit.options.get("strength_corrected"):
        lines.append("Each vertex also has its own level in the weights.")
    if fit.group_names:
        lines.append("Known labels were given, and the groups were fitted around them.")
    if fit.method == "vb":
        lines.append("Variational Bayes tends to overstate how certain the memberships are.")
    return lines


def _call(fit: FitData) -> str:
    """Return the call that makes the fit, from the record of its options."""
    defaults = {name: one.default for name, one in inspect.signature(fitter).parameters.items()}
    arguments = ["network"]
    # A fit that names no priors was made when there were only fixed ones.
    for name, value in (fit.options | {"priors": fit.options.get("priors", "fixed")}).items():
        if name in _GIVEN_AS_DATA:
            arguments += [f"{name}={name}"] * bool(value)
        elif name == "seed" or (name in defaults and value != defaults[name]):
            sides = name == "k" and fit.network.bipartite and isinstance(value, list)
            arguments.append(f"{name}={tuple(value) if sides and len(value) == 2 else value!r}")
    arguments += ["attributes=attributes"] * bool(fit.attributes)
    return f"jwsbm.fit({', '.join(arguments)})"
