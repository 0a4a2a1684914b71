"""The choice of corrections, for degrees, strengths and returned edges, by the evidence."""

from dataclasses import replace

import numpy as np

from jwsbm._fitting.corrections import PROPOSALS
from jwsbm._fitting.dyads import whole_pairs
from jwsbm._fitting.progress import Progress
from jwsbm._fitting.runs import Run, Start, evaluated, of_sums, priors_for, without_groups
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
    """Fits a task with and without each correction that is open, as far as is needed to choose.

    Each rival starts from the leader's groups. `scores` holds, for each option that was contested,
    the evidence with and without it, on the sample space of simple graphs.
    """

    def __init__(self, task: Task, progress: Progress) -> None:
        self._task, self._progress = task, progress
        self._leading: Stages | None = None
        self.scores: dict[str, dict[str, float]] = {}

    def run(self) -> Stage:
        """Return the finished fit of the best model."""
        task, asked = self._task, self._task.options.degree_corrected
        gain, is_open = 0.0, False
        if task.covariates is None:  # Otherwise the propensities are chosen with the slopes.
            task = task.corrected(bool(asked) and (asked != "auto" or task.options.alpha != 0))
            is_open = asked == "auto" and task.propensities is not None
            gain = 0.0 if task.propensities is None else task.propensities.gain
            # Where degrees vary no more than by chance, propensities have nothing to explain.
            if asked == "auto" and gain <= 0:
                task = task.corrected(False)
        self._leading = Stages(task, self._progress)
        held = self._with_corrections(self._leading.sketch())
        if is_open and held.task.has_non_edges:
            return self._with_or_without_degrees(held, gain)
        return self._leading.complete()

    def best_so_far(self) -> Stage | None:
        """Return the fit of the model that leads, after an interruption."""
        return None if self._leading is None else self._leading.best_so_far()

    def _with_corrections(self, held: Stage) -> Stage:
        """Adopt each correction that raises the evidence. Return the sketch of the last one."""
        best = None  # the held task in its best families, which a correction has to beat
        for name, propose in PROPOSALS.items():
            run = held.search.leader()
            rivals = propose(held.task, run.labels, run.bound - without_groups(held.assembly))
            if not rivals:
                continue
            self._progress("Comparing corrections")
            best = best or held.task.revised(run.labels)[0]
            if rivals[0].whole is held.task:
                # The rival leaves out pairs that are half observed, so the other must as well.
                rivals, best = [replace(rivals[0], whole=best)], whole_pairs(best)
            without, nats, start = _score_at(best, held), -np.inf, held
            for rival in rivals:
                # Once a correction has won, another form of it must do better at its groups.
                if nats > without and _score_at(rival, held) <= nats:
                    continue
                stages, sketched = self._sketched(rival, start, max(without, nats), name)
                if _score(sketched) > max(without, nats):
                    self._leading, held, best = stages, sketched, None
                nats = max(nats, _score(sketched))
            if getattr(held.task.options, name, None) == "auto":
                self.scores[name] = {"False": without, "True": nats}
        return held

    def _sketched(
        self, rival: Task, held: Stage, to_beat: float, name: str
    ) -> tuple[Stages, Stage]:
        """Search a rival from the held groups, for as long as it may catch up."""
        stages = Stages(rival, self._progress)
        sketched = stages.sketch(_afresh(held), to_beat)
        if name == "strength_corrected" and (rival.sparse or _score(sketched) <= to_beat):
            # Strengths begin in a family that was chosen without any groups, and may lose by that
            # alone: to the held model or, if they count the zeros, to the rival that does not.
            rival = sketched.task.revised(sketched.search.leader().labels)[0]
            if _score_at(rival, sketched) > max(to_beat, _score(sketched)):
                stages = Stages(rival, self._progress)
                sketched = stages.sketch(_afresh(sketched))
        return stages, sketched

    def _with_or_without_degrees(self, held: Stage, gain: float) -> Stage:
        """Finish the leader, and the other model too if it may be the better."""
        assert self._leading is not None
        other, trailing = held.task.corrected(not held.task.options.degree_corrected), None
        if gain > 0 and _may_catch_up(other, held, gain):
            # The plain model is sketched from these groups, for as long as it may catch up.
            rival = Stages(other, self._progress)
            trailing = rival.sketch(_afresh(held), _score(held))
            if _score(trailing) > _score(held):
                self._leading, other, trailing = rival, held.task, held

        won = self._leading.complete()
        variables = {name: getattr(won.task, name) for name in ("weights", "attributes", "loops")}
        other = replace(other, **variables)
        assembly, start = other.assembly(), won.search.leader().start
        score, reach = _score_under(assembly, won), 0.0
        if trailing is not None:
            run = evaluated(assembly, _afresh(trailing))
            if (own := _score_of(assembly, trailing, run)) > score:
                score, reach, start = own, _REACH * run.entropy, run.start
        if score + reach > _score(won):
            rival = Stages(other, self._progress)
            rival.sketch(start._replace(priors=None))
            lost = rival.complete()
            won, lost = sorted((won, lost), key=_score, reverse=True)
            other, score = lost.task, _score(lost)
        scores = {
            str(own.options.degree_corrected): nats
            for own, nats in ((won.task, _score(won)), (other, score))
        }
        self.scores["degree_corrected"] = dict(sorted(scores.items()))
        return won


def _afresh(stage: Stage) -> Start:
    """Return the leader's memberships, as a start for another model."""
    return stage.search.leader().start._replace(priors=None)


def _score_at(task: Task, stage: Stage) -> float:
    """Return the score of any other model at the memberships of this stage."""
    assembly = task.assembly()
    return _score_of(assembly, stage, evaluated(assembly, _afresh(stage), SEARCHING))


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
