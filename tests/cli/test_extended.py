"""What the three options share: the command line, the stored fit, the report and refusals."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from planted import plant
from stored import path_of

import jwsbm
from jwsbm import InputError, analysis
from jwsbm.cli import main
from jwsbm.cli.covariates import _matrix

NAMES = ["<b>x</b>", "=1+1", "007", *(f"v{i}" for i in range(37))]
KINDS = "mixed", "spatial", "dynamic"


def run(*words):
    return main(list(map(str, words)))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, rng, names = (
        tmp_path_factory.mktemp("extended"),
        np.random.default_rng(0),
        np.array(NAMES),
    )
    frames = []
    for time in (20, 0, 10):
        labels = (np.arange(40) + (np.arange(40) < 2) * (time == 20)) % 2
        own = plant(labels, (0.7, 0.2), (4, 0), directed=False, seed=time)
        ends = {"source": names[own.source], "target": names[own.target]}
        frames.append(pd.DataFrame(ends | {"weight": own.weight, "time": time}))
    pd.concat(frames).to_csv(folder / "contacts.csv", index=False)
    frames[1].drop(columns="time").to_csv(folder / "edges.csv", index=False)
    places = pd.DataFrame(rng.uniform(0, 50, (40, 3)), NAMES, ["lon", "lat", "height"])
    places.iloc[::-1].to_csv(folder / "places.csv", index_label="vertex")
    gaps = abs(places.height.to_numpy()[:, None] - places.height.to_numpy())
    pd.DataFrame(gaps, NAMES, NAMES).iloc[::-1, ::-1].to_csv(folder / "gaps.csv")
    flags = {
        "mixed": ["edges.csv", "--mixed"],
        "spatial": [
            "edges.csv",
            "--positions",
            folder / "places.csv",
            "--covariates",
            f"<i>={folder}/gaps.csv",
        ],
        "dynamic": ["contacts.csv", "--dynamic", "--window", 10],
    }
    for kind, (file, *words) in flags.items():
        assert run("fit", folder / file, *words, "--weights", "normal", "--out", folder / kind) == 0
    return folder


def test_the_command_matches_positions_and_covariates_by_name(folder):
    fit = jwsbm.load(folder / "spatial")
    places = pd.read_csv(folder / "places.csv", index_col="vertex", dtype={"vertex": str})
    height = places.height[fit.names].to_numpy()
    given = {
        "positions": places[["lat", "lon"]],
        "covariates": {"<i>": abs(height[:, None] - height)},
    }
    written, wanted = (
        pd.read_csv(folder / "spatial" / "effects.csv"),
        jwsbm.fit(fit.network, weights="normal", **given).effects(),
    )
    pd.testing.assert_frame_equal(written, wanted, rtol=1e-4)
    assert len(json.loads((folder / "spatial" / "summary.json").read_text())["effects"]) == 4


@pytest.mark.parametrize("yes, no", [(1, 0), (True, False)])
def test_a_list_of_pairs_may_hold_a_covariate_of_yes_and_no(yes, no, tmp_path):
    rows = [f"{a},{b},{yes if a + b == 'ab' else no}" for a, b in ("ab", "ca", "bc")]
    (tmp_path / "same.csv").write_text("\n".join(["source,target,same", *rows]))
    found = _matrix(tmp_path / "same.csv", jwsbm.Network.from_edges(["a", "b"], ["b", "c"]))
    assert np.nan_to_num(found, nan=7).tolist() == [[7, 1, 0], [1, 7, 0], [0, 0, 7]]


def test_the_tables_and_the_report_say_who_moved(folder):
    table = pd.read_csv(folder / "dynamic" / "labels_by_time.csv", dtype={"vertex": str})
    groups = table.groupby("vertex").group.nunique()
    assert table.time.unique().tolist() == [0, 10, 20]
    assert sorted(groups[groups > 1].index) == ["'=1+1", "<b>x</b>"]
    movers = (folder / "dynamic" / "report.html").read_text().split("Who moved")[2]
    assert "<td>&lt;b&gt;x&lt;/b&gt;</td><td>1</td>" in movers.split("</table>")[0]


@pytest.mark.parametrize(
    "kind, section", [*zip(KINDS, ("overlap", "effects", "time"), strict=True)]
)
def test_a_fit_is_stored_whole_and_its_page_keeps_text_as_text(folder, kind, section, tmp_path):
    fit, page = jwsbm.load(folder / kind), (folder / kind / "report.html").read_text()
    assert f'id="{section}"' in page and "<b>x" not in page and "<i>" not in page
    pickle.loads(pickle.dumps(fit)).save(tmp_path / "fit.npz")
    assert (tmp_path / "fit.npz").read_bytes() == (folder / kind / "fit.npz").read_bytes()
    assert run("predict", folder / kind, "--likely", 3) == run("sample", folder / kind) == 0
    assert run("export", folder / kind, tmp_path / "graph.graphml") == 0


@pytest.mark.parametrize("kind", KINDS)
def test_a_fit_of_format_version_3_opens_with_its_predictions(kind):
    fit = jwsbm.load(path := path_of(kind, 3))
    wanted = json.loads(path.with_name("predicted-v3.json").read_text())[kind]
    found = [predict(0, [1, 2, 3]) for predict in (fit.predict_edge, fit.predict_weight)]
    assert np.allclose(found, wanted)


def test_earlier_tables_go_with_their_fit_and_a_users_own_stay(folder, tmp_path):
    (tmp_path / "labels_by_time.csv").write_text("mine")
    for kind in ("spatial", "mixed"):
        jwsbm.report.write_results(jwsbm.load(folder / kind), tmp_path, report=False)
        assert (tmp_path / "effects.csv").exists() == (kind == "spatial")
    assert (tmp_path / "labels_by_time.csv").read_text() == "mine"


def test_the_plots_have_a_colour_for_each_group(folder):
    for kind, plot in (("mixed", jwsbm.plot.shares), ("dynamic", jwsbm.plot.flows)):
        fit = jwsbm.load(folder / kind)
        assert plot(fit).axes and all(
            own in jwsbm.report.render(fit) for own in ('"#0072b2"', '"#e69f00"')
        )
        with pytest.raises(InputError, match=f"{kind}=True"):
            plot(jwsbm.load(folder / "spatial"))


@pytest.mark.parametrize(
    "flags, words",
    [
        (["--position-columns", "x"], "needs its table"),
        (["--positions", "places.csv", "--position-columns", "x,y"], "no column 'x'"),
        (["--covariates", "gaps.csv"], "NAME=FILE"),
        (["--nested", "--mixed"], "mixed=True cannot be combined"),
        (["--dynamic"], "--window"),
    ],
)
def test_a_bad_flag_is_one_line(folder, flags, words, capsys, monkeypatch):
    monkeypatch.chdir(folder)
    assert run("fit", "edges.csv", *flags) == 1
    assert words in capsys.readouterr().err.splitlines()[-1]


@pytest.mark.parametrize(
    "first, second",
    [
        ({"mixed": True}, {"dynamic": True}),
        ({"mixed": True}, {"nested": True}),
        ({"mixed": True}, {"ties": "symmetric"}),
        ({"dynamic": True}, {"method": "bp"}),
        ({"positions": np.arange(4)}, {"alpha": "auto"}),
    ],
)
def test_options_that_do_not_combine_are_named(first, second):
    with pytest.raises(InputError, match=f"{min(first)}.*cannot be combined with {min(second)}"):
        jwsbm.fit(np.ones((2, 4, 4)), **first, **second)


def test_analyses_that_need_one_group_name_the_option(folder):
    mixed = jwsbm.load(folder / "mixed")
    for analyse in (analysis.posterior, lambda fit: analysis.assign(fit, fit.network)):
        with pytest.raises(InputError, match="mixed=True"):
            analyse(mixed)
    with pytest.raises(InputError, match="positions="):
        mixed.effects()
    assert not hasattr(mixed, "labels_by_time")


def test_a_list_of_pairs_without_numbers_is_no_covariate(tmp_path):
    (path := tmp_path / "pairs.csv").write_text("from,to\na,b\nb,c\n")
    with pytest.raises(jwsbm.InputError, match="one number for each pair"):
        _matrix(str(path), jwsbm.read(path))
