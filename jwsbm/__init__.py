"""The weighted stochastic block model in JAX.

Names load on first use, so importing the package starts no JAX back end.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from jwsbm._version import __version__
from jwsbm.errors import InputError, InputWarning

if TYPE_CHECKING:
    from jwsbm import analysis, core, datasets, families, plot, report
    from jwsbm._fitting.fit import fit
    from jwsbm.analysis.sample import sample
    from jwsbm.analysis.validate import cross_validate
    from jwsbm.estimator import WSBM
    from jwsbm.families import Family, check_family, family
    from jwsbm.io.read import read
    from jwsbm.io.store import load
    from jwsbm.network import Network
    from jwsbm.result import Fit

_HOMES = {
    "Family": "families",
    "Fit": "result",
    "Network": "network",
    "WSBM": "estimator",
    "check_family": "families",
    "cross_validate": "analysis",
    "family": "families",
    "fit": "_fitting.fit",
    "load": "io.store",
    "read": "io.read",
    "sample": "analysis",
}

__all__ = [
    "WSBM",
    "Family",
    "Fit",
    "InputError",
    "InputWarning",
    "Network",
    "__version__",
    "analysis",
    "check_family",
    "core",
    "cross_validate",
    "datasets",
    "families",
    "family",
    "fit",
    "load",
    "plot",
    "read",
    "report",
    "sample",
]


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"jwsbm.{_HOMES[name]}"), name)
    if name in __all__:
        return import_module(f"jwsbm.{name}")
    raise AttributeError(f"module 'jwsbm' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
