"""A flat fit given its levels, with memberships and bundles under the nested prior."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from jwsbm._fitting.stages import Stage
from jwsbm._model import priors as prior_tools
from jwsbm._model.assembly import Assembly, LayerTerms, Term
from jwsbm._model.terms import place
from jwsbm._results.fit import FitData, K
from jwsbm._results.parameters import LayerModel, WeightModel
from jwsbm.families.lattice import posterior_of
from jwsbm.search.agglomerate import by_place, by_size, partition_of
from jwsbm.search.constants import FEW, SMALL
from jwsbm.search.deeper import deepened
from jwsbm.search.levels import Nesting, Scorer, best_levels
from jwsbm.search.mover import Mover
from jwsbm.search.nested_vb import settled
from jwsbm.search.runs import Run, Start, evaluated

_LEAST = 1e-9  # keeps a posterior proper where every pair of a bundle and its relatives is an edge


class Nested(NamedTuple):
    """A run under the nested prior, which is the flat run if no level pays.

    `leads` is how far the evidence with each number of levels lies above the flat run's.
    """

    run: Run
    score: Scorer | None
    nesting: Nesting | None
    leads: dict[int, float]


def nested_run(stage: Stage, flat: Run) -> Nested:
    """Find the levels above a run's labels, and let its memberships settle under them."""
    task, assembly, runner = stage.task, stage.assembly, stage.search.runner
    partition, start = partition_of(assembly, flat.labels, flat.sides), flat
    found, leads = best_levels(partition, runner.report)
    if _may_deepen(stage, flat):
        mover = Mover(assembly, task.placement, np.random.default_rng([task.options.seed, 1]))
        if deeper := deepened(mover, partition, found, task.options.effort, runner.report):
            partition, found, leads = deeper
            start = evaluated(assembly, Start(mover.likely(partition), partition.sides))
    if len(found.levels) == 1:
        return Nested(flat, None, None, leads)

    def nested(run: Run) -> Nested:
        table = by_place(np.asarray(run.sums.bundles), assembly.model.directed)
        score = Scorer(assembly, table, run.sides, found)
        nesting, within = score(found.levels), score.ends[0] == score.ends[1]
        gain = nesting.evidence - prior_tools.evidence(assembly.terms, run.priors, table, within)
        run = replace(run, bound=run.bound + gain)
        return Nested(run, score, nesting, leads)

    best = nested(start)
    # VB would make BP's probabilities too sure.
    if runner.method == "vb" and best.score and best.nesting:
        runner.report("Running VB under the nested prior")
        priors = partial(best.score.priors, best.nesting)
        mu = settled(assembly, np.asarray(start.mu), start.sides, priors)
        own = evaluated(assembly, start.start._replace(mu=mu), learn=False)
        if own.finite:
            moved = nested(replace(start, mu=mu, sums=own.sums, bound=own.bound))
            best = max(best, moved, key=lambda one: one.run.bound)
    # The levels were compared at hard labels. Their differences are kept.
    gain = best.run.bound - flat.bound
    shift = gain - leads[len(found.levels)]
    leads = {count: lead + shift * (count > 1) for count, lead in leads.items()}
    return best._replace(leads=leads) if gain > 0 else Nested(flat, None, None, leads)


def _may_deepen(stage: Stage, flat: Run) -> bool:
    """Return whether to look for finer groups: where K is free, and rounds cost little."""
    task = stage.task
    free = task.targets.listed is None and task.known is None and task.options.effort > 0
    cheap = len(flat.sides) <= FEW or task.network.n <= SMALL
    return free and cheap and stage.search.runner.method == "vb"


