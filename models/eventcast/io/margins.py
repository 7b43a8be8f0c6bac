"""The rows of a table that are not data."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from eventcast.errors import quoted
from eventcast.io.header import ROWS_SEARCHED, holds_date, is_number
from eventcast.io.table import Column, Table, is_text

_TOTAL = re.compile(r"(grand |sub)?totals?\b|(sum|summe|gesamt|average|mean|count)\b", re.IGNORECASE)
_MISTYPED_DATE = re.compile(r"\d+[-/.:]\d+[-/.:]\d")
_FOOTER_ROWS = 20
_MOST_NAMED = 5


def drop_blank_rows(table: Table) -> None:
    if all(column.null_count for column in table.columns.values()):
        filled = np.zeros(len(table.rows), bool)
        for column in table.columns.values():
            filled |= column.is_valid().to_numpy()
        table.keep(filled)


def drop_margins(table: Table, time: str) -> None:
    """Rows between the header and the data, the header again where files were joined, and totals or remarks."""
    column = table.columns[time]
    keep = np.ones(len(column), bool)
    if is_text(column):
        keep = ~pc.is_in(column, pa.array([time, f"\ufeff{time}"])).to_numpy()
    if not keep.all():
        first = table.rows[keep.argmin()]
        table.note("rows_skipped", f"skipped {(~keep).sum()} repeats of the header, from row {first}")
    margins = list(range(_rows_above_data(column)))
    for index in range(len(keep) - 1, max(len(keep) - _FOOTER_ROWS, len(margins) - 1, 0), -1):
        if not is_text(column) or not _is_footer(table.cells(index), time):
            break
        margins.append(index)
    margins.sort()
    for index in margins[:_MOST_NAMED]:
        text = quoted(" ".join(table.cells(index).values()))
        table.note("rows_skipped", f"skipped row {table.rows[index]}, {text}, which has no time")
    if more := margins[_MOST_NAMED:]:
        table.note("rows_skipped", f"skipped {len(more)} more rows with no time, up to row {table.rows[more[-1]]}")
    keep[margins] = False
    table.keep(keep)


def _rows_above_data(times: Column) -> int:
    """Those before the first time, whatever else they hold. The last cells of the head show what a time is like."""
    cells = [cell or "" for cell in times[: ROWS_SEARCHED + _FOOTER_ROWS].cast(pa.string()).to_pylist()]
    later = cells[len(cells) // 2 :]
    if not is_text(times):
        timed = (bool(cell) for cell in cells)
    elif 2 * sum(map(holds_date, later)) > len(later):
        timed = (holds_date(cell) or bool(_MISTYPED_DATE.match(cell)) for cell in cells)
    elif 2 * sum(map(is_number, later)) > len(later):
        timed = (is_number(cell) or holds_date(cell) for cell in cells)
    else:
        timed = (bool(re.search(r"\d\d|^\d", cell)) for cell in cells)
    return next((index for index, is_time in enumerate(timed) if is_time), 0)


def _is_footer(cells: dict[str, str], time: str) -> bool:
    if re.match(r"[+-]?\d", cells.get(time, "")) or holds_date(cells.get(time, "")):
        return False
    remark = len(cells) == 1 and not any(map(is_number, cells.values()))
    return remark or any(map(_TOTAL.match, cells.values()))
