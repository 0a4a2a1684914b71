"""`fit`, `load`, and the analyses that take a network in any form."""

from collections.abc import Iterable, Mapping
from typing import Any

from jwsbm._api.result import Fit, as_fit
from jwsbm._data.network import Network
from jwsbm._fitting.fit import Request, fit_network
from jwsbm._fitting.options import Options, ties_of
from jwsbm._programs import is_traced
from jwsbm._results.fit import FitData
from jwsbm.analysis.assignment import Assignment, assign_new
from jwsbm.analysis.checks import whole_seed
from jwsbm.analysis.holdout import Split, split_pairs
from jwsbm.errors import TRACED, InputError
from jwsbm.families import Family
from jwsbm.io.atomic import Location
from jwsbm.io.convert import as_network
from jwsbm.io.guesses import warn
from jwsbm.io.store import read_archive


def fit(
    network: Any,
    k: Any = None,
    weights: Any = "auto",
    alpha: float | str | None = None,
    degree_corrected: bool | str = "auto",
    method: str = "auto",
    restarts: int | None = None,
    seed: Any = 0,
    *,
    priors: str = "learned",
    nested: bool = False,
    mixed: bool = False,
    dynamic: bool = False,
    positions: Any = None,
    covariates: Any = None,
    effort: float = 1.0,
    strength_corrected: bool | str = "auto",
    reciprocal: bool | str = "auto",
    self_loops: bool = False,
    samples: float | None = None,
    ties: Any = None,
    attributes: Any = None,
    attribute_families: Any = "auto",
    known: Any = None,
    start: Any = None,
    group_sizes: str = "learned",
    dequantise: bool | None = None,
    max_iterations: int = 500,
    precision: str = "auto",
    devices: Any = None,
    progress: bool = False,
    checkpoint: Location | None = None,
) -> Fit:
    """Fit the weighted stochastic block model (Aicher, Jacobs and Clauset, 2015).

    Each vertex has a group. Whether a pair is an edge, and with what weight, depends only on the
    groups of its ends. The fit maximises the evidence, with every parameter integrated out.

    Args:
        network: A `Network`, a networkx or igraph graph, a matrix, a pandas frame or a path.
        k: The number of groups, a range to choose from, or None for no bound. For a bipartite
            network, a tuple with one of the first two for each side.
        weights: A family or its name, a list to compare by evidence, or "auto" for all that fit.
            A dict gives each layer or column its own. "correlation" models the series behind a
            matrix of correlations, and is what "auto" does with one.
        alpha: The existence term counts α times and the weights 1 − α. None counts both in full,
            and "auto" chooses by held-out prediction.
        degree_corrected: Give each vertex its own propensity for edges. "auto" chooses by evidence.
        method: "vb", "bp", or "auto", which takes BP for uncertain groups on a tree-like network.
        restarts: The number of dense starts at each K; beyond 16 groups, of searches on labels.
        seed: A whole number or a `jax.random` key. The same seed gives the same fit.
        priors: "learned" fits the priors to the bundles, and pays for that in the evidence.
            "fixed" gives every bundle one broad prior, which merges small groups.
        nested: Find groups of groups as well, for `fit.hierarchy`. Each bundle's prior is then
            centred on its parent bundle, and the evidence chooses the number of levels.
        mixed: Let a vertex divide its edges among several groups, for `fit.shares`.
        dynamic: Take the layers for times, in order, between which a vertex may change its group,
            for `fit.labels_by_time`.
        positions: Each vertex's coordinates: n × d, a dict, or a frame indexed by name. They make
            the covariate "distance": in km along the Earth if the frame's columns are latitude and
            longitude, and otherwise Euclidean.
        covariates: A dict of n × n matrices, each with a number for every pair. A covariate has a
            slope in the edges and one in the weights, for `fit.effects()`. The groups are what
            remains after them.
        effort: Scales the search. 0 makes no splits or merges.
        strength_corrected: Give each vertex its own strength in the weights. "auto" chooses by
            evidence.
        reciprocal: Model the two directions of a pair together, with their weights. "auto" chooses
            by evidence. Neither "auto" corrects the paper's model, which `priors="fixed"` with
            `degree_corrected=False` asks for.
        self_loops: Model the diagonal as well: which vertices have a loop, and its weight.
        samples: How many independent samples correlations were made from. The default is an
            estimate.
        ties: Bundles that share parameters: "within-between", "symmetric", or a K × K array in
            which they have equal entries.
        attributes: Data on the vertices: a frame, or a dict of arrays or of dicts by vertex name.
        attribute_families: As `weights`, for the attributes.
        known: Labels of some vertices, by name or in order with None for the others. A dict of
            probabilities in place of a label, or an n × K array, makes them priors.
        start: Labels, or an earlier fit, to start from as well; with `restarts=0`, alone.
        group_sizes: "learned" under a Dirichlet prior, or "equal" for the paper's fixed prior.
        dequantise: Let a continuous family score the unit interval about each whole weight, so
            that its evidence compares with a count family's. None does so where families compete.
        max_iterations: The longest single run.
        precision: "mixed" (edge pass in 32 bits, the rest in 64), "single" or "double". "auto" is
            single on a TPU and otherwise mixed.
        devices: Shard the edges over "all" devices, a number of them, a list or a mesh.
        progress: Show what the search is doing.
        checkpoint: A file that records the search as it goes. After a kill or Ctrl-C, the same call
            carries on from it, and gives the fit of an unbroken run.

    Returns:
        The best fit found. After Ctrl-C it is the best so far, with `stopped == "interrupted"`.

    >>> import numpy as np
    >>> truth = np.arange(20) % 2
    >>> matrix = np.random.default_rng(0).normal(3.0 * (truth[:, None] == truth), 1.0)
    >>> result = fit(matrix, weights="normal")
    >>> result.k, result.sizes.tolist()
    (2, [10, 10])
    """
    if is_traced([network, seed, alpha, start, attributes, positions, covariates]):
        raise InputError(TRACED)
    if dynamic and isinstance(network, Mapping):  # Unlike subjects, times may lack some vertices.
        network = Network.from_layers({time: as_network(own) for time, own in network.items()})
    network = as_network(network)
    options = Options(
        alpha,
        degree_corrected,
        strength_corrected,
        method,
        restarts,
        whole_seed(seed),
        effort,
        max_iterations,
        ties_of(ties, network),
        group_sizes,
        dequantise,
        priors,
        nested,
        mixed,
        dynamic,
        reciprocal,
        self_loops,
        samples,
    )
    request = Request(
        k,
        weights,
        attributes,
        attribute_families,
        known,
        start,
        precision,
        devices,
        progress,
        positions,
        covariates,
        checkpoint,
    )
    found = fit_network(network, options, request)
    warn(found.notes, "")
    return as_fit(found)


