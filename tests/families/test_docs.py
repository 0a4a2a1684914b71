import re
import runpy
from pathlib import Path

import pytest

DOCS = Path(__file__).resolve().parents[2] / "docs"


@pytest.mark.parametrize(
    ("page", "made"),
    [pytest.param("add-a-distribution", "fit", marks=pytest.mark.slow), ("families", "posterior")],
)
def test_the_python_on_a_page_runs_as_a_script(page, made, tmp_path):
    text = (DOCS / f"{page}.md").read_text(encoding="utf-8")
    script = tmp_path / "page.py"
    script.write_text("\n".join(re.findall(r"```python\n(.*?)```", text, re.S)), encoding="utf-8")
    assert made in runpy.run_path(str(script))
