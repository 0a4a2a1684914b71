"""The model as pure JAX functions, to jit, vmap and differentiate.

A `Problem` is a pytree. `from_edges` builds one under any transformation; `from_network` builds
the tuned one that `jwsbm.fit` uses. `bound` scores memberships, `solve` improves them, and `vb`
and `bp` have the `init` and `step` for a loop of your own.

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
from numbers import Real
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jwsbm._data.columns import positions
from jwsbm._data.network import Network
from jwsbm._model.assembly import Edges, Observed, assemble
from jwsbm._model.terms import PADDING
from jwsbm.errors import InputError
from jwsbm.families import Family, check_weights, encode, resolve, settle
from jwsbm.inference import bp, layout, vb
from jwsbm.inference.loop import Solution, solve
from jwsbm.inference.operators import Dense, Listed
from jwsbm.inference.problem import Problem, bound, ways
from jwsbm.inference.starts import random_start, spectral_start

__all__ = [
    "Problem",
    "Solution",
    "bound",
    "bp",
    "from_edges",
    "from_network",
    "padding",
    "random_start",
    "run",
    "solve",
    "spectral_start",
    "vb",
]


def from_edges(
    source: Int[Array, " m"],
    target: Int[Array, " m"],
    weight: Float[Array, " m"] | None,
    *,
    n: int,
    directed: bool = True,
    missing: tuple[Any, Any] | None = None,
    family: Family | str = "normal",
    alpha: Any = None,
    degree_corrected: bool = False,
    weight_prior: Any = None,
    existence_prior: Any = None,
) -> Problem:
    """Build a problem for VB from arrays that may be traced.

    Traced values cannot be checked: list each pair once, with no loops, and no pair as both an
    edge and missing. The edge pass has the type of `weight`.

    Args:
        source, target: The ends of each edge, from 0 to n − 1.
        weight: Each edge's weight, or None for the existence term alone.
        n, directed, family, degree_corrected: As in `jwsbm.fit`. These are static.
        missing: The sources and targets of pairs that were not observed.
        alpha: The existence term counts α times and the weights 1 − α. None counts both in full.
        weight_prior: τ₀ of the weights' family, in place of the pooled default.
        existence_prior: τ₀ of the existence term: prior counts of edges, and of pairs.
    """
    _check_alpha(alpha)
    for end in (source, target, *(missing or ())):
        if not isinstance(end, jax.core.Tracer):
            positions(np.ravel(end), n)
    source, target = jnp.asarray(source), jnp.asarray(target)
    shapes = {source.shape, target.shape, source.shape if weight is None else jnp.shape(weight)}
    if len(shapes) > 1 or source.ndim != 1:
        raise InputError(
            f"source, target and weight must be vectors of one length, but have the shapes "
            f"{sorted(shapes)}. Use jax.vmap for several networks."
        )
    weights, dtype = [], jnp.result_type(float)
    if weight is not None:
        weight = jnp.asarray(weight, jnp.result_type(weight, float))
        dtype, weights = weight.dtype, [_observed(family, weight, weight_prior)]
    unobserved = (source[:0], target[:0]) if missing is None else tuple(map(jnp.asarray, missing))
    model, channels, *_ = assemble(
        jnp,
        [Edges(source, target, (unobserved[0], unobserved[1]), weights)],
        np.zeros(n, np.int32),
        directed,
        alpha=alpha,
        degree_corrected=degree_corrected,
        existence_prior=existence_prior,
    )
    model = replace(model, log_prior=model.log_prior.astype(dtype))
    values, row, column = layout.cells_of(jnp, channels, directed, dtype)
    rows = n * ways(model) * len(channels)
    if len(values) < layout.DENSE_ABOVE * rows * n:
        return Problem(model, Listed(values, row, column, rows))
    return Problem(model, Dense(jnp.zeros((rows, n), dtype).at[row, column].add(values)))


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
    """
    if method not in ("vb", "bp"):
        raise InputError(f"method={method!r} is not usable. Give 'vb' or 'bp'.")
    if network.bipartite:
        raise InputError("The core takes networks of one side. Fit a bipartite one with jwsbm.fit.")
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
    model, channels, *_ = assemble(
        np, layers, network.sides, network.directed, alpha=alpha, degree_corrected=degree_corrected
    )
    placement = layout.Placement(
        jax.dtypes.canonicalize_dtype(dtype), jax.dtypes.canonicalize_dtype(float)
    )
    return (layout.for_vb if method == "vb" else layout.for_bp)(model, channels, placement, dense)


def padding(k: Any, width: int) -> Int[Array, " width"]:
    """Return the `sides` that make the first k of `width` columns groups. k may be traced.

    >>> padding(2, 4).tolist()
    [0, 0, -1, -1]
    """
    return jnp.where(jnp.arange(width) < k, 0, PADDING)


def run(problem: Problem, key: Array, k: Any, width: int | None = None, **options: Any) -> Solution:
    """`solve` from a spectral start, by the method that the problem is laid out for.

    Vmap it over keys for restarts and, given a `width`, over k.
    """
    mu = spectral_start(problem, key, k, width)
    return solve(problem, mu, padding(k, mu.shape[1]), **options)


def _check_alpha(alpha: Any) -> None:
    if isinstance(alpha, str) or (isinstance(alpha, Real) and not 0 <= float(alpha) <= 1):
        raise InputError(f"alpha={alpha!r} is not usable. Give a number from 0 to 1, or None.")


def _observed(family: Family | str, x: Any, prior: Any = None) -> Observed:
    encoding = settle(resolve(family), x)
    encoded = encode(encoding, x)
    if prior is not None and np.shape(prior) != encoded.prior.shape:
        raise InputError(
            f"weight_prior needs {len(encoded.prior)} entries, one for each statistic of "
            f"{encoding.family.name}, but has the shape {np.shape(prior)}."
        )
    return Observed(encoding.family, encoded if prior is None else encoded._replace(prior=prior))
