"""The report's sections on mixed membership, pair covariates and groups in time."""

from collections import Counter
from itertools import combinations
from typing import Any

import numpy as np

from jwsbm._results import extensions, summary
from jwsbm._results.fit import FitData, covariates_in
from jwsbm.plot import changes
from jwsbm.report.markup import element, figure, table

_MOST_MOVERS, _MOST_PAIRS, _MOST_STEPS = 500, 30, 12

_SHARES = (
    "Each column is a vertex, divided as its edges are. That is not doubt about its group: a "
    "vertex can be sure to have half its edges in each of two."
)
_FLOWS = "A vertex without an edge at some time is absent, and is in no bar or ribbon there."
_EFFECTS = (
    "In the existence term, an effect adds to the log odds of an edge. In the weight term it adds "
    "to a weight that can be negative, and to the logarithm of any other. An interval that holds 0 "
    "shows no clear effect. Densities and mean weights on this page are as observed, not adjusted."
)


def sections(fit: FitData) -> dict[str, str]:
    """Return the sections that the fit's options call for, by title."""
    found = {}
    if fit.shares is not None:
        found["Overlap"] = figure(changes.shares(fit), _SHARES) + _overlaps(fit, fit.shares)
    if fit.mu_by_time is not None:
        found["Time"] = figure(changes.flows(fit), _FLOWS) + _movers(fit)
    if covariates_in(fit) is not None:
        found["Effects"] = table(*summary.effects_table(fit)) + element("p", _EFFECTS)
    return found


def assumed(fit: FitData) -> str:
    """Return what the model takes for granted about groups and pairs."""
    if fit.shares is not None:
        return (
            "Each end of an edge is in one of its vertex's groups, of which there are at most four."
        )
    whose = "Each vertex has one group" + " at each time" * (fit.mu_by_time is not None)
    given = "their ends' groups" + " and their covariates" * (covariates_in(fit) is not None)
    return f"{whose}, and pairs are independent given {given}."


def _overlaps(fit: FitData, shares: np.ndarray) -> str:
    members: dict[tuple[int, int], list[Any]] = {}
    inside = shares >= extensions.MEMBER
    for vertex in np.flatnonzero(inside.sum(1) > 1):
        for pair in combinations(np.flatnonzero(inside[vertex]).tolist(), 2):
            members.setdefault(pair, []).append(fit.names[vertex])
    rows = [
        [f"{r} and {s}", f"{len(own):,}", ", ".join(map(str, own[:6])) + ", …" * (len(own) > 6)]
        for (r, s), own in sorted(members.items(), key=lambda item: -len(item[1]))
    ]
    title = f"Vertices with at least {extensions.MEMBER:.0%} in both groups"
    return _first(title, ["groups", "vertices", "members"], rows, _MOST_PAIRS)


def _movers(fit: FitData) -> str:
    vertex, time, old, new = extensions.moves(fit)
    if not len(vertex):
        return element("p", "No vertex moved.")
    flows = Counter(zip(old.tolist(), new.tolist(), strict=True)).most_common()
    counted = [[str(r), str(s), f"{count:,}"] for (r, s), count in flows]
    movers, first, counts = np.unique(vertex, return_index=True, return_counts=True)
    rows = []
    for at in np.argsort(-counts, kind="stable")[:_MOST_MOVERS]:
        own = slice(first[at], first[at] + min(counts[at], _MOST_STEPS))
        steps = (
            f" → {s} (at {fit.layers[t].name})" for s, t in zip(new[own], time[own], strict=True)
        )
        path = f"{old[first[at]]}{''.join(steps)}" + " → …" * int(counts[at] > _MOST_STEPS)
        rows.append([str(fit.names[movers[at]]), str(counts[at]), path])
    title = "Who moved" + f" (the first {len(rows)} of {len(movers):,})" * (len(rows) < len(movers))
    return _first("Moves", ["from group", "to group", "moves"], counted, _MOST_PAIRS) + table(
        title, ["vertex", "moves", "groups"], rows
    )


def _first(title: str, header: list[str], rows: list[list[str]], most: int) -> str:
    more = f" (the first {most} of {len(rows):,})" * (len(rows) > most)
    return table(title + more, header, rows[:most]) if rows else ""
