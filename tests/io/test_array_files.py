"""MATLAB, HDF5, Parquet and Excel files, as their programs write them."""

import csv
import json
import struct
from contextlib import nullcontext
from zipfile import ZipFile

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
from pairs import edges

import jwsbm
from jwsbm import InputError
from jwsbm.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::jwsbm.io.guesses.InputWarning")

MATRIX = np.array([[0, 2, 0], [0, 0, 5], [7, 0, 0]], float)
EDGES = {("V1", "M1"): 2, ("M1", "S1"): 5, ("S1", "V1"): 7}
NAMES = ["V1", "M1", "S1"]


def test_names_stored_as_lines_of_bytes_name_the_vertices(tmp_path):
    names = np.frombuffer(b"V1\nM1\nS1\n", np.uint8)
    scipy.io.savemat(tmp_path / "a.mat", {"connectivity": MATRIX, "name": names}, format="4")
    assert edges(jwsbm.read(tmp_path / "a.mat")) == EDGES


@pytest.mark.parametrize("subjects", [(), (2,), (4,)])
def test_columns_for_further_targets_are_no_vertices(tmp_path, subjects):
    wide = np.multiply.outer(np.c_[MATRIX, np.ones(3)], np.ones(subjects))
    lists = {"names": np.array(NAMES, object), "names2": np.array([*NAMES, "CSF"], object)}
    scipy.io.savemat(tmp_path / "a.mat", {"Z": wide} | lists)
    network = jwsbm.read(tmp_path / "a.mat")
    assert (edges(network), len(network.layers)) == (EDGES, max(subjects, default=1))


def test_a_matlab_object_beside_the_matrix_is_passed_over(tmp_path, warned):
    def element(kind, content):
        return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)

    def array(kind, *parts):
        return element(14, element(6, struct.pack("<II", kind, 0)) + b"".join(parts))

    shape = element(5, struct.pack("<ii", 1, 1))
    handle = array(13, shape, element(1, b""), element(6, bytes(4)))
    table = array(17, *(element(1, word) for word in (b"t", b"MCOS", b"table")), handle)
    scipy.io.savemat(tmp_path / "a.mat", {"A": MATRIX})
    network, said = warned((tmp_path / "a.mat").read_bytes() + table, "b.mat")
    assert network.weight.sum() == 14 and "objects cannot be read" in said


def test_plain_hdf5_keeps_its_axes_and_its_names(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update({"net/A": np.array([MATRIX] * 3), "net/regions": NAMES})
        file["net/again"] = file["net"]
    network = jwsbm.read(tmp_path / "a.h5")
    assert [edges(network, layer) for layer in range(3)] == [EDGES] * 3


def test_a_pandas_store_is_not_taken_for_its_blocks(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["df/block0_values"] = MATRIX
        file["df"].attrs["pandas_type"] = "frame"
    with pytest.raises(InputError, match="read_hdf"):
        jwsbm.read(tmp_path / "a.h5")


def test_parquet_ids_match_across_types_and_other_columns_do_no_harm(tmp_path):
    ids = np.array([1, 2, 3]) + 4 * 10**15
    frame = pd.DataFrame({"source": ids, "target": np.roll(ids, 1).astype(float), "km": [1, 2, 4]})
    frame.assign(shape=[b"\xff\x00"] * 3, tags=[[1]] * 3, ref=["7", "9", "8"]).to_parquet(
        tmp_path / "a"
    )
    network = jwsbm.read(tmp_path / "a")
    assert (network.names[0], network.n, network.weight.sum()) == (str(ids[0]), 3, 7)


def test_a_formula_that_was_never_worked_out_is_refused(tmp_path):
    book = openpyxl.Workbook()
    for row in (["source", "target", "weight"], ["a", "b", 1], ["b", "c", "=C2*2"]):
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(InputError, match="row 3: the formula in C3"):
        jwsbm.read(tmp_path / "a.xlsx")


@pytest.mark.parametrize(
    ("cell", "weights"),
    [
        ("><f>C2*2</f><v>2</v>", [1, 2]),
        (' t="str"><f>""</f><v></v>', [1]),
        ("><f>C2*2</f><v>0</v>", None),
    ],
)
def test_a_saved_value_is_used_unless_it_is_a_writers_placeholder(tmp_path, cell, weights):
    book = openpyxl.Workbook()
    for row in (["source", "target", "weight"], ["a", "b", 1], ["b", "c", 9]):
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    with ZipFile(tmp_path / "a.xlsx") as old, ZipFile(tmp_path / "b.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b' t="n"><v>9</v>', cell.encode()))
    with nullcontext() if weights else pytest.raises(InputError, match="formula"):
        assert jwsbm.read(tmp_path / "b.xlsx").weight.tolist() == weights


@pytest.mark.parametrize("folder", ["faults", "faults-2"])
def test_the_collected_faults_are_read_rightly_or_refused(shared, capsys, folder):
    with (shared / "data" / folder / "expected.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    for row in rows:
        path = shared / "data" / folder / row["file"]
        status = main(["info", str(path), *row["flags"].split(), "--json"])
        printed, said = capsys.readouterr()
        figures = {
            k: json.loads(row[k]) for k in ("n", "directed", "edges", "total_weight") if row[k]
        }
        if status:
            assert row["or_names"] and row["or_names"] in said.replace(str(path), ""), path
        else:
            assert figures and json.loads(printed).items() >= figures.items(), path
