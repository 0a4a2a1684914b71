import inspect
import pickle

import numpy as np
import pytest
from scipy import sparse
from sklearn.base import clone, is_clusterer
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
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
