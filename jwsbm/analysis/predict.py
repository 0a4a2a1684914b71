"""Predictions for any pairs, averaged over both ends' memberships.

`source` and `target` are names or numbers, single or in arrays that broadcast. `fit` is a fit, or
what to average over: a list of fits of one network, or the draws of `posterior`. `layer` and
`weight` are names or numbers, and the default is the first. Two vertices on one side of a bipartite
network are not a pair, nor is a loop without `self_loops=True`: the probability is then 0 and the
weight NaN. Where returned edges are modelled, a prediction uses the reverse edge if it was seen.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, Protocol, runtime_checkable

import numpy as np

from jwsbm.analysis.checks import require_share
from jwsbm.analysis.pairs import are_pairs, numbered
from jwsbm.analysis.predictor import Fits, Predictor
from jwsbm.errors import InputError


@runtime_checkable
class Drawn(Protocol):
    """The draws of `posterior`, which lie above this layer."""

    def fits(self) -> Fits: ...


def _averaged(fit: Fits | Drawn) -> Fits:
    return fit.fits() if isinstance(fit, Drawn) else fit


def predict_edge(fit: Fits | Drawn, source: Any, target: Any, *, layer: Any = None) -> np.ndarray:
    """Return the probability that each pair is an edge.

    >>> import jwsbm
    >>> cliques = np.kron(np.eye(2), np.ones((10, 10)))
    >>> predict_edge(jwsbm.fit(cliques, k=2), 0, [1, 19]).round(1)
    array([1., 0.])
    """
    predictor = Predictor(_averaged(fit), layer)
    ends = numbered(predictor.network, source, target)
    return _on_pairs(predictor, predictor.probability, 0.0, *ends)


def predict_weight(
    fit: Fits | Drawn, source: Any, target: Any, *, layer: Any = None, weight: Any = None
) -> np.ndarray:
    """Return each pair's expected weight, were it an edge; for text, the likeliest label.

    >>> import jwsbm
    >>> matrix = np.random.default_rng(0).normal(1 + 4 * np.kron(np.eye(2), np.ones((10, 10))))
    >>> predict_weight(jwsbm.fit(matrix, k=2, weights="normal"), 0, [1, 19]).round()
    array([5., 1.])
    """
    predictor = Predictor(_averaged(fit), layer, weight)
    network, categories = predictor.network, predictor.model.categories
    ends = numbered(network, source, target)
    if categories is None:
        return _on_pairs(predictor, predictor.mean, np.nan, *ends)
    return np.array([*categories, None], object)[
        _on_pairs(predictor, predictor.likeliest, -1, *ends)
    ]


def predict_interval(
    fit: Fits | Drawn,
    source: Any,
    target: Any,
    probability: float = 0.9,
    *,
    layer: Any = None,
    weight: Any = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the low and the high ends of a central interval for each pair's weight.

    The ends are included, so for whole weights it holds at least this probability.

    >>> import jwsbm
    >>> matrix = np.random.default_rng(0).normal(1 + 4 * np.kron(np.eye(2), np.ones((10, 10))))
    >>> np.round(predict_interval(jwsbm.fit(matrix, k=2, weights="normal"), 0, 1))
    array([3., 7.])
    """
    require_share("probability", probability)
    predictor = Predictor(_averaged(fit), layer, weight)
    if predictor.model.categories is not None:
        raise InputError(
            f"{predictor.model.name!r} holds text, which has no intervals. Use log_predictive for "
            "the probability of each label."
        )
    ends = numbered(predictor.network, source, target)

    def quantile(q: float) -> np.ndarray:
        return _on_pairs(predictor, partial(predictor.quantile, q=q), np.nan, *ends)

    return quantile((1 - probability) / 2), quantile((1 + probability) / 2)


def log_predictive(
    fit: Fits | Drawn,
    source: Any,
    target: Any,
    value: Any,
    *,
    layer: Any = None,
    weight: Any = None,
) -> np.ndarray:
    """Return the log density of each pair having the weight `value`, given that it is an edge.

    For a discrete or dequantised family it is a log probability. It is −∞ outside the support.
    Under a family of several weights, `value` has them on its last axis, unless `weight` names one.

    >>> import jwsbm
    >>> matrix = np.random.default_rng(0).normal(1 + 4 * np.kron(np.eye(2), np.ones((10, 10))))
    >>> log_predictive(jwsbm.fit(matrix, k=2, weights="normal"), 0, 1, 5.0).round()
    np.float64(-1.0)
    """
    predictor = Predictor(_averaged(fit), layer, weight)
    ends = numbered(predictor.network, source, target)
    if weight is None and (joint := predictor.edges[0].layer.joint) is not None:
        return _of_vectors(predictor, joint.columns, ends, coded(value, None, joint.name))
    x = coded(value, predictor.model.categories, predictor.model.name)
    try:
        parts = np.broadcast_arrays(*ends, x)
    except ValueError:
        raise InputError(
            f"The pairs have the shape {ends[0].shape} and value {x.shape}. Give one for each pair."
        ) from None
    return _on_pairs(predictor, predictor.log_density, np.nan, *parts)


def _of_vectors(
    predictor: Predictor, names: tuple[str, ...], ends: tuple[np.ndarray, ...], x: np.ndarray
) -> np.ndarray:
    if x.shape[-1:] != (len(names),):
        raise InputError(
            f"value has the shape {x.shape}. Give {' and '.join(names)} on its last axis, or name "
            "one of them with weight=."
        )
    vectors, rows = x.reshape(-1, len(names)), np.arange(x.size // len(names)).reshape(x.shape[:-1])

    def density(source: np.ndarray, target: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return predictor.log_density(source, target, vectors[rows], together=True)

    return _on_pairs(predictor, density, np.nan, *np.broadcast_arrays(*ends, rows))


def coded(value: Any, categories: tuple[str, ...] | None, name: str) -> np.ndarray:
    """Return weights as numbers, and labels as their codes. An unknown label has the code −1."""
    if categories is not None:
        codes, labels = {text: at for at, text in enumerate(categories)}, np.asarray(value, object)
        found = [np.nan if x is None or x != x else codes.get(str(x), -1) for x in labels.flat]
        return np.array(found, float).reshape(labels.shape)
    try:
        return np.asarray(value, float)
    except (TypeError, ValueError):
        raise InputError(
            f"{name!r} holds numbers, and some values are not. Give numbers."
        ) from None


def _on_pairs(
    predictor: Predictor, function: Callable[..., np.ndarray], other: Any, *arrays: np.ndarray
) -> Any:
    """Apply a function of flat sources, targets and values where they are pairs."""
    real = are_pairs(predictor.network, arrays[0], arrays[1])
    real |= predictor.has_loops & (arrays[0] == arrays[1])
    out = np.full(real.shape, other)
    out[real] = function(*(array[real] for array in arrays))
    return out[()]