def with_levels(fit: FitData, stage: Stage, nested: Nested, order: np.ndarray) -> FitData:
    """Return the fit with its hierarchy, its evidence and its bundles under the nested prior.

    It comes with the flat run's evidence. `order` maps the run's groups to the fit's.
    """
    by_count = {str(count): fit.log_evidence + lead for count, lead in nested.leads.items()}
    fit = replace(fit, comparisons=fit.comparisons | {"levels": by_count})
    if nested.score is None or nested.nesting is None:
        return fit
    sides, levels = fit.network.sides, [fit.labels]
    for level in nested.nesting.levels[1:]:
        labels = by_size(level[order[fit.labels]], sides, fit.labels)
        # A group that has lost its last vertex can leave a level with nothing to join.
        if sides.max() < labels.max() < len(np.unique(levels[-1])) - 1:
            levels.append(labels)
    bundles = _Bundles(stage.assembly, nested.score, nested.nesting, order, fit.alpha is not None)
    gain = nested.leads[len(nested.nesting.levels)]
    none: K = (1, 1) if fit.network.bipartite else 1
    factors = {k: own + gain * (k == none) for k, own in fit.log_bayes_factors.items()}
    if nested.run.shape != stage.search.leader().shape:
        # The flat model's factors say nothing of a K that it did not choose.
        factors = {none: factors[none]}
    return replace(
        fit,
        hierarchy=tuple(levels),
        log_evidence=fit.log_evidence + gain,
        evidence_by_k=fit.evidence_by_k | {fit.k: fit.log_evidence + gain},
        log_bayes_factors=factors,
        layers=tuple(
            bundles.layer(*own) for own in zip(fit.layers, stage.assembly.layers, strict=True)
        ),
    )


class _Bundles:
    """Each bundle's posterior: its own sums, and what all the others say about it."""

    def __init__(
        self, assembly: Assembly, score: Scorer, nesting: Nesting, order: np.ndarray, alpha: bool
    ) -> None:
        self._assembly, k = assembly, len(score.sides)
        if alpha:
            # Whatever α is, the parameters use all the data.
            whole = [term._replace(coefficient=1.0) for term in assembly.terms]
            score = Scorer(assembly._replace(terms=whole), score.table, score.sides, nesting)
            nesting = score(nesting.levels)
        self._score, self._nesting, self._priors = (
            score,
            nesting,
            score.priors(nesting, score.table),
        )
        # The fit may have further groups, which are empty and keep their flat priors.
        own = np.flatnonzero(order < k)
        self._cells = np.ix_(own, own)
        self._rows = place(order[own, None], order[own], assembly.model.directed)

    def layer(self, layer: LayerModel, terms: LayerTerms) -> LayerModel:
        """Return a layer's parameters, given those under the flat priors."""
        weights = tuple(
            self._weight(*own) for own in zip(layer.weights, terms.weights, strict=True)
        )
        if (at := self._number(terms.term)) is None or layer.rate_posterior is None:
            return replace(layer, weights=weights)
        a, b = np.moveaxis(self._tau(at), -1, 0)
        rate, posterior = layer.rate.copy(), layer.rate_posterior.copy()
        rest = b if layer.propensities is not None else np.maximum(b - a, _LEAST)
        posterior[self._cells] = np.stack([a, rest], -1)
        # The rate within a side of a bipartite network stays 0.
        rate[self._cells] = a / b * (rate[self._cells] > 0)
        return replace(layer, rate=rate, rate_posterior=posterior, weights=weights)

    def _weight(self, weight: WeightModel, term: Term) -> WeightModel:
        if (at := self._number(term)) is None:
            return weight
        old, table = weight.posterior, self._score.table
        tau = old.tau.reshape(*weight.count.shape, -1).copy()
        tau[self._cells] = self._tau(at)
        posterior = posterior_of(old.encoding, tau.reshape(old.tau.shape), old.step)
        if weight.categories is not None:
            return replace(weight, posterior=posterior)
        sums = np.zeros((len(table), 2))
        counts = weight.count * np.isfinite(weight.mean)
        sums[self._rows] = np.stack([counts * np.nan_to_num(weight.mean), counts], -1)[self._cells]
        overall, means = sums[:, 0].sum() / sums[:, 1].sum(), np.zeros(len(table))
        means[self._rows] = weight.smoothed[self._cells]
        for rows, others in self._score.from_others(self._nesting, at, table, sums):
            total, count = (sums[rows] + others[:, :2]).T
            means[rows] = (total + overall) / (count + 1)
        smoothed = weight.smoothed.copy()
        smoothed[self._cells] = means[self._rows]
        return replace(weight, posterior=posterior, smoothed=smoothed)

    def _number(self, term: Term | None) -> int | None:
        """Return a term's place, if it follows the levels."""
        own = (at for at, one in enumerate(self._assembly.terms) if one is term)
        return next((at for at in own if self._nesting.links[at]), None)

    def _tau(self, at: int) -> np.ndarray:
        added = self._score.assembly.terms[at].statistics(self._score.table)
        return (self._priors[at] + added)[self._rows]
