"""A checked request for one fit, and the model that it describes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Literal

import numpy as np

from jwsbm._data.covariates import Covariates
from jwsbm._data.hosts import Hosts
from jwsbm._data.network import Network
from jwsbm._fitting.covariates.controls import Pairs, candidates
from jwsbm._fitting.covariates.edges import Odds, odds_of
from jwsbm._fitting.options import Options
from jwsbm._fitting.runs import Start
from jwsbm._fitting.targets import Known, Targets
from jwsbm._fitting.variable import Variable
from jwsbm._model.assembly import Assembly, Edges, assemble
from jwsbm._model.existence import Existence, existence
from jwsbm._model.observed import Observed
from jwsbm._model.propensities import Propensities, propensities
from jwsbm._model.terms import FORBIDDEN
from jwsbm.families.laplace import for_search
from jwsbm.inference.layout import Placement


@dataclass(frozen=True)
class Task:
    """What to fit. `positions` are the vertices' places in the user's order.

    `propensities` are set once degree correction is chosen, and has edges to act on. Under
    covariates, each layer's `odds` hold its propensities instead. In a dynamic fit the network has
    several `times` side by side, and vertex t·n + i is a copy of vertex i. Where the pair is the
    unit, the network has two layers for each of those of the task `whole`; see `dyads`. Where
    non-edges are counts of 0, `sparse` is the task without them; see `zeros`. A `rough` task
    has Laplace's log Z in place of any quadrature.
    """

    network: Network
    options: Options
    targets: Targets
    weights: list[list[Variable]]
    attributes: list[Variable]
    known: Known | None
    starts: list[Start]
    placement: Placement
    positions: np.ndarray
    propensities: Propensities | None = None
    covariates: Covariates | None = None
    odds: tuple[Odds | None, ...] = ()
    times: int = 1
    loops: Sequence[list[Variable]] = ()
    whole: "Task | None" = None
    sparse: "Task | None" = None
    rough: bool = False

    @property
    def hosts(self) -> Hosts:
        """Those among which the edges are divided. `network` has this one's."""
        return self.placement.hosts

    @property
    def has_non_edges(self) -> bool:
        """Whether some layer has both edges and observed pairs without one."""
        edges = (
            (self.hosts.total(len(one.source)), len(one.missing[0])) for one in self.network.layers
        )
        return any(0 < count < self.network.pairs - missing for count, missing in edges)

    @property
    def _mirrored(self) -> list[bool]:
        return [self.whole is not None and at % 2 == 1 for at in range(len(self.network.layers))]

    def with_covariates(self, covariates: Covariates, pairs: Pairs | None = None) -> "Task":
        """Return the task with the covariates' slopes in one group.

        The `pairs` of a network of one layer stand for all its pairs. By default they are drawn.
        """
        network, rng = self.network, np.random.default_rng(self.options.seed)
        odds = []
        for layer in network.layers:
            drawn = pairs or candidates(network, layer, covariates.positions, rng)
            given = covariates, self.options.degree_corrected, rng, self.times
            odds.append(odds_of(network, layer, drawn, *given))
        weights = [[one.with_covariates(covariates) for one in layer] for layer in self.weights]
        return replace(self, weights=weights, covariates=covariates)._with_odds(tuple(odds))

    def _with_odds(self, odds: tuple[Odds | None, ...]) -> "Task":
        corrected = any(own is not None and own.propensities is not None for own in odds)
        return replace(self, odds=odds, options=replace(self.options, degree_corrected=corrected))

    def corrected(self, on: bool, labels: np.ndarray | None = None) -> "Task":
        """Return the task with or without degree correction, its propensities given `labels`."""
        network, found = self.network, None
        common = network.sides, network.directed, self.hosts
        terms = (
            existence(np, (one.source, one.target), one.missing, *common) for one in network.layers
        )
        marked = zip(terms, self._mirrored, strict=True)
        if on and (present := [term._replace(mirrored=both) for term, both in marked if term]):
            found = propensities(
                np, present, network.directed, network.sides if labels is None else labels
            )
        return replace(self, options=replace(self.options, degree_corrected=on), propensities=found)

    def revised(self, labels: np.ndarray) -> tuple["Task", bool]:
        """Choose families, levels and slopes given these groups, and say if the model changed."""
        changes = []

        def revised(variable: Variable) -> Variable:
            variable, changed = variable.revised(labels, self.options)
            changes.append(changed)
            return variable

        weights = [[revised(variable) for variable in layer] for layer in self.weights]
        attributes = list(map(revised, self.attributes))
        loops = [list(map(revised, layer)) for layer in self.loops]
        task = replace(self, weights=weights, attributes=attributes, loops=loops)
        if self.odds:
            odds = [
                own.revised(labels, self.network) if own else (None, False) for own in self.odds
            ]
            task = task._with_odds(tuple(own for own, _ in odds))
            changes += [changed for _, changed in odds]
        return task, any(changes)

    def _observed(self, variable: Variable, learn: bool) -> Observed:
        found = variable.observed(learn)
        return found._replace(family=for_search(found.family)) if self.rough else found

    def assembly(
        self, sides: np.ndarray | None = None, term: Existence | Literal[False] | None = None
    ) -> Assembly:
        """Build the model on the host. Times side by side bring their own `sides` and `term`.

        A vertex has one attribute and one known label, so each of its copies gets a share of them.
        """
        network, options, learn = self.network, self.options, self.options.priors == "learned"
        odds = self.odds or [None] * len(network.layers)
        layers = [
            Edges(
                layer.source,
                layer.target,
                layer.missing,
                [self._observed(variable, learn) for variable in variables],
                term if own is None else own.existence,
                mirrored=mirrored,
            )
            for layer, variables, own, mirrored in zip(
                network.layers, self.weights, odds, self._mirrored, strict=True
            )
        ]
        n, log_prior = network.n // self.times, None
        if self.known is not None:
            known = self.known.log_prior
            log_prior = np.tile(
                np.where(known > FORBIDDEN, known / self.times, known), (self.times, 1)
            )
        return assemble(
            np,
            layers,
            network.sides if sides is None else sides,
            network.directed,
            alpha=options.alpha,
            degree_corrected=self.propensities or False,
            attributes=[
                variable.observed(False).copied(self.times, n)
                for variable in chain(self.attributes, *self.loops)
            ],
            log_prior=log_prior,
            ties=options.ties,
            equal_sizes=options.group_sizes == "equal",
            learn=learn,
            hosts=self.hosts,
            on_attributes=1 / self.times,
        )
