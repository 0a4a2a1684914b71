"""Each bundle's posterior: the one that summaries, tables, plots, predictions and samples read."""

from abc import ABC, abstractmethod
from itertools import chain
from typing import Any

import numpy as np

from jwsbm._compiling import compiled
from jwsbm._data.layer import Layer
from jwsbm._data.network import Network
from jwsbm._fitting.hierarchy.scorer import Levels, Scorer
from jwsbm._fitting.runs import Run
from jwsbm._fitting.stages import Stage
from jwsbm._fitting.variable import Variable
from jwsbm._model import priors as prior_tools
from jwsbm._model import sums as host
from jwsbm._model.assembly import Term
from jwsbm._model.existence import POISSON, light_prior
from jwsbm._model.objective import by_ids
from jwsbm._model.priors import FINAL, Priors
from jwsbm._model.terms import PADDING, Channel, are_within, bundle_ids
from jwsbm._results.parameters import AttributeModel, LayerModel, Loops, WeightModel
from jwsbm.families.evaluate import log_partitions
from jwsbm.families.lattice import posterior_of
from jwsbm.inference import layout
from jwsbm.inference.compiled import link_sums

_LEAST = 1e-9  # keeps a posterior proper where no bundle has an edge, or a non-edge
_EMPTY = 1e-3  # pairs or weights, below which a bundle says nothing about its prior


class Bundles(ABC):
    """The sums and the priors, in the final order of the groups.

    `ids` numbers the bundles, K × K or with an axis of times in front, like each of `sums`. Given
    `levels` above the groups, the terms that follow them have the nested prior.
    """

    def __init__(
        self,
        stage: Stage,
        sides: np.ndarray,
        ids: np.ndarray,
        sums: Any,
        priors: Priors,
        levels: Levels | None = None,
    ) -> None:
        self.stage, self.sides, self.sums, self._ids, self._priors = stage, sides, sums, ids, priors
        self.directed, self.kind = stage.assembly.model.directed, are_within(ids)[ids].astype(int)
        self.once = np.zeros(ids.shape, bool)  # one cell for each set of parameters
        self.once.flat[np.unique(ids, return_index=True)[1]] = True
        # Whatever α is, the parameters use all the data.
        model = stage.assembly.model.in_full()
        if stage.task.options.alpha is not None:
            self._priors = prior_tools.learned(
                model, by_ids(ids, sums), are_within(ids), care=FINAL
            )
        self._nested = None
        if levels is not None:
            score = Scorer(model, by_ids(ids, sums), are_within(ids), 1 * sides)
            self._nested = score, score(levels)

    @abstractmethod
    def of(self, layer: int, variable: Variable, values: np.ndarray) -> np.ndarray:
        """Return the bundles' sums of a value for each of a variable's weights."""

    @abstractmethod
    def pairs(self, layer: int) -> np.ndarray:
        """Return the bundles' numbers of pairs, less the missing ones."""

    def layers(self) -> tuple[LayerModel, ...]:
        """Return the parameters of every layer."""
        return tuple(_layer(self, at) for at in range(len(self.stage.assembly.layers)))

    def prior(self, term: Term) -> tuple[np.ndarray, np.ndarray]:
        """Return each bundle's τ₀, and how many edges the learned part of it is worth."""
        if not any(term is own for own in self.stage.assembly.terms):
            return term.prior, np.zeros(self.kind.shape)
        stack, at = self.stage.assembly.place_of(term)
        if (others := self.from_relatives(term, self.added(term))) is not None:
            floor = prior_tools.floor_of(self.stage.assembly.model.terms[stack])[at]
            return floor + others[..., :-1], np.maximum(others[..., -1], _LEAST)
        tau, worth = self._priors.stacks[stack].tau[at], self._priors.stacks[stack].worth[at]
        kept = np.array([self._credit(term, kind, worth[kind]) for kind in (0, 1)])
        floor = 0 if term.over == "pairs" else term.prior
        return (floor + kept[:, None] * (tau - floor))[self.kind], (kept * worth)[self.kind]

    def from_relatives(self, term: Term, sums: np.ndarray) -> np.ndarray | None:
        """Return what the nested prior passes each bundle of the others' sums, if the term has it.

        The sums have a last axis of columns. One more column says how much the result is worth.
        """
        if self._nested is None or not any(term is one for one in self.stage.assembly.terms):
            return None
        (score, nesting), (stack, at) = self._nested, self.stage.assembly.place_of(term)
        if stack not in nesting.follows or not nesting.follows[stack][at]:
            return None
        table = np.zeros((len(score.table), len(nesting.follows[stack]), sums.shape[-1]))
        table[self._ids, at] = sums
        return score.from_others(nesting, stack, table)[self._ids, at]

    def _credit(self, term: Term, kind: int, worth: float) -> float:
        """Return the share of a learned prior's worth that its bundles can vouch for.

        B bundles that look alike may still differ by 2 / (B − 3) of a typical one's sampling
        variance (Morris, 1983). The best prior ignores that, and would make intervals too narrow.
        """
        if not worth:
            return 1.0
        own = self.once & (self.kind == kind)
        edges = self.tied(self.sums[term.counter])[own]
        sizes = self.added(term)[own, 1] if term.over == "pairs" else edges
        sizes = sizes[sizes > _EMPTY]
        typical = np.median(sizes) * edges.sum() / sizes.sum()
        return float(1 / (1 + 2 * worth / (max(len(sizes) - 3, 1) * typical + _LEAST)))

    def added(self, term: Term) -> np.ndarray:
        """Return what the data add to each bundle's τ, K × K × s."""
        return term.scale * np.stack([self.tied(self.sums[row]) for row in term.rows], -1)

    def folded(self, sums: np.ndarray) -> np.ndarray:
        """Count the two directions of an undirected bundle together."""
        return (
            sums
            if self.directed
            else sums + sums.swapaxes(-1, -2) * ~np.eye(len(self.sides), dtype=bool)
        )

    def tied(self, sums: np.ndarray) -> np.ndarray:
        """Give each bundle the total of those that share its parameters."""
        return np.bincount(self._ids.ravel(), sums.ravel())[self._ids]


