"""Positions and pair covariates from files, matched by name to a network's vertices."""

import argparse
import warnings
from contextlib import suppress
from typing import Any

import numpy as np

from jwsbm._data.network import Network
from jwsbm.cli.tables import Tables, column_of
from jwsbm.errors import InputError, InputWarning


def add_covariate_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags for `positions` and `covariates`."""
    add = parser.add_argument_group(
        "covariates of the pairs, whose effects are fitted"
    ).add_argument
    add("--positions", metavar="TABLE", help="a table of the vertices with their coordinates")
    add(
        "--position-columns",
        metavar="A,B",
        help="their columns (default: latitude and longitude, for great circles; or x, y and z)",
    )
    add(
        "--covariates",
        metavar="NAME=FILE",
        action="append",
        help="a labelled matrix, or a list of pairs, with a number for each; repeat it for more",
    )


def covariate_options(args: argparse.Namespace, tables: Tables) -> dict[str, Any]:
    """Return those keyword arguments of `jwsbm.fit`."""
    if args.position_columns and not args.positions:
        raise InputError("--position-columns needs its table. Give --positions as well.")
    options: dict[str, Any] = {}
    if args.positions:
        options["positions"] = _positions(args.positions, args.position_columns, tables)
    for spec in args.covariates or ():
        name, _, path = spec.partition("=")
        if not name or not path or name in options.setdefault("covariates", {}):
            raise InputError(
                f"--covariates {spec} is not usable. Write NAME=FILE, with a new name."
            )
        options["covariates"][name] = _matrix(path, tables.network)
    return options


def _positions(path: str, asked: str | None, tables: Tables) -> Any:
    import pandas as pd

    from jwsbm._fitting.covariates.given import on_the_globe
    from jwsbm.io.tables import cells

    table, network = tables(path), tables.network
    axes = [title for title in table if title.lower() in ("x", "y", "z")]
    titles = [own.strip() for own in asked.split(",")] if asked else on_the_globe([*table]) or axes
    if not titles:
        raise InputError(
            f"{path} has no columns called latitude and longitude, or x, y and z. Give "
            f"--position-columns some of {', '.join(table)}."
        )
    columns = {}
    for title in titles:
        texts = [text or "" for text in column_of(table, title, path, "--position-columns")]
        column = cells.column(
            title, texts, lambda row: f"{path}, vertex {network.names[row]!r}", None
        )
        if column.categories is not None:
            raise InputError(
                f"{path}: {title!r} holds text such as {column.categories[0]!r}. Give "
                "--position-columns columns of numbers."
            )
        columns[title] = column.values
    return pd.DataFrame(columns, pd.Index(network.names, tupleize_cols=False))


def _matrix(path: str, network: Network) -> np.ndarray:
    """Read a file as a network whose weights are the covariate. A pair that it lacks is NaN."""
    from jwsbm.io.read import read

    how: Any = {"bipartite": True} if network.bipartite else {}
    with warnings.catch_warnings():
        # Either direction serves, so the guess at it does not matter.
        warnings.filterwarnings("ignore", ".*Assumed undirected", InputWarning)
        warnings.filterwarnings("ignore", ".*The weight is not", InputWarning)
        given = read(path, zeros="edge", **how)
        if given.weight is None:  # A column of 0 and 1 is not taken for weights unless it is named.
            with suppress(InputError):
                given = read(path, zeros="edge", weight=3, **how)
    (layer, *others), n = given.layers, network.n
    texts = [text.lower() for column in layer.weights for text in column.categories or ()]
    if others or given.repeats or len(layer.weights) != 1 or {*texts} - {"true", "false"}:
        raise InputError(f"{path} must hold one number for each pair, and list no pair twice.")
    values = layer.weights[0].values
    values = np.equal(texts, "true")[values.astype(int)] if texts else values
    keys = (zip(own.sides.tolist(), map(str, own.names), strict=True) for own in (network, given))
    known = {key: vertex for vertex, key in enumerate(next(keys))}
    number = np.array([known.get(key, n) for key in next(keys)])
    if (number == n).all():
        raise InputError(
            f"{path} names no vertex of the network, whose names look like {network.names[0]!r}. "
            "Label its rows and columns alike."
        )
    matrix = np.full((n + 1, n + 1), np.nan)  # The last row and column take any other vertices.
    matrix[number[layer.source], number[layer.target]] = values
    if not given.directed:
        matrix = np.where(np.isnan(matrix), matrix.T, matrix)
    return matrix[:n, :n]
