"""A column of weights or an attribute, with the family that fits it best under given groups."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from jwsbm._data.covariates import Covariates
from jwsbm._data.hosts import ALONE, Hosts
from jwsbm._data.layer import Column
from jwsbm._fitting.covariates.design import Design, design_of, has_moved
from jwsbm._fitting.covariates.weights import Trend, fit_trend
from jwsbm._fitting.options import Options
from jwsbm._fitting.pool import POOLED, pool_of
from jwsbm._fitting.strength import Levels, fit_levels, levelled, smooth
from jwsbm._model.observed import Observed, parts_of
from jwsbm._model.terms import bundle_ids
from jwsbm.analysis.residuals import Ends, plain_scale, residuals, strengths_gain, tails_gain
from jwsbm.families import (
    Encoded,
    Encoding,
    Family,
    Score,
    free_scaled,
    free_shape,
    lognormal,
    normal,
    poisson,
    settle,
)
from jwsbm.families.encoding import describe, prior_from
from jwsbm.families.screen import screen

_SAMPLE = 100_000
_RETUNED = 0.1  # a smaller relative change of a tuned constant moves no vertex
# Nats a weight by which a free shape must lead in one group to find the first groups. Groups that
# differ make the pooled weights look odd too, but seldom by more.
_ODD = 0.05
_SCALES = "scales it"


@dataclass(frozen=True, eq=False)
class Variable:
    """A column without its gaps. `ends` holds the vertices of each value: two, or one.

    Attributes:
        x: The column's values in units of `step`. Among `hosts`, they are this one's.
        n: The vertices that can have a strength. Where the network is several times side by side,
            vertex t·n + i has that of vertex i.
        share: How much of an observation each value is: ½ where each pair is listed both ways.
        compared: The most values on which the families are compared.
    """

    column: Column
    rows: np.ndarray | None
    x: np.ndarray
    ends: tuple[np.ndarray, ...]
    n: int
    directed: bool
    families: tuple[Family, ...]
    dequantise: bool
    encoding: Encoding
    step: float
    levels: Levels | None = None
    evidence: dict[str, float] = field(default_factory=dict)
    trend: Trend | None = None
    hosts: Hosts = ALONE
    share: float = 1.0
    compared: int = POOLED

    @property
    def cost(self) -> float:
        """What a free shape, the levels and the slopes cost, in nats."""
        fitted = (own.cost for own in (self.levels, self.trend) if own is not None)
        return float(self.encoding.price) + sum(fitted)

    @property
    def movable(self) -> tuple[Family, ...]:
        """The families in which a weight can have a level of its own, if the weights vary."""
        varies = len(self.x) and self.x.min() < self.x.max()
        return tuple(family for family in self.families if family.has_level and varies)

    def observed(self, learn: bool) -> Observed:
        """Return the statistics for the model, and with `learn` what a prior can be made of."""
        family = self.encoding.family
        if self.levels is None:
            statistics, log_base = describe(self.encoding, self.x, self.level())
            pooled = np.array([self.hosts.mean(t) if t.ndim else t for t in statistics], float)
            encoded = Encoded(statistics, log_base, prior_from(self.encoding, pooled))
        else:
            encoded = levelled(self.encoding, self.x, self._ends, self.levels, self._trend_level())
        if not learn:
            return Observed(family, encoded, self.rows, price=self.cost)
        rows, joined = self.hosts.spaced(len(self.x), _SAMPLE), self.hosts.joined
        sample = [joined(np.broadcast_to(t, self.x.shape)[rows]) for t in encoded.statistics]
        parts = parts_of(self.encoding, joined(self.x[rows]), sample)
        return Observed(family, encoded, self.rows, parts, self.cost)

    def revised(self, labels: np.ndarray, options: Options) -> tuple["Variable", bool]:
        """Choose the family, the levels and the slopes again, and say whether the model changed."""
        contest = len(self.families) > 1 or self.families[0].tunable
        if self.levels is None and self.trend is None:
            new = self._best([self], labels, options) if contest else self
            return new, new.encoding is not self.encoding
        bundle = self.bundles(labels, options)
        new = self._best(list(self._rivals(bundle)), labels, options) if contest else self
        if not contest or not _nearly_equal(new._smooth, self._smooth, 0.0):
            new = new._fitted(bundle, afresh=contest)
        if self.levels is not None:
            # Each kind of level has its own to be fitted, so the kinds are compared only once.
            kind = _kind(new.encoding.family)
            return replace(new, families=_of_kind(self.families, kind)), True
        assert self.trend is not None and new.trend is not None
        moved = has_moved(self.trend.effects, new.trend.effects)
        return replace(new, families=self.families), moved or new.encoding is not self.encoding

    def with_strengths(self) -> "Variable":
        """Return the variable with the levels that it has in one group.

        Until there are groups to judge by, strengths multiply any weights that are not negative.
        """
        able = tuple(family for family in self.families if family.has_level)
        if {lognormal, free_shape} <= set(able) and free_scaled not in able:
            able += (free_scaled,)
        together, none = np.zeros(len(self.x), int), np.zeros((2, self.n))
        scaled = _of_kind(able, _SCALES)
        first = (
            [family for family in (lognormal, poisson) if family in scaled][:1] or scaled or able
        )
        moved = replace(self._restricted(tuple(first)), levels=Levels(none, none, 0.0))
        moved = moved._fitted(together, afresh=True)
        if scaled and moved.encoding.family is not lognormal:
            best, *_ = screen(scaled, self.x, 0, moved.level(), self.dequantise)
            moved = replace(moved, encoding=best.encoding)
        return replace(moved, families=able)

    def strengths_gain(self, labels: np.ndarray, options: Options) -> float:
        """Return about how many nats strengths would gain, given these groups."""
        if self.levels is not None or not self.movable or self.encoding.family.domain == "circle":
            return 0.0
        return strengths_gain(self.residuals(labels, options), self._ends)

    def with_free_shape(self, labels: np.ndarray, options: Options) -> "Variable":
        """Return the variable in a free shape, if its tails would pay for one at these groups."""
        free = [family for family in self.families if family.free]
        if not free or self.encoding.family not in (normal, lognormal) or self.hosts.count > 1:
            return self
        rows, level = self.hosts.spaced(len(self.x), POOLED), self.level()
        x, level = self.x[rows], None if level is None else level[rows]
        gain = tails_gain(
            describe(self.encoding, x, level)[0][0], self.bundles(labels, options, rows)
        )
        if level is None:
            encoding = settle(free[0], pool_of(self.x, ALONE), self.dequantise)
        elif free_scaled in free and self.encoding.family is lognormal:
            encoding = settle(free_scaled, x * np.exp(-level), self.dequantise)
        else:
            return self
        pays = gain * len(self.x) / len(x) > encoding.price / 2
        return replace(self, encoding=encoding) if pays else self

    def with_covariates(self, covariates: Covariates) -> "Variable":
        """Return the variable with slopes, unless it has no level or nothing varies."""
        # A slope in a free shape's scores is not one in the weights' unit, as `effects` has it.
        named = tuple(family for family in self.families if not family.free)
        design = design_of(covariates, self.ends[0], self.ends[1])
        own = self._restricted(named) if any(family.has_level for family in named) else self
        return own.with_slopes(design) if design.used.any() else self

    def with_slopes(self, design: Design) -> "Variable":
        """Return the variable with its slopes in one group, unless it has no level."""
        if not self.movable or not design.used.any():
            return self
        own, together = self._restricted(self.movable), np.zeros(len(self.x), int)
        given = design, together, None, own._strengths()
        return replace(own, trend=fit_trend(own._smooth, self.x, self.step, *given))

    def bundles(
        self, labels: np.ndarray, options: Options, rows: slice = slice(None)
    ) -> np.ndarray:
        """Return the number of each value's bundle, or for an attribute of its group."""
        groups = [labels[end[rows]] for end in self.ends]
        ids = bundle_ids(int(labels.max()) + 1, self.directed, options.ties)
        return ids[*groups] if len(groups) == 2 else groups[0]

    def residuals(self, labels: np.ndarray, options: Options) -> np.ndarray:
        """Return what groups and levels leave of the weights, on a scale without long tails."""
        bundle = self.bundles(labels, options)
        return residuals(plain_scale(self._smooth, self.x, self.level(), bundle), bundle)

    def level(self) -> np.ndarray | None:
        """Return each weight's level, or None if the weights have none."""
        if self.levels is None and self.trend is None:
            return None
        return np.add(self._strengths(), self._trend_level())

    def _restricted(self, families: tuple[Family, ...]) -> "Variable":
        """Return the variable with only these families, one of them in use."""
        if self.encoding.family in families:
            return replace(self, families=families)
        encoding = scouted(families, self.x, self.dequantise)
        return replace(self, families=families, encoding=encoding, evidence={})

    def _rivals(self, bundle: np.ndarray) -> Iterator["Variable"]:
        """Yield the variable for each kind of level, with that kind's strengths and slopes."""
        for kind in dict.fromkeys(map(_kind, self.families)):
            rival = self._restricted(_of_kind(self.families, kind))
            yield rival._fitted(bundle, afresh=kind != _kind(self.encoding.family))

    def _best(self, rivals: list["Variable"], labels: np.ndarray, options: Options) -> "Variable":
        """Return the rival that has the best family, with that family in use."""
        rows, joined = self.hosts.spaced(len(self.x), self.compared), self.hosts.joined
        x, pool, within = joined(self.x[rows]), pool_of(self.x, self.hosts), None
        if options.priors == "learned" and len(self.ends) == 2:
            within = joined(labels[self.ends[0][rows]] == labels[self.ends[1][rows]])
        bundle = joined(self.bundles(labels, options, rows))
        scale, scores = self.hosts.total(len(self.x)) / len(x), list[tuple[Score, Variable]]()
        for rival in rivals:
            level = None if (level := rival.level()) is None else level[rows]
            cost = 0 if rival.levels is None else rival.levels.cost + rival.levels.doubt
            for encoding, nats in screen(
                rival.families, x, bundle, level, self.dequantise, within, pool
            ):
                scores.append((Score(encoding, scale * nats - cost / self.share), rival))
        scores.sort(key=lambda entry: -entry[0].log_evidence)
        evidence = {score.encoding.family.name: score.log_evidence for score, _ in scores}
        (best, _), rival = scores[0]
        same = _nearly_equal(best, self.encoding, _RETUNED if self.evidence else 0.0)
        return replace(rival, encoding=self.encoding if same else best, evidence=evidence)

    def _fitted(self, bundle: np.ndarray, afresh: bool = False) -> "Variable":
        """Return the variable with its strengths and slopes fitted to these bundles."""
        new, given = self, (self._smooth, self.x)
        if self.levels is not None:
            start, offset = self.levels, 0.0 if afresh else self._trend_level()
            if afresh:
                # Levels that begin in one group keep the differences between any classes of
                # strength. With those left to the bundles, the classes could not be merged.
                start = fit_levels(*given, self._ends, 0 * bundle)
                if not bundle.any():
                    return replace(new, levels=start)._with_trend(bundle, afresh)
            new = replace(new, levels=fit_levels(*given, self._ends, bundle, start, offset))
        return new._with_trend(bundle, afresh)

    def _with_trend(self, bundle: np.ndarray, afresh: bool) -> "Variable":
        if self.trend is None:
            return self
        rest = self.trend.design, bundle, None if afresh else self.trend, self._strengths()
        return replace(self, trend=fit_trend(self._smooth, self.x, self.step, *rest))

    def _trend_level(self) -> np.ndarray | float:
        return 0.0 if self.trend is None else self.trend.level

    def _strengths(self) -> np.ndarray | float:
        return 0.0 if self.levels is None else self._ends.by_edge(self.levels.mean)

    @cached_property
    def _smooth(self) -> Encoding:
        return smooth(self.encoding, self.x)

    @property
    def _ends(self) -> Ends:
        return Ends(self.ends[0] % self.n, self.ends[1] % self.n, self.n, self.directed, self.share)


