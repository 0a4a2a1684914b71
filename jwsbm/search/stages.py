"""One model fitted in stages: starts, the family, the method, moves, and a last close run."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from jwsbm.assembly import Assembly, Edges, assemble
from jwsbm.families import Family
from jwsbm.inference import layout
from jwsbm.inference.layout import Placement
from jwsbm.inference.problem import ways
from jwsbm.network import Network
from jwsbm.search import arrange
from jwsbm.search.cost import Cost
from jwsbm.search.explore import Search
from jwsbm.search.improving import fit_neighbours, improve
from jwsbm.search.lanes import Runner, Shape, Start
from jwsbm.search.method import needs_bp
from jwsbm.search.options import Options
from jwsbm.search.progress import Progress
from jwsbm.search.signals import Signals
from jwsbm.search.spectral import Portfolio
from jwsbm.search.starting import begin, confirm
from jwsbm.search.targets import Targets
from jwsbm.search.variables import Variable
from jwsbm.search.vertex_data import Known

_WIDTHS = (5, 9, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512)


@dataclass(frozen=True)
class Task:
    """A checked request for one fit."""

    network: Network
    options: Options
    targets: Targets
    weights: list[list[Variable]]
    attributes: list[Variable]
    known: Known | None
    starts: list[Start]
    placement: Placement


class Stage(NamedTuple):
    """A search, with the task and the model that it searches."""

    task: Task
    assembly: Assembly
    search: Search


class Stages:
    """Runs a task. `latest` always holds the best fit so far, for when the user interrupts."""

    def __init__(self, task: Task, progress: Progress) -> None:
        self._task, self._progress = task, progress
        self._rng = np.random.default_rng(task.options.seed)
        self._assembly = assembly_of(task)
        self._signals = Signals(self._assembly, task.options.alpha, task.options.degree_corrected)
        self._portfolio = Portfolio(self._signals, self._rng)
        self._all_known = task.known is not None and task.known.complete
        self._restarts = 0 if self._all_known else task.options.restarts
        self.latest: Stage | None = None
        listed = task.targets.listed or (task.targets.least,)
        for method in {"vb", task.options.method} - {"auto"}:
            self._cost(method).require(max(map(sum, listed)))

    def run(self) -> Stage:
        """Fit the model."""
        options, network = self._task.options, self._task.network
        all_known = self._all_known
        search = self._search("vb", self._task.starts, self._restarts)
        if self._revise(search):
            search = self._again(search, "vb", everywhere=max(search.leader().shape) == 1)
        if options.method != "vb":
            unsure = not all_known and needs_bp(network, search.leader())
            if options.method == "bp" and not unsure:
                improve(search)  # far cheaper than under BP, and it finds the same groups here
                search = self._again(search, "bp", fresh=False)
            elif unsure and self._cost("bp").fits(len(search.leader().sides) + 1):
                search = self._again(search, "bp", everywhere=True)
        improve(search, share=0 if all_known else 1)
        for _ in range(2):
            if not self._revise(search):
                break
            search = self._again(search, search.runner.method, fresh=False)
            improve(search, share=0.3)
        fit_neighbours(search)
        confirm(search, self._portfolio, self._restarts)
        search.finish()
        assert self.latest is not None
        return self.latest

    def _again(
        self, before: Search, method: str, everywhere: bool = False, fresh: bool = True
    ) -> Search:
        """Search a changed model or method, from the best runs of the search before.

        With `fresh` the portfolio runs again too: at the leader's K, or `everywhere`.
        """
        leader = before.leader()
        near = [
            run
            for run in before.best.values()
            if self._task.targets.listed or abs(len(run.sides) - len(leader.sides)) <= 2
        ]
        starts = [Start(run.mu, run.sides) for run in near]
        restarts = self._restarts if fresh else 0
        search = self._search(method, starts, restarts, None if everywhere else leader.shape)
        if restarts == 0:
            search.inherit(before)
        return search

    def _search(
        self,
        method: str,
        starts: list[Start],
        restarts: int | None,
        only: Shape | None = None,
    ) -> Search:
        task, cost = self._task, self._cost(method)
        lay_out = layout.for_vb if method == "vb" else layout.for_bp
        problem = lay_out(self._assembly.model, self._assembly.channels, task.placement)
        runner = Runner(problem, cost, partial(_width, cost, task.targets), self._progress.advance)
        search = Search(
            runner,
            self._signals,
            task.targets,
            self._rng,
            task.options.effort,
            task.options.max_iterations,
            *self._arrangement(),
            self._progress.stage,
        )
        try:
            begin(search, self._portfolio, starts, restarts, only)
        except KeyboardInterrupt:
            if self.latest is None and len(search.best) > 1:  # more than the fit with one group
                self.latest = Stage(task, self._assembly, search)
            raise
        self.latest = Stage(task, self._assembly, search)
        return search

    def _arrangement(self) -> tuple[Callable[[Start], Start], int]:
        """Return how to order a start's groups, and how many of them have a fixed place."""
        task, known, ties = self._task, self._task.known, self._task.options.ties
        steps: list[Callable[[Start], Start]] = []
        if isinstance(ties, tuple):
            sides = np.repeat([0, 1], task.targets.least)
            steps.append(partial(arrange.to_ties, np.array(ties), sides, self._signals))
        if known is not None:
            steps.append(partial(arrange.to_known, known))

        def arranged(start: Start) -> Start:
            for step in steps:
                start = step(start)
            return start

        return arranged, len(ties) if isinstance(ties, tuple) else len(known.names) if known else 0

    def _revise(self, search: Search) -> bool:
        """Choose families and levels given the leader's groups; say if the model changed."""
        task, labels, changes = self._task, search.leader().mu.argmax(1), []

        def revised(variable: Variable) -> Variable:
            variable, changed = variable.revised(labels, task.network, task.options)
            changes.append(changed)
            return variable

        weights = [[revised(variable) for variable in layer] for layer in task.weights]
        self._task = replace(task, weights=weights, attributes=list(map(revised, task.attributes)))
        if any(changes):
            self._assembly = assembly_of(self._task)
        else:
            self.latest = Stage(self._task, self._assembly, search)
        return any(changes)

    def _cost(self, method: str) -> Cost:
        model, channels = self._assembly.model, self._assembly.channels
        families: list[Family] = [v.encoding.family for layer in self._task.weights for v in layer]
        log_z = model.outer + sum(family.cost for family in families)
        cells = 2 * sum(len(channel.values) for channel in channels)
        links = min(self._task.network.m, model.n**2 // 2) + 1 if method == "bp" else 0
        return Cost(model.n, ways(model) * len(channels), cells, links, log_z, self._task.placement)


def assembly_of(task: Task) -> Assembly:
    """Build the task's model on the host."""
    network, options = task.network, task.options
    layers = [
        Edges(layer.source, layer.target, layer.missing, [variable.observed() for variable in own])
        for layer, own in zip(network.layers, task.weights, strict=True)
    ]
    levels = sum(v.levels.cost for own in task.weights for v in own if v.levels is not None)
    return assemble(
        np,
        layers,
        network.sides,
        network.directed,
        alpha=options.alpha,
        degree_corrected=options.degree_corrected,
        attributes=[variable.observed() for variable in task.attributes],
        log_prior=None if task.known is None else task.known.log_prior,
        ties=options.ties,
        equal_sizes=options.group_sizes == "equal",
        log_base=-levels * (1 if options.alpha is None else 1 - options.alpha),
    )


def _width(cost: Cost, targets: Targets, k: int) -> int:
    """Return the K to which a run is padded. Each width compiles once; padding costs every step."""
    if targets.listed is not None:
        top = max(map(sum, targets.listed))
        if k <= top and targets.fixed and cost.is_large(top):
            return top
        if targets.fixed or k > top:
            return max(top + 1, k)
    else:
        top = sum(targets.most)
    widths = [width for width in _WIDTHS if width >= k] or [-(-k // 128) * 128]
    cheap = [width for width in widths if cost.seconds(width) < 7e-5]
    return min(max([widths[0], *cheap[:3]]), top + 1)
