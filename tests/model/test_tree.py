"""The nested prior against what is known without it."""

from itertools import product

import jax
import numpy as np
import pytest
from scipy import optimize, special, stats

from jwsbm._model import tree
from jwsbm._model.assembly import Edges, assemble
from jwsbm._model.terms import groups_of, places

pytestmark = pytest.mark.usefixtures("x64")

LEVELS = np.arange(8), np.arange(8) // 2, np.arange(8) // 4
FLOOR = np.array([0.01, 0.02])
passed = jax.jit(tree.passed)


def bundles(directed):
    ends = np.stack(groups_of(np.arange(places(8, directed)), directed))
    return ends, np.sum([level[ends[0]] != level[ends[1]] for level in LEVELS], 0)


def reaching(forest, table, worths, earlier):
    """Return what reaches each row of a table, whose last column counts its observations."""
    worths = np.broadcast_to(np.reshape(worths, (-1, 4, 1)), (5, 4, 1))
    found = passed(forest, forest.leaves(table)[:, None], worths, earlier)
    return np.asarray(found)[np.argsort(forest.rows[: len(table)]), 0]


def on_edges(forest, table, worths):
    """Return the log probability of the edges in a table of (edges, pairs)."""
    a, total = (FLOOR + reaching(forest, table, worths, True)).T
    after = special.betaln(a + table[:, 0], total - a + table[:, 1] - table[:, 0])
    return (after - special.betaln(a, total - a)).sum()


def test_the_probabilities_of_all_networks_sum_to_one():
    forest, rows = tree.forest_of(LEVELS, False), np.flatnonzero(bundles(False)[1] == 2)[::2]
    pairs, table, logs = np.array([2, 1, 3, 2]), np.zeros((36, 2)), []
    for edges in product(*map(range, pairs + 1)):
        table[rows] = np.c_[edges, pairs]
        ways = np.log(special.comb(pairs, edges)).sum()
        logs.append(on_edges(forest, table, [3.0, 0.5, 7.0, 1.0]) + ways)
    assert special.logsumexp(logs) == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(("height", "directed"), list(product(range(4), (False, True))))
def test_normal_weights_give_the_hierarchical_normal_model(height, directed):
    (ends, heights), rng, vague = bundles(directed), np.random.default_rng(height), 1e7
    forest, rows = tree.forest_of(LEVELS, directed), np.flatnonzero(heights == height)
    worths = rng.uniform(0.5, 4, 4)
    bundle = np.repeat(rows, rng.integers(1, 4, len(rows)))
    x = rng.normal(size=len(bundle)) + rng.normal(size=ends.shape[1])[bundle]
    # Two weights covary through every bundle, at any level, that holds them both.
    covariance = np.eye(len(x)) + vague
    for level, worth in zip(LEVELS[: forest.links[height].sum()], worths, strict=False):
        pair = level[ends[:, bundle]] if directed else np.sort(level[ends[:, bundle]], 0)
        covariance += (pair[:, :, None] == pair[:, None]).all(0) / worth
    table = np.stack([np.bincount(bundle, t, ends.shape[1]) for t in (x, None)], 1)
    prior = np.array([0, 1 / vague]) + reaching(forest, table, worths, True)
    after, before = (
        t[:, 0] ** 2 / (2 * t[:, 1]) - np.log(t[:, 1]) / 2 for t in (prior + table, prior)
    )
    found = (after - before).sum() + stats.norm.logpdf(x).sum()
    assert found == pytest.approx(stats.multivariate_normal.logpdf(x, cov=covariance), abs=1e-4)

    # What the others say of a bundle is the conditional mean.
    (total, count), first = reaching(forest, table, worths, False)[rows[0]], bundle == rows[0]
    gain = np.linalg.solve(covariance[~first][:, ~first], covariance[~first, first.argmax()])
    assert total / count == pytest.approx(gain @ x[~first], abs=1e-4)


def test_each_era_has_trees_of_its_own():
    table = np.random.default_rng(0).uniform(1, 2, (2, 36, 2))
    both = reaching(tree.forest_of(LEVELS, False, eras=2), table.reshape(72, 2), np.ones(4), False)
    alone = [reaching(tree.forest_of(LEVELS, False), era, np.ones(4), False) for era in table]
    np.testing.assert_allclose(both, np.vstack(alone))


def test_the_links_are_learned_as_well_as_scipy_learns_them():
    rng, none, (ends, _) = np.random.default_rng(0), np.zeros(0, int), bundles(True)
    rate = rng.beta(2, 4, (4, 4))[*LEVELS[1][ends]] * rng.uniform(0.7, 1, 64)
    table, forest = np.c_[rng.binomial(200, rate), np.full(64, 200.0)], tree.forest_of(LEVELS, True)
    (terms,) = assemble(np, [Edges([0], [1], (none, none), [])], np.zeros(3, int), True).model.terms
    found = jax.jit(tree.learned)(terms, forest, forest.leaves(table), np.zeros((5, 4, 1)), 0.02)
    best = optimize.minimize(
        lambda logs: -on_edges(forest, table, 200 * np.exp(logs)),
        np.zeros(20),
        bounds=[(-6, 14)] * 20,
    )
    value = on_edges(forest, table, found.worths)
    assert value > -best.fun - 0.5
    assert forest.links[:4].sum() < value - found.evidence[0] < 5 * forest.links[:4].sum()
