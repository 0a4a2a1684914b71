"""A planted hierarchy, as a fit that needs no search."""

from dataclasses import replace
from functools import cache

import numpy as np
from stored import counted

from jwsbm import Network


@cache
def tree():
    """Return 2 × 2 × 3 groups of 100 in a directed network, numbered at random at each level."""
    rng, n = np.random.default_rng(0), 1_200
    source = rng.integers(n, size=12_000)
    span = rng.choice([100, 300, 600, n], len(source), p=[0.4, 0.3, 0.2, 0.1])
    target = source - source % span + rng.integers(span)
    network = Network.from_edges(source, target, names=[f"v{at}" for at in range(n)])
    hierarchy = tuple(rng.permutation(n // size).repeat(size) for size in (100, 300, 600))
    return replace(counted(network, hierarchy[0], 12), hierarchy=hierarchy)
