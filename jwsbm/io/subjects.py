"""A table of subjects, such as BIDS's participants.tsv."""

import os
from typing import Any

from jwsbm.errors import InputError
from jwsbm.io import files, guesses
from jwsbm.io.options import Options, quoted
from jwsbm.io.tables import cells, headers
from jwsbm.io.tables.filters import without_codes
from jwsbm.io.vertices import side_table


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
                found[title] = list(map(cells.name, cells.as_list(column)))
    guesses.warn(options.notes, os.fspath(path))
    return found
