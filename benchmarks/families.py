"""Recovery and choice of family on planted networks, and the families chosen for real ones.

python benchmarks/families.py recovery [FAMILY ...]
python benchmarks/families.py choice [FAMILY ...] [--draws 10]
python benchmarks/families.py real FILE ...
"""

import argparse
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.metrics import normalized_mutual_info_score

import jwsbm
from jwsbm import families

N, K, DENSITY = 120, 3, 0.4

# A pair gives a parameter's values between and within groups.
PLANTED: dict[str, dict[str, Any]] = {
    "normal": {"mean": (10, 11.5), "sd": 1},
    "normal/variance": {"mean": 0, "sd": (1, 3)},
    "lognormal": {"log_mean": (0, 1), "log_sd": 0.7},
    "exponential": {"mean": (1, 5)},
    "gamma": {"mean": (1, 2), "shape": 5},
    "gamma/shape": {"mean": 1, "shape": (8, 0.7)},
    "pareto": {"shape": (6, 1.5)},
    "beta": {"a": (2, 5), "b": (4, 2)},
    "bernoulli": {"p": (0.2, 0.8)},
    "binomial": {"trials": 10, "p": (0.3, 0.55)},
    "poisson": {"mean": (3, 6), "shift": 1},
    "geometric": {"mean": (2, 8), "shift": 1},
    "negative_binomial": {"mean": (3, 9), "r": 3, "shift": 1},
    "categorical": {"p": ([0.6, 0.3, 0.1], [0.1, 0.3, 0.6])},
}


def planted(case: str, seed: int) -> tuple[jwsbm.Network, np.ndarray]:
    """Draw a directed network whose edges are uniform, so only the weights show the groups."""
    rng = np.random.default_rng(seed)
    group = rng.permutation(N) % K
    source, target = np.nonzero((rng.random((N, N)) < DENSITY) & ~np.eye(N, dtype=bool))
    within = (group[source] == group[target]).astype(int)
    parameters = {
        key: np.array(value)[within] if isinstance(value, tuple) else value
        for key, value in PLANTED[case].items()
    }
    weight = families.draw(case.partition("/")[0], rng, **parameters)
    return jwsbm.Network.from_edges(source, target, weight, n=N), group


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("task", choices=["recovery", "choice", "real"])
    parser.add_argument("cases", nargs="*")
    parser.add_argument("--draws", type=int, default=10)
    args = parser.parse_args()
    for case in args.cases or PLANTED:
        if args.task == "real":
            print(Path(case).stem, jwsbm.fit(jwsbm.read(case), k=4).family, flush=True)
        elif args.task == "choice":
            fits = (jwsbm.fit(planted(case, seed)[0], k=K) for seed in range(args.draws))
            print(case, dict(Counter(fit.family for fit in fits)), flush=True)
        else:
            network, group = planted(case, 0)
            for method in ("vb", "bp"):
                fit = jwsbm.fit(network, k=K, weights=case.partition("/")[0], method=method)
                nmi = normalized_mutual_info_score(group, fit.labels)
                print(case, method, f"NMI {nmi:.3f}", flush=True)


if __name__ == "__main__":
    main()
