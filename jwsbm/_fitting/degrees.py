"""The choice of degree correction, by the evidence."""

from dataclasses import replace

import numpy as np

from jwsbm._fitting.progress import Progress
from jwsbm._fitting.runs import Run, evaluated, of_sums, priors_for
from jwsbm._fitting.stages import Stage, Stages
from jwsbm._fitting.task import Task
from jwsbm._model import sums as host
from jwsbm._model.assembly import Assembly
from jwsbm._model.existence import POISSON, pair_weights
from jwsbm._model.priors import FINAL, SEARCHING, Care
from jwsbm._model.terms import bundle_ids
from jwsbm._results.fit import FitData, memberships
from jwsbm._results.parameters import propensities_by_bundle
from jwsbm.search.graph import SMALL
from jwsbm.search.merges import FEW

_REACH = 0.25  # of its entropy: about the most that converging adds to the bound of a sketch
_CELLS = 1 << 22  # edges times groups that are held at once


class Contest:
    """Fits a task with and without degree correction, as far as is needed to choose.

    `scores` holds each model's evidence, on the sample space of simple graphs.
    """

    def __init__(self, task: Task, progress: Progress) -> None:
        self._task, self._progress = task, progress
        self._leading: Stages | None = None
        self.scores: dict[str, float] = {}

    def run(self) -> Stage:
        """Return the finished fit of the better model."""
        task, asked = self._task, self._task.options.degree_corrected
        if task.covariates is not None:  # Its propensities are chosen with the slopes.
            return self._alone(task)
        corrected = task.corrected(bool(asked) and (asked != "auto" or task.options.alpha != 0))
        if asked != "auto" or corrected.propensities is None:
            return self._alone(task.corrected(False) if asked == "auto" else corrected)

        # Where degrees vary no more than by chance, propensities have nothing to explain, and
        # only the plain model is searched.
        uneven = corrected.propensities.gain > 0
        ahead, other = (corrected, task.corrected(False))[:: 1 if uneven else -1]
        self._leading = Stages(ahead, self._progress)
        held, trailing = self._leading.sketch(), None
        if uneven and _may_catch_up(other, held, corrected.propensities.gain):
            # The plain model is sketched from these groups, for as long as it may catch up.
            rival = Stages(other, self._progress)
            trailing = rival.sketch(held.search.leader().start._replace(priors=None), _score(held))
            if _score(trailing) > _score(held):
                self._leading, other, trailing = rival, held.task, held

        won = self._leading.complete()
        other = replace(other, weights=won.task.weights, attributes=won.task.attributes)
        assembly, start = other.assembly(), won.search.leader().start
        score, reach = _score_under(assembly, won), 0.0
        if trailing is not None:
            run = evaluated(assembly, trailing.search.leader().start._replace(priors=None))
            if (own := _score_of(assembly, trailing, run)) > score:
                score, reach, start = own, _REACH * run.entropy, run.start
        if score + reach > _score(won):
            rival = Stages(other, self._progress)
            rival.sketch(start._replace(priors=None))
            lost = rival.complete()
            won, lost = sorted((won, lost), key=_score, reverse=True)
            other, score = lost.task, _score(lost)
        self.scores = {
            str(own.options.degree_corrected): nats
            for own, nats in ((won.task, _score(won)), (other, score))
        }
        return won

    def best_so_far(self) -> Stage | None:
        """Return the fit of the model that leads, after an interruption."""
        return None if self._leading is None else self._leading.best_so_far()

    def _alone(self, task: Task) -> Stage:
        self._leading = Stages(task, self._progress)
        self._leading.sketch()
        return self._leading.complete()


def _may_catch_up(plain: Task, held: Stage, gain: float) -> bool:
    """Return whether to search the plain model too, given what propensities `gain` in one group.

    Where many groups leave most of that gain standing, the plain model would have to cut each of
    them into degree classes, and pay for the square of their number.
    """
    if len(held.search.leader().sides) <= FEW or plain.network.n <= SMALL:
        return True
    share = 1 if plain.options.alpha is None else plain.options.alpha
    return _score(held) - _score_under(plain.assembly(), held, SEARCHING) < share * gain / 2


def _score(stage: Stage) -> float:
    return _score_of(stage.assembly, stage, stage.search.leader())


def _score_under(assembly: Assembly, stage: Stage, care: Care = FINAL) -> float:
    """Return another model's score at the memberships of this stage."""
    run = stage.search.leader()
    sums = host.of_assembly(assembly, host.compact(run.mu), run.sums.bundles)
    moved = replace(run, sums=sums, priors=priors_for(assembly.model, sums, care))
    moved.bound += of_sums(assembly, moved) - of_sums(stage.assembly, run)
    return _score_of(assembly, stage, moved)


def _score_of(assembly: Assembly, stage: Stage, run: Run) -> float:
    return stage.search.evidence(run, stage.search.goal) + _to_simple_graph(assembly, run)


def _to_simple_graph(assembly: Assembly, run: Run) -> float:
    """Return what a degree-corrected fit gains when an edge means "one or more" Poisson events.

    That puts it on the Bernoulli model's sample space: λ exp(−λ) becomes 1 − exp(−λ).
    """
    model, total = assembly.model, 0.0
    ids = bundle_ids(len(run.sides), model.directed, model.ties)
    table, within = host.as_table(model, run.sums.bundles)
    for layer in assembly.layers:
        if layer.existence is not None and layer.term is not None and layer.term.family is POISSON:
            left, right, (source, target) = (
                layer.existence.left,
                layer.existence.right,
                layer.existence.edges,
            )
            stack, at = assembly.place_of(layer.term)
            tau = run.priors.tau[stack][at, within.astype(int)] + table[:, layer.term.rows]
            rate = (tau[:, 0] / tau[:, 1])[ids[run.labels[source], run.labels[target]]]
            rate *= pair_weights(left, right, source, target, model.directed)
            total += layer.term.coefficient * _one_or_more(rate)
    return assembly.hosts.total(total)


def on_simple_graphs(fit: FitData) -> float:
    """Return a finished fit's evidence, with an edge as one or more of any Poisson events."""
    total = 0.0
    for at, (edges, layer) in enumerate(zip(fit.network.layers, fit.layers, strict=True)):
        mu, rate = np.asarray(memberships(fit, at)), np.zeros(len(edges.source))
        for (out, into), held in () if layer.effects else propensities_by_bundle(layer):
            left, right = mu @ (layer.rate * held) * out[:, None], mu * into[:, None]
            for start in range(0, len(rate), size := _CELLS // len(held) + 1):
                rows = slice(start, start + size)
                rate[rows] += (left[edges.source[rows]] * right[edges.target[rows]]).sum(1)
        total += _one_or_more(rate[rate > 0])
    return fit.log_evidence + (1 if fit.alpha is None else fit.alpha) * total


def _one_or_more(rate: np.ndarray) -> float:
    return float((rate + np.log(-np.expm1(-rate) / rate)).sum())
