"""The calibration of probabilities and intervals, and the recovery of sampled parameters."""

import time

import numpy as np

import jwsbm
from benchmarks.paper.settings import Settings, print_table
from jwsbm import datasets
from jwsbm.analysis import Sample, hold_out, nmi, predict_interval

WITHIN = np.eye(3)
DENSITY = 0.1 + 0.2 * WITHIN
PLANTED = {
    "normal": {"mean": 1 + 2 * WITHIN, "sd": 1 + WITHIN},
    "lognormal": {"log_mean": WITHIN, "log_sd": 0.7},
    "exponential": {"mean": 1 + 4 * WITHIN},
    "gamma": {"mean": 1 + WITHIN, "shape": 5},
    "pareto": {"shape": 6 - 3 * WITHIN},
    "beta": {"a": 2 + 3 * WITHIN, "b": 4},
    "poisson": {"mean": 20 + 30 * WITHIN},
}


def calibration(settings: Settings) -> None:
    """The sum of the edge probabilities on real networks, and intervals on planted ones."""
    rows, effort = [], settings.effort(0)
    for name in datasets.names()[-1 if settings.quick else 0 :]:
        network = datasets.load(name)
        fit = jwsbm.fit(network, 8, "normal", effort=effort)
        vertices = np.array(network.names)
        total = fit.predict_edge(vertices[:, None], vertices).sum() / (2 - network.directed)
        rows.append([name, f"{network.m:,}", f"{total:,.1f}"])
    print_table(["K = 8", "Edges", "Sum of all pairs' probabilities"], rows)

    rows = []
    for family in list(PLANTED)[: 1 if settings.quick else None]:
        inside = []
        for seed in range(settings.trials(5)):
            split = hold_out(_planted(family, seed), seed=seed)
            fit, (test,) = jwsbm.fit(split.training, 3, family, effort=effort), split.held_out
            low, high = predict_interval(fit, test.source[test.is_edge], test.target[test.is_edge])
            weights = test.weights[0].values[test.is_edge]
            inside += ((low <= weights) & (weights <= high)).tolist()
        rows.append([family, f"{len(inside):,}", f"{np.mean(inside):.1%}"])
    print_table(["Family", "Held-out weights", "Within the 90% interval"], rows)


def sampling(settings: Settings) -> None:
    """Fit samples and compare the parameters, and time a large sample."""
    rows = []
    for family in list(PLANTED)[: 1 if settings.quick else None]:
        network = _planted(family, 0)
        fit = jwsbm.fit(network, 3, family, effort=settings.effort(0))
        planted = np.bincount(fit.labels, network.labels) / fit.sizes
        bundles = np.ix_(*[planted.round().astype(int)] * 2)
        drawn = fit.layers[0].weights[0].posterior.parameters(np.random.default_rng(0))
        pairs = [(fit.density.reshape(1, 9), DENSITY)]
        pairs += [(drawn[name], truth) for name, truth in PLANTED[family].items()]
        errors = [
            np.abs(found.mean(0).reshape(3, 3) - np.broadcast_to(truth, (3, 3))[bundles]).max()
            for found, truth in pairs
        ]
        names = ["density", *PLANTED[family]]
        worst = ", ".join(f"{name} {error:.2g}" for name, error in zip(names, errors, strict=True))
        rows.append([family, f"{nmi(network.labels, fit.labels):.3f}", worst])
    print_table(["Family", "NMI", "Largest error over the bundles"], rows)

    size = 1000 if settings.quick else 100_000
    start = time.process_time()
    network = jwsbm.sample(
        sizes=[size] * 3,
        density=DENSITY * 40 / size,
        weights="normal",
        parameters=PLANTED["normal"],
    )
    print(f"{network.describe()}: drawn in {time.process_time() - start:.1f} s.")


def _planted(family: str, seed: int) -> Sample:
    return jwsbm.sample(
        sizes=[100] * 3, density=DENSITY, weights=family, parameters=PLANTED[family], seed=seed
    )
