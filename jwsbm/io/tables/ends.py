"""Which two columns are an edge's ends: as named, as titled, or as their values show."""

from collections.abc import Sequence
from functools import partial
from itertools import combinations

from jwsbm.errors import InputError
from jwsbm.io.options import Options, flag, listed
from jwsbm.io.tables import headers
from jwsbm.io.tables.profile import COPIES, FEW, SHARED, Profile, loops, repeats, shared, variety
from jwsbm.io.tables.shapes import Pair, layer_pair, vertex_key

# A column whose title has one of these meanings may still hold vertices.
_OPEN = (None, "an id", "a label")
# These rule a column out even if that leaves no other.
_NEVER = ("a flag", "a drawing option")
_OR_COMPOUND = " If each end takes two columns, join them: --source-column 1+2 --target-column 3+4."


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
    best = max(pairs, key=lambda pair: (not pair[0].numeric, variety(*pair)), default=None)
    if best is None:
        return None
    best = pairs[0] if variety(*pairs[0]) >= variety(*best) else best
    # Titles such as n1 and n2 pair counts as readily as vertices, so the columns have their say.
    others = [
        c for c in free if c not in best and _could_be_end(c) and not (c.fractional or c.clocked)
    ]
    rivals = [
        (a, b)
        for a, b in combinations(others, 2)
        if a.numeric == b.numeric or options.bipartite
        if (b.at < best[0].at and (best[0].numeric or not a.numeric)) or best[0].numeric > a.numeric
        if options.bipartite or shared(a, b)
    ]
    fitness = partial(_like_ends, bipartite=options.bipartite)
    if (rival := max(rivals, key=fitness, default=None)) and fitness(rival) >= fitness(best):
        _say(rival, f"which hold more like vertices than {best[0]} and {best[1]}", options)
        return rival
    if pairs[1:] or (rival and rival[1].at < best[0].at and not options.bipartite):
        _say(best, "of several pairs of titles" if pairs[1:] else "by their titles", options)
    return best


def _like_ends(pair: Pair, bipartite: bool) -> float:
    """Score two columns: ends share their values, and seldom make a loop or repeat a pair."""
    rows = set(zip(pair[0].sample, pair[1].sample, strict=True))
    distinct = len(rows) / max(len(pair[0].sample), 1)
    return distinct - loops(*pair) + (bipartite or shared(*pair) >= SHARED)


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
    if key := vertex_key(possible, options.bipartite):
        raise InputError(
            f"It looks like a table of vertices, not of edges: {key} names each row once, and no "
            "other column refers to it. Give the table of edges, or name the source and the target "
            f"with {flag('source')} and {flag('target')}."
        )
    if len(free) == 2 and not any(c.meaning in _NEVER or c.truths for c in free):
        return free[0], free[1]
    if found := layer_pair(free):
        ends, (layer, _) = found
        cause = "Each row seems to hold two vertices, each with its layer"
        raise _unclear(cause, ends, f" --layer-column {layer.at + 1}", _OR_COMPOUND)
    likely = [c for c in possible if not _numbers_the_rows(c, possible)]
    if len(likely) < 2:
        raise _unclear(f"No two of {listed(c.name for c in free)} seem to hold vertices", None)
    first, second, *others = likely
    pair = _sharing_more((first, second), likely, options) or (first, second)
    if pair == (first, second) and (options.bipartite or not shared(first, second)):
        pair = _two_sides(likely)
    familiar = all(headers.is_role(column.name) for column in pair)
    if list(pair) != [column for column in free if column.title != ""][:2]:
        _say(pair, "for what the columns hold", options)
    elif not shared(*pair) and not options.bipartite and first.height >= FEW:
        _say(pair, "though they share no vertex (--bipartite makes them two sides)", options)
    elif options.bipartite and not familiar and any(not (c.fractional or c.truths) for c in others):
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
    if untitled or not shared(column, others[0]):
        return True
    refers = headers.is_role(others[0].name) and not headers.is_role(others[1].name)
    return not refers and shared(*others[:2]) >= SHARED


def _sharing_more(usual: Pair, likely: Sequence[Profile], options: Options) -> Pair | None:
    """Return a pair of names that outdoes the first two columns. Numbers alone cannot settle it."""
    first, second = usual
    rivals = [
        pair
        for pair in combinations([column for column in likely if not column.fractional], 2)
        if pair != usual and shared(*pair) >= SHARED and loops(*pair) <= COPIES
        if first.numeric or second.numeric or not pair[0].numeric
    ]
    if options.bipartite or not rivals:
        return None
    # A weight agrees with an end in some rows by chance, while two ends seldom do.
    rival = max(rivals, key=lambda x: (not x[0].numeric, not loops(*x), first not in x, shared(*x)))
    own, theirs, clean = shared(*usual), shared(*rival), not loops(*rival)
    odd = next(column for column in usual if column not in rival)
    if not rival[0].numeric and not own:
        if odd.numeric or odd.distinct or variety(*rival) >= len(odd.counts):
            return rival
        raise _unclear(f"{first} and {second} share no value, but two other columns do", rival)
    is_star = second.distinct and len(first.counts) == 1
    unlike = not own and (odd.ordered or odd.clocked or first.numeric == rival[0].numeric)
    doubted = not is_star and (unlike or (odd is first and _orders_the_rows(usual, rival)))
    if doubted and (first.height >= FEW or odd.clocked or (not own and theirs > 2 * SHARED)):
        raise _unclear(f"{odd} looks like {_kind(odd)}, not a vertex", rival)
    if own and clean and (theirs > own or first.counter):
        _say(usual, f"though {rival[0]} and {rival[1]} also share their values", options)
    return None


def _orders_the_rows(usual: Pair, rival: Pair) -> bool:
    """Whether the first column is a counter, a time or a layer whose values happen to be ids."""
    first, second = usual
    own, theirs, clean = shared(*usual), shared(*rival), not loops(*rival)
    if first.ordered and first.distinct:
        is_tree = len(first.values) == len(second.values) and (second.values < first.values).all()
        return not is_tree and (theirs > own or (clean and not second.distinct))
    # Taken for an end, such a column makes loops and repeats that the true ends do not have.
    narrow = len(first.counts) < min(len(column.counts) for column in rival)
    if clean and (narrow or (first.ordered and first.height >= 2 * FEW)):
        if loops(*usual) and theirs >= own / 2:
            return True
        if repeats(*usual) and not repeats(*rival):
            return True
    return repeats(*usual) and theirs > 2 * own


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


def _kind(column: Profile) -> str:
    if column.counter:
        return "a row number or a time"
    if column.clocked or (column.ordered and len(column.counts) >= FEW):
        return "a time"
    return "a weight or a time" if column.fractional else "a layer, a group or a time"


def _unclear(cause: str, ends: Pair | None, more: str = "", also: str = "") -> InputError:
    cure = f"Name the source and the target with {flag('source')} and {flag('target')}."
    if ends is not None:
        flags = f"--source-column {ends[0].at + 1} --target-column {ends[1].at + 1}{more}"
        cure = f"Name the ends (source=, target=), such as with {flags}."
    return InputError(f"{cause[0].upper()}{cause[1:]}. {cure}{also}")


def _say(pair: Pair, why: str, options: Options) -> None:
    options.guess(
        f"The ends are taken from {pair[0]} and {pair[1]}, {why}. --source-column and "
        "--target-column name others."
    )
