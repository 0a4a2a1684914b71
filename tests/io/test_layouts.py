"""Tables in the layouts that agencies, pipelines and spreadsheets give them."""

import json
import re
import warnings
from zipfile import ZipFile

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.spatial.distance import squareform

import jwsbm
from jwsbm import InputError, InputWarning, Network
from jwsbm.io.convert import as_network
from jwsbm.io.subjects import read_subjects
from jwsbm.io.vertices import read_vertex_table

pytestmark = pytest.mark.filterwarnings("ignore::jwsbm.InputWarning")
NAMES = ["oak", "ash", "elm", "yew", "fir", "box"]
RNG = np.random.default_rng(0)
FLOWS = RNG.integers(1, 90, (6, 6)) * (1.0 - np.eye(6))
EVEN = squareform(RNG.uniform(0.1, 0.9, 15).round(2))
SOURCE, TARGET = np.nonzero(FLOWS)


@pytest.fixture
def read(tmp_path):
    def run(table, name="network.csv", index=False, **options):
        text = table if isinstance(table, str) else table.to_csv(index=index)
        (tmp_path / name).write_text(text)
        return jwsbm.read(tmp_path / name, **options)

    return run


def dense(network, names=NAMES, layer=0):
    own, matrix = network.layers[layer], np.zeros((network.n,) * 2)
    matrix[own.source, own.target], matrix[own.missing] = own.weights[0].values, np.nan
    order = [list(map(str, network.names)).index(str(name)) for name in names]
    return (matrix if network.directed else matrix + matrix.T)[np.ix_(order, order)]


@pytest.mark.parametrize("names", [NAMES, list(range(60010, 60016))])
@pytest.mark.parametrize("titles", [("n1", "n2"), ("CE01", "CE02"), ("count_a", "count_b")])
@pytest.mark.parametrize("most", [4, 5000])
def test_counts_with_paired_titles_are_not_the_ends(read, names, titles, most):
    ends = {"work": np.take(names, SOURCE), "live": np.take(names, TARGET)}
    counts = {title: RNG.integers(1, most, len(SOURCE)) for title in titles}
    network = read(pd.DataFrame(ends | {"jobs": FLOWS[SOURCE, TARGET]} | counts), weight="jobs")
    np.testing.assert_array_equal(dense(network, names), FLOWS)


def test_paired_titles_still_beat_columns_that_only_describe_the_ends(read):
    kinds = np.array(["tall", "low"])
    table = {"kind": kinds[SOURCE % 2], "other": kinds[TARGET % 2], "n1": SOURCE, "n2": TARGET}
    assert read(pd.DataFrame(table), unweighted=True).n == 6


@pytest.mark.parametrize("marks", [("o_", "d_"), ("from ", "to "), ("y1_", "y2_")])
def test_ends_of_two_columns_are_joined(read, marks):
    parts = [part for end in (SOURCE, TARGET) for part in divmod(end, 3)]
    titles = [f"{mark}{part}" for mark in marks for part in ("state", "county")]
    table = pd.DataFrame(dict(zip(titles, parts, strict=True))).assign(weight=FLOWS[SOURCE, TARGET])
    names = [f"{at // 3}_{at % 3}" for at in range(6)]
    named = read(table, source="1+2", target=titles[2:])
    for network in (read(table), named, as_network(table)):
        np.testing.assert_array_equal(dense(network, names), FLOWS)


def test_rows_are_kept_or_dropped_by_value_and_a_total_is_noticed(read):
    rows = {
        "from": np.take(NAMES, SOURCE),
        "to": np.take(NAMES, TARGET),
        "value": FLOWS[SOURCE, TARGET],
    }
    world = pd.DataFrame({"from": NAMES, "to": "World", "value": FLOWS.sum(1)})
    table = pd.concat([pd.DataFrame(rows), world])
    with pytest.warns(InputWarning, match="--drop 'to=World'"):
        read(table)
    years = pd.concat([table.assign(year=2020), table.assign(year=2021, value=1)])
    for network in (
        read(years, keep=["year=2020"], drop="to=World"),
        as_network(years, keep={"year": 2020}, drop={"to": ["World"]}),
    ):
        np.testing.assert_array_equal(dense(network), FLOWS)
    with pytest.raises(InputError, match="no row has 'world'"):
        read(table, drop={"to": "world"})


@pytest.mark.parametrize("gap", ["", "n/a"])
@pytest.mark.parametrize("lost", [1, 2, 3])
def test_first_regions_that_are_all_missing_stay(read, gap, lost):
    matrix = EVEN.copy()
    matrix[:lost] = matrix[:, :lost] = np.nan
    text = pd.DataFrame(matrix, NAMES, NAMES).to_csv(na_rep=gap, index_label="Node")
    np.testing.assert_array_equal(dense(read(text))[0, 1:], np.nan)


