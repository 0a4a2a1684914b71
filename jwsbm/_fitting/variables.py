"""Weights and attributes, each with the family that fits it best under the groups found so far."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from jwsbm._data.covariates import Covariates
from jwsbm._data.hosts import ALONE, Hosts
from jwsbm._data.layer import Column
from jwsbm._data.network import Network
from jwsbm._fitting.covariates.design import design_of, has_moved
from jwsbm._fitting.covariates.weights import Trend, fit_trend
from jwsbm._fitting.options import Options
from jwsbm._fitting.pool import POOLED, pool_of
from jwsbm._fitting.strength import Levels, fit_levels, levelled
from jwsbm._model.observed import Observed, parts_of
from jwsbm._model.terms import bundle_ids
from jwsbm.errors import InputError
from jwsbm.families import (
    Encoded,
    Encoding,
    Family,
    check_weights,
    lognormal,
    normal,
    resolve,
    settle,
)
from jwsbm.families.encoding import describe, prior_from
from jwsbm.families.lattice import step_of
from jwsbm.families.screen import candidates, screen
from jwsbm.families.support import whole

_SAMPLE = 100_000
_RETUNED = 0.1  # a smaller relative change of a tuned constant moves no vertex


@dataclass(frozen=True, eq=False)
class Variable:
    """A column without its gaps. `ends` holds the vertices of each value: two, or one.

    `x` counts the column's values in units of `step`. Among `hosts`, they are this one's.
    Where the network is several `times` side by side, vertex t·n + i has the strength of vertex i.
    """

    column: Column
    rows: np.ndarray | None
    x: np.ndarray
    ends: tuple[np.ndarray, ...]
    families: tuple[Family, ...]
    dequantise: bool
    encoding: Encoding
    step: float
    levels: Levels | None = None
    evidence: dict[str, float] = field(default_factory=dict)
    trend: Trend | None = None
    hosts: Hosts = ALONE
    times: int = 1

    @property
    def cost(self) -> float:
        """What the levels or the covariates' slopes cost, in nats."""
        return sum(own.cost for own in (self.levels, self.trend) if own is not None)

    def observed(self, learn: bool) -> Observed:
        """Return the statistics for the model, and with `learn` what a prior can be made of."""
        family = self.encoding.family
        if self.levels is None:
            statistics, log_base = describe(self.encoding, self.x, self._level())
            pooled = np.array([self.hosts.mean(t) if t.ndim else t for t in statistics], float)
            encoded = Encoded(statistics, log_base, prior_from(self.encoding, pooled))
        else:
            ends = self._ends_among(self.levels.mean.shape[1])
            encoded = levelled(self.encoding, self.x, ends, self.levels, self._trend_level())
        if not learn:
            return Observed(family, encoded, self.rows)
        rows, joined = self.hosts.spaced(len(self.x), _SAMPLE), self.hosts.joined
        sample = [joined(np.broadcast_to(t, self.x.shape)[rows]) for t in encoded.statistics]
        parts = parts_of(self.encoding, joined(self.x[rows]), sample)
        return Observed(family, encoded, self.rows, parts)

    def revised(
        self, labels: np.ndarray, network: Network, options: Options
    ) -> tuple["Variable", bool]:
        """Choose the family and the levels again, and say whether the model changed."""
        contest = len(self.families) > 1 or self.families[0].tunable
        if not contest and self.levels is None and self.trend is None:
            return self, False
        ids = bundle_ids(int(labels.max()) + 1, network.directed, options.ties)

        def bundles(rows: slice) -> np.ndarray:
            groups = [labels[end[rows]] for end in self.ends]
            return ids[*groups] if len(groups) == 2 else groups[0]

        new, bundle = self, bundles(slice(None if self.levels or self.trend else 0))
        if contest:
            rows, joined = self.hosts.spaced(len(self.x), POOLED), self.hosts.joined
            x, pool, within = joined(self.x[rows]), pool_of(self.x, self.hosts), None
            if options.priors == "learned" and len(self.ends) == 2:
                within = joined(labels[self.ends[0][rows]] == labels[self.ends[1][rows]])
            own, scale = joined(bundles(rows)), self.hosts.total(len(self.x)) / len(x)
            scores = [
                score
                for families, level in self._rivals(bundle)
                for score in screen(
                    families,
                    x,
                    own,
                    None if level is None else level[rows],
                    self.dequantise,
                    within,
                    pool,
                )
            ]
            scores.sort(key=lambda score: -score.log_evidence)
            evidence = {one.encoding.family.name: scale * one.log_evidence for one in scores}
            best = scores[0].encoding
            kept = self.evidence and _nearly_equal(best, self.encoding)
            new = replace(self, encoding=self.encoding if kept else best, evidence=evidence)
        changed = new.encoding.to_json() != self.encoding.to_json()
        if self.levels is not None:
            alike = new.encoding.family.domain == self.encoding.family.domain
            new, changed = new._levelled(bundle, network, self.levels if alike else None), True
        if self.trend is not None:
            start = self.trend if new.encoding.family is self.encoding.family else None
            trend = new._sloped(new.encoding, bundle, start)
            changed |= has_moved(self.trend.effects, trend.effects)
            new = replace(new, trend=trend)
        return new, changed

    def with_covariates(self, covariates: Covariates) -> "Variable":
        """Return the variable with slopes, unless it has no level or nothing varies."""
        design = design_of(covariates, self.ends[0], self.ends[1])
        able = [family for family in self.families if family.has_level]
        if not able or not design.used.any() or self.x.min() == self.x.max():
            return self
        encoding = (
            self.encoding
            if self.encoding.family.has_level
            else _scouted(able, self.x, self.dequantise)
        )
        together = np.zeros(len(self.x), int)
        trend = fit_trend(encoding, self.x, self.step, design, together, None, self._strengths())
        return replace(self, families=tuple(able), encoding=encoding, trend=trend)

    def _rivals(self, bundle: np.ndarray) -> Iterator[tuple[tuple[Family, ...], np.ndarray | None]]:
        """Yield the families with the weights' levels. Each kind of level has its own slopes."""
        if self.trend is None:
            yield self.families, self._level()
            return
        alike = _alike(self.families, self.encoding)
        yield alike, self._strengths() + self._sloped(self.encoding, bundle, self.trend).level
        if others := [family for family in self.families if family not in alike]:
            yield (
                tuple(others),
                self._sloped(_scouted(others, self.x, self.dequantise), bundle).level,
            )

    def _sloped(self, encoding: Encoding, bundle: np.ndarray, start: Trend | None = None) -> Trend:
        assert self.trend is not None
        given = self.trend.design, bundle, start, self._strengths()
        return fit_trend(encoding, self.x, self.step, *given)

    def _level(self) -> np.ndarray | None:
        if self.levels is None and self.trend is None:
            return None
        return np.add(self._strengths(), self._trend_level())

    def _trend_level(self) -> np.ndarray | float:
        return 0.0 if self.trend is None else self.trend.level

    def _strengths(self) -> np.ndarray | float:
        """Return the sum of the levels of each weight's two ends."""
        if self.levels is None:
            return 0.0
        source, target = self._ends_among(self.levels.mean.shape[1])
        return self.levels.mean[0, source] + self.levels.mean[1, target]

    def _ends_among(self, n: int) -> tuple[np.ndarray, np.ndarray]:
        return self.ends[0] % n, self.ends[1] % n

    def _levelled(self, bundle: np.ndarray, network: Network, start: Levels | None) -> "Variable":
        n = network.n // self.times
        given = self._ends_among(n), bundle, n, network.directed, start, self._trend_level()
        levels = fit_levels(self.encoding, self.x, *given)
        return replace(self, levels=levels)


