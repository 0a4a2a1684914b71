"""A fit in words and tables."""

from collections.abc import Iterable
from dataclasses import replace
from html import escape
from typing import Any

import numpy as np

from jwsbm._data.layer import Column
from jwsbm._results import extensions, opening
from jwsbm._results.fit import FitData, covariates_in, overlaps

_MOST_IN_A_MATRIX, _MOST_GROUPS, _MOST_MATRICES, _MOST_NAMES = 16, 40, 4, 6
_MOST_WITH_EMPTY_BUNDLES = 32  # groups; beyond, the rows without edges would bury the others
HELD = "holds K and the other vertices as they are"

Table = tuple[str, list[str], list[list[str]]]  # a title, a header and rows


def finding(fit: FitData, attributes: Iterable[Column] | None = None) -> list[str]:
    """Return what was found, how far to trust it, and then how, a sentence or two in each entry.

    The `attributes` describe the communities. By default they are those that were fitted.
    """
    if fit.has_structure:
        sides = f"{fit.k[0]} and {fit.k[1]}" if isinstance(fit.k, tuple) else str(fit.k)
        lines = [f"{sides} groups in a network of {fit.network.describe()}."]
    else:
        lines = [f"No group structure found in a network of {fit.network.describe()}."]
    if fit.stopped == "interrupted":
        lines.append("Unfinished: the search was interrupted, and this is its best fit so far.")
    if fit.has_structure:
        columns = (one.column for one in fit.attributes) if attributes is None else attributes
        lines += [opening.of_communities(fit), *opening.of_attributes(fit, columns)]
    if len(fit.hierarchy) > 1:
        counts = ", then ".join(f"{own.max() + 1:,}" for own in fit.hierarchy[1:])
        flat = fit.comparisons.get("levels", {}).get("1")
        against = f" (log Bayes factor {fit.log_evidence - flat:,.1f} against one)" if flat else ""
        lines.append(f"{len(fit.hierarchy)} levels{against}: the groups join into {counts}.")
    elif fit.options.get("nested") and fit.has_structure and fit.stopped != "interrupted":
        lines.append("One level: the evidence finds no groups of these groups.")
    lines += extensions.finding(fit)
    lines += filter(None, [opening.of_stability(fit), opening.of_near_ties(fit)])
    figures = [note for note in fit.notes if note.startswith("The evidence is") and "nats" in note]
    lines += [note for note in fit.notes if note not in figures]
    lines.append(f"Model: {_model(fit)}.")
    near = {k: factor for k, factor in fit.log_bayes_factors.items() if _is_near(k, fit.k)}
    against = ", ".join(f"{factor:,.1f} against K = {k}" for k, factor in near.items())
    lines.append(
        f"Log evidence {fit.log_evidence:,.1f} nats"
        + (f"; log Bayes factor {against}." if near else ".")
    )
    if fit.stopped != "interrupted":
        ending = "Converged" if fit.converged else "Ran out of iterations (raise max_iterations)"
        if fit.starts_agreeing:
            ending += f"; {fit.starts_agreeing} of {fit.starts} starts agreed on this fit"
        elif fit.starts:
            ending += f"; none of {fit.starts} starts reached this fit before splits and merges"
        lines.append(f"{ending}.")
    for attribute in fit.attributes:
        verdict = "agrees" if attribute.agrees else "does not clearly agree"
        lines.append(
            f"The attribute {attribute.column.name!r} {verdict} with the groups "
            f"(log Bayes factor {attribute.log_bayes_factor:,.1f})."
        )
    return [*lines, *figures]


def _is_near(k: Any, own: Any) -> bool:
    return bool(np.all(np.equal(k, 1)) or np.abs(np.subtract(k, own)).sum() == 1)


def _family(weight: Any) -> str:
    step = weight.posterior.step
    return weight.family + f" (in steps of {step:g})" * (step != 1)


def _model(fit: FitData) -> str:
    joint = [layer.joint for layer in fit.layers if layer.joint]
    together = {name for model in joint for name in model.columns}
    weights = joint + [w for layer in fit.layers for w in layer.weights if w.name not in together]
    families = " and ".join(dict.fromkeys(map(_family, weights)))
    chosen = " (chosen by evidence)" if any(len(w.evidence_by_family) > 1 for w in weights) else ""
    ties, priors = fit.options.get("ties"), "nested" if fit.hierarchy[1:] else "learned"
    parts = [
        f"{families} weights{chosen}" if weights else "no weights",
        fit.shares is not None and "mixed membership",
        fit.stay is not None and "groups in time",
        fit.alpha is not None and f"α = {fit.alpha:g}",
        fit.degree_corrected and "degree-corrected",
        fit.options.get("priors") == "learned" and not fit.factors and f"{priors} priors",
        fit.strength_corrected and "strength-corrected",
        fit.reciprocal and "returned edges",
        any(layer.loops for layer in fit.layers) and "self-loops",
        ties is not None
        and f"shared parameters ({ties if isinstance(ties, str) else 'custom'} ties)",
        "by belief propagation" if fit.method == "bp" else "by variational Bayes",
    ]
    return ", ".join(part for part in parts if part)


