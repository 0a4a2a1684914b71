from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from stored import stored


@pytest.fixture(scope="session")
def drawn():
    """Return a function that draws 24 signed matrices, in which subjects differ in every bundle."""

    def draw(seed=0, effect=0.0, subjects=24, n=12):
        rng, labels = np.random.default_rng(seed), np.arange(n) % 3
        means = rng.normal(0.2 + 0.5 * np.eye(3), 0.05, (subjects, 3, 3))
        means[1::2, 0, 1] += effect
        r, s = np.minimum.outer(labels, labels), np.maximum.outer(labels, labels)
        upper = np.triu(rng.normal(means[:, r, s], 0.1), 1)
        return upper + upper.swapaxes(1, 2)

    return draw


@pytest.fixture(scope="session")
def grouped():
    """Return a function that gives a network groups without a search: by default, 0 1 2 0 1 2 …"""

    def group(network, labels=None):
        labels = np.arange(network.n) % 3 if labels is None else np.asarray(labels)
        sides, mu = np.zeros(labels.max() + 1, int), np.eye(labels.max() + 1)[labels]
        sides[labels] = network.sides
        return replace(stored("plain"), network=network, mu=mu, group_sides=sides)

    return group


@pytest.fixture
def people():
    odd = np.arange(24) % 2
    return pd.DataFrame(
        {
            "group": np.array(["control", "patient"])[odd],
            "age": np.random.default_rng(1).normal(40 + 10 * odd, 10),
            "site": np.array(list("abc"))[np.arange(24) % 3],
        }
    )
