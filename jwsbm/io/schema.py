"""A fit as JSON data and named arrays, in the current format version, and back.

Every key is spelled out, so that renaming a field of a class cannot change the format.
"""

import warnings
from collections.abc import Hashable
from dataclasses import dataclass
from itertools import count, pairwise
from typing import Any, NamedTuple

import numpy as np

from jwsbm._data.covariates import Covariates
from jwsbm._data.layer import Column, Layer
from jwsbm._data.network import Network
from jwsbm._data.part import Part, common_part
from jwsbm._elsewhere import forwarded
from jwsbm._results.fit import FitData, covariates_in, held
from jwsbm._results.parameters import AttributeModel, Effects, LayerModel, WeightModel
from jwsbm.errors import InputError
from jwsbm.families import Encoding, Family, Posterior
from jwsbm.families.lattice import posterior_of

Json = dict[str, Any]
Arrays = dict[str, Any]  # all are NumPy's, but for `mu`, which may be `Thin`


@dataclass(frozen=True)
class _Folder:
    """The arrays whose names share a prefix."""

    arrays: Arrays
    prefix: str = ""

    def __truediv__(self, name: str) -> "_Folder":
        return _Folder(self.arrays, f"{self.prefix}{name}/")

    def put(self, **arrays: np.ndarray | None) -> list[str]:
        """Store the arrays, and return the names of those that are None."""
        self.arrays.update(
            {self.prefix + name: np.asarray(a) for name, a in arrays.items() if a is not None}
        )
        return [name for name, array in arrays.items() if array is None]

    def get(self, name: str, *shape: int | None, below: int | None = None) -> np.ndarray:
        """Return an array of this shape (None is any length), or of indices `below` a bound."""
        array = self.arrays[self.prefix + name]
        fits = array.ndim == len(shape) and array.dtype.kind in ("iuf" if below is None else "iu")
        fits = fits and all(a in (None, b) for a, b in zip(shape, array.shape, strict=True))
        if not fits or (below and array.size and not 0 <= array.min() <= array.max() < below):
            raise ValueError(f"{self.prefix}{name} does not match the rest of the fit")
        return array

    def if_there(self, name: str, *shape: int | None) -> np.ndarray | None:
        """Return an array that only some options give."""
        return self.get(name, *shape) if self.prefix + name in self.arrays else None

    def optional(self, entry: Json, name: str, *shape: int) -> np.ndarray | None:
        """Return an array, or None if the header lists it as absent."""
        return None if name in entry["absent"] else self.get(name, *shape)


def pack(fit: FitData) -> tuple[Json, Arrays]:
    """Return the header and the arrays of a fit."""
    root = _Folder({})
    root.arrays["mu"] = held(fit)
    root.put(group_sides=fit.group_sides, restart_labels=fit.restart_labels)
    root.put(coarser=np.array(fit.hierarchy[1:], np.int32) if fit.hierarchy[1:] else None)
    root.put(shares=fit.shares, mu_by_time=fit.mu_by_time)
    header = {
        "stay": fit.stay,
        "covariates": _pack_covariates(covariates_in(fit), root / "covariates"),
        "version": fit.version,
        "options": fit.options,
        "group_names": fit.group_names,
        "log_evidence": float(fit.log_evidence),
        "evidence_by_k": _pack_by_k(fit.evidence_by_k),
        "log_bayes_factors": _pack_by_k(fit.log_bayes_factors),
        "method": fit.method,
        "alpha": fit.alpha,
        "degree_corrected": bool(fit.degree_corrected),
        "stopped": fit.stopped,
        "iterations": int(fit.iterations),
        "starts": int(fit.starts),
        "starts_agreeing": int(fit.starts_agreeing),
        "comparisons": {name: _floats(scores) for name, scores in fit.comparisons.items()},
        "notes": fit.notes,
        "layers": [_pack_model(one, root / f"layers/{i}") for i, one in enumerate(fit.layers)],
        "attributes": [
            _pack_column(one.column, root / f"attributes/{i}")
            | _pack_posterior(one.posterior, root / f"attributes/{i}")
            | {"log_bayes_factor": float(one.log_bayes_factor)}
            for i, one in enumerate(fit.attributes)
        ],
        "network": _pack_network(common_part(fit.network), root / "network"),
        "edges_in_parts": fit.network.m if isinstance(fit.network, Part) else None,
    }
    return header, root.arrays