def vertex_columns(fit: FitData) -> dict[str, Any]:
    """Return the columns of the table of vertices."""
    columns = {"vertex": fit.names, "group": fit.labels, "probability": fit.probabilities}
    columns["community"] = fit.communities()
    if fit.reruns is not None:
        columns["stability"] = overlaps(fit.labels, fit.reruns[:, 0])
        columns["community_stability"] = overlaps(fit.communities(), fit.reruns[:, 1])
    columns |= {f"level_{at}": own for at, own in enumerate(fit.hierarchy) if at}
    if fit.shares is not None:
        columns |= extensions.share_columns(fit.shares)
    if fit.mu_by_time is not None:
        columns["moves"] = np.bincount(extensions.moves(fit).vertex, minlength=fit.network.n)
    if fit.factors is not None:
        columns["loading"] = fit.factors.loadings
        columns |= {} if fit.factors.shared is None else {"shared_loading": fit.factors.shared}
    if fit.network.bipartite:
        columns["side"] = fit.network.sides
    if fit.group_names:
        named = [*fit.group_names, *[""] * len(fit.group_sides)]
        columns["label"] = [named[group] for group in fit.labels]
    for attribute in fit.attributes:
        columns[f"predicted_{attribute.column.name}"] = attribute.predict(fit.mu)
    return columns


def lists_empty_bundles(fit: FitData) -> bool:
    """Return whether a fit has so few groups that tables list its bundles without edges too."""
    return len(fit.group_sides) <= _MOST_WITH_EMPTY_BUNDLES


def bundle_columns(
    fit: FitData, probability: float = 0.95, empty: bool | None = None
) -> dict[str, np.ndarray]:
    """Return the table with a row for each bundle, layer and kind of weight. See `Fit.bundles`."""
    if not 0 < probability < 1:
        raise ValueError(f"probability={probability!r} must lie between 0 and 1, such as 0.95.")
    k, network, sides = len(fit.group_sides), fit.network, fit.group_sides
    real = (
        sides[:, None] < sides if network.bipartite else network.directed | ~np.tri(k, k, -1, bool)
    )
    several, parts = len(fit.layers) > 1 or len(fit.layers[0].weights) > 1, []
    for layer in fit.layers:
        every = lists_empty_bundles(fit) if empty is None else empty
        at = r, s = np.nonzero(real & (every | (layer.edges >= 0.5)))
        posterior = None if layer.rate_posterior is None else layer.rate_posterior[at]
        own = replace(
            layer,
            edges=layer.edges[at],
            pairs=layer.pairs[at],
            rate=layer.rate[at],
            rate_posterior=posterior,
        )
        low, high = own.rate_interval(probability).T
        shared = {"source_group": r, "target_group": s, "edges": own.edges, "pairs": own.pairs}
        shared |= {"density": own.density, "rate": own.rate, "rate_low": low, "rate_high": high}
        for weight in (*layer.weights, layer.joint) if layer.joint else layer.weights or (None,):
            titles = (
                {"layer": layer.name, "weight": weight.name if weight else ""} if several else {}
            )
            parts.append(
                {key: np.full(len(r), text, object) for key, text in titles.items()} | shared
            )
            if weight is not None and len(r):
                parts[-1] |= {} if weight.columns else {"mean_weight": weight.mean[at]}
                parts[-1] |= _weight_columns(weight, r * k + s, probability)
    names = dict.fromkeys(name for part in parts for name in part)
    return {
        name: np.concatenate(
            [part.get(name, np.full(len(part["edges"]), np.nan)) for part in parts]
        )
        for name in names
    }


