import csv
import gzip
import io
import pickle
import subprocess
import sys

import h5py
import igraph
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.io
from pairs import edges
from scipy import sparse

import jwsbm
from jwsbm import InputError
from jwsbm.io.info import info

pytestmark = pytest.mark.filterwarnings("ignore::jwsbm.io.guesses.InputWarning")

NAMES = ["<b>&amp;", "=1+1", "a,b c", "NA", "007", "Zürich"]


def random_matrix(seed, directed=True):
    rng = np.random.default_rng(seed)
    matrix = rng.normal(size=(6, 6)).round(4) * (rng.random((6, 6)) < 0.7) * (1 - np.eye(6))
    return matrix if directed else np.triu(matrix) + np.triu(matrix).T


def dense(network, names=None, layer=0):
    one = network.layers[layer]
    matrix = np.zeros((network.n, network.n))
    matrix[one.source, one.target] = one.weights[0].values
    order = np.arange(network.n) if names is None else network.index(names)
    return (matrix if network.directed else matrix + matrix.T)[np.ix_(order, order)]


def as_networkx(matrix):
    kind = nx.Graph if (matrix == matrix.T).all() else nx.DiGraph
    return nx.relabel_nodes(nx.from_numpy_array(matrix, create_using=kind), dict(enumerate(NAMES)))


def as_igraph(matrix, attribute):
    mode = "undirected" if (matrix == matrix.T).all() else "directed"
    graph = igraph.Graph.Weighted_Adjacency(matrix.tolist(), mode)
    graph.vs[attribute] = NAMES
    return graph


def labelled(matrix):
    return pd.DataFrame(matrix, NAMES, NAMES)


def listed(matrix):
    rows = [(NAMES[i], NAMES[j], matrix[i, j]) for i, j in zip(*matrix.nonzero(), strict=True)]
    return pd.DataFrame(rows, columns=["source", "target", "weight"])


def write_excel(frame, path, **options):
    with pd.ExcelWriter(path) as writer:
        frame.to_excel(writer, **options)
        for row in writer.book.active.iter_rows():
            for cell in row:
                cell.data_type = "s" if cell.data_type == "f" else cell.data_type


def write_v73(path, fill):
    with h5py.File(path, "w", userblock_size=512) as file:
        fill(file)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def fill_sparse(file, matrix):
    group, stored = file.create_group("study/A"), sparse.csc_array(matrix)
    group.attrs["MATLAB_sparse"] = len(matrix)
    group.update({"data": stored.data, "ir": stored.indices, "jc": stored.indptr})


NAMED = {
    "nx.graphml": lambda a, path: nx.write_graphml(as_networkx(a), path),
    "nx.gexf": lambda a, path: nx.write_gexf(as_networkx(a), path),
    "nx.gml": lambda a, path: nx.write_gml(as_networkx(a), path),
    "nx.net": lambda a, path: nx.write_pajek(as_networkx(a), path),
    "igraph.graphml": lambda a, path: as_igraph(a, "name").write_graphml(str(path)),
    "igraph.net": lambda a, path: as_igraph(a, "name").write_pajek(str(path)),
    "list.xlsx": lambda a, path: write_excel(listed(a), path, index=False),
    "matrix.xlsx": lambda a, path: write_excel(labelled(a), path, startrow=2, startcol=1),
    "list.parquet": lambda a, path: listed(a).to_parquet(path),
    "matrix.parquet": lambda a, path: labelled(a).to_parquet(path),
    "names.npz": lambda a, path: np.savez_compressed(path, A=a, names=NAMES, xyz=a[:, :3]),
    "names.mat": lambda a, path: scipy.io.savemat(path, {"A": a, "roi": np.array(NAMES, object)}),
}
NUMBERED = {
    "a.npy": lambda a, path: np.save(path, a),
    "sparse.npz": lambda a, path: sparse.save_npz(path, sparse.csr_array(a)),
    "array.mtx": lambda a, path: scipy.io.mmwrite(path, a),
    "sparse.mtx": lambda a, path: scipy.io.mmwrite(path, sparse.coo_array(a)),
    "v4.mat": lambda a, path: scipy.io.savemat(path, {"A": a}, format="4"),
    "struct.mat": lambda a, path: scipy.io.savemat(path, {"s": {"A": sparse.csc_array(a), "n": 6}}),
    "v73.mat": lambda a, path: write_v73(path, lambda file: file.update({"A": a.T})),
    "sparse73.mat": lambda a, path: write_v73(path, lambda file: fill_sparse(file, a)),
}
WRITERS = NAMED | NUMBERED


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("name", WRITERS)
def test_what_other_libraries_write_comes_back_equal(tmp_path, name, seed):
    matrix, path = random_matrix(seed, directed=seed % 2), tmp_path / name
    WRITERS[name](matrix, path)
    if seed > 1:
        (path := tmp_path / f"{name}.gz").write_bytes(
            gzip.compress(path.with_suffix("").read_bytes())
        )
    network = jwsbm.read(path)
    assert network.directed == seed % 2
    np.testing.assert_array_equal(dense(network, NAMES if name in NAMED else None), matrix)