class _OfRun(Bundles):
    """The bundles of a run of VB or BP. `order` maps its groups to those of μ."""

    def __init__(
        self, stage: Stage, run: Run, mu: np.ndarray, order: np.ndarray, levels: Levels | None
    ) -> None:
        self._mu, self._run, self._order, model = host.compact(mu), run, order, stage.assembly.model
        joint = None if run.memory is None else self._ordered(run.sums.bundles)
        sums = host.of_assembly(stage.assembly, self._mu, joint).bundles
        ids = bundle_ids(len(order), model.directed, model.ties)
        super().__init__(stage, self._mu.T @ model.sides > 0, ids, sums, run.priors, levels)

    def of(self, layer: int, variable: Variable, values: np.ndarray) -> np.ndarray:
        cells = Channel(variable.ends[0], variable.ends[1], values)
        if self._run.memory is None:
            return variable.hosts.total(host.of_cells(cells, self._mu))
        # Under BP, the two ends of an edge have joint beliefs.
        model, problem = self.stage.assembly.model, self.stage.search.runner.problem
        keys = layout.link_keys(
            self.stage.assembly.channels[: model.channels - model.outer], model.n
        )
        scale, k = np.abs(values).max() or 1.0, len(self._run.sides)
        scaled = [cells._replace(values=values / scale)]
        on_links = layout.link_values(model, keys, scaled, self.stage.task.placement)
        sides = np.full(self._run.memory.field.shape[-1], PADDING, np.int32)
        sides[:k] = self._run.sides
        sums = np.asarray(compiled(link_sums)(problem, sides, self._run.memory, on_links))
        return scale * self._ordered(sums[:, :k, :k])[0]

    def pairs(self, layer: int) -> np.ndarray:
        network = self.stage.task.network
        return observed_pairs(network, network.layers[layer], self._mu)

    def _ordered(self, sums: np.ndarray) -> np.ndarray:
        extra = (0, len(self._order) - sums.shape[1])
        return np.pad(sums.astype(float), ((0, 0), extra, extra))[:, self._order][:, :, self._order]


def observed_pairs(network: Network, layer: Layer, mu: Any) -> np.ndarray:
    """Return each bundle's number of pairs, less the missing ones."""
    if network.bipartite:
        pairs = np.outer(mu.T @ (1 - network.sides), mu.T @ network.sides)
    else:
        own, sizes = np.arange(network.n), mu.sum(0)
        loops = host.of_cells(Channel(own, own, np.ones(len(own))), mu)
        pairs = (np.outer(sizes, sizes) - loops) / (1 if network.directed else 2)
    return pairs - host.of_cells(Channel(*layer.missing, np.ones(len(layer.missing[0]))), mu)


def layer_models(
    stage: Stage, run: Run, mu: np.ndarray, order: np.ndarray, levels: Levels | None = None
) -> tuple[LayerModel, ...]:
    """Return the parameters of every layer. `order` maps the run's groups to those of μ."""
    return _OfRun(stage, run, mu, order, levels).layers()


