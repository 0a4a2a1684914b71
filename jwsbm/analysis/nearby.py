"""Under covariates, blocks of vertices that lie close together, with a bound on their pairs' odds.

Sampling and ranking then pass over most far pairs without looking at them.
"""

import numpy as np
from scipy.special import expit, logit

from jwsbm._results.parameters import LayerModel

_LEAST, _MOST_BLOCKS = 32, 1024  # vertices to cut a block at; more blocks cost their square


def blocks(layer: LayerModel, n: int) -> tuple[np.ndarray, np.ndarray]:
    """Return each vertex's block, and the most that an edge's probability can be between two."""
    from scipy.spatial import cKDTree, distance

    assert layer.effects is not None
    covariates, slopes = layer.effects.covariates, np.nan_to_num(layer.effects.estimate)
    size, points = max(_LEAST, 2 * n // _MOST_BLOCKS), covariates.points
    nodes, members = [cKDTree(np.arange(n)[:, None] if points is None else points, size).tree], []
    while nodes:
        node = nodes.pop()
        nodes += [node.lesser, node.greater] * (node.lesser is not None)
        members += [node.indices] * (node.lesser is None)
    block = np.empty(n, int)
    block[np.concatenate(members)] = np.repeat(np.arange(len(members)), list(map(len, members)))
    ranges = [(np.nanmin(own), np.nanmax(own)) for own in covariates.matrices.values()]
    if points is not None:
        centres = np.array([points[own].mean(0) for own in members])
        radii = np.zeros(len(members))
        np.maximum.at(radii, block, np.linalg.norm(points - centres[block], axis=1))
        apart, reach = distance.cdist(centres, centres), radii[:, None] + radii
        ends = np.maximum(apart - reach, 0), apart + reach
        ranges.insert(0, (covariates.along_surface(ends[0]), covariates.along_surface(ends[1])))
    bound = np.full((len(members),) * 2, logit(layer.rate.max()))
    for at, (slope, centre) in enumerate(zip(slopes, layer.effects.centre, strict=True)):
        most = slope * (ranges[at][int(slope > 0)] - centre) if slope else 0.0
        # A gap in a matrix adds 0.
        bound += most if at == 0 and points is not None else max(most, 0)
    if layer.propensities is not None:
        peaks = np.log([layer.propensities[:, own].max(1) for own in members])
        bound += peaks[:, :1] + peaks[:, 1]
    return block, expit(bound)
