"""A column of times, cut into windows of one length that become the layers."""

import re
from collections.abc import Sequence
from numbers import Real

import numpy as np

from jwsbm.errors import InputError
from jwsbm.io.options import Options, flag, listed, quoted
from jwsbm.io.tables import cells, headers

_TITLES = ("time", "timestamp", "datetime", "date", "t", "day", "year", "when")
_SECONDS = {"s": 1, "min": 60, "h": 3600, "d": 86_400, "w": 604_800}
_LENGTH = re.compile(rf"\s*([0-9]*\.?[0-9]+(?:e[+-]?[0-9]+)?)\s*({'|'.join(_SECONDS)})?\s*", re.I)
_MOST_WINDOWS = 10_000  # each is a layer, with parameters for every bundle
_ROUNDING = 1e-9  # of a window, so that 0.3 falls in the fourth window of 0.1


def time_column(titles: Sequence[str], options: Options) -> int:
    """Return the column to cut: the one named as the layers', or else the one titled as a time."""
    if options.layer is not None:
        return headers.find(options.layer, titles, "layer")
    found = [at for at, title in enumerate(titles) if headers.simple(title) in _TITLES]
    if len(found) != 1:
        which = listed(titles[at] for at in found or range(len(titles)))
        raise InputError(
            f"--window needs one column of times, and it could be any of {which}. Name it with "
            f"{flag('layer')}."
        )
    return found[0]


def windows(
    column: cells.Cells, title: str, place: cells.Place, options: Options
) -> tuple[list[str], np.ndarray]:
    """Return the starts of the windows that hold an edge, in order, and each row's window."""
    length, unit = _length(options.window)
    texts, (codes,) = cells.factorise(column)
    dated = not any(map(cells.is_number, texts))
    if dated and not unit:
        raise InputError(
            f"{quoted(title)} holds dates, so --window needs a unit: {', '.join(_SECONDS)}, as in "
            "--window 7d."
        )
    if dated:
        times = _seconds(texts)[codes]
    else:
        read = cells.column(title, column, place, options.decimal)
        times = read.values if read.categories is None else np.full(len(codes), np.nan)
    for row in np.flatnonzero(~np.isfinite(times))[:1]:
        raise InputError(
            f"{place(row)}: {quoted(texts[codes[row]])} is not a time. Give every row a "
            "number, or every row a date such as 2024-01-31 or 2024-01-31 09:30."
        )
    whole = min(_SECONDS[unit], _SECONDS["d"]) if dated else None
    first = times.min() if whole is None else times.min() // whole * whole
    used, layer = np.unique(np.floor((times - first) / length + _ROUNDING), return_inverse=True)
    if len(used) > _MOST_WINDOWS:
        raise InputError(
            f"--window {options.window} makes {len(used):,} windows, and the limit is "
            f"{_MOST_WINDOWS:,}. Give a longer one."
        )
    note = f"{quoted(title)} is cut into {len(used):,} windows of {options.window}"
    if unit and not dated:
        options.guess(
            f"The numbers in {quoted(title)} are taken for seconds. A --window without a unit is "
            "in their own."
        )
    empty = int(used[-1]) + 1 - len(used)
    options.notes.append(note + f", leaving out {empty:,} without an edge" * bool(empty) + ".")
    starts = first + used * length
    if dated:
        moments = (starts * 1000).round().astype("datetime64[ms]")
        return np.datetime_as_string(moments, "auto").tolist(), layer
    return [f"{start:.15g}" for start in starts], layer


def _length(window: object) -> tuple[float, str]:
    found = _LENGTH.fullmatch(str(window)) if isinstance(window, (str, Real)) else None
    if not found or not float(found[1]):
        raise InputError(
            f"window={window!r} is not a length of time. Give a number above 0 in the column's own "
            f"unit, or with one of {', '.join(_SECONDS)}, as in 30min."
        )
    unit = (found[2] or "").lower()
    return float(found[1]) * _SECONDS.get(unit, 1), unit


def _seconds(texts: list[str]) -> np.ndarray:
    """Return ISO 8601 dates as seconds, or NaN. Other forms could swap the day and the month."""
    import pandas as pd

    moments = pd.to_datetime(pd.Series(texts), format="ISO8601", utc=True, errors="coerce")
    return (moments - pd.Timestamp(0, tz="UTC")).dt.total_seconds().to_numpy()
