"""What is known in closed form about the built-in families. Inference uses none of it.

It makes draws, means and quantiles exact and quick, and gives parameters their usual names.
A family without an entry here gets the same things numerically.
"""

import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import special

from jwsbm.errors import InputError
from jwsbm.families import continuous, free_law
from jwsbm.families.base import Family
from jwsbm.families.free import Scores
from jwsbm.families.registry import resolve

Parameters = dict[str, Any]

_LOG_RANGE = 700.0  # of float64
_SMALLEST = 1e-300


class Law(NamedTuple):
    """Functions of τ, with bundles on its last axis, and of the constants as keywords."""

    sample: Callable[..., Any] | None  # rng, usual parameters ↦ weights
    parameters: Callable[..., Parameters]  # rng, τ, bundle ↦ a posterior draw for each entry
    mean: Callable[..., Any] | None = None  # τ ↦ predictive mean; if none, `parameters` takes a cap
    cdf: Callable[..., Any] | None = None  # τ, x
    quantile: Callable[..., Any] | None = None  # τ, q
    log_density: Callable[..., Any] | None = None  # τ, x; where the statistics give only a bound


def draw(family: Family | str, rng: Generator, **parameters: Any) -> np.ndarray:
    """Draw weights from a built-in family, one for each entry of the broadcast parameters.

    The parameters are: normal `mean, sd`; lognormal `log_mean, log_sd`; exponential `mean`; gamma
    `mean, shape`; pareto `shape, minimum=1`; beta `a, b`; bernoulli `p`; binomial `trials, p`;
    poisson and geometric `mean`; negative_binomial `mean, r`; categorical `p` (categories on its
    last axis) and `values`. Counts take a `shift`, their least value, which `mean` includes.

    >>> draw("poisson", np.random.default_rng(0), mean=[1.0, 1.0], shift=1)
    array([1., 1.])
    """
    family = resolve(family)
    sample = LAWS[family.name].sample if family.built_in and family.name in LAWS else None
    if sample is None:
        raise InputError(f"{family.name} has no named parameters. Draw from a fit of it instead.")
    names = list(inspect.signature(sample).parameters)[1:]
    values = {key: value for key, value in family.fixed if key in names} | parameters
    try:
        values = {key: np.asarray(value, float) for key, value in values.items()}
        if family.name != "categorical":
            values = dict(zip(values, np.broadcast_arrays(*values.values()), strict=True))
        return np.asarray(sample(rng, **values), float)
    except (TypeError, ValueError) as error:
        cause = "the parameters do not match" if isinstance(error, TypeError) else error
        raise InputError(
            f"Cannot draw from {family.name}: {cause}. Give valid values of {', '.join(names)}."
        ) from error


def pick(rng: Generator, mass: np.ndarray, row: np.ndarray) -> np.ndarray:
    """Draw a column of `mass` for each entry of `row`, in proportion to that row."""
    total = mass.cumsum(1)
    ladder = total / total[:, -1:] + np.arange(len(mass))[:, None]
    column = np.searchsorted(ladder.ravel(), row + rng.random(row.shape), "right")
    return np.minimum(column - row * mass.shape[1], mass.shape[1] - 1)


def _exp(x: Any) -> Any:
    return np.exp(np.clip(x, -_LOG_RANGE, _LOG_RANGE))


def _student(tau: Any, centre: Any, scale: Any) -> tuple[Any, Any, Any]:
    """Return the count, and the posterior's mean and harmonic mean of the variance, as an s.d."""
    total, squares, count = tau
    scatter = np.maximum(squares - total**2 / count, 1e-7 * squares)
    return count, centre + scale * total / count, scale * np.sqrt(scatter / (count + 1))


def _normal_parameters(rng: Generator, tau: Any, bundle: Any, **constants: Any) -> Parameters:
    count, mean, sd = (part[bundle] for part in _student(tau, **constants))
    sd = sd * np.sqrt((count + 1) / rng.chisquare(count + 1))
    return {"mean": rng.normal(mean, sd / np.sqrt(count)), "sd": sd}


def _normal_cdf(tau: Any, x: Any, **constants: Any) -> Any:
    count, mean, sd = _student(tau, **constants)
    return special.stdtr(count + 1, (x - mean) / (sd * np.sqrt(1 + 1 / count)))


def _normal_quantile(tau: Any, q: Any, **constants: Any) -> Any:
    count, mean, sd = _student(tau, **constants)
    t = np.where(q > 0, special.stdtrit(count + 1, q), -np.inf)
    return mean + sd * np.sqrt(1 + 1 / count) * t


def _lognormal_parameters(rng: Generator, tau: Any, bundle: Any, **constants: Any) -> Parameters:
    mean, sd = _normal_parameters(rng, tau, bundle, **constants).values()
    return {"mean": _exp(mean + sd**2 / 2), "log_mean": mean, "log_sd": sd}


