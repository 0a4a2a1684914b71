"""A network and its vertices' names as JSON data and named arrays, and back."""

import warnings
from collections.abc import Hashable
from typing import Any

import numpy as np

from jwsbm._data.layer import Column, Layer
from jwsbm._data.network import Network
from jwsbm.errors import InputError
from jwsbm.io.shelf import Json, Shelf, as_tuple


def pack_network(network: Network, shelf: Shelf) -> Json:
    """Store a network's arrays, and return its entry in the header."""
    layers: list[Json] = []
    for i, layer in enumerate(network.layers):
        own = shelf / f"layers/{i}"
        own.put(source=layer.source, target=layer.target)
        own.put(missing_source=layer.missing[0], missing_target=layer.missing[1])
        weights = [pack_column(one, own / f"weights/{j}") for j, one in enumerate(layer.weights)]
        layers.append({"name": layer.name, "weights": weights})
        if layer.loops is not None:
            layers[-1]["loops"] = _pack_loops(layer.loops, own / "loops")
    return {
        "directed": bool(network.directed),
        "rows": None if network.rows is None else int(network.rows),
        "self_loops": int(network.self_loops),
        "repeats": int(network.repeats),
        "notes": network.notes,
        "layers": layers,
        "names": _pack_names(network),
    }


def unpack_network(entry: Json, shelf: Shelf) -> Network:
    """Invert `pack_network`."""
    names, layers = [_unpack_name(name) for name in entry["names"]], []
    for i, layer in enumerate(entry["layers"]):
        own, n = shelf / f"layers/{i}", len(names)
        source, lost = own.get("source", None, below=n), own.get("missing_source", None, below=n)
        weights = tuple(
            unpack_column(one, own / f"weights/{j}", len(source))
            for j, one in enumerate(layer["weights"])
        )
        missing = lost, own.get("missing_target", len(lost), below=n)
        target = own.get("target", len(source), below=n)
        loops = _unpack_loops(layer["loops"], own / "loops", n) if "loops" in layer else None
        layers.append(Layer(source, target, weights, missing, layer["name"], loops))
    return Network(
        names=names,
        directed=entry["directed"],
        layers=tuple(layers),
        rows=entry["rows"],
        self_loops=entry["self_loops"],
        repeats=entry["repeats"],
        notes=tuple(entry["notes"]),
    )


def _pack_loops(loops: Layer, shelf: Shelf) -> list[Json]:
    shelf.put(vertices=loops.source)
    return [pack_column(one, shelf / f"weights/{j}") for j, one in enumerate(loops.weights)]


def _unpack_loops(entries: list[Json], shelf: Shelf, n: int) -> Layer:
    vertices = shelf.get("vertices", None, below=n)
    weights = (
        unpack_column(one, shelf / f"weights/{j}", len(vertices)) for j, one in enumerate(entries)
    )
    return Layer(vertices, vertices, tuple(weights))


def _pack_names(network: Network) -> list[Any]:
    if set(map(type, network.names)) <= {str, int, float}:
        return network.names
    as_text: set[str] = set()
    packed = [_pack_name(name, as_text) for name in network.names]
    if as_text:
        kinds = ", ".join(sorted(as_text))
        if len(set(zip(network.sides, map(_unpack_name, packed), strict=True))) < network.n:
            raise InputError(
                f"Vertex names of type {kinds} are stored as text, and two of them then look the "
                "same. Name the vertices with text, numbers or tuples."
            )
        warnings.warn(f"Vertex names of type {kinds} are stored as text.", stacklevel=6)
    return packed


def _pack_name(name: Any, as_text: set[str]) -> Any:
    name = name.item() if isinstance(name, np.generic) else name
    if name is None or isinstance(name, (str, int, float)):
        return name
    if isinstance(name, tuple):
        return [_pack_name(part, as_text) for part in name]
    if isinstance(name, frozenset):
        return {"frozenset": sorted((_pack_name(part, as_text) for part in name), key=repr)}
    if isinstance(name, bytes):
        return {"bytes": name.hex()}
    as_text.add(type(name).__name__)
    return str(name)


def _unpack_name(name: Any) -> Hashable:
    if isinstance(name, list):
        return tuple(map(_unpack_name, name))
    if not isinstance(name, dict):
        return name
    if "bytes" in name:
        return bytes.fromhex(name["bytes"])
    return frozenset(map(_unpack_name, name["frozenset"]))


def pack_column(column: Column, shelf: Shelf) -> Json:
    """Store a column's values, and return its entry in the header."""
    shelf.put(values=column.values)
    return {"name": column.name, "categories": column.categories}


def unpack_column(entry: Json, shelf: Shelf, length: int) -> Column:
    """Invert `pack_column`."""
    return Column(entry["name"], shelf.get("values", length), as_tuple(entry["categories"]))
