"""The options that cannot be combined."""

from dataclasses import replace
from typing import Any

from jwsbm._fitting.options import Options
from jwsbm._fitting.variables import takes_vectors
from jwsbm.errors import InputError

CORRELATION = "weights='correlation'"
_COVARIATES, _IN_PARTS = "positions or covariates", "A network that is read in parts"
_VECTORS = "A family of several weights"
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
        *("reciprocal=True", "self_loops=True", CORRELATION),
    ),
    "reciprocal=True": ("mixed=True", "dynamic=True", _COVARIATES, "ties"),
    _VECTORS: (
        *("mixed=True", "dynamic=True", _COVARIATES, _IN_PARTS),
        *("strength_corrected=True", "reciprocal=True", "self_loops=True"),
    ),
    "self_loops=True": ("mixed=True", "dynamic=True"),
    CORRELATION: (
        *("mixed=True", "dynamic=True", "nested=True", _COVARIATES, "ties", "method='bp'", "alpha"),
        *("strength_corrected=True", "reciprocal=True", "self_loops=True"),
    ),
}


class Combination:
    """The options that a request uses."""

    def __init__(self, options: Options, request: Any, in_parts: bool) -> None:
        self._options = options
        named = isinstance(request.weights, str) and request.weights == "correlation"
        used = {
            _IN_PARTS: in_parts,
            "mixed=True": options.mixed,
            "dynamic=True": options.dynamic,
            _COVARIATES: request.positions is not None or request.covariates is not None,
            "nested=True": options.nested,
            "strength_corrected=True": options.strength_corrected is True,
            "reciprocal=True": options.reciprocal is True,
            "self_loops=True": options.self_loops,
            CORRELATION: named or options.samples is not None,
            _VECTORS: takes_vectors(request.weights),
            "method='bp'": options.method == "bp",
            "alpha='auto'": options.alpha == "auto",
            "alpha": options.alpha is not None,
            "group_sizes='equal'": options.group_sizes == "equal",
            "ties": options.ties is not None,
            "devices": request.devices is not None,
            "checkpoint": request.checkpoint is not None,
        }
        self.used = [option for option, is_used in used.items() if is_used]

    def check(self) -> None:
        """Name the first two options that do not go together."""
        for option, others in _BARRED.items():
            for other in (other for other in others if {option, other} <= set(self.used)):
                in_parts = _IN_PARTS in self.used
                cure = "Leave that out, or read it whole" if in_parts else "Leave one of them out"
                raise InputError(f"{option} cannot be combined with {other}. {cure}.")

    def obstacle(self, option: str) -> str | None:
        """Return an option in use that this one cannot be combined with."""
        for other in self.used:
            if other in _BARRED.get(option, ()) or option in _BARRED.get(other, ()):
                return other
        return None

    def settled(self) -> Options:
        """Return the options with False for each "auto" that the others leave no room for.

        Fixed priors without degree correction ask for the paper's model, which has no correction.
        """
        options = self._options
        as_published = options.priors == "fixed" and not options.degree_corrected
        closed: dict[str, Any] = {
            name: False
            for name in ("strength_corrected", "reciprocal")
            if getattr(options, name) == "auto" and (as_published or self.obstacle(f"{name}=True"))
        }
        return replace(options, **closed)
