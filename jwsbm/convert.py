"""Other libraries' graphs, arrays and frames as a network."""

import os
from typing import Any

from jwsbm.network import Network


def as_network(data: Any, **options: Any) -> Network:
    """Return a network, a path or a matrix as a network."""
    if isinstance(data, Network):
        return data
    if isinstance(data, (str, os.PathLike)):
        from jwsbm.io.read import read

        return read(data, **options)
    return Network.from_matrix(data, **options)