def with_remarks(fit: FitData, bundles: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Return the bundles' table with a `note` on each density outside its rate's interval."""
    reason = "rate leans on like bundles, so with few pairs or edges it can differ from density"
    if fit.degree_corrected or covariates_in(fit) is not None:
        reason = "rate is for vertices of mean propensity and covariates, and is not a density"
    density, low, high = (bundles[name] for name in ("density", "rate_low", "rate_high"))
    return bundles | {"note": np.where((density < low) | (density > high), reason, "")}


def _weight_columns(weight: Any, rows: np.ndarray, probability: float) -> dict[str, np.ndarray]:
    posterior, columns = weight.posterior.at(rows), {}
    bundles = np.arange(len(posterior.tau))
    names, codes = weight.categories, posterior.encoding.support.values
    if names is not None:
        codes = np.arange(len(names), dtype=float)
    elif posterior.family.name == "categorical":
        codes = codes * posterior.step
        names = [f"{code:.15g}" for code in codes]
    if names is not None:
        shares = np.exp(posterior.log_density(codes[:, None], bundles))
        columns = {f"share_{name}": row for name, row in zip(names, shares, strict=True)}
    if weight.categories is not None:
        return columns
    for name, interval in posterior.intervals(probability).items():
        columns[f"{name}_low"], columns[f"{name}_high"] = interval.T
    if posterior.family.members:
        members = np.array([member.name for member in posterior.family.members], object)
        columns["family"] = members[posterior.member_probabilities().argmax(1)]
    return columns


def tables(fit: FitData) -> list[Table]:
    """Return the groups, the bundle matrices and the families' evidence, cut to a readable size."""
    rows, communities = [], fit.communities()
    stability = None if fit.reruns is None else overlaps(fit.labels, fit.reruns[:, 0])
    for group, size in enumerate(fit.sizes[:_MOST_GROUPS].tolist()):
        members = np.flatnonzero(fit.labels == group)
        names = [str(fit.names[i]) for i in members[:_MOST_NAMES]] + ["…"] * (size > _MOST_NAMES)
        known = f" ({fit.group_names[group]})" if group < len(fit.group_names) else ""
        figures = [f"{communities[members[0]]}" if size else "–"] if communities.any() else []
        for values in (x for x in (fit.probabilities, stability) if x is not None):
            figures.append(f"{values[members].mean():.2f}" if size else "–")
        rows.append([f"{group}{known}", f"{size:,}", *figures, ", ".join(names)])
    more = (
        f" (the first {_MOST_GROUPS} of {len(fit.sizes):,})"
        if len(fit.sizes) > _MOST_GROUPS
        else ""
    )
    header = ["group", "size", *(["community"] if communities.any() else [])]
    header += ["probability" if fit.mu_by_time is None else "time in it"]
    header += ["members"] if stability is None else ["stability", "members"]
    held = f". A probability {HELD}" if fit.mu_by_time is None else ""
    found: list[Table] = [(f"Groups{more}{held}", header, rows)]
    if covariates_in(fit) is not None:
        found.append(effects_table(fit))
    matrices = []
    for layer in fit.layers if len(fit.sizes) <= _MOST_IN_A_MATRIX else ():
        where = f" in layer {layer.name}" if len(fit.layers) > 1 else ""
        matrices += [(f"Density{where}", layer.density)] if layer.rate_posterior is not None else []
        matrices += [
            (f"Mean {w.name}{where}", w.mean) for w in layer.weights if w.categories is None
        ]
    down = np.flatnonzero(fit.group_sides == 0)
    across = np.flatnonzero(fit.group_sides == fit.network.bipartite)
    corner = "from \\ to" if fit.network.directed else "group"
    for title, matrix in matrices[:_MOST_MATRICES]:
        matrix = np.where(abs(matrix) < 1e-9 * np.nan_to_num(abs(matrix)).max(), 0, matrix)
        cells = [[str(r), *(_number(matrix[r, s]) for s in across)] for r in down]
        found.append((title, [corner, *map(str, across)], cells))
    if len(fit.evidence_by_family) > 1:
        best = max(fit.evidence_by_family.values())
        cells = [[name, f"{value - best:,.1f}"] for name, value in fit.evidence_by_family.items()]
        found.append(("Families, given the groups", ["family", "log Bayes factor"], cells))
    return found


def effects_table(fit: FitData) -> Table:
    """Return the covariates' effects."""
    effects = extensions.effect_columns(fit)
    rows = list(zip(*effects.values(), strict=True))
    more = f" (the first {_MOST_GROUPS} of {len(rows):,})" * (len(rows) > _MOST_GROUPS)
    cells = [[x if isinstance(x, str) else f"{x:.4g}" for x in row] for row in rows[:_MOST_GROUPS]]
    return f"Effects of one unit, with 95% intervals{more}", list(effects), cells


def _number(value: float) -> str:
    if np.isnan(value):
        return "–"
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e7 else f"{value:.3g}"


def text(fit: FitData) -> str:
    """Return the summary for a terminal."""
    blocks = ["\n".join(map(printable, finding(fit)))]
    for title, header, rows in tables(fit):
        cells = [list(map(printable, row)) for row in (header, *rows)]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        widths[-1] *= header[-1] != "members"
        blocks.append(
            "\n".join(
                [
                    printable(title),
                    *("  " + "  ".join(map(str.rjust, row, widths)) for row in cells),
                ]
            )
        )
    return "\n\n".join(blocks)


def listed(names: Iterable[str]) -> str:
    """Return the first few of some names, and how many more there are."""
    names = list(names)
    more = f" and {len(names) - _MOST_NAMES:,} more" * (len(names) > _MOST_NAMES)
    return ", ".join(names[:_MOST_NAMES]) + more


def printable(words: str) -> str:
    """Return text with its control characters spelled out, so that no terminal obeys them."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in words)


def html(fit: FitData) -> str:
    """Return the summary for a notebook."""

    def row(cells: list[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    parts = ["<p>" + "<br>".join(map(escape, finding(fit))) + "</p>"]
    for title, header, rows in tables(fit):
        body = row(header, "th") + "".join(row(cells, "td") for cells in rows)
        parts.append(f"<table><caption>{escape(title)}</caption>{body}</table>")
    # These classes keep a notebook from typesetting a name such as $x$.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'
