"""Which columns or attributes are the weights."""

from collections.abc import Sequence

from jwsbm.errors import InputError
from jwsbm.io.options import Options, flag, listed, quoted
from jwsbm.io.tables import cells, headers
from jwsbm.io.tables.profile import FEW, Profile, repeats
from jwsbm.io.tables.shapes import layer_pair

# With no title to go by, weights may run 1, 2, 3 in a small example, but not up to this.
_LONG_RUN = 20
# Measurements of this many digits would not all be different and all be of one length.
_CODE = 6


def weight_columns(
    columns: Sequence[Profile], used: Sequence[int], options: Options, ends: Sequence[int] = ()
) -> list[int]:
    """Return the weights among the columns that are neither `ends` nor otherwise `used`."""
    if options.weights:
        titles = [column.name for column in columns]
        return [headers.find(wanted, titles, "weight") for wanted in options.weights]
    free = [column for column in columns if column.at not in (*used, *ends)]
    if not options.needs_weights:
        for column in free if not options.unweighted else ():
            if headers.is_weight(column.name):
                options.guess(f"Rows are counted, and {column} is not used. --repeats sum adds it.")
        return []
    pair = [columns[at] for at in ends]
    if free and free[0].title is None:
        return _by_position(columns, free, pair, options)
    return _by_title(free, pair, options)


def _by_title(free: Sequence[Profile], ends: Sequence[Profile], options: Options) -> list[int]:
    ranks = [headers.weight_rank(column.name) for column in free]
    best = min((rank for rank in ranks if rank is not None), default=None)
    passed: dict[Profile, str] = {}
    if best is None:
        numeric = [column for column in free if column.name and column.numeric]
        passed = {c: what for c in numeric if (what := _other_than_weight(c, ends))}
        found = [column for column in numeric if column not in passed]
    else:
        found = [column for column, rank in zip(free, ranks, strict=True) if rank == best]
    if len(found) > 1:
        raise InputError(
            f"The weight could be any of {listed(column.name for column in found)}. Name it with "
            f"{flag('weight')}, or pass --unweighted."
        )
    if found and best != 0 and (what := _belied(found[0])):
        passed, found = {found[0]: what}, []
    if found and best is None:
        options.guess(
            f"{found[0]} is taken as the weight, as no other column could be. --weight-column or "
            "--unweighted settles it."
        )
    for column, what in list(passed.items())[:3] if not found else ():
        options.guess(_passed_over(column, what))
    if unused := [column.name for column in free if column not in found and column.name]:
        options.notes.append(f"Not used: {listed(unused)}. --weight-column makes one a weight.")
    layers = [c for c in free if c.meaning == "a layer" and options.layer is None]
    for column in [column for column in layers if len(column.counts) > 1][:1]:
        options.guess(
            f"Edges that differ in {column} are put in one layer. --layer-column {column.at + 1} "
            "keeps them apart."
        )
    return [column.at for column in found]


def _belied(column: Profile) -> str | None:
    """Return what a column holds where that outweighs a title such as `value`."""
    return "a time" if column.dated else "a flag" if column.truths else None


def _other_than_weight(column: Profile, ends: Sequence[Profile]) -> str | None:
    # A title such as jaccard_index names no id if the values are fractions.
    if column.meaning and not (column.meaning in ("an id", "a row number") and column.fractional):
        return column.meaning
    if column.truths or set(column.filled) == {"0", "1"}:
        return "a flag"
    if column.text:
        return "text"
    title = headers.simple(column.name)
    # A title such as travel_time may be a duration, which would not be in order.
    if _is_time(column, ends) or ("time" in title and column.ordered):
        return "a time"
    serial = column.whole and column.distinct and column.height >= FEW
    lengths = set(map(len, column.filled))
    leading = any(column.at < end.at for end in ends)
    coded = (
        leading
        or column.ticking
        or title.endswith("id")
        or (len(lengths) == 1 and min(lengths) >= _CODE)
    )
    return "an id" if column.counter or column.padded or (serial and coded) else None


def _is_time(column: Profile, ends: Sequence[Profile]) -> bool:
    if column.dated or column.clocked:
        return True
    # Contacts come in the order of their times, and the same pairs meet again.
    if not column.ordered or not ends:
        return False
    long = column.height >= 2 * FEW or column.values[0] > column.height
    return column.at < min(end.at for end in ends) or (long and repeats(*ends))


def _by_position(
    columns: Sequence[Profile], free: Sequence[Profile], ends: Sequence[Profile], options: Options
) -> list[int]:
    """Return the first column after the ends, if it can be a weight."""
    layered = layer_pair(columns)
    if layered and set(layered[0]) == set(ends):
        free = [column for column in free if column not in layered[1]]
        if options.layer is None:
            options.guess(f"{layered[1][0]} seems to hold layers. --layer-column keeps them apart.")
        elif layered[1][0].sample != layered[1][1].sample:
            options.guess("An edge between two layers is put in the one that --layer-column names.")
    after = [column for column in free if column.at > max(end.at for end in ends)]
    if not after:
        # Times, layers and row numbers stand before the ends far more often than weights do.
        after = [c for c in free if c.numeric and not (c.ordered or c.clocked or c.truths)]
        for column in [column for column in after if not column.fractional][:1]:
            raise _doubtful(column, "may be the weight, or a time, a layer or an id")
    for column in free[:1] if not after else ():
        options.guess(_passed_over(column, "a time or an id" if column.numeric else "text"))
    if not after:
        return []
    column = after[0]
    if _is_time(column, ends):
        raise _doubtful(column, "looks like a time, not a weight")
    if column.padded or (column.counter and column.values[-1] >= _LONG_RUN):
        raise _doubtful(column, "looks like an id or a time, not a weight")
    if column.counter or column.ticking:
        options.guess(
            f"The weight is {column}, though it rises in steps like a time. --unweighted omits it."
        )
    if column.truths or cells.are_words(column.counts):
        if 2 * len(column.counts) > column.height and not column.truths:
            raise InputError(
                f"There is no header, and {column} holds text such as {quoted(column.filled[0])}. "
                "Pass --header if the first row is titles, --unweighted to ignore it, or "
                f"--weight-column {column.at + 1} to use it as categories."
            )
        options.guess(_passed_over(column, "a flag" if column.truths else "text"))
        return []
    if unused := [other for other in free if other is not column]:
        options.guess(
            f"There is no header. The weight is taken from {column}, and not from "
            f"{', '.join(map(str, unused[:5]))}. --weight-column or --unweighted settles it."
        )
    return [column.at]


def _passed_over(column: Profile, what: str) -> str:
    return f"The weight is not {column}, which looks like {what}. --weight-column makes it one."


def _doubtful(column: Profile, cause: str) -> InputError:
    return InputError(
        f"{quoted(column.filled[0])} in {column} {cause}. Pass --unweighted, or --repeats count to "
        f"count each pair's rows, or name the weight's position with {flag('weight')}."
    )
