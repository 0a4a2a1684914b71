"""graph-tool's side of the depth benchmark: depth_peer.py levels|draws EDGES.npz OUT.npz JSON.

It imports nothing of the benchmark, so that another Python can run it.
"""

import json
import sys
import time
from typing import Any

import graph_tool.all as tool
import numpy as np


def clocks() -> np.ndarray:
    """Return the wall time and the CPU time."""
    return np.array([time.perf_counter(), time.process_time()])


def levels(graph: Any) -> dict[str, Any]:
    """The nested fit with its defaults, which read the edges alone."""
    begun = clocks()
    state = tool.minimize_nested_blockmodel_dl(graph)
    seconds, labels = clocks() - begun, [np.arange(graph.num_vertices())]
    for level in state.get_bs():
        labels.append(np.asarray(level)[labels[-1]])
    return {"seconds": seconds, "labels": labels[1:]}


def draws(graph: Any, corrected: bool, chains: int, length: int, thin: int) -> dict[str, Any]:
    """Merge-split chains from one fit, in turn. Only the sweeps are timed, a third as warm-up."""
    fit = tool.minimize_blockmodel_dl(graph, state_args={"deg_corr": corrected})
    seconds, labels, scores = np.zeros(2), [], []
    for _ in range(chains):
        state = fit.copy()
        for draw in range(-length // 2, length):
            begun = clocks()
            state.multiflip_mcmc_sweep(niter=thin)
            seconds += clocks() - begun
            if draw >= 0:
                labels.append(np.unique(state.get_blocks().a, return_inverse=True)[1])
                scores.append(-state.entropy())
    start = np.unique(fit.get_blocks().a, return_inverse=True)[1]
    return {"seconds": seconds, "labels": labels, "scores": scores, "start": start}


if __name__ == "__main__":
    part, path, out, given = sys.argv[1:]
    edges, settings = np.load(path), json.loads(given)
    tool.seed_rng((seed := settings.pop("seed")) + 1)
    np.random.seed(seed)
    network = tool.Graph(directed=bool(edges["directed"]))
    network.add_vertex(int(edges["n"]))
    network.add_edge_list(np.c_[edges["source"], edges["target"]])
    np.savez(out, **{"levels": levels, "draws": draws}[part](network, **settings))
