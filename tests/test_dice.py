import jax.numpy as jnp
import numpy as np
from scipy import stats

from jwsbm._dice import dice_of, next_seed


def test_the_dice_are_uniform_and_unrelated_across_rows_vertices_and_seeds():
    seeds = [jnp.uint32(0), jnp.uint32(1), *(next_seed(jnp.uint32(0), number) for number in (0, 1))]
    dice = np.vstack([dice_of(seed, (8, 20_000)) for seed in seeds])
    assert dice.min() > 0 and dice.max() < 1
    assert min(stats.kstest(row, "uniform").pvalue for row in dice) > 1e-4
    assert abs(np.corrcoef(np.vstack([dice[:, 1:], dice[:, :-1]])) - np.eye(64)).max() < 0.035
