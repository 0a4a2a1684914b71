"""Families of real weights."""

from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln

from jwsbm.families.base import Family, family


def _centre_and_scale(x: Any) -> dict[str, Any]:
    xp = x.__array_namespace__()
    return {"centre": x.mean(), "scale": xp.where(x.max() > x.min(), x.std(), 1.0)}


def _moments(x: Array, centre: Array, scale: Array) -> tuple[Any, ...]:
    z = (x - centre) / scale
    return z, z**2, 1


@family(
    statistics=_moments,
    log_base=lambda x, centre, scale: -jnp.log(scale * (2 * jnp.pi) ** 0.5),
    support="real",
    prior=(0.0, 1.0, 1.0),
    constants=_centre_and_scale,
)
def normal(tau: Array) -> Array:
    total, squares, count = tau
    shape = (count + 1) / 2
    return gammaln(shape) - shape * jnp.log((squares - total**2 / count) / 2) - jnp.log(count) / 2


lognormal = Family(
    "lognormal",
    normal.log_partition,
    lambda x, centre, scale: _moments(jnp.log(x), centre, scale),
    lambda x, centre, scale: -jnp.log(x * scale * (2 * jnp.pi) ** 0.5),
    "positive",
    normal.prior,
    lambda x: _centre_and_scale(x.__array_namespace__().log(x)),
)