def _nearly_equal(a: Encoding, b: Encoding) -> bool:
    """Return whether two encodings differ by too little to be worth another search."""
    return (
        a.family is b.family
        and all(np.allclose(a.constants[key], b.constants[key], _RETUNED) for key in a.constants)
        and all(map(_nearly_equal, a.members, b.members))
    )


def weight_variables(
    network: Network, weights: Any, options: Options, hosts: Hosts = ALONE, times: int = 1
) -> list[list[Variable]]:
    """Return the variables of each layer. `weights` may map layers or columns to families.

    Where the network is several `times` side by side, the copies of a vertex share one strength.
    """
    keys = [
        [(f"{layer.name}/{c.name}", c.name, layer.name) for c in layer.weights]
        for layer in network.layers
    ]
    _check_keys(
        weights, [key for layer in keys for own in layer for key in own[1:] + own[:1]], "weights"
    )
    if not any(keys) and (options.strength_corrected or options.alpha == 0):
        what = "Strength correction" if options.strength_corrected else "alpha=0"
        raise InputError(f"{what} needs weights, and this network has none. Leave it out.")
    return [
        [
            _variable(
                column,
                (layer.source, layer.target),
                _asked(weights, own),
                network,
                options,
                hosts,
                times,
            )
            for column, own in zip(layer.weights, layer_keys, strict=True)
            if hosts.any(not np.isnan(column.values).all())
        ]
        for layer, layer_keys in zip(network.layers, keys, strict=True)
    ]


def attribute_variables(
    network: Network, attributes: tuple[Column, ...], families: Any, options: Options
) -> list[Variable]:
    """Return a variable for each vertex attribute."""
    _check_keys(families, [column.name for column in attributes], "attribute_families")
    options, own = replace(options, strength_corrected=False), (np.arange(network.n),)
    return [
        _variable(column, own, _asked(families, (column.name,)), network, options, ALONE)
        for column in attributes
    ]


