import csv
import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from planted import nmi, plant

import jwsbm
from jwsbm.cli import cache, main, tables
from jwsbm.io.write import write_edges

TRUTH = np.arange(30) % 2


def rows(path):
    with open(path, encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def run(*words):
    return main(list(map(str, words)))


def process(*words, **options):
    command = [sys.executable, "-m", "jwsbm", *map(str, words)]
    return subprocess.run(command, capture_output=True, text=True, timeout=240, **options)


@pytest.fixture(scope="module")
def edges(tmp_path_factory):
    path = tmp_path_factory.mktemp("cli") / "edges.csv"
    write_edges(plant(TRUTH, (0.8, 0.3), (3, 0)), path)
    return path


@pytest.fixture(scope="module")
def results(edges):
    assert (
        run("fit", edges, "--k", "1:3", "--weights", "normal", "--out", edges.parent / "out") == 0
    )
    return edges.parent / "out"


def test_fit_writes_the_groups_and_every_file(results):
    assert sorted(os.listdir(results)) == [
        "bundles.csv",
        "fit.npz",
        "labels.csv",
        "report.html",
        "summary.json",
    ]
    labels = rows(results / "labels.csv")
    assert list(labels[0])[:5] == ["vertex", "group", "probability", "community", "stability"]
    assert nmi([row["group"] for row in labels], TRUTH[[int(row["vertex"]) for row in labels]]) == 1
    summary = json.loads((results / "summary.json").read_text())
    assert (summary["k"], list(summary["evidence_by_k"])) == (2, ["1", "2", "3"])
    assert len(rows(results / "bundles.csv")) == 4


def test_a_bare_degree_corrected_flag_leaves_the_file_alone(edges, tmp_path, capsys):
    assert (
        run(
            "fit",
            "--degree-corrected",
            edges,
            "--k",
            2,
            "--weights",
            "normal",
            "--no-report",
            "--out",
            tmp_path,
        )
        == 0
    )
    printed = capsys.readouterr().out
    assert printed.index("Assumed directed") < printed.index("degree-corrected")


def test_tables_of_vertices_give_attributes_and_labels(edges, tmp_path, capsys):
    table = tmp_path / "people.csv"
    table.write_text(
        "name,team,label\n"
        + "".join(f"{i},{'ab'[i % 2]},{'x' * (i == 1)}\n" for i in range(2, 32)).replace(
            "3,b,\n", "3,b,x\n", 1
        )
    )
    flags = ["--attributes", table, "--attribute", "team", "--known", table, "--no-report"]
    assert (
        run("fit", edges, "--k", 2, "--weights", "normal", "--out", tmp_path / "out", *flags) == 0
    )
    assert "left out 2 vertices" in capsys.readouterr().err
    found = {row["vertex"]: row for row in rows(tmp_path / "out" / "labels.csv")}
    assert (found["1"]["label"], found["1"]["predicted_team"], found["0"]["predicted_team"]) == (
        "x",
        "b",
        "a",
    )


def test_a_bipartite_file_takes_a_k_for_each_side(tmp_path):
    drawn = ["--sizes", "10,10/8,8", "--density", "0.9,0.1/0.1,0.9", "--out", tmp_path / "two.csv"]
    assert run("sample", *drawn) == 0
    assert (
        run(
            "fit",
            tmp_path / "two.csv",
            "--bipartite",
            "--k",
            "2,2",
            "--out",
            tmp_path,
            "--no-report",
        )
        == 0
    )
    assert jwsbm.load(tmp_path / "fit.npz").sizes.tolist() == [10, 10, 8, 8]


def test_tables_mark_gaps_sides_and_guarded_names_as_our_own_files_do(tmp_path):
    network = jwsbm.Network.from_edges(["=1", "b"], ["b", "c"], bipartite=True)
    path = tmp_path / "labels.csv"
    path.write_text("vertex,group,side\n'=1,1.0,0\nb,-1,0\nb,2,1\nc,NA,1\n")
    assert tables.labels_of(tables.Tables(network)(path), None, path) == [1, None, 2, None]
    path.write_text("vertex,group\nb,1\n")
    with pytest.raises(jwsbm.InputError, match="column 'side'"):
        tables.Tables(network)(path)


def test_predictions_come_from_the_stored_fit(results, tmp_path, capsys):
    (tmp_path / "pairs.csv").write_text("source,target\n0,2\n0,1\n")
    assert run("predict", results, tmp_path / "pairs.csv", "--out", tmp_path / "p.csv") == 0
    within, between = (
        {key: float(x) for key, x in row.items()} for row in rows(tmp_path / "p.csv")
    )
    assert (within["probability"], between["probability"]) == pytest.approx((0.8, 0.3), abs=0.08)
    assert between["high"] < within["weight"] < within["high"]
    for flag in ("--likely", "--surprising"):
        capsys.readouterr()
        assert run("predict", results / "fit.npz", flag, 3) == 0
        assert len(capsys.readouterr().out.splitlines()) == 4
    (tmp_path / "new.csv").write_text(
        "source,target,weight\n" + "".join(f"new,{i},3\n{i},new,3\n" for i in range(0, 30, 2))
    )
    assert run("predict", results, "--new-vertices", tmp_path / "new.csv") == 0
    fit = jwsbm.load(results / "fit.npz")
    assert f"new,{fit.labels[fit.names.index('0')]},1" in capsys.readouterr().out


def test_a_sample_of_a_fit_resembles_its_network(results, edges, tmp_path, capsys):
    assert (
        run("sample", results, "--out", tmp_path / "drawn.csv", "--labels", tmp_path / "z.csv") == 0
    )
    assert len(rows(tmp_path / "drawn.csv")) == pytest.approx(len(rows(edges)), rel=0.15)
    assert len(rows(tmp_path / "z.csv")) == 30
    assert run("sample", results, "--check") == 0
    assert "strength" in capsys.readouterr().out


def test_validate_prints_json_alone(edges, capsys):
    assert run("validate", edges, "--k", "1:3", "--weights", "normal", "--trials", 2, "--json") == 0
    assert [fit["k"] for fit in json.loads(capsys.readouterr().out)["fits"]] == [2, 2]


def test_the_demo_prints_the_groups_by_name(capsys):
    assert run("demo") == 0
    students = next(
        block for block in capsys.readouterr().out.split("Group ") if "Enjolras" in block
    )
    assert "Combeferre" in students
    assert "Fantine" not in students


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--k", "99"], "more than the 30 vertices"),
        (["--k", "2,3"], "--bipartite"),
        (["--alpha", "2"], "alpha=2"),
        (["--weights", "lognormal"], "is not positive"),
        (["--weights", "nowhere:family"], "nowhere"),
        (["--attribute", "age"], "--attributes"),
        (["--known", "absent.csv"], "absent.csv"),
        (["--out", os.devnull + "/x"], os.devnull),
    ],
)
def test_bad_input_is_one_line_and_spoils_no_earlier_result(edges, results, flags, message, capsys):
    before = {path: path.read_bytes() for path in results.iterdir()}
    capsys.readouterr()
    assert run("fit", edges, "--out", results, *flags) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert before == {path: path.read_bytes() for path in results.iterdir()}


