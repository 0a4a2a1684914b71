"""The model as pure JAX functions, to jit, vmap and differentiate.

A `Problem` is a pytree. `from_edges` builds one under any transformation; `from_network` builds
the tuned one that `jwsbm.fit` uses. `search` finds the groups and their number. `bound` scores
memberships, `solve` improves them, and `vb` and `bp` have the `init` and `step` for a loop of your
own. `predict_edge`, `predict_weight`, `log_predictive` and `sample` take what was found.

>>> import jax, numpy as np
>>> source, target = np.triu_indices(8, 1)
>>> weight = np.where(source // 4 == target // 4, 1.0, -1.0)
>>> @jax.jit
... def score(weight, labels):
...     problem = from_edges(source, target, weight, n=8, directed=False)
...     return bound(problem, jax.nn.one_hot(labels, 2))
>>> bool(score(weight, np.arange(8) // 4) > score(weight, np.arange(8) % 2))
True
"""

from dataclasses import replace
from numbers import Integral, Real
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jwsbm._compiling import compiled
from jwsbm._data.columns import positions
from jwsbm._data.network import Network
from jwsbm._model.assembly import Edges, assemble
from jwsbm._model.existence import padded_existence
from jwsbm._model.factors import Correlations
from jwsbm._model.observed import Observed, observed
from jwsbm._model.terms import PADDING, Channel, Model
from jwsbm._programs import is_traced
from jwsbm.errors import InputError
from jwsbm.families import Family, check_weights, resolve
from jwsbm.families.base import ANY_LENGTH
from jwsbm.inference import bp, layout, vb
from jwsbm.inference.implicit import solve
from jwsbm.inference.loop import Solution
from jwsbm.inference.operators import Dense, Listed
from jwsbm.inference.problem import Cells, EdgeList, Problem, bound, ways
from jwsbm.inference.starts import random_start, spectral_start
from jwsbm.predictive.calls import log_predictive, predict_edge, predict_weight, sample
from jwsbm.predictive.draws import Sample
from jwsbm.search import whole
from jwsbm.search.layout import cells_of
from jwsbm.search.whole import Result

__all__ = [
    "Problem",
    "Result",
    "Sample",
    "Solution",
    "bound",
    "bp",
    "from_correlations",
    "from_edges",
    "from_network",
    "log_bayes_factors",
    "log_predictive",
    "padding",
    "predict_edge",
    "predict_weight",
    "random_start",
    "run",
    "sample",
    "search",
    "solve",
    "spectral_start",
    "vb",
]


