"""A family set up for one column of weights, and the statistics that it makes of them."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jwsbm.families.base import Family
from jwsbm.padding import padded_size


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Encoding:
    """A family with the constants that it took from the data."""

    constants: dict[str, Any]
    family: Family = field(metadata={"static": True})
    dequantised: bool = field(default=False, metadata={"static": True})


class Encoded(NamedTuple):
    """T(x) and log h(x) of some weights, and the prior τ₀ that goes with them.

    A statistic that is the same for every weight has no dimension; the others are vectors.
    """

    statistics: tuple[Any, ...]
    log_base: Any
    prior: Any


def settle(family: Family, x: Any, dequantise: bool = False) -> Encoding:
    """Set a family up for the weights x, which may be NumPy, JAX or traced."""
    return Encoding(family.constants(x) if family.constants else {}, family, dequantise)


def encode(encoding: Encoding, x: Any, level: Any = None) -> Encoded:
    """Return the statistics of x. NumPy in gives NumPy out, through one compiled function."""
    if not isinstance(x, np.ndarray):
        return _encode(encoding, x, jnp.ones_like(x))
    m, size = len(x), padded_size(len(x))
    out = _encode(encoding, np.pad(x, (0, size - m), "edge"), np.arange(size) < m)
    statistics, log_base, prior = jax.tree.map(np.asarray, out)
    return Encoded(tuple(t[:m] if t.ndim else t for t in statistics), log_base[:m], prior)


@jax.jit
def _encode(encoding: Encoding, x: jax.Array, counted: jax.Array) -> Encoded:
    family, constants = encoding.family, encoding.constants
    statistics = tuple(jnp.asarray(t, x.dtype) for t in family.statistics(x, **constants))
    log_base = family.log_base(x, **constants) if family.log_base else 0.0
    pooled = jnp.stack([jnp.sum(t * counted) / counted.sum() for t in statistics])
    prior = pooled if family.prior is None else jnp.asarray(family.prior, x.dtype)
    return Encoded(statistics, log_base + jnp.zeros_like(x), prior)
