"""From a table as people lay it out to one with a row for each time, and no other rows."""

import re
from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from eventcast.arrays import Bools
from eventcast.errors import listed, quoted
from eventcast.io import names
from eventcast.io.dates import has_date, holds_date, is_number
from eventcast.io.header import ROWS_SEARCHED
from eventcast.io.layout import time_columns
from eventcast.io.options import ReadOptions
from eventcast.io.table import Column, Table, distinct, flags, is_text, matching
from eventcast.io.wide import Slots, dates_across, stack_dates, stack_slots

_TOTAL = re.compile(r"(grand |sub)?totals?\b|(sum|summe|gesamt|average|mean|count)\b", re.IGNORECASE)
_MISTYPED_DATE = re.compile(r"\d+[-/.:]\d+[-/.:]\d")
_FOOTER_ROWS = 20
_MOST_NAMED = 5
_FEWEST_LINES = 3


def find_data(table: Table, role: str, options: ReadOptions) -> None:
    """Also settles `table.time`, unless there are no rows."""
    if all(column.null_count for column in table.columns.values()):
        table.keep(_any_filled(table, list(table.columns)))
    if not len(table.rows):
        return
    _refuse_repeated_names(table, role, options)
    if slots := dates_across(table, options):
        if role == "events":
            raise table.error("the columns are dates, as in a wide table of measurements; give it as --series")
        _drop_rows_without_values(table, slots)
        _fill_groups(table, [name for name in table.columns if name not in slots and is_text(table.columns[name])])
        stack_dates(table, slots, options)
    else:
        options.limits.check(table.name, variables=len(table.columns))
        count, table.time = len(table.rows), time_columns(table, role, options)
        _drop_margins(table, table.time[0])
        if not len(table.rows):
            raise table.error(f"no row has a time in {listed(table.time)}")
        if len(table.rows) < count:  # they may have hidden what a column holds
            table.time = time_columns(table, role, options)
        if role == "series":
            _fill_groups(table, [*names.id_columns(options.id_column, list(table.columns)), table.time[0]])
            stack_slots(table, options)
        else:
            join_lines(table, options)


def _refuse_repeated_names(table: Table, role: str, options: ReadOptions) -> None:
    """Only where such a column would be used."""
    wanted = [*(options.time_column or names.TIME), *(names.names_in(options.id_column, []) or names.ID)]
    if role == "series":
        wanted += [*options.variables, *options.cumulative, *options.inputs]
    else:
        wanted += [options.type_column or "type", options.value_column or "value", options.end_column or "end"]
    if name := names.find(wanted, list(table.repeated)):
        advice = f"rename one, or choose among {listed(table.repeated[name])} with the option for its role"
        raise table.error(f"more than one column is called {name!r}; {advice}")


def _any_filled(table: Table, columns: list[str]) -> Bools:
    filled = np.zeros(len(table.rows), bool)
    for name in columns:
        filled |= flags(table.columns[name].is_valid())
    return filled


def _drop_margins(table: Table, time: str) -> None:
    """Rows between the header and the data, the header again where files were joined, and totals or remarks."""
    column = table.columns[time]
    if is_text(column) and (repeats := flags(pc.is_in(column, pa.array([time, f"\ufeff{time}"])))).any():
        table.note("rows_skipped", f"skipped {repeats.sum()} repeats of the header, from {table.row(repeats.argmax())}")
        table.keep(~repeats)
    count, is_time = len(table.rows), _test_of_times(table.columns[time])

    def is_data(index: int) -> bool:
        """A date among words may as well be in a title or a total."""
        cells = table.cells(index)
        cell = str(table.columns[time][index].as_py() or "") if is_text(column) else ""
        if is_time(cell) or (not is_text(column) and table.columns[time][index].is_valid):
            return True
        return has_date(cell) and len(cells) > 1 and not _TOTAL.match(cell)

    def is_footer(index: int) -> bool:
        cells = table.cells(index)
        cell = cells.get(time, "")
        if not is_text(column) or re.match(r"[+-]?\d", cell) or (has_date(cell) and is_data(index)):
            return False
        is_line = column.null_count > _FEWEST_LINES and next(iter(table.columns)) not in cells  # of the last record
        is_remark = len(cells) == 1 and not is_line and not any(map(is_number, cells.values()))
        is_total = any(map(_TOTAL.match, cells.values())) or (index == count - 1 and _is_sum(table, cells, time))
        return is_remark or is_total

    first = next((index for index in range(min(count, ROWS_SEARCHED + _FOOTER_ROWS)) if is_data(index)), 0)
    last = count - 1
    while last > max(count - _FOOTER_ROWS, first - 1, 0) and is_footer(last):
        last -= 1
    _skip(table, [*range(first), *range(last + 1, count)], "no time")


def _is_sum(table: Table, last: dict[str, str], time: str) -> bool:
    """Whether a last row with no time or label is the total of a column of whole numbers."""
    if time in last or not last:
        return False
    digits = pc.replace_substring(table.columns[next(iter(last))].drop_null(), ",", "")
    numbers = digits.cast(pa.int64()).to_numpy() if matching(digits, r"^\d{1,12}$").all() else []
    return len(numbers) > _FEWEST_LINES and bool(numbers[-1] == sum(numbers[:-1]) > 0)