def unpacked(header: Json, arrays: Arrays, families: tuple[Family, ...]) -> FitData:
    """Invert `pack`, and check that the parts agree in size."""
    root = _Folder(arrays)
    network = _unpack_network(header["network"], root / "network")
    sides = root.get("group_sides", None, below=2)
    n, k = network.n, len(sides)
    if len(header["layers"]) != len(network.layers):
        raise ValueError("the layers do not match the network's")
    mu = root.get("mu", n, k)
    # A pickle of an earlier version comes here without its migrations.
    covariates = _unpack_covariates(header.get("covariates"), root / "covariates", n)
    stay, in_parts = header.get("stay"), header.get("edges_in_parts")
    return FitData(
        network=network if in_parts is None else Part(network, int(in_parts), None),
        mu=mu,
        group_sides=sides,
        group_names=tuple(header["group_names"]),
        log_evidence=float(header["log_evidence"]),
        evidence_by_k=_unpack_by_k(header["evidence_by_k"]),
        log_bayes_factors=_unpack_by_k(header["log_bayes_factors"]),
        layers=tuple(
            _unpack_model(entry, root / f"layers/{i}", n, k, families, covariates)
            for i, entry in enumerate(header["layers"])
        ),
        attributes=tuple(
            AttributeModel(
                _unpack_column(entry, root / f"attributes/{i}", n),
                _unpack_posterior(entry, root / f"attributes/{i}", k, families),
                entry["log_bayes_factor"],
            )
            for i, entry in enumerate(header["attributes"])
        ),
        method=header["method"],
        alpha=header["alpha"],
        degree_corrected=header["degree_corrected"],
        stopped=header["stopped"],
        iterations=header["iterations"],
        starts=header["starts"],
        starts_agreeing=header["starts_agreeing"],
        restart_labels=root.get("restart_labels", None, n),
        comparisons=header["comparisons"],
        notes=tuple(header["notes"]),
        options=header["options"],
        version=header["version"],
        hierarchy=_unpack_hierarchy(root, mu),
        shares=root.get("shares", n, k) if header["options"].get("mixed") else None,
        mu_by_time=None if stay is None else root.get("mu_by_time", len(network.layers), n, k),
        stay=stay,
    )


def _pack_covariates(covariates: Covariates | None, folder: _Folder) -> Json | None:
    if covariates is None:
        return None
    folder.put(
        points=covariates.points,
        **dict(zip(map(str, count()), covariates.matrices.values(), strict=False)),
    )
    return {
        "positions": covariates.points is not None,
        "on_earth": covariates.on_earth,
        "matrices": list(covariates.matrices),
        "on_edges": covariates.on_edges,
    }


def _unpack_covariates(entry: Json | None, folder: _Folder, n: int) -> Covariates | None:
    if entry is None:
        return None
    matrices = {name: folder.get(str(at), n, n) for at, name in enumerate(entry["matrices"])}
    points = folder.get("points", n, None) if entry["positions"] else None
    return Covariates(points, entry["on_earth"], matrices, tuple(entry["on_edges"]))


def _pack_effects(effects: Effects | None, folder: _Folder) -> Json:
    if effects is None:
        return {}
    folder.put(effects=np.stack([effects.estimate, effects.error, effects.centre]))
    return {"unit_of_effects": effects.unit}


def _unpack_effects(entry: Json, folder: _Folder, covariates: Covariates | None) -> Effects | None:
    if covariates is None or "unit_of_effects" not in entry:
        return None
    estimate, error, centre = folder.get("effects", 3, len(covariates.names))
    return Effects(covariates, estimate, error, centre, entry["unit_of_effects"])


