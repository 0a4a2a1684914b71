"""Files of several arrays: which is the network, and which names its vertices."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from jwsbm._data.layer import Guess
from jwsbm._data.network import Network
from jwsbm.errors import InputError
from jwsbm.io import limits
from jwsbm.io.options import Options, choices, flag, listed, quoted
from jwsbm.io.tables.arrays import Names, array_network

Variables = Mapping[str, "Variable"]
Found = Iterator[tuple[str, "Variable"]]
# How far into structs, cells and groups the search for a matrix goes.
DEPTH = 6
_SUBJECTS = re.compile(r"(.*[./])?(sub(j|ject)?|participant|layer)s?_?(ids?|names?|list)?", re.I)


class Variable(NamedTuple):
    """An array in a file, not yet loaded. A text variable may hold the vertices' names."""

    shape: tuple[int, ...]
    load: Callable[[], Any]
    text: bool = False


def network_of(variables: Variables, options: Options, kind: str, packed: int) -> Network:
    """Return the network among a file's variables, with the names of its vertices and layers."""
    array, names = choose(variables, options, kind, packed)
    network = array_network(array, options, names, layers_are_last(array, kind == "MATLAB"))
    return _with_layers_named(network, variables) if len(network.layers) > 1 else network


def layers_are_last(array: Any, usually: bool) -> bool:
    """Return where a cube's layers lie: along the axis that alone gives symmetric matrices."""
    if len(array.shape) != 3 or len(set(array.shape)) > 1 or array.dtype.kind not in "biuf":
        return usually
    first, last = (
        all(np.allclose(one, one.T, atol=0, equal_nan=True) for one in np.moveaxis(array, axis, 0))
        for axis in (0, 2)
    )
    return usually if first == last else last


def _with_layers_named(network: Network, variables: Variables) -> Network:
    count = len(network.layers)
    titled = {name: v for name, v in variables.items() if _SUBJECTS.fullmatch(name)}
    lists = _lists(titled, count) or _numbers(titled, count)
    if not lists and count not in (network.n, network.rows, network.n - (network.rows or 0)):
        lists = _lists(variables, count)
    if len(set(map(tuple, lists.values()))) > 1:
        note = Guess(f"The layers are numbered, as any of {listed(lists)} could be their names.")
        return replace(network, notes=(*network.notes, note))
    for title, names in lists.items():
        layers = (replace(one, name=name) for one, name in zip(network.layers, names, strict=True))
        notes = (*network.notes, f"The layers' names are from {quoted(title)}.")
        return replace(network, layers=tuple(layers), notes=notes)
    return network


def _numbers(variables: Variables, n: int) -> dict[str, list[str]]:
    """Return the variables that are n distinct whole numbers, as text."""
    vectors = (name for name, v in variables.items() if v.shape in ((n,), (n, 1), (1, n)))
    loaded = {name: np.ravel(variables[name].load()) for name in vectors}
    return {
        name: [str(int(x)) for x in own]
        for name, own in loaded.items()
        if own.dtype.kind in "iuf" and (own % 1 == 0).all() and len(set(own)) == n
    }


def choose(
    variables: Variables, options: Options, kind: str, packed: int
) -> tuple[Any, tuple[Names, Names]]:
    """Load the variable that was named or the only one that fits, and its two lists of names."""
    name = _network_variable(variables, options)
    options.notes.append(f"Read the {kind} variable {quoted(name)}.")
    array = variables[name].load()
    if isinstance(array, np.ndarray):
        limits.check_values(int(np.count_nonzero(array)), packed)
    shape = array.shape
    if options.triangle:
        return array, (None, None)
    if len(shape) == 3 and len(set(shape)) == 1:
        variables = {name: v for name, v in variables.items() if not _SUBJECTS.fullmatch(name)}
    if options.bipartite:
        if len(shape) > 2 or shape[0] == shape[1]:
            return array, (None, None)
        return array, (_names(variables, shape[0], options), _names(variables, shape[1], options))
    if shape[0] < shape[1] and isinstance(array, np.ndarray):
        # CONN adds columns for targets that are not sources, after those that are.
        for title, rows in _lists(variables, shape[0]).items():
            if any(other[: len(rows)] == rows for other in _lists(variables, shape[1]).values()):
                options.guess(
                    f"Left out the last {shape[1] - shape[0]:,} columns, which {quoted(title)} "
                    "does not name as rows. --bipartite keeps them, as a second side."
                )
                return array[:, : shape[0]], (rows, None)
    return array, (_names(variables, shape[1], options) if _has_square(shape) else None, None)


