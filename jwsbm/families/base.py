"""The family type. A family is the log-partition function of its conjugate prior."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial, wraps
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jwsbm.errors import InputError
from jwsbm.families.numerical import Normaliser
from jwsbm.families.support import SUPPORTS, Support, infer_support

LogPartition = Callable[[Float[Array, " s"]], Float[Array, ""]]

ANY_LENGTH = -1  # in an `event_shape`
_SAMPLE = np.array([0.25, 0.5, 0.75])
_TUNED = {"shift", "r", "trials"}
_RULES: dict[str, tuple[str, Callable[[float], bool]]] = {
    "trials": ("a whole number of at least 1", lambda v: v >= 1 and v.is_integer()),
    "shift": ("a whole number", float.is_integer),
    **dict.fromkeys(("r", "minimum", "scale"), ("positive", lambda v: v > 0)),
}


@dataclass(frozen=True, eq=False, repr=False)
class Family:
    """An exponential family of weights. Make one with `family`.

    Families are equal only if identical, so one can be a static argument of `jax.jit`.
    """

    name: str
    log_partition: LogPartition
    statistics: Callable[..., Sequence[Any]]
    log_base: Callable[..., Any] | None = None
    support: str | Support | None = None
    prior: Any = None
    constants: Callable[[Any], dict[str, Any]] | None = None
    cost: float = 1.0  # of log Z and its gradient, relative to the normal family's
    built_in: bool = False  # then its functions also take NumPy, with bundles on later axes
    bounds: Callable[..., Support] | None = None  # where the constants narrow the support
    exposed: bool = False  # `statistics` and `log_base` take an `exposure`
    specialise: Callable[..., "Family"] | None = None  # for constants that set the size of τ
    fixed: tuple[tuple[str, Any], ...] = ()
    members: tuple["Family", ...] = ()
    free: bool = False  # its shape is taken from the data, at the price `constants["price"]`
    event_shape: tuple[int, ...] = ()  # of one weight; its functions get them on a first axis
    parameters: Callable[[Any], dict[str, Any]] | None = None  # η ↦ parameters by name

    def __call__(self, tau: Float[Array, " s"]) -> Float[Array, ""]:
        return self.log_partition(tau)

    def __repr__(self) -> str:
        return f"<Family {self.name}{''.join(f' {key}={value}' for key, value in self.fixed)}>"

    def given(self, **constants: Any) -> "Family":
        """Return this family with some constants fixed, not taken from the data.

        >>> from jwsbm.families import binomial
        >>> binomial.given(trials=10)
        <Family binomial trials=10.0>
        """
        checked = {key: self._checked(key, value) for key, value in constants.items()}
        fixed = tuple(sorted((dict(self.fixed) | checked).items()))
        return self if fixed == self.fixed else _with_fixed(self, fixed)

    @property
    def scores_intervals(self) -> bool:
        """Whether it gives each weight an interval of scores, and so dequantises by itself."""
        return self.free and self.exposed

    def constants_for(self, x: Any, where: Any = None, whole: bool = False) -> dict[str, Any]:
        """Return the constants for the weights x: the given ones, and the rest from x.

        `where` marks the weights that are not padding, for a function that has such an argument.
        `whole` weights each stand for a unit interval.
        """
        fixed = {key: np.asarray(value) for key, value in self.fixed}
        if fixed and fixed.keys() == set(self.constant_names):
            return fixed
        if self.constants is None:
            return fixed
        masked = where is not None and "where" in inspect.signature(self.constants).parameters
        options = {"where": where} if masked else {}
        options |= {"width": 1.0} if whole and self.scores_intervals else {}
        return self.constants(x, **options) | fixed

    def support_for(self, constants: dict[str, Any]) -> Support:
        """Return the set of possible weights at these constants."""
        return self.bounds(**constants) if self.bounds else self.widest

    @cached_property
    def constant_names(self) -> tuple[str, ...]:
        """The names that `given` takes."""
        return tuple(self.constants(self._sample)) if self.constants else ()

    @cached_property
    def _support(self) -> str | Support:
        return self.support or infer_support(self)

    @property
    def domain(self) -> str:
        """The name of the kind of support, as stated or else as inferred."""
        if isinstance(self._support, str):
            return self._support
        return "count" if self._support.discrete else "interval"

    @property
    def widest(self) -> Support:
        """The set of possible weights, whatever the constants."""
        return SUPPORTS[self._support] if isinstance(self._support, str) else self._support

    @property
    def _sample(self) -> np.ndarray:
        length = [2 if size == ANY_LENGTH else size for size in self.event_shape]
        return np.multiply.outer(_SAMPLE, np.ones(length))

    @cached_property
    def size(self) -> int:
        """The number of statistics, which is the length of τ."""
        if self.members:
            return sum(member.size + 1 for member in self.members)

        def statistics(x: Any) -> Any:
            return self.statistics(x, **self.constants_for(x))

        x = self._sample
        with np.errstate(all="ignore"):
            found = statistics(x) if self.built_in else jax.eval_shape(statistics, x)
        if not isinstance(found, tuple | list):
            raise InputError(f"The statistics of {self.name} must be a tuple, such as (x, 1).")
        return len(found)

    @property
    def discrete(self) -> bool:
        """Whether the family gives probabilities, not densities."""
        if self.members:
            return any(member.discrete for member in self.members)
        return self.widest.discrete

    @property
    def has_level(self) -> bool:
        """Whether a weight can have its own level, as strength correction needs."""
        if self.members:
            return all(member.has_level for member in self.members)
        movable = self.domain in ("real", "positive", "nonnegative", "circle")
        movable &= self.bounds is None and not self.event_shape
        return self.exposed or self.free or movable

    @property
    def tuned(self) -> frozenset[str]:
        """The constants that `screen` chooses by evidence."""
        names = _TUNED.intersection(self.constant_names) if self.built_in else set()
        return frozenset(names - dict(self.fixed).keys())

    @property
    def tunable(self) -> bool:
        """Whether `screen` can improve the constants once the groups are known."""
        return bool(self.tuned) or any(member.tunable for member in self.members)

    def _checked(self, key: str, value: Any) -> Any:
        if key not in self.constant_names:
            cure = f"Use {' or '.join(self.constant_names)}." if self.constants else "It has none."
            raise InputError(f"The {self.name} family has no constant {key!r}. {cure}")
        try:
            numbers = np.asarray(value, float)
        except (TypeError, ValueError):
            numbers = np.array(np.nan)
        if not (numbers.size and np.isfinite(numbers).all()):
            raise InputError(f"{key}={value!r} for {self.name} is not usable. Give a number.")
        if self.built_in and key == "values":
            return tuple(np.unique(numbers).tolist())
        if not self.built_in:
            return tuple(numbers.ravel().tolist()) if numbers.ndim else float(numbers)
        rule, holds = _RULES.get(key, ("one number", lambda _: True))
        if numbers.ndim or not holds(float(numbers)):
            raise InputError(f"{key}={value!r} for {self.name} is not usable. It must be {rule}.")
        return float(numbers)


@cache
def _with_fixed(parent: Family, fixed: tuple[tuple[str, Any], ...]) -> Family:
    return replace(parent, fixed=fixed)


def family(
    *,
    statistics: Callable[..., Sequence[Any]],
    log_base: Callable[..., Any] | None = None,
    support: str | Support | None = None,
    prior: Any = None,
    constants: Callable[[Any], dict[str, Any]] | None = None,
    natural: Sequence[str] | None = None,
    name: str | None = None,
    event_shape: tuple[int, ...] = (),
    parameters: Callable[[Any], dict[str, Any]] | None = None,
) -> Callable[[LogPartition], Family]:
    """Make a family with density h(x) exp(η·T(x)) from one function, written in JAX.

    The function is log Z(τ), the log-normaliser of the conjugate prior exp(τ·η). With `natural`
    it is instead the likelihood's own log-partition A(η), and Z is integrated numerically.

    Args:
        statistics: x ↦ T(x), a tuple. A constant, such as the 1 that counts edges, is a number.
            With `natural`, leave that 1 out.
        log_base: x ↦ log h(x). The default is 0.
        support: "real", "positive", "nonnegative", "unit", "count", "binary" or "circle"; or
            `families.interval(low, high)`, or `families.integers(least)`. The default is inferred
            from the predictive density.
        prior: τ₀, or a function that makes it from the mean of T over all weights. The default
            is that mean itself: one pseudo-observation.
        constants: all the weights ↦ a dict, which `statistics` and `log_base` get as keywords.
        natural: the range of each entry of η: "real", "positive" or "negative".
        name: the default is the function's.
        event_shape: (d,) takes d columns of weights together. `statistics` and `log_base` then get
            one vector, and a statistic may be an array, whose entries follow each other in τ.
        parameters: η ↦ a dict, which names the parameters in the bundles' table. It gets NumPy
            arrays, with the entries of η on the first axis.

    >>> import jax.numpy as jnp
    >>> from jax.scipy.special import gammaln
    >>> @family(statistics=lambda x: (x**2 / 2, 1), log_base=jnp.log)
    ... def rayleigh(tau):
    ...     half_squares, count = tau
    ...     return gammaln(count) - count * jnp.log(half_squares)
    >>> rayleigh.domain
    'positive'
    """
    if not (support is None or isinstance(support, Support) or support in [*SUPPORTS]):
        raise InputError(
            f"support={support!r} is not known. Use one of {', '.join(SUPPORTS)}, or "
            "families.interval(low, high), or families.integers(least)."
        )
    shape = tuple(np.atleast_1d(event_shape).tolist())
    if shape and not (len(shape) == 1 and isinstance(shape[0], int) and shape[0] > 1):
        raise InputError(f"event_shape={event_shape!r} is not usable. Give (d,) for d ≥ 2 weights.")
    if shape:
        statistics, log_base = _of_each_vector(statistics), log_base and _of_each(log_base)

    def decorate(function: LogPartition) -> Family:
        title = name or function.__name__
        given: dict[str, Any] = {"support": support, "prior": prior, "constants": constants}
        given |= {"log_base": log_base, "event_shape": shape}
        if natural is None:
            return Family(title, function, statistics, parameters=parameters, **given)
        normaliser = Normaliser.of(function, natural)

        def counted(x: Any, **values: Any) -> tuple[Any, ...]:
            found = statistics(x, **values)
            if not isinstance(found, tuple | list) or len(found) != len(normaliser.ranges):
                raise InputError(
                    f"The statistics of {title} must be a tuple of {len(normaliser.ranges)}, one "
                    "for each entry of `natural`. Leave out the 1 that counts edges."
                )
            return (*found, 1)

        cost = 30.0 * 10 ** (len(normaliser.ranges) - 1)
        named = parameters and (lambda eta: parameters(eta[:-1]))  # The last entry is −A.
        return Family(title, normaliser, counted, cost=cost, parameters=named, **given)

    return decorate


def _of_each(function: Callable[..., Any]) -> Callable[..., Any]:
    """Turn a function of one vector into one of many."""

    @wraps(function)
    def of_many(x: Any, **constants: Any) -> Any:
        return jax.vmap(partial(function, **constants))(x)

    return of_many


def _of_each_vector(statistics: Callable[..., Any]) -> Callable[..., Any]:
    """Return `_of_each`, with an entry for each number of T, and constants left as they are."""

    @wraps(statistics)
    def of_many(x: Any, **constants: Any) -> Any:
        one = statistics(jnp.ones(x.shape[1:], x.dtype), **constants)
        if not isinstance(one, tuple | list):
            return one
        flat: list[Any] = []
        for own, values in zip(one, _of_each(statistics)(x, **constants), strict=True):
            is_constant = isinstance(own, int | float)
            flat += [own] if is_constant else list(values.reshape(len(x), np.size(own)).T)
        return tuple(flat)

    return of_many