def _test_of_times(times: Column) -> Callable[[str], object]:
    """The last cells of the head show what a time is like."""
    cells = [cell or "" for cell in times[: ROWS_SEARCHED + _FOOTER_ROWS].cast(pa.string()).to_pylist()]
    later = cells[len(cells) // 2 :]
    if 2 * sum(map(holds_date, later)) > len(later):
        return lambda cell: holds_date(cell) or _MISTYPED_DATE.match(cell)
    if 2 * sum(map(is_number, later)) > len(later):
        return lambda cell: is_number(cell) or holds_date(cell)
    return re.compile(r"\d\d|^\d").search


def _drop_rows_without_values(table: Table, slots: Slots) -> None:
    """In a table with a column for each date: units, headings of sections, sources, and totals at either end."""
    has_value = np.zeros(len(table.rows), bool)
    for name in slots:
        has_value |= matching(table.columns[name], r"\d")
    first = next(iter(table.columns))
    is_total = matching(table.columns[first], rf"(?i)^({_TOTAL.pattern})\W*$") & (has_value.sum() > 1)
    _skip(table, np.flatnonzero(~has_value).tolist(), "no values")
    _skip(table, np.flatnonzero(is_total[has_value]).tolist(), "a total")


def _skip(table: Table, indices: list[int], what: str) -> None:
    for index in indices[:_MOST_NAMED]:
        text = quoted(" ".join(table.cells(index).values()))
        table.note("rows_skipped", f"skipped {table.row(index)}, {text}, which has {what}")
    if more := indices[_MOST_NAMED:]:
        table.note("rows_skipped", f"skipped {len(more)} more rows with {what}, up to {table.row(more[-1])}")
    if indices:
        table.keep(~np.isin(np.arange(len(table.rows)), indices))


def _fill_groups(table: Table, columns: list[str]) -> None:
    """Merged cells and pivot tables name a group only in its first row."""
    for name in columns:
        if 2 * table.columns[name].null_count >= len(table.rows):
            blank = flags(table.columns[name].is_null())
            sizes = np.diff(np.flatnonzero(np.append(~blank, True)))
            if not blank[0] and len(sizes) > 1 and np.median(sizes) > 1 and sizes[-1] <= 3 * sizes[:-1].max():
                _fill_down(table, [name], blank)


def _fill_down(table: Table, columns: list[str], rows: Bools) -> None:
    above = np.maximum.accumulate(np.where(rows, 0, np.arange(len(rows))))
    for name in columns:
        table.columns[name] = pc.coalesce(table.columns[name], table.columns[name].take(above))
    message = f"{rows.sum():,} rows, from {table.row(rows.argmax())}, continue the row above, and take its"
    table.note("rows_continued", f"{message} {listed(columns)}")


def join_lines(table: Table, options: ReadOptions) -> None:
    """In a log, one record may run over several rows, as an order does over its lines."""
    kind, value = options.type_and_value(list(table.columns))
    ids = names.id_columns(options.id_column, list(table.columns))
    others = [name for name in table.columns if name not in (*table.time, kind, value)]
    if options.as_format_1 or not others:
        return
    has_blank_times = table.columns[table.time[0]].null_count
    lines = _lines_with_no_time(table, others[0]) if has_blank_times else _lines_with_no_id(table, ids, kind, others)
    if lines is None:
        return
    table.has_lines = True
    _fill_down(table, [*table.time, *ids], lines)
    if (empty := lines & ~_any_filled(table, [name for name in (kind, value) if name])).any():
        table.note("rows_continued", f"{empty.sum():,} of them have no type or value, so are not counted as events")
        table.keep(~empty)


def _lines_with_no_time(table: Table, key: str) -> Bools | None:
    """The `key` column names each record, once or on all its lines. A ticket with no time yet has a key of its own."""
    lines = flags(table.columns[table.time[0]].is_null())
    is_new = flags(table.columns[key].is_valid()) & ~_as_above(table.columns[key])
    return lines if lines.sum() >= _FEWEST_LINES and not is_new[lines].any() and is_new[~lines].mean() > 0.9 else None


def _lines_with_no_id(table: Table, ids: list[str], kind: str | None, others: list[str]) -> Bools | None:
    """A blank id otherwise means every id, as for a holiday, so it takes evidence that a row continues another."""
    blank = ~_any_filled(table, ids)
    if not _FEWEST_LINES <= blank.sum() < len(blank):
        return None
    each_id_comes_once = len(distinct(table.columns[ids[-1]])[0]) == (~blank).sum()
    types = distinct(table.columns[kind])[1] if kind else np.zeros(len(blank))
    share_types = np.isin(types[blank], [-1, *np.unique(types[~blank])]).mean() > 0.5
    lines: Bools = blank & np.all([_as_above(table.columns[name]) for name in table.time], axis=0)
    if lines.sum() < 0.8 * blank.sum():  # at times of their own, they may be a group's later events
        if each_id_comes_once and share_types and blank.sum() >= 2 * (~blank).sum():
            _fill_groups(table, ids)
        return None
    filled = (flags(table.columns[name].is_valid()) for name in others if name not in ids)
    lack_more = any(cells[~blank].mean() > 0.9 and not cells[lines].any() for cells in filled)  # such as the total
    return lines if each_id_comes_once or (share_types and lack_more) else None


def _as_above(column: Column) -> Bools:
    return np.append(False, flags(pc.equal(column[1:], column[:-1])))
