import re
from inspect import isfunction
from pathlib import Path

import pytest

import jwsbm

ROOT = Path(__file__).parents[1]


QUICK = ["docs/search.md", "docs/model.md"]
SLOW = [
    pytest.param(f"docs/{name}.md", marks=pytest.mark.slow)
    for name in (
        "../README",
        "hierarchy",
        "jax",
        "extensions",
        "report",
        "overlap",
        "covariates",
        "time",
        "everyday",
        "tutorial",
        "tutorial-jax",
    )
]


@pytest.mark.parametrize("page", QUICK + SLOW)
def test_a_pages_python_runs(page, request, monkeypatch, tmp_path):
    code = "\n".join(re.findall(r"```python\n(.*?)```", (ROOT / page).read_text("utf-8"), re.S))
    if "datasets.load" in code:
        upstream = request.getfixturevalue("shared") / "data" / "upstream"
        monkeypatch.setenv("JWSBM_DATA", str(upstream))
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(compile(code, page, "exec"), names)
    assert "core" in names or "fit" in names


def test_every_link_between_pages_leads_somewhere():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for link in re.findall(r"\]\((?!https?:)([^)]+)\)", page.read_text("utf-8")):
            file, _, heading = link.partition("#")
            target = page.parent / file if file else page
            assert target.exists(), f"{page.name}: {link}"
            if heading:
                titles = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
                slugs = [re.sub(r"[^\w -]", "", t.lower()).replace(" ", "-") for t in titles]
                assert heading in slugs, f"{page.name}: {link}"


def test_every_public_function_has_an_example():
    for module in (jwsbm, *(getattr(jwsbm, name) for name in ("analysis", "core", "families"))):
        functions = (getattr(module, name) for name in module.__all__)
        bare = [f.__name__ for f in functions if isfunction(f) and ">>>" not in f.__doc__]
        assert not bare, module.__name__
