"""Tell the author of a family, in plain words, what is wrong with it."""

import warnings
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jwsbm._compiling import widest
from jwsbm.errors import InputError, InputWarning
from jwsbm.families.base import ANY_LENGTH, Family
from jwsbm.families.encoding import Encoding, describe, encode, settle
from jwsbm.families.evaluate import log_partitions
from jwsbm.families.posterior import Posterior
from jwsbm.families.registry import check_weights, resolve
from jwsbm.families.support import typical

_TRIED = 200  # of a fit's own weights


class _Unnormalised(InputError):
    """A fault that leaves the groups as they are, but not the evidence."""


def trust(family: Family, x: np.ndarray) -> None:
    """Check a user's family on some of the weights x, before it is fitted to them."""
    for member in family.members:
        trust(member, x)
    if family.built_in or family.members:
        return
    try:
        check_family(family, x[:: len(x) // _TRIED + 1])
    except _Unnormalised as fault:
        cost = "Its evidence and its predictive densities cannot be relied on."
        warnings.warn(f"{fault} {cost}", InputWarning, stacklevel=2)


def check_family(family: Family | str, weights: Any = None) -> None:
    """Raise an InputError that says what is wrong with a family, if anything is.

    It checks that the statistics match τ, that the prior is proper, that the gradient of log Z is
    finite, and that the predictive density integrates to 1, in an empty bundle and in one that
    holds the `weights` (by default, five from the support). A family of several weights is not
    integrated. `jwsbm.fit` makes the same check, but only warns of a wrong integral.

    >>> check_family("exponential")
    """
    family = resolve(family)
    for member in family.members:
        check_family(member, weights)
    if family.members:
        return
    try:
        _check_shapes(family)
        x = _probe(family) if weights is None else np.asarray(weights, float)
        if not family.event_shape:
            check_weights(family, x := x.ravel(), lambda i: f"number {i + 1} of those checked")
        _check_values(settle(family, x), x)
    except InputError:
        raise
    except jax.errors.JAXTypeError as error:
        raise InputError(
            f"JAX cannot trace the family {family.name} ({type(error).__name__}). Write it with "
            "jax.numpy and jax.scipy, not NumPy, SciPy or math, and with jnp.where in place of if."
        ) from error
    except Exception as error:
        cause = str(error).partition("\n")[0]
        raise InputError(
            f"The family {family.name} fails when called ({type(error).__name__}: {cause}). Its "
            "statistics and log_base must take an array of weights, and any constants by name."
        ) from error


def _probe(family: Family) -> np.ndarray:
    """Return weights from the support, without any at its edge that the family rules out itself."""
    x = typical(family.widest)
    if family.event_shape:
        length = 2 if family.event_shape == (ANY_LENGTH,) else family.event_shape[0]
        return np.random.default_rng(0).choice(x, (5 * length, length))
    statistics, log_base = describe(settle(family, x), x)
    finite = np.isfinite(log_base + sum(statistics))
    return x[finite] if finite[2:].all() else x


def _check_each_alone(family: Family) -> None:
    """Refuse statistics that read several weights at once, as those for vectors do on numbers."""
    x = np.resize(typical(family.widest) if family.support else [0.2, 0.45, 0.7], 8)
    constants = family.constants_for(x)

    def described(x: Any) -> list[Any]:
        log_base = family.log_base(x, **constants) if family.log_base else 0.0
        return [jnp.asarray(t, float) for t in (*family.statistics(x, **constants), log_base)]

    with widest():
        forward, backward = jax.device_get(jax.jit(lambda x: (described(x), described(x[::-1])))(x))
    for one, other in zip(forward, backward, strict=True):
        mirrored = other[::-1] if other.shape == x.shape else other
        if one.shape not in ((), x.shape) or not np.allclose(one, mirrored, 1e-4, 1e-6, True):
            raise InputError(
                f"The statistics of {family.name} must treat each weight alone, but they index or "
                "mix the weights of different edges. For a family of d weights on one edge, give "
                "it event_shape=(d,)."
            )


def _check_shapes(family: Family) -> None:
    if family.built_in:
        return
    size, name = family.size, family.name
    if not family.event_shape:
        _check_each_alone(family)
    try:
        value = jax.eval_shape(family.log_partition, np.ones(size))
    except (ValueError, IndexError) as error:
        raise InputError(
            f"The family {name} has the wrong number of statistics: it gives {size}, and its "
            f"function cannot take that many ({error}). Give one for each entry of tau, with a 1 "
            "for the count of edges."
        ) from error
    if getattr(value, "shape", None) != ():
        raise InputError(f"The function of {name} must return one number, log Z, not several.")
    if not (family.prior is None or callable(family.prior) or np.shape(family.prior) == (size,)):
        raise InputError(
            f"The prior of {name} has {np.size(family.prior)} entries for {size} statistics. Give "
            "one for each, or leave it out."
        )


def _check_values(encoding: Encoding, x: np.ndarray) -> None:
    family, name = encoding.family, encoding.family.name
    statistics, _, prior = encode(encoding, x)
    tau = np.array([prior, prior + [np.broadcast_to(t, len(x)).sum() for t in statistics]])
    shown = ["(" + ", ".join(f"{value:.4g}" for value in row) + ")" for row in tau]
    log_z, eta = log_partitions(family, tau), log_partitions(family, tau, order=1)
    if not np.isfinite(log_z[0]):
        raise InputError(
            f"The prior of {name} is improper: log Z is {log_z[0]} at τ₀ = {shown[0]}. Give a "
            "prior= at which Z is finite, with a larger count for example."
        )
    if not (np.isfinite(log_z).all() and np.isfinite(eta).all()):
        raise InputError(
            f"The gradient of {name}'s log Z is not finite at τ = "
            f"{shown[int(np.isfinite(eta[0]).all())]}. Look for a log, root or division at 0, in "
            "the unused branch of a jnp.where too."
        )
    if family.event_shape:
        return
    posterior = Posterior(encoding, tau)
    totals = [posterior.table(bundle).total for bundle in (0, 1)]
    # The predictive of an empty bundle can have a tail that is longer than floating point.
    right = abs(totals[0] - 1) < 0.03, abs(totals[1] - 1) < 3e-3
    if right[1] and not right[0]:
        raise _Unnormalised(
            f"The prior of {name} is improper: at τ₀ = {shown[0]} the predictive density "
            f"integrates to {totals[0]:.4g}. Give a prior= with a larger count."
        )
    if not right[1]:
        where = f"the {family.domain!r} support{'' if family.support else ' (inferred)'}"
        unused = np.flatnonzero((eta == 0).all(0))
        cure = "Check log_base, with its constant factors, then support=, then the function."
        if len(unused):
            cure = f"The number of statistics looks wrong: log Z ignores tau[{unused[0]}]."
        raise _Unnormalised(
            f"The predictive density of {name} integrates to {totals[1]:.4g} over {where}, "
            f"not to 1. {cure}"
        )
