"""A fit as JSON data and named arrays, in the current format version, and back.

Every key is spelled out, so that renaming a field of a class cannot change the format.
"""

from itertools import count, pairwise
from typing import Any, NamedTuple

import numpy as np

from jwsbm._data.covariates import Covariates
from jwsbm._data.part import Part, common_part
from jwsbm._elsewhere import forwarded
from jwsbm._results.fit import FitData, covariates_in, held
from jwsbm.families import Family
from jwsbm.io.model_schema import (
    Unpacker,
    floats,
    pack_attributes,
    pack_factors,
    pack_layer,
    unpack_factors,
)
from jwsbm.io.network_schema import pack_network, unpack_network
from jwsbm.io.shelf import Arrays, Json, Shelf


def pack(fit: FitData) -> tuple[Json, Arrays]:
    """Return the header and the arrays of a fit."""
    root = Shelf({})
    root.arrays["mu"] = held(fit)
    root.put(group_sides=fit.group_sides, restart_labels=fit.restart_labels)
    root.put(coarser=np.array(fit.hierarchy[1:], np.int32) if fit.hierarchy[1:] else None)
    root.put(shares=fit.shares, mu_by_time=fit.mu_by_time, reruns=fit.reruns, known=fit.known)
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
        "comparisons": {name: floats(scores) for name, scores in fit.comparisons.items()},
        "notes": fit.notes,
        "factors": pack_factors(fit.factors, root / "factors"),
        "layers": [pack_layer(one, root / f"layers/{i}") for i, one in enumerate(fit.layers)],
        "attributes": pack_attributes(fit.attributes, root / "attributes"),
        "network": pack_network(common_part(fit.network), root / "network"),
        "edges_in_parts": fit.network.m if isinstance(fit.network, Part) else None,
    }
    return header, root.arrays


def unpacked(header: Json, arrays: Arrays, families: tuple[Family, ...]) -> FitData:
    """Invert `pack`, and check that the parts agree in size."""
    root = Shelf(arrays)
    network = unpack_network(header["network"], root / "network")
    sides = root.get("group_sides", None, below=2)
    n, k = network.n, len(sides)
    if len(header["layers"]) != len(network.layers):
        raise ValueError("the layers do not match the network's")
    mu = root.get("mu", n, k)
    # A pickle of an earlier version comes here without its migrations.
    covariates = _unpack_covariates(header.get("covariates"), root / "covariates", n)
    factors = unpack_factors(header.get("factors"), root / "factors", n, k)
    models = Unpacker(n, k, families, covariates, factors)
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
            models.layer(entry, root / f"layers/{i}") for i, entry in enumerate(header["layers"])
        ),
        attributes=models.attributes(header["attributes"], root / "attributes"),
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
        reruns=root.get("reruns", None, 2, n, below=n + k) if "reruns" in arrays else None,
        known=root.get("known", n, len(header["group_names"]) + 1) if "known" in arrays else None,
    )


def _pack_covariates(covariates: Covariates | None, shelf: Shelf) -> Json | None:
    if covariates is None:
        return None
    shelf.put(
        points=covariates.points,
        **dict(zip(map(str, count()), covariates.matrices.values(), strict=False)),
    )
    return {
        "positions": covariates.points is not None,
        "on_earth": covariates.on_earth,
        "matrices": list(covariates.matrices),
        "on_edges": covariates.on_edges,
    }


def _unpack_covariates(entry: Json | None, shelf: Shelf, n: int) -> Covariates | None:
    if entry is None:
        return None
    matrices = {name: shelf.get(str(at), n, n) for at, name in enumerate(entry["matrices"])}
    points = shelf.get("points", n, None) if entry["positions"] else None
    return Covariates(points, entry["on_earth"], matrices, tuple(entry["on_edges"]))


def _unpack_hierarchy(root: Shelf, mu: np.ndarray) -> tuple[np.ndarray, ...]:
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
    shelf = Shelf(arrays) / "draws"
    shelf.put(labels=small, log_evidence=draws.log_evidence, chains=np.array(draws.chains))


def unpacked_draws(arrays: Arrays, n: int) -> StoredDraws | None:
    """Invert `pack_draws`, if there are any."""
    if "draws/labels" not in arrays:
        return None
    shelf = Shelf(arrays) / "draws"
    labels = shelf.get("labels", None, n, below=n).astype(np.int32)
    if not (chains := int(shelf.get("chains", below=len(labels) // 4 + 1))):
        raise ValueError("the draws have no chain")
    return StoredDraws(labels, shelf.get("log_evidence", len(labels)), chains)


def _pack_by_k(values: dict[Any, float]) -> list[Any]:
    return [[np.asarray(k).tolist(), float(value)] for k, value in values.items()]


def _unpack_by_k(rows: list[Any]) -> dict[Any, float]:
    return {tuple(k) if isinstance(k, list) else k: value for k, value in rows}


def own_families(fit: FitData) -> tuple[Family, ...]:
    """Return the families that are not built in, which `unpacked` has to be given."""
    models: list[Any] = [*fit.attributes, *(one for layer in fit.layers for one in layer.models())]
    used = [model.posterior.family for model in models]
    return tuple(one for family in used for one in family.members or [family] if not one.built_in)


__getattr__ = forwarded(__name__)
