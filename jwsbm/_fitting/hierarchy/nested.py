"""A flat fit given its levels, with memberships under the nested prior."""

from typing import Any, NamedTuple

import numpy as np

from jwsbm._compiling import padded_size
from jwsbm._fitting.constants import LISTED_ROOM
from jwsbm._fitting.hierarchy.agglomerate import Groups, by_size
from jwsbm._fitting.hierarchy.deeper import deepened
from jwsbm._fitting.hierarchy.levels import best_levels
from jwsbm._fitting.hierarchy.scorer import Levels, Nesting, Scorer
from jwsbm._fitting.labels import Labelling, LabelSearch
from jwsbm._fitting.runs import Run, Start, evaluated
from jwsbm._fitting.stages import Stage
from jwsbm._model import priors as prior_tools
from jwsbm._model import sums as host
from jwsbm._model.priors import Priors
from jwsbm._model.terms import places
from jwsbm._results.fit import FitData, K, changed
from jwsbm.search.graph import SMALL
from jwsbm.search.merges import FEW


class Nested(NamedTuple):
    """The best levels above some memberships. With one level, the fit stays flat.

    `by_count` is the evidence with each number of levels that was tried, where 1 is the flat fit.
    """

    levels: Levels
    by_count: dict[int, float]

    @property
    def evidence(self) -> float:
        """That of the best levels."""
        return self.by_count[len(self.levels)]


def compared(
    score: Scorer, priors: Priors, bound: float, flat: float, tried: list[Levels]
) -> Nested:
    """Score each of some levels at memberships that have this `bound` under flat `priors`.

    `flat` is the evidence of the best flat fit, which may have other memberships.
    """
    rest = bound - prior_tools.evidence(score.model, priors, score.table, score.within)
    by_count = {1: float(flat)} | {
        len(levels): float(rest + score(levels).evidence) for levels in tried
    }
    best = max([score.flat.levels, *tried], key=lambda levels: by_count[len(levels)])
    return Nested(best, dict(sorted(by_count.items())))


def nested_run(stage: Stage, flat: Run) -> tuple[Run, Nested]:
    """Find the levels above a run's labels, and let its memberships settle under them."""
    task, assembly, runner = stage.task, stage.assembly, stage.search.runner
    rng = np.random.default_rng([task.options.seed, 1])
    labels = LabelSearch(assembly, task.placement, task.targets, rng, runner.report)
    found, start = Labelling(flat.labels, flat.sides, priors=flat.priors), flat
    groups = Groups.of_labels(assembly, flat.labels, flat.sides)
    best, tried = best_levels(
        groups, Scorer(assembly.model, *groups.table, flat.sides), runner.report
    )
    if _may_deepen(stage, flat) and (
        deeper := deepened(labels, found, best, task.options.effort, runner.report)
    ):
        found, best, tried = deeper
        start = evaluated(assembly, Start(labels.likely(found), found.sides))

    def scorer(run: Run) -> Scorer:
        table = host.as_table(assembly.model, np.asarray(run.sums.bundles, float))
        return Scorer(assembly.model, *table, run.sides)

    if len(best.levels) == 1:
        # Levels that do not pay at the labels are reported as they compare there.
        run = evaluated(assembly, found.start._replace(priors=None))
        losing = compared(scorer(run), run.priors, run.bound, flat.bound, tried).by_count
        return flat, Nested(best.levels, losing)
    runs = [start]
    # VB would make BP's probabilities too sure.
    if runner.method == "vb":
        tau = _by_bundle(score := scorer(start), score(best.levels))
        settled = labels.run(found, task.options.max_iterations, tau)
        runs += [evaluated(assembly, settled.start)] if settled.finite else []
    each = [compared(scorer(run), run.priors, run.bound, flat.bound, tried) for run in runs]
    run, nested = max(zip(runs, each, strict=True), key=lambda pair: pair[1].evidence)
    return run if len(nested.levels) > 1 else flat, nested


def _may_deepen(stage: Stage, flat: Run) -> bool:
    """Return whether to look for finer groups: where K is free, and rounds cost little."""
    task = stage.task
    free = task.targets.listed is None and task.known is None and task.options.effort > 0
    cheap = len(flat.sides) <= FEW or task.network.n <= SMALL
    return free and cheap and stage.search.runner.method == "vb"


def _by_bundle(score: Scorer, nesting: Nesting) -> tuple[np.ndarray, ...]:
    """Return the model's priors with a τ₀ for each bundle that VB on shortlists has room for."""
    model = score.model
    found: list[Any] = []
    rows = places(padded_size(len(nesting.levels[0]), *LISTED_ROOM), model.directed)
    for stack, terms in enumerate(model.terms):
        if terms.over == "vertices":
            found.append(terms.prior)
        else:
            tau = score.priors(nesting, stack)
            found.append(np.pad(tau, ((0, rows - len(tau)), (0, 0), (0, 0)), "edge").swapaxes(0, 1))
    return tuple(found)


def in_order(levels: Levels, order: np.ndarray) -> Levels | None:
    """Return the levels for a fit's groups, given the run's number of each; None if it is flat.

    The fit may have further groups, which are empty and stay alone at every level.
    """
    extra = np.arange(len(order) - len(levels[0]))
    above = (np.r_[level, level.max() + 1 + extra][order] for level in levels[1:])
    return (np.arange(len(order)), *above) if len(levels) > 1 else None


def with_levels(fit: FitData, nested: Nested, order: np.ndarray) -> FitData:
    """Return the fit with its hierarchy and its evidence. It comes with the flat model's.

    Other K were fitted only without levels, so of their Bayes factors only that of one group stays.
    """
    by_count = {str(count): evidence for count, evidence in nested.by_count.items()}
    # A fit with empty groups pays for them, at every number of levels alike.
    empty = fit.log_evidence - nested.by_count[1]
    by_count = {count: evidence + empty for count, evidence in by_count.items()}
    fit = changed(fit, comparisons=fit.comparisons | {"levels": by_count})
    if (levels := in_order(nested.levels, order)) is None:
        return fit
    sides, hierarchy = fit.network.sides, [fit.labels]
    for level in levels[1:]:
        labels = by_size(level[fit.labels], sides, fit.labels)
        # A group that has lost its last vertex can leave a level with nothing to join.
        if sides.max() < labels.max() < len(np.unique(hierarchy[-1])) - 1:
            hierarchy.append(labels)
    none: K = (1, 1) if fit.network.bipartite else 1
    evidence = nested.evidence + empty
    without_groups = fit.log_evidence - fit.log_bayes_factors[none]
    return changed(
        fit,
        hierarchy=tuple(hierarchy),
        log_evidence=evidence,
        evidence_by_k={fit.k: evidence},
        log_bayes_factors={none: evidence - without_groups},
    )
