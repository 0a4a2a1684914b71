"""A table of subjects, such as BIDS's participants.tsv."""

import os

from jwsbm.errors import InputError
from jwsbm.io import files, guesses
from jwsbm.io.options import Options, quoted
from jwsbm.io.read import load_table
from jwsbm.io.tables import cells


def read_subjects(path: str | os.PathLike[str]) -> dict[str, list[str]]:
    """Return each column of a table with a header, as text, so that 007 stays a name."""
    options, found = Options(), dict[str, list[str]]()
    with files.blamed(path):
        table = load_table(*files.load(path, options), options)
        if table.height < 2:
            raise InputError("It has no rows below its titles. Give a row for each subject.")
        for title, column in zip(table.head[0], table.rows(1).columns, strict=True):
            if title in found:
                raise InputError(f"Two columns are called {quoted(title)}. Rename one.")
            if title:
                found[title] = list(map(cells.name, cells.as_list(column)))
    guesses.warn(options.notes, os.fspath(path))
    return found