def test_help_and_info_load_no_jax(edges):
    for words, expected in (
        (["--help"], "examples:"),
        (["fit", "--help"], "--k 2:12"),
        (["info", edges, "--json"], '"n": 30'),
    ):
        done = process(*words, env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
        assert (done.returncode, expected in done.stdout) == (0, True)
        assert " jax" not in done.stderr


@pytest.mark.slow
@pytest.mark.slow
def test_a_users_family_runs_from_its_module_with_a_corrupt_or_unwritable_cache(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import jax.numpy as jnp, jwsbm\nfrom jax.scipy.special import gammaln\n"
        "@jwsbm.family(statistics=lambda x: (x**2 / 2, 1), log_base=jnp.log)\n"
        "def rayleigh(tau):\n    return gammaln(tau[1]) - tau[1] * jnp.log(tau[0])\n"
    )
    np.save(
        tmp_path / "m.npy", np.random.default_rng(0).rayleigh(1 + 4 * (TRUTH[:, None] == TRUTH))
    )
    environment = {key: x for key, x in os.environ.items() if not key.startswith("JAX_")}

    def succeeds(*words, cache=tmp_path / "cache"):
        done = process(
            *words,
            "--weights",
            "mine:rayleigh",
            cwd=tmp_path,
            env=environment | {"JWSBM_CACHE": str(cache)},
        )
        assert (done.returncode, done.stderr) == (0, "")
        return done.stdout

    fit = ("fit", "m.npy", "--k", 2, "--no-report", "--effort", 0)
    assert "rayleigh weights" in succeeds(*fit)
    entries = list((tmp_path / "cache" / "compiled").iterdir())
    assert entries
    for entry in entries:
        entry.write_bytes(b"broken")
    assert "2 groups" in succeeds(*fit)
    assert not any(entry.exists() and entry.read_bytes() == b"broken" for entry in entries)
    assert "0,2,1," in succeeds("predict", "m-jwsbm", "--pair", 0, 2, cache=tmp_path / "mine.py")


def test_the_process_runs_exit_handlers_and_lets_a_family_use_what_it_put_off(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import atexit, numpy.testing\n"
        "numpy.testing.assert_equal(1, 1)\n"
        "atexit.register(print, 'handled', end='')\n"
    )
    (tmp_path / "edges.csv").write_text("source,target,weight\na,b,1\nb,c,2\n")
    done = process("fit", "edges.csv", "--weights", "mine:absent", "--quiet", cwd=tmp_path)
    assert (done.returncode, done.stdout) == (1, "handled")
    assert "absent" in done.stderr


def test_the_cache_drops_its_oldest_entries(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "_MOST_BYTES", 25)
    for age in range(3):
        (tmp_path / str(age)).write_bytes(b"0" * 10)
        os.utime(tmp_path / str(age), (100 - age, 100 - age))
    assert cache._prepared(tmp_path)
    assert sorted(os.listdir(tmp_path)) == ["0", "1"]


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_terminal_gets_progress_and_ctrl_c_keeps_the_best_fit(edges, tmp_path):
    import pty
    import termios

    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 100))
    command = [
        sys.executable,
        "-m",
        "jwsbm",
        "fit",
        edges,
        "--k",
        "2",
        "--weights",
        "normal",
        "--restarts",
        "4",
    ]
    command += ["--effort", "100000", "--no-report", "--out", tmp_path]
    # A shell's background jobs ignore SIGINT, and a child would inherit that.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    child = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=theirs)
    os.close(theirs)
    try:
        shown = b""
        while b"Splitting" not in shown:
            shown += os.read(ours, 4096)
        time.sleep(0.2)
        child.send_signal(signal.SIGINT)
        assert child.wait(120) == 130
    finally:
        child.kill()
        os.close(ours)
    assert b"Splitting and merging, K = " in shown
    assert json.loads((tmp_path / "summary.json").read_text())["stopped"] == "interrupted"
