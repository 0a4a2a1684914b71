"""The options that cannot be combined."""

from typing import Any

from jwsbm._fitting.options import Options
from jwsbm.errors import InputError

_COVARIATES = "positions or covariates"
_NEEDING_ONE_GROUP = (
    *(_COVARIATES, "nested=True", "strength_corrected=True", "ties", "attributes", "known"),
    *("method='bp'", "alpha='auto'", "devices"),
)
_BARRED = {
    "mixed=True": ("dynamic=True", *_NEEDING_ONE_GROUP, "alpha", "group_sizes='equal'"),
    "dynamic=True": _NEEDING_ONE_GROUP,
    _COVARIATES: ("nested=True", "strength_corrected=True", "alpha='auto'"),
    "checkpoint": ("devices",),
}


def refuse_combinations(options: Options, request: Any) -> None:
    """Name the first two options that do not go together."""
    used = {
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
    } | {
        name: getattr(request, name) is not None
        for name in ("attributes", "known", "devices", "checkpoint")
    }
    for option, others in _BARRED.items():
        for other in (other for other in others if used[option] and used[other]):
            raise InputError(f"{option} cannot be combined with {other}. Leave one of them out.")