def load(path: Location, families: Family | str | Iterable[Family | str] = ()) -> Fit:
    """Return a stored fit. Loading runs no code from the file.

    Args:
        path: The file, or a folder of results that holds `fit.npz`.
        families: Your own family or families, if the fit used any. They are matched by name.

    >>> import tempfile, jwsbm
    >>> fit = jwsbm.fit([[0, 2, 1], [2, 0, 5], [1, 5, 0]], k=1, weights="normal")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fit.save(f"{folder}/fit.npz")
    ...     load(folder).log_evidence == fit.log_evidence
    True
    """
    return as_fit(read_archive(path, families))


def hold_out(
    network: Any,
    share: float = 0.2,
    seed: int = 0,
    *,
    both_directions: bool = True,
    max_non_edges: float | None = None,
) -> Split:
    """Make a random share of the pairs missing, in every layer at once.

    Args:
        network: Anything that `jwsbm.fit` takes.
        share: The share of the pairs to hold out.
        seed: The same seed holds out the same pairs, whatever their weights.
        both_directions: Hold out i → j and j → i together, so that neither gives the other away.
            False is the paper's protocol. It makes no difference to an undirected network.
        max_non_edges: A missing pair costs as much as an edge, so only about this many non-edges
            are held out. The default is the number of edges, and at least 50,000. `math.inf`
            lifts the limit.

    >>> import numpy as np
    >>> split = hold_out(np.arange(100.0).reshape(10, 10), 0.2)
    >>> split.training.m, len(split.training.missing[0]), len(split.held_out[0].source)
    (72, 18, 18)
    """
    return split_pairs(as_network(network), share, seed, both_directions, max_non_edges)


def assign(fit: FitData, network: Any) -> Assignment:
    """Return the groups of the vertices of `network` whose names the fit does not have.

    The fit stays as it is. A pair of a new and a fitted vertex is a non-edge unless `network` has
    it as an edge or as missing. Pairs of two new vertices, and vertex attributes, are not used. A
    new vertex's own propensity and level are integrated out.

    >>> import jwsbm, numpy as np
    >>> fit = jwsbm.fit(np.kron(np.eye(2), np.ones((10, 10))), k=2)
    >>> new = assign(fit, jwsbm.Network.from_edges([20] * 5, range(10, 15), directed=False))
    >>> new.names, bool(new.labels[0] == fit.labels[10])
    ([20], True)
    """
    return assign_new(fit, as_network(network))
