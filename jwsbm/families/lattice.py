"""Weights that are whole multiples of one step, such as contacts counted in 20 seconds each.

They are modelled as numbers of steps, so that the same families compete in every unit.
"""

from typing import Any

import numpy as np
from numpy.random import Generator

from jwsbm.families.encoding import Encoding
from jwsbm.families.joint import Joint
from jwsbm.families.posterior import Posterior
from jwsbm.families.support import whole

_FEWEST = 10  # weights; fewer can share a factor by chance
_COARSE = 50  # steps between the quartiles, beyond which fractions are only rounded measurements
_PARTS = 10  # the smallest gap between two weights may be this many steps
_ROUNDING = 2e-5  # relative: a file may hold thirds to six digits
_HARMLESS = 1e-3  # of the weights' range: the most by which counting steps may move one
_SAMPLE = 10_000


def step_of(x: np.ndarray) -> float | None:
    """Return the largest step of which all x are multiples, or None if they are not counts of any.

    >>> counts = np.array([1.0, 2, 2, 3, 5, 1, 1, 4, 2, 9])
    >>> step_of(20 * counts), step_of(counts / 4), step_of(np.sqrt(counts))
    (20.0, 0.25, None)
    """
    integers = whole(x)
    if len(x) < _FEWEST or x.min() == x.max():
        return 1.0 if integers else None
    if integers:
        return float(np.gcd.reduce(x.astype(np.int64)))
    sample = x[:: len(x) // _SAMPLE + 1]
    sizes = np.unique(np.abs(np.r_[0, sample, x.min(), x.max()]))
    sizes = sizes[np.r_[True, np.diff(sizes) > _ROUNDING * sizes[1:]]]
    low, high = np.quantile(sample, [0.25, 0.75])
    for rough in np.diff(sizes).min() / np.arange(1, _PARTS + 1):
        if high - low > _COARSE * rough:
            break
        step = sizes[1] / np.rint(sizes[1] / rough)
        # Among weights far from 0, what passes for rounding may be all that they differ by.
        harmless = abs(sample - step * np.rint(sample / step)).max() < _HARMLESS * np.ptp(x)
        if harmless and _nearly(sizes, step).all() and _nearly(x, step).all():
            return float(step)
    return None


def on_step(x: np.ndarray, step: float, exactly: bool) -> np.ndarray:
    """Return which of x are multiples of a step. Only integers need be so `exactly`."""
    return x % step == 0 if exactly else _nearly(x, step)


def _nearly(x: np.ndarray, step: float) -> np.ndarray:
    steps = np.abs(x / step)
    return np.abs(steps - np.rint(steps)) <= np.minimum(_ROUNDING * steps, 0.1)


class Stepped(Posterior):
    """A posterior for numbers of steps that takes and gives weights in their own unit.

    Its `encoding` and `tau` count steps. A weight between two steps goes to the nearer one.
    """

    def __init__(self, encoding: Encoding, tau: Any, step: float) -> None:
        super().__init__(encoding, tau)
        self.step, self._inner = step, Posterior(encoding, tau)

    def at(self, rows: Any) -> Posterior:
        """Return the posteriors of some of the bundles."""
        return Stepped(self.encoding, self.tau[rows], self.step)

    def in_units(self, steps: Any) -> Any:
        """Return numbers of steps as weights. Three tenths are 3 / 10, which 3 × 0.1 is not."""
        parts = np.rint(1 / self.step)
        return steps / parts if abs(parts * self.step - 1) < 1e-12 else steps * self.step

    def log_density(self, x: Any, bundle: Any, level: Any = None) -> np.ndarray:
        """Return the predictive log probability of each weight's step."""
        return self._inner.log_density(np.rint(np.divide(x, self.step)), bundle, level)

    def cdf(self, x: Any, bundle: Any, level: Any = None) -> np.ndarray:
        """Return the predictive probability of a weight of at most x."""
        nearest = np.rint(np.divide(x, self.step))
        with np.errstate(invalid="ignore"):
            below = self.in_units(nearest) - x > _ROUNDING * self.step * np.minimum(
                abs(nearest), 5e3
            )
        return self._inner.cdf(nearest - below, bundle, level)

    def quantile(self, q: Any, bundle: Any, level: Any = None) -> np.ndarray:
        """Return the least weight whose `cdf` reaches q."""
        return self.in_units(self._inner.quantile(q, bundle, level))

    def draw(self, rng: Generator, bundle: Any, level: Any = None) -> np.ndarray:
        """Draw one weight from the predictive for each entry of `bundle`."""
        return self.in_units(self._inner.draw(rng, bundle, level))

    def mean(self) -> np.ndarray:
        """Return each bundle's mean weight at level 0."""
        return self.in_units(self._inner.mean())

    def expected(self, bundle: Any, level: Any = None) -> np.ndarray:
        """Return the mean weight in each `bundle` at each `level`."""
        return self.in_units(self._inner.expected(bundle, level))

    def parameters(self, rng: Generator, draws: int = 1000) -> dict[str, np.ndarray]:
        """Draw each bundle's parameters, in the weights' unit."""
        found = {}
        for name, x in self._inner.parameters(rng, draws).items():
            if name.startswith("p("):
                name = f"p({self.in_units(float(name[2:-1])):g})"
            shifted = x + np.log(self.step) if name == "log_mean" else x
            found[name] = self.in_units(x) if name in ("mean", "median", "sd") else shifted
        return found


def posterior_of(encoding: Encoding, tau: Any, step: float) -> Posterior:
    """Return the posterior of a family that was fitted to weights divided by `step`."""
    if encoding.family.event_shape:
        return Joint(encoding, tau)
    return Posterior(encoding, tau) if step == 1 else Stepped(encoding, tau, step)
