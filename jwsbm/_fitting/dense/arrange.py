"""Starts put in order, where groups are not interchangeable: under known labels or custom ties."""

from itertools import combinations

import numpy as np

from jwsbm._fitting.dense.signals import Signals
from jwsbm._fitting.runs import Start
from jwsbm._fitting.targets import Known
from jwsbm._model.sums import of_cells
from jwsbm._model.terms import Channel


def to_known(known: Known, start: Start) -> Start:
    """Put first the groups that best match the known labels, adding any that are lacking."""
    from scipy.optimize import linear_sum_assignment

    mu, sides = _with_sides(start, known.sides)
    prior = np.exp(known.log_prior)
    overlap = (prior[:, :-1] - prior.mean(1, keepdims=True)).T @ mu
    overlap[known.sides[:, None] != sides] = -1e12
    matched = linear_sum_assignment(overlap, maximize=True)[1]
    order = np.r_[matched, np.setdiff1d(np.arange(len(sides)), matched)]
    return Start(mu[:, order], sides[order], start.priors)


def to_ties(ties: np.ndarray, wanted: np.ndarray, signals: Signals, start: Start) -> Start:
    """Swap groups for as long as that makes tied bundles more alike."""
    mu, sides = _with_sides(start, wanted)
    pairs = np.outer(mu.sum(0), mu.sum(0))

    def summed(cells: Channel) -> np.ndarray:
        total = signals.hosts.total(of_cells(cells, mu))
        return total if signals.directed else total + total.T

    sums = [(summed(s.cells), summed(s.counts) if s.rank else pairs) for s in signals.all]

    def explained(order: np.ndarray) -> float:
        total = 0.0
        for (values, sizes), signal in zip(sums, signals.all, strict=True):
            x, size = (
                np.bincount(ties.ravel(), part[order][:, order].ravel()) for part in (values, sizes)
            )
            mean = x / (size + 1)
            total += float(x @ (mean / 2 if signal.rank else np.log(mean + 1e-12)))
        return total

    order = np.argsort(sides, kind="stable")
    best, moved = explained(order), True
    while moved:
        moved = False
        for r, s in combinations(range(len(order)), 2):
            swapped = order.copy()
            swapped[[r, s]] = order[[s, r]]
            if sides[order[r]] == sides[order[s]] and (score := explained(swapped)) > best + 1e-6:
                order, best, moved = swapped, score, True
    return Start(mu[:, order], sides[order])


def _with_sides(start: Start, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Add groups, each an even share of its side, until each side has as many as `wanted`."""
    mu, sides = np.asarray(start.mu), start.sides
    for side in (0, 1):
        lacking = int((wanted == side).sum() - (sides == side).sum())
        if lacking > 0:
            share = mu[:, sides == side].mean(1, keepdims=True)
            mu, sides = (
                np.hstack([mu, np.repeat(share, lacking, 1)]),
                np.r_[sides, [side] * lacking],
            )
    return mu, sides
