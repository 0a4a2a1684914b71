"""A Parquet file as a table."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import parquet

from jwsbm._data.hosts import ALONE, Hosts
from jwsbm.errors import InputError
from jwsbm.io import files, limits
from jwsbm.io.options import Options
from jwsbm.io.tables import arrow
from jwsbm.io.tables.table import SAMPLE, Table


def parquet_table(data: bytes, options: Options) -> Table:
    """Return a Parquet file's columns, with the index of a pandas frame first."""
    return parquet_part(pa.BufferReader(data), len(data), options, ALONE)[0]


def parquet_part(source: Any, size: int, options: Options, hosts: Hosts) -> tuple[Table, int, int]:
    """Return the first rows and this host's, with the rows in the first and between the two."""
    with files.parsing("Parquet"):
        table, lent, skipped = _within_limits(source, size, hosts)
        table.validate(full=True)
        index = (table.schema.pandas_metadata or {}).get("index_columns", [])
        named = sorted(
            zip(table.column_names, table.columns, strict=True), key=lambda c: c[0] not in index
        )
        columns = [
            arrow.prepend("" if title.startswith("__index_level_") else title, _as_text(cells))
            for title, cells in named
        ]
    if not columns:
        raise InputError("It has no columns of names or numbers. Save an edge list or a matrix.")
    numbers = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal)
    texts = [at for at, (_, c) in enumerate(named) if not any(test(c.type) for test in numbers)]
    options.notes.append("Read as Parquet.")
    whole = Table(columns, lambda row: f"row {row}", titled=True, texts=frozenset(texts))
    return replace(whole, lent=1 + lent if hosts.index else 0), lent, skipped


def _within_limits(source: Any, packed: int, hosts: Hosts) -> tuple[pa.Table, int, int]:
    file = parquet.ParquetFile(source)
    # The columns' own metadata is left alone: Arrow ends the process where that is damaged.
    groups = [file.metadata.row_group(at) for at in range(file.num_row_groups)]
    fields, starts = list(file.schema_arrow), np.cumsum([0, *(own.num_rows for own in groups)])
    limits.check_values(int(starts[-1]) * len(fields), packed)
    unpacked = sum(group.total_byte_size for group in groups)
    limits.check_unpacked(unpacked // hosts.count, packed // hosts.count, arrays=True)
    flat = [field for field in fields if not pa.types.is_nested(field.type)]
    # Text is read as codes, since one long value can stand in any number of rows.
    coded = [field.name for field in flat if not pa.types.is_primitive(field.type)]
    file = parquet.ParquetFile(source, read_dictionary=coded)
    wanted = None if flat == fields else [field.name for field in flat]

    def rows(start: int, stop: int) -> pa.Table:
        touched = np.flatnonzero((starts[:-1] < stop) & (starts[1:] > start)).tolist()
        first = starts[touched[0]] if touched else start
        return file.read_row_groups(touched, wanted)[start - first : stop - first]

    lent = min(2 * SAMPLE, int(starts[-1]))
    own = hosts.share(int(starts[-1]) - lent)
    if hosts.index:
        head = rows(0, lent).take(np.arange(lent))  # A copy lets the rest of its row group go.
        table = pa.concat_tables([head, rows(lent + own.start, lent + own.stop)])
    else:
        table = rows(0, lent + own.stop)
    for at, field in enumerate(fields):
        if pa.types.is_nested(field.type):
            table = table.add_column(at, field.name, pa.nulls(len(table)))
    size = 0
    for part in (part for column in table.columns for part in column.chunks):
        if pa.types.is_dictionary(part.type) and not pa.types.is_primitive(part.type.value_type):
            size += pc.sum(pc.binary_length(part.dictionary).take(part.indices)).as_py() or 0
    limits.check_unpacked(size, packed // hosts.count, arrays=True)
    return table, lent, own.start


def _as_text(cells: Any) -> pa.ChunkedArray:
    """Return the cells as text. Those that have none, such as lists or shapes, are left empty."""
    if pa.types.is_floating(cells.type):
        cells = pc.if_else(pc.is_nan(cells), None, cells)
        try:
            # Arrow would write a whole number of 11 digits with an exponent.
            return cells.cast(pa.int64()).cast(pa.string()).fill_null("")
        except pa.ArrowException:
            pass
    try:
        return cells.cast(pa.string()).fill_null("")
    except pa.ArrowException:
        return pa.chunked_array([pa.repeat("", len(cells))])
