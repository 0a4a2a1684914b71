"""The family type. A family is the log-partition function of its conjugate prior."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from jaxtyping import Array, Float

LogPartition = Callable[[Float[Array, " s"]], Float[Array, ""]]


@dataclass(frozen=True, eq=False, repr=False)
class Family:
    """An exponential family of weights. Make one with `family`."""

    name: str
    log_partition: LogPartition
    statistics: Callable[..., Sequence[Any]]
    log_base: Callable[..., Any] | None = None
    support: str | None = None
    prior: Any = None
    constants: Callable[[Any], dict[str, Any]] | None = None
    cost: float = 1.0  # of log Z and its gradient, relative to the normal family's

    def __call__(self, tau: Float[Array, " s"]) -> Float[Array, ""]:
        return self.log_partition(tau)

    def __repr__(self) -> str:
        return f"<Family {self.name}>"


def family(**options: Any) -> Callable[[LogPartition], Family]:
    """Make a family from log Z(τ)."""
    return lambda function: Family(function.__name__, function, **options)
