"""A weight's level as a curve in one other number, such as the weight of the reverse edge."""

import numpy as np
from scipy.special import ndtr, ndtri

from jwsbm._data.covariates import Covariates
from jwsbm._fitting.covariates.design import Design

_KNOTS = 65  # between which the curve is straight; a tenth of a standard score apart, or so


def design_of_curve(given: np.ndarray) -> Design:
    """Return a design of two columns: the normal score of the number, and its log or itself.

    The first suits a level that shifts a free shape's score, and the second any other.
    """
    ordered, reach = np.sort(given), ndtri(0.5 / len(given))
    knots = np.unique(ordered[(ndtr(np.linspace(reach, -reach, _KNOTS)) * len(given)).astype(int)])
    ranks = sum(np.searchsorted(ordered, knots, side) for side in ("left", "right")) / 2
    plain = knots / (abs(knots).max() or 1)
    if knots[0] >= 0 and len(knots) > 1:
        plain = np.log(np.maximum(knots, knots[knots > 0][0] / 2))
    basis = np.stack([ndtri(ranks / len(given)), plain], 1)
    x = np.stack([np.interp(given, knots, column) for column in basis.T], 1)
    used = np.full(2, len(knots) > 1)
    centre, spread = x.mean(0), x[:, used].std(0)
    x, basis = ((rows - centre)[:, used] / spread for rows in (x, basis))
    return Design(Covariates(None, False, {}), x, used, centre, spread, (knots, basis))
