"""One set of edges, and the rules that turn listed rows into it."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from jwsbm._data.hosts import ALONE, Hosts
from jwsbm._data.sorting import compact, in_blocks, sort_rows
from jwsbm.errors import InputError

REPEATS = ("sum", "mean", "count")
SYMMETRISE: dict[str, Callable[[np.ndarray, np.ndarray], np.ndarray]] = {
    "mean": lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.fmax(a, b), a / 2 + b / 2),
    "sum": lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.fmax(a, b), a + b),
    "max": np.fmax,
    "min": np.fmin,
}
_NEAR = 0.01  # of the weights' size and spread, by which the two halves of a pair may be one number
_UNITS = 20  # of the last decimal in the weights' spread, from which one of them is only rounding
_FEW_PAIRS = 0.02  # the share of pairs that differ, below which that may well be a slip
_NEARLY = "It is symmetric but {}. "
_AVERAGED = "Each pair got the mean of its two weights; --directed keeps them apart."
_KEPT_APART = "As it is directed, each pair counts twice. If it is not, pass --symmetrise mean."


class Guess(str):
    """A note on an assumption that could change the result. Readers also warn of it."""


@dataclass(frozen=True, eq=False)
class Column:
    """One value for each edge or vertex. NaN is a gap; text is coded by `categories`."""

    name: str
    values: np.ndarray
    categories: tuple[str, ...] | None = None

    def take(self, rows: np.ndarray) -> "Column":
        """Return the column at the given rows."""
        return replace(self, values=self.values[rows])


def _no_pairs() -> tuple[np.ndarray, np.ndarray]:
    return np.zeros(0, np.int32), np.zeros(0, np.int32)


@dataclass(frozen=True, eq=False)
class Layer:
    """Distinct edges without loops, their weights, and the pairs that were not observed.

    In an undirected layer each pair stands once, with source < target. `loops` has the input's
    self-loops, one for each vertex at most, or is None if there were none.
    """

    source: np.ndarray
    target: np.ndarray
    weights: tuple[Column, ...] = ()
    missing: tuple[np.ndarray, np.ndarray] = field(default_factory=_no_pairs)
    name: str = ""
    loops: "Layer | None" = None


class Tidied(NamedTuple):
    """A layer, with what was found and assumed in making it."""

    layer: Layer
    directed: bool
    self_loops: int
    repeats: int
    notes: tuple[str, ...]


def pair_keys(source: np.ndarray, target: np.ndarray, n: int, directed: bool = True) -> np.ndarray:
    """Return one integer a pair. Its last bit is the direction, so reverses sort together."""
    keys = np.minimum(source, target, dtype=np.int64, casting="unsafe")
    keys *= n
    keys += np.maximum(source, target)
    keys <<= 1
    if directed:
        keys += source > target
    return keys


def key_pairs(keys: np.ndarray, n: int) -> tuple[np.ndarray, np.ndarray]:
    """Invert `pair_keys`."""
    source, target = np.empty(len(keys), np.int32), np.empty(len(keys), np.int32)

    def fill(block: slice) -> None:
        low = keys[block] // (2 * max(n, 1))
        high = (keys[block] >> 1) - low * n
        turn = (keys[block] & 1) * (high - low)
        source[block], target[block] = low + turn, high - turn

    in_blocks(fill, len(keys))
    return source, target


def has_edges(layers: Sequence[Layer], n: int) -> np.ndarray:
    """Return whether each vertex has an edge in each layer, layers × n."""
    return np.array([np.bincount(np.r_[one.source, one.target], minlength=n) > 0 for one in layers])


def layer_notes(notes: Sequence[Sequence[str]], names: Sequence[Hashable]) -> tuple[str, ...]:
    """Return the notes of several layers, each once. A note with a count says whose it is."""
    joined: dict[str, list[Hashable]] = {}
    for name, own in zip(names, notes, strict=True):
        for note in own:
            joined.setdefault(note, []).append(name)
    shown = []
    for note, owners in joined.items():
        counted = len(names) > 1 and note.startswith(("Self-loops", "Repeated"))
        whose = f"Layer {owners[0]}" if len(owners) == 1 else f"Each of {len(owners)} layers"
        shown.append(type(note)(f"{whose}: {note}") if counted else note)
    return tuple(shown)


def tidy(
    rows: Layer,
    names: Sequence[Hashable],
    directed: bool | None,
    repeats: str | None = None,
    symmetrise: str | None = None,
    *,
    absent_is_zero: bool = False,
    hosts: Hosts = ALONE,
) -> Tidied:
    """Set loops apart, combine repeats, settle the direction and set missing pairs apart.

    `absent_is_zero` is for a matrix, which states both directions of every pair: there an edge
    one way only is a disagreement, unless a whole triangle is left empty. With
    `repeats=None`, repeats are summed and that is noted as a guess. Among `hosts`, all the rows
    of a pair must be on one.
    """
    if repeats not in (None, *REPEATS):
        raise InputError(f"repeats={repeats!r} is not known. Use {', '.join(REPEATS)}.")
    if symmetrise is not None and symmetrise not in SYMMETRISE:
        raise InputError(f"symmetrise={symmetrise!r} is not known. Use {', '.join(SYMMETRISE)}.")
    if symmetrise is not None and directed:
        raise InputError("A directed network cannot be symmetrised. Leave out one of the two.")
    if repeats == "count":
        rows = replace(rows, weights=(Column("count", np.ones(len(rows.source))),))
    _refuse_infinite(rows, names)
    n = len(names)
    # An undirected contact counts for its pair, whichever end is written first.
    ordered = repeats != "count" or directed is None or directed or symmetrise is not None
    keys = pair_keys(rows.source, rows.target, n, ordered)
    kept = rows.source != rows.target
    self_loops = len(keys) - int(np.count_nonzero(kept))
    loops = _loops(rows, np.flatnonzero(~kept), repeats) if self_loops else rows.loops
    unknown = pair_keys(*rows.missing, n)[rows.missing[0] != rows.missing[1]]
    if rows.weights:
        blank = np.logical_and.reduce([np.isnan(column.values) for column in rows.weights])
        self_loops -= int(np.count_nonzero(blank & ~kept))
        blank_keys, kept = keys[blank & kept], kept & ~blank
    else:
        blank_keys = keys[:0]
    # Rows that are left out sort to the front, and are cut off there.
    keys[~kept] = 0
    dropped = len(keys) - np.count_nonzero(kept)
    keys, values = sort_rows(keys, [column.values for column in rows.weights])
    keys = keys[dropped:]
    weights = [replace(c, values=v[dropped:]) for c, v in zip(rows.weights, values, strict=True)]
    listed = len(keys)
    keys, weights = _combine_repeats(keys, weights, repeats, names)
    self_loops, repeated = hosts.total(self_loops), hosts.total(listed - len(keys))

    notes = []
    if not directed:
        unobserved = np.r_[unknown, blank_keys]
        if absent_is_zero and symmetrise is None and len(ways := _ways(keys, hosts)) == 1:
            absent_is_zero = False
            unknown, blank_keys = (pairs[pairs & 1 == ways[0]] for pairs in (unknown, blank_keys))
        both = _two_way(keys)
        clashes, far = _clashes(keys, weights, both, unobserved, absent_is_zero)
        rounded = symmetrise is None and hosts.any(clashes.any()) and not hosts.any(far.any())
        clash = int(far.argmax()) if far.any() else None
        if directed is None and symmetrise is None:
            one_way = hosts.any(len(keys) > 2 * len(both)) and not absent_is_zero
            two_way = hosts.any(len(both))
            directed = hosts.any(clash is not None) or (two_way and one_way)
            notes.append(_direction_note(directed, two_way))
            differ, pairs = hosts.total(np.count_nonzero(clashes)), hosts.total(len(both))
            if directed and absent_is_zero and differ < _FEW_PAIRS * pairs:
                notes.append(Guess(_NEARLY.format(f"in {differ:,} of its pairs") + _KEPT_APART))
        elif clash is not None and symmetrise is None:
            raise InputError(_clash_message(clash, keys, weights, names))
        if rounded and not directed:
            notes.append(Guess(_NEARLY.format("for a last digit or so") + _AVERAGED))
        if not directed:
            keys, weights = _fold(keys, weights, both, symmetrise, absent_is_zero, unobserved)
            if absent_is_zero:
                # One observed cell of the two, even a 0, settles an undirected pair.
                unknown, blank_keys = unobserved[np.isin(unobserved ^ 1, unobserved)], keys[:0]
            unknown, blank_keys = unknown & ~1, blank_keys & ~1

    # A pair declared missing hides its edge; a blank row beside a weighted one hides nothing.
    if len(blank_keys):
        unknown = np.r_[unknown, blank_keys[~np.isin(blank_keys, keys)]]
    if len(unknown):
        unknown = np.unique(unknown)
        shown = ~np.isin(keys, unknown)
        keys, weights = keys[shown], [column.take(shown) for column in weights]
    if self_loops:
        notes.append(
            f"Self-loops: {self_loops:,}, modelled only with --self-loops (self_loops=True)."
        )
    if repeated:
        notes.append(repeats_note(repeated, repeats, bool(weights)))
    layer = Layer(*key_pairs(keys, n), tuple(weights), key_pairs(unknown, n), rows.name, loops)
    _refuse_infinite(layer, names)
    return Tidied(layer, bool(directed), self_loops, repeated, tuple(notes))


def _loops(rows: Layer, at: np.ndarray, repeats: str | None) -> Layer:
    """Return the loops among some rows. A weight that is not finite is a gap."""
    vertices, first, which = np.unique(rows.source[at].astype(np.int32), True, True)
    weights = []
    for column in rows.weights:
        listed = column.values[at]
        seen = np.bincount(which, known := np.isfinite(listed))
        total = np.bincount(which, np.where(known, listed, 0))
        values = np.where(seen, total / (np.maximum(seen, 1) if repeats == "mean" else 1), np.nan)
        weights.append(replace(column, values=listed[first] if column.categories else values))
    return Layer(vertices, vertices, tuple(weights))


def renumbered(loops: Layer | None, new: np.ndarray) -> Layer | None:
    """Return the loops once each vertex i has the number `new[i]`."""
    if loops is None:
        return None
    order = np.argsort(new[loops.source])
    vertices = new[loops.source[order]].astype(np.int32)
    return Layer(vertices, vertices, tuple(column.take(order) for column in loops.weights))


def _ways(keys: np.ndarray, hosts: Hosts) -> np.ndarray:
    """Return which triangles of the matrix have an edge: 0 for the upper, and 1 for the lower."""
    return np.flatnonzero(hosts.total(np.bincount(keys & 1, minlength=2)))


def _refuse_infinite(rows: Layer, names: Sequence[Hashable]) -> None:
    for column in rows.weights:
        infinite = np.flatnonzero(np.isinf(column.values))
        for row in infinite[rows.source[infinite] != rows.target[infinite]][:1]:
            raise InputError(
                f"Weight {column.values[row]} ({names[rows.source[row]]} → "
                f"{names[rows.target[row]]}) is infinite, which no family fits. Give a finite "
                "weight (the normal family takes any), or NaN to mark the pair as missing."
            )


def _combine_repeats(
    keys: np.ndarray, weights: list[Column], how: str | None, names: Sequence[Hashable]
) -> tuple[np.ndarray, list[Column]]:
    again = keys[1:] == keys[:-1]
    if not again.any():
        return keys, weights
    fresh = np.r_[True, ~again]
    rows = np.flatnonzero(~fresh | np.r_[again, False])
    starts = np.flatnonzero(fresh[rows])
    first = rows[starts]
    for column in weights:
        listed = column.values[rows]
        if column.categories is not None:
            values = np.fmax.reduceat(listed, starts)
            for row in first[np.fmin.reduceat(listed, starts) < values][:1]:
                (i,), (j,) = key_pairs(keys[row : row + 1], len(names))
                raise InputError(
                    f"The pair {names[i]} → {names[j]} is listed with different labels in "
                    f"{column.name!r}, and labels cannot be summed. Keep one row for each pair."
                )
        else:
            seen = np.add.reduceat(~np.isnan(listed), starts, dtype=np.int64)
            with np.errstate(over="ignore"):
                values = np.add.reduceat(np.nan_to_num(listed), starts)
            values = np.where(seen, values / (np.maximum(seen, 1) if how == "mean" else 1), np.nan)
        # Sorting made these arrays, so they are not the caller's.
        column.values[first] = values
    return compact(keys, fresh), [replace(c, values=compact(c.values, fresh)) for c in weights]


def _two_way(keys: np.ndarray) -> np.ndarray:
    """Return the first rows of the pairs that are listed both ways."""
    is_both = np.zeros(len(keys[1:]), bool)
    in_blocks(lambda at: np.equal(keys[1:][at] ^ keys[:-1][at], 1, out=is_both[at]), len(is_both))
    return np.flatnonzero(is_both)


def _clashes(
    keys: np.ndarray,
    weights: list[Column],
    both: np.ndarray,
    unobserved: np.ndarray,
    absent_is_zero: bool,
) -> np.ndarray:
    """Return the rows whose reverse differs at all, and those where it does beyond a digit."""
    clashes, noise = np.zeros((2, len(keys)), bool), np.full((2, len(keys)), bool(weights))
    for column in weights:
        a, b = column.values[both], column.values[both + 1]
        sample = a[~np.isnan(a)][:10_000]
        typical, spread = (np.median(abs(sample)), np.ptp(sample)) if len(sample) else (0.0, 0.0)
        # A float's own rounding: single precision of the weight, or double of a typical one.
        least = 1e-12 * typical
        exact = np.minimum(1e-6 * np.fmax(abs(a), abs(b)), _NEAR * spread or np.inf) + least
        near = (
            0.0 if column.categories else max(_NEAR * min(typical, spread), _digit(sample, spread))
        )
        clashes[:, both] |= abs(a - b) > exact, abs(a - b) > np.maximum(exact, near)
        if absent_is_zero:
            # Against a 0, a whole number is an edge, however large the others are.
            slight = (abs(column.values) <= near) & (column.values % 1 > 0)
            noise &= abs(column.values) <= least, slight | (abs(column.values) <= least)
    if absent_is_zero:
        clashes |= _one_way(keys, both, unobserved) & ~noise
    return clashes


def _digit(sample: np.ndarray, spread: float) -> float:
    """Return just over one unit in the last decimal of some weights, if that is a small one."""
    for unit in 10.0 ** -np.arange(5):
        if np.allclose(sample / unit, np.rint(sample / unit), 0, 1e-3):
            return 1.01 * unit * bool(unit < 1 and spread >= _UNITS * unit)
    return 0.0


def _one_way(keys: np.ndarray, both: np.ndarray, unobserved: np.ndarray) -> np.ndarray:
    alone = ~np.isin(keys ^ 1, unobserved)
    alone[both] = alone[both + 1] = False
    return alone


def _fold(
    keys: np.ndarray,
    weights: list[Column],
    both: np.ndarray,
    how: str | None,
    absent_is_zero: bool,
    unobserved: np.ndarray,
) -> tuple[np.ndarray, list[Column]]:
    kept = np.ones(len(keys), bool)
    kept[both + 1] = False
    against_zero = np.zeros(len(keys), bool)
    if absent_is_zero and how is not None:
        against_zero = _one_way(keys, both, unobserved)
    if how == "min" and not weights:
        kept &= ~against_zero
    folded = []
    for column in weights:
        if column.categories is not None and how is not None:
            raise InputError(
                f"{column.name!r} holds labels, which cannot be symmetrised. Pass --directed."
            )
        rule, values = SYMMETRISE[how or "mean"], column.values.copy()
        values[both] = rule(values[both], values[both + 1])
        values[against_zero] = rule(values[against_zero], np.zeros(1))
        kept &= ~(against_zero & (values == 0))
        folded.append(replace(column, values=values))
    return keys[kept] & ~1, [column.take(kept) for column in folded]


def repeats_note(count: int, how: str | None, weighted: bool) -> str:
    """Say what was done with this many repeated pairs."""
    if not weighted:
        return Guess(f"Repeated pairs: {count:,}, counted once (--repeats count makes weights).")
    if how is None:
        return Guess(f"Repeated pairs: {count:,}, summed (--repeats mean takes the mean).")
    done = {"sum": "summed", "mean": "averaged", "count": "counted"}[how]
    return f"Repeated pairs: {count:,}, {done}."


def _direction_note(directed: bool, two_way: bool) -> str:
    if directed:
        return (
            "Assumed directed, because the two directions of some pairs differ. To change that, "
            "pass --undirected (directed=False) with --symmetrise."
        )
    why = "it is symmetric" if two_way else "no pair is listed both ways"
    note = f"Assumed undirected, because {why}. To change that, pass --directed (directed=True)."
    return note if two_way else Guess(note)


def _clash_message(
    row: int, keys: np.ndarray, weights: list[Column], names: Sequence[Hashable]
) -> str:
    def shown(at: int) -> str:
        values = [(column.categories, column.values[at]) for column in weights]
        words = [f"{x:.10g}" if text is None or x != x else text[int(x)] for text, x in values]
        return f"weight {', '.join(words)}" if words else "an edge"

    (i,), (j,) = key_pairs(keys[row : row + 1], len(names))
    two_way = row + 1 < len(keys) and keys[row] ^ keys[row + 1] == 1
    return (
        f"The network is declared undirected, but {names[i]} → {names[j]} has {shown(row)} and "
        f"{names[j]} → {names[i]} has {shown(row + 1) if two_way else 'no edge'}. Pass --directed, "
        "or --symmetrise (symmetrise=) with mean, sum, max or min."
    )
