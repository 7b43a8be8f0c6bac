"""Excel workbooks."""

import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

import openpyxl

from eventcast.errors import InputError, listed, quoted
from eventcast.io.blobs import Blob, archive_names
from eventcast.io.header import ROWS_SEARCHED, Header, find_header
from eventcast.io.names import find
from eventcast.io.options import FileLimits, ReadOptions
from eventcast.io.table import Collector, Table, cell_text

_SHEET_ROWS = 1 << 20
# openpyxl holds these parts whole, at many times their size, so each kind gets a share of the limit on unpacked bytes.
_HELD_PARTS = {
    "distinct texts": (r"xl/sharedStrings.*", 1 / 6),
    "styles and names": (r"xl/(styles|workbook)\.xml|xl/_rels/.*|docProps/.*\.xml|\[Content_Types\]\.xml", 1 / 64),
}


def read_workbook(blob: Blob, role: str, options: ReadOptions) -> Table:
    if "xl/workbook.xml" not in archive_names(blob, options.limits):
        raise InputError(f"{blob.name} is not an .xlsx workbook; save it as one, or as CSV")
    _check_held_parts(blob, options.limits)
    # openpyxl warns of styles and extensions, which do not bear on the cells.
    with blob.seekable() as stream, warnings.catch_warnings(action="ignore"):
        try:
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
            sheet, header = _choose(book.worksheets, blob.name, role, options)
            header.require(blob.name, role)
            collector = Collector(blob.name, options.limits)
            rows = itertools.islice(enumerate(_rows(sheet, blob.name, options.limits), 1), header.data_from, None)
            collector.add_rows(row for row in rows if row[1])
        except InputError:
            raise
        except Exception as error:  # on a damaged file, openpyxl lets through whatever its parsers raise
            raise InputError(f"{blob.name} is a damaged workbook ({quoted(str(error))}); save it again") from None
    table = collector.table(f"Excel, sheet {quoted(sheet.title)}", header.names)
    header.report(table)
    return table


def _check_held_parts(blob: Blob, limits: FileLimits) -> None:
    with blob.seekable() as stream, zipfile.ZipFile(stream) as archive:
        members = archive.infolist()
    for what, (pattern, share) in _HELD_PARTS.items():
        most = int(share * limits.unpacked_bytes)
        if sum(member.file_size for member in members if re.fullmatch(pattern, member.filename)) > most:
            raise InputError(f"{blob.name} is over the limit of {most:,} bytes of {what}; save it as CSV")


def _choose(sheets: list[Any], name: str, role: str, options: ReadOptions) -> tuple[Any, Header]:
    """The sheet asked for, or named `series` or `events`, or else the only one with a table of times."""
    titles = [sheet.title for sheet in sheets]
    named = options.sheet or options.fallback("sheet") or [role]
    wanted = named[0 if role == "series" else -1]
    if title := find([wanted] if options.sheet else [wanted, role], titles):
        sheets = [sheets[titles.index(title)]]
    elif options.sheet:
        raise InputError(f"{name} has no sheet {quoted(wanted)}; it has {listed(titles)}")
    found = []
    for sheet in [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets:
        head = list(itertools.islice(_rows(sheet, name, options.limits), ROWS_SEARCHED))
        header = find_header(head, role, options)
        has_rows = any(head[header.data_from :])
        found.append(((has_rows, header.evidence * has_rows), sheet, header))
    best = max(rank for rank, _, _ in found)
    tables = [(sheet, header) for rank, sheet, header in found if rank == best]
    if len(tables) > 1 and best[0]:
        raise InputError(f"{name} has tables on {listed([sheet.title for sheet, _ in tables])}; choose with --sheet")
    return tables[0]


def _rows(sheet: Any, name: str, limits: FileLimits) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # some programs declare too few
    cells = 0
    for number, row in enumerate(sheet.iter_rows(values_only=True)):
        cells += len(row)
        if cells > limits.cells:
            limits.check(name, cells=cells)
        if number >= _SHEET_ROWS:
            raise InputError(f"{name} has more rows than a sheet can; save it as CSV")
        filled = len(row)
        while filled and row[filled - 1] is None:
            filled -= 1
        yield [cell_text(cell) for cell in row[:filled]]
