import re
from pathlib import Path

import pytest


@pytest.mark.parametrize(("page", "printed"), [("prediction", "AUC"), ("sampling", "strength")])
@pytest.mark.slow
def test_the_examples_run(page, printed, capsys):
    text = (Path(__file__).parents[2] / "docs" / f"{page}.md").read_text("utf-8")
    exec("\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)), {})
    assert printed in capsys.readouterr().out
