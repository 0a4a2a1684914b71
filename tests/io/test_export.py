import gzip
from dataclasses import replace
from xml.etree import ElementTree

import igraph
import networkx as nx
import numpy as np
import pytest
from matplotlib.image import imread
from stored import AWKWARD, path_of, renamed, stored
from trees import tree

import jwsbm
from jwsbm.cli import main
from jwsbm.report import write_graph

READERS = {"graphml": nx.read_graphml, "gexf": nx.read_gexf}
both = pytest.mark.parametrize("kind", READERS)


def exported(fit, kind, folder, **options):
    write_graph(fit, folder / f"groups.{kind}", **options)
    return READERS[kind](folder / f"groups.{kind}")


def column(graph, title):
    return [values.get(title) for values in graph.nodes.values()]


@both
def test_names_groups_and_weights_come_back_exactly(kind, tmp_path):
    names = [*AWKWARD, "a\tb\nc", " &amp; ", "]]>", "'", "東京"]
    fit = renamed(stored("plain"), names)
    graph, network = exported(fit, kind, tmp_path), fit.network
    ids = list(graph)
    assert column(graph, "label") == names and not graph.is_directed()
    assert ids == (names if kind == "gexf" else [f"n{at}" for at in range(len(names))])
    assert column(graph, "group") == fit.labels.tolist()
    assert column(graph, "probability") == fit.probabilities.tolist()
    edges = zip(network.source, network.target, strict=True)
    assert [graph[ids[a]][ids[b]]["weight"] for a, b in edges] == network.weight.tolist()
    assert graph.number_of_edges() == network.m
    again = jwsbm.read(tmp_path / f"groups.{kind}")
    assert sorted(again.weight) == sorted(network.weight) and "東京" in again.names


def test_what_gephi_would_misread_is_renamed_or_said(tmp_path):
    fit = stored("plain")
    graph = exported(fit, "graphml", tmp_path, attributes={t: [1] * 12 for t in ("x", "Selected")})
    assert column(graph, "x_") == column(graph, "Selected_") == [1] * 12
    with pytest.warns(jwsbm.InputWarning, match="adds up the layers"):
        exported(stored("extended"), "graphml", tmp_path)
    zeros = jwsbm.Network.from_edges(fit.network.source, fit.network.target, 0 * fit.network.weight)
    with pytest.warns(jwsbm.InputWarning, match="edges of weight 0"):
        exported(replace(fit, network=zeros), "gexf", tmp_path)


@both
def test_each_level_has_its_groups_and_the_probability_of_all_their_parts(kind, tmp_path):
    fit = replace(tree(), mu=0.88 * tree().mu + 0.01)
    graph = exported(fit, kind, tmp_path)
    assert graph.is_directed() and graph.number_of_edges() == fit.network.m
    for level, chance in ((1, 0.91), (2, 0.94)):
        assert column(graph, f"level_{level}") == fit.hierarchy[level].tolist()
        assert column(graph, f"level_{level}_probability") == pytest.approx([chance] * len(graph))


def test_igraph_reads_the_same(tmp_path):
    for fit in (
        tree(),
        renamed(stored("own"), map("é<&{}".format, range(stored("own").network.n))),
    ):
        write_graph(fit, tmp_path / "groups.graphml")
        graph, network = igraph.Graph.Read_GraphML(str(tmp_path / "groups.graphml")), fit.network
        assert graph.is_directed() and graph.vs["name"] == fit.names
        assert graph.get_edgelist() == list(zip(network.source, network.target, strict=True))
        assert graph.vs["probability"] == fit.probabilities.tolist()
        for level, labels in enumerate(fit.hierarchy):
            assert graph.vs[f"level_{level}" if level else "group"] == labels.tolist()
    assert graph.es["weight"] == network.weight.tolist()


@both
def test_layers_sides_and_attributes_are_kept(kind, tmp_path):
    if kind == "gexf" and "1.3" not in nx.readwrite.gexf.GEXF.versions:
        pytest.skip("This networkx does not read GEXF 1.3, which layers need.")
    fit = stored("extended")
    graph = exported(fit, kind, tmp_path, attributes={"Group": {fit.names[1]: "mine"}})
    assert column(graph, "side") == fit.network.sides.tolist()
    assert column(graph, "Group_")[:3] == [None, "mine", None]
    for own in (attribute.column for attribute in fit.attributes):
        texts = own.categories
        wanted = [None if x != x else texts[int(x)] if texts else x for x in own.values]
        assert column(graph, own.name + "_" * (own.name == "size")) == wanted
    for layer in fit.network.layers:
        edges = [values for *_, values in graph.edges(data=True) if values["layer"] == layer.name]
        assert len(edges) == len(layer.source)
        for own in (one for one in layer.weights if one.categories is None):
            found = [values[own.name] for values in edges if own.name in values]
            assert sorted(found) == sorted(own.values[~np.isnan(own.values)])


