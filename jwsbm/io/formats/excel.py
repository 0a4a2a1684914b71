"""An Excel workbook as a table."""

import io
import re
import warnings
from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

from jwsbm.errors import InputError
from jwsbm.io import files, limits
from jwsbm.io.options import Options, choices, flag, quoted
from jwsbm.io.tables.table import SAMPLE, Row, Table, gather, locate

# No sheet is longer, and the rows up to a cell's stated number are all made.
_MOST_ROWS = 1 << 20


def excel_table(data: bytes, options: Options) -> Table:
    """Return the table on the chosen sheet, or on the only one that is not empty."""
    with files.parsing("an Excel workbook"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        sheets = _xls(data) if data.startswith(b"\xd0\xcf") else _xlsx(data)
        if options.sheet is not None:
            titles = [_sheet(options.sheet, list(sheets))]
        else:
            titles = [
                title
                for title, rows in sheets.items()
                if any(map(_has_values, filter(None, rows())))
            ]
        if len(titles) > 1:
            raise InputError(f"It has the sheets {choices(titles)}. Pick one with {flag('sheet')}.")
        rows = _texts(sheets[titles[0]](), options.decimal, len(data)) if titles else []
        if titles and not data.startswith(b"\xd0\xcf"):
            _refuse_bare_formulas(data, titles[0])
    frame = locate(rows[:SAMPLE], options, "row")
    options.notes.insert(0, f"Read the Excel sheet {quoted(titles[0])}.")
    return gather(rows[frame.start :], frame, "row")


def _book(data: bytes, values: bool) -> Any:
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=values)
    for sheet in book.worksheets:
        # Some programs declare a wrong size, which would cut the rows short.
        sheet.reset_dimensions()
    return book


def _xlsx(data: bytes) -> dict[str, Any]:
    def rows(sheet: Any) -> Iterator[Any]:
        size = 0
        for number, row in enumerate(sheet.iter_rows(values_only=True)):
            if number >= _MOST_ROWS:
                raise ValueError(f"a row is past the limit of {_MOST_ROWS:,}")
            if row:
                limits.check_values(size := size + len(row), len(data))
            yield row

    files.archive(data)
    return {sheet.title: partial(rows, sheet) for sheet in _book(data, True).worksheets}


def _refuse_bare_formulas(data: bytes, title: str) -> None:
    """Stop at a formula that a program wrote, and that no spreadsheet has yet worked out."""
    archive = files.archive(data)
    sheets = (name for name in archive.namelist() if "worksheets/" in name)
    if not any(re.search(rb"<(\w+:)?f[ >/]", files.member(archive, name)) for name in sheets):
        return
    book = _book(data, True)
    rows = zip(_book(data, False)[title].iter_rows(), book[title].iter_rows(), strict=True)
    saved = [
        b for one, other in rows for a, b in zip(one, other, strict=True) if a.data_type == "f"
    ]
    bare = [cell for cell in saved if cell.value is None and cell.data_type not in ("s", "str")]
    # XlsxWriter saves 0 for every formula, and asks for all to be worked out on opening.
    if not any(cell.value != 0 for cell in saved) and _is_stale(archive):
        bare = saved
    for cell in bare[:1]:
        raise InputError(
            f"row {cell.row}: the formula in {cell.coordinate} has no saved value. Open the "
            "workbook in a spreadsheet program, and save it again."
        )


def _is_stale(archive: Any) -> bool:
    books = (name for name in archive.namelist() if name.endswith("workbook.xml"))
    return any(b'fullCalcOnLoad="1"' in files.member(archive, name) for name in books)


def _xls(data: bytes) -> dict[str, Any]:
    import xlrd

    def value(cell: Any) -> Any:
        failed = cell.ctype == xlrd.XL_CELL_ERROR
        return xlrd.error_text_from_code[cell.value] if failed else cell.value

    book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO(), ragged_rows=True)
    return {
        sheet.name: lambda sheet=sheet: ([value(cell) for cell in row] for row in sheet.get_rows())
        for sheet in book.sheets()
    }


def _sheet(wanted: str | int, titles: list[str]) -> str:
    for title in titles:
        if title.strip().casefold() == str(wanted).strip().casefold():
            return title
    if str(wanted).isdecimal() and 1 <= int(wanted) <= len(titles):
        return titles[int(wanted) - 1]
    raise InputError(f"It has no sheet {quoted(wanted)}. Choose from {choices(titles)}.")


def _has_values(row: Iterable[Any]) -> bool:
    return any(value is not None and str(value).strip() for value in row)


def _texts(rows: Iterable[Iterable[Any]], decimal: str | None, packed: int) -> list[Row]:
    def text(value: Any) -> str:
        if isinstance(value, float):
            whole = value.is_integer() and abs(value) < 2**63
            return str(int(value)) if whole else repr(value).replace(".", decimal or ".")
        return "" if value is None else str(value)

    found = [
        (at, list(map(text, row))) for at, row in enumerate(rows, 1) if row and _has_values(row)
    ]
    width = max((len(row) for _, row in found), default=0)
    limits.check_values(len(found) * width, packed)
    return [(at, row + [""] * (width - len(row))) for at, row in found]
