"""The rows that a user keeps or drops, and the codes that stand for a missing value."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from jwsbm.errors import InputError
from jwsbm.io.options import Options, flag, listed, quoted
from jwsbm.io.tables import cells, headers


def kept_rows(
    titles: Sequence[Any], column_at: Callable[[int], cells.Cells], options: Options
) -> np.ndarray | None:
    """Return the rows that `keep` and `drop` leave, or None if neither is given."""
    kept = None
    for option in ("keep", "drop"):
        for title, values in _rules(getattr(options, option), option).items():
            labels, (codes,) = cells.factorise(column_at(headers.find(title, titles, option)))
            for value in (x for x in values if not any(_are(labels, [x]))):
                raise InputError(
                    f"{flag(option)}: no row has {quoted(value)} under {quoted(title)}. That "
                    f"column holds {listed(labels)}."
                )
            passes = np.array(list(_are(labels, values)))[codes] == (option == "keep")
            kept = passes if kept is None else kept & passes
    if kept is None:
        return None
    if not kept.any():
        raise InputError("--keep and --drop leave no row. Keep more, or drop less.")
    options.notes.append(f"Kept {kept.sum():,} of the {len(kept):,} rows.")
    return np.flatnonzero(kept)


def without_codes(column: cells.Cells, options: Options) -> cells.Cells:
    """Return a column of text in which the codes for a missing value are empty."""
    if not options.missing_codes:
        return column
    labels, (codes,) = cells.factorise(column)
    coded = _are(labels, options.missing_codes)
    shown = ["" if is_code else label for label, is_code in zip(labels, coded, strict=True)]
    return np.array(shown, object)[codes].tolist()


def _rules(given: Any, option: str) -> dict[Any, list[Any]]:
    """Return the values for each column, from a mapping or from texts such as `partner=World`."""
    if isinstance(given, Mapping):
        return {title: [x] if np.isscalar(x) else list(x) for title, x in given.items()}
    rules: dict[Any, list[Any]] = {}
    for rule in [given] if isinstance(given, str) else given or ():
        title, sign, value = str(rule).partition("=")
        if not sign:
            raise InputError(f"{flag(option)} is COLUMN=VALUE, and not {quoted(rule)}.")
        rules.setdefault(title, []).append(value)
    return rules


def _are(labels: list[str], values: Sequence[Any]) -> Iterator[bool]:
    """Yield whether each label is one of the values. 7, 7.0 and 7,0 are one number."""

    def plain(value: Any) -> Any:
        text = cells.name(str(value))
        try:
            return float(text.replace(",", ".")) if text.lstrip("-")[:1] in "123456789" else text
        except ValueError:
            return text

    wanted = set(map(plain, values))
    return (plain(label) in wanted for label in labels)
