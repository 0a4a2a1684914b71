"""Which two columns are an edge's ends: as named, as titled, or as their values show."""

from collections.abc import Sequence
from itertools import combinations

from jwsbm.errors import InputError
from jwsbm.io.options import Options, flag, listed
from jwsbm.io.tables import headers
from jwsbm.io.tables.profile import FEW, Profile, loops, repeats, shared

Pair = tuple[Profile, Profile]

# Two ends share at least this much of their values, unless the network is nearly bipartite.
_SHARED = 0.2
# Columns that agree in more of their rows than this are copies of each other, not two ends.
_COPIES = 0.5
# A column whose title has one of these meanings may still hold vertices.
_OPEN = (None, "an id", "a label")


def end_columns(
    columns: Sequence[Profile], options: Options, stated: bool = False
) -> tuple[int, int]:
    """Return the source and target columns. With `stated`, the format puts them first."""
    titles = [column.name for column in columns]
    taken = [headers.find(wanted, titles, "weight") for wanted in options.weights]
    taken += [] if options.layer is None else [headers.find(options.layer, titles, "layer")]
    source, target = (
        None if wanted is None else headers.find(wanted, titles, option)
        for option, wanted in (("source", options.source), ("target", options.target))
    )
    given = [at for at in (source, target) if at is not None]
    free = [c for c in columns if c.at not in taken and headers.weight_rank(c.name) != 0]
    free = [column for column in free if column.at not in given][: headers.MOST_COLUMNS]
    if len(set(given)) + len(free) < 2 or len(set(given)) < len(given):
        raise InputError(
            f"An edge list needs a source and a target column, but it has {listed(titles)}. Add "
            f"the other, or check {flag('source')}, {flag('target')} and --delimiter."
        )
    if set(given) & set(taken) or len(set(taken)) < len(taken):
        raise InputError("One column is named for two parts of an edge. Give each its own column.")
    if source is not None and target is not None:
        return source, target
    if given:
        other = _partner(columns[given[0]], free, options).at
        return (given[0], other) if source is not None else (other, given[0])
    pair = _by_titles(free, options) or (free if stated else _by_values(free, options))
    return pair[0].at, pair[1].at


def layer_pair(columns: Sequence[Profile]) -> tuple[Pair, Pair] | None:
    """Return the two vertices and the two layers of rows like `vertex layer vertex layer`."""
    if (
        len(columns) not in (4, 5)
        or columns[0].height < 3
        or any(c.fractional or c.meaning for c in columns[:4])
    ):
        return None
    pairs = [(columns[0], columns[2]), (columns[1], columns[3])]
    layers, vertices = sorted(pairs, key=lambda pair: len(pair[0].counts | pair[1].counts))
    # An edge stays in its layer, or else it couples a vertex to itself in another.
    if loops(*layers) + loops(*vertices) > _COPIES and loops(*layers) and shared(*vertices):
        return vertices, layers
    return None


def _titled_pairs(columns: Sequence[Profile]) -> list[Pair]:
    titles = [column.title or "" for column in columns]
    plain = headers.ends(titles)
    found = [plain] if plain else headers.qualified(titles) or headers.twins(titles)
    return [(columns[a], columns[b]) for a, b in found]


def _by_titles(free: Sequence[Profile], options: Options) -> Pair | None:
    pairs = _titled_pairs(free)
    if pairs and headers.ends([column.name for column in pairs[0]]):
        return pairs[0]
    pairs = [pair for pair in pairs if not any(c.fractional or c.dated for c in pair)]
    # Pairs such as score1 and score2, or class1 and class2, describe the ends and vary less.
    best = max(pairs, key=lambda pair: len(pair[0].counts | pair[1].counts), default=None)
    if best is None:
        return None
    if pairs[1:]:
        worded = [pair for pair in pairs if not pair[0].numeric]
        best = pairs[0] if worded and worded[0] == pairs[0] and best[0].numeric else best
        _say(best, "of several pairs of titles", options)
        return best
    before = [c for c in free[: best[0].at] if c not in best and _could_be_end(c) and not c.numeric]
    return None if before[1:] and any(shared(*two) for two in combinations(before, 2)) else best


def _partner(named: Profile, free: Sequence[Profile], options: Options) -> Profile:
    for pair in _titled_pairs(sorted([named, *free], key=lambda column: column.at)):
        if named in pair:
            return pair[pair[0] is named]
    likely = [column for column in free if _could_be_end(column) and not column.clocked] or free
    best = likely[0] if options.bipartite else max(likely, key=lambda c: shared(named, c))
    if likely[1:]:
        options.guess(
            f"The other end is taken from {best}. Give both --source-column and --target-column "
            "to settle it."
        )
    return best


