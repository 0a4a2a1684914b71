import igraph
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from pairs import edges, missing
from scipy import sparse

from jwsbm import InputError
from jwsbm.io.convert import as_network

MATRIX = np.array([[0, 2.5, 0], [1, 0, 3], [0, 0, 0]])
EDGES = {("a", "b"): 2.5, ("b", "a"): 1, ("b", "c"): 3}
ROWS = [(*pair, weight) for pair, weight in EDGES.items()]


@pytest.mark.parametrize(
    "kind",
    [np.array, np.ma.array, np.ndarray.tolist, sparse.csr_array, sparse.lil_matrix, pd.DataFrame],
)
def test_every_kind_of_matrix_gives_the_same_edges(kind):
    assert edges(as_network(kind(MATRIX))) == {(0, 1): 2.5, (1, 0): 1, (1, 2): 3}


def test_a_jax_array_is_a_matrix():
    import jax

    assert edges(as_network(jax.device_put(MATRIX))) == edges(as_network(MATRIX))


def test_a_list_of_sparse_matrices_is_a_stack():
    network = as_network([sparse.csr_array(MATRIX), sparse.csr_array(2 * MATRIX)])
    assert edges(network, 1)[0, 1] == 5


@pytest.mark.parametrize(
    "data",
    [
        nx.DiGraph([(a, b, {"weight": x, "year": 2000}) for a, b, x in ROWS]),
        igraph.Graph.TupleList(ROWS, directed=True, weights=True),
        pd.DataFrame(ROWS),
        pd.DataFrame(ROWS, columns=["gene", "protein", "affinity"]),
        pd.DataFrame(ROWS, columns=["From", "To", "Weight"]).iloc[:, ::-1].assign(time=[1, 2, 3]),
        pd.DataFrame(ROWS, columns=["source", "target", "weight"]).convert_dtypes(),
        pd.DataFrame(MATRIX, list("abc"), list("abc")).iloc[:, ::-1],
        pd.DataFrame(MATRIX, list("abc"), list("abc")).reset_index(),
    ],
)
def test_graphs_and_frames_keep_their_names_and_weights(data):
    assert edges(as_network(data)) == EDGES


def test_a_graph_keeps_its_order_its_isolated_vertices_and_names_of_any_type():
    graph = nx.Graph()
    graph.add_nodes_from([(1, 2), 7, "alone"])
    graph.add_edge(7, (1, 2))
    network = as_network(graph)
    assert (network.names, network.m, network.weight) == ([(1, 2), 7, "alone"], 1, None)


def test_parallel_edges_are_summed_whichever_way_they_were_added():
    rows = [("a", "b", 1.0), ("b", "a", 2.0)]
    graph = nx.MultiGraph([(a, b, {"weight": x}) for a, b, x in rows])
    for data in (graph, igraph.Graph.TupleList(rows, weights=True)):
        assert (edges(as_network(data)), as_network(data).repeats) == ({("a", "b"): 3}, 1)
        assert edges(as_network(data, directed=True)) == {("a", "b"): 3, ("b", "a"): 3}


def test_the_sides_of_a_graph_come_from_its_attribute():
    graph = nx.davis_southern_women_graph()
    network = as_network(graph, bipartite=True)
    assert network.names[: network.rows] == graph.graph["top"]
    assert {frozenset(pair) for pair in edges(network)} == set(map(frozenset, graph.edges))
    assert as_network(igraph.Graph.Full_Bipartite(2, 3), bipartite=True).rows == 2


def test_a_frame_gives_gaps_layers_and_several_weights():
    frame = pd.DataFrame({"u": [10, 20], "v": [20, 30], "a": pd.array([1, None]), "b": [3, 4]})
    assert missing(as_network(frame, weight="a")) == {(20, 30)}
    assert edges(as_network(frame, weight=["a", "b"]), weight=1) == {(10, 20): 3, (20, 30): 4}
    assert [one.name for one in as_network(frame, layer="b").layers] == ["3", "4"]
    with pytest.raises(InputError, match="'a', 'b'"):
        as_network(frame)


def test_a_rectangular_frame_is_an_incidence_matrix():
    frame = pd.DataFrame([[1, 0, 2], [0, 3, 0]], ["x", "y"], ["p", "q", "r"])
    expected = {("x", "p"): 1, ("x", "r"): 2, ("y", "q"): 3}
    assert edges(as_network(frame, bipartite=True)) == expected
    assert edges(as_network(frame.reset_index(), bipartite=True, layout="matrix")) == expected


def test_a_network_passes_through_but_cannot_be_changed():
    network = as_network(MATRIX)
    assert as_network(network, directed=None) is network
    with pytest.raises(InputError, match="directed"):
        as_network(network, directed=False)


@pytest.mark.parametrize("data", [None, {"a": 1}, 3, [[0, 1], [1]], np.arange(3), pd.DataFrame()])
def test_other_things_are_refused(data):
    with pytest.raises(InputError):
        as_network(data)
