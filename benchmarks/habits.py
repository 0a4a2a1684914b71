"""Networks with habits that a block model can mistake for groups. Each comes with its truth."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from jwsbm import Network

Drawn = tuple[Network, np.ndarray]


def series(
    seed: int, n: int = 120, k: int = 4, samples: int = 200, follow: float = 0.6, shared: float = 0
) -> tuple[np.ndarray, np.ndarray]:
    """Return samples × n series, of which each follows its group's signal by about `follow`."""
    rng, truth = np.random.default_rng(seed), np.arange(n) % k
    loadings = follow * rng.uniform(0.6, 1.4, n)
    signals = rng.normal(size=(samples, k + 1))
    table = loadings * signals[:, truth] + shared * signals[:, -1:]
    return table + rng.normal(size=table.shape) * np.sqrt(1 - loadings**2), truth


def correlations(seed: int, **options: Any) -> Drawn:
    """Return the correlations of `series`."""
    table, truth = series(seed, **options)
    return Network.from_series(table), truth


def counts(
    seed: int, n: int = 80, k: int = 3, usual: float = 10.0, directed: bool = True, stay: float = 0
) -> Drawn:
    """Return Poisson flows between places of unequal size. `stay` times the size are loops."""
    rng, truth = np.random.default_rng(seed), np.arange(n) % k
    size = rng.lognormal(0, 0.8, n)
    table = rng.poisson(usual * np.outer(size, size) * (1 + 2 * (truth[:, None] == truth)))
    table = table if directed else np.triu(table, 1) + np.triu(table, 1).T
    np.fill_diagonal(table, rng.poisson(stay * size * 3.0**truth))
    return Network.from_matrix(table, directed), truth


def trade(seed: int, n: int = 70, k: int = 3, echo: float = 0, tails: float = np.inf) -> Drawn:
    """Return amounts that follow both ends' sizes. Their noise has the share `echo` both ways."""
    rng, truth = np.random.default_rng(seed), np.arange(n) % k
    size, common = rng.normal(0, 1.2, n), np.triu(rng.normal(size=(n, n)), 1)
    own = rng.standard_t(tails, (n, n)) if tails < np.inf else rng.normal(size=(n, n))
    noise = np.sqrt(1 - echo) * own + np.sqrt(echo) * (common + common.T)
    table = np.exp(size[:, None] + size + 1.2 * (truth[:, None] == truth) + 0.8 * noise)
    return Network.from_matrix(table * ~np.eye(n, dtype=bool), True), truth


def nominations(
    seed: int, n: int = 150, k: int = 3, returned: float = 0.6, weighted: bool = False
) -> Drawn:
    """Return linked pairs, of which the share `returned` go both ways, with like weights."""
    rng, truth = np.random.default_rng(seed), np.arange(n) % k
    low, high = np.triu_indices(n, 1)
    linked = rng.random(len(low)) < (4 + 12 * k * (truth[low] == truth[high])) / n
    ends = rng.permuted(np.c_[low, high][linked], axis=1)
    both, closeness = rng.random(len(ends)) < returned, rng.normal(size=len(ends))
    source, target = np.r_[ends, ends[both, ::-1]].T
    weight = rng.lognormal(np.r_[closeness, closeness[both]], 0.4) if weighted else None
    return Network.from_edges(source, target, weight, n, True), truth


LAWS: dict[str, Callable[[np.random.Generator, int], np.ndarray]] = {
    "t5": lambda rng, size: rng.standard_t(5, size),
    "laplace": lambda rng, size: rng.laplace(size=size),
    "uniform": lambda rng, size: rng.uniform(1, 9, size),
    "lomax": lambda rng, size: rng.pareto(1.5, size),
    "weibull": lambda rng, size: rng.weibull(0.6, size),
    "capped": lambda rng, size: np.minimum(rng.lognormal(size=size), 2.5),
    "in-tens": lambda rng, size: (
        np.ceil(rng.lognormal(3, 1, size) / 10) * 10 - rng.choice([0, 0, 0, 3, 5, 8], size)
    ),
}


def of_law(seed: int, law: str, n: int = 160, k: int = 3) -> Drawn:
    """Return random edges whose weights follow this law, with the larger ones within groups."""
    rng, truth = np.random.default_rng(seed), np.arange(n) % k
    source, target = np.compress(rng.random(n * (n - 1) // 2) < 0.3, np.triu_indices(n, 1), 1)
    weight = np.empty(len(source))
    order = np.argsort(rng.normal(2.0 * (truth[source] == truth[target])))
    weight[order] = np.sort(LAWS[law](rng, len(source)))
    return Network.from_edges(source, target, weight, n, False), truth


_KINDS: dict[str, Callable[..., Drawn]] = {
    "few-samples": partial(correlations, n=150, samples=40, follow=0.7),
    "shared-signal": partial(correlations, samples=500, shared=0.5),
    "sparse-flows": partial(counts, n=150, usual=0.5),
    "undirected-flows": partial(counts, usual=3, directed=False),
    "trade": trade,
    "returned-trade": partial(trade, echo=0.7),
    "heavy-trade": partial(trade, tails=4),
    "returned-weights": partial(nominations, weighted=True),
    **{law: partial(of_law, law=law) for law in LAWS},
}
HABITS = {f"{name}-{k}": partial(draw, k=k) for name, draw in _KINDS.items() for k in (1, 3)}
