"""AnnData's .h5ad: the graph of neighbours among its cells, and what `obs` says of them."""

from collections.abc import Mapping

import numpy as np

from jwsbm.errors import InputError
from jwsbm.io.formats.variables import Variable
from jwsbm.io.options import Options, choices, flag
from jwsbm.io.tables.table import Table

Variables = Mapping[str, Variable]


def is_anndata(variables: Variables) -> bool:
    """Return whether a file's arrays are laid out as AnnData's."""
    parts = {name.partition(".")[0] for name in variables}
    return "obsp" in parts or {"obs", "var"} <= parts


def graph_variables(variables: Variables, index: str, options: Options) -> dict[str, Variable]:
    """Return the one graph and the cells' names. The expression in `X` is no network."""
    graphs = [
        name
        for name, variable in variables.items()
        if name.startswith(("obsp.", "uns.neighbors.")) and len(variable.shape) == 2
    ]
    if options.variable is not None:
        wanted = options.variable.replace("/", ".")
        found = [name for name in variables if name in (wanted, f"obsp.{wanted}")]
    else:
        usual = [name for name in graphs if name.endswith(".connectivities")]
        found = usual or [name for name in graphs if name.endswith("connectivities")] or graphs
    if not graphs and not found:
        raise InputError(
            "This AnnData has no graph of its cells in obsp. Make one, as with "
            "scanpy.pp.neighbors, and save it again."
        )
    if len(found) != 1:
        raise InputError(f"Its graphs are {choices(graphs)}. Pick one with {flag('variable')}.")
    if titles := _titles(variables, index):
        options.notes.append(f"Give this file as --attributes for its obs: {choices(titles)}.")
    return {name: variables[name] for name in (*found, f"obs.{index}") if name in variables}


def obs_table(variables: Variables, index: str) -> Table:
    """Return `obs` as a table of vertices, with the cells' names first."""
    if f"obs.{index}" not in variables:
        raise InputError("It has no table obs, as AnnData has. Save the table as CSV.")
    columns = [["vertex", *variables[f"obs.{index}"].load()]]
    columns += [[title, *_texts(variables, title)] for title in _titles(variables, index)]
    return Table(columns, lambda row: f"row {row}", titled=True)


def _titles(variables: Variables, index: str) -> list[str]:
    names = [name.removeprefix("obs.") for name in variables if name.startswith("obs.")]
    names = [name for name in names if not name.endswith((".categories", ".mask"))]
    titles = (name.removesuffix(".codes").removesuffix(".values") for name in names)
    return [title for title in titles if title != index and not title.startswith("__categories.")]


def _texts(variables: Variables, title: str) -> list[str]:
    """Return a column, which may be plain, categorical in either of two layouts, or nullable."""

    def loaded(*names: str) -> np.ndarray | None:
        found = (variables[f"obs.{name}"] for name in names if f"obs.{name}" in variables)
        return next((np.asarray(variable.load(), object) for variable in found), None)

    values, gaps = loaded(title, f"{title}.codes", f"{title}.values"), loaded(f"{title}.mask")
    assert values is not None
    if (categories := loaded(f"{title}.categories", f"__categories.{title}")) is not None:
        values = np.append(categories, "")[values.astype(int)]  # A gap has the code −1.
    if gaps is not None:
        values = np.where(gaps.astype(bool), "", values)
    return ["" if value != value else str(value) for value in values]
