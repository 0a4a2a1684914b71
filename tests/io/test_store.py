import dataclasses
import datetime
import json
import shutil
import subprocess
import sys
import zipfile

import numpy as np
import pytest
from stored import AWKWARD, KINDS, path_of, rayleigh, renamed, stored

import jwsbm
from jwsbm import InputError
from jwsbm.analysis import Draws, nmi
from jwsbm.families import Posterior
from jwsbm.io import store


def assert_same(a, b):
    assert type(a) is type(b) or isinstance(a, np.generic)
    if dataclasses.is_dataclass(a):
        for field in dataclasses.fields(a):
            assert_same(getattr(a, field.name), getattr(b, field.name))
    elif isinstance(a, Posterior):
        assert_same(*([one.tau, one.step, one.encoding.to_json()] for one in (a, b)))
    elif isinstance(a, np.ndarray):
        np.testing.assert_array_equal(a, b, strict=True)
    elif isinstance(a, dict):
        assert_same(list(a.items()), list(b.items()))
    elif isinstance(a, (list, tuple)):
        for pair in zip(a, b, strict=True):
            assert_same(*pair)
    else:
        assert a == b


def edited(tmp_path, header=None, arrays=None):
    contents = dict(np.load(path_of("plain")))
    text = json.dumps(json.loads(contents["header"].tobytes()) | (header or {}))
    contents |= {"header": np.frombuffer(text.encode(), np.uint8)} | (arrays or {})
    np.savez(tmp_path / "edited.npz", **contents)
    return tmp_path / "edited.npz"


def refusal(path, **options):
    with pytest.raises(InputError) as caught:
        jwsbm.load(path, **options)
    assert "\n" not in str(caught.value)
    assert str(path) in str(caught.value)
    return str(caught.value)


def test_a_new_fit_comes_back_with_every_field_and_the_same_predictions(tmp_path):
    fit = jwsbm.fit(stored("plain").network, k=2, weights="normal", effort=0)
    fit.save(tmp_path / "fit.npz")
    back = jwsbm.load(tmp_path)
    assert_same(fit, back)
    for predict in ("predict_edge", "predict_weight"):
        assert_same(*(getattr(one, predict)("NA", AWKWARD[:4]) for one in (fit, back)))


@pytest.mark.parametrize("kind", KINDS)
def test_saving_again_loses_nothing_and_repeats_to_the_byte(kind, tmp_path):
    stored(kind).save(tmp_path / "a")
    back = jwsbm.load(tmp_path / "a", [rayleigh])
    back.save(tmp_path / "b")
    assert_same(stored(kind), back)
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()


def test_the_plain_version_1_file_opens_whole():
    fit = stored("plain")
    assert fit.names == [*AWKWARD, "-5", "trailing ", "nul\0", 7, ("t", 1.5)]
    assert fit.labels.tolist() == [0, 1] * 6
    assert (fit.k, fit.family, fit.network.m, fit.network.directed) == (2, "normal", 43, False)
    assert (fit.options["seed"], fit.version, fit.converged) == (3, "0.1.0", True)
    assert fit.evidence_by_k == pytest.approx({1: -146.954094, 2: -122.154276, 3: -124.100186})
    assert np.array(fit.network.missing).tolist() == [[0], [3]]
    assert fit.predict_edge(AWKWARD[0], 7) == pytest.approx(0.7929878)
    assert fit.predict_weight(AWKWARD[0], 7) == pytest.approx(2.5605367)


def test_the_extended_version_1_file_opens_whole():
    fit = stored("extended")
    assert (fit.k, fit.sizes.tolist(), fit.network.rows) == ((2, 2), [5, 5, 7, 7], 10)
    assert (fit.alpha, fit.degree_corrected, fit.group_names) == (0.6, True, ("early", "late"))
    assert fit.evidence_by_k == pytest.approx({(2, 2): -652.276628})
    assert [layer.name for layer in fit.layers] == ["spring", "$a^$", "bare"]
    time = fit.layers[0].weights[1]
    assert (time.family, time.levels.shape) == ("lognormal+exponential", (2, 24))
    assert time.posterior.log_density(14.1, 0) == pytest.approx(-4.433779)
    assert fit.predict_edge("p0", "b11") == pytest.approx(0.3320010)
    assert fit.predict_weight("p0", "b11") == pytest.approx(2.8361345)
    assert fit.predict_attribute("colour")[:3].tolist() == ["=blue", "red", "=blue"]
    assert fit.predict_attribute("size")[:2] == pytest.approx([0.4038889, 2.3988889])


