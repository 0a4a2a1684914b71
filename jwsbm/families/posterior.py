"""What some bundles' posteriors say about a new weight, and about their own parameters."""

import inspect
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.special import logsumexp, softmax

from jwsbm.errors import InputError
from jwsbm.families import free_law
from jwsbm.families.encoding import Encoding, log_ratio, moved, require_level
from jwsbm.families.evaluate import log_partitions
from jwsbm.families.laws import LAWS, categorical_draw, pick
from jwsbm.families.mixture import split
from jwsbm.families.support import wrapped
from jwsbm.families.table import Table, tabulate

_CHUNK, _DRAWN_AT_ONCE = 1 << 17, 1 << 20


class Posterior:
    """The posteriors τ, of shape (bundles, statistics), of one family. NumPy in, NumPy out.

    `bundle` indexes the rows of τ, and broadcasts with the weights and their `level`. A
    dequantised family predicts integers.

    >>> from jwsbm.families import encode, exponential, settle
    >>> x = np.array([1.0, 3.0])
    >>> encoding = settle(exponential, x)
    >>> posterior = Posterior(encoding, encode(encoding, x).prior[None])
    >>> posterior.mean(), posterior.cdf(2.0, bundle=0)
    (array([2.]), array(0.75))
    """

    step = 1.0  # of a discrete or dequantised family's weights

    def __init__(self, encoding: Encoding, tau: Any) -> None:
        self.encoding, self.family = encoding, encoding.family
        self.tau = np.atleast_2d(np.asarray(tau, float))
        self._law = LAWS.get(self.family.name) if self.family.built_in else None
        self._constants = {key: np.asarray(value) for key, value in encoding.constants.items()}
        self._tables: dict[int, Table] = {}
        parts = zip(encoding.members, split(self.family.members, self.tau.T), strict=True)
        self.members = tuple(Posterior(member, own.T) for member, (own, _) in parts)

    @property
    def values(self) -> np.ndarray | None:
        """The possible weights of a categorical family, and otherwise None."""
        values = self.encoding.support.values
        return None if values is None else self.in_units(values)

    def in_units(self, steps: Any) -> Any:
        """Return numbers of steps as weights."""
        return steps

    def at(self, rows: Any) -> "Posterior":
        """Return the posteriors of some of the bundles."""
        return Posterior(self.encoding, self.tau[rows])

    def eta(self) -> np.ndarray:
        """Return ⟨η⟩, the gradient of log Z, for each bundle."""
        return log_partitions(self.family, self.tau, order=1)

    def member_probabilities(self) -> np.ndarray:
        """Return, for a mixture, the probability of each of `family.members` in each bundle."""
        if not self.members:
            return np.ones((len(self.tau), 1))
        parts = zip(self.members, split(self.family.members, self.tau.T), strict=True)
        return softmax(np.stack([member._log_z + base for member, (_, base) in parts], 1), 1)

    def log_density(self, x: Any, bundle: Any, level: Any = None) -> np.ndarray:
        """Return log h(x) Z(τ + T(x)) / Z(τ), the predictive; −∞ outside the support."""
        shape, x, bundle, level = self._flat(x, bundle, level)
        if self.members:
            each = [member.log_density(x, bundle, level) for member in self.members]
            return logsumexp(each, 0, self.member_probabilities()[bundle].T).reshape(shape)
        out = np.where(np.isnan(x), np.nan, -np.inf)
        inside = np.flatnonzero(self.encoding.support.holds(x))
        for start in range(0, len(inside), _CHUNK):
            rows = inside[start : start + _CHUNK]
            own = None if level is None else level[rows]
            out[rows] = self._log_density(self.encoding, x[rows], bundle[rows], own)
        return out.reshape(shape)

    def cdf(self, x: Any, bundle: Any, level: Any = None) -> np.ndarray:
        """Return the predictive probability of a weight of at most x."""
        shape, x, bundle, level = self._flat(x, bundle, level)
        if self.members:
            each = np.array([member.cdf(x, bundle, level) for member in self.members])
            return (each * self.member_probabilities()[bundle].T).sum(0).reshape(shape)
        if self.encoding.dequantised:
            x = np.where(x < self._least_integer, -np.inf, np.floor(x) + 0.5)
        if (values := self.encoding.support.values) is not None:
            x = np.where(np.isnan(x), x, np.searchsorted(values, x, "right") - 1.0)
        exposure = self._exposure(level)
        if level is not None and self._is_periodic:
            below = self.cdf(wrapped(x - level), bundle) - self._at_the_cut(bundle, level)
            return np.select([x <= -np.pi, x >= np.pi], [0, 1], below % 1).reshape(shape)
        if level is not None and not exposure:
            x = moved(self.encoding, x, -level)
        if self._law and self._law.cdf:
            with np.errstate(all="ignore"):
                out = self._law.cdf(self.tau[bundle].T, x, **self._constants, **exposure)
        else:
            out = self._look_up(Table.cdf, x, bundle, level)
        return out.reshape(shape)

    def quantile(self, q: Any, bundle: Any, level: Any = None) -> np.ndarray:
        """Return the least weight whose `cdf` reaches q."""
        shape, q, bundle, level = self._flat(q, bundle, level)
        if ((q < 0) | (q > 1)).any():
            raise InputError("A quantile's probability is outside [0, 1]. Give 0.95, not 95.")
        if level is not None and self._is_periodic:
            q = (q + self._at_the_cut(bundle, level)) % 1
        if self.members or (level is not None and self._law and self.family.name == "poisson"):
            return self._bisect(q, bundle, level).reshape(shape)
        if self._law and self._law.quantile:
            with np.errstate(all="ignore"):
                x = self._law.quantile(
                    self.tau[bundle].T, q, **self._constants, **self._exposure(level)
                )
        else:
            x = self._look_up(Table.quantile, q, bundle, level)
        if (values := self.encoding.support.values) is not None:
            x = values[x.astype(int)]
        return self._as_weights(x, level).reshape(shape)

    def draw(self, rng: Generator, bundle: Any, level: Any = None) -> np.ndarray:
        """Draw one weight from the predictive for each entry of `bundle`."""
        shape, x, bundle, level = self._flat(0.0, bundle, level)
        if self.members:
            chosen, x = pick(rng, self.member_probabilities(), bundle), np.empty_like(x)
            for j, member in enumerate(self.members):
                rows = chosen == j
                x[rows] = member.draw(rng, bundle[rows], None if level is None else level[rows])
            return x.reshape(shape)
        if self._law is None or self._law.sample is None:
            return self.quantile(rng.random(len(x)), bundle, level).reshape(shape)
        if self.encoding.support.values is not None:
            return categorical_draw(rng, self.tau.T, bundle, **self._constants).reshape(shape)
        values = self._constants | self._usual(rng, bundle)
        sample: Any = self._law.sample
        if level is not None and self.family.exposed:
            values["mean"] = moved(self.encoding, values["mean"], level)
            values["r"] = values.get("r", 1.0) * np.exp(level)
            sample = sample if self.family.name == "poisson" else LAWS["negative_binomial"].sample
        wanted = inspect.signature(sample).parameters
        x = sample(rng, **{key: value for key, value in values.items() if key in wanted})
        return self._as_weights(np.asarray(x, float), level).reshape(shape)

    def mean(self) -> np.ndarray:
        """Return each bundle's mean weight at level 0. It is always finite.

        Where the predictive has no mean, this is for lognormal the mean at the posterior's
        parameters, and otherwise the mean with weights clipped to the range of the data.
        """
        return self._mean.copy()

    def expected(self, bundle: Any, level: Any = None) -> np.ndarray:
        """Return the mean weight in each `bundle` at each `level`."""
        shape, _, bundle, level = self._flat(0.0, bundle, level)
        if self.members:
            each = np.array([member.expected(bundle, level) for member in self.members])
            return (each * self.member_probabilities()[bundle].T).sum(0).reshape(shape)
        if level is not None and self.family.scores_intervals:
            tau, exposure = self.tau[bundle].T, self._exposure(level)
            return free_law.mean(tau, **self._constants, **exposure).reshape(shape)
        mean = self._mean[bundle]
        return (mean if level is None else moved(self.encoding, mean, level)).reshape(shape)

    def parameters(self, rng: Generator, draws: int = 1000) -> dict[str, np.ndarray]:
        """Draw each bundle's parameters: a dict of arrays (draws, bundles), "mean" among them.

        A user's family gives "mean" and its own `parameters`, or else "eta_0", "eta_1"…, from the
        Gaussian whose covariance is the Hessian of log Z. A mixture gives "mean" alone.
        """
        bundle = np.tile(np.arange(len(self.tau)), (draws, 1))
        if self.members:
            means = np.array([member.parameters(rng, draws)["mean"] for member in self.members])
            chosen = pick(rng, self.member_probabilities(), bundle)
            return {"mean": np.take_along_axis(means, chosen[None], 0)[0]}
        return self._usual(rng, bundle) if self._law else self._gaussian(rng, draws)

    def intervals(self, probability: float = 0.95) -> dict[str, np.ndarray]:
        """Return central credible intervals (bundles, 2) of `parameters`, from 4,000 draws.

        Past 125 bundles there are fewer draws, down to 400.
        """
        if not 0 < probability < 1:
            raise InputError(f"An interval cannot have probability {probability}. Try 0.95.")
        ends = [(1 - probability) / 2, (1 + probability) / 2]
        rng, draws = np.random.default_rng(0), int(np.clip(500_000 // len(self.tau), 400, 4000))
        size, parts = _DRAWN_AT_ONCE // draws, []
        for start in range(0, len(self.tau), size):
            drawn = self.at(slice(start, start + size)).parameters(rng, draws)
            parts.append(
                {key: np.quantile(x, ends, 0, method="nearest").T for key, x in drawn.items()}
            )
        return {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}

    def table(self, bundle: int, level: Any = None) -> Table:
        """Return one bundle's predictive, tabulated. A categorical's is over 0, 1, 2…"""
        if level is None and bundle in self._tables:
            return self._tables[bundle]
        encoding, support = replace(self.encoding, dequantised=False), self.encoding.support
        values = support.values

        def log_density(x: np.ndarray) -> np.ndarray:
            x = x if values is None else values[x.astype(int)]
            return self._log_density(encoding, x, np.full(len(x), bundle), level)

        if values is not None:
            support = support._replace(low=0, high=len(values) - 1)
        table = tabulate(log_density, support, encoding.extent)
        return self._tables.setdefault(bundle, table) if level is None else table

    @cached_property
    def _log_z(self) -> np.ndarray:
        return log_partitions(self.family, self.tau)

    @cached_property
    def _mean(self) -> np.ndarray:
        if self.members:
            return self.expected(np.arange(len(self.tau)))
        if self._law and self._law.mean:
            with np.errstate(all="ignore"):
                return self._law.mean(self.tau.T, **self._constants)
        if self._is_periodic:
            return np.array([self.table(at).direction() for at in range(len(self.tau))])
        least, greatest, spread = self.encoding.extent
        far = 1e3 * (greatest - least + spread)
        _, first, inverse = np.unique(self.tau, True, True, axis=0)
        means = []
        for table in map(self.table, first):
            whole, near = table.mean(), table.mean(least - far, greatest + far)
            converged = self._law is None and abs(whole - near) < 1e-2 * spread
            means.append(whole if converged else table.mean(least, greatest))
        return np.array(means)[inverse]

    @property
    def _least_integer(self) -> float:
        support = self.encoding.support
        return float(np.ceil(support.low) if support.closed else np.floor(support.low) + 1)

    @property
    def _is_periodic(self) -> bool:
        return self.family.domain == "circle"

    def _at_the_cut(self, bundle: np.ndarray, level: np.ndarray) -> np.ndarray:
        """Return the cdf at the angle that a level turns to −π, where every cdf starts."""
        return self.cdf(wrapped(-np.pi - level), bundle)

    def _flat(self, x: Any, bundle: Any, level: Any) -> tuple[Any, ...]:
        require_level(self.family, level)
        parts = np.asarray(x, float), np.asarray(bundle, int), 0.0 if level is None else level
        x, bundle, levels = np.broadcast_arrays(*parts)
        return x.shape, x.ravel(), bundle.ravel(), None if level is None else levels.ravel()

    def _exposure(self, level: Any) -> dict[str, Any]:
        return {"exposure": np.exp(level)} if level is not None and self.family.exposed else {}

    def _log_density(self, encoding: Encoding, x: np.ndarray, bundle: Any, level: Any) -> Any:
        if self._law and self._law.log_density and self.family.exposed:
            with np.errstate(all="ignore"):
                given = self._constants | self._exposure(level)
                return self._law.log_density(self.tau[bundle].T, x, **given)
        with np.errstate(invalid="ignore"):
            log_z = partial(log_partitions, self.family)
            out = log_ratio(encoding, self.tau[bundle], x, level, log_z) - self._log_z[bundle]
        return np.where(np.isfinite(out), out, -np.inf)

    def _usual(self, rng: Generator, bundle: np.ndarray) -> dict[str, np.ndarray]:
        assert self._law
        cap = {} if self._law.mean else {"cap": self.encoding.extent.greatest}
        with np.errstate(all="ignore"):
            return self._law.parameters(rng, self.tau.T, bundle, **self._constants, **cap)

    def _as_weights(self, x: np.ndarray, level: Any) -> np.ndarray:
        if level is not None and not self.family.exposed:
            x = moved(self.encoding, x, level)
        return np.maximum(np.ceil(x - 0.5), self._least_integer) if self.encoding.dequantised else x

    def _look_up(self, method: Callable[..., Any], x: Any, bundle: Any, level: Any) -> np.ndarray:
        out = np.empty(len(x))
        for rows in _runs(bundle):
            if level is None or not self.family.exposed:
                out[rows] = method(self.table(int(bundle[rows[0]])), x[rows])
                continue
            for same in (rows[run] for run in _runs(level[rows])):
                out[same] = method(self.table(int(bundle[same[0]]), level[same[0]]), x[same])
        return out

    def _bisect(self, q: np.ndarray, bundle: np.ndarray, level: Any) -> np.ndarray:
        discrete = self.family.discrete or self.encoding.dequantised
        if self.members:
            each = np.array([member.quantile(q, bundle, level) for member in self.members])
            low, high = each.min(0) - discrete, each.max(0)
        else:
            low, high = np.full(len(q), self.encoding.support.low - 1), np.full(len(q), 1e18)
        # Halving on a scale that is logarithmic far out copes with any range.
        unit = 1.0 if discrete else 1e-30 * self.encoding.extent.spread
        low, high = np.clip([low, high], -1e200 * unit, 1e200 * unit)
        for _ in range(60):
            middle = unit * np.sinh((np.arcsinh(low / unit) + np.arcsinh(high / unit)) / 2)
            if discrete:
                if (high - low <= 1).all():
                    break
                middle = np.clip(np.round(middle), low + 1, np.maximum(high - 1, low + 1))
            reached = self.cdf(middle, bundle, level) >= q
            high = np.where(reached, middle, high)
            low = np.where(reached, low, np.minimum(middle, high - discrete))
        return high

    def _drawn_eta(self, rng: Generator, draws: int) -> tuple[np.ndarray, ...]:
        """Draw η from a Gaussian. Also return the standard noise, and the moves of τ that match."""
        variance, axes = np.linalg.eigh(log_partitions(self.family, self.tau, order=2))
        sd = np.sqrt(np.maximum(variance, 1e-14 * variance[:, -1:]))
        noise = rng.standard_normal((draws, *self.tau.shape))
        eta = self.eta() + np.einsum("bij,dbj->dbi", axes, sd * noise)
        return eta, noise, (axes / sd[:, None]).swapaxes(1, 2)

    def _named(self, eta: np.ndarray) -> dict[str, np.ndarray]:
        if self.family.parameters is None:
            return {f"eta_{i}": eta[..., i] for i in range(self.tau.shape[1])}

        def named(eta: np.ndarray) -> dict[str, np.ndarray]:
            with np.errstate(all="ignore"):
                found = self.family.parameters(np.moveaxis(eta, -1, 0))  # type: ignore[misc]
            return {name: np.asarray(values, float) for name, values in found.items()}

        # A Gaussian can leave the range of η. Such a draw stands at the mean instead.
        central = named(self.eta())
        return {name: np.where(np.isnan(x), central[name], x) for name, x in named(eta).items()}

    def _gaussian(self, rng: Generator, draws: int) -> dict[str, np.ndarray]:
        eta, noise, moves = self._drawn_eta(rng, draws)
        # Adding δ to τ tilts the posterior by exp(δ·η), which shows how the mean varies with η.
        tilted = self.tau[:, None] + 0.05 * moves
        means = Posterior(self.encoding, tilted.reshape(-1, self.tau.shape[1])).mean()
        change = np.nan_to_num(means.reshape(self.tau.shape) - self._mean[:, None])
        change = wrapped(change) if self._is_periodic else change
        mean = self._mean + (change / 0.05 * noise).sum(-1)
        # The draws of an angle stay beside its mean, so an interval may reach beyond ±π.
        mean = mean if self._is_periodic else np.clip(mean, *self.encoding.support[:2])
        return {"mean": mean} | self._named(eta)


def _runs(keys: np.ndarray) -> Iterator[np.ndarray]:
    """Yield the positions of each distinct key."""
    order = np.argsort(keys)
    if len(order):
        yield from np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)
