import bz2
import csv
import gzip
import io
import lzma
import zipfile

import numpy as np
import pytest
from pairs import edges, missing

from jwsbm import InputError
from jwsbm.io import limits
from jwsbm.io.formats import text

pytestmark = pytest.mark.filterwarnings("ignore::jwsbm.io.guesses.InputWarning")

LIST = "source,target,weight\nZürich,NA,1.5\nNA,007,2\n007,NA,1234.5\n"
MATRIX = ",Zürich,NA,007\nZürich,0,1.5,0\nNA,0,0,2\n007,0,1234.5,0\n"
EDGES = {("Zürich", "NA"): 1.5, ("NA", "007"): 2, ("007", "NA"): 1234.5}
NAMES = ["<script>alert(1)</script>", "=1+1", "$x^$", 'a,"b"', "NA", "nan", "007", "7", "Zürich"]
NAMES += ["#tag", "a b", "x;y", "9000000000", "two\nlines"]


def zipped(content):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("inner.csv", content)
    return buffer.getvalue()


def by_line(change):
    return lambda content: "".join(change(line) + "\n" for line in content.splitlines())


VARIANTS = {
    "clean": lambda s: s,
    **{e: lambda s, e=e: s.encode(e) for e in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")},
    **{m.__name__: lambda s, m=m: m.compress(s.encode()) for m in (gzip, bz2, lzma)},
    "zip": zipped,
    "crlf": lambda s: s.replace("\n", "\r\n"),
    "cr": lambda s: s.replace("\n", "\r"),
    "tabs": lambda s: s.replace(",", "\t"),
    "spaces": lambda s: s.replace(",", "  "),
    "spaces and decimal commas": lambda s: s.replace(",", " ").replace(".", ","),
    "semicolons and decimal commas": lambda s: s.replace(",", ";").replace(".", ","),
    "thousands": lambda s: s.replace("1234.5", '"1,234.5"'),
    "padded": lambda s: s.replace(",", " , "),
    "padded quotes": by_line(lambda line: " , ".join(f'"{cell}"' for cell in line.split(","))),
    "upper case": lambda s: s.replace("source,target,weight", "SOURCE,TARGET,WEIGHT"),
    "decomposed accents": lambda s: s.replace("ü", "u\u0308"),
    "empty rows": lambda s: s.replace("\n", "\n\n,,\n  \n"),
    "title": lambda s: "Trips in 2020\n\n" + s,
    "padded title": lambda s: "Trips,,\nExported,2020,\n,,\n" + s,
    "comments": lambda s: "# made today\n% by a script\n" + s + "# end\n",
    "sep line": lambda s: "sep=;\n" + s.replace(",", ";"),
    "trailing delimiter": by_line(lambda line: line + ","),
    "leading delimiter": by_line(lambda line: "," + line),
    "reversed columns": by_line(lambda line: ",".join(line.split(",")[::-1])),
}


@pytest.fixture(params=["small", "large"], autouse=True)
def either_parser(request, monkeypatch):
    if request.param == "large":
        monkeypatch.setattr(text, "LARGE", 0)


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("content", [LIST, MATRIX], ids=["list", "matrix"])
def test_a_file_as_people_save_it_reads_as_the_clean_one(read, content, variant):
    network = read(VARIANTS[variant](content))
    assert (edges(network), network.names) == (EDGES, ["Zürich", "NA", "007"])


@pytest.mark.parametrize("seed", range(24))
@pytest.mark.parametrize("layout", ["edges", "matrix"])
def test_random_networks_come_back_equal(read, seed, layout):
    rng = np.random.default_rng(seed)
    n = rng.integers(4, len(NAMES))
    pool = NAMES if seed % 3 else [str(i) for i in range(30)]
    names = [pool[i] for i in rng.permutation(len(pool))[:n]]
    matrix = rng.normal(size=(n, n)) * (rng.random((n, n)) < 0.7) * (1 - np.eye(n))
    expected = {(names[i], names[j]): matrix[i, j] for i, j in zip(*matrix.nonzero(), strict=True)}
    writer = csv.writer(buffer := io.StringIO(), delimiter=",;\t|"[seed % 4])
    if layout == "edges":
        writer.writerows([("source", "target", "weight")] * (seed % 5 > 0))
        writer.writerows((*pair, weight) for pair, weight in expected.items())
    else:
        writer.writerow(["", *names])
        writer.writerows([name, *row] for name, row in zip(names, matrix.tolist(), strict=True))
    assert edges(read(buffer.getvalue(), directed=True)) == expected


@pytest.mark.parametrize(
    "content",
    [
        "1 2 5\n2 3 7\n",
        "1\t2 5\n2\t3 7\n",
        "  1   2  5 \n  2   3  7 \n",
        "1,2,5,1289241911\n2,3,7,1289241912\n" + "3,3,1,1289241913\n" * 3,
        "3\n1 2 5\n2 3 7\n",
        "Trips made in the year\n\n1 2 5 # by bus\n2 3 7\n",
        "2\n1 2 5\n2 3 7\n",
        "3 2\n1 2 5\n2 3 7\n",
        "% sym weighted\n% 2 3 3\n1 2 5\n2 3 7\n",
        "# source, target, time, weight\n1,2,0,5\n2,3,0,7\n",
        "Id,Source,Target,Type,time,Weight\n0,1,2,Undirected,9,5\n1,2,3,Undirected,9,7\n",
        "Source,Target,Id,minutes\n1,2,0,5\n2,3,1,7\n",
        "cat,dog,minutes\n1,2,5\n2,3,7\n",
        ",cat,dog,minutes\n0,1,2,5\n1,2,3,7\n",
        "id,node1,node2,weight\n0,1,2,5\n1,2,3,7\n",
        '"from" "to" "weight"\n"1" 1 2 5\n"2" 2 3 7\n',
        "source,target,weight\n1,2,5\n2,3,7\nTotal,,12\n",
        "1 2 {'weight': 5, 'colour': 'dark red'}\n2 3 {'weight': np.float64(7.0)}\n",
    ],
)
def test_the_ends_and_the_weight_are_found_in_each_style_of_edge_list(read, content):
    network = read(content)
    assert (edges(network), network.n) == ({("1", "2"): 5, ("2", "3"): 7}, 3)


@pytest.mark.parametrize(
    "content",
    [
        "a b\nb c\n",
        "a,b\nb,c\n",
        "from,to\na,b\nb,c\n",
        "gene1,gene2\na,b\nb,c\n",
        "Parent,Child\na,b\nb,c\n",
        "3 2\na b\nb c\n",
        "source,target,time\na,b,1\nb,c,2\n",
        "a b {}\nb c {}\n",
    ],
)
def test_no_weight_column_is_an_unweighted_network(read, content):
    assert edges(read(content)) == {("a", "b"): None, ("b", "c"): None}


@pytest.mark.parametrize(
    "content",
    [
        "v1,v2\nv3,v4\n",
        "node1,node2\nnode2,node3\n",
        "u,v\nx,y\n",
        "a,b,1\nfrom,to,2\n",
        "#a,#b,1\nc,#d,2\n",
    ],
)
def test_vertices_that_look_like_titles_or_comments_are_kept(read, content):
    assert read(content).m == 2


BARE = "0,2,0,0\n3,0,0,0\n0,0,0,4\n0,0,0,0\n"


@pytest.mark.parametrize(
    ("content", "names"),
    [
        (BARE, range(4)),
        ("4\n" + BARE, range(4)),
        ("4,4\n" + BARE, range(4)),
        (",2,0,0\n3,,0,0\n0,0,,4\n0,0,0,\n", range(4)),
        ("-,2,0,0\n3,-,0,0\n0,0,-,4\n0,0,0,-\n", range(4)),
        ("0,1,2,3\n" + BARE, "0123"),
        ("a,b,c,d\n" + BARE, "abcd"),
        ("a,0,2,0,0\nb,3,0,0,0\nc,0,0,0,4\nd,0,0,0,0\n", "abcd"),
        ("id,a,b,c,d\na,0,2,0,0\nb,3,0,0,0\nc,0,0,0,4\nd,0,0,0,0\n", "abcd"),
        ("from/to,5,6,7,8\n5,0,2,0,0\n6,3,0,0,0\n7,0,0,0,4\n8,0,0,0,0\n", "5678"),
        (",1,2,3,4\n1,,2,0,0\n2,3,,0,0\n3,0,0,,4\n4,0,0,0,\n", "1234"),
        (",X5,X6,X7,X8\n5,0,2,0,0\n6,3,0,0,0\n7,0,0,0,4\n8,0,0,0,0\n", "5678"),
        (",a,b,c,d\n1,0,2,0,0\n2,3,0,0,0\n3,0,0,0,4\n4,0,0,0,0\n", "abcd"),
        (",i,j,u,v\ni,0,2,0,0\nj,3,0,0,0\nu,0,0,0,4\nv,0,0,0,0\n", "ijuv"),
        (
            ",a,b,c,d,All\na,0,2,0,0,2\nb,3,0,0,0,3\nc,0,0,0,4,4\nd,0,0,0,0,0\nAll,3,2,0,4,9\n",
            "abcd",
        ),
    ],
)
def test_each_style_of_matrix_is_read(read, content, names):
    a, b, c, d = names
    assert edges(read(content)) == {(a, b): 2, (b, a): 3, (c, d): 4}


def test_gaps_are_missing_pairs_and_zero_is_an_edge(read):
    network = read("a,b,NA\nb,c,\nc,d,nan\nd,e,0\n")
    assert edges(network) == {("d", "e"): 0}
    assert missing(network) == {("a", "b"), ("b", "c"), ("c", "d")}


def test_numbers_as_names_stay_text_in_order_of_appearance(read):
    assert read("3 1\n1 2\n0 3\n2 0\n").names == ["3", "1", "2", "0"]
    assert read("1 7\n007 1\n0x7 0\n00 1\n").names == ["1", "7", "007", "0x7", "0", "00"]
    assert read("9000000000 1\n1 2\n2 3\n").n == 4


def test_a_count_line_keeps_isolated_vertices(read):
    assert read("5 2\n0 1 1.5\n1 2 2.5\n").names == ["0", "1", "2", "3", "4"]


def test_a_stated_direction_is_followed(read):
    assert read("% asym unweighted\n1 2\n2 3\n").directed
    assert read("# Directed graph: x\n1 2\n2 3\n").directed
    assert read("% bip unweighted\n1 1\n2 1\n", "out.people").describe().startswith("2 × 1")
    mixed = read("Source,Target,Type\na,b,Directed\nb,c,Undirected\n")
    assert set(edges(mixed)) == {("a", "b"), ("b", "c"), ("c", "b")}


def test_columns_give_layers_several_weights_and_categories(read):
    content = "p,q,kind,x,y\na,b,work,1,2\nb,a,work,3,4\nb,c,play,5,6\n"
    network = read(content, layer="kind", weight=["x", "Y"])
    assert [one.name for one in network.layers] == ["work", "play"]
    assert network.directed and edges(network, 1, 1) == {("b", "c"): 6}
    assert read(content, weight="kind").layers[0].weights[0].categories == ("play", "work")
    assert edges(read(content, source="q", target=1, weight=5))["c", "b"] == 6
    assert read(content, unweighted=True).weight is None


@pytest.mark.parametrize(
    "content",
    [
        "plant,bee,visits\nx,p,1\nx,r,2\ny,q,3\n",
        ",p,q,r\nx,1,0,2\ny,0,3,0\n",
        "plant,p,q,r\nx,1,0,2\ny,0,3,0\n",
    ],
)
def test_a_bipartite_network_comes_from_a_list_or_a_rectangle(read, content):
    assert edges(read(content, bipartite=True)) == {("x", "p"): 1, ("x", "r"): 2, ("y", "q"): 3}


def test_the_option_that_an_ambiguity_names_settles_it(read):
    square = "0,1,2\n1,0,3\n2,3,0\n"
    assert read(square, layout="matrix").n == 3
    assert read(square, layout="edges").n == 4
    assert read("a;b;1,234\n", decimal=",").weight[0] == 1.234
    assert read("a;b;1,234\n", decimal=".").weight[0] == 1234
    assert read("3 2\n1 2\n2 3\n", header=True).repeats == 0
    assert read("3 2\n1 2\n2 3\n", header=False, directed=True).m == 3
    assert read("Вуги,b\n".encode("cp1251"), encoding="cp1251").names[0] == "Вуги"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("0,1,2\n1,0,3\n2,3,0\n", "--layout"),
        ("a;b;1,234\nb;c;2\n", "line 1: '1,234' is ambiguous.*--decimal"),
        ("a;b;1,5\nb;c;2.5\nc;d;3.5\n", "line 1: '1,5'.*decimal"),
        ("3 2\n1 2\n2 3\n", "--no-header"),
        (",5,6,7\n5,,2,1\n6,2,,4\n7,1,4,\n", "labels or weights"),
        ("from,to,weight\n\na,b,1\nb,c,2O\nc,d,3\n", "line 4: '2O' is not a number"),
        ("a,b,x1\nb,c,2\nc,d,3\n", "line 1: 'x1' is not a number"),
        ("from,to,weight\na,b,3 kg\nb,c,4 kg\n", "line 2: '3 kg'"),
        ("a,b,1\nb,c,1_0\nc,d,3\nd,e,3\n", "line 2: '1_0'"),
        ("a,b,1\nb,c,-inf\n", r"line 2: weight -inf \(b → c\)"),
        ("a,b,1\nb,c,2\nc,d", "line 3: it has 2 cells"),
        ("a,b\nb,c,2\nc,d,3\nd,e,3\n", "line 1: it has 2 cells"),
        ("a,b,1\nb,c,2,5\nc,d,3\n", "line 2: it has 4 cells"),
        ('a,b,1\nb,"c,2\nc,d,3\n', "line 2: a quote"),
        ("a,b,1\n,c,2\n", "line 2: a vertex has no name"),
        ("from,to,x,y\na,b,1,2\n", "'x', 'y'.*--weight-column"),
        ("1 2 1289241911\n2 3 1289241912\n", "looks like a time"),
        ("from,to,weight\n", "no edges"),
        ("a\nb\n", "source and a target"),
        ("from,to\na,b\nfrom,to\nb,c\n", "line 3: the header is repeated"),
        ("this is prose\nand no network\n", "no header"),
        (",,,\n1,,,\n2,3,,\n4,5,6,\n", "lack its diagonal"),
        ("1,0,0\n0,2,1\n0,0,3\n4,1,0\n2,2,0\n", "--layout"),
        ("", "empty"),
        ("# nothing\n", "no rows"),
        ("3 5\n1 2 1\n2 3 1\n", "declares 5 edges but lists 2"),
        ("# Nodes: 3 Edges: 9\n1 2\n2 3\n", "declares 9 edges"),
        ("1000000000000 1\n1 2 1\n", "1,000,000,000,000 vertices"),
        (BARE[:-8], "3 rows and 4 columns"),
        (MATRIX.rpartition("007")[0], "2 rows and 3 columns"),
        (",a,b\na,0,1\nc,2,0\n", "row 'c'"),
        (",a,a,b\na,0,1,1\na,2,0,1\nb,1,1,0\n", "Two vertices"),
        ("Вуги,b\n".encode("cp1251"), "--encoding"),
        (b"\x00\x01\x02\x00\x00garbage", "NUL"),
        ("<!DOCTYPE html>\n<html>", "web page"),
    ],
)
def test_a_doubtful_file_is_refused_in_one_line_with_its_cause(read, content, message):
    with pytest.raises(InputError, match=rf"network\.csv.*{message}") as error:
        read(content)
    assert "\n" not in str(error.value)


def test_a_file_that_unpacks_past_the_limit_is_refused(read, monkeypatch):
    monkeypatch.setattr(limits, "TEXT_BYTES", 1 << 20)
    with pytest.raises(InputError, match="more than 1 MiB"):
        read(gzip.compress(b"1 2\n" * (1 << 19)))