@pytest.mark.parametrize("kept", [0.1, 0.5, 0.8])
@pytest.mark.parametrize("name", [name for name in WRITERS if not name.endswith(".net")])
def test_a_truncated_file_is_refused_in_one_line(tmp_path, name, kept):
    WRITERS[name](random_matrix(0), path := tmp_path / name)
    content = path.read_bytes()
    path.write_bytes(content[: int(kept * len(content))])
    with pytest.raises(InputError, match=name) as error:
        jwsbm.read(path)
    assert "\n" not in str(error.value)


def test_the_published_files_read_as_their_owners_describe_them(shared):
    with (shared / "data/formats/expected.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    for row in rows:
        path = shared / "data/formats" / row["file"]
        found = info(jwsbm.read(path, variable=row["variable"] or None))
        loops = scipy.io.mmread(path).diagonal().sum() if path.suffix == ".mtx" else 0
        assert (found["n"], str(found["directed"])) == (int(row["n"]), row["directed"]), path
        assert found["edges"] + found["self_loops"] + found["repeats"] == int(row["m"]), path
        assert found["self_loops"] == int(row["self_loops"]), path
        assert found["total_weight"] + loops == pytest.approx(float(row["total_weight"])), path


@pytest.mark.parametrize("count", [2, 6])
def test_a_stack_is_layers_in_the_axis_order_of_its_format(tmp_path, count):
    stack = np.array([random_matrix(seed) for seed in range(count)])
    cell = np.empty(count, object)
    cell[:] = list(stack)

    def fill_cell(file):
        items = [file.create_dataset(f"#refs#/{i}", data=a.T).ref for i, a in enumerate(stack)]
        file.create_dataset("A", data=np.array([items], h5py.ref_dtype))

    np.save(tmp_path / "a.npy", stack)
    scipy.io.savemat(tmp_path / "a.mat", {"A": np.moveaxis(stack, 0, 2)})
    scipy.io.savemat(tmp_path / "cell.mat", {"A": cell})
    write_v73(tmp_path / "cell73.mat", fill_cell)
    for path in tmp_path.iterdir():
        network = jwsbm.read(path)
        np.testing.assert_array_equal([dense(network, layer=i) for i in range(count)], stack)
    np.testing.assert_array_equal(
        dense(jwsbm.read(tmp_path / "cell.mat", variable="A{2}")), stack[1]
    )


def test_several_candidates_are_listed_and_an_option_picks_one(tmp_path):
    a, b = random_matrix(0), random_matrix(1)
    scipy.io.savemat(tmp_path / "two.mat", {"sc": a, "fc": b})
    with pd.ExcelWriter(tmp_path / "two.xlsx") as writer:
        for name, matrix in (("sc", a), ("fc", b)):
            pd.DataFrame(matrix).to_excel(writer, sheet_name=name)
    for name, option in (("two.mat", "variable"), ("two.xlsx", "sheet")):
        with pytest.raises(InputError, match=f"sc.*fc.*--{option}"):
            jwsbm.read(tmp_path / name)
        np.testing.assert_array_equal(dense(jwsbm.read(tmp_path / name, **{option: "fc"})), b)


def test_an_array_with_one_edge_a_row_is_an_edge_list(tmp_path):
    np.save(tmp_path / "a.npy", [[1, 2, 0.5], [2, 3, 1], [3, 4, 2], [4, 9, 3]])
    assert edges(jwsbm.read(tmp_path / "a.npy"))[4, 9] == 3
    assert jwsbm.read(tmp_path / "a.npy", bipartite=True).rows == 4


BANNER = "%%MatrixMarket matrix "


def test_matrix_market_symmetries_and_rectangles_are_expanded(read):
    skew = read(BANNER + "coordinate real skew-symmetric\n2 2 1\n2 1 3\n")
    assert edges(skew) == {(1, 0): 3, (0, 1): -3}
    assert edges(read(BANNER + "array integer symmetric\n2 2\n0\n4\n0\n")) == {(0, 1): 4}
    rectangle = BANNER[1:] + "coordinate pattern general\n2 3 1\n1 3\n"
    assert edges(read(rectangle, bipartite=True)) == {(0, 4): None}
    twice = BANNER + "coordinate real general\n2 2 2\n1 2 2\n1 2 4\n"
    assert (read(twice).weight[0], read(twice, repeats="mean").weight[0]) == (6, 3)


VERTICES = '*Vertices 3\n1 "a"\n2 "b"\n3 "c"\n'
MIXED = {("a", "b"): 2, ("b", "c"): 1, ("c", "b"): 1}


@pytest.mark.parametrize(
    "content",
    [
        VERTICES + "*Arcs\n1 2 2 c Blue\n*Edges\n2 3 c Red\n",
        VERTICES + "*Matrix\n0 2 0\n0 0 1\n0 1 0\n",
        "*Network x\n"
        + VERTICES
        + "*Arcs\n1 2 2\n*Arcslist\n2 3\n3 2\n*Partition p\n*Vertices 3\n1\n1\n2\n",
        """<graphml><key id="d" for="edge" attr.name="Weight"><default>1</default></key>
        <graph edgedefault="directed"><node id="a"/><node id="b"/><node id="c"/>
        <edge source="a" target="b"><data key="d">2</data></edge>
        <edge source="c" target="b" directed="false"/></graph></graphml>""",
        """<gexf xmlns="http://gexf.net/1.3"><graph defaultedgetype="directed"><nodes>
        <node id="0" label="a"/><node id="1" label="b"/><node id="2" label="c"/></nodes><edges>
        <edge source="0" target="1" weight="2"/><edge source="1" target="2" type="mutual"/>
        </edges></graph></gexf>""",
        """graph [ directed 1 # a comment
        node [ id 5 label "a" graphics [ x 1 ] ] node [ id 6 label "b" ] node [ id 7 label "c" ]
        edge [ source 5 target 6 value 1 ] edge [ source 5 target 6 value 1 ]
        edge [ source 6 target 7 ] edge [ source 7 target 6 ] ]""",
    ],
)
def test_graph_files_are_known_by_content_and_may_mix_directions(read, content):
    assert edges(read(content, "graph.txt")) == MIXED


def test_pajek_two_modes_relations_and_repeated_labels_are_kept_apart(read):
    two_mode = VERTICES.replace("3\n", "3 1\n", 1)
    for links in ("*Edges\n2 1 4\n1 3 5\n", "*Matrix\n4 5\n"):
        assert edges(read(two_mode + links)) == {("a", "b"): 4, ("a", "c"): 5}
    network = read(VERTICES + '*Arcs :1 "likes"\n1 2\n*Arcs :2 "fears"\n2 3\n')
    assert [one.name for one in network.layers] == ["likes", "fears"]
    assert read(VERTICES.replace('"c"', '"a"') + "*Edges\n1 3\n").names == ["a (1)", "b", "a (3)"]
    assert edges(read("*Vertices 3\n*Edgeslist\n1 2 3\n")) == {("1", "2"): None, ("1", "3"): None}


def huge_npy():
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
    np.lib.format.write_array_header_1_0(buffer := io.BytesIO(), header)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("*Vertices 1000000000000\n*Edges\n1 2\n", "1,000,000,000,000 vertices"),
        (BANNER + f"coordinate real general\n{10**12} {10**12} 1\n1 2 1\n", "limit of 100,000,000"),
        (BANNER + f"coordinate real general\n5 5 {10**12}\n1 2 1\n", "cut short"),
        (huge_npy(), "1,000,000 × 1,000,000 cells"),
        (BANNER + "coordinate real general\n2 2 1\n1 2 1,5\n", "line 3: '1,5'"),
        (BANNER + "coordinate real general\n2 2 1\n1 3 1\n", "Matrix Market"),
        (BANNER + "array real symmetric\n3 3\n0\n1\n2\n", "6 values"),
        (VERTICES, "cut short"),
        (VERTICES + "*Edges\n1 2 1\n2", "line 7"),
        (VERTICES + "*Edges\n1 2 1\n2 3", "line 7: it ends early"),
        (VERTICES + "*Edges\n1 4\n", "line 6: vertex 4"),
        (VERTICES + "*Edges\n1 2 1\n2 3 1x\n1 3 2\n", "line 7: '1x'"),
        (VERTICES + "*Matrix\n0 1 0\n", "3 × 3"),
        ("graph [ node [ id 1 ] edge [ source 1 target 2 ] ]", "'2' is not declared"),
        ("graph [ node [ id 1 ] node [ id 1 ] ]", "Two vertices"),
        (gzip.compress(b"a,b\n" * 99, mtime=0)[:-9], "cut short"),
        (pickle.dumps([1]), "pickle"),
    ],
)
def test_a_bad_or_oversized_file_is_refused_with_its_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_a_damaged_matlab_file_never_crashes_the_interpreter(tmp_path):
    content = {"s": {"A": sparse.csc_array(random_matrix(0))}, "roi": np.array(["a", "b"], object)}
    scipy.io.savemat(path := tmp_path / "a.mat", content)
    whole, refused = path.read_bytes(), 0
    for at in range(128, len(whole), 8):
        path.write_bytes(whole[:at] + b"\x0b" + whole[at + 1 :])
        try:
            assert jwsbm.read(path).n > 0
        except InputError:
            refused += 1
    assert refused > 10


