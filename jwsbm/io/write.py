"""Results as files: tables that a spreadsheet will not run, and a summary."""

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from jwsbm._data.layer import Column, Layer
from jwsbm._data.network import Network
from jwsbm._data.part import common_part
from jwsbm._elsewhere import forwarded
from jwsbm._results.extensions import effect_columns
from jwsbm._results.fit import FitData, covariates_in, overlaps
from jwsbm.errors import InputError
from jwsbm.io import atomic
from jwsbm.io.atomic import Location

_ROWS = 1 << 16
_FORMULA = re.compile(r"[\s\x00-\x1f\ufeff]*[=+\-@＝＋－＠].", re.DOTALL)
_NUMBER = re.compile(r" *[+-]([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)? *")
# Semicolons and tabs separate cells in some spreadsheets; a leading # is a comment to readers.
_NEEDS_QUOTES = re.compile(r'[,;"\t\r\n]|^[\s#%]|\s$')


def summary_data(fit: FitData, command: str | None = None) -> dict[str, Any]:
    """Return the contents of summary.json. A number that is not finite is None."""
    network = fit.network
    return as_json(
        {
            "n": network.n,
            "directed": network.directed,
            "bipartite": network.bipartite,
            "edges": network.m,
            "missing": sum(len(layer.missing[0]) for layer in common_part(network).layers),
            "self_loops": network.self_loops,
            "repeats": network.repeats,
            "k": fit.k,
            "sizes": fit.sizes.tolist(),
            "levels": [len(np.unique(level)) for level in fit.hierarchy],
            "communities": np.bincount(fit.communities()).tolist(),
            "stability": None
            if fit.reruns is None
            else overlaps(fit.labels, fit.reruns[:, 0]).mean(),
            "group_names": fit.group_names,
            "has_structure": fit.has_structure,
            "log_evidence": fit.log_evidence,
            "evidence_by_k": fit.evidence_by_k,
            "log_bayes_factors": fit.log_bayes_factors,
            "family": fit.family,
            "evidence_by_family": fit.evidence_by_family,
            "weights": [
                {
                    "layer": layer.name,
                    "name": weight.name,
                    "family": weight.family,
                    "evidence_by_family": weight.evidence_by_family,
                }
                for layer in fit.layers
                for weight in layer.weights
            ],
            "attributes": [
                {
                    "name": attribute.column.name,
                    "family": attribute.posterior.family.name,
                    "log_bayes_factor": attribute.log_bayes_factor,
                    "agrees": attribute.agrees,
                }
                for attribute in fit.attributes
            ],
            "effects": [] if covariates_in(fit) is None else _rows(effect_columns(fit)),
            "stay": fit.stay,
            "method": fit.method,
            "alpha": fit.alpha,
            "degree_corrected": fit.degree_corrected,
            "strength_corrected": fit.strength_corrected,
            "reciprocal": fit.reciprocal,
            "samples": fit.factors and fit.factors.samples,
            "comparisons": fit.comparisons,
            "converged": fit.converged,
            "stopped": fit.stopped,
            "iterations": fit.iterations,
            "starts": fit.starts,
            "starts_agreeing": fit.starts_agreeing,
            "notes": fit.notes,
            "assumed": network.notes,
            "seed": fit.options.get("seed"),
            "options": fit.options,
            "command": command,
            "version": fit.version,
        }
    )


def _rows(columns: Mapping[str, list[Any]]) -> list[dict[str, Any]]:
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def as_json(value: Any) -> Any:
    """Return data with text for keys, and None for a number that is not finite."""
    if isinstance(value, dict):
        return {
            ",".join(map(str, key)) if isinstance(key, tuple) else str(key): as_json(item)
            for key, item in value.items()
        }
    if isinstance(value, (list, tuple)):
        return [as_json(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_table(columns: Mapping[str, Any], path: Location | TextIO) -> None:
    """Write columns of one length as UTF-8 CSV, to a path or an open text stream.

    None and NaN are empty cells. Text that a spreadsheet would run gets an apostrophe before it.

    >>> import sys
    >>> write_table({"vertex": ["=1+1", "-5", "a,b"], "x": [0.5, None, -2]}, sys.stdout)
    vertex,x
    '=1+1,0.5
    -5,
    "a,b",-2
    """
    if hasattr(path, "write"):
        _write_rows(columns, path)
    else:
        with atomic.replacing(path) as staged:
            write_csv(columns, staged)


def write_edges(network: Network, path: Location | TextIO) -> None:
    """Write an edge list: source, target, each weight, and the layer if there are several.

    A missing pair has empty weights. So that it stands out, the edges of an unweighted layer have
    weight 1 wherever the file has a weight column. An isolated vertex has no row.

    >>> import sys
    >>> write_edges(Network.from_edges(["a", "b"], ["b", "c"], [2.0, np.nan]), sys.stdout)
    source,target,weight
    a,b,2
    b,c,
    """
    layers, names = network.layers, np.fromiter(network.names, object, network.n)
    titles = list(dict.fromkeys(column.name for layer in layers for column in layer.weights))
    if not titles and any(len(layer.missing[0]) for layer in layers):
        titles = ["weight"]
    ends = np.hstack([np.c_[[one.source, one.target], one.missing] for one in layers])
    columns = {"source": names[ends[0]], "target": names[ends[1]]}
    for title in titles:
        cells = np.concatenate([_weights(layer, title, title == titles[0]) for layer in layers])
        columns[f"{title}_weight" if title in ("source", "target", "layer") else title] = cells
    if len(layers) > 1:
        lengths = [len(layer.source) + len(layer.missing[0]) for layer in layers]
        columns["layer"] = np.repeat(np.array([layer.name for layer in layers], object), lengths)
    write_table(columns, path)


def _weights(layer: Layer, title: str, first: bool) -> np.ndarray:
    filler = np.full(len(layer.source), 1.0 if first and not layer.weights else np.nan)
    column = next((one for one in layer.weights if one.name == title), Column(title, filler))
    values = np.r_[column.values, np.full(len(layer.missing[0]), np.nan)]
    if column.categories is None:
        return values
    return np.array([*column.categories, None], object)[np.nan_to_num(values, nan=-1).astype(int)]


def write_csv(columns: Mapping[str, Any], path: Path) -> None:
    """Write a table in place."""
    with open(path, "w", encoding="utf-8", errors="backslashreplace", newline="") as stream:
        _write_rows(columns, stream)


def _write_rows(columns: Mapping[str, Any], stream: Any) -> None:
    lengths = {len(column) for column in columns.values()}
    if len(lengths) > 1:
        raise InputError(f"The columns have lengths {sorted(lengths)}. Give them all one length.")
    stream.write(",".join(map(_cell, columns)) + "\n")
    for start in range(0, max(lengths, default=0), _ROWS):
        parts = (column[start : start + _ROWS] for column in columns.values())
        cells = (map(_cell, part.tolist() if hasattr(part, "tolist") else part) for part in parts)
        stream.write("".join((",".join(row) or '""') + "\n" for row in zip(*cells, strict=True)))


def _cell(value: Any) -> str:
    if type(value) is int:
        return str(value)
    if isinstance(value, (float, np.floating)):
        return "" if value != value else repr(float(value)).removesuffix(".0")
    text = "" if value is None else str(value)
    if _FORMULA.match(text) and not _NUMBER.fullmatch(text):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


__getattr__ = forwarded(__name__)
