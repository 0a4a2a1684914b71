"""Tables of vertices beside a matrix that has no labels."""

import signal
import subprocess
import sys
import time

import numpy as np
import pytest

from jwsbm import InputError, InputWarning, Network
from jwsbm.cli.tables import Tables

KINDS = ["a", "a", "b", "c"]


@pytest.fixture
def read(tmp_path):
    tables = Tables(Network.from_matrix(np.ones((4, 4))))

    def run(text):
        (tmp_path / "table.csv").write_text(text.replace(" ", "\n"))
        return tables(str(tmp_path / "table.csv")), tables.names

    return run


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("index,kind 1,a 2,a 3,b 4,c", list("1234")),
        ("kind,id c,4 a,2 b,3 a,1", list("1234")),
        ("region,kind V1,a V2,a M1,b S1,c", ["V1", "V2", "M1", "S1"]),
        ("kind a a b c", None),
        ("x,kind 7,a 1,a 3,b 9,c", None),
    ],
)
def test_a_row_for_each_vertex_is_matched_in_order_and_names_it(read, text, names):
    with pytest.warns(InputWarning, match="in order"):
        columns, found = read(text)
    assert (columns["kind"], found, "x" in columns) == (KINDS, names, text[0] == "x")


def test_numbers_from_0_are_positions_and_others_are_doubted(read):
    assert read("vertex,kind 3,c 2,b 1,a 0,a") == ({"kind": KINDS}, None)
    for text in ("vertex,kind 1,a 4,c", "vertex,kind 0,none 1,a 2,a 3,b 4,c"):
        with pytest.raises(InputError, match="has a vertex 4"):
            read(text)
    with pytest.warns(InputWarning, match="count from 0"):
        read("vertex,kind 1,a 3,c")
    with pytest.warns(InputWarning, match="--missing=999"):
        read("vertex,age 0,31 1,999 2,45 3,50")


@pytest.mark.parametrize("delay", [0.0, 0.05, 0.2, 0.5])
def test_an_early_interruption_shows_no_traceback(delay):
    code = "from jwsbm.__main__ import run; print(flush=True); raise SystemExit(run())"
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", code, "demo"], **pipes) as process:
        process.stdout.readline()
        time.sleep(0.02 + delay)
        process.send_signal(signal.SIGINT)
        said = process.communicate()[1]
    assert process.returncode == 130 and "Traceback" not in said
