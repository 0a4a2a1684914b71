import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.special import gammaln

import jwsbm


def rate(tau):
    total, count = tau
    return gammaln(count) - count * jnp.log(total)


def mean(tau):
    total, count = tau
    return gammaln(total) - total * jnp.log(count)


def linear(x):
    return x, 1


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        (rate, {"statistics": lambda x: (x, x**2, 1)}, "wrong number of statistics: it gives 3"),
        (rate, {"statistics": lambda x: x}, "must be a tuple"),
        (rate, {"prior": (0, 0)}, "prior of rate is improper"),
        (rate, {"prior": (1, -0.5)}, "prior of rate is improper"),
        (rate, {"prior": (1, 1, 1)}, "3 entries for 2 statistics"),
        (rate, {"log_base": lambda x: jnp.log(2.0)}, "integrates to 2 over"),
        (rate, {"statistics": lambda x: (np.log1p(x), 1)}, "jax.numpy"),
        (lambda tau: rate(tau) + jnp.sqrt(tau[1] - 1), {}, "gradient .* is not finite"),
        (lambda tau: tau, {}, "must return one number"),
        (rate, {"natural": ("negative",)}, "Leave out the 1"),
    ],
)
def test_a_faulty_family_is_told_its_fault(function, options, message):
    family = jwsbm.family(**{"statistics": linear, "support": "positive"} | options)(function)
    with pytest.raises(jwsbm.InputError, match=message):
        jwsbm.check_family(family)


@pytest.mark.parametrize(
    ("function", "log_base", "support"),
    [(rate, None, "nonnegative"), (mean, lambda x: -gammaln(x + 1), "count")],
)
def test_a_support_that_is_left_out_is_inferred(function, log_base, support):
    family = jwsbm.family(statistics=linear, log_base=log_base)(function)
    assert family.domain == support
    jwsbm.check_family(family)
