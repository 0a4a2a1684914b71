"""The search for mixed memberships, from groups that do not overlap.

Those give the vertices between two groups a group of their own. Such a group is dissolved into the
groups whose mixture it resembles, wherever the evidence then rises.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import jax
import numpy as np

from jwsbm._compiling import kept, padded_size
from jwsbm._data.layer import pair_keys
from jwsbm._model import priors as prior_tools
from jwsbm._model import sums as host
from jwsbm._model.assembly import Assembly
from jwsbm._model.parts import DEALS, PARTS, SLOTS, log_prior_of_parts
from jwsbm._model.priors import Priors
from jwsbm._model.terms import PADDING
from jwsbm.inference.layout import Placement
from jwsbm.inference.loop import solve
from jwsbm.inference.overlap import BLOCK, Dealt, Overlaps, State
from jwsbm.search import constants as c
from jwsbm.search.runs import from_labels
from jwsbm.search.targets import Shape, Targets, shape_of

Mixtures = list[tuple[int, np.ndarray]]


class Cover(NamedTuple):
    """Every vertex's parts, with the priors that suit them and the run that ended there."""

    dealt: Dealt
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
        cells = np.arange(n)[:, None] * k + self.dealt.groups
        return np.bincount(cells.ravel(), by_slot.ravel(), n * k).reshape(n, k)


