"""Any source as a table, by what its first bytes say it is."""

import csv
import io
import re
import zipfile
import zlib
from pathlib import Path

import pandas as pd
import pyarrow as pa

from eventcast.errors import InputError, Notice, quoted
from eventcast.io.blobs import Blob, Upload, blob_of, encoding_of, first_undecodable, name_of
from eventcast.io.database import Sql, read_query
from eventcast.io.delimited import read_delimited
from eventcast.io.json_rows import read_records
from eventcast.io.options import ReadOptions
from eventcast.io.table import Table
from eventcast.io.typed import read_frame, read_parquet

_OTHER_FORMATS = {
    rb"\xd0\xcf\x11\xe0": "an .xls workbook, or one with a password",
    rb"BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!|\x1f\x8b|(?s:.{257})ustar": "an archive of another kind",
    rb"ARROW1|\x89HDF|\x93NUMPY|\x80[\x02-\x05]|%PDF|\x89PNG|\xff\xd8\xff": "not a format that is read",
    rb"(?i)\s*<(\?xml|!doctype|html)": "a web page or XML",
}
_DAMAGE = (EOFError, zlib.error, zipfile.BadZipFile, pa.ArrowException, csv.Error, NotImplementedError, ValueError)


class EmptyFileError(InputError):
    """One of many may be."""


def read_table(source: Path | Upload | pd.DataFrame | Sql, role: str, options: ReadOptions) -> Table:
    if isinstance(source, Sql):
        return read_query(source, f"the {role} query", options.limits)
    name = name_of(source) if isinstance(source, Path | Upload) else f"the {role} frame"
    try:
        if not isinstance(source, Path | Upload):
            return read_frame(source, name, options.limits)
        blob = blob_of(source, options.limits)
        table = _read_blob(blob, role, options)
    except InputError:
        raise
    except (OSError, *_DAMAGE) as error:
        if reason := getattr(error, "strerror", None):
            raise InputError(f"cannot read {name}: {reason.lower()}") from None
        raise InputError(f"{name} is damaged or cut short ({quoted(str(error), 100)}); save it again") from None
    table.format += f", {blob.packing}" * bool(blob.packing)
    return table


def _read_blob(blob: Blob, role: str, options: ReadOptions) -> Table:
    head = blob.head(512)
    if head.startswith(b"SQLite format"):
        raise InputError(f"{blob.name} is a database; give --database sqlite:///{blob.name} and --{role}-query")
    if head.startswith(b"PAR1"):
        return read_parquet(blob, options.limits)
    if head.startswith(b"PK\x03\x04"):
        from eventcast.io.workbook import read_workbook  # openpyxl is slow to import

        return read_workbook(blob, role, options)
    for start, what in _OTHER_FORMATS.items():
        if re.match(start, head):
            raise InputError(f"{blob.name} is {what}; save it as CSV, .xlsx, Parquet or JSON Lines")
    return _read_text(blob, role, options)


def _read_text(blob: Blob, role: str, options: ReadOptions) -> Table:
    notices: list[Notice] = []
    encoding = encoding_of(blob, options.encoding, notices, options.fallback("encoding"))
    start = blob.head(1 << 16).decode(encoding, "ignore")
    text = start.removeprefix("\ufeff").lstrip()
    if not text:
        raise EmptyFileError(f"{blob.name} is empty")
    try:
        with io.TextIOWrapper(blob.open(), encoding) as stream:
            stream.read(start.startswith("\ufeff"))
            if opening := re.match(r"(?:(?:```|//).*+\s+)*+(\{|\[\s*[\[{\]])", text):
                table = read_records(stream, blob.name, options.limits, as_list=opening[1] != "{")
            else:
                table = read_delimited(stream, blob.name, role, options)
    except UnicodeDecodeError:
        line, _ = first_undecodable(blob, encoding) or (1, b"")
        raise InputError(f"{blob.name}, line {line}: the text is not {encoding}; give its --encoding") from None
    table.format += f", {encoding}"
    table.notices[:0] = notices
    return table
