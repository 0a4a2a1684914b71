"""The nested prior against what is known without it."""

from itertools import product

import numpy as np
import pytest
from scipy import stats
from scipy.special import comb, logsumexp

from jwsbm._model import tree
from jwsbm._model.assembly import Term
from jwsbm._model.existence import BERNOULLI
from jwsbm._model.terms import groups_of_places
from jwsbm.families import Family

LEVELS = np.arange(8), np.arange(8) // 2, np.arange(8) // 4
UNIT_NORMAL = Family(
    "unit normal",
    lambda tau: tau[0] ** 2 / (2 * tau[1]) - np.log(tau[1]) / 2,
    lambda x: (x, 1),
    built_in=True,
)


def branch(height, directed, every=1):
    ends = groups_of_places(8, directed)
    rows = np.flatnonzero(tree.heights(ends, LEVELS) == height)[::every]
    return tree.branch_of(rows, ends, LEVELS, height, directed), ends


def test_the_probabilities_of_all_networks_sum_to_one():
    own, ends = branch(2, False, every=2)
    term = Term(0, [0, 1], np.ones(2), None, 1.0, BERNOULLI, "pairs")
    pairs, table, logs = np.array([2, 1, 3, 2]), np.zeros((ends.shape[1], 2)), []
    for edges in product(*map(range, pairs + 1)):
        table[own.rows] = np.c_[edges, pairs]
        (value,) = tree.Leaves(term, table, own).evidence(np.array([[3.0, 0.5, 7.0]]))
        logs.append(value + np.log(comb(pairs, edges)).sum())
    assert logsumexp(logs) == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(("height", "directed"), list(product(range(4), (False, True))))
def test_normal_weights_give_the_hierarchical_normal_model(height, directed):
    (own, ends), rng, vague = branch(height, directed), np.random.default_rng(height), 1e7
    worths = rng.uniform(0.5, 4, len(own.up))
    bundle = np.repeat(own.rows, rng.integers(1, 4, len(own.rows)))
    x = rng.normal(size=len(bundle)) + rng.normal(size=ends.shape[1])[bundle]
    # Two weights covary through every bundle, at any level, that holds them both.
    covariance = np.eye(len(x)) + vague
    for level, worth in zip(LEVELS, worths, strict=False):
        pair = level[ends[:, bundle]] if directed else np.sort(level[ends[:, bundle]], 0)
        covariance += (pair[:, :, None] == pair[:, None]).all(0) / worth
    table = np.stack([np.bincount(bundle, t, ends.shape[1]) for t in (x, None)], 1)
    term = Term(1, [0, 1], np.ones(2), np.array([0, 1 / vague]), 1.0, UNIT_NORMAL, "edges")
    (found,) = tree.Leaves(term, table, own).evidence(worths[None]) + stats.norm.logpdf(x).sum()
    assert found == pytest.approx(stats.multivariate_normal.logpdf(x, cov=covariance), abs=1e-4)

    # What the others say of a bundle is the conditional mean.
    sums, first = tree.passed(own, table[own.rows].T, worths, False), bundle == own.rows[0]
    gain = np.linalg.solve(covariance[~first][:, ~first], covariance[~first, first.argmax()])
    assert sums[0, 0] / sums[1, 0] == pytest.approx(gain @ x[~first], abs=1e-4)