@both
@pytest.mark.parametrize("names", [[1, "1"], ["", "b"], ["a\0", "a\\x00"]])
def test_names_that_cannot_be_keys_leave_the_vertices_apart(kind, names, tmp_path):
    graph = exported(renamed(stored("plain"), [*names, *"cdefghijkl"]), kind, tmp_path)
    assert (len(graph), graph.number_of_edges()) == (12, stored("plain").network.m)
    assert column(graph, "label")[1:3] == [names[1], "c"]


@pytest.mark.parametrize(
    ("given", "kept"),
    [
        (["1.5", "NA", "2e3"], [1.5, None, 2000.0]),
        (["12", "no cluster", ""], ["12", "no cluster", None]),
        (["007", "7", "8"], ["007", "7", "8"]),
        ([2**60 + 1, 2**60, None], [str(2**60 + 1), str(2**60), None]),
        (["NA", "ZA", None], ["NA", "ZA", None]),
        ([None, None, None], [None, None, None]),
    ],
)
def test_an_added_attribute_is_numbers_only_if_that_changes_nothing(given, kept, tmp_path):
    graph = exported(stored("plain"), "graphml", tmp_path, attributes={"mine": given * 4})
    assert column(graph, "mine") == kept * 4


def export(*words):
    return main(["export", *map(str, words)])


def test_the_command_writes_a_graph_with_merged_levels_and_a_tables_columns(tmp_path):
    (tmp_path / "more.csv").write_text("vertex,town\n007,Bath\n")
    flags = "--attributes", tmp_path / "more.csv", "--coarsen", 1
    assert export(path_of("plain"), tmp_path / "a.GEXF.gz", *flags) == 0
    with gzip.open(tmp_path / "a.GEXF.gz") as stream:
        graph = nx.read_gexf(stream)
    assert graph.nodes["007"]["town"] == "Bath"
    assert column(graph, "level_1") == [0] * 12
    assert export(path_of("plain"), tmp_path / "a.xml", "--format", "graphml") == 0
    assert len(nx.read_graphml(tmp_path / "a.xml")) == 12


def test_the_command_writes_pictures_and_the_report(tmp_path):
    for kind in ("svg", "pdf", "png", "html"):
        assert export(path_of("plain"), tmp_path / f"a.{kind}") == 0
    root = ElementTree.parse(tmp_path / "a.svg").getroot()
    curves = root.find(".//{*}g[@id='PathCollection_1']")
    assert len(curves) == stored("plain").network.m
    assert set(AWKWARD[1:]) <= {one.text for one in root.findall(".//{*}text")}
    assert (tmp_path / "a.pdf").read_bytes().startswith(b"%PDF")
    assert imread(tmp_path / "a.png").shape[1] > 2_000
    assert 'id="explore"' in (tmp_path / "a.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["a.csv"], "End it in one of .graphml"),
        (["a.png.gz"], "Take .gz off"),
        (["a.gexf", "--level", "0"], "--level does not apply to GEXF"),
        (["a.pdf", "--plot", "bundles", "--attributes", "a.csv"], "--attributes does not apply"),
        (["a.pdf", "--level", "2"], "There is no level 2"),
        (["a.gexf", "--coarsen", "9"], "from 1 to 2"),
    ],
)
def test_a_bad_request_is_one_line_and_spares_the_file(words, cause, tmp_path, capsys):
    (tmp_path / words[0]).write_text("earlier")
    assert export(path_of("plain"), tmp_path / words[0], *words[1:]) == 1
    assert cause in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_the_stored_fit_is_not_written_over(tmp_path, capsys):
    (tmp_path / "fit.npz").write_bytes(path_of("plain").read_bytes())
    assert export(tmp_path, tmp_path / "fit.npz", "--format", "gexf") == 1
    assert "is the stored fit" in capsys.readouterr().err
    assert jwsbm.load(tmp_path / "fit.npz").k == 2
