"""The portfolio's starts, at one K after another."""

from collections.abc import Iterable

import numpy as np

from jwsbm._fitting.constants import (
    IDLE_RUNGS,
    KEPT_LABELS,
    KEPT_STARTS,
    LATER_KINDS,
    STARTS,
)
from jwsbm._fitting.dense.explore import Reached, Search
from jwsbm._fitting.dense.portfolio import Portfolio
from jwsbm._fitting.targets import Shape
from jwsbm.search.graph import SMALL
from jwsbm.search.merges import FEW


def ladder(search: Search, portfolio: Portfolio, restarts: int | None) -> None:
    """Start at each listed K or, where K is free, from the leader's up while larger ones help."""
    targets, idle = search.targets, 0
    for shape in (shape for shape in targets.rungs() if max(shape) > 1):
        before, k = search.leader(), sum(shape)
        found = max(before.shape) > 1
        if not targets.listed:
            # Once there are some groups, rounds and neighbours can take K further.
            most = max(FEW, 2 * len(before.sides) * (portfolio.n > SMALL))
            enough = (idle or k > most) if found and search.effort else idle == IDLE_RUNGS
            if enough or not search.runner.memory.fits(k):
                break
            if k <= len(before.sides):
                continue
        start_at(search, portfolio, [shape], restarts)
        # Many weak groups can be invisible to a fit with few.
        unseen = max(search.leader().shape) == 1 and portfolio.stands_out(k)
        idle = 0 if unseen or search.leader().bound > before.bound + search.margin else idle + 1


def start_at(
    search: Search, portfolio: Portfolio, shapes: Iterable[Shape], restarts: int | None
) -> None:
    """Run `restarts` starts at each shape that has had none; by default, until two agree."""
    runner, effort, fixed = search.runner, search.effort, search.targets.fixed
    for shape in (shape for shape in shapes if shape not in search.starts and max(shape) > 1):
        reached, lanes = search.starts.setdefault(shape, []), runner.lanes(sum(shape))
        # Once some K shows structure, the others need not try every kind of start.
        kinds = len(portfolio) + 1 if fixed or max(search.leader().shape) == 1 else LATER_KINDS
        many = STARTS / (1 if fixed else 2) if portfolio.n <= SMALL else kinds
        count = restarts or max(kinds, lanes, round(many * effort))
        at_once = count if portfolio.n <= SMALL else lanes
        most_kept = min(KEPT_STARTS, KEPT_LABELS // portfolio.n + 1)
        for first in range(0, count, at_once):
            numbers = range(first, min(first + at_once, count))
            before = search.leader().bound + search.margin
            runs = search.attempt(
                portfolio.start(shape, at, runner.method == "bp") for at in numbers
            )
            if search.leader().bound > before:
                portfolio.promote(numbers)
            found = [Reached(run.bound, run.labels) for run in runs if run.shape == shape]
            reached += found + [Reached(-np.inf, None)] * (len(numbers) - len(found))
            reached.sort(key=lambda start: -start.bound)
            reached[most_kept:] = [Reached(start.bound, None) for start in reached[most_kept:]]
            if restarts is None and search.agreeing(shape) >= max(2 * effort, 1):
                break
