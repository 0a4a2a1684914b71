"""The built-in families, by name."""

from collections.abc import Iterable

from jwsbm.errors import InputError
from jwsbm.families import continuous, discrete, free, multivariate
from jwsbm.families.base import Family

BUILT_IN = {
    family.name: family
    for family in (
        continuous.normal,
        continuous.lognormal,
        continuous.exponential,
        continuous.gamma,
        continuous.pareto,
        continuous.beta,
        free.free_shape,
        free.free_scaled,
        multivariate.multivariate_normal,
        discrete.bernoulli,
        discrete.binomial,
        discrete.poisson,
        discrete.geometric,
        discrete.negative_binomial,
        discrete.categorical,
    )
}


def stored(name: str, built_in: bool, families: Iterable[Family]) -> Family:
    """Return the family of a stored fit, which is never imported on the file's word."""
    own = {one.name: one for family in families for one in family.members or [family]}
    known = BUILT_IN if built_in else own
    if name not in known:
        raise InputError(
            f"The fit uses the family {name!r}, which is not built in and is not stored with it. "
            "Pass it in when loading: jwsbm.load(path, families=[...])."
        )
    return known[name]
