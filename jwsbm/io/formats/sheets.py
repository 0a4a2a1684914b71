"""Excel workbooks and Parquet files as tables."""

import io
import warnings
from collections.abc import Iterable
from typing import Any

from jwsbm.errors import InputError
from jwsbm.io import files
from jwsbm.io.options import Options, flag, listed, quoted
from jwsbm.io.tables.table import SAMPLE, Row, Table, gather, locate


def excel_table(data: bytes, options: Options) -> Table:
    """Return the table on the chosen sheet, or on the only one that is not empty."""
    options.refuse(("delimiter", "encoding"), "an Excel workbook")
    with files.parsing("an Excel workbook"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        sheets = _xls(data) if data.startswith(b"\xd0\xcf") else _xlsx(data)
        if options.sheet is not None:
            titles = [_sheet(options.sheet, list(sheets))]
        else:
            titles = [title for title, rows in sheets.items() if any(map(_has_values, rows()))]
        if len(titles) > 1:
            raise InputError(f"It has the sheets {listed(titles)}. Pick one with {flag('sheet')}.")
        rows = _texts(sheets[titles[0]](), options.decimal) if titles else []
    frame = locate(rows[:SAMPLE], options, "row")
    options.notes.insert(0, f"Read the Excel sheet {quoted(titles[0])}.")
    return gather(rows[frame.start :], frame, "row")


def parquet_table(data: bytes, options: Options) -> Table:
    """Return a Parquet file's columns, with the index of a pandas frame first."""
    import pyarrow as pa
    from pyarrow import parquet

    from jwsbm.io.tables import arrow

    options.refuse(("delimiter", "encoding", "decimal", "header"), "a Parquet file")
    with files.parsing("Parquet"):
        file = parquet.ParquetFile(pa.BufferReader(data))
        files.refuse_cells((file.metadata.num_rows, file.metadata.num_columns))
        table = file.read()
        table.validate(full=True)
        index = (table.schema.pandas_metadata or {}).get("index_columns", [])
        named = sorted(
            zip(table.column_names, table.columns, strict=True), key=lambda c: c[0] not in index
        )
        columns = [
            arrow.prepend(
                "" if title.startswith("__index_level_") else title,
                cells.cast(pa.string()).fill_null(""),
            )
            for title, cells in named
            if not pa.types.is_nested(cells.type)
        ]
    if not columns:
        raise InputError("It has no columns of names or numbers. Save an edge list or a matrix.")
    options.notes.append("Read as Parquet.")
    return Table(columns, lambda row: f"row {row}", titled=True)


def _xlsx(data: bytes) -> dict[str, Any]:
    import openpyxl

    files.archive(data)
    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    for sheet in book.worksheets:
        # Some programs declare a wrong size, which would cut the rows short.
        sheet.reset_dimensions()
    return {s.title: lambda s=s: s.iter_rows(values_only=True) for s in book.worksheets}


def _xls(data: bytes) -> dict[str, Any]:
    import xlrd

    def value(cell: Any) -> Any:
        failed = cell.ctype == xlrd.XL_CELL_ERROR
        return xlrd.error_text_from_code[cell.value] if failed else cell.value

    book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO())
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
    raise InputError(f"It has no sheet {quoted(wanted)}. Choose from {listed(titles)}.")


def _has_values(row: Iterable[Any]) -> bool:
    return any(value is not None and str(value).strip() for value in row)


def _texts(rows: Iterable[Iterable[Any]], decimal: str | None) -> list[Row]:
    def text(value: Any) -> str:
        if isinstance(value, float):
            return repr(value).removesuffix(".0").replace(".", decimal or ".")
        return "" if value is None else str(value)

    found = [(at, list(map(text, row))) for at, row in enumerate(rows, 1) if _has_values(row)]
    width = max((len(row) for _, row in found), default=0)
    files.refuse_cells((len(found), width))
    return [(at, row + [""] * (width - len(row))) for at, row in found]
