"""The first part of a search: the portfolio's starts, at one K after another."""

import numpy as np

from jwsbm.search.explore import Reached, Search
from jwsbm.search.lanes import Shape, Start
from jwsbm.search.spectral import Portfolio, from_labels

_STARTS, _SECONDS = 16, 3.0  # at one K and effort 1, as `Cost` estimates time
_ONE_OF_MANY = 1 / 4  # the share of that budget, where K is to be chosen


def begin(
    search: Search,
    portfolio: Portfolio,
    given: list[Start],
    restarts: int | None,
    only: Shape | None = None,
) -> None:
    """Run one group, the given starts, and the portfolio at each K while larger ones help."""
    targets, cost, sides = search.targets, search.runner.cost, np.unique(search.signals.sides)
    shapes = targets.rungs() if only is None else [targets.holding(only) or targets.smallest]
    rungs, behind = [shape for shape in shapes if sum(shape) > len(sides)], 0
    likely = rungs if targets.listed else rungs[:5]
    work = sum(
        min(400 * cost.seconds(sum(s)), _SECONDS + 60 * cost.seconds(sum(s))) for s in likely
    )
    search.announce(f"Starting {search.runner.method.upper()}", work)
    search.attempt([from_labels(search.signals.sides, sides), *given])
    for shape in rungs if restarts != 0 else ():
        before = search.leader()
        if not targets.listed and (behind == 2 or not cost.fits(sum(shape))):
            break
        if targets.listed or sum(shape) >= len(before.sides):
            start_at(search, portfolio, shape, restarts, 1 if len(rungs) == 1 else _ONE_OF_MANY)
            # Many weak groups can be invisible to a fit with few.
            unseen = max(search.leader().shape) == 1 and portfolio.stands_out(sum(shape))
            gained = search.leader().bound > before.bound + search.margin
            behind = 0 if unseen or gained else behind + 1


def confirm(search: Search, portfolio: Portfolio, restarts: int | None) -> None:
    """Where moves led to a K at which nothing started, see whether starts there agree."""
    shape = search.leader().shape
    untried = restarts != 0 and shape not in search.starts and max(shape) > 1
    if untried and not search.runner.cost.is_large(sum(shape)):
        start_at(search, portfolio, shape, restarts, _ONE_OF_MANY)


def start_at(
    search: Search, portfolio: Portfolio, shape: Shape, restarts: int | None, share: float
) -> None:
    """Run `restarts` starts; by default, until two agree or the budget is spent."""
    runner, effort = search.runner, search.effort
    width, reached = runner.width_for(sum(shape)), search.starts.setdefault(shape, [])
    count = restarts or max(len(portfolio) + 1, round(_STARTS * effort * share**0.5))
    at_once = (
        count if runner.cost.is_small(width) else max(runner.cost.lanes(width), 1 + (share == 1))
    )
    # Once some K shows structure, the others need not try every kind of start.
    least = len(portfolio) if share == 1 or max(search.leader().shape) == 1 else 1
    budget, most_kept = (
        runner.work + _SECONDS * effort * share,
        min(20, 2_000_000 // portfolio.n + 1),
    )
    for first in range(0, count, at_once):
        numbers = range(first, min(first + at_once, count))
        floor = -np.inf if search.targets.listed else search.leader().bound - search.margin
        runs = search.attempt((portfolio.start(shape, number) for number in numbers), floor)
        found = [Reached(run.bound, run.mu.argmax(1)) for run in runs if run.shape == shape]
        reached += found + [Reached(-np.inf, None)] * (len(numbers) - len(found))
        reached.sort(key=lambda start: -start.bound)
        reached[most_kept:] = [Reached(start.bound, None) for start in reached[most_kept:]]
        spent = runner.work > budget and numbers.stop >= least
        if restarts is None and (spent or search.agreeing(shape) >= max(2 * effort, 1)):
            break