def _lognormal_mean(tau: Any, **constants: Any) -> Any:
    count, mean, sd = _student(tau, **constants)
    return _exp(mean + sd**2 * (1 + 1 / count) / 2)


def _free_parameters(rng: Generator, tau: Any, bundle: Any, **constants: Any) -> Parameters:
    g, (centre, spread) = (
        Scores(**constants),
        _normal_parameters(rng, tau, bundle, centre=0, scale=1).values(),
    )
    return {"mean": free_law.mean_of_scores(centre, spread, g), "median": g.weight_at(centre)}


def _rate(rng: Generator, tau: Any, bundle: Any) -> Any:
    return rng.gamma(tau[1, bundle] + 1) / tau[0, bundle]


def _lomax_cdf(tau: Any, y: Any) -> Any:
    return -np.expm1(-(tau[1] + 1) * np.log1p(np.maximum(y, 0) / tau[0]))


def _lomax_quantile(tau: Any, q: Any) -> Any:
    return tau[0] * np.expm1(-np.log1p(-q) / (tau[1] + 1))


def _pareto_parameters(rng: Generator, tau: Any, bundle: Any, minimum: Any, cap: Any) -> Parameters:
    shape, span = _rate(rng, tau, bundle), np.log(cap / minimum)
    # The mean of min(X, cap), which is finite for every shape.
    return {"mean": minimum * (1 + span * special.exprel((1 - shape) * span)), "shape": shape}


def _grid(family: Family, tau: Any, nodes: int) -> tuple[list[np.ndarray], np.ndarray]:
    """Return η and the posterior probability at each bundle's quadrature nodes."""
    eta, log_mass = family.log_partition.grid(tau, nodes)  # type: ignore[attr-defined]
    flat = [np.broadcast_to(part, log_mass.shape).reshape(len(log_mass), -1) for part in eta]
    return flat, special.softmax(log_mass.reshape(len(log_mass), -1), 1)


def _draw_eta(family: Family, rng: Generator, tau: Any, bundle: Any) -> np.ndarray:
    out = np.empty((2, *bundle.shape))
    for start in range(0, tau.shape[1], 256):
        here = (bundle >= start) & (bundle < start + 256)
        if here.any():
            eta, mass = _grid(family, tau[:, start : start + 256], 81)
            row = bundle[here] - start
            column = pick(rng, mass, row)
            out[:, here] = [part[row, column] for part in eta]
    return out


def _gamma_parameters(rng: Generator, tau: Any, bundle: Any, scale: Any) -> Parameters:
    shape, rate = _draw_eta(continuous.gamma, rng, tau, bundle)
    return {"mean": scale * shape / rate, "shape": shape}


def _beta_parameters(rng: Generator, tau: Any, bundle: Any) -> Parameters:
    a, b = _draw_eta(continuous.beta, rng, tau, bundle)
    return {"mean": a / (a + b), "a": a, "b": b}


def _beta_mean(tau: Any) -> Any:
    (a, b), mass = _grid(continuous.beta, tau, 21)
    return (mass * a / (a + b)).sum(1)


def _binomial_parameters(
    rng: Generator, tau: Any, bundle: Any, shift: Any = 0, trials: Any = 1
) -> Parameters:
    p = rng.beta(*np.maximum([tau[0], tau[1] - tau[0]], 1e-12)[:, bundle])
    return {"mean": shift + (trials - shift) * p, "p": p}


def _binomial(rng: Generator, trials: Any, p: Any, shift: Any = 0) -> Any:
    return shift + rng.binomial(np.asarray(trials - shift).astype(np.int64), p)


def _poisson(rng: Generator, mean: Any, shift: Any = 0) -> Any:
    return shift + rng.poisson(np.minimum(mean - shift, 1e18))


def _poisson_parameters(rng: Generator, tau: Any, bundle: Any, shift: Any) -> Parameters:
    return {"mean": shift + rng.gamma(tau[0, bundle]) / tau[1, bundle]}


def _poisson_cdf(tau: Any, x: Any, shift: Any, exposure: Any = 1.0) -> Any:
    seen = np.floor(x) - shift + 1
    below = special.betainc(tau[0], np.clip(seen, 1, 1e18), tau[1] / (tau[1] + exposure))
    return np.where(seen > 0, below, 0.0)


def _negative_binomial(rng: Generator, mean: Any, r: Any, shift: Any = 0) -> Any:
    return _poisson(rng, shift + rng.gamma(r, (mean - shift) / r), shift)