def from_edges(
    source: Int[Array, " m"],
    target: Int[Array, " m"],
    weight: Float[Array, "m *event"] | None,
    *,
    n: int,
    directed: bool = True,
    missing: tuple[Any, Any] | None = None,
    family: Family | str = "normal",
    alpha: Any = None,
    degree_corrected: bool = False,
    weight_prior: Any = None,
    existence_prior: Any = None,
    edge_mask: Bool[Array, " m"] | None = None,
    vertex_mask: Bool[Array, " n"] | None = None,
) -> Problem:
    """Build a problem for VB and `search` from arrays that may be traced.

    Traced values cannot be checked: list each pair once, with no loops, and no pair as both an
    edge and missing. The edge pass has the type of `weight`. To vmap over networks of unequal size,
    pad them to one shape and give the masks.

    Args:
        source, target: The ends of each edge, from 0 to n − 1.
        weight: Each edge's weight, or a row of them for a family that takes several, or None for
            the existence term alone.
        n, directed, family, degree_corrected: As in `jwsbm.fit`. These are static.
        missing: The sources and targets of pairs that were not observed. Pad them with loops.
        alpha: The existence term counts α times and the weights 1 − α. None counts both in full.
        weight_prior: τ₀ of the weights' family, in place of the pooled default.
        existence_prior: τ₀ of the existence term: prior counts of edges, and of pairs.
            `search` learns the priors that are not given.
        edge_mask: False for the edges that are padding. Their ends and weights may be anything.
        vertex_mask: False for the vertices that are padding. Their edges are padding too.

    >>> from_edges([0, 1], [1, 2], [0.5, 2.0], n=3, family="exponential").model.n
    3
    """
    _check_alpha(alpha)
    shapes = {jnp.asarray(x).shape for x in (source, target, edge_mask) if x is not None}
    if weight is not None:
        weight, event = jnp.asarray(weight), resolve(family).event_shape
        weight = weight.astype(jnp.result_type(weight, float))
        if event and (weight.ndim != 2 or event not in (weight.shape[1:], (ANY_LENGTH,))):
            raise InputError(
                f"weight has the shape {weight.shape}, but {resolve(family).name} takes several "
                "weights together. Give a row for each edge, and a column for each weight."
            )
        shapes.add(weight.shape[: weight.ndim - len(event)])
    if len(shapes) > 1 or len(min(shapes)) != 1:
        raise InputError(
            f"source, target, weight and edge_mask must be vectors of one length, but have the "
            f"shapes {sorted(shapes)}. Use jax.vmap for several networks."
        )
    if vertex_mask is not None and np.shape(vertex_mask) != (n,):
        raise InputError(
            f"vertex_mask has the shape {np.shape(vertex_mask)}. Give one entry for each of the "
            f"n = {n} vertices, padding included."
        )
    ends, lost = _pairs(n, (source, target), edge_mask), _pairs(n, missing or ([], []))
    dtype = jnp.result_type(float) if weight is None else weight.dtype
    layer = Edges(*ends, lost, [])
    if edge_mask is not None or vertex_mask is not None:
        vertex_mask = jnp.ones(n) if vertex_mask is None else 1.0 * jnp.asarray(vertex_mask, bool)
        mask = vertex_mask[ends[0]] * vertex_mask[ends[1]]
        mask = mask if edge_mask is None else mask * jnp.asarray(edge_mask, bool)
        existence = padded_existence(ends, lost, mask, vertex_mask, directed)
        layer = layer._replace(existence=existence, mask=mask)
    if weight is not None:
        layer = layer._replace(weights=[_observed(family, weight, weight_prior, layer.mask)])
    model, channels, *_ = assemble(
        jnp,
        [layer],
        np.zeros(n, np.int32),
        directed,
        alpha=alpha,
        degree_corrected=degree_corrected,
        existence_prior=existence_prior,
        learn=existence_prior is None,
        vertex_mask=vertex_mask,
    )
    model = replace(model, log_prior=model.log_prior.astype(dtype))
    cells = _cells(channels, model, dtype)
    width = ways(model) * len(channels)
    values, row, column = layout.cells_of(jnp, layout.pieces_of(channels, directed), width, dtype)
    rows = n * width
    operator: Any = Listed(values, row, column, rows)
    if len(values) >= layout.DENSE_ABOVE * rows * n:
        operator = Dense(jnp.zeros((rows, n), dtype).at[row, column].add(values))
    return Problem(model, operator, cells=cells, edges=_edge_list(layer, alpha, degree_corrected))


def from_network(
    network: Network,
    family: Family | str = "normal",
    *,
    alpha: float | None = None,
    degree_corrected: bool = False,
    method: str = "vb",
    dtype: Any = np.float32,
    dense: bool | None = None,
) -> Problem:
    """Build a problem for "vb" or "bp" on the host, with the fastest edge operator.

    `dtype` is that of the edge pass; the K × K work is in float64 where JAX has it enabled.
    `dense` forces the operator's form.

    >>> from_network(Network.from_edges([0, 1], [1, 2], [0.5, 2.0]), "exponential").model.n
    3
    """
    if method not in ("vb", "bp"):
        raise InputError(f"method={method!r} is not usable. Give 'vb' or 'bp'.")
    if network.bipartite:
        raise InputError("The core takes networks of one side. Fit a bipartite one with jwsbm.fit.")
    if resolve(family).event_shape:
        raise InputError("For a family of several weights, use from_edges or fit.to_core().")
    _check_alpha(alpha)
    layers = []
    for layer in network.layers:
        weights = []
        for column in layer.weights:
            rows = np.flatnonzero(~np.isnan(column.values))
            x, ends = column.values[rows], np.stack([layer.source[rows], layer.target[rows]], 1)
            check_weights(resolve(family), x, lambda i, e=ends: network.spell(*e[i]))  # type: ignore[misc]
            gaps = len(rows) < len(column.values)
            weights.append(_observed(family, x)._replace(rows=rows if gaps else None))
        layers.append(Edges(layer.source, layer.target, layer.missing, weights))
    options: Any = {"alpha": alpha, "degree_corrected": degree_corrected, "learn": True}
    assembly = assemble(np, layers, network.sides, network.directed, **options)
    placement = layout.Placement(
        jax.dtypes.canonicalize_dtype(dtype), jax.dtypes.canonicalize_dtype(float)
    )
    lay_out = layout.for_vb if method == "vb" else layout.for_bp
    problem = lay_out(assembly.model, assembly.channels, placement, dense)
    cells = Cells(*cells_of(assembly, placement.narrow))
    edges = jax.tree.map(np.asarray, _edge_list(layers[0], alpha, degree_corrected))
    return replace(problem, cells=placement.put(cells), edges=placement.put(edges))


