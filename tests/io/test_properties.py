"""Seeded networks, written in every text format: respelled they read the same, damaged they
give a network or an InputError. JWSBM_FUZZ=100 runs a hundred times as many."""

import json
import os
import random
import re

import pytest
from pairs import edges

from jwsbm import InputError
from jwsbm.io.info import describe, info

pytestmark = pytest.mark.filterwarnings("ignore::jwsbm.io.guesses.InputWarning")

ROUNDS = int(os.environ.get("JWSBM_FUZZ", "1"))
NAMES = ["Zürich", "NA", "007", "x.y", "O'Hare", "a-b", "東京", "total_2", "=1+1", "node", "graph"]


def drawn(rng):
    names = rng.sample(NAMES, rng.randint(5, len(NAMES)))
    n = len(names)
    pairs = {(i, (i + 1) % n) for i in range(n)} | {tuple(rng.sample(range(n), 2)) for _ in names}
    rows = [
        (i, j, rng.choice([rng.randint(2, 9), round(rng.uniform(1.1, 9), 2)]))
        for i, j in sorted(pairs)
    ]
    rng.shuffle(rows)
    return names, rows


def each(template, names, rows):
    return "".join(
        template.format(i=i + 1, j=j + 1, a=names[i], b=names[j], w=w) for i, j, w in rows
    )


def vertices(template, names):
    return "".join(template.format(i=i + 1, a=name) for i, name in enumerate(names))


def cells(names, rows, mark):
    weights = {(i, j): w for i, j, w in rows}
    return [
        mark.join(str(weights.get((i, j), 0)) for j in range(len(names))) for i in range(len(names))
    ]


def node_link(names, rows):
    links = [{"source": names[i], "target": names[j], "weight": w} for i, j, w in rows]
    return json.dumps({"nodes": [{"id": name} for name in names], "edges": links}, indent=1)


WRITERS = {
    "list.csv": lambda v, e: "source,target,weight\n" + each("{a},{b},{w}\n", v, e),
    "list.txt": lambda v, e: f"# Nodes: {len(v)} Edges: {len(e)}\n" + each("{a} {b} {w}\n", v, e),
    "matrix.csv": lambda v, e: "".join(
        f"{name},{row}\n"
        for name, row in zip(["", *v], [",".join(v), *cells(v, e, ",")], strict=True)
    ),
    "a.net": lambda v, e: (
        f"*Vertices {len(v)}\n"
        + vertices('{i} "{a}"\n', v)
        + "*Arcs\n"
        + each("{i} {j} {w}\n", v, e)
    ),
    "list.dl": lambda v, e: (
        f"dl n={len(v)}\nformat=edgelist1\nlabels embedded\ndata:\n" + each("{a} {b} {w}\n", v, e)
    ),
    "matrix.dl": lambda v, e: (
        f"dl n={len(v)}\nlabels:\n{','.join(v)}\ndata:\n" + "\n".join(cells(v, e, " ")) + "\n"
    ),
    "a.lgl": lambda v, e: each("# {a}\n{b} {w}\n", v, e),
    "a.sif": lambda v, e: each("{a} pp {b}\n", v, e),
    "a.json": node_link,
    "a.mtx": lambda v, e: (
        f"%%MatrixMarket matrix coordinate real general\n{len(v)} {len(v)} {len(e)}\n"
        + each("{i} {j} {w}\n", v, e)
    ),
    "a.gml": lambda v, e: (
        "graph [\ndirected 1\n"
        + vertices('node [ id {i} label "{a}" ]\n', v)
        + each("edge [ source {i} target {j} value {w} ]\n", v, e)
        + "]\n"
    ),
    "a.graphml": lambda v, e: (
        '<graphml>\n<key id="w" for="edge" attr.name="weight"/>\n<graph>\n'
        + vertices('<node id="{a}"/>\n', v)
        + each('<edge source="{a}" target="{b}"><data key="w">{w}</data></edge>\n', v, e)
        + "</graph>\n</graphml>\n"
    ),
    "a.gexf": lambda v, e: (
        '<gexf>\n<graph defaultedgetype="directed">\n'
        + vertices('<node id="{i}" label="{a}"/>\n', v)
        + each('<edge source="{i}" target="{j}" weight="{w}"/>\n', v, e)
        + "</graph>\n</gexf>\n"
    ),
}
RESPELLINGS = [
    lambda s: s.replace("\n", " \n"),
    lambda s: s.replace("\n", "\n\n"),
    lambda s: s.replace("\n", "\n  "),
    lambda s: re.sub(r"(?<=[^#]) (?=\S)", "  ", s) if s[0] != "#" else s,
    lambda s: re.sub(r"\b(\d\.\d+)\b", r"\1e0", s),
    lambda s: re.sub(
        r"^(\*\w+|dl n|format=\w+|data:|source,\S+)", lambda m: m[0].upper(), s, flags=re.M
    ),
    str.rstrip,
]