def _network_variable(variables: Variables, options: Options) -> str:
    arrays = {name: v for name, v in variables.items() if not v.text and _could_be_network(v.shape)}
    found = list(arrays)
    if options.variable is not None:
        found = [name for name in found if name == options.variable]
    else:
        if not (options.bipartite or options.layout == "edges" or options.names_columns):
            found = [name for name in found if _has_square(arrays[name].shape)] or found
        # The items of a cell array that is itself a stack are not candidates of their own.
        stacks = {name for name in found if len(arrays[name].shape) == 3}
        found = [name for name in found if name.rpartition("{")[0] not in stacks]
    if len(found) != 1:
        shapes = {name: "×".join(map(str, v.shape)) for name, v in variables.items()}
        shown = choices(f"{name} ({shapes[name]})" for name in found or arrays or variables)
        if found:
            raise InputError(
                f"It holds several matrices: {shown}. Pick one with {flag('variable')}."
            )
        wanted = "" if options.variable is None else f" called {quoted(options.variable)}"
        raise InputError(
            f"It has no matrix{wanted}. It holds {shown or 'no plain arrays'}: name a matrix with "
            f"{flag('variable')}, or save one."
        )
    # An array with a row or a column for each vertex describes them, and is no rival.
    rivals = [name for name, v in arrays.items() if arrays[found[0]].shape[1] not in v.shape]
    if rivals and options.variable is None:
        options.guess(f"Read {quoted(found[0])}, not {choices(rivals)}. --variable picks another.")
    return found[0]


def _lists(variables: Variables, n: int) -> dict[str, list[str]]:
    """Return the variables that are n distinct names."""
    texts = {name: v for name, v in variables.items() if v.text and v.shape == (n,)}
    lists = {name: [str(x).strip() for x in v.load()] for name, v in texts.items()}
    return {name: names for name, names in lists.items() if len(set(names)) == n}


def _names(variables: Variables, n: int, options: Options) -> Names:
    lists = _lists(variables, n)
    if len(set(map(tuple, lists.values()))) > 1:
        options.guess(f"The vertices are numbered, as any of {listed(lists)} could be their names.")
        return None
    for title, names in lists.items():
        options.notes.append(f"The vertices' names are from {quoted(title)}.")
        return names
    return None


def cell_array(name: str, items: list[dict[str, Variable]]) -> Found:
    """Yield MATLAB's cell array as a list of names, as a stack, or else item by item."""
    found = {key: variable for item in items for key, variable in item.items()}
    variables = list(found.values())
    kinds = {(variable.shape, variable.text) for variable in variables}
    if len(kinds) == 1 and len(variables) > 1 and all(key.endswith("}") for key in found):
        ((shape, text),) = kinds
        if text and shape == (1,):
            yield name, Variable((len(found),), lambda: [v.load()[0] for v in variables], True)
            return
        if not text and len(shape) == 2 and min(shape) > 1:
            yield name, Variable((*shape, len(found)), partial(_stack, variables))
    yield from found.items()


def _stack(variables: list[Variable]) -> np.ndarray:
    limits.check_stack(len(variables))
    limits.check_cells((*variables[0].shape, len(variables)))
    loaded = [variable.load() for variable in variables]
    if not any(hasattr(x, "tocoo") for x in loaded):
        return np.stack(loaded, axis=2)
    # Sparse matrices take no room for their zeros until they are stacked.
    stored = sum(x.nnz if hasattr(x, "nnz") else x.size for x in loaded)
    limits.check_filling((*variables[0].shape, len(variables)), stored)
    return np.stack([x.toarray() if hasattr(x, "toarray") else x for x in loaded], axis=2)


def as_lines(value: np.ndarray) -> Variable | None:
    """Return bytes or one string as a list of names, if it has one on each line."""
    if value.dtype == np.uint8 and value.size == max(value.shape, default=0):
        text = value.tobytes().decode(errors="replace")
    elif value.dtype.kind == "U" and value.size == 1:
        text = value.item()
    else:
        return None
    lines = text.rstrip("\0").splitlines()
    if len(lines) < 2 or not all(line and line.isprintable() for line in lines):
        return None
    return Variable((len(lines),), lambda: lines, True)


def _could_be_network(shape: tuple[int, ...]) -> bool:
    return len(shape) in (2, 3) and sum(size > 1 for size in shape) > 1 and 0 not in shape


def _has_square(shape: tuple[int, ...]) -> bool:
    return shape[1] in (shape[0], *shape[2:])
