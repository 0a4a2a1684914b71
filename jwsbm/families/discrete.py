"""Families of counts and labels.

An edge's count is usually at least 1, so each count family models x − shift, with a shift of 1
unless the data hold a 0.
"""

from dataclasses import replace
from functools import cache
from typing import Any

import jax
import numpy as np

from jwsbm.errors import InputError
from jwsbm.families.arrays import at_least, gammaln, log, log_beta, namespace
from jwsbm.families.base import Family
from jwsbm.families.support import Support

MOST_CATEGORIES = 100
_TINY = 1e-12


def _shift(x: Any) -> dict[str, Any]:
    return {"shift": (x.min() >= 1).astype(x.dtype)}


def _from_shift(shift: Any, **_: Any) -> Support:
    return Support(shift, np.inf, discrete=True)


def _beta_on_probability(tau: Any) -> Any:
    successes, trials = tau
    return log_beta(at_least(successes, _TINY), at_least(trials - successes, _TINY * (trials + 1)))


bernoulli = Family(
    "bernoulli",
    _beta_on_probability,
    statistics=lambda x: (x, 1),
    support="binary",
    built_in=True,
)


def _shift_and_trials(x: Any) -> dict[str, Any]:
    shift = _shift(x)["shift"] * (x.max() > 1)
    return {"shift": shift, "trials": namespace(x).maximum(x.max(), 1)}


binomial = Family(
    "binomial",
    _beta_on_probability,
    # `trials` is the largest possible weight, so a shift takes up one of them.
    statistics=lambda x, shift, trials: (x - shift, trials - shift),
    log_base=lambda x, shift, trials: (
        gammaln(trials - shift + 1) - gammaln(x - shift + 1) - gammaln(trials - x + 1)
    ),
    support="count",
    constants=_shift_and_trials,
    built_in=True,
    bounds=lambda shift, trials: Support(shift, trials, discrete=True),
)


def _gamma_on_mean(tau: Any) -> Any:
    total, exposure = tau
    total = at_least(total, _TINY)
    return gammaln(total) - total * log(exposure)


poisson = Family(
    "poisson",
    _gamma_on_mean,
    statistics=lambda x, shift, exposure=1.0: (x - shift, exposure),
    log_base=lambda x, shift, exposure=1.0: (x - shift) * log(exposure) - gammaln(x - shift + 1),
    support="count",
    constants=_shift,
    built_in=True,
    bounds=_from_shift,
    exposed=True,
)


def _beta_on_failure(tau: Any) -> Any:
    failures, successes = tau
    return log_beta(at_least(failures, _TINY), successes + 1)


def _waiting(x: Any, shift: Any, r: Any = 1.0, exposure: Any = 1.0) -> tuple[Any, Any]:
    # An exposure multiplies r: the mean follows it, and the prior stays conjugate.
    return x - shift, r * exposure


def _orderings(x: Any, shift: Any, r: Any = 1.0, exposure: Any = 1.0) -> Any:
    return -log_beta(x - shift + 1, r * exposure) - log(x - shift + r * exposure)


def _shift_and_r(x: Any, where: Any = True) -> dict[str, Any]:
    xp, shift = namespace(x), _shift(x)["shift"]
    where = xp.broadcast_to(where, x.shape)
    mean = xp.maximum(x.mean(where=where) - shift, 1e-6)
    excess = xp.maximum(x.var(where=where) - mean, mean**2 / 100)  # variance = mean + mean² / r
    return {"shift": shift, "r": xp.maximum(mean**2 / excess, 0.05)}


geometric = Family(
    "geometric",
    _beta_on_failure,
    statistics=_waiting,
    log_base=_orderings,
    support="count",
    constants=_shift,
    built_in=True,
    bounds=_from_shift,
    exposed=True,
)

negative_binomial = replace(geometric, name="negative_binomial", constants=_shift_and_r)


def _dirichlet(tau: Any) -> Any:
    # The last value's count is what the others leave, which saves a pass over the edges.
    rest = at_least(tau[-1] - tau[:-1].sum(0), _TINY * tau[-1])
    logs = gammaln(namespace(tau).concatenate([at_least(tau[:-1], _TINY), rest[None], tau[-1:]]))
    return logs[:-1].sum(0) - logs[-1]


def _indicators(x: Any, values: Any) -> tuple[Any, ...]:
    return *((x == values[i]).astype(x.dtype) for i in range(len(values) - 1)), 1


def _every_value_possible(pooled: Any) -> Any:
    xp = namespace(pooled)
    shares = xp.append(pooled[:-1], pooled[-1] - pooled[:-1].sum())
    shares = xp.where(shares > 100 * np.finfo(pooled.dtype).eps, shares, 0.01)
    return xp.append(shares[:-1], shares.sum())


def _distinct(x: Any) -> dict[str, Any]:
    if isinstance(x, jax.core.Tracer):
        raise InputError(
            "The categories of traced weights are not known. Use categorical.given(values=...)."
        )
    return {"values": np.unique(np.asarray(x))}


@cache
def _categorical(size: int, fixed: tuple[tuple[str, Any], ...]) -> Family:
    """Return a family for each size, so that its log Z has one signature."""
    if size > MOST_CATEGORIES:
        raise InputError(
            f"The weights take {size:,} distinct values, and categorical allows "
            f"{MOST_CATEGORIES}. Merge rare values, or use --weights auto for numbers."
        )
    sized = replace(categorical, cost=max(size / 3, 1.0), fixed=fixed)
    vars(sized)["size"] = size
    return sized


categorical = Family(
    "categorical",
    _dirichlet,
    statistics=_indicators,
    support="count",
    prior=_every_value_possible,
    constants=_distinct,
    built_in=True,
    bounds=lambda values: Support(values[0], values[-1], discrete=True, values=values),
    specialise=lambda constants, fixed: _categorical(len(constants["values"]), fixed),
)
