"""The evidence for no groups, where known labels or a map of ties bar it from the search."""

from dataclasses import replace

import numpy as np
from scipy.special import gammaln

from jwsbm.inference.compiled import compiled
from jwsbm.model import FORBIDDEN, Sums, collapsed
from jwsbm.search.lanes import Shape
from jwsbm.search.stages import Stage


def evidence_without_groups(stage: Stage, shape: Shape) -> float:
    """Return log p(network | one group a side), plus what the known labels cost at this shape.

    The fit's evidence includes the probability of the known labels. With the same cost added here,
    the difference is the Bayes factor given those labels.
    """
    model, channels = stage.assembly.model, stage.assembly.channels
    mu = np.eye(2)[model.sides]
    groups = model.columns.T @ mu
    cells = [
        np.bincount(2 * model.sides[c.source] + model.sides[c.target], c.values, 4)
        for c in channels
    ]
    bundles, (left, right) = np.reshape(cells, (-1, 2, 2)).astype(float), model.factors(groups)
    bundles[model.channels - model.outer :] += left[:, :, None] * right[:, None]
    untied, sums = replace(model, ties=None), Sums._make((bundles, groups))
    network = float(compiled(collapsed)(untied, sums, np.arange(2)))
    return network + _log_chance_of_labels(stage, shape)


def _log_chance_of_labels(stage: Stage, shape: Shape) -> float:
    known, model = stage.task.known, stage.assembly.model
    if known is None:
        return 0.0
    possible, total = known.log_prior > FORBIDDEN, 0.0
    fixed = possible.sum(1) == 1
    for side, k in enumerate(shape[: 1 + (shape[1] > 0)]):
        own, named = model.sides == side, np.flatnonzero(known.sides == side)
        counts = possible[own & fixed][:, named].sum(0)
        if model.equal_sizes:
            total -= counts.sum() * np.log(k)
        else:
            total += gammaln(k) - gammaln(counts.sum() + k) + gammaln(counts + 1).sum()
        # Probabilities are averaged over groups of equal size.
        factors = np.exp(known.log_prior[own & ~fixed])
        total += np.log((factors[:, named].sum(1) + (k - len(named)) * factors[:, -1]) / k).sum()
    return float(total)
