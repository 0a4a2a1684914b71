import html
import os
import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import jwsbm
from jwsbm.cli import main

HOSTILE = "=<script>alert(1)</script>"


@pytest.fixture
def study(tmp_path, monkeypatch, drawn, people):
    monkeypatch.chdir(tmp_path)
    Path("study").mkdir()
    stack = drawn(effect=0.3)
    stack[4] *= 5
    for at, matrix in enumerate(stack):
        np.savetxt(f"study/sub-{at:02}_conn.csv", matrix, delimiter=",")
    people.insert(0, "participant_id", [f"sub-{at:02}" for at in range(24)])
    people[::-1].to_csv("study/participants.tsv", sep="\t", index=False)
    pd.DataFrame({"vertex": range(12), "group": [HOSTILE, "b", "c"] * 4}).to_csv(
        "atlas.csv", index=False
    )
    return people


def test_a_folder_becomes_tables_and_a_report(study, capsys):
    command = "cohort study --test group --adjust age,site --scale relative --known atlas.csv"
    assert main(command.split()) == 0
    said, out = capsys.readouterr(), Path("study-cohort")
    assert "an effect of group in 24 subjects" in said.out
    assert "'sub-04' is an outlier, and was kept: large weights" in said.err

    fit, network = jwsbm.load(out), jwsbm.read("study")
    ours = jwsbm.analysis.cohort(
        fit, study, "group", ["age", "site"], network=network, scale="relative"
    )
    tests = pd.read_csv(out / "tests.csv")
    pd.testing.assert_frame_equal(tests.iloc[:, :10], ours.iloc[:, :10], check_dtype=False)
    assert tests.source_name[0] == f"'{HOSTILE}"
    assert pd.read_csv(out / "values.csv").shape == (24, 7)
    assert pd.read_csv(out / "subject-fits.csv").query("outlier").subject.tolist() == ["sub-04"]

    methods, page = ((out / name).read_text("utf-8") for name in ("methods.txt", "report.html"))
    for fact in ("given in advance", "control: 12", "age (as a number), site", "9,999", "absolute"):
        assert fact in methods
    assert methods.strip() in html.unescape(page) and command in page
    assert page.count("<script") == 1 and html.escape(HOSTILE) in page
    plots = [ElementTree.fromstring(svg) for svg in re.findall("<svg.*?</svg>", page)]
    points = [
        len(plot.findall(".//{*}circle/{*}title"))
        for plot in plots
        if plot.get("aria-label").startswith("Each subject")
    ]
    assert points == [24] * (tests.p_adjusted <= 0.05).sum() != []
    assert pd.read_csv(out / "vertex-tests.csv").consistency.min() > 0.9
    assert len(pd.read_csv(out / "subject-groups.csv")) == 24 * 12


def test_the_report_names_links_and_traces(study, browser):
    regions = {"vertex": range(12), "lobe": ["front", "back", "side"] * 4}
    pd.DataFrame(regions).to_csv("regions.csv", index=False)
    pd.DataFrame({"vertex": range(12), "group": [0, 1, 2] * 4}).to_csv("start.csv", index=False)
    for file in Path("study").glob("*.csv"):
        np.savetxt(file, np.exp(np.loadtxt(file, delimiter=",")), delimiter=",")
    words = "cohort study --test group --scale log --attributes regions.csv --known start.csv"
    assert main(words.split()) == 0
    page, faults = browser.new_page(offline=True), []
    page.on("pageerror", faults.append)
    page.on("console", faults.append)
    page.goto(Path("study-cohort/report.html").resolve().as_uri())
    cells = page.locator("#findings tbody tr").first.locator("td").all_inner_texts()
    assert cells[2:4] == ["weight ratio", "patient / control"] and 1.2 < float(cells[4]) < 1.5
    page.locator("#findings tbody a").first.click()
    assert "(front)" in page.locator("tr:has(td:target)").inner_text()
    dot = page.locator("#findings g[fill='#d55e00'] circle").first
    dot.click()
    assert page.input_value("#subject") == "sub-04" and page.locator(".chosen").count() >= 3
    assert page.locator("figure").count() == page.get_by_text("Save as SVG").count()
    assert faults == []


def test_a_subject_that_is_dropped_is_named_everywhere_and_shapes_nothing(study, capsys):
    os.remove("study/sub-03_conn.csv")
    study.drop(index=4).to_csv("people.csv", index=False)
    words = ["cohort", *map(str, Path("study").glob("*.csv")), "people.csv", "--test", "age"]
    assert main(words) == 1
    assert re.search(r"No row .*'sub-04_conn'.*No network for 'sub-03'", capsys.readouterr().err)
    assert not Path("cohort").exists()
    assert main([*words, "--incomplete", "drop", "--quiet"]) == 0
    said = capsys.readouterr()
    assert not said.out and "sub-03" in said.err
    for fact in ("sub-03", "normal weights", "gave 3", "chosen by the evidence", "22 subjects"):
        assert fact in Path("cohort/methods.txt").read_text("utf-8")
    assert "over 22 layers" in jwsbm.load("cohort").network.notes[-1]


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("study/sub-00_conn.csv", "no table of subjects"),
        ("study/sub-00_conn.csv study/participants.tsv", "holds one network"),
        ("study --out study", "mix with the input"),
        ("study --known labels.csv --out .", "replace the input"),
        ("study --permutations 0", "permutations=0"),
        ("study --adjust weight", "no column 'weight'"),
    ],
)
def test_bad_input_gets_one_line_and_writes_nothing(study, capsys, words, said):
    assert main(["cohort", *words.split(), "--test", "group"]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert said in line and sorted(os.listdir()) == ["atlas.csv", "study"]


def test_the_manuals_example_runs():
    page = (Path(__file__).parents[3] / "docs" / "cohorts.md").read_text("utf-8")
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), names)
    assert names["fit"].k == 3 and len(names["found"]) == 1
