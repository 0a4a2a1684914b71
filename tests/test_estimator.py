import inspect
import pickle
import subprocess
import sys

import numpy as np
import pytest
from planted import PAPER
from scipy import sparse
from sklearn.base import clone, is_clusterer
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils.estimator_checks import parametrize_with_checks
from sklearn.utils.validation import check_is_fitted
from stored import rayleigh

import jwsbm
from jwsbm.analysis.compare import nmi

TRUTH = np.arange(20) % 2
MATRIX = np.random.default_rng(0).normal(3.0 * (TRUTH[:, None] == TRUTH), 1.0)


def test_a_clone_has_the_parameters_and_is_not_fitted():
    model = jwsbm.WSBM(range(2, 5), weights=rayleigh, alpha=0.3).set_params(effort=0.5)
    copy = clone(model)
    assert is_clusterer(copy)
    assert (copy.k, copy.weights.name, copy.effort) == (range(2, 5), "rayleigh", 0.5)
    with pytest.raises(NotFittedError):
        check_is_fitted(copy)


def test_the_defaults_are_those_of_fit():
    defaults = inspect.signature(jwsbm.fit).parameters
    shared = {name: value for name, value in jwsbm.WSBM().get_params().items() if name in defaults}
    assert len(shared) >= 14
    assert shared == {name: defaults[name].default for name in shared}


def test_it_finds_planted_groups_in_a_pipeline_and_survives_pickling():
    model = jwsbm.WSBM(2, weights="normal", effort=0.2, random_state=np.random.RandomState(0))
    labels = make_pipeline(FunctionTransformer(sparse.csr_array), model).fit_predict(MATRIX)
    assert nmi(TRUTH, labels) == 1
    assert (model.k_, model.membership_.shape) == (2, (20, 2))
    back = pickle.loads(pickle.dumps(model))
    assert (back.labels_ == labels).all()
    assert back.result_.predict_weight(0, 2) == model.result_.predict_weight(0, 2)


CANNOT_APPLY = {
    "check_clustering": "Its X is 50 points in a plane, which is not a square matrix.",
    "check_complex_data": "Its X is not square, which is refused before the values are.",
    "check_dtype_object": "It wants a TypeError. All bad input is an InputError, a ValueError.",
    "check_estimators_empty_data_messages": "It wants a message about features, not vertices.",
    "check_fit2d_1sample": "It wants a message about samples, not vertices.",
}


@parametrize_with_checks(
    [jwsbm.WSBM(2, weights="normal", effort=0, restarts=1, **PAPER)],
    expected_failed_checks=lambda _: CANNOT_APPLY,
)
def test_scikit_learns_own_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("X", [np.eye(3) * 1j, [[0, {}], [1, 0]], np.empty((0, 0)), [[1.0]]])
def test_what_the_exempt_checks_refuse_is_refused(X):
    with pytest.raises(jwsbm.InputError):
        jwsbm.WSBM(2).fit(X)


def test_it_works_without_scikit_learn():
    program = """
import sys
sys.modules["sklearn"] = None
import numpy as np, jwsbm
model = jwsbm.WSBM(random_state=None).set_params(k=2, priors="fixed")
print(model.get_params()["k"], *model.fit_predict(1 - np.eye(4), known=[0, 0, 1, 1]))
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.stdout == "2 0 0 1 1\n", done.stderr
