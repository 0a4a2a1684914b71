"""The evidence for no groups, where known labels or a map of ties bar it from the search."""

import numpy as np
from scipy.special import gammaln

from jwsbm._fitting.runs import without_groups
from jwsbm._fitting.stages import Stage
from jwsbm._fitting.targets import Shape
from jwsbm._model.terms import FORBIDDEN


def evidence_without_groups(stage: Stage, shape: Shape) -> float:
    """Return log p(network | one group a side), plus what the known labels cost at this shape.

    The fit's evidence includes the probability of the known labels. With the same cost added here,
    the difference is the Bayes factor given those labels.
    """
    return without_groups(stage.assembly) + _log_chance_of_labels(stage, shape)


def _log_chance_of_labels(stage: Stage, shape: Shape) -> float:
    known, model = stage.task.known, stage.assembly.model
    if known is None:
        return 0.0
    possible, total = known.log_prior > FORBIDDEN, 0.0
    fixed = possible.sum(1) == 1
    for side, k in enumerate(shape[: 1 + (shape[1] > 0)]):
        own, named = model.sides[: len(possible)] == side, np.flatnonzero(known.sides == side)
        counts = possible[own & fixed][:, named].sum(0)
        if model.equal_sizes:
            total -= counts.sum() * np.log(k)
        else:
            total += gammaln(k) - gammaln(counts.sum() + k) + gammaln(counts + 1).sum()
        # Probabilities are averaged over groups of equal size.
        factors = np.exp(known.log_prior[own & ~fixed])
        total += np.log((factors[:, named].sum(1) + (k - len(named)) * factors[:, -1]) / k).sum()
    return float(total)