@pytest.mark.parametrize(("row", "column"), [("Summe", None), (None, "sent"), ("Σ", "Σ")])
def test_a_margin_of_sums_is_left_out_under_any_title(read, row, column):
    table = pd.DataFrame(FLOWS, NAMES, NAMES)
    if column:
        table[column] = table.sum(axis=1)
    if row:
        table.loc[row] = table.sum()
    np.testing.assert_array_equal(dense(read(table, index=True)), FLOWS)


def test_a_header_of_an_atlas_numbers_names_the_vertices(read):
    codes = [1028, 17, 53, 2002, 11, 50]
    np.testing.assert_array_equal(dense(read(pd.DataFrame(FLOWS, columns=codes)), codes), FLOWS)


def test_headings_of_groups_are_passed_over_and_blanks_may_be_no_edge(read):
    thin = FLOWS * (FLOWS > 30)
    lines = [",,wild,,,kept,,", ",," + ",".join(NAMES)]
    for heading, name, row in zip(["wild", "", "", "kept", "", ""], NAMES, thin, strict=True):
        lines.append(",".join([heading, name, *(f"{x:g}" if x else "" for x in row)]))
    with pytest.warns(InputWarning, match="--blanks absent"):
        read("\n".join(lines))
    np.testing.assert_array_equal(dense(read("\n".join(lines), blanks="absent")), thin)


def test_a_last_digit_makes_no_direction_but_small_differences_far_from_0_do():
    for slip in (0.01 * (np.arange(36) == 1).reshape(6, 6), 1e-4 * np.tri(6, k=-1)):
        with pytest.warns(InputWarning, match="symmetric but for a last digit"):
            assert not as_network(EVEN + slip).directed
    assert Network.from_matrix((1e9 + FLOWS) * (FLOWS > 0)).directed
    large = squareform(np.arange(1.0, 191) % 7 + 1)
    large[0, 1] += 1
    with pytest.warns(InputWarning, match="symmetric but in 1 of its pairs"):
        assert as_network(large).directed


@pytest.mark.parametrize("triangle", ["lower", "upper", "lower-diagonal", "upper-diagonal"])
def test_rows_of_flattened_triangles_become_layers(read, triangle):
    skipped = int("-" not in triangle)
    cells = np.tril_indices(6, -skipped) if "lower" in triangle else np.triu_indices(6, skipped)
    table = pd.DataFrame([(at * EVEN)[cells] for at in (1, 2, 3)], ["ann", "bo", "cy"])
    with pytest.raises(InputError, match="--triangle") as refused:
        read(table, index=True)
    assert "--bipartite" not in str(refused.value)
    for network in (
        read(table, index=True, triangle=triangle),
        as_network(table, triangle=triangle),
    ):
        assert network.layers[1].name == "bo"
        assert dense(network, range(6), 1) == pytest.approx(2 * EVEN)


@pytest.mark.parametrize(
    "table",
    [
        pd.DataFrame(FLOWS, NAMES, NAMES).assign(size=range(6)).to_csv(),
        pd.DataFrame(FLOWS, NAMES, NAMES).rename(columns={"oak": "Quercus"}).to_csv(),
        pd.DataFrame(EVEN[:5]).to_csv(index=False, header=False),
        pd.DataFrame(EVEN, range(7, 13)).to_csv(header=False),
    ],
)
def test_two_sides_are_not_advised_for_a_damaged_square_matrix(read, table):
    with pytest.raises(InputError) as refused:
        read(table)
    assert "--bipartite" not in str(refused.value)


def test_a_code_marks_a_gap_in_a_matrix_a_list_and_a_table(read, tmp_path):
    coded, expected = FLOWS.copy(), FLOWS.copy()
    coded[0, 1], expected[0, 1] = -9999, np.nan
    rows = pd.DataFrame({"from": SOURCE, "to": TARGET, "weight": coded[SOURCE, TARGET]})
    for network in (
        read(pd.DataFrame(coded), missing=["-9999"], header=True),
        read(rows.astype({"weight": object}).replace(-9999, "?"), missing="?"),
        as_network(sparse.csr_array(coded), missing=-9999),
    ):
        np.testing.assert_array_equal(dense(network, range(6)), expected)
    (tmp_path / "people.csv").write_text("participant_id,age\n999,999.0\n7,40\n")
    found = read_subjects(tmp_path / "people.csv", ["999"])
    assert found == {"participant_id": ["999", "7"], "age": ["", "40"]}


