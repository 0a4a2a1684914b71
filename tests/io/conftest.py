import warnings

import pytest

import jwsbm
from jwsbm.errors import InputWarning


@pytest.fixture
def saved(tmp_path):
    """Write text or bytes to a file, and return its path."""

    def save(content, name="network.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture
def read(saved):
    """Read text or bytes as a network."""
    return lambda content, name="network.csv", **options: jwsbm.read(
        saved(content, name), **options
    )


@pytest.fixture
def warned(read):
    """Read text or bytes, and return the network and its warnings as one text."""

    def both(*arguments, **options):
        with warnings.catch_warnings(record=True, action="always") as caught:
            network = read(*arguments, **options)
        return network, "\n".join(str(w.message) for w in caught if w.category is InputWarning)

    return both
