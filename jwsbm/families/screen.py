"""Choose between families by their evidence under a hard partition.

For the built-in families this is all NumPy, so it compiles nothing.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jwsbm.errors import InputError
from jwsbm.families.arrays import namespace
from jwsbm.families.base import Family
from jwsbm.families.catalogue import BUILT_IN
from jwsbm.families.encoding import Encoding, describe, prior_from, settle
from jwsbm.families.evaluate import log_partitions
from jwsbm.families.free import free_scaled
from jwsbm.families.support import whole

_MOST_ROWS = 100_000
_MOST_BUNDLES = 200  # under learned priors smaller ones are pooled, as the prior nearly pools them
_WORTHS = (5.0, np.inf)  # observations: a prior that bundles lean on, and one that ties them
_MOST_VALUES = 24  # for numbers to be tried as categories
_FEWEST_FOR_A_SHAPE = 50  # weights; the knots of fewer cost more than any shape gains
_LARGEST_COUNT = 1e9  # beyond it, log x! has too few digits left to compare


class Score(NamedTuple):
    """A family with its constants, and log P(weights | partition) under it."""

    encoding: Encoding
    log_evidence: float


class _Rows(NamedTuple):
    """Weights that each stand some `times`, and the ratio of all weights to those counted.

    `kind` is each bundle's where priors are learned: 1 within a group, and 0 between two.
    """

    x: np.ndarray
    bundle: np.ndarray
    level: np.ndarray | None
    times: np.ndarray
    scale: float
    kind: np.ndarray | None = None


def candidates(x: np.ndarray, labelled: bool = False) -> list[Family]:
    """Return the built-in families worth comparing on the weights x, or on codes of text labels.

    >>> [family.name for family in candidates(np.array([0.0, 0.3, 2.5]))]
    ['normal', 'exponential']
    """
    x = np.asarray(x, float)
    if labelled or not len(x):
        return [BUILT_IN["categorical" if labelled else "normal"]]
    least, greatest, integers = x.min(), x.max(), whole(x)
    if integers and (least, greatest) == (0, 1):
        return [BUILT_IN["bernoulli"]]
    few = len(np.unique(x[:1000])) <= _MOST_VALUES
    distinct = len(np.unique(x)) if few else math.inf
    graded = distinct <= min(_MOST_VALUES, len(x) / 10)
    # Repeated fractions have neither a density nor a unit interval to score.
    if distinct == 1 or (graded and not integers):
        return [BUILT_IN["categorical"]]
    counts = integers and least >= 0 and greatest <= _LARGEST_COUNT
    # Over a narrow range far from 0, these two cannot be told from normal.
    skewed = least > 0 and greatest > 1.001 * least
    suitable = {
        "normal": True,
        "lognormal": skewed,
        "exponential": least >= 0,
        "gamma": skewed,
        "pareto": least > 0,
        "beta": least > 0 and 0.01 < greatest < 1,
        "binomial": counts and greatest <= 1000,
        "poisson": counts,
        "geometric": counts,
        "negative_binomial": counts,
        "categorical": graded,
        "free_shape": distinct > 2 and len(x) >= _FEWEST_FOR_A_SHAPE,
    }
    return [BUILT_IN[name] for name, fits in suitable.items() if fits]


def screen(
    families: Iterable[Family],
    x: np.ndarray,
    bundle: Any = 0,
    level: np.ndarray | None = None,
    dequantise: bool | None = None,
    within: np.ndarray | None = None,
    pool: np.ndarray | None = None,
) -> list[Score]:
    """Score each family on the weights x, given each weight's bundle. The best comes first.

    Continuous families are dequantised when x is all integers, unless `dequantise` says
    otherwise. A count family's shift, r and trials are chosen here, and its evidence pays for
    the choice. With a `level`, families that have none are left out. Above 100,000 distinct
    rows, the evidence is that of a sample, scaled up. Given which weights lie `within` a group,
    each of the two kinds of bundle may be drawn towards its own mean, as under learned priors.
    Where x is a sample, the families take their constants from the `pool`.

    >>> x = np.random.default_rng(0).poisson(3.0, 500) + 1.0
    >>> screen(candidates(x), x)[0].encoding.family
    <Family poisson>
    """
    x, families = np.asarray(x, float), list(families)
    if level is not None:
        families = [family for family in families if family.has_level] or families
    if not len(x):
        return [Score(settle(family, x), 0.0) for family in families]
    integers = whole(pool := x if pool is None else pool)
    dequantise = integers if dequantise is None else dequantise
    if not dequantise and len({family.discrete for family in families}) > 1:
        raise InputError(
            "A probability and a density compare only on whole-number weights. Compare "
            f"{', '.join(family.name for family in families if not family.discrete)} separately."
        )
    bundle = np.broadcast_to(np.asarray(bundle, np.int64), x.shape)
    if within is not None:
        sizes = np.bincount(bundle)
        least = np.sort(sizes)[-_MOST_BUNDLES:][0] if len(sizes) > _MOST_BUNDLES else 0
        bundle = 2 * np.where(sizes[bundle] > least, bundle + 1, 0) + within
    rows = _condensed(x, bundle, level, integers)
    numbers, owner = np.unique(rows.bundle, False, True)
    rows = rows._replace(bundle=owner, kind=None if within is None else numbers % 2)
    left = x * np.exp(-level) if level is not None and free_scaled in families else pool
    scores = [
        _tuned(settle(family, left if family is free_scaled else pool, dequantise), rows)
        for family in families
    ]
    return sorted(scores, key=lambda score: -score.log_evidence)


def price_of_prior(information: Any, size: int) -> Any:
    """Return what a learned τ₀ of this size costs, where the bundles tell its mean so well.

    It is Schwarz's price for each parameter of the family, and a nat for each entry, which has at
    least a few values to choose from. `information` is in observations' worth.
    """
    return (size - 1) / 2 * namespace(information).log1p(information) + size


def _condensed(x: np.ndarray, bundle: np.ndarray, level: Any, integers: bool) -> _Rows:
    least, width = x.min(), x.max() - x.min() + 1
    if integers and level is None and width * (bundle.max() + 1) < 2.0**62:
        keys, count = np.unique(bundle * int(width) + (x - least).astype(int), return_counts=True)
        if len(keys) <= _MOST_ROWS:
            owner, value = np.divmod(keys, int(width))
            return _Rows(value + least, owner, None, count, 1.0)
    kept = np.arange(min(len(x), _MOST_ROWS))
    if len(x) > _MOST_ROWS:
        kept = np.sort(np.random.default_rng(0).choice(len(x), _MOST_ROWS, replace=False))
    level = None if level is None else np.broadcast_to(level, x.shape)[kept]
    return _Rows(x[kept], bundle[kept], level, np.ones(len(kept)), len(x) / len(kept))


def _evidence(encoding: Encoding, rows: _Rows) -> float:
    statistics, log_base = describe(encoding, rows.x, rows.level)
    sums = np.stack([np.bincount(rows.bundle, t * rows.times) for t in statistics], 1)
    prior = prior_from(encoding, sums.sum(0) / rows.times.sum())
    counts, total = np.bincount(rows.bundle, rows.times), (log_base * rows.times).sum()

    def under(tau: np.ndarray, sums: np.ndarray) -> float:
        log_z = log_partitions(encoding.family, np.vstack([tau, tau + sums]))
        return float((log_z[1:] - log_z[0]).sum())

    if rows.kind is None:
        total += under(prior, sums)
    for own in () if rows.kind is None else (rows.kind == kind for kind in np.unique(rows.kind)):
        options, pooled = [under(prior, sums[own])], sums[own].sum(0)
        for worth in _WORTHS if own.sum() > 1 else ():
            worth = min(worth, counts[own].sum())
            information = (counts[own] * worth / (counts[own] + worth)).sum()
            tau = prior + pooled * worth / counts[own].sum()
            options.append(under(tau, sums[own]) - float(price_of_prior(information, len(prior))))
        total += np.nanmax([-np.inf, *options])
    return float(total) if np.isfinite(total) else -math.inf


def _tuned(encoding: Encoding, rows: _Rows) -> Score:
    if encoding.members:
        tuned = [_choose(member, rows) for member in encoding.members]
        encoding = replace(encoding, members=tuple(member for member, _ in tuned))
        price = sum(price for _, price in tuned)
    else:
        encoding, price = _choose(encoding, rows)
    return Score(encoding, rows.scale * (_evidence(encoding, rows) - price) - float(encoding.price))


def _choose(encoding: Encoding, rows: _Rows) -> tuple[Encoding, float]:
    """Return the encoding with its best constants, and the price of choosing them in nats."""
    tuned, greatest = encoding.family.tuned, encoding.extent.greatest

    def having(start: Encoding, **constants: float) -> Encoding:
        arrays = {key: np.asarray(value, float) for key, value in constants.items()}
        return replace(start, constants=start.constants | arrays)

    def best_along(start: Encoding) -> Encoding:
        def at(t: float) -> Encoding:
            if "r" in tuned:
                return having(start, r=math.exp(t))
            return having(start, trials=max(greatest, 1) + round(math.expm1(t)))

        span = (-5.0, 7.0) if "r" in tuned else (0.0, math.log(20 * greatest + 20))
        return at(_maximise(lambda t: _evidence(at(t), rows), *span))

    options = [encoding]
    if "shift" in tuned and encoding.constants["shift"] == 1:
        options.append(having(encoding, shift=0))
    price = math.log(len(options))
    if tuned - {"shift"}:
        options = [best_along(option) for option in options]
        # Schwarz's price of one parameter, and never less than a choice among 20 values.
        price += max(math.log(rows.times.sum()) / 2, 3.0)
    if len(options) > 1:
        options.sort(key=lambda option: -_evidence(option, rows))
    return options[0], price


def _maximise(function: Callable[[float], float], low: float, high: float) -> float:
    from scipy.optimize import minimize_scalar  # slow to import, and only counts need it

    options = {"xatol": 0.01}
    found = minimize_scalar(lambda t: -function(t), bounds=(low, high), options=options)
    return low if function(low) >= -found.fun else float(found.x)