def _unpack_hierarchy(root: _Folder, mu: np.ndarray) -> tuple[np.ndarray, ...]:
    if "coarser" not in root.arrays:
        return ()
    levels = mu.argmax(1), *root.get("coarser", None, len(mu), below=mu.shape[1]).astype(int)
    for fine, coarse in pairwise(levels):
        parent = np.zeros(mu.shape[1], int)
        parent[fine] = coarse
        if (parent[fine] != coarse).any():
            raise ValueError("a level of the hierarchy cuts a group of the one before")
    return levels


class StoredDraws(NamedTuple):
    """Draws from the posterior, which a file may hold beside their fit."""

    labels: np.ndarray
    log_evidence: np.ndarray
    chains: int


def pack_draws(draws: StoredDraws, arrays: Arrays) -> None:
    """Add draws to a fit's arrays."""
    small = draws.labels.astype(np.min_scalar_type(draws.labels.max()))
    folder = _Folder(arrays) / "draws"
    folder.put(labels=small, log_evidence=draws.log_evidence, chains=np.array(draws.chains))


def unpacked_draws(arrays: Arrays, n: int) -> StoredDraws | None:
    """Invert `pack_draws`, if there are any."""
    if "draws/labels" not in arrays:
        return None
    folder = _Folder(arrays) / "draws"
    labels = folder.get("labels", None, n, below=n).astype(np.int32)
    if not (chains := int(folder.get("chains", below=len(labels) // 4 + 1))):
        raise ValueError("the draws have no chain")
    return StoredDraws(labels, folder.get("log_evidence", len(labels)), chains)


def _floats(scores: dict[str, float]) -> dict[str, float]:
    return {name: float(value) for name, value in scores.items()}


def _tuple(items: list[Any] | None) -> tuple[Any, ...] | None:
    return None if items is None else tuple(items)


def _pack_by_k(values: dict[Any, float]) -> list[Any]:
    return [[np.asarray(k).tolist(), float(value)] for k, value in values.items()]


def _unpack_by_k(rows: list[Any]) -> dict[Any, float]:
    return {tuple(k) if isinstance(k, list) else k: value for k, value in rows}


def _pack_network(network: Network, folder: _Folder) -> Json:
    layers = []
    for i, layer in enumerate(network.layers):
        own = folder / f"layers/{i}"
        own.put(source=layer.source, target=layer.target)
        own.put(missing_source=layer.missing[0], missing_target=layer.missing[1])
        weights = [_pack_column(one, own / f"weights/{j}") for j, one in enumerate(layer.weights)]
        layers.append({"name": layer.name, "weights": weights})
    return {
        "directed": bool(network.directed),
        "rows": None if network.rows is None else int(network.rows),
        "self_loops": int(network.self_loops),
        "repeats": int(network.repeats),
        "notes": network.notes,
        "layers": layers,
        "names": _pack_names(network),
    }


def _unpack_network(entry: Json, folder: _Folder) -> Network:
    names, layers = [_unpack_name(name) for name in entry["names"]], []
    for i, layer in enumerate(entry["layers"]):
        own, n = folder / f"layers/{i}", len(names)
        source, lost = own.get("source", None, below=n), own.get("missing_source", None, below=n)
        weights = tuple(
            _unpack_column(one, own / f"weights/{j}", len(source))
            for j, one in enumerate(layer["weights"])
        )
        missing = lost, own.get("missing_target", len(lost), below=n)
        target = own.get("target", len(source), below=n)
        layers.append(Layer(source, target, weights, missing, layer["name"]))
    return Network(
        names=names,
        directed=entry["directed"],
        layers=tuple(layers),
        rows=entry["rows"],
        self_loops=entry["self_loops"],
        repeats=entry["repeats"],
        notes=tuple(entry["notes"]),
    )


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


def _pack_column(column: Column, folder: _Folder) -> Json:
    folder.put(values=column.values)
    return {"name": column.name, "categories": column.categories}


def _unpack_column(entry: Json, folder: _Folder, length: int) -> Column:
    return Column(entry["name"], folder.get("values", length), _tuple(entry["categories"]))


def _pack_posterior(posterior: Posterior, folder: _Folder) -> Json:
    folder.put(tau=posterior.tau)
    return {"encoding": posterior.encoding.to_json(), "step": posterior.step}


def _unpack_posterior(
    entry: Json, folder: _Folder, rows: int, families: tuple[Family, ...]
) -> Posterior:
    encoding, tau = Encoding.from_json(entry["encoding"], families), folder.get("tau", rows, None)
    if not encoding.family.built_in and encoding.family.size != tau.shape[1]:
        raise InputError(
            f"The family {encoding.family.name!r} had {tau.shape[1]} statistics in the fit, but "
            f"the one given has {encoding.family.size}. Pass the family that the fit used."
        )
    # A pickle of version 1 has no step, and comes here without its migration.
    return posterior_of(encoding, tau, float(entry.get("step", 1)))


def _pack_model(layer: LayerModel, folder: _Folder) -> Json:
    folder.put(
        edges=layer.edges,
        pairs=layer.pairs,
        rate=layer.rate,
        presence=layer.presence,
        between=layer.between,
    )
    absent = folder.put(rate_posterior=layer.rate_posterior, propensities=layer.propensities)
    weights = [_pack_weight(one, folder / f"weights/{j}") for j, one in enumerate(layer.weights)]
    return {"name": layer.name, "absent": absent, "weights": weights} | _pack_effects(
        layer.effects, folder
    )


def _unpack_model(
    entry: Json,
    folder: _Folder,
    n: int,
    k: int,
    families: tuple[Family, ...],
    covariates: Covariates | None,
) -> LayerModel:
    return LayerModel(
        name=entry["name"],
        edges=folder.get("edges", k, k),
        pairs=folder.get("pairs", k, k),
        rate=folder.get("rate", k, k),
        rate_posterior=folder.optional(entry, "rate_posterior", k, k, 2),
        propensities=folder.optional(entry, "propensities", 2, n),
        weights=tuple(
            _unpack_weight(one, folder / f"weights/{j}", n, k, families, covariates)
            for j, one in enumerate(entry["weights"])
        ),
        effects=_unpack_effects(entry, folder, covariates),
        presence=folder.if_there("presence", n),
        between=folder.if_there("between", n),
    )


def _pack_weight(weight: WeightModel, folder: _Folder) -> Json:
    folder.put(count=weight.count, mean=weight.mean, smoothed=weight.smoothed)
    return (
        _pack_posterior(weight.posterior, folder)
        | _pack_effects(weight.effects, folder)
        | {
            "name": weight.name,
            "categories": weight.categories,
            "evidence_by_family": _floats(weight.evidence_by_family),
            "absent": folder.put(levels=weight.levels),
        }
    )


def _unpack_weight(
    entry: Json,
    folder: _Folder,
    n: int,
    k: int,
    families: tuple[Family, ...],
    covariates: Covariates | None,
) -> WeightModel:
    return WeightModel(
        name=entry["name"],
        posterior=_unpack_posterior(entry, folder, k * k, families),
        count=folder.get("count", k, k),
        mean=folder.get("mean", k, k),
        smoothed=folder.get("smoothed", k, k),
        levels=folder.optional(entry, "levels", 2, n),
        evidence_by_family=entry["evidence_by_family"],
        categories=_tuple(entry["categories"]),
        effects=_unpack_effects(entry, folder, covariates),
    )


def own_families(fit: FitData) -> tuple[Family, ...]:
    """Return the families that are not built in, which `unpacked` has to be given."""
    models: list[Any] = [*fit.attributes, *(w for layer in fit.layers for w in layer.weights)]
    used = [model.posterior.family for model in models]
    return tuple(one for family in used for one in family.members or [family] if not one.built_in)


__getattr__ = forwarded(__name__)