@pytest.mark.parametrize("values", [["a", "b"], ["healthy control", "ill"], ["1,5", "2"]])
def test_a_table_of_one_column_keeps_its_title(tmp_path, values):
    (tmp_path / "people.csv").write_text("\n".join(["group", *values * 3]))
    assert read_subjects(tmp_path / "people.csv") == {
        "group": [x.replace(",", ".") for x in values * 3]
    }


@pytest.mark.parametrize(("kind", "edges"), [("directed", 2), ("undirected", 2), ("mixed", 3)])
def test_graphology_states_its_direction(read, kind, edges):
    links = [{"source": "a", "target": "b"}, {"source": "b", "target": "c"}]
    links[1] |= {"undirected": True} if kind == "mixed" else {}
    network = read(json.dumps({"options": {"type": kind}, "edges": links}), "graph.json")
    assert (network.directed, network.m) == (kind != "undirected", edges)


def test_an_archive_that_states_no_direction_always_warns(tmp_path):
    with ZipFile(tmp_path / "web.csv.zip", "w") as archive:
        archive.writestr("edges.csv", "# source, target\n0,1\n1,0\n1,2\n")
        archive.writestr("nodes.csv", "# index, name\n0,a\n1,b\n2,c\n")
        archive.writestr("gprops.csv", "# prop_name, value\nname,web\n")
    with pytest.warns(InputWarning, match="does not say whether it is directed"):
        jwsbm.read(tmp_path / "web.csv.zip")
    with warnings.catch_warnings(action="error"):
        jwsbm.read(tmp_path / "web.csv.zip", directed=True)


def test_ucinet_ignores_case_and_may_have_two_sides_of_one_size(read):
    one = read("dl n=3 format=edgelist1\nlabels: Al,Bo,Cy\ndata:\nal BO\nbo cy\n", "a.dl")
    assert (one.names, one.m) == (["Al", "Bo", "Cy"], 2)
    two = read("dl nr=2 nc=2 labels embedded data:\ntea jam\nAl 1 0\nBo 3 4\n", "b.dl")
    assert (two.names, two.rows, two.m) == (["Al", "Bo", "tea", "jam"], 2, 3)


@pytest.mark.parametrize("layout", ["csr", "csc"])
def test_an_anndata_gives_its_graph_its_names_and_its_obs(tmp_path, layout):
    with h5py.File(path := tmp_path / "cells.h5ad", "w") as file:
        file["X"], file["var/_index"] = np.ones((6, 6)), list("uvwxyz")
        file["obs/cell"], file["obs/depth"] = NAMES, np.arange(6.0)
        file["obs/type/categories"], file["obs/type/codes"] = ["B", "T"], [0, 1, -1, 0, 1, 1]
        file["obs"].attrs["_index"] = "cell"
        for name, matrix in (("connectivities", EVEN), ("distances", FLOWS)):
            packed = sparse.coo_array(matrix).asformat(layout)
            for part in ("data", "indices", "indptr"):
                file[f"obsp/{name}/{part}"] = getattr(packed, part)
            file[f"obsp/{name}"].attrs.update(
                {"encoding-type": f"{layout}_matrix", "shape": (6, 6)}
            )
    np.testing.assert_array_equal(dense(jwsbm.read(path)), EVEN)
    np.testing.assert_array_equal(dense(jwsbm.read(path, variable="distances")), FLOWS)
    obs = read_vertex_table(path)
    assert obs["type"] == {"oak": "B", "ash": "T", "yew": "B", "fir": "T", "box": "T"}
    with h5py.File(path, "a") as file:
        del file["obsp"]
    with pytest.raises(InputError, match="no graph of its cells"):
        jwsbm.read(path)


def test_a_variable_to_pick_is_named_in_full(tmp_path):
    names = [f"{'schaefer400_' * 7}{measure}" for measure in ("count", "length")]
    np.savez(tmp_path / "both.npz", **dict.fromkeys(names, EVEN))
    with pytest.raises(InputError, match=".*".join(map(re.escape, names))):
        jwsbm.read(tmp_path / "both.npz")


def test_a_folder_may_hold_lists_of_different_people_or_a_pipelines_other_files(tmp_path):
    (tmp_path / "2020.csv").write_text("from,to\na,b\nb,c\n")
    (tmp_path / "2021.csv").write_text("from,to\nd,b\nb,e\ne,f\n")
    network = jwsbm.read(tmp_path)
    assert (network.n, network.m, len(network.layers[0].missing[0])) == (6, 5, 0)
    for subject in ("sub-1", "sub-2"):
        pd.DataFrame(EVEN, NAMES, NAMES).to_csv(tmp_path / f"{subject}_relmat.tsv", sep="\t")
        (tmp_path / f"{subject}_timeseries.tsv").write_text("oak\tash\n1\t2\n")
    assert [layer.name for layer in jwsbm.read(tmp_path).layers] == ["sub-1_relmat", "sub-2_relmat"]
