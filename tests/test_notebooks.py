import json
import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))


def pictures(notebook):
    outputs = (output for cell in notebook["cells"] for output in cell.get("outputs", []))
    return sum("image/png" in output.get("data", {}) for output in outputs)


def marked(path):
    slow = path.stem != "1-first-fit"
    return pytest.param(path, id=path.stem, marks=[pytest.mark.slow] * slow)


@pytest.mark.parametrize("path", list(map(marked, NOTEBOOKS)))
def test_a_notebook_runs_and_draws_the_pictures_that_it_is_stored_with(
    path, request, monkeypatch, tmp_path
):
    if "datasets.load" in path.read_text("utf-8"):
        upstream = request.getfixturevalue("shared") / "data" / "upstream"
        monkeypatch.setenv("JWSBM_DATA", str(upstream))
    for variable in re.findall("JWSBM_MICE|JWSBM_NETWORKS", path.read_text("utf-8")):
        monkeypatch.setenv(variable, str(request.getfixturevalue("shared") / "data" / "networks"))
    monkeypatch.setenv("JWSBM_SMALL", "1")
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(path, 4)
    NotebookClient(notebook, timeout=400, resources={"metadata": {"path": tmp_path}}).execute()
    assert pictures(notebook) == pictures(json.loads(path.read_text("utf-8"))) > 0
