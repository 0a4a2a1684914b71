"""The report's sections. Every piece of text reaches the page through `markup`."""

import inspect
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from jwsbm._api.calls import fit as fitter
from jwsbm._results import summary
from jwsbm._results.fit import FitData
from jwsbm.analysis.motifs import classify_motifs
from jwsbm.io.shown import attributes_of
from jwsbm.plot import charts, graph, matrices
from jwsbm.plot.scales import number
from jwsbm.plot.view import View
from jwsbm.report import explorer, extensions, vertices
from jwsbm.report.document import document
from jwsbm.report.markup import bullets, element, figure, folded, packed, table
from jwsbm.report.merged import with_levels

_MOST_VIEWS, _MOST_MOTIFS = 6, 5_000
_MOST_CIRCLES = 40  # groups; beyond, the ring says more than the graph of groups
_MOST_ROWS = 150  # groups; beyond, a row of the plot of memberships is too thin to see
_SCRIPTS = ("vertices.js", "pictures.js", "panel.js", "explorer.js")
_GIVEN_AS_DATA = ("known", "start", "positions", "covariates")


def render(
    fit: FitData, command: str | None = None, *, attributes: Any = None, coarsen: Sequence[int] = ()
) -> str:
    """Return the report as HTML. The arguments are those of `write_report`.

    >>> import jwsbm
    >>> fit = jwsbm.fit([[0, 2, 1], [2, 0, 5], [1, 5, 0]], k=1, weights="normal")
    >>> "No group structure found" in render(fit)
    True
    """
    shown = with_levels(fit, coarsen)
    views = [
        View.of(shown, layer.name, weight.name if weight else None)
        for layer in fit.layers
        for weight in layer.weights or (None,)
    ]
    groups, *others = summary.tables(fit)
    families = [one for one in others if one[1][0] == "family"]
    listed = vertices.columns(shown, known := attributes_of(fit, attributes))
    exploring, data = explorer.section([view._replace(fit=shown) for view in views[:_MOST_VIEWS]])
    few = len(fit.sizes) <= _MOST_ROWS and fit.mu_by_time is None
    if coarsen:
        counts = " and ".join(f"{k:,}" for k in sorted(set(coarsen), reverse=True))
        merged = f"Not fitted, but made afterwards by merging: the levels of K = {counts}."
        exploring = element("p", merged) + exploring
    if fit.mu_by_time is not None:
        exploring = element("p", _USUAL) + exploring
    sections = {
        "Explore": exploring + packed("data", data | {"columns": listed}),
        "Groups": table(*groups) + (figure(matrices.membership(fit), _MEMBERSHIP) if few else ""),
        **extensions.sections(fit),
        "Structure": _structure(views),
        "Evidence": _evidence(fit) + "".join(table(*one) for one in families),
        "Vertices": vertices.section(fit, listed),
        "Assumed": bullets(_assumed(fit)),
        "Reproduce": element("p", f"With jwsbm {fit.version} and the same data:")
        + element("pre", command or _call(fit)),
    }
    headline, *details = summary.finding(fit, known)
    at = next(at for at, line in enumerate(details) if line.startswith("Model:"))
    lead = [*details[:at], *_in_plain_words(fit, views[0]), *details[at:]]
    return document(headline, lead, sections, _SCRIPTS)


_MEMBERSHIP = (
    "Each column is a vertex. A single dark cell means that, given the rest, one group fits."
)
_USUAL = "Here each vertex stands in the group where it spends most time. Time shows its moves."
_ADJACENCY = "Vertices are sorted by group, numbered at the top and right, and then by degree."
_WEIGHTS = "Where the line misses the bars in large bundles, another family may fit better."
_EVIDENCE = (
    "The evidence is the probability of the data, and already pays for each extra group. Higher "
    "is better, and a lead of 3 nats is about 20 to 1."
)


def _in_plain_words(fit: FitData, view: View) -> list[str]:
    if not fit.has_structure:
        return []
    sizes, sure = fit.sizes[fit.sizes > 0], int((fit.probabilities >= 0.9).sum())
    whose = "main group" if fit.shares is not None else "group"
    each = f"{sizes.min():,} to {sizes.max():,}" if np.ptp(sizes) else f"{sizes[0]:,}"
    lines = [
        f"The groups have {each} vertices each. {sure:,} of the {fit.network.n:,} vertices have a "
        f"probability of 0.9 or more in their {whose}, which {summary.HELD}."
    ]
    if fit.mu_by_time is not None:
        return [f"Counting each vertex where it spends most time, the groups have {each} each."]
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
        parts.append(folded(f"{view.name or 'Edges'}{view.where}", _plots(view)))
    if len(views) > _MOST_VIEWS:
        more = f"These are the first {_MOST_VIEWS} of {len(views)} layers and weights. "
        parts.append(element("p", more + "jwsbm.plot draws any of them."))
    return "".join(parts)


def _plots(view: View) -> str:
    parts = [figure(matrices.adjacency(view), _ADJACENCY)]
    filled = np.count_nonzero(view.fit.sizes)
    if 1 < filled <= _MOST_CIRCLES:
        parts.append(figure(graph.groups(view), "Each circle is a group, and each line a bundle."))
    if view.weighted:
        parts.append(figure(charts.weights(view), _WEIGHTS))
    if filled > 1 and not view.fit.network.bipartite:
        parts.append(folded("How each two groups relate", _motifs(view)))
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
    return table(title, ["r", "s", "within r", "within s", "between", "motif"], rows)


def _evidence(fit: FitData) -> str:
    parts = [figure(charts.evidence(fit), _EVIDENCE)]
    for name, scores in fit.comparisons.items():
        rows = [[choice, number(score, 6)] for choice, score in scores.items()]
        parts.append(table(f"The choice of {name}", [name, "score"], rows))
    return "".join(parts)


def _assumed(fit: FitData) -> list[str]:
    missing = sum(len(layer.missing[0]) for layer in fit.network.layers)
    lines = [*fit.network.notes]
    lines.append(
        f"{missing:,} missing pairs are left out. Any other pair without an edge is a non-edge."
        if missing
        else "No pair is missing: one without an edge was observed, and is a non-edge."
    )
    lines.append(extensions.assumed(fit))
    if fit.degree_corrected:
        lines.append("Each vertex also has its own propensity for edges.")
    if fit.strength_corrected:
        lines.append("Each vertex also has its own strength in the weights.")
    if fit.reciprocal:
        lines.append("An edge and its weight also depend on the edge in the other direction.")
    if fit.group_names:
        lines.append("Known labels were given, and the groups were fitted around them.")
    if fit.method == "vb":
        lines.append(f"A probability {summary.HELD}. It does not say that the groups would repeat.")
    return lines


def _call(fit: FitData) -> str:
    """Return the call that makes the fit, from the record of its options."""
    defaults = {name: one.default for name, one in inspect.signature(fitter).parameters.items()}
    arguments = ["network"]
    # A fit that does not name one of these options was made before there was a choice.
    implied: dict[str, Any] = {"priors": "fixed"}
    implied |= {"reciprocal": False} if fit.network.directed else {}
    for name, value in (fit.options | implied | fit.options).items():
        if name in _GIVEN_AS_DATA:
            arguments += [f"{name}={name}"] * bool(value)
        elif name == "seed" or (name in defaults and value != defaults[name]):
            sides = name == "k" and fit.network.bipartite and isinstance(value, list)
            arguments.append(f"{name}={tuple(value) if sides and len(value) == 2 else value!r}")
    arguments += ["attributes=attributes"] * bool(fit.attributes)
    return f"jwsbm.fit({', '.join(arguments)})"
