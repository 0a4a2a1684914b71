"""The variables of a network's weights and attributes, with the families that are open to each."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from jwsbm._data.hosts import ALONE, Hosts
from jwsbm._data.layer import Column, Layer
from jwsbm._data.network import Network
from jwsbm._fitting.options import Options
from jwsbm._fitting.pool import POOLED, pool_of
from jwsbm._fitting.variable import Variable, scouted
from jwsbm._fitting.vectors import together
from jwsbm.errors import InputError
from jwsbm.families import Family, check_weights, normal, resolve
from jwsbm.families.check import trust
from jwsbm.families.lattice import step_of
from jwsbm.families.screen import candidates
from jwsbm.families.support import whole

# Many layers share one sample's worth of weights, lest comparing families take all the time.
_FEWEST_COMPARED = 4_000


def weight_variables(
    network: Network, weights: Any, options: Options, hosts: Hosts = ALONE, times: int = 1
) -> list[list[Variable]]:
    """Return the variables of each layer. `weights` may map layers or columns to families.

    Where the network is several `times` side by side, the copies of a vertex share one strength.
    """
    keys = [[_keys(layer, column) for column in layer.weights] for layer in network.layers]
    _check_keys(
        weights, [key for layer in keys for own in layer for key in own[1:] + own[:1]], "weights"
    )
    if not any(keys) and (options.strength_corrected is True or options.alpha == 0):
        what = "Strength correction" if options.strength_corrected is True else "alpha=0"
        raise InputError(f"{what} needs weights, and this network has none. Leave it out.")
    return [_of_layer(layer, weights, network, options, hosts, times) for layer in network.layers]


def takes_vectors(weights: Any) -> bool:
    """Return whether the argument `weights` names a family that takes several columns together."""
    specs = weights.values() if isinstance(weights, Mapping) else [weights]
    return any(map(_vector_family, specs))


def _vector_family(spec: Any) -> Family | None:
    asked = None if isinstance(spec, str) and spec == "correlation" else _resolved(spec)
    if not asked or not any(family.event_shape for family in asked):
        return None
    if len(asked) > 1:
        raise InputError(
            "A family of several weights cannot be in a list. Fit it alone, and compare the fits' "
            "log_evidence."
        )
    return asked[0]


def _of_layer(
    layer: Layer, weights: Any, network: Network, options: Options, hosts: Hosts, times: int
) -> list[Variable]:
    ends = layer.source, layer.target
    variables: list[Variable] = []
    joined: dict[Family, list[Variable]] = {}
    for column in (one for one in layer.weights if hosts.any(not np.isnan(one.values).all())):
        family = _vector_family(spec := family_asked(weights, layer, column))
        own = _variable(column, ends, "auto" if family else spec, network, options, hosts, times)
        (joined.setdefault(family, []) if family else variables).append(own)
    if len(joined) > 1:
        raise InputError("A layer takes one family of several weights. Make a layer for each.")
    return variables + [together(family, own, layer, network) for family, own in joined.items()]


def attribute_variables(
    network: Network, attributes: tuple[Column, ...], families: Any, options: Options
) -> list[Variable]:
    """Return a variable for each vertex attribute."""
    _check_keys(families, [column.name for column in attributes], "attribute_families")
    options, own = replace(options, strength_corrected=False), (np.arange(network.n),)
    return [
        _variable(column, own, _asked(families, (column.name,)), network, options, ALONE)
        for column in attributes
    ]


def family_asked(weights: Any, layer: Layer, column: Column) -> Any:
    """Return what the argument `weights` asks for one column of one layer."""
    return _asked(weights, _keys(layer, column))


def _keys(layer: Layer, column: Column) -> tuple[str, ...]:
    return f"{layer.name}/{column.name}", column.name, layer.name


def _check_keys(asked: Any, keys: list[str], what: str) -> None:
    for key in asked if isinstance(asked, Mapping) else ():
        if str(key) not in keys:
            known = ", ".join(repr(key) for key in dict.fromkeys(keys) if key and "/" not in key)
            raise InputError(f"{what} names {key!r}, which is not here. Use {known or 'no name'}.")
    for spec in asked.values() if isinstance(asked, Mapping) else [asked]:
        _resolved(spec)


def _asked(asked: Any, keys: tuple[str, ...]) -> Any:
    if not isinstance(asked, Mapping):
        return asked
    by_text = {str(key): spec for key, spec in asked.items()}
    return next((by_text[key] for key in keys if key in by_text), "auto")


def _resolved(spec: Any) -> list[Family] | None:
    if isinstance(spec, str) and spec == "auto":
        return None
    specs = spec if isinstance(spec, (list, tuple)) else [spec]
    if not specs:
        raise InputError("The list of families is empty. Name at least one, or use 'auto'.")
    return list(dict.fromkeys(map(resolve, specs)))


def _variable(
    column: Column,
    ends: tuple[np.ndarray, ...],
    spec: Any,
    network: Network,
    options: Options,
    hosts: Hosts,
    times: int = 1,
) -> Variable:
    gaps = np.isnan(column.values)
    rows = np.flatnonzero(~gaps) if hosts.any(gaps.any()) else None
    x, ends = (
        (column.values, ends)
        if rows is None
        else (column.values[rows], tuple(e[rows] for e in ends))
    )
    asked, pool = _resolved(spec), pool_of(x, hosts)
    if _vector_family(spec):
        raise InputError(f"{column.name!r} is one column. Give it a family of single values.")
    step = _step(pool, asked, options.dequantise) if column.categories is None else 1.0
    x, pool = (own if step == 1 else np.rint(own / step) for own in (x, pool))
    if asked is None:
        families = candidates(pool, column.categories is not None)
    else:
        families = _holding(
            asked, column, x, lambda i: network.spell(*(end[i] for end in ends)), hosts
        )
    for family in families:
        trust(family, pool)
    if options.strength_corrected is True:
        families = _with_levels(families, column, asked is None)
    dequantise = options.dequantise
    if dequantise is None:
        dequantise = len(families if asked is None else asked) > 1 and whole(pool)
    elif dequantise and not whole(pool):
        dequantise = False
    data = column, rows, x, ends, network.n // times, network.directed
    encoding = scouted(families, pool, dequantise)
    compared = max(POOLED // len(network.layers), _FEWEST_COMPARED)
    rest = tuple(families), dequantise, encoding, step
    variable = Variable(*data, *rest, hosts=hosts, compared=compared)
    return variable.with_strengths() if options.strength_corrected is True else variable


def _step(x: np.ndarray, asked: list[Family] | None, dequantise: bool | None) -> float:
    """Return the unit in which to count x: its step, where families give steps a probability."""
    if asked is not None:
        members = [member for family in asked for member in family.members or [family]]
        # The user's own functions and constants, and beta's interval, are in the data's unit.
        if any(not one.built_in or one.fixed or one.domain == "unit" for one in members):
            return 1.0
        counted = dequantise or (len(asked) > 1 if dequantise is None else False)
        if not counted and not all(family.discrete for family in asked):
            return 1.0
    elif dequantise is False:
        return 1.0
    return step_of(x) or 1.0


def _holding(
    asked: list[Family], column: Column, x: np.ndarray, where: Any, hosts: Hosts
) -> list[Family]:
    """Return the families whose support holds the data; if none does, raise the first's error."""
    if column.categories is not None and any(family.name != "categorical" for family in asked):
        raise InputError(
            f"{column.name!r} holds text such as {column.categories[0]!r}, which only the "
            "categorical family fits. Use that, or choose a column of numbers."
        )
    errors = {}
    for family in asked:
        try:
            check_weights(family, x, where)
        except InputError as error:
            errors[family] = error
    held = [family for family in asked if not hosts.any(family in errors)]
    if not held and asked[0] in errors:
        raise errors[asked[0]]
    hosts.any(False)  # The hosts that did not find the fault hear of it here.
    return held


def _with_levels(families: list[Family], column: Column, automatic: bool) -> list[Family]:
    able = [family for family in families if family.has_level]
    if not able and automatic and column.categories is None:
        return [normal]
    if not able:
        raise InputError(
            f"Strength correction cannot be combined with the {families[0].name} family, which has "
            "no offset to move. Use normal, lognormal, exponential, gamma or a count family."
        )
    return able
