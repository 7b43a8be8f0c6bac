"""Which columns of a table are the time, the id and so on, and which of its rows are not data."""

import re
from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from eventcast.errors import listed, quoted
from eventcast.files import names
from eventcast.files.dates import looks_like_date
from eventcast.files.header import is_number
from eventcast.files.numeric_times import UNIX_FROM
from eventcast.files.options import ReadOptions
from eventcast.files.table import Column, Table, is_text

_TOTAL = re.compile(r"(grand |sub)?totals?\b|(sum|summe|gesamt|average|mean|count)\b", re.IGNORECASE)
_TIME_OF_DAY = re.compile(r"\d{1,2}:\d\d|\d{1,2} ?[ap]m$", re.IGNORECASE)
_TIMELY = re.compile(r"time|date|_at$", re.IGNORECASE)
_FOOTER_ROWS = 20
_SAMPLE = 20


def drop_blank_rows(table: Table) -> None:
    if all(column.null_count for column in table.columns.values()):
        filled = np.zeros(len(table.rows), bool)
        for column in table.columns.values():
            filled |= column.is_valid().to_numpy()
        table.keep(filled)


def time_columns(table: Table, options: ReadOptions) -> list[str]:
    present = list(table.columns)
    if given := [found for name in options.time_column if (found := names.find([name], present))]:
        return list(dict.fromkeys(given))
    named = [found for name in names.TIME if (found := names.find([name], present))]
    dated = [name for name in present if _holds_dates(table.columns[name])]
    day, hour = names.find(["date", "day"], present), names.find(["time", "timeofday", "hour"], present)
    if day and hour and _holds_times_of_day(table.columns[hour], table.columns[day], hour):
        return [day, hour]
    if named and (len(named) == 1 or named[0] in dated or _holds_unix_times(table.columns[named[0]])):
        clock_only = _share(table.columns[named[0]], _TIME_OF_DAY.match) > 0.5
        return [dated[0], named[0]] if clock_only and len(dated) == 1 else named[:1]
    if len(named) > 1 or len(dated) > 1:
        raise table.error(f"{listed(named or dated)} could each be the time; name one, or two, with --time-column")
    chosen = _by_content(table, dated)
    if not chosen:
        raise table.error(
            f"no column is called time or holds dates; there are {listed(present)}. Name one with --time-column, "
            "or if there is no header, name them all with --series-header or --events-header"
        )
    if chosen[0] not in table.unnamed:
        table.note("time_column", f"the time is taken from {listed(chosen)}; if it is not, give --time-column")
    return chosen


def _by_content(table: Table, dated: list[str]) -> list[str]:
    """The time, where no column has one of the usual names."""
    present = list(table.columns)
    if dated:
        clocks = [name for name in present if _share(table.columns[name], _TIME_OF_DAY.match) > 0.5]
        return dated + clocks if len(clocks) == 1 and _has_no_clock(table.columns[dated[0]]) else dated
    unix = [name for name in present if _TIMELY.search(name) and _holds_unix_times(table.columns[name])]
    if len(unix) == 1:
        return unix
    parts = [names.find([part], present) for part in names.TIME_PARTS]
    leading = parts[: [*parts, None].index(None)] or [names.find(names.PERHAPS_TIME, present)]
    return [name for name in leading if name]


def drop_margins(table: Table, time: str) -> None:
    """Units below the header, the header again where files were joined, and totals or remarks at the end."""
    column = table.columns[time]
    if not is_text(column):
        return
    keep = ~pc.is_in(column, pa.array([time, f"\ufeff{time}"])).to_numpy()
    if not keep.all():
        table.note(
            "rows_skipped", f"skipped {(~keep).sum()} repeats of the header, from row {table.rows[keep.argmin()]}"
        )
    margins = [0] if _is_units(table.cells(0), time) else []
    for index in range(len(keep) - 1, max(len(keep) - _FOOTER_ROWS, 0), -1):
        if not _is_footer(table.cells(index), time):
            break
        margins.append(index)
    for index in sorted(margins):
        keep[index] = False
        text = quoted(" ".join(table.cells(index).values()))
        table.note("rows_skipped", f"skipped row {table.rows[index]}, {text}, which has no time")
    table.keep(keep)


def _is_units(cells: dict[str, str], time: str) -> bool:
    return not re.search(r"\d\d|^\d", cells.get(time, "")) and not any(map(is_number, cells.values()))


def _is_footer(cells: dict[str, str], time: str) -> bool:
    if re.match(r"[+-]?\d", cells.get(time, "")) or looks_like_date(cells.get(time, "")):
        return False
    remark = len(cells) == 1 and not any(map(is_number, cells.values()))
    return remark or any(map(_TOTAL.match, cells.values()))


def _share(column: Column, test: Callable[[str], object]) -> float:
    cells = column[: 5 * _SAMPLE].drop_null()[:_SAMPLE].cast(pa.string()).to_pylist()
    return sum(bool(test(cell)) for cell in cells) / max(len(cells), 1)


def _holds_dates(column: Column) -> bool:
    return bool(pa.types.is_temporal(column.type)) or (is_text(column) and _share(column, looks_like_date) >= 0.5)


def _holds_unix_times(column: Column) -> bool:
    return _share(column, lambda cell: re.fullmatch(r"\d[\d.]*(e\+?\d+)?", cell) and _large(cell)) > 0.5


def _large(number: str) -> bool:
    return number.count(".") < 2 and float(number) >= UNIX_FROM


def _has_no_clock(dates: Column) -> bool:
    return not _share(dates, lambda cell: re.search(r"[1-9]\d?:\d\d|:\d?[1-9]", re.split(r"[+-]\d\d:?\d\d$", cell)[0]))


def _holds_times_of_day(column: Column, dates: Column, name: str) -> bool:
    """A column of hours completes a date only if the date lacks them. Otherwise it is a variable."""
    if _share(column, _TIME_OF_DAY.match) > 0.5:
        return _has_no_clock(dates)
    is_date = _holds_dates(dates) or _share(dates, re.compile(r"\d{8}").fullmatch) > 0.5
    hours = _share(column, re.compile(r"[01]?\d|2[0-4]").fullmatch) > 0.9
    return is_date and hours and names.folded(name) == "hour" and _has_no_clock(dates)
