"""From a partition into many groups to probabilities: VB over each vertex's shortlist."""

from dataclasses import replace
from typing import Any

import numpy as np

from jwsbm._compiling import kept, padded_size
from jwsbm._data.thin import Thin
from jwsbm._model.priors import Priors
from jwsbm._model.terms import FORBIDDEN, PADDING, Sums
from jwsbm.inference.loop import solve
from jwsbm.inference.shortlist import Shortlists
from jwsbm.search import journal
from jwsbm.search.constants import CHUNK_ITERATIONS, FINAL_TOLERANCE, LISTED_ROOM
from jwsbm.search.laying import cells_of, placed_cells
from jwsbm.search.mover import Mover
from jwsbm.search.partition import Partition
from jwsbm.search.runs import Run, relearned


def shortlisted(mover: Mover, partition: Partition, max_iterations: int) -> Run:
    """Run from a partition until the bound settles."""
    likely = mover.likely(partition)
    return journal.remembered(
        lambda: _run(mover, partition, likely, max_iterations), Run, Priors, Sums, Thin
    )


def _run(mover: Mover, partition: Partition, likely: Thin, max_iterations: int) -> Run:
    k, n = partition.k, len(partition.labels)
    room = padded_size(k, *LISTED_ROOM)
    problem = _laid_out(mover, likely, room)
    problem = replace(problem, model=problem.model.with_priors(mover.stacked(partition)))
    sides = np.full(room, PADDING, np.int32)
    sides[:k] = partition.sides
    shares = np.zeros(problem.groups.shape, problem.model.columns.dtype)
    shares[:, 0] = 1
    iterations, ended = 0, False
    while not ended:  # Between calls, Ctrl-C lands.
        most = np.int32(min(CHUNK_ITERATIONS["shortlist"], max_iterations - iterations))
        state, done, converged, finite = kept(solve)(problem, shares, sides, most, FINAL_TOLERANCE)
        shares, iterations = state.mu, iterations + int(done)
        ended = bool(converged or not finite or iterations >= max_iterations)
    mu = replace(likely, shares=np.asarray(shares, np.float32)[:n] * (likely.shares > 0))
    bundles, columns = map(np.asarray, state.sums)
    sums, bound = Sums._make((bundles[:, :k, :k], columns[:, :k])), float(state.bound)
    bound -= partition.priors.price
    run = Run(
        mu,
        partition.sides,
        partition.priors,
        sums,
        bound,
        iterations,
        bool(converged),
        bool(finite),
    )
    return relearned(mover.assembly, run, final=True) if run.finite else run


def _laid_out(mover: Mover, likely: Thin, room: int) -> Shortlists:
    """Write each cell once for every two entries of its ends. Listed entries come first."""
    groups, listed = likely.groups, likely.shares > 0
    width, model, placement = groups.shape[1], mover.assembly.model, mover.placement
    placed = mover.graph.model
    mover.release()
    ends, values = cells_of(mover.assembly, placement.narrow)
    entries = listed.sum(1, dtype=np.int8)
    open_ = (entries > 1)[ends].any(0)
    rows = groups[ends[0], 0] * room + groups[ends[1], 0]
    settled = np.array([np.bincount(rows, own * ~open_, room * room) for own in values.T])
    settled = placement.hosts.total(settled)
    ends, values = ends[:, open_ & values.any(1)], values[open_ & values.any(1)]
    first, second = entries[ends].astype(int)
    cell = np.repeat(np.arange(len(first)), first * second)
    turn = np.arange(len(cell)) - np.searchsorted(cell, np.arange(len(first)))[cell]
    entries = ends[:, cell] * width + np.divmod(turn, second[cell])
    spare = (0, placed.n - model.n), (0, 0)
    known = np.asarray(model.log_prior)
    known = np.take_along_axis(known, groups.clip(max=known.shape[1] - 1), 1)
    log_prior = np.pad(np.where(listed, known, FORBIDDEN), spare, constant_values=FORBIDDEN)
    log_prior[model.n :, 0] = 0
    arrays: dict[str, Any] = {
        "groups": np.pad(groups, spare).astype(np.int32),
        "log_prior": log_prior.astype(placed.columns.dtype),
        "settled": settled.reshape(-1, room, room).astype(placed.columns.dtype),
    }
    arrays = placement.put(arrays) | placed_cells(entries.astype(np.int32), values[cell], placement)
    return Shortlists(replace(placed, ties=model.ties), **arrays, mesh=placement.mesh)
