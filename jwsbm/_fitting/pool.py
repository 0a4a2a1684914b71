"""The weights that stand for a whole column when its family, step and constants are chosen."""

import numpy as np

from jwsbm._data.hosts import Hosts
from jwsbm.families.lattice import on_step, step_of
from jwsbm.families.support import whole

POOLED = 1 << 20  # ten times the weights on which families are compared, so that they lose nothing
_MOST_CATEGORIES = 10_000  # distinct values, beyond which none is a category


def pool_of(x: np.ndarray, hosts: Hosts) -> np.ndarray:
    """Return all the weights or, of very many, a sample and the telling ones that it missed.

    Those are the extremes, rare categories, and any that are no multiple of the sample's step.
    """
    pool = hosts.sample(x, POOLED)
    if len(pool) == hosts.total(len(x)):
        return pool
    pool = np.r_[pool, _least(x, hosts, 1), -_least(-x, hosts, 1)]
    if len(values := np.unique(pool)) <= _MOST_CATEGORIES:
        pool = np.r_[pool, _least(x[~np.isin(x, values)], hosts, _MOST_CATEGORIES)]
    while step := step_of(pool):
        if not len(odd := _least(x[~on_step(x, step, whole(pool))], hosts, 1)):
            break
        pool = np.r_[pool, odd]
    return pool


def _least(x: np.ndarray, hosts: Hosts, count: int) -> np.ndarray:
    """Return the `count` least distinct values on any host."""
    own = np.unique(x)[:count] if count > 1 or not len(x) else x.min(keepdims=True)
    return np.unique(hosts.joined(own))[:count]
