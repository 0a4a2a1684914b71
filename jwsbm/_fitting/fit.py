"""From a network and a request to groups."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np
from threadpoolctl import threadpool_limits

from jwsbm._data.correlations import Look
from jwsbm._data.hosts import ALONE, Hosts
from jwsbm._data.network import Network
from jwsbm._data.part import Part
from jwsbm._fitting import canonical, notes, vertex_data
from jwsbm._fitting.alpha import choose_alpha
from jwsbm._fitting.combinations import CORRELATION, Combination
from jwsbm._fitting.contest import Contest
from jwsbm._fitting.corrections import in_dyads
from jwsbm._fitting.correlation import as_correlations, fit_correlations
from jwsbm._fitting.covariates.given import covariates_of
from jwsbm._fitting.dynamic.fit import fit_dynamic
from jwsbm._fitting.dynamic.times import as_times
from jwsbm._fitting.fingerprint import fingerprint
from jwsbm._fitting.journal import checkpointed
from jwsbm._fitting.loops import loop_variables
from jwsbm._fitting.mixed.fit import with_shares
from jwsbm._fitting.oddities import oddities
from jwsbm._fitting.options import Options, placement_of, plain
from jwsbm._fitting.outcome import outcome
from jwsbm._fitting.progress import Progress
from jwsbm._fitting.targets import shape_of, targets_of
from jwsbm._fitting.task import Task
from jwsbm._fitting.variables import attribute_variables, weight_variables
from jwsbm._results.fit import FitData, changed
from jwsbm.analysis.misfit import misfits
from jwsbm.errors import InputError


class Request(NamedTuple):
    """The arguments of `jwsbm.fit` that can be checked only against the network or the devices."""

    k: Any
    weights: Any
    attributes: Any
    attribute_families: Any
    known: Any
    start: Any
    precision: str
    devices: Any
    progress: bool
    positions: Any = None
    covariates: Any = None
    checkpoint: Any = None


def fit_network(network: Network, options: Options, request: Request) -> FitData:
    """Check a request, choose α if it is open, and return the best fit."""
    options.check()
    combination = Combination(options, request, isinstance(network, Part))
    combination.check()
    if not isinstance(network, Part):
        return _fit_whole(network, options, request, combination)
    if network.hosts is None:
        raise InputError("A stored fit keeps no edges that were read in parts. Read them again.")
    with network.hosts.together():
        found = _fit_share(network.share, options, request, combination, network.hosts)
        return changed(found, network=network)


def _fit_whole(
    network: Network, options: Options, request: Request, combination: Combination
) -> FitData:
    """Tell correlations from other weights, fit, and add what a reader should be warned of."""
    named = request.weights if isinstance(request.weights, str) else None
    if options.samples is not None and named not in ("auto", "correlation"):
        raise InputError("samples is for correlations. Leave it out, or leave out weights.")
    if options.reciprocal is True and not network.directed:
        raise InputError(
            "reciprocal=True needs a directed network, and this one is not. Leave it out, or pass "
            "--directed (directed=True)."
        )
    look, doubts, asked = None, tuple[str, ...](), CORRELATION in combination.used
    if asked or named == "auto":
        network, look, doubts = as_correlations(network, asked, combination.obstacle(CORRELATION))
    found = _fit_share(network, options, request, combination, ALONE, look)
    warned = look is None and bool(doubts)  # of correlations, which would be all that is amiss
    if look is None:
        doubts += tuple(oddities(found))
    checks = misfits(found) if found.stopped != "interrupted" and not warned else []
    return changed(found, notes=(*found.notes, *doubts, *checks))


def _fit_share(
    network: Network,
    asked: Options,
    request: Request,
    combination: Combination,
    hosts: Hosts,
    look: Look | None = None,
) -> FitData:
    options = combination.settled()
    k, weights, attributes, attribute_families, known, start, precision, devices = request[:8]
    if options.dynamic:
        network = as_times(network)
    covariates = covariates_of(request.positions, request.covariates, network)
    labels = vertex_data.known_labels(known, network, k)
    starts = vertex_data.start_of(start, network)
    if options.restarts == 0 and not starts and labels is None:
        raise InputError("restarts=0 leaves nothing to start from. Give at least 1, or a start.")
    targets = targets_of(k, network, labels, options.ties)
    if starts and targets.holding(shape_of(starts[0].sides)) is None:
        raise InputError(
            f"start has {len(starts[0].sides)} groups, more than k or the ties allow. Merge some "
            "of them, or raise k."
        )
    columns = vertex_data.attribute_columns(attributes, network)
    given, order = network, canonical.canonical_order(network, hosts)
    network = canonical.reordered(given, order, hosts)
    columns = tuple(column.take(order) for column in columns)
    labels = labels and labels._replace(log_prior=labels.log_prior[order])
    starts = [one._replace(mu=one.mu[order]) for one in starts]
    task = Task(
        network,
        options,
        targets,
        [] if options.dynamic or look else weight_variables(network, weights, options, hosts),
        attribute_variables(network, columns, attribute_families, options),
        labels,
        starts,
        placement_of(precision, devices, hosts),
        order,
        loops=loop_variables(network, weights, options) if options.self_loops else (),
    )
    record = plain(vars(asked) | {"k": k, "weights": weights, "precision": precision})
    record |= {
        "attribute_families": plain(attribute_families),
        "known": known is not None,
        "start": bool(starts),
        "positions": request.positions is not None,
        "covariates": bool(request.covariates),
    }
    if covariates is not None:
        task = replace(task, covariates=replace(covariates, order=order))
    with checkpointed(request.checkpoint, lambda: fingerprint(task, record), hosts):
        if look is None:
            result = _fit_checked(task, request, record)
        else:
            with _working(task, request.progress) as progress:
                found = fit_correlations(task, look, record, progress)
            result = notes.with_factor_notes(found)
    if result.stopped == "interrupted":
        warnings.warn("The fit was interrupted; this is the best so far.", stacklevel=3)
    return canonical.restored(result, given, order)


def _fit_checked(task: Task, request: Request, record: dict[str, Any]) -> FitData:
    network, options, labels, starts = task.network, task.options, task.known, task.starts
    k, weights, progress, comparisons = request.k, request.weights, request.progress, {}
    if options.alpha == "auto":

        def refit(training: Any, **changes: Any) -> FitData:
            variables = weight_variables(training, changes.pop("weights", weights), options)
            begin = vertex_data.start_of(changes.pop("start", None), training) or starts
            wanted = targets_of(changes.pop("k", k), network, labels, options.ties)
            trial = replace(task, network=training, weights=variables, starts=begin, targets=wanted)
            result = _fit_task(
                replace(trial, options=replace(options, **changes)), record, progress
            )
            if result.stopped == "interrupted":
                raise KeyboardInterrupt
            return result

        chosen, comparisons["alpha"] = choose_alpha(network, refit, options.seed)
        task = replace(task, options=replace(options, alpha=chosen))
    if options.dynamic:
        result = replace(_fit_in_time(task, weights, record, progress), options=record)
    else:
        result = _fit_task(task, record, progress)
    return changed(result, comparisons=result.comparisons | comparisons)


def _fit_in_time(task: Task, weights: Any, record: dict[str, Any], shown: bool) -> FitData:
    def fit_plain(network: Network, families: Any) -> FitData:
        # The start needs no more than rough groups, and α = 0 would leave it nothing to go by.
        options = replace(task.options, dynamic=False, nested=False, alpha=None, dequantise=False)
        if not any(column.name.startswith("score") for column in network.layers[0].weights):
            options = replace(options, strength_corrected=False)
        variables = weight_variables(network, families, options)
        found = _fit_task(
            replace(task, network=network, options=options, weights=variables), record, shown
        )
        if found.stopped == "interrupted":
            raise KeyboardInterrupt
        return changed(found, alpha=task.options.alpha, comparisons={})

    with _working(task, shown) as progress:
        return notes.with_extension_notes(fit_dynamic(task, weights, fit_plain, progress))


def _fit_task(task: Task, record: dict[str, Any], shown: bool) -> FitData:
    with _working(task, shown) as progress:
        if task.covariates is not None:
            progress("Fitting the covariates")
            task = task.with_covariates(task.covariates)
        # Levels and shares are searched from these runs, and scored under the same model.
        task = replace(task, rough=not (task.options.nested or task.options.mixed))
        if task.options.reciprocal is True:
            task = in_dyads(task, task.network.sides)
        contest = Contest(task, progress)
        try:
            stage = contest.run()
            found = outcome(stage, contest.scores, False, record)
            if not task.options.mixed:
                return found
            free = None
            if task.targets.listed and task.options.effort and task.options.restarts != 0:
                own = replace(
                    stage.task, targets=targets_of(None, task.network, task.known), starts=[]
                )
                free = outcome(Contest(own, progress).run(), {}, False, record)
            return notes.with_extension_notes(with_shares(found, stage.task, progress, free))
        except KeyboardInterrupt:
            # Hosts are interrupted at different steps, and so cannot finish together.
            if task.hosts.count > 1 or (best := contest.best_so_far()) is None:
                raise
            found = outcome(best, {}, True, record | {"mixed": False})
            return notes.without_shares(found) if task.options.mixed else found


@contextmanager
def _working(task: Task, shown: bool) -> Iterator[Progress]:
    # The host's matrices are small, and BLAS threads would spin on the cores that XLA needs.
    with jax.enable_x64(task.placement.wide is np.float64), threadpool_limits(1, "blas"):
        progress = Progress(shown)
        try:
            yield progress
        finally:
            progress.close()
