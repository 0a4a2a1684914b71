import csv
import io
import json
import os
import signal
from dataclasses import replace

import numpy as np
import pytest
from stored import AWKWARD, stored

import jwsbm
from jwsbm import InputError, Network
from jwsbm.io.write import write_edges, write_table
from jwsbm.report.folder import RESULTS, check_writable, write_results


def rows_of(path):
    with open(path, encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def cell(value, delimiter=","):
    stream = io.StringIO(newline="")
    write_table({"x": [value]}, stream)
    stream.seek(0)
    _, (found,) = csv.reader(stream, delimiter=delimiter)
    return found


@pytest.mark.parametrize(
    "text", ["=1+1", "+A1", "-2+3", "@SUM(A1)", "\t=1", " =1", "\r=1", "＝1", "-5\n=1", "-inf"]
)
def test_text_that_a_spreadsheet_would_run_is_marked_as_text(text):
    assert cell(text) == "'" + text


@pytest.mark.parametrize("delimiter", ",;\t")
@pytest.mark.parametrize(
    "text", ["-5", "+3.5", "-1e-3", "-", "", "007", "NA", 'a,"b"', "a;=1", "a\t=1", "a\n=1", " a "]
)
def test_other_text_is_one_unchanged_cell_whatever_the_separator(text, delimiter):
    assert cell(text, delimiter) == text


def test_numbers_are_written_exactly():
    rng = np.random.default_rng(0)
    values = rng.normal(size=200) * 10.0 ** rng.integers(-300, 300, 200)
    assert [float(cell(value)) for value in values] == values.tolist()


def test_columns_of_different_lengths_are_refused(tmp_path):
    with pytest.raises(InputError, match="lengths"):
        write_table({"a": [1], "b": [1, 2]}, tmp_path / "table.csv")
    assert contents(tmp_path) == {}


def test_the_files_hold_the_fit(tmp_path):
    fit = stored("plain")
    assert write_results(fit, tmp_path, "jwsbm fit x") == [tmp_path / name for name in RESULTS]
    assert set(contents(tmp_path)) == set(RESULTS)
    labels = rows_of(tmp_path / "labels.csv")
    assert list(labels[0]) == ["vertex", "group", "probability", "community"]
    assert [row["vertex"] for row in labels[:7]] == [AWKWARD[0], "'=1+1", *AWKWARD[2:]]
    assert [int(row["group"]) for row in labels] == fit.labels.tolist()
    assert sum(float(row["edges"]) for row in rows_of(tmp_path / "bundles.csv")) == pytest.approx(
        43
    )
    found = json.loads((tmp_path / "summary.json").read_text())
    assert (found["n"], found["k"], found["edges"], found["command"]) == (12, 2, 43, "jwsbm fit x")
    assert found["evidence_by_k"]["2"] == found["log_evidence"] == fit.log_evidence
    assert jwsbm.load(tmp_path).names == fit.names


def test_the_files_hold_every_extension_in_strict_json(tmp_path):
    write_results(replace(stored("extended"), log_evidence=-np.inf), tmp_path, report=False)
    found = json.loads((tmp_path / "summary.json").read_text(), parse_constant=pytest.fail)
    assert (found["k"], found["log_evidence"]) == ([2, 2], None)
    assert list(found["evidence_by_k"]) == ["2,2"]
    first = rows_of(tmp_path / "labels.csv")[0]
    assert (first["side"], first["label"], first["predicted_colour"]) == ("0", "early", "'=blue")
    bundles = rows_of(tmp_path / "bundles.csv")
    assert len(bundles) == 4 * 5
    assert (bundles[-1]["layer"], bundles[-1]["mean_weight"]) == ("bare", "")


def test_a_new_run_leaves_no_stale_report_and_spares_other_files(tmp_path):
    write_results(stored("plain"), tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    write_results(stored("extended"), tmp_path, report=False)
    assert set(contents(tmp_path)) == {*RESULTS, "notes.txt"} - {"report.html"}


@pytest.mark.parametrize("fault", [KeyboardInterrupt(), OSError(28, "No space left on device")])
def test_a_failed_run_leaves_earlier_results_whole(tmp_path, monkeypatch, fault):
    write_results(stored("plain"), tmp_path)
    before = contents(tmp_path)

    def fail(*_):
        raise fault

    monkeypatch.setattr("jwsbm.report.folder.render", fail)
    for folder in (tmp_path, tmp_path / "new" / "deeper"):
        with pytest.raises((KeyboardInterrupt, InputError)):
            write_results(stored("extended"), folder)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("step", [0, 3, 5, 8])
def test_a_move_that_fails_is_undone(tmp_path, monkeypatch, step):
    write_results(stored("plain"), tmp_path)
    before, move, steps = contents(tmp_path), os.replace, iter(range(99))

    def locked(source, target):
        if next(steps) == step:
            raise PermissionError(13, "The file is open in another program")
        move(source, target)

    monkeypatch.setattr(os, "replace", locked)
    with pytest.raises(InputError, match="another program"):
        write_results(stored("extended"), tmp_path, report=False)
    assert contents(tmp_path) == before


def test_ctrl_c_during_the_moves_waits_for_them(tmp_path, monkeypatch):
    move = os.replace
    monkeypatch.setattr(os, "replace", lambda *a: (signal.raise_signal(signal.SIGINT), move(*a)))
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            write_results(stored("plain"), tmp_path)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert set(contents(tmp_path)) == set(RESULTS)


def test_checking_a_folder_finds_obstacles_and_leaves_nothing(tmp_path):
    check_writable(tmp_path / "new" / "deeper")
    assert contents(tmp_path) == {}
    (tmp_path / "file").touch()
    (tmp_path / "labels.csv").mkdir()
    for folder in (tmp_path, tmp_path / "file", tmp_path / "file" / "below"):
        with pytest.raises(InputError, match="Cannot write"):
            check_writable(folder)
    assert sorted(os.listdir(tmp_path)) == ["file", "labels.csv"]


def triples(network):
    names = network.names
    return [
        (
            {
                (names[i], names[j], *(column.values[at] for column in layer.weights))
                for at, (i, j) in enumerate(zip(layer.source, layer.target, strict=True))
            },
            {(names[i], names[j]) for i, j in zip(*layer.missing, strict=True)},
        )
        for layer in network.layers
    ]


@pytest.mark.parametrize("layers", [1, 2])
def test_written_edges_read_back_equal(tmp_path, layers):
    rng = np.random.default_rng(layers)
    names = ["#1", "-5", "a;b", "two words", *(name for name in AWKWARD if name != "=1+1")]
    stack = rng.normal(size=(layers, 10, 10)) * (rng.random((layers, 10, 10)) < 0.6)
    stack[:, 2, 3] = np.nan
    network = Network.from_matrix(stack, directed=True, names=names)
    write_edges(network, tmp_path / "edges.csv")
    options = {"layer": "layer"} if layers > 1 else {}
    assert triples(jwsbm.read(tmp_path / "edges.csv", True, **options)) == triples(network)
