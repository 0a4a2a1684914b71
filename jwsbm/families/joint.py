"""The posterior of a family that takes several weights together."""

from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.special import logsumexp, softmax

from jwsbm.errors import InputError
from jwsbm.families.laws import pick
from jwsbm.families.multivariate import multivariate_normal, student
from jwsbm.families.posterior import Posterior

_POOL = 4096  # observed weights to draw from


class Joint(Posterior):
    """A `Posterior` whose weights have a last axis of columns. It has no cdf and no level."""

    def at(self, rows: Any) -> "Joint":
        """Return the posteriors of some of the bundles."""
        return Joint(self.encoding, self.tau[rows])

    def log_density(self, x: Any, bundle: Any, level: Any = None) -> np.ndarray:
        """Return the log predictive density of each vector."""
        x = np.asarray(x, float)
        shape = np.broadcast_shapes(x.shape[:-1], np.shape(bundle))
        rows = np.broadcast_to(x, (*shape, x.shape[-1])).reshape(-1, x.shape[-1])
        found = self._log_density(self.encoding, rows, np.broadcast_to(bundle, shape).ravel(), None)
        return np.where(np.isnan(rows).any(1), np.nan, found).reshape(shape)

    def draw(self, rng: Generator, bundle: Any, level: Any = None) -> np.ndarray:
        """Draw a vector for each entry of `bundle`. A user's family needs `redraw` instead."""
        if self.family is not multivariate_normal:
            raise InputError(f"{self.family.name} has no law to draw from. Use jwsbm.sample(fit).")
        freedom, centre, scale = student(self.tau)
        noise = rng.standard_normal((*np.shape(bundle), centre.shape[1], 1))
        z = (np.linalg.cholesky(scale)[bundle] @ noise)[..., 0]
        z *= np.sqrt(freedom[bundle] / rng.chisquare(freedom[bundle]))[..., None]
        return self._constants["centre"] + self._constants["scale"] * (centre[bundle] + z)

    def redraw(
        self, rng: Generator, bundle: np.ndarray, observed: np.ndarray, counts: np.ndarray
    ) -> np.ndarray:
        """Draw as `draw` does or, for a user's family, by importance among the `observed` vectors.

        Those came from the mixture of all the bundles, which hold these `counts` of them.
        """
        if self.family is multivariate_normal:
            return self.draw(rng, bundle)
        pool = observed[:: len(observed) // _POOL + 1]
        used = np.union1d(bundle, np.flatnonzero(counts > 0.5))
        each = np.array([self.log_density(pool, one) for one in used])
        chance = softmax(each - logsumexp(each, 0, counts[used, None] + 1e-9), 1)
        return pool[pick(rng, chance, np.searchsorted(used, bundle))]

    def parameters(self, rng: Generator, draws: int = 1000) -> dict[str, np.ndarray]:
        """Draw each bundle's parameters, from the Gaussian with the Hessian of log Z."""
        return self._named(self._drawn_eta(rng, draws)[0])
