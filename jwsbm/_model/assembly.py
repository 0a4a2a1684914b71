"""A model and its channels from layers of edges, each kind of data as one more term."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from jwsbm._data.hosts import ALONE, Hosts
from jwsbm._model.existence import POISSON, Existence, either_log_partition, existence
from jwsbm._model.observed import Observed
from jwsbm._model.propensities import Propensities, propensities
from jwsbm._model.terms import Channel, Model, Terms, Ties
from jwsbm.families import Family


class Edges(NamedTuple):
    """One layer, ready to become terms. `existence` replaces the usual term; False is none.

    `mask` is 1 for an edge and 0 for padding, whose statistics must be 0. A `mirrored` layer of a
    directed network lists each of its pairs both ways.
    """

    source: Any
    target: Any
    missing: tuple[Any, Any]
    weights: Sequence[Observed]
    existence: Existence | Literal[False] | None = None
    mask: Any = None
    mirrored: bool = False


class Term(NamedTuple):
    """One term, before it is stacked with its like. Row `counter` counts its values."""

    counter: int
    rows: list[int]
    scale: Any
    prior: Any
    coefficient: Any
    family: Family
    over: str
    parts: Any = None
    copies: int = 1


class LayerTerms(NamedTuple):
    """Where one layer's statistics lie among the channels."""

    edges: int
    existence: Existence | None
    term: Term | None
    weights: list[Term]


class Assembly(NamedTuple):
    """A model, the cells of its channels, and the origin of each term.

    `terms` are those over bundles that bear on the groups. Of the channels, each of the `hosts`
    has its own edges' cells, and all those that count pairs.
    """

    model: Model
    channels: list[Channel]
    layers: list[LayerTerms]
    attributes: list[Term]
    terms: list[Term]
    hosts: Hosts = ALONE

    @property
    def lists_non_edges(self) -> bool:
        """Whether non-edges have cells too, as they do under covariates."""
        return any(layer.existence and layer.existence.reweighted for layer in self.layers)

    def place_of(self, term: Term) -> tuple[int, int]:
        """Return which of the model's stacks holds one of `terms`, and its place there."""
        number = [one is term for one in self.terms].index(True)
        stacks = enumerate(_alike(self.terms + self.attributes))
        return next(
            (stack, members.index(number)) for stack, members in stacks if number in members
        )


