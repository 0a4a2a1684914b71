"""The search for mixed memberships, from groups that do not overlap.

Those give the vertices between two groups a group of their own. Such a group is dissolved into the
groups whose mixture it resembles, wherever the evidence then rises.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import jax
import numpy as np

from jwsbm._compiling import kept, padded_size
from jwsbm._data.layer import pair_keys
from jwsbm._fitting import constants as c
from jwsbm._fitting.climbing import Climber, climbed
from jwsbm._fitting.runs import from_labels
from jwsbm._fitting.targets import Shape, shape_of
from jwsbm._model import priors as prior_tools
from jwsbm._model import sums as host
from jwsbm._model.assembly import Assembly
from jwsbm._model.parts import DEALS, PARTS, SLOTS, log_prior_of_parts
from jwsbm._model.priors import Priors
from jwsbm._model.terms import padded_sides
from jwsbm.inference.loop import solve
from jwsbm.inference.overlap import BLOCK, Overlaps, Parts, State
from jwsbm.search.sweeps import SETTLED

Mixtures = list[tuple[int, np.ndarray]]


class SharesRun(NamedTuple):
    """Every vertex's parts, with the priors that suit them and the run that ended there."""

    parts: Parts
    sides: np.ndarray
    priors: Priors
    bound: float = -np.inf
    state: Any = None
    iterations: int = 0
    converged: bool = False

    @property
    def shape(self) -> Shape:
        """The number of groups on each side."""
        return shape_of(self.sides)

    def spread(self, by_slot: np.ndarray) -> np.ndarray:
        """Return values for each vertex's slots as n × K."""
        (n, _), k = by_slot.shape, len(self.sides)
        cells = np.arange(n)[:, None] * k + self.parts.groups
        return np.bincount(cells.ravel(), by_slot.ravel(), n * k).reshape(n, k)


