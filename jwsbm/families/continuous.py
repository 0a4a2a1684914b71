"""Families of real weights. Each rescales the weights, so no result depends on their unit."""

import math
from typing import Any

import numpy as np

from jwsbm.families.arrays import at_least, detached, deviation, gammaln, log, magnitude, namespace
from jwsbm.families.base import Family
from jwsbm.families.numerical import Normaliser
from jwsbm.families.support import Support

_ROOT_TWO_PI = math.sqrt(2 * math.pi)


def _moments(x: Any, centre: Any, scale: Any) -> tuple[Any, ...]:
    z = (x - centre) / scale
    return z, z**2, 1


def _normal_inverse_gamma(tau: Any) -> Any:
    total, squares, count = tau
    shape = (count + 1) / 2
    scatter = at_least(squares - total**2 / count, 1e-7 * squares + 1e-30)
    return gammaln(shape) - shape * log(scatter / 2) - log(count) / 2


normal = Family(
    "normal",
    _normal_inverse_gamma,
    statistics=_moments,
    log_base=lambda x, centre, scale: -log(scale * _ROOT_TWO_PI),
    support="real",
    constants=lambda x: {"centre": x.mean(), "scale": deviation(x, magnitude(x.max()))},
    built_in=True,
)


def _log_centre_and_scale(x: Any) -> dict[str, Any]:
    logs = log(x)
    return {"centre": logs.mean(), "scale": deviation(logs, 1.0)}


lognormal = Family(
    "lognormal",
    _normal_inverse_gamma,
    statistics=lambda x, centre, scale: _moments(log(x), centre, scale),
    log_base=lambda x, centre, scale: -log(x) - log(scale * _ROOT_TWO_PI),
    support="positive",
    constants=_log_centre_and_scale,
    built_in=True,
)


def _gamma_on_rate(tau: Any) -> Any:
    total, count = tau
    return gammaln(count + 1) - (count + 1) * log(at_least(total, 1e-30))


def _mean_as_scale(x: Any) -> dict[str, Any]:
    return {"scale": magnitude(x.mean())}


exponential = Family(
    "exponential",
    _gamma_on_rate,
    statistics=lambda x, scale: (x / scale, 1),
    log_base=lambda x, scale: -log(scale),
    support="nonnegative",
    constants=_mean_as_scale,
    built_in=True,
)

pareto = Family(
    "pareto",
    _gamma_on_rate,
    statistics=lambda x, minimum: (log(x / minimum), 1),
    log_base=lambda x, minimum: -log(x),
    support="positive",
    constants=lambda x: {"minimum": x.min()},
    built_in=True,
    bounds=lambda minimum: Support(minimum, np.inf),
)


def _resolution(tau: Any) -> float:
    """Return the least relative spread that sums of single-precision statistics can show."""
    return max(1e-6, 1e3 * float(np.finfo(tau.dtype).eps))


def _gamma_cumulant(shape: Any, rate: Any) -> Any:
    return gammaln(shape) - shape * log(rate)


def _polygammas(x: Any) -> tuple[Any, Any]:
    """Return ψ(x) and ψ′(x) to five digits, which is enough to place a mode and far quicker."""
    a, b, c, u = 1 / x, 1 / (x + 1), 1 / (x + 2), 1 / (x + 3)
    first = log(x + 3) - u * (1 / 2 + u * (1 / 12 - u * u / 120)) - a - b - c
    return first, u * (1 + u * (1 / 2 + u * (1 / 6 - u * u / 30))) + a * a + b * b + c * c


def _gamma_moments(shape: Any, rate: Any) -> tuple[Any, Any]:
    first, second = _polygammas(shape)
    return (first - log(rate), -shape / rate), ((second, -1 / rate), (-1 / rate, shape / rate**2))


def _gamma_repair(tau: Any) -> Any:
    logs, minus_total, count = tau
    # Jensen: the mean of the logs is below the log of the mean.
    most = count * (log(-minus_total / count) - _resolution(tau))
    return namespace(tau).stack([-at_least(-logs, -most), minus_total, count])


def _gamma_start(tau: Any) -> tuple[Any, Any]:
    logs, minus_total, count = tau
    gap = at_least(log(-minus_total / count) - logs / count, _resolution(tau))
    shape = (3 - gap + ((gap - 3) ** 2 + 24 * gap) ** 0.5) / (12 * gap) * (1 + 2 / count)
    return shape, (count * shape + 2) / -minus_total


gamma = Family(
    "gamma",
    Normaliser(
        _gamma_cumulant,
        ("positive", "positive"),
        _gamma_start,
        _gamma_repair,
        _gamma_moments,
    ),
    statistics=lambda x, scale: (log(x / scale), -x / scale, 1),
    log_base=lambda x, scale: -log(x),
    support="positive",
    constants=_mean_as_scale,
    cost=60.0,
    built_in=True,
)


def _beta_cumulant(a: Any, b: Any) -> Any:
    return gammaln(a) + gammaln(b) - gammaln(a + b)


def _beta_moments(a: Any, b: Any) -> tuple[Any, Any]:
    (of_a, by_a), (of_b, by_b), (of_sum, by_sum) = map(_polygammas, (a, b, a + b))
    return (of_a - of_sum, of_b - of_sum), ((by_a - by_sum, -by_sum), (-by_sum, by_b - by_sum))


def _beta_slack(tau: Any) -> tuple[Any, Any]:
    """Return how far the geometric means of x and 1 − x fall short of 1, and their entropy."""
    xp, logs = namespace(tau), tau[:2] / tau[2]
    return -xp.expm1(logs.max(0)) - xp.exp(logs.min(0)), -(logs * xp.exp(logs)).sum(0)


def _beta_repair(tau: Any) -> Any:
    xp = namespace(tau)
    slack, entropy = _beta_slack(detached(tau))
    stretch = xp.maximum(_resolution(tau) - slack / xp.maximum(entropy, 1e-30), 0)
    return xp.concatenate([tau[:2] + stretch * detached(tau[:2]), tau[2:]])


def _beta_start(tau: Any) -> tuple[Any, Any]:
    xp, logs = namespace(tau), tau[:2] / tau[2]
    slack = xp.maximum(_beta_slack(tau)[0], 1e-30)
    a, b = (1 / (2 - logs / 2) + xp.exp(logs) / (2 * slack)) * (1 + 2 / tau[2])
    return a, b


beta = Family(
    "beta",
    Normaliser(
        _beta_cumulant,
        ("positive", "positive"),
        _beta_start,
        _beta_repair,
        _beta_moments,
    ),
    statistics=lambda x: (log(x), namespace(x).log1p(-x), 1),
    log_base=lambda x: -log(x) - namespace(x).log1p(-x),
    support="unit",
    cost=120.0,
    built_in=True,
)
