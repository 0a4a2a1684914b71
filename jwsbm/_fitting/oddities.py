"""Warnings about a few values that may be mistakes, and about loops that were left out."""

from collections.abc import Iterator

import numpy as np

from jwsbm._data.columns import CODE
from jwsbm._data.layer import Column, Guess, Layer
from jwsbm._results.fit import FitData
from jwsbm._results.summary import listed
from jwsbm.families import candidates, screen

_MOST_LAYERS = 3  # to warn of; further ones would repeat them
_FEW = 0.01, 3  # values that break a rule which the others keep: at most this share, or so many
_LEAST_WEIGHTS = 30  # among fewer, no value is an exception
_SAMPLE = 2_000  # weights, enough to tell which of two families is far better
_FAR_BETTER = 0.05  # nats a weight
_FAR, _FAR_FOR_A_CODE = 1000.0, 3.0  # beyond all other weights, in units of their range
_MUCH_WEIGHT = 0.1  # as the loops' share


def oddities(fit: FitData) -> list[Guess]:
    """Return what a user should check in the data that were fitted."""
    found = []
    for layer in fit.network.layers:
        for column in (one for one in layer.weights if one.categories is None):
            own = list(_of_values(fit, layer, column))
            own += [] if fit.options.get("self_loops") else _of_loops(layer, column)
            where = f"Layer {layer.name}: " * (len(fit.network.layers) > 1)
            found.append([Guess(where + sentence) for sentence in own])
    return [note for own in list(filter(None, found))[:_MOST_LAYERS] for note in own]


def _of_values(fit: FitData, layer: Layer, column: Column) -> Iterator[str]:
    x = column.values
    known = ~np.isnan(x)
    if known.sum() < _LEAST_WEIGHTS:
        return

    def named(odd: np.ndarray) -> str:
        rows = np.flatnonzero(odd)
        shown = (
            f"{x[i]:g} ({fit.network.spell(layer.source[i], layer.target[i])})" for i in rows[:3]
        )
        return listed(shown) + f" and {len(rows) - 3:,} more" * (len(rows) > 3)

    if (far := _far_out(x)).any():
        yield (
            f"Some weights lie far beyond all the others: {named(far)}. If such a value is a code "
            "for a missing one, leave its cell empty (NaN)."
        )
    elif fit.options.get("weights") == "auto":
        for odd in (x <= 0, x < 0, known & (x != np.rint(x))):
            few = 0 < odd.sum() <= max(_FEW[0] * known.sum(), _FEW[1])
            if few and (family := _ruled_out(x[odd], x[known & ~odd])):
                yield (
                    f"The {family} family suits all the weights but {named(odd)}, and so was ruled "
                    "out. If that is a mistake or comes from rounding, correct it, or leave its "
                    "cell empty (NaN)."
                )
                return


def _far_out(x: np.ndarray) -> np.ndarray:
    """Return which weights have the least or the greatest value, where that stands far apart."""
    ends, far = (np.nanmin(x), np.nanmax(x)), np.zeros(len(x), bool)
    inner = x[(x > ends[0]) & (x < ends[1])]
    if len(inner) < len(x) / 2 or not (span := np.ptp(inner)):
        return far
    for value, gap in zip(ends, (inner.min() - ends[0], ends[1] - inner.max()), strict=True):
        if gap > span * (_FAR_FOR_A_CODE if CODE.fullmatch(f"{value:.12g}") else _FAR):
            far |= x == value
    return far


def _ruled_out(odd: np.ndarray, others: np.ndarray) -> str | None:
    """Return the family that the odd values rule out, if it is far the best of a fixed shape."""
    x = others[:: len(others) // _SAMPLE + 1]
    allowed = candidates(np.r_[x, odd])
    scores = screen([one for one in candidates(x) if not one.free and one.has_level], x)
    rest = [one.log_evidence for one in scores if one.encoding.family in allowed]
    if rest and scores[0].log_evidence - rest[0] > _FAR_BETTER * len(x):
        return scores[0].encoding.family.name
    return None


def _of_loops(layer: Layer, column: Column) -> Iterator[str]:
    for own in (
        (one for one in layer.loops.weights if one.name == column.name) if layer.loops else ()
    ):
        sizes = abs(own.values[~np.isnan(own.values)])
        share = sizes.sum() / (sizes.sum() + np.nansum(abs(column.values)) or 1)
        # A diagonal of equal values is a convention, and says nothing.
        if share > _MUCH_WEIGHT and np.ptp(sizes):
            yield (
                f"Self-loops hold {share:.0%} of the weight, and are left out. To model them, pass "
                "self_loops=True (--self-loops)."
            )