def saved_as(rng, text):
    text = text.replace("\n", rng.choice(["\n", "\r\n", "\r"]))
    return text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"]))


@pytest.mark.parametrize("name", WRITERS)
def test_a_network_reads_back_equal_however_its_file_is_spelled(read, name):
    for seed in range(20 * ROUNDS):
        names, rows = drawn(rng := random.Random(seed))
        text = WRITERS[name](names, rows)
        for change in rng.sample(RESPELLINGS, 3):
            text = change(text)
        names = range(len(names)) if name == "a.mtx" else names
        expected = {(names[i], names[j]): None if name == "a.sif" else w for i, j, w in rows}
        assert edges(read(saved_as(rng, text), name, directed=True)) == expected, text


@pytest.mark.parametrize(
    "name", ["list.txt", "matrix.csv", "matrix.dl", "a.json", "a.mtx", "a.gml"]
)
def test_a_file_that_states_its_size_is_refused_when_it_loses_lines(read, name):
    lines = WRITERS[name](*drawn(random.Random(0))).splitlines(keepends=True)
    for kept in range(len(lines)):
        with pytest.raises(InputError):
            read("".join(lines[:kept]), name)


SPLINTERS = [
    *"\"'[]{}<>,;:=#%*!-.\n\t 09",
    "",
    "²",
    "٣",
    "1e999",
    "nan",
    "9" * 25,
    "null",
    "[]",
    "{}",
]
SPLINTERS += [
    "*Matrix\n",
    "*Edges :1\n",
    "*Bipartite 2\n",
    "nm=2 ",
    "nr=2 ",
    "labels:",
    "id",
    "\ufeff",
]
OPTIONS = [{"directed": False}, {"bipartite": True}, {"repeats": "count"}, {"zeros": "absent"}]
OPTIONS += [{"symmetrise": "max"}, {"layer": 3}, {"weight": 1}, {"header": True}, {"source": 2}]


def damaged(rng, text):
    pieces = re.findall(r"\w+|\W", text)
    for _ in range(rng.randint(1, 4)):
        at, other = rng.randrange(len(pieces) + 1), rng.randrange(len(pieces) + 1)
        put = rng.choice([[rng.choice(SPLINTERS)], pieces[other : other + rng.randint(0, 9)]])
        pieces[at : at + rng.choice([0, 1, 1, 1, 5, 40, len(pieces)])] = put
    return "".join(pieces)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", WRITERS)
def test_a_damaged_file_gives_a_sound_network_or_one_clear_line(read, name):
    for seed in range(120 * ROUNDS):
        rng = random.Random(seed)
        text = damaged(rng, WRITERS[name](*drawn(rng)))
        try:
            network = read(text, name, **rng.choice([{}, rng.choice(OPTIONS)]))
        except InputError as error:
            assert "\n" not in str(error) and name in str(error), text
            continue
        assert json.dumps(info(network), allow_nan=False) and describe(network), text
        assert len(set(zip(network.names, network.sides, strict=True))) == network.n, text
        assert (network.source != network.target).all() and len(edges(network)) == len(
            network.source
        )
