"""Distributions of weights: the family type, the built-in families and their posteriors."""

from jwsbm.families.base import Family, family
from jwsbm.families.catalogue import BUILT_IN
from jwsbm.families.check import check_family
from jwsbm.families.continuous import beta, exponential, gamma, lognormal, normal, pareto
from jwsbm.families.discrete import (
    bernoulli,
    binomial,
    categorical,
    geometric,
    negative_binomial,
    poisson,
)
from jwsbm.families.encoding import Encoded, Encoding, encode, settle
from jwsbm.families.free import free_scaled, free_shape
from jwsbm.families.laws import draw
from jwsbm.families.multivariate import multivariate_normal
from jwsbm.families.posterior import Posterior
from jwsbm.families.registry import check_weights, mixed, resolve
from jwsbm.families.screen import Score, candidates, screen
from jwsbm.families.support import integers, interval

__all__ = [
    "BUILT_IN",
    "Encoded",
    "Encoding",
    "Family",
    "Posterior",
    "Score",
    "bernoulli",
    "beta",
    "binomial",
    "candidates",
    "categorical",
    "check_family",
    "check_weights",
    "draw",
    "encode",
    "exponential",
    "family",
    "free_scaled",
    "free_shape",
    "gamma",
    "geometric",
    "integers",
    "interval",
    "lognormal",
    "mixed",
    "multivariate_normal",
    "negative_binomial",
    "normal",
    "pareto",
    "poisson",
    "resolve",
    "screen",
    "settle",
]
