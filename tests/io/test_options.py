"""Every option is obeyed or refused, and every guess is said."""

import json
import warnings

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from pairs import edges
from scipy import sparse

import jwsbm
from jwsbm import InputError, Network
from jwsbm.errors import InputWarning
from jwsbm.io.convert import as_network
from jwsbm.io.vertices import read_vertex_table

ROWS = [("1", "2", 3), ("1", "2", 5), ("2", "3", 0), ("3", "1", 2)]
LINES = "".join(f"{a} {b} {w}\n" for a, b, w in ROWS)
LISTS = {
    "a.csv": "source target weight\n" + LINES,
    "a.net": "*Vertices 3\n*Arcs\n" + LINES,
    "a.dl": "dl n=3 format=edgelist1 data:\n" + LINES,
    "a.lgl": "".join(f"# {a}\n{b} {w}\n" for a, b, w in ROWS),
    "a.json": json.dumps({"links": [{"source": a, "target": b, "value": w} for a, b, w in ROWS]}),
    "a.gml": "graph [ directed 1 node [ id 1 ] node [ id 2 ] node [ id 3 ]"
    + "".join(f" edge [ source {a} target {b} weight {w} ]" for a, b, w in ROWS)
    + " ]",
}


@pytest.mark.parametrize("name", LISTS)
@pytest.mark.parametrize(
    ("options", "weights"),
    [
        ({}, [8, 0, 2]),
        ({"zeros": "edge"}, [8, 0, 2]),
        ({"zeros": "absent"}, [8, ..., 2]),
        ({"zeros": "absent", "unweighted": True}, [None, ..., None]),
        ({"repeats": "mean"}, [4, 0, 2]),
        ({"repeats": "count"}, [2, 1, 1]),
        ({"repeats": "count", "zeros": "absent"}, [2, ..., 1]),
    ],
)
def test_zeros_and_repeats_are_obeyed_in_every_kind_of_list(read, name, options, weights):
    found = edges(read(LISTS[name], name, directed=True, **options))
    assert [found.get(pair, ...) for pair in (("1", "2"), ("2", "3"), ("3", "1"))] == weights


def test_a_melted_matrix_without_its_zeros_is_the_matrix():
    matrix = np.array([[0, 2, 0], [0, 0, 3], [4, 0, 0]])
    rows = [(i, j, matrix[i, j]) for i in range(3) for j in range(3)]
    melted = as_network(pd.DataFrame(rows, columns=["from", "to", "weight"]), zeros="absent")
    assert melted.directed and edges(melted) == edges(as_network(matrix))


def test_repeated_cells_of_a_sparse_matrix_of_integers_are_averaged_or_counted():
    cells = sparse.coo_array(([2, 4, 5], ([0, 0, 1], [1, 1, 0])))
    assert edges(as_network(cells, repeats="mean")) == {(0, 1): 3, (1, 0): 5}
    assert edges(as_network(cells, repeats="count")) == {(0, 1): 2, (1, 0): 1}


def test_undirected_contacts_are_counted_whichever_end_comes_first(read):
    content = "t,i,j\n20,a,b\n20,b,c\n40,b,a\n60,a,b\n"
    assert edges(read(content, directed=False, repeats="count")) == {("a", "b"): 3, ("b", "c"): 1}
    assert edges(read(content, repeats="count"))["a", "b"] == 2
    counted = Network.from_edges(["a", "b"], ["b", "a"], directed=False, repeats="count")
    assert edges(counted) == {("a", "b"): 2}


@pytest.mark.parametrize(
    ("content", "options", "flag"),
    [
        ("a,b\na,b\n", {"repeats": "mean"}, "--repeats count"),
        ("a,b,1\n", {"repeats": "count", "weight": 3}, "--weight-column"),
        ("a,b,1\n", {"source": 1, "target": 2, "weight": 2}, "two parts"),
        ("a,b,1\n", {"bipartite": True, "symmetrise": "max"}, "--symmetrise"),
        ("% bip\n1 1\n", {"symmetrise": "max"}, "--symmetrise"),
        (",a,b\na,0,1\nb,2,0\n", {"repeats": "count"}, "--repeats"),
        ("a b {}\n", {"header": False}, "--header"),
        ("a b {}\n", {"delimiter": ","}, "--delimiter"),
        (LISTS["a.json"], {"decimal": ","}, "--decimal"),
        (LISTS["a.dl"], {"layout": "matrix"}, "--layout"),
    ],
)
def test_an_option_that_cannot_be_obeyed_is_refused(read, content, options, flag):
    with pytest.raises(InputError, match=flag):
        read(content, **options)


def test_options_for_text_or_for_dense_cells_are_refused_elsewhere(tmp_path, saved):
    np.save(tmp_path / "a.npy", np.ones((3, 3)))
    for name, value in (("encoding", "cp1251"), ("decimal", ",")):
        with pytest.raises(InputError, match=f"--{name}"):
            jwsbm.read(tmp_path / "a.npy", **{name: value})
    with pytest.raises(InputError, match="stores none"):
        as_network(sparse.csr_array(np.eye(3, k=1)), zeros="edge")
    with pytest.raises(InputError, match="--header"):
        read_vertex_table(saved("id,age\na,1\n"), header=False)


@pytest.mark.parametrize(
    ("content", "phrase"),
    [
        ("from,to\na,b\nb,c\n", "Assumed undirected"),
        ("from,to,km\na,b,1\nb,a,2\n", "'km' is taken as the weight"),
        ("from,to,weight\na,b,0\nb,a,2\n", "--zeros absent"),
        ("from,to,weight\na,b,1\na,b,1\nb,a,5\n", "--repeats mean"),
        ("from,to,layer\na,b,x\nb,a,y\n", "--layer-column 3"),
        ("ann,bob\nbob,ann\n", "--header"),
        ("from,to\nZürich,b\nb,Zürich\n".encode("cp1252"), "--encoding"),
    ],
)
def test_a_guess_that_matters_is_a_warning_and_a_note(warned, content, phrase):
    network, said = warned(content)
    assert phrase in said and phrase in " ".join(network.notes)


def test_a_file_that_leaves_nothing_to_guess_gives_no_warning(warned):
    assert warned("source,target,weight\na,b,1\nb,a,2\n")[1] == ""
    assert warned("source,target,weight\na,b,1\nb,c,2\n", directed=False)[1] == ""


def test_the_warning_points_at_the_callers_line():
    with warnings.catch_warnings(record=True, action="always") as caught:
        as_network(pd.DataFrame({"from": ["a"], "to": ["b"]}))
    assert [(w.category, w.filename) for w in caught] == [(InputWarning, __file__)]


@pytest.mark.parametrize(
    ("a", "b"), [("Bern", "bern"), ("St Gallen", "St  Gallen"), ("007", "7"), ("1000", "1.0E3")]
)
def test_lookalike_names_are_kept_apart_and_reported_from_any_input(warned, a, b):
    filler = "".join(f"v{i},v{i + 1}\n" for i in range(6000))
    for content in (
        f"from,to\n{filler}{a},x\n{b},x\n",
        f",{a},{b}\n{a},0,1\n{b},2,0\n",
        f'*Vertices 2\n1 "{a}"\n2 "{b}"\n*Arcs\n1 2\n',
    ):
        network, said = warned(content)
        assert {a, b} <= set(network.names) and f"'{a}' and '{b}'" in said
    with pytest.warns(InputWarning, match="Look-alike"):
        as_network(nx.Graph([(a, b)]))


def test_the_two_sides_may_have_alike_names(warned):
    assert "Look-alike" not in warned("from,to\na,A\nb,B\n", bipartite=True)[1]
