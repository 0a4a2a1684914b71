"""Each scan's own groups: the search's sweeps from the cohort's labels, vmapped over the scans.

A scan has its own bundles. A vertex is in its cohort's group with a probability that is learned
from all the scans, and otherwise in any group of its side.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from jwsbm import core
from jwsbm._compiling import compiled, padded_size
from jwsbm._data import correlations
from jwsbm._data.layer import Layer
from jwsbm._data.network import Network
from jwsbm._model import factors
from jwsbm._model.priors import fixed
from jwsbm._model.terms import FORBIDDEN, padded_sides
from jwsbm._results.fit import FitData
from jwsbm.analysis.cohorts.blanks import observed_vertices
from jwsbm.analysis.cohorts.values import cohort_of, places_in
from jwsbm.errors import InputError
from jwsbm.search import factor_moves, sweeps
from jwsbm.search.layout import traced_graph
from jwsbm.search.partition import Partition

_CELLS = 1 << 20  # edges, in one batch of scans
_TEACHERS = 32  # scans from which the probability of staying is learned: thousands of vertices
_MOST_LESSONS, _SETTLED = 8, 0.1  # steps of EM, until its log odds move by less than this
_FIRST_STAY = 0.9
_LEAST_SERIES = 3  # in a group; one scan cannot tell the factor of fewer from their noise
_SWEEPS = 12  # at most; few vertices move, and those mostly in the first


def subject_labels(fit: FitData, network: Any) -> np.ndarray:
    """Return the table of `analysis.subject_groups`."""
    network, labels, _ = cohort_of(fit, network)
    layers, sides = network.layers, fit.group_sides
    if any(column.categories is not None for layer in layers for column in layer.weights[:1]):
        raise InputError("Subjects' groups need weights that are numbers. Pass --unweighted.")
    least = 1 if fit.factors is None else min(_LEAST_SERIES, fit.sizes.max())
    able = (network.sides[:, None] == sides) & (fit.sizes >= least)
    at_home, choices = labels[:, None] == np.arange(len(sides)), able.sum(1, keepdims=True)
    observed = np.array([observed_vertices(network, layer) for layer in layers])
    prepare, solve = _on_edges(fit, network) if fit.factors is None else _on_series(network)
    size = int(np.clip(_CELLS // max(len(one.source) + 1 for one in layers), 1, _TEACHERS))

    def fitted(chosen: np.ndarray, stay: float) -> Iterator[np.ndarray]:
        prior = np.log(stay * at_home + (1 - stay) / choices)
        prior = np.where(able, prior, FORBIDDEN).astype(np.float32)
        for first in range(0, len(chosen), size):
            batch = [prepare(layers[at]) for at in chosen[first : first + size]]
            arrays = map(np.stack, zip(*batch, *batch[:1] * (size - len(batch)), strict=True))
            yield from np.asarray(solve(tuple(arrays), labels, prior))[: len(batch)]

    stay, teachers = _FIRST_STAY, np.unique(np.linspace(0, len(layers) - 1, _TEACHERS).astype(int))
    for _ in range(_MOST_LESSONS):
        home = np.array(list(fitted(teachers, stay))) == labels
        # A vertex at home may also have been drawn there from among all the groups.
        stayed = (home * stay / (stay + (1 - stay) / choices[:, 0]))[observed[teachers]]
        stay, before = (stayed.sum() + 1) / (len(stayed) + 2), stay
        if abs(np.log(stay / (1 - stay) * (1 - before) / before)) < _SETTLED:
            break
    found = np.array(list(fitted(np.arange(len(layers)), stay)))
    return np.where(observed, found, -1)[:, np.argsort(places_in(fit, network))]


_Engine = tuple[Callable[[Layer], tuple[np.ndarray, ...]], Callable[..., Array]]


def _on_edges(fit: FitData, network: Network) -> _Engine:
    """Return how to lay out a scan's edges, and how to fit a batch of scans."""
    layers, n = network.layers, network.n
    edges = padded_size(max(len(layer.source) for layer in layers))
    lost = max(len(layer.missing[0]) for layer in layers)
    weighted = all(layer.weights for layer in layers)

    def prepare(layer: Layer) -> tuple[np.ndarray, ...]:
        # Ranks, as in the cohort's average, need no family and have no unit.
        x = layer.weights[0].values if weighted else np.zeros(len(layer.source))
        _, place, counts = np.unique(x, return_inverse=True, return_counts=True)
        x = np.where(np.isnan(x), 0.5, (counts.cumsum() - counts / 2)[place] / max(len(x), 1))
        if fit.strength_corrected:
            ends = np.r_[layer.source, layer.target + n * network.directed]
            means = np.bincount(ends, np.r_[x, x]) / np.bincount(ends).clip(1)
            x = x - means[ends].reshape(2, -1).sum(0)
        cells = layer.source, layer.target, x.astype(np.float32), np.ones(len(x), bool)
        return (
            *(np.pad(own, (0, edges - len(own))) for own in cells),
            *(np.pad(own, (0, lost - len(own))) for own in layer.missing),
        )

    static = {"directed": network.directed, "weighted": weighted, "corrected": fit.degree_corrected}
    return prepare, partial(compiled(_from_edges, *static), **static)


