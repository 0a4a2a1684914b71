"""What the names of columns and attributes mean."""

import re
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

from jwsbm.errors import InputError
from jwsbm.io.options import Options, flag, listed, quoted

_ENDS = {
    "source": "target",
    "from": "to",
    "src": "dst dest tgt trg target",
    "origin": "destination dest",
    "sender": "receiver recipient",
    "ego": "alter",
    "pre": "post",
}
_ROLES = """
    actor author child cited citing consumer destination exporter followee follower friend gene
    group host id importer item movie name node origin paper parasite parent person plant
    pollinator predator prey product protein regulator resource source species target user vertex
"""
_WEIGHTS = (
    "weights? edgeweight",
    r"weight.* .*weight w wt value values count strength rating score",
)
_NOT_WEIGHTS = re.compile(
    r"(edge|row)?(id|key|index|type|kind|label|name|colou?r|layer)|unnamed\d*|"
    r"(start|end|unix)?(t|ts|time|timestamp|timeset|date|datetime|year|month|day)|start|end|"
    r"(source|target|from|to)(id|name|label)|networkxkey|"
)


def simple(title: Any) -> str:
    """Return a title without its case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", str(title).casefold())


def ends(titles: Sequence[Any]) -> tuple[int, int] | None:
    """Return the columns whose titles say that they are the source and the target."""
    plain = [simple(title) for title in titles]
    bare = [re.sub(r"^(node|vertex)|(node|vertex)?(id|name)?$", "", title) for title in plain]
    for names in (plain, bare):
        for source, targets in _ENDS.items():
            for target in targets.split() if source in names else ():
                if target in names:
                    return names.index(source), names.index(target)
    return None


def twins(titles: Sequence[Any]) -> tuple[int, int] | None:
    """Return two neighbouring columns titled like node1 and node2, or u and v."""
    plain = [simple(title) for title in titles]
    for at, (a, b) in enumerate(pairwise(plain)):
        numbered = len(a) > 1 and a[:-1] == b[:-1] and a[-1:] + b[-1:] in ("12", "ab", "ij", "xy")
        if (numbered and not a.isdigit()) or f"{a} {b}" in ("i j", "u v", "row col", "head tail"):
            return at, at + 1
    return None


def is_header(row: Sequence[str], options: Options) -> bool:
    """Whether the row names the two ends, as usual or as the user said."""
    named = [simple(end) for end in (options.source, options.target) if end is not None]
    named = [end for end in named if not end.isdigit()]
    return ends(row) is not None or (bool(named) and set(named) <= set(map(simple, row)))


def are_roles(titles: Sequence[str]) -> bool:
    """Whether the titles are all nouns for what vertices are, such as parent and child."""
    return all(re.sub(r"(?<=.)(id|name)$", "", simple(title)) in _ROLES.split() for title in titles)


def is_weight(title: Any) -> bool:
    """Whether the title is a usual one for a weight."""
    return any(re.fullmatch(tier.replace(" ", "|"), simple(title)) for tier in _WEIGHTS)


def find(wanted: Any, titles: Sequence[Any], option: str) -> int:
    """Return the column with this title, or at this position counted from 1."""
    for same in (str, simple):
        found = [at for at, title in enumerate(titles) if same(title) == same(wanted)]
        if len(found) == 1:
            return found[0]
        if found:
            raise InputError(
                f"Several columns are called {quoted(wanted)}. Give {flag(option)} as a position."
            )
    if str(wanted).isdecimal() and 1 <= int(wanted) <= len(titles):
        return int(wanted) - 1
    choices = f"Choose from {listed(titles)}." if titles else "There are none: leave it out."
    raise InputError(f"{flag(option)} names no column or attribute: {quoted(wanted)}. {choices}")


def end_columns(titles: Sequence[Any], options: Options, skip: int = 0) -> tuple[int, int]:
    """Return the source and target columns: as named, by their titles, or else the first two."""
    taken = [find(w, titles, "weight") for w in options.weights]
    taken += [] if options.layer is None else [find(options.layer, titles, "layer")]
    given = [
        None if wanted is None else find(wanted, titles, option)
        for option, wanted in (("source", options.source), ("target", options.target))
    ]
    free = [at for at in range(skip, len(titles)) if at not in taken + given]
    free = [at for at in free if simple(titles[at]) not in ("weight", "edgeid")]
    if len(free) > 2 - sum(at is not None for at in given):
        free = [at for at in free if not _NOT_WEIGHTS.fullmatch(simple(titles[at]))] + free
    usual = ends(titles) or twins(titles)
    if usual is None or (None in given and not set(usual) <= {*free, *given}):
        usual = None
    spare = [at for at in dict.fromkeys([*(usual or ()), *free]) if at not in given]
    if len(spare) < given.count(None) or (given[0] is not None and given[0] == given[1]):
        raise InputError(
            f"An edge list needs a source and a target column, but it has {listed(titles)}. Add "
            f"the other, or check {flag('source')}, {flag('target')} and --delimiter."
        )
    source, target = (spare.pop(0) if at is None else at for at in given)
    return source, target


def weight_columns(
    titles: Sequence[Any], free: Sequence[int], numeric: Callable[[int], bool], options: Options
) -> list[int]:
    """Return the weights among the `free` columns: by title, or else the only one of numbers."""
    if options.unweighted or options.weights:
        return [find(wanted, titles, "weight") for wanted in options.weights]
    for tier in _WEIGHTS:
        found = [at for at in free if re.fullmatch(tier.replace(" ", "|"), simple(titles[at]))]
        if found:
            break
    else:
        found = [at for at in free if not _NOT_WEIGHTS.fullmatch(simple(titles[at]))]
        found = [at for at in found if numeric(at)]
    if len(found) > 1:
        raise InputError(
            f"The weight could be any of {listed(titles[at] for at in found)}. Name it with "
            f"{flag('weight')}, or pass --unweighted."
        )
    if unused := [titles[at] for at in free if at not in found and str(titles[at])]:
        options.notes.append(f"Not used: {listed(unused)}. --weight-column makes one a weight.")
    return found
