"""What the model's extensions add to a fit's tables and summary."""

from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from jwsbm._data.covariates import DISTANCE
from jwsbm._data.returns import share_returned
from jwsbm._results.fit import FitData, covariates_in
from jwsbm.errors import InputError

MEMBER = 0.2  # the share from which a vertex is said to be in a group
_MOST_SHARES = 4  # groups that a vertex can have


class Moves(NamedTuple):
    """Each change of group: who, the first time in the new group, and from which group to which."""

    vertex: np.ndarray
    time: np.ndarray
    old: np.ndarray
    new: np.ndarray


def moves(fit: FitData) -> Moves:
    """Return the changes between the times at which a vertex is present, by vertex and time."""
    vertex, time = np.nonzero(fit.present.T)
    labels = fit.labels_by_time[time, vertex]
    at = np.flatnonzero((np.diff(vertex) == 0) & (np.diff(labels) != 0)) + 1
    return Moves(vertex[at], time[at], labels[at - 1], labels[at])


def time_columns(fit: FitData) -> dict[str, Any]:
    """Return the table with a row for each time and vertex."""
    assert fit.mu_by_time is not None
    times, n = fit.present.shape
    return {
        "time": np.repeat(np.array([layer.name for layer in fit.layers], object), n),
        "vertex": fit.names * times,
        "group": fit.labels_by_time.ravel(),
        "probability": fit.mu_by_time.max(2).ravel(),
        "present": fit.present.ravel() * 1,
    }


def share_columns(shares: np.ndarray) -> dict[str, Any]:
    """Return each vertex's groups with their shares, the largest first, as many as any has."""
    order = np.argsort(-shares, 1, kind="stable")[:, :_MOST_SHARES]
    own, columns = np.take_along_axis(shares, order, 1), {}
    for at in np.flatnonzero(own.any(0)):
        columns[f"group_{at + 1}"] = np.where(own[:, at] > 0, order[:, at], np.nan)
        columns[f"share_{at + 1}"] = np.where(own[:, at] > 0, own[:, at], np.nan)
    return columns


def effect_columns(fit: FitData, probability: float = 0.95) -> dict[str, list[Any]]:
    """Return the table with a row for each covariate and term. See `Fit.effects`."""
    if not 0 < probability < 1:
        raise InputError(f"probability={probability!r} must lie between 0 and 1, such as 0.95.")
    if covariates_in(fit) is None:
        raise InputError("The fit has no effects. Give it positions= or covariates=.")
    reach, rows = NormalDist().inv_cdf((1 + probability) / 2), []
    for layer in fit.layers:
        terms = [("existence", "", layer.effects)]
        terms += [("weight", weight.name, weight.effects) for weight in layer.weights]
        for term, weight, own in terms:
            for at in np.flatnonzero(np.isfinite(own.estimate)) if own else ():
                assert own is not None
                slope, margin = float(own.estimate[at]), reach * float(own.error[at])
                figures = slope, slope - margin, slope + margin
                rows.append((own.covariates.names[at], term, *figures, layer.name, weight))
    titles = ["covariate", "term", "estimate", "low", "high"]
    titles += ["layer", "weight"] * (len(fit.layers) > 1 or len(fit.layers[0].weights) > 1)
    return {title: [row[at] for row in rows] for at, title in enumerate(titles)}


def finding(fit: FitData) -> list[str]:
    """Return a sentence on what the options found."""
    lines, n = [], fit.network.n
    if (factors := fit.factors) is not None:
        kind = "Fisher's z of correlations" if factors.fisher else "correlations"
        shared = ", and all follow a shared signal too" * (factors.shared is not None)
        source = "an estimate; samples= sets it" if factors.estimated else "as given"
        lines.append(
            f"The weights are taken for {kind}: a group is a set of series that follow one "
            f"signal{shared}. They are worth {factors.samples:,.0f} independent samples ({source})."
        )
    if fit.reciprocal:
        lines.append(
            f"{share_returned(fit.network.layers, n):.0%} of the edges are returned, so the two "
            "directions of a pair are modelled together."
        )
    if fit.shares is not None and fit.has_structure:
        several = int(((fit.shares >= MEMBER).sum(1) > 1).sum())
        lines.append(
            f"{several:,} of the {n:,} vertices have at least {MEMBER:.0%} of their edges in each "
            "of two or more groups."
        )
    if fit.stay is not None and fit.has_structure:
        moved = moves(fit).vertex
        lines.append(
            f"A vertex keeps its group from one time to the next with probability {fit.stay:.3f}. "
            f"{len(np.unique(moved)):,} of the {n:,} vertices move, {len(moved):,} times in all."
        )
    if (covariates := covariates_in(fit)) and (used := effect_columns(fit)["covariate"]):
        names = [
            repr(name) + " (in km)" * (covariates.on_earth and name == DISTANCE)
            for name in dict.fromkeys(used)
        ]
        lines.append(f"The groups are what remains after {' and '.join(names)}.")
    return lines
