"""A model and its channels from layers of edges, each kind of data as one more term."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jwsbm.existence import Existence, existence
from jwsbm.families import Family
from jwsbm.families.encoding import Encoded
from jwsbm.model import Channel, Model, Terms, Ties


class Observed(NamedTuple):
    """A column's statistics under its family. `rows` picks the entries that are not gaps."""

    family: Family
    encoded: Encoded
    rows: Any = None


class Edges(NamedTuple):
    """One layer, ready to become terms."""

    source: Any
    target: Any
    missing: tuple[Any, Any]
    weights: Sequence[Observed]


class Term(NamedTuple):
    """One term, before it is stacked with its like. Row `counter` counts its values."""

    counter: int
    rows: list[int]
    scale: Any
    prior: Any
    coefficient: Any
    log_partition: Callable[[Any], Any]
    over_vertices: bool = False


class LayerTerms(NamedTuple):
    """Where one layer's statistics lie among the channels."""

    edges: int
    existence: Existence | None
    pairs: int | None
    weights: list[Term]


class Assembly(NamedTuple):
    """A model, the cells of its channels, and the origin of each term."""

    model: Model
    channels: list[Channel]
    layers: list[LayerTerms]
    attributes: list[Term]


def assemble(
    xp: Any,
    layers: Sequence[Edges],
    sides: np.ndarray,
    directed: bool,
    *,
    alpha: Any = None,
    degree_corrected: bool = False,
    existence_prior: Any = None,
    attributes: Sequence[Observed] = (),
    log_prior: Any = None,
    ties: Ties = None,
    equal_sizes: bool = False,
    log_base: Any = 0.0,
) -> Assembly:
    """Build the model with `xp`: NumPy on the host, or `jax.numpy` under a trace."""
    n = len(sides)
    on_edges, on_weights = (1.0, 1.0) if alpha is None else (alpha, 1 - alpha)
    channels: list[Channel] = []
    parts: list[LayerTerms] = []
    for layer in layers:
        ends, count, weights = (layer.source, layer.target), len(channels), []
        channels.append(Channel(*ends, _ones(xp, len(layer.source))))
        for observed in layer.weights:
            own, own_count = ends, count
            if observed.rows is not None:
                own, own_count = (ends[0][observed.rows], ends[1][observed.rows]), len(channels)
                channels.append(Channel(*own, _ones(xp, len(own[0]))))
            term, varying = _term(xp, observed, own_count, len(channels), on_weights)
            channels += [Channel(*own, values) for values in varying]
            weights.append(term)
            log_base += on_weights * observed.encoded.log_base.sum()
        exists = existence(xp, ends, layer.missing, sides, directed, degree_corrected)
        parts.append(LayerTerms(count, exists, None, weights))

    terms = [term for part in parts for term in part.weights]
    lefts, rights = [], []
    for at, part in enumerate(parts):
        if (exists := part.existence) is not None:
            prior = exists.prior if existence_prior is None else existence_prior
            index = [part.edges, len(channels)]
            terms.append(Term(part.edges, index, xp.ones(2), prior, on_edges, exists.log_partition))
            parts[at] = part._replace(pairs=len(channels))
            channels.append(exists.unobserved)
            lefts.append(exists.left)
            rights.append(exists.right)
            log_base += on_edges * exists.log_base

    columns, vertex_terms = [xp.ones(n), *lefts, *rights], []
    for observed in attributes:
        term, varying = _term(xp, observed, len(columns), len(columns) + 1, 1.0)
        for values in (1.0, *varying):
            columns.append(np.zeros(n))
            columns[-1][slice(None) if observed.rows is None else observed.rows] = values
        vertex_terms.append(term._replace(over_vertices=True))
        log_base += observed.encoded.log_base.sum()

    model = Model(
        _stacked(xp, terms + vertex_terms),
        xp.asarray(log_base, float),
        xp.stack(columns, 1),
        xp.asarray(sides),
        xp.zeros((n, 1)) if log_prior is None else log_prior,
        len(channels),
        len(lefts),
        directed,
        ties,
        equal_sizes,
    )
    return Assembly(model, channels, parts, vertex_terms)


def _ones(xp: Any, size: int) -> Any:
    return xp.broadcast_to(xp.ones((), float), (size,))


def _term(
    xp: Any, observed: Observed, count: int, free: int, coefficient: Any
) -> tuple[Term, list[Any]]:
    """Return a term and its varying statistics. A constant one is a multiple of the count."""
    index, scale = [], []
    varying: list[Any] = []
    for values in observed.encoded.statistics:
        index.append(free + len(varying) if values.ndim else count)
        scale.append(1.0 if values.ndim else values)
        if values.ndim:
            varying.append(values)
    log_partition = observed.family.log_partition
    return Term(
        count, index, xp.asarray(scale), observed.encoded.prior, coefficient, log_partition
    ), varying


def _stacked(xp: Any, terms: list[Term]) -> tuple[Terms, ...]:
    alike: dict[tuple[Any, bool, int], list[Term]] = {}
    for term in terms:
        alike.setdefault((term.log_partition, term.over_vertices, len(term.rows)), []).append(term)
    return tuple(
        Terms(
            xp.asarray([term.rows for term in group], np.int32),
            xp.asarray([term.scale for term in group], float),
            xp.asarray([term.prior for term in group], float),
            xp.asarray([term.coefficient for term in group], float),
            log_partition,
            over_vertices,
        )
        for (log_partition, over_vertices, _), group in alike.items()
    )
