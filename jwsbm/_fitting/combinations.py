"""The options that cannot be combined."""

from typing import Any

from jwsbm._fitting.options import Options
from jwsbm.errors import InputError

_COVARIATES, _IN_PARTS = "positions or covariates", "A network that is read in parts"
_OF_ONE_GROUP_EACH = "ties", "method='bp'", "alpha='auto'", "devices"
_BARRED = {  # docs/extensions.md gives each reason
    "mixed=True": (
        "dynamic=True",
        "nested=True",
        *_OF_ONE_GROUP_EACH,
        "alpha",
        "group_sizes='equal'",
    ),
    "dynamic=True": _OF_ONE_GROUP_EACH,
    _COVARIATES: ("alpha='auto'",),
    "checkpoint": ("devices",),
    _IN_PARTS: (
        *(_COVARIATES, "mixed=True", "dynamic=True", "nested=True", "strength_corrected=True"),
        *("method='bp'", "alpha='auto'", "devices"),
    ),
}


def refuse_combinations(options: Options, request: Any, in_parts: bool) -> None:
    """Name the first two options that do not go together."""
    used = {
        _IN_PARTS: in_parts,
        "mixed=True": options.mixed,
        "dynamic=True": options.dynamic,
        _COVARIATES: request.positions is not None or request.covariates is not None,
        "nested=True": options.nested,
        "strength_corrected=True": options.strength_corrected,
        "method='bp'": options.method == "bp",
        "alpha='auto'": options.alpha == "auto",
        "alpha": options.alpha is not None,
        "group_sizes='equal'": options.group_sizes == "equal",
        "ties": options.ties is not None,
        "devices": request.devices is not None,
        "checkpoint": request.checkpoint is not None,
    }
    for option, others in _BARRED.items():
        for other in (other for other in others if used[option] and used[other]):
            cure = "Leave that out, or read it whole" if in_parts else "Leave one of them out"
            raise InputError(f"{option} cannot be combined with {other}. {cure}.")