def test_the_stored_posteriors_of_every_family_keep_their_meaning():
    fit = stored("families")
    pairs = zip(fit.layers[0].weights, fit.network.layers[0].weights, strict=True)
    found = {w.name: float(w.posterior.log_density(column.values[1], 0)) for w, column in pairs}
    expected = {
        "normal": -3.124319,
        "lognormal": -2.367504,
        "exponential": -2.497314,
        "gamma": -2.608658,
        "pareto": -2.608463,
        "binomial": -2.525277,
        "poisson": -2.338760,
        "geometric": -2.131477,
        "negative_binomial": -2.336163,
        "categorical": -2.070322,
        "beta": 0.234523,
        "bernoulli": -1.653746,
        "kind": -1.653746,
    }
    assert found == pytest.approx(expected, abs=1e-5)


def test_a_version_1_fit_predicts_the_edges_that_it_did():
    fit = stored("plain")
    assert fit.predict_edge(fit.names[0], fit.names[-1]) == pytest.approx(0.602439, abs=1e-6)
    assert fit.layers[0].weights[0].posterior.step == 1


def test_the_version_2_file_opens_whole():
    fit = jwsbm.load(path_of("ring", 2))
    (layer,), (weight,) = fit.layers, fit.layers[0].weights
    assert (fit.k, fit.degree_corrected, weight.family, weight.posterior.step) == (
        260,
        True,
        "poisson",
        20,
    )
    np.testing.assert_array_equal(fit.labels, np.arange(780) // 3)
    np.testing.assert_allclose(layer.pairs, 9 - 6 * np.eye(260))
    assert layer.edges[[0, 0, 0], [0, 1, 2]].tolist() == [3, 1, 0]
    np.testing.assert_allclose(
        layer.rate, layer.rate_posterior[..., 0] / layer.rate_posterior[..., 1]
    )
    assert weight.mean[0, 0] == pytest.approx(fit.network.weight[fit.network.target < 3].mean())
    assert np.isnan(weight.mean[0, 2])


def test_version_2_levels_and_draws_open_whole():
    draws, fit = Draws.load(path_of("teams", 2)), jwsbm.load(path_of("teams", 2))
    for level, size in zip(fit.hierarchy, (6, 24), strict=True):
        assert nmi(level, np.arange(72) // size) == pytest.approx(1)
    assert fit.log_evidence == fit.comparisons["levels"]["2"] == pytest.approx(-2784.883862)
    assert fit.predict_edge(0, 1) == pytest.approx(0.910011, abs=1e-5)
    assert draws.labels.shape == (16, 72)
    assert draws.k_probabilities == {12: 1}
    assert np.flatnonzero(draws.log_evidence).tolist() == [5, 9, 13]


def test_a_users_family_loads_when_it_is_given():
    fit = stored("own")
    assert (fit.family, fit.method, fit.options["ties"]) == ("rayleigh", "bp", "within-between")
    assert fit.comparisons["degree_corrected"]["True"] == pytest.approx(-336.754655)
    assert fit.layers[0].weights[0].posterior.log_density(0.26, 0) == pytest.approx(-4.270678)
    assert "families=" in refusal(path_of("own"))


def test_another_family_of_the_same_name_is_refused():
    @jwsbm.family(statistics=lambda x: (x, x**2, 1))
    def rayleigh(tau):
        return tau[0]

    assert "2 statistics" in refusal(path_of("own"), families=rayleigh)


def test_names_come_back_with_their_types(tmp_path):
    names = [1, "1", 2.0, 10**30, " \0 ", "\udc80", (), (1, ("a", 2.5)), None, b"\xff"]
    names += [frozenset({1, 2}), float("inf")]
    renamed(stored("plain"), names).save(tmp_path / "fit.npz")
    assert_same(names, jwsbm.load(tmp_path).names)


def test_names_of_other_types_become_text_with_a_warning(tmp_path):
    days = [datetime.date(2020, 1, day) for day in range(1, 13)]
    with pytest.warns(UserWarning, match="date"):
        renamed(stored("plain"), days).save(tmp_path / "fit.npz")
    assert jwsbm.load(tmp_path).names[0] == "2020-01-01"
    with pytest.raises(InputError, match="look the same"):
        renamed(stored("plain"), ["2020-01-02", *days[1:]]).save(tmp_path / "fit.npz")


def test_a_cell_outside_a_compact_array_is_refused(tmp_path):
    whole = dict(np.load(path_of("ring", 2)))
    for name in (name for name in whole if name.endswith("/cells") and len(whole[name])):
        np.savez(tmp_path / "edited.npz", **whole | {name: np.r_[-1, whole[name][1:]]})
        assert "outside" in refusal(tmp_path / "edited.npz")
    assert "mu/cells" in whole


def test_a_newer_version_asks_for_an_upgrade(tmp_path):
    assert "Upgrade jwsbm" in refusal(edited(tmp_path, {"format_version": 6, "layers": None}))


def test_an_older_version_passes_through_each_migration(monkeypatch):
    monkeypatch.setattr(store, "VERSION", 3)
    steps = {v: lambda header, _, v=v: header["notes"].append(f"from {v}") for v in (1, 2)}
    monkeypatch.setattr(store, "MIGRATIONS", steps)
    assert jwsbm.load(path_of("plain")).notes == ("from 1", "from 2")


def test_a_truncated_file_is_refused_in_one_line(tmp_path):
    whole = path_of("plain").read_bytes()
    for length in range(2, len(whole), 97):
        (tmp_path / "cut").write_bytes(whole[:length])
        assert "truncated" in refusal(tmp_path / "cut")


def test_a_flipped_bit_is_refused_or_changes_nothing(tmp_path):
    rng, whole, refused = np.random.default_rng(0), path_of("plain").read_bytes(), 0
    for at in rng.integers(len(whole), size=300):
        damaged = bytearray(whole)
        damaged[at] ^= 1 << int(rng.integers(8))
        (tmp_path / "fit.npz").write_bytes(damaged)
        try:
            assert_same(stored("plain"), jwsbm.load(tmp_path))
        except InputError as error:
            assert "\n" not in str(error)
            refused += 1
    assert refused > 150


@pytest.mark.parametrize(
    "arrays",
    [
        {"mu": np.ones((11, 2))},
        {"mu": np.full((12, 2), None)},
        {"network/layers/0/source": np.full(43, 12)},
    ],
)
def test_arrays_that_disagree_or_are_pickled_are_refused(tmp_path, arrays):
    assert "corrupt" in refusal(edited(tmp_path, arrays=arrays))


def test_other_files_are_told_from_damaged_fits(tmp_path):
    np.savez(tmp_path / "matrix.npz", a=np.eye(3))
    (tmp_path / "edges.csv").write_text("a,b\n")
    (tmp_path / "empty").touch()
    for name in ("matrix.npz", "edges.csv", "empty"):
        assert "not a stored fit" in refusal(tmp_path / name)
    assert "No such file" in refusal(tmp_path / "absent")


def test_writing_results_imports_neither_pandas_nor_matplotlib(tmp_path):
    code = (
        "import sys, jwsbm; from jwsbm.io.write import write_results;"
        "write_results(jwsbm.load(sys.argv[1]), sys.argv[2]);"
        "print({'pandas', 'matplotlib'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", code, path_of("plain"), tmp_path]
    assert subprocess.check_output(command, text=True).strip() == "set()"


def test_a_swollen_fit_is_refused_unread_and_an_unnamed_array_is_ignored(tmp_path):
    for name, megabytes in (("swollen", 300), ("small", 1)):
        shutil.copy(path_of("plain"), tmp_path / name)
        with zipfile.ZipFile(tmp_path / name, "a", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("extra.npy", bytes(megabytes << 20))  # not even an array
    assert "unpacks to more than" in refusal(tmp_path / "swollen")
    assert_same(jwsbm.load(tmp_path / "small"), stored("plain"))
