"""Each bundle's parameters, from the sums of the best run."""

from typing import Any

import numpy as np
from scipy import sparse

from jwsbm.assembly import LayerTerms, Term
from jwsbm.families.evaluate import log_partitions
from jwsbm.families.posterior import Posterior
from jwsbm.inference import layout
from jwsbm.inference.compiled import compiled, link_sums
from jwsbm.layer import Layer
from jwsbm.model import PADDING, Channel, bundle_ids
from jwsbm.parameters import AttributeModel, LayerModel, WeightModel
from jwsbm.search.lanes import Run
from jwsbm.search.stages import Stage
from jwsbm.search.variables import Variable


class _Bundles:
    """Bundle sums in the final order of the groups."""

    def __init__(self, stage: Stage, run: Run, mu: np.ndarray, order: np.ndarray) -> None:
        self.stage, self.mu, self._run, self._order = stage, mu, run, order
        model = stage.assembly.model
        self.directed, self._ids = (
            model.directed,
            bundle_ids(len(order), model.directed, model.ties),
        )

    def channel(self, index: int) -> np.ndarray:
        """Return a channel's sums."""
        model = self.stage.assembly.model
        if self._run.memory is not None:
            return self._ordered(self._run.sums.bundles[index])
        # Recomputed in double precision; the edge pass was in single.
        sums = self._independent(self.stage.assembly.channels[index])
        if (at := index - (model.channels - model.outer)) >= 0:
            left, right = (factor[at] @ self.mu for factor in model.factors(model.columns.T))
            sums += np.outer(left, right)
        return sums

    def of(self, cells: Channel) -> np.ndarray:
        """Return the sums of values on edges: under BP, by the joint beliefs of their ends."""
        if self._run.memory is None:
            return self._independent(cells)
        model, problem = self.stage.assembly.model, self.stage.search.runner.problem
        keys = layout.link_keys(
            self.stage.assembly.channels[: model.channels - model.outer], model.n
        )
        scale = np.abs(cells.values).max() or 1.0
        scaled = [cells._replace(values=cells.values / scale)]
        values = layout.link_values(model, keys, scaled, self.stage.task.placement)
        sides = np.full(self._run.memory.field.shape[-1], PADDING, np.int32)
        sides[: len(self._run.sides)] = self._run.sides
        sums = np.asarray(compiled(link_sums)(problem, sides, self._run.memory, values), float)
        return scale * self._ordered(sums[0, : len(self._run.sides), : len(self._run.sides)])

    def folded(self, sums: np.ndarray) -> np.ndarray:
        """Count the two directions of an undirected bundle together."""
        return sums if self.directed else sums + sums.T - np.diag(np.diag(sums))

    def tied(self, sums: np.ndarray) -> np.ndarray:
        """Give each bundle the total of those that share its parameters."""
        return np.bincount(self._ids.ravel(), sums.ravel())[self._ids]

    def observed_pairs(self, layer: Layer) -> np.ndarray:
        """Return the number of pairs, less the missing ones."""
        network, mu = self.stage.task.network, self.mu
        if network.bipartite:
            pairs = np.outer(mu[: network.rows].sum(0), mu[network.rows :].sum(0))
        else:
            pairs = (np.outer(mu.sum(0), mu.sum(0)) - mu.T @ mu) / (1 if self.directed else 2)
        return pairs - self._independent(Channel(*layer.missing, np.ones(len(layer.missing[0]))))

    def _independent(self, cells: Channel) -> np.ndarray:
        n = len(self.mu)
        return self.mu.T @ (sparse.coo_array((cells.values, cells[:2]), (n, n)) @ self.mu)

    def _ordered(self, sums: np.ndarray) -> np.ndarray:
        padded = np.pad(sums.astype(float), (0, len(self._order) - len(sums)))
        return padded[self._order][:, self._order]


def layer_models(
    stage: Stage, run: Run, mu: np.ndarray, order: np.ndarray
) -> tuple[LayerModel, ...]:
    """Return the parameters of every layer. `order` maps the run's groups to those of μ."""
    bundles, task = _Bundles(stage, run, mu, order), stage.task
    parts = zip(task.network.layers, stage.assembly.layers, task.weights, strict=True)
    return tuple(_layer(bundles, *part) for part in parts)


def _layer(
    bundles: _Bundles, layer: Layer, terms: LayerTerms, variables: list[Variable]
) -> LayerModel:
    edges, pairs = bundles.channel(terms.edges), bundles.observed_pairs(layer)
    rate, posterior, propensities = np.full(edges.shape, float(len(layer.source) > 0)), None, None
    if terms.existence is not None and terms.pairs is not None:
        exposure = np.maximum(bundles.channel(terms.pairs), 0)
        a, b = (
            prior + bundles.tied(s)
            for prior, s in zip(terms.existence.prior, (edges, exposure), strict=True)
        )
        if bundles.stage.task.options.degree_corrected:
            left, right = terms.existence.left, terms.existence.right
            own = left + right if bundles.stage.task.network.bipartite else left
            propensities = np.stack([left, right] if bundles.directed else [own, own])
            rate, posterior = a / b, np.stack([a, b], -1)
        else:
            rate, posterior, pairs = a / b, np.stack([a, np.maximum(b - a, 1)], -1), exposure
    if bundles.stage.task.network.bipartite:
        sides = bundles.mu[: bundles.stage.task.network.rows].sum(0) > 0
        rate = np.where(sides[:, None] == sides, 0.0, rate)
    weights = tuple(_weight(bundles, *part) for part in zip(variables, terms.weights, strict=True))
    edges, pairs = bundles.folded(edges), bundles.folded(np.maximum(pairs, 0))
    return LayerModel(layer.name, edges, pairs, rate, posterior, propensities, weights)


def _weight(bundles: _Bundles, variable: Variable, term: Term) -> WeightModel:
    sums = {index: bundles.channel(index) for index in {*term.rows, term.counter}}
    tau = term.prior + term.scale * np.stack([bundles.tied(sums[i]).ravel() for i in term.rows], 1)
    count, centre = sums[term.counter], float(np.median(variable.x[:: len(variable.x) // 1000 + 1]))
    total = bundles.of(Channel(variable.ends[0], variable.ends[1], variable.x - centre))
    smoothed = centre + (bundles.tied(total) + variable.x.mean() - centre) / (
        bundles.tied(count) + 1
    )
    count, text = bundles.folded(count), variable.column.categories is not None
    mean = centre + bundles.folded(total) / np.where((count > 0.01) & (not text), count, np.nan)
    return WeightModel(
        variable.column.name,
        Posterior(variable.encoding, tau),
        count,
        mean,
        smoothed,
        None if variable.levels is None else variable.levels.mean,
        variable.evidence if len(variable.families) > 1 else {},
        variable.column.categories,
    )


def attribute_models(stage: Stage, mu: np.ndarray) -> tuple[AttributeModel, ...]:
    """Return the parameters of every attribute, and whether it follows the groups."""
    models: list[Any] = []
    for variable, term in zip(stage.task.attributes, stage.assembly.attributes, strict=True):
        sums = term.scale * (mu.T @ stage.assembly.model.columns[:, term.rows])
        tau = term.prior + np.vstack([0 * sums[0], sums.sum(0), sums])
        log_z = log_partitions(variable.encoding.family, tau)
        factor = float((log_z[2:] - log_z[0]).sum() - (log_z[1] - log_z[0]))
        models.append(
            AttributeModel(variable.column, Posterior(variable.encoding, tau[2:]), factor)
        )
    return tuple(models)
