"""Which columns are the ends and the weight."""

import io

import numpy as np
import pandas as pd
import pytest
from pairs import edges

import jwsbm
from jwsbm import InputError
from jwsbm.io.convert import as_network

pytestmark = pytest.mark.filterwarnings("ignore::jwsbm.io.guesses.InputWarning")

TRIPS = [(1, 2, 8), (1, 3, 2), (1, 6, 1), (2, 4, 9), (3, 4, 7), (4, 5, 2), (5, 6, 3), (6, 2, 4)]
TOWNS = ["", "Aarau", "Bern", "Chur", "Davos", "Emmen", "Frick"]


def table(header, row):
    """Fill a row's template for each trip: ends as numbers (i, j) or names (a, b), and extras."""
    lines = [header] * bool(header)
    for at, (i, j, w) in enumerate(TRIPS):
        extras = {"row": at + 1, "id": (at * 37) % 11 + 500, "layer": 1 + at // 4, "flag": at % 2}
        extras |= {"tick": 900 + 20 * at, "unix": 1500000000 + at * at, "day": f"2021-03-0{at + 1}"}
        line = row.format(i=i, j=j, a=TOWNS[i], b=TOWNS[j], w=w, side="EW"[at % 2], **extras)
        lines.append(line)
    return "\n".join(lines) + "\n"


def expected(row, weighted=True):
    name = TOWNS.__getitem__ if "{a}" in row else str
    return {(name(i), name(j)): w if weighted else None for i, j, w in TRIPS}


READABLE = [
    ("X,donor,heir,gifts", "{row},{a},{b},{w}"),
    ("X,donor,heir,gifts", "{row},{i},{j},{w}"),
    ("serial,donor,heir,gifts", "{id},{a},{b},{w}"),
    ("coast,donor,heir,gifts", "{side},{a},{b},{w}"),
    ("when,donor,heir,gifts", "{day},{a},{b},{w}"),
    ("ride_id,to_stop_id,from_stop_id,weight", "{id},{j},{i},{w}"),
    ("start_time,end_time,StartDock,EndDock,riders", "{unix},{unix},{i},{j},{w}"),
    ("node1,layer1,node2,layer2,weight", "{i},{layer},{j},{layer},{w}"),
    ("donor,heir,order_id,gifts", "{a},{b},{id},{w}"),
]


@pytest.mark.parametrize(("header", "row"), READABLE)
@pytest.mark.parametrize("form", ["csv", "xlsx", "parquet", "frame"])
def test_the_ends_are_found_behind_counters_groups_and_times(tmp_path, header, row, form):
    frame, path = pd.read_csv(io.StringIO(table(header, row))), tmp_path / f"a.{form}"
    if form != "frame":
        getattr(frame, "to_excel" if form == "xlsx" else f"to_{form}")(path, index=False)
    layout = {"layout": "edges"} if form == "frame" else {}
    found = edges(as_network(frame if form == "frame" else path, directed=True, **layout))
    assert {(str(a), str(b)): w for (a, b), w in found.items()} == expected(row)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("# layer_id node_id node_id weight", "{layer} {i} {j} {w}"),
        ("% t i j w", "{tick} {i} {j} {w}"),
        ("", "{row},{a},{b},{w}"),
        ("", "{day} {a} {b} {w}"),
        ('"V1" "V2" "V3"', '"{tick}" "{a}" "{b}" {w}'),
        ('"V1" "V2" "V3"', '"{tick}" {i} {j} {w}'),
        ('"from" "to" "weight"', '"{id}" {i} {j} {w}'),
        ("SUID,interaction,shared name,weight", "{id},binds (to),{a} (binds (to)) {b},{w}"),
        ("6 8 0.5 100 1", "{i} {j} {w}"),
        ("6 8 1", "{i} {j} {w}"),
    ],
)
def test_comments_row_names_and_counts_do_not_displace_the_ends(read, header, row):
    assert edges(read(table(header, row), directed=True)) == expected(row)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("{tick} {i} {j}", "Column 1 looks like a time.*--source-column 2 --target-column 3"),
        ("{unix} {i} {j} 3A 3B", "a time.*--source-column 2 --target-column 3"),
        ("{row} {i} {j} {w}", "--source-column 2 --target-column 3"),
        ("{layer} {i} {j} {w}", "--source-column 2 --target-column 3"),
        ("{i} {layer} {j} {layer} {w}", "--source-column 1 --target-column 3 --layer-column 2"),
        ("{layer} {i} {layer} {j} {w}", "--source-column 2 --target-column 4 --layer-column 1"),
        ("{i} {j} {unix}000", "looks like a time.*--unweighted"),
        ("{i} {j} 0{id}", "looks like an id.*--unweighted"),
    ],
)
def test_numbers_that_leave_a_doubt_are_refused_with_the_flags_that_settle_it(read, row, message):
    with pytest.raises(InputError, match=message):
        read(table("", row))


