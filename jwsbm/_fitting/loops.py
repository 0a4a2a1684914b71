"""`self_loops=True`: whether a vertex has a loop, and its weights, as terms over the vertices.

A loop's weight has a level that follows the total weight of its vertex's edges, so that large and
small places can be in one group. Groups then differ in how much stays, for their size.
"""

from typing import Any

import numpy as np

from jwsbm._data.layer import Column, Layer
from jwsbm._data.network import Network
from jwsbm._fitting.curves import design_of_curve
from jwsbm._fitting.options import Options
from jwsbm._fitting.variable import Variable
from jwsbm._fitting.variables import attribute_variables, family_asked
from jwsbm.analysis.laws import strengths


def loop_variables(network: Network, weights: Any, options: Options) -> list[list[Variable]]:
    """Return for each layer whether each vertex has a loop, and then the loops' weights."""
    return [_of_layer(network, layer, weights, options) for layer in network.layers]


def _of_layer(network: Network, layer: Layer, weights: Any, options: Options) -> list[Variable]:
    if layer.loops is None:
        return []
    present = Column("loop", np.bincount(layer.loops.source, minlength=network.n) * 1.0)
    found = attribute_variables(network, (present,), "bernoulli", options)
    for column, of_edges in zip(layer.loops.weights, layer.weights, strict=False):
        values = np.full(network.n, np.nan)
        values[layer.loops.source] = column.values
        if (known := ~np.isnan(values)).any():
            own, asked = (
                Column(column.name, values, column.categories),
                family_asked(weights, layer, column),
            )
            (variable,) = attribute_variables(network, (own,), asked, options)
            design = design_of_curve(strengths(layer, of_edges, network.n)[known])
            found.append(variable.with_slopes(design))
    return found
