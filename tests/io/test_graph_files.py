"""Graph files, held to their specifications and to what their programs write."""

import io
import json
import zipfile

import networkx as nx
import pytest
from pairs import edges

from jwsbm import InputError

pytestmark = pytest.mark.filterwarnings("ignore::jwsbm.io.guesses.InputWarning")

PATH = {("p", "q"): 2, ("q", "r"): 5}
NODES = '<node id="p"/><node id="q"/><node id="r"/>'
LABELS = '1 "p"\n2 "q"\n3 "r"\n'
MTX = "%%MatrixMarket matrix coordinate "


def zipped(**members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, content in members.items():
            archive.writestr(f"net/{name}.csv", content)
    return buffer.getvalue()


def links(*rows, **more):
    return json.dumps(
        more | {"links": [{"source": a, "target": b, "value": w} for a, b, w in rows]}
    )


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.net", f"*Vertices 3\n{LABELS}*Links 2\n1 2 2\n2 3 5\n"),
        ("a.net", '# by Infomap\n*Vertices\n0 "p"\n7 "q"\n9 "r"\n*Edges\n0 7 2\n7 9 5\n'),
        ("a.net", f"*Vertices 3\n{LABELS}*Multilayer\n4 1 4 2 2\n4 2 4 3 5\n4 1 6 1 9\n"),
        ("a.net", f"*Vertices 3\n{LABELS}*Intra\n1 1 2 2\n1 2 3 5\n*Inter\n1 2 2 1\n"),
        ("a.txt", "DL N=3\nlabels:\np,q\nr\ndata:\n0 2 0 2\n0 5\n0 5 0\n"),
        (
            "a.dl",
            "dl n = 3, format = fullmatrix labels embedded data:\nr p q\np 0 0 2\nq 5 2 0\nr 0 0 5",
        ),
        ("a.dl", "dl n=3 format=lowerhalf diagonal=absent\nlabels:\np q r\ndata:\n2\n0 5\n"),
        ("a.dl", 'dl n=3 format=uh\nrow labels:\n"p" "q" "r"\ndata:\n0 2 0\n0 5\n0\n'),
        ("a.dl", "dl n=3 format=edgelist1\nlabels embedded:\ndata:\np q 2\nq r 5\n"),
        ("a.lgl", "# q\np 2\nr 5\n# r\n"),
        ("a.json", links((0, 1, 2), (1, 2, 5), nodes=[{"name": x} for x in "pqr"])),
        ("a.json", links((0, 1, 2), (1, 2, 5), nodes=[{"id": x} for x in "pqr"])),
        ("a.txt", links(("p", "q", 2), ({"id": "q"}, "r", 5), nodes=[{"id": x} for x in "rqp"])),
        (
            "a.json",
            json.dumps(nx.cytoscape_data(nx.Graph([(*e, {"weight": w}) for e, w in PATH.items()]))),
        ),
        (
            "a.csv.zip",
            zipped(
                edges="# source, target, weight\n2,1,2\n1,0,5\n",
                nodes='# index, name, _pos\n0,r,"array([1, 2])"\n1,q,"say \\"q\\""\n2,p,\n',
                gprops="# prop_name, value\n",
            ),
        ),
    ],
)
def test_each_dialect_gives_the_same_network(read, name, content):
    network = read(content, name)
    assert (edges(network), network.n) == (PATH, 3)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.sif", "p pp q r\nlone\n"),
        ("a.sif", "p\tbinds to\tq\np\tpd\tr\nall alone\n"),
        ("a.dl", "dl n=4 format=nodelist1 labels: p q r s data:\n1 2 3\n"),
        (
            "a.zip",
            zipped(
                edges="# source, target\n0,1\n0,2\n", nodes="# index, name\n0,p\n1,q\n2,r\n3,s\n"
            ),
        ),
        (
            "a.gml",
            'graph [ node [ label "s" ] node [ id 0 label "p" ] node [ id 1 label "q" ] node [ id 3'
            ' label "r" ] edge [ source 0 target 1 ref "12" ] edge [ source 0 target 3 '
            'ref "40" ] ]',
        ),
        ("a.net", f"*Vertices 4\n{LABELS}*Edges\n1 2 font Times\n1 3 lphi 45 w 2\n"),
    ],
)
def test_lone_vertices_are_kept_and_text_or_drawing_options_are_no_weight(read, name, content):
    network = read(content, name)
    assert (edges(network), network.n) == ({("p", "q"): None, ("p", "r"): None}, 4)


@pytest.mark.parametrize(
    "content",
    [
        f"*Vertices 3\n{LABELS}*Bipartite 2\n1 2 4\n3 1 6\n",
        "*Bipartite 8\n5 8 4\n5 9 6\n",
        "dl nr=1 nc=2 row labels: p\ncolumn labels: q r\ndata:\n4 6\n",
        "dl nr=1 nc=2 format=edgelist2 data:\n1 1 4\n1 2 6\n",
    ],
)
def test_a_file_that_states_two_sides_is_bipartite(read, content):
    network = read(content, "a.txt")
    assert (network.rows, network.n, network.weight.tolist()) == (1, 3, [4, 6])


def test_layers_come_from_relations_by_number_and_from_several_matrices(read):
    for content in (
        f'*Vertices 3\n{LABELS}*Arcs :1 "likes"\n1 2\n*Arcs :2 "fears"\n3 1\n*Arcs :1\n2 3\n',
        f'*Vertices 3\n{LABELS}*Arcs :1 "likes"\n*Arcs :2 "fears"\n*Arcs\n1: 1 2\n2: 3 1\n1: 2 3\n',
        "dl n=3 nm=2 format=el1 matrix labels: likes fears data:\n1 2\n2 3\n!\n3 1\n",
        "dl n=3 nm=2 level labels: likes fears data:\n0 1 0 0 0 1 0 0 0\n0 0 0 0 0 0 1 0 0\n",
    ):
        found = [(one.name, len(one.source)) for one in read(content, "a.txt").layers]
        assert found == [("likes", 2), ("fears", 1)]