@dataclass
class ShareSearch(Climber):
    """Searches one model, whose existence terms are Poisson unless it has covariates."""

    _room: int = 0

    def from_labels(self, labels: np.ndarray, sides: np.ndarray) -> SharesRun:
        """Run from one group for each vertex."""
        sums = host.of_assembly(self.assembly, host.compact(from_labels(labels, sides).mu))
        arrays: Any = np.repeat(labels[:, None], SLOTS, 1), 0 * labels, np.ones((2, SLOTS + 1))
        dealing = Parts._make((*arrays, sums.bundles, 0))
        table = host.as_table(self.assembly.model, sums.bundles)
        return self.settled(
            SharesRun(dealing, sides, prior_tools.learned(self.assembly.model, *table))
        )

    def settled(self, run: SharesRun, most: int = c.DEALS_TRIED) -> SharesRun:
        """Run, learn the priors, and remember the result."""
        model, k = self.assembly.model, len(run.sides)
        self.report(f"Mixing the memberships, K = {k}")
        state, iterations, converged = self._run(run, min(most, self.max_iterations))
        dealing = state.parts._replace(bundles=state.parts.bundles[:, :k, :k])
        table = host.as_table(model, dealing.bundles)
        priors = prior_tools.learned(model, *table, run.priors)
        new, old = (prior_tools.evidence(model, own, *table) for own in (priors, run.priors))
        bound = float(state.bound) - run.priors.price + new - old
        bound += log_prior_of_parts(dealing.groups, dealing.deal, run.sides)
        # Schwarz's price of the two activities of each size beyond one group
        edges = np.bincount((DEALS[dealing.deal] > 0).sum(1), state.ends.sum(1))[2:]
        bound -= self.problem.has_activities * np.log1p(edges).sum()
        bound = float(bound) if np.isfinite(bound) else -np.inf
        run = SharesRun(dealing, run.sides, priors, bound, state, iterations, converged)
        self.keep(run)
        return run

    def descend(self, start: SharesRun, patience: int) -> None:
        """Dissolve groups, many at once while that gains, until `patience` single ones fail.

        The first try takes all those before the widest gap in how well mixtures fit them, since
        dissolving only some of the true overlaps can lose where all of them gain.
        """
        most = len(start.sides)  # at once; a number that has failed is not tried again

        def dissolutions(run: SharesRun) -> Iterator[SharesRun]:
            nonlocal most
            misfits, ranked = _mixtures(self.assembly, run)
            most, tried = min(most, len(ranked) // 2), set()
            counts = [most >> halvings for halvings in range(most.bit_length() - 1)]
            if run is start and len(ranked) > 1:
                counts.insert(0, int(np.diff(np.log1p(misfits)).argmax()) + 1)
            for skipped, count in [(0, count) for count in counts] + [
                (i, 1) for i in range(patience)
            ]:
                chosen = self._chosen(run, ranked[skipped:], count)
                if chosen and tuple(chosen) not in tried:
                    tried.add(tuple(chosen))
                    yield self.settled(_dissolved(run, chosen))
                    most = most // 2 if count == most else most

        if patience:
            climbed(start, dissolutions, self.is_better)

    def _chosen(self, run: SharesRun, ranked: Mixtures, count: int) -> dict[int, np.ndarray]:
        """Return the first groups, each with its mixture, of which none is part of another's."""
        spare = np.subtract(run.shape, self.targets.bounds[0])
        chosen: dict[int, np.ndarray] = {}
        needed = np.zeros(len(run.sides), bool)
        for group, mixture in ranked:
            free = (
                group >= self.assembly.model.named
                and not needed[group]
                and not mixture[list(chosen)].any()
            )
            if free and spare[run.sides[group]] > 0 and len(chosen) < count:
                chosen[group] = mixture
                needed |= mixture > 0
                spare[run.sides[group]] -= 1
        return chosen

    def _run(self, run: SharesRun, most: int) -> tuple[State, int, bool]:
        (narrow, wide, *_), k = self.placement, len(run.sides)
        self._room = max(self._room, padded_size(k, *c.LISTED_ROOM))
        extra, (groups, deal, activity, bundles, _) = (0, self._room - k), run.parts
        arrays = groups.astype(np.int32), deal.astype(np.int32), activity.astype(narrow)
        bundles = np.pad(bundles, ((0, 0), extra, extra)).astype(wide)
        dealing = Parts._make((*arrays, bundles, np.int32(self.rng.integers(2**30))))
        sides = padded_sides(run.sides, self._room)
        priors = self.placement.widened(run.priors.tau)
        problem = replace(self.problem, model=self.problem.model.with_priors(priors))
        state, iterations, converged, _ = kept(solve, vectorised=True)(
            problem, np.zeros(groups.shape, narrow), sides, np.int32(most), SETTLED, dealing
        )
        return jax.tree.map(np.asarray, state), int(iterations), bool(converged)

    @cached_property
    def problem(self) -> Overlaps:
        """The model on the device."""
        (model, channels, layers, *_), (narrow, wide, *_) = self.assembly, self.placement
        listed, n = model.channels - model.outer, model.n
        ends = np.hstack([channels[layer.edges][:2] for layer in layers])
        size = padded_size(ends.shape[1])
        size += -size % min(BLOCK, size)
        reweighted = self.assembly.lists_non_edges
        values = np.zeros((size, model.channels if reweighted else listed), narrow)
        counted, start, pairs = np.zeros(size, narrow), 0, channels[listed:]
        for layer, after in zip(layers, [*(one.edges for one in layers[1:]), listed], strict=True):
            keys = pair_keys(*channels[layer.edges][:2], n)
            for at in range(layer.edges, after):
                rows = start + np.searchsorted(keys, pair_keys(*channels[at][:2], n))
                values[rows, at] = channels[at].values
            stretch = slice(start, start := start + len(keys))
            counted[stretch] = layer.existence is not None and not reweighted
            if reweighted and layer.term is not None:
                # An edge counts as a pair in the bundle that it is placed in. So only the
                # non-edges stay in the list of pairs, where they follow the loops and the edges.
                edges, at = layer.term.rows
                values[stretch, at] = values[stretch, edges]
                pairs[at - listed] = pairs[at - listed].rows(slice(n + len(keys), None))
        degrees = np.bincount(ends.ravel(), minlength=n)
        lost = [
            cells.values[:, None] * own
            for cells, own in zip(pairs, np.eye(len(pairs)), strict=True)
        ]
        arrays: dict[str, Any] = {
            "ends": np.pad(ends, ((0, 0), (0, size - start))).astype(np.int32),
            "values": values,
            "real": np.arange(size) < start,
            "counted": counted,
            "hidden": np.hstack([ends[:, :0], *(cells[:2] for cells in pairs)]).astype(np.int32),
            "lost": np.vstack([np.zeros((0, len(pairs))), *lost]).astype(wide),
            "linked": np.r_[ends[::-1].ravel()[np.argsort(ends.ravel())], 0].astype(np.int32),
            "first": (degrees.cumsum() - degrees).astype(np.int32),
            "degrees": degrees.astype(np.int32),
        }
        poisson = bool(model.outer) and not reweighted
        return jax.device_put(
            Overlaps(self.placement.widened(model), **arrays, has_activities=poisson)
        )


def _mixtures(assembly: Assembly, run: SharesRun) -> tuple[list[float], Mixtures]:
    """Return the misfits, rising, and each one's group with the mixture of others most like it.

    A group's sums to each group, over its number of edges, are linear in what it is made of.
    """
    from scipy.optimize import nnls

    model, sides, k = assembly.model, run.sides, len(run.sides)
    sums = run.parts.bundles[: model.channels - model.outer]
    ways = [sums, sums.swapaxes(1, 2)] if model.directed else [sums + sums.swapaxes(1, 2)]
    counts = [own[[layer.edges for layer in assembly.layers]].sum(0) for own in ways]
    degrees = np.sum(counts, (0, 2)) + 1e-9
    scaled = (own / np.sqrt(count.sum(0) + 1) for own, count in zip(ways, counts, strict=True))
    rows = np.hstack([np.hstack(list(own)) for own in scaled]) / degrees[:, None]
    lengths = np.linalg.norm(rows, axis=1) + 1e-12
    barred = (sides[:, None] != sides) | np.eye(k, dtype=bool)
    likeness, found = np.where(barred, -np.inf, rows @ rows.T / lengths), []
    for group in np.flatnonzero(~barred.all(1)):
        near = np.argsort(-likeness[group])[: min(c.INGREDIENTS, (~barred[group]).sum())]
        mixture = np.zeros(k)
        mixture[near], residual = nnls(rows[near].T, rows[group])
        mixture[near[0]] += 1e-9
        mixture *= mixture >= mixture.max() / PARTS
        found.append((residual**2 * degrees[group], int(group), mixture / mixture.sum()))
    found.sort(key=lambda own: own[0])
    return [own[0] for own in found], [own[1:] for own in found]


def _dissolved(run: SharesRun, mixtures: dict[int, np.ndarray]) -> SharesRun:
    """Deal these groups' parts to their mixtures. The other groups' bundles stay as they were."""
    (groups, deal, activity, bundles, seed), k = run.parts, len(run.sides)
    kept_groups, becomes = np.setdiff1d(np.arange(k), list(mixtures)), np.eye(k)
    becomes[list(mixtures)] = list(mixtures.values())
    moved = np.flatnonzero((np.isin(groups, list(mixtures)) & (DEALS[deal] > 0)).any(1))
    parts = np.einsum("vs,vsk->vk", DEALS[deal[moved]], becomes[:, kept_groups][groups[moved]])
    parts = np.pad(parts, ((0, 0), (0, SLOTS)), constant_values=-PARTS)
    top = np.argsort(-parts, 1)[:, :SLOTS]
    groups, deal = np.searchsorted(kept_groups, groups), deal.copy()
    wanted = np.take_along_axis(parts, top, 1)
    groups[moved], deal[moved] = top, ((DEALS**2).sum(1) - 2 * wanted @ DEALS.T).argmin(1)
    arrays = groups.clip(max=len(kept_groups) - 1), deal, activity
    dealing = Parts._make((*arrays, bundles[:, kept_groups][:, :, kept_groups], seed))
    return SharesRun(dealing, run.sides[kept_groups], run.priors)