def from_correlations(
    matrix: Float[Array, "n n"],
    samples: Any = None,
    *,
    vertex_mask: Bool[Array, " n"] | None = None,
) -> Correlations:
    """Build the problem of `weights="correlation"` for `search`, from a matrix that may be traced.

    Args:
        matrix: Pearson's correlations, with no gaps. The diagonal is ignored.
        samples: How many independent samples they were made from. The default is an estimate.
        vertex_mask: False for the vertices that are padding.

    >>> import jax, numpy as np
    >>> rng = np.random.default_rng(0)
    >>> series = rng.normal(size=(2, 200))[np.arange(30) % 2] + rng.normal(size=(30, 200))
    >>> int(search(from_correlations(np.corrcoef(series)), jax.random.key(0), max_groups=8).k)
    2
    """
    matrix = jnp.asarray(matrix)
    n, dtype = len(matrix), jnp.result_type(matrix, float)
    if matrix.shape != (n, n) or (vertex_mask is not None and np.shape(vertex_mask) != (n,)):
        raise InputError(
            f"matrix has the shape {matrix.shape}. Give a square one, and in any vertex_mask an "
            "entry for each of its rows. Use jax.vmap for several matrices."
        )
    real = jnp.ones(n, bool) if vertex_mask is None else jnp.asarray(vertex_mask, bool)
    model = assemble(jnp, [], np.zeros(n, np.int32), False, vertex_mask=1.0 * real).model
    observed = jnp.outer(real, real) & ~np.eye(n, dtype=bool)
    matrix = jnp.where(observed, matrix, np.eye(n)).astype(dtype)
    counts = observed.sum(), 0 if samples is None else samples
    return Correlations(model, matrix, *(jnp.asarray(x, model.columns.dtype) for x in counts))


def search(
    problem: Problem | Correlations,
    key: Array,
    max_groups: int = 32,
    *,
    patience: Any = 4,
    max_iterations: Any = 100,
) -> Result:
    """Find the groups, their number and the priors: the search of `jwsbm.fit`, as one program.

    From one group, each round splits every group, moves the vertices, learns the priors and merges
    groups, and is kept if the evidence rose. VB then gives each vertex a probability of its four
    likeliest groups. Vmap it over keys for restarts, and over problems of one shape.

    Args:
        problem: From `from_edges`, `from_network` or `from_correlations`. Its family and degree
            correction are kept.
        key: The same key gives the same result.
        max_groups: The most groups to return. It is static, and sizes the tables of bundles.
        patience: The rounds in a row that must gain next to nothing. Four try each kind of split
            once; more vary the rounds, which pays on small networks with many groups.
        max_iterations: The most steps of VB.

    >>> import jax, numpy as np
    >>> source, target = np.triu_indices(30, 1)
    >>> weight = np.random.default_rng(0).normal(3.0 * (source % 3 == target % 3))
    >>> problem = from_edges(source, target, weight, n=30, directed=False)
    >>> result = search(problem, jax.random.key(0), max_groups=8)
    >>> int(result.k), bool(result.max_groups_reached)
    (3, False)
    """
    if not isinstance(max_groups, Integral) or max_groups < 1:
        raise InputError(
            f"max_groups={max_groups!r} is not usable. Give a whole number of at least 1. It sets "
            "the shapes, so under jax.jit name it in static_argnames or bind it with partial."
        )
    given = problem, key, int(max_groups), patience, max_iterations
    # Only a whole program takes options for the compiler. Under jit, even constants are traced.
    if is_traced((given, jnp.negative(0))):
        return _search_within(*given)
    return compiled(whole.search, "max_groups")(*given)


_search_within = jax.jit(whole.search, static_argnames="max_groups")


def padding(k: Any, width: int) -> Int[Array, " width"]:
    """Return the `sides` that make the first k of `width` columns groups. k may be traced.

    >>> padding(2, 4).tolist()
    [0, 0, -1, -1]
    """
    return jnp.where(jnp.arange(width) < k, 0, PADDING)


