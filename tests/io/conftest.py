import pytest

import jwsbm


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
