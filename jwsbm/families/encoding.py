"""A family set up for one column of weights, and the statistics that it makes of them."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jwsbm._compiling import widest
from jwsbm.errors import InputError
from jwsbm.families.arrays import deviation, magnitude, namespace
from jwsbm.families.base import Family
from jwsbm.families.catalogue import stored
from jwsbm.families.mixture import mixture
from jwsbm.families.support import Support, neighbours, wrapped

_CHUNK = 1 << 14
_POINTS, _SHARES = (part / 2 for part in np.polynomial.legendre.leggauss(4))


class Extent(NamedTuple):
    """The least and the greatest of the weights, and their standard deviation (never 0)."""

    least: Any = 0.0
    greatest: Any = 1.0
    spread: Any = 1.0


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Encoding:
    """A family with the constants that it took from the data. Make one with `settle`."""

    constants: dict[str, Any]
    family: Family = field(metadata={"static": True})
    dequantised: bool = field(default=False, metadata={"static": True})
    extent: Extent = field(default_factory=Extent)
    members: tuple["Encoding", ...] = ()

    @property
    def support(self) -> Support:
        """The set of possible weights."""
        return self.family.support_for(self.constants)

    @property
    def price(self) -> Any:
        """What a shape that was taken from the data costs, in nats."""
        own = self.constants["price"] if self.family.free else 0.0
        return own + sum(member.price for member in self.members)

    def to_json(self) -> dict[str, Any]:
        """Return the encoding as plain numbers, text, lists and dicts."""
        return {
            "family": self.family.name,
            "built_in": self.family.built_in,
            "given": [key for key, _ in self.family.fixed],
            "constants": {key: np.asarray(value).tolist() for key, value in self.constants.items()},
            "dequantised": bool(self.dequantised),
            "extent": [float(value) for value in self.extent],
            "members": [member.to_json() for member in self.members],
        }

    @classmethod
    def from_json(cls, data: dict[str, Any], families: Iterable[Family] = ()) -> "Encoding":
        """Invert `to_json`. It imports nothing, so pass your own families in `families`."""
        families = tuple(families)
        constants = {key: np.asarray(value, float) for key, value in data["constants"].items()}
        members = tuple(cls.from_json(member, families) for member in data["members"])
        if members:
            family = mixture(tuple(member.family for member in members))
        else:
            family = stored(data["family"], data["built_in"], families)
            family = family.given(**{key: constants[key] for key in data["given"]})
            family = family.specialise(constants, family.fixed) if family.specialise else family
        extent = Extent(*(np.asarray(value, float) for value in data["extent"]))
        return cls(constants, family, bool(data["dequantised"]), extent, members)


class Encoded(NamedTuple):
    """T(x) and log h(x) of some weights, and the prior τ₀ that goes with them.

    A statistic that is the same for every weight has no dimension; the others are vectors.
    """

    statistics: tuple[Any, ...]
    log_base: Any
    prior: Any


def settle(family: Family, x: Any, dequantise: bool = False, *, where: Any = None) -> Encoding:
    """Set a family up for the weights x, which may be NumPy, JAX or traced.

    With `dequantise`, a continuous family scores the unit interval about each weight. Use the
    result's `family` from here on: that of a categorical or a mixture depends on the data.
    `where` is False for weights that only pad x, by repeating others.

    >>> from jwsbm.families import poisson
    >>> float(settle(poisson, np.array([1.0, 4.0])).constants["shift"])
    1.0
    """
    x = _floating(x)
    if not x.size:
        x = np.array([0.5 if family.domain == "unit" else 1.0])
    extent = Extent(x.min(), x.max(), deviation(x, magnitude(x.max())))
    if family.members:
        dequantise = dequantise or family.discrete
        members = tuple(settle(member, x, dequantise, where=where) for member in family.members)
        family = mixture(tuple(member.family for member in members))
        return Encoding({}, family, any(member.dequantised for member in members), extent, members)
    dequantise = bool(dequantise) and not family.discrete
    constants = family.constants_for(x, where, dequantise)
    if dequantise and family.built_in and "minimum" in constants and not family.fixed:
        constants = {"minimum": constants["minimum"] - 0.5}
    if family.specialise:
        family = family.specialise(constants, family.fixed)
    if isinstance(x, np.ndarray):
        constants = {key: np.asarray(value, float) for key, value in constants.items()}
        extent = Extent(*(np.asarray(value, float) for value in extent))
    return Encoding(constants, family, dequantise, extent)


def encode(encoding: Encoding, x: Any, level: Any = None) -> Encoded:
    """Return the statistics of the weights x. NumPy gives NumPy; JAX gives JAX, differentiably.

    `level` is each weight's own level, with 0 as neutral: a shift in pooled standard deviations
    for real weights, a turn for angles, the log of a factor for positive weights, and of an
    exposure for counts.

    >>> from jwsbm.families import exponential
    >>> x = np.array([1.0, 3.0])
    >>> encode(settle(exponential, x), x).statistics
    (array([0.5, 1.5]), array(1.))
    """
    x = _floating(x)
    statistics, log_base = describe(encoding, x, level)
    xp = namespace(log_base)
    pooled = xp.stack([t.sum() / max(t.size, 1) for t in statistics])
    return Encoded(statistics, log_base, prior_from(encoding, pooled, empty=not x.size))


def describe(encoding: Encoding, x: Any, level: Any = None) -> tuple[tuple[Any, ...], Any]:
    """Return T(x) and log h(x) for a vector of weights."""
    require_level(encoding.family, level)
    if namespace(x, level, *jax.tree.leaves(encoding)) is jnp:
        statistics, log_base = _describe(encoding, jnp.asarray(x), level)
        return statistics, log_base + jnp.zeros(len(x), x.dtype)
    level = None if level is None else np.broadcast_to(np.asarray(level, float), x.shape)
    out: list[np.ndarray] = []
    for start in range(0, max(len(x), 1), _CHUNK):
        rows = slice(start, start + _CHUNK)
        statistics, log_base = _describe_chunk(encoding, x[rows], level, rows)
        parts = [*statistics, np.broadcast_to(log_base, len(x[rows]))]
        out = out or [np.empty(len(x)) if part.ndim else part for part in parts]
        for filled, part in zip(out, parts, strict=True):
            if part.ndim:
                filled[rows] = part
    return tuple(out[:-1]), out[-1]


def log_ratio(encoding: Encoding, tau: Any, x: Any, level: Any, log_z: Callable[[Any], Any]) -> Any:
    """Return log h(x) + log Z(τ + T(x)) for each weight and its row of τ.

    Less log Z(τ), it is the log predictive density, on the host and under jit alike.
    """
    statistics, log_base = describe(encoding, x, level)
    xp = namespace(log_base)
    return log_base + log_z(tau + xp.stack([xp.broadcast_to(t, len(x)) for t in statistics], 1))


def moved(encoding: Encoding, x: Any, level: Any) -> Any:
    """Return what a weight, or a mean, at level 0 becomes at this level."""
    if encoding.family.domain == "circle":
        return wrapped(x + level)
    if encoding.family.domain == "real":
        return x + level * encoding.extent.spread
    return encoding.support.low + (x - encoding.support.low) * namespace(x, level).exp(level)


def level_derivatives(encoding: Encoding, x: np.ndarray, level: np.ndarray) -> np.ndarray:
    """Return the first two derivatives of T(x) and then of log h(x) in each weight's own level.

    The result is 2 × (s + 1) × weights.
    """
    _ = [part.family.domain for part in (encoding, *encoding.members)]  # inferred outside the trace
    chunks = []
    with widest():
        for start in range(0, len(x), _CHUNK):
            padded = (np.resize(part[start : start + _CHUNK], _CHUNK) for part in (x, level))
            chunks.append(np.asarray(_level_derivatives(encoding, *padded)))
    return np.concatenate(chunks, 2)[..., : len(x)]


def require_level(family: Family, level: Any) -> None:
    """Refuse a level for a family that has none."""
    if level is not None and not family.has_level:
        raise InputError(
            f"The {family.name} family has no offset to correct for strength. Use a family "
            "such as normal, lognormal, gamma, poisson or negative_binomial."
        )


def prior_from(encoding: Encoding, pooled: Any, empty: bool = False) -> Any:
    """Return τ₀, given the mean of T over the weights."""
    if encoding.family.built_in or namespace(pooled) is jnp:
        with np.errstate(all="ignore"):
            return _prior(encoding, pooled, empty)
    with widest():
        return np.asarray(_compiled_prior(encoding, pooled, empty))


def _floating(x: Any) -> Any:
    return np.asarray(x, float) if namespace(x) is np else x.astype(jnp.result_type(x, float))


def _describe_chunk(encoding: Encoding, x: np.ndarray, level: Any, rows: slice) -> Any:
    level = None if level is None else level[rows]
    if encoding.family.built_in:
        with np.errstate(all="ignore"):
            return _describe(encoding, x, level)
    _ = [part.family.domain for part in (encoding, *encoding.members)]  # inferred outside the trace
    padded = jax.tree.map(lambda part: np.resize(part, (_CHUNK, *part.shape[1:])), (x, level))
    with widest():
        out = jax.tree.map(np.asarray, _compiled_describe(encoding, *padded))
    return jax.tree.map(lambda part: part[: len(x)] if part.ndim else part, out)


def _describe(encoding: Encoding, x: Any, level: Any) -> tuple[tuple[Any, ...], Any]:
    xp = namespace(x)
    if encoding.members:
        parts = [_describe(member, x, level) for member in encoding.members]
        # Relative to the first member's, the log h have no unit and the first costs no edge pass.
        common = parts[0][1]
        bases = [xp.zeros((), x.dtype), *(xp.asarray(base - common) for _, base in parts[1:])]
        pairs = zip(parts, bases, strict=True)
        return tuple(t for (own, _), base in pairs for t in (*own, base)), common
    if not encoding.dequantised or encoding.family.scores_intervals:
        return _at_points(encoding, x, level)
    # Jensen: log ∫ p ≥ log width + the mean of log p, which is linear in T and log h.
    support = encoding.support
    below, above = xp.minimum(x - support.low, 0.5), xp.minimum(support.high - x, 0.5)
    points = x + ((above - below) / 2 + (above + below) * _POINTS.astype(x.dtype)[:, None])
    statistics, log_base = _at_points(encoding, points, level)

    def averaged(t: Any) -> Any:
        return (t * _SHARES.astype(x.dtype)[:, None]).sum(0) if t.ndim == 2 else t

    return tuple(map(averaged, statistics)), averaged(log_base) + xp.log(above + below)


def _at_points(encoding: Encoding, x: Any, level: Any) -> tuple[tuple[Any, ...], Any]:
    xp, family, constants = namespace(x), encoding.family, encoding.constants
    jacobian = 0.0
    if level is not None and family.exposed:
        constants = constants | {"exposure": xp.exp(level)}
    elif level is not None and family.domain == "circle":
        x = x - level
    elif level is not None and family.domain == "real":
        x = x - level * encoding.extent.spread
    elif level is not None:
        x, jacobian = x * xp.exp(-level), -level
    statistics = tuple(xp.asarray(t, x.dtype) for t in family.statistics(x, **constants))
    log_base = family.log_base(x, **constants) if family.log_base else 0.0
    return statistics, xp.asarray(log_base + jacobian, x.dtype)


def _prior(encoding: Encoding, pooled: Any, empty: Any) -> Any:
    xp, family = namespace(pooled), encoding.family
    if encoding.members:
        parts, start = [], 0
        for member in encoding.members:
            own = _prior(member, pooled[start : start + member.family.size], empty)
            share = -member.family.log_partition(own) - math.log(len(encoding.members))
            parts.append(xp.append(own, share))
            start += len(own) + 1
        return xp.concatenate(parts)
    if family.prior is not None and not callable(family.prior):
        return xp.asarray(family.prior, pooled.dtype)
    # The mean of T over equal weights is on the edge of the proper priors.
    least, greatest, spread = encoding.extent
    if encoding.support.values is None and not family.event_shape:
        pair = xp.asarray(neighbours(family.domain, encoding.support, least, spread), pooled.dtype)
        widened = xp.stack([t.mean() for t in _at_points(encoding, pair, None)[0]])
        pooled = xp.where((least == greatest) | empty, widened, pooled)
    return xp.asarray(family.prior(pooled), pooled.dtype) if family.prior else pooled


@jax.jit
def _level_derivatives(encoding: Encoding, x: Any, level: Any) -> Any:
    def described(level: Any) -> Any:
        statistics, log_base = _describe(encoding, x, level)
        return jnp.stack(jnp.broadcast_arrays(*statistics, log_base, x)[:-1])

    def slope(level: Any) -> Any:
        return jax.jvp(described, (level,), (jnp.ones_like(level),))[1]

    return jnp.stack(jax.jvp(slope, (level,), (jnp.ones_like(level),)))


_compiled_describe = jax.jit(_describe)
_compiled_prior = jax.jit(_prior)