def run(problem: Problem, key: Array, k: Any, width: int | None = None, **options: Any) -> Solution:
    """`solve` from a spectral start, by the method that the problem is laid out for.

    Vmap it over keys for restarts and, given a `width`, over k. The `options` are those of `solve`.

    >>> import jax, numpy as np
    >>> source, target = np.triu_indices(12, 1)
    >>> weight = np.random.default_rng(0).normal(5.0 * (source % 2 == target % 2))
    >>> problem = from_edges(source, target, weight, n=12, directed=False)
    >>> run(problem, jax.random.key(0), 2).state.mu.sum(0).round().tolist()
    [6.0, 6.0]
    """
    mu = spectral_start(problem, key, k, width)
    return solve(problem, mu, padding(k, mu.shape[1]), **options)


def log_bayes_factors(
    problem: Problem, key: Array, ks: Any, restarts: int = 8, *, width: int | None = None
) -> Float[Array, " ks"]:
    """Return the log Bayes factor of each of `ks` groups against one, under the problem's priors.

    Each is the best bound of several runs, and all of them are one `vmap` over K and restarts.
    `restarts` is static, and so is `width`, the most groups, which only a traced `ks` needs.

    >>> import jax, numpy as np
    >>> source, target = np.triu_indices(30, 1)
    >>> weight = np.random.default_rng(0).normal(3.0 * (source % 3 == target % 3))
    >>> problem = from_edges(source, target, weight, n=30, directed=False)
    >>> int(log_bayes_factors(problem, jax.random.key(0), [1, 2, 3, 4], restarts=2).argmax()) + 1
    3
    """
    if width is None and is_traced(ks):
        raise InputError("ks is traced, so its greatest is not known. Give it as width=.")
    if width is None and (not np.size(ks) or np.min(ks) < 1):
        raise InputError(f"ks={ks!r} is not usable. Give some numbers of groups, each at least 1.")
    width, keys = width or max(int(np.max(ks)), 2), jax.random.split(key, restarts)

    def best(k: Array) -> Array:
        return jnp.nanmax(jax.vmap(lambda key: run(problem, key, k, width).state.bound)(keys))

    bounds = jax.vmap(best)(
        jnp.append(jnp.asarray(np.asarray(ks) if isinstance(ks, range) else ks), 1)
    )
    return bounds[:-1] - bounds[-1]


def _edge_list(layer: Edges, alpha: Any, degree_corrected: bool) -> EdgeList:
    first = layer.weights[0] if layer.weights else None
    rows = slice(None) if first is None or first.rows is None else first.rows
    encoding, weight = (first and first.source) or (None, None)
    ends = layer.source[rows], layer.target[rows]
    mask: Any = np.ones(len(ends[0]), np.float32) if layer.mask is None else layer.mask
    return EdgeList(
        *ends, mask, weight, encoding, 1.0 if alpha is None else alpha, degree_corrected
    )


def _check_alpha(alpha: Any) -> None:
    if isinstance(alpha, str) or (isinstance(alpha, Real) and not 0 <= float(alpha) <= 1):
        raise InputError(f"alpha={alpha!r} is not usable. Give a number from 0 to 1, or None.")


def _pairs(n: int, ends: Any, mask: Any = None) -> tuple[Array, Array]:
    """Return the ends as arrays, with 0 for padding. Those that are not traced are checked."""
    checked = []
    for end in ends:
        xp = jnp if is_traced((end, mask)) else np
        end = end if mask is None else xp.where(xp.asarray(mask, bool), xp.asarray(end), 0)
        if xp is np:
            positions(np.ravel(end), n)
        checked.append(jnp.asarray(end).astype(jnp.int32))
    return checked[0], checked[1]


def _observed(family: Family | str, x: Any, prior: Any = None, mask: Any = None) -> Observed:
    found = observed(resolve(family), x, mask)
    if prior is None:
        return found
    if np.shape(prior) != found.encoded.prior.shape:
        raise InputError(
            f"weight_prior needs {len(found.encoded.prior)} entries, one for each statistic of "
            f"{found.family.name}, but has the shape {np.shape(prior)}."
        )
    return found._replace(encoded=found.encoded._replace(prior=prior), parts=None)


def _cells(channels: list[Channel], model: Model, dtype: Any) -> Cells:
    """List one layer's edges, and the missing pairs, which follow the loops in their channel."""
    edges = channels[: model.channels - model.outer]
    ends, values = jnp.stack(edges[0][:2]), jnp.stack([cells.values for cells in edges], 1)
    if model.outer and len((lost := channels[-1].rows(slice(model.n, None))).values):
        ends = jnp.hstack([ends, jnp.stack(lost[:2])])
        values = jax.scipy.linalg.block_diag(values, lost.values[:, None])
    return Cells(ends.astype(jnp.int32), values.astype(dtype))