def _could_be_end(column: Profile) -> bool:
    return column.meaning in _OPEN and not (column.dated or headers.is_weight(column.name))


def _by_values(free: Sequence[Profile], options: Options) -> Pair:
    possible = [column for column in free if _could_be_end(column)]
    _refuse_vertex_table(free, possible, options)
    if len(free) == 2:
        return free[0], free[1]
    if found := layer_pair(free):
        ends, (layer, _) = found
        cause = "Each row seems to hold two vertices, each with its layer"
        raise _unclear(cause, ends, f" --layer-column {layer.at + 1}")
    likely = [c for c in possible if not _numbers_the_rows(c, possible)]
    if len(likely) < 2:
        raise _unclear(f"No two of {listed(c.name for c in free)} seem to hold vertices", None)
    first, second, *others = likely
    pair = _sharing_more((first, second), likely, options) or (first, second)
    if pair == (first, second) and (options.bipartite or not shared(first, second)):
        pair = _two_sides(likely)
    if list(pair) != [column for column in free if column.title != ""][:2]:
        _say(pair, "for what the columns hold", options)
    elif not shared(*pair) and not options.bipartite and first.height >= FEW:
        options.guess(
            f"The ends are taken from {first} and {second}, though they share no vertex. If they "
            "are two kinds of vertex, pass --bipartite; if not, --source-column and "
            "--target-column name others."
        )
    elif options.bipartite and any(not (c.fractional or c.truths) for c in others):
        if not all(headers.is_role(column.name) for column in pair):
            _say(pair, "as they come first", options)
    return pair


def _numbers_the_rows(column: Profile, possible: Sequence[Profile]) -> bool:
    """Whether a titled column is each edge's own id, with no other column that refers to it."""
    untitled = headers.simple(column.name) in ("x", "x1", "1", "", "n", "no", "nr")
    if column.title is None or not (untitled or headers.is_own_id(column.name)):
        return False
    others = [other for other in possible if other is not column and not other.fractional]
    if len(others) < 2 or not column.distinct:
        return False
    return untitled or not shared(column, others[0]) or shared(*others[:2]) >= _SHARED


def _sharing_more(usual: Pair, likely: Sequence[Profile], options: Options) -> Pair | None:
    """Return a pair of names that outdoes the first two columns. Numbers alone cannot settle it."""
    first, second = usual
    rivals = [
        pair
        for pair in combinations([column for column in likely if not column.fractional], 2)
        if pair != usual and shared(*pair) >= _SHARED and loops(*pair) <= _COPIES
    ]
    if options.bipartite or not rivals:
        return None
    rival = max(rivals, key=lambda pair: (not pair[0].numeric, shared(*pair)))
    own, theirs = shared(*usual), shared(*rival)
    odd = next((column for column in usual if column not in rival), first)
    size = len(rival[0].counts | rival[1].counts)
    if not rival[0].numeric and not own:
        if odd.numeric or odd.distinct or size >= len(odd.counts):
            return rival
        raise _unclear(f"{first} and {second} share no value, but two other columns do", rival)
    # A weight agrees with an end in some rows by chance, while two ends seldom do.
    clean = not loops(*rival)
    narrow = len(odd.counts) < size or odd.ordered
    doubted = not own and (odd.ordered or odd.clocked or first.numeric == rival[0].numeric)
    # A star's leaves are all different, and share nothing with its hub.
    doubted = doubted and not (second.distinct and len(first.counts) == 1)
    if odd is first and not doubted and not _is_tree(first, second):
        doubted = (
            (first.ordered and first.distinct and (theirs > own or (clean and not second.distinct)))
            or (narrow and clean and loops(*usual) > 0 and theirs >= own / 2)
            or (
                repeats(*usual) and (theirs > 2 * own or (narrow and clean and not repeats(*rival)))
            )
        )
    if doubted and (first.height >= FEW or odd.clocked or (not own and theirs > 2 * _SHARED)):
        raise _unclear(f"{odd} looks like {_kind(odd)}, not a vertex", rival)
    if own and (theirs > own or (first.counter and clean)):
        _say(usual, f"though {rival[0]} and {rival[1]} also share their values", options)
    return None


def _is_tree(child: Profile, parent: Profile) -> bool:
    """Whether each row joins a new vertex to an earlier one."""
    numbered = child.distinct and len(child.values) == len(parent.values) > 0
    return numbered and bool((parent.values < child.values).all())


