"""The choices that steer reading, checked once."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from jwsbm._data.layer import REPEATS, SYMMETRISE, Guess
from jwsbm.errors import InputError

FORMATS = (
    *("text", "excel", "parquet", "mtx", "mat", "hdf5", "npy", "npz"),
    *("graphml", "gexf", "gml", "pajek", "dl", "json", "sif", "lgl", "netzschleuder"),
)
CHOICES: dict[str, tuple[str, ...]] = {
    "format": FORMATS,
    "layout": ("edges", "matrix"),
    "zeros": ("absent", "edge"),
    "repeats": REPEATS,
    "symmetrise": tuple(SYMMETRISE),
    "decimal": (".", ","),
    "blanks": ("missing", "absent"),
    "triangle": ("lower", "upper", "lower-diagonal", "upper-diagonal"),
}
_FLAGS = {name: f"--{name}-column" for name in ("source", "target", "weight", "layer")}


@dataclass(frozen=True)
class Options:
    """The arguments of `jwsbm.read`, and the notes that the readers leave for the user."""

    directed: bool | None = None
    format: str | None = None
    layout: str | None = None
    source: Any = None
    target: Any = None
    weight: str | int | Sequence[str | int] | None = None
    unweighted: bool = False
    layer: str | int | None = None
    sheet: str | int | None = None
    variable: str | None = None
    zeros: str | None = None
    repeats: str | None = None
    symmetrise: str | None = None
    bipartite: bool = False
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: bool | None = None
    window: float | str | None = None
    series: bool = False
    blanks: str | None = None
    triangle: str | None = None
    keep: Any = None
    drop: Any = None
    missing: Any = None
    notes: list[str] = field(default_factory=list)

    @property
    def weights(self) -> list[Any]:
        """The columns or attributes that were named as weights."""
        if self.weight is None:
            return []
        return [self.weight] if isinstance(self.weight, (str, int)) else list(self.weight)

    @property
    def missing_codes(self) -> list[Any]:
        """The values that stand for a missing one."""
        if self.missing is None:
            return []
        return (
            list(self.missing) if isinstance(self.missing, (list, tuple, set)) else [self.missing]
        )

    @property
    def names_columns(self) -> bool:
        """Whether a column is named, which makes a table an edge list."""
        named = self.source, self.target, self.layer, self.window, self.keep, self.drop
        return bool(self.weights) or any(one is not None for one in named)

    @property
    def drops_weights(self) -> bool:
        """Whether the input's own weights are not to be modelled."""
        return self.unweighted or self.repeats == "count"

    @property
    def needs_weights(self) -> bool:
        """Whether the input's weights must be found, if only to tell which are 0."""
        return not self.drops_weights or self.zeros == "absent"

    def guess(self, note: str) -> None:
        """Note an assumption that could change the result."""
        self.notes.append(Guess(note))

    def refuse(self, names: Iterable[str], kind: str) -> None:
        """Stop at an option that this kind of input would silently ignore."""
        for name in names:
            if getattr(self, name) is not getattr(Options, name):
                raise InputError(f"{flag(name)} does not apply to {kind}. Leave it out.")


def checked(**given: Any) -> Options:
    """Return the options, or say which is unknown or contradicts another."""
    for name in sorted(given.keys() - (Options.__dataclass_fields__.keys() - {"notes"})):
        raise InputError(f"{name}= is not an option for reading a network. See help(jwsbm.read).")
    options = Options(**given)
    for name, known in CHOICES.items():
        if getattr(options, name) not in (None, *known):
            raise InputError(f"{name}={given[name]!r} is not known. Use one of {listed(known)}.")
    if options.directed not in (None, True, False):
        raise InputError(f"directed={options.directed!r} is not known. Use True, False or None.")
    if options.unweighted and options.weights:
        raise InputError("--unweighted contradicts --weight-column. Leave out one of the two.")
    if options.repeats == "count" and options.weights:
        raise InputError("--repeats count contradicts --weight-column. Leave out one of the two.")
    return options


def flag(name: str) -> str:
    """Return an option as both the command line and Python spell it."""
    return f"{_FLAGS.get(name, f'--{name}')} ({name}=)"


def listed(items: Iterable[Any], most: int = 12) -> str:
    """Return the first few items, quoted, for a message."""
    shown = [quoted(item) for item in items]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most} more" if len(shown) > most else "")


def choices(items: Iterable[Any], most: int = 200) -> str:
    """Return names for the user to pick from, and so with none of them shortened."""
    shown = [repr(str(item)) for item in items]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most} more" if len(shown) > most else "")


def quoted(item: Any) -> str:
    """Return a user's text, shortened and escaped to fit in a one-line message."""
    text = str(item)
    return repr(text if len(text) <= 60 else text[:57] + "...")
