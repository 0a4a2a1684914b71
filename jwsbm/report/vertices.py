"""The vertices, as columns for the page's script and as the first rows of a table."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from jwsbm._data.layer import Column
from jwsbm._results import summary
from jwsbm._results.fit import FitData
from jwsbm.plot.order import levels
from jwsbm.plot.view import degrees
from jwsbm.report.markup import element, table

MOST_VERTICES = 2_000_000  # each adds about 7 bytes to the page, and 100 to a browser's memory
_PAGE = 100

Listed = dict[str, Any]


def columns(fit: FitData, attributes: Iterable[Column]) -> list[Listed]:
    """Return the name, group, probability and degree, and then the other columns.

    Each has a `title` and `values`, with None for a gap. With `ofGroup`, there is a value for each
    group and not for each vertex. With `observed`, it is an attribute. `decimals` says how
    many to show.
    """
    own, cut = summary.vertex_columns(fit), slice(MOST_VERTICES)
    first = {
        "vertex": _texts(own.pop("vertex")[cut]),
        "group": own.pop("group")[cut].tolist(),
        "probability": own.pop("probability")[cut].astype(float).round(3).tolist(),
        "degree": degrees(fit.network.layers, fit.network.n)[cut].tolist(),
    }
    found: list[Listed] = [{"title": title, "values": values} for title, values in first.items()]
    found[2]["decimals"] = 3
    for at, level in enumerate(levels(fit)[1:], 1):
        del own[f"level_{at}"]
        found.append({"title": f"level_{at}", "values": level.parents.tolist(), "ofGroup": True})
    for column in attributes:
        values = numbers(column.values[cut])
        if column.categories is not None:
            texts = _texts(column.categories)
            values = [None if code is None else texts[int(code)] for code in values]
        title = summary.printable(column.name) + " (given)" * (column.name in first)
        found.append({"title": title, "values": values, "observed": True})
    for name, column in own.items():
        numeric = isinstance(column, np.ndarray) and column.dtype.kind in "iuf"
        values = numbers(column[cut], 6) if numeric else _texts(column[cut])
        found.append({"title": summary.printable(name), "values": values})
    return found


def numbers(values: np.ndarray, digits: int | None = None) -> list[Any]:
    """Return numbers for JSON, to so many significant digits. What is not finite is None."""
    found = values.tolist()
    if digits is not None:
        found = [float(f"{value:.{digits}g}") for value in found]
    for at in np.flatnonzero(~np.isfinite(values)):
        found[at] = None
    return found


def section(fit: FitData, listed: list[Listed]) -> str:
    """Return the table's first page. The script adds the search and the other pages."""
    n, held, labels = fit.network.n, len(listed[0]["values"]), listed[1]["values"][:_PAGE]
    cells = [
        [_cell(one, at) for at in (labels if one.get("ofGroup") else range(len(labels)))]
        for one in listed
    ]
    rows = list(zip(*cells, strict=True))
    choices = "".join(element("option", group) for group in np.flatnonzero(fit.sizes))
    cut = f"This page holds the first {held:,} of {n:,} vertices. labels.csv has them all."
    return (
        element("p", cut) * (n > held) + '<p id="controls" hidden><input id="search" type="search" '
        'placeholder="Name or attribute" aria-label="Search by name or attribute"> '
        '<select id="group" aria-label="Group">'
        f'<option value="">All groups</option>{choices}</select></p>'
        + table("Vertices", [one["title"] for one in listed], rows)
        + f'<p><span id="count" role="status">{len(rows):,} of {n:,} shown.</span> '
        '<button id="more" hidden>Show more</button></p>'
    )


def _cell(column: Listed, at: int) -> str:
    value = column["values"][at]
    if value is None or isinstance(value, str):
        return "–" if value is None else value
    return format(value, f".{column['decimals']}f" if "decimals" in column else ".15g")


def _texts(values: Iterable[Any]) -> list[str]:
    return [text if text.isprintable() else summary.printable(text) for text in map(str, values)]
