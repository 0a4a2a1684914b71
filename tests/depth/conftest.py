import re
from pathlib import Path

import pytest


def _run(page):
    text, names = (Path(__file__).parents[2] / "docs" / page).read_text("utf-8"), {}
    exec(compile("\n".join(re.findall(r"```python\n(.*?)```", text, re.S)), page, "exec"), names)
    return names


@pytest.fixture(scope="session")
def hierarchy_page():
    """The names that the page's example makes. The tests share its compiled code."""
    return _run("hierarchy.md")


@pytest.fixture(scope="session")
def posterior_page():
    return _run("posterior.md")