@pytest.mark.parametrize("head", ["*Vertices 3\n*Matrix\n", "dl n=3 data:\n"])
def test_a_matrix_in_a_graph_file_is_directed_unless_symmetric_or_a_triangle(read, head):
    assert read(head + "0 1 0\n0 0 1\n1 0 0\n", "a.txt").directed


def test_a_nested_graphml_graph_has_its_own_default_direction(read):
    inner = (
        '<graph edgedefault="undirected"><node id="q"/><node id="r"/><edge source="q" target="r"/>'
    )
    outer = f'<node id="p">{inner}</graph></node><edge source="p" target="q"/>'
    network = read(f'<graphml><graph edgedefault="directed">{outer}</graph></graphml>')
    assert set(edges(network)) == {("p", "q"), ("q", "r"), ("r", "q")}


def graphml(key, values):
    rows = zip(PATH, values, strict=True)
    body = "".join(
        f'<edge source="{a}" target="{b}"><data key="k">{x}</data></edge>' for (a, b), x in rows
    )
    graph = f'<graph edgedefault="undirected">{NODES}{body}</graph>'
    return f'<graphml><key id="k" for="edge" {key}/>{graph}</graphml>'


def gexf(attribute, values):
    one = "".join(f'<attvalue for="0" value="{x}" start="{t}"/>' for t, x in enumerate(values))
    return (
        f'<gexf><graph><attributes class="edge"><attribute id="0" {attribute}/></attributes><nodes>'
        f'{NODES}</nodes><edges><edge source="p" target="q"><attvalues>{one}</attvalues></edge>'
        "</edges></graph></gexf>"
    )


def test_an_attribute_that_is_declared_as_text_is_a_weight_only_when_named(read):
    for content in (
        graphml('attr.name="ref" attr.type="string"', [12, 40]),
        gexf('title="ref" type="string"', [12]),
        json.dumps({"links": [{"source": "p", "target": "q", "ref": "12"}]}),
    ):
        assert read(content).weight is None
        assert read(content, weight="ref").weight[0] == 12
    assert edges(read(graphml('attr.name="flow" attr.type="int"', [2, 5]))) == PATH


def test_a_weight_that_changes_over_time_is_refused_under_any_title(read):
    with pytest.raises(InputError, match="'calls' changes"):
        read(gexf('title="calls" type="integer"', [4, 9]))
    assert read(gexf('title="calls" type="integer"', [4, 9]), unweighted=True).m == 1
    assert read(gexf('title="calls" type="integer"', [4, 4])).weight[0] == 4


def test_a_default_of_the_vertices_gives_their_sides(read):
    ends = '<edge source="p" target="q"/><edge source="q" target="r"/>'
    for content in (
        '<graphml><key id="k" for="node" attr.name="type"><default>0</default></key><graph>'
        f'<node id="p"/><node id="r"/><node id="q"><data key="k">1</data></node>{ends}'
        "</graph></graphml>",
        '<gexf><graph><attributes class="node"><attribute id="0" title="type"><default>0</default>'
        '</attribute></attributes><node id="p"/><node id="r"/><node id="q"><attvalues><attvalue '
        f'for="0" value="1"/></attvalues></node>{ends}</graph></gexf>',
    ):
        assert set(edges(read(content, bipartite=True))) == {("p", "q"), ("r", "q")}


def test_a_repeated_entry_of_a_pattern_counts_once_unless_counted(read):
    content = MTX + "pattern general\n3 3 3\n1 2\n1 2\n3 1\n"
    assert edges(read(content)) == {(0, 1): None, (2, 0): None}
    assert edges(read(content, repeats="count")) == {(0, 1): 2, (2, 0): 1}


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.mtx", MTX + "pattern general\n2 2 1\n1 2 7\n", "pattern"),
        ("a.mtx", MTX + "real general\n2 2 1\n1 2 7 8\n", "line 3: it has 4 numbers"),
        ("a.mtx", MTX + "real general\n3 3 1\n1 2.5 7\n", "no cell 1, 2.5"),
        ("a.mtx", MTX + "real symmetric\n2 2 2\n1 2 7\n2 1 7\n", "both ways"),
        ("a.net", f'*Vertices 3\n{LABELS}2 "x"\n*Edges\n1 2\n', "line 5: vertex 2 is listed again"),
        ("a.net", f"*Vertices\n{LABELS}*Links\n1 4\n", "line 6: vertex 4"),
        ("a.dl", "dl n=3 data:\n0 1 0\n1 0 1\n", "cut short"),
        ("a.dl", "dl n=2 format=edgelist1 data:\n1 3\n", "line 2: '3'"),
        ("a.dl", "dl n=2 format=blockmatrix data:\n1 2\n", "blockmatrix"),
        ("a.sif", "p pp q\nq r\n", "line 2"),
        ("a.lgl", "p 2\n", "line 1"),
        ("a.txt", "# p\nq 2\n# q\nr 5\n", "--format lgl"),
        ("a.json", links(("p", "z", 1), nodes=[{"id": "p"}]), "'z' is not declared"),
        ("a.json", '{"adjacency": []}', "kind of JSON"),
        ("a.zip", zipped(edges="# source, target\n0,1\n", nodes="# index\n0\n"), "vertex '1'"),
        ("a.graphml", '<graphml><graph edgedefault="both"/></graphml>', "'both'"),
    ],
)
def test_a_file_that_breaks_its_format_is_refused(read, name, content, message):
    with pytest.raises(InputError, match=message):
        read(content, name)
