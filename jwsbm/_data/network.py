"""The data: vertices, edges with their weights, and missing pairs."""

import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from jwsbm._data import columns
from jwsbm._data.average import Pool
from jwsbm._data.layer import Guess, Layer, layer_notes, renumbered, tidy
from jwsbm._data.series import of_series
from jwsbm.errors import InputError

MAX_VERTICES = 100_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Network:
    """A network, in which each pair of vertices is an edge, a non-edge or missing.

    Make one with `from_edges`, `from_matrix`, `from_incidence`, `from_series`, `from_layers` or
    `jwsbm.read`.

    Attributes:
        names: The vertices' names. Vertex i is `names[i]`.
        directed: Whether i → j and j → i are different pairs.
        layers: The sets of edges on these vertices. Most networks have one.
        rows: In a bipartite network, how many vertices the first side has. They come first.
        self_loops: How many loops the input had. Each layer keeps them apart from its edges.
        repeats: How many rows of the input repeated a pair.
        notes: What was assumed about the input, in plain words.
    """

    names: list[Hashable]
    directed: bool
    layers: tuple[Layer, ...]
    rows: int | None = None
    self_loops: int = 0
    repeats: int = 0
    notes: tuple[str, ...] = ()

    @classmethod
    def from_edges(
        cls,
        source: Any,
        target: Any,
        weight: Any = None,
        n: int | None = None,
        directed: bool | None = True,
        missing: tuple[Any, Any] | None = None,
        *,
        names: Sequence[Hashable] | None = None,
        bipartite: bool = False,
        repeats: str = "sum",
        symmetrise: str | None = None,
    ) -> "Network":
        """Make a network from the two ends of each edge.

        Args:
            source, target: The ends' names, or their numbers where `n` or `names` is given.
            weight: Numbers or text labels; a mapping or frame for several weights on an edge;
                None for an unweighted network. 0 is a weight, and NaN marks a missing pair.
            n: Makes the vertices the integers 0…n−1, isolated ones included.
            directed: None assumes undirected if the edges are symmetric or never go both ways.
            missing: The sources and targets of pairs that were not observed.
            names: The names of the vertices 0…n−1.
            bipartite: Sources and targets are two separate sides, which may share names.
            repeats: "sum" or "mean", for a pair that is listed more than once; or "count", to make
                the number of times that it is listed its weight.
            symmetrise: "mean", "sum", "max" or "min", where an undirected pair has two weights.

        >>> Network.from_edges(["a", "b"], ["b", "c"], [2.0, 0.0])
        <Network: 3 vertices, 2 edges, directed>
        """
        if missing is not None and len(missing) != 2:
            raise InputError("missing must be two arrays: the pairs' sources, and their targets.")
        ends = [columns.vector(source, "source"), columns.vector(target, "target")]
        ends += [
            columns.vector(end, "missing") for end in (((), ()) if missing is None else missing)
        ]
        weights = columns.weight_columns(weight)
        if weights and repeats == "count":
            raise InputError("repeats='count' makes the weights. Leave out it or weight.")
        lengths = {"source": len(ends[0]), "target": len(ends[1])}
        _same_length(lengths | {column.name: len(column.values) for column in weights})
        _same_length({"missing[0]": len(ends[2]), "missing[1]": len(ends[3])})
        rows = None
        if bipartite:
            if n is not None or names is not None:
                raise InputError(
                    "A bipartite edge list names its own vertices. Leave out n and names, or use "
                    "Network.from_incidence."
                )
            names, ends[::2] = columns.number_vertices(ends[::2])
            others, codes = columns.number_vertices(ends[1::2])
            rows, names, directed = len(names), names + others, False
            ends[1::2] = [code + rows for code in codes]
        elif n is None and names is None:
            names, ends = columns.number_vertices(ends)
        else:
            names = vertex_names(names, len(names) if n is None and names is not None else n)
            ends = [columns.positions(end, len(names)) for end in ends]
        listed = Layer(ends[0], ends[1], weights, (ends[2], ends[3]))
        return cls._tidied(listed, names, rows, directed, repeats, symmetrise)

    @classmethod
    def from_matrix(
        cls,
        matrix: Any,
        directed: bool | None = None,
        zeros: str = "absent",
        *,
        names: Sequence[Hashable] | None = None,
        symmetrise: str | None = None,
    ) -> "Network":
        """Make a network from a dense or SciPy sparse adjacency matrix, rows as sources.

        NaN marks a missing pair. 0 is no edge, or with `zeros="edge"` an edge of weight 0 (in a
        sparse matrix, only where it is stored). A matrix of zeros and ones alone is unweighted.
        A stack of matrices (layers × n × n) gives one layer each. With `directed=None`, a matrix
        is undirected if it is symmetric or has only one triangle filled in.

        >>> Network.from_matrix([[0, 2, 0], [2, 0, 5], [0, 5, 0]])
        <Network: 3 vertices, 2 edges, undirected>
        """
        if hasattr(matrix, "loc") and matrix.ndim == 2 and matrix.index.is_unique:
            labels = matrix.index.tolist()
            if len(labels) == len(matrix.columns) and set(labels) == set(matrix.columns):
                matrix, names = matrix.loc[:, labels], labels if names is None else names
        matrix = columns.matrix(matrix)
        if matrix.ndim not in (2, 3) or matrix.shape[-1] != matrix.shape[-2]:
            raise InputError(
                f"An adjacency matrix is n × n, or layers × n × n, but this is {matrix.shape}. For "
                "a bipartite network, use Network.from_incidence or --bipartite."
            )
        if matrix.ndim == 3:
            return cls._from_stack(matrix, directed, zeros, names, symmetrise)
        names = vertex_names(names, matrix.shape[0])
        return cls._tidied(
            columns.matrix_cells(matrix, zeros), names, None, directed, None, symmetrise, True
        )

    @classmethod
    def from_incidence(
        cls,
        matrix: Any,
        zeros: str = "absent",
        *,
        row_names: Sequence[Hashable] | None = None,
        column_names: Sequence[Hashable] | None = None,
    ) -> "Network":
        """Make a bipartite network from a rectangular matrix. Its rows are the first vertices.

        >>> Network.from_incidence([[1, 0, 4], [0, 2, 2]])
        <Network: 2 × 3 vertices, 4 edges, bipartite>
        """
        if hasattr(matrix, "columns"):
            row_names = list(matrix.index) if row_names is None else row_names
            column_names = list(matrix.columns) if column_names is None else column_names
        matrix = columns.matrix(matrix)
        if matrix.ndim != 2:
            raise InputError(f"An incidence matrix has two dimensions, but this is {matrix.shape}.")
        rows, others = matrix.shape
        check_size(rows + others)
        names = vertex_names(row_names, rows)
        if column_names is None:
            names += [rows + j for j in vertex_names(None, others)]
        else:
            names += vertex_names(column_names, others)
        return cls._tidied(
            columns.matrix_cells(matrix, zeros, offset=rows), names, rows, False, None, None
        )

    @classmethod
    def from_series(cls, samples: Any, *, names: Sequence[Hashable] | None = None) -> "Network":
        """Make the network of Pearson's correlations between the columns of a table of samples.

        Each row is a sample, such as a time or a specimen, and NaN is a gap. A frame's columns name
        the vertices. The pairs of a series that never varies are missing.

        >>> Network.from_series([[1, 2, 9], [2, 4, 7], [3, 7, 8], [4, 8, 5]])
        <Network: 3 vertices, 3 edges, undirected>
        """
        names = list(samples.columns) if names is None and hasattr(samples, "columns") else names
        table = columns.matrix(samples)
        if (
            table.ndim != 2
            or min(table.shape) < 3
            or hasattr(table, "tocoo")
            or np.isinf(table).any()
        ):
            raise InputError(
                f"A table of series has the shape {table.shape}, or is sparse or infinite. Give a "
                "row of finite numbers for each of three or more samples, and a column for each of "
                "three or more series."
            )
        network = cls.from_matrix(of_series(table.astype(float)), False, "edge", names=names)
        note = (
            f"Correlations between {table.shape[1]:,} series (the columns), over {len(table):,} "
            "samples (the rows)."
        )
        return replace(network, self_loops=0, notes=(note,))

    @classmethod
    def from_layers(cls, layers: "Mapping[str, Network] | Sequence[Network]") -> "Network":
        """Join networks, such as subjects or kinds of tie, as layers. Vertices match by name.

        >>> work = Network.from_edges(["a"], ["b"], [3.0])
        >>> Network.from_layers({"work": work, "play": Network.from_edges(["b"], ["c"])})
        <Network: 3 vertices, 2 edges in 2 layers, directed>
        """
        named: Mapping[Any, Network] = (
            layers if isinstance(layers, Mapping) else dict(enumerate(layers))
        )
        parts = list(named.values())
        if not parts or any(not isinstance(p, Network) or len(p.layers) > 1 for p in parts):
            raise InputError("from_layers takes one or more Network objects, each of one layer.")
        if len({(part.directed, part.bipartite) for part in parts}) > 1:
            raise InputError(
                "The layers must be all directed, all undirected or all bipartite. Make each with "
                "the same directed= or bipartite=."
            )
        keys = [list(zip(part.sides.tolist(), part.names, strict=True)) for part in parts]
        union = sorted(dict.fromkeys(key for own in keys for key in own), key=lambda key: key[0])
        index, names = {key: i for i, key in enumerate(union)}, [name for _, name in union]
        joined = []
        for (name, part), own in zip(named.items(), keys, strict=True):
            new, (one,) = np.array([index[key] for key in own], np.int64), part.layers
            if np.array_equal(new, np.arange(len(new))):
                joined.append(replace(one, name=str(name)))
                continue
            missing = new[one.missing[0]], new[one.missing[1]]
            ends, loops = (new[one.source], new[one.target]), renumbered(one.loops, new)
            listed = Layer(*ends, one.weights, missing, str(name), loops)
            joined.append(tidy(listed, names, part.directed).layer)
        return cls(
            names,
            parts[0].directed,
            tuple(joined),
            sum(side == 0 for side, _ in union) if parts[0].bipartite else None,
            sum(part.self_loops for part in parts),
            sum(part.repeats for part in parts),
            layer_notes([part.notes for part in parts], list(named)),
        )

    @classmethod
    def _from_stack(
        cls,
        stack: Any,
        directed: bool | None,
        zeros: str,
        names: Sequence[Hashable] | None,
        symmetrise: str | None,
    ) -> "Network":
        layers: list[Network] = []
        for one in stack:
            part = cls.from_matrix(one, directed, zeros, names=names, symmetrise=symmetrise)
            layers.append(sharing_ends(part, layers[-1] if layers else None))
        odd = [at for at, layer in enumerate(layers) if layer.directed]
        if len(odd) in (0, len(layers)):
            return cls.from_layers(layers)
        note = layers[odd[0]].notes[0]
        if 2 * len(odd) < len(layers):
            note = Guess(f"Layer {odd[0]} is not symmetric, unlike most. {note}")
        del layers
        network = cls.from_matrix(stack, True, zeros, names=names)
        return replace(network, notes=(note, *network.notes))

    @classmethod
    def _tidied(
        cls,
        listed: Layer,
        names: list[Hashable],
        rows: int | None,
        directed: bool | None,
        repeats: str | None,
        symmetrise: str | None,
        absent_is_zero: bool = False,
    ) -> "Network":
        if not names:
            raise InputError("The network is empty. Give at least one edge, or the vertices as n.")
        made = tidy(listed, names, directed, repeats, symmetrise, absent_is_zero=absent_is_zero)
        return cls(
            names, made.directed, (made.layer,), rows, made.self_loops, made.repeats, made.notes
        )

    @property
    def n(self) -> int:
        """The number of vertices."""
        return len(self.names)

    @property
    def m(self) -> int:
        """The number of edges, over all layers."""
        return sum(len(layer.source) for layer in self.layers)

    @property
    def pairs(self) -> int:
        """The number of pairs that a layer could join, missing ones included."""
        if self.rows is not None:
            return self.rows * (self.n - self.rows)
        return self.n * (self.n - 1) // (1 if self.directed else 2)

    @property
    def bipartite(self) -> bool:
        """Whether edges run only between two sides."""
        return self.rows is not None

    @property
    def sides(self) -> np.ndarray:
        """Each vertex's side: 0, or 1 for the second side of a bipartite network."""
        return (np.arange(self.n) >= (self.n if self.rows is None else self.rows)).astype(np.int32)

    @property
    def source(self) -> np.ndarray:
        """The number of each edge's source, in the first layer."""
        return self.layers[0].source

    @property
    def target(self) -> np.ndarray:
        """The number of each edge's target, in the first layer."""
        return self.layers[0].target

    @property
    def weight(self) -> np.ndarray | None:
        """Each edge's first weight in the first layer, or None if it is unweighted."""
        weights = self.layers[0].weights
        return weights[0].values if weights else None

    @property
    def missing(self) -> tuple[np.ndarray, np.ndarray]:
        """The sources and targets of the first layer's missing pairs."""
        return self.layers[0].missing

    def average(self) -> "Network":
        """Return the layers' mean as a network of one layer, in which every layer counts alike.

        Within each layer the pairs are ranked by weight, with a non-edge as 0. A pair's new weight
        is its mean rank, as a share of the pairs and counted from the rank of 0. So no layer's unit
        or largest weights matter. A pair is an edge if it is one in any layer.

        >>> small = np.array([[0, 1, 2], [1, 0, 0], [2, 0, 0]])
        >>> Network.from_matrix([small, 1000 * small]).average().weight.round(2).tolist()
        [0.33, 0.67]
        """
        note = f"The weights are mean ranks over {len(self.layers):,} layers."
        mean = Pool(self.layers, self.n, self.pairs).mean()
        return replace(self, layers=(mean,), notes=(*self.notes, note))

    def index(self, vertices: Any, side: int | None = None) -> np.ndarray:
        """Return the numbers of vertices given by name or number.

        An integer is a name where the vertices' names are integers, and otherwise a position.
        Text such as "7", as a file gives it, also finds the vertex named 7. `side` settles a
        name that both sides of a bipartite network have.

        >>> Network.from_edges(["a", "b"], ["b", "c"]).index(["c", "a"]).tolist()
        [2, 0]
        """
        items = columns.vector(vertices, "The vertices")
        if not len(items) or (items.dtype.kind in "iu" and self._integers_are_positions):
            for bad in items[(items < 0) | (items >= self.n)][:1] if len(items) else ():
                raise InputError(f"There is no vertex {bad}: numbers run from 0 to {self.n - 1}.")
            return items.astype(np.int64)
        own, other = self._numbers[:: -1 if side == 1 else 1]
        found = np.empty(len(items), np.int64)
        for at, name in enumerate(items.tolist()):
            if name not in own and name not in other and _spells_integer(name):
                name = int(name)
            if name not in own and name not in other:
                raise InputError(
                    f"There is no vertex named {name!r}. Names look like {self.names[0]!r}."
                )
            if side is None and name in own and name in other:
                raise InputError(
                    f"Both sides have a vertex named {name!r}. Give one value for each vertex, in "
                    "the order of network.names."
                )
            found[at] = own[name] if name in own else other[name]
        return found

    @cached_property
    def _numbers(self) -> tuple[dict[Hashable, int], dict[Hashable, int]]:
        numbered = list(zip(self.names, range(self.n), strict=True))
        rows = self.n if self.rows is None else self.rows
        return dict(numbered[:rows]), dict(numbered[rows:])

    @cached_property
    def _integers_are_positions(self) -> bool:
        integers = any(isinstance(name, (int, np.integer)) for name in self.names)
        return not integers or self.names == list(range(self.n))

    def spell(self, *vertices: int) -> str:
        """Return a vertex or a pair, given by number, as messages name it."""
        return " → ".join(str(self.names[vertex]) for vertex in vertices)

    def describe(self) -> str:
        """Return the network's size and kind in a phrase."""
        return self._described(self.m)

    def _described(self, m: int) -> str:
        size = f"{self.n:,}" if self.rows is None else f"{self.rows:,} × {self.n - self.rows:,}"
        layers = f" in {len(self.layers)} layers" if len(self.layers) > 1 else ""
        kind = "bipartite" if self.bipartite else "directed" if self.directed else "undirected"
        noun = "vertex" if self.n == 1 else "vertices"
        return f"{size} {noun}, {m:,} edge{'' if m == 1 else 's'}{layers}, {kind}"

    def __repr__(self) -> str:
        return f"<Network: {self.describe()}>"


