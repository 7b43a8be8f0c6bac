"""Times that are spread over columns: a year with its quarter, week or month, and a date with its hour."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from eventcast.arrays import Ints
from eventcast.data.clock import DAY
from eventcast.errors import quoted
from eventcast.io import names
from eventcast.io.dates import month_number
from eventcast.io.intervals import CLOCK
from eventcast.io.numeric_times import numbers_in, wall_from_parts
from eventcast.io.table import CellError, Column, distinct, is_text, matching, sample, share

IN_ORDER = ("year", "month", "day", "hour", "minute", "second")
SLOT_MINUTES = {24: 60, 48: 30, 96: 15, 144: 10, 288: 5}  # by the number of slots in a day
LABELLED = re.compile(r"(q|qtr|quarter|w|wk|kw|week|m|month)[ .]{0,2}0?(\d\d?)", re.IGNORECASE)  # Q1, W05, M12
_LABELS = {"q": "quarter", "qtr": "quarter", "quarter": "quarter", "m": "month", "month": "month"}
_MONTHS_IN = {"half": 6, "quarter": 3}
_THURSDAY = 3  # 1970-01-01
_NOT_WHOLE = "year, month, day, hour, minute and second must be whole numbers, in that order"


def year_first(columns: dict[str, Column]) -> dict[str, Column]:
    """From the longest part to the shortest, if all are called after parts and one is the year."""
    parts = {name: names.part_named(name) or "" for name in columns}
    if "" in parts.values() or "year" not in parts.values():
        return columns
    year, *rest = sorted(columns, key=lambda name: list(names.PARTS).index(parts[name]))
    years = pc.replace_substring_regex(columns[year], "^[FC]Y ?", "") if is_text(columns[year]) else columns[year]
    return {year: years, **{name: columns[name] for name in rest}}


def period_codes(column: Column, name: str) -> Column:
    """202405 in a column called after weeks as 2024-W05, and 20241 likewise as 2024-Q1. Others stay as they are."""
    for called, pattern, replacement in (
        (r"(year|iso)?(week|wk)|yyyyww", r"^((?:19|20)\d\d)[-/]?([0-5]\d)$", r"\1-W\2"),
        (r"(year)?(quarter|qtr)|yyyyq", r"^((?:19|20)\d\d)[-/.]?0?([1-4])$", r"\1-Q\2"),
    ):
        if re.fullmatch(called, names.folded(name)) and matching(column, pattern).all():
            return pc.replace_substring_regex(column.cast(pa.string()), pattern, replacement)
    return column


def wall_from_year(columns: dict[str, Column], by_position: bool) -> Ints:
    """The first column is the year. `by_position`, the others are month, day and so on whatever they are called."""
    (_, year), (name, column), *rest = columns.items()
    years, numbers = _whole(year), _period_numbers(column)
    part = "month" if by_position else _period_kind(name, column, numbers, years)
    later = [numbers for _, other in rest for numbers in _clock_parts(other)]
    if part == "week":
        parts = _date_parts(_iso_week_days(years, numbers, later.pop(0) if later else np.ones_like(numbers)))
    elif part == "day of year":
        parts = _date_parts(_new_years(years) + numbers - 1)
        _refuse(parts[0] != years, years, numbers, "day")
    elif months := _MONTHS_IN.get(part):
        _refuse((numbers < 1) | (numbers * months > 12), years, numbers, part)
        parts = [years, months * (numbers - 1) + 1]
    else:
        parts = [years, numbers]
    parts = [*parts, *later][: len(IN_ORDER)]
    wall, invalid = wall_from_parts(parts)
    if wall is None:
        raise CellError(invalid, f"{', '.join(str(part[invalid]) for part in parts)} is not a date; correct it")
    return wall


def _whole(column: Column) -> Ints:
    if pa.types.is_temporal(column.type) or (numbers := numbers_in(column)) is None or (numbers % 1).any():
        raise CellError(0, _NOT_WHOLE)
    return np.asarray(np.clip(numbers, -1, 10_000).astype(np.int64))


def _clock_parts(column: Column) -> list[Ints]:
    """One number, or the hour, minute and second of a clock."""
    if not matching(column, r"^\d\d?:\d\d(:\d\d)?$").all():
        return [_whole(column)]
    pieces = pc.split_pattern(pc.binary_join_element_wise(column, "0", ":"), ":")
    return [_whole(pc.list_element(pieces, place)) for place in range(3)]


def _period_numbers(column: Column) -> Ints:
    """Of cells such as 3, Q3, W03 or March."""
    if share(column, lambda cell: LABELLED.fullmatch(cell) or month_number(cell)) < 0.5:
        return _whole(column)
    cells, codes = distinct(column)
    numbers = []
    for code, cell in enumerate(cells.to_pylist()):
        label = LABELLED.fullmatch(cell)
        if (number := int(label[2]) if label else month_number(cell)) is None:
            raise CellError(np.argmax(codes == code), f"{quoted(cell)} is not a quarter, a month or a week; correct it")
        numbers.append(number)
    return np.asarray(np.array(numbers, np.int64)[codes])


def _period_kind(name: str, column: Column, numbers: Ints, years: Ints) -> str:
    """By the cells' labels, or else the column's name, or else how far the numbers go."""
    first = sample(column)[0]
    if label := LABELLED.fullmatch(first):
        return _LABELS.get(label[1].lower(), "week")
    if month_number(first):
        return "month"
    if part := names.part_named(name):
        return "day of year" if part == "day" else part
    if numbers.max() == 4 and years.min() < years.max():
        return "quarter"
    return "month" if numbers.max() <= 12 else "week" if numbers.max() <= 53 else "day of year"


def _new_years(years: Ints) -> Ints:
    return np.asarray((years - 1970).astype("datetime64[Y]").astype("datetime64[D]").astype(np.int64))


def _iso_week_days(years: Ints, weeks: Ints, weekdays: Ints) -> Ints:
    """Week 1 holds 4 January, and a week belongs to the year of its Thursday."""
    fourth = _new_years(years) + 3
    mondays = fourth - (fourth + _THURSDAY) % 7 + 7 * (weeks - 1)
    _refuse(_date_parts(mondays + 3)[0] != years, years, weeks, "ISO week")
    _refuse((weekdays < 1) | (weekdays > 7), years, weekdays, "ISO weekday")
    return np.asarray(mondays + weekdays - 1)


def _date_parts(days: Ints) -> list[Ints]:
    months = days.astype("datetime64[D]").astype("datetime64[M]")
    years, month = np.divmod(months.astype(np.int64), 12)
    return [years + 1970, month + 1, days - months.astype("datetime64[D]").astype(np.int64) + 1]


def _refuse(bad: np.ndarray, years: Ints, numbers: Ints, what: str) -> None:
    if bad.any():
        row = bad.argmax()
        raise CellError(row, f"{years[row]} has no {what} {numbers[row]}; correct it, or add a column of dates")


def date_parts_of(wall: Ints) -> dict[str, list[Ints]]:
    """The numbers that a column of each part of these times might hold."""
    days, within = np.divmod(wall, DAY)
    year, month, day = _date_parts(days)
    weekday = (days + _THURSDAY) % 7
    thursday = days - weekday + 3
    iso_year = _date_parts(thursday)[0]
    minutes = within // (DAY // (24 * 60))
    return {
        "year": [year, iso_year, year % 100],
        "quarter": [(month + 2) // 3],
        "month": [month],
        "week": [(thursday - _new_years(iso_year)) // 7 + 1],
        "day of year": [days - _new_years(year) + 1],
        "day": [day, weekday, weekday + 1],
        "weekday": [weekday, weekday + 1, (weekday + 1) % 7, (weekday + 1) % 7 + 1],
        "hour": [minutes // 60, minutes // 60 + 1],
        "minute": [minutes % 60],
    }


def times_of_day(columns: dict[str, Column], as_format_1: bool) -> Column:
    """As text, from a clock, a slot's number, or hour, minute and second. 930 is half past nine."""
    (name, column), *rest = columns.items()
    text = column.cast(pa.string())
    if rest:
        pieces = [pc.utf8_lpad(pa.array(_whole(other)).cast(pa.string()), 2, "0") for other in columns.values()]
        return pc.binary_join_element_wise(*pieces, ":")
    if share(text, CLOCK.match) < 0.5:
        text = pc.replace_substring_regex(text, r"(?i)^(?:h|he|hour)[ _]?(\d+)$|^(\d+)(?: ?h|\.0)$", r"\1\2")
    if not matching(text, r"^\d{1,4}$").all():
        return text
    numbers = text.cast(pa.int64()).to_numpy()
    minutes = _slot_starts(numbers, name) if not as_format_1 else None
    if minutes is not None:
        return clock_text(minutes)
    if numbers.max() <= 24:
        return pc.binary_join_element_wise(text, "00", ":")
    return pc.replace_substring_regex(pc.utf8_lpad(text, 4, "0"), r"^(\d\d)", r"\1:")


def _slot_starts(numbers: Ints, name: str) -> Ints | None:
    """Minutes into the day, if the numbers count its slots and are not hours of the clock."""
    slots = np.unique(numbers)
    first = min(int(slots[0]), 1)
    if slots[-1] <= 24:
        return 60 * (numbers - 1) if first and names.folded(name) in names.HOUR_ENDING else None
    if len(slots) < 24 or (np.diff(slots) > 1).any():
        return None
    if (count := int(slots[-1]) + 1 - first) not in SLOT_MINUTES:
        message = f"{count} slots do not divide a day; if the clocks changed, write the times with their offsets"
        raise CellError(numbers.argmax(), message)
    return SLOT_MINUTES[count] * (numbers - first)


def clock_text(minutes: Ints) -> Column:
    clocks = pa.array([f"{minute // 60:02}:{minute % 60:02}" for minute in range(24 * 60)])
    return pa.chunked_array([clocks.take(minutes)])
