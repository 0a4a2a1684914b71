"""What a network holds and how it was read, for programs and for people."""

import math
from typing import Any

import numpy as np

from jwsbm._data.layer import Column
from jwsbm._data.network import Network
from jwsbm._data.part import Part
from jwsbm.io.options import listed, quoted


def info(network: Network) -> dict[str, Any]:
    """Return the network's counts, summed over its layers, as plain values for JSON.

    `total_weight` is that of the first weight. An edge with no numeric weight counts 1.

    >>> found = info(Network.from_edges(["a", "b", "c"], ["b", "c", "c"], [2.0, 3.0, 9.0]))
    >>> found["edges"], found["total_weight"], found["self_loops"]
    (2, 5.0, 1)
    """
    touched = np.zeros(network.n, bool)
    total = 0.0
    weights: dict[str, list[Column]] = {}
    for layer in network.layers:
        touched[layer.source] = touched[layer.target] = True
        numeric = layer.weights and layer.weights[0].categories is None
        with np.errstate(over="ignore", invalid="ignore"):
            total += float(np.nansum(layer.weights[0].values)) if numeric else len(layer.source)
        for column in layer.weights:
            weights.setdefault(column.name, []).append(column)
    missing = sum(len(layer.missing[0]) for layer in network.layers)
    observed = network.pairs * len(network.layers) - missing
    return {
        "n": network.n,
        "directed": network.directed,
        "edges": network.m,
        "total_weight": float(f"{total:.15g}") if math.isfinite(total) else None,
        "self_loops": network.self_loops,
        "repeats": network.repeats,
        "missing": missing,
        "isolated": network.n - int(touched.sum()),
        "density": network.m / observed if observed else 0.0,
        "bipartite": network.bipartite,
        "sides": None if network.rows is None else [network.rows, network.n - network.rows],
        "layers": [{"name": one.name, "edges": len(one.source)} for one in network.layers],
        "weights": [_summary(name, columns) for name, columns in weights.items()],
        "notes": list(network.notes),
    }


def describe(network: Network) -> str:
    """Return a few lines on the network, and on what was assumed in reading it.

    >>> print(describe(Network.from_edges(["a", "b"], ["b", "c"], [2.0, 3.0])))
    3 vertices, 2 edges, directed
      Vertices: 'a', 'b', 'c'
      Density: 0.333
      Weight 'weight': whole numbers from 2 to 3, mean 2.5
    """
    if isinstance(network, Part):
        return "\n  ".join([network.describe(), *network.notes])
    found = info(network)
    more = ", ..." if network.n > 5 else ""
    lines = [f"Vertices: {listed(network.names[:5])}{more}", f"Density: {found['density']:.3g}"]
    if len(network.layers) > 1:
        lines.append(f"Layers: {listed(layer.name for layer in network.layers)}")
    for weight in found["weights"]:
        if "categories" in weight:
            text = f"categories {listed(weight['categories'])}"
        elif "mean" in weight:
            kind = "whole numbers " if weight["integer"] else ""
            text = (
                f"{kind}from {weight['min']:.7g} to {weight['max']:.7g}, mean {weight['mean']:.5g}"
            )
        else:
            text = "no values"
        lines.append(f"Weight {quoted(weight['name'])}: {text}")
    for key, title in (("missing", "Missing pairs"), ("isolated", "Isolated vertices")):
        if found[key]:
            lines.append(f"{title}: {found[key]:,}")
    return "\n  ".join([network.describe(), *lines, *network.notes])


def _summary(name: str, columns: list[Column]) -> dict[str, Any]:
    if any(column.categories is not None for column in columns):
        labels = {label for column in columns for label in column.categories or ()}
        return {"name": name, "categories": sorted(labels)}
    values = np.concatenate([column.values[~np.isnan(column.values)] for column in columns])
    if not len(values):
        return {"name": name}
    return {
        "name": name,
        "min": float(values.min()),
        "max": float(values.max()),
        "mean": float((values / len(values)).sum()),
        "integer": bool((values == np.rint(values)).all()),
    }
