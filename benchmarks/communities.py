"""Communities and stability: python -m benchmarks.communities [PART ...] --data DIR."""

import argparse
import random
import sys
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import igraph
import numpy as np
from sklearn.datasets import load_digits
from sklearn.metrics import adjusted_mutual_info_score
from sklearn.neighbors import kneighbors_graph

import jwsbm
from benchmarks.cases import Real, real, table
from jwsbm import Network
from jwsbm._results.fit import overlaps

LABELLED = {
    "manufacturing_advice": True,
    "senate108_cosponsor": False,
    "primary_school": False,
    "polblogs_lcc": False,
    "football": False,
    "email_eu_core": True,
}


def _labelled(folder: Path) -> Iterator[tuple[str, Network, np.ndarray | None]]:
    for name, directed in LABELLED.items():
        yield name, *real(Real(name, None, directed, False), folder)
    images, digits = load_digits(return_X_y=True)
    near = kneighbors_graph(images, 15)
    yield "digits, 15 neighbours", Network.from_matrix(near.maximum(near.T)), digits


def _leiden(network: Network) -> list[int]:
    igraph.set_random_number_generator(random.Random(0))
    graph = igraph.Graph(network.n, np.c_[network.source, network.target])
    return graph.community_leiden("modularity", network.weight, n_iterations=-1).membership


def classes(args: argparse.Namespace) -> str:
    """The adjusted mutual information with the recorded classes."""
    rows = []
    for name, network, truth in _labelled(args.data):
        fit = jwsbm.fit(network)
        found = fit.labels, fit.communities(), _leiden(network)
        cells = (f"{adjusted_mutual_info_score(truth, own):.2f} ({len(set(own))})" for own in found)
        rows.append([name, *cells])
        print(*rows[-1], file=sys.stderr, flush=True)
    return table(["Network", "Groups", "Communities", "Leiden"], rows)


def stability(args: argparse.Namespace) -> str:
    """The mean stability, beside the overlap with default fits from further seeds."""
    rows = []
    for name in ("polblogs_lcc", "email_eu_core", "hagmann998"):
        fit = jwsbm.fit(network := jwsbm.read(args.data / f"{name}.csv"))
        others = np.array([jwsbm.fit(network, seed=seed).labels for seed in (1, 2, 3)])
        figures = fit.probabilities, fit.stability(4), overlaps(fit.labels, others)
        figures += (fit.stability(4, of="communities"),)
        rows.append([name, *(f"{own.mean():.2f}" for own in figures)])
        print(*rows[-1], file=sys.stderr, flush=True)
    return table(["Network", "Probability", "Stability", "Further seeds", "Of communities"], rows)


PARTS: dict[str, Callable[[argparse.Namespace], str]] = {"classes": classes, "stability": stability}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}")
    parser.add_argument("--data", type=Path, required=True, help="the folder of the real networks")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", jwsbm.InputWarning)
    for wanted in arguments.parts or PARTS:
        print(PARTS[wanted](arguments), flush=True)
