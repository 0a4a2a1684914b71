"""A network's pairs as plain Python, to compare with what a test wrote."""


def pair(network, source, target):
    ends = network.names[source], network.names[target]
    return ends if network.directed or network.bipartite else tuple(sorted(ends, key=str))


def edges(network, layer=0, weight=0):
    """Return {(source, target): weight}, with None as the weight of an unweighted edge."""
    one = network.layers[layer]
    values = one.weights[weight].values.tolist() if one.weights else [None] * len(one.source)
    rows = zip(one.source, one.target, values, strict=True)
    return {pair(network, source, target): value for source, target, value in rows}


def missing(network):
    return {pair(network, *ends) for ends in zip(*network.missing, strict=True)}
