"""`fit`: from data to groups."""

import warnings
from dataclasses import replace
from typing import Any

import jax
import numpy as np
from threadpoolctl import threadpool_limits

from jwsbm._fitting import canonical, vertex_data
from jwsbm._fitting.degrees import Contest
from jwsbm._fitting.options import Options, placement_of, plain, ties_of
from jwsbm._fitting.outcome import outcome
from jwsbm._fitting.task import Task
from jwsbm._fitting.variables import attribute_variables, weight_variables
from jwsbm.convert import as_network
from jwsbm.errors import InputError
from jwsbm.result import Fit
from jwsbm.search.progress import Progress
from jwsbm.search.targets import shape_of, targets_of


def fit(
    network: Any,
    k: Any = None,
    weights: Any = "auto",
    alpha: float | str | None = None,
    degree_corrected: bool | str = "auto",
    method: str = "auto",
    restarts: int | None = None,
    seed: int = 0,
    *,
    priors: str = "learned",
    effort: float = 1.0,
    strength_corrected: bool = False,
    ties: Any = None,
    attributes: Any = None,
    attribute_families: Any = "auto",
    known: Any = None,
    start: Any = None,
    group_sizes: str = "learned",
    dequantise: bool | None = None,
    max_iterations: int = 500,
    precision: str = "auto",
    devices: Any = None,
    progress: bool = False,
) -> Fit:
    """Fit the weighted stochastic block model (Aicher, Jacobs and Clauset, 2015).

    Each vertex has a group. Whether a pair is an edge, and with what weight, depends only on the
    groups of its ends. The fit maximises the evidence, with every parameter integrated out.

    Args:
        network: A `Network`, a networkx or igraph graph, a matrix, a pandas frame or a path.
        k: The number of groups, a range to choose from, or None for no bound. For a bipartite
            network, a tuple with one of the first two for each side.
        weights: A family or its name, a list to compare by evidence, or "auto" for all that fit.
            A dict gives each layer or column its own.
        alpha: The existence term counts α times and the weights 1 − α. None counts both in full,
            and "auto" chooses by held-out prediction.
        degree_corrected: Give each vertex its own propensity for edges. "auto" chooses by evidence.
        method: "vb", "bp", or "auto", which takes BP for uncertain groups on a tree-like network.
        restarts: The number of dense starts at each K; beyond 16 groups, of searches on labels.
        seed: The same seed gives the same fit.
        priors: "learned" fits the priors to the bundles, and pays for that in the evidence.
            "fixed" gives every bundle one broad prior, which merges small groups.
        effort: Scales the search. 0 makes no splits or merges.
        strength_corrected: Give each vertex its own level in the weights.
        ties: Bundles that share parameters: "within-between", "symmetric", or a K × K array in
            which they have equal entries.
        attributes: Data on the vertices: a frame, or a dict of arrays or of dicts by vertex name.
        attribute_families: As `weights`, for the attributes.
        known: Labels of some vertices, by name or in order with None for the others. A dict of
            probabilities in place of a label, or an n × K array, makes them priors.
        start: Labels, or an earlier fit, to start from as well; with `restarts=0`, alone.
        group_sizes: "learned" under a Dirichlet prior, or "equal" for the paper's fixed prior.
        dequantise: Let a continuous family score the unit interval about each whole weight, so
            that its evidence compares with a count family's. None does so where families compete.
        max_iterations: The longest single run.
        precision: "mixed" (edge pass in 32 bits, the rest in 64), "single" or "double". "auto" is
            single on a TPU and otherwise mixed.
        devices: Shard the edges over "all" devices, a number of them, a list or a mesh.
        progress: Show what the search is doing.

    Returns:
        The best fit found. After Ctrl-C it is the best so far, with `stopped == "interrupted"`.

    >>> import numpy as np
    >>> truth = np.arange(20) % 2
    >>> matrix = np.random.default_rng(0).normal(3.0 * (truth[:, None] == truth), 1.0)
    >>> result = fit(matrix, weights="normal")
    >>> result.k, result.sizes.tolist()
    (2, [10, 10])
    """
    network = as_network(network)
    options = Options(
        alpha,
        degree_corrected,
        strength_corrected,
        method,
        restarts,
        seed,
        effort,
        max_iterations,
        ties_of(ties, network),
        group_sizes,
        dequantise,
        priors,
    )
    options.check()
    labels = vertex_data.known_labels(known, network, k)
    starts = vertex_data.start_of(start, network)
    if restarts == 0 and not starts and labels is None:
        raise InputError("restarts=0 leaves nothing to start from. Give at least 1, or a start.")
    targets = targets_of(k, network, labels, options.ties)
    if starts and targets.holding(shape_of(starts[0].sides)) is None:
        raise InputError(
            f"start has {len(starts[0].sides)} groups, more than k or the ties allow. Merge some "
            "of them, or raise k."
        )
    columns = vertex_data.attribute_columns(attributes, network)
    given, order = network, canonical.canonical_order(network)
    network, columns = canonical.reordered(given, order), tuple(c.take(order) for c in columns)
    labels = labels and labels._replace(log_prior=labels.log_prior[order])
    starts = [one._replace(mu=one.mu[order]) for one in starts]
    task = Task(
        network,
        options,
        targets,
        weight_variables(network, weights, options),
        attribute_variables(network, columns, attribute_families, options),
        labels,
        starts,
        placement_of(precision, devices),
        order,
    )
    record = plain(vars(options) | {"k": k, "weights": weights, "precision": precision})
    record |= {
        "attribute_families": plain(attribute_families),
        "known": known is not None,
        "start": bool(starts),
    }

    comparisons = {}
    if alpha == "auto":
        from jwsbm.analysis.alpha import choose_alpha

        def refit(training: Any, **changes: Any) -> Fit:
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

        chosen, comparisons["alpha"] = choose_alpha(network, refit, seed)
        task = replace(task, options=replace(options, alpha=chosen))
    result = _fit_task(task, record, progress)
    if result.stopped == "interrupted":
        warnings.warn("The fit was interrupted; this is the best so far.", stacklevel=2)
    result = replace(result, comparisons=result.comparisons | comparisons)
    return canonical.restored(result, given, order)


def _fit_task(task: Task, record: dict[str, Any], shown: bool) -> Fit:
    # The host's matrices are small, and BLAS threads would spin on the cores that XLA needs.
    with jax.enable_x64(task.placement.wide is np.float64), threadpool_limits(1, "blas"):
        progress = Progress(shown)
        contest = Contest(task, progress)
        try:
            return outcome(contest.run(), contest.scores, False, record)
        except KeyboardInterrupt:
            if (stage := contest.best_so_far()) is None:
                raise
            return outcome(stage, {}, True, record)
        finally:
            progress.close()