def _layer(bundles: Bundles, at: int) -> LayerModel:
    task, terms = bundles.stage.task, bundles.stage.assembly.layers[at]
    layer, edges, bipartite = (
        task.network.layers[at],
        bundles.sums[terms.edges],
        bundles.sides.any(),
    )
    rate = np.full(edges.shape, float(task.hosts.any(len(layer.source))))
    posterior, propensities = None, None
    odds = task.odds[at] if task.odds else None
    if terms.existence is not None and terms.term is not None:
        prior, worth = bundles.prior(terms.term)
        added = np.maximum(bundles.added(terms.term), 0)
        light = light_prior(*added[bundles.once & (worth == 0)].T)
        posterior = np.maximum(np.where(worth[..., None] > 0, prior, light) + added, _LEAST)
        a, b = posterior[..., 0], posterior[..., 1]
        if terms.term.family is POISSON:
            left, right = terms.existence.left, terms.existence.right
            own = left + right if bipartite else left
            rate, propensities = a / b, np.stack([left, right] if bundles.directed else [own, own])
        else:
            b[:] = np.maximum(b - a, _LEAST)
            if odds is not None:
                # The beta with the odds at the covariates' centre, and as sure of their logarithm
                ratio, information = a / b * np.exp(odds.shift), a * b / (a + b)
                a[:], b[:] = information * (1 + ratio), information * (1 + 1 / ratio)
                propensities = odds.propensities
            rate = a / (a + b)
    if bipartite:
        rate = np.where(bundles.sides[:, None] == bundles.sides, 0.0, rate)
    parts = zip(task.weights[at], terms.weights, strict=True)
    weights = tuple(_weight(bundles, at, *part) for part in parts)
    edges, pairs = bundles.folded(edges), bundles.folded(np.maximum(bundles.pairs(at), 0))
    effects = None if odds is None else odds.effects
    return LayerModel(layer.name, edges, pairs, rate, posterior, propensities, weights, effects)


def _weight(bundles: Bundles, layer: int, variable: Variable, term: Term) -> WeightModel:
    prior, worth = bundles.prior(term)
    tau = (prior + bundles.added(term)).reshape(-1, len(term.rows))
    count = bundles.sums[term.counter]
    centre = float(np.median(variable.hosts.sample(variable.x, 1000)))
    total = bundles.of(layer, variable, variable.x - centre)
    by_kind = [np.bincount(bundles.kind.ravel(), x.ravel()) for x in (total, count)]
    usual = (by_kind[0] / np.maximum(by_kind[1], 1e-9))[bundles.kind]
    relatives = bundles.from_relatives(term, bundles.tied(total)[..., None])
    lent = worth * usual if relatives is None else relatives[..., 0]
    pooled = bundles.tied(total) + lent + variable.hosts.mean(variable.x) - centre
    smoothed = centre + pooled / (bundles.tied(count) + worth + 1)
    count, text = bundles.folded(count), variable.column.categories is not None
    mean = centre + bundles.folded(total) / np.where((count > 0.01) & (not text), count, np.nan)
    if variable.encoding.family.domain == "circle":
        sines, cosines = (bundles.of(layer, variable, f(variable.x)) for f in (np.sin, np.cos))
        mean = np.arctan2(bundles.folded(sines), bundles.folded(cosines)) + 0 * mean
        overall = variable.hosts.mean(np.sin(variable.x)), variable.hosts.mean(np.cos(variable.x))
        smoothed = np.arctan2(bundles.tied(sines) + overall[0], bundles.tied(cosines) + overall[1])
    curve = None if variable.trend is None else variable.trend.curve
    return WeightModel(
        variable.column.name,
        posterior_of(variable.encoding, tau, variable.step),
        count,
        mean * variable.step,
        smoothed * variable.step,
        None if variable.levels is None else variable.levels.mean,
        variable.evidence if len(variable.families) > 1 else {},
        variable.column.categories,
        None if variable.trend is None or curve is not None else variable.trend.effects,
        curve,
    )


def attribute_models(stage: Stage, mu: np.ndarray) -> tuple[AttributeModel, ...]:
    """Return the parameters of every attribute, and whether it follows the groups."""
    return tuple(_over_vertices(stage, mu)[: len(stage.task.attributes)])


def loop_models(stage: Stage, mu: np.ndarray) -> list[Loops | None]:
    """Return the parameters of each layer's loops, or None for a layer without any."""
    models = iter(_over_vertices(stage, mu)[len(stage.task.attributes) :])
    layers = ([next(models) for _ in variables] for variables in stage.task.loops)
    return [Loops(own[0].posterior.mean(), tuple(own[1:])) if own else None for own in layers]


def _over_vertices(stage: Stage, mu: np.ndarray) -> list[AttributeModel]:
    models, variables = [], chain(stage.task.attributes, *stage.task.loops)
    for variable, term in zip(variables, stage.assembly.attributes, strict=True):
        sums = (
            term.coefficient
            * term.scale
            * (host.compact(mu).T @ stage.assembly.model.columns[:, term.rows])
        )
        tau = term.prior + np.vstack([0 * sums[0], sums.sum(0), sums])
        log_z = log_partitions(variable.encoding.family, tau)
        factor = float((log_z[2:] - log_z[0]).sum() - (log_z[1] - log_z[0]))
        posterior = posterior_of(variable.encoding, tau[2:], variable.step)
        curve = None if variable.trend is None else variable.trend.curve
        models.append(AttributeModel(variable.column, posterior, factor, curve))
    return models
