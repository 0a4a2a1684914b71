"""The weighted stochastic block model in JAX.

Names load on first use, so importing the package starts no JAX back end.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from jwsbm import _elsewhere
from jwsbm._version import __version__
from jwsbm.errors import InputError, InputWarning

if TYPE_CHECKING:
    from jwsbm import analysis, core, datasets, families, plot, report
    from jwsbm._api.calls import fit, load
    from jwsbm._api.result import Fit
    from jwsbm._api.validate import cross_validate
    from jwsbm._data.network import Network
    from jwsbm.analysis.sample import sample
    from jwsbm.estimator import WSBM
    from jwsbm.families import Family, check_family, family
    from jwsbm.io.parts import read_part
    from jwsbm.io.read import read

_HOMES = {
    "Family": "families",
    "Fit": "_api.result",
    "Network": "_data.network",
    "WSBM": "estimator",
    "check_family": "families",
    "cross_validate": "_api.validate",
    "family": "families",
    "fit": "_api.calls",
    "load": "_api.calls",
    "read": "io.read",
    "read_part": "io.parts",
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
    "read_part",
    "report",
    "sample",
]

_elsewhere.install()


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"jwsbm.{_HOMES[name]}"), name)
    if name in __all__ or name in _elsewhere.MOVED:
        return import_module(f"jwsbm.{name}")
    raise AttributeError(f"module 'jwsbm' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
