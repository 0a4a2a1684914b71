"""What the commands say about reading a file."""

import json

import pytest

from jwsbm.cli import main


@pytest.fixture
def path(tmp_path):
    (tmp_path / "a.csv").write_text("from,to,weight\nBern,Chur,1\nbern,Chur,2\nChur,Bern,4\n")
    return str(tmp_path / "a.csv")


@pytest.mark.filterwarnings("error")
def test_info_warns_on_stderr_and_its_json_stays_alone(path, capsys):
    assert main(["info", path, "--json"]) == 0
    printed, said = capsys.readouterr()
    assert json.loads(printed)["n"] == 3
    (line,) = said.splitlines()
    assert line.startswith(f"jwsbm: warning: {path}: ") and "'Bern' and 'bern'" in line


def test_even_a_quiet_fit_warns_before_it_starts(path, tmp_path, capsys):
    assert main(["fit", path, "--quiet", "--k", "99", "--out", str(tmp_path / "out")]) == 1
    printed, said = capsys.readouterr()
    assert printed == "" and "Look-alike" in said.splitlines()[0]


@pytest.mark.parametrize(
    ("words", "flag"),
    [
        ("predict results --likely 3 --probability 0.5", "--probability"),
        ("predict results --new-vertices a.csv --average other", "--average"),
        ("sample results --check --out drawn.csv", "--out"),
    ],
)
def test_a_flag_that_another_would_override_is_refused(words, flag, capsys):
    assert main(words.split()) == 1
    assert f"{flag} does not apply" in capsys.readouterr().err
