"""How often the bundles' 95% intervals hold the truth: python -m benchmarks.coverage [FAMILY ...].

Each network has groups of 300, 60, 20, 12 and 5 vertices, which the fit is told. Every bundle draws
its own density, from 0.003 to 0.9, and its own parameters. Weights come from NumPy.
"""

import argparse
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

import jwsbm
from benchmarks.cases import table

LABELS = np.repeat(np.arange(5), [300, 60, 20, 12, 5])
SIZES = {"0 to 4": 5, "5 to 49": 50, "50 or more": np.inf}  # edges in a bundle

# For each family: the range of each parameter, and how to draw weights given the parameters.
LAWS: dict[str, tuple[dict[str, tuple[float, float]], Callable[..., Any]]] = {
    "normal": ({"mean": (1, 4), "sd": (0.5, 2)}, lambda g, mean, sd: g.normal(mean, sd)),
    "lognormal": (
        {"log_mean": (1, 3), "log_sd": (0.4, 1.2)},
        lambda g, log_mean, log_sd: g.lognormal(log_mean, log_sd),
    ),
    "exponential": ({"mean": (1, 8)}, lambda g, mean: g.exponential(mean)),
    "gamma": (
        {"mean": (1, 4), "shape": (1, 4)},
        lambda g, mean, shape: g.gamma(shape, mean / shape),
    ),
    "pareto": ({"shape": (1.5, 6)}, lambda g, shape: 1 + g.pareto(shape)),
    "beta": ({"a": (1, 4), "b": (1, 4)}, lambda g, a, b: g.beta(a, b)),
    "bernoulli": ({"p": (0.1, 0.9)}, lambda g, p: g.binomial(1, p)),
    "binomial": ({"p": (0.15, 0.85)}, lambda g, p: g.binomial(6, p)),
    "poisson": ({"mean": (1, 8)}, lambda g, mean: g.poisson(mean)),
    "geometric": ({"mean": (1.5, 8)}, lambda g, mean: g.geometric(1 / mean)),
    "negative_binomial": ({"mean": (1, 8)}, lambda g, mean: g.negative_binomial(2, 2 / (2 + mean))),
    "categorical": (
        {"p(0)": (0.1, 0.7)},
        lambda g, p: np.where(g.random(len(p)) < p, 0, g.integers(1, 3, len(p))),
    ),
}
GIVEN = {"binomial": {"trials": 6, "shift": 0}, "negative_binomial": {"r": 2.0}}


def trial(name: str, priors: str, seed: int) -> pd.DataFrame:
    """Return a row for each bundle and parameter: its edges, and whether its interval holds."""
    rng, k, (ranges, draw) = np.random.default_rng(seed), LABELS.max() + 1, LAWS[name]
    truth = {
        key: np.exp(rng.uniform(*np.log(ends), (k, k)))
        for key, ends in ({"rate": (0.003, 0.9)} | ranges).items()
    }
    linked = rng.random((len(LABELS),) * 2) < truth["rate"][LABELS][:, LABELS]
    source, target = np.nonzero(linked & ~np.eye(len(LABELS), dtype=bool))
    weight = draw(rng, *(truth[key][LABELS[source], LABELS[target]] for key in ranges))
    network = jwsbm.Network.from_edges(source, target, weight.astype(float), len(LABELS))
    family = getattr(jwsbm.families, name)
    family = family.given(**GIVEN[name]) if name in GIVEN else family
    fit = jwsbm.fit(network, k, family, known=LABELS, degree_corrected=False, priors=priors)
    bundles, planted = fit.bundles(), np.empty(k, int)
    planted[fit.labels] = LABELS
    at = planted[bundles["source_group"]], planted[bundles["target_group"]]
    parts = []
    for key, values in truth.items():
        held = (bundles[f"{key}_low"] <= values[at]) & (values[at] <= bundles[f"{key}_high"])
        parts.append(pd.DataFrame({"parameter": key, "edges": bundles["edges"], "held": held}))
    return pd.concat(parts)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="*", default=list(LAWS))
    parser.add_argument("--networks", type=int, default=20)
    args = parser.parse_args()
    frames = []
    for at, name in enumerate(args.families):
        for priors in ("learned", "fixed"):
            seeds = range(at * args.networks, (at + 1) * args.networks)
            own = pd.concat(trial(name, priors, seed) for seed in seeds)
            frames.append(
                own.assign(priors=priors, of=np.where(own.parameter == "rate", "Edges", name))
            )
    rows, found = [], pd.concat(frames)
    for of, own in found.groupby("of", sort=False):
        size = np.digitize(own["edges"].round(), list(SIZES.values()))
        shares = own.groupby([own["priors"].to_numpy(), size])["held"].mean()
        rows.append([of, *(f"{x:.0%}" for p in ("learned", "fixed") for x in shares[p])])
    print(table(["", *(f"{p}: {s}" for p in ("Learned", "Fixed") for s in SIZES)], rows))


if __name__ == "__main__":
    main()