def _waiting_parameters(
    rng: Generator, tau: Any, bundle: Any, shift: Any, r: Any = 1.0
) -> Parameters:
    return {"mean": shift + r * rng.gamma(tau[0, bundle]) / rng.gamma(tau[1, bundle] + 1)}


def _count_mean(tau: Any, shift: Any, r: Any = 1.0) -> Any:
    return shift + r * tau[0] / tau[1]


def _shares(tau: Any) -> np.ndarray:
    return np.maximum(np.vstack([tau[:-1], tau[-1] - tau[:-1].sum(0)]).T, 1e-12)


def _categorical(rng: Generator, p: Any, values: Any = None) -> Any:
    if not p.ndim or (p < 0).any() or not np.allclose(p.sum(-1), 1):
        raise ValueError("p must hold probabilities that sum to 1 along its last axis")
    if values is not None and values.shape != p.shape[-1:]:
        raise ValueError("p and values differ in length")
    index = (rng.random((*p.shape[:-1], 1)) >= p.cumsum(-1)[..., :-1]).sum(-1)
    return index if values is None else values[index]


def _categorical_parameters(rng: Generator, tau: Any, bundle: Any, values: Any) -> Parameters:
    alpha = _shares(tau)[bundle]
    # Gamma(α) = Gamma(α + 1) U^(1/α), taken in logs because a small α underflows.
    p = special.softmax(np.log(rng.gamma(alpha + 1)) + np.log(rng.random(alpha.shape)) / alpha, -1)
    return {"mean": p @ values} | {f"p({value:g})": p[..., i] for i, value in enumerate(values)}


def categorical_draw(rng: Generator, tau: Any, bundle: Any, values: Any) -> Any:
    """Draw from the predictive directly, without a vector of probabilities for each draw."""
    return values[pick(rng, _shares(tau), bundle)]


LAWS = {
    "normal": Law(
        lambda rng, mean, sd: rng.normal(mean, sd),
        _normal_parameters,
        lambda tau, **constants: _student(tau, **constants)[1],
        _normal_cdf,
        _normal_quantile,
    ),
    "lognormal": Law(
        lambda rng, log_mean, log_sd: _exp(rng.normal(log_mean, log_sd)),
        _lognormal_parameters,
        _lognormal_mean,
        lambda tau, x, **constants: _normal_cdf(tau, np.log(np.maximum(x, 0)), **constants),
        lambda tau, q, **constants: np.exp(_normal_quantile(tau, q, **constants)),
    ),
    "exponential": Law(
        lambda rng, mean: rng.exponential(mean),
        lambda rng, tau, bundle, scale: {"mean": scale / _rate(rng, tau, bundle)},
        lambda tau, scale: scale * tau[0] / tau[1],
        lambda tau, x, scale: _lomax_cdf(tau, x / scale),
        lambda tau, q, scale: scale * _lomax_quantile(tau, q),
    ),
    "gamma": Law(
        lambda rng, mean, shape: np.maximum(rng.gamma(shape, mean / shape), _SMALLEST),
        _gamma_parameters,
        lambda tau, scale: -scale * tau[1] / tau[2],
    ),
    "pareto": Law(
        lambda rng, shape, minimum=1.0: _exp(rng.exponential(1 / shape)) * minimum,
        _pareto_parameters,
        None,
        lambda tau, x, minimum: _lomax_cdf(tau, np.log(np.maximum(x / minimum, 1))),
        lambda tau, q, minimum: minimum * np.exp(_lomax_quantile(tau, q)),
    ),
    "beta": Law(
        lambda rng, a, b: np.clip(rng.beta(a, b), _SMALLEST, np.nextafter(1, 0)),
        _beta_parameters,
        _beta_mean,
    ),
    **dict.fromkeys(
        ("free_shape", "free_scaled"),
        Law(
            None,
            _free_parameters,
            free_law.mean,
            free_law.cdf,
            free_law.quantile,
            free_law.log_density,
        ),
    ),
    "bernoulli": Law(
        lambda rng, p: _binomial(rng, 1, p), _binomial_parameters, lambda tau: tau[0] / tau[1]
    ),
    "binomial": Law(
        _binomial,
        _binomial_parameters,
        lambda tau, shift, trials: _count_mean(tau, shift, trials - shift),
    ),
    "poisson": Law(
        _poisson,
        _poisson_parameters,
        _count_mean,
        _poisson_cdf,
    ),
    "geometric": Law(
        lambda rng, mean, shift=0: _negative_binomial(rng, mean, 1.0, shift),
        _waiting_parameters,
        _count_mean,
    ),
    "negative_binomial": Law(_negative_binomial, _waiting_parameters, _count_mean),
    "categorical": Law(
        _categorical, _categorical_parameters, lambda tau, values: _shares(tau) @ values / tau[-1]
    ),
}
