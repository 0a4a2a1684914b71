"""What the titles of columns and attributes mean."""

import re
from collections.abc import Sequence
from itertools import combinations
from typing import Any

from jwsbm.errors import InputError
from jwsbm.io.options import Options, choices, flag, quoted


def _any_of(words: str) -> re.Pattern[str]:
    return re.compile("|".join(words.split()))


_ENDS = {
    "source": "target",
    "from": "to",
    "src": "dst dest tgt trg target",
    "origin": "destination dest",
    "sender": "receiver recipient",
    "ego": "alter",
    "pre": "post",
}
# These mark the ends only beside a further word, as in start_station and end_station.
_QUALIFIERS = _ENDS | {"start": "end", "home": "away", "presynaptic": "postsynaptic"}
_ROLES = _any_of("""
    actor author child cited citing consumer destination exporter followee follower friend gene
    group host id importer item movie name node origin paper parasite parent person plant
    pollinator predator prey product protein regulator resource source species target user vertex
""")
_WEIGHTS = (
    _any_of("weights? edgeweight"),
    _any_of(r"weight.* .*weight w wt value values count strength rating score"),
)
# What a title can say that its column is: by the whole title, or by its last word.
_MEANINGS = {
    "a time": _any_of("""
        (start|end|unix)?(t|ts|time|timestamp|timeset|date|datetime|year|month|day) start end
        time(step|point|slot|bin|window|ms|s|sec|seconds) week hour onset terminus epoch frame
        created updated period
    """),
    "a layer": _any_of(r"layer(id)?[12ab]? (edge)?(type|kind) relation (shared)?interaction"),
    "a row number": _any_of(r"unnamed\d* (row|edge)(number|no|names?)? index idx"),
    "a label": _any_of(r"(edge|row)?(label|name) sharedname"),
    "an id": _any_of(r"(edge|row|networkx)?key (edge|row|su|uu|gu|u|pm|e|o)?id"),
    "a flag": _any_of("selected directed hidden visible flag mutual"),
    "a drawing option": _any_of("""
        colou?r (pen|line|edge|stroke|arrow)?(width|size) thickness opacity transparency curved
        curvature style shape font(size|weight)? (line|stroke)weight lty lwd zorder
    """),
}
_LAST_WORDS = {
    "a time": _any_of("timestamp date datetime year month at"),
    "an id": _any_of("ids? uid uuid key index idx code"),
    "a flag": _any_of("flag"),
    "a drawing option": _any_of("colou?r opacity transparency"),
}
_GROUPS = _any_of("""
    site plot transect habitat location season wave session trial condition treatment subject study
    network web sample replicate survey
""")
_ATTRIBUTES = _any_of("""
    label group class .*community .*cluster modularity.* module block category gender sex age side
    .*degree .*centrality pagerank lat(itude)? lon(g|gitude)? lng x y z pos(ition)? port
""")
_KEYS = _any_of("(vertex|node)(id|name|index)? id name label")
_GENERIC = re.compile(r"(v|x|c|f|col|column|field|unnamed)?\d+")
# Pairs of columns are compared, which would be slow across a wide matrix.
MOST_COLUMNS = 40


