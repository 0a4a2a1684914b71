"""Three hosts read a file in parts, and together have what one reader of the whole has."""

import gzip
import warnings

import numpy as np
import pandas as pd
import pytest
from launch import on_hosts

import jwsbm
from jwsbm._data.hosts import Hosts
from jwsbm._fitting import pool

ROWS = 3_000
OPTIONS = {
    "zeros.csv": {"zeros": "absent"},
    "two.parquet": {"weight": ["weight", "other"]},
    "sides.csv": {"bipartite": True},
    "counted.csv": {"repeats": "count", "directed": False},
    "commas.csv": {"decimal": ","},
    "folded.parquet": {"symmetrise": "max"},
    "western.csv": {"encoding": "cp1252"},
    "clash.csv": {"directed": False},
}
GOOD = (
    *("plain.csv", "plain.parquet", "once.csv", "late-reverse.csv", "tiny.csv", "tiny.parquet"),
    *("snap.txt", "konect.txt", "gephi.csv", *(name for name in OPTIONS if name != "clash.csv")),
)
SAME_FAULT = "typo.csv", "typo.parquet", "nameless.csv", "ragged.csv", "cut.txt", "clash.csv"
REFUSED = {
    "matrix.csv": "It is a matrix",
    "plain.csv.gz": "Only Parquet and plain text",
    "labels.csv": "holds text",
    "broken-cell.csv": "A quoted cell spans two parts",
    "unnamed-encoding.csv": "--encoding",
    "one-comma.csv": "--decimal",
    "absent.csv": "every host can read",
}


def write_files(folder):
    rng = np.random.default_rng(0)
    source, target = rng.integers(200, size=(2, ROWS)) + np.arange(ROWS) // 20
    edges = pd.DataFrame({"source": source, "target": target, "weight": rng.integers(9, size=ROWS)})
    named = edges.assign(source=[f"é{v}" for v in source], target=[f"é{v}" for v in target])
    gaps = named.assign(weight=np.where(rng.random(ROWS) < 0.02, np.nan, edges.weight / 4))
    once = edges[source < target].drop_duplicates(["source", "target"])
    reverse = pd.concat([once, once[:1].assign(source=once.target, target=once.source, weight=99)])

    def spoilt(column, value):
        return named.astype(str).assign(**{column: [*named[column][:-9].astype(str), *[value] * 9]})

    frames = {
        "plain": gaps,
        "folded": gaps,
        "zeros": edges,
        "two": gaps.assign(other=[*range(ROWS - 1), np.nan]),
        "sides": edges,
        "counted": edges[["source", "target"]],
        "once": once,
        "late-reverse": reverse,
        "clash": reverse,
        "tiny": edges[:5],
        "gephi": edges.assign(Type=["Undirected"] * (ROWS - 1) + ["Directed"]),
        "typo": spoilt("weight", "1..2"),
        "one-comma": spoilt("weight", "1,234"),
        "nameless": spoilt("target", ""),
        "labels": edges.assign(weight=rng.choice(["red", "blue"], ROWS)),
        "broken-cell": spoilt("source", "a\n" * 9_000),
    }
    for name, frame in frames.items():
        frame.to_csv(folder / f"{name}.csv", index=False)
        frame.to_parquet(folder / f"{name}.parquet", index=False, row_group_size=700)
    gaps.to_csv(folder / "commas.csv", sep=";", decimal=",", index=False)
    for name in ("western.csv", "unnamed-encoding.csv"):
        gaps.to_csv(folder / name, index=False, encoding="cp1252", lineterminator="\r\n")
    bare = (edges + 1).to_csv(sep="\t", index=False, header=False)
    (folder / "snap.txt").write_text(f"# Directed graph\n# Nodes: 9 Edges: {ROWS}\n{bare}")
    (folder / "cut.txt").write_text(f"# Nodes: 9 Edges: {ROWS + 1}\n{bare}")
    (folder / "konect.txt").write_text(f"% asym weighted\n% {ROWS} 400 400\n{bare.rstrip()}")
    (folder / "ragged.csv").write_text(edges.to_csv(index=False) + "1,2,3,4,5\n")
    (folder / "plain.csv.gz").write_bytes(gzip.compress((folder / "plain.csv").read_bytes()))
    np.savetxt(folder / "matrix.csv", rng.integers(5, size=(600, 600)), "%d", ",")