def sharing_ends(network: Network, other: Network | None) -> Network:
    """Return a network of one layer with the other's ends if they are equal, to halve its size."""
    if other is None or not np.array_equal(network.target, other.target):
        return network
    if not np.array_equal(network.source, other.source):
        return network
    layer = replace(network.layers[0], source=other.source, target=other.target)
    return replace(network, layers=(layer,))


def _spells_integer(name: Any) -> bool:
    return isinstance(name, str) and re.fullmatch(r"0|-?[1-9][0-9]{0,30}", name) is not None


def _same_length(lengths: dict[str, int]) -> None:
    if len(set(lengths.values())) > 1:
        found = ", ".join(f"{name} has {length}" for name, length in lengths.items())
        raise InputError(f"The arrays differ in length: {found}. Give one entry for each pair.")


def check_size(n: int) -> None:
    """Refuse a number of vertices past the limit, before anything of that size is made."""
    if n > MAX_VERTICES:
        raise InputError(
            f"{n:,} vertices are more than the limit of {MAX_VERTICES:,}. If the vertex numbers "
            "are only names, give an edge list without a size."
        )


def vertex_names(names: Sequence[Hashable] | None, n: Any) -> list[Any]:
    """Return n distinct names: those given, or 0…n−1."""
    if not isinstance(n, (int, np.integer)) or n < 0:
        raise InputError(f"n is the number of vertices, so it cannot be {n!r}.")
    check_size(int(n))
    if names is None:
        return list(range(n))
    listed = names.tolist() if hasattr(names, "tolist") else list(names)
    if len(listed) != n:
        raise InputError(f"There are {len(listed)} names for {n} vertices. Give one name each.")
    if len(set(listed)) < n:
        seen: set[Hashable] = set()
        for name in listed:
            if name in seen:
                raise InputError(f"Two vertices are named {name!r}. Give each its own name.")
            seen.add(name)
    return listed
