"""The networks of the accuracy and speed benchmarks, and the scores of a partition."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

import jwsbm
from jwsbm import Network


class Planted(NamedTuple):
    """Equal groups and directed edges, whose weights have unit normal noise."""

    n: int
    k: int
    degree: int  # edges drawn for each vertex
    inside: float  # the chance that an edge is made to stay in its group
    shift: float  # the mean weight within a group; between groups it is 0


class Real(NamedTuple):
    """A file, the K at which it is compared, and whether its weights are logged first."""

    file: str
    k: int | None
    directed: bool
    logged: bool


PAPER_MODEL = {"degree_corrected": False, "priors": "fixed"}
PLANTED = {
    "easy": Planted(4_000, 4, 10, 0.5, 1.0),
    "sparse": Planted(4_000, 4, 5, 0.45, 1.0),
    "weights-only": Planted(4_000, 4, 10, 0.0, 1.5),
    "faint": Planted(4_000, 4, 5, 0.3, 1.0),
    "very-sparse": Planted(4_000, 4, 2, 0.6, 1.0),
    "many-groups": Planted(8_000, 16, 15, 0.4, 1.0),
    "noise": Planted(4_000, 4, 10, 0.0, 0.0),
    "1m": Planted(100_000, 8, 10, 0.5, 1.0),
    "10m": Planted(1_000_000, 8, 10, 0.5, 1.0),
}
REAL = {
    "brain": Real("brain_fc.matrix", 10, False, False),
    "drosophila": Real("drosophila_left", 4, True, True),
    "school": Real("primary_school", 10, False, True),
    "airport": Real("airport", 10, True, True),
    "forum": Real("forum", 4, True, True),
}


def planted(case: Planted, seed: int = 0) -> tuple[Network, np.ndarray]:
    """Return a network and its groups."""
    rng, size, m = np.random.default_rng(seed), case.n // case.k, case.n * case.degree
    members = rng.permutation(size * case.k).astype(np.int32).reshape(case.k, size)
    truth = np.empty(members.size, np.int32)
    truth[members] = np.arange(case.k)[:, None]
    own = rng.integers(case.k, size=m)
    other = np.where(rng.random(m) < case.inside, own, rng.integers(case.k, size=m))
    ends = [members[groups, rng.integers(size, size=m)] for groups in (own, other)]
    (edges,) = Network.from_edges(*ends, None, len(truth)).layers
    weight = rng.normal(case.shift * (truth[edges.source] == truth[edges.target]))
    return Network.from_edges(edges.source, edges.target, weight, len(truth)), truth


def real(case: Real, folder: Path) -> tuple[Network, np.ndarray | None]:
    """Return a network, and the classes that its source recorded, if any."""
    from jwsbm.io.vertices import read_vertex_table

    network = jwsbm.read(folder / f"{case.file}.csv", case.directed)
    if case.logged:
        (layer,) = network.layers
        logged = replace(layer.weights[0], values=np.log(layer.weights[0].values))
        network = replace(network, layers=(replace(layer, weights=(logged,)),))
    labels = folder / f"{case.file}.labels.csv"
    if not labels.exists():
        return network, None
    classes = read_vertex_table(labels)
    classes = classes.get("label") or classes["group"]
    return network, np.array([classes[name] for name in network.names])


def score(network: Network, labels: np.ndarray) -> float:
    """Return log p(network, labels) under the paper's model with normal weights."""
    import jax

    from jwsbm import core

    labels = np.unique(labels, return_inverse=True)[1]
    with jax.enable_x64(True):
        problem = core.from_network(network, dtype=float)
        return float(jax.jit(core.bound)(problem, np.eye(labels.max() + 1)[labels]))


def table(header: list[str], rows: list[list[object]]) -> str:
    """Return a Markdown table."""
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines) + "\n"
