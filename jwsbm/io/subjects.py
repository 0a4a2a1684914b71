"""A table of subjects, such as BIDS's participants.tsv."""

import os
import re
from typing import Any

from jwsbm.errors import InputError
from jwsbm.io import files, guesses
from jwsbm.io.options import Options, quoted
from jwsbm.io.tables import cells, headers
from jwsbm.io.tables.filters import without_codes
from jwsbm.io.vertices import side_table

_WITH_COMMA = re.compile(r"-?\d+(,\d+)?")
_MAY_BE_THOUSANDS = re.compile(r"-?[1-9]\d{0,2}(,\d{3})?")


def read_subjects(path: str | os.PathLike[str], missing: Any = None) -> dict[str, list[str]]:
    """Return each column of a table with a header, as text, so that 007 stays a name.

    The `missing` codes become gaps, except in a column of identifiers.
    """
    options, found = Options(missing=missing), dict[str, list[str]]()
    with files.blamed(path):
        table = side_table(path, options)
        if table.height < 2:
            raise InputError("It has no rows below its titles. Give a row for each subject.")
        for title, column in zip(table.head[0], table.rows(1).columns, strict=True):
            if title in found:
                raise InputError(f"Two columns are called {quoted(title)}. Rename one.")
            if title:
                column = (
                    column if headers.meaning(title) == "an id" else without_codes(column, options)
                )
                found[title] = _with_points(list(map(cells.name, cells.as_list(column))))
    guesses.warn(options.notes, os.fspath(path))
    return found


def _with_points(texts: list[str]) -> list[str]:
    """Return a column with points for its decimal commas, unless those could mark thousands."""
    filled = [text for text in texts if not cells.is_gap(text)]
    decimal = any("," in text and not _MAY_BE_THOUSANDS.fullmatch(text) for text in filled)
    if decimal and all(map(_WITH_COMMA.fullmatch, filled)):
        return [text.replace(",", ".") for text in texts]
    return texts
