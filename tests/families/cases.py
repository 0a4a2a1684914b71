"""The one table that drives the tests of every family."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln, i0e
from scipy import special, stats

import jwsbm
from jwsbm import families


@jwsbm.family(statistics=lambda x: (x**2 / 2, 1), log_base=jnp.log)
def rayleigh(tau):
    half_squares, count = tau
    return gammaln(count) - count * jnp.log(half_squares)


@jwsbm.family(
    statistics=lambda x: (jnp.cos(x), jnp.sin(x)),
    log_base=lambda x: -jnp.log(2 * jnp.pi),
    natural=("real", "real"),
    support="circle",
    parameters=lambda eta: {"concentration": np.hypot(*eta)},
)
def von_mises(eta):
    concentration = jnp.sqrt(eta @ eta + 1e-12)
    return jnp.log(i0e(concentration)) + concentration


@jwsbm.family(
    statistics=lambda x: (x,),
    log_base=lambda x: -gammaln(x + 1),
    natural=("real",),
    support=families.integers(1),
)
def positive_poisson(eta):
    rate = jnp.exp(eta[0])
    return rate + jnp.log(-jnp.expm1(-rate))


class Case(NamedTuple):
    """A family, SciPy's law for it, and its natural parameters written out independently."""

    family: families.Family
    law: object
    eta: Callable  # free coordinates u ↦ (η, log of the prior's base measure in u)
    dimension: int = 1


def _normal(mean, log_precision):
    precision = np.exp(log_precision)
    cumulant = (precision * mean**2 - log_precision) / 2
    return (precision * mean, -precision / 2, -cumulant), log_precision


def _rate(u):
    return (-np.exp(u), u), u


def _logit(u):
    return (u, -np.logaddexp(0, u)), 0


def _waiting(u):
    return (special.log_expit(u), special.log_expit(-u)), special.log_expit(-u)


def _gamma(u, v):
    shape, rate = np.exp(u), np.exp(v)
    return (shape, rate, shape * v - special.gammaln(shape)), u + v


def _beta(u, v):
    return (np.exp(u), np.exp(v), -special.betaln(np.exp(u), np.exp(v))), u + v


def _categorical(u, v):
    return (u, v, -np.log(1 + np.exp(u) + np.exp(v))), 0


def _von_mises(u, v):
    u, v = 2 * u + 3, 2 * v + 3
    return (u, v, -np.log(special.i0(np.hypot(u, v)))), 0


_COUNTS = np.arange(1, 40)
FROM_ONE = stats.rv_discrete(values=(_COUNTS, stats.poisson.pmf(_COUNTS, 2) / -np.expm1(-2)))
RATINGS = stats.rv_discrete(values=([-1, 2, 5], [0.2, 0.5, 0.3]))
CASES = {
    case.family.name: case
    for case in [
        Case(families.normal, stats.norm(3, 2), _normal, 2),
        Case(families.lognormal, stats.lognorm(0.6, scale=40), _normal, 2),
        Case(families.exponential, stats.expon(scale=7), _rate),
        Case(families.gamma, stats.gamma(4, scale=3), _gamma, 2),
        Case(families.pareto, stats.pareto(4, scale=2), _rate),
        Case(families.beta, stats.beta(2, 4), _beta, 2),
        Case(families.bernoulli, stats.bernoulli(0.3), _logit),
        Case(families.binomial.given(trials=9, shift=0), stats.binom(9, 0.4), _logit),
        Case(families.poisson, stats.poisson(2.5, loc=1), lambda u: ((u, -np.exp(u)), 0)),
        Case(families.geometric, stats.geom(0.25), _waiting),
        Case(families.negative_binomial.given(r=2.5), stats.nbinom(2.5, 0.3), _waiting),
        Case(families.categorical, RATINGS, _categorical, 2),
        Case(rayleigh, stats.rayleigh(scale=2), lambda u: ((-np.exp(u), u), 0)),
        Case(von_mises, stats.vonmises(4, loc=0.3), _von_mises, 2),
        Case(positive_poisson, FROM_ONE, lambda u: ((u, -np.log(np.expm1(np.exp(u)))), 0)),
    ]
}
LEVELLED = ["normal", "lognormal", "exponential", "gamma", "rayleigh"]
EXPOSED = ["poisson", "geometric", "negative_binomial"]


@cache
def weights(name, size=40):
    return CASES[name].law.rvs(size=size, random_state=np.random.default_rng(1)).astype(float)


def rows(encoded):
    """Return T as a matrix with a row for each weight."""
    return np.stack([np.broadcast_to(t, encoded.log_base.shape) for t in encoded.statistics], 1)


def posterior(family, x, counts, dequantise=False):
    """Return the posterior of bundles that hold the first `counts` of the weights x."""
    encoding = families.settle(family, x, dequantise)
    encoded = families.encode(encoding, x)
    tau = [encoded.prior + rows(encoded)[:count].sum(0) for count in counts]
    return families.Posterior(encoding, np.array(tau))
