"""Tables written out, with text that stays text. In Arrow: pandas writes a forecast slower than we make it."""

import codecs
import re
from collections.abc import Iterable
from contextlib import closing
from datetime import datetime
from typing import Any, BinaryIO

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from eventcast.errors import InputError

# Arrow's, which has no type annotations.
Table = Any
Schema = Any
Column = Any

# What spreadsheets take for the start of a formula, in ASCII and full width. A plain signed number is not one.
_FORMULA = re.compile(r"(?![+-]\d+(\.\d+)?\Z)(\s*[=+\-@\uff1d\uff0b\uff0d\uff20]|[\t\r\n])")
_NEEDS_QUOTES = re.compile(r'[,"\r\n]')
_NOT_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_LINE_END = "\r\n"
# Between these, Arrow spells a number as Python does, but for the ".0" of a whole one.
_PLAIN_FROM, _PLAIN_UNTIL = 1e-4, 1e10
_SHEET_ROWS = 1 << 20
_GROUP_ROWS = 500_000  # of a Parquet file


def csv_text(frame: pd.DataFrame) -> str:
    """Text that a spreadsheet would run, in a cell or in the header, gets a leading apostrophe."""
    table = table_of(frame)
    return _header(table.schema) + bytes(_lines(table)).decode()


def table_of(frame: pd.DataFrame) -> Table:
    return pa.Table.from_pandas(frame, preserve_index=False, nthreads=1).replace_schema_metadata()


def is_ascii(table: Table) -> bool:
    texts = [column for column in table.columns if pa.types.is_string(column.type) or column.type == pa.large_string()]
    return all(map(str.isascii, table.column_names)) and all(
        pc.all(pc.string_is_ascii(column), min_count=0).as_py() for column in texts
    )


def write_csv(file: BinaryIO, schema: Schema, tables: Iterable[Table], all_ascii: bool) -> None:
    """As `csv_text`."""
    if not all_ascii:
        file.write(codecs.BOM_UTF8)  # without it, Excel reads UTF-8 as the local code page
    file.write(_header(schema).encode())
    for table in tables:
        file.write(_lines(table))


def write_parquet(file: BinaryIO, schema: Schema, tables: Iterable[Table]) -> None:
    import pyarrow.parquet

    texts = [field.name for field in schema if not pa.types.is_floating(field.type)]
    with pyarrow.parquet.ParquetWriter(file, schema, use_dictionary=texts) as writer:
        group: list[Table] = []
        for table in tables:
            group.append(table)
            if sum(map(len, group)) >= _GROUP_ROWS:
                writer.write_table(pa.concat_tables(group))
                group.clear()
        if group:
            writer.write_table(pa.concat_tables(group))


def check_sheet(rows: int) -> None:
    if rows >= _SHEET_ROWS:
        raise InputError(f"a sheet holds {_SHEET_ROWS - 1:,} rows, and there are more; write .csv or .parquet instead")


def write_workbook(file: BinaryIO, schema: Schema, tables: Iterable[Table]) -> None:
    """Excel has no zones, so times are local, and a last column names their zone."""
    from openpyxl import Workbook
    from openpyxl.cell.cell import WriteOnlyCell
    from openpyxl.utils import get_column_letter

    def cell(value: object) -> object:
        if isinstance(value, datetime):
            return value.replace(tzinfo=None) if value.year >= 1900 else value.isoformat()
        if not isinstance(value, str):
            return value
        text = _NOT_XML.sub("\ufffd", value)
        if not text.startswith(("=", "#")):
            return text
        typed = WriteOnlyCell(sheet, text)
        typed.data_type = "s"  # and neither a formula nor an error
        return typed

    book = Workbook(write_only=True)
    sheet = book.create_sheet("results")
    sheet.freeze_panes = "A2"
    for place, field in enumerate(schema, 1):
        sheet.column_dimensions[get_column_letter(place)].width = 20 if pa.types.is_timestamp(field.type) else 14
    zones = [zone] if (zone := getattr(schema.field("time").type, "tz", None)) else []
    with closing(sheet):
        sheet.append([cell(name) for name in [*schema.names, *["timezone"] * len(zones)]])
        for table in tables:
            for row in zip(*(column.to_pylist() for column in table.columns), strict=True):
                sheet.append([cell(value) for value in [*row, *zones]])
    book.save(file)


def _header(schema: Schema) -> str:
    return ",".join(map(_spelled, schema.names)) + _LINE_END


def _lines(table: Table) -> memoryview:
    if not len(table):
        return memoryview(b"")
    cells = [_cells(column.combine_chunks()).cast(pa.large_string()) for column in table.columns]
    comma, line_end, nothing = (pa.scalar(text, pa.large_string()) for text in (",", _LINE_END, ""))
    cells[-1] = pc.binary_join_element_wise(cells[-1], line_end, nothing, null_handling="replace")
    lines = pc.binary_join_element_wise(*cells, comma, null_handling="replace")
    _, offsets, text = lines.buffers()
    return memoryview(text)[: np.frombuffer(offsets, np.int64)[len(lines)]]


def _cells(column: Column) -> Column:
    """Each distinct value is spelled once."""
    if pa.types.is_null(column.type):
        return column
    encoded = column.dictionary_encode()
    distinct = encoded.dictionary
    if pa.types.is_floating(distinct.type):
        return _numbers(distinct).take(encoded.indices)
    return pa.array(map(_spelled, distinct.to_pylist()), pa.string()).take(encoded.indices)


def _numbers(numbers: Column) -> Column:
    values = numbers.to_numpy()
    texts = numbers.cast(pa.string())
    sizes = np.abs(values)
    is_plain = (sizes >= _PLAIN_FROM) & (sizes < _PLAIN_UNTIL)
    if (is_whole := is_plain & (values == np.rint(values))).any():
        texts = pc.if_else(is_whole, pc.binary_join_element_wise(texts, ".0", ""), texts)
    if not is_plain.all():
        spelled = ["" if value != value else repr(value) for value in values[~is_plain].tolist()]
        texts = pc.replace_with_mask(texts, pa.array(~is_plain), pa.array(spelled, pa.string()))
    return texts


def _spelled(cell: object) -> str:
    if not isinstance(cell, str):
        return cell.isoformat() if isinstance(cell, datetime) else str(cell)
    text = f"'{cell}" if _FORMULA.match(cell) else cell
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
