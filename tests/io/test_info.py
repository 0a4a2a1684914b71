import argparse
import inspect
import json

import jwsbm
from jwsbm.io.arguments import add_read_arguments, read_from_arguments
from jwsbm.io.info import describe, info

CONTENT = "p,q,x,y\na,b,1,5\na,b,2,5\nb,b,9,5\nb,c,,\nc,a,4,5\n"


def parsed(*words):
    add_read_arguments(parser := argparse.ArgumentParser())
    return parser.parse_args(map(str, words))


def test_info_counts_distinct_edges_loops_repeats_and_missing_pairs(read):
    found = json.loads(json.dumps(info(read(CONTENT, weight="x")), allow_nan=False))
    expected = {"n": 3, "directed": False, "edges": 2, "total_weight": 7}
    assert found.items() >= (expected | {"self_loops": 1, "repeats": 1, "missing": 1}).items()


def test_the_description_says_what_was_assumed_and_how_to_change_it(read):
    text = describe(read(CONTENT, weight="x"))
    for phrase in ("comma-separated", "Assumed undirected", "--directed", "Self-loops", "summed"):
        assert phrase in text


def test_flags_reach_the_reader(saved):
    flags = "--directed --weight-column y --weight-column x --repeats mean --source-column q"
    network = read_from_arguments(parsed(saved(CONTENT), *flags.split()))
    assert (network.directed, network.names[0]) == (True, "b")
    assert [column.values[0] for column in network.layers[0].weights] == [5, 1.5]


def test_every_option_of_read_has_a_flag():
    flags = {name.removesuffix("_column") for name in vars(parsed("x"))} - {"file"}
    assert flags == set(inspect.signature(jwsbm.read).parameters) - {"path"}
