"""Import paths whose code lives elsewhere: released ones, and public names from a higher layer.

Names are looked up when a user asks for them. No module of the package reaches anything this way.
"""

import sys
from collections.abc import Callable
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_PACKAGE = "jwsbm."


def _from(old: str, new: str, names: str) -> dict[str, tuple[str, ...]]:
    return {old + name: (new + name,) for name in names.split()}


# Each module that has no file, and those that hold its names.
MOVED = {
    **_from("", "_data.", "columns layer network sorting"),
    **_from("", "_model.", "assembly existence"),
    **_from("", "_results.", "annotate parameters summary"),
    **_from("io.", "io.formats.", "pajek text"),
    **_from("io.", "io.tables.", "arrow cells edges layout matrix"),
    "analysis.alpha": ("_fitting.alpha",),
    "analysis.validate": ("_api.validate",),
    "convert": ("io.convert",),
    "io.arrays": ("io.tables.arrays", "io.formats.numpy", "io.formats.mtx", "io.formats.variables"),
    "io.headers": ("io.tables.headers", "io.tables.ends", "io.tables.weights"),
    "io.markup": ("io.formats.gml", "io.formats.gexf", "io.formats.graphml"),
    "io.matlab": ("io.formats.matlab", "io.formats.variables"),
    "io.sheets": ("io.formats.excel", "io.formats.parquet"),
    "io.table": ("io.tables.table", "io.tables.cells"),
    "model": ("_model.terms", "_model.objective"),
    "padding": ("_compiling",),
    "result": ("_api.result", "_results.fit"),
    "search.fit": ("_api.calls",),
    "special": ("families.special",),
}

# Each module that has a file, and the names that it offers from a higher layer.
_ABOVE = {
    "analysis": dict.fromkeys(("assign", "hold_out"), "_api.calls")
    | dict.fromkeys(("Score", "Validation", "cross_validate"), "_api.validate")
    | {"Draws": "_api.draws", "posterior": "_api.posterior"},
    "analysis.assignment": {"assign": "_api.calls"},
    "analysis.holdout": {"hold_out": "_api.calls"},
    "io.schema": {"unpack": "_api.result"},
    "io.store": {"load": "_api.calls"},
    "io.write": dict.fromkeys(("RESULTS", "check_writable", "write_results"), "report.folder"),
}


def forwarded(module: str) -> Callable[[str], Any]:
    """Return the `__getattr__` of a module that offers names from a higher layer."""
    homes = _ABOVE[module.removeprefix(_PACKAGE)]

    def find(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        return getattr(import_module(_PACKAGE + homes[name]), name)

    return find


class _Moved:
    """Finds and loads the modules of `MOVED`, and no others."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        known = name.startswith(_PACKAGE) and name.removeprefix(_PACKAGE) in MOVED
        return ModuleSpec(name, self) if known else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        for home in reversed(MOVED[module.__name__.removeprefix(_PACKAGE)]):
            names = vars(import_module(_PACKAGE + home))
            vars(module).update({key: names[key] for key in names if not key.startswith("__")})


def install() -> None:
    """Let Python import the modules of `MOVED`. It asks only after it has found no file."""
    sys.meta_path.append(_Moved())
