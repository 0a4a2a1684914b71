"""Small planted networks and their fits, shared so that each shape compiles once."""

from dataclasses import replace
from functools import cache

import numpy as np

import jwsbm
from jwsbm._data.layer import Column, Layer

DENSITY = np.array([[0.5, 0.1], [0.1, 0.3]])
MEAN = np.array([[4.0, 1.0], [1.0, -2.0]])
QUICK = {"effort": 0, "method": "vb"}


@cache
def network(directed=False, seed=0):
    parameters = {"mean": MEAN, "sd": 1}
    return jwsbm.sample(
        sizes=[70, 50],
        density=DENSITY,
        weights="normal",
        parameters=parameters,
        directed=directed,
        seed=seed,
    )


@cache
def fit(directed=False, **options):
    return jwsbm.fit(network(directed), 2, "normal", **QUICK, **options)


@cache
def bipartite_fit():
    drawn = jwsbm.sample(
        sizes=([40], [40, 40]),
        density=[[0.6, 0.2]],
        weights="poisson",
        parameters={"mean": [[3, 12]], "shift": 1},
    )
    return jwsbm.fit(drawn, (1, 2), "poisson", **QUICK)


@cache
def layered_fit():
    """A layer with a number, some of it gaps, and a text on each edge; and an unweighted layer."""
    first, second = network(), network(seed=1)
    within = first.labels[first.source] == first.labels[first.target]
    amount = np.where(np.arange(first.m) % 10, first.weight, np.nan)
    columns = Column("amount", amount), Column("kind", 1.0 * within, ("far", "near"))
    layers = (
        Layer(first.source, first.target, columns, name="trade"),
        Layer(second.source, second.target, name="talk"),
    )
    both = replace(first, layers=layers, names=[f"v{i}" for i in range(first.n)])
    return jwsbm.fit(both, 2, {"amount": "normal"}, **QUICK)


def blurred(fit, seed=0):
    """Return the fit with uncertain memberships."""
    return replace(fit, mu=np.random.default_rng(seed).dirichlet([1, 1], fit.network.n))


def all_pairs(fit, **options):
    names = np.array(fit.names)
    return fit.predict_edge(names[:, None], names, **options)
