"""Fits of small random networks that jwsbm stored, in format version 1 unless said.

Never write these files again: they stand for the files that users hold.

- plain: undirected, with awkward names and a missing pair.
- extended: bipartite, three layers, two weights, a mixture, attributes, known labels, α, and
  degree and strength correction.
- own: directed, with a user's family, tied bundles and belief propagation.
- families: a weight for each built-in family, and one of text.
- ring, version 2: 260 triangles with degree correction and counts in steps of 20, stored compactly.
- teams, version 2: a nested fit of 3 departments of 4 teams of 6, with 16 draws from 4 chains.
- mixed, spatial and dynamic, version 3: with shares; with latitudes, a matrix and degree
  correction; and with three times. predicted-v3.json has what they predicted when they were made.
- parts, version 4: of a network that was read in parts, and so without its edges.
"""

from dataclasses import replace
from functools import cache
from pathlib import Path

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln

import jwsbm
from jwsbm._results.parameters import LayerModel

KINDS = ("plain", "extended", "own", "families")
AWKWARD = ["<script>alert(1)</script>", "=1+1", "$x^$", 'a,"b"', "NA", "007", "Zürich"]


@jwsbm.family(statistics=lambda x: (x**2 / 2, 1), log_base=jnp.log)
def rayleigh(tau):
    half_squares, count = tau
    return gammaln(count) - count * jnp.log(half_squares)


def path_of(kind, version=1):
    return Path(__file__).with_name(f"{kind}-v{version}.npz")


@cache
def stored(kind):
    return jwsbm.load(path_of(kind), rayleigh)


def renamed(fit, names):
    return replace(fit, network=replace(fit.network, names=list(names)))


def counted(network, labels, k):
    """Return a fit of a directed, unweighted network at given labels, made without a search."""
    labels = np.asarray(labels)
    sizes = np.bincount(labels, minlength=k)
    edges = np.zeros((k, k))
    np.add.at(edges, (labels[network.source], labels[network.target]), 1)
    pairs = 1.0 * np.outer(sizes, sizes) - np.diag(sizes)
    beta = np.stack([edges + 1, pairs - edges + 1], -1)
    return replace(
        stored("plain"),
        network=network,
        mu=np.eye(k)[labels],
        group_sides=np.zeros(k, int),
        layers=(LayerModel("", edges, pairs, (edges + 1) / (pairs + 2), beta, None, ()),),
        evidence_by_k={k: -1.0},
        log_bayes_factors={},
        restart_labels=np.zeros((0, network.n), np.int32),
    )