def assemble(
    xp: Any,
    layers: Sequence[Edges],
    sides: np.ndarray,
    directed: bool,
    *,
    alpha: Any = None,
    degree_corrected: bool | Propensities = False,
    existence_prior: Any = None,
    attributes: Sequence[Observed] = (),
    log_prior: Any = None,
    ties: Ties = None,
    equal_sizes: bool = False,
    learn: bool = False,
    hosts: Hosts = ALONE,
    vertex_mask: Any = None,
    on_attributes: float = 1.0,
) -> Assembly:
    """Build the model with `xp`: NumPy on the host, or `jax.numpy` under a trace.

    `degree_corrected` may be the propensities themselves. True gives them a prior of one class.
    With `learn`, the prior on edges is left open to be learned. `vertex_mask` is 0 for padding.
    The attributes count `on_attributes` times.
    """
    n = len(sides)
    log_base: Any = 0.0
    on_edges, on_weights = (1.0, 1.0) if alpha is None else (alpha, 1 - alpha)
    channels: list[Channel] = []
    parts: list[LayerTerms] = []
    counted: list[int] = []  # the channel of each layer's edges, as the existence term counts them
    for layer in layers:
        ends, count, weights = (layer.source, layer.target), len(channels), []
        copies = 2 if layer.mirrored else 1
        counts = _ones(xp, len(layer.source)) if layer.mask is None else layer.mask
        channels.append(Channel(*ends, counts))
        for observed in layer.weights:
            own, own_count = ends, count
            if observed.rows is not None:
                own, own_count = (ends[0][observed.rows], ends[1][observed.rows]), len(channels)
                channels.append(Channel(*own, _ones(xp, len(own[0]))))
            term, varying = _term(xp, observed, own_count, len(channels), on_weights / copies)
            channels += [Channel(*own, values) for values in varying]
            weights.append(term._replace(copies=copies))
            log_base += on_weights * (
                hosts.total(observed.encoded.log_base.sum()) / copies - observed.price
            )
        exists = layer.existence or None
        if layer.existence is None:
            exists = existence(xp, ends, layer.missing, sides, directed, hosts)
        counted.append(count)
        if exists is not None and exists.reweighted is not None:
            counted[-1] = len(channels)
            channels.append(Channel(*ends, exists.reweighted.edges))
            log_base += on_edges * exists.reweighted.log_base
        parts.append(LayerTerms(count, exists, None, weights))

    # Weights of one category have the same evidence under every partition.
    terms = [
        term
        for part in parts
        for term in part.weights
        if term.family.specialise is None or len(term.rows) > 1
    ]
    present = {at: part.existence for at, part in enumerate(parts) if part.existence is not None}
    if degree_corrected and present:
        if not isinstance(degree_corrected, Propensities):
            degree_corrected = propensities(xp, list(present.values()), directed)
        bears = next(iter(present.values())).bears
        log_base += on_edges * bears * degree_corrected.log_base
        for (at, plain), (out, into) in zip(present.items(), degree_corrected.means, strict=True):
            present[at] = plain._replace(
                family=POISSON, left=plain.left * out, right=plain.right * into
            )
    for at, exists in present.items():
        rows, free = [counted[at], len(channels)], exists.parts if learn else None
        prior = exists.prior if existence_prior is None else existence_prior
        copies = 2 if layers[at].mirrored else 1
        count, share = parts[at].edges, on_edges * exists.bears / copies
        terms.append(
            Term(count, rows, xp.ones(2), prior, share, exists.family, "pairs", free, copies)
        )
        parts[at] = parts[at]._replace(existence=exists, term=terms[-1])
        channels.append(exists.unobserved(xp, directed))

    lefts, rights = ([getattr(e, end) for e in present.values()] for end in ("left", "right"))
    columns = [xp.ones(n) if vertex_mask is None else vertex_mask, *lefts, *rights]
    vertex_terms = []
    for observed in attributes:
        term, varying = _term(xp, observed, len(columns), len(columns) + 1, on_attributes)
        for values in (1.0, *varying):
            columns.append(np.zeros(n))
            columns[-1][slice(None) if observed.rows is None else observed.rows] = values
        vertex_terms.append(term._replace(over="vertices"))
        log_base += on_attributes * observed.encoded.log_base.sum() - observed.price

    every = terms + vertex_terms
    model = Model(
        tuple(_stacked(xp, [every[at] for at in stack]) for stack in _alike(every)),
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
    return Assembly(model, channels, parts, vertex_terms, terms, hosts)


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
    prior, family = observed.encoded.prior, observed.family
    return Term(
        count, index, xp.asarray(scale), prior, coefficient, family, "edges", observed.parts
    ), varying


def _alike(terms: list[Term]) -> list[list[int]]:
    """Return the places of the terms that can share compiled code."""
    found: dict[tuple[Any, ...], list[int]] = {}
    for at, term in enumerate(terms):
        key = term.family.log_partition, term.over, len(term.rows), np.shape(term.parts)
        found.setdefault(key, []).append(at)
    return list(found.values())


def _stacked(xp: Any, terms: list[Term]) -> Terms:
    first, switch, copies = terms[0], None, [term.copies for term in terms]
    log_partition: Any = first.family.log_partition
    if first.over == "pairs" and xp is np:
        switch, log_partition = np.asarray(first.family is POISSON), either_log_partition
    return Terms(
        xp.asarray([term.rows for term in terms], np.int32),
        xp.asarray([term.scale for term in terms], float),
        xp.asarray([[term.prior] * 2 for term in terms], float),
        xp.asarray([term.counter for term in terms], np.int32),
        xp.asarray([term.coefficient for term in terms], float),
        None if first.parts is None else xp.stack([term.parts for term in terms]),
        switch,  # type: ignore[arg-type]
        xp.asarray(copies, float) if max(copies) > 1 else None,
        log_partition,
        first.family.cost,
        first.family.built_in,
        first.over,
    )
