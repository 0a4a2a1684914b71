"""Read a network from a file."""

import csv
import os

from jwsbm.network import Network


def read(
    path: str | os.PathLike[str], directed: bool | None = None, *, bipartite: bool = False
) -> Network:
    """Read a CSV file with a header: an edge list, or a matrix whose first cell is empty."""
    with open(path, newline="", encoding="utf-8-sig") as file:
        header, *rows = csv.reader(file)
    if not header[0]:
        cells = [[float(cell or "nan") for cell in row[1:]] for row in rows]
        return Network.from_matrix(cells, directed, names=header[1:])
    source, target, *rest = zip(*rows, strict=True)
    weight = rest[0] if rest else None
    return Network.from_edges(source, target, weight, directed=directed, bipartite=bipartite)