def test_an_array_of_contacts_is_refused_as_its_text_is():
    with pytest.raises(InputError, match="a time"):
        as_network(np.loadtxt(io.StringIO(table("", "{tick} {i} {j}"))))


def test_named_ends_leave_times_and_layers_out_of_the_weight(read):
    contacts = read(table("", "{tick} {i} {j}"), directed=True, source=2, target=3)
    assert edges(contacts) == expected("", weighted=False)
    content = table("", "{i} {layer} {j} {layer} {w}")
    layered = read(content, directed=True, source=1, target=3, layer=2)
    assert edges(layered, 0) | edges(layered, 1) == expected("")


@pytest.mark.parametrize("header", ["site,flower,insect,n", "zone,flower,insect,n", ""])
def test_three_columns_of_names_that_share_nothing_are_refused(read, header):
    content = table(header, "{side},{a},x{b},{w}")
    with pytest.raises(InputError, match="--source-column 2 --target-column 3"):
        read(content, bipartite=True)
    assert read(content, bipartite=True, source=2, target=3).weight.sum() == 36


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Id,Label,indegree,outdegree", "{row},p{row},{i},{j}"),
        ("vertex,group", "{row},{flag}"),
        ("name,age,town", "p{row},{id},{a}"),
        ("gene,expression", "g{row},{w}.5"),
        ("", "{row} p{row}"),
    ],
)
def test_a_table_of_vertices_is_refused(read, header, row):
    with pytest.raises(InputError, match="table of vertices"):
        read(table(header, row))


@pytest.mark.parametrize(
    "content",
    [
        "id,parent,length\n2,1,3\n3,1,1\n4,2,2\n5,2,1\n6,3,4\n",
        "2 1 3\n3 1 1\n4 2 2\n5 2 1\n6 3 4\n",
        "1 2 3\n1 3 4\n1 4 2\n1 5 1\n1 6 1\n",
    ],
)
def test_trees_and_stars_are_still_edge_lists(read, content):
    network = read(content)
    assert (network.n, network.m, network.weight.sum()) == (6, 5, 11)


@pytest.mark.parametrize(
    ("title", "cell"),
    [
        ("SUID", "{id}"),
        ("callID", "{id}"),
        ("txid", "{id}"),
        ("entry", "{row}"),
        ("active", "{flag}"),
        ("is_new", "1"),
        ("sent", "{unix}"),
        ("contact_time", "{tick}"),
        ("penwidth", "{w}"),
        ("zip", "0{id}"),
    ],
)
def test_an_id_a_flag_a_time_or_a_width_is_a_weight_only_when_named(warned, title, cell):
    content = table(f"source,target,{title}", "{a},{b}," + cell)
    network, said = warned(content)
    assert network.weight is None and f"not '{title}'" in said
    assert len(warned(content, weight=title)[0].weight) == len(TRIPS)


@pytest.mark.parametrize("title", ["association_index", "trips_per_year", "travel_time"])
def test_a_measurement_with_a_title_like_an_id_or_a_time_is_the_weight(read, title):
    assert read(table(f"source,target,{title}", "{a},{b},{w}.5")).weight.sum() == 40


def test_words_with_no_title_are_categories_only_when_named(read):
    content = table("", "{a},{b},{side}")
    assert read(content).weight is None
    assert read(content, weight=3).layers[0].weights[0].categories == ("E", "W")