def scouted(families: Sequence[Family], x: np.ndarray, dequantise: bool) -> Encoding:
    """Return the family that finds the first groups: a cheap one that sees mean and spread."""
    scouts = [family for family in families if family in (normal, lognormal, free_shape)]
    scouts = scouts if set(scouts) - {free_shape} else list(families)
    if len(scouts) == 1 and not scouts[0].tunable:
        return settle(scouts[0], x, dequantise)

    def merit(score: Score) -> float:
        return score.log_evidence - _ODD * len(x) * (score.encoding.family is free_shape)

    return max(screen(scouts, x, dequantise=dequantise), key=merit).encoding


def _kind(family: Family) -> str:
    """Return what a level does to a weight. Families of one kind can share their levels."""
    if family.scores_intervals:
        return "shifts its score"
    if family.domain == "circle":
        return "turns it"
    return "shifts it" if family.domain == "real" else _SCALES


def _of_kind(families: Sequence[Family], kind: str) -> tuple[Family, ...]:
    return tuple(family for family in families if _kind(family) == kind)


def _nearly_equal(a: Encoding, b: Encoding, tolerance: float) -> bool:
    """Return whether two encodings differ by too little to be worth another search."""
    return (
        a.family is b.family
        and all(
            np.allclose(a.constants[key], b.constants[key], tolerance, 0) for key in a.constants
        )
        and all(_nearly_equal(*pair, tolerance) for pair in zip(a.members, b.members, strict=True))
    )