def simple(title: Any) -> str:
    """Return a title without its case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", str(title).casefold())


def _words(title: Any) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(title))
    return re.findall(r"[^\W_]+", spaced.casefold())


def meaning(title: Any) -> str | None:
    """Return what the title says that its column is, where that rules out a weight."""
    plain, words = simple(title), _words(title)
    for what, pattern in _MEANINGS.items():
        if pattern.fullmatch(plain):
            return what
    for what, pattern in _LAST_WORDS.items():
        if words[1:] and words[-2] != "per" and pattern.fullmatch(words[-1]):
            return what
    if "layer" in words:
        return "a layer"
    if words[1:] and words[0] in ("is", "has"):
        return "a flag"
    return "an id" if plain.endswith("id") and is_role(title) else None


def ends(titles: Sequence[Any]) -> tuple[int, int] | None:
    """Return the columns titled source and target, or with another such pair of words."""
    plain = [simple(title) for title in titles]
    bare = [re.sub(r"^(node|vertex)|(node|vertex)?(id|name)?$", "", title) for title in plain]
    for names in (plain, bare):
        for source, targets in _ENDS.items():
            for target in targets.split() if source in names else ():
                if target in names:
                    return names.index(source), names.index(target)
    return None


def qualified(titles: Sequence[Any]) -> list[tuple[int, int]]:
    """Return the pairs of columns titled like from_station and to_station."""
    split = [_words(title) for title in titles]
    found = []
    for at, words in enumerate(split):
        for place, word in enumerate(words) if words[1:] else ():
            for other in _QUALIFIERS.get(word, "").split():
                wanted = [*words[:place], other, *words[place + 1 :]]
                if wanted in split and _could_name(words[:place] + words[place + 1 :]):
                    found.append((at, split.index(wanted)))
    return found


def twins(titles: Sequence[Any]) -> list[tuple[int, int]]:
    """Return the pairs of columns titled like node1 and node2, u and v, or twice the same."""
    plain = [simple(title) for title in titles]
    found = []
    for (at, a), (other, b) in combinations(enumerate(plain[:MOST_COLUMNS]), 2):
        numbered = len(a) > 1 and a[:-1] == b[:-1] and a[-1:] + b[-1:] in ("12", "ab", "ij", "xy")
        series = bool(_GENERIC.fullmatch(a)) and (a.isdigit() or f"{a[:-1]}3" in plain)
        if (
            (numbered and not series and _could_name([a[:-1]]))
            or (a == b and is_role(a))
            or f"{a} {b}" in ("i j", "u v", "row col", "head tail")
        ):
            found.append((at, other))
    return found


def counterparts(titles: Sequence[Any]) -> list[tuple[int, int]]:
    """Return the pairs of titles that differ only in an end's mark, as y1_state and y2_state."""
    split = [re.findall(r"\d+|\D+", " ".join(_words(title))) for title in titles[:MOST_COLUMNS]]
    split = [[word for part in parts for word in part.split()] for parts in split]
    marks = _QUALIFIERS | {"1": "2", "a": "b", "o": "d", "orig": "dest"}
    found = []
    for at, words in enumerate(split):
        for place, word in enumerate(words) if words[1:] else ():
            rest = words[:place], words[place + 1 :]
            for other in marks.get(word, "").split() if _could_name([*rest[0], *rest[1]]) else ():
                if (wanted := [*rest[0], other, *rest[1]]) in split:
                    found.append((at, split.index(wanted)))
    return found


def _could_name(words: list[str]) -> bool:
    """Whether the words that two titles share could be about vertices, unlike start_time."""
    if not all(meaning(word) in (None, "an id", "a label", "a row number") for word in words):
        return False
    return not is_weight("".join(words)) and not _ATTRIBUTES.fullmatch(words[-1])


def is_header(row: Sequence[str], options: Options) -> bool:
    """Whether the row names the two ends, as usual or as the user said."""
    given = [end for end in (options.source, options.target) if end is not None]
    several = (end if isinstance(end, (list, tuple)) else str(end).split("+") for end in given)
    named = [simple(part) for parts in several for part in parts]
    named = [end for end in named if not end.isdigit()]
    return ends(row) is not None or (bool(named) and set(named) <= set(map(simple, row)))


def describes_edges(words: Sequence[str]) -> bool:
    """Whether the words of a comment are titles for an edge list, as opposed to prose."""
    known = [is_role(word) or is_weight(word) or meaning(word) for word in words]
    return bool(twins(words) or qualified(words)) or (all(known) and sum(map(is_role, words)) > 1)


def is_role(title: Any) -> bool:
    """Whether the title is a noun for what vertices are, such as parent or child."""
    return bool(_ROLES.fullmatch(re.sub(r"(?<=.)(id|name)$", "", simple(title))))


def is_group(title: Any) -> bool:
    """Whether the title is a noun for what edges are grouped by, such as site or session."""
    return bool(_GROUPS.fullmatch(re.sub(r"(?<=.)(id|name)$", "", simple(title))))


def is_direction(title: Any) -> bool:
    """Whether the title is one under which each edge may say if it is directed."""
    return simple(title) in ("type", "direction")


def is_key(title: Any) -> bool:
    """Whether the title is one that a table of vertices gives to their names."""
    return bool(_KEYS.fullmatch(simple(title)))


def is_own_id(title: Any) -> bool:
    """Whether the title is a bare id or label. One such as user_id may well name vertices."""
    return any(_MEANINGS[what].fullmatch(simple(title)) for what in ("an id", "a label"))


def is_attribute(title: Any) -> bool:
    """Whether the title is a usual one for something that a vertex has."""
    return bool(_ATTRIBUTES.fullmatch(simple(title)))


def weight_rank(title: Any) -> int | None:
    """Return 0 for the title `weight`, 1 for another usual title of a weight, or else None."""
    ranks = (rank for rank, pattern in enumerate(_WEIGHTS) if pattern.fullmatch(simple(title)))
    return None if meaning(title) else next(ranks, None)


def is_weight(title: Any) -> bool:
    """Whether the title is a usual one for a weight."""
    return weight_rank(title) is not None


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
    cure = f"Choose from {choices(titles)}." if titles else "There are none: leave it out."
    raise InputError(f"{flag(option)} names no column or attribute: {quoted(wanted)}. {cure}")
