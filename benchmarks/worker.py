"""One timed process of the speed benchmark: worker.py TOOL EDGES.npz K REPEATS OUT.npz.

It imports nothing of the benchmark, so that another Python can run it for graph-tool. The
clock runs from the arrays in memory to the labels; the first repeat also pays for the imports.
A K of 0 is left to the tool.
"""

import resource
import sys
import time
from functools import partial
from typing import Any

import numpy as np


def jwsbm(edges: Any, k: int, seed: int, **options: Any) -> np.ndarray:
    """A fit with these options, and otherwise the defaults."""
    import jwsbm

    arrays = edges["source"], edges["target"], edges["weight"]
    network = jwsbm.Network.from_edges(*arrays, int(edges["n"]), bool(edges["directed"]))
    return jwsbm.fit(network, k or None, seed=seed, **options).labels


def _graph(edges: Any, seed: int) -> tuple[Any, Any]:
    import graph_tool.all as tool

    tool.seed_rng(seed + 1)
    np.random.seed(seed)
    graph = tool.Graph(directed=bool(edges["directed"]))
    graph.add_vertex(int(edges["n"]))
    graph.add_edge_list(np.c_[edges["source"], edges["target"]])
    return tool, graph


def graph_tool(edges: Any, k: int, seed: int) -> np.ndarray:
    """The same K, a real-normal edge covariate and no degree correction."""
    tool, graph = _graph(edges, seed)
    weight = graph.new_edge_property("double", vals=edges["weight"])
    state = tool.minimize_blockmodel_dl(
        graph,
        state_args={"recs": [weight], "rec_types": ["real-normal"], "deg_corr": False},
        multilevel_mcmc_args={"B_min": k, "B_max": k} if k else {},
    )
    return np.array(state.get_blocks().a)


def graph_tool_nested(edges: Any, k: int, seed: int) -> np.ndarray:
    """The finest level of the nested fit with its defaults, which read the edges alone."""
    tool, graph = _graph(edges, seed)
    return np.array(tool.minimize_nested_blockmodel_dl(graph).levels[0].get_blocks().a)


def graph_tool_weighted(edges: Any, k: int, seed: int) -> np.ndarray:
    """The nested fit with a real-normal covariate: the log weights, or signed ones as they are.

    Weights that are all equal are left out, since they have no variance to fit.
    """
    (tool, graph), weight = _graph(edges, seed), edges["weight"]
    values = graph.new_edge_property("double", vals=np.log(weight) if weight.min() > 0 else weight)
    covariate = {"recs": [values], "rec_types": ["real-normal"]} if np.ptp(weight) else {}
    state = tool.minimize_nested_blockmodel_dl(graph, state_args=covariate)
    return np.array(state.levels[0].get_blocks().a)


def leiden(edges: Any, k: int, seed: int) -> np.ndarray:
    """Modularity with igraph's defaults, on the edges alone: it takes no negative weights."""
    import random

    import igraph

    random.seed(seed)
    graph = igraph.Graph(int(edges["n"]), np.c_[edges["source"], edges["target"]])
    return np.array(graph.community_leiden(objective_function="modularity").membership)


def peak_bytes() -> float:
    """Return this process's peak memory. On Linux, `ru_maxrss` can be the parent's."""
    try:
        with open("/proc/self/status") as status:
            return 1024.0 * int(next(line for line in status if "VmHWM" in line).split()[1])
    except OSError:
        return float(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)


if __name__ == "__main__":
    tool, path, groups, repeats, out = sys.argv[1:]
    plain = partial(jwsbm, weights="normal", degree_corrected=False, priors="fixed")
    run = {
        "jwsbm": plain,
        "jwsbm-effortless": partial(plain, effort=0),
        "jwsbm-normal": partial(jwsbm, weights="normal"),
        "jwsbm-defaults": jwsbm,
        "graph-tool": graph_tool,
        "graph-tool-nested": graph_tool_nested,
        "graph-tool-weighted": graph_tool_weighted,
        "leiden": leiden,
    }[tool]
    data, seconds, labels, peaks = dict(np.load(path)), [], [], []
    for repeat in range(int(repeats)):
        begun = time.perf_counter()
        labels.append(run(data, int(groups), repeat))
        seconds.append(time.perf_counter() - begun)
        peaks.append(peak_bytes())
    np.savez(out, seconds=seconds, labels=labels, peak=peaks[0])
