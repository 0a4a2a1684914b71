"""A search on the labels of a planted network, under fixed priors and in double precision."""

import numpy as np

from jwsbm._fitting.labels import Labelling, LabelSearch
from jwsbm._fitting.targets import targets_of
from jwsbm._model.assembly import Edges, assemble
from jwsbm._model.observed import observed
from jwsbm.families import normal
from jwsbm.inference.layout import Placement
from jwsbm.search import sweeps


def search_of(network, **options):
    layers = []
    for layer in network.layers:
        weights = [observed(normal, layer.weights[0].values)._replace(parts=None)]
        layers.append(Edges(layer.source, layer.target, layer.missing, weights))
    assembly = assemble(np, layers, network.sides, network.directed, **options)
    given = Placement(np.float64), targets_of(None, network), np.random.default_rng(0)
    return LabelSearch(assembly, *given, lambda stage: None)


def at(search, labels):
    """Return these labels with their evidence."""
    return search.tried(Labelling(labels, np.zeros(labels.max() + 1, int)))


def offers(search, labels):
    """Return the state after a sweep in which no vertex may move."""
    from jwsbm._compiling import kept

    scored = search._scored(at(search, labels))
    still = sweeps.Schedule(np.uint32(0), np.int32(0), np.int32(1), np.float32(0))
    return kept(sweeps.sweep)(search.graph, scored.priors.tau, scored.partition, still)
