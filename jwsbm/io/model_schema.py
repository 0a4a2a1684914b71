"""The parameters of a fit's layers, weights and attributes as JSON data and arrays, and back."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jwsbm._data.covariates import Covariates
from jwsbm._results.parameters import (
    AttributeModel,
    Dyads,
    Effects,
    FactorModel,
    LayerModel,
    Loops,
    WeightModel,
)
from jwsbm.errors import InputError
from jwsbm.families import Encoding, Family, Posterior
from jwsbm.families.lattice import posterior_of
from jwsbm.io.network_schema import pack_column, unpack_column
from jwsbm.io.shelf import Json, Shelf, as_tuple

_HALVES = "one_way", "returned"


def pack_layer(layer: LayerModel, shelf: Shelf) -> Json:
    """Store a layer's arrays, and return its entry in the header."""
    shelf.put(edges=layer.edges, pairs=layer.pairs, rate=layer.rate)
    shelf.put(presence=layer.presence, between=layer.between)
    absent = shelf.put(rate_posterior=layer.rate_posterior, propensities=layer.propensities)
    weights = [_pack_weight(one, shelf / f"weights/{j}") for j, one in enumerate(layer.weights)]
    entry: Json = {"name": layer.name, "absent": absent, "weights": weights}
    for name, half in zip(_HALVES, layer.dyads or (), strict=False):
        entry[name] = pack_layer(half, shelf / name)
    if layer.with_zeros is not None:
        entry["with_zeros"] = pack_layer(layer.with_zeros, shelf / "with_zeros")
    if layer.joint is not None:
        entry["joint"] = _pack_weight(layer.joint, shelf / "joint")
        entry["joint"]["columns"] = layer.joint.columns
    if layer.loops is not None:
        (shelf / "loops").put(probability=layer.loops.probability)
        entry["loops"] = pack_attributes(layer.loops.weights, shelf / "loops/weights")
    return entry | _pack_effects(layer.effects, shelf)


def pack_attributes(models: Sequence[AttributeModel], shelf: Shelf) -> list[Json]:
    """Store the arrays of some attributes, and return their entries."""
    entries = []
    for i, model in enumerate(models):
        own = shelf / str(i)
        own.put(curve=model.curve)
        entry = pack_column(model.column, own) | _pack_posterior(model.posterior, own)
        entries.append(entry | {"log_bayes_factor": float(model.log_bayes_factor)})
    return entries


def pack_factors(factors: FactorModel | None, shelf: Shelf) -> Json | None:
    """Store the model of a matrix of correlations, which all its layers share."""
    if factors is None:
        return None
    shelf.put(labels=factors.labels, loadings=factors.loadings, shared=factors.shared)
    shelf.put(correlations=factors.correlations)
    return {"samples": factors.samples, "estimated": factors.estimated, "fisher": factors.fisher}


def unpack_factors(entry: Json | None, shelf: Shelf, n: int, k: int) -> FactorModel | None:
    """Invert `pack_factors`."""
    if entry is None:
        return None
    return FactorModel(
        labels=shelf.get("labels", n, below=k),
        loadings=shelf.get("loadings", n),
        shared=shelf.if_there("shared", n),
        correlations=shelf.get("correlations", k, k),
        samples=entry["samples"],
        estimated=entry["estimated"],
        fisher=entry["fisher"],
    )


def floats(scores: dict[str, float]) -> dict[str, float]:
    """Return scores as plain numbers."""
    return {name: float(value) for name, value in scores.items()}