def test_a_matlab_variable_that_unpacks_past_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("jwsbm.io.limits.ARRAY_BYTES", 1 << 20)
    scipy.io.savemat(tmp_path / "a.mat", {"s": {"A": np.zeros((600, 600))}}, do_compression=True)
    with pytest.raises(InputError, match="more than 1 MiB"):
        jwsbm.read(tmp_path / "a.mat")


def test_pickled_arrays_are_never_loaded(tmp_path):
    np.save(tmp_path / "a.npy", np.zeros((2, 2), object))
    with pytest.raises(InputError, match="pickled"):
        jwsbm.read(tmp_path / "a.npy")


def test_no_file_can_pull_in_another(read, saved, tmp_path):
    other = saved("private", "other.txt")
    with pytest.raises(InputError, match="entities"):
        read(
            f'<!DOCTYPE graphml [<!ENTITY x SYSTEM "{other.as_uri()}">]>'
            '<graphml><graph><node id="1"><data key="name">&x;</data></node></graph></graphml>'
        )
    write_v73(tmp_path / "real.mat", lambda file: file.update({"A": random_matrix(0)}))
    link = h5py.ExternalLink(str(tmp_path / "real.mat"), "A")
    write_v73(tmp_path / "link.mat", lambda file: file.update({"A": link}))
    with pytest.raises(InputError, match="no matrix"):
        jwsbm.read(tmp_path / "link.mat")


def test_a_path_that_is_no_file_and_an_option_that_cannot_apply_are_refused(read, tmp_path):
    for path in (tmp_path, tmp_path / "absent.csv"):
        with pytest.raises(InputError, match="Give the path"):
            jwsbm.read(path)
    for options in ({"sheet": "x"}, {"variable": "x"}, {"layout": "x"}, {"weight": "x"}):
        with pytest.raises(InputError, match=next(iter(options))):
            read("a,b,1\n", **options)


def test_a_small_text_file_loads_no_heavy_library(saved):
    script = (
        "import sys, jwsbm, jwsbm.convert, jwsbm.datasets, jwsbm.io.arguments, jwsbm.io.info;"
        "jwsbm.read(sys.argv[1]);"
        "print({'jax', 'pandas', 'pyarrow', 'scipy', 'networkx'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", script, saved("a,b,1\n")]
    assert subprocess.run(command, capture_output=True, text=True).stdout == "set()\n"
