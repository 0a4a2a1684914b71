from collections import defaultdict

import numpy as np
import pandas as pd
import pytest
from pairs import edges, missing
from scipy import sparse

from jwsbm import InputError, Network
from jwsbm._data.layer import key_pairs, pair_keys
from jwsbm._data.sorting import sort_rows

NAN = np.nan


@pytest.mark.parametrize("seed", range(20))
def test_rows_are_tidied_as_a_dictionary_would_tidy_them(seed):
    rng = np.random.default_rng(seed)
    source, target = rng.integers(7, size=(2, 40))
    weight = np.where(rng.random(40) < 0.2, NAN, rng.integers(-3, 4, 40))
    before = weight.copy()
    how = ("sum", "mean")[seed % 2]
    network = Network.from_edges(source, target, weight, n=8, repeats=how)
    seen = defaultdict(list)
    for i, j, x in zip(source, target, weight, strict=True):
        if i != j:
            seen[i, j] += [] if np.isnan(x) else [x]
    assert edges(network) == {key: getattr(np, how)(xs) for key, xs in seen.items() if xs}
    assert missing(network) == {key for key, xs in seen.items() if not xs}
    assert network.repeats == sum(len(xs) - 1 for xs in seen.values() if xs)
    assert network.self_loops == ((source == target) & ~np.isnan(weight)).sum()
    assert (np.diff(pair_keys(network.source, network.target, 8)) > 0).all()
    np.testing.assert_array_equal(weight, before)


def test_a_large_network_equals_scipys_sum_of_its_rows():
    rng = np.random.default_rng(0)
    (source, target), weight = rng.integers(2000, size=(2, 600_000)), rng.random(600_000)
    network = Network.from_edges(source, target, weight, n=2000)
    expected = sparse.coo_array((weight, (source, target))).toarray()
    np.fill_diagonal(expected, 0)
    found = sparse.coo_array((network.weight, (network.source, network.target))).toarray()
    np.testing.assert_allclose(found, expected)
    assert (np.diff(pair_keys(network.source, network.target, 2000)) > 0).all()


@pytest.mark.parametrize("bits", [3, 30, 62])
def test_rows_sort_as_a_stable_argsort_does_at_any_width_of_key(bits):
    keys = np.random.default_rng(0).integers(2**bits, size=100_000)
    found, (rows,) = sort_rows(keys, [np.arange(len(keys))])
    np.testing.assert_array_equal(rows, np.argsort(keys, kind="stable"))
    np.testing.assert_array_equal(found, np.sort(keys))


def test_keys_invert_at_the_largest_size():
    n = 10**8
    ends = np.array([[0, n - 1, n - 2], [n - 1, 0, n - 1]], np.int32)
    np.testing.assert_array_equal(key_pairs(pair_keys(*ends, n), n), ends)


@pytest.mark.parametrize(
    ("source", "target", "weight", "directed"),
    [
        ("ab", "bc", [1, 2], False),
        ("ab", "ba", [1, 1 + 1e-9], False),
        ("ab", "ba", [1e-20, 2e-20], True),
        ("ab", "ba", [1, 2], True),
        ("abb", "bac", [1, 1, 1], True),
        ("abb", "bac", None, True),
        ("ab", "ba", None, False),
    ],
)
def test_an_unstated_direction_follows_the_rule_and_is_noted(source, target, weight, directed):
    network = Network.from_edges(list(source), list(target), weight, directed=None)
    assert network.directed == directed
    assert network.notes[0].startswith("Assumed directed" if directed else "Assumed undirected")


def test_directions_that_disagree_name_the_pair_and_the_cure():
    with pytest.raises(InputError, match=r"a → b has weight 1 and b → a has weight 3.*symmetrise"):
        Network.from_edges(["a", "b"], ["b", "a"], [1, 3], directed=False)


@pytest.mark.parametrize(
    ("how", "rule"),
    [("mean", lambda a, b: (a + b) / 2), ("sum", np.add), ("max", np.maximum), ("min", np.minimum)],
)
def test_symmetrising_a_matrix_is_the_rule_applied_to_its_transpose(how, rule):
    matrix = np.random.default_rng(0).integers(0, 4, (8, 8)) * (1 - np.eye(8))
    expected = np.triu(rule(matrix, matrix.T))
    found = edges(Network.from_matrix(matrix, symmetrise=how))
    assert found == {(i, j): expected[i, j] for i, j in zip(*expected.nonzero(), strict=True)}


def test_the_minimum_of_a_binary_matrix_keeps_the_mutual_edges():
    network = Network.from_matrix([[0, 1, 1], [1, 0, 0], [0, 0, 0]], symmetrise="min")
    assert edges(network) == {(0, 1): None}


def test_zero_is_no_edge_in_a_matrix_but_an_edge_in_a_list():
    matrix = [[0, 2, 0], [2, 0, NAN], [0, NAN, 0]]
    assert edges(Network.from_matrix(matrix)) == {(0, 1): 2}
    assert missing(Network.from_matrix(matrix)) == {(1, 2)}
    assert edges(Network.from_matrix(matrix, zeros="edge")) == {(0, 1): 2, (0, 2): 0}
    assert edges(Network.from_edges([0], [1], [0.0])) == {(0, 1): 0}


@pytest.mark.parametrize("other", [0, NAN])
@pytest.mark.parametrize("weight", [1, 5])
@pytest.mark.parametrize("directed", [None, False])
def test_one_triangle_of_a_matrix_is_an_undirected_network(other, weight, directed):
    matrix = np.array([[0, weight, 0], [other, 0, weight], [other, other, 0]])
    for triangle in (matrix, matrix.T):
        network = Network.from_matrix(triangle, directed)
        assert not network.directed
        assert set(edges(network)) == {(0, 1), (1, 2)}
        assert not missing(network)


