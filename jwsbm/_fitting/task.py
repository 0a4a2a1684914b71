"""A checked request for one fit, and the model that it describes."""

from dataclasses import dataclass, replace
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
from jwsbm._fitting.variables import Variable
from jwsbm._model.assembly import Assembly, Edges, assemble
from jwsbm._model.existence import Existence, existence
from jwsbm._model.propensities import Propensities, propensities
from jwsbm._model.terms import FORBIDDEN
from jwsbm.inference.layout import Placement


@dataclass(frozen=True)
class Task:
    """What to fit. `positions` are the vertices' places in the user's order.

    `propensities` are set once degree correction is chosen, and has edges to act on. Under
    covariates, each layer's `odds` hold its propensities instead. In a dynamic fit the network has
    several `times` side by side, and vertex t·n + i is a copy of vertex i.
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

    @property
    def hosts(self) -> Hosts:
        """Those among which the edges are divided. `network` has this one's."""
        return self.placement.hosts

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
        if on and (present := [term for term in terms if term is not None]):
            found = propensities(
                np, present, network.directed, network.sides if labels is None else labels
            )
        return replace(self, options=replace(self.options, degree_corrected=on), propensities=found)

    def revised(self, labels: np.ndarray) -> tuple["Task", bool]:
        """Choose families, levels and slopes given these groups, and say if the model changed."""
        changes = []

        def revised(variable: Variable) -> Variable:
            variable, changed = variable.revised(labels, self.network, self.options)
            changes.append(changed)
            return variable

        weights = [[revised(variable) for variable in layer] for layer in self.weights]
        attributes = list(map(revised, self.attributes))
        task = replace(self, weights=weights, attributes=attributes)
        if self.odds:
            odds = [
                own.revised(labels, self.network) if own else (None, False) for own in self.odds
            ]
            task = task._with_odds(tuple(own for own, _ in odds))
            changes += [changed for _, changed in odds]
        return task, any(changes)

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
                [variable.observed(learn) for variable in variables],
                term if own is None else own.existence,
            )
            for layer, variables, own in zip(network.layers, self.weights, odds, strict=True)
        ]
        n, log_prior = network.n // self.times, None
        if self.known is not None:
            known = self.known.log_prior
            log_prior = np.tile(
                np.where(known > FORBIDDEN, known / self.times, known), (self.times, 1)
            )
        levels = sum(variable.cost for own in self.weights for variable in own)
        return assemble(
            np,
            layers,
            network.sides if sides is None else sides,
            network.directed,
            alpha=options.alpha,
            degree_corrected=self.propensities or False,
            attributes=[
                variable.observed(False).copied(self.times, n) for variable in self.attributes
            ],
            log_prior=log_prior,
            ties=options.ties,
            equal_sizes=options.group_sizes == "equal",
            learn=learn,
            log_base=-levels * (1 if options.alpha is None else 1 - options.alpha),
            hosts=self.hosts,
            on_attributes=1 / self.times,
        )
