"""Networks drawn from a fit, or from given parameters."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.random import Generator

from jwsbm._data.layer import Column, Layer
from jwsbm._data.network import vertex_names
from jwsbm._results.fit import FitData
from jwsbm.analysis.checks import generator, require
from jwsbm.analysis.draw import draw_edges
from jwsbm.analysis.rates import Edges
from jwsbm.analysis.replicates import Sample, from_fit
from jwsbm.errors import InputError
from jwsbm.families import Family, draw, resolve


def sample(
    fit: FitData | None = None,
    *,
    sizes: Any = None,
    density: Any = None,
    weights: Family | str | None = None,
    parameters: Mapping[str, Any] | None = None,
    directed: bool | None = None,
    seed: int = 0,
) -> Sample:
    """Draw a network, in O(n + m) time and memory. Its `labels` are the planted groups.

    Args:
        fit: Draw from this fit's predictive, on its vertices, with all its layers and weights.
            Each vertex draws its group from its memberships. Give a fit or the parameters below.
        sizes: The number of vertices in each group; for a bipartite network, a list for each side.
        density: The probability of an edge: one number, or one for each bundle (K × K, or
            K₁ × K₂ if bipartite). The default is 1.
        weights: A built-in family or its name. The default is an unweighted network.
        parameters: The family's, as `jwsbm.families.draw` names them, each shaped like `density`.
        directed: The default is undirected, for which every array must be symmetric.
        seed: The same seed gives the same network.

    >>> means = {"mean": [[5, 1], [1, 5]], "sd": 1}
    >>> network = sample(sizes=[2, 3], weights="normal", parameters=means)
    >>> network, network.labels.tolist()
    (<Network: 5 vertices, 10 edges, undirected>, [0, 0, 1, 1, 1])
    """
    rng, given = generator(seed), (sizes, density, weights, parameters, directed)
    if fit is None and sizes is not None:
        return _from_parameters(rng, sizes, density, weights, parameters, directed)
    if not isinstance(fit, FitData) or any(value is not None for value in given):
        raise InputError(
            "sample takes either a fit alone, or sizes= with density=, weights=, parameters= and "
            "directed=. Give one of the two."
        )
    return from_fit(rng, fit, [Edges(fit, layer) for layer in fit.layers])


def _from_parameters(
    rng: Generator, sizes: Any, density: Any, weights: Any, parameters: Any, directed: Any
) -> Sample:
    sides = _sides(sizes)
    bipartite, shape = len(sides) == 2, (len(sides[0]), len(sides[-1]))
    require(directed in (None, True, False), "directed", directed, "True or False")
    if bipartite and directed:
        raise InputError("A bipartite network has no direction. Leave out directed.")
    if (weights is None) != (not parameters):
        raise InputError(
            "weights and parameters go together. Give both, as in weights='normal', "
            "parameters={'mean': 0, 'sd': 1}, or neither."
        )
    symmetric, counts = not (directed or bipartite), np.concatenate(sides)
    names = vertex_names(None, sum(counts.tolist()))
    density = _by_bundle("density", 1 if density is None else density, shape, symmetric)
    for bad in density[(density < 0) | (density > 1)][:1]:
        raise InputError(f"density holds {bad:g}, which is not a probability. Give 0 to 1.")
    offset, labels = shape[0] * bipartite, np.repeat(np.arange(len(counts)), counts)
    rate = np.pad(density, ((0, shape[1] * bipartite), (offset, 0)))
    source, target = draw_edges(rng, labels, rate, bool(directed))
    columns = []
    if weights is not None:
        bundle = labels[source], labels[target] - offset
        values = _weights(rng, resolve(weights), parameters, bundle, shape, symmetric)
        columns.append(Column("weight", values))
    rows = int(sides[0].sum()) if bipartite else None
    return Sample(names, bool(directed), (Layer(source, target, (*columns,)),), rows, labels=labels)


def _weights(
    rng: Generator,
    family: Family,
    parameters: Any,
    bundle: tuple[np.ndarray, np.ndarray],
    shape: tuple[int, int],
    symmetric: bool,
) -> np.ndarray:
    require(isinstance(parameters, Mapping), "parameters", parameters, "a dict")
    each = {}
    for name, value in parameters.items():
        if family.name == "categorical" and name == "values":
            each[name] = value
        else:
            more = _numbers(name, value).shape[-1:] if family.name == "categorical" else ()
            each[str(name)] = _by_bundle(name, value, shape + more, symmetric)[bundle]
    with np.errstate(all="ignore"):
        values = draw(family, rng, **each)
    if not np.isfinite(values).all():
        raise InputError(f"The parameters of {family.name} give weights that are not finite.")
    return values


def _sides(sizes: Any) -> list[np.ndarray]:
    nested = isinstance(sizes, (list, tuple)) and len(sizes) == 2 and all(map(np.ndim, sizes))
    sides = [np.atleast_1d(_numbers("sizes", side)) for side in (sizes if nested else [sizes])]
    usable = all(
        side.ndim == 1 and len(side) and ((side >= 1) & (side < 2**53) & (side % 1 == 0)).all()
        for side in sides
    )
    require(usable, "sizes", sizes, "whole numbers of at least 1, or such a list for each side")
    return [side.astype(np.int64) for side in sides]


def _numbers(name: str, value: Any) -> np.ndarray:
    try:
        numbers = np.asarray(value, float)
    except (TypeError, ValueError):
        numbers = np.array(np.nan)
    if not np.isfinite(numbers).all():
        raise InputError(f"{name} is not a number or a regular array of them. Give finite numbers.")
    return numbers


def _by_bundle(name: str, value: Any, shape: tuple[int, ...], symmetric: bool) -> np.ndarray:
    numbers = _numbers(name, value)
    if numbers.shape not in (shape, shape[2:]):
        raise InputError(
            f"{name} has the shape {numbers.shape}. Give one value for all the bundles, or one for "
            f"each, in an array of the shape {shape}."
        )
    numbers = np.broadcast_to(numbers, shape)
    if symmetric and not np.allclose(numbers, numbers.swapaxes(0, 1), 1e-9, 0):
        raise InputError(
            f"{name} is not symmetric, but the network is undirected. Make it so, or pass "
            "directed=True (--directed)."
        )
    return numbers
