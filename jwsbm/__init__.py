"""The weighted stochastic block model in JAX.

Names load on first use, so importing the package starts no JAX back end.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from jwsbm._version import __version__
from jwsbm.errors import InputError

if TYPE_CHECKING:
    from jwsbm.network import Network

_HOMES = {
    "Network": "network",
    "Family": "families",
    "family": "families",
    "check_family": "families",
    "Fit": "result",
    "fit": "search.fit",
    "read": "io.read",
    "load": "io.store",
    "cross_validate": "analysis.validate",
    "sample": "analysis.sample",
    "WSBM": "estimator",
}
_MODULES = ("analysis", "core", "datasets", "families", "plot")

__all__ = ["InputError", "Network", "__version__"]


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"jwsbm.{_HOMES[name]}"), name)
    if name in _MODULES:
        return import_module(f"jwsbm.{name}")
    raise AttributeError(f"module 'jwsbm' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