def _from_edges(
    scans: tuple[Array, ...],
    labels: Array,
    prior: Array,
    directed: bool,
    weighted: bool,
    corrected: bool,
) -> Int[Array, "scans n"]:
    def one(source: Array, target: Array, weight: Array, mask: Array, *missing: Array) -> Array:
        problem = core.from_edges(
            source,
            target,
            weight if weighted else None,
            n=len(labels),
            directed=directed,
            missing=(missing[0], missing[1]),
            degree_corrected=corrected,
            edge_mask=mask,
        )
        assert problem.cells is not None
        graph = traced_graph(_drawn(problem.model, prior), problem.cells)
        start = _partition(jnp.pad(labels, (0, graph.model.n - len(labels))), prior.shape[1])
        swept = sweeps.sweep(graph, fixed(graph.model).tau, start, _schedule())
        return swept.partition.labels[: len(labels)]

    return jax.vmap(one)(*scans)


def _on_series(network: Network) -> _Engine:
    """`_on_edges`, for matrices of correlations."""
    fisher = correlations.look_of(network).fisher

    def prepare(layer: Layer) -> tuple[np.ndarray, ...]:
        matrix = correlations.matrix_of(layer, network.n)
        return correlations.completed(np.tanh(matrix) if fisher else matrix)[:1]

    return prepare, compiled(_from_series)


def _from_series(scans: tuple[Array], labels: Array, prior: Array) -> Int[Array, "scans n"]:
    start = _partition(labels, k := prior.shape[1])
    room = len(start.sides)

    def one(matrix: Array) -> Array:
        data = core.from_correlations(matrix)
        data = replace(data, model=_drawn(data.model, prior))
        loadings = factors.first_factors(data, 100.0)
        for _ in range(2):
            loadings = factor_moves.learn(data, start, loadings, True)
            moments = factors.moments_of(data, start.labels, loadings, room)
            loadings = loadings._replace(
                samples=factors.effective_samples(data, loadings, moments, k)
            )
        return factor_moves.sweep(data, start, loadings, _schedule())[0].labels

    return jax.vmap(one)(*scans)


def _partition(labels: Array, k: int) -> Partition:
    labels = labels.astype(jnp.int32)
    return Partition(labels, labels, jnp.asarray(padded_sides(np.zeros(k), padded_size(k, 8))))


def _schedule() -> sweeps.Schedule:
    return sweeps.Schedule(jnp.uint32(0), jnp.int32(0), jnp.int32(_SWEEPS), sweeps.MOVING)


def _drawn(model: Any, prior: Array) -> Any:
    """Return a model whose only prior on the groups is each vertex's own."""
    return replace(model, log_prior=prior.astype(model.log_prior.dtype), equal_sizes=True)
