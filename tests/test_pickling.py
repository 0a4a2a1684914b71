import pickle

import numpy as np
from planted import plant

import jwsbm
from jwsbm import families


def test_a_named_family_comes_back_as_itself():
    given, mixture = families.binomial.given(trials=7), families.mixed(["normal", "gamma"])
    for family in (*families.BUILT_IN.values(), given, mixture):
        assert pickle.loads(pickle.dumps(family)) is family


def test_a_fit_can_cross_to_another_process():
    fit = jwsbm.fit(plant(np.arange(60) % 3, (0.5, 0.2), (2, 0)), 3, "normal", effort=0)
    back = pickle.loads(pickle.dumps(fit))
    np.testing.assert_array_equal(back.predict_weight(0, [1, 3]), fit.predict_weight(0, [1, 3]))
