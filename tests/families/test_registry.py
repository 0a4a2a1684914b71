import sys

import numpy as np
import pytest
from families.cases import rayleigh

from jwsbm import InputError, families


def test_a_name_with_constants_is_always_the_same_family():
    assert families.resolve("binomial:trials=10") is families.binomial.given(trials=10)
    assert families.resolve("Negative-Binomial") is families.negative_binomial
    assert families.resolve("pareto:minimum=1e+3") is families.pareto.given(minimum=1000)
    assert families.resolve("categorical:values=2/1") is families.categorical.given(values=[1, 2])


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("poison", "Did you mean poisson"),
        ("binomial:n=3", "no constant 'n'. Use shift or trials"),
        ("binomial:10", "no constant '10'"),
        ("binomial:trials=2.5", "whole number"),
        ("pareto:minimum=abc", "Give a number"),
        ("no_such_module_here:f", "Cannot import 'no_such_module_here'"),
        ("math:sqrt", "has no family 'sqrt'"),
        ("normal+categorical", "only with count families"),
        (len, "is not a family"),
    ],
)
def test_a_bad_name_says_what_to_do(spec, message):
    with pytest.raises(InputError, match=message):
        families.resolve(spec)


def test_a_module_is_found_in_the_current_directory(tmp_path, monkeypatch):
    (tmp_path / "my_weights.py").write_text("from jwsbm.families import gamma as mine\n")
    monkeypatch.chdir(tmp_path)
    path = list(sys.path)
    assert families.resolve("my_weights:mine") is families.gamma
    assert sys.path == path


@pytest.mark.parametrize(
    ("family", "x", "message"),
    [
        ("lognormal", [1, -3], r"-3 \(edge 1\) is not positive, as lognormal.*--weights normal"),
        ("gamma", [0, 2], r"0 \(edge 0\) is not positive.*--weights exponential"),
        ("poisson", [1, 2.5], r"2.5 \(edge 1\) is not a whole number.*--weights lognormal"),
        ("beta", [0.5, 1], "strictly between 0 and 1"),
        ("bernoulli", [0, 2], "from 0 to 1"),
        ("binomial:trials=5", [0, 6], "from 0 to 5"),
        ("poisson:shift=1", [0, 6], "at least 1"),
        ("pareto:minimum=2", [3, 1], "at least 2"),
        ("categorical:values=1/2", [1, 3], "one of 1, 2"),
        ("categorical", np.arange(500), "500 distinct values"),
        ("normal+gamma", [1, -1], "as gamma needs"),
        (rayleigh, [1, 0], "not positive, as rayleigh needs"),
    ],
)
def test_a_weight_outside_the_support_is_named_with_a_cure(family, x, message):
    with pytest.raises(InputError, match=message):
        families.check_weights(families.resolve(family), np.array(x), lambda i: f"edge {i}")


def test_a_stored_users_family_must_be_passed_in():
    data = families.settle(rayleigh, np.array([1.0, 2.0])).to_json()
    with pytest.raises(InputError, match=r"'rayleigh'.*families=\["):
        families.Encoding.from_json(data)


def test_drawing_with_the_wrong_parameters_lists_the_right_ones():
    with pytest.raises(InputError, match="mean, sd"):
        families.draw("normal", np.random.default_rng(0), mu=0, sigma=1)
