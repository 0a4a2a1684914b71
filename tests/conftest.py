from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def shared():
    """The folder of real networks beside the checkout. They may not be redistributed."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "data").is_dir():
        pytest.skip("the real networks are not in ../shared/data")
    return folder
