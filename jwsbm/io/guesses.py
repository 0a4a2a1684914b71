"""Guesses about the input that could change the result, and the warnings that say them."""

import re
import sys
import unicodedata
import warnings
from collections.abc import Hashable, Sequence
from dataclasses import replace
from decimal import Context, Decimal
from typing import Any

from jwsbm._data.layer import Guess
from jwsbm._data.network import Network
from jwsbm.errors import InputWarning
from jwsbm.io.options import quoted

# Names are joined by NUL, so that a million of them take a few passes over one string.
# This finds the numbers among them that are not written as plain integers.
_SPELLED = re.compile(
    r"\0(?=[-+.0]|\d++[.e])([-+]?(?:\d{1,20}(?:\.\d{0,20})?|\.\d{1,20})(?:e[-+]?\d\d?)?)(?=\0)",
    re.ASCII,
)
_EXACT = Context(prec=40)


def announced(network: Network, origin: str = "") -> Network:
    """Return the network with a note on any look-alike names, having warned of every guess."""
    rows = network.n if network.rows is None else network.rows
    found = [*_lookalikes(network.names[:rows]), *_lookalikes(network.names[rows:])]
    if found:
        shown = "; ".join(f"{quoted(a)} and {quoted(b)}" for a, b in found[:3])
        more = f"; and {len(found) - 3:,} more" if found[3:] else ""
        note = Guess(
            f"Look-alike names are kept as two vertices: {shown}{more}. They differ only in case, "
            "spaces, a final point or the spelling of a number. If they are one, spell them alike."
        )
        network = replace(network, notes=(*network.notes, note))
    warn(network.notes, origin)
    return network


def warn(notes: Sequence[str], origin: str) -> None:
    """Warn of the guesses among the notes, at the first caller outside this package."""
    frame: Any = sys._getframe()
    level = 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("jwsbm."):
        frame, level = frame.f_back, level + 1
    for note in notes:
        if isinstance(note, Guess):
            warnings.warn(f"{origin}: {note}" if origin else note, InputWarning, stacklevel=level)


def _lookalikes(names: list[Hashable]) -> list[tuple[Hashable, Hashable]]:
    kinds = set(map(type, names))
    if not any(issubclass(kind, str) for kind in kinds):
        return []
    texts: list[Any] = names if kinds == {str} else list(map(str, names))
    joined = "\0" + "\0".join(texts) + "\0"
    if joined.count("\0") != len(names) + 1 or _are_plain_integers(joined):
        return []
    plain = "".join(unicodedata.normalize("NFKC", joined).casefold().split()).replace(".\0", "\0")
    plain = _SPELLED.sub(lambda found: f"\0{Decimal(found[1]).normalize(_EXACT):f}", plain)
    if plain == joined and kinds == {str}:
        return []
    keys = plain[1:-1].split("\0")
    if len(set(keys)) == len(keys):
        return []
    first: dict[Any, int] = {}
    firsts = [first.setdefault(key, at) for at, key in enumerate(keys)]
    return [(names[other], names[at]) for at, other in enumerate(firsts) if other != at]


def _are_plain_integers(joined: str) -> bool:
    text = joined.encode(errors="replace")
    padded = text.count(b"\x000") > text.count(b"\x000\x00")
    return not padded and not text.translate(None, b"\x000123456789")