@dataclass
class Covers:
    """Searches one model, whose existence terms are Poisson."""

    assembly: Assembly
    placement: Placement
    targets: Targets
    max_iterations: int
    rng: np.random.Generator
    report: Callable[[str], None]

    def __post_init__(self) -> None:
        self.best: dict[Shape, Cover] = {}
        self._room = 0

    def leader(self) -> Cover:
        """Return the best cover for a wanted K."""
        wanted = [own for shape, own in self.best.items() if shape in self.targets]
        held = [own for shape, own in self.best.items() if self.targets.holding(shape)]
        return max(wanted or held, key=lambda own: own.bound)

    def from_labels(self, labels: np.ndarray, sides: np.ndarray) -> Cover:
        """Run from one group for each vertex."""
        sums = host.of_assembly(self.assembly, host.compact(from_labels(labels, sides).mu))
        arrays: Any = np.repeat(labels[:, None], SLOTS, 1), 0 * labels, np.ones((2, SLOTS + 1))
        dealt = Dealt._make((*arrays, sums.bundles, 0))
        table = host.as_table(self.assembly.model, sums.bundles)
        return self.settled(Cover(dealt, sides, prior_tools.learned(self.assembly.terms, *table)))

    def settled(self, cover: Cover, most: int = c.DEALS_TRIED) -> Cover:
        """Run, learn the priors, and remember the result."""
        model, terms, k = self.assembly.model, self.assembly.terms, len(cover.sides)
        self.report(f"Mixing the memberships, K = {k}")
        state, iterations, converged = self._run(cover, min(most, self.max_iterations))
        dealt = state.dealt._replace(bundles=state.dealt.bundles[:, :k, :k])
        table = host.as_table(model, dealt.bundles)
        priors = prior_tools.learned(terms, *table, cover.priors)
        new, old = (prior_tools.evidence(terms, own, *table) for own in (priors, cover.priors))
        bound = float(state.bound) - cover.priors.price + new - old
        bound += log_prior_of_parts(dealt.groups, dealt.deal, cover.sides)
        # Schwarz's price of the two activities of each size beyond one group
        edges = np.bincount((DEALS[dealt.deal] > 0).sum(1), state.ends.sum(1))[2:]
        bound -= bool(model.outer) * np.log1p(edges).sum()
        bound = float(bound) if np.isfinite(bound) else -np.inf
        cover = Cover(dealt, cover.sides, priors, bound, state, iterations, converged)
        if cover.shape not in self.best or bound > self.best[cover.shape].bound:
            self.best[cover.shape] = cover
        return cover

    def descend(self, current: Cover, patience: int) -> None:
        """Dissolve groups, many at once while that gains, until `patience` single ones fail.

        The first try takes all those before the widest gap in how well mixtures fit them, since
        dissolving only some of the true overlaps can lose where all of them gain.
        """
        misfits, ranked = _mixtures(self.assembly, current)
        clear = int(np.diff(np.log1p(misfits)).argmax()) + 1 if len(ranked) > 1 else 1
        count, failed, half = clear, 0, len(ranked) // 2
        while failed < patience and (
            chosen := self._chosen(current, ranked[failed:], max(count, 1))
        ):
            trial, count = self.settled(_dissolved(current, chosen)), len(chosen)
            too_many = np.greater(current.shape, self.targets.bounds[1]).any()
            if trial.bound > current.bound or (too_many and np.isfinite(trial.bound)):
                current, failed, ranked = trial, 0, _mixtures(self.assembly, trial)[1]
                count = len(ranked) // 2 if half else count
            elif half and half != count:
                count = half
            else:
                failed, count = failed + (count == 1), count // 2
            half = 0

    def _chosen(self, cover: Cover, ranked: Mixtures, count: int) -> dict[int, np.ndarray]:
        """Return the first groups, each with its mixture, of which none is part of another's."""
        spare = np.subtract(cover.shape, self.targets.bounds[0])
        chosen: dict[int, np.ndarray] = {}
        needed = np.zeros(len(cover.sides), bool)
        for group, mixture in ranked:
            free = not needed[group] and not mixture[list(chosen)].any()
            if free and spare[cover.sides[group]] > 0 and len(chosen) < count:
                chosen[group] = mixture
                needed |= mixture > 0
                spare[cover.sides[group]] -= 1
        return chosen

    def _run(self, cover: Cover, most: int) -> tuple[State, int, bool]:
        (narrow, wide, *_), k = self.placement, len(cover.sides)
        self._room = max(self._room, padded_size(k, *c.LISTED_ROOM))
        extra, (groups, deal, activity, bundles, _) = (0, self._room - k), cover.dealt
        arrays = groups.astype(np.int32), deal.astype(np.int32), activity.astype(narrow)
        bundles = np.pad(bundles, ((0, 0), extra, extra)).astype(wide)
        dealt = Dealt._make((*arrays, bundles, np.int32(self.rng.integers(2**30))))
        sides = np.pad(cover.sides, extra, constant_values=PADDING).astype(np.int32)
        priors = tuple(own.astype(wide) for own in self.assembly.stacked(cover.priors.tau))
        problem = replace(self.problem, model=self.problem.model.with_priors(priors))
        state, iterations, converged, _ = kept(solve)(
            problem, np.zeros(groups.shape, narrow), sides, np.int32(most), c.SETTLED, dealt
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
        values, counted, start = np.zeros((size, listed), narrow), np.zeros(size, narrow), 0
        for layer, after in zip(layers, [*(one.edges for one in layers[1:]), listed], strict=True):
            keys = pair_keys(*channels[layer.edges][:2], n)
            for at in range(layer.edges, after):
                rows = start + np.searchsorted(keys, pair_keys(*channels[at][:2], n))
                values[rows, at] = channels[at].values
            counted[start : start + len(keys)] = layer.existence is not None
            start += len(keys)
        pairs, degrees = channels[listed:], np.bincount(ends.ravel(), minlength=n)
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
        cast = jax.tree.map(lambda x: x.astype(wide) if x.dtype.kind == "f" else x, model)
        return jax.device_put(Overlaps(cast, **arrays))


def _mixtures(assembly: Assembly, cover: Cover) -> tuple[list[float], Mixtures]:
    """Return the misfits, rising, and each one's group with the mixture of others most like it.

    A group's sums to each group, over its number of edges, are linear in what it is made of.
    """
    from scipy.optimize import nnls

    model, sides, k = assembly.model, cover.sides, len(cover.sides)
    sums = cover.dealt.bundles[: model.channels - model.outer]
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


def _dissolved(cover: Cover, mixtures: dict[int, np.ndarray]) -> Cover:
    """Deal these groups' parts to their mixtures. The other groups' bundles stay as they were."""
    (groups, deal, activity, bundles, seed), k = cover.dealt, len(cover.sides)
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
    dealt = Dealt._make((*arrays, bundles[:, kept_groups][:, :, kept_groups], seed))
    return Cover(dealt, cover.sides[kept_groups], cover.priors)