def _two_sides(likely: Sequence[Profile]) -> Pair:
    """Return the ends where they share no values, so that only their kinds can show them."""
    first, second, *others = likely
    names = [c for c in others if not c.numeric and not c.truths and c.filled]
    third = next((c for c in others if c in names or c.meaning or headers.is_role(c.name)), None)
    for odd, other in ((first, second), (second, first)):
        measured = odd.fractional and (not other.fractional or odd.height >= FEW)
        counted = odd is first and (odd.counter or odd.ticking) and bool(others)
        if measured or counted or (odd.clocked and not other.clocked and bool(others)):
            if third in names and not other.numeric:
                return other, third
            rest = (other, others[0]) if others and not others[0].fractional else None
            raise _unclear(f"{odd} looks like {_kind(odd)}, not a vertex", rest)
    roles = [headers.is_role(column.name) for column in (first, second, third or first)]
    if roles[0] and roles[1] and not (third and roles[2]):
        return first, second
    # The same pair twice is rare, unless the first column only groups the rows.
    grouped = first.height >= FEW and repeats(first, second)
    for other in others[:1] if grouped else ():
        if not (other.fractional or other.clocked or other.distinct or repeats(second, other)):
            raise _unclear(f"{first} looks like {_kind(first)}, not a vertex", (second, other))
    if third is None:
        return first, second
    varied = len(third.counts) >= min(len(first.counts), len(second.counts))
    worded = first.numeric and not second.numeric and not third.numeric
    if (varied and (third.title is not None or first.height >= FEW)) or worded or roles[2]:
        raise _unclear(
            f"Any two of {first}, {second} and {third} could be the ends", (second, third)
        )
    if headers.is_group(first.name):
        raise _unclear(f"{first} may be a vertex, or may group the edges", (second, third))
    return first, second


def _refuse_vertex_table(
    free: Sequence[Profile], possible: Sequence[Profile], options: Options
) -> None:
    key = next((c for c in possible if headers.is_key(c.name)), possible[0] if possible else None)
    if key is None or not key.distinct:
        return
    others = [c for c in possible if c is not key and not c.fractional]
    others = [c for c in others if not (headers.is_attribute(c.name) or headers.is_key(c.name))]
    named = [c for c in others if not c.numeric]
    refers = any(shared(key, c) and loops(key, c) <= _COPIES for c in named)
    paired = any(shared(*pair) >= _SHARED for pair in combinations(named, 2))
    if headers.is_key(key.name):
        may_be_edge_id = headers.simple(key.name) in ("id", "name", "label")
        labelled = any(headers.is_key(c.name) and c.distinct for c in possible if c is not key)
        numbered = not labelled and any(shared(*two) for two in combinations(others, 2))
        sided = options.bipartite or sum(headers.is_role(c.name) for c in others) > 1
        refers = refers or any(shared(key, c) and headers.is_role(c.name) for c in others)
        is_edges = refers or (may_be_edge_id and (paired or numbered or (sided and bool(others))))
        is_edges = is_edges or (options.bipartite and len(free) == 2 and bool(others))
    else:
        rest = [c for c in possible if c is not key]
        sharing = any(shared(*pair) for pair in combinations([key, *others], 2))
        unlike = not others or (key.counter and len(named) == 1 and rest[0] in named)
        is_edges = key.height < FEW or sharing or not (unlike or key.title is not None)
        is_edges = (
            is_edges or (bool(others) and options.bipartite) or (len(named) > 1 and key.numeric)
        )
    if not is_edges:
        raise InputError(
            f"It looks like a table of vertices, not of edges: {key} names each row once, and no "
            "other column refers to it. Give the table of edges, or name the ends with "
            f"{flag('source')} and {flag('target')}."
        )


def _kind(column: Profile) -> str:
    if column.counter:
        return "a row number or a time"
    if column.clocked or (column.ordered and len(column.counts) >= FEW):
        return "a time"
    return "a weight or a time" if column.fractional else "a layer, a group or a time"


def _unclear(cause: str, ends: Pair | None, more: str = "") -> InputError:
    cure = f"Name the source and the target with {flag('source')} and {flag('target')}."
    if ends is not None:
        flags = f"--source-column {ends[0].at + 1} --target-column {ends[1].at + 1}{more}"
        cure = f"Name the ends (source=, target=), such as with {flags}."
    return InputError(f"{cause[0].upper()}{cause[1:]}. {cure}")


def _say(pair: Pair, why: str, options: Options) -> None:
    options.guess(
        f"The ends are taken from {pair[0]} and {pair[1]}, {why}. --source-column and "
        "--target-column name others."
    )