def telling_weights():
    """Many weights, of which only a few in the last rows are unlike the rest."""
    usual = np.tile([20.0, 40, 100], 1_000)
    return [np.r_[usual, 20, rare, 20] for rare in (30, 40.5, -7, 1e6)]


def read_all(folder):
    warnings.simplefilter("ignore")
    found = {}
    for name in (*GOOD, *SAME_FAULT, *REFUSED):
        try:
            part = jwsbm.read_part(folder / name, **OPTIONS.get(name, {}))
            found[name], hosts = (part.share, part.m), part.hosts
        except jwsbm.InputError as error:
            found[name] = str(error)
    values = np.random.default_rng(0).integers(900, size=400_000) / 7
    own = values[hosts.share(len(values))]
    found["ranks"], found["sample"] = hosts.ranks(own), hosts.sample(own, 1_000)
    found["total"] = hosts.total(values * (hosts.index + 1))
    pool.POOLED = 100
    found["pools"] = [pool.pool_of(x[hosts.share(len(x))], hosts) for x in telling_weights()]
    return found


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    write_files(folder := tmp_path_factory.mktemp("parts"))
    return folder


@pytest.fixture(scope="module")
def hosts(folder):
    return on_hosts(3, read_all, folder)


def rows(*networks):
    own = (
        np.column_stack([one.source, one.target, *(c.values for c in one.layers[0].weights)])
        for one in networks
    )
    table = np.vstack(list(own))
    return table[np.lexsort(table.T[1::-1])]


@pytest.mark.parametrize("name", GOOD)
def test_the_parts_make_up_the_whole_network_with_the_same_notes(hosts, folder, name):
    whole = jwsbm.read(folder / name, **OPTIONS.get(name, {}))
    assert not isinstance(hosts[0][name], str), hosts[0][name]
    shares, sizes = zip(*(host[name] for host in hosts), strict=True)
    np.testing.assert_array_equal(rows(*shares), rows(whole))
    assert set(sizes) == {whole.m}
    for share in shares:
        for field in ("names", "directed", "rows", "self_loops", "repeats", "notes"):
            assert getattr(share, field) == getattr(whole, field)
        np.testing.assert_array_equal(share.missing, whole.missing)
        assert share.m < 0.4 * whole.m + 5


@pytest.mark.parametrize("name", SAME_FAULT)
def test_every_host_reports_one_hosts_fault_with_its_place_in_the_file(hosts, folder, name):
    with pytest.raises(jwsbm.InputError) as whole:
        jwsbm.read(folder / name, **OPTIONS.get(name, {}))
    assert {host[name] for host in hosts} == {str(whole.value)}


@pytest.mark.parametrize("name", REFUSED)
def test_what_cannot_be_cut_into_parts_is_refused_on_every_host(hosts, name):
    assert all(REFUSED[name] in host[name] for host in hosts)


def test_ranks_samples_and_totals_are_those_of_the_whole_array(hosts):
    values = np.random.default_rng(0).integers(900, size=400_000) / 7
    ranks = np.concatenate([host["ranks"] for host in hosts])
    np.testing.assert_array_equal(ranks, np.unique(values, return_inverse=True)[1])
    for host in hosts:
        np.testing.assert_array_equal(host["sample"], values[::401])
        np.testing.assert_array_equal(host["total"], values + 2 * values + 3 * values)


def test_a_pool_of_weights_misses_no_rare_kind_however_they_are_divided(hosts, monkeypatch):
    monkeypatch.setattr(pool, "POOLED", 100)
    for at, x in enumerate(telling_weights()):
        alone = pool.pool_of(x, Hosts())
        assert set(alone) == set(x) and len(alone) < 110
        for host in hosts:
            np.testing.assert_array_equal(host["pools"][at], alone)


def test_a_pool_of_many_distinct_weights_has_their_step(monkeypatch):
    monkeypatch.setattr(pool, "POOLED", 20_000)
    for rare, step in ((18, 6), (7, 1), (7.3, None)):
        x = np.r_[0, rare, 12.0 * np.arange(50_000)]
        assert pool.step_of(pool.pool_of(x, Hosts())) == step