def test_one_observed_cell_settles_an_undirected_pair():
    network = Network.from_matrix([[0, 1, NAN], [1, 0, NAN], [0, 1, 0]])
    assert (edges(network), missing(network)) == ({(0, 1): None, (1, 2): None}, set())


def test_a_cycle_in_a_matrix_is_directed():
    assert Network.from_matrix(np.roll(np.eye(3), 1, axis=1)).directed


def test_sparse_and_dense_matrices_agree():
    matrix = np.random.default_rng(1).poisson(0.7, (9, 9))
    assert edges(Network.from_matrix(sparse.csc_array(matrix))) == edges(
        Network.from_matrix(matrix)
    )


def test_ones_stored_twice_in_a_sparse_matrix_are_a_count():
    matrix = sparse.coo_array(([1, 1, 1], ([0, 0, 1], [1, 1, 0])))
    assert edges(Network.from_matrix(matrix)) == {(0, 1): 2, (1, 0): 1}


def test_a_frame_is_matched_by_its_labels_not_its_positions():
    frame = pd.DataFrame([[2, 0], [0, 3]], index=["a", "b"], columns=["b", "a"])
    assert edges(Network.from_matrix(frame)) == {("a", "b"): 2, ("b", "a"): 3}


def test_a_pair_declared_missing_hides_its_edge_in_either_order():
    network = Network.from_edges([0, 1], [1, 2], [4, 5], n=4, directed=False, missing=([1], [0]))
    assert (edges(network), missing(network), network.n) == ({(1, 2): 5}, {(0, 1)}, 4)


def test_names_keep_their_types_and_large_numbers_are_names():
    assert Network.from_edges([9_000_000_000], [3]).names == [3, 9_000_000_000]
    assert Network.from_edges([(0, 1), "NA"], [7, "nan"]).names == [(0, 1), 7, "NA", "nan"]
    large = np.array([2**63 + 1, 2**63 + 2], np.uint64)
    assert Network.from_edges(large, np.array([1, 1])).n == 3
    assert Network.from_edges(*np.array([[0, 1], [1, 2]], np.uint64), n=3).m == 2


def test_the_two_sides_may_share_names():
    network = Network.from_edges(["a", "b"], ["a", "a"], [1, 2], bipartite=True)
    assert (network.names, network.rows, network.pairs) == (["a", "b", "a"], 2, 2)
    assert (network.index(["a"], side=0)[0], network.index(["a"], side=1)[0]) == (0, 2)
    with pytest.raises(InputError, match="Both sides"):
        network.index(["a"])


def test_an_incidence_matrix_puts_its_rows_first():
    network = Network.from_incidence([[1, 0, 4], [0, NAN, 2]])
    assert (edges(network), missing(network)) == ({(0, 2): 1, (0, 4): 4, (1, 4): 2}, {(1, 3)})


def test_layers_match_their_vertices_by_name():
    one = Network.from_edges(["a"], ["b"], [3.0], directed=False)
    other = Network.from_edges(["c", "b"], ["b", "a"], [1.0, 2.0], directed=False)
    network = Network.from_layers({"one": one, "other": other})
    assert (edges(network, 0), edges(network, 1)) == (edges(one), edges(other))


def test_one_directed_matrix_makes_the_whole_stack_directed():
    network = Network.from_matrix([[[0, 2], [2, 0]], [[0, 2], [3, 0]]])
    assert network.directed and network.m == 4


def test_text_weights_are_categories_with_gaps():
    network = Network.from_edges([0, 1, 2], [1, 2, 0], {"tie": ["y", None, "x"], "w": [1, 2, 3]})
    tie = network.layers[0].weights[0]
    assert (tie.categories, edges(network)[0, 1]) == (("x", "y"), 1)
    assert np.isnan(edges(network)[1, 2])


def test_text_from_a_file_finds_a_numbered_vertex():
    assert Network.from_edges([10], [20]).index(["20", 10]).tolist() == [1, 0]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Network.from_edges([0], [1], [np.inf]), r"inf \(0 → 1\)"),
        (lambda: Network.from_edges([0, 0], [1, 1], [1e308, 1e308]), "infinite"),
        (lambda: Network.from_edges([0, 1], [1]), "differ in length"),
        (lambda: Network.from_edges([0], [5], n=3), "Vertex 5"),
        (lambda: Network.from_edges([0], [1], n=10**12), "limit"),
        (lambda: Network.from_edges(["a"], [None]), "no name"),
        (lambda: Network.from_edges([[1]], [[2]]), "name must be"),
        (lambda: Network.from_edges([], []), "empty"),
        (lambda: Network.from_edges([0, 1, 2, 3], [1, 2, 3, 0], [1, 1, "x", "y"]), "'x'"),
        (lambda: Network.from_edges([0, 0], [1, 1], ["x", "y"]), "different labels"),
        (lambda: Network.from_matrix([[0, 1, 2]]), "bipartite"),
        (lambda: Network.from_matrix([[0, 1j], [1, 0]]), "complex"),
        (lambda: Network.from_matrix(np.eye(2), names=["a", "a"]), "Two vertices"),
        (lambda: Network.from_edges(["a"], ["b"]).index(["c"]), "no vertex named 'c'"),
    ],
)
def test_bad_input_names_its_cause(make, message):
    with pytest.raises(InputError, match=message):
        make()