def _check_keys(asked: Any, keys: list[str], what: str) -> None:
    for key in asked if isinstance(asked, Mapping) else ():
        if str(key) not in keys:
            known = ", ".join(repr(key) for key in dict.fromkeys(keys) if key and "/" not in key)
            raise InputError(f"{what} names {key!r}, which is not here. Use {known or 'no name'}.")
    for spec in asked.values() if isinstance(asked, Mapping) else [asked]:
        _resolved(spec)


def _asked(asked: Any, keys: tuple[str, ...]) -> Any:
    if not isinstance(asked, Mapping):
        return asked
    by_text = {str(key): spec for key, spec in asked.items()}
    return next((by_text[key] for key in keys if key in by_text), "auto")


def _resolved(spec: Any) -> list[Family] | None:
    if isinstance(spec, str) and spec == "auto":
        return None
    specs = spec if isinstance(spec, (list, tuple)) else [spec]
    if not specs:
        raise InputError("The list of families is empty. Name at least one, or use 'auto'.")
    return list(dict.fromkeys(map(resolve, specs)))


def _variable(
    column: Column,
    ends: tuple[np.ndarray, ...],
    spec: Any,
    network: Network,
    options: Options,
    hosts: Hosts,
    times: int = 1,
) -> Variable:
    gaps = np.isnan(column.values)
    rows = np.flatnonzero(~gaps) if hosts.any(gaps.any()) else None
    x, ends = (
        (column.values, ends)
        if rows is None
        else (column.values[rows], tuple(e[rows] for e in ends))
    )
    asked, pool = _resolved(spec), pool_of(x, hosts)
    step = _step(pool, asked, options.dequantise) if column.categories is None else 1.0
    x, pool = (own if step == 1 else np.rint(own / step) for own in (x, pool))
    if asked is None:
        families = candidates(pool, column.categories is not None)
    else:
        families = _holding(
            asked, column, x, lambda i: network.spell(*(end[i] for end in ends)), hosts
        )
    if options.strength_corrected:
        families = _with_levels(families, column, asked is None)
    dequantise = options.dequantise
    if dequantise is None:
        dequantise = len(families if asked is None else asked) > 1 and whole(pool)
    elif dequantise and not whole(pool):
        dequantise = False
    encoding = _scouted(families, pool, dequantise)
    variable = Variable(
        column, rows, x, ends, tuple(families), dequantise, encoding, step, hosts=hosts, times=times
    )
    if not options.strength_corrected:
        return variable
    variable = replace(variable, families=_alike(families, encoding))
    return variable._levelled(np.zeros(len(x), int), network, None)


def _scouted(families: list[Family], x: np.ndarray, dequantise: bool) -> Encoding:
    """Return the family that finds the first groups: a cheap one that sees mean and spread."""
    scouts = [family for family in families if family in (normal, lognormal)] or families
    if len(scouts) > 1 or scouts[0].tunable:
        return screen(scouts, x, dequantise=dequantise)[0].encoding
    return settle(scouts[0], x, dequantise)


def _alike(families: Sequence[Family], encoding: Encoding) -> tuple[Family, ...]:
    """Return those that can compete: a level shifts real weights, and scales any others."""
    real = encoding.family.domain == "real"
    return tuple(family for family in families if (family.domain == "real") == real)


def _step(x: np.ndarray, asked: list[Family] | None, dequantise: bool | None) -> float:
    """Return the unit in which to count x: its step, where families give steps a probability."""
    if asked is not None:
        members = [member for family in asked for member in family.members or [family]]
        # The user's own functions and constants, and beta's interval, are in the data's unit.
        if any(not one.built_in or one.fixed or one.domain == "unit" for one in members):
            return 1.0
        counted = dequantise or (len(asked) > 1 if dequantise is None else False)
        if not counted and not all(family.discrete for family in asked):
            return 1.0
    elif dequantise is False:
        return 1.0
    return step_of(x) or 1.0


def _holding(
    asked: list[Family], column: Column, x: np.ndarray, where: Any, hosts: Hosts
) -> list[Family]:
    """Return the families whose support holds the data; if none does, raise the first's error."""
    if column.categories is not None and any(family.name != "categorical" for family in asked):
        raise InputError(
            f"{column.name!r} holds text such as {column.categories[0]!r}, which only the "
            "categorical family fits. Use that, or choose a column of numbers."
        )
    errors = {}
    for family in asked:
        try:
            check_weights(family, x, where)
        except InputError as error:
            errors[family] = error
    held = [family for family in asked if not hosts.any(family in errors)]
    if not held and asked[0] in errors:
        raise errors[asked[0]]
    hosts.any(False)  # The hosts that did not find the fault hear of it here.
    return held


def _with_levels(families: list[Family], column: Column, automatic: bool) -> list[Family]:
    able = [family for family in families if family.has_level]
    if not able and automatic and column.categories is None:
        return [normal]
    if not able:
        raise InputError(
            f"Strength correction cannot be combined with the {families[0].name} family, which has "
            "no level to move. Use normal, lognormal, exponential, gamma or a count family."
        )
    return able
