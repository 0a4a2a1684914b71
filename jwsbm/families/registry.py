"""Families by name, and the check that weights fit one."""

import copyreg
import difflib
import importlib
import os
import re
import sys
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from jwsbm.errors import InputError
from jwsbm.families.base import Family
from jwsbm.families.catalogue import BUILT_IN
from jwsbm.families.encoding import describe, settle
from jwsbm.families.mixture import mixture
from jwsbm.families.support import SUPPORTS, whole

_ALIASES = {"gaussian": "normal", "log_normal": "lognormal", "multinomial": "categorical"}


def resolve(spec: Family | str) -> Family:
    """Return the family that `spec` names.

    It is a family, a built-in's name, "binomial:trials=10", a mixture "normal+lognormal", or
    "mymodule:name", which imports from the current directory too.

    >>> resolve("negative_binomial:r=2,shift=0")
    <Family negative_binomial r=2.0 shift=0.0>
    """
    if isinstance(spec, Family):
        return spec
    if not isinstance(spec, str):
        raise InputError(
            f"{spec!r} is not a family. Give a name such as 'normal', or a function decorated "
            "with @jwsbm.family(...)."
        )
    if len(names := re.split(r"\+(?!\d)", spec)) > 1:
        return mixed(names)
    head, *rest = (part.strip() for part in spec.split(":"))
    if rest and "=" not in rest[0] and not rest[0][:1].isdigit():
        family = _imported(head, rest.pop(0))
    else:
        name = head.lower().replace("-", "_").replace(" ", "_")
        name = _ALIASES.get(name, name)
        if name not in BUILT_IN:
            close = difflib.get_close_matches(name, BUILT_IN, 1)
            hint = f" Did you mean {close[0]}?" if close else ""
            raise InputError(
                f"No family is called {head!r}.{hint} Use one of {', '.join(BUILT_IN)}, or "
                "mymodule:name for your own."
            )
        family = BUILT_IN[name]
    settings: dict[str, Any] = {}
    for setting in filter(None, ",".join(rest).split(",")):
        key, _, value = (part.strip() for part in setting.partition("="))
        settings[key] = value.split("/") if key == "values" else value
    return family.given(**settings)


def mixed(members: Iterable[Family | str]) -> Family:
    """Return a family in which each bundle follows one of `members`, weighed by evidence.

    If any member is discrete, the continuous ones are dequantised to match it.

    >>> mixed(["normal", "exponential"])
    <Family normal+exponential>
    """
    families = [resolve(member) for member in ([members] if isinstance(members, str) else members)]
    flat = tuple(dict.fromkeys(one for family in families for one in family.members or [family]))
    if not flat:
        raise InputError("A mixture needs members. Give some, such as ['normal', 'lognormal'].")
    if len(flat) > 1 and any(one.event_shape for one in flat):
        raise InputError("A family of several weights cannot be in a mixture. Use it alone.")
    if len(flat) > 1 and any(one.specialise for one in flat) and not all(f.discrete for f in flat):
        raise InputError(
            "Categories have no intervals to compare with a density. Mix categorical only with "
            "count families."
        )
    return mixture(flat) if len(flat) > 1 else flat[0]


def _by_reference(family: Family) -> Any:
    """Pickle by name where the family has one, so that another process can take it."""
    if family.members:
        return mixture, (family.members,)
    if family.built_in:
        spec, found = family.name, BUILT_IN.get(family.name)
    else:
        module = getattr(family.statistics, "__module__", "")
        spec, found = f"{module}:{family.name}", getattr(sys.modules.get(module), family.name, None)
    named = isinstance(found, Family) and found.given(**dict(family.fixed)) is family
    return (_found, (spec, dict(family.fixed))) if named else family.__reduce_ex__(2)


copyreg.pickle(Family, _by_reference)


def _found(spec: str, constants: dict[str, Any]) -> Family:
    return resolve(spec).given(**constants)


def check_weights(family: Family, x: np.ndarray, where: Callable[[int], str] = str) -> None:
    """Raise an InputError if the family cannot hold a weight; `where(i)` names the i-th.

    >>> check_weights(BUILT_IN["gamma"], np.array([0.5, -3]), lambda i: "BOS → JFK")
    Traceback (most recent call last):
    jwsbm.errors.InputError: Weight -3 (BOS → JFK) is not positive, as gamma needs. \
Try --weights normal.
    """
    x = np.asarray(x, float)
    for member in family.members:
        check_weights(member, x, where)
    if family.members or not len(x):
        return

    def refuse(inside: np.ndarray, fault: str) -> None:
        if not inside.all():
            i = int(inside.argmin())
            raise InputError(
                f"Weight {x[i]:.15g} ({where(i)}) {fault}. Try --weights {_fitting(x, family)}."
            )

    widest = SUPPORTS["real"] if family.specialise else family.widest
    if "shift" in dict(family.fixed) and family.built_in:
        widest = widest._replace(low=dict(family.fixed)["shift"])
    refuse(widest.holds(x), f"is not {widest}, as {family.name} needs")
    if family.bounds and (family.fixed or family.specialise):
        support = settle(family, x).support
        refuse(support.holds(x), f"is not {support}, as {family.name} needs")
    if not family.built_in:
        statistics, log_base = describe(settle(family, x), x)
        finite = np.isfinite(log_base)
        for t in statistics:
            finite &= np.isfinite(t)
        refuse(finite, f"is outside the support of {family.name}: its statistics are not finite")


def _fitting(x: np.ndarray, refused: Family) -> str:
    if refused.discrete and x.min() >= 0 and whole(x):
        return "poisson" if refused.name == "negative_binomial" else "negative_binomial"
    if x.min() > 0 and refused.name != "lognormal":
        return "lognormal"
    return "exponential" if x.min() == 0 and refused.name != "exponential" else "normal"


def _imported(module: str, name: str) -> Family:
    folder, module = os.path.split(module.removesuffix(".py"))
    folder = os.path.abspath(folder)
    sys.path.insert(0, folder)
    importlib.invalidate_caches()
    try:
        found = getattr(importlib.import_module(module), name, None)
    except Exception as error:
        raise InputError(
            f"Cannot import {module!r} for the family {name!r} ({type(error).__name__}: {error}). "
            f"Check that {module}.py is in the current directory, and that it runs."
        ) from error
    finally:
        sys.path.remove(folder)
    if not isinstance(found, Family):
        raise InputError(
            f"The module {module!r} has no family {name!r}. Define a function of that name there, "
            "and decorate it with @jwsbm.family(...)."
        )
    return found