@pytest.mark.parametrize(
    "content",
    [
        table("source,target,weight", "{a},{b},"),
        table("", "{a} {b} NA"),
        "%%MatrixMarket matrix coordinate real general\n3 3 2\n1 2 nan\n3 1 nan\n",
    ],
)
def test_weights_that_are_all_missing_need_unweighted(read, content):
    with pytest.raises(InputError, match=r"missing.*--unweighted"):
        read(content)
    assert read(content, unweighted=True).m in (2, len(TRIPS))


def test_a_long_sorted_list_is_judged_by_all_of_its_rows(tmp_path):
    rng = np.random.default_rng(0)
    ends = np.unique(
        np.r_[[[0, j] for j in range(1, 900)], rng.integers(900, size=(30000, 2))], axis=0
    )
    rows = np.c_[ends, rng.integers(1, 900, len(ends))]
    np.savetxt(tmp_path / "a.txt", rows, "%d")
    assert jwsbm.read(tmp_path / "a.txt").weight.sum() == rows[ends[:, 0] != ends[:, 1], 2].sum()
    np.savetxt(tmp_path / "a.txt", np.c_[np.arange(len(ends)) // 9 * 20, ends], "%d")
    with pytest.raises(InputError, match="a time"):
        jwsbm.read(tmp_path / "a.txt")


def test_the_two_ways_in_which_r_writes_an_id_are_one_vertex(warned):
    network, said = warned("from,to\n2e+05,7\n200000,8\n3e+05,7\n")
    assert network.names == ["200000", "7", "8", "3e+05"] and "'2e+05' and '200000'" in said


def test_a_link_list_may_leave_out_weights_of_one(warned):
    network, said = warned("# links\n1 2\n2 3 0.5\n3 4\n")
    assert edges(network) == {("1", "2"): 1, ("2", "3"): 0.5, ("3", "4"): 1}
    assert "no weight count 1" in said


def test_a_matrix_with_two_lines_of_labels_is_named_by_the_names(read):
    content = (
        "data\tdata\t9\t9\t4\t\ndata\tdata\tV1\tM1\tS1\t\n9\tV1\t0\t2\t0\t\n9\tM1\t2\t0\t3\t\n"
    )
    assert edges(read(content + "4\tS1\t0\t3\t0\t\n")) == {("M1", "V1"): 2, ("M1", "S1"): 3}


@pytest.mark.parametrize(
    "content",
    [
        ',Abundance",p,q\nAbundance",,30,9\nx,7,1,0\ny,2,4,3\n',
        ",Num. of hosts sampled,p,q\nx,70,1,0\ny,20,4,3\n",
        ",p,q\nTotal,5,3\nx,1,0\ny,4,3\n",
    ],
)
def test_a_census_or_totals_beside_a_matrix_are_no_vertex(warned, content):
    network, said = warned(content, bipartite=True)
    assert edges(network) == {("x", "p"): 1, ("y", "p"): 4, ("y", "q"): 3} and "Skipped" in said


@pytest.mark.parametrize(
    "kinds", [["Directed"] * 3, ["Undirected"] * 3, ["Directed", "Mutual"] * 2]
)
def test_a_frame_states_its_directions_as_its_file_does(read, kinds):
    frame = pd.DataFrame({"Source": list("abc"), "Target": list("bcd"), "Type": kinds[:3]})
    network = as_network(frame)
    assert network.directed == ("Directed" in kinds)
    assert edges(network) == edges(read(frame.to_csv(index=False)))


@pytest.mark.parametrize(("title", "doubted"), [("date", True), ("id", True), ("plant", False)])
def test_a_long_table_taken_as_an_incidence_matrix_says_if_its_rows_may_be_edges(
    warned, title, doubted
):
    text = f"{title},a,b,n\n" + "".join(f"d{at},{at % 5},{at % 3},{at}\n" for at in range(20))
    assert ("--layout edges" in warned(text, bipartite=True)[1]) == doubted
    assert not warned(text, bipartite=True, layout="matrix")[1]
