"""A fit that hosts share is the fit of one process."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
from launch import free_address, on_hosts, run_all
from planted import nmi, plant
from stored import path_of

import jwsbm
from jwsbm.cli import main
from jwsbm.search import layout

MANY, FEW = np.arange(600) % 20, np.arange(90) % 3
PLAIN = {"k": 3, "weights": "normal", "degree_corrected": False}
CASES = {"many.parquet": {}, "few.csv": PLAIN}
EXTENDED = {
    "ties": {"ties": [[0, 1, 2], [2, 0, 1], [1, 2, 0]]},
    "known": {"known": {"0": "a", "1": "b"}, "alpha": 0.5},
    "attributes": {"attributes": {"age": {str(v): v % 3 + v / 30 for v in range(len(FEW))}}},
}


def write(network, path, weight):
    ends = (
        np.r_[own, lost]
        for own, lost in zip((network.source, network.target), network.missing, strict=True)
    )
    frame = pd.DataFrame(dict(zip(("source", "target"), ends, strict=True)))
    frame["weight"] = pd.Series(weight)
    frame = frame.sample(frac=1, random_state=0)
    frame.to_csv(path, index=False) if path.suffix == ".csv" else frame.to_parquet(
        path, index=False
    )


def fit_all(folder):
    warnings.simplefilter("ignore")
    found, graphs, lay_out = {}, [], layout._neighbours

    def recording(*arguments):
        arrays = lay_out(*arguments)
        graphs.append(np.count_nonzero(arrays[0]["seen"][..., 0]))
        return arrays

    layout._neighbours = recording
    for name, options in CASES.items():
        part = jwsbm.read_part(folder / name)
        found[name] = jwsbm.fit(part, **options, checkpoint=folder / f"{name}.search")
    found["ends"] = graphs[0]
    # The hosts are killed at different steps.
    with open(folder / f"few.csv.search.{part.hosts.index}", "r+b") as file:
        file.truncate(file.seek(0, 2) // (2 + part.hosts.index))
    found["resumed"] = jwsbm.fit(part, **options, checkpoint=folder / "few.csv.search")
    found |= {name: jwsbm.fit(part, **PLAIN, **more) for name, more in EXTENDED.items()}
    try:
        jwsbm.fit(jwsbm.read_part(folder / "one-negative.csv"), weights="gamma")
    except jwsbm.InputError as error:
        found["fault"] = str(error)
    return found


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("hosts")
    hubs = np.random.default_rng(0).lognormal(0, 0.7, len(MANY))
    many = plant(MANY, (0.7, 0.01), (1.5, 0), directed=False, sd=0.5, hidden=0.001)
    kept = np.random.default_rng(1).random(many.m) < hubs[many.source] * hubs[many.target]
    arrays = (own[kept] for own in (many.source, many.target, many.weight))
    many = jwsbm.Network.from_edges(*arrays, many.n, False, many.missing)
    write(many, folder / "many.parquet", np.exp(many.weight))
    few = plant(FEW, (0.4, 0.15), (1, 0), hidden=0.01)
    write(few, folder / "few.csv", few.weight)
    write(few, folder / "one-negative.csv", np.r_[-3, np.ones(few.m - 1)])
    return folder


@pytest.fixture(scope="module")
def hosts(folder):
    return on_hosts(2, fit_all, folder, devices=2)


@pytest.mark.parametrize(("name", "truth"), list(zip(CASES, (MANY, FEW), strict=True)))
@pytest.mark.slow
def test_two_hosts_of_two_devices_find_what_one_process_finds(hosts, folder, name, truth):
    alone = jwsbm.fit(folder / name, **CASES[name])
    assert nmi(alone.labels, truth[np.array(alone.names, int)]) > 0.9
    for fit in (host[name] for host in hosts):
        assert (fit.names, fit.family, fit.notes) == (alone.names, alone.family, alone.notes)
        np.testing.assert_array_equal(fit.labels, alone.labels)
        assert fit.log_evidence == pytest.approx(alone.log_evidence, rel=1e-6)
        assert fit.evidence_by_family == pytest.approx(alone.evidence_by_family)
        np.testing.assert_allclose(fit.mu, alone.mu, atol=2e-3)
        pd.testing.assert_frame_equal(fit.bundles(), alone.bundles(), rtol=0.02, atol=1e-3)
        pairs = alone.names[:9], alone.names[9:18]
        np.testing.assert_allclose(fit.predict_edge(*pairs), alone.predict_edge(*pairs), 1e-2)
        np.testing.assert_allclose(fit.predict_weight(*pairs), alone.predict_weight(*pairs), 1e-2)


@pytest.mark.parametrize("name", EXTENDED)
@pytest.mark.slow
def test_hosts_agree_with_one_process_under_the_extensions(hosts, folder, name):
    alone = jwsbm.fit(folder / "few.csv", **PLAIN, **EXTENDED[name])
    assert nmi(hosts[0][name].labels, alone.labels) == 1
    assert hosts[0][name].log_evidence == pytest.approx(alone.log_evidence, rel=1e-5)
    np.testing.assert_array_equal(hosts[0][name].mu, hosts[1][name].mu)


@pytest.mark.slow
def test_a_fit_in_parts_starts_one_of_the_whole_network(hosts, folder):
    fit = hosts[0]["many.parquet"]
    whole = jwsbm.fit(jwsbm.read(folder / "many.parquet"), start=fit, restarts=0)
    assert nmi(whole.labels, fit.labels) > 0.99 and len(set(whole.coarsen(2))) == 2


@pytest.mark.slow
def test_each_host_lays_out_half_of_the_neighbours(hosts):
    ends, m = [host["ends"] for host in hosts], hosts[0]["many.parquet"].network.m
    assert sum(ends) == 2 * m and max(ends) < 1.1 * m


@pytest.mark.slow
def test_hosts_resume_together_from_checkpoints_of_different_lengths(hosts):
    for host in hosts:
        np.testing.assert_array_equal(host["resumed"].mu, host["few.csv"].mu)


@pytest.mark.slow
def test_a_weight_that_one_host_cannot_fit_stops_them_all(hosts):
    assert all(host["fault"].startswith("Weight -3 (") for host in hosts)


@pytest.mark.slow
def test_the_command_runs_on_two_hosts_of_which_the_first_writes(folder, tmp_path):
    common = ["-m", "jwsbm", "fit", folder / "few.csv", "--k", 3, "--weights", "normal"]
    common += ["--degree-corrected", "no", "--hosts", 2, "--coordinator", free_address()]
    ended = run_all([[*common, "--host", at, "--out", tmp_path / str(at)] for at in (0, 1)], 2)
    assert [one.returncode for one in ended] == [0, 0], ended
    assert "3 groups" in ended[0].stdout and "groups" not in ended[1].stdout
    assert not any("Gloo" in one.stdout + one.stderr for one in ended)
    assert not (tmp_path / "1").exists() and not (tmp_path / "0" / "report.html").exists()
    whole, stored = jwsbm.read(folder / "few.csv"), jwsbm.load(tmp_path / "0")
    summary = json.loads((tmp_path / "0" / "summary.json").read_text())
    assert (summary["edges"], summary["missing"]) == (whole.m, len(whole.missing[0]))
    assert nmi(stored.labels, FEW[np.array(stored.names, int)]) > 0.9


def test_a_fault_of_one_hosts_own_ends_the_command_on_both(folder, tmp_path):
    common = ["-m", "jwsbm", "fit", folder / "few.csv", "--out", tmp_path / "out"]
    common += ["--hosts", 2, "--coordinator", free_address(), "--host"]
    for one in run_all([[*common, 0], [*common, 1, "--start", tmp_path / "absent.csv"]]):
        assert one.returncode == 1
        assert "absent.csv" in one.stderr and "Traceback" not in one.stderr


INTERRUPTING = """
from jwsbm.cli import main
from jwsbm._fitting.labels import LabelSearch
def interrupt(*_): raise KeyboardInterrupt
LabelSearch._keep = interrupt
raise SystemExit(main())
"""


@pytest.mark.slow
def test_ctrl_c_on_one_host_leaves_none_waiting(folder, tmp_path):
    common = ["fit", folder / "many.parquet", "--out", tmp_path / "out"]
    common += ["--hosts", 2, "--coordinator", free_address(), "--host"]
    ended = run_all([["-m", "jwsbm", *common, 0], ["-c", INTERRUPTING, *common, 1]])
    assert [one.returncode for one in ended] == [1, 130], ended
    assert "Another host has stopped" in ended[0].stderr and "Traceback" not in ended[0].stderr


@pytest.mark.parametrize(
    "flags",
    [
        "--hosts 2",
        "--hosts 2 --host 2 --coordinator 127.0.0.1:7000",
        "--hosts 2 --host 0 --coordinator 127.0.0.1",
    ],
)
def test_flags_that_cannot_join_hosts_are_refused_at_once(flags, capsys):
    assert main(["fit", "edges.csv", *flags.split()]) == 1
    assert capsys.readouterr().err.startswith("jwsbm: --")


@pytest.mark.slow
def test_nothing_takes_one_hosts_edges_for_all(hosts, folder, tmp_path):
    fit, part = hosts[0]["few.csv"], jwsbm.read_part(folder / "few.csv")
    for use in (
        lambda: fit.network.weight,
        lambda: fit.coarsen(2),
        lambda: jwsbm.analysis.likely_edges(fit, 3),
        lambda: jwsbm.analysis.posterior(fit),
        lambda: jwsbm.analysis.goodness_of_fit(fit),
        lambda: jwsbm.analysis.hold_out(part),
        lambda: jwsbm.cross_validate(part),
        lambda: jwsbm.core.from_network(part),
        lambda: jwsbm.plot.adjacency(fit),
        lambda: jwsbm.fit(fit.network),
        lambda: jwsbm.fit(part, nested=True),
        lambda: jwsbm.fit([part, part]),
    ):
        with pytest.raises(jwsbm.InputError, match="read in parts"):
            use()


def test_a_fit_of_format_version_4_opens_with_its_counts_and_predictions():
    fit = jwsbm.load(path_of("parts", 4))
    assert (fit.network.m, len(fit.network.missing[0]), fit.sizes.tolist()) == (293, 3, [15, 15])
    pairs = ["0", "0"], ["2", "1"]
    np.testing.assert_allclose(fit.predict_edge(*pairs), [0.58700949, 0.1061842], 1e-6)
    np.testing.assert_allclose(fit.predict_weight(*pairs), [1.85414357, -0.19314946], 1e-6)