class Unpacker(NamedTuple):
    """What all the parts of one fit have in common: n vertices, k groups, and so on."""

    n: int
    k: int
    families: tuple[Family, ...]
    covariates: Covariates | None
    factors: FactorModel | None

    def layer(self, entry: Json, shelf: Shelf) -> LayerModel:
        """Invert `pack_layer`."""
        n, k, loops = self.n, self.k, None
        parts = {
            name: self.layer(entry[name], shelf / name)
            for name in (*_HALVES, "with_zeros")
            if name in entry
        }
        if "loops" in entry:
            weights = self.attributes(entry["loops"], shelf / "loops/weights")
            loops = Loops((shelf / "loops").get("probability", k), weights)
        return LayerModel(
            name=entry["name"],
            edges=shelf.get("edges", k, k),
            pairs=shelf.get("pairs", k, k),
            rate=shelf.get("rate", k, k),
            rate_posterior=shelf.optional(entry, "rate_posterior", k, k, 2),
            propensities=shelf.optional(entry, "propensities", 2, n),
            weights=tuple(
                self._weight(one, shelf / f"weights/{j}") for j, one in enumerate(entry["weights"])
            ),
            effects=self._effects(entry, shelf),
            presence=shelf.if_there("presence", n),
            between=shelf.if_there("between", n),
            dyads=Dyads(parts["one_way"], parts["returned"]) if "returned" in parts else None,
            loops=loops,
            joint=self._weight(entry["joint"], shelf / "joint") if "joint" in entry else None,
            with_zeros=parts.get("with_zeros"),
        )

    def attributes(self, entries: list[Json], shelf: Shelf) -> tuple[AttributeModel, ...]:
        """Invert `pack_attributes`."""
        return tuple(
            AttributeModel(
                unpack_column(entry, own := shelf / str(i), self.n),
                self._posterior(entry, own, self.k),
                entry["log_bayes_factor"],
                own.if_there("curve", 2, None),
            )
            for i, entry in enumerate(entries)
        )

    def _weight(self, entry: Json, shelf: Shelf) -> WeightModel:
        k = self.k
        return WeightModel(
            name=entry["name"],
            posterior=self._posterior(entry, shelf, k * k),
            count=shelf.get("count", k, k),
            mean=shelf.get("mean", k, k),
            smoothed=shelf.get("smoothed", k, k),
            levels=shelf.optional(entry, "levels", 2, self.n),
            evidence_by_family=entry["evidence_by_family"],
            categories=as_tuple(entry["categories"]),
            effects=self._effects(entry, shelf),
            curve=shelf.if_there("curve", 2, None),
            factors=self.factors,
            columns=tuple(entry.get("columns", ())),
        )

    def _posterior(self, entry: Json, shelf: Shelf, rows: int) -> Posterior:
        encoding = Encoding.from_json(entry["encoding"], self.families)
        tau, family = shelf.get("tau", rows, None), encoding.family
        if not family.built_in and family.size != tau.shape[1]:
            raise InputError(
                f"The family {family.name!r} had {tau.shape[1]} statistics in the fit, but "
                f"the one given has {family.size}. Pass the family that the fit used."
            )
        # A pickle of version 1 has no step, and comes here without its migration.
        return posterior_of(encoding, tau, float(entry.get("step", 1)))

    def _effects(self, entry: Json, shelf: Shelf) -> Effects | None:
        if self.covariates is None or "unit_of_effects" not in entry:
            return None
        estimate, error, centre = shelf.get("effects", 3, len(self.covariates.names))
        return Effects(self.covariates, estimate, error, centre, entry["unit_of_effects"])


def _pack_weight(weight: WeightModel, shelf: Shelf) -> Json:
    shelf.put(count=weight.count, mean=weight.mean, smoothed=weight.smoothed, curve=weight.curve)
    entry = {
        "name": weight.name,
        "categories": weight.categories,
        "evidence_by_family": floats(weight.evidence_by_family),
        "absent": shelf.put(levels=weight.levels),
    }
    return _pack_posterior(weight.posterior, shelf) | _pack_effects(weight.effects, shelf) | entry


def _pack_posterior(posterior: Posterior, shelf: Shelf) -> Json:
    shelf.put(tau=posterior.tau)
    return {"encoding": posterior.encoding.to_json(), "step": posterior.step}


def _pack_effects(effects: Effects | None, shelf: Shelf) -> Json:
    if effects is None:
        return {}
    shelf.put(effects=np.stack([effects.estimate, effects.error, effects.centre]))
    return {"unit_of_effects": effects.unit}
